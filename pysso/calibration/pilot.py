"""Finds a patch's calibrators: moving objects from a quick search with inflated errors, long tracklets, and stars."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pysso.calibration.stationary import amid_artefacts, in_clump, star_numbers
from pysso.calibration.visits import (
    CalibratorCrossings,
    DetectionFinder,
    PilotField,
    predict_and_match,
    run_sums,
    visit_table,
)
from pysso.linking.nightly.clutter import with_clutter
from pysso.linking.nightly.tracklets import find_tracklets
from pysso.linking.season.linker import LinkedClusters, joined, link, link_near, link_with_decoys
from pysso.linking.tracks.windows import load_starts
from pysso.observing.brightness import dimming_along_mag
from pysso.observing.crossings import candidate_pairs, orbit_candidates, orbit_lines_of_sight, rates_deg_day
from pysso.observing.exposures import Exposures, exposures_from
from pysso.orbits.kepler import advance_states
from pysso.runtime.arrow import floats, ints, rows_by_id, stacked
from pysso.runtime.hashing import mix
from pysso.runtime.types import Bools, Floats, Ints
from pysso.settings import Settings
from pysso.settings.search import LinkSettings, TrackletSettings
from pysso.sky import healpix
from pysso.sky.constants import ARCSEC_RAD, GM_TOTAL_AU3_DAY2
from pysso.sky.vectors import east_north, normalised, unit_vectors

# Added in quadrature to the stated errors. The next is tried if the search finds too little, or fits badly.
_INFLATIONS_ARCSEC = (0.15, 0.45, 1.2)
_INFLATION_MAG = 0.05
_ENOUGH_MOVING, _MAX_MOVING, _MAX_WITH_ASTEROIDS = 10, 2000, 6000
_SAMPLE_PER_EXPOSURE = 25
# These two are lenient, since losing tracks of three nights hides the misses of a fourth, and flatters the survey.
# The nights' zero points are not yet known.
_MIN_CALIBRATOR_LOG_ODDS, _VARIABILITY_MAG = 4.0, 0.4
_MIN_TRACKLET_LOG_ODDS = -10.0
_MAX_TRACKLETS_PER_NIGHT = 20_000
_MIN_ASTEROID_R_AU = 1.5  # Asteroids are linked in to here, if the search itself seeks near objects.
# More exposures of one pointing in a night add to the cost of tracklets, and little to their worth.
_POINTING_NSIDE, _MAX_REPEATS = 64, 6
# In a deep field, a source near the limit is detected in few of its visits, but every visit costs the same.
_MAX_VISITS_PER_HIT, _STARS_TO_COUNT_VISITS = 8, 100


class _PilotSearch(NamedTuple):
    """What the quick search found in a patch: its tracklets, and the clusters that serve as moving calibrators."""

    field: PilotField
    tracklets: pa.Table
    members: pa.Table
    """`tracklet_id`, which is a row of `tracklets`, and `detection_id`, which is a row of the patch's detections."""
    clusters: pa.Table
    owner: Ints
    """For each detection, its row of `clusters`, or -1."""


