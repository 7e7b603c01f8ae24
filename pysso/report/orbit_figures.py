"""The figures of one object's orbit among the planets, and of the uncertainty of its ephemeris."""

import numpy as np
import pyarrow as pa
from matplotlib import colormaps, dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from pysso.orbits.prediction import predict
from pysso.report.contents import Dossier
from pysso.report.figures import BLUE, GREY, ORANGE, new_figure
from pysso.report.object_figures import HEIGHT, WIDTH, add_legend, datetime_of_mjd
from pysso.runtime.arrow import floats
from pysso.runtime.types import Floats
from pysso.sky.constants import GM_TOTAL_AU3_DAY2
from pysso.sky.planets import EARTH, SUN, body_state
from pysso.sky.timescales import utc_to_tdb
from pysso.sky.vectors import angle_rad, icrs_to_ecliptic, normalised, unit_vectors

STEP_DAYS = 5
NEAR_SUN_DEG = 45
N_CLONES = 40
_FARTHEST_SMALL_PLANET_AU = 2.0
_PLANETS = {1: "Mercury", 2: "Venus", 3: "Earth", 4: "Mars", 5: "Jupiter", 6: "Saturn", 7: "Uranus", 8: "Neptune"}


def conic_au(state: Floats, farthest_au: float) -> Floats:
    """Return points (1441, 3) around the osculating orbit of a barycentric ICRS state, in ecliptic coordinates in au.

    The first is the state's own position. Points beyond `farthest_au`, or on no branch of an open orbit, are NaN.
    """
    position, velocity = icrs_to_ecliptic(state).reshape(2, 3)
    momentum, outwards = np.cross(position, velocity), normalised(position)
    eccentricity = np.cross(velocity, momentum) / GM_TOTAL_AU3_DAY2 - outwards
    angle = np.linspace(0, 2 * np.pi, 1441)[:, None]
    directions = np.cos(angle) * outwards + np.sin(angle) * np.cross(normalised(momentum), outwards)
    inverse_distance = (1 + directions @ eccentricity) * GM_TOTAL_AU3_DAY2 / (momentum @ momentum)
    return np.asarray(directions / np.where(inverse_distance > 1 / farthest_au, inverse_distance, np.nan)[:, None])


def _clones(found: Dossier) -> Floats:
    """Draw `N_CLONES` state vectors (N_CLONES, 6) from the Gaussian errors of an object's orbit.

    The covariance is first scaled to a correlation matrix, since its entries span twenty powers of ten.
    """
    covariance = np.reshape(found.track["covariance"], (6, 6))
    scale, rng = np.sqrt(np.diag(covariance)), np.random.default_rng(found.settings.seed)
    draws = rng.multivariate_normal(np.zeros(6), covariance / np.outer(scale, scale), N_CLONES, check_valid="ignore")
    return np.asarray(found.track["state"] + scale * draws)


def among_planets(found: Dossier, edge_on: bool) -> Figure:
    """Plot an object's orbit and its clones among the planets that suit its size.

    The view is from the north ecliptic pole, or with `edge_on` along the orbit's line of nodes.
    """
    track, state = found.track, np.array(found.track["state"])
    planets = {name: body_state(naif_id, track["epoch_mjd_tdb"]) for naif_id, name in _PLANETS.items()}
    r_au, planets_au = np.linalg.norm(state[:3]), [np.linalg.norm(planet[:3]) for planet in planets.values()]
    apocentre_au = track["a_au"] * (1 + track["e"]) if track["e"] < 1 else np.inf
    next_planet_au = min((far for far in planets_au if far > r_au), default=0)
    half_height_au = 1.15 * float(max(min(apocentre_au, 3 * r_au), next_planet_au))
    node = np.radians(track["node_deg"])
    projection = np.array([[-np.sin(node), np.cos(node), 0], [0, 0, 1]]) if edge_on else np.eye(3)[:2]

    def path(own: Floats) -> Floats:
        return np.asarray(projection @ conic_au(own, 5 * half_height_au).T)

    figure, axes = new_figure(WIDTH, HEIGHT + 0.5)
    for (name, planet), planet_au in zip(planets.items(), planets_au, strict=True):
        if planet_au > half_height_au:
            break
        if planet_au < min(_FARTHEST_SMALL_PLANET_AU, half_height_au / 12):
            continue
        axes.plot(*path(planet), color=GREY, linewidth=0.6)
        axes.plot(*path(planet)[:, 0], "o", color=GREY, markersize=4)
        if not edge_on and planet_au > half_height_au / 9:
            axes.annotate(name, path(planet)[:, 0], (4, 3), textcoords="offset points", size=8, color="#444444")
    axes.plot(0, 0, "o", color="#e0a800", markersize=6)
    for clone in _clones(found):
        axes.plot(*path(clone), color=BLUE, alpha=0.13, linewidth=0.6)
    axes.plot(*path(state), color=BLUE, linewidth=1.5, label="best fit")
    axes.plot([], [], color=BLUE, alpha=0.3, linewidth=0.8, label="its errors")
    if found.truth:
        axes.plot(*path(np.array(found.truth["state"])), color=ORANGE, linestyle=(0, (3, 4)), label="injected")
    epoch = f"{datetime_of_mjd(track['epoch_mjd_tdb']):%Y-%m-%d}"
    axes.plot(*path(state)[:, 0], "o", color=BLUE, markeredgecolor="white", markersize=8, label=epoch)
    axes.set(
        xlim=(-1.25 * half_height_au, 1.25 * half_height_au), ylim=(-half_height_au, half_height_au), aspect="equal"
    )
    axes.set(xlabel="in the ecliptic (au)" if edge_on else "x (au)", ylabel="z (au)" if edge_on else "y (au)")
    return add_legend(figure)


