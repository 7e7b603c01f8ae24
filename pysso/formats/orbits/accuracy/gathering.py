"""Gather what a table says of its orbits' accuracy: covariances, errors, condition codes, arcs and rounding."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pysso.errors import warn
from pysso.formats.orbits.accuracy import covariances
from pysso.formats.orbits.accuracy.covariances import BASES, Basis, StatedCovariances
from pysso.formats.orbits.accuracy.rounding import rounding_steps
from pysso.formats.orbits.elements import GivenElements, read_elements
from pysso.formats.orbits.states import COORDINATES, has_value
from pysso.formats.orbits.units import unit_factor
from pysso.formats.tables import values
from pysso.formats.tables.table import UserTable, quoted
from pysso.runtime.arrow import floats, lists, nullable
from pysso.runtime.types import Bools, Floats
from pysso.sky.constants import ARCSEC_RAD, GM_TOTAL_AU3_DAY2
from pysso.sky.vectors import ecliptic_to_icrs

# An orbit is unconstrained if its error of a, scaled to a circular orbit, or its error of e is more than this share.
# A trans-Neptunian orbit reaches it at about this condition code, and has done so if its arc is this short.
_MAX_ERROR, _UNCONSTRAINED_CODE, _SHORT_ARC_DAYS, _DISTANT_AU = 0.2, 8, 30, 5.0
_POOR_CODE = 6
_ROUNDING_ARCSEC = 10.0


class GivenOrbits(NamedTuple):
    """A table of orbits, and how each of its rows was read."""

    table: UserTable
    columns: dict[str, str]
    elements: GivenElements | None
    is_state: Bools
    is_ecliptic: Bools
    epochs_mjd_tdb: Floats
    states: Floats
    """Barycentric ICRS, shaped (orbit, 6)."""

    def unit_factors(self, basis: Basis) -> Floats:
        """Return the factors that convert the six quantities of a basis from the table's units to pysso's."""
        return np.array([unit_factor(self.table, self.columns.get(name, ""), name) for name in basis])

    def state_covariances(self, rows: Bools, basis: Basis, matrices: Floats) -> Floats:
        """Convert the (n, 6, 6) covariances of `rows`, in pysso's units, from a basis to ICRS states.

        The result is NaN for the elements of a row that was read as a state, and for a and M of a parabola.
        """
        if basis != COORDINATES:
            converted = np.full_like(matrices, np.nan)
            if self.elements is not None:
                usable = rows & ~self.is_state & ((self.elements.numbers[:, 1] != 1) | (basis == BASES[2]))
                own = self._elements_in(basis, self.elements, usable)
                converted[usable[rows]] = own.state_covariances(matrices[usable[rows]])
            matrices = converted
        rotated = ecliptic_to_icrs(np.ascontiguousarray(ecliptic_to_icrs(matrices).swapaxes(1, 2)))
        return np.where(self.is_ecliptic[rows, None, None], rotated, matrices)

    def _elements_in(self, basis: Basis, elements: GivenElements, rows: Bools) -> GivenElements:
        """Return the elements of `rows` in a basis."""
        by_a, by_anomaly = (np.full(rows.sum(), name in basis) for name in ("a", "M"))
        if "tp" in basis and rows.any() and has_value(self.table, self.columns, "tp")[rows].all():
            # The errors are those of the table's own passage, which need not be the nearest.
            columns = {name: column for name, column in self.columns.items() if name != "M"}
            elements = read_elements(self.table, columns, rows, self.epochs_mjd_tdb, elements.gm_au3_day2, {})
        return elements.take(rows).in_form(by_a, by_anomaly)

    def rows_by_basis(self) -> dict[Basis, Bools]:
        """Return which rows were read by each basis that any was."""
        rows: dict[Basis, Bools] = {COORDINATES: self.is_state}
        if (elements := self.elements) is not None:
            for basis in BASES[1:]:
                rows[basis] = (
                    ~self.is_state & (elements.by_a == ("a" in basis)) & (elements.by_anomaly == ("M" in basis))
                )
        return {basis: own for basis, own in rows.items() if own.any()}

    def first_of(self, rows: Bools) -> str:
        """Return the words that point a message to the first of `rows`."""
        return f"the first being row {self.table.rows()[rows][0]:,}"


def _numbered_parts(given: GivenOrbits, matrices: Floats) -> list[tuple[Bools, Basis, Floats]]:
    """Work out what covariances with numbered entries are of, and return their rows, basis and matrices, by basis.

    With a column `FORMAT` they are of each row's own form, as layup writes them. Otherwise their values decide: a
    velocity in au/day is far better known than z in au, whereas the other angles are no better known than i.
    """
    table, everywhere = given.table, np.ones(len(matrices), bool)
    if table.find("FORMAT"):
        return [(rows, basis, matrices) for basis, rows in given.rows_by_basis().items()]
    variances = np.diagonal(matrices, axis1=1, axis2=2)
    variances = variances[variances[:, 2] > 0]
    if given.is_state.all() or not len(variances) or np.median(variances[:, 3:].max(axis=1) / variances[:, 2]) < 0.1:
        return [(everywhere, COORDINATES, matrices)]
    present = [basis for basis in BASES[1:] if set(basis) <= set(given.columns)]
    remedy = "name their columns as in cov_a_e"
    if len(present) != 1:
        warn(f"{table.source.name}: its covariances could be of several sets of elements, so are not read; {remedy}")
        return []
    listed = sorted(present[0], key=lambda name: table.source.columns.index(given.columns[name]))
    warn(f"{table.source.name}: its covariances are read as those of {' '.join(listed)}, in that order; {remedy}")
    order = [listed.index(name) for name in present[0]]
    return [(everywhere, present[0], matrices[:, order][:, :, order])]


def _positive_semidefinite(matrices: Floats) -> Floats:
    """Return the matrices without the negative eigenvalues that rounding leaves, which a change of basis magnifies."""
    from pysso.orbits.prediction import variations_of

    variations = variations_of(matrices)
    return np.asarray(variations.swapaxes(1, 2) @ variations)


def _stated_covariances(given: GivenOrbits, stated: StatedCovariances) -> tuple[Floats, Bools]:
    """Return the (n, 6, 6) ICRS state covariances, with NaN for a row that has none, and which rows' are impossible."""
    result, is_impossible = np.full(stated.matrices.shape, np.nan), ~covariances.are_possible(stated.matrices)
    # Some programs write zeros where there is no covariance.
    usable = ~is_impossible & (np.diagonal(stated.matrices, axis1=1, axis2=2) > 0).any(axis=1)
    parts = [(usable, stated.basis, stated.matrices)] if stated.basis else _numbered_parts(given, stated.matrices)
    for own, basis, matrices in parts:
        rows, factors = own & usable, given.unit_factors(basis)
        scaled = matrices[rows] * np.outer(factors, factors)
        result[rows] = given.state_covariances(
            rows, basis, scaled if basis == COORDINATES else _positive_semidefinite(scaled)
        )
    if parts and (lost := usable & np.isnan(result[:, 0, 0])).any():
        warn(
            f"{given.table.source.name}: {lost.sum():,} covariances are of elements by which their orbits are not "
            f"given, so they are not read, {given.first_of(lost)}"
        )
    return result, is_impossible