def find_calibrators(exposures: pa.Table, detections: pa.Table, settings: Settings) -> tuple[pa.Table, dict[str, int]]:
    """Find one patch's calibrators, and look for each in every exposure that covers it.

    `exposures` come in order of night and time. Return the rows of `calibrator_visits`, and the numbers of detections,
    of stationary ones and of moving objects.
    """
    exposure = rows_by_id(ints(detections, "exposure_id"), ints(exposures, "exposure_id"))
    directions, pixels = unit_vectors(floats(detections, "ra"), floats(detections, "dec")), ints(detections, "healpix")
    seen = with_clutter(exposures, detections, directions)
    centres, clutter_deg2 = unit_vectors(seen["ra"], seen["dec"]), floats(seen, "clutter_deg2")
    star = star_numbers(pixels, ints(seen, "night")[exposure])
    usable = np.flatnonzero((star < 0) & _are_searched(seen, settings.tracklets.max_gap_hours / 24)[exposure])
    usable = usable[~in_clump(pixels[usable], exposure[usable], clutter_deg2)]

    best: _PilotSearch | None = None
    for inflation_arcsec in _INFLATIONS_ARCSEC:
        sigma_arcsec = np.hypot(np.nan_to_num(floats(detections, "sigma_arcsec"), nan=0.12), inflation_arcsec)
        field = PilotField(seen, centres, clutter_deg2, exposure, directions, sigma_arcsec)
        found = _quick_search(exposures, detections, field, usable, settings)
        if best is not None and len(found.clusters) <= 1.1 * len(best.clusters) + 2:
            break
        best = found
        if len(found.clusters) >= _ENOUGH_MOVING and np.median(floats(found.clusters, "chi2_nu")) < 1.3:
            break
    assert best is not None

    finder, n_sampled = DetectionFinder(best.field), _SAMPLE_PER_EXPOSURE * len(seen)
    parts = {
        "mover": _moving_object_visits(finder, best),
        "tracklet": _tracklet_visits(best, n_sampled),
        "star": _star_visits(finder, star, pixels, n_sampled),
    }
    table = pa.concat_tables(part.append_column("kind", pa.repeat(kind, len(part))) for kind, part in parts.items())
    for name in ("detection_id", "sigma_arcsec", "mag", "mag_err"):
        table = table.append_column(name, detections[name].take(table["detection"]))
    counts = {"detections": len(star), "stationary": int((star >= 0).sum()), "movers": len(best.clusters)}
    return table.drop_columns("detection"), counts


def _are_searched(exposures: pa.Table, max_gap_days: float) -> Bools:
    """Return whether the quick search uses each exposure.

    It uses at most six of each pointing in a night. They are spread over the stretch of `max_gap_days` that has most,
    so as to give precise rates.
    """
    pointing, mjd_tdb = ints(exposures, "healpix") >> healpix.key_shift(_POINTING_NSIDE), floats(exposures, "mjd_tdb")
    keys = ints(exposures, "night") * (12 * _POINTING_NSIDE**2) + pointing
    order, chosen = np.argsort(keys, kind="stable"), np.ones(len(keys), bool)
    _, starts, sizes = np.unique(keys[order], return_index=True, return_counts=True)
    for start, size in np.column_stack([starts, sizes])[sizes > _MAX_REPEATS]:
        rows = order[start : start + size]
        reach = np.searchsorted(mjd_tdb[rows], mjd_tdb[rows] + max_gap_days, "right") - np.arange(size)
        first = min(int(reach.argmax()), size - _MAX_REPEATS)
        steps = np.linspace(0, max(reach[first], _MAX_REPEATS) - 1, _MAX_REPEATS)
        chosen[rows] = np.isin(np.arange(size), first + np.rint(steps))
    return chosen


