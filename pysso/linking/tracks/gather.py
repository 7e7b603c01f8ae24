"""Gathers the detections along orbits, refits each orbit, and scores the whole track against the clutter."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pysso.linking.catalogue import ExposureRecords
from pysso.linking.evidence import CROWD_RADIUS_RAD, VISIT
from pysso.linking.loading import load_detections, load_exposures, sought_by
from pysso.linking.results import blank_orbits, count_nights, orbit_table
from pysso.linking.season.distance_cells import LEAST_R_AU, cell_edges
from pysso.linking.tracks.association import CANDIDATE, MAX_CANDIDATES, TrackScores, associate
from pysso.linking.tracks.visits import GatherContext, MappedFields
from pysso.linking.tracks.windows import load_starts
from pysso.observing.cameras import Circle, FocalPlane
from pysso.observing.exposures import exposures_from
from pysso.observing.sensitivity import UNIFORM, sensitivity_from
from pysso.observing.trail_lengths import trails_at_unit_rate
from pysso.orbits.nbody import planets_over
from pysso.runtime.arrow import floats, ints, nullable, rows_by_id
from pysso.settings import Settings
from pysso.sky.planets import EARTH, body_state
from pysso.sky.vectors import unit_vectors


class Gathered(NamedTuple):
    """The result of `gather`.

    `tracks` has a row for each orbit. `members` has a row for each detection that was gathered, with its
    `detection_id`, its `night` and, in `track`, the row of `tracks`.
    """

    tracks: pa.Table
    members: pa.Table


def _mapped_fields(
    table: pa.Table, exposures: ExposureRecords, maps: pa.Table, stations: pa.Table, settings: Settings
) -> MappedFields:
    """Return the maps and the trailing of the exposures in `table`, in the order of their records."""
    if not len(maps) and not settings.inject.trailing:
        return MappedFields(UNIFORM, np.empty((0, 3, 3)), np.empty((0, 3)), np.empty(0))
    table = table.take(rows_by_id(exposures.ids, ints(table, "exposure_id")))
    pointings, trails = exposures_from(table, 0.0), trails_at_unit_rate(table, settings)
    velocity_au_day = np.ascontiguousarray(body_state(EARTH, pointings.mjd_tdb)[:, 3:])
    return MappedFields(
        sensitivity_from(exposures.ids, maps, stations), FocalPlane(Circle()).axes(pointings), velocity_au_day, trails
    )


def gather(
    orbits: pa.Table, exposures: pa.Table, detections: pa.Table, maps: pa.Table, stations: pa.Table, settings: Settings
) -> Gathered:
    """Gather the detections along each of the `orbits`, and return the refitted tracks with their scores.

    `orbits` has the columns that `load_starts` reads. `detections` must hold those in their `tiles_along`. `maps` and
    `stations` are as for `sensitivity_from`, and say how much each hit and miss counts.
    """
    records, count = load_exposures(exposures, settings), len(orbits)
    directions = unit_vectors(floats(detections, "ra"), floats(detections, "dec"))
    indexed = load_detections(detections, directions, records, settings, 4 * CROWD_RADIUS_RAD)
    found = np.empty(len(detections) + 1, np.int64)
    candidates, rotations = np.empty(MAX_CANDIDATES, CANDIDATE), np.zeros((len(records.nights), 3))
    fields = _mapped_fields(exposures, records, maps, stations, settings)
    edges, sought = cell_edges(LEAST_R_AU), sought_by(settings)
    context = GatherContext(
        records.rows, indexed, edges, found, candidates, rotations, fields, sought, settings.fit.clip_sigma**2
    )
    starts, fitted = load_starts(orbits), blank_orbits(count)
    summaries = TrackScores(np.zeros(count, np.int64), *np.full((3, count), np.nan))
    planets = planets_over(records.rows["mjd_tdb"], starts.epoch_mjd_tdb)
    scratch = np.zeros(len(records.rows), VISIT)
    members = associate(planets, starts, records, context, scratch, settings.link.variability_mag, fitted, summaries)

    tracks = orbit_table(fitted).append_column("n_detections", [fitted.n_members])
    tracks = tracks.append_column("n_tracklets", [summaries.n_tracklets]).append_column(
        "h_mag", nullable(summaries.mag)
    )
    tracks = tracks.append_column("sigma_h_mag", nullable(np.sqrt(summaries.mag_variance)))
    tracks = tracks.append_column("log_margin", nullable(summaries.log_margin))
    detection_id = ints(detections, "detection_id")[indexed.order[members]]
    track = np.repeat(np.arange(count), fitted.n_members)
    night = records.nights[records.rows["night"][indexed.rows["exposure"][members]]]
    tracks = tracks.append_column("n_nights", [count_nights(track, night, count)])
    return Gathered(tracks, pa.table({"track": track, "detection_id": detection_id, "night": night}))
