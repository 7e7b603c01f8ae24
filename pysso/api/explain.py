"""Trace one discovery, linkage, detection or object through the store, as `pysso explain` does."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from pysso.api.names import resolve_name
from pysso.errors import InputError
from pysso.runner.pipeline import Pipeline
from pysso.store import Session
from pysso.store.audits import materialise

_PRODUCTS = ("discoveries", "extensions", "linkages", "clusters", "bins", "tracklets", "detections", "exposures")
_SETTING = pa.schema({"run_id": pa.int32(), "stage": pa.string(), "key": pa.string(), "value": pa.string()})

_WHY_NOT_ATTRIBUTED = {
    "improbable": "its probability of {probability:.2f} is below attribute.min_probability",
    "rival": "another object explains it better",
    "other_detection": "another detection of that exposure is that object",
    "off_track": "that object's likeliest track leaves it out",
}

_Tables = dict[str, pa.Table]
_Row = dict[str, Any]


@dataclass(frozen=True)
class Explanation:
    """The history of one discovery, linkage, detection or object, as `Survey.explain` returns it.

    Attributes
    ----------
    summary : str
        A few sentences on what became of it.
    tables : dict of str to pyarrow.Table
        The related rows by name, from the end of the search back to its inputs and settings.
    """

    summary: str
    tables: _Tables

    def __str__(self) -> str:
        return self.summary


def explain(db: Session, kind: str, text: str, population: str | None) -> Explanation:
    """Trace the discovery, linkage, detection or object, according to `kind`, whose id the user gave as `text`.

    `population` chooses among objects that have the same id.
    """
    text = text.strip()
    number = int(text) if re.fullmatch(r"[+-]?[0-9]{1,19}", text) and abs(int(text)) < 2**63 else None
    if kind == "object":
        return _explain_object(db, number, text, population)
    tracers: dict[str, Callable[[Session, int | None, str], Explanation]]
    tracers = {"discovery": _explain_discovery, "linkage": _explain_linkage, "detection": _explain_detection}
    if kind not in tracers:
        raise InputError(f"cannot explain a {kind!r}; choose discovery, linkage, detection or object")
    if population is not None:
        raise InputError(f"only an object has a population, not a {kind}")
    return tracers[kind](db, number, text)


def _explain_discovery(db: Session, number: int | None, text: str) -> Explanation:
    """Explain a discovery: its origin, the linkages that it grew from, and the history of its name."""
    name = resolve_name(db, text)
    number = name.discovery_id
    record = {
        "names": db.fetch("names/history", ids=[name.asked_id, number]),
        "verdicts": db.fetch("vet/verdict", id=number),
    }
    vetted = "".join(f" It was {verdict}ed in vetting." for verdict in record["verdicts"]["verdict"].to_pylist())
    if name.is_lost:
        sightings = db.fetch("names/last_sightings", id=number)
        holders = sorted(sightings["now_in"].drop_null().unique().to_pylist())
        outcome = f"some are now in discovery {_comma_separated(holders)}" if holders else "none is in a discovery now"
        outcome = (
            "It was an injected object." if name.is_injected else f"It had {len(sightings)} detections, and {outcome}."
        )
        return Explanation(f"{name.remark} {outcome}{vetted}", record | {"sightings": sightings})
    if not (ids := _fetch_rows(db, "trace/discovery", id=number)):
        raise _unknown_id_error(db, "discovery", text, "discoveries")
    tables = _related_tables(db, ids[0])
    tables = {"discoveries": tables["discoveries"]} | record | tables
    [found] = tables["discoveries"].to_pylist()
    origin = found["origin"] if found["object_id"] is None else f"injected object {found['object_id']}"
    sources = [_count_phrase(tables, "linkage")]
    if n_single := sum(not x["linkage_ids"] and x["discovery_id"] == number for x in tables["extensions"].to_pylist()):
        sources = [*sources[: len(tables["linkages"])], f"{n_single} track{'s' * (n_single > 1)} of single detections"]
    kind = f"of class {found['class']}"
    if found["orbit_group"] not in (None, found["class"]):
        kind += f", and in the group {found['orbit_group']} with a probability of {found['p_orbit_group']:.2f}"
    return Explanation(
        f"{name.remark} Discovery {number} is {origin}, {kind}. It has {found['n_detections']} "
        f"detections over {found['arc_days']:.0f} days, and grew from {' and '.join(sources)}.{vetted}".lstrip(),
        tables,
    )


def _explain_linkage(db: Session, number: int | None, text: str) -> Explanation:
    """Explain a linkage: the discovery that it joined, or why it joined none."""
    if not (ids := _fetch_rows(db, "trace/linkage", id=number)):
        for cluster in _fetch_rows(db, "clusters", clusters=[number]):
            if cluster["reason"]:
                winner = f", to linkage {cluster['lost_to']}" if cluster["lost_to"] is not None else ""
                raise InputError(f"there is no linkage {number}: that cluster was lost ({cluster['reason']}{winner})")
        raise _unknown_id_error(db, "linkage", text, "linkages")
    tables = _related_tables(db, ids[0])
    [found] = tables["linkages"].to_pylist()
    reasons = sorted({f"{x['rejected_by']} ({x['reason']})" for x in tables["extensions"].to_pylist() if x["reason"]})
    if len(tables["discoveries"]):
        outcome = f"It is part of discovery {_comma_separated(ids[0]['discoveries'])}."
    elif reasons:
        outcome = f"It is in no discovery: its longer track was rejected by the stage {_comma_separated(reasons)}."
    else:
        outcome = "It is in no discovery" + ("." if len(tables["extensions"]) else ": it has no extension or pair.")
    return Explanation(
        f"Linkage {number} has {found['n_detections']} detections in bin {found['bin_id']}. {outcome}", tables
    )


def _explain_detection(db: Session, number: int | None, text: str) -> Explanation:
    """Explain a detection: where it came from, which known object it is, and its mask or the groups that hold it."""
    if not (named := _fetch_rows(db, "named_detections", id=number, text=text)):
        raise _unknown_id_error(db, "detection", text, "detections")
    if len(named) > 1 and not named[0]["by_key"]:
        keys = _comma_separated([row["detection_id"] for row in named])
        raise InputError(f"several detections have the id {text!r}; give one of their keys, such as {keys}")
    [ids] = _fetch_rows(db, "trace/detection", id=named[0]["detection_id"], night=named[0]["night"])
    tables = _related_tables(db, ids)
    found = tables["detections"].to_pylist()[0]
    if found["injected_object"] is None:
        source = f"row {found['file_row']} of {found['file']!r}"
    else:
        source = f"from injected object {found['injected_object']}"
    if found["mask"]:
        outcome = f"It is masked ({found['mask']})."
    else:
        end = f"discovery {_comma_separated(ids['discoveries'])}" if ids["discoveries"] else "no discovery"
        groups = ", ".join(_count_phrase(tables, name) for name in ("tracklet", "cluster", "linkage"))
        outcome = f"It is in {groups} and {end}."
        if not len(tables["tracklets"]) and (len(tables["linkages"]) or ids["discoveries"]):
            outcome += " It needed no tracklet: it was gathered because it lies along the orbit."
    if found["injected_object"] is None and db.settings().attribute.is_on:
        tables = {"attributions": db.fetch("explain/attributions", id=found["detection_id"])} | tables
        outcome = f"{_attribution_sentence(db, tables['attributions'])} {outcome}"
    return Explanation(f"Detection {found['detection_id']} is {source}. {outcome}", tables)


def _attribution_sentence(db: Session, candidates: pa.Table) -> str:
    """Say which known object a detection is, or why it is not the likeliest of its `candidates`."""
    if problems := db.not_current(["attributions"]):
        return f"It is not known whether it is a catalogued object, since {problems}."
    if not len(candidates):
        return "It is not a candidate for any known object."
    best = candidates.to_pylist()[0]
    which = f"the known object {best['object_id']!r}, {best['separation_arcsec']:.2f} arcsec from its prediction"
    if best["reason"] is None:
        return f"It is {which}, with a probability of {best['probability']:.3f}."
    return f"It was a candidate for {which}, but {_WHY_NOT_ATTRIBUTED[best['reason']].format(**best)}."


def _explain_object(db: Session, number: int | None, text: str, population: str | None) -> Explanation:
    """Explain an injected, labelled or known object: whether it was discovered, and if not, where it was lost."""
    named = [
        row for row in _fetch_rows(db, "named_objects", id=number, text=text) if population in (None, row["population"])
    ]
    if not named:
        among = "injected or labelled object" if population is None else f"object of the population {population!r}"
        raise InputError(f"no {among} has the id {text!r}; the view audit_objects lists them all")
    if len(named) > len({row["population"] for row in named}):
        raise InputError(f"population.file names several objects {text!r}; give an object_id of the view injections")
    if len(named) > 1:
        choices = " and ".join(repr(row["population"]) for row in named)
        raise InputError(f"the populations {choices} each have an object {text!r}; choose with --population")
    [which] = named
    own_name = which.pop("name")
    synthetic_id = int(which["object_id"]) if which["population"] == "injected" else None
    db.execute("explain/own_sightings", None, **which)
    materialise(db, ["shares", "seasons", "nights", "objects"])
    tables = {
        name: db.fetch(f"explain/{name}", None, synthetic_id=synthetic_id, **which)
        for name in ("object", "orbit", "seasons", "misses")
    }
    [found], [ids] = tables["object"].to_pylist(), _fetch_rows(db, "trace/object")
    outcome = found["outcome"] + (f" ({found['reason']})" if found["reason"] else "")
    if found["outcome"] == "discovered" and found["discovery_id"] is not None:
        outcome = f"discovery {found['discovery_id']}"
    meaning = next(
        row["meaning"] for row in db.fetch("audits/outcomes").to_pylist() if row["outcome"] == found["outcome"]
    )
    kind = "Known" if which["population"] == "attributed" else "Labelled"
    title = f"{kind} object {which['object_id']!r}" if synthetic_id is None else f"Injected object {synthetic_id}"
    title += "" if own_name is None else f", which is {own_name!r} in population.file"
    findable = "" if found["outcome"] == "discovered" else f" It was {'' if found['findable'] else 'not '}findable."
    tables |= _related_tables(db, ids, synthetic_id)
    passes = [row["unit_keys"][0] for row in tables["units"].to_pylist() if row["stage"] == "passes"]
    where = "".join(f" It was in pass {number}, whose detections and tracks are not kept." for number in passes)
    return Explanation(f"{title}: {outcome}. {meaning}{findable}{where}", tables)


def _related_tables(db: Session, ids: _Row, synthetic_id: int | None = None) -> _Tables:
    """Fetch the rows whose ids `ids` lists by table, with the units of work, runs and settings that made them."""
    tables = {
        name: db.fetch(f"explain/{name}", None, synthetic_id=synthetic_id, **ids) for name in (*_PRODUCTS, "units")
    }
    runs = db.fetch("explain/runs", runs=tables["units"]["run_id"].to_pylist())
    return tables | {"runs": runs.drop_columns("settings"), "settings": _settings_used(db, tables["units"], runs)}


def _settings_used(db: Session, units: pa.Table, runs: pa.Table) -> pa.Table:
    """Return the settings that each stage reads, with the values that they had in the run that did these units."""
    stages, rows = Pipeline(db.settings()).stages, []
    recorded = {run["run_id"]: json.loads(run["settings"]) for run in runs.to_pylist()}
    for stage, run_id in dict.fromkeys((unit["stage"], unit["run_id"]) for unit in units.to_pylist()):
        for key in stages[stage].setting_keys:
            section, _, field = key.partition(".")
            value = recorded.get(run_id, {}).get(section)
            if isinstance(value, dict) and section != "colours_mag":
                chosen = {f"{section}.{name}": item for name, item in value.items() if field in ("", name)}
            else:
                chosen = {key: value}
            rows += [{"run_id": run_id, "stage": stage, "key": k, "value": json.dumps(v)} for k, v in chosen.items()]
    return pa.Table.from_pylist(rows, _SETTING)


def _fetch_rows(db: Session, name: str, **params: object) -> list[_Row]:
    """Run the statement `explain/<name>`, and return its rows as dicts."""
    return list(db.fetch(f"explain/{name}", None, **params).to_pylist())


def _unknown_id_error(db: Session, kind: str, text: str, table: str) -> InputError:
    """Return the error for an id that is not in `table`, with a hint that says so if the table is not current."""
    hint = db.not_current([table]) or f"see {kind}_id in `{table}`"
    return InputError(f"there is no {kind} {text!r}; {hint}")


def _count_phrase(tables: _Tables, name: str) -> str:
    """Say how many rows the table of `name`s has, as in "no linkage" or "3 clusters"."""
    count = len(tables[f"{name}s"])
    return f"{count or 'no'} {name}{'s' if count > 1 else ''}"


def _comma_separated(items: list[Any]) -> str:
    return ", ".join(map(str, items))
