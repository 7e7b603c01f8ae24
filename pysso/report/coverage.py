"""The report's map of where a survey looked, and how often."""

import numpy as np
import pyarrow as pa
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter
from scipy.spatial import KDTree

from pysso.report.chart import Chart
from pysso.report.figures import ORANGE, new_figure
from pysso.runtime.arrow import floats
from pysso.runtime.types import Floats
from pysso.sky import healpix
from pysso.sky.vectors import angle_rad, ecliptic_to_icrs, radec_deg, unit_vectors

_PIXELS = 150_000
_MAX_MARKED = 2000  # More would hide the map.
_WIDEST_CHART_DEG = 60.0


def sky_coverage(exposures: pa.Table, discoveries: pa.Table, default_radius_deg: float | None) -> Figure:
    """Map the number of exposures that cover each position, with the ecliptic and the discoveries.

    Fields are drawn as circles, of `default_radius_deg` if they state no radius. A survey that lies within 60° of its
    centre gets a stereographic chart, and a wider one a plot of the whole sky in RA and Dec.
    """
    centres = unit_vectors(floats(exposures, "ra"), floats(exposures, "dec"))
    radii_deg = np.nan_to_num(floats(exposures, "radius_deg"), nan=default_radius_deg or 0.0)
    step_found = 1 + len(discoveries) // _MAX_MARKED
    found = unit_vectors(*healpix.centre(healpix.NSIDE, np.sort(discoveries["healpix"].to_numpy())[::step_found]))
    ecliptic = ecliptic_to_icrs(unit_vectors(np.linspace(0.01, 359.99, 720), 0.0))
    chart = Chart(centres)
    is_chart = np.degrees(angle_rad(centres, chart.middle)).max() < _WIDEST_CHART_DEG
    project = chart.project if is_chart else radec_deg

    (left, right), (bottom, top) = (0.0, 360.0), (-90.0, 90.0)
    if is_chart:
        margin = 1.4 * radii_deg.max() + 0.3
        (left, right), (bottom, top) = ((x.min() - margin, x.max() + margin) for x in project(centres))
    step = np.sqrt((right - left) * (top - bottom) / _PIXELS)
    x, y = np.meshgrid(np.arange(left + step / 2, right, step), np.arange(bottom + step / 2, top, step))
    directions = chart.directions(x, y) if is_chart else unit_vectors(x, y)

    figure, axes = new_figure(10, np.clip(8.5 * (top - bottom) / (right - left) + 0.6, 2.2, 6.5))
    counts = _count_covering_fields(directions, centres, np.maximum(radii_deg, step))
    norm = LogNorm(1, max(counts.max(), 2))
    image = axes.imshow(
        np.where(counts, counts, np.nan), "viridis", norm, origin="lower", extent=(left, right, bottom, top)
    )
    ticks = LogLocator(subs=(1, 2, 5) if counts.max() < 500 else (1,))
    bar = figure.colorbar(
        image, axes.inset_axes((1.02, 0, 0.025, 1)), label="exposures", ticks=ticks, format=StrMethodFormatter("{x:g}")
    )
    bar.ax.yaxis.set_minor_formatter(NullFormatter())
    axes.plot(*project(ecliptic), color="black", linestyle="--", linewidth=0.8, label="ecliptic")
    if len(found):
        size = 16 if len(found) < 1000 else 4
        axes.scatter(
            *project(found),
            s=size,
            color=ORANGE,
            edgecolor="white",
            linewidth=size / 32,
            label=f"one in {step_found} of the " * (step_found > 1) + "real discoveries, where first seen",
        )
    axes.set(xlim=(right, left), ylim=(bottom, top))
    if is_chart:
        chart.graticule(axes)
    else:
        axes.set(xlabel="RA (°)", ylabel="Dec (°)", xticks=range(0, 361, 60), yticks=range(-90, 91, 30))
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def _count_covering_fields(directions: Floats, centres: Floats, radii_deg: Floats) -> Floats:
    """Count the circular fields, given by `centres` (n, 3) and `radii_deg`, that contain each of `directions` (..., 3).

    Radii are rounded by up to 2.5%, so that fields of nearly the same size share one k-d tree.
    """
    rounded_deg, counts = np.exp(np.round(20 * np.log(radii_deg)) / 20), np.zeros(directions.shape[:-1])
    for radius_deg in np.unique(rounded_deg):
        chord = 2 * np.sin(np.radians(radius_deg) / 2)
        counts += KDTree(centres[rounded_deg == radius_deg]).query_ball_point(directions, chord, return_length=True)
    return counts
