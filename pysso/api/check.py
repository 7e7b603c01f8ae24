"""Read from a store what the checks in `pysso.checks` need, and run them."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pyarrow as pa

from pysso.checks import stated_values
from pysso.checks.findings import Finding, Status, with_advice
from pysso.checks.horizon import check_horizon
from pysso.checks.rounding import check_positions, check_times
from pysso.checks.trails import MIN_TRAIL_ARCSEC, check_trails
from pysso.errors import StoreError, warn
from pysso.runtime.arrow import floats, ints, rows_by_id, rows_of
from pysso.stages.reading.checked_tracks import read_fates, read_tracks
from pysso.stages.reading.maps import read_maps

if TYPE_CHECKING:
    from pysso.checks.clocks import ClockError, TimeShiftedPositions
    from pysso.checks.visits import StationNights
    from pysso.checks.yield_bias import DiscoveredPopulation
    from pysso.runtime.types import Ints
    from pysso.settings import Settings
    from pysso.store import Session

_MAX_SAMPLED_DETECTIONS, _MAX_DRAWN_CELLS = 30_000, 100_000
# The clocks are tested on about this many known objects in all, and within these limits in a night.
_CLOCK_VISITS, _CLOCK_VISITS_A_NIGHT = 20_000, (40, 500)


class CheckResults(NamedTuple):
    """The findings of some checks, and the tables from which the report draws their figures."""

    findings: list[Finding]
    tables: dict[str, pa.Table]

    def table(self) -> pa.Table:
        """Return the findings as a table of `check`, `status`, `subject` and `message`."""
        schema = pa.schema([(name, pa.string()) for name in Finding._fields])
        return pa.Table.from_pylist([finding._asdict() for finding in self.findings], schema)


def warn_of(findings: pa.Table, statuses: Collection[str] = ("warn", "fail"), lead: str = "") -> None:
    """Issue a warning, prefixed by `lead`, for each finding whose status is one of `statuses`."""
    for row in findings.to_pylist():
        if row["status"] in statuses:
            warn(f"{lead}{Finding(**row)}")


def check_new_files(first_file_id: int, db: Session) -> pa.Table:
    """Check the newly ingested files, those from `first_file_id` on, and return the table of findings.

    Only the checks that need no search are run: pointings against the horizon, and rounded times and positions.
    """
    settings = db.settings()
    exposures = exposures_in_use(db, settings)
    new = exposures.filter(ints(exposures, "file_id") >= first_file_id)
    return CheckResults(_check_input(db, new, settings, first_file_id), {}).table()


def findings_of(db: Session) -> pa.Table:
    """Run all the checks on a store, and return the table of findings."""
    return check_store(db).table()


def check_store(db: Session) -> CheckResults:
    """Run all the checks on a store, and return the findings with the tables for the report's figures.

    If the discoveries are not current, only the input, the calibration and the catalogue's view of the clocks are
    checked.
    """
    settings = db.settings()
    exposures, problems = exposures_in_use(db, settings), db.not_current(["discoveries"])
    calibrated = _check_calibration(db, exposures, settings)
    if problems or not len(exposures):
        findings = [_unfinished_finding(db, problems), *_check_input(db, exposures, settings), *calibrated.findings]
        return CheckResults(findings + _check_clocks_by_catalogue(db, exposures, settings), calibrated.tables)
    searched, n_objects = _check_search(db, exposures, settings)
    of_input, of_search = _check_input(db, exposures, settings, 0, n_objects), searched.findings
    if causes := [f.check for f in of_input if f.status == "fail" and f.subject != "places"]:
        of_search = with_advice(
            of_search, ["clock"], f"But first fix what {causes[0]} reports, which may be the whole cause."
        )
    if not settings.calibrate.enabled:
        of_search = with_advice(
            of_search, ["errors", "depths", "injection", "bias"], "Or have them measured: set calibrate.enabled=true."
        )
    if settings.link.seeks_near:
        of_search = of_search + check_trails(db.fetch("check/trails", min_arcsec=MIN_TRAIL_ARCSEC))
    of_search = _check_imports(db, settings) + of_search
    current = Finding("run", "ok", "stages", "The discoveries are those of the present input and settings.")
    return CheckResults([current, *of_input, *calibrated.findings, *of_search], calibrated.tables | searched.tables)


def _check_imports(db: Session, settings: Settings) -> list[Finding]:
    """Check the imported linkages if they are all that the search has, and otherwise that none is ignored."""
    counts = dict(db.rows("check/import_counts"))
    if not settings.relies_on_imports:
        message = "Linkages were imported for passes, which use them only with link.imported_only=true."
        return [Finding("imports", "warn", "passes", message)] if counts.keys() - {None} else []
    from pysso.checks import imports
    from pysso.runner.exports import passes_of
    from pysso.sky.healpix import key_shift

    nside, source = (
        settings.bins.nside << imports.CELL_SPLITS,
        "synthetic" if settings.population.in_store else "detections",
    )
    findings = imports.check_passes(counts, passes_of(settings))
    if counts:
        cells = db.fetch(f"check/cells_by_{source}", shift=key_shift(nside), cells_a_bin=4**imports.CELL_SPLITS)
        findings += imports.check_coverage(cells, nside)
    if None in counts:
        findings.append(imports.check_outcomes(counts[None], *db.rows("check/import_outcomes")[0]))
    return findings


def _check_calibration(db: Session, exposures: pa.Table, settings: Settings) -> CheckResults:
    """Compare the measured errors, depths and colours with the stated ones, if the calibration is on and current."""
    if not settings.calibrate.enabled:
        return CheckResults([Finding("calibration", "ok", "all", "It is off, so the stated values are used.")], {})
    if db.not_current(["calibrations"]) or not len(calibrations := db.fetch("check/all_calibrations")):
        return CheckResults([], {})
    findings = [*stated_values.check_calibration(calibrations, exposures), stated_values.check_colours(calibrations)]
    stations = db.fetch("sensitivity/all_stations")
    tables = {"check_calibrations": calibrations}
    if len(stations) or exposures["zero_point_mag"].null_count < len(exposures):
        tables |= {
            "check_stations": stations,
            "check_cells": db.fetch("check/sky_cells", most=_MAX_DRAWN_CELLS),
            "check_exposures": exposures.select(["obs_code", "night", "plateau", "zero_point_mag"]),
        }
    return CheckResults(findings + stated_values.check_sensitivity(stations, calibrations, exposures), tables)


def _discovered_population(db: Session) -> DiscoveredPopulation | None:
    """Return the real discoveries with the store's selection function, or None if it lacks either."""
    from pysso.checks.yield_bias import DiscoveredPopulation
    from pysso.selection.function import SelectionFunction
    from pysso.store.udfs.selection import selection_file

    try:
        function = SelectionFunction.from_bytes(selection_file(db), "the store's selection function")
    except StoreError:
        return None
    if not len(real := db.fetch("check/real_discoveries")):
        return None
    states = function.at_midpoint(rows_of(real, "state", 6), floats(real, "epoch_mjd_tdb"))
    mags = floats(real, "h_mag"), floats(real, "mag")
    return DiscoveredPopulation(function.calibrated, states, *mags, function.zone["mag"][1])


