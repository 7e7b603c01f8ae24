"""Merges the candidate tracks of each object, of which there are usually several, and fits its final orbit."""

from collections.abc import Iterator
from typing import NamedTuple

import networkx as nx
import numpy as np
import pyarrow as pa

from pysso.linking.evidence import SHARED_BY_CHANCE
from pysso.linking.imported.orbits import IMPORTED_EXCESS_AU_DAY, fits_well_enough
from pysso.linking.loading import observations_of, sought_by
from pysso.linking.tracks.distances import near_planet
from pysso.linking.tracks.p_real import CONFIDENT_P_REAL
from pysso.linking.tracks.unbound import solve_preferring_bound
from pysso.observing.colours import absolute_magnitude
from pysso.orbits.elements import Elements, elements_from_states
from pysso.orbits.fit import Observations, OrbitFit, with_variations
from pysso.orbits.nbody import planets_over
from pysso.orbits.photometry import dimming_mag, geocentric_dimming_mag
from pysso.orbits.prediction import lines_of_sight
from pysso.orbits.solve import chi2_each, state_and_root_at, subset
from pysso.orbits.tables import fit_quality, orbit_columns
from pysso.runtime.arrow import floats, ints, nullable, rows_by_id, rows_of
from pysso.runtime.types import Bools, Floats, Ints
from pysso.settings import Settings
from pysso.sky.constants import ARCSEC_RAD, CENTAUR_A_MAX_AU, CENTAUR_Q_MIN_AU
from pysso.sky.planets import SUN, body_state
from pysso.sky.seasons import count_oppositions

# A track of single detections must span more than this without its first night, and without its last.
_MIN_TRIMMED_ARC_DAYS = 180


class DiscoveryTables(NamedTuple):
    """The new rows of the store's tables of the same names."""

    discoveries: pa.Table
    discovery_detections: pa.Table
    discovery_colours: pa.Table
    candidate_outcomes: pa.Table


class _FittedObject(NamedTuple):
    """One object's final orbit, with the observations that it kept and the measures that the cuts test."""

    rows: Ints
    """The rows of its observations, in time order."""
    fit: OrbitFit
    status: str
    quality: dict[str, float]
    single_nights: Ints | None
    """Its nights if the search of single detections found it, and otherwise None."""
    is_unbound: bool
    """Whether no bound orbit fits it."""


def orbit_class(a_au: Floats, e: Floats, q_au: Floats, is_known: Bools, is_unbound: Bools) -> list[str]:
    """Return each orbit's class: `unbound`, `inner`, `centaur`, `tno` or `unknown`.

    It is unknown where `is_known` is false, or where e ≥ 1 and yet a bound orbit fits, as `is_unbound` tells.
    """
    tests = [is_unbound, ~is_known | (e >= 1), q_au <= CENTAUR_Q_MIN_AU, a_au < CENTAUR_A_MAX_AU]
    return [str(name) for name in np.select(tests, ["unbound", "unknown", "inner", "centaur"], "tno")]


def _overlapping_groups(candidate: Ints, row: Ints, count: int) -> Iterator[list[int]]:
    """Return the groups of candidates that are connected by shared detections, each in order of rank.

    `candidate` and `row` have an entry for each detection of each of the `count` candidates.
    """
    order = np.argsort(row, kind="stable")
    shared = np.flatnonzero(np.diff(row[order]) == 0)
    graph = nx.empty_graph(count)
    pairs = np.unique(candidate[order][shared] * count + candidate[order][shared + 1])
    graph.add_edges_from(np.column_stack(np.divmod(pairs, count)).tolist())
    return (sorted(group) for group in nx.connected_components(graph))


