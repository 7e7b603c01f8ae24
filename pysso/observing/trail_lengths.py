"""Reads from a survey's exposures and settings how long a trail each exposure draws."""

import numpy as np
import pyarrow as pa

from pysso.runtime.arrow import floats
from pysso.runtime.types import Floats
from pysso.settings import Settings
from pysso.sky.constants import DAY_S

UNSTATED_EXPOSURE_S = 30.0


def trails_at_unit_rate(exposures: pa.Table, settings: Settings) -> Floats:
    """Return the trail of a source that moves 1° a day in each exposure, in units of its seeing.

    The table has `exposure_s` and `fwhm_arcsec`. The trails are all 0 unless `inject.trailing` is set.
    """
    if not settings.inject.trailing:
        return np.zeros(len(exposures))
    length_s, fwhm_arcsec = floats(exposures, "exposure_s"), floats(exposures, "fwhm_arcsec")
    fwhm_arcsec = np.where(fwhm_arcsec > 0, fwhm_arcsec, settings.inject.fwhm_arcsec)
    return np.asarray(3600 * np.nan_to_num(length_s, nan=UNSTATED_EXPOSURE_S) / DAY_S / fwhm_arcsec)
