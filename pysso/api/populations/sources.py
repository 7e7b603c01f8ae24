"""Reads what a model is set against: a survey's selection function and discoveries, from a store, files or a folder."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pysso.api.check import check_store, warn_of
from pysso.api.own_files import is_selection_file
from pysso.api.populations.folders import published_discoveries, read_published_selection
from pysso.api.populations.reading import PopulationRequest
from pysso.api.populations.selecting import in_band_of
from pysso.api.populations.selection_files import read_selection
from pysso.errors import InputError, StoreError, warn
from pysso.estimation.class_cut import ClassCut
from pysso.estimation.magnitudes import (
    TYPICAL_SCATTER_MAG,
    BlockErrors,
    MagErrors,
    append_mag_errors,
    measure_mag_errors,
    read_mag_errors,
)
from pysso.estimation.regions import GROUP, POPULATIONS, has_orbit_in
from pysso.formats.orbits.reading import read_orbits
from pysso.formats.orbits.states import COORDINATES
from pysso.formats.published.detections import find_detections, lists_detections
from pysso.formats.tables import values
from pysso.formats.tables.containers import TableLike, read_table
from pysso.formats.tables.table import UserTable
from pysso.runtime.arrow import floats, lists, nullable, rows_of, stacked
from pysso.runtime.types import Bools, Floats
from pysso.selection.archive import unpacked, with_arrays, with_description
from pysso.selection.interface import Ranges, SurveySelection, states_at
from pysso.settings import PAPER, Settings
from pysso.store import Session, Store
from pysso.store.udfs.selection import selection_file

SurveySource = str | os.PathLike[str] | tuple[str | os.PathLike[str], TableLike]
"""A store or a published survey's folder; or a selection file or such a folder, and a table of its discoveries."""

_MIN_RECOGNISED = 20
_WITH_CLASSES = (
    'write one with pysso sql STORE "FROM counted_discoveries JOIN counted_classes USING (discovery_id)" --format csv'
)
_ORIGINS = "real|synthetic|mixed"
_MASKED_MEMBER = "known_objects_masked"
"""A selection file has this member if its store set the known objects aside."""
_WITH_KNOWN = "`pysso export STORE FILE.csv --table counted_discoveries`"


class SurveyData(NamedTuple):
    """One survey's selection function and real discoveries, with what is known of their faults."""

    name: str
    selection: SurveySelection
    discoveries: pa.Table
    """The columns of the statement `compare/discoveries`."""
    errors: MagErrors | BlockErrors | None
    """The errors of its measured magnitudes, if they are known."""
    settings: Settings
    findings: pa.Table | None = None
    """The result of `pysso check`, for a store."""
    basis: dict[str, str | None] | None = None
    """For a store, the columns by which a stored result is known to be current."""
    synthetic_groups: pa.Table | None = None
    """For a store, the columns of the statement `compare/synthetic_groups`."""

    @property
    def follows_paper(self) -> bool:
        """Whether the store is set to use the published selection function, as under the `paper` preset."""
        return self.settings.selection.model == PAPER["selection.model"]

    def states_in_field(self) -> Floats:
        """Return the discoveries' states as the selection function should see them, shaped (discovery, 6).

        A published survey's discovery that just misses its block's outline has been moved within it.
        """
        is_moved = "state_in_field" in self.discoveries.column_names
        return rows_of(self.discoveries, "state_in_field" if is_moved else "state", 6)

    def failed_checks(self) -> tuple[str, ...]:
        """Return the names of the checks that the store fails."""
        rows = [] if self.findings is None else self.findings.to_pylist()
        return tuple(dict.fromkeys(row["check"] for row in rows if row["status"] == "fail"))

    def warn_of_faults(self, region: Ranges) -> None:
        """Warn of failed checks, of faulty imports, and of discoveries whose orbits are too poor to have a class."""
        if self.findings is not None:
            warn_of(self.findings, ["fail"], "do not trust this estimate: ")
            # Linkages that are missing or repeated change the number found, and so the size.
            warn_of(self.findings.filter(pc.field("check") == "imports"), ["warn"], f"{self.name}: ")
        kept = self.discoveries.filter(~pc.field("is_rejected"))
        if n_doubtful := sum(kept["is_doubtful"].to_pylist()):
            fate = "They are counted by their elements, which may be far off"
            warn(
                f"{n_doubtful:,} of {len(kept):,} real discoveries are of class unknown, since their orbits are "
                f"unconstrained or may be a moon's. {'They are in no group' if GROUP in region else fate}"
            )

    def recognised_fraction(self, population: str) -> float:
        """Return the fraction of a population's discoveries that get a group, as the synthetic ones show.

        An interstellar object must get its own, since a short arc often fits a bound orbit too. Among the asteroids,
        what one group loses to the next it also gains. If there are too few to tell, warn and return 1.
        """
        if GROUP not in (region := POPULATIONS[population]):
            return 1.0
        groups: list[str | None] = []
        if (synthetic := self.synthetic_groups) is not None:
            is_member = has_orbit_in(rows_of(synthetic, "state", 6), self.selection.epoch_mjd_tdb, region)
            groups = synthetic["orbit_group"].filter(is_member).to_pylist()
        n_recognised = groups.count(population) if population == "interstellar" else len(groups) - groups.count(None)
        if n_recognised >= _MIN_RECOGNISED:
            return n_recognised / len(groups)
        if population == "interstellar" or any(self.discoveries["is_doubtful"].to_pylist()):
            warn(
                f"{self.name} has too few synthetic discoveries of the group {population} to tell how often an orbit "
                "is too poor to show it. That loss is not allowed for, so the number may be too low"
            )
        return 1.0

    def errors_or_default(self) -> MagErrors | BlockErrors:
        """Return the errors of the survey's magnitudes. If they are unknown, warn and assume a typical scatter."""
        if self.errors is None:
            warn(
                f"{self.name} does not tell the errors of H, so they are taken as {TYPICAL_SCATTER_MAG} mag with no "
                "bias. Only a selection file that `pysso select --save` writes from a store has measured ones"
            )
        return self.errors or MagErrors.constant(TYPICAL_SCATTER_MAG)


