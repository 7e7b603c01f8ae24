"""The selection function that a rule of discovery states over a survey's model."""

from collections.abc import Iterator
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from pysso.forecasting.rule import DiscoveryRule, first_discoveries, tracklet_probabilities
from pysso.observing.brightness import apparent_mag
from pysso.observing.crossings import CrossingFinder, Crossings
from pysso.observing.efficiency import SurveyModel
from pysso.observing.objects import Objects, make_objects
from pysso.observing.variety import MeanColours
from pysso.runtime.types import Bools, Float32s, Floats, Ints
from pysso.selection.interface import Ranges, SurveySelection

UNSTATED_PERIOD_HOURS = 7.5
"""The period of a light curve that has only an amplitude."""

# Below these, a detection and a discovery count as impossible, so that hopeless objects cost little.
_MIN_EFFICIENCY, _MIN_PROBABILITY = 1e-5, 1e-6
# A light curve is tried at this many phases, and more for each width of the efficiency's fall in its amplitude.
_MIN_PHASES, _PHASES_PER_WIDTH, _MAX_PHASES = 4, 6, 128
_ZONE_ABOUT_LIMIT_MAG = (-8.0, 0.75)


class BrightCrossings(NamedTuple):
    """Crossings, by object, night, station and time, with what sets the magnitude of each."""

    crossings: Crossings
    objects: Objects
    """Each crossing's H and light curve. The other fields are not filled."""
    colour_mag: Floats
    mjd_tdb: Floats

    def mag(self, phase_turns: Floats | float) -> Floats:
        """Return each crossing's magnitude in its exposure's band, given the phase of its light curve at MJD 0."""
        phases = np.asarray(phase_turns)
        return apparent_mag(self.objects, self.crossings.dimming_mag, self.colour_mag, self.mjd_tdb, phases)

    def take(self, rows: Bools) -> "BrightCrossings":
        """Return the sightings in the given rows."""
        if rows.all():
            return self
        crossings = Crossings._make(column[rows] for column in self.crossings)
        return BrightCrossings(crossings, self.objects.take(rows), self.colour_mag[rows], self.mjd_tdb[rows])


class NightlyDiscoveries(NamedTuple):
    """A row for each object and night, with the probability that the object is first discovered then."""

    owner: Ints
    night: Ints
    probability: Floats

    def by_object(self, n_objects: int) -> Floats:
        """Return each object's probability of being discovered at all."""
        return np.asarray(np.minimum(np.bincount(self.owner, self.probability, n_objects), 1.0))


