"""The stages `catalogue`, `predict`, `match` and `attribute`, which between them fill `attributions`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pyarrow as pa

from pysso.errors import SettingsError
from pysso.stages.base import Result, Stage, Tables, Unit, file_digest
from pysso.stages.injection import survey_model
from pysso.stages.known.inputs import batch_size, known_object_rows, read_exposures
from pysso.stages.split import SplitStage

if TYPE_CHECKING:
    from pysso.settings import Settings
    from pysso.store import Session

_READING_KEYS = ("origin", "frame", "epoch_mjd_tdb", "h_band")
_MAX_PAST_LIMIT_MAG = 2.0


def catalogue_options(settings: Settings) -> dict[str, Any]:
    """Return the arguments with which `read_orbits` reads `identify.catalogue_file`."""
    from pysso.formats.orbits.reading import Choices

    say = Choices(*(f"the setting identify.{key}" for key in _READING_KEYS))
    return settings.identify.model_dump(include=set(_READING_KEYS)) | {"say": say, "are_measured": True}


class _AttributionStage(Stage):
    """A stage that runs only if detections are attributed."""

    idle_hash = ""

    def is_idle(self, settings: Settings) -> bool:
        return not settings.attribute.is_on


class KnownCatalogue(_AttributionStage):
    """Stores the catalogue's orbits, so that the file is read only once. It has one unit."""

    name = "catalogue"
    setting_keys = ("reference_band", "colours_mag", *(f"identify.{key}" for key in _READING_KEYS))

    def external_digest(self, settings: Settings) -> str:
        if settings.identify.catalogue_file is None:
            raise SettingsError("attribution needs a catalogue of orbits: set identify.catalogue_file")
        return file_digest(settings.identify.catalogue_file, "identify.catalogue_file")

    def plan(self, db: Session, settings: Settings) -> list[Unit]:
        return [Unit(0, "catalogue")]

    def read(self, db: Session, settings: Settings, key: int) -> Tables:
        from pysso.formats.orbits.batches import read_orbit_batches

        parts: list[pa.Table] = []
        for batch in read_orbit_batches(settings.identify.catalogue_file, **catalogue_options(settings)):
            parts.append(known_object_rows(batch.orbits, settings, sum(map(len, parts))))
        return {"known_objects": pa.concat_tables(parts)}


class Predict(_AttributionStage):
    """Integrates the known objects through the survey, and stores their crossings. A unit is a batch of objects.

    A unit's key is the `known_id` of its first object.
    """

    name = "predict"
    setting_keys = ("reference_band", "colours_mag", "inject.limit_mag", "inject.radius_deg", "inject.camera")
    unit_column = "batch"

    def external_digest(self, settings: Settings) -> str:
        return survey_model.camera_digest(settings)

    def plan(self, db: Session, settings: Settings) -> list[Unit]:
        [(n_objects, n_exposures, digest)] = db.rows("predict/extent")
        size = batch_size(n_exposures)
        return [Unit(first, f"{digest}/{size}") for first in range(0, n_objects if n_exposures else 0, size)]

    def read(self, db: Session, settings: Settings, key: int) -> Tables:
        last = key + batch_size(db.bulk.count("exposures")) - 1
        return {"known": db.fetch("predict/known", first=key, last=last), "exposures": read_exposures(db, settings)}

    def compute(self, inputs: Tables, settings: Settings, key: int) -> Result:
        from pysso.attribution.crossings import predict_crossings

        if not len(inputs["exposures"]):
            return Result({})
        return Result({"known_crossings": predict_crossings(inputs["known"], inputs["exposures"], _MAX_PAST_LIMIT_MAG)})


class Match(_AttributionStage):
    """Lists the detections that could be each known object. A unit is a night."""

    name = "match"
    setting_keys = ()
    unit_column = "night"

    def read(self, db: Session, settings: Settings, key: int) -> Tables:
        with db.bulk.within(nights=(key, key)):
            return {name: db.fetch(f"match/{name}", key=key) for name in ("crossings", "detections")}

    def compute(self, inputs: Tables, settings: Settings, key: int) -> Result:
        from pysso.attribution.candidates import find_candidates

        return Result({"attribution_candidates": find_candidates(inputs["crossings"], inputs["detections"])})


class Attribute(_AttributionStage, SplitStage):
    """Gives detections to the known objects. A part holds whole objects, with all their nights."""

    name = "attribute"
    setting_keys = ("attribute.min_probability",)
    also_refreshes = ("catalogue", "predict", "match")
    part_size = 500_000

    def list_work(self, db: Session, settings: Settings) -> int:
        return db.execute("attribute/work_order")

    def read_part(self, db: Session, settings: Settings, key: int, span: dict[str, int]) -> Tables:
        [(first, last)] = db.rows("attribute/known_range", None, **span)
        return {name: db.fetch(f"attribute/{name}", first=first, last=last) for name in ("crossings", "candidates")}

    def compute_part(self, inputs: Tables, settings: Settings, key: int) -> Tables:
        from pysso.attribution.association import associate

        found = associate(inputs["crossings"], inputs["candidates"], settings.attribute.min_probability)
        return {"possible_attributions": found.detections}

    def close(self, db: Session, settings: Settings) -> None:
        """Give each detection to the object that explains it best."""
        db.execute("attribute/reject_reasons", min_probability=settings.attribute.min_probability)
        db.execute("attribute/attributions")
