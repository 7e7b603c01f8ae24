"""The stage `mask`, which finds stationary sources and masks detections in SQL, one region of the sky at a time."""

from __future__ import annotations

import hashlib
import math
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from pysso.errors import warn
from pysso.runtime.arrow import floats, ints, stacked
from pysso.sky import healpix
from pysso.stages.base import Stage, Tables, Unit, file_digest
from pysso.stages.reading.regions import FINEST_ORDER, Region, split_sky
from pysso.store.udfs.digests import digest_of

if TYPE_CHECKING:
    from pysso.settings import Settings
    from pysso.settings.mask import MaskSettings
    from pysso.store import Session

# Positions are rounded to 0.1 milliarcseconds or better, at which half a million of them sum exactly in a double.
_SCALE = 2.0**33
_STEPS_PER_DEGREE = 2.0**25
CROWD_ORDER = 12
_SOURCE_ID_ORDER = 24  # A source's id is its pixel at this order, which is 0.013 arcseconds wide.
_FEW_DEFECTS = 100
_KEYS_PER_UPDATE = 10**7
_CONTEXT_DAYS = 45
_MOSTLY_DEFECTS = (
    "flags, bad cells and cell edges mask over half of the detections in part of the sky. If the camera is not GPC1, "
    "set mask.keep_x and mask.keep_y; if some flags are harmless, set mask.flag_bits"
)

_NO_CATALOGUE = pa.schema({"ra": pa.float64(), "dec": pa.float64(), "source_id": pa.int64(), "healpix": pa.int64()})
_NO_DEFECTS = pa.schema({"chip": pa.string(), "cell": pa.string(), "x": pa.int64(), "y": pa.int64()})


