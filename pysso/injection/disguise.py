"""Makes synthetic detections look like the real ones in the digits and blanks that an outside linker is shown.

pysso's own search never looks at such things, but another program might. Synthetic values have every digit of a double,
where a catalogue's are rounded or single precision, and they copy their errors from a real detection.
"""

import numpy as np
from scipy.special import bdtrc

from pysso.runtime.types import Bools, Floats, Ints

# The steps to which each column may have been rounded, finest first, and the decimals with which it is exported.
_DECIMAL_STEPS_DEG = (1e-6, 1e-5, 1e-4)
_GRIDS: dict[str, tuple[list[float], int]] = {
    "ra": (sorted([*_DECIMAL_STEPS_DEG, 0.001 / 240, 0.01 / 240, 0.1 / 240]), 7),  # Seconds of time, too.
    "dec": (sorted([*_DECIMAL_STEPS_DEG, 0.01 / 3600, 0.1 / 3600, 1 / 3600]), 7),
    "mag": ([0.01, 0.1], 3),
    "sigma_arcsec": ([0.01], 3),
    "mag_err": ([0.01], 3),
    "trail_length_arcsec": ([0.1, 1.0], 2),
    "trail_angle_deg": ([0.1, 1.0], 2),
}
MEASURED_COLUMNS = tuple(_GRIDS)
_ERRORS = ("sigma_arcsec", "mag_err")
# A value is on a grid if it is within this fraction of a step. Those of a finer grid are so by this chance at most.
_ON_GRID, _BY_CHANCE = 0.02, 0.12
_MIN_ROUNDED_FRACTION, _SIGNIFICANCE, _FEW = 0.3, 1e-5, 20
_RARE_FRACTION = 0.1
_KEY_STRIDE = 1000.0  # Exposure and value make one sort key, in which exposures are this far apart.


def _is_usual(has_trait: Bools, is_example: Bools, exposure: Ints) -> Bools:
    """Return, for each row, whether far more of its exposure's examples have a trait than chance would give.

    An exposure with few examples goes by those of all the exposures as well.
    """
    n, k = (np.bincount(exposure[rows], minlength=exposure.max() + 1) for rows in (is_example, is_example & has_trait))
    n, k = np.append(n, n.sum()), np.append(k, k.sum())
    is_usual = (k >= _MIN_ROUNDED_FRACTION * n) & (bdtrc(k - 1, n, _BY_CHANCE) < _SIGNIFICANCE)
    return np.asarray((is_usual | (is_usual[-1] & (n < _FEW)))[exposure])


def _rounded(name: str, values: Floats, is_real: Bools, exposure: Ints) -> Floats:
    """Round every value, real or not, as coarsely as its exposure's real ones were."""
    (steps, decimals), is_example = _GRIDS[name], is_real & np.isfinite(values)
    single = values.astype(np.float32).astype(float)
    values = np.where(_is_usual(single == values, is_example, exposure), single, values)
    step = np.full(len(values), 10.0**-decimals)
    for coarser in steps:
        is_on_grid = np.abs(values / coarser - np.round(values / coarser)) < _ON_GRID
        step[_is_usual(is_on_grid, is_example, exposure)] = coarser
    counts = np.round(values / step)
    if name in _ERRORS:  # An error of zero would have infinite weight.
        counts = np.where(values > 0, np.maximum(counts, 1), counts)
    rounded = np.round(counts * step, decimals) + 0.0  # The sum turns -0 into 0.
    return np.asarray(rounded % 360 if name == "ra" else rounded)


def _nearest(values: Floats, exposure: Ints, among: Ints, rows: Ints) -> Ints:
    """Return, for each of the `rows`, the row `among` some others that is nearest in value in the same exposure.

    If that exposure has none, it is the nearest in any. The values must not be NaN, and `among` must not be empty.
    """

    def search(keys: Floats) -> Ints:
        ordered = among[np.argsort(keys[among], kind="stable")]
        above = np.minimum(np.searchsorted(keys[ordered], keys[rows]), len(ordered) - 1)
        sides = ordered[np.stack([np.maximum(above - 1, 0), above])]
        return np.asarray(sides[np.abs(keys[sides] - keys[rows]).argmin(axis=0), np.arange(len(rows))])

    nearest = search(exposure * _KEY_STRIDE + np.clip(values, -_KEY_STRIDE / 4, _KEY_STRIDE / 4))
    is_elsewhere = exposure[nearest] != exposure[rows]
    return np.where(is_elsewhere, search(values), nearest) if is_elsewhere.any() else nearest


