"""Make a night's tracklets, and measure the backgrounds against which they are weighed."""

import math
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pysso.linking.catalogue import DEG2_SR
from pysso.linking.evidence import CROWD_RADIUS_RAD
from pysso.linking.loading import load_detections, load_exposures
from pysso.linking.nightly.clutter import SOURCE_COLUMNS, imaged_area_sr, source_densities, with_clutter, with_reach
from pysso.linking.nightly.pairs import DetectionSets, PairLimits, chosen_sets, find_lines, is_repeat
from pysso.linking.nightly.tracklet_fit import TrackletMeasures, measure_tracklets, weigh_tracklets
from pysso.linking.priors import MOVERS_SR, PEAK_MOVERS
from pysso.linking.season.distance_cells import LEAST_R_AU, cell_edges, cells_between
from pysso.runtime.arrow import floats, ints, nullable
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
    """One night's tracklets, its exposures with their backgrounds, and the counts of rejected tracklets by reason.

    `members` has the columns `tracklet`, which is a row of `tracklets`, and `detection_id`.
    """

    backgrounds: pa.Table
    tracklets: pa.Table
    members: pa.Table
    counts: dict[str, int]


def _tracklet_columns(
    found: TrackletMeasures, first_cell: Ints, log_false: Floats, log_odds: Floats
) -> dict[str, Floats | pa.Array]:
    """Return the measured columns of the table `tracklets`, in the store's units."""
    ra_deg, dec_deg = radec_deg(found.directions)
    measures = {
        "max_r_au": _MAX_R_AU[first_cell],
        "log_odds": log_odds,
        "rate_east_deg_day": np.degrees(found.rate_east),
        "rate_north_deg_day": np.degrees(found.rate_north),
        "sigma_arcsec": found.sigma_rad / ARCSEC_RAD,
        "sigma_rate_deg_day": np.degrees(found.sigma_rate),
        "mag": found.mag,
        "mag_err": np.sqrt(found.mag_variance),
        "log_false_density": log_false + 2 * np.log(DEG2_SR),
    }
    position = {"mjd_tdb": found.mjd_tdb, "ra": ra_deg, "dec": dec_deg}
    return position | {name: nullable(values.astype(np.float32)) for name, values in measures.items()}


def _count_marked(sets: DetectionSets, is_marked: Bools) -> Ints:
    """Return how many marked detections each set holds."""
    return np.diff(np.append(0, np.cumsum(is_marked[sets.members]))[sets.starts])