def coming_year(found: Dossier, start_mjd_utc: float) -> pa.Table:
    """Return an object's geocentric ephemeris every `STEP_DAYS` for a year from `start_mjd_utc`.

    It has the columns of `predict`, with `elongation_deg` and the apparent `mag` in the reference band.
    """
    track, mjd_utc = found.track, start_mjd_utc + np.arange(0.0, 366, STEP_DAYS)
    covariance = np.reshape(track["covariance"], (1, 6, 6))
    year = predict(np.array([track["state"]]), np.array([track["epoch_mjd_tdb"]]), mjd_utc, "500", covariance)
    sun_au = (body_state(SUN, utc_to_tdb(mjd_utc)) - body_state(EARTH, utc_to_tdb(mjd_utc)))[:, :3]
    elongation_deg = np.degrees(angle_rad(sun_au, unit_vectors(floats(year, "ra"), floats(year, "dec"))))
    mag = floats(year, "dimming_mag") + (np.nan if track["h_mag"] is None else track["h_mag"])
    return year.append_column("elongation_deg", [elongation_deg]).append_column("mag", [mag])


def angle_unit(arcsec: float) -> tuple[str, int]:
    """Return the symbol of the unit that suits an angle of this size (″, ′ or °), and that unit in arcseconds."""
    return ("°", 3600) if arcsec > 3600 else ("′", 60) if arcsec > 600 else ("″", 1)


def _arcsec_axis(axes: Axes) -> None:
    """Pad a logarithmic y axis of arcseconds, and label its ticks as plain numbers."""
    low, high = axes.get_ylim()
    axes.set_ylim(low / 1.5, high * 1.5)
    axes.yaxis.set_major_locator(LogLocator(subs=(1,) if high > 100 * low else (1, 2, 5)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.10g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())


def error_growth(year: pa.Table) -> Figure:
    """Plot the semi-axes of the 1σ error ellipse against time, for an ephemeris from `coming_year`."""
    figure, axes = new_figure(WIDTH, HEIGHT)
    days = dates.date2num([datetime_of_mjd(mjd) for mjd in floats(year, "mjd_utc")])  # type: ignore[no-untyped-call]
    for name, label, style in (("major", "major axis", "-"), ("minor", "minor axis", "--")):
        axes.semilogy(days, floats(year, f"sigma_{name}_arcsec"), style, color=BLUE, label=label)
    if (is_near := floats(year, "elongation_deg") < NEAR_SUN_DEG).any():
        shade = {"color": "#fbe9b7", "linewidth": 0, "transform": axes.get_xaxis_transform()}
        axes.fill_between(days, 0, 1, where=is_near, label=f"within {NEAR_SUN_DEG}° of the Sun", **shade)
    _arcsec_axis(axes)
    axes.xaxis.set_major_locator(dates.MonthLocator(range(1, 13, 2)))  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_formatter(dates.DateFormatter("%b\n%Y"))  # type: ignore[no-untyped-call]
    axes.set(xlim=days[[0, -1]], ylabel="1σ error of the position (″)")
    return add_legend(figure)


def error_ellipses(year: pa.Table) -> Figure:
    """Plot the 1σ error ellipse about the predicted position every four months, for an ephemeris from `coming_year`."""
    figure, axes = new_figure(WIDTH, HEIGHT)
    rows, phase = year.to_pylist()[:: 120 // STEP_DAYS], np.linspace(0, 2 * np.pi, 200)
    unit, arcsec = angle_unit(max(row["sigma_major_arcsec"] for row in rows))
    for row, colour in zip(rows, colormaps["viridis"](np.linspace(0, 0.8, len(rows))), strict=True):
        along, across = row["sigma_major_arcsec"] * np.cos(phase), row["sigma_minor_arcsec"] * np.sin(phase)
        angle = np.radians(row["position_angle_deg"])
        east, north = along * np.sin(angle) + across * np.cos(angle), along * np.cos(angle) - across * np.sin(angle)
        axes.plot(
            east / arcsec, north / arcsec, color=colour, lw=1.1, label=f"{datetime_of_mjd(row['mjd_utc']):%Y-%m-%d}"
        )
    axes.plot(0, 0, "k+")
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel=f"east ({unit})", ylabel=f"north ({unit})")
    axes.invert_xaxis()
    return add_legend(figure)
