"""The methods of `Survey` that let another program do the linking."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from pysso.runtime.types import FilePath

if TYPE_CHECKING:
    from pysso.formats.tables.containers import TableLike
    from pysso.store import Store


class OutsideLinking:
    """The part of `Survey` that exports detections to an outside linker, and imports the linkages that it finds."""

    _store: Store

    def export_linker(
        self, folder: FilePath, *, pass_number: int | None = None, force: bool = False
    ) -> dict[Path, int]:
        """Write the unmasked detections, with the synthetic ones hidden among them, for any program to link.

        The files are `detections.parquet` and `exposures.csv`. The detections have new ids, and are rounded so that
        nothing tells the synthetic ones. From then until `forget_linker`, the store refuses a change to them.

        Parameters
        ----------
        folder : str or path-like
            The folder for the files. It is created if it does not exist.
        pass_number : int, optional
            With `population.passes`, the pass whose synthetic detections to write, from 0. Such a store has none of
            its own, so without this only the real ones are written.
        force : bool
            Whether to replace files that exist.

        Returns
        -------
        dict of pathlib.Path to int
            The number of rows in each file written.

        Raises
        ------
        InputError
            If there is no such pass, or a file exists and `force` is not set.
        StoreError
            If the stage `mask` is not current.

        Examples
        --------
        >>> survey.run(until="mask")
        >>> survey.export_linker("work")
        >>> survey.import_linker("work/linkages.csv")  # What the other program made of them.
        >>> survey.run(settings={"link.imported_only": True})
        """
        from pysso.api.linkers.exporting import TABLES, export_detections

        return export_detections(self._store, folder, TABLES, pass_number, None, force)

    def import_linker(self, linkages: TableLike, *, pass_number: int | None = None, encoding: str | None = None) -> int:
        """Add an outside linker's linkages to the store, for the next `run` to fit. After an error, none is added.

        Parameters
        ----------
        linkages : path or table
            A row for each detection of each linkage: `linkage_id`, and the export's `detection_id` or difi's `obs_id`.
            Either may be numbers or text.
        pass_number : int, optional
            The pass from whose export they must come. By default the ids tell which it is.
        encoding : str, optional
            The encoding of a text file that is not Unicode.

        Returns
        -------
        int
            The number of linkages added. Those that were imported before are skipped.

        Raises
        ------
        InputError
            If the table cannot be read, or an id is not from an export of the store's present detections.
        StoreError
            If the stage `mask` is not current.
        """
        from pysso.api.linkers.importing import import_linkages
        from pysso.formats.linkages import read_linkage_table

        return import_linkages(self._store, read_linkage_table(linkages, encoding), pass_number)

    def forget_linker(self, *, pass_number: int | None = None) -> int:
        """Remove the imported linkages, and allow the catalogue, the mask and the injection to be changed again.

        An export's linkages can still be imported afterwards, as long as none of those has changed.

        Parameters
        ----------
        pass_number : int, optional
            The one pass to forget. By default the store's own linkages and those of every pass are forgotten.

        Returns
        -------
        int
            The number of linkages removed.
        """
        from pysso.api.linkers.importing import forget_linkages

        return forget_linkages(self._store, pass_number)

    def export_heliolinx(
        self, folder: FilePath, bin_id: int | None = None, *, pass_number: int | None = None, force: bool = False
    ) -> dict[Path, int]:
        """Write what `export_linker` does, but as the input files of heliolinx.

        They hold the detections with their column numbers, the exposures, the stations, the Earth's ephemeris and the
        hypotheses.

        Parameters
        ----------
        folder : str or path-like
            The folder for the files. It is created if it does not exist.
        bin_id : int, optional
            A row of the table `bins`, which is a region of sky in one season. By default the whole survey is written.
        pass_number : int, optional
            The injection pass, as for `export_linker`.
        force : bool
            Whether to replace files that exist.

        Returns
        -------
        dict of pathlib.Path to int
            The number of lines in each file written.

        Raises
        ------
        InputError
            If the bin or the pass does not exist, the bin has no exposures, or a file exists and `force` is not set.
        StoreError
            If the stage `mask` is not current, or for one bin the stage `bins`.
        """
        from pysso.api.linkers.exporting import HELIOLINX, export_detections

        return export_detections(self._store, folder, HELIOLINX, pass_number, bin_id, force)

    def import_heliolinx(self, pairdets: FilePath, summary: FilePath, members: FilePath) -> int:
        """Add heliolinx's linkages to the store, for the next `run` to fit. After an error, none is added.

        Detections are known by an export's ids, or if they have others, by station, time and position.

        Parameters
        ----------
        pairdets : str or path-like
            The paired detections that `make_tracklets` wrote as `-pairdets`.
        summary : str or path-like
            The linkages that `heliolinc` or `link_purify` wrote as `-outsum`.
        members : str or path-like
            The detections of each linkage, which the same program wrote as `-clust2det`.

        Returns
        -------
        int
            The number of linkages added. Those that were imported before are skipped.

        Raises
        ------
        InputError
            If a file cannot be read, a linkage has a detection that is not in the store, or the export is stale.
        """
        from pysso.api.linkers.importing import import_linkages
        from pysso.formats.heliolinx import read_linkages

        return import_linkages(self._store, read_linkages(pairdets, summary, members), None)

    def forget_heliolinx(self) -> int:
        """Remove every imported linkage from the store. This is the same as `forget_linker()`.

        Returns
        -------
        int
            The number of linkages removed.
        """
        return self.forget_linker()