class _FinalFitter:
    """Fits orbits to subsets of one table of observations, and applies the final cuts."""

    def __init__(self, observations: pa.Table, epoch_mjd_tdb: float, settings: Settings) -> None:
        self.observed, self.cuts = observations_of(observations, settings), settings.discoveries
        self.night, self.exposure_id = ints(observations, "night"), ints(observations, "exposure_id")
        self.planets = planets_over(self.observed.mjd_tdb, epoch_mjd_tdb)
        self.is_imported = settings.link.imported_only
        self.excess_au_day = IMPORTED_EXCESS_AU_DAY if self.is_imported else sought_by(settings).max_excess_au_day

    def fit(
        self, rows: Ints, state: Floats, epoch_mjd_tdb: float, p_real: float, is_single: bool
    ) -> _FittedObject | None:
        """Fit an orbit to the observations in `rows`, clipping outliers. Return None if the fit fails.

        The other arguments come from the best candidate: its state and epoch, from which the fit starts, its p_real,
        and whether it is a track of single detections.
        """
        while True:
            observed = subset(self.observed, rows)
            solution, is_unbound = solve_preferring_bound(
                self.planets, observed, self.cuts.clip_sigma, (state, epoch_mjd_tdb), self.excess_au_day
            )
            if solution.fit is None:
                return None
            # An object appears once in an exposure, so of two detections there only the nearer is kept.
            order = np.flatnonzero(solution.kept)[np.argsort(chi2_each(solution.fit, observed)[solution.kept])]
            nearest = order[np.unique(self.exposure_id[rows[order]], return_index=True)[1]]
            if len(nearest) == len(order):
                break
            rows = rows[np.sort(nearest)]
        rows, fit = rows[solution.kept], solution.fit._replace(residuals_rad=solution.fit.residuals_rad[solution.kept])
        nights, first, repeats = np.unique(self.night[rows], return_index=True, return_counts=True)
        starts = rows[first if is_single or self.is_imported else first[repeats > 1]]
        n_oppositions = count_oppositions(self.observed.mjd_tdb[starts], self.observed.direction[starts])
        counts = {"n_detections": len(rows), "n_tracklets": int(np.sum(repeats > 1)), "n_oppositions": n_oppositions}
        quality = fit_quality(solution, observed) | counts | {"p_real": p_real}
        return _FittedObject(rows, fit, solution.status, quality, nights if is_single else None, is_unbound)

    def failed_cut(self, found: _FittedObject | None) -> str | None:
        """Return the name of the first cut that an object fails, or None if it passes all."""
        if found and self.is_imported:  # How many nights make a discovery is then for the outside linker to say.
            is_close = fits_well_enough(found.quality["chi2_nu"], len(found.rows), self.cuts.max_chi2_nu)
            return None if is_close else "bad_fit"
        if found is None or not found.quality["chi2_nu"] < self.cuts.max_chi2_nu:
            return "bad_fit"
        tests = {
            "too_few_tracklets": found.quality["n_tracklets"] >= self.cuts.min_tracklets,
            "too_few_oppositions": found.quality["n_oppositions"] >= self.cuts.min_oppositions,
            "short_arc": found.quality["arc_days"] >= self.cuts.min_arc_days,
            "unsure": found.quality["n_oppositions"] > 1 or not found.quality["p_real"] < CONFIDENT_P_REAL,
        }
        if (nights := found.single_nights) is not None:
            if len(nights) < self.cuts.min_nights:
                return "too_few_nights"
            del tests["too_few_tracklets"]
            # The arc must not depend on any one night.
            tests["short_arc"] &= int(min(np.ptp(nights[1:]), np.ptp(nights[:-1]))) > _MIN_TRIMMED_ARC_DAYS
            tests["unsure"] = found.quality["p_real"] >= CONFIDENT_P_REAL
        return next((name for name, passed in tests.items() if not passed), None)


def _n_shared(rows: Ints, found: _FittedObject) -> int:
    """Return how many of the observations in `rows` belong to the object."""
    return len(set(rows.tolist()).intersection(found.rows.tolist()))


