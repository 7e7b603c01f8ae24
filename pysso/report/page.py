"""Assemble the HTML report from its sections."""

from collections.abc import Callable, Iterator
from datetime import timedelta
from xml.etree.ElementTree import Element

import pyarrow as pa
import pyarrow.compute as pc
from matplotlib.figure import Figure

from pysso.report import checks, figures, fits
from pysso.report.contents import Contents, Row, state_notices
from pysso.report.coverage import sky_coverage
from pysso.report.discoveries import count_flagged, discoveries_section, not_rejected
from pysso.report.funnel import funnel_section
from pysso.report.markup import Child, Number, document, notice, number, table, tag, tiles
from pysso.report.paper.methods import methods_section
from pysso.report.paper.selection_curves import selection_curves
from pysso.report.sensitivity import plot_sensitivity
from pysso.sky.constants import MJD_ZERO

MARK = "<!-- pysso report -->"
QUERIES = (
    *("exposures", "rejects", "failures", "funnel", "set_aside", "origins", "tracks", "linkages"),
    *("selection", "marginals", "bootstraps", "comparisons", "tests", "objects"),
    *("estimates", "quantities", "curves", "injections", "method"),
)
_MAX_RESULTS_SHOWN = 10
_MAX_STATIONS_DRAWN = 4


def build_report(contents: Contents) -> tuple[str, dict[str, Figure]]:
    """Return the report's HTML, and its matplotlib figures by name."""
    sections: dict[str, tuple[str, Callable[[Contents], Iterator[Element]]]] = {
        "discoveries": ("Discoveries", discoveries_section),
        "sky": ("Sky coverage", _coverage_section),
        "selection": ("Selection function", _selection_section),
        "models": ("Model tests", _comparisons_section),
        "fits": ("Fitted populations", _estimates_section),
        "methods": ("Methods", methods_section),
        "checks": ("Checks", _checks_section),
        "funnel": ("Funnel", funnel_section),
    }
    body = (
        tag("h1", contents.title),
        *_summary(contents),
        tag("nav", *(tag("a", title, href=f"#{key}") for key, (title, _) in sections.items())),
        *(tag("section", tag("h2", title), *make(contents), id=key) for key, (title, make) in sections.items()),
    )
    return document(MARK, contents.title, contents.settings.seed, *body), contents.drawn


def _summary(contents: Contents) -> Iterator[Element]:
    """Yield the top of the report: notes, notices of unfinished stages and of the checks, and the headline counts."""
    yield from (notice(note) for note in (contents.settings.note, contents.note) if note)
    yield from state_notices({row["stage"]: row["state"] for row in contents.status.to_pylist()})
    yield from _failed_checks_notice(contents, "These results")
    if warned := dict.fromkeys(row["check"] for row in contents.rows("checks") if row["status"] == "warn"):
        yield notice("Checks that warn: ", tag("a", ", ".join(warned), href="#checks"), ".")
    yield from _set_aside_notice(contents)
    exposures = contents.tables["exposures"]
    counts = {
        "exposures": len(exposures),
        "nights": len(exposures["night"].unique()),
        "detections": dict(contents.stage("ingest")["rows"])["observed_detections"],
    }
    if contents.shows("discoveries"):
        found = contents.tables["discoveries"]
        counts |= {"real discoveries": len(found), "of them flagged": count_flagged(found)}
        if n_rejected := len(found) - len(not_rejected(found)):
            counts["rejected"] = n_rejected
        if reached := [row["n_reached"] for row in contents.rows("funnel") if row["population"] == "injected"]:
            counts |= {"synthetic objects": reached[0], "of them discovered": reached[-1]}
    yield tiles({name: number(count) for name, count in counts.items()})


def _failed_checks_notice(contents: Contents, what: str) -> Iterator[Element]:
    """Yield a notice that `what`, such as "This estimate", should not be trusted, if any check fails."""
    if failed := dict.fromkeys(row["check"] for row in contents.rows("checks") if row["status"] == "fail"):
        link = tag("a", ", ".join(failed), href="#checks")
        yield notice(tag("span", f"{what} should not be trusted.", class_="bad"), " Checks that fail: ", link, ".")


