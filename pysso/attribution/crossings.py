"""Predicts where known objects lie in a survey's exposures, how bright they are, and how their errors move them."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pysso.attribution.errors import generic_variations
from pysso.observing.brightness import dimming_along_mag
from pysso.observing.crossings import NIGHT_MOTION_RAD, orbit_candidates, orbit_lines_of_sight
from pysso.observing.exposures import Exposures, exposures_from
from pysso.observing.logistic import UNKNOWN_EFFICIENCY, logistic_fractions
from pysso.orbits.forces import N_NONGRAVITATIONAL
from pysso.orbits.matching import runoff_arcsec
from pysso.orbits.photometry import DEFAULT_SLOPE
from pysso.orbits.prediction import propagate, variations_of
from pysso.runtime.arrow import floats, lists, nullable, rows_of
from pysso.runtime.types import Floats, Ints
from pysso.sky.constants import ARCSEC_RAD
from pysso.sky.planets import EARTH, body_state
from pysso.sky.vectors import angle_rad, east_north, normalised, radec_deg

MAX_SEARCH_RAD = np.radians(1.0)
"""No object is sought farther than this from its prediction, since its error would be far from linear there."""
POOR_ERROR_ARCSEC = 1000.0
"""The largest error along its track that any orbit is allowed, at 1σ and as seen from the Sun."""
USUAL_EFFICIENCY = 0.8
"""The fraction of bright sources that a survey is taken to detect, before it has been calibrated."""

# The largest error along the track that is tried: without a condition code, and at least with one, in arcseconds.
_UNKNOWN_ERROR_ARCSEC, _MIN_ERROR_ARCSEC, _RUNOFF_FACTOR = 60.0, 15.0, 30.0
# A covariance is widened by this much, for the forces that the integration leaves out.
_FORCE_ERROR_ARCSEC = 0.01
# The reference time moves in steps of this many days, so that a further night seldom changes the earlier predictions.
_REFERENCE_STEP_DAYS = 256
_RATE_STEP_DAYS, _BLURRED_SCALE_MAG = 1e-3, 0.3


class StartingOrbits(NamedTuple):
    """A row for each orbit: its state with the six variations that its error is made of, shaped (orbit, 7, 6)."""

    starts: Floats
    epoch_mjd_tdb: Floats
    nongravitational: Floats
    """The terms that `propagate` takes."""


def max_errors_arcsec(condition_code: Floats, is_unconstrained: np.typing.NDArray[np.bool_]) -> Floats:
    """Return the largest error along the track to allow each orbit, as seen from the Sun, given the MPC's U or NaN."""
    by_code = np.maximum(_RUNOFF_FACTOR * runoff_arcsec(condition_code), _MIN_ERROR_ARCSEC)
    return np.where(is_unconstrained, POOR_ERROR_ARCSEC, np.nan_to_num(by_code, nan=_UNKNOWN_ERROR_ARCSEC))


def _nongravitational(known: pa.Table) -> Floats:
    """Return the non-gravitational terms of rows of `known_objects`, with NaN where there are none."""
    return rows_of(known, "nongravitational", N_NONGRAVITATIONAL)


def _reference_states(known: pa.Table, mjd_tdb: Floats) -> tuple[Floats, float]:
    """Return the states of rows of `known_objects` at a time near the middle of the exposures', and that time."""
    reference_mjd_tdb = mjd_tdb.min() + _REFERENCE_STEP_DAYS * np.rint(np.ptp(mjd_tdb) / 2 / _REFERENCE_STEP_DAYS)
    states, epochs_mjd_tdb = rows_of(known, "state", 6), floats(known, "epoch_mjd_tdb")
    return propagate(states, epochs_mjd_tdb, reference_mjd_tdb, _nongravitational(known)), reference_mjd_tdb


def starting_orbits(known: pa.Table, mjd_tdb: Floats, moved: tuple[Floats, float] | None = None) -> StartingOrbits:
    """Return the orbits of rows of `known_objects` with their variations, for a survey that has these times.

    An orbit with a covariance starts from its own epoch, and any other from amid the survey. `moved` is the result of
    `_reference_states`, if that is at hand.
    """
    states, reference_mjd_tdb = moved or _reference_states(known, mjd_tdb)
    covariances = rows_of(known, "covariance", 36).reshape(-1, 6, 6)
    has_covariance = np.isfinite(covariances[:, 0, 0])
    states = np.where(has_covariance[:, None], rows_of(known, "state", 6), states)
    variations = generic_variations(states)
    floor = _FORCE_ERROR_ARCSEC * variations[has_covariance]
    variations[has_covariance] = variations_of(covariances[has_covariance] + floor.transpose(0, 2, 1) @ floor)
    epochs_mjd_tdb = np.where(has_covariance, floats(known, "epoch_mjd_tdb"), reference_mjd_tdb)
    return StartingOrbits(np.hstack([states[:, None], variations]), epochs_mjd_tdb, _nongravitational(known))


