"""Search a bin's tracklets in every cell of distance, and collect the seeds: triples that one object may have made."""

from collections import Counter

import numpy as np

from pysso.linking.catalogue import ExposureRecords, Records
from pysso.linking.season.barycentric_view import PROJECTION, project
from pysso.linking.season.candidate_nights import SeasonNights
from pysso.linking.season.distance_cells import bound_cell_ranges, cell_edges, cells_between
from pysso.linking.season.misses import TRACKLET_POWER, map_depths
from pysso.linking.season.rate_grid import build_grid
from pysso.linking.season.rates import Motions
from pysso.linking.season.triples import (
    PAIRS_KEPT,
    PAIRS_TRIED,
    SEED,
    SEEDS,
    TRIPLES_KEPT,
    TRIPLES_TRIED,
    SeedLimits,
    find_seeds,
)
from pysso.runtime.cores import parallel_map
from pysso.runtime.types import Bools, Floats, Ints
from pysso.settings.search import LinkSettings
from pysso.sky.planets import EARTH, body_state
from pysso.sky.vectors import axes_about

# A seed's log odds come from an approximate model, so their threshold is lowered by this much.
_SEED_MARGIN = 1.0
# Anchors with log odds above this are so few that they skip the penalty for many nights.
_NO_NIGHT_PENALTY_LOG_ODDS = -5.0
_USUAL_SEEDS = 1 << 17


def _usual_variance(sigma_rate: Floats) -> float:
    """Return a variance of rate that a little over four in five of a night's tracklets fall below."""
    rank = int(0.8 * len(sigma_rate))
    return 1.2 * float(np.partition(sigma_rate, rank)[rank]) ** 2 if len(sigma_rate) else 0.0


def sweep(
    tracklets: Motions, exposures: ExposureRecords, is_anchor: Bools, centre: Floats, core_rad: float,
    rotations: Floats, link: LinkSettings, counts: Counter[str],
) -> Records:  # fmt: skip
    """Find the seeds of three tracklets in every cell of distance, and return them as `SEED` records, likeliest first.

    Each triple appears once for each of the `rotations`, at its best distance. Searches start only from the tracklets
    marked in `is_anchor`, which lie within `core_rad` of `centre`. Rejected pairs and triples are added to `counts`.
    """
    axes, middle_tdb = axes_about(centre), tracklets.night_spans_tdb.mean(axis=1)
    from_centre_rad = np.arccos(np.minimum(tracklets.sky.directions @ centre, 1))
    fill = np.add.reduceat(exposures.rows["fill_factor"], exposures.night_starts[:-1]) / np.diff(exposures.night_starts)
    depths, log_nights = map_depths(tracklets.rows, axes, from_centre_rad.max(initial=0), fill)
    earth = body_state(EARTH, middle_tdb).reshape(-1, 2, 3) @ axes.T
    half_days = np.ptp(tracklets.night_spans_tdb, axis=1) / 2 + 0.01
    observer = earth[:, 0].copy(), earth[:, 1].copy()
    nights = SeasonNights(exposures.nights, middle_tdb, half_days, *observer, depths, rotations @ axes.T)
    limits = SeedLimits(link.min_pair_log_odds, link.min_log_odds - _SEED_MARGIN, link.variability_mag)
    edges = cell_edges(link.min_trial_r_au)
    cells = cells_between(edges)
    first_cell, end_cell = bound_cell_ranges(tracklets.rows, edges)
    min_log_objects = tracklets.rows["log_false"] + link.min_tracklet_log_odds + TRACKLET_POWER * log_nights
    sigma_rates = np.split(tracklets.rows["sigma_rate"], tracklets.night_starts[1:-1])
    usual_variance = np.array([_usual_variance(night) for night in sigma_rates])
    span_days = np.ptp(tracklets.night_spans_tdb)

    def search(number: int) -> tuple[Records, Ints]:
        """Return the seeds in one cell of distance, and the tally of pairs and triples."""
        cell, tally = cells[number], np.zeros(SEEDS + 1, np.int64)
        # Parallax and the object's own motion are all that can part two tracklets.
        near = from_centre_rad <= core_rad + 2.1 * edges[0, number + 1] + 1.2 * cell.max_rate * span_days
        bound = near & (first_cell <= number) & (number < end_cell)
        chosen = np.flatnonzero(bound & (min_log_objects <= cell.log_objects))
        anchors, night_starts = np.flatnonzero(is_anchor[chosen]), np.searchsorted(chosen, tracklets.night_starts)
        if not len(anchors) or np.count_nonzero(np.diff(night_starts)) < 3:
            return np.empty(0, SEED), tally
        projections, capacity = np.empty(len(chosen), PROJECTION), _USUAL_SEEDS + 2 * len(anchors)
        project(tracklets.rows, chosen, axes, cell, projections)
        projections["log_nights"] = log_nights[chosen] * (
            projections["log_weight"] + cell.log_objects < _NO_NIGHT_PENALTY_LOG_ODDS
        )
        grid = build_grid(projections, night_starts, usual_variance, cell.max_rate)
        while True:
            found, tally[:] = np.empty(capacity, SEED), 0
            find_seeds(projections, night_starts, anchors, grid, nights, cell, limits, found, tally)
            if tally[SEEDS] <= capacity:
                return found[: tally[SEEDS]].copy(), tally
            capacity = tally[SEEDS]

    parts, tallies = zip(*parallel_map(search, range(len(cells))), strict=True)
    seeds, tally = np.concatenate(parts), np.sum(tallies, axis=0)
    counts["unlikely_pair"] += int(tally[PAIRS_TRIED] - tally[PAIRS_KEPT])
    counts["unlikely_triple"] += int(tally[TRIPLES_TRIED] - tally[TRIPLES_KEPT])
    return _distinct_seeds(seeds.take(np.argsort(-seeds["log_odds"], kind="stable")))


def _distinct_seeds(seeds: Records) -> Records:
    """Return the first seed of each distinct triple and shift, keeping their order."""
    triples = np.column_stack([np.sort(seeds["tracklets"], axis=1), seeds["shift"]])
    order = np.lexsort(triples.T)
    return seeds.take(np.sort(order[np.diff(triples[order], axis=0, prepend=-1).any(axis=1)]))
