"""The report's section on the discoveries."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pysso.orbits.groups import ASTEROID_GROUPS
from pysso.report import figures, group_figures, tracks
from pysso.report.contents import Contents, Row
from pysso.report.evolution import class_name
from pysso.report.markup import Child, notice, number, table, tag, value_with_error
from pysso.runtime.types import Ints

MAX_LISTED = 500
_MAX_CARDS_UNFOLDED = 4
_SURE_OF_GROUP = 0.95


def discoveries_section(contents: Contents) -> Iterator[Element]:
    """Yield the section's HTML: counts by origin and group, the lists of objects, and the plots of orbits."""
    if not contents.shows("discoveries"):
        yield contents.withheld("discoveries")
        return
    if origins := contents.rows("origins"):
        kinds = [kind for kind in ("real", "synthetic", "mixed") if any(row[f"n_{kind}"] for row in origins)]
        counts = ([row["orbit_group"], *(number(row[f"n_{kind}"]) for kind in kinds)] for row in origins)
        yield table(("group", *kinds), counts)
    if len(found := contents.tables["discoveries"]):
        yield from _real_discovery_list(contents, found)
        yield from _orbit_pictures(contents, not_rejected(found))
    else:
        yield notice("The search found no real objects that pass the cuts for a discovery.")
    yield from _distant_linkage_list(contents)


def _orbit_pictures(contents: Contents, found: pa.Table) -> Iterator[Element]:
    """Yield a figure for each of the asteroids, the distant objects and the interstellar ones that were `found`."""
    asteroids, unbound = (group_figures.of_groups(found, names) for names in (ASTEROID_GROUPS, ["interstellar"]))
    if len(asteroids):
        yield contents.picture(
            "asteroid_orbits",
            group_figures.asteroid_orbits(asteroids),
            "The real asteroids that are not rejected, by heliocentric elements. Dashed lines are resonances with "
            "Jupiter, and dotted curves have a constant perihelion, in au. Larger orbits are drawn at the right edge.",
        )
    others = found.filter(~pc.field("is_heliocentric"))
    if len(others) == len(found) or pc.any(pc.greater(others["a_au"], group_figures.FARTHEST_AU)).as_py():
        caption = (
            f"The {'other ' * bool(len(asteroids))}bound real discoveries that are not rejected, by barycentric "
            "elements. Dashed lines are resonances with Neptune, and dotted curves have a constant pericentre, in au."
        )
        if by_class := _is_classified(contents):
            caption += " Colours are dynamical classes, and a hollow mark is an insecure one. "
            caption += contents.settings.classify.caveat
        if contents.settings.link.seeks_near:
            others = others.filter(others["orbit_group"].is_valid())
            caption += " Orbits that are too poor to have a group are left out."
        yield contents.picture("orbits", figures.orbits(others, by_class), caption.strip())
    if len(unbound):
        caption = "The real interstellar objects that are not rejected, by heliocentric elements."
        yield contents.picture("interstellar_orbits", group_figures.interstellar_orbits(unbound), caption)
    if asteroids["h_mag"].null_count < len(asteroids):
        figure = group_figures.h_distributions(found, contents.settings.reference_band)
        yield contents.picture("h_by_group", figure, "The discoveries' absolute magnitudes, as found and not debiased.")


def listed_first(found: pa.Table) -> Ints:
    """Return an order of the rows in which the first `MAX_LISTED` are shared evenly among the groups.

    Otherwise the order is kept, and the rejected are listed only if there is room.
    """
    groups = np.unique(np.array(found["orbit_group"].to_pylist(), str), return_inverse=True)[1]
    order, turn = np.argsort(groups, kind="stable"), np.empty(len(found), np.int64)
    turn[order] = np.arange(len(found)) - np.searchsorted(groups[order], groups[order])
    turn[np.array(found["verdict"].to_pylist(), str) == "reject"] = len(found)
    by_turn = np.argsort(turn, kind="stable")
    return np.append(np.sort(by_turn[:MAX_LISTED]), np.sort(by_turn[MAX_LISTED:]))


def _is_classified(contents: Contents) -> bool:
    """Return whether the stage `classify` is on and has results to show."""
    return contents.settings.classify.enabled and contents.shows("classify")


def not_rejected(found: pa.Table) -> pa.Table:
    """Return the discoveries that were not rejected in vetting."""
    return found.filter(pc.not_equal(found["verdict"].fill_null(""), "reject"))


def count_flagged(found: pa.Table) -> int:
    """Count the discoveries that have a vetting flag and no verdict yet."""
    return sum(map(bool, found.filter(found["verdict"].is_null())["vetting_flags"].to_pylist()))


