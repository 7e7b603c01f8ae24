"""The methods of `Survey` that check a result and trace where it came from."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from pysso.errors import InputError, warn
from pysso.store.audits import audit_names, materialise, sources_of

if TYPE_CHECKING:
    import pyarrow as pa

    from pysso.api.explain import Explanation
    from pysso.formats.tables.containers import TableLike
    from pysso.settings import Settings
    from pysso.store import Session, Store

SUMMARIES = ("funnel", "volumes", "purity", "completeness", "integrity")
"""The audits that are run when none is named."""


class Auditing:
    """The part of `Survey` that runs checks and audits, explains results, and stores truth labels."""

    _store: Store

    def check(self) -> pa.Table:
        """Test the catalogue and the search for faults that would make the results untrustworthy.

        The checks cover the exposures' times and pointings, the stated errors and depths, and whether real and
        injected objects are recovered alike. Those that need orbits are left out until the search is current.

        Returns
        -------
        pyarrow.Table
            A row for each finding.

            - `check`: the name of the check.
            - `status`: `ok`, `warn` or `fail`.
            - `subject`: what was tested, such as a night or a band.
            - `message`: what was found, and what to do about it.
        """
        from pysso.api.check import findings_of

        with self._store.read() as db:
            return findings_of(db)

    def audit(self, name: str) -> pa.Table:
        """Run one audit of the search.

        Parameters
        ----------
        name : str
            The audit, such as `funnel`, `volumes`, `purity`, `completeness`, `known`, `integrity` or `objects`.

        Returns
        -------
        pyarrow.Table
            The rows of the view `audit_<name>`, whose columns the schema reference describes.

        Raises
        ------
        InputError
            If there is no such audit.
        """
        return self.audits([name])[name]

    def audits(self, names: Iterable[str] = SUMMARIES) -> dict[str, pa.Table]:
        """Run several audits, computing only once what they have in common.

        Parameters
        ----------
        names : iterable of str
            The audits. By default they are `funnel`, `volumes`, `purity`, `completeness` and `integrity`.

        Returns
        -------
        dict of str to pyarrow.Table
            For each name, the rows of the view `audit_<name>`. A failed test of integrity raises no error: it is a
            row whose `ok` is false.

        Raises
        ------
        InputError
            If one of the names is not an audit.
        StoreError
            If any of the store's bulk files is lost or damaged.
        """
        names, known = list(names), audit_names()
        if unknown := [name for name in names if name not in known]:
            raise InputError(f"there is no audit {unknown[0]!r}; the audits are {', '.join(known)}")
        self._store.verify_afresh()
        with self._store.read() as db:
            db.bulk.verify()
            _warn_unless_current(db, [f"audit_{name}" for name in names if name != "integrity"])
            if "known" in names and (reason := why_no_known_audit(db.settings())):
                warn(reason)
            materialise(db, (source for name in names for source in sources_of(name)))
            return {name: _integrity(db) if name == "integrity" else db.fetch(f"audits/{name}") for name in names}

    def explain(self, kind: str, id: int | str, *, population: str | None = None) -> Explanation:
        """Trace a discovery, linkage, detection or object through the stages of the search.

        Parameters
        ----------
        kind : {"discovery", "linkage", "detection", "object"}
            What to trace. An object is one that was injected, named by `label`, or found by attribution.
        id : int or str
            Its id in the store. A discovery may also be given by its trkSub or by an id from an earlier run, and a
            detection by the id that it had in your file.
        population : str, optional
            `injected`, `attributed` or a kind of label. It is needed only if objects of two of them have the same id.

        Returns
        -------
        Explanation
            Its `summary` is a few sentences. Its `tables` holds the related rows as Arrow tables by name, from the
            discoveries back to the detections, exposures, units of work and settings.

        Raises
        ------
        InputError
            If the kind is unknown, or the id matches nothing or is ambiguous.

        Examples
        --------
        >>> found = survey.explain("discovery", 12)
        >>> print(found.summary)
        >>> found.tables["detections"]
        """
        from pysso.api.explain import explain

        with self._store.read() as db:
            found = explain(db, kind, str(id), population)
            _warn_unless_current(db, ["audit_shares"])
        return found

    def label(
        self, labels: TableLike, *, ignore: Iterable[int | str] = (), encoding: str | None = None
    ) -> dict[str, int]:
        """Replace the truth labels, which tell the audits which object made which detection.

        The search never reads the labels, so no stage becomes stale. After an error the old labels remain.

        Parameters
        ----------
        labels : path, table or None
            The columns `detection_id` and `object_id`, and optionally `kind`, which groups the objects into
            populations. Rows with a blank `object_id` are skipped. None removes all labels.
        ignore : iterable of int or str
            Values of `object_id` that mean no object, such as -1.
        encoding : str, optional
            The encoding of a text file that is not Unicode.

        Returns
        -------
        dict of str to int
            The numbers of `detections` and `objects` that are now labelled.

        Raises
        ------
        InputError
            If a detection is not in the store or is given to two objects, or if an object has two kinds or more than
            five detections in one exposure.
        """
        from pysso.api.labels import store_labels

        with self._store.write("label") as db:
            db.execute("label/no_truth_labels")
            if labels is not None:
                store_labels(db, labels, [ignore] if isinstance(ignore, int | str) else ignore, encoding)
            return dict(db.fetch("label/counts").to_pylist()[0])


def why_no_known_audit(settings: Settings) -> str:
    """Return why the linker's completeness on known objects cannot be measured, or nothing if it can."""
    if settings.attribute.mask:
        return "attribute.mask sets the known objects aside before linking, so there is no completeness to measure"
    if not settings.attribute.enabled:
        return "there are no known objects to audit; set identify.catalogue_file and attribute.enabled"
    return ""


def _integrity(db: Session) -> pa.Table:
    """Return the integrity audit, also failing each stage that is stale because a file named in its settings changed.

    The view alone cannot tell that, since SQL does not see the files.
    """
    import pyarrow as pa

    stale = {stage for stage, state in db.states().items() if state == "stale"}
    checks = db.fetch("audits/integrity")
    rows = [
        row | {"ok": False, "n_faults": 1, "state": "stale"} if row["subject"] in stale else row
        for row in checks.to_pylist()
    ]
    return pa.Table.from_pylist(sorted(rows, key=lambda row: row["ok"]), checks.schema)


def _warn_unless_current(db: Session, views: list[str]) -> None:
    """Warn if any of these views depends on a stage that is not current."""
    if problems := db.not_current(views):
        warn(f"this result is not current: {problems}; use `pysso run`")
