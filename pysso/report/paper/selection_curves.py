"""The figures of the selection function against H, distance and rate, each as wide as a journal's column."""

from collections.abc import Iterator
from itertools import pairwise
from xml.etree.ElementTree import Element

import numpy as np
import pyarrow as pa
from matplotlib.figure import Figure

from pysso.orbits.groups import heliocentric
from pysso.orbits.opposition import opposition_motion_deg_day
from pysso.report.contents import Contents
from pysso.report.figures import BLUE, ORANGE, PURPLE, log_axis, new_figure
from pysso.report.markup import tag
from pysso.runtime.arrow import floats, rows_of
from pysso.runtime.types import Bools, Floats

_STYLES = ((BLUE, "o"), (ORANGE, "s"), (PURPLE, "^"))
_MIN_PER_BIN, _USUAL_PER_BIN, _MIN_BINS, _MAX_BINS = 10, 60, 6, 20


def selection_curves(contents: Contents) -> Iterator[Element]:
    """Yield the three figures side by side, and a paragraph that says how to read them."""
    objects, band = contents.tables["injections"], contents.settings.reference_band
    if contents.settings.population.kinds:
        mag, distance_au, rate_deg_day = (floats(objects, f"field_{x}") for x in ("mag", "delta_au", "rate_deg_day"))
        symbol, distance, rate, when = "Δ", "distance from the observer", "rate on the sky", "in the field"
    else:
        states = heliocentric(rows_of(objects, "state", 6), floats(objects, "epoch_mjd_tdb"))
        mag, distance_au = floats(objects, "mag"), np.linalg.norm(states[:, :3], axis=1)
        rate_deg_day = np.hypot(*opposition_motion_deg_day(states))
        symbol, distance, rate, when = "d", "distance from the Sun", "rate at opposition", "at the survey's midpoint"
    by_distance, by_mag = _thirds(distance_au, symbol, " au", ".2g"), _thirds(mag, "m", "", ".1f")
    drawn = {
        "selection_h": (_plot(objects, floats(objects, "h_mag"), f"H in {band}", by_distance), "H, by distance"),
        "selection_distance": (
            _plot(objects, distance_au, f"{distance} (au)", by_mag, log=True),
            "distance, by magnitude",
        ),
        "selection_rate": (_plot(objects, rate_deg_day, f"{rate} (°/day)", by_mag, log=True), "rate, by magnitude"),
    }
    pictures = (contents.picture(name, figure, f"Against {what}.") for name, (figure, what) in drawn.items())
    yield tag("div", *pictures, class_="trio")
    yield tag(
        "p",
        f"Points are the fraction discovered among {len(objects):,} synthetic objects, with 68% intervals. Lines are "
        f"the mean of the {contents.settings.selection.model} selection function for the same objects, from fits that "
        f"never saw them. Distances and magnitudes are those {when}. All else is as injected, so a real population's "
        "fraction will differ.",
        class_="quiet",
    )


def _thirds(values: Floats, symbol: str, unit: str, form: str) -> dict[str, Bools]:
    """Divide objects into three nearly equal groups at round limits, and return each group's rows by its label."""
    limits = sorted({float(format(limit, form)) for limit in np.quantile(values, [1 / 3, 2 / 3])})
    labels = [f"{symbol} < {limits[0]:g}", *(f"{low:g} to {high:g}" for low, high in pairwise(limits))]
    group = np.searchsorted(limits, values, "right")
    return {f"{label}{unit}": group == k for k, label in enumerate([*labels, f"{symbol} ≥ {limits[-1]:g}"])}


def binned_fractions(x: Floats, edges: Floats, objects: pa.Table) -> tuple[Floats, Floats, Floats, Floats]:
    """Return each bin's mean x, fraction discovered, ends (2, bin) of its 68% interval, and mean `probability`.

    All are weighted, and NaN in a bin with few objects. The interval is Wilson's, for the effective number of objects.
    """
    weight, discovered = floats(objects, "weight"), objects["discovered"].to_numpy()
    total = np.where(np.histogram(x, edges)[0] >= _MIN_PER_BIN, np.histogram(x, edges, weights=weight)[0], np.nan)
    mean_x, fraction, predicted, mean_weight = (
        np.histogram(x, edges, weights=weight * values)[0] / total
        for values in (x, discovered, floats(objects, "probability"), weight)
    )
    n, fraction = total / mean_weight, np.clip(fraction, 0, 1)
    ends = (n * fraction + 0.5 + np.array([[-1], [1]]) * np.sqrt(n * fraction * (1 - fraction) + 0.25)) / (n + 1)
    return mean_x, fraction, ends, predicted


def _plot(objects: pa.Table, x: Floats, x_label: str, groups: dict[str, Bools], log: bool = False) -> Figure:
    """Plot the fraction of each group of synthetic objects that was discovered against x, with its prediction."""
    figure, axes = new_figure(3.6, 3.2)
    scaled = np.log(x) if log else x
    for (label, rows), (colour, marker) in zip(groups.items(), _STYLES, strict=False):
        if (rows := rows & np.isfinite(scaled)).sum() < _MIN_PER_BIN:
            continue
        n_bins = int(np.clip(rows.sum() // _USUAL_PER_BIN, _MIN_BINS, _MAX_BINS))
        edges = np.histogram_bin_edges(scaled[rows], n_bins, tuple(np.quantile(scaled[rows], [0.002, 0.998])))
        middle, fraction, ends, predicted = binned_fractions(scaled[rows], edges, objects.filter(rows))
        middle = np.exp(middle) if log else middle
        axes.plot(middle, predicted, color=colour, linewidth=1.1)
        axes.vlines(middle, *ends, color=colour, linewidth=0.7)
        axes.plot(middle, fraction, marker, color=colour, markersize=3.5, label=label)
    axes.set_xlabel(x_label, parse_math=False)
    axes.set(ylabel="fraction discovered", ylim=(0, min(axes.get_ylim()[1], 1.02)))
    if axes.lines:
        if log and np.isfinite(axes.dataLim.intervalx).all():
            log_axis(axes)
        figure.legend(loc="outside upper right", ncols=3, frameon=False, fontsize=8, handletextpad=0, columnspacing=0.6)
    return figure
