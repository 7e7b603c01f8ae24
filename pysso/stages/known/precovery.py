"""Takes a few orbits through all the steps of attribution at once, and stores nothing."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pysso.attribution.association import Association, associate
from pysso.attribution.candidates import find_candidates, partials_of, search_radii_rad
from pysso.attribution.chances import corrected_magnitudes, detection_probabilities
from pysso.attribution.crossings import (
    MAX_SEARCH_RAD,
    POOR_ERROR_ARCSEC,
    predict_crossings,
    sky_positions,
    starting_orbits,
)
from pysso.attribution.refit import refit_orbits
from pysso.observing.exposures import exposures_from
from pysso.runtime.arrow import floats, ints, nullable, rows_by_id
from pysso.sky import healpix
from pysso.sky.constants import ARCSEC_RAD
from pysso.sky.vectors import angle_rad, normalised, radec_deg, unit_vectors
from pysso.stages.injection import survey_model
from pysso.stages.injection.inject import night_curves
from pysso.stages.known.inputs import read_exposures
from pysso.stages.reading.maps import read_maps
from pysso.stages.reading.patches import fetch_patch

if TYPE_CHECKING:
    from pysso.runtime.types import Floats, Ints
    from pysso.settings import Settings
    from pysso.store import Session

_EXPOSURES_A_READ = 200
# An orbit is sought again, as a poor one, if none of this many expected detections was found.
_SUSPICIOUS_MISSES = 2.0


class Precovered(NamedTuple):
    """What was found of some orbits."""

    crossings: pa.Table
    """A row for each detection and each miss, with the columns that `Survey.precover` lists, and `known_id`."""
    orbits: pa.Table | None
    """The refitted orbit of each object that was detected, with its `known_id`, if that was asked for and any was."""
    too_uncertain: Ints
    """The `known_id` of the objects that were not found, and whose 1σ errors are wider than the search."""


class _Search(NamedTuple):
    """The steps' results for some objects. `measured` has the detection of each row of `candidates`."""

    crossings: pa.Table
    candidates: pa.Table
    measured: pa.Table
    found: Association


