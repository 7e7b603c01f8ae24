"""The stage `link` of the default linker, which ranks clusters by their likelihood."""

from typing import Any

import numpy as np
import pyarrow as pa

from pysso.linking.tracks.p_real import N_SHIFTS
from pysso.runtime.arrow import ints
from pysso.runtime.types import Bools, Ints
from pysso.settings import Settings
from pysso.settings.search import LinkSettings
from pysso.sky import healpix
from pysso.sky.vectors import unit_vectors
from pysso.stages.base import Result, Stage, Tables, Unit, units_of
from pysso.stages.reading.bin import EDGE_NSIDE, cone_of, numbered, numbered_decoys, store_clusters
from pysso.stages.reading.exposures import shared_exposures
from pysso.stages.reading.in_memory import HeldRows, held_rows
from pysso.stages.reading.near import near_units, read_near_tracklets
from pysso.stages.reading.parts import DISTANT_ONLY, FIRST_PERIOD, MOST_SPLITS, PERIOD_NIGHTS, Part
from pysso.stages.reading.patches import fetch_everywhere, fetch_patch
from pysso.store import Session

MAX_ANCHORS = 400_000
"""A region with more likely tracklets than this is searched in quarters."""

MAX_NEAR_ANCHORS, MAX_PERIOD_ANCHORS = 2_500_000, 600_000
"""If near objects are sought, a bin with more tracklets than the first is searched period by period, and a period with
more than the second in quarters. A period also reads the weeks on either side, and so has room for fewer."""

MAX_TRACKLETS = 3_000_000
"""A unit narrows its buffer so as to hold no more, unless its own region does."""


def _likely(settings: Settings) -> dict[str, Any]:
    """Return the parameters by which the statements choose the likely tracklets."""
    return {"min_log_odds": settings.link.min_tracklet_log_odds, "min_r_au": settings.link.min_trial_r_au}


def _parts(db: Session, settings: Settings, most: int, **changes: object) -> list[Part]:
    """Cut the bins into parts of no more than `most` tracklets. `changes` replace parameters of link/parts."""
    limits = _likely(settings) | {"most": most, "most_splits": MOST_SPLITS, "period_nights": 10**6} | changes
    return list(map(Part._make, db.rows("link/parts", None, shift=healpix.key_shift(settings.bins.nside), **limits)))


def _near_parts(db: Session, settings: Settings) -> list[Part]:
    """Return the parts of a search for near objects too: each light bin whole, and each heavy one in many."""
    parts = _parts(db, settings, MAX_NEAR_ANCHORS, min_r_au=None)
    if not (heavy := {part.bin_id for part in parts if part.splits}):
        return parts
    periods = _parts(db, settings, MAX_PERIOD_ANCHORS, min_r_au=None, period_nights=PERIOD_NIGHTS)
    return [
        *(part for part in parts if part.bin_id not in heavy),
        *(part._replace(period=DISTANT_ONLY) for part in _parts(db, settings, MAX_ANCHORS) if part.bin_id in heavy),
        *(part._replace(period=FIRST_PERIOD + part.period) for part in periods if part.bin_id in heavy),
    ]


def _read_tracklets(db: Session, settings: Settings, row: pa.Table, part: Part) -> tuple[pa.Table, int]:
    """Return a bin's likely tracklets, and how many more were left unread.

    If there are over `MAX_TRACKLETS`, only those in the pixels nearest to this part of the bin are read.
    """
    [bin_row] = row.to_pylist()
    nights = np.arange(bin_row["first_night"], bin_row["last_night"] + 1)

    def fetch(name: str, pixels: Ints, limit: int) -> pa.Table:
        return fetch_patch(db, name, EDGE_NSIDE, pixels, nights, sized_by="tracklets", most=limit, **_likely(settings))

    def read_all() -> HeldRows:
        every = fetch_everywhere(db, "link/likely_tracklets", most=2**62, **_likely(settings))
        return HeldRows(every, "healpix", healpix.key_shift(EDGE_NSIDE))

    pixels = cone_of(row)
    if in_memory := held_rows(db, "tracklets", "tracklets", read_all):
        tracklets = in_memory.pick(pixels)
        tracklets = tracklets.filter(np.isin(ints(tracklets, "night"), nights))
    else:
        tracklets = fetch("link/likely_tracklets", pixels, MAX_TRACKLETS + 1)
    if len(tracklets) <= MAX_TRACKLETS:
        return tracklets, 0
    del tracklets
    counted, (nside, pixel) = fetch("link/likely_counts", pixels, 0), part.region(bin_row["nside"], bin_row["pixel"])
    pixels, counts = ints(counted, "pixel"), ints(counted, "n")
    coarse = max(healpix.key_shift(EDGE_NSIDE), shift := healpix.key_shift(nside))
    outside = pixels << healpix.key_shift(EDGE_NSIDE) >> coarse != pixel << shift >> coarse
    nearness = unit_vectors(*healpix.centre(EDGE_NSIDE, pixels)) @ unit_vectors(*healpix.centre(nside, [pixel]))[0]
    order = np.lexsort((pixels, -nearness, outside))
    held = order[(np.cumsum(counts[order]) <= MAX_TRACKLETS) | ~outside[order]]
    tracklets = fetch("link/likely_tracklets", pixels[held], int(counts.sum()))
    return tracklets, int(counts.sum()) - len(tracklets)


