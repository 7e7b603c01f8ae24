"""The methods of `Survey` that ingest, remove and export data, and record a person's verdicts and designations."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pysso.errors import InputError, warn
from pysso.store.bulk import upkeep

if TYPE_CHECKING:
    from pysso.formats.tables.containers import TableLike
    from pysso.store import Store


def _as_list(given: Any) -> list[Any]:
    """Return the items of an iterable as a list, or a list of one if given a string or another single value."""
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


class Exchange:
    """The part of `Survey` that ingests, removes and exports data, and records verdicts on discoveries."""

    _store: Store

    def ingest(
        self,
        exposures: TableLike = None,
        detections: TableLike = None,
        efficiency: TableLike = None,
        *,
        layout: str | None = None,
        columns: str | os.PathLike[str] | None = None,
        mapping: Mapping[str, str] | None = None,
        values: Mapping[str, object] | None = None,
        select: str | None = None,
        time_scale: str | None = None,
        time_at: str | None = None,
        encoding: str | None = None,
        dry_run: bool = False,
        replace: bool = False,
        scheduler: str | None = None,
        id_prefix: str | None = None,
    ) -> Any:
        """Add exposures, detections and efficiency samples to the store. After an error, nothing is added.

        Each of the three inputs is a file, a glob or a folder; or an Arrow, pandas or astropy table; or a list of
        these. Rows that the store already has are skipped.

        Parameters
        ----------
        exposures : path, table or list, optional
            The exposures' times, pointings and stations. An exposure that is in no such table is derived from its
            detections.
        detections : path, table or list, optional
            The detections' positions, with their errors and magnitudes if known.
        efficiency : path, table or list, optional
            Samples of each exposure's detection efficiency against magnitude.
        layout : str, optional
            The input's format, as for `pysso ingest --from`: `native`, `ades`, `mpc80`, `ps1`, `rubin`, `ztf`,
            `opsim`, `sorcha` or `heliolinx`. By default it is recognised from the content.
        columns : str or path-like, optional
            heliolinx's file of column numbers.
        mapping : mapping of str to str, optional
            For a field of pysso's, the column to read it from, as `COLUMN` or `COLUMN:UNIT`; or `none` to omit it.
        values : mapping, optional
            For a field that has no column, one value for all rows, such as `{"obs_code": "F51"}`.
        select : str, optional
            A query of the form `SELECT ... FROM source`, whose result is read in place of the file's rows.
        time_scale : {"utc", "tai", "tt", "tdb"}, optional
            The scale of the times, if their column's name does not state it.
        time_at : {"start", "middle", "end"}, optional
            The moment of the exposure to which the times refer, if their column's name does not state it.
        encoding : str, optional
            The encoding of a text file that is not Unicode.
        dry_run : bool
            Whether to check everything but store nothing.
        replace : bool
            Whether the rows replace stored ones, a whole exposure or file at a time. What they take is logged, by file
            and station, also with `dry_run`.
        scheduler : str, optional
            The address of a Dask cluster on which to read the detections. It needs `store.bulk=parquet`.
        id_prefix : str, optional
            Text to put before each id of an exposure or a detection, such as `W84-`, so that two stations that use the
            same numbers can share a store.

        Returns
        -------
        dict of str to int, or pyarrow.Table
            The numbers of new rows, under the keys `exposures`, `detections` and `efficiency`. With `dry_run` it is
            a table of how each column would be read: `file`, `layout`, `column`, `field`, `read_as`, and the
            `first_value` with what it would be `stored_as`.

        Raises
        ------
        InputError
            If a file cannot be read, a value is invalid, or a row contradicts a stored one without `replace`; or if
            `replace` would put another exposure in the place of a stored one.

        Examples
        --------
        >>> survey.ingest(exposures="exposures.csv", detections="nights/*.parquet")
        >>> survey.ingest(detections=table, mapping={"ra": "alpha:rad"}, values={"obs_code": "W84"}, dry_run=True)
        """
        from pysso.api.check import check_new_files, warn_of
        from pysso.formats.detections.mapping import ReadOptions
        from pysso.ingest import describe, ingest
        from pysso.runner.executors import executor_for
        from pysso.runner.exports import refuse_other_catalogue

        options = ReadOptions(
            layout, columns, mapping or {}, values or {}, time_scale, time_at, encoding, select, id_prefix
        )
        with upkeep.writing(self._store, "ingest"), self._store.write(keep=not dry_run) as db:
            if not dry_run:
                refuse_other_catalogue(db, "ingest")
            if scheduler is not None and not db.bulk.in_files:
                warn("the files are read here, since workers can add rows only to a store with store.bulk=parquet")
                scheduler = None
            [(first_file_id,)], old_bulk_files = db.rows("check/all_source_files"), db.bulk.names()
            with closing(executor_for(self._store, db.settings(), 1, scheduler)) as executor:
                given = db, exposures, detections, efficiency, options
                if dry_run:
                    result = describe(*given, replace=replace)
                else:
                    result = ingest(*given, replace=replace, ask=None if scheduler is None else executor.ask)
                with db.bulk.without(old_bulk_files):
                    warn_of(executor.ask(db, ["check"], [partial(check_new_files, first_file_id)])[0])
            return result

    def remove(
        self,
        *,
        nights: int | Iterable[int] = (),
        station: str | None = None,
        exposures: int | str | Iterable[int | str] = (),
        files: int | str | os.PathLike[str] | Iterable[int | str | os.PathLike[str]] = (),
        damaged: bool = False,
        dry_run: bool = False,
    ) -> dict[str, int]:
        """Remove nights, exposures or ingested files from the store. After an error, nothing is removed.

        What it takes is logged, by file and station, and recorded in the table `corrections`. The next run redoes the
        work that it affects.

        Parameters
        ----------
        nights : int or iterable of int
            Nights to remove, as numbered in `exposures.night`.
        station : str, optional
            An MPC code. Only this station's part of `nights` is removed.
        exposures : int, str or iterable of these
            Exposures to remove, by id or name.
        files : int, str, path-like or iterable of these
            Ingested files, by path or by `file_id`. Rows that another file also gave stay.
        damaged : bool
            Whether to give up the bulk files of detections that are lost or damaged, so as to ingest their rows again.
        dry_run : bool
            Whether to say and count what would be removed, but change nothing.

        Returns
        -------
        dict of str to int
            The numbers of rows removed, under the keys `exposures`, `detections` and `efficiency`.

        Raises
        ------
        InputError
            If nothing is named, or something named is not in the store, or a name could be that of several files.
        """
        from pysso.ingest.removing import remove
        from pysso.runner.exports import refuse_other_catalogue

        names = [os.fspath(name) if isinstance(name, os.PathLike) else str(name) for name in _as_list(files)]
        with upkeep.writing(self._store, "remove"), self._store.write(keep=not dry_run) as db:
            if not dry_run:
                refuse_other_catalogue(db, "remove")
            return remove(db, _as_list(nights), station, _as_list(exposures), names, damaged=damaged, dry_run=dry_run)

    def export(
        self,
        path: str | os.PathLike[str],
        to: str | None = None,
        *,
        table: str | None = None,
        query: str | None = None,
        force: bool = False,
        new: bool = False,
        batch: int | None = None,
        real: bool = False,
        known: bool = False,
        **submission: Any,
    ) -> dict[Path, int]:
        """Write the discoveries, or any table or query, to a file for another tool or for the MPC.

        Formats for astrometry, orbits and papers hold only the real discoveries. Those for tables hold the synthetic
        and mixed ones too, with a warning, unless `real` is set. Those rejected with `vet` are left out, unless `table`
        or `query` chooses the rows.

        Parameters
        ----------
        path : str or path-like
            The file to write, or for `difi` a folder.
        to : str, optional
            The format, by default that of the file's suffix. For astrometry it is `ades`, `ades-psv`, `ades-xml` or
            `mpc80`; for orbits `sorcha` or `mpcorb`; for linkages `difi`; for tables `parquet`, `csv`, `ecsv` or
            `fits`; and for a paper `latex`, or `mrt`, the machine-readable form of the AAS journals.
        table : str, optional
            The table or view to write in a format for tables or papers, in place of the discoveries.
        query : str, optional
            An SQL query to write in place of a table.
        force : bool
            Whether to replace a file that exists.
        new : bool
            Whether to write only the observations that are in no earlier batch, and record them as a new batch.
        batch : int, optional
            The id of a recorded batch, to write again exactly as it was.
        real : bool
            Whether to leave the synthetic and mixed discoveries out of a format for tables.
        known : bool
            Whether to write the detections that are attributed to known objects, under their own designations, in
            place of the discoveries. It goes with the formats for astrometry and for tables, and with `new`.
        **submission
            What a submission to the MPC must state: `submitter`, `observers`, `measurers`, `telescope_design`,
            `aperture_m`, `detector`, `ast_cat`, `mode`, `notes`, `ack`, `ack_to`, and `bands`, which maps each of the
            survey's bands to the MPC's name for it.

        Returns
        -------
        dict of pathlib.Path to int
            The number of rows in each file written. `sorcha` and `difi` write two files.

        Raises
        ------
        InputError
            If the format is unknown, the options conflict, or the file exists and `force` is not set.
        StoreError
            If a format for astrometry, orbits, linkages or papers is asked for while the discoveries are not current,
            or `known` while the attributions are not.

        Examples
        --------
        >>> survey.export("discoveries.csv", real=True)
        >>> survey.export("discoveries.tex")
        >>> survey.export("batch1.psv", "ades", new=True, submitter="A. N. Other", ast_cat="Gaia3")
        """
        from pysso.api.export import export, export_batch, export_new
        from pysso.formats.detections.submission import Submission

        context = Submission(**submission)
        if sum((new, batch is not None, bool(table or query))) > 1:
            raise InputError("--new, --batch and --table or --query each choose the rows, so give only one")
        if known and (table or query or real or batch is not None):
            raise InputError("--known chooses the rows, so it does not go with --table, --query, --real or --batch")
        self._store.verify_afresh()
        if batch is not None:
            if context != Submission():
                raise InputError("--batch writes the file as it was, so it takes no option for the submission")
            return export_batch(self._store, Path(path), to, batch, force)
        if new:
            return export_new(self._store, Path(path), to, context, force, known)
        return export(self._store, Path(path), to, table, query, context, force=force, real=real, known=known)

    def designate(
        self, designations: Mapping[int | str, int | str | None] | str | os.PathLike[str]
    ) -> dict[int, str | None]:
        """Record the official designations that the MPC has given to discoveries, all or none.

        From then on, exports use them in place of the trkSubs. No stage becomes stale.

        Parameters
        ----------
        designations : mapping, str or path-like
            Each discovery's number or provisional designation, packed or not, by its id or by a trkSub of any batch.
            None clears a designation. Or else the file of the MPC's reply, with lines such as `p000012 K25A18T`.

        Returns
        -------
        dict of int to str or None
            The unpacked designations, by each object's present `discovery_id`.

        Raises
        ------
        InputError
            If there is no such discovery, if it is an injected object, or if a name is not a designation.

        Examples
        --------
        >>> survey.designate({"p000012": "2025 AT18"})
        """
        from pysso.api.designating import designate

        with self._store.write("designate") as db:
            return designate(db, designations if isinstance(designations, Mapping) else Path(designations))

    def vet(self, discovery_id: int | str, verdict: str, note: str | None = None) -> int:
        """Record or clear your verdict on a discovery.

        A rejected discovery is left out of the exports, `compare` and `estimate`. No stage becomes stale.

        Parameters
        ----------
        discovery_id : int or str
            The discovery's id or trkSub, from this run or an earlier one.
        verdict : {"accept", "reject", "clear"}
            The verdict, which replaces any earlier one. `clear` removes the verdict and its note.
        note : str, optional
            The reason for the verdict.

        Returns
        -------
        int
            The object's present `discovery_id`, which differs from the one given if it has merged into another.

        Raises
        ------
        InputError
            If there is no such discovery or verdict, or if a note is given with `clear`.
        """
        from pysso.api.names import vet

        with self._store.write("vet") as db:
            return vet(db, discovery_id, verdict, note)
