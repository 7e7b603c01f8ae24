"""The data from which the report and an object's page are built."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any
from xml.etree.ElementTree import Element

import pyarrow as pa
from matplotlib.figure import Figure

from pysso.report.markup import notice, picture, tag
from pysso.settings import Settings

SHOWN_STATES = ("current", "held", "incomplete")
UNUSED_ARCSEC = 1.0

Row = dict[str, Any]


@dataclass(frozen=True)
class Contents:
    """The data for one report, and the figures drawn from it so far.

    `status` is the table of `Survey.status`. `tables` holds `checks`, `discoveries`, the tables behind the checks'
    figures, the result of each of `QUERIES`, and if detections are attributed, the audit `known`.
    """

    title: str
    note: str
    settings: Settings
    status: pa.Table
    tables: dict[str, pa.Table]
    drawn: dict[str, Figure] = field(default_factory=dict)

    def rows(self, name: str) -> list[Row]:
        """Return the rows of one of `tables`, as dicts."""
        return list(self.tables[name].to_pylist())

    def stage(self, name: str) -> Row:
        """Return a stage's row of `status`. A stage that has none counts as pending."""
        return next((row for row in self.status.to_pylist() if row["stage"] == name), {"state": "pending"})

    def shows(self, stage: str) -> bool:
        """Return whether a stage's results may be shown, which they may not if it is stale or pending."""
        return self.stage(stage)["state"] in SHOWN_STATES

    def picture(self, name: str, figure: Figure, caption: str) -> Element:
        """Return a figure as HTML with its caption, and keep it in `drawn` under `name`, to be saved as a PDF."""
        self.drawn[name] = figure
        return picture(figure, caption)

    def withheld(self, stage: str) -> Element:
        """Return the notice that replaces the results of a stage that is stale or pending."""
        state = "has not been run" if self.stage(stage)["state"] == "pending" else "is stale"
        return notice(f"Nothing to show: stage {stage} {state}. Use ", tag("code", "pysso run"), ".")


@dataclass(frozen=True)
class Dossier:
    """The data for the page of one discovery or linkage."""

    kind: str
    """Either "discovery" or "linkage"."""
    track: Row
    """Its values of the columns of `discoveries`, with its `id` and its list of `vetting_flags`."""
    visits: pa.Table
    """The exposures that it crosses. A miss is `unused` if some detection lies within `UNUSED_ARCSEC` of it."""
    detections: pa.Table
    colours: list[tuple[str, float, float]]
    """Each band, with its magnitude minus that in the reference band, and the error of that colour."""
    truth: Row | None
    """The injected object that it is, if it is one."""
    states: dict[str, str]
    """The state of each stage."""
    settings: Settings
    evolution: Row | None = None
    """Its row of `orbit_integrations`, if it has a current one."""

    @property
    def is_unconstrained(self) -> bool:
        """Whether the detections are too few, or the arc too short, to fix the orbit."""
        return bool(self.track["orbit_status"] == "unconstrained")


def state_notices(states: Mapping[str, str]) -> Iterator[Element]:
    """Yield a notice if any stage is incomplete, and another if any was held by an update. `states` is by stage."""
    if incomplete := [stage for stage, state in states.items() if state == "incomplete"]:
        yield notice(f"These results are incomplete: work is missing in or before {', '.join(incomplete)}.")
    if held := [stage for stage, state in states.items() if state == "held"]:
        yield notice(
            f"An update kept earlier work as it was in {', '.join(held)}. A plain run may change these results."
        )