def _with_exposures(db: Session, tracklets: pa.Table, prefix: str = "") -> Tables:
    """Return tracklets and the exposures that they begin and end in, under names with a prefix.

    Return nothing if they have under three nights.
    """
    if len(np.unique(ints(tracklets, "night"))) < 3:
        return {}
    ids = np.union1d(*(np.unique(ints(tracklets, f"{end}_exposure_id")) for end in ("first", "last")))
    every = shared_exposures(db, "link/all_exposures")
    exposures = every.table.take(every.in_order(every.rows(ids)))
    return {f"{prefix}exposures": exposures, f"{prefix}tracklets": tracklets}


class Link(Stage):
    """Link each bin's tracklets into clusters, and find its decoys. A unit is a bin, or a part of a crowded one."""

    name = "link"
    setting_keys = tuple(
        f"link.{key}"
        for key in LinkSettings.model_fields
        if key not in ("radii_km", "hypotheses_file") and not key.startswith("singles")
    )
    unit_column = "link_unit"
    n_shifts = N_SHIFTS

    def anchors(self, tracklets: pa.Table, nside: int, pixel: int) -> Bools:
        """Return which tracklets may start a search in the part of a bin that is this HEALPix pixel."""
        return np.asarray(ints(tracklets, "healpix") >> healpix.key_shift(nside) == pixel)

    def plan(self, db: Session, settings: Settings) -> list[Unit]:
        """Return a unit for each bin, or for each part of one that has more than `MAX_ANCHORS` likely tracklets."""
        digests = dict(near_units(db) if settings.link.seeks_near else units_of(db.fetch("link/units")))
        parts = _near_parts(db, settings) if settings.link.seeks_near else _parts(db, settings, MAX_ANCHORS)
        return [Unit(part.key, digests[part.bin_id]) for part in parts if part.bin_id in digests]

    def read(self, db: Session, settings: Settings, key: int) -> Tables:
        """Return the bin's row, its likely tracklets and their exposures; or nothing for under three nights."""
        part, inputs, n_unread = Part.of(key), Tables(), 0
        row = db.fetch_few("link/bin", key=part.bin_id)
        if part.period < FIRST_PERIOD:
            tracklets, n_unread = _read_tracklets(db, settings, row, part)
            inputs = _with_exposures(db, tracklets)
        if settings.link.seeks_near and part.period != DISTANT_ONLY:
            tracklets, n_near_unread = read_near_tracklets(db, settings, row, part)
            inputs, n_unread = inputs | _with_exposures(db, tracklets, "near_"), n_unread + n_near_unread
        return inputs and inputs | {"bin": row.append_column("n_unread", [[n_unread]])}

    def compute(self, inputs: Tables, settings: Settings, key: int) -> Result:
        """Link any near objects and then distant ones. Return the numbered clusters, their members and the decoys."""
        from pysso.linking.season.linker import joined, link_near, link_with_decoys

        [bin_row], parts, taken = inputs["bin"].to_pylist(), [], np.empty(0, np.int64)
        region = Part.of(key).region(bin_row["nside"], bin_row["pixel"])
        # Every part keeps the bin's frame and reach, and so finds just the triples that the whole bin would.
        centre, core_rad = unit_vectors(bin_row["ra"], bin_row["dec"]), healpix.pixel_radius_rad(bin_row["nside"])
        if (tracklets := inputs.get("near_tracklets")) is not None:
            night, (first, last) = (
                ints(tracklets, "night"),
                Part.of(key).nights(bin_row["first_night"], bin_row["last_night"]),
            )
            is_anchor = self.anchors(tracklets, *region) & (first <= night) & (night <= last)
            near, decoys, taken = link_near(
                inputs["near_exposures"], tracklets, is_anchor, centre, settings, self.n_shifts
            )
            parts.append((near, decoys))
        if (tracklets := inputs.get("tracklets")) is not None:
            if len(taken):
                tracklets = tracklets.filter(~np.isin(ints(tracklets, "tracklet_id"), taken))
            is_anchor = self.anchors(tracklets, *region)
            parts.append(
                link_with_decoys(inputs["exposures"], tracklets, is_anchor, centre, settings, self.n_shifts, core_rad)
            )
        found, decoys = joined(parts)
        clusters = found.clusters.append_column("n_shifts", pa.repeat(self.n_shifts, len(found.clusters)))
        tables = numbered(key, clusters.drop_columns("chi2_nu"), found.members, "likelihood")
        counts = found.counts | ({"beyond_buffer": bin_row["n_unread"]} if bin_row["n_unread"] else {})
        return Result(tables | {"decoy_clusters": numbered_decoys(key, decoys)}, counts)

    def write(self, db: Session, settings: Settings, key: int, outputs: Tables) -> None:
        """Store the unit's clusters and decoys."""
        store_clusters(db, key, outputs)
        if len(decoys := outputs["decoy_clusters"]):
            db.append("link/decoy_clusters", {"new_decoy_clusters": decoys}, link_unit=key, bin_id=Part.of(key).bin_id)
