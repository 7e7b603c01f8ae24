"""Checks that an outside linker's linkages cover the whole survey, fit orbits, and count each object once."""

from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa
from scipy.special import pdtr

from pysso.checks.findings import FALSE_ALARMS, Finding, short_list
from pysso.runtime.arrow import floats, ints
from pysso.runtime.types import Floats, Ints
from pysso.sky import healpix

CELL_SPLITS = 2
"""A bin is quartered this many times to make the cells in which linkages are counted."""
# A part is taken to be missing if it has less than this fraction of the linkages expected. Objects cross its edge.
_MISSING_FRACTION = 0.1
_MAX_REPEATED_FRACTION, _MAX_UNFITTED_FRACTION = 0.02, 0.25
_ADVICE = "Link and import what is missing"


def check_passes(counts: Mapping[int | None, int], passes: range) -> list[Finding]:
    """Warn if the store's own detections, or a pass's, have no imported linkage. `counts` has None for the store's."""
    findings = []
    if None not in counts:
        message = "No linkage of the store's own detections was imported, so nothing real is discovered."
        findings.append(Finding("imports", "warn", "store", f"{message} Link its export, the one without --pass."))
    if missing := [str(number) for number in passes if number not in counts]:
        message = f"{len(missing):,} of {len(passes):,} passes were never imported, and their objects are left out."
        findings.append(Finding("imports", "warn", f"pass {short_list(missing)}", f"{message} {_ADVICE}."))
    return findings


def _missing_parts(
    season: Ints, cell: Ints, linked: Floats, expected: Floats, nside: int
) -> Iterator[tuple[str, float]]:
    """Yield the name of each part that has next to no linkage, largest first, with the number that it should have.

    A part is a whole season, or in one season a HEALPix pixel from the size of a bin down to that of a cell, `nside`.
    """
    is_left = np.ones(len(cell), bool)
    for splits in (None, *range(CELL_SPLITS, -1, -1)):
        pixel = np.zeros_like(cell) if splits is None else cell >> 2 * splits
        parts, part = np.unique(np.column_stack([season, pixel]), axis=0, return_inverse=True)
        n_linked, n_expected = (np.bincount(part, counts * is_left) for counts in (linked, expected))
        is_missing = (n_linked < _MISSING_FRACTION * n_expected) & (
            pdtr(n_linked, n_expected) < FALSE_ALARMS / len(cell)
        )
        is_left &= ~is_missing[part]
        for (year, number), count in zip(parts[is_missing].tolist(), n_expected[is_missing].tolist(), strict=True):
            if splits is None:
                yield f"season {year}", count
            else:
                [ra_deg], [dec_deg] = healpix.centre(nside >> splits, np.array([number]))
                yield f"RA {ra_deg:.0f}, Dec {dec_deg:+.0f} in season {year}", count


def check_coverage(cells: pa.Table, nside: int) -> list[Finding]:
    """Warn of the parts of the survey that have next to no imported linkage, for the store and for each pass.

    `cells` has the `n_linked` and `n_expected` of each `pass`, `season` and `cell`, which is a pixel at `nside`.
    """
    findings, of_pass = [], np.asarray(cells["pass"].fill_null(-1))
    for number in np.unique(of_pass).tolist():
        own = cells.filter(of_pass == number)
        counts = floats(own, "n_linked"), floats(own, "n_expected")
        if missing := dict(_missing_parts(ints(own, "season"), ints(own, "cell"), *counts, nside)):
            message = (
                f"Next to nothing was imported{f' for pass {number}' * (number >= 0)} where about "
                f"{sum(missing.values()):,.0f} linkages were expected. Unless the linker did search there and found so "
                f"little, the selection function is not that of its whole run. {_ADVICE}."
            )
            findings.append(Finding("imports", "warn", short_list(missing), message))
    return findings or [Finding("imports", "ok", "coverage", "No part of the survey is without its linkages.")] * (
        len(cells) > 0
    )


def check_outcomes(n_imported: int, n_fitted: int, n_discoveries: int, n_objects: int) -> Finding:
    """Warn if many imported linkages fit no orbit, or if the synthetic discoveries are of far fewer objects."""
    message, problems = f"An orbit fits {n_fitted:,} of the {n_imported:,} imported linkages.", ""
    if n_imported - n_fitted > _MAX_UNFITTED_FRACTION * n_imported:
        problems += " The others are false, or the errors are understated, and some false ones may fit by chance."
    if n_discoveries - n_objects > _MAX_REPEATED_FRACTION * n_objects + 1:
        problems += (
            f" {n_discoveries:,} synthetic discoveries are of only {n_objects:,} objects, whose linkages are too short "
            f"to be joined. So the real ones probably count {n_discoveries / n_objects - 1:.0%} too many, and so does "
            "a population's size. Join each object's linkages before importing them."
        )
    return Finding("imports", "warn" if problems else "ok", "linkages", message + problems)
