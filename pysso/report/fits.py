"""The report's section on a fitted population: its table, and its debiased distribution of H."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pysso.report.contents import Contents, Row
from pysso.report.figures import BLUE, GREY, ORANGE, PURPLE, new_figure
from pysso.report.markup import Child, Number, number, table, tag
from pysso.runtime.arrow import floats

_OTHER_COLOURS = (PURPLE, "#1b9e77", GREY)


def estimate(contents: Contents, row: Row) -> Iterator[Element]:
    """Yield the heading, table and figure for one row of `estimates`."""
    own = pc.field("estimate_id") == row["estimate_id"]
    quantities, curves = contents.tables["quantities"].filter(own).to_pylist(), contents.tables["curves"].filter(own)
    yield tag("h3", f"{row['estimate_id']}. {row['model']}")
    yield tag(
        "p",
        "Fitted: {region}, with H in {band}, through the {selection} selection function. Surveys, as they were then: "
        "{surveys}; orbits from the {orbits}.".format(**row),
    )
    yield table(("law of H", "quantity", "value", "68%", "95%", "p", "status"), map(_quantity_cells, quantities))
    if not len(curves):
        return
    per = " in an au³" * any(each["quantity"] == "density_au3" for each in quantities)
    delta_aic = {each["h_law"]: each["value"] for each in quantities if each["quantity"] == "delta_aic"}
    laws = sorted(curves["h_law"].unique().to_pylist(), key=delta_aic.__getitem__)
    yield contents.picture(
        f"estimate_{row['estimate_id']}",
        draw_h_distribution(curves, laws, row["band"], per),
        f"The debiased distribution of H. The bands hold 68% and 95% of the {laws[0]} law's posterior. Each point is a "
        "bin's discoveries over the fraction that would be found, with its 68% Poisson error.",
    )


def _quantity_cells(row: Row) -> list[Child]:
    """Return the table's cells for one row of `estimate_quantities`."""

    def text(value: float) -> str:
        return format(value, ",.0f" if 100 <= abs(value) < 1e9 else ".3g")

    name = row["quantity"]
    if row["h_mag"] is not None:
        name += f" with H < {row['h_mag']:g}" if name in ("number", "density_au3") else f" at H = {row['h_mag']:g}"
    value = None if row["value"] is None else Number(text(row["value"]))
    intervals = (
        None if row["low_68"] is None else Number(f"{text(row[f'low_{level}'])} to {text(row[f'high_{level}'])}")
        for level in (68, 95)
    )
    p_value = None if row["p_value"] is None else number(row["p_value"], ".2g")
    status = tag("span", row["status"], class_="" if row["status"] == "ok" else "bad")
    return [row["h_law"], name, value, *intervals, p_value, status]


def draw_h_distribution(curves: pa.Table, laws: list[str], band: str, per: str = "") -> Figure:
    """Draw the differential and cumulative distributions of H, with bands for the first law and lines for the rest.

    `per` ends the labels of the numbers.
    """

    def curve(law: str, name: str) -> pa.Table:
        return curves.filter((pc.field("h_law") == law) & (pc.field("curve") == name))

    figure, panels = new_figure(10, 4.4, 1, 2, sharex=True)
    points = curve(laws[0], "debiased")
    for axes, name, label in zip(
        panels, ("per_mag", "brighter"), ("objects per magnitude", "objects brighter"), strict=True
    ):
        best = curve(laws[0], name)
        _draw_bands(axes, best, f"{laws[0]} law")
        for law, colour in zip(laws[1:], _OTHER_COLOURS, strict=False):
            other = curve(law, name)
            axes.plot(floats(other, "h_mag"), floats(other, "value"), color=colour, linewidth=1, label=f"{law} law")
        if best["truth"].null_count < len(best):
            axes.plot(floats(best, "h_mag"), floats(best, "truth"), "--", color=ORANGE, linewidth=1.8, label="truth")
        if len(points) and (edge_mag := floats(points, "h_mag").max() + 0.25) < (
            last_mag := floats(best, "h_mag").max()
        ):
            axes.axvspan(edge_mag, last_mag, color=GREY, alpha=0.15, linewidth=0, label="past the faintest discovery")
        middles = floats(best, "value")
        limits = (middles[middles > 0].min() / 5, 3 * floats(best, "high_68").max())
        axes.set(xlabel=f"H in {band}", ylabel=label + per, yscale="log", ylim=limits)
    value = floats(points, "value")
    errors = np.abs([value - floats(points, "low_68"), floats(points, "high_68") - value])
    panels[0].errorbar(floats(points, "h_mag"), value, errors, fmt="ko", markersize=3, linewidth=1, label="discoveries")
    panels[0].legend(frameon=False, fontsize=9, loc="lower right")
    return figure


def _draw_bands(axes: Axes, curve: pa.Table, label: str) -> None:
    """Draw a curve's median, with its 68% and 95% intervals as shaded bands."""
    h_mag = floats(curve, "h_mag")
    for level in (95, 68):
        ends = floats(curve, f"low_{level}"), floats(curve, f"high_{level}")
        axes.fill_between(h_mag, *ends, color=BLUE, alpha=0.18, linewidth=0)
    axes.plot(h_mag, floats(curve, "value"), color=BLUE, label=label)
