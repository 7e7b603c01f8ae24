"""Ingests exposures. A *stated* exposure comes from a user's table, and a *derived* one from detections' times."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pysso.errors import InputError, warn
from pysso.formats.bands import plain_bands
from pysso.formats.detections import angle_units, observations, ps1
from pysso.formats.detections.mapping import Plan
from pysso.formats.detections.observers import Observers, read_observers
from pysso.formats.detections.usable import usable_chunks
from pysso.formats.ids import generated_ids
from pysso.formats.tables import values
from pysso.formats.tables.table import UserTable, name_key, quoted
from pysso.ingest import rubin_visits
from pysso.ingest.rows import IngestFiles, look_up, not_yet_stored, rows_differ, with_columns, without_repeats
from pysso.runtime.arrow import floats, nullable, observers_au, stacked
from pysso.runtime.types import Bools, Floats, Ints
from pysso.sky import healpix, stations, timescales
from pysso.sky.constants import DAY_S
from pysso.sky.vectors import separation_arcsec

if TYPE_CHECKING:
    from pysso.store import Session

_SAME_EXPOSURE_S = 10.0
"""Times within one exposure differ by as much as its shutter takes to cross the camera."""
TIME_SCALE_TOLERANCE_S = 80.0
"""A tolerance that exceeds TT - UTC, for times whose scale is not known."""
_WIDEST_FIELD_DEG = 10.0
_OFFSETS = ("geocentric_x_km", "geocentric_y_km", "geocentric_z_km")
# Two exposures are taken for one image if they agree this well. A derived pointing may be anywhere in the field.
_DUPLICATE_S, _DUPLICATE_DEG, _DERIVED_DUPLICATE_DEG, _DUPLICATE_AU = 0.5, 0.02, 2.0, 1e-7


_Locate = Callable[[Floats, NDArray[np.str_], Floats], Floats]
"""A function with the arguments and the result of `observer_positions_au`."""


def _exposure_columns(
    mjd_utc: Floats, ra: Floats, dec: Floats, observers: Observers, locate: _Locate = stations.observer_positions_au
) -> dict[str, pa.Array]:
    """Return the stored columns that follow from exposures' times, pointings (degrees) and observers.

    They include the night, the HEALPix, the time in TDB and the observer's barycentric position in au.
    """
    codes = observers.obs_code.to_numpy(zero_copy_only=False).astype(str)
    x, y, z = locate(mjd_utc, codes, observers.geocentric_km).T
    numbers = {"mjd_utc": mjd_utc, "ra": ra, "dec": dec, "healpix": healpix.pixel(healpix.NSIDE, ra, dec)}
    numbers |= {"night": stations.night_of(mjd_utc, codes), "mjd_tdb": timescales.utc_to_tdb(mjd_utc)}
    numbers |= {"observer_x_au": x, "observer_y_au": y, "observer_z_au": z}
    return {"obs_code": observers.obs_code} | {name: pa.array(column) for name, column in numbers.items()}


def _ids_by_time(mjd_utc: Floats, observers: Observers, bands: pa.Array) -> Ints:
    """Generate exposure ids from the station, the band, the time to a millisecond and the observer's offset."""
    milliseconds = np.rint(mjd_utc * DAY_S * 1000).astype(np.int64)
    metres = np.rint(1000 * np.nan_to_num(observers.geocentric_km[:, 0])).astype(np.int64)
    return generated_ids(observers.obs_code, bands, milliseconds, metres)


def exposure_rows(plan: Plan, chunk: UserTable) -> dict[str, pa.Array]:
    """Read one chunk of a user's table of exposures, with each observer's offset from the Earth's centre in km."""
    if not (plan.has("exposure_id") or "exposure_id" in plan.left_out):
        raise plan.source.lacks("'exposure_id'", "name it with --map exposure_id=COLUMN, or give exposure_id=auto")
    plan.require("mjd_utc", "ra", "dec")
    angle_units.adopt_layout_radians(plan, chunk)
    keys, names = observations.read_keys(plan, chunk, "exposure_id")
    if not plan.has("obs_code") and (code := ps1.station_in_names(names, plan.options.id_prefix or "")):
        plan.warn(f"has no station, but names its exposures as Pan-STARRS does, so it is {code}; see --station")
        plan.values["obs_code"] = code
    mjd_utc = plan.mjd_utc(chunk)
    observers, conditions = read_observers(plan, chunk, mjd_utc), observations.read_conditions(plan, chunk)
    if not plan.has("exposure_id"):
        keys = pa.array(_ids_by_time(mjd_utc, observers, conditions["band"]))
    numbers = (mjd_utc, *observations.read_radec(plan, chunk), *observers.geocentric_km.T)
    columns = dict(zip(("mjd_utc", "ra", "dec", *_OFFSETS), map(pa.array, numbers), strict=True))
    return {"exposure_id": keys, "source_id": names, "obs_code": observers.obs_code} | columns | conditions


