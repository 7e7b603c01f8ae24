"""The errors that go with the elements and H of a fitted orbit, as they are shown and published."""

import numpy as np
import pyarrow as pa

from pysso.orbits.elements import element_sigmas
from pysso.orbits.groups import heliocentric
from pysso.runtime.arrow import floats, rows_of
from pysso.runtime.types import Floats
from pysso.sky.constants import GM_SUN_AU3_DAY2, GM_TOTAL_AU3_DAY2


def usual_errors(orbits: pa.Table) -> dict[str, Floats]:
    """Return the 1σ errors of each element, of the distance `r_au` and of `h_mag`, by those names.

    `orbits` is a table from `with_usual_elements`, with `covariance` and `sigma_h_mag`. Unlike that column, the error
    of H here includes that of the distance.
    """
    states, covariances = rows_of(orbits, "state", 6), rows_of(orbits, "covariance", 36).reshape(-1, 6, 6)
    is_heliocentric = np.array(orbits["is_heliocentric"].to_pylist(), bool)
    about_sun = heliocentric(states, floats(orbits, "epoch_mjd_tdb"))
    of_sun = element_sigmas(about_sun, covariances, GM_SUN_AU3_DAY2)._asdict()
    of_barycentre = element_sigmas(states, covariances, GM_TOTAL_AU3_DAY2)._asdict()
    sigmas = {name: np.asarray(np.where(is_heliocentric, of_sun[name], of_barycentre[name]), float) for name in of_sun}
    position_au = np.where(is_heliocentric[:, None], about_sun, states)[:, :3]
    r_au = np.linalg.norm(position_au, axis=1)
    sigma_r_au = np.sqrt(np.einsum("ni,nij,nj->n", position_au, covariances[:, :3, :3], position_au)) / r_au
    # Flux falls as the fourth power of the distance, which a short arc leaves uncertain.
    sigma_h_mag = np.hypot(floats(orbits, "sigma_h_mag"), 10 / np.log(10) * sigma_r_au / r_au)
    return sigmas | {"r_au": sigma_r_au, "h_mag": sigma_h_mag}