def _quick_search(
    exposures: pa.Table, detections: pa.Table, field: PilotField, usable: Ints, settings: Settings
) -> _PilotSearch:
    """Make tracklets from the `usable` detections and link them, with the inflated errors of `field`.

    The stated depths are ignored, so that a miss does not count against a track.
    """
    quick = Settings(
        reference_band=settings.reference_band,
        colours_mag=settings.colours_mag,
        tracklets=TrackletSettings(
            max_gap_hours=settings.tracklets.max_gap_hours, min_clumped_log_odds=_MIN_TRACKLET_LOG_ODDS
        ),
        link=LinkSettings(
            min_r_au=_MIN_ASTEROID_R_AU if settings.link.seeks_near else LinkSettings().min_r_au,
            min_tracklet_log_odds=_MIN_TRACKLET_LOG_ODDS,
            min_log_odds=0.0,
            variability_mag=_VARIABILITY_MAG,
        ),
    )
    for name in ("limit_mag", "fill_factor"):
        exposures = exposures.drop_columns(name).append_column(name, pa.nulls(len(exposures), pa.float64()))
    inflated = detections.select(["exposure_id", "ra", "dec", "mag", "healpix"])
    inflated = inflated.append_column("detection_id", [np.arange(len(inflated))])
    inflated = inflated.append_column("sigma_arcsec", [field.sigma_arcsec])
    inflated = inflated.append_column("mag_err", [np.hypot(floats(detections, "mag_err"), _INFLATION_MAG)])

    backgrounds, tracklets, members, _ = find_tracklets(exposures, inflated.take(usable), quick)
    exposure = rows_by_id(ints(tracklets, "first_exposure_id"), ints(exposures, "exposure_id"))
    night = ints(exposures, "night")[exposure]
    likely = _are_likeliest(np.nan_to_num(floats(tracklets, "log_odds"), nan=-np.inf), night)
    # A tracklet that is a coincidence less than a tenth of the time is taken to be an asteroid.
    genuine = floats(tracklets, "log_false_density") < np.log(1.1 * floats(backgrounds, "movers_day2_deg4"))[exposure]
    genuine &= ints(tracklets, "n_detections") >= 3
    kept, tracklet = likely | genuine, ints(members, "tracklet")
    ids = np.cumsum(kept) - 1
    for name, column in {"tracklet_id": ids, "night": night, "likely": likely, "genuine": genuine}.items():
        tracklets = tracklets.append_column(name, [column])
    tracklets = tracklets.filter(kept)
    members = members.append_column("tracklet_id", [ids[tracklet]]).filter(kept[tracklet])

    likely_tracklets, owner = tracklets.filter(tracklets["likely"]), np.full(len(inflated), -1)
    if len(np.unique(ints(likely_tracklets, "night"))) < quick.link.min_tracklets:
        return _PilotSearch(field, tracklets, members, pa.table({}), owner)
    centre = normalised(field.centres.sum(axis=0))
    clusters, held, _ = _link_all(backgrounds, likely_tracklets, centre, quick)
    held = held.join(members, "tracklet_id", use_threads=False)
    most = _MAX_WITH_ASTEROIDS if quick.link.seeks_near else _MAX_MOVING
    chosen = _distinct(floats(clusters, "log_odds"), ints(held, "cluster"), ints(held, "detection_id"), owner, most)
    return _PilotSearch(field, tracklets, members, clusters.take(chosen), owner)


def _are_likeliest(log_odds: Floats, night: Ints) -> Bools:
    """Return which tracklets are likely enough to link, and among the likeliest of their night. `night` is sorted."""
    likely = log_odds >= _MIN_TRACKLET_LOG_ODDS
    _, starts, sizes = np.unique(night, return_index=True, return_counts=True)
    for start, size in np.column_stack([starts, sizes])[sizes > _MAX_TRACKLETS_PER_NIGHT]:
        own = log_odds[start : start + size]
        likely[start : start + size] &= own >= np.sort(own)[-_MAX_TRACKLETS_PER_NIGHT]
    return likely


def _link_all(exposures: pa.Table, tracklets: pa.Table, centre: Floats, quick: Settings) -> LinkedClusters:
    """Link distant objects from every tracklet, after any near ones that the settings seek."""
    if not quick.link.seeks_near:
        return link(exposures, tracklets, np.ones(len(tracklets), bool), centre, quick)
    near, decoys, taken = link_near(exposures, tracklets, np.ones(len(tracklets), bool), centre, quick, 0)
    left = tracklets.filter(~np.isin(ints(tracklets, "tracklet_id"), taken))
    if len(np.unique(ints(left, "night"))) < quick.link.min_tracklets:
        return near
    return joined([(near, decoys), link_with_decoys(exposures, left, np.ones(len(left), bool), centre, quick, 0)])[0]