def _add_covariances_from_sigmas(given: GivenOrbits, sigmas: dict[str, Floats], result: Floats) -> None:
    """Fill in the (n, 6, 6) `result` for the rows that have no covariance, but an error for each of six quantities."""
    is_uncorrelated = np.zeros(len(result), bool)
    for basis in (basis for basis in BASES if set(basis) <= set(sigmas)):
        errors = np.column_stack([sigmas[name] for name in basis])
        rows = np.isnan(result[:, 0, 0]) & np.isfinite(errors).all(axis=1)
        stated = covariances.read_correlations(given.table, basis)
        correlations = np.eye(6) if stated is None else _positive_semidefinite(stated[rows])
        result[rows] = given.state_covariances(
            rows, basis, correlations * errors[rows, :, None] * errors[rows, None, :]
        )
        is_uncorrelated |= rows & (stated is None) & ~np.isnan(result[:, 0, 0])
    if is_uncorrelated.any():
        warn(
            f"{given.table.source.name}: {is_uncorrelated.sum():,} orbits have errors but no covariance. The errors "
            "are taken as independent, which can make those of a position far too large"
        )


def _rounding_covariances(given: GivenOrbits, are_measured: bool) -> tuple[Bools, Floats]:
    """Return which orbits have few digits, and the (n, 6, 6) ICRS state covariances that the rounding gives those."""
    indices, parts = [np.empty(0, int)], [np.empty((0, 6, 6))]
    for basis, own in given.rows_by_basis().items():
        if not set(basis) <= set(given.columns):  # A list `state` is pysso's own, with all its digits.
            continue
        factors = given.unit_factors(basis)
        if given.elements is None or basis == COORDINATES:
            numbers = np.column_stack([given.table.any_numbers(given.columns[name])[own] for name in basis])
        else:
            numbers = given.elements.numbers[own] / factors
        # A time of pericentre keeps its decimals however large it is, and a parabola's e is assumed.
        is_exact = (np.array(basis) == "tp") | ((np.array(basis) == "e") & (numbers == 1))
        steps = rounding_steps(numbers, is_exact, are_measured) * factors
        rows = own.copy()
        rows[own] = steps.any(axis=1)
        if rows.any():
            indices.append(np.flatnonzero(rows))
            parts.append(given.state_covariances(rows, basis, steps[rows[own], :, None] ** 2 / 12 * np.eye(6)))
    index = np.concatenate(indices)
    return np.isin(np.arange(len(given.table)), index), np.concatenate(parts)[np.argsort(index)]


