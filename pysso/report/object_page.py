"""The HTML page about one discovery or linkage, which `pysso show` writes."""

import math
from collections.abc import Iterator
from datetime import UTC, datetime
from xml.etree.ElementTree import Element

import numpy as np
import pyarrow as pa
from matplotlib.figure import Figure

from pysso.orbits.groups import ASTEROID_GROUPS, excess_km_s, heliocentric
from pysso.orbits.usual_errors import usual_errors
from pysso.report import object_figures, orbit_figures
from pysso.report.contents import UNUSED_ARCSEC, Dossier, Row, state_notices
from pysso.report.discoveries import class_label, earlier_names
from pysso.report.evolution import evolution
from pysso.report.markup import Child, Number, document, notice, number, picture, table, tag, tiles, value_with_error
from pysso.report.object_figures import datetime_of_mjd
from pysso.report.tracks import follows_conjunction
from pysso.runtime.arrow import floats
from pysso.sky.constants import MJD_ZERO

OBJECT_MARK = "<!-- pysso object -->"
_ELEMENTS = {"a_au": "a (au)", "e": "e", "i_deg": "i (°)", "q_au": "q (au)"}
_ELEMENTS |= {"node_deg": "Ω (°)", "peri_deg": "ω (°)", "mean_anomaly_deg": "M (°)"}
# Above this semi-major axis, the true error region curves away from the linear ellipse.
_MAX_LINEAR_ERROR_ARCSEC = 1800.0


def build_object_page(found: Dossier, store_name: str, start_mjd_utc: float | None) -> str:
    """Return the HTML page about one discovery or linkage.

    Its ephemeris covers a year from `start_mjd_utc`: by default today, or the last detection if that is later.
    """
    if start_mjd_utc is None:
        today = (datetime.now(UTC).date() - MJD_ZERO.date()).days
        start_mjd_utc = max(today, math.ceil(floats(found.detections, "mjd_utc")[-1]))
    title = f"{found.kind.capitalize()} {found.track['id']}"
    seen = (
        _section("sky", "Track on the sky", _sky_section(found)),
        _section("residuals", "Residuals", _residuals_section(found)),
        _section("light", "Light curve and colours", _light_curve_section(found)),
        _section("depths", "Hits and misses", _hits_and_misses_section(found)),
    )
    body = (
        tag("h1", title),
        tag("p", " · ".join(_subtitle_phrases(found, store_name)), class_="quiet"),
        *_notices(found),
        tiles(_headline_values(found)),
        tag("div", *seen, class_="pair"),
        _section("orbit", "Orbit", _orbit_section(found)),
        *_class_section(found),
        _section("year", "The coming year", _ephemeris_section(found, start_mjd_utc)),
        _section("detections", "Detections", _detections_section(found)),
    )
    return document(OBJECT_MARK, f"{title} of {store_name}", found.settings.seed, *body)


def _section(key: str, title: str, parts: Iterator[Element]) -> Element:
    """Return a titled section of the page, whose HTML id is `key`."""
    return tag("section", tag("h2", title), *parts, id=key)


def _picture(figure: Figure, caption: str) -> Element:
    """Return a captioned figure at the resolution that this page uses."""
    return picture(figure, caption, dpi=200)


def _subtitle_phrases(found: Dossier, store_name: str) -> Iterator[str]:
    """Yield the phrases of the page's subtitle: the object's origin, class and other names, and the store's name."""
    track = found.track
    yield track["origin"]
    if found.kind == "discovery":
        yield class_label(track)
        yield from filter(None, [track["identity"], track["trk_sub"] and f"trkSub {track['trk_sub']}"])
        yield from earlier_names(track)
    elif track["discovery_id"] is not None:
        yield f"part of discovery {track['discovery_id']}"
    yield store_name