def _unfinished_finding(db: Session, problems: str) -> Finding:
    """Return the finding that the search could not be checked. `problems` names the stages that are not current."""
    message = f"The search was not checked, since {problems}. Use `pysso run`."
    has_failed = db.states().get("discoveries") == "incomplete"
    status: Status = "fail" if has_failed else "warn"
    return Finding("run", status, "stages", message if problems else "There are no exposures.")


def exposures_in_use(db: Session, settings: Settings) -> pa.Table:
    """Return every exposure with its observer's position, and the depth and field radius that the pipeline uses."""
    return db.fetch("check/exposures", **settings.inject.model_dump())


def _check_input(
    db: Session, exposures: pa.Table, settings: Settings, first_file_id: int = 0, n_objects: Ints | None = None
) -> list[Finding]:
    """Check the exposures' pointings against the horizon, and a sample of detections for rounded times and positions.

    The sample comes from the files from `first_file_id` on. `n_objects`, if known, is the number of well-established
    real objects detected in each exposure.
    """
    sample = db.fetch("check/sample", first_file_id=first_file_id, most=_MAX_SAMPLED_DETECTIONS)
    rounding = [check_times(exposures, sample, settings), check_positions(sample, settings)]
    return [*check_horizon(exposures, n_objects), *rounding]


