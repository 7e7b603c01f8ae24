"""Say in words what a search needed in order to discover an object, for the report and for the selection file."""

from collections.abc import Iterator

from pysso.linking.tracks.p_real import CONFIDENT_P_REAL
from pysso.settings import Settings


def runs_own_linker(settings: Settings) -> bool:
    """Return whether pysso links tracklets itself, and does not only take the linkages that were imported."""
    return not settings.heliolinc.imported_only


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, as in "1 night" or "1,200 nights"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(phrases: list[str]) -> str:
    """Join phrases as a sentence does: "a", "a and b", or "a, b and c"."""
    return " and ".join(filter(None, [", ".join(phrases[:-1]), *phrases[-1:]]))


def search_criteria(settings: Settings, n_imported: int) -> str:
    """Return sentences that state what was searched for, and the cuts for a discovery.

    `n_imported` is the number of linkages that were imported from another program.
    """
    return " ".join([*_linking(settings, n_imported), *_cuts(settings)])


def _linking(settings: Settings, n_imported: int) -> Iterator[str]:
    """Yield the sentences on what was masked, and on how detections were joined within a night, a season and beyond."""
    mask, tracklets, pairing = settings.mask, settings.tracklets, settings.pairing
    if mask.stationary_file is not None or mask.find_stationary is not False:
        yield f"Detections within {mask.radius_arcsec:g}″ of a stationary source were masked."
    if settings.attribute.mask:
        yield "Detections of known objects were set aside before linking."
    yield (
        f"A tracklet is {tracklets.min_detections} or more detections within {tracklets.max_gap_hours:g} h that move "
        f"at up to {tracklets.max_rate_deg_day:g}° a day."
    )
    if runs_own_linker(settings):
        n_nights = settings.link.min_tracklets
        yield f"Tracklets from {n_nights} or more nights of a season were linked, {_sought(settings)}."
        if n_imported:
            yield f"To those were added {counted(n_imported, 'linkage')} from another program."
    else:
        yield f"The linking was done by another program, which gave {counted(n_imported, 'linkage')}."
    if settings.extend.method == "predict":
        yield "Each linkage was followed along its orbit into any other seasons."
    else:
        yield (
            f"Linkages with similar elements were fitted in pairs, which needed {pairing.min_tracklets} or more "
            f"tracklets, an arc of {pairing.min_arc_days:g} days and a reduced χ² below {pairing.max_chi2_nu:g}."
        )


def _sought(settings: Settings) -> str:
    """Return a phrase for the objects that pysso's own linker looks for."""
    link = settings.link
    if link.method == "heliolinc" and link.hypotheses_file is not None:
        return "under a given list of distances and radial velocities"
    speed_km_s = settings.heliolinc.max_v_inf_km_s if link.method == "heliolinc" else link.max_excess_km_s
    orbits = f"that are bound or move at up to {speed_km_s:g} km/s at infinity" if speed_km_s else "on bound orbits"
    return f"in a search for objects beyond {link.min_r_au:g} au from the Sun {orbits}"


def _cuts(settings: Settings) -> Iterator[str]:
    """Yield the sentences on the cuts that a discovery must pass."""
    cuts, has_odds = settings.discoveries, settings.link.method == "likelihood"
    needs = [f"{cuts.min_tracklets} or more nights with at least two detections each"]
    if cuts.min_oppositions > 1:
        needs[0] += f", spread over {cuts.min_oppositions} or more oppositions"
    if cuts.min_arc_days:
        needs.append(f"an arc of at least {cuts.min_arc_days:g} days")
    needs.append(f"a reduced χ² below {cuts.max_chi2_nu:g} once outliers beyond {cuts.clip_sigma:g}σ were clipped")
    yield f"A discovery needed {', '.join(needs[:-1])}, and {needs[-1]}."
    if has_odds and settings.extend.method == "predict":
        least = settings.extend.min_total_log_odds
        yield f"The natural log of the odds that one object made its detections had to reach {least:g}."
    if has_odds and cuts.min_oppositions == 1:
        yield f"If seen in only one opposition, it needed a probability of at least {CONFIDENT_P_REAL:g} of being real."
    if settings.link.singles:
        yield (
            f"Beyond {settings.link.singles_min_r_au:g} au single detections were linked too. Such an object needed no "
            f"tracklets, but {cuts.min_nights} or more nights from more than one season, and a probability of at least "
            f"{CONFIDENT_P_REAL:g} of being real."
        )
