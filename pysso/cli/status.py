"""Prints a store's status, as a summary and a row for each stage, or what a selection file says of itself."""

from __future__ import annotations

import sys
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from pysso.cli.output import Format, cell_text, print_table
from pysso.cli.terminal import print_fitted, print_paragraph

if TYPE_CHECKING:
    import pyarrow as pa

    from pysso.survey import Survey

_MAX_NAMED = 3
_PROBLEM_VERBS = {
    "incomplete": ("is incomplete", "are incomplete"),
    "stale": ("is stale", "are stale"),
    "pending": ("has not been run", "have not been run"),
}


def print_status(survey: Survey, status: pa.Table, form: Format) -> None:
    """Print the table from `Survey.status`. As text it follows a summary, and omits `failed` if no unit failed."""
    if form != Format.TABLE:
        print_table(status, form)
        return
    print_paragraph(headline(status.to_pylist(), counted_discoveries(survey, status)))
    print()
    print_fitted(status if any(status["failed"].to_pylist()) else status.drop_columns("failed"))


def description_of(path: Path) -> dict[str, str] | None:
    """Return what a selection file says of its survey, which an old one leaves empty, or None for any other path."""
    from pysso.api.own_files import ZIP_MARK, first_bytes

    if not (path.is_file() and first_bytes(path).startswith(ZIP_MARK)):
        return None
    from pysso.selection.archive import read_description

    return read_description(path.read_bytes(), str(path))


def print_description(path: Path) -> None:
    """Print the survey, criteria and version to standard error, if `path` is a selection file that states them."""
    _print_texts(description_of(path) or {}, sys.stderr)


def print_file_status(description: dict[str, str], form: Format) -> None:
    """Print a selection file's description, as paragraphs or as a table of one row."""
    if form != Format.TABLE:
        import pyarrow as pa

        texts = dict.fromkeys(("survey", "criteria", "version")) | description
        print_table(pa.table({key: pa.array([text], pa.string()) for key, text in texts.items()}), form)
    elif description:
        _print_texts(description, sys.stdout)
    else:
        print_paragraph("This selection file does not name its survey. One that `pysso select --save` writes now does.")


def _print_texts(description: dict[str, str], file: TextIO) -> None:
    for key, text in description.items():
        print_paragraph(cell_text(f"{key}: {text}"), file, indent="    ")


def counted_discoveries(survey: Survey, status: pa.Table) -> str:
    """Return the counts of discoveries as text, such as `12 real, 300 synthetic`, or "" if they are not current."""
    if {"stage": "discoveries", "state": "current"} not in status.select(["stage", "state"]).to_pylist():
        return ""
    found = survey.sql("SELECT origin, verdict FROM discoveries LEFT JOIN verdicts USING (discovery_id)")
    origins, n_rejected = found["origin"].to_pylist(), found.to_pylist().count({"origin": "real", "verdict": "reject"})
    rejected = f" ({n_rejected:,} rejected)" if n_rejected else ""
    others = "".join(f", {origins.count(kind):,} {kind}" for kind in ("synthetic", "mixed") if kind in origins)
    return f"{origins.count('real'):,} real{rejected}{others}"


def counted_groups(survey: Survey) -> str:
    """Return the numbers of real discoveries by group as text, or "" unless near objects were sought."""
    if not survey.settings.link.seeks_near:
        return ""
    found = survey.sql("SELECT orbit_group FROM kept_discoveries WHERE origin = 'real'")["orbit_group"]
    return ", ".join(f"{n:,} {group or 'unknown'}" for group, n in Counter(found.to_pylist()).most_common())


def headline(stages: list[dict[str, Any]], discoveries: str) -> str:
    """Return sentences that say whether the store is up to date, what it has found, and what to do next."""

    def in_state(state: str) -> list[str]:
        return [row["stage"] for row in stages if row["state"] == state]

    if "ingest" in in_state("pending"):
        return "Empty: the store has no exposures. Use `pysso ingest`."
    problems = [
        f"{_stage_list(in_state(state))} {verbs[len(in_state(state)) > 1]}"
        for state, verbs in _PROBLEM_VERBS.items()
        if in_state(state)
    ]
    if failed := [row for row in stages if row["failed"]]:
        count = sum(row["failed"] for row in failed)
        problems.insert(
            0, f"{count:,} unit{'s' * (count > 1)} failed in {_stage_list([row['stage'] for row in failed])}"
        )
    sentences = [f"Not up to date: {'; '.join(problems)}."] if problems else []
    if held := in_state("held"):
        kept = "as they were" if len(held) > 1 else "as it was"
        sentences.append(f"Held: `run --update` kept {_stage_list(held)} {kept}, until a plain run.")
    sentences = sentences or ["Up to date."]
    if discoveries:
        sentences.append(f"Discoveries: {discoveries}.")
    return " ".join([*sentences, *(["Use `pysso run` to bring all up to date."] if problems or held else [])])


def _stage_list(stages: list[str]) -> str:
    """Return the stages' names as a phrase, which gives only the first if there are many."""
    if len(stages) > _MAX_NAMED:
        return f"{stages[0]} and {len(stages) - 1} later stages"
    return " and ".join(filter(None, [", ".join(stages[:-1]), stages[-1]]))
