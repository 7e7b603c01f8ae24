"""Extends one season's linkages into other seasons: tables in, tables out. `other_seasons.py` has the method."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pysso.linking.loading import load_exposures, observations_of, sought_by
from pysso.linking.results import blank_orbits, orbit_table
from pysso.linking.season.rates import load_motions
from pysso.linking.tracks.other_seasons import LinkageArrays, extend_linkages
from pysso.linking.tracks.windows import load_starts
from pysso.orbits.nbody import planets_over
from pysso.runtime.arrow import floats, ints, starts_of
from pysso.settings import Settings


class Extensions(NamedTuple):
    """The result of `extend`.

    `tracks` has a row for each linkage. `members` has a row for each tracklet that was gained, with its `tracklet_id`
    and, in `track`, the row of `tracks`.
    """

    tracks: pa.Table
    members: pa.Table


def extend(
    linkages: pa.Table, detections: pa.Table, exposure_table: pa.Table, tracklets: pa.Table, settings: Settings
) -> Extensions:
    """Seek each linkage's tracklets in other seasons, and refit its orbit with those that are found.

    `linkages` and their `detections` are both in order of `linkage_id`. In the result, a track's `log_odds` are only
    those that it gained, and are null if it gained nothing.
    """
    exposures = load_exposures(exposure_table, settings)
    motions = load_motions(tracklets, exposures, sought_by(settings))
    given = LinkageArrays(
        load_starts(linkages),
        floats(linkages, "h_mag"),
        floats(linkages, "sigma_h_mag"),
        observations_of(detections, settings),
        np.searchsorted(exposures.nights, ints(detections, "night")),
        starts_of(ints(detections, "linkage_id"), ints(linkages, "linkage_id")),
    )
    orbits = blank_orbits(len(linkages))
    members = extend_linkages(
        planets_over(motions.night_spans_tdb), given, motions, settings.link.variability_mag, orbits
    )
    track = np.repeat(np.arange(len(linkages)), orbits.n_members)
    tracklet_id = ints(tracklets, "tracklet_id")[motions.order[members]]
    return Extensions(orbit_table(orbits), pa.table({"track": track, "tracklet_id": tracklet_id}))