def _real_discovery_list(contents: Contents, found: pa.Table) -> Iterator[Element]:
    """Yield the sortable table of the real discoveries, and a card of drawings for each."""
    listed = found.slice(0, MAX_LISTED).to_pylist()
    for row in listed:
        is_named = row["identity"] and contents.shows("identify")
        row["name"] = f"{row['discovery_id']} ({row['identity']})" if is_named else str(row["discovery_id"])
        row["dynamics"] = [class_name(row)] if _is_classified(contents) else []
    n_flagged, n_rejected = count_flagged(found), len(found) - len(not_rejected(found))
    yield tag("h3", "Real discoveries", id="real")
    yield tag(
        "p",
        f"Flagged for vetting, with no verdict yet: {n_flagged:,} of {len(found):,}. ",
        "They come first. " if n_flagged else None,
        f"Rejected, and listed last: {n_rejected:,}. " if n_rejected else None,
        "Asteroids and interstellar objects have heliocentric elements. "
        * any(row["is_heliocentric"] for row in listed),
        "Click a heading to sort the table. ",
        tag("code", "pysso show STORE ID"),
        " makes a page about any one of them.",
    )
    if len(found) > len(listed):
        yield notice(
            f"{len(listed)} are listed, shared among the groups; the table discoveries has all {len(found):,}."
        )
    headings = ["id", "group", "a (au)", "e", "i (°)", "q (au)", "H", "m", "arc (d)", "points"]
    headings[2:2] = ["dynamical class"] if _is_classified(contents) else []
    yield table([*headings, "rms (″)", "p_real", "remarks"], map(_discovery_cells, listed), sortable=True)
    yield tag(
        "p",
        "Each track starts at the ring, with north up and east to the left. Residuals are in order of time, blue "
        "eastwards and orange northwards, with a vertical line between seasons.",
        class_="quiet",
    )
    cards = [_card(row, contents.tables["tracks"]) for row in listed]
    yield tag("div", *cards[:_MAX_CARDS_UNFOLDED], class_="cards")
    if others := cards[_MAX_CARDS_UNFOLDED:]:
        yield tag("details", tag("summary", f"{len(others)} more tracks"), tag("div", *others, class_="cards"))


def class_label(row: Row) -> str:
    """Return a discovery's group for display, unless it may be a moon or is unconstrained: then say that."""
    if row["near_planet"]:
        return f"may be a moon of {row['near_planet']}"
    if not row["orbit_group"]:
        return "unconstrained" if row["orbit_status"] == "unconstrained" else str(row["class"])
    doubt = f" ({row['p_orbit_group']:.0%})" if row["p_orbit_group"] < _SURE_OF_GROUP else ""
    return f"{row['orbit_group']}{doubt}"


def earlier_names(row: Row) -> Iterator[str]:
    """Yield phrases that name the ids that merged into a discovery, and the one from which it split."""
    if row["former_ids"]:
        yield f"formerly also {', '.join(map(str, row['former_ids']))}"
    if row["split_from"] is not None:
        yield f"split from {row['split_from']}"


def _remarks(row: Row) -> Element | None:
    """Return a discovery's verdict, vetting flags and earlier names as HTML, or None if it has none."""
    lines = []
    if row["verdict"]:
        verdict = tag("b", f"{row['verdict'].capitalize()}ed.")
        lines.append(tag("span", verdict, row["note"] and f" {row['note']}", class_=row["verdict"]))
    for kind, phrases in (("flag", row["vetting_flags"]), ("names", earlier_names(row))):
        if text := "; ".join(phrases):
            lines.append(tag("span", f"{text[0].upper()}{text[1:]}.", class_=kind))
    return tag("span", *lines, class_="remarks") if lines else None


def _discovery_cells(row: Row) -> list[Child]:
    """Return the cells of one discovery's row in the table."""
    return [
        tag("a", row["name"], href=f"#discovery-{row['discovery_id']}"),
        class_label(row),
        *row["dynamics"],
        *(value_with_error(row[name], row[f"sigma_{name}"]) for name in ("a_au", "e", "i_deg")),
        *(number(row[name], ".2f") for name in ("q_au", "h_mag", "mag")),
        *(number(row[name]) for name in ("arc_days", "n_detections")),
        number(row["rms_arcsec"], ".2f"),
        number(row["p_real"], ".3f"),
        _remarks(row),
    ]


def _card(row: Row, all_tracks: pa.Table) -> Element:
    """Return one discovery's card: its elements, and drawings of its track and residuals.

    `all_tracks` holds the detections of every listed discovery.
    """
    detections = all_tracks.filter(pc.field("discovery_id") == row["discovery_id"])
    size = f"a {row['a_au']:.2f} au" if row["e"] < 1 else f"q {row['q_au']:.2f} au"
    span = f"{row['n_oppositions']} oppositions" if row["n_oppositions"] > 1 else f"{row['arc_days']:.0f} days"
    facts = (
        f" {class_label(row)}: {size}, e {row['e']:.3f}, i {row['i_deg']:.1f}°, "
        f"H {number(row['h_mag'], '.1f')}; {row['n_detections']} detections, {span}"
    )
    drawings = (tracks.track_svg(detections), tracks.residuals_svg(detections)) if len(detections) else ()
    heading = tag("p", tag("b", row["name"]), facts)
    return tag("article", heading, *drawings, tag("p", _remarks(row)), id=f"discovery-{row['discovery_id']}")


def _distant_linkage_list(contents: Contents) -> Iterator[Element]:
    """Yield the table of the confident linkages beyond 6 au that are in no discovery, if there are any."""

    def cells(row: Row) -> list[Child]:
        forms = {"p_real": ".3f", "n_nights": ",", "arc_days": ".0f", "mag": ".1f"}
        forms |= {"mjd_utc": ".3f", "ra": ".4f", "dec": "+.4f"}
        numbers = (number(row[name], form) for name, form in forms.items())
        return [str(row["linkage_id"]), value_with_error(row["r_au"], row["sigma_r_au"]), *numbers, row["near_planet"]]

    if not len(found := contents.tables["linkages"]):
        return
    yield tag("h3", "Confident distant linkages")
    yield tag("p", f"Linkages beyond 6 au, with a p_real of 0.9 or more, that are in no discovery: {len(found):,}.")
    if len(found) > MAX_LISTED:
        yield notice(f"The {MAX_LISTED} farthest are listed; the view distant_linkages has them all.")
    listed = found.slice(0, MAX_LISTED).to_pylist()
    headings = ("id", "r (au)", "p_real", "nights", "arc (d)", "m", "last MJD", "RA (°)", "Dec (°)", "may be a moon of")
    yield table(headings, map(cells, listed), sortable=True)
