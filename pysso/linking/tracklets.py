"""A night's tracklets: every pair of detections within the limits, with repeats along one line merged."""

import math
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pysso._arrow import ints, nullable
from pysso._kernel import Bools, Ints, kernel
from pysso.linking.background import SOURCE_COLUMNS, source_densities, with_clutter
from pysso.linking.catalogue import (
    DEG2_SR,
    Detections,
    Exposures,
    Records,
    exposures_near,
    load_detections,
    load_exposures,
    triple,
)
from pysso.linking.cells import LEAST_R_AU, cell_edges, shells_between
from pysso.linking.evidence import CROWD_RADIUS_RAD
from pysso.linking.index import cone
from pysso.linking.measures import Sets, measure
from pysso.linking.results import roomy
from pysso.settings import Settings
from pysso.sky.constants import ARCSEC_RAD
from pysso.sky.triples import chord2, minus, plus
from pysso.sky.vectors import radec_deg

_MERGE_CHI2 = 20.0


class Night(NamedTuple):
    """`members` has `tracklet`, a row of `tracklets`, and `detection_id`."""

    backgrounds: pa.Table
    tracklets: pa.Table
    members: pa.Table
    counts: dict[str, int]


@kernel
def _on_line(exposures: Records, detections: Records, first: int, middle: int, last: int) -> float:
    """The chi-square of a detection against the line between two others."""
    a, m, b = detections[first], detections[middle], detections[last]
    start = exposures[a.exposure].mjd_tdb
    share = (exposures[m.exposure].mjd_tdb - start) / (exposures[b.exposure].mjd_tdb - start)
    between = plus(triple(a.direction), share, minus(triple(b.direction), triple(a.direction)))
    variance = m.sigma_rad**2 + ((1 - share) * a.sigma_rad) ** 2 + (share * b.sigma_rad) ** 2
    return float(chord2(between, triple(m.direction)) / variance)


@kernel
def _lines(exposures: Records, detections: Detections, max_gap_days: float, max_rate: float) -> tuple[Sets, Ints]:
    """From each detection, the longest lines to later ones; and the number of each detection's close neighbours."""
    rows, count = detections.rows, len(detections.rows)
    found, later, used = np.empty(count + 1, np.int64), np.empty(count, np.int64), np.empty(count, np.bool_)
    neighbours, starts, members = np.zeros(count, np.int64), np.zeros(count + 1, np.int64), np.empty(count, np.int64)
    n_sets = size = 0
    for first in range(count):
        direction, exposure = triple(rows[first].direction), exposures[rows[first].exposure]
        radius_rad = max(max_rate * min(max_gap_days, exposures[-1].mjd_tdb - exposure.mjd_tdb), CROWD_RADIUS_RAD)
        n_later = 0
        for k in range(cone(detections.sky, np.int64(0), direction, radius_rad, found)):
            other = rows[found[k]]
            apart2, days = chord2(direction, triple(other.direction)), exposures[other.exposure].mjd_tdb
            days -= exposure.mjd_tdb
            neighbours[first] += apart2 <= CROWD_RADIUS_RAD**2
            within = (days > 0) & (days <= max_gap_days) & (apart2 <= (max_rate * days) ** 2)
            if within and exposures[other.exposure].station == exposure.station:
                slot = n_later
                while slot and rows[later[slot - 1]].exposure > other.exposure:
                    later[slot] = later[slot - 1]
                    slot -= 1
                later[slot], used[n_later] = found[k], False
                n_later += 1
        if n_sets + n_later >= len(starts) or size + n_later * (n_later + 1) > len(members):
            starts, members = roomy(starts, n_sets + n_later + 1), roomy(members, size + n_later * (n_later + 1))
        for end in range(n_later - 1, -1, -1):
            if used[end]:
                continue
            members[size], size = first, size + 1
            end_mjd_tdb, k = exposures[rows[later[end]].exposure].mjd_tdb, 0
            while exposures[rows[later[k]].exposure].mjd_tdb < end_mjd_tdb:
                best, best_chi2, mjd_tdb = -1, _MERGE_CHI2, exposures[rows[later[k]].exposure].mjd_tdb
                while exposures[rows[later[k]].exposure].mjd_tdb == mjd_tdb:
                    chi2 = _on_line(exposures, rows, first, later[k], later[end])
                    best, best_chi2 = (k, chi2) if chi2 < best_chi2 else (best, best_chi2)
                    k += 1
                if best >= 0:
                    members[size], used[best], size = later[best], True, size + 1
            members[size], size, n_sets = later[end], size + 1, n_sets + 1
            starts[n_sets] = size
    return Sets(starts[: n_sets + 1], members[:size]), neighbours