def find_tracklets(
    exposure_table: pa.Table, detection_table: pa.Table, settings: Settings, wanted: Ints | None = None,
    is_added: Bools | None = None,
) -> NightTracklets:  # fmt: skip
    """Join one night's detections into tracklets, and return those that a later stage could use.

    Detections of different stations are not joined. A tracklet that holds two of the detections whose ids are
    `wanted` is kept, however unlikely.

    `is_added` marks detections that were added after the night was searched, and only tracklets that hold one are made.
    The exposures must then come with their backgrounds, and only the other detections near the added ones are needed.

    Detections that are marked in a column `is_known` count in the backgrounds, but no tracklet that holds one is kept.
    """
    limits = settings.tracklets
    max_gap_days, max_rate = limits.max_gap_hours / 24, math.radians(limits.max_rate_deg_day)
    directions = unit_vectors(floats(detection_table, "ra"), floats(detection_table, "dec"))
    backgrounds = (with_clutter if is_added is None else with_reach)(exposure_table, detection_table, directions)
    exposures = load_exposures(backgrounds, settings)
    reach_rad = max(max_rate * min(max_gap_days, np.ptp(exposures.rows["mjd_tdb"])), CROWD_RADIUS_RAD)
    min_log_odds, seeks_near = least_stored_log_odds(limits, settings.link), settings.link.seeks_near
    min_fast_odds = math.exp(min_log_odds) if seeks_near and min_log_odds is not None else 0.0
    usual_reach_rad = min(reach_rad, _USUAL_FAST_REACH_RAD) if min_fast_odds else reach_rad
    detections = load_detections(detection_table, directions, exposures, settings, 1.5 * usual_reach_rad)

    sets, neighbours = find_lines(exposures, detections, PairLimits(max_gap_days, max_rate, min_fast_odds))
    repeat, short = is_repeat(sets, len(neighbours)), np.diff(sets.starts) < limits.min_detections
    counts = {"merged": int(repeat.sum()), "too_few_detections": int((short & ~repeat).sum())}
    candidates = np.flatnonzero(~repeat & ~short)
    if is_added is not None:
        candidates = candidates[_count_marked(sets, is_added[detections.order])[candidates] > 0]
    found = weigh_tracklets(exposures, detections.rows, sets, candidates, neighbours, max_gap_days, reach_rad, _EDGES)

    # The rates of other moving sources are taken as uniform, unless they are what is sought.
    peak_density = PEAK_MOVERS / MOVERS_SR if seeks_near else 1 / (math.pi * max_rate**2)
    of_movers = found.movers_density / MOVERS_SR if seeks_near else np.full(len(candidates), peak_density)
    rate_densities = np.array([found.stationary_density, found.distant_density, of_movers])
    if is_added is None:
        sources_sr = source_densities(found.coincidence_density, rate_densities, imaged_area_sr(exposures))
        for name, density in zip(SOURCE_COLUMNS, sources_sr * DEG2_SR * [1, 1, peak_density * DEG2_SR], strict=True):
            column = backgrounds.column_names.index(name)
            backgrounds = backgrounds.set_column(column, name, [np.full(len(backgrounds), density)])
    else:
        stored = np.array([floats(backgrounds, name)[0] for name in SOURCE_COLUMNS])
        sources_sr = stored / DEG2_SR / [1, 1, peak_density * DEG2_SR]
    sources = sources_sr @ rate_densities
    log_false = np.log(found.coincidence_density + sources)

    log_odds, detection_id = _LOG_OBJECTS[found.first_cell] - log_false, ints(detection_table, "detection_id")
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
    if wanted is not None and len(wanted):
        unwanted = _count_marked(sets, np.isin(detection_id, wanted)[detections.order])[candidates] < 2
        clumped, unlikely = clumped & unwanted, unlikely & unwanted
    counts |= {"clumped": int(clumped.sum()), "unlikely": int(unlikely.sum())}
    rows = np.flatnonzero(~clumped & ~unlikely)
    if "is_known" in detection_table.column_names and (is_known := ints(detection_table, "is_known") > 0).any():
        known = _count_marked(sets, is_known[detections.order])[candidates[rows]] > 0
        rows, counts["known"] = rows[~known], int(known.sum())
    # Sort into two runs by HEALPix. The few that the linker tries by default come first, so bins skip the rest.
    keys = ints(detection_table, "healpix")[detections.order][sets.members[sets.starts[candidates[rows]]]]
    likely = (log_odds[rows] >= _DEFAULT_LOG_ODDS) & (_MAX_R_AU[found.first_cell[rows]] > _DEFAULT_R_AU)
    order = np.argsort(keys + np.where(likely, 0, 12 * healpix.NSIDE**2), kind="stable")
    rows = rows[order]
    starts, members = kept = chosen_sets(sets, candidates[rows])
    exposure_ids, sizes = exposures.ids[detections.rows["exposure"]], np.diff(starts)
    tracklets = _tracklet_columns(
        measure_tracklets(exposures.rows, detections.rows, kept),
        found.first_cell[rows],
        log_false[rows],
        log_odds[rows],
    ) | {
        "healpix": keys[order],
        "n_detections": sizes.astype(np.int32),
        "first_exposure_id": exposure_ids[members[starts[:-1]]],
        "last_exposure_id": exposure_ids[members[starts[1:] - 1]],
    }
    listed = {
        "tracklet": np.repeat(np.arange(len(rows)), sizes),
        "detection_id": detection_id[detections.order[members]],
    }
    return NightTracklets(backgrounds, pa.table(tracklets), pa.table(listed), counts)