def _error_curve(errors: Floats, mag: Floats, exposure: Ints, examples: Ints) -> Floats:
    """Return the error at each row's magnitude, by a fit of a floor and sky noise to its exposure's `examples`."""
    noise2, own = 10 ** (0.8 * np.clip(mag - 20, -20, 20)), exposure[examples]
    x, y = noise2[examples], errors[examples] ** 2
    w, wx, wy, wxx, wxy = (np.bincount(own, term / y**2, exposure.max() + 1) for term in (y**0, x, y, x * x, x * y))
    with np.errstate(invalid="ignore", divide="ignore"):
        slope = np.clip(np.nan_to_num((w * wxy - wx * wy) / (w * wxx - wx**2)), 0, wxy / wxx)
        floor2 = np.maximum((wy - slope * wx) / w, 0)
    return np.asarray(np.sqrt(floor2[exposure] + slope[exposure] * noise2))


def _errors_like_real(errors: Floats, mag: Floats, exposure: Ints, is_real: Bools, neighbour: Ints) -> Floats:
    """Return the stated errors of the synthetic rows, each of which has a real `neighbour` of like magnitude.

    Each takes that of a real donor, moved along the exposure's curve to its own magnitude so that it is no copy. The
    donor is the one that injection chose, if that is to be found, since the detection's noise was drawn to suit it.
    """
    rows, examples = np.flatnonzero(~is_real), np.flatnonzero(is_real & (errors > 0) & np.isfinite(mag))
    if not len(examples):
        return errors[neighbour]
    same = _nearest(np.nan_to_num(errors), exposure, examples, rows)
    is_donor = (errors[same] == errors[rows]) & np.isfinite(errors[neighbour])
    donor, curve = np.where(is_donor, same, neighbour), _error_curve(errors, mag, exposure, examples)
    moved = errors.copy()
    moved[rows] = errors[donor] * np.nan_to_num(curve[rows] / curve[donor], nan=1.0)
    # A catalogue's errors often have a floor, or end at a cut in signal to noise. Any beyond would be synthetic.
    is_beyond = (moved[rows] < errors[examples].min()) | (moved[rows] > errors[examples].max())
    moved[rows[is_beyond]] = errors[donor[is_beyond]]
    # If nearly every real value recurs, a new one would stand out.
    if np.sum(np.unique(errors[examples], return_counts=True)[1] == 1) < _RARE_FRACTION * len(examples):
        stated = rows[moved[rows] > 0]
        moved[stated] = errors[_nearest(np.nan_to_num(moved), 0 * exposure, examples, stated)]
    return np.asarray(moved[rows])


def disguised(columns: dict[str, Floats], is_synthetic: Bools, exposure: Ints) -> dict[str, Floats]:
    """Return the `MEASURED_COLUMNS` of some detections, in which NaN is a blank, as an outside linker may see them.

    `exposure` numbers each one's exposure from 0. Real values are only rounded, and by less than they were before or
    than 0.0002″ and 0.0005 mag, unless their exposure mixes precisions.
    """
    columns, is_real = {name: values.copy() for name, values in columns.items()}, ~is_synthetic
    if not len(is_real):
        return columns
    real, rows, mag = np.flatnonzero(is_real), np.flatnonzero(is_synthetic), columns["mag"]
    if len(real) and len(rows):
        # The last digits of the position serve as a random number, by which a real detection lends its blank.
        lots = (columns["ra"] + columns["dec"]) * 997 % 1
        lender = _nearest(lots, exposure, real, rows)
        mag[rows[np.isnan(mag[lender])]] = np.nan
        if len(measured := real[np.isfinite(mag[real])]):
            lender = np.where(np.isnan(mag[rows]), lender, _nearest(np.nan_to_num(mag), exposure, measured, rows))
        for name in _ERRORS:
            columns[name][rows] = _errors_like_real(columns[name], mag, exposure, is_real, lender)
    return {name: _rounded(name, values, is_real, exposure) for name, values in columns.items()}
