"""Draws a catalogue of detections from a stated survey, as injection draws them."""

import numpy as np
import pyarrow as pa

from pysso.forecasting.selection import BrightCrossings
from pysso.injection.keyed_random import KeyedRandom
from pysso.injection.measuring import Observer
from pysso.runtime.types import Ints
from pysso.sky.vectors import radec_deg


def draw_detections(observer: Observer, sightings: BrightCrossings, object_key: Ints, seed: int) -> pa.Table:
    """Return the sightings that are detected, as measured, with the rows of their `owner` and their `exposure`.

    What is drawn for an object depends only on the seed, the survey and its integer in `object_key`.
    """
    exposure, owner, directions, _, rate_deg_day = sightings.crossings
    mag = sightings.mag(KeyedRandom(seed, object_key[owner]).uniform("light curve phase"))
    seen = observer.observe(exposure, directions, mag, KeyedRandom(seed, object_key[owner], exposure), rate_deg_day)
    rows = np.flatnonzero(seen.outcome == 0)
    ra, dec = radec_deg(seen.directions[rows])
    measured = {name: getattr(seen, name)[rows] for name in ("sigma_arcsec", "mag", "mag_err")}
    return pa.table({"owner": owner[rows], "exposure": exposure[rows], "ra": ra, "dec": dec} | measured)