class MaskStage(Stage):
    """Mask the detections of stars, defects and crowds, and of known objects if asked. A unit is a region of the sky.

    All the work is in `read`, where DuckDB can prune the scan and spill past its memory limit.
    """

    name = "mask"
    setting_keys = ("mask", "attribute.mask")
    unit_column = "region"
    can_hold = True

    def external_digest(self, settings: Settings) -> str:
        """Return a digest of the user's files of stationary sources, bad cells and bad pixels."""
        keys = ("stationary_file", "bad_cells_file", "bad_pixels_file")
        return " ".join(file_digest(getattr(settings.mask, key), f"mask.{key}") for key in keys)

    def plan(self, db: Session, settings: Settings) -> list[Unit]:
        """Split the sky into regions of a bounded number of detections, each with a digest of those in it and beside
        it.
        """
        shift = 2 * (healpix.ORDER - FINEST_ORDER)
        pixels, counts, digests = (column.to_numpy() for column in db.fetch("mask/coverage", shift=shift).columns)
        if settings.attribute.mask:
            known, digests = db.fetch("mask/known_coverage", shift=shift), digests.copy()
            digests[np.searchsorted(pixels, ints(known, "pixel"))] += known["digest"].to_numpy()
        # The catalogue's sources count as rows, so that those far from any detection are stored too.
        listed = _user_lists(settings.mask, self.external_digest(settings))["catalogue"]["healpix"].to_numpy() >> shift
        occupied, pixel_index = np.unique(np.r_[pixels, listed], return_inverse=True)
        rows = np.bincount(pixel_index, np.r_[counts, np.ones(len(listed))], len(occupied)).astype(np.int64)
        units, injected = [], str(db.rows("mask/injected")).encode()
        for region in split_sky(occupied, rows, settings.mask.region_detections):
            first, last = region.span(FINEST_ORDER)
            coarse = min(FINEST_ORDER, region.margin_order)
            beside = region.margin() >> 2 * (region.margin_order - coarse)
            read = ((pixels >= first) & (pixels <= last)) | np.isin(pixels >> 2 * (FINEST_ORDER - coarse), beside)
            digest = hashlib.sha256(counts[read].tobytes() + digests[read].tobytes() + injected)
            units.append(Unit(region.key, digest.hexdigest()))
        return units

    def plan_update(self, db: Session, settings: Settings) -> list[Unit]:
        """Return a unit for each region that the new nights of an update touch."""
        if not (self.update and self.update.nights):
            return []
        shift, nights = 2 * (healpix.ORDER - FINEST_ORDER), self._nights()
        with db.bulk.within((nights["first_night"], nights["last_night"])):
            touched = db.fetch("mask/new_coverage", None, shift=shift, nights=self.update.nights, **nights)
        regions = split_sky(ints(touched, "pixel"), ints(touched, "n"), settings.mask.region_detections)
        return [Unit(self.update.number * _KEYS_PER_UPDATE + region.key, "update") for region in regions]

    def read(self, db: Session, settings: Settings, key: int) -> Tables:
        """Return a region's stationary sources and masks. An update returns only masks, and only for its new nights."""
        region = Region.of_key(key % _KEYS_PER_UPDATE)
        margin, nights = region.margin().tolist(), self._nights()
        spans = [region.span(), *(strip[:2] for strip in region.strips(margin))]
        lists = _user_lists(settings.mask, self.external_digest(settings))
        with db.bulk.within((nights["first_night"], nights["last_night"]), spans):
            if not self.update:
                return self._masks(db, settings, region, margin, lists)
            held = pa.concat_tables(
                db.fetch("mask/sources/held_sources", first=first, last=last) for first, last in spans
            )
            found = self._masks(db, settings, region, margin, lists | {"catalogue": held.sort_by("healpix")})
            limits = {"first": spans[0][0], "last": spans[0][1], "nights": self.update.nights} | nights
            names = ("settled_masks", "detection_masks")
            return {name: db.fetch("mask/unheld", {"new_masks": found[name]}, **limits) for name in names}

    def _nights(self) -> dict[str, int]:
        """Return the first and last nights to read: all of them, or in an update those around the new ones."""
        if not self.update:
            return {"first_night": -(2**30), "last_night": 2**30}
        return {
            "first_night": self.update.nights[0] - _CONTEXT_DAYS,
            "last_night": self.update.nights[-1] + _CONTEXT_DAYS,
        }

    def _masks(self, db: Session, settings: Settings, region: Region, margin: list[int], lists: Tables) -> Tables:
        """Run the statements that find a region's sources and mask its detections, and return the resulting tables.

        `margin` lists the pixels around the region that are read with it, and `lists` has the user's files as tables.
        """
        mask, catalogue = settings.mask, {"catalogue": _sources_near(lists["catalogue"], region, margin)}
        params = _parameters(mask, region) | self._nights()
        searching = mask.stationary_file is None if mask.find_stationary is None else mask.find_stationary

        def make(name: str, tables: Tables | None = None) -> int:
            return db.execute(f"mask/{name}", tables, **params)

        for name in ("vector_of", "apart", "square_of", "squares_near", "four_squares"):
            make(f"macros/{name}")
        make("no_margin")
        for strip in region.strips(margin):
            db.execute("mask/margin", None, **strip._asdict(), **self._nights())
        [(n_detections, n_pixels)] = db.rows("mask/density", None, **params)
        # Where most pixels hold one detection, it pays to rule them out before measuring any.
        params["sparse"] = n_detections < 2 * n_pixels and not len(catalogue["catalogue"])
        make("sources/candidate_blocks")
        make("sources/pixels")
        make("sources/candidate_sources" if searching else "sources/no_candidate_sources")
        make("sources/plain_sources", catalogue)
        make("touched")
        make("unsettled")
        if make("points") and searching and make("sources/unassigned_detections"):
            trials = db.fetch("mask/sources/trial_positions", None, **params)
            make("sources/blended_sources", {"new_sources": _find_blended_sources(trials, mask)})
        [(may_have_defects,)] = db.rows("mask/may_have_defects", None, **params)
        if make("defects" if may_have_defects else "no_defects", lists) > max(n_detections / 2, _FEW_DEFECTS):
            warn(_MOSTLY_DEFECTS)
        found = {
            "stationary_sources": _own_sources(db.fetch("mask/sources/region_sources"), catalogue["catalogue"], region),
            "settled_masks": _sorted_masks(db.fetch("mask/settled_detections", None, **params)),
            "detection_masks": db.fetch("mask/other_masks", None, **params),
        }
        if settings.attribute.mask:
            shown = {f"new_{name}": table for name, table in found.items()}
            found["detection_masks"] = db.fetch("mask/with_known", shown, **params)
        return found


def _find_blended_sources(trials: pa.Table, mask: MaskSettings) -> pa.Table:
    """Return the stationary sources (`x`, `y`, `z` and a count `n`) among detections that pixels cannot separate."""
    from pysso.linking.blends import SourceRule, blended_sources

    rule = SourceRule(
        _SCALE * math.radians(mask.source_radius_arcsec / 3600), _SCALE, mask.min_detections, mask.min_nights
    )
    positions, counts = blended_sources(
        stacked(trials, "x", "y", "z"),
        ints(trials, "square"),
        floats(trials, "night"),
        rule,
        lambda positions: digest_of(*map(pa.array, positions.T)).to_numpy(),
    )
    return pa.table([*positions.T, counts], names=["x", "y", "z", "n"])


def _sorted_masks(masks: pa.Table) -> pa.Table:
    """Sort masks by night, HEALPix and id. They come in long sorted runs, which merge quicker than SQL sorts."""
    keys, ids = ints(masks, "night") * (12 * healpix.NSIDE**2) + ints(masks, "healpix"), ints(masks, "detection_id")
    order = np.argsort(keys, kind="stable")
    keys, ids = keys[order], ids[order]
    if (jumbled := (keys[1:] == keys[:-1]) & (ids[1:] < ids[:-1])).any():
        rows = np.flatnonzero(np.isin(keys, keys[1:][jumbled]))
        order[rows] = order[rows[np.lexsort((ids[rows], keys[rows]))]]
    return masks.take(order)


