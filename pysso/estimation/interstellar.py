"""A steady stream of interstellar objects, as a weighted sample of orbits about the Sun.

Far from the Sun the objects have a uniform number density n. Those with the velocity v pass within the impact
parameter b at the rate n v π b², and b² = q² + 2 GM q / v² for the perihelion distance q. So the number on orbits
within dq of q, and within dt of some time from perihelion, is 2π n v (q + GM / v²) dq dt. The second term is the Sun's
gravitational focusing.
"""

import numpy as np

from pysso.estimation.regions import MAX_INTERSTELLAR_Q_AU
from pysso.estimation.simulation import ModelOrbits
from pysso.orbits.kepler import advance_states
from pysso.runtime.types import Floats, Ints
from pysso.sky.constants import AU_KM, DAY_S, GM_SUN_AU3_DAY2
from pysso.sky.planets import SUN, body_state
from pysso.sky.vectors import normalised

# Round values for the stars near the Sun, along the Galactic axes U, V and W.
_MEAN_KM_S, _DISPERSION_KM_S = (-10.0, -20.0, -7.0), (33.0, 23.0, 17.0)
STARS_LABEL = "interstellar objects that move like nearby stars (a stand-in, not fitted to data)"

# The rows are the Galactic axes in the ICRS: towards the centre, along the rotation, and towards the north pole.
_GALACTIC_AXES = np.array(
    [
        [-0.0548755604, -0.8734370902, -0.4838350155],
        [0.4941094279, -0.4448296300, 0.7469822445],
        [-0.8676661490, -0.1980763734, 0.4559837762],
    ]
)
_SUN_RADIUS_AU = 0.00465
# Most discoveries are near the Sun, so q and the time from perihelion are drawn evenly up to these scales, and evenly
# in the logarithm beyond them.
_Q_SCALE_AU, _TIME_SCALE_DAYS = 1.0, 100.0
_HALF_SURVEY_DAYS = 3650.0
_LEAST_KM_S = 1.0


def draw_stellar_velocities(n: int, rng: np.random.Generator) -> Floats:
    """Draw Galactic velocities relative to the Sun, in km/s and shaped (n, 3), from the stand-in's Gaussian."""
    return rng.normal(_MEAN_KM_S, _DISPERSION_KM_S, (n, 3))


def draw_stream(
    velocities_km_s: Floats, families: Ints, n_in_all: int, epoch_mjd_tdb: float, rng: np.random.Generator
) -> ModelOrbits:
    """Return an orbit for each Galactic velocity at infinity, shaped (orbit, 3), as part of a sample of `n_in_all`.

    A weight is the number of objects that the orbit stands for if there is one to an au³, so it is a volume. The sample
    covers every object that comes within `MAX_INTERSTELLAR_Q_AU` of the Sun within ten years of the epoch.
    """
    n, incoming = len(velocities_km_s), normalised(velocities_km_s @ _GALACTIC_AXES)
    # Objects that are nearly at rest are not told from comets, and so never count.
    speed = np.maximum(np.linalg.norm(velocities_km_s, axis=1), _LEAST_KM_S) * DAY_S / AU_KM
    q_span = np.log((MAX_INTERSTELLAR_Q_AU + _Q_SCALE_AU) / (_SUN_RADIUS_AU + _Q_SCALE_AU))
    q_au = (_SUN_RADIUS_AU + _Q_SCALE_AU) * np.exp(q_span * rng.random(n)) - _Q_SCALE_AU
    time_span = np.arcsinh((MAX_INTERSTELLAR_Q_AU / speed + _HALF_SURVEY_DAYS) / _TIME_SCALE_DAYS)
    days = _TIME_SCALE_DAYS * np.sinh(time_span * rng.uniform(-1, 1, n))
    step_q_au, step_days = q_span * (q_au + _Q_SCALE_AU), 2 * time_span * np.hypot(days, _TIME_SCALE_DAYS)
    volumes_au3 = 2 * np.pi * speed * (q_au + GM_SUN_AU3_DAY2 / speed**2) * step_q_au * step_days / n_in_all

    aside = normalised(np.cross(incoming, rng.normal(size=(n, 3))))
    cos_turn = (1 / (1 + q_au * speed**2 / GM_SUN_AU3_DAY2))[:, None]
    sin_turn = np.sqrt(1 - cos_turn**2)
    position_au = q_au[:, None] * (cos_turn * incoming + sin_turn * aside)
    velocity = np.sqrt(speed**2 + 2 * GM_SUN_AU3_DAY2 / q_au)[:, None] * (sin_turn * incoming - cos_turn * aside)
    states = advance_states(np.hstack([position_au, velocity]), days, GM_SUN_AU3_DAY2)
    return ModelOrbits(states + body_state(SUN, epoch_mjd_tdb), volumes_au3, families)