def read_sources(sources: Iterable[Store | SurveySource], request: PopulationRequest) -> list[SurveyData]:
    """Read each survey as the request asks. There must be at least one."""
    data = [read_source(source, request.catalogue_orbits, request.cut, request.selection) for source in sources]
    if not data:
        raise InputError("give at least one store, published survey's folder, or selection file with its discoveries")
    if request.cut and len({each.settings.classify.span_myr for each in data if each.basis}) > 1:
        raise InputError("the stores' classes do not follow one rule, since their classify.span_myr differ")
    return data


def read_source(
    source: Store | SurveySource, catalogue_orbits: bool, cut: ClassCut | None, selection: str | None = None
) -> SurveyData:
    """Read a survey from a store, a published survey's folder, or a selection file and a table of its discoveries.

    `cut` keeps only the discoveries of one dynamical class. `selection` names the function to use, where there are two.
    """
    if isinstance(source, Store):
        return _read_store(source, catalogue_orbits, cut, selection)
    given, discoveries = source if isinstance(source, tuple | list) else (source, None)
    if (path := Path(given)).is_dir():
        if catalogue_orbits:
            raise InputError(f"--catalogue-orbits needs stores, and {path} is a folder")
        return _read_folder(path, discoveries, cut)
    if not is_selection_file(path):
        if discoveries is not None:
            raise InputError(f"{path} is a store, which has its own discoveries")
        with Store(path) as store:
            return _read_store(store, catalogue_orbits, cut, selection)
    if discoveries is None:
        raise InputError(f"{path} is a selection file, so give its discoveries too, as `pysso export` writes them")
    if catalogue_orbits:
        raise InputError(f"--catalogue-orbits needs stores, and {path} is a selection file")
    function = read_selection(content := path.read_bytes(), str(path), selection)
    table = read_table(discoveries)
    with unpacked(content, str(path)) as (_, archive):
        were_known_masked = _MASKED_MEMBER in archive
    if were_known_masked and not table.find("known_object_id"):
        raise InputError(
            f"{path} comes from a store with attribute.mask, so {table.source.name} may lack the known objects that "
            f"count. Give the table that {_WITH_KNOWN} writes, with its column known_object_id"
        )
    found = _exported_discoveries(function, table, cut)
    return SurveyData(path.name, function, found, read_mag_errors(content, str(path)), Settings())


