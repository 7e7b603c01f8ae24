"""Writes the detections for an outside linker, in which nothing tells the synthetic ones from the real."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pysso.api.linkers.detections import detections_in, require_masked, require_pass, session_on
from pysso.errors import InputError, warn
from pysso.formats import heliolinx
from pysso.formats.tables.writing import drafts, write_csv, write_parquet
from pysso.injection.disguise import MEASURED_COLUMNS, disguised
from pysso.runner.exports import LinkerExport, passes_of, present_exports, record_export
from pysso.runtime.arrow import floats, ints, nullable
from pysso.runtime.types import FilePath, Ints
from pysso.settings import Settings
from pysso.sky import healpix
from pysso.stages.paper.link import hypotheses_of
from pysso.stages.reading.bin import EDGE_NSIDE, cone_of
from pysso.store import Session, Store

_OF_EXPOSURES = ("exposure_id", "mjd_utc", "night", "band", "obs_code")


class ExportFormat(NamedTuple):
    """The names of an export's files, and a function that writes them and returns the size of each."""

    names: tuple[str, ...]
    write: Callable[[Sequence[Path], pa.Table, pa.RecordBatchReader, Settings], list[int]]


def _write_tables(
    paths: Sequence[Path], exposures: pa.Table, detections: pa.RecordBatchReader, _: Settings
) -> list[int]:
    """Write the detections and the exposures, and return their numbers of rows."""
    return [write_parquet(detections, paths[0]), write_csv(exposures.to_reader(), paths[1])]


def _write_for_heliolinx(
    paths: Sequence[Path], exposures: pa.Table, detections: pa.RecordBatchReader, settings: Settings
) -> list[int]:
    """Write the input files of `make_tracklets` and `heliolinc`, and return their numbers of lines."""
    times = floats(exposures, "mjd_utc")
    texts = [
        heliolinx.columns_text(),
        heliolinx.images_text(exposures.sort_by([("mjd_utc", "ascending"), ("obs_code", "ascending")])),
        heliolinx.stations_text(pc.unique(exposures["obs_code"]).to_pylist()),
        heliolinx.earth_text(times.min(), times.max()),
        heliolinx.hypotheses_text(hypotheses_of(settings)),
    ]
    for path, text in zip(paths[1:], texts, strict=True):
        path.write_text(text, encoding="ascii")
    return [heliolinx.write_detections(detections, paths[0]), *(text.count("\n") for text in texts)]


TABLES = ExportFormat(("detections.parquet", "exposures.csv"), _write_tables)
HELIOLINX = ExportFormat(
    ("detections.csv", "columns.txt", "images.txt", "obscodes.txt", "earth.csv", "hypotheses.txt"), _write_for_heliolinx
)


def export_detections(
    store: Store, folder: FilePath, form: ExportFormat, pass_number: int | None, bin_id: int | None, force: bool
) -> dict[Path, int]:
    """Write the whole survey or one bin, of the store or of a pass, and record that. Return each file's size."""
    with store.exclusive("export"):
        with store.read() as db:
            require_masked(db)
            require_pass(settings := db.settings(), pass_number)
            export, exposures = present_exports(db)[pass_number], db.fetch("linker/exposures")
            rows, pixels = (np.arange(len(exposures)), None) if bin_id is None else _bin(db, bin_id, exposures)
            has_trails = db.execute("linker/has_trails")
        try:
            Path(folder).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
        paths = [Path(folder) / name for name in form.names]
        measured = [name for name in MEASURED_COLUMNS if has_trails or not name.startswith("trail")]
        fields = [("detection_id", pa.int64()), *map(exposures.field, _OF_EXPOSURES)]
        schema = pa.schema([*fields, *((name, pa.float64()) for name in measured)])
        with drafts(paths, force) as written:
            with session_on(store, pass_number) as db:
                batches = _blind_batches(db, export, exposures, rows, pixels, schema)
                detections = pa.RecordBatchReader.from_batches(schema, batches)
                sizes = form.write(written, exposures.take(rows), detections, settings)
            with store.write("export") as db:
                record_export(db, export)
    _warn_of_limits(settings, export)
    return dict(zip(paths, sizes, strict=True))


def _bin(db: Session, bin_id: int, exposures: pa.Table) -> tuple[Ints, Ints]:
    """Return the rows of a bin's exposures, and the pixels at `EDGE_NSIDE` of its core and buffer."""
    db.require_current("bins")
    if not abs(bin_id) < 2**63 or not len(row := db.fetch("link/bin", key=bin_id)):
        raise InputError(f"there is no bin {bin_id}; the table `bins` lists them")
    if not len(ids := ints(db.fetch("linker/bin_exposures", key=bin_id), "exposure_id")):
        raise InputError(f"bin {bin_id} has no exposures: its core and buffer are smaller than its region")
    return np.flatnonzero(np.isin(ints(exposures, "exposure_id"), ids)), cone_of(row)


def _blind_batches(
    db: Session, export: LinkerExport, exposures: pa.Table, rows: Ints, pixels: Ints | None, schema: pa.Schema
) -> Iterator[pa.RecordBatch]:
    """Yield the exported detections of some rows of `exposures`, within any `pixels`, by exposure and then position."""
    for found in detections_in(db, export, exposures, rows):
        row, ids = ints(found, "exposure_row"), ints(found, "exported_id")
        measured = {name: floats(found, name) for name in MEASURED_COLUMNS if name in schema.names}
        measured = disguised(measured, found["is_synthetic"].to_numpy(), np.unique(row, return_inverse=True)[1])
        # The order follows the rounded positions, so that it shows nothing of the digits that were dropped.
        order = np.lexsort((ids, measured["ra"], measured["dec"], row))
        if pixels is not None:
            order = order[np.isin(ints(found, "healpix")[order] >> healpix.key_shift(EDGE_NSIDE), pixels)]
        columns = [ids[order], *exposures.select(_OF_EXPOSURES).take(row[order]).columns]
        columns += [nullable(values[order]) for values in measured.values()]
        yield from pa.table(columns, schema=schema).combine_chunks().to_batches()


def _warn_of_limits(settings: Settings, export: LinkerExport) -> None:
    """Warn if the linkages of this export will not be enough to measure a population."""
    if not export.is_injected:
        warn(
            "nothing is injected, so this export measures no selection function. For one, use `pysso linker forget`, "
            "run with population.size set, and export again"
        )
    elif export.pass_number is None and (passes := passes_of(settings)):
        warn(
            "this export holds the real detections alone, and gives the real discoveries. The synthetic ones are in "
            f"the exports of --pass 0 to {passes[-1]}"
        )
    if export.is_injected and settings.attribute.mask:
        warn(
            "attribute.mask keeps the known objects out of this export, so `compare` and `estimate` cannot count them. "
            "To measure a population, export with attribute.mask=false"
        )