def _notices(found: Dossier) -> Iterator[Element]:
    """Yield the notices for the top of the page: the stages' states, the verdict, the origin and the vetting flags."""
    track = found.track
    if found.settings.note:
        yield notice(found.settings.note)
    yield from state_notices(found.states)
    if verdict := track.get("verdict"):
        note = track["note"] and f" {track['note']}"
        yield tag("p", tag("b", f"{verdict.capitalize()}ed in vetting."), note, class_=f"notice {verdict}")
    if track["origin"] == "synthetic":
        yield notice(tag("b", "Synthetic."), f" This is injected object {track['object_id']}, and is not in the sky.")
    if track["origin"] == "mixed":
        yield notice(tag("b", "Mixed."), " It joins detections of a synthetic object to those of some other source.")
    if track["vetting_flags"]:
        yield notice(tag("b", "Flagged for vetting:"), f" {'; '.join(track['vetting_flags'])}.")


def _headline_values(found: Dossier) -> dict[str, str]:
    """Return the headline values by label: distance, elements, H, arc, nights and p_real."""
    track, state, sigmas = found.track, np.array(found.track["state"]), _sigmas(found.track)
    label = "from the Sun (au)" if track["is_heliocentric"] else "distance (au)"
    state = heliocentric(state, track["epoch_mjd_tdb"]) if track["is_heliocentric"] else state
    facts: dict[str, str] = {label: value_with_error(float(np.linalg.norm(state[:3])), sigmas["r_au"])}
    known = ["i_deg"] if found.is_unconstrained else ["a_au", "e", "i_deg"]
    if track["orbit_group"] == "interstellar":
        known, speed_km_s = ["q_au", "e", "i_deg"], float(excess_km_s(track["a_au"]))
        facts["km/s at infinity"] = value_with_error(speed_km_s, speed_km_s * sigmas["a_au"] / (-2 * track["a_au"]))
    facts |= {_ELEMENTS[name]: value_with_error(track[name], sigmas[name]) for name in known}
    if track["orbit_group"] in ASTEROID_GROUPS:
        facts["nearest detection (au)"] = number(
            floats(found.visits.filter(found.visits["hit"]), "delta_au").min(), ".3g"
        )
    if np.isfinite(floats(found.detections, "mag")).any():
        facts[f"H in {found.settings.reference_band}"] = value_with_error(track["h_mag"], sigmas["h_mag"])
    facts |= {"days of arc": number(track["arc_days"]), "nights": number(len(found.detections["night"].unique()))}
    return facts | ({} if track["p_real"] is None else {"p_real": number(track["p_real"], ".3f")})


def _sigmas(track: Row) -> dict[str, float]:
    """Return the error of each of a track's elements, of its distance and of its H."""
    own = {name: [track[name]] for name in ("state", "covariance", "epoch_mjd_tdb", "is_heliocentric")}
    errors = usual_errors(pa.table(own | {"sigma_h_mag": pa.array([track["sigma_h_mag"]], pa.float64())}))
    return {name: float(sigma[0]) for name, sigma in errors.items()}


def _sky_section(found: Dossier) -> Iterator[Element]:
    """Yield the figure of the object's track on the sky."""
    caption = "The path that the orbit gives, as seen from the Earth. At the middle, north is up and east is left."
    yield _picture(object_figures.sky_track(found), caption)


def _residuals_section(found: Dossier) -> Iterator[Element]:
    """Yield the figure of the astrometric residuals, with their rms and reduced χ² in the caption."""
    caption = (
        "Observed minus computed, with the errors that the fit used. {n_detections} detections have an rms of "
        "{rms_arcsec:.3f}″, and χ²/ν is {chi2_nu:.2f}."
    )
    if follows_conjunction(found.detections).any():
        caption += " A grey band stands for a gap between seasons."
    yield _picture(object_figures.residuals(found), caption.format(**found.track))


