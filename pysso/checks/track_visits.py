"""Lists the exposures that a track crosses, with its predicted position and magnitude, and whether it was detected."""

import numpy as np
import pyarrow as pa

from pysso.checks.visits import find_visits, nights_of, on_sky_arcsec
from pysso.linking.loading import sigmas_rad
from pysso.observing.colours import typical_colours_mag
from pysso.observing.exposures import bands_of
from pysso.runtime.arrow import floats, ints, nullable, rows_by_id
from pysso.settings import Settings
from pysso.sky.constants import ARCSEC_RAD
from pysso.sky.vectors import radec_deg, unit_vectors

# Past this error of the predicted position, the search may not have been able to tell the object from clutter.
_SETTLED_ARCSEC = 5.0
# A miss counts only this far from both ends of an exposure's range, since the predicted magnitude is uncertain.
_MARGIN_MAG = 0.5


def visits_and_detections(
    tracks: pa.Table, members: pa.Table, exposures: pa.Table, settings: Settings
) -> tuple[pa.Table, pa.Table]:
    """Return a table of the tracks' visits, by track and time, and a table of their detections.

    The detections are `members`, with residuals, `h_mag` and `reduced_mag` (the magnitude at 1 au) added. A visit
    `is_due` if the exposure was deep enough, and the position known well enough, to expect a detection. The result for
    a track does not depend on the other tracks.
    """
    asked = tracks.select(["is_discovery", "state", "epoch_mjd_tdb"])
    asked = asked.append_column("is_real", [np.ones(len(tracks), bool)])
    asked = asked.append_column("least_nights", [np.zeros(len(tracks), np.int64)])
    visits = find_visits(asked, members, exposures, nights_of(exposures), settings)
    at, line_au = exposures.take(visits.exposure), visits.line_au
    dimming = visits.dimming_mag

    exposure = rows_by_id(ints(members, "exposure_id"), ints(exposures, "exposure_id"))
    own = rows_by_id(
        ints(members, "track") * len(exposures) + exposure, visits.track * len(exposures) + visits.exposure
    )
    residual = on_sky_arcsec(unit_vectors(floats(members, "ra"), floats(members, "dec")), line_au[own])
    reduced_mag = floats(members, "mag") - dimming[own]
    measured = {
        name: np.where(np.isnan(stored), computed, stored)
        for name, computed in zip(("residual_ra_arcsec", "residual_dec_arcsec"), residual.T, strict=True)
        for stored in [floats(members, name)]
    }
    measured["sigma_arcsec"] = sigmas_rad(members, settings) / ARCSEC_RAD
    measured["mag_err"] = np.nan_to_num(floats(members, "mag_err"), nan=settings.tracklets.default_mag_err)

    # A band in which the track was measured uses its own mean. The others use the overall mean and typical colours.
    bands, band = np.unique(bands_of(at), return_inverse=True)
    colour_mag = typical_colours_mag(bands, settings)[band]
    known, mag = np.isfinite(reduced_mag), np.full(len(at), np.nan)
    for group in (visits.track, visits.track * len(bands) + band):
        sums, counts = (
            np.bincount(group[own][known], values[known], group.max() + 1)[group]
            for values in (reduced_mag - colour_mag[own], np.ones(len(own)))
        )
        mag = np.where(counts > 0, sums / np.maximum(counts, 1) + colour_mag + dimming, mag)

    is_settled = visits.hit | (np.linalg.norm(visits.jacobian_arcsec, axis=(1, 2)) < _SETTLED_ARCSEC)
    in_range = (mag < floats(at, "limit_mag") - _MARGIN_MAG) & ~(mag < floats(at, "bright_mag") + _MARGIN_MAG)
    ra_deg, dec_deg = radec_deg(line_au)
    seen = pa.table(
        {name: at[name] for name in ("exposure_id", "night", "mjd_utc", "band", "limit_mag", "plateau")}
        | {"track": visits.track, "ra": ra_deg, "dec": dec_deg, "mag": nullable(mag), "hit": visits.hit}
        | {"delta_au": np.linalg.norm(line_au, axis=1)}
        | {"is_settled": is_settled, "is_due": is_settled & in_range & at["has_radius"].to_numpy()}
    )
    seen = seen.filter(visits.hit | visits.searched).sort_by([(name, "ascending") for name in ("track", "mjd_utc")])
    measured |= {"reduced_mag": reduced_mag, "h_mag": reduced_mag - colour_mag[own]}
    given = {name: members[name] for name in members.column_names}
    return seen, pa.table(given | {name: nullable(values) for name, values in measured.items()})
