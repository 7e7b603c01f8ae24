"""Search the tracklets around a region for near objects, from the closest pairs of nights to the farthest apart."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from pysso.linking.catalogue import ExposureRecords, Records
from pysso.linking.near.pairs import PAIR, find_pairs
from pysso.linking.near.phase_grid import Axes, PhaseGrid, carried, index_points, night_frame
from pysso.linking.near.third_nights import NightGrids, find_thirds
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
_GAPS_DAYS, _EXTRA_LOG_ODDS = (0, 4, 8, 12, 24), (0.0, 0.0, 2.5, 7.0, 11.0)
# A pair with these log odds is followed for the longer of the two reaches.
_FAR_REACHING_LOG_ODDS = -3.0
# A seed's log odds come from an approximate model, so their threshold is lowered by this much.
_SEED_MARGIN = 3.0
_NIGHT_CELL_SIZES = (np.radians(0.1), np.radians(0.3), np.radians(0.25), 0.4)
_EVERYWHERE = (-8.0, 8.0, -8.0, 8.0)
_PAIRS_PER_TASK = 20_000


def _frames(mjd_tdb: Floats) -> Floats:
    """Return the fields of a `NightFrame` at each time, a row to each."""
    earth, sun_au = body_state(EARTH, mjd_tdb), body_state(SUN, mjd_tdb)[:, :3]
    from_sun_au = earth[:, :3] - sun_au
    pull = -GM_SUN_AU3_DAY2 * from_sun_au / np.linalg.norm(from_sun_au, axis=1, keepdims=True) ** 3
    return np.column_stack([mjd_tdb, earth, pull, sun_au])


def _night_grids(tracklets: Motions, frames: Floats, axes: Axes) -> NightGrids:
    """Index each night's tracklets at its middle."""

    def index(night: int) -> PhaseGrid:
        rows, frame = np.arange(*tracklets.night_starts[night : night + 2]), night_frame(frames, night)
        return index_points(carried(tracklets.rows, rows, frame, frame.mjd_tdb, axes, _EVERYWHERE), _NIGHT_CELL_SIZES)

    grids = list(parallel_map(index, range(len(frames))))
    points, starts = [grid.points for grid in grids], [grid.starts for grid in grids]
    return NightGrids(
        grids[0]._replace(points=np.concatenate(points), starts=np.concatenate(starts)),
        np.cumsum([0, *map(len, points)]),
        np.cumsum([0, *map(len, starts)]),
        np.array([np.abs(night["parallax_au"]).max(initial=0) for night in points], float),
        np.ptp(tracklets.night_spans_tdb, axis=1) / 2,
        np.array([2 * np.median(night["sigma_rate"]) if len(night) else 0.0 for night in points], float),
    )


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
    grids = _night_grids(tracklets, frames, axes)
    limits = SeedLimits(link.min_pair_log_odds, link.min_log_odds - _SEED_MARGIN, link.variability_mag)
    gaps_days = np.subtract.outer(exposures.nights, exposures.nights).T

    def pair_up(nights: tuple[Ints, Ints]) -> tuple[Records, Ints]:
        tally = np.zeros(4, np.int64)
        return find_pairs(tracklets.rows, *nights, frames, axes, tracklets.sought, limits, tally), tally

    def follow(pairs: Records) -> tuple[Records, Floats, Ints]:
        tally = np.zeros(4, np.int64)
        reach_days = np.take(NEAR_REACH_DAYS, pairs["log_odds"] >= _FAR_REACHING_LOG_ODDS)
        return *find_thirds(pairs, reach_days, tracklets.rows, grids, frames, axes, rotations, limits, tally), tally

    free = np.arange(len(log_odds))
    for gap_days in range(1, _MAX_GAP_DAYS + 1):
        min_log_odds = link.min_tracklet_log_odds + np.interp(gap_days, _GAPS_DAYS, _EXTRA_LOG_ODDS)
        free = free[(log_odds[free] >= min_log_odds) & ~is_taken[free]]
        firsts, seconds = (
            np.split(rows, np.searchsorted(rows, starts[1:-1])) for rows in (free[is_anchor[free]], free)
        )
        nights = [(firsts[a], seconds[b]) for a, b in np.argwhere(gaps_days == gap_days)]
        paired = list(
            parallel_map(pair_up, [(first, second) for first, second in nights if len(first) and len(second)])
        )
        pairs = np.concatenate([np.empty(0, PAIR), *(part for part, _ in paired)])
        followed = list(parallel_map(follow, [pairs[rows] for rows in row_chunks(len(pairs), _PAIRS_PER_TASK)]))
        tally = np.sum([np.zeros(4, np.int64), *(part[-1] for part in (*paired, *followed))], axis=0)
        counts["unlikely_pair"] += int(tally[PAIRS_TRIED] - tally[PAIRS_KEPT])
        counts["unlikely_triple"] += int(tally[TRIPLES_TRIED] - tally[TRIPLES_KEPT])
        if len(pairs):
            seeds, states = np.concatenate([part[0] for part in followed]), np.vstack([part[1] for part in followed])
            order = np.argsort(-seeds["log_odds"], kind="stable")
            order = order[np.linalg.norm(states[order, :3], axis=1) >= link.min_r_au]
            yield seeds.take(order), states[order]
