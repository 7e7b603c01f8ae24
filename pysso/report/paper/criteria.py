"""Say in words what a search needed in order to discover an object, for the report and for the selection file."""

from collections.abc import Iterator

from pysso.linking.tracks.p_real import CONFIDENT_P_REAL
from pysso.settings import Settings


def runs_own_linker(settings: Settings) -> bool:
    """Return whether pysso links tracklets itself, and does not only take the linkages that were imported."""
    return not settings.relies_on_imports


def listed(phrases: list[str]) -> str:
    """Join phrases as a sentence does: "a", "a and b", or "a, b and c"."""
    return " and ".join(filter(None, [", ".join(phrases[:-1]), *phrases[-1:]]))


def search_criteria(settings: Settings, has_imports: bool) -> str:
    """Return sentences that state what was searched for, and the cuts for a discovery.

    `has_imports` says whether any linkages were imported from another program.
    """
    if settings.link.imported_only:
        return " ".join([*_masks(settings), *_outside_linking(settings)])
    return " ".join([*_masks(settings), *_linking(settings, has_imports), *_cuts(settings)])


def _masks(settings: Settings) -> Iterator[str]:
    """Yield the sentences on the detections that were kept from the linker."""
    if settings.mask.stationary_file is not None or settings.mask.find_stationary is not False:
        yield f"Detections within {settings.mask.radius_arcsec:g}″ of a stationary source were masked."
    if settings.attribute.mask:
        yield "Detections of known objects were set aside before linking."


def _outside_linking(settings: Settings) -> Iterator[str]:
    """Yield the sentences for a search that is wholly another program's."""
    yield "The linking was done by another program, to whose linkages no detection was added."
    yield (
        f"A linkage was a discovery if its orbit had a reduced χ² below "
        f"{min(settings.fit.max_chi2_nu, settings.discoveries.max_chi2_nu):g} once outliers were clipped, with one "
        "residual of 4σ to spare, and those of one object were merged."
    )


def _linking(settings: Settings, has_imports: bool) -> Iterator[str]:
    """Yield the sentences on how detections were joined within a night, a season and beyond."""
    tracklets, pairing = settings.tracklets, settings.pairing
    yield (
        f"A tracklet is {tracklets.min_detections} or more detections within {tracklets.max_gap_hours:g} h that move "
        f"at up to {tracklets.max_rate_deg_day:g}° a day."
    )
    if runs_own_linker(settings):
        n_nights = settings.link.min_tracklets
        yield f"Tracklets from {n_nights} or more nights of a season were linked, {_sought(settings)}."
        if has_imports:
            yield "Linkages from another program were added to those."
    else:
        yield "The tracklets of each season were linked by another program."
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
