"""The report's paragraph of methods, which gives this store's own criteria, counts, versions and references."""

import json
from collections import Counter
from collections.abc import Iterator
from datetime import timedelta
from xml.etree.ElementTree import Element

import pyarrow.compute as pc

from pysso.report.contents import Contents, Row
from pysso.report.discoveries import not_rejected
from pysso.report.markup import notice, tag
from pysso.report.paper.criteria import listed, runs_own_linker, search_criteria
from pysso.sky.constants import MJD_ZERO

_REFERENCES = {
    "Bernstein & Khushalani 2000": "Bernstein, G., & Khushalani, B. 2000, AJ, 120, 3323",
    "Bowell et al. 1989": "Bowell, E., Hapke, B., Domingue, D., et al. 1989, in Asteroids II, 524",
    "Gladman et al. 2008": (
        "Gladman, B., Marsden, B. G., & VanLaerhoven, C. 2008, in The Solar System Beyond Neptune, 43"
    ),
    "Holman et al. 2018": "Holman, M. J., Payne, M. J., Blankley, P., Janssen, R., & Kuindersma, S. 2018, AJ, 156, 135",
    "Jones et al. 2018": "Jones, R. L., Slater, C. T., Moeyens, J., et al. 2018, Icarus, 303, 181",
    "Kurlander et al. 2025": "Kurlander, J. A., Holman, M. J., Bernardinelli, P. H., et al. 2025, AJ, 169, 73",
    "Park et al. 2021": "Park, R. S., Folkner, W. M., Williams, J. G., & Boggs, D. H. 2021, AJ, 161, 105",
    "Rein & Liu 2012": "Rein, H., & Liu, S.-F. 2012, A&A, 537, A128",
    "Rein & Tamayo 2015": "Rein, H., & Tamayo, D. 2015, MNRAS, 452, 376",
}
"""Each work that the paragraph may cite, by its citation. Only those that it does cite are listed."""
_KIND_NAMES = {"near_earth": "near-Earth", "main_belt": "main-belt", "trojan": "Trojan", "far": "very distant"}
_WHFAST = "REBOUND's WHFast (Rein & Liu 2012; Rein & Tamayo 2015)"
_CALIBRATED = {"confirmed": "confirmed", "measured": "replaced by measured ones", "stated": "used untested"}
_ANGLES = {"node_deg": "nodes", "peri_deg": "arguments of pericentre", "mean_anomaly_deg": "mean anomalies"}
_MAX_NAMED = 8
_NEAR_EARTH_Q_AU = 1.3


def methods_section(contents: Contents) -> Iterator[Element]:
    """Yield the paragraph, its references and the libraries' versions, or a notice if the search is not finished."""
    if not contents.shows("discoveries"):
        yield contents.withheld("discoveries")
        return
    if not _is_finished(contents, "discoveries") or not len(contents.tables["exposures"]):
        yield notice("Nothing to show: the search is not complete, so its counts are not final.")
        return
    [facts] = contents.rows("method")
    search = " ".join([*_catalogue(contents, facts), *_search(contents, facts), *_results(contents, facts)])
    injection = " ".join(_injection(contents))
    advice = "Add what pysso cannot know, such as the survey's name and that of any other program."
    yield tag("p", f"A draft for a paper, from this store's settings and counts. {advice}", class_="quiet")
    wanted = {"selection": contents.settings.population.size, "recount": contents.settings.attribute.mask}
    wanted |= {"identify": contents.settings.identify.catalogue_file is not None}
    wanted |= {"classify": contents.settings.classify.enabled}
    if missing := [stage for stage, is_on in wanted.items() if is_on and not _is_finished(contents, stage)]:
        yield notice(f"It leaves out what is not up to date: {', '.join(missing)}. Use ", tag("code", "pysso run"), ".")
    yield tag("blockquote", *(tag("p", text) for text in (search, injection) if text))
    cited = (full for short, full in _REFERENCES.items() if short in (search + injection).replace("(", ""))
    yield tag("ul", *(tag("li", full) for full in cited), class_="references")
    if facts["libraries"]:
        versions = ", ".join(f"{name} {version}" for name, version in json.loads(facts["libraries"]).items())
        yield tag("p", f"The latest run used {facts['ephemeris']}, {versions}.", class_="quiet")


def _is_finished(contents: Contents, stage: str) -> bool:
    return contents.stage(stage)["state"] in ("current", "held")


def _catalogue(contents: Contents, facts: Row) -> Iterator[str]:
    """Yield the sentences on the data, the program and the calibration."""
    exposures = contents.tables["exposures"]
    first, last = (MJD_ZERO.date() + timedelta(mjd) for mjd in pc.min_max(exposures["mjd_utc"]).as_py().values())
    stations, bands = (sorted(exposures[name].drop_null().unique().to_pylist()) for name in ("obs_code", "band"))
    n_detections = dict(contents.stage("ingest")["rows"])["observed_detections"]
    in_bands = f" in {_named('band', bands)}" if bands else ""
    nights = _counted(len(exposures["night"].unique()), "night")
    yield (
        f"We searched {_counted(n_detections, 'detection')} from {_counted(len(exposures), 'exposure')}"
        f"{in_bands}, taken on {nights} between {first} and {last} at {_named('MPC station', stations)}."
    )
    program = f"pysso {listed(facts['versions'] or [])}".strip()
    yield f"We used {program}, which builds on the method of Kurlander et al. (2025)."
    if contents.settings.calibrate.enabled and facts["error_sources"]:
        yield (
            "For each station and band, the stated errors and depths were set against the catalogue's own sources. The "
            f"astrometric errors were {_outcomes(facts['error_sources'])}, and the depths were "
            f"{_outcomes(facts['depth_sources'])}."
        )
    else:
        yield "The errors and depths were taken as stated."