def _append_rows(table: pa.Table, more: pa.Table) -> pa.Table:
    """Return `table` followed by the rows of `more`, which are cast to its schema."""
    return pa.concat_tables([table, more.cast(table.schema)])


def _detections_along(db: Session, paths: TimeShiftedPositions, visits: Ints, exposures: pa.Table) -> pa.Table:
    """Return the detections near the paths of these visits' objects."""
    from pysso.checks.clocks import NSIDE
    from pysso.sky.healpix import key_shift

    return db.fetch("check/nearby", {"new_pixels": paths.pixels(visits, exposures)}, shift=key_shift(NSIDE))


def _clocks_by_catalogue(
    db: Session, exposures: pa.Table, nights: StationNights, settings: Settings
) -> tuple[ClockError, list[ClockError]]:
    """Return the clock errors of the survey and of each night by the known objects. All are empty if there are none."""
    from pysso.checks.catalogue_clocks import catalogue_clocks, paths_of
    from pysso.checks.clocks import ClockError, path_matches

    n_nights, crossings = len(nights.night), pa.table({})
    if settings.attribute.is_on and not db.not_current(["known_crossings"]):
        crossings = db.fetch(
            "check/known_crossings", most=int(np.clip(_CLOCK_VISITS // n_nights, *_CLOCK_VISITS_A_NIGHT))
        )
    if not len(crossings):
        return ClockError(), [ClockError()] * n_nights
    exposure = rows_by_id(ints(crossings, "exposure_id"), ints(exposures, "exposure_id"))
    paths = paths_of(crossings, exposure, exposures)
    nearby = _detections_along(db, paths, np.arange(len(crossings)), exposures)
    matches = path_matches(ints(crossings, "known_id"), floats(crossings, "mag"), paths, nearby, settings)
    return catalogue_clocks(matches, exposure, nights.of_exposure[exposure], n_nights)


def _check_clocks_by_catalogue(db: Session, exposures: pa.Table, settings: Settings) -> list[Finding]:
    """Check the clocks of a store that has not been searched, if it has predictions of known objects."""
    if not (settings.attribute.is_on and len(exposures)) or db.not_current(["known_crossings"]):
        return []
    from pysso.checks.clocks import check_clocks
    from pysso.checks.visits import nights_of

    nights = nights_of(exposures)
    fractions = np.bincount(nights.of_exposure) / len(exposures)
    return check_clocks(*_clocks_by_catalogue(db, exposures, nights, settings), nights, fractions)


def _check_search(db: Session, exposures: pa.Table, settings: Settings) -> tuple[CheckResults, Ints]:
    """Run the checks that need orbits: cadence, clocks, nightly yields, errors, depths, and real against injected.

    Also return the number of well-established real objects detected in each exposure.
    """
    from pysso.checks import cadence, clocks, real_against_injected, yield_bias, yields
    from pysso.checks.trials import trials_of
    from pysso.checks.visits import find_visits, forecast, nights_of
    from pysso.observing.sensitivity import sensitivity_from

    (tracks, members), outcomes = read_tracks(db, settings), read_fates(db, settings)
    is_injected = settings.population.size > 0
    if has_passes := is_injected and not settings.population.in_store and not db.not_current(["passes"]):
        members = _append_rows(members, db.fetch("check/pass_members", first_track=len(tracks)))
        tracks = _append_rows(tracks, db.fetch("check/pass_tracks", first_track=len(tracks)))
        outcomes = _append_rows(outcomes, db.fetch("check/all_pass_fates"))
    nights, is_real = nights_of(exposures), tracks["is_real"].to_numpy()
    visits, n_nights = find_visits(tracks, members, exposures, nights, settings), len(nights.night)
    paths = clocks.TimeShiftedPositions(visits.exposure, visits.line_au, visits.velocity_au_day, exposures)
    real_visits = is_real[visits.track]

    settled = forecast(visits, np.zeros(n_nights, bool)).settled
    nearby = _detections_along(db, paths, clocks.clock_test_visits(visits, settled & real_visits), exposures)
    whole, nightly = _clocks_by_catalogue(db, exposures, nights, settings)
    whole = clocks.surer_clock(whole, clocks.survey_clock(visits, paths, is_real))
    nightly = list(map(clocks.surer_clock, nightly, clocks.night_clocks(visits, paths, nearby, n_nights, settings)))
    mistimed = np.array([clock.is_wrong for clock in nightly])
    # A night weighs as its real tracks' visits do or, if the search found none, as its exposures do.
    weighed = visits.night[real_visits] if real_visits.any() else nights.of_exposure
    night_fractions = np.bincount(weighed, minlength=n_nights) / len(weighed)

    maps = sensitivity_from(ints(exposures, "exposure_id"), *read_maps(db, exposures).values())
    trials = trials_of(visits, settled, tracks, exposures, maps, settings)
    # A detection that an outside linker left out is no miss, so its tracks tell nothing of a night or of the depths.
    real_trials = trials.where(trials.is_real & (not settings.link.imported_only))
    night_yields = yields.night_yields(real_trials, n_nights)
    findings = [
        cadence.check_cadence(exposures, settings),
        *clocks.check_clocks(whole, nightly, nights, night_fractions),
        yields.check_yields(night_yields, nights, mistimed),
        stated_values.check_errors(tracks.filter(is_real), is_injected),
        *yields.check_depths(real_trials.where(~mistimed[real_trials.night]), exposures, is_injected),
    ]
    if settings.link.imported_only:
        untested = "It is not tested, since an imported linkage need not hold all of its object's detections."
        findings = [
            f._replace(subject="all", message=untested) if f.check in ("yield", "depths") else f for f in findings
        ]
    tables = {
        "check_nights": pa.table(
            {
                "night": nights.night,
                "mistimed": mistimed,
                "yield_ratio": night_yields.ratio,
                "low_yield": night_yields.is_low,
            }
            | {name: [getattr(clock, name) for clock in nightly] for name in ("late_s", "error_s")}
        ),
        "check_tracks": tracks.select(["is_real", "chi2_nu"]),
        "check_hits": pa.table(
            {"is_real": real_visits, "mag": visits.mag, "residual_arcsec": np.hypot(*visits.residual_arcsec.T)}
            | {"track": visits.track}
        ).filter(visits.hit),
        "check_trials": pa.table(trials._asdict() | {"predicted": yields.RelativeCurve().chance(trials)}),
    }
    if settings.population.in_store or has_passes:
        hits = tables["check_hits"]
        mag = np.bincount(ints(hits, "track"), floats(hits, "mag"), len(tracks)) / floats(tracks, "n_detections")
        findings += [
            real_against_injected.check_chi2(tracks.append_column("mag", [mag])),
            real_against_injected.check_residuals(hits),
            real_against_injected.check_visits(trials),
            real_against_injected.check_losses(real_against_injected.losses(outcomes)),
        ]
        if not settings.link.imported_only and (population := _discovered_population(db)):
            findings.append(yield_bias.check_yield_bias(trials, population, settings.calibrate.enabled))
    elif is_injected:
        message = "Real and synthetic objects were not compared, since the passes are not current. Use `pysso run`."
        findings.append(Finding("injection", "warn", "all", message))
    else:
        findings.append(Finding("injection", "ok", "all", "Nothing was injected, so there is nothing to compare."))
    return CheckResults(findings, tables), np.bincount(
        visits.exposure[visits.hit & real_visits], minlength=len(exposures)
    )
