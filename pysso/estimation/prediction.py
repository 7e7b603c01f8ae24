"""The fraction of a fully specified model that surveys would count, and what those discoveries would look like."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pysso.errors import InputError
from pysso.estimation.models import KneeLaw
from pysso.estimation.regions import UNLIMITED, has_orbit_in, orbit_axes
from pysso.estimation.simulation import ModelOrbits, TrialObjects, simulate_yield
from pysso.estimation.surveys import TYPICAL_SLOPE, SurveyResponse
from pysso.runtime.types import Floats, Ints
from pysso.selection.interface import Columns, Ranges, elements_and_magnitudes, within


class ModelPrediction(NamedTuple):
    """What the surveys would find of a model's population."""

    fraction: float
    """The expected number of counted discoveries, over the number of objects in the region."""
    selection_error: float
    """The standard error of `fraction` that comes from the selection function."""
    sampling_error: float
    """The standard error of `fraction` that comes from the model's finite number of orbits."""
    objects: Columns
    """The elements and the measured magnitudes of simulated discoveries."""
    weights: Floats
    """Each one's contribution to `fraction`."""
    families: Ints
    """A number that the clones of one orbit share."""
    calibration_error: float | None = None
    """The standard error of `fraction` that comes from the survey's calibration, or None if that is unknown."""
    survey_fractions: tuple[float, ...] = ()
    """Each survey's part of `fraction`."""


def predict_discoveries(
    survey: SurveyResponse,
    orbits: ModelOrbits,
    magnitudes: Floats | KneeLaw,
    region: Ranges,
    rng: np.random.Generator,
    *,
    h_max_mag: float = math.inf,
    is_subsample: bool = False,
    others: Sequence[SurveyResponse] = (),
) -> ModelPrediction:
    """Predict what a survey would count of the part of a model that lies in `region`.

    `magnitudes` is each orbit's H, or a law for all. The population is counted by true H, and the discoveries by
    measured H. A limit on `mag` narrows which discoveries count, but not the population.

    A model stops at some H but nature does not, and fainter objects scatter in. So a law is continued past its limit,
    and the orbits' own H past `h_max_mag`. `is_subsample` says that the orbits were drawn, a family at a time and with
    unequal weights, from a larger model. Any `others` join the survey in one sample, at its midpoint and in its band.
    """
    surveys, midpoint = [survey, *others], survey.selection.epoch_mjd_tdb
    orbit_rows = np.flatnonzero(has_orbit_in(orbits.states, midpoint, region))
    orbits, h_limits = orbits.take(orbit_rows), region.get("h_mag", UNLIMITED)
    if isinstance(magnitudes, KneeLaw):
        h_limits = (h_limits[0], min(h_limits[1], magnitudes.h_max_mag))
        n_in_region = orbits.weights * np.ptp(magnitudes.share_brighter(h_limits))
    else:
        h_limits = (h_limits[0], min(h_limits[1], h_max_mag))
        is_in_region = within({"h_mag": magnitudes[orbit_rows]}, {"h_mag": h_limits})
        n_given, margin_mag = len(orbit_rows), max(each.errors.margin_mag for each in surveys)
        orbits, magnitudes = _continued(orbits, magnitudes[orbit_rows], h_max_mag, margin_mag)
        n_in_region = orbits.weights * np.append(is_in_region, np.zeros(len(magnitudes) - n_given))
    if not (population := n_in_region.sum()) > 0:
        raise InputError("no object of the model lies within the limits of the comparison")

    limits, n_orbits = region | {"h_mag": h_limits}, round(orbits.weights[n_in_region > 0].sum())
    yields = [simulate_yield(surveys, index, orbits, magnitudes, limits, rng) for index in range(len(surveys))]
    trials = TrialObjects(*map(np.concatenate, zip(*(each.trials for each in yields), strict=True)))
    if not (seen := trials.weights > 0).any():
        brightest, faintest = survey.selection.zone["mag"]
        raise InputError(
            f"the survey would find none of the model's {n_orbits:,} objects within its selection function's zone, "
            f"so it cannot be compared: they miss its fields, or the zone's magnitudes ({brightest:g} to {faintest:g})"
        )
    states, families = orbits.states[np.concatenate([each.orbit_rows for each in yields])[seen]], trials.families[seen]
    found = trials.weights[seen] / population
    if is_subsample:
        family_fractions = np.bincount(orbits.families, n_in_region) / population
        by_family = np.bincount(families, found, len(family_fractions))
        variance = np.square(by_family - found.sum() * family_fractions).sum()
    else:
        by_orbit = np.bincount(np.unique(states[:, 0], return_inverse=True)[1], found)
        variance = np.square(by_orbit).sum() - found.sum() ** 2 / n_orbits
    changes = np.concatenate([each.calibration_offsets @ each.n_objects / population for each in yields])
    return ModelPrediction(
        fraction=float(found.sum()),
        selection_error=float(
            math.hypot(*((each.member_offsets @ each.n_objects).std() for each in yields)) / population
        ),
        sampling_error=math.sqrt(max(variance, 0)),
        objects=elements_and_magnitudes(states, midpoint, trials.measured_h_mag[seen])
        | orbit_axes(states, midpoint, region),
        weights=found,
        families=families,
        calibration_error=float(np.linalg.norm(changes)) if len(changes) else None,
        survey_fractions=tuple(np.bincount(trials.survey[seen], found, len(surveys)).tolist()),
    )


def _continued(orbits: ModelOrbits, h_mag: Floats, h_max_mag: float, margin_mag: float) -> tuple[ModelOrbits, Floats]:
    """Return a model's orbits and H, followed by objects that continue it for `margin_mag` past its faintest H.

    The new objects are the faintest ones reflected about `h_max_mag`, and weighted up by a typical slope.
    """
    faintest = np.flatnonzero(h_mag > h_max_mag - margin_mag)
    shift_mag = 2 * (h_max_mag - h_mag[faintest])
    extended = orbits.take(np.append(np.arange(len(h_mag)), faintest))
    extended.weights[len(h_mag) :] *= 10 ** (TYPICAL_SLOPE * shift_mag)
    return extended, np.append(h_mag, h_mag[faintest] + shift_mag)
