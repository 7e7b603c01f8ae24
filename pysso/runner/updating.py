"""Supports `run --update`, which keeps some stages' finished units and adds only those for the new nights.

The *base* of an update records the last file that had been ingested when those stages were last complete.
"""

from functools import partial

from pysso.errors import warn
from pysso.runner.executors import Executor
from pysso.runner.pipeline import Pipeline
from pysso.stages.base import Update
from pysso.store import Session
from pysso.store.session import USABLE


def begin_update(db: Session, pipeline: Pipeline, hashes: dict[str, str], executor: Executor) -> bool:
    """Tell the stages that can be held which nights are new. Return False if a full run is needed instead."""
    recorded = {name: settings_hash for name, _, settings_hash in db.rows("store/all_stage_status")}
    base = db.rows("store/all_update_base")
    if not base or any(recorded.get(stage.name) != hashes[stage.name] for stage in pipeline.held_stages):
        if db.rows("store/ledger/units", stage="mask"):
            warn(
                "this is a full run. --update only adds nights, but the store has had a correction, an edit, "
                "a change of settings or an unfinished run since it was last masked"
            )
        return False
    [update] = executor.ask(db, ["ingest"], [partial(_new_data_since, base[0][0])])
    for stage in pipeline.held_stages:
        stage.update = None if stage.is_idle(pipeline.settings) else update
    return True


def _new_data_since(last_file_id: int, db: Session) -> Update:
    """Return the nights that have gained detections from files after `last_file_id`."""
    return Update(*db.rows("store/new_nights", last_file_id=last_file_id)[0])


def stages_left_stale(pipeline: Pipeline) -> set[str]:
    """Return the stages that an update must skip: those that serve to measure a population, and all that read them.

    Nothing is injected into the new nights, so their selection function would not be that of the discoveries.
    """
    stages, settings = pipeline.stages.values(), pipeline.settings
    is_held = any(stage.update for stage in pipeline.held_stages)
    skipped = {stage.name for stage in stages if is_held and stage.measures_search and not stage.is_idle(settings)}
    return skipped | {name for name in pipeline.stages if pipeline.upstream(name) & skipped}


def record_update_base(db: Session, pipeline: Pipeline) -> None:
    """Record the store as the base of the next update, if the stages that it would hold are complete."""
    states = db.states()
    if all(states[stage.name] in USABLE for stage in pipeline.held_stages):
        db.execute("store/no_update_base")
        db.execute("store/new_update_base")
