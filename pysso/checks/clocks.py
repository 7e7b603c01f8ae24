"""Measures each night's clock error from where the search's own objects lie along their tracks.

If a night's times are late, every object is found where it was that much earlier. Objects move at different rates, so
no other fault puts them all the same time behind.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
from scipy.special import gammainc

from pysso.checks.findings import FALSE_ALARMS, Finding, Status, night_name, status_by_fraction
from pysso.checks.horizon import from_geocentre_au
from pysso.checks.visits import (
    StationNights,
    TrackVisits,
    VisitPredictions,
    forecast,
    group_sums,
    normal_matrices,
    on_sky_arcsec,
    rank_within,
)
from pysso.linking.loading import sigmas_rad
from pysso.runtime.arrow import floats, ints
from pysso.runtime.types import Bools, Floats, Ints
from pysso.settings import Settings
from pysso.sky import healpix
from pysso.sky.constants import ARCSEC_RAD, DAY_S
from pysso.sky.planets import EARTH, body_state
from pysso.sky.vectors import normalised, radec_deg, unit_vectors

NSIDE = 2048
"""Detections are read by pixels of this size, 100″ across."""
_SAMPLE_ARCSEC = 25.0
MAX_SHIFT_DAYS = 1.1
"""The largest error sought. A wrong date is as likely as a wrong hour."""
_EARTH_ROTATION_RAD_DAY = 6.300388
_MAX_TRACKS, _MAX_VISITS, _MAX_TRIALS = 64, 4, 256
_MIN_TRACKS = 4
_MIN_RATE_ARCSEC_DAY = 12.0
_MAX_MISS_ARCSEC, _MAX_MISS_MAG, _GATE_CHI2 = 20.0, 1.0, 12.0
# A night's astrometry may be off as a whole, and around one object, by this much. That is not a wrong clock.
_SHARED_ARCSEC, _LOCAL_ARCSEC = 0.15, 0.04
_SIGMAS = 5.5  # Over ten thousand nights, chance reaches this in one survey of 2,500.
_MAX_ROUNDS, _RIVAL_FRACTION = 8, 0.6
_MAX_NAMED = 20


class ClockError(NamedTuple):
    """A measured clock error: how much later the stated times are than the true ones, and from how many objects."""

    late_s: float = np.nan
    error_s: float = np.nan
    n_tracks: int = 0
    displacement_sigmas: float = 0.0
    """How far the error moves the faster objects, in units of their astrometric errors."""
    rivals: tuple[tuple[int, float], ...] = ()
    """Other rows of `StationNights`, each with a clock error in seconds that would explain nearly as much."""
    is_by_catalogue: bool = False

    @property
    def sigmas(self) -> float:
        """The significance of the clock error, in standard deviations."""
        return abs(self.late_s) / self.error_s

    @property
    def is_wrong(self) -> bool:
        """Whether the clock error is significant, and moves objects by more than their errors."""
        return self.sigmas > _SIGMAS and self.displacement_sigmas > 1

    def status(self, affected: float) -> Status:
        """Return the status of a wrong clock, given the fraction of the survey that it affects."""
        return status_by_fraction(affected) if self.displacement_sigmas > 3 else "warn"

    def in_words(self) -> tuple[str, str]:
        """Return a phrase that describes the error, and the start of a sentence on how to correct it."""
        unit, seconds = ("hours", 3600) if abs(self.late_s) > 10_000 else ("minutes", 60)
        unit, seconds = ("seconds", 1) if abs(self.late_s) < 60 else (unit, seconds)
        size, error = abs(self.late_s) / seconds, max(self.error_s / seconds, 0.1)
        sense, remedy = ("late", "Subtract that from") if self.late_s > 0 else ("early", "Add that to")
        return f"{size:.1f} ± {error:.1f} {unit} {sense}, by {self.n_tracks} objects", remedy


class PathMatches(NamedTuple):
    """Detections near the path of a visit's object. Each lies `miss_arcsec` from where the object is `days` later."""

    visit: Ints
    track: Ints
    days: Floats
    miss_arcsec: Floats
    rate_arcsec_day: Floats
    sigma_arcsec: Floats

    def where(self, rows: Ints | Bools) -> "PathMatches":
        """Return these rows."""
        return PathMatches._make(column[rows] for column in self)