def selection_file_to_share(db: Session, name: str) -> bytes:
    """Return a store's selection file, under this survey's `name`, with what `read_source` must also know."""
    from pysso.api.publishing.description import describe_survey

    content = with_description(append_mag_errors(selection_file(db), store_mag_errors(db)), describe_survey(db, name))
    if db.settings().attribute.mask:
        warn(f"attribute.mask is set, so the discoveries that go with this file are those that {_WITH_KNOWN} writes")
        content = with_arrays(content, {_MASKED_MEMBER: True})
    return content


def store_mag_errors(db: Session) -> MagErrors | None:
    """Measure the errors of magnitude from a store's synthetic discoveries. Return None if there are too few."""
    synthetic = db.fetch("compare/synthetic_magnitudes")
    return measure_mag_errors(floats(synthetic, "true_mag"), floats(synthetic, "measured_mag"))


def _read_folder(folder: Path, discoveries: TableLike, cut: ClassCut | None) -> SurveyData:
    """Read a published survey, with the discoveries that its folder lists unless others are given."""
    function = read_published_selection(folder)
    discoveries = find_detections(folder) if discoveries is None else discoveries
    if isinstance(discoveries, str | os.PathLike) and lists_detections(path := Path(discoveries)):
        found = published_discoveries(function, path)
        found = _discoveries_of_class(found, cut) if cut else found
    else:
        found = _exported_discoveries(function, read_table(discoveries), cut)
    return SurveyData(folder.resolve().name, function, found, BlockErrors(function), Settings())


def _read_store(store: Store, catalogue_orbits: bool, cut: ClassCut | None, selection: str | None) -> SurveyData:
    """Read a survey from its store, in one transaction, and run the store's checks."""
    with store.read() as db, _naming_store(store.path):
        function = read_selection(selection_file(db), store.path.name, selection)
        settings = db.settings()
        if settings.attribute.mask:
            _require_recount(db, settings)
        if catalogue_orbits:
            if settings.identify.catalogue_file is None:
                raise InputError(f"{store.path} has no catalogue orbits: set identify.catalogue_file, and run again")
            db.require_current("best_orbits")
        discoveries = db.fetch("compare/discoveries", catalogue_orbits=catalogue_orbits)
        orbits = "catalogue" if catalogue_orbits else "survey"
        [(digest,)] = db.rows("compare/basis", orbits=orbits)
        basis = {"orbits": orbits, "basis": digest}
        if cut:
            if not settings.classify.enabled:
                raise InputError(
                    f"{store.path} has no dynamical classes; use `pysso run STORE --set classify.enabled=true`"
                )
            db.require_current("counted_classes")
            if settings.classify.caveat:
                warn(f"{store.path.name}: {settings.classify.caveat}")
            discoveries = _discoveries_of_class(discoveries, cut)
            [(basis["class_basis"],)] = db.rows("compare/all_class_basis")
        errors, findings = store_mag_errors(db), check_store(db).table()
        groups = db.fetch("compare/synthetic_groups")
    return SurveyData(store.path.name, function, discoveries, errors, settings, findings, basis, groups)


def _require_recount(db: Session, settings: Settings) -> None:
    """Raise `StoreError` unless the known objects that were set aside have been searched as the others were."""
    db.require_current("recounted_discoveries")
    if settings.relies_on_imports:
        raise StoreError(
            "attribute.mask kept the known objects from the outside linker, so nothing tells which of them it would "
            "have found; set attribute.mask=false, and link the detections again"
        )
    if db.bulk.count("imported_linkages"):
        warn(
            "the known objects that attribute.mask set aside count only if pysso's own linker finds them, while others "
            "may owe their discovery to imported linkages, so the size may be too low"
        )


@contextmanager
def _naming_store(path: Path) -> Iterator[None]:
    """Add the store's path to a session's errors, since a session does not know it and several stores may be read."""
    try:
        yield
    except StoreError as error:
        raise StoreError(f"{path}: {error}") from error


