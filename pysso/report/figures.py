"""The figures of Kurlander et al. (2024), drawn from the store's tables."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from pysso.orbits.groups import excess_km_s
from pysso.runtime.arrow import floats
from pysso.runtime.types import Floats
from pysso.selection.marginals import LOGARITHMIC

BLUE, ORANGE, PURPLE, GREY = "#0b63b6", "#d95f02", "#7b4fb5", "#777777"
_LABELS = {
    "a_au": "a (au)",
    "e": "e",
    "i_deg": "i (°)",
    "node_deg": "Ω (°)",
    "peri_deg": "ω (°)",
    "mean_anomaly_deg": "M (°)",
    "mag": "m at the midpoint",
    "h_mag": "H",
    "q_au": "q (au)",
    "v_inf_km_s": "speed at infinity (km/s)",
    "field_delta_au": "Δ in the field (au)",
    "field_rate_deg_day": "rate in the field (°/day)",
    "field_mag": "m in the field",
}
_NEPTUNE_AU = 30.07
_RESONANCES = ((1, 1), (4, 3), (3, 2), (5, 3), (2, 1), (5, 2), (3, 1))
_PERICENTRES_AU = (5.2, 10, 20, 30, 40)
_NO_CLASS = "no class"
_CLASS_STYLES = {
    "resonant": (ORANGE, "o"),
    "classical": (BLUE, "s"),
    "detached": (PURPLE, "D"),
    "scattering": ("#1b9e77", "^"),
    "centaur": ("#c2185b", "v"),
    "jupiter_coupled": ("#8c6d1f", "<"),
    "jupiter_trojan": ("#e0a800", ">"),
    "oort": ("#222222", "p"),
    _NO_CLASS: (GREY, "X"),
}


def new_figure(width: float, height: float, rows: int = 1, columns: int = 1, **options: Any) -> tuple[Figure, Any]:
    """Return a new figure, sized in inches, and its axes. `options` go to `Figure.subplots`.

    The figure is not registered with pyplot, so a notebook's own figures are undisturbed.
    """
    figure = Figure((width, height), layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def log_axis(axes: Axes) -> None:
    """Make the x axis logarithmic, with ticks labelled as plain numbers."""
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    axes.xaxis.set_major_locator(LogLocator(subs=(1,) if high > 200 * low else (1, 2, 5)))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def _scatter_by_class(axes: Axes, a_au: Floats, y: Floats, orbits: pa.Table) -> None:
    """Plot `y` against `a_au` with a marker for each dynamical class, hollow where the class is insecure."""
    classes = orbits["dynamical_class"].fill_null(_NO_CLASS).to_numpy()
    is_secure = orbits["secure"].fill_null(False).to_numpy()
    for name, (colour, marker) in _CLASS_STYLES.items():
        if (rows := classes == name).any():
            faces = np.where(is_secure[rows], colour, "none")
            style = {"s": 18 if len(a_au) < 1000 else 4, "linewidth": 0.7, "zorder": 3, "edgecolors": colour}
            axes.scatter(a_au[rows], y[rows], marker=marker, facecolors=faces, **style)  # type: ignore[arg-type]
            axes.plot([], [], marker, color=colour, markersize=5, label=f"{name} ({rows.sum():,})")


def orbits(discoveries: pa.Table, by_class: bool = False) -> Figure:
    """Plot e and i against a for the bound discoveries, with Neptune's resonances and curves of constant pericentre.

    With `by_class`, the markers show the dynamical classes.
    """
    bound = discoveries.filter(pc.field("a_au") > 0)
    a_au = floats(bound, "a_au")
    limits_au = (0.9 * a_au.min(initial=5), 1.1 * a_au.max(initial=70))
    figure, (top, bottom) = new_figure(10, 6, 2, sharex=True)
    for axes, name in ((top, "e"), (bottom, "i_deg")):
        for outer, inner in _RESONANCES:
            resonance_au = _NEPTUNE_AU * (outer / inner) ** (2 / 3)
            axes.axvline(resonance_au, color=GREY, linestyle="--", linewidth=0.6)
            if axes is top:
                top.text(resonance_au, 1.01, f"{outer}:{inner}", rotation=90, ha="center", va="bottom", size=8)
        if by_class:
            _scatter_by_class(axes, a_au, floats(bound, name), bound)
        else:
            axes.scatter(a_au, floats(bound, name), s=14 if len(a_au) < 1000 else 3, color=BLUE, linewidth=0, zorder=3)
        axes.set(ylabel=_LABELS[name], ylim=(0, 1 if name == "e" else None))
    for q_au in _PERICENTRES_AU:
        curve_au = np.geomspace(q_au, limits_au[1], 200)
        top.plot(curve_au, 1 - q_au / curve_au, color=GREY, linestyle=":", linewidth=0.9)
        top.text(q_au * 1.02, 0.012, f"q = {q_au:g}", color=GREY, size=8, rotation=50)
    bottom.set(xlabel=_LABELS["a_au"], xlim=limits_au)
    log_axis(bottom)
    if by_class and len(bound):
        figure.legend(*top.get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False, fontsize=9)
    return figure


def _parameter_panels(
    marginals: pa.Table, bootstraps: pa.Table, y_label: str
) -> tuple[Figure, list[tuple[Axes, Floats, Any, Any]]]:
    """Lay out a panel for each of the seven parameters in `marginals`, and an eighth for the legend.

    Return the figure and, for each panel, its axes, its bins' centres, and its rows of `marginals` and `bootstraps`.
    """
    figure, grid = new_figure(11, 5.2, 2, 4)
    panels = []
    names = [name for name in _LABELS if name in marginals["parameter"].to_pylist()]
    for axes, name in zip(grid.flat[:7], names, strict=True):
        counts, resampled = (table.filter(pc.field("parameter") == name) for table in (marginals, bootstraps))
        edges = np.append(floats(counts, "low"), floats(counts, "high")[-1])
        axes.set(xlabel=_LABELS[name], xlim=(edges[0], edges[-1] + 1e-9))
        centres = (edges[1:] + edges[:-1]) / 2
        if name in LOGARITHMIC:
            centres = np.sqrt(edges[1:] * edges[:-1])
            log_axis(axes)
        panels.append((axes, centres, counts, resampled))
    grid.flat[7].axis("off")
    figure.supylabel(y_label, size="medium")
    return figure, panels


def _plot_bootstraps(axes: Axes, centres: Floats, values: Floats, colour: str, label: str) -> None:
    """Draw a faint curve for each bootstrap sample, with one legend entry. `values` holds the curves end to end."""
    lines = axes.plot(centres, values.reshape(-1, len(centres)).T, color=colour, alpha=0.16, linewidth=0.8)
    axes.plot([], [], color=colour, label=f"{label}, {len(lines)} bootstraps")


def _finish_panels(figure: Figure) -> Figure:
    """Start the seven panels' y axes at zero, put the legend in the eighth, and return the figure."""
    for axes in figure.axes[:7]:
        axes.set_ylim(bottom=0)
    figure.axes[7].legend(*figure.axes[0].get_legend_handles_labels(), loc="center", frameon=False, fontsize=9)
    return figure


