"""The method of `Survey` that looks for any orbits among the detections."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from pysso.errors import warn

if TYPE_CHECKING:
    from collections.abc import Sequence

    import pyarrow as pa

    from pysso.formats.tables.containers import TableLike
    from pysso.runtime.types import Ints
    from pysso.store import Store

_COLUMNS = {
    "known_id": "int64", "exposure_id": "int64", "detection_id": "int64", "separation_arcsec": "double",
    "sigmas": "double", "p_detect": "double", "probability": "double", "mjd_utc": "double", "obs_code": "string",
    "band": "string", "ra": "double", "dec": "double", "mag": "double", "expected_mag": "double",
}  # fmt: skip


class Precovering:
    """The part of `Survey` that finds known objects on demand."""

    _store: Store

    def precover(
        self,
        orbits: TableLike,
        *,
        misses: bool = False,
        refit: bool = False,
        objects: Sequence[str | int] = (),
        physical: TableLike = None,
        origin: str | None = None,
        frame: str | None = None,
        epoch_mjd_tdb: float | None = None,
        h_band: str | None = None,
        sigma_arcsec: float | None = None,
        encoding: str | None = None,
    ) -> Any:
        """List each object's detections in the store, whether or not they were linked. The store is not changed.

        An orbit's covariance sets the gate. Without one, its error is learned from the detections that agree.

        Parameters
        ----------
        orbits : path or table
            Orbits; or astrometry, which is fitted first; or a store, for its real discoveries.
        misses : bool
            Whether to add a row for each exposure that covered an object and did not detect it.
        refit : bool
            Whether to return the corrected orbits too.
        objects : sequence of str or int
            The ids or designations of the objects to look for. By default all are sought.
        physical : path or table, optional
            Sorcha's table of H and colours, if they are not with the orbits.
        origin : {"barycentric", "heliocentric"}, optional
            The orbits' origin, if the file does not state it.
        frame : {"icrs", "ecliptic"}, optional
            The orbits' frame, if the file does not state it.
        epoch_mjd_tdb : float, optional
            The orbits' epoch, if the file has none.
        h_band : str, optional
            The band of H, if the file does not state it.
        sigma_arcsec : float, optional
            For astrometry, the error of the positions that state none, as in `fit_orbits`.
        encoding : str, optional
            The encoding of a text file that is not Unicode.

        Returns
        -------
        pyarrow.Table
            A row for each detection or miss, by object and then time.

            - `object_id`, `exposure_id`, `detection_id`: the object, the exposure, and the detection or null.
            - `separation_arcsec`: the detection's distance from the position that the given orbit predicts.
            - `sigmas`: its distance, in standard errors, from that orbit as the other detections correct it.
            - `p_detect`: the probability that the exposure would detect the object. It is null if the exposure's
              depth or the object's brightness is unknown.
            - `probability`: the probability that the detection is the object, at least `attribute.min_probability`.
            - `mjd_utc`, `obs_code`, `band`: the exposure's time, station and band.
            - `ra`, `dec`, `mag`: the detection's position and magnitude, or for a miss the corrected orbit's position.
            - `expected_mag`: the magnitude that H gives, as the object's detections correct it.
        pyarrow.Table
            Only with `refit`: the corrected orbit of each object that was detected, with the given one as its prior.
            Its columns are as from `fit_orbits`, and `h_mag` is the given one in the store's reference band. Any
            non-gravitational terms are as given, under JPL's names.

        Raises
        ------
        InputError
            If the orbits cannot be read, or one of `objects` is missing.

        Examples
        --------
        >>> survey.precover("MPCORB.DAT", objects=["2060"], misses=True)
        >>> detections, orbits = survey.precover("astrometry.obs", refit=True)
        """
        from pysso.api.predicting import named_orbits, orbits_or_fits
        from pysso.formats.orbits.reading import read_orbits
        from pysso.formats.tables.containers import open_source

        source = orbits_or_fits(orbits, sigma_arcsec, encoding)
        physical = None if physical is None else open_source(physical, encoding)
        given = read_orbits(
            source, physical, origin=origin, frame=frame, epoch_mjd_tdb=epoch_mjd_tdb, h_band=h_band, are_measured=None
        )
        rows, fitted = _precover(self._store, named_orbits(given, objects) if objects else given, misses, refit)
        return (rows, fitted) if refit else rows


def _precover(store: Store, orbits: pa.Table, misses: bool, refit: bool) -> tuple[pa.Table, pa.Table]:
    """Return the detections of the orbits of `read_orbits`, with any `misses`, and their new orbits if `refit`."""
    import numpy as np
    import pyarrow as pa

    from pysso.attribution.refit import no_orbits
    from pysso.formats.orbits.nongravitational import JPL_NAMES
    from pysso.orbits.forces import N_NONGRAVITATIONAL
    from pysso.runtime.arrow import nullable, rows_of
    from pysso.stages.known.inputs import batch_size, known_object_rows
    from pysso.stages.known.precovery import Precovery

    schema = pa.schema([(name, pa.type_for_alias(kind)) for name, kind in _COLUMNS.items()])
    with store.read() as db:
        search, known = Precovery(db, db.settings()), known_object_rows(orbits, db.settings())
        if not len(search.exposures):
            warn("the store has no exposures to search; use `pysso ingest`")
        size = batch_size(len(search.exposures))
        batches = (search.find(known.slice(first, size), refit) for first in range(0, len(known), size))
        parts = [part for part in batches if part]
    rows = pa.concat_tables([schema.empty_table(), *(part.crossings.cast(schema) for part in parts)])
    rows = rows if misses else rows.filter(rows["detection_id"].is_valid())
    guessed = search.exposures.filter(search.exposures["is_radius_guessed"])["exposure_id"]
    if n_guessed := np.isin(rows.filter(rows["detection_id"].is_null())["exposure_id"], guessed).sum():
        warn(
            f"{n_guessed:,} misses are in exposures that state no field of view, which is guessed from their "
            "detections, so the object may have been outside it. Ingest their radius_deg, or set inject.radius_deg"
        )
    empty = no_orbits().append_column("known_id", pa.array([], pa.int64()))
    fitted = pa.concat_tables([empty, *(part.orbits for part in parts if part.orbits)])
    fitted = fitted.append_column("h_mag", known["h_mag"].take(fitted["known_id"]))
    terms = rows_of(known.take(fitted["known_id"]), "nongravitational", N_NONGRAVITATIONAL)
    for name, column in zip(JPL_NAMES, terms.T if np.isfinite(terms).any() else [], strict=False):
        fitted = fitted.append_column(name, nullable(column))
    _warn_of_unsearched(orbits, np.concatenate([[], *(part.too_uncertain for part in parts)]).astype(int))
    rows, fitted = (
        table.add_column(0, "object_id", orbits["object_id"].take(table["known_id"])).drop_columns("known_id")
        for table in (rows, fitted)
    )
    return rows.combine_chunks(), fitted.combine_chunks()


def _warn_of_unsearched(orbits: pa.Table, too_uncertain: Ints) -> None:
    """Warn of the orbits, given by their rows, that were not found and may lie beyond the widest search."""
    from pysso.formats.tables.table import quoted

    if len(too_uncertain):
        warn(
            f"{len(too_uncertain):,} objects were not found, but may lie over 1° from their predictions, and nothing "
            f"is sought farther than that. The first is {quoted(orbits['object_id'][int(too_uncertain[0])].as_py())}"
        )