def _counted(count: int, noun: str) -> str:
    """Return a count with its noun, as in "1 night" or "1,200 nights"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _named(noun: str, names: list[str]) -> str:
    """Return "band r" or "bands g and r", or only the number if there are many."""
    return _counted(len(names), noun) if len(names) > _MAX_NAMED else f"{noun}{'s' * (len(names) > 1)} {listed(names)}"


def _outcomes(sources: list[str]) -> str:
    """Return a phrase for what calibration made of the stated values, given its verdict for each station and band."""
    if len(counts := Counter(sources)) == 1:
        return _CALIBRATED[sources[0]]
    return listed([f"{_CALIBRATED[source]} in {_counted(n, 'case')}" for source, n in counts.most_common()])


def _search(contents: Contents, facts: Row) -> Iterator[str]:
    """Yield the criteria, and the sentences on the linker and the orbit fit."""
    settings = contents.settings
    yield search_criteria(settings, facts["has_imports"])
    if runs_own_linker(settings) and settings.link.method == "heliolinc":
        yield "The linker was pysso's implementation of HelioLinC3D, which extends HelioLinC (Holman et al. 2018)."
    elif runs_own_linker(settings):
        yield "The rate of false linkages was measured by repeating the search with one night's sky shifted."
    yield (
        "Orbits were fitted in the parameters of Bernstein & Khushalani (2000), under the Sun and the planets of DE440 "
        f"(Park et al. 2021). Absolute magnitudes are in the {settings.reference_band} band, with G = 0.15 (Bowell et "
        "al. 1989)."
    )


def _results(contents: Contents, facts: Row) -> Iterator[str]:
    """Yield the sentences that count the real discoveries, and say how they were identified and classified."""
    settings, found = contents.settings, contents.tables["discoveries"]
    n_kept = len(not_rejected(found))
    rejected = f", besides {len(found) - n_kept:,} that we rejected on inspection" * (len(found) > n_kept)
    yield f"The search found {_counted(n_kept, 'object')}{rejected}."
    if n_kept and settings.identify.catalogue_file is not None and _is_finished(contents, "identify"):
        yield (
            "Against a catalogue of known orbits, the numbers of known, ambiguous and new objects are {n_known:,}, "
            "{n_ambiguous:,} and {n_new:,}.".format(**facts)
        )
    if settings.attribute.mask and _is_finished(contents, "recount"):
        for row in contents.rows("set_aside") if runs_own_linker(settings) else []:
            yield (
                f"With their detections put back, the search found {_counted(row['n_recounted'], 'known object')}, "
                "which we count in any population."
            )
    if n_kept and settings.classify.enabled and _is_finished(contents, "classify"):
        yield (
            f"Dynamical classes follow Gladman et al. (2008), from integrations of {settings.classify.span_myr:g} Myr "
            f"with {_WHFAST}."
        )


def _injection(contents: Contents) -> Iterator[str]:
    """Yield the sentences on the synthetic objects, and on the selection function that was fitted to them."""
    settings, population = contents.settings, contents.settings.population
    if not population.size:
        yield "No selection function was measured."
    if not (population.size and _is_finished(contents, "selection") and len(contents.tables["selection"])):
        return
    [fit] = contents.rows("selection")
    mags = "magnitudes from {mag_min:.4g} to {mag_max:.4g}".format(**fit)
    yield f"To measure the selection function, we injected {_counted(fit['n_injected'], 'synthetic object')}."
    if population.kinds:
        kinds = listed([_KIND_NAMES.get(kind, kind) for kind in population.kinds])
        yield f"They were {kinds} objects, each placed in a random exposure, with {mags} there."
    else:
        yield (
            "They had pericentres from {q_min_au:g} to {q_max_au:g} au, semi-major axes up to {a_max_au:g} au, "
            "eccentricities from {e_min:g} to {e_max:g}, inclinations from {i_min_deg:g}° to {i_max_deg:g}°, and "
            "{mags} at the survey's midpoint.".format(**fit, mags=mags)
        )
        for key, angle in _ANGLES.items():
            low_deg, high_deg = getattr(population, key)
            if high_deg - low_deg < 360:
                yield f"Their {angle} ran only from {low_deg:g}° to {high_deg:g}°."
        others = ", unless they came near the Earth's orbit" * (fit["q_min_au"] < _NEAR_EARTH_Q_AU)
        yield f"Their paths were integrated with {_WHFAST}{others}."
        if fit["footprint_only"]:
            yield f"They stand for {fit['n_drawn']:,} draws, of which the rest could not reach the fields."
    if settings.inject.trailing:
        yield "Their losses to trailing follow Jones et al. (2018)."
    if fit["n_passes"] > 1:  # This leaves out any pass that an outside linker never searched.
        yield f"They were divided among {fit['n_passes']} independent searches, each with all the real detections."
    if fit["n_focused"]:
        yield f"Of them, {fit['n_focused']:,} were chosen where the function was most uncertain."
    yield (
        f"The same cuts recovered {fit['n_discovered']:,} of the synthetic objects, each of which made at least 80% of "
        "the detections of a discovery."
    )
    if fit["status"] != "ok":
        yield "That was too few to fit a selection function."
    elif settings.selection.model == "nearest":
        yield (
            "The selection function gives an orbit the outcome of the nearest synthetic object in position, velocity "
            f"and magnitude{', with the Centaurs fitted separately' * settings.selection.centaurs_apart}."
        )
    else:
        yield (
            "The selection function works out an orbit's chance of detection in each exposure, and learns from the "
            f"synthetic objects how often that leads to a discovery, in an ensemble of "
            f"{settings.selection.members} fits."
        )