class TimeShiftedPositions:
    """Predicts where each visit's object would be seen if the exposure had been taken at another time.

    Each visit has its row of `exposures`, its line of sight, and its object's barycentric velocity.
    """

    def __init__(self, exposure: Ints, line_au: Floats, velocity_au_day: Floats, exposures: pa.Table) -> None:
        self._exposure, self.line_au, self._velocity_au_day = exposure, line_au, velocity_au_day
        mjd_tdb = floats(exposures, "mjd_tdb")
        before, now, after = (body_state(EARTH, mjd_tdb + days)[:, 3:] for days in (-0.5, 0, 0.5))
        self._earth_au_day, self._earth_au_day2 = now, after - before
        site_au = np.nan_to_num(from_geocentre_au(exposures))
        self._outward_au, self._eastward_au = site_au * [1, 1, 0], np.cross([0, 0, 1], site_au)

    def offset_arcsec(self, rows: Ints, days: Floats) -> Floats:
        """Return how far east and north the objects of these visits move in `days`, shaped (row, 2).

        It includes the parallax from the Earth's orbit and rotation.
        """
        at, time, line_au = self._exposure[rows], days[:, None], self.line_au[rows]
        moved_au = (self._velocity_au_day[rows] - self._earth_au_day[at]) * time
        moved_au -= self._earth_au_day2[at] * time**2 / 2
        moved_au -= self._outward_au[at] * (np.cos(_EARTH_ROTATION_RAD_DAY * time) - 1)
        moved_au -= self._eastward_au[at] * np.sin(_EARTH_ROTATION_RAD_DAY * time)
        return on_sky_arcsec(normalised(line_au + moved_au), line_au)

    def rate_arcsec_day(self, rows: Ints, days: Floats) -> Floats:
        """Return the rates east and north, shaped (row, 2), of these visits' objects, `days` after the stated times."""
        return (self.offset_arcsec(rows, days + 5e-4) - self.offset_arcsec(rows, days - 5e-4)) / 1e-3

    def pixels(self, rows: Ints, exposures: pa.Table) -> pa.Table:
        """Return the HEALPix pixels that these visits' objects cross within 1.1 days of the stated times.

        The table's columns are `visit`, `exposure_id` and `pixel`.
        """
        at, line_au = self._exposure[rows], self.line_au[rows]
        reach_au = MAX_SHIFT_DAYS * (self._velocity_au_day[rows] - self._earth_au_day[at])
        reach_rad = np.linalg.norm(np.cross(reach_au, line_au), axis=1) / np.sum(line_au**2, axis=1)
        n_steps = np.clip(np.ceil(reach_rad / ARCSEC_RAD / _SAMPLE_ARCSEC), 1, 100).astype(np.int64)
        own = np.repeat(np.arange(len(rows)), 2 * n_steps + 1)
        along = rank_within(own) / n_steps[own] - 1
        pixel = healpix.pixel(NSIDE, *radec_deg(line_au[own] + along[:, None] * reach_au[own]))
        own, pixel = np.divmod(np.unique(own * 12 * NSIDE**2 + pixel), 12 * NSIDE**2)
        return pa.table({"visit": rows[own], "exposure_id": ints(exposures, "exposure_id")[at[own]], "pixel": pixel})


def clock_test_visits(visits: TrackVisits, usable: Bools) -> Ints:
    """Return the visits by which to test the clocks: up to four, spread over the night, of its 64 brightest tracks."""
    rows = np.flatnonzero(usable & visits.searched)
    _, first, own, counts = np.unique(
        visits.object_night[rows], return_index=True, return_inverse=True, return_counts=True
    )
    night = visits.night[rows[first]]
    order = np.lexsort((visits.mag[rows[first]], night))
    chosen = np.zeros(len(first), bool)
    chosen[order] = rank_within(night[order]) < _MAX_TRACKS
    return np.asarray(rows[chosen[own] & (rank_within(own) * _MAX_VISITS % counts[own] < _MAX_VISITS)])


