"""Search the tracklets around a region for near objects, from the closest pairs of nights to the farthest apart."""

from collections import Counter
from collections.abc import Iterator
from itertools import repeat

import numpy as np

from pysso.linking.catalogue import ExposureRecords, Records
from pysso.linking.near.pairs import PAIR, find_pairs
from pysso.linking.near.phase_grid import POINT, Axes, PhaseGrid, carried, index_points, night_frame
from pysso.linking.near.third_nights import NightGrids, find_thirds
from pysso.linking.priors import fast_fraction
from pysso.linking.season.rates import Motions
from pysso.linking.season.triples import PAIRS_KEPT, PAIRS_TRIED, TRIPLES_KEPT, TRIPLES_TRIED, SeedLimits
from pysso.runtime.cores import parallel_map, row_chunks
from pysso.runtime.types import Bools, Floats, Ints
from pysso.settings.search import NEAR_REACH_DAYS, LinkSettings
from pysso.sky.constants import GM_SUN_AU3_DAY2
from pysso.sky.planets import EARTH, SUN, body_state
from pysso.sky.vectors import axes_about

_MAX_GAP_DAYS = 24
# The volume that holds a partner grows steeply with the gap between the nights, so a tracklet needs higher log odds
# to be tried. These are the gaps in days, and by how much.
_GAPS_DAYS, _EXTRA_LOG_ODDS = (6, 8, 12, 24), (0.0, 1.0, 4.5, 8.5)
# An object that comes almost straight towards the Earth is nearer than its rate suggests. So the likelier tracklets
# that are left are paired again, in boxes this many times wider, if they pass those minimums by this much
# without the main belt's share of the odds.
_WIDENING, _WIDE_EXTRA_LOG_ODDS, _WIDE_GAP_DAYS = 4.0, 3.0, 9
# A pair with these log odds is followed for the longer of the two reaches.
_FAR_REACHING_LOG_ODDS = -3.0
# A seed's log odds come from an approximate model, so their threshold is lowered by this much.
_SEED_MARGIN = 3.0
# A rate is poor if its error is this many times the median, and over this many radians a day.
_POOR_FACTOR, _MIN_POOR_RATE = 5.0, np.radians(0.005)
_NIGHT_CELL_SIZES = np.radians([[0.08, 0.2, 25], [0.15, 0.4, 15], [0.3, 0.8, 15], [0.6, 1.6, 15]])
# These bounds of the plane leave out only the sky that is nearly opposite the region.
_WHOLE_PLANE = (-8.0, 8.0, -8.0, 8.0)
_PAIRS_PER_TASK = 20_000


def _frames(mjd_tdb: Floats) -> Floats:
    """Return the fields of a `NightFrame` at each time, a row to each."""
    earth, sun_au = body_state(EARTH, mjd_tdb), body_state(SUN, mjd_tdb)[:, :3]
    from_sun_au = earth[:, :3] - sun_au
    pull = -GM_SUN_AU3_DAY2 * from_sun_au / np.linalg.norm(from_sun_au, axis=1, keepdims=True) ** 3
    return np.column_stack([mjd_tdb, earth, pull, sun_au])