def _light_curve_section(found: Dossier) -> Iterator[Element]:
    """Yield the light curve and the table of colours, or a notice if there are no magnitudes."""
    if np.isnan(floats(found.detections, "mag")).all():
        yield notice("Its detections have no magnitudes, so it has no light curve, colours or H.")
        return
    caption = "The magnitudes, reduced to 1 au and zero phase with G = 0.15. A dotted line is a band's median."
    yield _picture(object_figures.light_curve(found), caption)
    settings, reference = found.settings, found.settings.reference_band
    if not found.colours:
        yield tag("p", f"It has no colours, which need magnitudes in {reference} and in another band.", class_="quiet")
        return
    rows: list[list[Child]] = [
        [f"{band} − {reference}", value_with_error(colour_mag, sigma_mag), number(typical_mag, ".2f")]
        for band, colour_mag, sigma_mag in found.colours
        for typical_mag in [settings.colour_mag(band) if band in settings.colours_mag else None]
    ]
    yield table(("colour", "measured", "typical"), rows)


def _hits_and_misses_section(found: Dossier) -> Iterator[Element]:
    """Yield the figure of the exposures that did and did not detect the object, with their counts in the caption."""
    visits = found.visits
    hit, is_due, is_settled, unused = (visits[name].to_numpy() for name in ("hit", "is_due", "is_settled", "unused"))
    sentences = {
        f"It was detected in {hit.sum():,} of the {is_settled.sum():,} exposures whose field contained it.": True,
        f"Of the {is_due.sum():,} that were easily deep enough, {(is_due & ~hit).sum():,} missed it.": is_due.any(),
        f"In {unused.sum():,}, a detection within {UNUSED_ARCSEC:g}″ was masked or left out of the fit.": unused.any(),
        f"In {(~is_settled).sum():,} more, the predicted position is too uncertain to tell.": not is_settled.all(),
        "Each exposure has a column.": True,
        "The object is drawn at its expected magnitude.": visits["mag"].null_count < len(visits),
        "Gaps between chips are not allowed for.": (is_settled & ~hit & ~unused).any(),
        "No depth is stated or measured.": visits["limit_mag"].null_count == len(visits),
        "Only its own season is shown.": found.kind == "linkage",
    }
    yield _picture(object_figures.hits_and_misses(found), " ".join(text for text, holds in sentences.items() if holds))


def _orbit_section(found: Dossier) -> Iterator[Element]:
    """Yield two views of the orbit and the table of its elements, with the injected ones for a synthetic object."""
    track, truth = found.track, found.truth
    if found.is_unconstrained and not track["orbit_group"]:
        yield notice(
            tag("b", "The orbit is unconstrained."),
            " Its detections do not fix it, so the elements and their errors depend on the assumption that it is "
            "bound. Do not quote a or e.",
        )
    above = (
        f"From the north of the ecliptic. The faint curves are {orbit_figures.N_CLONES} orbits drawn from the fit's "
        "errors; for a good orbit they lie under the best fit. Dots are the positions at the epoch."
    )
    pictures = (
        _picture(orbit_figures.among_planets(found, edge_on=False), above),
        _picture(orbit_figures.among_planets(found, edge_on=True), "Edge on, along the orbit's line of nodes."),
    )
    yield tag("div", *pictures, class_="pair")
    sigmas, origin = _sigmas(track), "Heliocentric" if track["is_heliocentric"] else "Barycentric"
    rows: list[list[Child]] = [["fitted", *(value_with_error(track[name], sigmas[name]) for name in _ELEMENTS)]]
    if truth:
        rows.append(["injected", *(number(truth[name], ".4f") for name in _ELEMENTS)])
    yield table(("", *_ELEMENTS.values()), rows)
    epochs = f"{origin} elements on the J2000 ecliptic, with 1σ errors, at MJD {track['epoch_mjd_tdb']:.5f} TDB."
    if truth and truth["epoch_mjd_tdb"] != track["epoch_mjd_tdb"]:
        epochs += f" The injected ones are at MJD {truth['epoch_mjd_tdb']:.5f}."
    yield tag("p", epochs, class_="quiet")


def _class_section(found: Dossier) -> Iterator[Element]:
    """Yield the section on the dynamical class, if the object has been or is to be classified."""
    settings = found.settings.classify
    if found.evolution:
        yield _section("class", "Dynamical class", evolution(found.evolution, settings))
    elif settings.enabled and found.kind == "discovery" and found.track["origin"] == "real":
        waiting = notice("Nothing to show: stage classify has not reached it. Use ", tag("code", "pysso run"), ".")
        yield _section("class", "Dynamical class", iter([waiting]))


