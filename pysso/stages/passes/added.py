"""Quicker forms of the search's stages for an injection pass. They work only near the added synthetic detections.

They use the truth only to choose where to look. They apply the same cuts as the store's own search, and reuse its
measurements of clutter and decoys.
"""

import math

import numpy as np
import pyarrow as pa

from pysso.linking.evidence import CROWD_RADIUS_RAD
from pysso.runtime.arrow import floats, ints
from pysso.runtime.types import Bools, Ints
from pysso.settings import Settings
from pysso.sky import healpix
from pysso.sky.constants import ARCSEC_RAD
from pysso.sky.seasons import SEASON_DAYS
from pysso.sky.vectors import unit_vectors
from pysso.stages.base import Result, Stage, Tables
from pysso.stages.dedup import Dedup
from pysso.stages.discoveries import Discoveries
from pysso.stages.extend import Extend
from pysso.stages.injection.inject import InjectStage, night_curves
from pysso.stages.likelihood_link import Link
from pysso.stages.mask import CROWD_ORDER, MaskStage
from pysso.stages.tracklets import IDS_A_NIGHT, Tracklets, read_trails, tracklet_tables, trails_of
from pysso.store import Session

_FIRST_ADDED_ID = IDS_A_NIGHT // 2
"""The ids of a night's added tracklets start at this offset, above those of its real tracklets."""
_LOG_ODDS_MARGIN = 20.0
"""The margin by which an extension must pass the cuts before the linkages that it contains are skipped."""


def stages_for_pass(search: list[Stage], settings: Settings) -> list[Stage]:
    """Return the stages of `search`, each replaced by its quicker form where the settings allow one."""
    changed: list[Stage] = [AddedMask(), AddedTracklets(), AddedDiscoveries()]
    if settings.link.method == "likelihood" and not settings.link.imported_only:
        changed.append(AddedDedup())
        # The real linkages cannot be skipped if pairing takes its scales from them, or if the search of single
        # detections must leave their detections out.
        if settings.extend.method == "predict" and not (settings.link.singles or settings.heliolinc.imported_only):
            changed.append(AddedLink())
            if settings.discoveries.min_oppositions <= 2:  # One extension guarantees only two oppositions.
                changed.append(AddedExtend())
    by_name = {stage.name: stage for stage in changed}
    return [by_name.get(stage.name, stage) for stage in search]


def _pixels_near(added: pa.Table, nside: int, radius_rad: float) -> tuple[Tables, int]:
    """Find the HEALPix pixels within `radius_rad` of the added detections.

    Returns them as the table `new_pixels`, with the bit shift that turns the column `healpix` into pixels of `nside`.
    """
    pixels = healpix.pixels_beside(nside, unit_vectors(floats(added, "ra"), floats(added, "dec")), radius_rad)
    return {"new_pixels": pa.table({"pixel": pixels})}, healpix.key_shift(nside)


class AddedInject(InjectStage):
    """Injects a pass's objects, sharing each night's conditions and efficiency curves among the passes."""

    def read_night(self, db: Session, settings: Settings, key: int) -> Tables:
        """Return a night's conditions and efficiency curves, which only the first pass that needs them computes."""

        def with_curves() -> Tables:
            night = InjectStage.read_night(self, db, settings, key)
            return night | {"curves": night_curves(night, settings)}

        return db.once(f"inject.{key}", with_curves)


class AddedMask(MaskStage):
    """Masks only the added detections. The real detections keep their stored masks.

    A mask depends only on the detections within arcseconds and on the density in one pixel, so only those are read.
    """

    def keys(self, db: Session, settings: Settings) -> list[int]:
        """Set aside the detections near the added ones, and return the keys of the units that cover them."""
        radius_rad = (settings.mask.radius_arcsec + 2 * settings.mask.source_radius_arcsec) * ARCSEC_RAD
        pixels, shift = _pixels_near(db.fetch("overlay/added_positions", key=None), 1 << CROWD_ORDER, radius_rad)
        db.execute("overlay/near_detections", pixels, shift=shift)
        db.execute("overlay/only_near")
        return super().keys(db, settings)

    def read(self, db: Session, settings: Settings, key: int) -> Tables:
        """Mask one unit of the nearby detections, and return the masks of the added ones."""
        db.execute("overlay/only_near")
        found = super().read(db, settings, key)
        names = ("settled_masks", "detection_masks")
        return {name: db.fetch("overlay/added_masks", {"new_masks": found[name]}) for name in names}


