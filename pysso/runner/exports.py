"""Keeps a store's detections as an outside linker was given them.

Linkages name synthetic detections, which are drawn afresh whenever the catalogue or the injection changes. Every
synthetic object would then count as lost. So such a change is refused, until `pysso linker forget` allows it.
"""

import hashlib
import json
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

from pysso.errors import SettingsError, StoreError
from pysso.settings import Settings
from pysso.settings.loading import setting_fields, with_overrides
from pysso.store import Session

_REMEDY = "use `pysso linker forget`, and then export and link the detections again"
_PASS_SETTINGS: dict[str, Any] = dict.fromkeys(("seed", "reference_band", "colours_mag", "ephemerides", "inject"), True)
_PASS_SETTINGS |= {"population": True, "tracklets": {"trail_sigma_arcsec"}}


class LinkerExport(NamedTuple):
    """A row of `linker_exports`, in which `pass_number` is the column `pass`."""

    export_key: str | None
    pass_number: int | None
    settings: str
    settings_digest: str
    detections_digest: str | None
    is_injected: bool
    is_forgotten: bool = False


def _is_injected(settings: Settings) -> bool:
    return bool(settings.population.size or settings.population.file)


def _sha(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def passes_of(settings: Settings) -> range:
    """Return the numbers of the injection passes, of which there are none if the store itself is injected."""
    return range(0 if settings.population.in_store or not settings.population.size else settings.population.passes)


def _settings_digests(settings: Settings) -> Callable[[int | None], str]:
    """Return a function that digests the settings that decide a pass's detections, or with None the store's."""
    # These load numba, which `pysso ingest` does without.
    from pysso.runner.pipeline import Pipeline
    from pysso.stages.injection.survey_model import camera_digest
    from pysso.stages.passes.objects import first_object_id, n_plain_passes
    from pysso.stages.passes.stage import Passes

    pipeline, hashes = Pipeline(settings), dict[str, str]()
    for name in filter((pipeline.upstream("mask") | {"mask"}).__contains__, pipeline.stages):
        hashes[name] = pipeline.settings_hash(name, hashes)
    # More passes of the same size leave a pass as it is.
    counts = {"population": {key.removeprefix("population.") for key in Passes.plan_keys}}
    injection = settings.model_dump(mode="json", include=_PASS_SETTINGS, exclude=counts, exclude_defaults=True)
    shared = _sha(hashes["mask"], {key: value for key, value in injection.items() if value}, camera_digest(settings))

    def digest(number: int | None) -> str:
        if number is None:
            return hashes["mask"]
        span = [first_object_id(settings.population, key) for key in (number, number + 1)]
        return _sha(shared, span, number in passes_of(settings)[: n_plain_passes(settings.population)])

    return digest


def present_exports(db: Session) -> dict[int | None, LinkerExport]:
    """Return what an export would now be, of the store's own detections under None and of each pass under its number.

    A key depends only on the seed and the detections, so a copy of the store, or a second export, has the same ids.
    """
    settings, [(detections,)] = db.settings(), db.rows("link/detections_digest")
    digest, text, is_injected = _settings_digests(settings), settings.model_dump_json(), _is_injected(settings)
    seed = settings.seed if is_injected else None
    return {
        key: LinkerExport(_sha(seed, digest(key), detections), key, text, digest(key), detections, is_injected)
        for key in (None, *passes_of(settings))
    }


def recorded_exports(db: Session) -> list[LinkerExport]:
    """Return every export that the store has made, the latest first."""
    return list(map(LinkerExport._make, db.rows("linker/exports")))


def record_export(db: Session, export: LinkerExport) -> None:
    """Record that an outside linker has these detections."""
    import pyarrow as pa

    db.execute("linker/no_export", export_key=export.export_key)
    row = {name.removesuffix("_number"): [value] for name, value in export._asdict().items()}
    db.execute("linker/new_export", {"new_export": pa.table(row)})


def changes_since(export: LinkerExport, settings: Settings) -> str:
    """Return a phrase that names the settings by which these differ from an export's, or "" if none matters."""
    if _settings_digests(settings)(export.pass_number) == export.settings_digest:
        return ""
    then = Settings.model_validate_json(export.settings)
    old, new = (
        {key: reduce(dict.__getitem__, key.split("."), values) for key in setting_fields()}
        for values in (then.model_dump(mode="json"), settings.model_dump(mode="json"))
    )

    def matters(key: str) -> bool:
        try:
            return (
                _settings_digests(with_overrides(then, {key: new[key]}))(export.pass_number) != export.settings_digest
            )
        except SettingsError:
            return True

    changed = [key for key in old if old[key] != new[key]]
    files = [key for key in old if key.endswith(("_file", ".file")) and old[key] and key not in changed]
    if files and matters(files[0]):
        return f"the file of {' or '.join(files)}"
    named = list(filter(matters, changed)) or changed
    return (
        ", ".join(f"{key} (from {json.dumps(old[key])} to {json.dumps(new[key])})" for key in named) or "the injection"
    )


def _binding_exports(db: Session, settings: Settings) -> list[LinkerExport]:
    """Return the exports whose detections must stay as they are. Linkages of real detections alone always hold."""
    return [
        each for each in recorded_exports(db) if not each.is_forgotten and (each.is_injected or _is_injected(settings))
    ]


def refuse_other_settings(db: Session, settings: Settings) -> None:
    """Raise `SettingsError`, naming the cause, if a run with these settings would change what was exported."""
    for export in _binding_exports(db, settings):
        if changes := changes_since(export, settings):
            what = "this store's detections" if export.pass_number is None else f"those of pass {export.pass_number}"
            raise SettingsError(
                f"a change of {changes} would change {what}, which were exported to an outside linker, so that its "
                f"linkages would no longer hold. Nothing was changed. To make the change, {_REMEDY}"
            )


def refuse_other_catalogue(db: Session, command: str) -> None:
    """Raise `StoreError` if the exposures and detections must stay as they are. `command` would change them."""
    if _binding_exports(db, db.settings()):
        raise StoreError(
            f"`pysso {command}` would change the catalogue, and with it the synthetic detections that were exported to "
            f"an outside linker, so that its linkages would no longer hold. To make the change, {_REMEDY}"
        )
