"""Prepares orbits and exposures for `pysso.attribution`, for both its stages and `pysso precover`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pysso.runtime.arrow import floats, lists, nullable, stacked
from pysso.stages.injection import survey_model

if TYPE_CHECKING:
    from pysso.settings import Settings
    from pysso.store import Session

# A batch has this many pairs of an object and an exposure, within these limits on its number of objects.
_BATCH_PAIRS, _MIN_BATCH, _MAX_BATCH = 1 << 27, 256, 1 << 15


def known_object_rows(orbits: pa.Table, settings: Settings, first_id: int = 0) -> pa.Table:
    """Return the rows of `known_objects` for the orbits of `read_orbits`, numbered from `first_id`."""
    from pysso.attribution.crossings import max_errors_arcsec
    from pysso.formats.orbits.accuracy.gathering import is_unconstrained
    from pysso.formats.orbits.brightness import in_reference_band
    from pysso.formats.orbits.states import COORDINATES

    orbits = in_reference_band(orbits, settings)
    covariance = pc.coalesce(orbits["covariance"], orbits["rounding_covariance"])
    max_error_arcsec = max_errors_arcsec(floats(orbits, "condition_code"), is_unconstrained(orbits))
    columns = {"known_id": first_id + np.arange(len(orbits)), "object_id": orbits["object_id"].cast(pa.string())}
    columns |= {
        name: orbits[name] for name in ("number", "provisional", "is_number_inferred", "epoch_mjd_tdb", "h_mag")
    }
    columns |= {"state": lists(stacked(orbits, *COORDINATES)), "covariance": covariance}
    columns |= {"max_error_arcsec": pa.array(max_error_arcsec, mask=np.asarray(covariance.is_valid()))}
    columns |= {name: orbits[name] for name in ("rounding_covariance", "condition_code", "n_oppositions")}
    columns |= {"is_unconstrained": is_unconstrained(orbits)}
    return pa.table(columns | {"phase_slope": orbits["slope_g"], "nongravitational": orbits["nongravitational"]})


def read_exposures(db: Session, settings: Settings) -> pa.Table:
    """Return the exposures as `predict_crossings` takes them, with their stated `depth_mag` and `is_radius_guessed`.

    An exposure's own detections stand in for a radius or a limit that nothing states. One with no radius and no
    detection is left out.
    """
    from pysso.observing.colours import typical_colours_mag
    from pysso.observing.exposures import bands_of

    exposures = db.fetch("predict/exposures")
    focal_plane = survey_model.stated_focal_plane(survey_model.read_camera_files(settings), settings)
    radius_deg = survey_model.field_radii_deg(exposures, focal_plane, settings)
    limit_mag = survey_model.stated_depths_mag(exposures, settings)
    exposures = exposures.append_column("is_radius_guessed", [~np.isfinite(radius_deg)])
    if (is_lacking := ~np.isfinite(radius_deg + limit_mag)).any():
        lacking = exposures.select(["exposure_id", "ra", "dec"]).filter(is_lacking)
        extremes = db.fetch("predict/extremes", {"new_exposures": lacking})
        extremes = extremes.take(pc.index_in(exposures["exposure_id"], extremes["exposure_id"].combine_chunks()))
        radius_deg = np.where(np.isfinite(radius_deg), radius_deg, floats(extremes, "reach_deg"))
        limit_mag = np.where(np.isfinite(limit_mag), limit_mag, floats(extremes, "faintest_mag"))
    columns = {"radius_deg": radius_deg, "limit_mag": limit_mag}
    exposures = exposures.drop_columns(list(columns))
    for name, values in (columns | {"colour_mag": typical_colours_mag(bands_of(exposures), settings)}).items():
        exposures = exposures.append_column(name, nullable(values))
    return exposures.filter(np.isfinite(radius_deg))


def batch_size(n_exposures: int) -> int:
    """Return how many objects to predict at once, so that their crossings fit in memory."""
    return min(max(_BATCH_PAIRS >> n_exposures.bit_length(), _MIN_BATCH), _MAX_BATCH)