def _ephemeris_section(found: Dossier, start_mjd_utc: float) -> Iterator[Element]:
    """Yield a year's ephemeris from `start_mjd_utc`: figures of the error ellipse, and a table with a row a month."""

    def cells(row: Row) -> list[Child]:
        forms = {"ra": ".5f", "dec": "+.5f", "mag": ".1f", "elongation_deg": ".0f"}
        axes = (row[f"sigma_{name}_arcsec"] for name in ("major", "minor"))
        return [
            Number(f"{datetime_of_mjd(row['mjd_utc']):%Y-%m-%d %H:%M}"),
            *(number(row[name], form) for name, form in forms.items()),
            *(number(arcsec, ",.0f" if arcsec >= 100 else ".2f") for arcsec in axes),
            number(row["position_angle_deg"], ".0f"),
        ]

    year = orbit_figures.coming_year(found, start_mjd_utc)
    if year["sigma_major_arcsec"].null_count:
        yield notice("The orbit could not be integrated that far.")
        return
    min_arcsec, max_arcsec = np.sort(floats(year, "sigma_major_arcsec"))[[0, -1]]
    yield tag(
        "p",
        f"In the year from {datetime_of_mjd(start_mjd_utc):%Y-%m-%d}, the 1σ error of its position is from "
        f"{_format_angle(min_arcsec)} to {_format_angle(max_arcsec)} along the ellipse's major axis.",
    )
    if found.is_unconstrained or found.track["near_planet"] or max_arcsec > _MAX_LINEAR_ERROR_ARCSEC:
        yield notice(
            "The orbit is too uncertain for an ellipse to hold: take these positions and errors as a rough guide."
        )
    pictures = (
        _picture(orbit_figures.error_growth(year), "The semi-axes of the error ellipse."),
        _picture(orbit_figures.error_ellipses(year), "The 1σ ellipse, about each date's predicted position."),
    )
    yield tag("div", *pictures, class_="pair")
    headings = ["UTC", "RA (°)", "Dec (°)", f"m in {found.settings.reference_band}", "elongation (°)"]
    rows = year.to_pylist()[:: 30 // orbit_figures.STEP_DAYS]
    yield table([*headings, "major (″)", "minor (″)", "PA (°)"], map(cells, rows))
    yield tag(
        "p",
        "Geocentric astrometric ICRS positions. The major axis's position angle (PA) is from north through east.",
        class_="quiet",
    )


def _format_angle(arcsec: float) -> str:
    """Format an angle in arcseconds, arcminutes or degrees, whichever suits its size."""
    unit, unit_arcsec = orbit_figures.angle_unit(arcsec)
    value = arcsec / unit_arcsec
    return f"{value:,.0f}{unit}" if value >= 10 else f"{value:.2g}{unit}"


def _detections_section(found: Dossier) -> Iterator[Element]:
    """Yield the sortable table of the object's detections and their residuals."""
    forms = {"mjd_utc": ".5f", "ra": ".6f", "dec": "+.6f", "sigma_arcsec": ".3f"}
    forms |= {"residual_ra_arcsec": "+.3f", "residual_dec_arcsec": "+.3f", "mag": ".2f"}

    def cells(row: Row) -> list[Child]:
        ids = (number(row[name], "d") for name in ("detection_id", "exposure_id"))
        return [*ids, *(number(row[name], form) for name, form in forms.items()), row["band"], row["obs_code"]]

    headings = ["detection", "exposure", "MJD (UTC)", "RA (°)", "Dec (°)", "error (″)", "east (″)", "north (″)", "m"]
    yield table([*headings, "band", "station"], map(cells, found.detections.to_pylist()), sortable=True)
    yield tag("p", "Positions and errors are as the search used them, after any calibration.", class_="quiet")
