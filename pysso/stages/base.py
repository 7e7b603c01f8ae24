"""Defines a stage: SQL that reads a unit of work, a pure function, and SQL that stores the result."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Protocol

import pyarrow as pa

from pysso.errors import SettingsError
from pysso.store.bulk.tables import bulk_changes
from pysso.store.files import sha256_of

if TYPE_CHECKING:
    from pysso.settings import Settings
    from pysso.store import Session

Tables = dict[str, pa.Table]


class Unit(NamedTuple):
    """One piece of a stage's work, such as a night. It is redone only if its inputs or the stage's settings change."""

    key: int
    inputs_digest: str


@dataclass(frozen=True)
class Result:
    """The rows that a unit produced, by table, and counts by reason of what it rejected without storing."""

    tables: Tables
    counts: dict[str, int] = field(default_factory=dict)
    bulk_files: list[pa.Table] = field(default_factory=list)
    """Listings of the Parquet files to which the executor has written the unit's rows of bulk tables, if any."""


class Update(NamedTuple):
    """The new data that a `run --update` takes in."""

    number: int
    """The id of the last file ingested. It distinguishes this update's units from all others."""
    nights: list[int]
    """The nights that have new detections."""


class CostEstimator(Protocol):
    """The method by which a stage estimates its cost."""

    def __call__(self, db: Session, settings: Settings, keys: list[int]) -> str:
        """Return a sentence on what the units with these keys will cost. Raise an error if they would cost too much."""
        ...


class Stage:
    """One step of the pipeline. The runner calls `plan`, and then `read`, `compute` and `write` for each unit.

    Its statements are in the files of `sql/<name>/`.
    """

    name: ClassVar[str]
    setting_keys: ClassVar[tuple[str, ...]]
    """The settings on which its rows depend, as sections or dotted keys."""
    plan_keys: ClassVar[tuple[str, ...]] = ()
    """The `setting_keys` that affect only its plan. When one changes, units that are still in the plan are kept."""
    unit_column: ClassVar[str | None] = None
    """The column that holds the unit's key in every table that it writes; None if its units share one digest."""
    idle_hash: ClassVar[str] = "idle"
    """Its settings hash when idle. A stage added after a release leaves it empty, so that old stores stay current."""

    extra_sql_folders: ClassVar[tuple[str, ...]] = ()
    """Other folders of `sql/` from which `plan` or `read` takes a statement."""

    also_refreshes: ClassVar[tuple[str, ...]] = ()
    """Earlier stages that its settings can make stale, and that a run of it alone therefore brings up to date."""

    rereads: ClassVar[bool] = False
    """Whether the store should stay open between its units, because they mostly read the same rows and are quick."""

    appends: ClassVar[bool] = False
    """Whether its statements find the `unit_column` in the new rows, and not in `$key`, so that units can share one."""

    overlays: ClassVar[tuple[str, ...]] = ()
    """If it names tables here, each unit works in an overlay: a private database that starts with just their rows.

    The tables that the stage itself writes start empty. Their stored rows are in the SQL catalogue `beneath`.
    """

    kept_beneath: ClassVar[tuple[str, ...]] = ()
    """Other tables that start empty in its overlay, and whose stored rows it can read in `beneath`."""

    measures_search: ClassVar[bool] = False
    """Whether it serves to measure a population. `run --update` injects nothing, and so leaves such a stage stale."""

    can_hold: ClassVar[bool] = False
    """Whether `run --update` keeps its units as they are, and adds only those of `plan_update`."""
    update: Update | None = None
    """What is new, while `run --update` holds this stage. Otherwise it is None."""

    estimate_cost: CostEstimator | None = None
    """A stage that can estimate its cost defines this as a method. The runner logs the answer before it starts."""

    @property
    def is_all_sql(self) -> bool:
        """Whether the stage has no `compute` step, and stores the rows that it reads."""
        return type(self).compute is Stage.compute

    @property
    def statement_folders(self) -> tuple[str, ...]:
        """The folders of `sql/` whose statements the stage may use."""
        return self.name, *self.extra_sql_folders

    def bulk_outputs(self, outputs: Tables) -> dict[str, str]:
        """Return those of a unit's outputs that go to a bulk table, as a map from output name to table name."""
        statements = (f"{self.name}/{name}" for name in outputs)
        return {name.partition("/")[2]: change[1] for name in statements if (change := bulk_changes().get(name))}

    def is_idle(self, settings: Settings) -> bool:
        """Return whether these settings switch the stage off. If so, its other settings make nothing stale."""
        return False

    def external_digest(self, settings: Settings) -> str:
        """Return a digest of any files that the stage's settings name, so that editing one makes the stage stale."""
        return ""

    def plan(self, db: Session, settings: Settings) -> list[Unit]:
        """Return the units that the store's present contents call for, whether or not they are done already."""
        return units_of(db.fetch(f"{self.name}/units"))

    def keys(self, db: Session, settings: Settings) -> list[int]:
        """Return the keys of the units to run in an injection pass, where no digest is needed."""
        return [unit.key for unit in self.plan(db, settings)]

    def sequential_groups(self, units: list[Unit], settings: Settings) -> list[list[Unit]]:
        """Split the units into groups, each of which starts only once the groups before it are stored."""
        return [units]

    def plan_update(self, db: Session, settings: Settings) -> list[Unit]:
        """Return the units that `run --update` adds for the new nights. The next plain run discards them."""
        return []

    def read(self, db: Session, settings: Settings, key: int) -> Tables:
        """Return a unit's input tables. Like `plan`, this may run on a Dask worker, against a snapshot of the store."""
        return {}

    def compute(self, inputs: Tables, settings: Settings, key: int) -> Result:
        """Return a unit's result from its inputs alone. This runs on a thread or a Dask worker, without the store."""
        return Result(inputs)

    def write(self, db: Session, settings: Settings, key: int, outputs: Tables) -> None:
        """Store a unit's rows, in the transaction that holds its ledger entry."""
        for name in outputs:
            if self.appends and self.unit_column:
                db.append(f"{self.name}/{name}", {f"new_{name}": outputs[name]}, **{self.unit_column: key})
            else:
                db.execute(f"{self.name}/{name}", {f"new_{name}": outputs[name]}, key=key)

    def finish_in_pass(self, db: Session) -> None:
        """Prepare an injection pass's overlay for the later stages, once all of this stage's units are stored in it."""


def units_of(table: pa.Table) -> list[Unit]:
    """Return the units in the `unit_key` and `inputs_digest` columns of a planning query, in order of key.

    In SQL, `sum(digest_of(a, b, ...))` stands for a set of rows, and `digest_of` joins such sums. An argument may be a
    whole row. On the tables of detections, `sum(detection_digest(detection_id, ra))` is quicker.
    """
    rows = zip(table["unit_key"].to_pylist(), table["inputs_digest"].to_pylist(), strict=True)
    return sorted(Unit(key, str(digest)) for key, digest in rows)


def file_digest(path: str | None, key: str) -> str:
    """Return the SHA-256 of the file at `path`, or "" if that is None. `key` is the setting to name in an error."""
    if path is None:
        return ""
    try:
        return sha256_of(path)
    except OSError as error:
        raise SettingsError(f"cannot read {path}, which {key} names: {error.strerror}") from None
