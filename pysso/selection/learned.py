"""The two selection functions that are learned from injected objects, each as a `SurveySelection`."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pysso.errors import warn
from pysso.observing.footprint import Footprint, can_reach
from pysso.observing.objects import Objects
from pysso.orbits.photometry import geocentric_dimming_mag
from pysso.runtime.types import Bools, Float32s, Floats
from pysso.selection.calibrated import Calibrated
from pysso.selection.interface import Ranges, SurveySelection, integrated_to, states_at
from pysso.selection.nearest import N_MEMBERS, NearestClassifier, NearestIndex, are_centaurs
from pysso.selection.opportunity import find_opportunities
from pysso.selection.photometry import photometry_of

_ONE_SCALE = (
    "this `nearest` function was scaled and fitted on all injected objects, and not on the Centaurs alone as in the "
    "paper, so it is biased for them. `pysso run STORE --set selection.centaurs_apart=true` fits it again"
)


@dataclass(eq=False)
class _LearnedSelection:
    """What both functions share."""

    epoch_mjd_tdb: float
    reference_band: str
    colours_mag: dict[str, float]
    zone: Ranges

    @property
    def follows_near(self) -> bool:
        """Whether it integrates orbits under the planets, and judges brightness while an object is in the fields."""
        return False

    def _midpoint_states(self, objects: Objects) -> Floats:
        """Return the objects' states at the survey's midpoint, where the functions were fitted."""
        if self.follows_near:
            return integrated_to(self.epoch_mjd_tdb, objects)[0].states
        return states_at(self.epoch_mjd_tdb, objects.states, objects.epoch_mjd_tdb)


@dataclass(eq=False)
class CalibratedSelection(_LearnedSelection):
    """The smooth probability, from the survey's geometry and depths, corrected by a fit to the injected objects."""

    fit: Calibrated

    name = "calibrated"
    is_classifier = False

    @property
    def uses_own_brightness(self) -> bool:
        """Whether it reads each object's own colours, light curve and phase slope, as all do from format 3 on."""
        return self.fit.variety is not None

    @property
    def follows_near(self) -> bool:
        """Whether the search sought near objects."""
        return self.fit.coverage.near_epoch_mjd_tdb is not None

    def holds_for(self, objects: Objects) -> Bools:
        """Return whether each object is no more unusual than those that were injected, in what the zone leaves out."""
        return self.fit.holds_for(
            objects._replace(states=self._midpoint_states(objects)) if self.follows_near else objects
        )

    def recalibrated(self) -> list[SurveySelection]:
        """Return the function with the plateaus and depths moved by each one-sigma error of the calibration."""
        shifted = (self.fit.coverage.shifted(*error) for error in self.fit.coverage.calibration_errors)
        return [replace(self, fit=self.fit._replace(coverage=coverage)) for coverage in shifted]

    def ensemble(self, objects: Objects) -> Float32s:
        """Return each member's probability of discovery, shaped (member, object)."""
        return self.fit.members(objects._replace(states=self._midpoint_states(objects)))

    def could_find(self, objects: Objects) -> Bools:
        """Return whether each object could be detected often enough for a discovery, if nothing saturated."""
        coverage, findable = self.fit.coverage, np.zeros(objects.size, bool)
        # An object that saturates at this H may be found at a fainter one.
        unsaturated = coverage.exposures._replace(bright_mag=np.full(len(coverage.exposures.days), -np.inf))
        coverage = coverage._replace(exposures=unsaturated)
        photometry, _ = photometry_of(objects, self.fit.variety, coverage)
        findable[find_opportunities(self._midpoint_states(objects), objects.h_mag, coverage, photometry).rows] = True
        return findable


@dataclass(eq=False)
class NearestSelection(_LearnedSelection):
    """The classifier of Kurlander et al. 2024: an object is found if its nearest injected neighbour was."""

    classifier: NearestClassifier
    others: NearestClassifier | None
    """If `classifier` holds only the Centaurs, the classifier of all other objects."""
    footprint: Footprint | None
    """The fields, if only objects that can reach them were injected."""
    is_default: bool
    """Whether this is its file's default function, and so should warn if it was not fitted as in the paper."""

    name = "nearest"
    is_classifier = True
    uses_own_brightness = False

    def holds_for(self, objects: Objects) -> Bools:
        """Return True for every object, since all are taken to be average."""
        return np.ones(objects.size, bool)

    def recalibrated(self) -> list[SurveySelection]:
        """Return no function: a classifier has no model of the survey to change."""
        return []

    def ensemble(self, objects: Objects) -> Float32s:
        """Return a wild bootstrap, shaped (member, object), whose mean is 1 for an object that is found, or else 0."""
        states = self._midpoint_states(objects)
        mag = objects.h_mag + geocentric_dimming_mag(states, self.epoch_mjd_tdb)
        rows = np.flatnonzero(mag <= self.zone["mag"][1])
        rows = rows[self.could_find(objects.take(rows))]
        is_first = np.ones(len(rows), bool) if self.others is None else are_centaurs(states[rows])
        members = np.zeros((N_MEMBERS, objects.size), np.float32)
        for index, own in zip(self._indexes, (rows[is_first], rows[~is_first]), strict=False):
            members[:, own] = index.members(states[own], mag[own])
        return members

    def could_find(self, objects: Objects) -> Bools:
        """Return whether each orbit can reach the fields, or True for all if objects were injected everywhere."""
        if self.footprint is None:
            return np.ones(objects.size, bool)
        return can_reach(self._midpoint_states(objects), self.footprint)

    @cached_property
    def _indexes(self) -> list[NearestIndex]:
        """The classifiers' search trees, which are built on first use."""
        if self.is_default and self.others is None:
            is_centaur = are_centaurs(self.classifier.points[:, :6] * self.classifier.scale[:6])
            if 0.01 < is_centaur.mean() < 0.99:
                warn(_ONE_SCALE)
        return [NearestIndex(classifier) for classifier in (self.classifier, self.others) if classifier is not None]
