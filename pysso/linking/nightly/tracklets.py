"""Make a night's tracklets, and measure the backgrounds against which they are weighed."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from pysso.linking.catalogue import DEG2_SR, ExposureRecords, Records
from pysso.linking.evidence import CROWD_RADIUS_RAD
from pysso.linking.loading import DetectionColumns, detection_columns, index_detections, load_exposures, one_night
from pysso.linking.nightly.clutter import SOURCE_COLUMNS, imaged_area_sr, source_densities, with_clutter, with_reach
from pysso.linking.nightly.pairs import DetectionSets, PairLimits, chosen_sets, find_lines, is_repeat
from pysso.linking.nightly.tracklet_fit import TrackletMeasures, measure_tracklets, weigh_tracklets
from pysso.linking.nightly.trail_errors import trail_errors
from pysso.linking.nightly.trails import NO_TRAILS, trail_records
from pysso.linking.priors import MOVERS_SR, PEAK_MOVERS
from pysso.linking.season.distance_cells import LEAST_R_AU, cell_edges, cells_between
from pysso.runtime.arrow import floats, ints, nullable, rows_by_id, stacked, starts_of
from pysso.runtime.types import Bools, Floats, Ints
from pysso.settings import Settings
from pysso.settings.search import LinkSettings, least_stored_log_odds
from pysso.sky import healpix
from pysso.sky.constants import ARCSEC_RAD
from pysso.sky.vectors import radec_deg, unit_vectors

_DEFAULT_LOG_ODDS, _DEFAULT_R_AU = (
    LinkSettings.model_fields[key].default for key in ("min_tracklet_log_odds", "min_r_au")
)
_EDGES = cell_edges(LEAST_R_AU)
# By cell, with a last entry for a tracklet that is bound in none.
_MAX_R_AU = np.array([np.inf, *(1 / _EDGES[0, 1:-1]), np.nan])
_LOG_OBJECTS = np.array([*(cell.log_objects for cell in cells_between(_EDGES)), np.nan])
# Most searches for a fast pair reach about this far.
_USUAL_FAST_REACH_RAD = math.radians(0.03)


class NightTracklets(NamedTuple):
    """Some nights' tracklets, their exposures with their backgrounds, and the counts of rejected tracklets by reason.

    `members` has the columns `tracklet`, which is a row of `tracklets`, and `detection_id`.
    """

    backgrounds: pa.Table
    tracklets: pa.Table
    members: pa.Table
    counts: dict[str, int]


class _NightDetections(NamedTuple):
    """A night's detections, with their HEALPix keys any marks of those that are wanted or added, and any trails."""

    columns: DetectionColumns
    healpix: Ints
    is_wanted: Bools | None
    is_added: Bools | None
    is_known: Bools | None
    trails: Records | None


class _KeptTracklets(NamedTuple):
    """The tracklets that are kept, as arrays with a row for each. `members` lists the detections of each in turn."""

    measures: TrackletMeasures
    first_cell: Ints
    log_false: Floats
    log_odds: Floats
    healpix: Ints
    sizes: Ints
    members: Ints


def _tracklet_columns(kept: _KeptTracklets) -> dict[str, Floats | pa.Array]:
    """Return the measured columns of the table `tracklets`, in the store's units."""
    found = kept.measures
    ra_deg, dec_deg = radec_deg(found.directions)
    measures = {
        "max_r_au": _MAX_R_AU[kept.first_cell],
        "log_odds": kept.log_odds,
        "rate_east_deg_day": np.degrees(found.rate_east),
        "rate_north_deg_day": np.degrees(found.rate_north),
        "sigma_arcsec": found.sigma_rad / ARCSEC_RAD,
        "sigma_rate_deg_day": np.degrees(found.sigma_rate),
        "mag": found.mag,
        "mag_err": np.sqrt(found.mag_variance),
        "log_false_density": kept.log_false + 2 * np.log(DEG2_SR),
    }
    position = {"mjd_tdb": found.mjd_tdb, "ra": ra_deg, "dec": dec_deg}
    return position | {name: nullable(values.astype(np.float32)) for name, values in measures.items()}


def _concatenated(parts: list[_KeptTracklets]) -> _KeptTracklets:
    """Return the tracklets of several nights, one night after another."""
    if len(parts) == 1:
        return parts[0]
    measures, *columns = zip(*parts, strict=True)
    joined = TrackletMeasures._make(map(np.concatenate, zip(*measures, strict=True)))
    return _KeptTracklets(joined, *map(np.concatenate, columns))