def _checks_section(contents: Contents) -> Iterator[Element]:
    """Yield the table of the checks' findings, worst first, and their figures."""

    def cells(row: Row) -> list[Child]:
        status = tag("span", row["status"], class_="" if row["status"] == "ok" else "bad")
        return [row["check"], status, row["subject"], row["message"]]

    rows = sorted(contents.rows("checks"), key=lambda row: ("fail", "warn", "ok").index(row["status"]))
    yield table(("check", "status", "subject", "message"), map(cells, rows))
    if "check_calibrations" in contents.tables:
        yield contents.picture(
            "check_calibrations",
            checks.plot_calibrations(contents.tables["check_calibrations"]),
            "The errors and depths that the catalogue states, against those measured from its own sources.",
        )
    if "check_stations" in contents.tables:
        stations, cells_of_maps, exposures = (
            contents.tables[f"check_{name}"] for name in ("stations", "cells", "exposures")
        )
        corrected = exposures.filter(exposures["zero_point_mag"].is_valid())
        codes = sorted({code for table in (stations, corrected) for code in table["obs_code"].to_pylist()})
        for code in codes[:_MAX_STATIONS_DRAWN]:
            yield contents.picture(
                f"sensitivity_{code}",
                plot_sensitivity(code, stations, cells_of_maps, exposures),
                f"Where and when station {code} detects, as measured from its own catalogue. Each dot is an exposure.",
            )
    if not len(contents.tables.get("check_tracks", ())):
        return
    yield contents.picture(
        "check_nights",
        checks.plot_nights(contents.tables["check_nights"]),
        "Each night's clock error and yield, from the well-fitted objects that cross it. Those that fail are orange.",
    )
    yield contents.picture(
        "check_objects",
        checks.plot_real_against_synthetic(
            *(contents.tables[f"check_{name}"] for name in ("tracks", "hits", "trials"))
        ),
        "How well the orbits fit, and how often their objects are detected. Real and synthetic ones should agree.",
    )


def _coverage_section(contents: Contents) -> Iterator[Element]:
    """Yield the survey's dates, stations and bands, and the map of its exposures."""
    exposures = contents.tables["exposures"]
    if not len(exposures):
        yield notice("The store has no exposures. Use ", tag("code", "pysso ingest"), ".")
        return
    first, last = (MJD_ZERO.date() + timedelta(mjd) for mjd in pc.min_max(exposures["mjd_utc"]).as_py().values())
    yield tag(
        "p", f"From {first} to {last}. Stations: {_tally(exposures['obs_code'])}. Bands: {_tally(exposures['band'])}."
    )
    found = not_rejected(contents.tables["discoveries"]).slice(0, None if contents.shows("discoveries") else 0)
    radius_deg = contents.settings.inject.radius_deg
    caption = "The number of exposures whose field of view covers each position. North is up and east is to the left."
    if exposures["radius_deg"].null_count and radius_deg is None:
        caption += " An exposure with no stated radius is drawn as a point."
    yield contents.picture("sky_coverage", sky_coverage(exposures, found, radius_deg), caption)


def _tally(values: pa.ChunkedArray) -> str:
    """List the eight commonest values with their counts, as in "r (1,200), g (800)"."""
    counts = sorted(pc.value_counts(values).to_pylist(), key=lambda row: (-row["counts"], row["values"] or ""))
    named = [f"{row['values'] or 'not stated'} ({row['counts']:,})" for row in counts[:8]]
    return ", ".join(named) + (f" and {len(counts) - 8} more" if len(counts) > 8 else "")


def _set_aside_notice(contents: Contents) -> Iterator[Element]:
    """Yield a notice of what `attribute.mask` keeps out of the discoveries, if it is set."""
    for row in contents.rows("set_aside") if contents.shows("mask") else []:
        counted = (
            f" With them put back, the search discovers {row['n_recounted']:,} known objects. Models are tested and "
            "fitted against those too, though they are not among the discoveries on this page."
        )
        yield notice(
            f"{row['n_detections']:,} detections of objects in the catalogue are masked, with the reason ",
            tag("code", "known"),
            "." + counted * (contents.stage("recount")["state"] == "current"),
        )


def _selection_section(contents: Contents) -> Iterator[Element]:
    """Yield what was injected, and the selection function's scores and figures, or a notice of why there is none."""
    if not contents.settings.population.size:
        yield notice(
            "Nothing was injected, so there is no selection function. Set ", tag("code", "population.size"), "."
        )
        return
    if not (contents.shows("selection") and len(contents.tables["selection"])):
        yield contents.withheld("selection") if len(contents.tables["exposures"]) else notice("Nothing to show.")
        return
    fit = contents.rows("selection")[0]
    yield tag(
        "p",
        "{n_discovered:,} of {n_injected:,} synthetic objects were discovered. They have q from {q_min_au:g} to "
        "{q_max_au:g} au, e from {e_min:g} to {e_max:g}, i from {i_min_deg:g}° to {i_max_deg:g}°, and magnitudes from "
        "{mag_min:.4g} to {mag_max:.4g}".format(**fit),
        " in the fields." if contents.settings.population.kinds else " at the survey's midpoint.",
        f" They stand for those of {fit['n_drawn']:,} that can reach the footprint." if fit["footprint_only"] else None,
        " Of them, {n_focused:,} were chosen where the function was most uncertain, and elsewhere on this page they "
        "count only by their weights. So weighted, {share_discovered:.1%} were discovered.".format(**fit)
        if fit["n_focused"]
        else None,
    )
    if fit["status"] != "ok":
        yield notice("That is too few discoveries to learn from, so no selection function was fitted.")
        return
    yield from selection_curves(contents)
    scores = ([model, number(fit[f"brier_{model}"], ".3g")] for model in ("calibrated", "nearest"))
    yield table(("selection function", "Brier score, out of sample (lower is better)"), scores)
    counts = contents.tables["marginals"], contents.tables["bootstraps"]
    yield contents.picture(
        "selection_marginals",
        figures.selection_marginals(*counts),
        "The fraction of the synthetic objects discovered, along each parameter. The other six are as injected.",
    )
    yield contents.picture(
        "cross_validation",
        figures.cross_validation(*counts),
        "Cross-validation. Each object is predicted by a fit that never saw it, so a gap between the dots and a "
        "model's lines is that model's bias.",
    )


