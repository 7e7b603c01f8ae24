"""Says how bright a known object should have been at each of its crossings, and how likely to be detected."""

import numpy as np

from pysso.attribution.errors import H_ERROR_MAG
from pysso.observing.efficiency import SurveyModel
from pysso.runtime.types import Floats, Ints

_NIGHTLY_MAG = 0.2  # How far light curves and colours move one magnitude.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)


def corrected_magnitudes(owner: Ints, h_mag: Floats, offset_mag: Floats, measured_mag: Floats) -> tuple[Floats, Floats]:
    """Return each crossing's expected magnitude and its variance, with H as the object's own detections correct it.

    All arguments have a row for each crossing. `owner` numbers the objects from 0, and `offset_mag` is the magnitude
    minus H. `h_mag` and `measured_mag` may be NaN, and the results are NaN for an object that has neither.
    """
    weights = np.isfinite(measured_mag) / _NIGHTLY_MAG**2
    precision = np.bincount(owner, weights)[owner] + np.isfinite(h_mag) / H_ERROR_MAG**2
    total = np.bincount(owner, weights * np.nan_to_num(measured_mag - offset_mag))[owner]
    precision = np.where(precision > 0, precision, np.nan)
    return (total + np.nan_to_num(h_mag) / H_ERROR_MAG**2) / precision + offset_mag, 1 / precision + _NIGHTLY_MAG**2


def detection_probabilities(
    model: SurveyModel, exposure: Ints, directions: Floats, mag: Floats, variance_mag2: Floats, rate_deg_day: Floats
) -> Floats:
    """Return the survey model's probability of a detection at each crossing, averaged over its uncertain magnitude."""
    total = np.zeros(len(exposure))
    for node, weight in zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True):
        trial_mag = np.nan_to_num(mag + node * np.sqrt(variance_mag2))
        total += weight * model.detection_terms(exposure, directions, trial_mag, trial_mag, rate_deg_day).probability
    return np.where(np.isnan(mag), np.nan, total)