class Precovery:
    """Searches a store's detections for any orbits. It reads the exposures once."""

    def __init__(self, db: Session, settings: Settings) -> None:
        self._db, self._settings, self.exposures = db, settings, read_exposures(db, settings)
        self._is_calibrated = not db.not_current(["exposure_calibrations"])

    def find(self, known: pa.Table, refit: bool) -> Precovered | None:
        """Return the detections and misses of rows of `known_objects`, or None if none of them is near any field."""
        if (search := self._search(known)) is None:
            return None
        owner, rows = rows_by_id(ints(search.crossings, "known_id"), ints(known, "known_id")), self._probable(search)
        is_lost = np.bincount(owner, floats(search.crossings, "rough_p_detect"), len(known)) >= _SUSPICIOUS_MISSES
        is_lost &= np.bincount(owner[search.found.crossing[rows]], minlength=len(known)) == 0
        if (is_lost := is_lost & (floats(known, "max_error_arcsec") < POOR_ERROR_ARCSEC)).any():
            widest = pc.if_else(is_lost, POOR_ERROR_ARCSEC, known["max_error_arcsec"])
            known = known.drop_columns("max_error_arcsec").append_column("max_error_arcsec", widest)
            search = self._search(known) or search
        return self._describe(known, search, refit)

    def _probable(self, search: _Search) -> Ints:
        """Return the rows of the association that are probable enough to list."""
        return np.flatnonzero(
            floats(search.found.detections, "probability") >= self._settings.attribute.min_probability
        )

    def _exposures_of(self, crossings: pa.Table) -> pa.Table:
        """Return the exposure of each crossing."""
        return self.exposures.take(rows_by_id(ints(crossings, "exposure_id"), ints(self.exposures, "exposure_id")))

    def _search(self, known: pa.Table) -> _Search | None:
        """Predict the crossings, list the candidates and choose among them. Return None if there is no crossing."""
        if not len(self.exposures) or not len(crossings := predict_crossings(known, self.exposures)):
            return None
        exposures = self._exposures_of(crossings)
        for name in ("mjd_tdb", "exposure_s"):
            crossings = crossings.append_column(name, exposures[name])
        read = np.unique(floats(crossings, "mjd_tdb"), return_inverse=True)[1] // _EXPOSURES_A_READ
        parts = [self._candidates(crossings.filter(read == number)) for number in range(read.max() + 1)]
        candidates, measured = (pa.concat_tables(tables) for tables in zip(*parts, strict=True))
        found = associate(crossings, candidates, self._settings.attribute.min_probability)
        return _Search(crossings, candidates, measured, found)

    def _candidates(self, crossings: pa.Table) -> tuple[pa.Table, pa.Table]:
        """Read the detections around some crossings, and return the candidates among them, with each one's row."""
        radius_rad = float(search_radii_rad(crossings).max())
        nside, directions = healpix.nside_wider_than(2 * radius_rad), unit_vectors(crossings["ra"], crossings["dec"])
        pixels, shown = healpix.pixels_beside(nside, directions, radius_rad), crossings.select(["exposure_id"])
        detections = fetch_patch(
            self._db, "precover/detections", nside, pixels, ints(crossings, "night"), {"new_exposures": shown}
        )
        candidates = find_candidates(crossings, detections)
        return candidates, detections.take(
            rows_by_id(ints(candidates, "detection_id"), ints(detections, "detection_id"))
        )

    def _describe(self, known: pa.Table, search: _Search, refit: bool) -> Precovered:
        """Return the rows of the result, with each miss where the corrected orbit puts the object."""
        crossings, found, rows = search.crossings, search.found, self._probable(search)
        ids, first, owner = np.unique(ints(crossings, "known_id"), return_index=True, return_inverse=True)
        known, table = known.take(rows_by_id(ids, ints(known, "known_id"))), self._exposures_of(crossings)
        seen = exposures_from(table, np.radians(floats(table, "radius_deg")))
        orbits = starting_orbits(known, floats(self.exposures, "mjd_tdb"))
        starts = orbits.starts.copy()
        starts[:, 0] += np.einsum("ni,nij->nj", found.coefficients[first], starts[:, 1:])
        directions = normalised(sky_positions(orbits._replace(starts=starts), owner, seen)[0])

        hit = np.full(len(crossings), -1)
        hit[found.crossing[rows]] = rows
        chosen = pa.array(hit, mask=hit < 0)
        detections, measured = found.detections.take(chosen), search.measured.take(found.candidate).take(chosen)
        expected_mag, p_detect = self._chances(known.take(owner), owner, crossings, directions, floats(measured, "mag"))
        ra_deg, dec_deg = radec_deg(directions)
        columns = {name: crossings[name] for name in ("known_id", "exposure_id")}
        columns |= {name: detections[name] for name in ("detection_id", "separation_arcsec", "sigmas")}
        columns |= {"p_detect": nullable(p_detect), "probability": detections["probability"]}
        columns |= {name: table[name] for name in ("mjd_utc", "obs_code", "band")}
        columns |= {"ra": pc.coalesce(measured["ra"], ra_deg), "dec": pc.coalesce(measured["dec"], dec_deg)}
        columns |= {"mag": measured["mag"], "expected_mag": nullable(expected_mag)}
        result = pa.table(columns).filter((hit >= 0) | (angle_rad(directions, seen.centres) <= seen.radius_rad))
        at, is_detected = found.crossing[rows], np.isin(np.arange(len(ids)), owner[hit >= 0])
        sigma_rad = ARCSEC_RAD * np.linalg.norm(partials_of(crossings), axis=(1, 2))
        is_vague = (
            np.bincount(owner, np.isnan(floats(crossings, "max_error_arcsec")) & (sigma_rad > MAX_SEARCH_RAD)) > 0
        )
        too_uncertain = ids[is_vague & ~is_detected]
        if not (refit and len(rows)):
            return Precovered(result, None, too_uncertain)
        detected = starting_orbits(known.filter(is_detected), floats(self.exposures, "mjd_tdb"))
        has_covariance = known["covariance"].is_valid().to_numpy()[is_detected]
        measured_directions = unit_vectors(floats(measured, "ra")[at], floats(measured, "dec")[at])
        fitted = refit_orbits(
            detected, has_covariance, found, rows, search.candidates, seen.take(at), measured_directions
        )
        return Precovered(result, fitted.append_column("known_id", [ids[is_detected]]), too_uncertain)

    def _chances(
        self, known: pa.Table, owner: Ints, crossings: pa.Table, directions: Floats, measured_mag: Floats
    ) -> tuple[Floats, Floats]:
        """Return each crossing's expected magnitude, and its probability of detection, or NaN where they are unknown.

        `known` has each crossing's object. The exposures' depths are the calibrated ones, if those are current.
        """
        db, settings = self._db, self._settings
        ids, first, exposure = np.unique(ints(crossings, "exposure_id"), return_index=True, return_inverse=True)
        exposures, shown = self._exposures_of(crossings.take(first)), {"new_exposures": pa.table({"exposure_id": ids})}
        calibrations = db.fetch("precover/calibrations", shown, is_calibrated=self._is_calibrated)
        offset_mag = floats(crossings, "dimming_mag") + floats(exposures, "colour_mag")[exposure]
        measured_mag = measured_mag - survey_model.floats_or(calibrations, "zero_point_mag", 0.0)[exposure]
        mag, variance_mag2 = corrected_magnitudes(owner, floats(known, "h_mag"), offset_mag, measured_mag)

        is_measured = np.array(calibrations["depth_source"].to_pylist()) == "measured"
        stated_mag = survey_model.stated_depths_mag(exposures, settings)
        depth_mag = np.where(is_measured, floats(calibrations, "limit_mag"), stated_mag)
        exposures = exposures.drop_columns("depth_mag").append_column("depth_mag", [np.nan_to_num(depth_mag)])
        exposures = exposures.append_column("injected_colour_mag", pa.nulls(len(ids), pa.float64()))
        inputs = {"exposures": exposures, "calibrations": calibrations, "samples": db.fetch("precover/samples", shown)}
        inputs |= read_maps(db, exposures) | survey_model.read_camera_files(settings)
        inputs["bands"] = calibrations
        if not self._is_calibrated:
            inputs |= {name: inputs[name].slice(0, 0) for name in ("maps", "stations")}
        model = survey_model.build_survey_model(
            exposures, night_curves(inputs, settings), calibrations, inputs, settings
        )
        rate_deg_day = np.hypot(floats(crossings, "rate_east_deg_day"), floats(crossings, "rate_north_deg_day"))
        p_detect = detection_probabilities(model, exposure, directions, mag, variance_mag2, rate_deg_day)
        return mag, np.where(np.isnan(depth_mag[exposure]), np.nan, p_detect)