class AddedTracklets(Tracklets):
    """Makes only the tracklets that contain an added detection. The real tracklets stay as they are stored."""

    def keys(self, db: Session, settings: Settings) -> list[int]:
        """Return the nights that have added detections."""
        return [night for (night,) in db.rows("overlay/added_nights")]

    def read(self, db: Session, settings: Settings, key: int) -> Tables:
        """Return a night's exposures, its added detections, and all the detections near enough to pair with those."""
        exposures = db.once(f"tracklets.{key}", lambda: db.fetch("overlay/night_backgrounds", key=key))
        added = db.fetch("overlay/added_positions", key=key)
        days = min(settings.tracklets.max_gap_hours / 24, np.ptp(floats(exposures, "mjd_tdb")))
        reach_rad = math.radians(settings.tracklets.max_rate_deg_day) * days + CROWD_RADIUS_RAD
        pixels, shift = _pixels_near(added, healpix.nside_wider_than(2 * reach_rad), reach_rad)
        with db.bulk.within(nights=(key, key)):
            detections = db.fetch("tracklets/night_detections", pixels, key=key, shift=shift)
            trails = read_trails(db, settings, key, pixels, shift)
        return {"exposures": exposures, "detections": detections, "added": added} | trails

    def compute(self, inputs: Tables, settings: Settings, key: int) -> Result:
        """Find the night's added tracklets, and the exposures whose radius on the sky the added detections enlarge."""
        from pysso.linking.nightly.tracklets import find_tracklets

        is_added = np.isin(ints(inputs["detections"], "detection_id"), ints(inputs["added"], "detection_id"))
        night = find_tracklets(
            inputs["exposures"], inputs["detections"], settings, is_added=is_added, trails=trails_of(inputs)
        )
        wider = night.backgrounds.filter(
            floats(night.backgrounds, "reach_deg") > floats(inputs["exposures"], "reach_deg")
        )
        return Result(tracklet_tables(night._replace(backgrounds=wider), key * IDS_A_NIGHT + _FIRST_ADDED_ID))

    def write(self, db: Session, settings: Settings, key: int, outputs: Tables) -> None:
        """Store the added tracklets, and update the radii of the exposures that have grown."""
        if len(wider := outputs.pop("exposure_backgrounds")):
            db.execute("overlay/reaches", {"new_backgrounds": wider})
        super().write(db, settings, key, outputs)

    def finish_in_pass(self, db: Session) -> None:
        """Store the rows of the view `searched_exposures`, which are now final and which every later unit reads."""
        db.execute("overlay/fixed_exposures")


def _are_added(tracklet_ids: Ints) -> Bools:
    """Return which of these tracklets contain an added detection, as their ids show."""
    return tracklet_ids % IDS_A_NIGHT >= _FIRST_ADDED_ID


class AddedLink(Link):
    """Links outward only from added tracklets, though any tracklet may join them. It makes no decoys."""

    n_shifts = 0

    def anchors(self, tracklets: pa.Table, nside: int, pixel: int) -> Bools:
        """Return which tracklets may start a cluster: the added ones among those that the full search would try."""
        return super().anchors(tracklets, nside, pixel) & _are_added(ints(tracklets, "tracklet_id"))


class AddedDedup(Dedup):
    """Deduplicates as usual, but converts log odds to p_real with the model that the store's own search fitted."""

    def close(self, db: Session, settings: Settings) -> None:
        """Give each linkage its p_real from the stored model."""
        self.weigh(db, db.fetch("discoveries/all_p_real_model"), db.fetch("dedup/scores"))


class AddedExtend(Extend):
    """Extends linkages, but skips one that an extension from another season already contains.

    An object is usually linked in each of its seasons, and following one of those linkages is enough.
    """

    def orbits(self, db: Session, settings: Settings, key: int) -> pa.Table:
        """Return a bin's orbits, except those contained in an extension that passes every later cut by a margin."""
        orbits, cuts = super().orbits(db, settings, key), settings.discoveries
        followed = db.fetch(
            "overlay/followed",
            key=key,
            min_log_gain=settings.extend.min_log_gain + _LOG_ODDS_MARGIN,
            min_log_odds=settings.extend.min_total_log_odds + _LOG_ODDS_MARGIN,
            max_chi2_nu=cuts.max_chi2_nu / 2,
            min_tracklets=cuts.min_tracklets + 1,
            min_arc_days=max(cuts.min_arc_days + 1, SEASON_DAYS),
        )
        return orbits.filter(~np.isin(ints(orbits, "linkage_id"), ints(followed, "linkage_id")))


class AddedDiscoveries(Discoveries):
    """Selects discoveries without naming them."""

    def close(self, db: Session, settings: Settings) -> None:
        """Do nothing: a pass's discoveries are discarded with its overlay, so they need no lasting names."""
