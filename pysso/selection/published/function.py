"""The selection function of a published survey: the probability that at least one of its blocks discovers an object."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pysso.observing.objects import Objects
from pysso.observing.variety import MeanColours, reddening
from pysso.orbits.photometry import DEFAULT_SLOPE, dimming_mag
from pysso.runtime.types import Bools, Float32s, Floats, Ints
from pysso.selection.interface import Ranges, SurveySelection
from pysso.selection.published.blocks import BlockOutlines, SkyBlock
from pysso.selection.published.efficiency import DiscoveryCurve, RateCut
from pysso.sky.planets import SUN, body_state

SURVEY_SLOPE = -0.12
"""The G by which these surveys turn a magnitude into H. An object that has no G of its own is given it too."""

_BRIGHTEST_MAG = 10.0
_FADING_MAG = 3.0  # A Centaur may be this much fainter at the survey's midpoint than in its block.
_N_PHASES = 16
_LIGHT_CURVE = np.cos(np.pi * (np.arange(_N_PHASES) + 0.5) / _N_PHASES)
_NEGLIGIBLE_PROBABILITY = 1e-3


class _Sightings(NamedTuple):
    """A row for each object that is in a block and moves as its search required, in order of object and of block."""

    object_row: Ints
    block: Ints
    curve: Ints
    mag: Floats
    """The mean over its light curve of its true magnitude, in the block's band."""
    amplitude_mag: Floats
    h_offset_mag: Floats
    """How far an exact measurement of `mag` would leave H from the truth, as the object's colour or G is unusual."""


class BlockDiscoveries(NamedTuple):
    """A row for each block that might discover an object. Of several that do, the first in the list gets the credit."""

    object_row: Ints
    block: Ints
    moments: Floats
    """The probability of that credit, and its products with the mean and the mean square of measured minus true H.
    It is shaped (3, row)."""


