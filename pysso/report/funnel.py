"""The report's section on each stage's counts, and on where objects were lost."""

from collections.abc import Iterator
from itertools import groupby
from xml.etree.ElementTree import Element

from pysso.report.contents import Contents, Row
from pysso.report.markup import Child, notice, number, table, tag

_POPULATION_TITLES = {"injected": "Synthetic objects", "attributed": "Known objects"}


def funnel_section(contents: Contents) -> Iterator[Element]:
    """Yield each stage's counts, the units that failed, and where injected, labelled or known objects were lost."""
    yield from _stage_table(contents)
    if failures := contents.rows("failures"):
        yield tag("h3", "Units that failed")
        yield table(
            ("stage", "unit", "error"), ([row["stage"], str(row["unit_key"]), row["error"]] for row in failures)
        )
    if not contents.shows("discoveries"):
        return
    funnels = {
        population: [row for row in group if row["outcome"] != "unfinished" or row["n_lost"]]
        for population, group in groupby(contents.rows("funnel"), lambda row: row["population"])
    }
    for population, title in _POPULATION_TITLES.items():
        if steps := funnels.pop(population, None):
            yield tag("h3", title)
            yield _losses(steps)
    if funnels:
        yield from _labelled_objects(funnels)
    if "known" in contents.tables:
        yield from _known_completeness(contents)


def _stage_table(contents: Contents) -> Iterator[Element]:
    """Yield the table of the stages' states and counts, and a line that names those which had nothing to do."""
    rejects, rows, idle = contents.rows("rejects"), [], []
    for stage in contents.status.to_pylist():
        name, state = stage["stage"], stage["state"]
        cells: list[Child] = [name, tag("span", state, class_="bad" if state in ("stale", "incomplete") else "")]
        if not contents.shows(name):
            rows.append([*cells, None, None, None, None])
        elif state == "current" and stage["units"] == 0 and not any(count for _, count in stage["rows"]):
            idle.append(name)
        else:
            made = "; ".join(f"{product}\N{NO-BREAK SPACE}{count:,}" for product, count in stage["rows"])
            counted = "; ".join(
                f"{row['reason']}\N{NO-BREAK SPACE}{row['n']:,}" for row in rejects if row["stage"] == name
            )
            rows.append([*cells, number(stage["units"]), number(stage["cpu_s"], ",.1f"), made, counted])
    headings = ("stage", "state", "units", "CPU (s)", "rows made", "rejected or counted, by reason")
    yield tag("div", table(headings, rows), class_="stages")
    if idle:
        yield tag("p", f"These stages had nothing to do: {', '.join(idle)}.", class_="quiet")


def _losses(steps: list[Row]) -> Element:
    """Return the table of how many of one population's objects reached each step, and how many were lost there."""

    def cells(row: Row) -> list[Child]:
        lost = (None if row["outcome"] == "discovered" else number(row[name]) for name in ("n_lost", "n_findable_lost"))
        bar = tag("meter", value=row["n_reached"], max=steps[0]["n_reached"])
        return [row["outcome"], number(row["n_reached"]), bar, *lost, row["meaning"]]

    headings = ("outcome", "reached this step", "", "lost here", "of them findable", "why")
    return tag("div", table(headings, map(cells, steps)), class_="losses")


def _labelled_objects(funnels: dict[str, list[Row]]) -> Iterator[Element]:
    """Yield a table with one row for each kind of label, and below it each kind's own steps, folded away."""

    def cells(kind: str, steps: list[Row]) -> list[Child]:
        worst = max(steps, key=lambda row: row["n_findable_lost"])
        counts = steps[0]["n_reached"], steps[-1]["n_reached"], sum(row["n_findable_lost"] for row in steps)
        return [kind, *map(number, counts), worst["outcome"] if worst["n_findable_lost"] else None]

    yield tag("h3", "Labelled objects")
    yield table(
        ("kind", "objects", "discovered", "findable but lost", "mostly as"), map(cells, funnels, funnels.values())
    )
    each = (part for kind, steps in funnels.items() for part in (tag("h4", f"Objects labelled {kind}"), _losses(steps)))
    yield tag("details", tag("summary", "Where each kind was lost"), *each)


def _known_completeness(contents: Contents) -> Iterator[Element]:
    """Yield the linker's completeness on the known objects, by magnitude and by rate."""
    yield tag("h3", "The linker on known objects")
    if contents.settings.attribute.mask:
        yield notice("The known objects were set aside before linking, so there is nothing to measure.")
        return

    def cells(row: Row) -> list[Child]:
        unit = {"all": "", "mag": "mag", "rate_deg_day": "°/day"}[row["quantity"]]
        name = (
            f"{row['low']:g} to {row['high']:g} {unit}" if row["low"] is not None else "no magnitude" if unit else "all"
        )
        counts = (row[f"n_{kind}"] for kind in ("seasons", "out_of_range", "too_few_nights", "findable", "found"))
        return [name, *map(number, counts), number(row["completeness"], ".1%")]

    yield tag("p", "Each object counts once in each season. Those that the search could not link are not misses.")
    headings = ("", "objects", "too near or too fast", "too few nights", "findable", "linked", "completeness")
    yield table(headings, map(cells, contents.rows("known")))