def _merge_candidates(
    fitter: _FinalFitter, candidates: pa.Table, candidate: Ints, row: Ints
) -> tuple[list[_FittedObject], Ints, list[str | None]]:
    """Merge candidates that share detections into objects, by fitting their detections together.

    `candidate` and `row` give the candidate and the observation of each member. Return the objects that pass the cuts;
    each candidate's object, or -1; and the reason for which each candidate was rejected, or None.
    """
    count, states, epochs = len(candidates), rows_of(candidates, "state", 6), floats(candidates, "epoch_mjd_tdb")
    order, p_real = np.lexsort((row, candidate)), floats(candidates, "p_real")
    members = np.split(row[order], np.searchsorted(candidate[order], np.arange(1, count)))
    is_single = ~np.isnan(floats(candidates, "log_gain"))
    objects: list[_FittedObject] = []
    reasons: list[str | None] = [None] * count
    owner, taken = np.full(count, -1), np.zeros(len(fitter.night), dtype=bool)
    for waiting in _overlapping_groups(candidate, row, count):
        # One false candidate can bridge two objects, so objects are taken from a group one by one, best orbit first.
        while waiting:
            leader, union = waiting[0], np.unique(np.concatenate([members[k] for k in waiting]))
            start = states[leader], epochs[leader], p_real[leader], bool(is_single[leader])
            found = fitter.fit(union[~taken[union]], *start)
            if (
                fitter.failed_cut(found)
                or found is None
                or 2 * _n_shared(members[leader], found) < len(members[leader])
            ):
                found = fitter.fit(members[leader][~taken[members[leader]]], *start)
            reasons[leader] = fitter.failed_cut(found)
            if found is None or reasons[leader]:
                waiting = waiting[1:]
                continue
            shared = {k: _n_shared(members[k], found) for k in waiting}
            for k in waiting:
                if 2 * shared[k] > len(members[k]) or k == leader:
                    owner[k] = len(objects)
                elif shared[k] > SHARED_BY_CHANCE:
                    reasons[k] = "overlap"
            waiting = [k for k in waiting if owner[k] < 0 and reasons[k] is None]
            objects.append(found)
            taken[found.rows] = True
    return objects, owner, reasons


def _dimming_mag(objects: list[_FittedObject], observed: Observations) -> Floats:
    """Return the apparent minus the absolute magnitude at each observation, or NaN where it belongs to no object."""
    line_au = np.full_like(observed.observer_au, np.nan)
    for rows, fit, *_ in objects:
        seen_from = observed.mjd_tdb[rows], observed.observer_au[rows]
        line_au[rows] = lines_of_sight(fit.state[None, None], np.array([fit.epoch_mjd_tdb]), *seen_from)[0, :, 0]
    return dimming_mag(line_au + observed.observer_au - body_state(SUN, observed.mjd_tdb)[:, :3], line_au)


def _reliability_columns(objects: list[_FittedObject], elements: Elements) -> dict[str, pa.Array]:
    """Return the columns `class`, `p_real`, `orbit_status` and `near_planet`, which say how far to trust each orbit."""
    fits, statuses = [found.fit for found in objects], [found.status for found in objects]
    # The planets are compared with each orbit at its fit's own epoch, where its errors are smallest.
    starts = np.array([with_variations(fit.state, fit.origin_au, fit.root) for fit in fits]).reshape(-1, 7, 6)
    planet = near_planet(starts[:, 0], starts[:, 1:], np.array([fit.epoch_mjd_tdb for fit in fits]))
    is_known = (np.array(statuses, dtype=str) == "ok") & np.asarray(planet.is_null())
    is_unbound = np.array([found.is_unbound for found in objects], bool) & np.asarray(planet.is_null())
    return {
        "class": pa.array(orbit_class(elements.a_au, elements.e, elements.q_au, is_known, is_unbound), pa.string()),
        "p_real": nullable(np.array([found.quality["p_real"] for found in objects])),
        "orbit_status": pa.array(statuses, pa.string()),
        "near_planet": planet,
    }


