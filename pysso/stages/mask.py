"""Finds the stationary sources and masks detections, in SQL, one region of the sky at a time."""

from __future__ import annotations

import hashlib
import math
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from pysso.sky import healpix
from pysso.stages._regions import FINEST_ORDER, Region, split_sky
from pysso.stages.base import Stage, Tables, Unit, file_digest

if TYPE_CHECKING:
    from pysso.settings import Settings
    from pysso.settings.mask import MaskSettings
    from pysso.store import Session

# Vectors are rounded to 24 microarcseconds, at which a million of them sum exactly in a double.
_SCALE = 2.0**33
_CROWD_ORDER = 12
_BLEND_ROUNDS = 5
_TRIALS_A_CELL = 32

_NO_CATALOGUE = pa.schema({"ra": pa.float64(), "dec": pa.float64(), "source_id": pa.int64(), "healpix": pa.int64()})
_NO_PLACES = pa.schema({"chip": pa.string(), "cell": pa.string(), "x": pa.int64(), "y": pa.int64()})


class MaskStage(Stage):
    """All its work is in `read`, where DuckDB can prune the scan and spill past its memory limit."""

    name = "mask"
    setting_keys = ("mask",)
    unit_column = "region"

    def external_digest(self, settings: Settings) -> str:
        keys = ("stationary_file", "bad_cells_file", "bad_pixels_file")
        return " ".join(file_digest(getattr(settings.mask, key), f"mask.{key}") for key in keys)

    def plan(self, db: Session, settings: Settings) -> list[Unit]:
        shift = 2 * (healpix.ORDER - FINEST_ORDER)
        pixels, counts, digests = (column.to_numpy() for column in db.fetch("mask/coverage", shift=shift).columns)
        # The catalogue's sources count as rows, so that those far from any detection are stored too.
        listed = _user_lists(settings.mask, self.external_digest(settings))["catalogue"]["healpix"].to_numpy() >> shift
        occupied, place = np.unique(np.r_[pixels, listed], return_inverse=True)
        rows = np.bincount(place, np.r_[counts, np.ones(len(listed))], len(occupied)).astype(np.int64)
        units = []
        for region in split_sky(occupied, rows, settings.mask.region_detections):
            first, last = region.span(FINEST_ORDER)
            coarse = min(FINEST_ORDER, region.margin_order)
            beside = region.margin() >> 2 * (region.margin_order - coarse)
            read = ((pixels >= first) & (pixels <= last)) | np.isin(pixels >> 2 * (FINEST_ORDER - coarse), beside)
            units.append(Unit(region.key, hashlib.sha256(counts[read].tobytes() + digests[read].tobytes()).hexdigest()))
        return units

    def read(self, db: Session, settings: Settings, key: int) -> Tables:
        region, mask = Region.of_key(key), settings.mask
        margin = region.margin()
        params = _rule_parameters(mask) | _region_parameters(region, margin.tolist(), mask)
        lists = _user_lists(mask, self.external_digest(settings))
        near = {"catalogue": _sources_near(lists["catalogue"], region, margin.tolist())}

        for name in ("grid", "block", "chord2", "no_sources"):
            db.execute(f"mask/{name}")
        db.execute("mask/points", {"margin": pa.table({"pixel": margin})}, **params)
        if mask.stationary_file is None if mask.find_stationary is None else mask.find_stationary:
            _find_sources(db, params)
        db.execute("mask/defects", lists, **params)
        return {
            "stationary_sources": db.fetch("mask/region_sources", near, **params),
            "detection_masks": db.fetch("mask/region_masks", near, **params),
        }


def _find_sources(db: Session, params: dict[str, object]) -> None:
    """One round takes the sources that stand alone, and later rounds take blends apart."""
    if not db.execute("mask/knots", None, **params):
        return
    db.execute("mask/all_loose")
    db.execute("mask/first_trials")
    db.execute("mask/sources", None, **params)
    for _ in range(_BLEND_ROUNDS):
        db.execute("mask/leftovers", None, **params)
        db.execute("mask/leftovers_loose")
        if not (db.execute("mask/later_trials", None, **params) and db.execute("mask/sources", None, **params)):
            return


def _chord(angle_arcsec: float) -> float:
    return _SCALE * math.radians(angle_arcsec / 3600)


def _rule_parameters(mask: MaskSettings) -> dict[str, object]:
    (x_min, x_max), (y_min, y_max) = (bounds or (-math.inf, math.inf) for bounds in (mask.keep_x, mask.keep_y))
    radius_cells = mask.radius_arcsec / (2 * mask.source_radius_arcsec)
    return mask.model_dump() | {
        "scale": _SCALE,
        "radius2": _chord(mask.source_radius_arcsec) ** 2,
        "trials_a_cell": _TRIALS_A_CELL,
        "mask_radius2": _chord(mask.radius_arcsec) ** 2,
        "mask_radius_cells": radius_cells,
        "mask_width_cells": math.ceil(2 * radius_cells) + 1,
        "crowd_shift": 2 * (healpix.ORDER - _CROWD_ORDER),
        **{"x_min": float(x_min), "x_max": float(x_max), "y_min": float(y_min), "y_max": float(y_max)},
    }


def _region_parameters(region: Region, margin: list[int], mask: MaskSettings) -> dict[str, object]:
    # For each of up to eight neighbours, the span of keys in which the margin's pixels lie.
    spans: dict[int, list[int]] = {}
    for pixel in margin:
        start, end = Region(region.margin_order, pixel).span()
        spans.setdefault(pixel >> 2 * (region.margin_order - region.order), [start, end])[1] = end
    (first, last), (x_bits, y_bits) = region.span(), region.rim_bits(healpix.ORDER)
    return {
        "first": first,
        "last": last,
        "beside": [bound for span in 2 * list(spans.values()) for bound in span],
        "x_bits": x_bits,
        "y_bits": y_bits,
        "margin_shift": 2 * (healpix.ORDER - region.margin_order),
        "axes": (region.plane().ravel() / _chord(2 * mask.source_radius_arcsec)).tolist(),
    }


def _sources_near(catalogue: pa.Table, region: Region, margin: list[int]) -> pa.Table:
    spans = np.array([region.span(), *(Region(region.margin_order, pixel).span() for pixel in margin)])
    bounds = np.searchsorted(catalogue["healpix"].to_numpy(), spans + np.array([0, 1]))
    return catalogue.take(np.concatenate([np.arange(start, stop) for start, stop in bounds]))


@lru_cache(maxsize=1)
def _user_lists(mask: MaskSettings, files_digest: str) -> Tables:
    """The user's files as tables, with the catalogue sorted by pixel. The digest only keys the cache."""
    lists = dict.fromkeys(("bad_cells", "bad_pixels"), _NO_PLACES.empty_table())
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


STAGE = MaskStage()