def _have_poor_rates(tracklets: Motions) -> Bools:
    """Return which tracklets' rates are too poorly measured to be indexed, as those of successive exposures are."""
    sigma_rate = tracklets.rows["sigma_rate"]
    usual = np.median(sigma_rate[:: max(len(sigma_rate) // 10_000, 1)])
    return np.asarray(sigma_rate > max(_POOR_FACTOR * usual, _MIN_POOR_RATE))


def _night_grids(tracklets: Motions, is_poor: Bools, frames: Floats, axes: Axes) -> NightGrids:
    """Index each night's tracklets at its middle. Those marked in `is_poor` are indexed apart, by position alone."""

    def index(part: int) -> PhaseGrid:
        (night, are_poor), frame = divmod(part, 2), night_frame(frames, part // 2)
        first, end = tracklets.night_starts[night : night + 2]
        rows = first + np.flatnonzero(is_poor[first:end] == are_poor)
        points = carried(tracklets.rows, rows, frame, frame.mjd_tdb, axes, _WHOLE_PLANE)
        if are_poor:
            points["speed"] = points["heading"] = 0
        return index_points(points, _NIGHT_CELL_SIZES)

    grids = parallel_map(index, range(2 * len(frames)))
    points, starts = [grid.points for grid in grids], [grid.starts for grid in grids]
    return NightGrids(
        grids[0]._replace(
            points=np.concatenate([part.view(np.uint8) for part in points]).view(POINT), starts=np.concatenate(starts)
        ),
        np.cumsum([0, *map(len, points)]),
        np.cumsum([0, *map(len, starts)]),
        np.reshape([np.abs(part["parallax_au"]).max(initial=0) for part in points], (-1, 2)).max(axis=1).astype(float),
        np.ptp(tracklets.night_spans_tdb, axis=1) / 2,
        np.array([part["sigma_rate"].max(initial=0) for part in points], float),
    )


def _rounds(
    tracklets: Motions, log_odds: Floats, is_poor: Bools, is_taken: Bools, min_log_odds: float
) -> Iterator[tuple[int, float, Ints]]:
    """Yield each round's gap in days, the widening of its boxes, and the rows of the tracklets that it may pair.

    `is_taken` is read afresh for each round, since the caller marks tracklets in it between them.
    """
    rates = tracklets.rows["rate"]
    fast_log_odds = log_odds + np.log(fast_fraction(np.einsum("ij,ij->i", rates, rates))) - _WIDE_EXTRA_LOG_ODDS
    for widening, max_gap_days, odds in ((1.0, _MAX_GAP_DAYS, log_odds), (_WIDENING, _WIDE_GAP_DAYS, fast_log_odds)):
        free = np.flatnonzero(~is_poor)
        for gap_days in range(1, max_gap_days + 1):
            needed = min_log_odds + np.interp(gap_days, _GAPS_DAYS, _EXTRA_LOG_ODDS)
            free = free[(odds[free] >= needed) & ~is_taken[free]]
            yield gap_days, widening, free


def near_seeds(
    tracklets: Motions, exposures: ExposureRecords, log_odds: Floats, is_anchor: Bools, is_taken: Bools, centre: Floats,
    rotations: Floats, link: LinkSettings, counts: Counter[str],
) -> Iterator[tuple[Records, Floats]]:  # fmt: skip
    """Yield `SEED` records, likeliest first, with their states, for each gap in days between two nights.

    A pair's earlier tracklet must be marked in `is_anchor`. Those that the caller marks in `is_taken` are not paired
    again. Rejected pairs and triples are added to `counts`.
    """
    frames, (east, north, middle) = _frames(tracklets.night_spans_tdb.mean(axis=1)), map(tuple, axes_about(centre))
    axes, starts = (east, north, middle), tracklets.night_starts
    grids = _night_grids(tracklets, is_poor := _have_poor_rates(tracklets), frames, axes)
    limits = SeedLimits(link.min_pair_log_odds, link.min_log_odds - _SEED_MARGIN, link.variability_mag)
    gaps_days = np.subtract.outer(exposures.nights, exposures.nights).T

    def pair_up(nights: tuple[Ints, Ints, float]) -> tuple[Records, Ints]:
        tally = np.zeros(4, np.int64)
        return find_pairs(tracklets.rows, *nights, frames, axes, tracklets.sought, limits, tally), tally

    def follow(pairs: Records) -> tuple[Records, Floats, Ints]:
        tally = np.zeros(4, np.int64)
        reach_days = np.take(NEAR_REACH_DAYS, pairs["log_odds"] >= _FAR_REACHING_LOG_ODDS)
        return *find_thirds(pairs, reach_days, tracklets.rows, grids, frames, axes, rotations, limits, tally), tally

    for gap_days, widening, free in _rounds(tracklets, log_odds, is_poor, is_taken, link.min_tracklet_log_odds):
        anchors = free[is_anchor[free]]
        first_starts, second_starts = np.searchsorted(anchors, starts), np.searchsorted(free, starts)
        nights = np.argwhere((gaps_days == gap_days) & np.outer(np.diff(first_starts) > 0, np.diff(second_starts) > 0))
        firsts = [anchors[first_starts[night] : first_starts[night + 1]] for night in nights[:, 0]]
        seconds = [free[second_starts[night] : second_starts[night + 1]] for night in nights[:, 1]]
        paired = parallel_map(pair_up, zip(firsts, seconds, repeat(widening)))
        pairs = np.concatenate([np.empty(0, PAIR), *(part for part, _ in paired if len(part))])
        followed = parallel_map(follow, [pairs[rows] for rows in row_chunks(len(pairs), _PAIRS_PER_TASK)])
        tally = np.sum([np.zeros(4, np.int64), *(part[-1] for part in (*paired, *followed))], axis=0)
        counts["unlikely_pair"] += int(tally[PAIRS_TRIED] - tally[PAIRS_KEPT])
        counts["unlikely_triple"] += int(tally[TRIPLES_TRIED] - tally[TRIPLES_KEPT])
        if len(pairs):
            seeds, states = np.concatenate([part[0] for part in followed]), np.vstack([part[1] for part in followed])
            order = np.argsort(-seeds["log_odds"], kind="stable")
            order = order[np.linalg.norm(states[order, :3], axis=1) >= link.min_r_au]
            yield seeds.take(order), states[order]
