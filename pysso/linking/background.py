"""What each exposure's clutter looks like, measured from the detections themselves."""

import numpy as np
import pyarrow as pa

from pysso._arrow import floats, ints, lists
from pysso._kernel import Floats
from pysso.linking.catalogue import FIRST_MAG, MAG_BINS, MAG_STEP, places_of
from pysso.sky.vectors import unit_vectors

_MIN_REACH_DEG = 0.1
# A thin exposure's magnitudes are eked out with this many more, spread over this range.
_PRIOR_COUNT, _PRIOR_RANGE_MAG = 5.0, 4.0
# The share of sources, over the range of magnitudes that the evidence assumes, that make a tracklet.
_TRACKLET_SHARE = 0.6
_PRIOR_SOURCES = 1.0
_ROUNDS = 25


def with_clutter(exposures: pa.Table, detections: pa.Table) -> pa.Table:
    """The exposures, with their reach, their density of detections and its spread over magnitude."""
    count = len(exposures)
    exposure = places_of(ints(detections, "exposure_id"), ints(exposures, "exposure_id"))
    centres = unit_vectors(floats(exposures, "ra"), floats(exposures, "dec"))
    cosines = np.ones(count)
    directions = unit_vectors(floats(detections, "ra"), floats(detections, "dec"))
    np.minimum.at(cosines, exposure, np.einsum("ij,ij->i", directions, centres.take(exposure, axis=0)))
    stated_deg = floats(exposures, "radius_deg")
    reach_deg = np.maximum(np.degrees(np.arccos(cosines)) + 1e-4, np.nan_to_num(stated_deg, nan=_MIN_REACH_DEG))
    clutter_deg2 = np.maximum(np.bincount(exposure, minlength=count), 1) / (np.pi * np.fmin(stated_deg, reach_deg) ** 2)

    mag = floats(detections, "mag")
    known = ~np.isnan(mag)
    place = np.clip((mag[known] - FIRST_MAG) / MAG_STEP, 0, MAG_BINS - 1).astype(np.int64)
    counts = np.bincount(exposure[known] * MAG_BINS + place, minlength=count * MAG_BINS).reshape(count, MAG_BINS)
    padded = np.pad(counts, ((0, 0), (1, 1)))
    smooth = 0.7 * counts + 0.15 * (padded[:, 2:] + padded[:, :-2])
    density = (smooth / MAG_STEP + _PRIOR_COUNT / _PRIOR_RANGE_MAG) / (counts.sum(axis=1)[:, None] + _PRIOR_COUNT)

    columns = {"reach_deg": reach_deg, "clutter_deg2": clutter_deg2, "mag_density": lists(density.astype(np.float32))}
    columns |= {"still_deg2": np.zeros(count), "movers_day2_deg4": np.zeros(count)}
    return pa.table(dict(zip(exposures.column_names, exposures.columns, strict=True)) | columns)


def source_densities(chance: Floats, stillness: Floats, area_sr: float, max_rate: float) -> tuple[float, float]:
    """The likeliest densities of still and of moving sources behind a night's tracklets, by expectation-maximisation.

    `chance` is the density of coincidences like each tracklet, in place and rate. Unmasked stars and asteroids make
    tracklets that are no coincidence, yet are no evidence for a distant object either.
    """
    still_area, mover_area = _TRACKLET_SHARE * area_sr, _TRACKLET_SHARE * area_sr * np.pi * max_rate**2
    count = len(chance)
    # Sources dense enough to explain the rest would fill the sky with tracklets.
    possible = chance < 30 * count * (1 / mover_area + stillness / still_area)
    chance, stillness = chance[possible], stillness[possible]
    still, movers = (len(chance) + _PRIOR_SOURCES) / still_area, (len(chance) + _PRIOR_SOURCES) / mover_area
    for _ in range(_ROUNDS):
        share = 1 / (chance + still * stillness + movers)
        before = movers
        still = (still * float(stillness @ share) + _PRIOR_SOURCES) / still_area
        movers = (movers * float(share.sum()) + _PRIOR_SOURCES) / mover_area
        if abs(movers - before) < 0.03 * movers:
            break
    return still, movers