class PublishedSelection:
    """A survey that is described by blocks of sky. It meets `SurveySelection`, and has no known error.

    H is in the band that most blocks have. `colours_mag` holds a typical object's magnitude in each band.
    """

    is_classifier, uses_own_brightness, follows_near = False, True, False

    def __init__(self, blocks: Sequence[SkyBlock], colours_mag: Mapping[str, float]) -> None:
        self.blocks, self.outlines = blocks, BlockOutlines(blocks)
        bands = [block.efficiency.band for block in blocks]
        [(self.reference_band, _)] = Counter(bands).most_common(1)
        self.name = f"published (H in {self.reference_band})"
        self.epoch_mjd_tdb = float(self.outlines.mjd_tdb.min() + self.outlines.mjd_tdb.max()) / 2
        self.colours_mag = dict.fromkeys(bands, colours_mag.get(self.reference_band, 0.0)) | dict(colours_mag)

        names = list(self.colours_mag)
        typical_mag = np.array(list(self.colours_mag.values())) - self.colours_mag[self.reference_band]
        self._colours = MeanColours(
            np.array(names), typical_mag, reddening(names, self.reference_band), self.reference_band
        )
        self._band = np.array([names.index(band) for band in bands])
        self._sun_au = body_state(SUN, self.outlines.mjd_tdb)[:, :3]
        self._fill_factor = np.array([block.fill_factor for block in blocks])
        self._rate_cuts = np.array([block.efficiency.rate_cut for block in blocks])

        # Each block has a row of its bins of rate and of their curves, which is padded with bins that hold no rate.
        files = dict.fromkeys(block.efficiency for block in blocks)
        numbers = {pair: n for n, pair in enumerate(dict.fromkeys((own, each) for own in files for each in own.bins))}
        self.curves = [DiscoveryCurve(*pair) for pair in numbers]
        shape = len(blocks), max(len(own.bins) for own in files)
        self._bin_rates, self._bin_curves = np.full((*shape, 2), np.nan), np.zeros(shape, np.int64)
        for index, own in enumerate(block.efficiency for block in blocks):
            self._bin_rates[index, : len(own.bins)] = [each.rates_arcsec_hour for each in own.bins]
            self._bin_curves[index, : len(own.bins)] = [numbers[own, each] for each in own.bins]
        self._faintest_mag = np.array([curve.faintest_mag for curve in self.curves])
        faintest_mag = max(curve.faintest_mag - typical_mag[names.index(curve.stated.band)] for curve in self.curves)
        self.zone: Ranges = {"mag": (_BRIGHTEST_MAG, round(float(faintest_mag) + _FADING_MAG, 1))}

    def holds_for(self, objects: Objects) -> Bools:
        """Return True for all, since the blocks' efficiencies are stated for any colour and light curve."""
        return np.ones(objects.size, bool)

    def recalibrated(self) -> list[SurveySelection]:
        """Return no other functions, since the format states no error of the efficiencies."""
        return []

    def ensemble(self, objects: Objects) -> Float32s:
        """Return each object's probability of discovery, shaped (1, object)."""
        found = self.by_block(objects)
        return np.bincount(found.object_row, found.moments[0], objects.size).astype(np.float32)[None]

    def could_find(self, objects: Objects) -> Bools:
        """Return whether each object is in a block, moves as its search required, and is bright enough for it."""
        seen = self._sightings(objects)
        is_bright = seen.mag - seen.amplitude_mag <= self._faintest_mag[seen.curve]
        return np.bincount(seen.object_row[is_bright], minlength=objects.size) > 0

    def h_errors(self, objects: Objects) -> tuple[Floats, Floats]:
        """Return the mean and the scatter of each object's measured minus true H, given that it is discovered.

        The measured H is brought from its block's band by the typical colour. Both are NaN if the probability is 0.
        """
        found = self.by_block(objects)
        return _mean_and_scatter(np.array([np.bincount(found.object_row, own, objects.size) for own in found.moments]))

    @cached_property
    def margin_mag(self) -> float:
        """How far a measured magnitude may be from the true one: the greatest bias plus three sigma of any block."""
        moments = np.hstack([curve.moments(curve.faintest_mag - np.arange(0, 8, 0.05)) for curve in self.curves])
        bias_mag, scatter_mag = _mean_and_scatter(moments[:, moments[0] > _NEGLIGIBLE_PROBABILITY])
        return float(np.max(np.abs(bias_mag) + 3 * scatter_mag, initial=0))

    def by_block(self, objects: Objects) -> BlockDiscoveries:
        """Return each block's share of each object's probability of discovery. The blocks are independent trials."""
        seen = self._sightings(objects)
        moments = np.zeros((3, len(seen.mag)))
        for curve in np.unique(seen.curve):
            rows = np.flatnonzero(seen.curve == curve)
            # The phase of a light curve is unknown, so the mean is taken over all phases.
            swing_mag = seen.amplitude_mag[rows, None] * (_LIGHT_CURVE if seen.amplitude_mag[rows].any() else [0.0])
            counted, by_error, by_error2 = (
                self.curves[curve].moments((seen.mag[rows, None] + swing_mag).ravel()).reshape(3, len(rows), -1)
            )
            shift_mag = seen.h_offset_mag[rows, None] + swing_mag
            shifted = (
                counted,
                by_error + shift_mag * counted,
                by_error2 + shift_mag * (2 * by_error + shift_mag * counted),
            )
            moments[:, rows] = np.mean(shifted, axis=2) * self._fill_factor[seen.block[rows]]

        n_earlier = np.arange(len(seen.mag)) - np.searchsorted(seen.object_row, seen.object_row)
        missed_so_far = np.ones(len(seen.mag))
        for count in range(1, n_earlier.max(initial=0) + 1):
            previous = np.flatnonzero(n_earlier == count) - 1
            missed_so_far[previous + 1] = missed_so_far[previous] * (1 - moments[0, previous])
        return BlockDiscoveries(seen.object_row, seen.block, moments * missed_so_far)

    def _curve_at(self, block: Ints, rate_arcsec_hour: Floats) -> Ints:
        """Return the index in `curves` for each rate in its block: that of the first bin that holds it, or else −1."""
        low, high = self._bin_rates[block].T
        is_in_bin = (low <= rate_arcsec_hour) & (rate_arcsec_hour <= high)
        return np.where(is_in_bin.any(axis=0), self._bin_curves[block, is_in_bin.argmax(axis=0)], -1)

    def _sightings(self, objects: Objects) -> _Sightings:
        """Return where each object passes a block's outline and its cuts on motion, and how bright it is there."""
        rows, block, position_au, rate, direction_deg = self.outlines.crossings(objects.states, objects.epoch_mjd_tdb)
        cut, curve = RateCut(*self._rate_cuts[block].T), self._curve_at(block, rate)
        is_on_course = np.abs((direction_deg - cut.direction_deg + 180) % 360 - 180) <= cut.half_width_deg
        kept = is_on_course & (cut.min_arcsec_hour <= rate) & (rate <= cut.max_arcsec_hour) & (curve >= 0)
        kept &= ~np.isnan(objects.h_mag[rows])
        rows, block, position_au, curve = rows[kept], block[kept], position_au[kept], curve[kept]

        own, band = objects.take(rows), self._band[block]
        # Catalogues and `make_objects` alike put the usual G where none is known.
        slope = np.where(own.phase_slope == DEFAULT_SLOPE, SURVEY_SLOPE, own.phase_slope)
        lines_au = position_au - self._sun_au[block], position_au - self.outlines.observer_au[block, 0]
        assumed_mag = dimming_mag(*lines_au, SURVEY_SLOPE)
        h_offset_mag = dimming_mag(*lines_au, slope) - assumed_mag
        h_offset_mag += self._colours.offsets(own).mag[np.arange(len(rows)), band]
        mag = own.h_mag + assumed_mag + self._colours.mag[band] + h_offset_mag
        return _Sightings(rows, block, curve, mag, np.nan_to_num(own.amplitude_mag), h_offset_mag)


def _mean_and_scatter(moments: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the standard deviation from moments 0, 1 and 2, shaped (3, row). No weight gives NaN."""
    mean, mean_square = moments[1:] / np.where(moments[0] > 1e-9, moments[0], np.nan)
    return mean, np.sqrt(np.maximum(mean_square - mean**2, 0))
