"""The methods of `Survey` that write HTML pages."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

from pysso.api.own_files import require_ours, write_whole
from pysso.errors import InputError, warn

if TYPE_CHECKING:
    from pysso.store import Store


class Showing:
    """The part of `Survey` that writes the report, and the page of one object."""

    _store: Store

    def show(
        self,
        discovery_id: int | str | None = None,
        path: str | os.PathLike[str] | None = None,
        *,
        linkage: int | str | None = None,
        start: float | str | None = None,
    ) -> Path:
        """Write a self-contained HTML page about one discovery or linkage.

        The page shows its track on the sky, residuals, light curve, non-detections and orbit, and a year's ephemeris.

        Parameters
        ----------
        discovery_id : int or str, optional
            The discovery's id or trkSub, from this run or an earlier one.
        path : str or path-like, optional
            The file to write, by default `discovery-ID.html` or `linkage-ID.html` beside the store. An existing file
            is replaced only if it is such a page.
        linkage : int or str, optional
            The id of a linkage, to show in place of a discovery.
        start : float or str, optional
            The start of the ephemeris, as an MJD or an ISO date. By default it is today, or the last detection if
            that is later.

        Returns
        -------
        pathlib.Path
            The file written.

        Raises
        ------
        InputError
            If both or neither of `discovery_id` and `linkage` are given, the id is unknown, or `path` is another kind
            of file.
        StoreError
            If the stage that makes the discovery or linkage is stale or has not been run.
        """
        from pysso.api.dossiers import read_dossier
        from pysso.formats.times import read_times
        from pysso.report.object_page import OBJECT_MARK, build_object_page

        if (discovery_id is None) == (linkage is None):
            raise InputError("give either a discovery's id or --linkage ID")
        start_mjd = None if start is None else float(read_times(start, "--start")[0])
        kind, text = ("discovery", discovery_id) if linkage is None else ("linkage", linkage)
        with self._store.read() as db:
            found = read_dossier(db, kind, str(text))
        path = self._store.path.with_name(f"{kind}-{found.track['id']}.html") if path is None else Path(path)
        require_ours(path, "an object's page", lambda head: OBJECT_MARK.encode() in head)
        write_whole(path, build_object_page(found, self._store.path.name, start_mjd).encode(errors="replace"))
        return path

    def report(
        self, path: str | os.PathLike[str], *, note: str = "", figures: str | os.PathLike[str] | None = None
    ) -> None:
        """Write a self-contained HTML report on the store.

        It shows the discoveries, the sky coverage, the selection function, the latest results of `compare` and
        `estimate`, a paragraph of methods for a paper, the checks, and each stage's counts. A section whose stage is
        stale or pending says so.

        Parameters
        ----------
        path : str or path-like
            The file to write. An existing file is replaced only if it is a report.
        note : str
            Text for the head of the page.
        figures : str or path-like, optional
            A folder in which to save each figure as a PDF too.

        Raises
        ------
        InputError
            If `path` is another kind of file, or `figures` is a file.
        """
        from pysso.api.check import check_store
        from pysso.api.dossiers import real_discoveries
        from pysso.report import MARK, MAX_LISTED, QUERIES, Contents, build_report
        from pysso.runner.status import status_table

        require_ours(Path(path), "a report", lambda head: MARK.encode() in head)
        if figures is not None and Path(figures).is_file():
            raise InputError(f"{figures} is a file; the figures need a folder")
        with self._store.read() as db:
            found = real_discoveries(db)
            listed = found["discovery_id"][:MAX_LISTED].to_pylist()
            model = db.settings().selection.model
            tables = {name: db.fetch(f"report/{name}", listed=listed, model=model) for name in QUERIES}
            if db.settings().attribute.is_on:
                tables["known"] = db.fetch("report/known")
            checked = check_store(db)
            tables |= {"discoveries": found, "checks": checked.table(), **checked.tables}
            contents = Contents(self._store.path.name, note, db.settings(), status_table(db), tables)
        page, drawn = build_report(contents)
        write_whole(Path(path), page.encode(errors="replace"))
        if figures is not None:
            Path(figures).mkdir(parents=True, exist_ok=True)
            for name, figure in drawn.items():
                figure.savefig(Path(figures, f"{name}.pdf"))
            if others := sorted(file.name for file in Path(figures).glob("*.pdf") if file.stem not in drawn):
                warn(f"{figures} also holds {', '.join(others)}, which this report did not draw and may be old")