def sky_positions(orbits: StartingOrbits, owner: Ints, exposures: Exposures) -> tuple[Floats, Floats]:
    """Return each owner's line of sight in its own row of `exposures`, and the partial derivatives of its position.

    `owner` is in rising order. The derivatives are east and north by each variation, in arcseconds, shaped (row, 2, 6).
    """
    starts, epochs_mjd_tdb, terms = orbits
    lines = orbit_lines_of_sight(starts, epochs_mjd_tdb, owner, exposures.mjd_tdb, exposures.observer_au, terms)
    axes = np.stack(east_north(normalised(lines[:, 0])), axis=1)
    return lines[:, 0], axes @ lines[:, 1:].transpose(0, 2, 1) / ARCSEC_RAD


def _rates_deg_day(orbits: StartingOrbits, owner: Ints, exposures: Exposures, directions: Floats) -> list[Floats]:
    """Return the rates east and north for the arguments of `sky_positions`, without the station's daily motion."""
    observer_au = exposures.observer_au + _RATE_STEP_DAYS * body_state(EARTH, exposures.mjd_tdb)[:, 3:]
    (starts, epochs_mjd_tdb, terms), mjd_tdb = orbits, exposures.mjd_tdb + _RATE_STEP_DAYS
    later = orbit_lines_of_sight(starts[:, :1], epochs_mjd_tdb, owner, mjd_tdb, observer_au, terms)
    moved = normalised(later[:, 0]) - directions
    return [np.degrees(np.sum(moved * axis, axis=1)) / _RATE_STEP_DAYS for axis in east_north(directions)]


def predict_crossings(known: pa.Table, table: pa.Table, max_past_limit_mag: float = np.inf) -> pa.Table:
    """Return the rows of `known_crossings` for rows of `known_objects`, by object and then in the exposures' order.

    `table` has the exposures in order of night and time, each with its `radius_deg`, its `limit_mag` or null, and the
    `colour_mag` of a typical object. A crossing is left out if it is fainter than that limit by more than
    `max_past_limit_mag`. One just outside the field is kept, since the orbit or the radius may be wrong.
    """
    exposures = exposures_from(table, np.radians(floats(table, "radius_deg")))
    states, reference_mjd_tdb = _reference_states(known, exposures.mjd_tdb)
    is_poor = ~(floats(known, "max_error_arcsec") < POOR_ERROR_ARCSEC)
    margin_rad = np.where(is_poor, MAX_SEARCH_RAD, NIGHT_MOTION_RAD)
    epochs_mjd_tdb = np.full(len(known), reference_mjd_tdb)
    owner, exposure = orbit_candidates(states, epochs_mjd_tdb, exposures, margin_rad, _nongravitational(known))
    order = np.lexsort((exposure, owner))
    near, owner = np.unique(owner[order], return_inverse=True)
    known, exposure, margin_rad = known.take(near), exposure[order], margin_rad[near]

    orbits, seen = (
        starting_orbits(known, exposures.mjd_tdb, (states[near], reference_mjd_tdb)),
        exposures.take(exposure),
    )
    line_au, partials_arcsec = sky_positions(orbits, owner, seen)
    directions = normalised(line_au)
    slope = np.nan_to_num(floats(known, "phase_slope"), nan=DEFAULT_SLOPE)
    dimming_mag = dimming_along_mag(line_au, exposures, exposure, slope[owner])
    mag = floats(known, "h_mag")[owner] + dimming_mag + floats(table, "colour_mag")[exposure]
    past_limit_mag, outside_rad = mag - floats(table, "limit_mag")[exposure], angle_rad(directions, seen.centres)
    outside_rad -= seen.radius_rad
    fraction = np.nan_to_num(logistic_fractions(past_limit_mag, _BLURRED_SCALE_MAG), nan=UNKNOWN_EFFICIENCY)
    (ra_deg, dec_deg), (east, north) = radec_deg(directions), _rates_deg_day(orbits, owner, seen, directions)
    columns = {name: pc.take(known[name], owner) for name in ("known_id", "max_error_arcsec")}
    columns |= {name: pc.take(table[name], exposure) for name in ("exposure_id", "night")}
    columns |= {"ra": ra_deg, "dec": dec_deg, "partials_arcsec": lists(partials_arcsec.astype(np.float32))}
    rounded = {
        "mag": mag, "dimming_mag": dimming_mag, "rate_east_deg_day": east, "rate_north_deg_day": north,
        "outside_deg": np.degrees(outside_rad), "rough_p_detect": USUAL_EFFICIENCY * fraction * (outside_rad <= 0),
        "r_au": np.linalg.norm(line_au + seen.observer_au, axis=1),
    }  # fmt: skip
    columns |= {name: nullable(values.astype(np.float32)) for name, values in rounded.items()}
    is_kept = (outside_rad < margin_rad[owner]) & ~(past_limit_mag > max_past_limit_mag)
    return pa.table(columns).filter(is_kept & np.isfinite(partials_arcsec).all(axis=(1, 2)))
