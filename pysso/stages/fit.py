"""The stage `fit` fits each cluster and decoy, with every further detection of its season that lies along the orbit."""

import pyarrow.compute as pc

from pysso.runtime.arrow import floats, ints
from pysso.settings import Settings
from pysso.stages.base import Result, Stage, Tables, Unit
from pysso.stages.injection.survey_model import trailing_digest
from pysso.stages.reading.along_orbits import first_failed, read_along, with_source_ids
from pysso.stages.reading.exposures import bin_exposure_ids, shared_exposures
from pysso.stages.reading.near import MARGIN_NIGHTS, near_units
from pysso.stages.reading.reach import reached_exposures
from pysso.store import Session


class Fit(Stage):
    """Gathers the detections along a bin's clusters and decoys, refits their orbits, and applies the first cuts."""

    name = "fit"
    setting_keys = ("fit",)
    unit_column = "bin_id"
    appends = True
    extra_sql_folders = ("sensitivity", "link", "extend")

    def external_digest(self, settings: Settings) -> str:
        return trailing_digest(settings)

    def plan(self, db: Session, settings: Settings) -> list[Unit]:
        """Return a unit for each bin with clusters. Near objects also make it depend on nights outside the bin."""
        units, wider = super().plan(db, settings), dict(near_units(db)) if settings.link.seeks_near else {}
        return [Unit(key, digest + wider.get(key, "")) for key, digest in units]

    def read(self, db: Session, settings: Settings, key: int) -> Tables:
        """Return the orbits of the bin's clusters and decoys, its exposures, and the detections along the orbits."""
        orbits = db.fetch_few("fit/orbits_and_decoys", key=key)
        if settings.link.seeks_near:
            [(first, last)] = db.rows("extend/season", key=key)
            nights = first - MARGIN_NIGHTS, last + MARGIN_NIGHTS
            exposures = reached_exposures(db, key, orbits.drop_columns("variations"), nights)
        else:
            every = shared_exposures(db, "fit/all_exposures")
            exposures = every.outlined(every.rows(bin_exposure_ids(db, "fit/bin_exposures", key)))
        return read_along(db, orbits, exposures)

    def compute(self, inputs: Tables, settings: Settings, key: int) -> Result:
        """Return every cluster's fit and detections, with a reason if it is rejected, and those of the decoys that
        pass.
        """
        from pysso.linking.tracks.gather import gather

        found = gather(settings=settings, **inputs)
        fits, members = with_source_ids("cluster_id", inputs["orbits"], *found)
        tests = {
            "too_few_tracklets": ints(fits, "n_tracklets") >= settings.link.min_tracklets,
            "bad_fit": floats(fits, "chi2_nu") < settings.fit.max_chi2_nu,
            "unlikely": floats(fits, "log_odds") >= settings.link.min_log_odds,
        }
        fits, is_decoy = fits.append_column("reason", first_failed(tests)), pc.field("cluster_id") < 0
        decoys = fits.filter(is_decoy & pc.field("reason").is_null())
        tables = {"cluster_fits": fits.filter(~is_decoy), "fit_detections": members.filter(~is_decoy)}
        decoy_members = members.filter(pc.is_in(members["cluster_id"], decoys["cluster_id"].combine_chunks()))
        tables |= {"decoy_fits": decoys, "decoy_detections": decoy_members}
        return Result({name: table for name, table in tables.items() if len(table)})