def path_matches(
    track: Ints, mag: Floats, paths: TimeShiftedPositions, nearby: pa.Table, settings: Settings
) -> PathMatches:
    """Find when each nearby detection is closest to its visit's path, and keep those that could be the object.

    `track` and `mag` give each visit's object and its expected magnitude.
    """
    rows = ints(nearby, "visit")
    offset = on_sky_arcsec(unit_vectors(floats(nearby, "ra"), floats(nearby, "dec")), paths.line_au[rows])
    days, miss = np.zeros(len(rows)), offset
    for _ in range(4):
        rate = paths.rate_arcsec_day(rows, days)
        days = np.clip(days + np.sum(miss * rate, axis=1) / np.maximum(np.sum(rate**2, axis=1), 1), -2, 2)
        miss = offset - paths.offset_arcsec(rows, days)
    kept = (np.abs(days) < MAX_SHIFT_DAYS) & (np.hypot(*miss.T) < _MAX_MISS_ARCSEC)
    kept &= (np.hypot(*rate.T) > _MIN_RATE_ARCSEC_DAY) & ~(np.abs(floats(nearby, "mag") - mag[rows]) > _MAX_MISS_MAG)
    columns = (rows, track[rows], days, miss, rate, sigmas_rad(nearby, settings) / ARCSEC_RAD)
    return PathMatches._make(columns).where(kept)