def _count_marked(sets: DetectionSets, is_marked: Bools) -> Ints:
    """Return how many marked detections each set holds."""
    return np.diff(np.append(0, np.cumsum(is_marked[sets.members]))[sets.starts])


def find_tracklets(
    exposure_table: pa.Table, detection_table: pa.Table, settings: Settings, wanted: Ints | None = None,
    is_added: Bools | None = None, trails: tuple[pa.Table, pa.Table] | None = None,
) -> NightTracklets:  # fmt: skip
    """Join each night's detections into tracklets, and return those that a later stage could use, in order of night.

    Detections of different stations are not joined. A tracklet that holds two of the detections whose ids are
    `wanted` is kept, however unlikely.

    `is_added` marks detections that were added after the night was searched, and only tracklets that hold one are made.
    The exposures must then come with their backgrounds, and only the other detections near the added ones are needed.

    Detections that are marked in a column `is_known` count in the backgrounds, but no tracklet that holds one is kept.

    `trails` is a table of those that the detections have, by `detection_id`, and the sample for `trail_errors`.
    """
    directions = unit_vectors(floats(detection_table, "ra"), floats(detection_table, "dec"))
    backgrounds = (with_clutter if is_added is None else with_reach)(exposure_table, detection_table, directions)
    exposures, detection_id = load_exposures(backgrounds, settings), ints(detection_table, "detection_id")
    columns = detection_columns(detection_table, directions, exposures, settings)
    is_wanted = np.isin(detection_id, wanted) if wanted is not None and len(wanted) else None
    is_known = ints(detection_table, "is_known") > 0 if "is_known" in detection_table.column_names else None
    trail_rows = None
    if trails is not None:
        errors = trail_errors(trails[1], trails[0], settings.tracklets.trail_sigma_arcsec)
        trailed = rows_by_id(ints(trails[0], "detection_id"), detection_id)
        trail_rows = trail_records(trails[0], errors, trailed, directions)
    every = _NightDetections(columns, ints(detection_table, "healpix"), is_wanted, is_added, is_known, trail_rows)
    night_of_exposure = np.searchsorted(exposures.nights, ints(backgrounds, "night"))
    sources, parts, counts = stacked(backgrounds, *SOURCE_COLUMNS), [], Counter[str]()
    for night, (rows, tonight) in enumerate(_by_night(every, exposures)):
        own = night_of_exposure == night
        kept, sources[own] = _night_tracklets(one_night(exposures, night), tonight, sources[own][0], settings, counts)
        parts.append(kept._replace(members=rows[kept.members]))
    for name, density in zip(SOURCE_COLUMNS, sources.T, strict=True):
        backgrounds = backgrounds.set_column(backgrounds.column_names.index(name), name, [density.copy()])

    kept = _concatenated(parts)
    ends = np.cumsum(kept.sizes)
    tracklets = _tracklet_columns(kept) | {
        "healpix": kept.healpix,
        "n_detections": kept.sizes.astype(np.int32),
        "first_exposure_id": exposures.ids[columns.exposure[kept.members[ends - kept.sizes]]],
        "last_exposure_id": exposures.ids[columns.exposure[kept.members[ends - 1]]],
    }
    listed = {"tracklet": np.repeat(np.arange(len(ends)), kept.sizes), "detection_id": detection_id[kept.members]}
    return NightTracklets(backgrounds, pa.table(tracklets), pa.table(listed), dict(counts))


def _by_night(every: _NightDetections, exposures: ExposureRecords) -> Iterator[tuple[Ints, _NightDetections]]:
    """Yield each night's rows of the detections, and those detections with the rows of its exposures counted from 0."""
    if len(exposures.nights) == 1:
        yield np.arange(len(every.healpix)), every
        return
    night = exposures.rows["night"][every.columns.exposure]
    order = np.argsort(night, kind="stable")
    starts = starts_of(night[order], np.arange(len(exposures.nights)))
    for rows, first_exposure in zip(np.split(order, starts[1:-1]), exposures.night_starts[:-1], strict=True):
        columns = DetectionColumns._make(column.take(rows, axis=0) for column in every.columns)
        marks: list[Any] = [None if marked is None else marked[rows] for marked in every[2:]]
        columns = columns._replace(exposure=columns.exposure - first_exposure)
        yield rows, _NightDetections(columns, every.healpix[rows], *marks)


