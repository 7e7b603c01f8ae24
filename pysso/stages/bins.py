"""The stage `bins`, which cuts the survey into regions of sky and seasons."""

import math

import numpy as np
import pyarrow as pa

from pysso.settings import Settings
from pysso.sky import healpix
from pysso.sky.seasons import SIDEREAL_YEAR_DAYS, opposition_2000_mjd
from pysso.sky.vectors import unit_vectors
from pysso.stages.base import Stage, Tables
from pysso.store import Session

_EDGE_NSIDE = 64
_CELL_NSIDE = 16


class Bins(Stage):
    """Make a bin for each HEALPix region and season that has something to link, and list its exposures."""

    name = "bins"
    setting_keys = ("bins", "link.singles")

    def read(self, db: Session, settings: Settings, key: int) -> Tables:
        """Return the regions and nights that have tracklets, or that have exposures if a linkage needs none."""
        if not (settings.link.singles or settings.link.imported_only):
            return {"visits": db.fetch("bins/visits", shift=healpix.key_shift(settings.bins.nside))}
        # Single detections lie wherever the exposures do.
        shift = healpix.key_shift(settings.bins.nside) - healpix.key_shift(_EDGE_NSIDE)
        visits = [pa.schema({"pixel": pa.int64(), "night": pa.int64()}).empty_table()]
        for night, ra_deg, dec_deg, reach_deg in db.rows("bins/pointings"):
            near = healpix.pixels_near(_EDGE_NSIDE, unit_vectors(ra_deg, dec_deg), math.radians(reach_deg))
            pixels = np.unique(near >> shift)
            visits.append(pa.table({"pixel": pixels, "night": np.full(len(pixels), night)}))
        return {"visits": pa.concat_tables(visits)}

    def write(self, db: Session, settings: Settings, key: int, outputs: Tables) -> None:
        """Store the bins, with seasons counted from each region's opposition, and then the exposures of each."""
        bins = settings.bins
        pixels = np.arange(12 * bins.nside**2)
        ra_deg, dec_deg = healpix.centre(bins.nside, pixels)
        regions = {
            "pixel": pixels,
            "ra": ra_deg,
            "dec": dec_deg,
            "healpix": healpix.pixel(healpix.NSIDE, ra_deg, dec_deg),
        }
        regions["opposition_2000_mjd"] = opposition_2000_mjd(unit_vectors(ra_deg, dec_deg))
        db.execute(
            "bins/bins",
            {"new_regions": pa.table(regions), "new_visits": outputs["visits"]},
            nside=bins.nside,
            radius_deg=math.degrees(bins.core_rad + bins.buffer_rad),
            year_days=SIDEREAL_YEAR_DAYS,
        )
        cells = np.arange(12 * _CELL_NSIDE**2)
        db.execute(
            "bins/bin_exposures",
            {"new_cells": pa.table([cells, *healpix.centre(_CELL_NSIDE, cells)], names=["cell", "ra", "dec"])},
            shift=healpix.key_shift(_CELL_NSIDE),
            cell_deg=math.degrees(healpix.pixel_radius_rad(_CELL_NSIDE)),
        )