def _current_results(contents: Contents, name: str, *if_none: Child) -> tuple[list[Row], list[Element]]:
    """Return the latest current rows of the table `name`, "comparisons" or "estimates", and notices of the rest.

    `if_none` is the notice's content if the table is empty.
    """
    every, notices = contents.rows(name), []
    current = [row for row in every if row["is_current"] and contents.shows("selection")]
    if not every:
        notices.append(notice(*if_none))
    if outdated := len(every) - len(current):
        notices.append(
            notice(f"Left out: {outdated} made before the selection function or the discoveries last changed.")
        )
    if len(current) > _MAX_RESULTS_SHOWN:
        notices.append(notice(f"The latest {_MAX_RESULTS_SHOWN} are shown; the table {name} has all {len(current)}."))
    return current[:_MAX_RESULTS_SHOWN], notices


def _estimates_section(contents: Contents) -> Iterator[Element]:
    """Yield the latest current results of `pysso estimate`."""
    rows, notices = _current_results(
        contents, "estimates", "No population has been fitted. Use ", tag("code", "pysso estimate"), "."
    )
    yield from notices
    for row in rows:
        yield from fits.estimate(contents, row)
        yield from _failed_checks_notice(contents, "This estimate")


def _comparisons_section(contents: Contents) -> Iterator[Element]:
    """Yield the latest current results of `pysso compare`: each model's population size, tests and corner plot."""
    rows, notices = _current_results(
        contents, "comparisons", "No model has been tested. Use ", tag("code", "pysso compare"), "."
    )
    yield from notices
    for row in rows:
        own = pc.field("comparison_id") == row["comparison_id"]
        yield tag("h3", f"{row['comparison_id']}. {row['model']}")
        yield from _population_size(row)
        yield from _failed_checks_notice(contents, "This estimate")
        if tests := contents.tables["tests"].filter(own).to_pylist():
            yield table(("test", "axes", "statistic", "p", "level", "the model is"), map(_test_cells, tests))
        else:
            yield notice("There are too few objects to test the model's shape.")
        yield contents.picture(
            f"comparison_{row['comparison_id']}",
            figures.corner(contents.tables["objects"].filter(own)),
            "The real discoveries (black) over what the model says the survey would find (blue).",
        )


def _population_size(row: Row) -> Iterator[Element]:
    """Yield what one comparison counted, and the population's size or the density of interstellar objects."""
    if volume := row["volume_au3"]:
        reach = f"In effect the survey searched {row['fraction'] * volume:.3g} au³ for these"
        what, form = "objects in an au³ far from the Sun", ".3g"
    else:
        reach = f"The survey would find {100 * row['fraction']:.3g}% of these within the injected zone"
        what, form, volume = "population", ",.0f", 1
    found = "by the {selection} selection function, and it found {found:,} (orbits from the {orbits})".format(**row)
    yield tag("p", f"Counted: {row['region']}. {reach}, {found}.")
    if row["n_rejected"]:
        yield notice(f"Left out as rejected: {row['n_rejected']:,}. Injection does not measure a person's cuts.")
    intervals = [
        Number(f"{row[f'{name}_low'] / volume:{form}} to {row[f'{name}_high'] / volume:{form}}")
        for name in ("size", "size_total")
    ]
    yield table(
        (f"{what} ({row['method']} method)", "95%, binomial", "95%, with the selection function's error"),
        [[number(row["size"] / volume, form) if row["size"] else Number("upper limit only"), *intervals]],
    )


def _test_cells(row: Row) -> list[Child]:
    """Return the cells of one statistical test of a model."""
    numbers = (number(row[name], ".3g") for name in ("statistic", "p_value", "level"))
    verdict = tag("span", "rejected", class_="bad") if row["rejected"] else "not rejected"
    return [row["test"].upper(), row["axes"].replace(",", ", "), *numbers, verdict]
