"""Holds the stages of a run, with the dependencies between them that the lineage of their SQL shows."""

import hashlib
import json
from functools import partial, reduce

from pysso.errors import InputError
from pysso.runner.executors import Executor
from pysso.settings import Settings
from pysso.stages import flow
from pysso.stages.base import Stage, Unit
from pysso.store import Session
from pysso.store.lineage import lineage

# Each setting that was added after a release, with the value under which pysso does what it did before.
_LATER_SETTINGS: dict[str, object] = {
    "link.singles": False, "link.singles_min_r_au": 28.0, "link.singles_max_cpu_hours": 1000.0,
    "discoveries.min_nights": 7, "population.passes": 1, "population.focused_passes": 0,
    "population.kinds": [], "inject.trailing": False, "inject.limit_offset_mag": 0.0,
    "selection.centaurs_apart": False, "calibrate.colours": True, "population.file": None,
    "population.wide_fraction": 0.0, "population.wide_amplitude_mag": 1.0, "population.wide_redness_mag": 0.7,
    "selection.amplitude_mag": None, "selection.redness_sigma_mag": None, "link.max_excess_km_s": 0.0,
    "fit.clip_sigma": 5.0, "tracklets.trail_sigma_arcsec": None, "attribute.mask": False,
    "link.imported_only": False,
}  # fmt: skip


class Pipeline:
    """The stages that some settings choose, in the order of running. `parents` gives those that each reads directly."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.stages = {stage.name: stage for stage in flow.stages(settings)}
        self.parents = lineage().parents(self.stages)

    def upstream(self, name: str) -> set[str]:
        """Return the names of all the stages that must run before this one."""
        if name not in self.stages:
            raise InputError(f"there is no stage {name!r}; the stages are {', '.join(self.stages)}")
        found = set(self.parents[name])
        for stage in reversed(self.stages):
            if stage in found:
                found |= self.parents[stage]
        return found

    def plan(self, name: str, db: Session, executor: Executor | None = None) -> list[Unit]:
        """Return the units that a stage should have, in order of key. An `executor` may do the planning on a worker.

        A stage that `run --update` holds keeps all its finished units, and adds those for the new nights.
        """
        stage = self.stages[name]
        if stage.is_idle(self.settings):
            return []
        question = partial(stage.plan_update if stage.update else stage.plan, settings=self.settings)
        planned = dict(executor.ask(db, stage.statement_folders, [question])[0] if executor else question(db))
        if stage.update:
            recorded = db.rows("store/ledger/units", stage=name)
            planned |= {key: digest for key, _, digest, status in recorded if status == "done"}
        return sorted(map(Unit._make, planned.items()))

    @property
    def held_stages(self) -> list[Stage]:
        """The stages whose finished units `run --update` keeps as they are."""
        return [stage for stage in self.stages.values() if stage.can_hold]

    def settings_hash(self, name: str, parent_hashes: dict[str, str]) -> str:
        """Return a digest of a stage's settings, the files that they name, and the hashes of the stages that it reads.

        If the stage has `plan_keys`, their digest follows separately, after a plus sign.
        """
        stage, values = self.stages[name], self.settings.model_dump(mode="json")
        if stage.is_idle(self.settings):
            return stage.idle_hash
        own = {key: reduce(dict.__getitem__, key.split("."), values) for key in stage.setting_keys}
        # These are left out while they have their earlier values, so that old stores stay current.
        for key, earlier in _LATER_SETTINGS.items():
            section, _, field = key.partition(".")
            if values[section][field] == earlier:
                own.pop(key, None)
                own.get(section, {}).pop(field, None)
        parents = {parent: parent_hashes[parent] for parent in self.parents[name] if parent_hashes[parent]}
        planning = {key: own.pop(key, None) for key in stage.plan_keys}
        parts = [type(stage).__name__, own, stage.external_digest(self.settings), parents]
        return _digest(parts) + (f"+{_digest(planning)}" if planning else "")


def unit_hash(settings_hash: str) -> str:
    """Return the part of a stage's settings hash on which its units depend, without the digest of its `plan_keys`."""
    return settings_hash.partition("+")[0]


def _digest(value: object) -> str:
    """Return 16 hexadecimal digits of the SHA-256 of a value's JSON."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]
