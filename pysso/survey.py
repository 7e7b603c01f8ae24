"""The `Survey` class, through which a script creates, fills, searches and queries a store."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import AbstractContextManager, closing, nullcontext
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from pysso.api.audit import Auditing
from pysso.api.characterise import Characterisation
from pysso.api.exchange import Exchange
from pysso.api.linkers.methods import OutsideLinking
from pysso.api.precovery import Precovering
from pysso.api.show import Showing
from pysso.errors import InputError, SettingsError, warn
from pysso.runtime.blas import one_blas_thread
from pysso.store import Session, Store, migrations, queries
from pysso.store.bulk import mending, upkeep

if TYPE_CHECKING:
    import pyarrow as pa

    from pysso.runner.run import Progress
    from pysso.settings import Settings


class Survey(Exchange, Characterisation, Auditing, Showing, Precovering, OutsideLinking):
    """A survey's store, with a method for each command of `pysso` that uses one.

    The store's file is held only during a call, so there is nothing to close. Tables are returned as Arrow tables.

    Parameters
    ----------
    path : str or path-like
        An existing store. `Survey.create` makes a new one.

    Raises
    ------
    StoreError
        If the file is missing, is not a pysso store, or has another format than this version's.

    Examples
    --------
    >>> survey = Survey.create("survey.duckdb")
    >>> survey.ingest(exposures="exposures.csv", detections="detections.parquet")
    >>> survey.run()
    >>> survey.sql("SELECT discovery_id, a_au, e, i_deg FROM discoveries")
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._store = Store(path)
        with self._store.read():
            pass

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> Self:
        """Open an existing store. This is the same as `Survey(path)`.

        Parameters
        ----------
        path : str or path-like
            The store's file.

        Returns
        -------
        Survey
            The opened store.

        Raises
        ------
        StoreError
            If the file is missing, is not a pysso store, or has another format than this version's.
        """
        return cls(path)

    @classmethod
    def create(
        cls,
        path: str | os.PathLike[str],
        preset: str = "default",
        *,
        config: str | os.PathLike[str] | None = None,
        settings: Mapping[str, object] | None = None,
    ) -> Self:
        """Create an empty store, and open it.

        Parameters
        ----------
        path : str or path-like
            The file to create. Its folder must exist.
        preset : {"default", "paper", "solar-system"}
            The settings to start from. `paper` is the method of Kurlander et al. (2024) as published.
        config : str or path-like, optional
            A TOML file of settings that override the preset.
        settings : mapping, optional
            Values by dotted key, such as `{"population.size": 10_000}`, that override both.

        Returns
        -------
        Survey
            The new store.

        Raises
        ------
        SettingsError
            If a setting is unknown or out of range.
        StoreError
            If the file already exists or cannot be created.
        """
        from pysso.runner.pipeline import Pipeline
        from pysso.settings import limits
        from pysso.settings.loading import build_settings

        chosen = build_settings(preset, config, settings)
        try:
            limits.check_sizes(chosen)
        except SettingsError as error:
            warn(f"a run will refuse these settings: {error}")

        def initialise(db: Session) -> None:
            db.save_settings(chosen)
            db.execute("store/new_stages", stages=list(Pipeline(chosen).stages))

        migrations.create_store(Path(path), initialise)
        return cls(path)

    @staticmethod
    def migrate(path: str | os.PathLike[str]) -> tuple[int, int]:
        """Upgrade an older store to this version's format. If a step fails, the store is left unchanged.

        Parameters
        ----------
        path : str or path-like
            The store's file.

        Returns
        -------
        tuple of (int, int)
            The format's number before and after. They are equal if there was nothing to do.

        Raises
        ------
        StoreError
            If the store cannot be opened or is in use, or if a step fails.
        """
        from pysso.runner.restating import restate_units

        return migrations.migrate(Path(path), restate_units)

    def __repr__(self) -> str:
        return f"Survey({str(self.path)!r})"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._store.close()

    @property
    def path(self) -> Path:
        """The absolute path of the store's file."""
        return self._store.path

    @property
    def settings(self) -> Settings:
        """The settings saved in the store. Use `run(settings=...)` to change them."""
        with self._store.read() as db:
            return db.settings()

    def run(
        self,
        until: str | None = None,
        *,
        only: str | None = None,
        redo: str | None = None,
        settings: Mapping[str, object] | None = None,
        jobs: int | None = None,
        scheduler: str | None = None,
        progress: Progress | None = None,
        check: bool = True,
        update: bool = False,
    ) -> pa.Table:
        """Run the stages, doing only the work that is missing or stale.

        A run that was interrupted resumes where it stopped.

        Parameters
        ----------
        until : str, optional
            The last stage to run, with the stages that it depends on. By default all are run.
        only : str, optional
            A stage to run alone. It cannot be combined with `until`.
        redo : str, optional
            A stage to do again even if it is current, with all that depends on it.
        settings : mapping, optional
            Settings to change, by dotted key. The changes are saved in the store.
        jobs : int, optional
            The number of threads, by default one for each core.
        scheduler : str, optional
            The address of a Dask cluster on which to compute.
        progress : callable, optional
            Called as `progress(stage, n_finished, n_total)` as the units of work finish.
        check : bool
            Whether a run that includes the stage `discoveries` ends with a warning for each check that is not `ok`.
        update : bool
            Whether to add new nights quickly, while the old ones keep their masks, calibration and injection.
            It cannot be combined with `redo`.

        Returns
        -------
        pyarrow.Table
            The state of each stage afterwards, as from `status`.

        Raises
        ------
        InputError
            If a stage is unknown, or the arguments conflict.
        SettingsError
            If a setting is unknown or out of range, or would change detections that an outside linker was given.
        StoreError
            If another process is writing to the store, or a bulk file of ingested detections is lost or damaged.
        IncompleteRunError
            At the end of the run, if some units failed. The results of the others are stored.

        Examples
        --------
        >>> survey.run(until="tracklets")
        >>> survey.run(settings={"population.size": 20_000}, jobs=8)
        """
        from pysso.runner.executors import executor_for
        from pysso.runner.exports import refuse_other_settings
        from pysso.runner.pipeline import Pipeline
        from pysso.runner.run import Runner
        from pysso.settings import limits
        from pysso.settings.loading import with_overrides

        if until is not None and only is not None:
            raise InputError("give either `until` or `only`, not both")
        if update and redo is not None:
            raise InputError("give either `update` or `redo`, not both")
        jobs = limits.checked_jobs(jobs)
        with upkeep.writing(self._store, "run"):
            pipeline = Pipeline(with_overrides(self.settings, settings or {}))
            limits.check_sizes(pipeline.settings)
            with self._store.read() as db:
                refuse_other_settings(db, pipeline.settings)
            chosen = set(pipeline.stages)
            if (last := until if only is None else only) is not None:
                upstream = pipeline.upstream(last)
                chosen = {last} if only else upstream | {last}
            if redo is not None:
                pipeline.upstream(redo)  # Refuses an unknown name.
                if redo not in chosen:
                    raise InputError(f"cannot redo {redo} in a run that does not include that stage")
            if redo == "classify":  # Its saved integrations would otherwise be reused.
                with self._store.write() as db:
                    db.execute("integrations/no_orbit_integrations")
            self._store.configure(threads=jobs, memory_limit=pipeline.settings.resources.memory_limit)
            try:
                with (
                    mending.mended(self._store),
                    one_blas_thread(),
                    closing(executor_for(self._store, pipeline.settings, jobs, scheduler)) as executor,
                ):
                    upkeep.convert(self._store, pipeline.settings)
                    Runner(self._store, pipeline, executor, progress or (lambda *_: None)).run(chosen, redo, update)
            finally:
                self._store.configure(threads=None)
            status = self.status()
        if status["state"][0].as_py() == "pending":
            warn("the store has no exposures, so there is nothing to search; use `pysso ingest`")
        elif check and "discoveries" in chosen:
            self._warn_of_findings(scheduler)
        return status

    def _warn_of_findings(self, scheduler: str | None) -> None:
        """Run the checks, on the Dask cluster if there is one, and warn of each that is not `ok`."""
        from pysso.api.check import findings_of, warn_of
        from pysso.runner.executors import executor_for

        with (
            self._store.exclusive("run") if scheduler else nullcontext(),
            closing(executor_for(self._store, self.settings, 1, scheduler)) as executor,
            self._store.read() as db,
        ):
            [findings] = executor.ask(db, ["check", "sensitivity", "select"], [findings_of])
        warn_of(findings)

    def status(self) -> pa.Table:
        """Return the state of each stage, and how much it has produced.

        Returns
        -------
        pyarrow.Table
            A row named `ingest` for the inputs, and then a row for each stage.

            - `stage`: the stage's name.
            - `state`: `pending`, `current`, `stale`, `incomplete`, or `held` after a run with `update`.
            - `units`, `failed`: the numbers of units of work that are done and that failed.
            - `cpu_s`: the CPU time of its units, in seconds.
            - `rows`: a map from each of its tables to the number of rows.
        """
        from pysso.runner.status import status_table

        with self._store.read() as db:
            return status_table(db)

    def sql(
        self,
        query: str,
        params: queries.Parameters = None,
        *,
        write: bool = False,
        pandas: bool = False,
        tables: Mapping[str, Any] | None = None,
    ) -> Any:
        """Run an SQL query on the store, with a warning if it reads a table that is stale or incomplete.

        Parameters
        ----------
        query : str
            One or more statements in DuckDB's dialect of SQL.
        params : sequence or mapping, optional
            Values for the query's placeholders: a sequence for `?`, or a mapping for `$name`.
        write : bool
            Whether the query may change the store.
        pandas : bool
            Whether to return a DataFrame. pandas must be installed.
        tables : mapping, optional
            Tables in memory that the query can read, by name: those of Arrow, pandas or astropy, record arrays, or
            dicts of columns. They are not stored, and none may have the name of one of the store's.

        Returns
        -------
        pyarrow.Table or pandas.DataFrame
            The result of the last statement.

        Raises
        ------
        InputError
            If the query is invalid, or would change the store without `write`, or a table's name is taken.

        Examples
        --------
        >>> survey.sql("SELECT discovery_id, a_au FROM discoveries WHERE q_au > ?", [40])
        >>> survey.sql("FROM mine JOIN discoveries USING (discovery_id)", tables={"mine": {"discovery_id": [3, 12]}})
        """
        if pandas and not find_spec("pandas"):
            raise InputError("pandas=True needs pandas, which pysso does not install: pip install pandas")
        with self.stream(query, params, write=write, tables=tables) as batches:
            table = batches.read_all()
        return table.to_pandas() if pandas else table

    def stream(
        self,
        query: str,
        params: queries.Parameters = None,
        *,
        write: bool = False,
        tables: Mapping[str, Any] | None = None,
    ) -> AbstractContextManager[pa.RecordBatchReader]:
        """Run an SQL query as `sql` does, but deliver the result in batches, so that it need not fit in memory.

        Parameters
        ----------
        query : str
            One or more statements in DuckDB's dialect of SQL.
        params : sequence or mapping, optional
            Values for the query's placeholders: a sequence for `?`, or a mapping for `$name`.
        write : bool
            Whether the query may change the store.
        tables : mapping, optional
            Tables in memory that the query can read, by name, as for `sql`.

        Returns
        -------
        context manager of pyarrow.RecordBatchReader
            The result of the last statement. The store is held until the `with` block ends.

        Raises
        ------
        InputError
            If the query is invalid, or would change the store without `write`.

        Examples
        --------
        >>> with survey.stream("FROM detections") as batches:
        ...     n_rows = sum(len(batch) for batch in batches)
        """
        return queries.stream(self._store, query, params, write=write, tables=tables)
