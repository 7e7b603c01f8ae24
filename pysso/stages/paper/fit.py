"""The published form of the stage `fit`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from pysso.runtime.arrow import floats, ints, rows_of, starts_of
from pysso.stages.base import Result, Stage, Tables

if TYPE_CHECKING:
    from pysso.settings import Settings
    from pysso.store import Session


class PaperFit(Stage):
    """Fit each cluster's own detections, and if that fails, all its tracklets but one. A unit is a bin."""

    name = "fit"
    setting_keys = ("fit.max_chi2_nu",)
    unit_column = "bin_id"
    appends = True

    def read(self, db: Session, settings: Settings, key: int) -> Tables:
        """Return the bin's clusters and their observations."""
        [(first, last)] = db.rows("fit/paper_nights", key=key)
        observations = db.fetch("fit/paper_observations", key=key, first_night=first, last_night=last)
        return {"clusters": db.fetch("fit/orbits", key=key), "observations": observations}

    def compute(self, inputs: Tables, settings: Settings, key: int) -> Result:
        """Fit the clusters, and return the fits and the detections that each kept."""
        from pysso.linking.heliolinc.retry import FitCuts, ObservationSets, fit_sets, fit_table
        from pysso.linking.loading import observations_of
        from pysso.linking.results import count_nights
        from pysso.orbits.nbody import planets_over

        clusters, observations = inputs["clusters"], inputs["observations"]
        observed, epochs_tdb = observations_of(observations, settings), floats(clusters, "epoch_mjd_tdb")
        starts = starts_of(ints(observations, "cluster_id"), ints(clusters, "cluster_id"))
        fits = fit_sets(
            planets_over(observed.mjd_tdb, epochs_tdb),
            observed,
            ints(observations, "night"),
            ObservationSets(starts, np.arange(len(observations)), ints(observations, "tracklet_id")),
            rows_of(clusters, "state", 6),
            epochs_tdb,
            FitCuts(settings.fit.max_chi2_nu, settings.link.min_tracklets, 0.0),
        )
        members = observations.select(["cluster_id", "detection_id"]).filter(pa.array(fits.kept))
        table = fit_table(fits, epochs_tdb).append_column("cluster_id", clusters["cluster_id"])
        cluster = np.repeat(np.arange(len(clusters)), np.diff(starts))
        n_nights = count_nights(cluster[fits.kept], ints(observations, "night")[fits.kept], len(clusters))
        return Result({"cluster_fits": table.append_column("n_nights", [n_nights]), "fit_detections": members})
