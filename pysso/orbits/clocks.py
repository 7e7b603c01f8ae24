"""The errors of stations' clocks, which are fitted with the orbit of an object that moves fast.

A close approach can carry an object over arcseconds in a second, and many stations' times are a second off. Such an
error moves all of a night's positions alike, along the track, so no number of them averages it out.
"""

from typing import NamedTuple

import numpy as np

from pysso.orbits.fit import Observations, OrbitFit, inverse_root
from pysso.orbits.prediction import lines_of_sight
from pysso.runtime.types import Bools, Floats, Ints
from pysso.sky.constants import ARCSEC_RAD, AU_KM, DAY_S
from pysso.sky.planets import EARTH, body_state
from pysso.sky.vectors import east_north, normalised

PRIOR_SIGMA_S = 1.0
"""The error expected of a station's clock on one night."""

# A clock is fitted if that error would move the object by this much.
_SLOWEST_RAD_S = 0.1 * ARCSEC_RAD / PRIOR_SIGMA_S
_EARTH_SPIN_RAD_S = np.array([0.0, 0.0, 7.292115e-5])
_GROUND_KM = 6400.0
_ROUNDS = 8


class Clocks(NamedTuple):
    """The clocks that matter to one object. Each belongs to one station on one night."""

    of_observation: Ints
    """Each observation's clock, counted from 0."""
    rate_rad_s: Floats
    """The object's motion east and north, shaped (observation, 2). It is 0 where the clock is not fitted."""

    def corrected(self, observed: Observations, offsets_s: Floats) -> Observations:
        """Return the observations as they would be at their stated times, had they been made `offsets_s` later."""
        east, north = east_north(observed.direction)
        shift_rad = self.rate_rad_s * offsets_s[self.of_observation, None]
        moved = observed.direction - shift_rad[:, :1] * east - shift_rad[:, 1:] * north
        return observed._replace(direction=normalised(moved))


def find_clocks(fit: OrbitFit, observed: Observations, station_night: Ints) -> Clocks | None:
    """Return the clocks of the nights on which an object moved fast, or None if there are none.

    `station_night` is the same for the observations of one station on one night. Spacecraft's clocks are trusted.
    """
    moved_rad = np.linalg.norm(np.diff(observed.direction, axis=0), axis=1)
    if not (moved_rad > _SLOWEST_RAD_S / 2 * DAY_S * np.diff(observed.mjd_tdb)).any():
        return None
    earth = body_state(EARTH, observed.mjd_tdb)
    site_au = observed.observer_au - earth[:, :3]
    observer_au_s = earth[:, 3:] / DAY_S + np.cross(_EARTH_SPIN_RAD_S, site_au)
    times = np.r_[observed.mjd_tdb - 0.5 / DAY_S, observed.mjd_tdb + 0.5 / DAY_S]
    observers_au = np.r_[observed.observer_au - observer_au_s / 2, observed.observer_au + observer_au_s / 2]
    lines_au = lines_of_sight(fit.state[None, None], np.array([fit.epoch_mjd_tdb]), times, observers_au)[0, :, 0]
    before, after = np.split(normalised(lines_au), 2)
    rate_rad_s = np.column_stack([np.sum((after - before) * axis, axis=1) for axis in east_north(observed.direction)])
    rate_rad_s[~(np.linalg.norm(site_au, axis=1) * AU_KM < _GROUND_KM) | np.isnan(rate_rad_s[:, 0])] = 0.0
    index = np.unique(station_night, return_inverse=True)[1]
    is_fitted = np.isin(index, index[np.hypot(*rate_rad_s.T) > _SLOWEST_RAD_S])
    return Clocks(index, rate_rad_s * is_fitted[:, None]) if is_fitted.any() else None


class _ClockEquations(NamedTuple):
    """The normal equations of an orbit and its clocks. The orbit's unknowns are in units of its 1σ variations."""

    orbit: Floats
    """The orbit's 6 × 6 block, with the clocks eliminated: the Schur complement."""
    mixed: Floats
    """The block that joins the clocks to the orbit, shaped (clock, 6)."""
    clock: Floats
    """The diagonal of the clocks' block, with their prior."""


def _clock_sums(clocks: Clocks, weights: Floats, values: Floats) -> Floats:
    """Return each clock's sum of weight × rate × value, over its observations and both axes."""
    return np.asarray(np.bincount(clocks.of_observation, np.sum(weights * clocks.rate_rad_s * values, axis=1)), float)


def _normal_equations(clocks: Clocks, shifts_rad: Floats, weights: Floats) -> _ClockEquations:
    """Return the normal equations, given the positions' shifts under each variation, shaped (observation, 2, 6)."""
    clock = _clock_sums(clocks, weights, clocks.rate_rad_s) + PRIOR_SIGMA_S**-2
    mixed = np.column_stack([_clock_sums(clocks, weights, shifts_rad[:, :, k]) for k in range(6)])
    orbit = np.einsum("na,nai,naj->ij", weights, shifts_rad, shifts_rad) - mixed.T @ (mixed / clock[:, None])
    return _ClockEquations(orbit, mixed, clock)


def fit_offsets_s(clocks: Clocks, fit: OrbitFit, observed: Observations, applied_s: Floats) -> Floats:
    """Return how much later than stated each clock's observations were made, fitted together with the orbit.

    `fit` is of observations that are already corrected by `applied_s`. All of them count, under a Cauchy loss with a
    scale of 3σ, since a wrong clock may be why a whole night was rejected.
    """
    raw_rad = np.nan_to_num(fit.residuals_rad + clocks.rate_rad_s * applied_s[clocks.of_observation, None], nan=np.pi)
    shifts_rad, precision = np.nan_to_num(fit.jacobian @ fit.root), observed.sigma_rad**-2.0
    # Until the offsets are known, a residual along the track is not held against an observation.
    left_rad, variance_rad2 = raw_rad, observed.sigma_rad**2 + (clocks.rate_rad_s * PRIOR_SIGMA_S) ** 2
    for _ in range(_ROUNDS):
        weights = precision / (1 + np.sum(left_rad**2 / variance_rad2, axis=1, keepdims=True) / 9)
        normal, pull = _normal_equations(clocks, shifts_rad, weights), _clock_sums(clocks, weights, raw_rad)
        right_side = np.einsum("na,nai->i", weights * raw_rad, shifts_rad) - normal.mixed.T @ (pull / normal.clock)
        change = np.linalg.lstsq(normal.orbit, right_side)[0]
        offsets_s = (pull - normal.mixed @ change) / normal.clock
        left_rad = raw_rad - shifts_rad @ change - clocks.rate_rad_s * offsets_s[clocks.of_observation, None]
        variance_rad2 = 1 / precision
    return np.asarray(offsets_s)


def with_clock_errors(clocks: Clocks, fit: OrbitFit, observed: Observations, kept: Bools) -> OrbitFit:
    """Return a fit whose covariance is widened by the uncertainty of the clocks' offsets."""
    weights = kept[:, None] / observed.sigma_rad**2
    normal = _normal_equations(clocks, np.nan_to_num(fit.jacobian @ fit.root), weights)
    return fit._replace(root=fit.root @ inverse_root(normal.orbit))