def _discoveries_of_class(discoveries: pa.Table, cut: ClassCut) -> pa.Table:
    """Return the discoveries of the cut's class, and warn of those whose class is unknown or insecure."""
    if cut.is_interior and not cut.holds(discoveries).any():
        raise InputError(
            f"{cut} would lie inside Neptune's orbit, where none is sought, so its count of 0 would mean nothing. "
            f"Neptune's orbits come first in a ratio; did you mean --class {':'.join(cut.name.split(':')[::-1])}?"
        )
    kept = discoveries.filter(~pc.field("is_rejected"))
    if n_unclassified := kept["dynamical_class"].null_count:
        warn(
            f"{n_unclassified:,} of {len(kept):,} real discoveries have no dynamical class and are left out. Injection "
            f"does not measure that loss, so if any is of {cut} the number is too low"
        )
    if n_insecure := (own := kept.filter(cut.holds(kept)))["secure"].to_pylist().count(False):
        warn(f"{n_insecure:,} of the {len(own):,} discoveries of {cut} are not secure. They count as if they were")
    return discoveries.filter(cut.holds(discoveries))


def _exported_discoveries(selection: SurveySelection, table: UserTable, cut: ClassCut | None) -> pa.Table:
    """Return the real discoveries in a user's table of orbits, with the columns that a store would give.

    A table that pysso exported holds its synthetic discoveries too, and those are left out.
    """
    is_pysso_export = all(table.find(name) for name in ("discovery_id", "state"))
    is_real, source, rows = np.ones(len(table), bool), table.source, table.arrow
    if (column := table.find("origin")) and (is_pysso_export or _matches(table, "origin", _ORIGINS).any()):
        table.check(_matches(table, "origin", _ORIGINS), column, "is not real, synthetic or mixed")
        is_real = _matches(table, "origin", "real")
    elif is_pysso_export:
        warn(f"{source.name} has no column origin, so all its rows count as real. Leave out any synthetic ones")
    if column := table.find("h_mag"):  # A far synthetic object may have an H that the reader would refuse.
        own = pc.if_else(is_real, table.raw(column), None)
        rows = rows.set_column(rows.column_names.index(column), column, own)
    reading: dict[str, Any] = {"origin": "barycentric", "frame": "icrs"} if is_pysso_export else {}
    orbits = in_band_of(selection, read_orbits(UserTable(source, rows), **reading))
    if len(orbits) != len(table):
        raise InputError(f"{source.name}: {len(table) - len(orbits):,} of its discoveries have no usable orbit")
    if is_real.any() and orbits["h_mag"].null_count == len(orbits):
        raise source.lacks("of H", "`pysso export STORE FILE.csv` writes a table that has it")
    states = states_at(selection.epoch_mjd_tdb, stacked(orbits, *COORDINATES), floats(orbits, "epoch_mjd_tdb"))
    if len(np.unique(states[is_real], axis=0)) < is_real.sum():
        raise InputError(f"{table.source.name}: lists some discoveries twice")
    ids = pa.array(table.rows())
    if is_pysso_export:
        ids = pc.coalesce(table.integers_or_texts(table.require("discovery_id"))[0], ids)
    columns = {
        "discovery_id": ids,
        "state": lists(states),
        "is_doubtful": _matches(table, "class", "unknown"),
        "is_rejected": _matches(table, "is_rejected", "true|1"),
        "measured_h_mag": orbits["h_mag"],
        "has_catalogue_h": np.zeros(len(table), bool),
        "covariance": orbits["covariance"],
        "p_real": nullable(_probabilities(table, "p_real")),
    }
    if cut is None:
        return pa.table(columns).filter(is_real)
    for name in ("dynamical_class", "resonance") if ":" in cut.name else ("dynamical_class",):
        if (column := table.find(name)) is None:
            raise table.source.lacks(repr(name), _WITH_CLASSES)
        columns[name] = pc.utf8_lower(table.texts(column))
    columns["secure"] = ~_matches(table, "secure", "false|0")
    return _discoveries_of_class(pa.table(columns).filter(is_real), cut)


def _matches(table: UserTable, name: str, pattern: str) -> Bools:
    """Return whether each row's text in a column matches a pattern, in lower case. A missing column matches nothing."""
    if (column := table.find(name)) is None:
        return np.zeros(len(table), bool)
    return values.matches(pc.utf8_lower(table.texts(column)), f"^({pattern})$")


def _probabilities(table: UserTable, name: str) -> Floats:
    """Return a column of numbers that must lie from 0 to 1, or NaN if the table lacks it."""
    column = table.find(name)
    return np.full(len(table), np.nan) if column is None else table.numbers(column, low=0, high=1)