def _own_sources(found: pa.Table, catalogue: pa.Table, region: Region) -> pa.Table:
    """Return the sources, found or catalogued, whose centres lie in the region, with ids and in order of HEALPix."""
    source_id = healpix.pixel(1 << _SOURCE_ID_ORDER, found["ra"].to_numpy(), found["dec"].to_numpy())
    order = np.argsort(source_id)
    found = found.take(order).append_column("source_id", [source_id[order]])
    found = found.append_column("healpix", [source_id[order] >> 2 * (_SOURCE_ID_ORDER - healpix.ORDER)])
    sources = pa.concat_tables([catalogue, found], promote_options="default")
    (first, last), pixels = region.span(), sources["healpix"].to_numpy()
    order = np.argsort(pixels, kind="stable")
    return sources.take(order[(pixels[order] >= first) & (pixels[order] <= last)])


def _parameters(mask: MaskSettings, region: Region) -> dict[str, object]:
    """Return the SQL statements' parameters for a region. Lengths are chords on a sphere of radius `_SCALE`."""
    radius, mask_radius = (_SCALE * math.radians(r / 3600) for r in (mask.source_radius_arcsec, mask.radius_arcsec))
    # Pixels must be wider than a source every way, so that a source meets no more than four.
    order, block_order = (
        healpix.order_of(healpix.nside_wider_than(width / _SCALE)) for width in (2 * radius, 2 * radius + mask_radius)
    )
    pixel_diameter = 2 * _SCALE * healpix.pixel_radius_rad(1 << order)
    # The squares of each grid are over twice as wide as the farthest that any statement looks on it.
    coarse_width = 2.01 * (2 * pixel_diameter + 4 * radius + mask_radius)
    fine_width = 2.01 * max(2 * radius, mask_radius)
    (x_min, x_max), (y_min, y_max) = (bounds or (-math.inf, math.inf) for bounds in (mask.keep_x, mask.keep_y))
    first, last = region.span()
    return mask.model_dump() | {
        "first": first,
        "last": last,
        "scale": _SCALE,
        "per_deg": _STEPS_PER_DEGREE,
        "rounding": 4 * _SCALE * math.radians(1 / _STEPS_PER_DEGREE),
        "radius": radius,
        "mask_radius": mask_radius,
        "pixel_shift": 2 * (healpix.ORDER - order),
        "block_shift": 2 * (healpix.ORDER - block_order),
        "x_bits": (4**block_order - 1) // 3,
        "pixel_diameter": pixel_diameter,
        "crowd_shift": 2 * (healpix.ORDER - CROWD_ORDER),
        "coarse": (region.plane() / coarse_width).ravel().tolist(),
        "coarse_width": coarse_width,
        "fine": (region.plane() / fine_width).ravel().tolist(),
        "x_min": x_min,
        "x_max": x_max,
        "y_min": y_min,
        "y_max": y_max,
    }


def _sources_near(catalogue: pa.Table, region: Region, margin: list[int]) -> pa.Table:
    """Return the catalogue's sources that lie in a region or its margin. The catalogue must be sorted by HEALPix."""
    spans = np.array([region.span(), *(Region(region.margin_order, pixel).span() for pixel in margin)])
    bounds = np.searchsorted(catalogue["healpix"].to_numpy(), spans + np.array([0, 1]))
    return catalogue.take(np.concatenate([np.arange(start, stop) for start, stop in bounds]))


@lru_cache(maxsize=1)
def _user_lists(mask: MaskSettings, files_digest: str) -> Tables:
    """Read the user's files as tables, with the catalogue sorted by HEALPix. The digest only keys the cache."""
    lists = dict.fromkeys(("bad_cells", "bad_pixels"), _NO_DEFECTS.empty_table())
    lists["catalogue"] = _NO_CATALOGUE.empty_table()
    if not files_digest.strip():
        return lists
    from pysso.formats import mask_lists

    if mask.stationary_file:
        sources = mask_lists.read_stationary_sources(mask.stationary_file)
        ra, dec = sources["ra"].to_numpy(), sources["dec"].to_numpy()
        columns = [ra, dec, -1 - np.arange(len(ra)), healpix.pixel(healpix.NSIDE, ra, dec)]
        lists["catalogue"] = pa.table(columns, schema=_NO_CATALOGUE).sort_by("healpix")
    if mask.bad_cells_file:
        lists["bad_cells"] = mask_lists.read_bad_cells(mask.bad_cells_file)
    if mask.bad_pixels_file:
        lists["bad_pixels"] = mask_lists.read_bad_pixels(mask.bad_pixels_file)
    return lists