def selection_marginals(marginals: pa.Table, bootstraps: pa.Table) -> Figure:
    """Plot the fraction of the synthetic objects that was discovered against each parameter, with its bootstraps."""

    def discovered_fraction(table: pa.Table) -> Floats:
        """Return each bin's discovered fraction, or NaN where nothing was injected."""
        injected = floats(table, "n_injected")
        return floats(table, "n_discovered") / np.where(injected > 0, injected, np.nan)

    figure, panels = _parameter_panels(marginals, bootstraps, "fraction discovered")
    for axes, centres, counts, resampled in panels:
        axes.plot(centres, discovered_fraction(counts), "k:", zorder=3, label="discovered")
        _plot_bootstraps(axes, centres, discovered_fraction(resampled), PURPLE, "the same")
    return _finish_panels(figure)


def cross_validation(marginals: pa.Table, bootstraps: pa.Table) -> Figure:
    """Plot the synthetic discoveries against each parameter, with each selection model's out-of-sample prediction."""
    figure, panels = _parameter_panels(marginals, bootstraps, "synthetic discoveries")
    for axes, centres, counts, resampled in panels:
        axes.plot(centres, floats(counts, "n_discovered"), "k.:", markersize=3, zorder=3, label="discovered")
        _plot_bootstraps(axes, centres, floats(resampled, "n_nearest"), ORANGE, "nearest")
        _plot_bootstraps(axes, centres, floats(resampled, "n_calibrated"), BLUE, "calibrated")
    return _finish_panels(figure)


def corner(objects: pa.Table) -> Figure:
    """Draw a corner plot in a, e, i and H of the real discoveries over the model's predicted discoveries.

    The diagonal has the cumulative distributions. The model's rows of `objects` are those with no `discovery_id`. If
    all the orbits are unbound, q and the speed at infinity take the place of a and e.
    """
    names = ("a_au", "e", "i_deg", "h_mag")
    if ((a_au := floats(objects, "a_au")) < 0).all():
        objects = objects.append_column("q_au", [a_au * (1 - floats(objects, "e"))])
        objects, names = objects.append_column("v_inf_km_s", [excess_km_s(a_au)]), ("q_au", "v_inf_km_s", *names[2:])
    is_real = objects["discovery_id"].is_valid().to_numpy()
    real, model = ({name: floats(objects, name)[rows] for name in names} for rows in (is_real, ~is_real))
    limits = {}
    for name in names:
        shown = np.append(np.quantile(model[name], [0.002, 0.995]), real[name])
        limits[name] = np.array([shown.min(), shown.max()]) + np.array([-1, 1]) * (0.03 * np.ptp(shown) + 1e-6)
    figure, grid = new_figure(9, 8, 4, 4, sharex="col")
    for row, y in enumerate(names):
        for column, x in enumerate(names):
            axes = grid[row, column]
            if column > row:
                axes.axis("off")
            elif column == row:
                axes.ecdf(model[x], color=BLUE, label="selected model")
                if is_real.any():
                    axes.ecdf(real[x], color="black", label=f"{is_real.sum():,} discoveries")
                axes.set(xlim=limits[x], ylim=(0, 1), ylabel="cumulative fraction")
                axes.yaxis.set(ticks_position="right", label_position="right")
            else:
                axes.hist2d(model[x], model[y], bins=22, range=[limits[x], limits[y]], cmap="Blues", rasterized=True)
                axes.scatter(real[x], real[y], s=9 if is_real.sum() < 300 else 2, color="black", linewidth=0)
                axes.set_ylabel(_LABELS[y] if column == 0 else "")
                axes.tick_params(labelleft=column == 0)
            axes.yaxis.set_in_layout(column < row)
        grid[3, row].set_xlabel(_LABELS[y])
    grid[3, 3].yaxis.set_in_layout(True)
    grid[0, 3].legend(*grid[0, 0].get_legend_handles_labels(), frameon=False)
    return figure