class StatedSelection:
    """A survey's model with a rule of discovery. It is a `SurveySelection`.

    The model's exposures are in order of night, station and time, and `station` numbers their stations. Given an
    object's orbit and the phase of its light curve, its detections are independent. A gap in a camera of known layout
    follows from the orbit, and the phase is summed over.
    """

    name = "forecast"
    is_classifier = False
    uses_own_brightness = True
    follows_near = True

    def __init__(
        self,
        model: SurveyModel,
        station: Ints,
        colours: MeanColours,
        colours_mag: dict[str, float],
        rule: DiscoveryRule,
    ) -> None:
        exposures, (_, half_mag, width_mag) = model.exposures, model.curves
        self.model, self.rule = model._replace(camera_axes=model.focal_plane.axes(exposures)), rule
        self.epoch_mjd_tdb = float(exposures.mjd_tdb.min() + exposures.mjd_tdb.max()) / 2
        self.reference_band, self.colours_mag = colours.reference_band, colours_mag
        low_mag, high_mag = np.percentile(half_mag - model.colour_mag, [50, 99]) + _ZONE_ABOUT_LIMIT_MAG
        self.zone: Ranges = {"mag": (float(low_mag), float(high_mag))}
        self._station, self._colours = station, colours
        names, self._band = np.unique(exposures.band, return_inverse=True)
        self._band_columns = [colours.bands.tolist().index(name) for name in names]
        self._faintest_mag = half_mag - width_mag * stdtrit(model.dof, _MIN_EFFICIENCY)
        self._phases_per_mag = _PHASES_PER_WIDTH / float(width_mag.min())
        self._finder = CrossingFinder(exposures, self._faintest_mag - model.colour_mag)

    def holds_for(self, objects: Objects) -> Bools:
        """Return True for every object, since nothing was fitted."""
        return np.ones(objects.size, bool)

    def recalibrated(self) -> list[SurveySelection]:
        """Return no function: a stated survey has no measured error."""
        return []

    def ensemble(self, objects: Objects) -> Float32s:
        """Return the probabilities of discovery as an ensemble of one member."""
        return self.discoveries(objects).by_object(objects.size).astype(np.float32)[None]

    def could_find(self, objects: Objects) -> Bools:
        """Return whether each object would have any probability if nothing saturated, as a fainter one might not."""
        unsaturated = copy(self)
        unsaturated.model = self.model._replace(bright_mag=np.full_like(self.model.bright_mag, -np.inf))
        return np.asarray(unsaturated.ensemble(objects)[0] > 0)

    def sightings(self, objects: Objects) -> Iterator[BrightCrossings]:
        """Yield the crossings in which the objects could be bright enough, in parts that split no object."""
        offsets_mag = self._colours.offsets(objects).mag[:, self._band_columns]
        amplitude_mag = np.nan_to_num(objects.amplitude_mag)
        period_hours = np.nan_to_num(objects.period_hours, nan=UNSTATED_PERIOD_HOURS)
        brightest = objects._replace(h_mag=objects.h_mag + offsets_mag.min(axis=1) - amplitude_mag)
        for crossings in self._finder.crossings(brightest):
            exposure, owner = crossings.exposure, crossings.owner
            curves = {"amplitude_mag": amplitude_mag[owner], "period_hours": period_hours[owner]}
            own = make_objects(np.empty((len(owner), 0)), np.nan, objects.h_mag[owner], **curves, colours_mag={})
            colour_mag = self.model.colour_mag[exposure] + offsets_mag[owner, self._band[exposure]]
            peak_mag = own.h_mag + crossings.dimming_mag + colour_mag - own.amplitude_mag
            sightings = BrightCrossings(crossings, own, colour_mag, self.model.exposures.mjd_tdb[exposure])
            yield sightings.take(peak_mag < self._faintest_mag[exposure])

    def discoveries(self, objects: Objects) -> NightlyDiscoveries:
        """Return when the objects may be discovered, and how likely that is."""
        return join_discoveries([self.discoveries_from(sightings) for sightings in self.sightings(objects)])

    def discoveries_from(self, sightings: BrightCrossings) -> NightlyDiscoveries:
        """Return `discoveries` for the objects of one part of `sightings`."""
        amplitude_mag = sightings.objects.amplitude_mag
        fours = np.ceil(np.minimum(_MIN_PHASES + self._phases_per_mag * amplitude_mag, _MAX_PHASES) / 4)
        n_phases = np.where(amplitude_mag > 0, 4 * fours, 1).astype(int)
        parts = [self._over_phases(sightings.take(n_phases == n), n) for n in np.unique(n_phases).tolist()]
        found = join_discoveries(parts)
        is_kept = (found.by_object(0)[found.owner] > _MIN_PROBABILITY) & (found.probability > 0)
        return NightlyDiscoveries._make(column[is_kept] for column in found)

    def _over_phases(self, sightings: BrightCrossings, n_phases: int) -> NightlyDiscoveries:
        """Apply the rule at evenly spaced phases of the light curves, and return the mean."""
        model, (exposure, owner, directions, _, rate_deg_day) = self.model, sightings.crossings
        night = model.exposures.night[exposure]
        # These are the first crossing of each station's night, the first of those in each night, and so on.
        sessions = _starts(owner, night, self._station[exposure])
        nights = _starts(owner[sessions[:-1]], night[sessions[:-1]])[:-1]
        owner, night = owner[sessions[nights]], night[sessions[nights]]
        bodies, found = _starts(owner), np.zeros(len(owner))
        placement = model.focal_plane.locate(model.exposures, exposure, directions, model.camera_axes)
        local = model.conditions(exposure, directions, sightings.mag(0.0), rate_deg_day)
        for phase_turns in np.arange(n_phases) / n_phases:
            mag = sightings.mag(phase_turns)
            p_detect = model.terms_under(placement, local, exposure, mag, mag).probability
            p_tracklet = tracklet_probabilities(self.rule, sessions, sightings.mjd_tdb, directions, p_detect)
            found += first_discoveries(self.rule, bodies, night, 1 - np.multiply.reduceat(1 - p_tracklet, nights))
        return NightlyDiscoveries(owner, night, found / n_phases)


def join_discoveries(parts: list[NightlyDiscoveries]) -> NightlyDiscoveries:
    """Concatenate tables of discoveries, of which there may be none."""
    empty = NightlyDiscoveries(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))
    return NightlyDiscoveries._make(np.concatenate(column) for column in zip(empty, *parts, strict=True))


def _starts(*keys: Ints) -> Ints:
    """Return the first row of each run of rows in which all the keys stay the same, followed by the number of rows."""
    changes = np.any([key[1:] != key[:-1] for key in keys], axis=0)
    return np.flatnonzero(np.r_[True, changes, True])