def _night_tracklets(
    exposures: ExposureRecords, given: _NightDetections, sources_deg2: Floats, settings: Settings, counts: Counter[str]
) -> tuple[_KeptTracklets, Floats]:
    """Return one night's tracklets and its values of the `SOURCE_COLUMNS`, and add the rejected ones to `counts`.

    Those values are measured, unless detections were added. Then they stay as in `sources_deg2`.
    """
    limits, is_added = settings.tracklets, given.is_added
    max_gap_days, max_rate = limits.max_gap_hours / 24, math.radians(limits.max_rate_deg_day)
    reach_rad = max(max_rate * min(max_gap_days, np.ptp(exposures.rows["mjd_tdb"])), CROWD_RADIUS_RAD)
    min_log_odds, seeks_near = least_stored_log_odds(limits, settings.link), settings.link.seeks_near
    min_fast_odds = math.exp(min_log_odds) if seeks_near and min_log_odds is not None else 0.0
    usual_reach_rad = min(reach_rad, _USUAL_FAST_REACH_RAD) if min_fast_odds else reach_rad
    detections = index_detections(given.columns, exposures, 1.5 * usual_reach_rad)

    trail_rows = NO_TRAILS if given.trails is None else given.trails[detections.order]
    sets, neighbours = find_lines(exposures, detections, trail_rows, PairLimits(max_gap_days, max_rate, min_fast_odds))
    repeat, short = is_repeat(sets, len(neighbours)), np.diff(sets.starts) < limits.min_detections
    counts.update(merged=int(repeat.sum()), too_few_detections=int((short & ~repeat).sum()))
    candidates = np.flatnonzero(~repeat & ~short)
    if is_added is not None:
        candidates = candidates[_count_marked(sets, is_added[detections.order])[candidates] > 0]
    found = weigh_tracklets(
        exposures, detections.rows, trail_rows, sets, candidates, neighbours, max_gap_days, reach_rad, _EDGES
    )

    # The rates of other moving sources are taken as uniform, unless they are what is sought.
    peak_density = PEAK_MOVERS / MOVERS_SR if seeks_near else 1 / (math.pi * max_rate**2)
    of_movers = found.movers_density / MOVERS_SR if seeks_near else np.full(len(candidates), peak_density)
    rate_densities = np.array([found.stationary_density, found.distant_density, of_movers])
    if is_added is None:
        sources_sr = source_densities(found.coincidence_density, rate_densities, imaged_area_sr(exposures))
        sources_deg2 = sources_sr * DEG2_SR * [1, 1, peak_density * DEG2_SR]
    else:
        sources_sr = sources_deg2 / DEG2_SR / [1, 1, peak_density * DEG2_SR]
    sources = sources_sr @ rate_densities
    log_false = np.log(found.coincidence_density + sources)

    log_odds = _LOG_OBJECTS[found.first_cell] - log_false
    if seeks_near:
        log_odds = np.fmax(log_odds, np.log(found.movers_density) - log_false)
    clumped, unlikely = np.zeros((2, len(candidates)), bool)
    if limits.min_clumped_log_odds is not None:
        clumped = found.clumped & ~(log_odds >= limits.min_clumped_log_odds)
    if min_log_odds is not None:
        # Compare in single precision, as the linker will. Tracklets of real sources, such as asteroids, are kept.
        unlikely = (
            ~clumped
            & ~(log_odds.astype(np.float32) >= np.float32(min_log_odds))
            & (sources < found.coincidence_density)
        )
    if given.is_wanted is not None:
        unwanted = _count_marked(sets, given.is_wanted[detections.order])[candidates] < 2
        clumped, unlikely = clumped & unwanted, unlikely & unwanted
    counts.update(clumped=int(clumped.sum()), unlikely=int(unlikely.sum()))
    rows = np.flatnonzero(~clumped & ~unlikely)
    if given.is_known is not None and given.is_known.any():
        known = _count_marked(sets, given.is_known[detections.order])[candidates[rows]] > 0
        rows = rows[~known]
        counts.update(known=int(known.sum()))
    # Sort into two runs by HEALPix. The few that the linker tries by default come first, so bins skip the rest.
    keys = given.healpix[detections.order[sets.members[sets.starts[candidates[rows]]]]]
    likely = (log_odds[rows] >= _DEFAULT_LOG_ODDS) & (_MAX_R_AU[found.first_cell[rows]] > _DEFAULT_R_AU)
    order = np.argsort(keys + np.where(likely, 0, 12 * healpix.NSIDE**2), kind="stable")
    rows = rows[order]
    starts, members = kept = chosen_sets(sets, candidates[rows])
    measures, members = measure_tracklets(exposures.rows, detections.rows, kept), detections.order[members]
    scores = found.first_cell[rows], log_false[rows], log_odds[rows]
    return _KeptTracklets(measures, *scores, keys[order], np.diff(starts), members), sources_deg2
