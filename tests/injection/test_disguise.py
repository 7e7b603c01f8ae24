"""Synthetic detections among catalogues that are rounded, single precision or incomplete."""

import numpy as np
import pytest

from pysso.formats.export_ids import could_be_exported, exported_ids, exposure_rows
from pysso.formats.heliolinx import stations_text
from pysso.injection.disguise import disguised

N = 12_000


def catalogue(n_exposures):
    """Sources of one kind, of which a third are called synthetic and copy a real one's errors, as injection does."""
    rng = np.random.default_rng(0)
    exposure, is_synthetic, mag = (
        np.sort(rng.integers(n_exposures, size=N)),
        rng.random(N) < 1 / 3,
        rng.uniform(19, 23, N),
    )
    real, keys = np.flatnonzero(~is_synthetic), exposure * 100 + mag
    real = real[np.argsort(keys[real])]
    donor = np.where(is_synthetic, real[np.minimum(np.searchsorted(keys[real], keys), len(real) - 1)], np.arange(N))
    noise = 10 ** (0.4 * (mag - rng.uniform(22.5, 23.5, n_exposures)[exposure]))
    columns = {"ra": rng.uniform(100, 102, N), "dec": rng.uniform(-1, 1, N), "mag": mag}
    errors = {"sigma_arcsec": np.hypot(0.04, 0.3 * noise), "mag_err": np.hypot(0.02, 0.2 * noise)}
    return columns | errors, is_synthetic, exposure, donor, rng


def last_digits(name, values):
    steps = [10.0**-n for n in range(1, 10)] + [0.01 / 240, 0.1 / 3600] * (name in ("ra", "dec"))
    traits = {f"{name} by {step}": np.abs(values / step - np.round(values / step)) < 0.01 for step in steps}
    return traits | {f"{name} blank": np.isnan(values), f"{name} single": np.abs(values.astype("f4") - values) < 1e-7}


def written_as(style, name, values, rng):
    is_angle, per_unit = name in ("ra", "dec"), {"ra": 24_000, "dec": 36_000}.get(name, 10)
    return {
        "double": values,
        "single": values.astype("f4"),
        "decimal": values.round(5) if is_angle else values.round(2).astype("f4"),
        "mpc": np.round(values * per_unit) / per_unit,
        "mixed": np.where((rng.random(N) < 0.6) & (name == "mag"), values.round(2), values),
        "blanks": np.where(rng.random(N) < 0.2 * (not is_angle), np.nan, values),
        "levels": np.where(values > 0.1, 0.25, 0.075) if name == "sigma_arcsec" else values,
    }[style].astype(float)


@pytest.mark.parametrize("n_exposures", [10, 800])
@pytest.mark.parametrize("style", ["double", "single", "decimal", "mpc", "mixed", "blanks", "levels"])
def test_digits_blanks_and_copies_are_as_common_in_both_kinds(style, n_exposures):
    exact, is_synthetic, exposure, donor, rng = catalogue(n_exposures)
    written = {name: written_as(style, name, values, rng) for name, values in exact.items()}
    given = {name: np.where(is_synthetic, exact[name], values) for name, values in written.items()}
    given |= {name: written[name][donor] for name in ("sigma_arcsec", "mag_err")}
    shown = disguised(given, is_synthetic, exposure)
    traits = {key: trait for name, values in shown.items() for key, trait in last_digits(name, values).items()}
    pairs = np.column_stack([exposure, shown["sigma_arcsec"], shown["mag_err"]])
    _, pair, counts = np.unique(pairs, axis=0, return_inverse=True, return_counts=True)
    for name, trait in (traits | {"copy": (counts[pair] > 1) & np.isfinite(pairs.sum(axis=1) + shown["mag"])}).items():
        assert trait[is_synthetic].mean() == pytest.approx(trait[~is_synthetic].mean(), abs=0.04), name
    for name, step in {"ra": 1e-7, "dec": 1e-7, "mag": 0.01 if style == "mixed" else 0.001, "mag_err": 0.001}.items():
        assert np.nanmax(np.abs(shown[name] - given[name])[~is_synthetic]) <= 0.501 * step, name
    assert np.abs(shown["dec"] - given["dec"]).max() < 0.06 / 3600


def test_an_exposure_with_nothing_real_follows_the_others():
    exact, is_synthetic, exposure, _, _ = catalogue(10)
    is_synthetic |= exposure == 3
    given = exact | {"sigma_arcsec": np.where(is_synthetic, 0.1, np.nan)}
    shown = disguised(
        given | {"mag": np.where(is_synthetic, exact["mag"], exact["mag"].round(1))}, is_synthetic, exposure
    )
    assert np.isnan(shown["sigma_arcsec"]).all()
    assert (shown["mag"] == shown["mag"].round(1)).all()


def test_ids_map_back_only_under_their_own_key():
    row, rank = np.divmod(np.arange(100_000), 1000)
    ids = exported_ids("one", 2_000_000, row * 20_000, rank)
    assert len(np.unique(ids)) == len(ids)
    assert {len(str(end)) for end in (ids.min(), ids.max())} == {15}
    assert (exposure_rows("one", 2_000_000, ids) == row * 20_000).all()
    assert could_be_exported("another", ids).mean() < 0.005
    assert not could_be_exported("one", np.arange(-1000, 1000)).any()


def test_heliolinx_is_always_given_the_station_by_which_it_tests_its_list():
    assert [line[:3] for line in stations_text(["X05"]).splitlines()[1:]] == ["F51", "X05"]