class _NightMatches:
    """The candidate detections of one night, compared with the positions that the other nights predict."""

    def __init__(self, matches: PathMatches, rows: Ints, predictions: VisitPredictions) -> None:
        self.seen = seen = matches.where(rows)
        variance = seen.sigma_arcsec**2 + _SHARED_ARCSEC**2
        self.covariance = predictions.covariance_arcsec2[seen.visit]
        weight = np.linalg.inv(self.covariance + variance[:, None, None] * np.eye(2))
        self.gap = seen.miss_arcsec - predictions.offset_arcsec[seen.visit] + seen.rate_arcsec_day * seen.days[:, None]
        # Each candidate's χ² is a parabola in the time shift: min_chi2 + ((shift - days) / width)².
        pull = np.einsum("nab,nb->na", weight, seen.rate_arcsec_day)
        self.width = np.sum(pull * seen.rate_arcsec_day, axis=1) ** -0.5
        self.days = np.sum(pull * self.gap, axis=1) * self.width**2
        self.min_chi2 = np.einsum("na,nab,nb->n", self.gap, weight, self.gap) - (self.days / self.width) ** 2

    def matches(self, days: float) -> Bools:
        """Return whether each candidate agrees with its prediction under a time shift of `days`."""
        return np.asarray(self.min_chi2 + ((days - self.days) / self.width) ** 2 < _GATE_CHI2)

    def common_shift(self, false_alarm: float) -> float | None:
        """Return the time shift, in days, shared by the objects that are not at their predicted positions.

        Return None unless four objects share one, with a probability of coincidence below `false_alarm`.
        """
        seen = self.seen
        rows = np.flatnonzero((self.min_chi2 < _GATE_CHI2) & ~np.isin(seen.visit, seen.visit[self.matches(0.0)]))
        starts = np.unique(seen.track[rows], return_index=True)[1]
        if len(starts) < _MIN_TRACKS:
            return None
        trials = self.days[rows[:: len(rows) // _MAX_TRIALS + 1]]
        chi2 = self.min_chi2[rows] + ((trials[:, None] - self.days[rows]) / self.width[rows]) ** 2
        votes = np.maximum.reduceat(np.maximum(_GATE_CHI2 - chi2, 0), starts, axis=1)
        best = votes.sum(axis=1).argmax()
        # Were they unrelated, each would lie anywhere in the span that was searched.
        probabilities = self.width[rows] * np.sqrt(_GATE_CHI2 - self.min_chi2[rows]) / MAX_SHIFT_DAYS
        n_agreeing = np.count_nonzero(votes[best])
        by_chance = len(trials) * gammainc(max(n_agreeing - 1, 1), probabilities.sum())
        return float(trials[best]) if n_agreeing >= _MIN_TRACKS and by_chance < false_alarm else None

    def clock(self, days: float) -> ClockError:
        """Fit the time shift and a shared offset by least squares, to the candidates that agree with a first guess."""
        for _ in range(6):
            rows = self.matches(days)
            _, own, counts = np.unique(self.seen.track[rows], return_inverse=True, return_counts=True)
            if len(counts) < _MIN_TRACKS:
                return ClockError()
            rate = self.seen.rate_arcsec_day[rows]
            jacobian = np.concatenate([rate[:, :, None], np.broadcast_to(np.eye(2), (len(rate), 2, 2))], axis=2)
            # A track's visits share the error of its orbit, and that of the astrometry around it.
            shared = counts[own, None, None] * (self.covariance[rows] + _LOCAL_ARCSEC**2 * np.eye(2))
            weight = np.linalg.inv(shared + self.seen.sigma_arcsec[rows, None, None] ** 2 * np.eye(2))
            weighted = jacobian.transpose(0, 2, 1) @ weight
            covariance = np.linalg.inv((weighted @ jacobian).sum(axis=0) + np.diag([0, 1, 1]) / _SHARED_ARCSEC**2)
            days = float(covariance[0] @ np.einsum("nka,na->k", weighted, self.gap[rows]))
        displacement_sigmas = np.quantile(abs(days) * np.hypot(*rate.T) / self.seen.sigma_arcsec[rows], 0.75)
        return ClockError(
            -days * DAY_S, float(np.sqrt(covariance[0, 0])) * DAY_S, len(counts), float(displacement_sigmas)
        )


def night_clocks(
    visits: TrackVisits, paths: TimeShiftedPositions, nearby: pa.Table, n_nights: int, settings: Settings
) -> list[ClockError]:
    """Return the clock error of each row of `StationNights`.

    `nearby` holds the detections in the pixels that `Paths.pixels` gives, in order of visit.
    """
    matches, distrusted = path_matches(visits.track, visits.mag, paths, nearby, settings), np.zeros(n_nights, bool)
    order = np.argsort(visits.night[matches.visit], kind="stable")
    by_night = np.split(order, np.searchsorted(visits.night[matches.visit][order], np.arange(1, n_nights)))

    def measure(nights: list[int]) -> dict[int, ClockError]:
        """Measure these nights' clocks, with predictions that leave out the nights already distrusted."""
        predictions, found = forecast(visits, distrusted), {}
        settled = predictions.settled[matches.visit]
        for number in nights:
            night = _NightMatches(matches, by_night[number][settled[by_night[number]]], predictions)
            found[number] = night.clock(night.common_shift(FALSE_ALARMS / n_nights) or 0.0)
        return found

    clocks = measure([number for number, rows in enumerate(by_night) if len(rows) >= _MIN_TRACKS])
    rivals = {}
    # A wrong night biases the orbits that use it, so that its neighbours look wrong too. The worst is left out first.
    for _ in range(_MAX_ROUNDS):
        wrong = [number for number, clock in clocks.items() if clock.is_wrong]
        if not (fresh := [number for number in wrong if not distrusted[number]]):
            break
        worst, before = max(fresh, key=lambda number: clocks[number].sigmas), clocks
        distrusted[worst] = True
        clocks = before | {n: new for n, new in measure(list(before)).items() if new.n_tracks or not distrusted[n]}
        close = [n for n, old in before.items() if old.sigmas > _RIVAL_FRACTION * before[worst].sigmas and n != worst]
        rivals[worst] = tuple((n, before[n].late_s) for n in close if not clocks[n].is_wrong)
    return [clocks.get(number, ClockError())._replace(rivals=rivals.get(number, ())) for number in range(n_nights)]


def survey_clock(visits: TrackVisits, paths: TimeShiftedPositions, is_real: Bools) -> ClockError:
    """Measure a clock error that all the exposures share, from the residuals of the real tracks.

    The orbits absorb most of such an error, but not the shift of the Earth along its own orbit. The result is an empty
    `ClockError` if there are too few tracks, or if shifting one night would improve the fits more.
    """
    rows, count = np.flatnonzero(visits.hit & is_real[visits.track]), len(visits.priors)
    weight, rate = np.zeros(len(visits.track)), np.zeros((len(visits.track), 2))
    weight[rows], rate[rows] = visits.sigma_arcsec[rows] ** -2, paths.rate_arcsec_day(rows, np.zeros(len(rows)))
    normal, pull = normal_matrices(visits, weight, visits.track, count)
    covariance = np.linalg.inv(normal + visits.priors)

    def evidence(group: Ints, track: Ints) -> tuple[Floats, Floats]:
        """Return both sides of the normal equation for each group's time shift, with the orbit marginalised out."""
        weighted = rate * weight[:, None]
        coupling = group_sums(np.einsum("nak,na->nk", visits.jacobian_arcsec, weighted), group, len(track))
        taken = np.einsum("njk,nk->nj", covariance[track], coupling)
        own = (np.bincount(group, np.sum(weighted * x, axis=1), len(track)) for x in (rate, visits.residual_arcsec))
        return next(own) - np.sum(taken * coupling, axis=1), next(own) - np.sum(taken * pull[track], axis=1)

    weights, pulls = evidence(visits.track, np.arange(count))
    informative = weights > 1e-3
    if informative.sum() < 2 * _MIN_TRACKS:
        return ClockError()
    weights, pulls = weights[informative], pulls[informative]
    days, first = pulls.sum() / weights.sum(), rank_within(visits.object_night) == 0
    nightly = [np.bincount(visits.night[first], x) for x in evidence(visits.object_night, visits.track[first])]
    if np.max(nightly[1] ** 2 / np.maximum(nightly[0], 1e-3)) > days * pulls.sum():
        return ClockError()
    error_days = np.sqrt(max(weights.sum(), np.sum((pulls - days * weights) ** 2))) / weights.sum()
    displacement_sigmas = abs(days) * np.sqrt(
        np.quantile(weights / np.bincount(visits.track, visits.hit, count)[informative], 0.9)
    )
    return ClockError(-days * DAY_S, error_days * DAY_S, len(weights), 3 * displacement_sigmas)


def surer_clock(by_catalogue: ClockError, by_tracks: ClockError) -> ClockError:
    """Return the more precise of two measures of a clock, or the catalogue's if that finds a fault.

    The tracks' orbits were fitted to the survey's own times, so they may blame the wrong night.
    """
    is_surer = by_catalogue.is_wrong or not by_tracks.error_s < by_catalogue.error_s
    return by_catalogue if by_catalogue.n_tracks and is_surer else by_tracks


def check_clocks(
    whole: ClockError, clocks: list[ClockError], nights: StationNights, fractions: Floats
) -> list[Finding]:
    """Return the findings on the clock of the whole survey or, if that is right, on those of the nights.

    `fractions` is each night's fraction of all the visits.
    """
    if whole.is_wrong:
        fault, remedy = whole.in_words()
        message = (
            f"All the times are about {fault}, so near objects fit badly and are lost. See that they are UTC and of "
            "the middle of the exposure, or say what they are with `pysso ingest --time-scale S --time-at T`. "
            f"Otherwise {remedy.lower()} them, and ingest them again."
        )
        if whole.is_by_catalogue:
            message += " The objects are those of identify.catalogue_file, whose epochs may be wrong instead."
        return [Finding("clock", whole.status(1), "all nights", message)]
    wrong = sorted(
        (number for number, clock in enumerate(clocks) if clock.is_wrong), key=lambda n: -clocks[n].displacement_sigmas
    )
    findings = []
    for number in sorted(wrong[:_MAX_NAMED]):
        fault, remedy = clocks[number].in_words()
        message = f"Its times are {fault}, so real objects lose this night. {remedy} its times, and ingest them again."
        if rivals := clocks[number].rivals:
            shifts = ", or ".join(f"{nights.night[n]} by {late_s / 60:+.0f} minutes" for n, late_s in rivals)
            message += f" But so few nights may blame the wrong one, so first see whether another is late: {shifts}."
        subject = night_name(nights.night[number], nights.obs_code[number])
        findings.append(Finding("clock", clocks[number].status(fractions[wrong].sum()), subject, message))
    if others := sorted(wrong[_MAX_NAMED:]):
        shifts = ", ".join(f"{nights.night[number]} {clocks[number].late_s / 60:+.1f}" for number in others)
        message = f"These are late too, by so many minutes: {shifts}. Correct them, and ingest them again."
        findings.append(Finding("clock", "warn", f"{len(others)} more nights", message))
    if findings:
        return findings
    if not (errors_s := [clock.error_s for clock in clocks if clock.n_tracks]):
        return [Finding("clock", "ok", "nights", "No night has enough known objects to judge its clock by.")]
    verdict = f"Their clocks are right, typically to ±{max(np.median(errors_s) / 60, 0.1):.1f} minutes."
    if whole.is_by_catalogue and whole.sigmas > _SIGMAS:
        verdict = (
            f"All the times seem {whole.in_words()[0]}, which moves those by less than their errors. See that the "
            "times are of the middle of the exposure."
        )
    message = f"{len(errors_s):,} of {len(clocks):,} nights have enough known objects to judge by. {verdict}"
    return [Finding("clock", "ok", "nights", message)]