def read_exposure_table(
    plan: Plan, more_columns: Callable[[UserTable], dict[str, pa.Array]], also: Sequence[str] = ()
) -> pa.Table:
    """Return `exposure_rows` for a whole table, and check the units of its angles.

    `more_columns` gives further columns for each chunk, which has the plan's columns and those in `also`.
    """
    parts, angles = [], angle_units.AngleCheck(plan)
    for chunk in usable_chunks(plan, also):
        parts.append(part := pa.table(exposure_rows(plan, chunk) | more_columns(chunk)))
        angles.add(chunk, floats(part, "mjd_utc"), part["obs_code"])
    rows = pa.concat_tables(parts)
    angles.judge()
    angle_units.check_rotations(plan, floats(rows, "rotation_deg"))
    return rows


def as_stored(rows: pa.Table, locate: _Locate = stations.observer_positions_au) -> pa.Table:
    """Convert rows from `exposure_rows` to rows of the table `exposures`."""
    observers = Observers(rows["obs_code"].combine_chunks(), stacked(rows, *_OFFSETS))
    columns = _exposure_columns(floats(rows, "mjd_utc"), floats(rows, "ra"), floats(rows, "dec"), observers, locate)
    return pa.table({name: rows[name] for name in rows.column_names if name not in _OFFSETS} | columns)