def _distinct(log_odds: Floats, cluster: Ints, detection: Ints, owner: Ints, most: int) -> Ints:
    """Return up to `most` clusters of high log odds that share no detection with any better cluster.

    `cluster` and `detection` list the memberships. Each chosen cluster's index in the result is written to `owner`, at
    its detections.

    This is deliberately not the greedy deduplication of `pysso.linking.tracks.overlaps`: a cluster is dropped for
    sharing a detection with any better one, whether or not that one is kept.
    """
    rank = np.argsort(np.argsort(-log_odds, kind="stable"))
    best = np.full(len(owner), len(rank))
    np.minimum.at(best, detection, rank[cluster])
    beaten = np.bincount(cluster, best[detection] < rank[cluster], len(rank)) > 0
    chosen = np.flatnonzero(~beaten & (log_odds >= _MIN_CALIBRATOR_LOG_ODDS))
    # They are thinned evenly, since keeping the best would keep only the brightest.
    chosen = chosen[:: max(-(-len(chosen) // most), 1)]
    number = np.full(len(rank), -1)
    number[chosen] = np.arange(len(chosen))
    owner[detection[number[cluster] >= 0]] = number[cluster][number[cluster] >= 0]
    return chosen


def _pointings(field: PilotField) -> Exposures:
    """Return a patch's exposures, each with the radius that holds all of its detections."""
    return exposures_from(field.exposures, np.radians(floats(field.exposures, "reach_deg")))


def _own_detections(field: PilotField, owner: Ints, source: Ints, exposure: Ints) -> tuple[Ints, Floats]:
    """Return, for each pair of `source` and `exposure`, the calibrator's own detection there, or -1.

    Also return the largest inflated error among that calibrator's detections. `owner` gives each detection's
    calibrator.
    """
    owned, count = np.flatnonzero(owner >= 0), len(field.centres)
    owned = owned[np.lexsort((field.directions[owned, 2], field.exposure[owned], owner[owned]))]
    keys, wanted = owner[owned] * count + field.exposure[owned], source * count + exposure
    index = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    sigma_arcsec = np.zeros(owner.max() + 1)
    np.maximum.at(sigma_arcsec, owner[owned], field.sigma_arcsec[owned])
    return np.where(keys[index] == wanted, owned[index], -1), sigma_arcsec[source]


def _no_visits(field: PilotField) -> pa.Table:
    """Return a table of visits with no rows."""
    none, empty = np.empty(0, np.int64), np.empty(0)
    crossings = CalibratorCrossings(none, none, np.empty((0, 3)), np.empty((0, 2, 6)), empty, none, empty, empty)
    return visit_table(field, crossings, none, empty, empty, empty)


def _moving_object_visits(finder: DetectionFinder, search: _PilotSearch) -> pa.Table:
    """Return the visits of the moving calibrators, to every exposure that their orbits cross."""
    field = finder.field
    if not len(search.clusters):
        return _no_visits(field)
    epochs, starts, *_ = load_starts(search.clusters)
    exposures = _pointings(field)
    source, exposure = orbit_candidates(starts[:, 0], epochs, exposures)
    lines_au = orbit_lines_of_sight(
        starts, epochs, source, exposures.mjd_tdb[exposure], exposures.observer_au[exposure]
    )
    line_au, directions = lines_au[:, 0], normalised(lines_au[:, 0])
    jacobian = np.stack([np.einsum("nik,nk->ni", lines_au[:, 1:], axis) for axis in east_north(directions)], axis=1)
    states = advance_states(starts[source, 0], exposures.mjd_tdb[exposure] - epochs[source], GM_TOTAL_AU3_DAY2)
    crossings = CalibratorCrossings(
        source,
        exposure,
        directions,
        jacobian / ARCSEC_RAD,
        dimming_along_mag(line_au, exposures, exposure),
        *_own_detections(field, search.owner, source, exposure),
        rates_deg_day(line_au, states[:, 3:], exposures, exposure),
    )
    # Three nights hardly constrain the radial speed, so a prior says that the orbit is about bound.
    speed2 = GM_TOTAL_AU3_DAY2 / np.linalg.norm(starts[:, 0, :3], axis=1)
    prior = np.einsum("nik,njk->nij", starts[:, 1:, 3:], starts[:, 1:, 3:]) / speed2[:, None, None]
    return predict_and_match(finder, crossings, prior + 1e-9 * np.eye(6))


def _hashed_sample(keys: Ints, sizes: Floats, total: int) -> Ints:
    """Return rows chosen by a hash of their keys, until their sizes add up to about `total`."""
    order = np.argsort(mix(keys.astype(np.uint64)), kind="stable")
    return np.sort(order[: np.searchsorted(np.cumsum(sizes[order]), total) + 1])


def _star_visits(finder: DetectionFinder, star: Ints, pixels: Ints, n_sampled: int) -> pa.Table:
    """Return the visits of a sample of stars, which have about `n_sampled` detections between them."""
    field, rows = finder.field, np.flatnonzero(star >= 0)
    if not len(rows):
        return _no_visits(field)
    # Each star is given the same size, or the choice would depend on how often it was seen.
    keys = np.zeros(star.max() + 1, np.int64)
    keys[star[rows]] = pixels[rows]
    some = field.directions[rows[_hashed_sample(pixels[rows], np.ones(len(rows)), _STARS_TO_COUNT_VISITS)]]
    visits = len(candidate_pairs(some[:, None], ARCSEC_RAD, _pointings(field))[0]) / len(some)
    chosen = _hashed_sample(
        keys, np.full(len(keys), max(len(rows) / len(keys), visits / _MAX_VISITS_PER_HIT)), n_sampled
    )
    chosen = chosen[
        ~amid_artefacts(unit_vectors(*healpix.centre(healpix.NSIDE, keys[chosen])), field.directions[star < 0])
    ]
    if not len(chosen):
        return _no_visits(field)
    number = np.full(len(keys) + 1, -1)
    number[chosen] = np.arange(len(chosen))
    owner = number[star]
    rows = np.flatnonzero(owner >= 0)
    rows = rows[np.lexsort((field.directions[rows, 2], owner[rows]))]
    directions = normalised(run_sums(owner[rows], field.directions[rows]))
    source, exposure = candidate_pairs(directions[:, None], ARCSEC_RAD, _pointings(field))
    jacobian, anchors = np.tile(np.eye(2, 6), (len(source), 1, 1)), _own_detections(field, owner, source, exposure)
    zeros = np.zeros(len(source))
    crossings = CalibratorCrossings(source, exposure, directions[source], jacobian, zeros, *anchors, zeros)
    return predict_and_match(finder, crossings, np.tile(1e-3 * np.eye(6), (len(directions), 1, 1)))


def _tracklet_visits(search: _PilotSearch, n_sampled: int) -> pa.Table:
    """Return the detections of a sample of long tracklets that are in no cluster, as visits.

    They show the scatter within a night, and nothing of the efficiency.
    """
    field, tracklet = search.field, ints(search.members, "tracklet_id")
    detection, genuine = ints(search.members, "detection_id"), search.tracklets["genuine"].to_numpy()
    taken = np.bincount(tracklet, search.owner[detection] >= 0, len(genuine)) > 0
    rows = np.flatnonzero(genuine & ~taken)
    rows = rows[
        _hashed_sample(
            ints(search.tracklets, "healpix")[rows], floats(search.tracklets, "n_detections")[rows], n_sampled
        )
    ]
    detection, tracklet = detection[np.isin(tracklet, rows)], tracklet[np.isin(tracklet, rows)]
    if not len(detection):
        return _no_visits(field)
    lines, exposure = search.tracklets.take(tracklet), field.exposure[detection]
    days = floats(field.exposures, "mjd_tdb")[exposure] - floats(lines, "mjd_tdb")
    rates_deg = stacked(lines, "rate_east_deg_day", "rate_north_deg_day")
    moved_rad = np.radians(rates_deg) * days[:, None]
    middle = unit_vectors(floats(lines, "ra"), floats(lines, "dec"))
    east, north = east_north(middle)
    jacobian = np.eye(2, 6) + 24 * days[:, None, None] * np.eye(2, 6, 2)
    directions, zeros = normalised(middle + moved_rad[:, :1] * east + moved_rad[:, 1:] * north), np.zeros(len(days))
    crossings = CalibratorCrossings(
        np.searchsorted(rows, tracklet), exposure, directions, jacobian, zeros, detection, zeros, np.hypot(*rates_deg.T)
    )
    return visit_table(field, crossings, detection, zeros + np.nan, zeros, zeros)
