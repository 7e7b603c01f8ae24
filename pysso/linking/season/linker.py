"""The default linker: find seeds of three tracklets, then fit and grow an orbit from each."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pysso.linking.catalogue import ExposureRecords, Records
from pysso.linking.decoys import decoy_rotations
from pysso.linking.loading import load_exposures, sought_by
from pysso.linking.results import Orbits, blank_orbits, orbit_table
from pysso.linking.season.rates import Motions, load_motions
from pysso.linking.season.seed_orbits import distant_states, grow_seeds
from pysso.linking.season.sweep import sweep
from pysso.linking.season.triples import SEED, SeedLimits
from pysso.orbits.nbody import planets_over
from pysso.runtime.arrow import floats, ints, lists
from pysso.runtime.types import Bools, Floats, Ints
from pysso.settings import Settings


class LinkedClusters(NamedTuple):
    """A bin's clusters, their tracklets, and the counts of rejected candidates by reason.

    `members` has `cluster`, which is a row of `clusters`, with each tracklet's `tracklet_id`, `healpix` and `night`.
    """

    clusters: pa.Table
    members: pa.Table
    counts: dict[str, int]


def link(
    exposure_table: pa.Table, tracklet_table: pa.Table, is_anchor: Bools, centre: Floats, settings: Settings
) -> LinkedClusters:
    """Link the tracklets of one bin, about the unit vector `centre`, into clusters with orbits.

    Only the tracklets marked in `is_anchor` start a search, so that no two bins repeat one.
    """
    return link_with_decoys(exposure_table, tracklet_table, is_anchor, centre, settings, 0)[0]


def link_with_decoys(
    exposure_table: pa.Table, tracklet_table: pa.Table, is_anchor: Bools, centre: Floats, settings: Settings,
    n_shifts: int, core_rad: float = np.pi,
) -> tuple[LinkedClusters, pa.Table]:  # fmt: skip
    """Link a bin's tracklets as `link` does, and also search `n_shifts` shifted skies for decoys.

    Returns the clusters, and a table of the decoys' orbits. Each decoy has the number of its `shift`, the night that
    was rotated (`turned_night`) and the rotation (`turn`). No anchor may be farther than `core_rad` from the centre.
    """
    exposures = load_exposures(exposure_table, settings)
    tracklets = load_motions(tracklet_table, exposures, sought_by(settings))
    counts, rotations = Counter[str](), decoy_rotations(centre, n_shifts)
    seeds = sweep(tracklets, exposures, is_anchor[tracklets.order], centre, core_rad, rotations, settings.link, counts)
    rounds, is_taken = [(seeds, distant_states(seeds, tracklets.rows))], np.zeros(len(tracklets.rows), bool)
    return _clusters(rounds, tracklet_table, tracklets, exposures, rotations, is_taken, settings, counts)


def link_near(
    exposure_table: pa.Table, tracklet_table: pa.Table, is_anchor: Bools, centre: Floats, settings: Settings,
    n_shifts: int,
) -> tuple[LinkedClusters, pa.Table, Ints]:  # fmt: skip
    """Link near and fast objects, as `link_with_decoys` does distant ones.

    Also returns the ids of the tracklets that lie along the likeliest clusters, which no other search need try.
    """
    from pysso.linking.near.search import near_seeds

    exposures = load_exposures(exposure_table, settings)
    tracklets = load_motions(tracklet_table, exposures, sought_by(settings))
    counts, rotations = Counter[str](), decoy_rotations(centre, n_shifts)
    log_odds, is_taken = floats(tracklet_table, "log_odds")[tracklets.order], np.zeros(len(tracklets.rows), bool)
    rounds = near_seeds(
        tracklets, exposures, log_odds, is_anchor[tracklets.order], is_taken, centre, rotations, settings.link, counts
    )
    found = _clusters(rounds, tracklet_table, tracklets, exposures, rotations, is_taken, settings, counts)
    return *found, ints(tracklet_table, "tracklet_id")[tracklets.order[is_taken]]


def joined(parts: list[tuple[LinkedClusters, pa.Table]]) -> tuple[LinkedClusters, pa.Table]:
    """Return the clusters and decoys of several searches as those of one."""
    counts, members, n_before = Counter[str](), [], 0
    for found, _ in parts:
        counts.update(found.counts)
        members.append(found.members.set_column(0, "cluster", [n_before + ints(found.members, "cluster")]))
        n_before += len(found.clusters)
    clusters = pa.concat_tables(found.clusters for found, _ in parts)
    return LinkedClusters(clusters, pa.concat_tables(members), dict(counts)), pa.concat_tables(
        part[1] for part in parts
    )


def _clusters(
    rounds: Iterable[tuple[Records, Floats]], tracklet_table: pa.Table, tracklets: Motions, exposures: ExposureRecords,
    rotations: Floats, is_taken: Bools, settings: Settings, counts: Counter[str],
) -> tuple[LinkedClusters, pa.Table]:  # fmt: skip
    """Grow each round of seeds from their states, and return the clusters and decoys as `link_with_decoys` does."""
    limits = SeedLimits(settings.link.min_pair_log_odds, settings.link.min_log_odds, settings.link.variability_mag)
    planets = planets_over(tracklets.night_spans_tdb)
    parts: list[tuple[Records, ...]] = [(np.empty(0, SEED), np.empty(0, np.int64), *blank_orbits(0))]
    for seeds, states in rounds:
        orbits = blank_orbits(len(seeds))
        members, n_repeats = grow_seeds(planets, seeds, states, tracklets, limits, rotations, is_taken, orbits)
        is_grown = orbits.n_members > 0
        counts["repeat"] += n_repeats
        counts["unlikely_orbit"] += int(((seeds["shift"] == 0) & ~is_grown).sum()) - n_repeats
        parts.append((seeds[is_grown], members, *(column[is_grown] for column in orbits)))
    seeds, members, *columns = map(np.concatenate, zip(*parts, strict=True))
    orbits = Orbits._make(columns)

    long_enough, real = orbits.n_members >= settings.link.min_tracklets, seeds["shift"] == 0
    kept, is_decoy = long_enough & real, long_enough & ~real
    decoys = orbit_table(Orbits._make(column[is_decoy] for column in orbits)).drop_columns(["log_odds", "chi2_nu"])
    nights = exposures.nights[tracklets.rows["night"][seeds["tracklets"][is_decoy, 2]]]
    decoys = decoys.append_column("shift", [seeds["shift"][is_decoy]]).append_column("turned_night", [nights])
    decoys = decoys.append_column("turn", lists(rotations[seeds["shift"][is_decoy]]))

    counts["too_few_tracklets"] = int((real & ~long_enough).sum())
    members = tracklets.order[members[np.repeat(kept, orbits.n_members)]]
    orbits = Orbits._make(column[kept] for column in orbits)
    clusters = orbit_table(orbits).append_column("r_au", [np.linalg.norm(orbits.starts[:, 0, :3], axis=1)])
    cluster = np.repeat(np.arange(len(clusters)), orbits.n_members)
    listed = {name: ints(tracklet_table, name)[members] for name in ("tracklet_id", "healpix", "night")}
    return LinkedClusters(clusters, pa.table({"cluster": cluster} | listed), dict(counts)), decoys