def _photometry(
    objects: list[_FittedObject], observations: pa.Table, observed: Observations, settings: Settings
) -> tuple[Floats, pa.Table]:
    """Return each object's H and its error, shaped (object, 2), and a table of the objects' colours.

    That table's `discovery_id` is an index into `objects`.
    """
    mag, band = floats(observations, "mag"), np.array(observations["band"].fill_null("").to_pylist(), dtype=str)
    mag_err = np.nan_to_num(floats(observations, "mag_err"), nan=settings.tracklets.default_mag_err)
    h_mag, colours, reduced_mag = np.full((len(objects), 2), np.nan), [], mag - _dimming_mag(objects, observed)
    for number, found in enumerate(objects):
        rows = found.rows
        h_mag[number], own = absolute_magnitude(reduced_mag[rows], mag_err[rows], band[rows], settings)
        colours += [{"discovery_id": number, "band": b, "colour_mag": c, "sigma_colour_mag": s} for b, c, s in own]
    kinds = {"discovery_id": "int64", "band": "string", "colour_mag": "double", "sigma_colour_mag": "double"}
    return h_mag, pa.Table.from_pylist(colours, pa.schema(kinds))


def discover(
    candidates: pa.Table, members: pa.Table, observations: pa.Table, epoch_mjd_tdb: float, settings: Settings
) -> DiscoveryTables:
    """Turn candidate tracks into discoveries, with orbits at `epoch_mjd_tdb`, photometry and residuals.

    `candidates` come best first, and `observations` in time order. `members` pairs each candidate's `extension_id` with
    its `detection_id`s. The discoveries are numbered from 1, in order of first detection.
    """
    fitter, detection_id = _FinalFitter(observations, epoch_mjd_tdb, settings), ints(observations, "detection_id")
    candidate = rows_by_id(ints(members, "extension_id"), ints(candidates, "extension_id"))
    objects, owner, reasons = _merge_candidates(
        fitter, candidates, candidate, rows_by_id(ints(members, "detection_id"), detection_id)
    )
    order = np.argsort([found.rows[0] for found in objects]).astype(np.int64)
    objects, ids = [objects[k] for k in order], np.arange(1, len(objects) + 1)

    at_epoch = [state_and_root_at(fitter.planets, found.fit, epoch_mjd_tdb) for found in objects]
    states = np.array([state for state, _ in at_epoch]).reshape(-1, 6)
    elements, first = elements_from_states(states), [found.rows[0] for found in objects]
    h_mag, colours = _photometry(objects, observations, fitter.observed, settings)
    names = ("chi2_nu", "rms_arcsec", "arc_days", "n_detections", "n_tracklets", "n_oppositions")
    discoveries = (
        {"discovery_id": ids, "epoch_mjd_tdb": np.full(len(ids), epoch_mjd_tdb)}
        | orbit_columns(states, np.array([root for _, root in at_epoch]).reshape(-1, 6, 6))
        | _reliability_columns(objects, elements)
        | {"h_mag": nullable(h_mag[:, 0]), "sigma_h_mag": nullable(h_mag[:, 1])}
        | {"mag": nullable(h_mag[:, 0] + geocentric_dimming_mag(states, epoch_mjd_tdb))}
        | {name: np.array([found.quality[name] for found in objects], dtype=float) for name in names}
        | {name: ints(observations, name)[first] for name in ("healpix", "night")}
    )
    residuals_arcsec = np.vstack([np.empty((0, 2)), *(found.fit.residuals_rad for found in objects)]) / ARCSEC_RAD
    detections = {
        "discovery_id": np.repeat(ids, [len(found.rows) for found in objects]),
        "detection_id": detection_id[np.concatenate([order[:0], *(found.rows for found in objects)])],
        "residual_ra_arcsec": residuals_arcsec[:, 0],
        "residual_dec_arcsec": residuals_arcsec[:, 1],
    }
    outcomes = {
        "extension_id": candidates["extension_id"],
        "discovery_id": pa.array(np.append(np.argsort(order), 0)[owner] + 1, mask=owner < 0),
        "reason": pa.array(reasons, pa.string()),
    }
    colours = colours.set_column(0, "discovery_id", [ints(colours, "discovery_id") + 1])
    return DiscoveryTables(pa.table(discoveries), pa.table(detections), colours, pa.table(outcomes))