def _warn_if_rounded(given: GivenOrbits, is_rounded: Bools, matrices: Floats) -> None:
    """Warn of the orbits whose rounding may move them by more than `_ROUNDING_ARCSEC`, as seen from the Sun."""
    position = given.states[is_rounded, :3]
    r2, spread = np.sum(position**2, axis=1), matrices[:, :3, :3]
    across = np.trace(spread, axis1=1, axis2=2) - np.einsum("ni,nij,nj->n", position, spread, position) / r2
    # A uniform error reaches √3 times its standard deviation.
    reach_arcsec = np.zeros(len(is_rounded))
    reach_arcsec[is_rounded] = np.sqrt(3 * np.maximum(across, 0) / r2) / ARCSEC_RAD
    if (coarse := reach_arcsec > _ROUNDING_ARCSEC).any():
        typical = np.median(reach_arcsec[coarse])
        size = f"{typical:.0f}″" if typical < 1000 else f"{typical / 3600:.1f}°"
        warn(
            f"{given.table.source.name}: {coarse.sum():,} orbits are rounded to so few digits that their positions may "
            f"be off by {size}, {given.first_of(coarse)}; get them at full precision, which JPL gives with full-prec=1"
        )


def _lenient_numbers(table: UserTable, column: str | None, unit: str = "") -> Floats:
    """Return the numbers in an optional column, which may be followed by `unit`, with NaN for any other text."""
    if column is None:
        return np.full(len(table), np.nan)
    texts = pc.replace_substring_regex(table.texts(column), f" *({unit})$", "")
    return values.parse_numbers(texts, table.source.decimal_comma)


def _energy_errors(states: Floats, matrices: Floats | None, sigma_a_au: Floats | None) -> Floats:
    """Return each orbit's 1σ error of r/a, from its covariance or else from its error of a, or NaN.

    For a circular orbit that is σ(a)/a. Unlike that, it stays small for a well-measured orbit near a parabola.
    """
    r_au, errors = np.linalg.norm(states[:, :3], axis=1), np.full(len(states), np.nan)
    if sigma_a_au is not None:
        errors = r_au * sigma_a_au * (2 / r_au - np.sum(states[:, 3:] ** 2, axis=1) / GM_TOTAL_AU3_DAY2) ** 2
    if matrices is None:
        return errors
    gradient = 2 * np.hstack([states[:, :3] / r_au[:, None] ** 3, states[:, 3:] / GM_TOTAL_AU3_DAY2])
    propagated = r_au * np.sqrt(np.abs(np.einsum("ni,nij,nj->n", gradient, matrices, gradient)))
    return np.where(np.isnan(propagated), errors, propagated)


