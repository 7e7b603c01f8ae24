"""The report's figures of asteroids and interstellar objects. As images, they do not grow with the number."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pysso.orbits.groups import ASTEROID_GROUPS, excess_km_s
from pysso.report.figures import BLUE, GREY, ORANGE, PURPLE, log_axis, new_figure
from pysso.runtime.arrow import floats
from pysso.runtime.types import Floats

_COLOURS = {
    "atira": "#222222",
    "aten": "#c2185b",
    "apollo": ORANGE,
    "amor": "#e0a800",
    "mars_crosser": "#8c6d1f",
    "hungaria": "#56b4e9",
    "main_belt": BLUE,
    "hilda": PURPLE,
    "jupiter_trojan": "#1b9e77",
    "centaur": "#e78ac3",
    "tno": "#004d40",
    "comet_like": GREY,
    "interstellar": "#b3261e",
}
_JUPITER_AU, FARTHEST_AU = 5.203, 5.6
_RESONANCES = ((3, 1), (5, 2), (2, 1), (3, 2), (1, 1))
_PERIHELIA_AU = (1.017, 1.3, 1.666)


def of_groups(discoveries: pa.Table, names: Sequence[str]) -> pa.Table:
    """Return the discoveries that are in any of these groups."""
    return discoveries.filter(pc.field("orbit_group").isin(names))


def _dots(axes: Axes, x: Floats, y: Floats, name: str) -> None:
    """Plot one group. The more numerous it is, the smaller and fainter its dots, and the lower they lie."""
    size, alpha = np.clip(60 / np.sqrt(len(x)), 0.6, 4.5), np.clip(20_000 / len(x), 0.15, 1)
    axes.plot(x, y, "o", color=_COLOURS[name], ms=size, alpha=alpha, mew=0, zorder=3 + 1 / len(x), rasterized=True)
    axes.plot([], [], "o", color=_COLOURS[name], ms=5, label=f"{name} ({len(x):,})")


def asteroid_orbits(asteroids: pa.Table) -> Figure:
    """Plot e and i against a by group, with Jupiter's resonances and the perihelia that divide the groups."""
    figure, (top, bottom) = new_figure(10, 6.4, 2, sharex=True)
    for name in ASTEROID_GROUPS:
        if len(own := of_groups(asteroids, [name])):
            for axes, column in ((top, "e"), (bottom, "i_deg")):
                _dots(axes, np.minimum(floats(own, "a_au"), FARTHEST_AU), floats(own, column), name)
    for inner, outer in _RESONANCES:
        a_au = _JUPITER_AU * (outer / inner) ** (2 / 3)
        for axes in (top, bottom):
            axes.axvline(a_au, color=GREY, linestyle="--", linewidth=0.6)
        top.text(a_au, 1.01, f"{inner}:{outer}", ha="center", va="bottom", size=8)
    for q_au in _PERIHELIA_AU:
        curve_au = np.linspace(q_au, FARTHEST_AU, 200)
        top.plot(curve_au, 1 - q_au / curve_au, color=GREY, linestyle=":", linewidth=0.9)
        top.text(4.6, 1.005 - q_au / 4.6, f"q = {q_au:g}", color=GREY, size=8, rotation=3)
    top.set(ylabel="e", ylim=(0, 1))
    bottom.set(xlabel="a (au)", xlim=(0.4, FARTHEST_AU + 0.05), ylabel="i (°)", ylim=(0, None))
    figure.legend(*top.get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False, fontsize=9)
    return figure


def interstellar_orbits(unbound: pa.Table) -> Figure:
    """Plot the interstellar objects' speeds at infinity and inclinations against their perihelion distances."""
    figure, panels = new_figure(10, 3.6, 1, 2, sharex=True)
    q_au, speed_km_s = floats(unbound, "q_au"), excess_km_s(floats(unbound, "a_au"))
    _dots(panels[0], q_au, speed_km_s, "interstellar")
    _dots(panels[1], q_au, floats(unbound, "i_deg"), "interstellar")
    panels[0].set(xlabel="q (au)", ylabel="speed at infinity (km/s)", ylim=(0, 1.1 * speed_km_s.max()))
    panels[1].set(xlabel="q (au)", xlim=(q_au.min() / 2, 2 * q_au.max()), ylabel="i (°)", ylim=(0, 180))
    log_axis(panels[1])
    return figure


def h_distributions(discoveries: pa.Table, band: str) -> Figure:
    """Plot the number of each group's discoveries in bins of H."""
    figure, axes = new_figure(10, 4)
    for name, colour in _COLOURS.items():
        if len(h_mag := floats(of_groups(discoveries, [name]).filter(pc.field("h_mag").is_valid()), "h_mag")):
            edges = np.arange(np.floor(2 * h_mag.min()), np.floor(2 * h_mag.max()) + 2) / 2
            axes.stairs(np.histogram(h_mag, edges)[0], edges, color=colour, linewidth=1.3, label=name)
    axes.set(xlabel=f"H in {band}", ylabel="discoveries in 0.5 mag", yscale="log", ylim=(0.7, None))
    figure.legend(loc="outside lower center", ncols=7, frameon=False, fontsize=9)
    return figure