@kernel
def _is_repeat(sets: Sets, n_detections: int) -> Bools:
    """Which sets are the tail of a longer one."""
    starts, members = sets
    # For each detection, a chain of the places where it stands inside a set.
    latest, earlier, end = np.full(n_detections, -1), np.empty(len(members), np.int64), np.empty(len(members), np.int64)
    for k in range(len(starts) - 1):
        for place in range(starts[k] + 1, starts[k + 1] - 1):
            earlier[place], latest[members[place]], end[place] = latest[members[place]], place, starts[k + 1]
    repeat = np.zeros(len(starts) - 1, np.bool_)
    for k in range(len(repeat)):
        place = latest[members[starts[k]]]
        while place >= 0 and not repeat[k]:
            wanted = starts[k]
            for other in range(place, end[place]):
                wanted += wanted < starts[k + 1] and members[other] == members[wanted]
            repeat[k], place = wanted == starts[k + 1], earlier[place]
    return repeat


@kernel
def _area_sr(exposures: Exposures) -> float:
    """The area of sky that a night covers."""
    near, area_sr = np.empty(len(exposures.rows) + 1, np.int64), 0.0
    for exposure in exposures.rows:
        repeats = exposures_near(exposures, np.int64(0), triple(exposure.centre), 0.0, near)
        area_sr += math.pi * exposure.radius_rad**2 / repeats
    return area_sr


def find_tracklets(exposure_table: pa.Table, detection_table: pa.Table, settings: Settings) -> Night:
    """The tracklets of one night. Detections of different stations are not joined."""
    limits = settings.tracklets
    max_gap_days, max_rate = limits.max_gap_hours / 24, math.radians(limits.max_rate_deg_day)
    backgrounds = with_clutter(exposure_table, detection_table)
    exposures = load_exposures(backgrounds, settings)
    reach_rad = max(max_rate * min(max_gap_days, np.ptp(exposures.rows["mjd_tdb"])), CROWD_RADIUS_RAD)
    detections = load_detections(detection_table, exposures, settings, 1.5 * reach_rad)

    sets, neighbours = _lines(exposures.rows, detections, max_gap_days, max_rate)
    sizes, repeat = np.diff(sets.starts), _is_repeat(sets, len(neighbours))
    kept = ~repeat & (sizes >= limits.min_detections)
    counts = {"merged": int(repeat.sum()), "too_few_detections": int((~kept & ~repeat).sum())}
    keys = ints(detection_table, "healpix")[detections.order]
    # In HEALPix order, so that the store need not sort them.
    chosen = np.flatnonzero(kept)
    chosen = chosen[np.argsort(keys[sets.members[sets.starts[chosen]]], kind="stable")]
    sizes = sizes[chosen]
    starts = np.concatenate([[0], np.cumsum(sizes)])
    sets = Sets(starts, sets.members[np.repeat(sets.starts[chosen] - starts[:-1], sizes) + np.arange(starts[-1])])

    edges = cell_edges(LEAST_R_AU)
    found = measure(exposures, detections.rows, sets, neighbours, max_gap_days, reach_rad, edges)
    anywhere = 1 / (math.pi * max_rate**2)
    rate_densities = np.array([found.stillness, found.distant, np.full(len(sizes), anywhere)])
    sources_sr = source_densities(found.chance, rate_densities, _area_sr(exposures))
    for name, density in zip(SOURCE_COLUMNS, sources_sr * DEG2_SR * [1, 1, anywhere * DEG2_SR], strict=True):
        place = backgrounds.column_names.index(name)
        backgrounds = backgrounds.set_column(place, name, [np.full(len(backgrounds), density)])

    ra_deg, dec_deg = radec_deg(found.directions)
    exposure_ids = exposures.ids[detections.rows["exposure"]]
    log_false = np.log(found.chance + sources_sr @ rate_densities)
    first_cell = found.first_cell.astype(np.int64)
    log_objects = np.array([*(shell.log_objects for shell in shells_between(edges)), np.nan])
    measures = {
        "max_r_au": np.array([np.inf, *(1 / edges[0, 1:-1]), np.nan])[first_cell],
        "log_odds": log_objects[first_cell] - log_false,
        "rate_east_deg_day": np.degrees(found.rate_east),
        "rate_north_deg_day": np.degrees(found.rate_north),
        "sigma_arcsec": found.sigma_rad / ARCSEC_RAD,
        "sigma_rate_deg_day": np.degrees(found.sigma_rate),
        "mag": found.mag,
        "mag_err": np.sqrt(found.mag_variance),
        "log_false_density": log_false + 2 * np.log(DEG2_SR),
    }
    tracklets = {
        "healpix": keys[sets.members[sets.starts[:-1]]],
        "mjd_tdb": found.mjd_tdb,
        "ra": ra_deg,
        "dec": dec_deg,
        "n_detections": sizes.astype(np.int32),
        "first_exposure_id": exposure_ids[sets.members[sets.starts[:-1]]],
        "last_exposure_id": exposure_ids[sets.members[sets.starts[1:] - 1]],
    } | {name: nullable(values.astype(np.float32)) for name, values in measures.items()}
    members = {
        "tracklet": np.repeat(np.arange(len(sizes)), sizes),
        "detection_id": ints(detection_table, "detection_id")[detections.order][sets.members],
    }
    return Night(backgrounds, pa.table(tracklets), pa.table(members), counts)