def _quality(
    given: GivenOrbits, matrices: Floats | None, sigmas: dict[str, Floats], is_catalogue: bool
) -> dict[str, pa.Array]:
    """Return the columns `fit_flag` and `condition_code`."""
    table, unknown = given.table, np.full(len(given.table), np.nan)
    # Outside a catalogue of orbits, U is more likely a magnitude.
    column = table.find("condition_code", "u_param", "uncertainty_parameter", *(["U"] if is_catalogue else []))
    code = _lenient_numbers(table, column)
    code = np.where((code >= 0) & (code < 10), np.floor(code), np.nan)
    is_e_assumed = values.matches(table.texts(column), "^[EF]$") if column else np.zeros(len(table), bool)
    arc_days = _lenient_numbers(table, table.find("data_arc", "Arc_length", "arc_length_total"), "days?")
    is_distant = np.linalg.norm(given.states[:, :3], axis=1) > _DISTANT_AU

    errors = _energy_errors(given.states, matrices, sigmas.get("a"))
    is_short = (code >= _UNCONSTRAINED_CODE) | (is_distant & (arc_days >= 0) & (arc_days < _SHORT_ARC_DAYS))
    is_loose = is_e_assumed | (np.fmax(errors, sigmas.get("e", unknown)) > _MAX_ERROR) | (np.isnan(errors) & is_short)
    if column := table.find("orbit_status", "status"):  # pysso's own fit has judged it already.
        status = table.texts(column)
        is_loose = values.matches(status, "^unconstrained$") | (is_loose & ~values.matches(status, "^ok$"))
        if (is_poor := values.matches(status, "^poor$")).any():
            warn(
                f"{table.source.name}: {is_poor.sum():,} orbits fit their observations poorly, so their errors may be "
                f"larger than they state, the first being row {table.rows()[is_poor][0]:,}"
            )
    flags = pc.if_else(is_loose, "unconstrained", pa.nulls(len(table), pa.string()))
    if column := table.find("near_planet"):
        flags = pc.if_else(table.texts(column).is_valid(), "near_planet", flags)
    return {"fit_flag": flags, "condition_code": nullable(code)}


def read_accuracy(
    given: GivenOrbits, stated: StatedCovariances | None, is_catalogue: bool, are_measured: bool | None
) -> dict[str, pa.Array]:
    """Return the columns that say how well each orbit is known, and warn of orbits that are coarsely rounded.

    `are_measured` is as for `read_orbits`.

    - `covariance`: that of the ICRS state, in au and au/day, as 36 numbers. It includes the rounding, and is null if
      the table gives neither a covariance nor six errors.
    - `rounding_covariance`: the part from rounding alone, or null if there are enough digits.
    - `has_impossible_covariance`: whether the stated one was left out as asymmetric or as giving a negative variance.
    - `condition_code`: the MPC's U, from 0 to 9.
    - `fit_flag`: "unconstrained" if the elements mean little, "near_planet" if pysso's fit said so, or null.
    """
    count, sigmas = len(given.table), covariances.read_sigmas(given.table, given.columns)
    matrices, is_impossible = (None, np.zeros(count, bool)) if stated is None else _stated_covariances(given, stated)
    if len(sigmas) >= 6:
        matrices = np.full((count, 6, 6), np.nan) if matrices is None else matrices
        _add_covariances_from_sigmas(given, sigmas, matrices)
    quality = _quality(given, matrices, sigmas, is_catalogue)
    is_rounded, rounding = np.zeros(count, bool), np.empty((0, 6, 6))
    if is_catalogue or are_measured is not False:
        is_rounded, rounding = _rounding_covariances(given, is_catalogue or bool(are_measured))
        _warn_if_rounded(given, is_rounded, rounding)
    if matrices is not None:
        matrices[is_rounded] += rounding
    return quality | {
        "covariance": pa.nulls(count, pa.list_(pa.float64())) if matrices is None else lists(matrices),
        "rounding_covariance": lists(rounding).take(pa.array(np.cumsum(is_rounded) - 1, mask=~is_rounded)),
        "has_impossible_covariance": pa.array(is_impossible),
    }


def is_unconstrained(orbits: pa.Table) -> Bools:
    """Return which of the orbits of `read_orbits` have elements that mean little."""
    return values.matches(orbits["fit_flag"].combine_chunks(), "^unconstrained$")


def warn_if_poorly_known(orbits: pa.Table, consequence: str) -> None:
    """Warn of the orbits of `read_orbits` that their table marks as poor, but gives no covariance to say how poor."""
    is_poor = is_unconstrained(orbits) | (floats(orbits, "condition_code") >= _POOR_CODE)
    if (is_poor := is_poor & np.asarray(orbits["covariance"].is_null())).any():
        first = quoted(orbits["object_id"][int(np.argmax(is_poor))].as_py())
        warn(
            f"{is_poor.sum():,} orbits are poorly known, by their errors, arcs or condition codes, the first being "
            f"{first}; {consequence}"
        )