class StoredExposures:
    """The store's exposures during an ingest or a removal, with the methods that add, match and delete them.

    `table` holds them in order of id. The arrays `ids`, `nights`, `derived`, `mjd_utc`, `ra` and `dec` follow that
    order,
    as does `max_offset_deg`, the farthest that a detection can plausibly lie from the pointing.
    """

    def __init__(self, db: Session, files: IngestFiles) -> None:
        self._db, self._files = db, files
        self.n_derived = 0
        self.listed: set[int] = set()
        """With --replace, the ids in this ingest's tables of exposures."""
        self._rubin_parts: dict[bool, list[pa.Table]] = {False: [], True: []}
        self.reload()

    def reload(self) -> None:
        """Read the table and its arrays afresh from the store."""
        self.table = self._db.fetch("ingest/all_exposures")
        self.ids, self.nights = (np.asarray(self.table[name], np.int64) for name in ("exposure_id", "night"))
        self.derived = values.flags(self.table["derived"].combine_chunks())
        self.mjd_utc, self.ra, self.dec, radius_deg, length_s = (
            values.floats(self.table[name]) for name in ("mjd_utc", "ra", "dec", "radius_deg", "exposure_s")
        )
        self._length_s = np.nan_to_num(length_s)
        # The corners of a camera may lie outside the radius that is quoted for it.
        self.max_offset_deg = np.where(np.isnan(radius_deg), _WIDEST_FIELD_DEG, 1.5 * radius_deg + 0.1)

    def _insert(self, rows: pa.Table) -> None:
        """Store these exposures, and count them as added by their files."""
        if len(rows):
            self._db.execute("ingest/exposures", {"new_exposures": rows})
            self._files.count("exposures", rows)
            self.reload()

    def add(self, plan: Plan, file_id: int) -> None:
        """Store the exposures of one table. Those in Rubin's layout wait for `add_rubin_visits`."""
        rows = read_exposure_table(plan, partial(self._files.provenance, file_id))
        if not plan.has("exposure_id"):
            rows = with_columns(rows, {"exposure_id": pa.array(self._as_first_made(np.asarray(rows["exposure_id"])))})
        if plan.layout.name == "rubin":
            self._rubin_parts[rubin_visits.is_by_detector(plan, rows)].append(rubin_visits.with_camera_defaults(rows))
        else:
            self._add_rows(as_stored(rows), [name for name in plan.layout.values if name not in plan.readings])

    def _as_first_made(self, keys: Ints) -> Ints:
        """Return these ids from `_ids_by_time`, but the stored id wherever it was made from a band's decorated name.

        Earlier releases did not reduce names such as `ztfg`, and the same exposure must not be stored a second time.
        """
        bands = self.table["band"].combine_chunks()
        if not (is_decorated := values.flags(pc.not_equal(bands, plain := plain_bands(bands)))).any():
            return keys
        observers = Observers(self.table["obs_code"].combine_chunks(), np.zeros((len(bands), 3)))
        then, now = (_ids_by_time(self.mjd_utc, observers, names) for names in (bands, plain))
        made = np.flatnonzero(is_decorated & (then == self.ids))
        made = made[np.argsort(now[made])]
        indices, found = look_up(now[made], keys)
        keys = keys.copy()
        keys[found] = self.ids[made[indices[found]]]
        return keys

    def add_rubin_visits(self) -> None:
        """Merge and store the Rubin visits read so far. Call it once all the tables of exposures have been read."""
        if not (parts := [part for kind in self._rubin_parts.values() for part in kind]):
            return
        pointings, detectors = (pa.concat_tables([parts[0][:0], *self._rubin_parts[by]]) for by in (False, True))
        self._rubin_parts = {False: [], True: []}
        is_usable = (
            ~self.derived
        )  # A stored visit gives its time to its detectors' rows, unless those are to correct it.
        indices, found = look_up(self.ids, np.asarray(detectors["exposure_id"]))
        if self._files.first_compared_id and found.any():
            gap_s = np.abs(floats(detectors, "mjd_utc") - self.mjd_utc[indices]) * DAY_S
            is_usable[indices[found & (gap_s > _SAME_EXPOSURE_S)]] = False
        rows, completes = rubin_visits.merge_visits(pointings, detectors, self.table.filter(is_usable))
        self.remove(rows["exposure_id"].filter(completes).to_pylist())
        self._add_rows(as_stored(rows), ["radius_deg", "fill_factor"])

    def _add_rows(self, rows: pa.Table, supplied: list[str]) -> None:
        """Store the exposures that are new and, when replacing, those that differ from an earlier file's.

        `supplied` names the columns that pysso filled in, which therefore cannot conflict with a stored row.
        """
        rows, keys = without_repeats(self._files, "exposure_id", rows, np.asarray(rows["exposure_id"]))
        self._drop_derived(rows, keys)
        uncompared = [name for name in supplied if name != "obs_code"]
        if self._files.first_compared_id:
            self.listed.update(keys.tolist())
            indices, found = look_up(self.ids, keys)
            found[found] = self._is_replaceable[indices[found]]
            stored = self.table.drop_columns(uncompared).take(indices[found])
            self.remove(keys[found][rows_differ(rows.filter(found), stored)].tolist())
        self._insert(
            not_yet_stored(self._files, "exposure_id", rows, keys, self.table.drop_columns(uncompared), self.ids)
        )

    @property
    def _is_replaceable(self) -> Bools:
        """Which stored exposures this ingest may replace: those from earlier files, and only with `--replace`."""
        return np.asarray(self.table["file_id"].to_numpy() < self._files.first_compared_id)

    def add_derived(self, rows: pa.Table) -> None:
        """Store exposures that a Dask worker has derived. The worker's own tally has already counted them."""
        if len(rows):
            self.remove(rows["exposure_id"].to_pylist())
            self._db.execute("ingest/exposures", {"new_exposures": rows})
            self.n_derived += len(rows)
            self.reload()

    def remove(self, exposure_ids: Collection[int]) -> None:
        """Delete these rows of `exposures`, leaving their detections and efficiency samples alone."""
        if exposure_ids:
            self._db.execute("ingest/superseded_exposures", exposure_ids=list(exposure_ids))
            self._db.execute("ingest/repeats/void", kind="exposures", exposure_ids=list(exposure_ids))
            self.reload()

    def _drop_derived(self, rows: pa.Table, keys: Ints) -> None:
        """Delete each derived exposure that one of these stated exposures matches in id, time and night."""
        indices, found = look_up(self.ids, keys)
        indices, stated = indices[found], rows.filter(found)
        gap_s = np.abs(values.floats(stated["mjd_utc"]) - self.mjd_utc[indices]) * DAY_S
        same = (
            self.derived[indices] & (gap_s <= _SAME_EXPOSURE_S) & (np.asarray(stated["night"]) == self.nights[indices])
        )
        self.remove(keys[found][same].tolist())

    def require_known(self, plan: Plan, chunk: UserTable, keys: Ints) -> Ints:
        """Return the indices of the exposures with these ids. Raise `InputError`, naming the row, if one is unknown."""
        indices, found = look_up(self.ids, keys)
        table, column = plan.cells(chunk, "exposure_id")
        table.check(found, column, "is not an exposure in the store or in the table given with --exposures")
        return indices

    def match_detections(self, plan: Plan, file_id: int, chunk: UserTable, ra: Floats, dec: Floats) -> Ints:
        """Return, for each detection of a chunk, the index of its exposure in these arrays.

        A detection is matched by its exposure id, or else by its time, station and position (`ra`, `dec`, in degrees).
        If
        there is no such exposure, one is derived and stored. A time that disagrees with the exposure's raises
        `InputError`.
        """
        if not plan.has("exposure_id") and not plan.has("mjd_utc"):
            raise plan.source.lacks(
                "'exposure_id', nor a time", "name one with --map exposure_id=COLUMN or time=COLUMN"
            )
        ids, names = observations.read_keys(plan, chunk, "exposure_id")
        keys, all_known = np.asarray(ids.fill_null(0)), False
        if plan.has("exposure_id"):
            if self._files.first_compared_id and plan.has("mjd_utc"):  # They are derived again, from the new times.
                self.remove(np.intersect1d(self.ids[self.derived & self._is_replaceable], keys).tolist())
            indices, found = look_up(self.ids, keys)
            all_known = bool(found.all())
            if all_known and plan.layout.name == "native" and not self.derived[indices].any():
                self._check_guessed_ids(plan, chunk, indices)
                return indices
            # If unknown exposures cannot be derived, their ids must be wrong.
            if not plan.has("mjd_utc") or not (plan.has("obs_code") or all_known or self.derived.all()):
                return self.require_known(plan, chunk, keys)
        mjd_utc = plan.mjd_utc(chunk)
        if not all_known:
            observers, bands = read_observers(plan, chunk, mjd_utc), observations.read_bands(plan, chunk)
            keys = keys if plan.has("exposure_id") else self._as_first_made(_ids_by_time(mjd_utc, observers, bands))
            by_time = self._find_stated(mjd_utc, observers.obs_code, ra, dec, keys)
            keys = np.where(look_up(self.ids, keys)[1], keys, by_time)
            details = {"source_id": names, "band": bands} | self._files.provenance(file_id, chunk)
            details["exposure_s"] = nullable(plan.numbers(chunk, "exposure_s"))
            self._derive(keys, mjd_utc, ra, dec, observers, details)
        indices = look_up(self.ids, keys)[0]
        table, column = plan.cells(chunk, "mjd_utc")
        table.check(
            np.abs(mjd_utc - self.mjd_utc[indices]) * DAY_S <= np.maximum(self._length_s[indices], _SAME_EXPOSURE_S),
            column,
            "is not the time of the exposure that this row names; check --time-scale and --time-at, "
            "or go by time alone with --map detections.exposure_id=none",
        )
        return indices

    def circumstances(self, indices: Ints) -> tuple[Floats, pa.Array, Floats]:
        """Return these exposures' times and stations, and their RA, Dec and reach in degrees, or NaN if derived."""
        fields = np.column_stack([self.ra[indices], self.dec[indices], self.max_offset_deg[indices]])
        fields[self.derived[indices]] = np.nan
        return self.mjd_utc[indices], self.table["obs_code"].take(indices), fields

    def _check_guessed_ids(self, plan: Plan, chunk: UserTable, indices: Ints) -> None:
        """Warn if a column that was only guessed to hold exposure ids gives exposures at the wrong times.

        A column such as `exposure` or `frame` may hold other numbers that happen to be valid ids.
        """
        ids, times = plan.readings.get("exposure_id"), plan.readings.get("mjd_utc")
        if not (ids and times) or ids.column in plan.mapped or name_key(ids.column) == "exposureid":
            return
        try:
            mjd = chunk.times_mjd(times.column)[0]
        except InputError:
            return  # Rows that name their exposures need no times.
        if (np.abs(mjd - self.mjd_utc[indices]) * DAY_S > self._length_s[indices] + TIME_SCALE_TOLERANCE_S).any():
            plan.warn(
                f"column {quoted(ids.column)} is read as the exposure's id, but the times in {quoted(times.column)} "
                "are not those of these exposures; to go by time alone, give --map detections.exposure_id=none"
            )

    def _find_stated(self, mjd_utc: Floats, codes: pa.Array, ra: Floats, dec: Floats, otherwise: Ints) -> Ints:
        """Return the id of the stated exposure that covers each detection's time, station and position.

        Where there is none, the id in `otherwise` is returned.
        """
        keys, nearest = otherwise.copy(), np.full(len(otherwise), np.inf)
        for code in codes.unique():
            stated = np.flatnonzero(
                ~self.derived & values.flags(pc.equal(self.table["obs_code"], code).combine_chunks())
            )
            if not len(stated):
                continue
            stated, rows = stated[np.argsort(self.mjd_utc[stated])], np.flatnonzero(values.flags(pc.equal(codes, code)))
            after = np.searchsorted(self.mjd_utc[stated], mjd_utc[rows])
            # One station may have several cameras open at once.
            for step in range(-4, 4):
                candidate = stated[np.clip(after + step, 0, len(stated) - 1)]
                gap_s = np.abs(mjd_utc[rows] - self.mjd_utc[candidate]) * DAY_S
                is_open = gap_s <= np.maximum(self._length_s[candidate] / 2, 1.0)
                which, candidate = rows[is_open], candidate[is_open]
                offset_deg = separation_arcsec(ra[which], dec[which], self.ra[candidate], self.dec[candidate]) / 3600
                cost = np.where(
                    offset_deg <= self.max_offset_deg[candidate], np.rint(gap_s[is_open]) + offset_deg / 360, np.inf
                )
                better = cost < nearest[which]
                keys[which[better]], nearest[which[better]] = self.ids[candidate[better]], cost[better]
        return keys

    def _derive(
        self, keys: Ints, mjd_utc: Floats, ra: Floats, dec: Floats, observers: Observers, details: dict[str, pa.Array]
    ) -> None:
        """Derive and store an exposure for each id in `keys` that the store lacks.

        Each takes the values of its median detection in time, until `centre_derived` gives it a better pointing.
        """
        unknown = np.flatnonzero(~look_up(self.ids, keys)[1])
        if not len(unknown):
            return
        by_time = unknown[np.lexsort((mjd_utc[unknown], keys[unknown]))]
        _, starts, counts = np.unique(keys[by_time], return_index=True, return_counts=True)
        middle = by_time[starts + (counts - 1) // 2]
        observers = Observers(observers.obs_code.take(middle), observers.geocentric_km[middle])
        columns = _exposure_columns(mjd_utc[middle], ra[middle], dec[middle], observers)
        columns |= {name: column.take(middle) for name, column in details.items()}
        self._insert(pa.table(columns | {"exposure_id": keys[middle], "derived": np.ones(len(middle), bool)}))
        self.n_derived += len(middle)

    def warn_of_duplicates(self) -> None:
        """Warn of pairs of exposures that look like one image under two ids, if this ingest added either."""
        self.reload()
        station, band = (
            np.asarray(self.table[name].combine_chunks().dictionary_encode().indices.fill_null(-1))
            for name in ("obs_code", "band")
        )
        order = np.lexsort((self.ra, self.mjd_utc, station))
        one, other = order[:-1], order[1:]
        is_new, observer_au = np.isin(self.table["file_id"], list(self._files.plans)), observers_au(self.table)
        offset_deg = separation_arcsec(self.ra[one], self.dec[one], self.ra[other], self.dec[other]) / 3600
        gap_s = (self.mjd_utc[other] - self.mjd_utc[one]) * DAY_S
        is_duplicate = (station[one] == station[other]) & (is_new[one] | is_new[other])
        is_duplicate &= gap_s <= np.where(
            self._length_s[one] > 0, np.minimum(_DUPLICATE_S, self._length_s[one] / 2), _DUPLICATE_S
        )
        is_duplicate &= (band[one] == band[other]) | (np.minimum(band[one], band[other]) < 0)
        is_duplicate &= np.linalg.norm(observer_au[one] - observer_au[other], axis=1) <= _DUPLICATE_AU * (1 + 3 * gap_s)
        is_duplicate &= offset_deg <= np.where(
            self.derived[one] | self.derived[other], _DERIVED_DUPLICATE_DEG, _DUPLICATE_DEG
        )
        if is_duplicate.any():
            locations = " and ".join(
                self._files.location(self.table, int(rows[is_duplicate][0])) for rows in (one, other)
            )
            warn(
                f"{is_duplicate.sum():,} exposures have the time, station and pointing of another, as do those of "
                f"{locations}. If one image has two ids, its detections count twice, and orbits' errors come out "
                "too small"
            )

    def centre_derived(self) -> None:
        """Point each derived exposure at the mean direction of its detections."""
        if self.derived.any():
            centres = self._db.fetch("ingest/derived_centres")
            pixels = healpix.pixel(healpix.NSIDE, values.floats(centres["ra"]), values.floats(centres["dec"]))
            self._db.execute(
                "ingest/centred_exposures", {"centres": centres.append_column("healpix", pa.array(pixels))}
            )
            self.reload()
