"""Units and physical constants. The gravitational parameters (GM) are those of JPL's DE440 ephemeris."""

import math
from datetime import datetime

AU_KM = 149_597_870.7
DAY_S = 86_400.0
MJD_ZERO, MJD_ZERO_JD = datetime(1858, 11, 17), 2_400_000.5
LIGHT_AU_DAY = 299_792.458 * DAY_S / AU_KM
EARTH_RADIUS_KM, EARTH_POLAR_RADIUS_KM, MOON_RADIUS_KM = 6378.137, 6356.752, 1737.4
EARTH_J2 = 1.082625e-3
ARCSEC_RAD = math.radians(1 / 3600)
OBLIQUITY_RAD = 84_381.448 * ARCSEC_RAD
OBSERVER_AU_DAY = 0.018
"""An upper bound on the barycentric speed of an observer on the ground."""

# A Centaur has its pericentre outside the orbit of Jupiter, and its semi-major axis inside that of Neptune.
CENTAUR_Q_MIN_AU, CENTAUR_A_MAX_AU = 5.2, 30.1

_KM3_S2 = DAY_S**2 / AU_KM**3

# The keys are NAIF ids: the Sun, and then the barycentres of the eight planets' systems.
GM_AU3_DAY2 = {
    10: 132_712_440_041.279419 * _KM3_S2,
    1: 22_031.868551 * _KM3_S2,
    2: 324_858.592 * _KM3_S2,
    3: 403_503.235625 * _KM3_S2,
    4: 42_828.375816 * _KM3_S2,
    5: 126_712_764.1 * _KM3_S2,
    6: 37_940_584.8418 * _KM3_S2,
    7: 5_794_556.4 * _KM3_S2,
    8: 6_836_527.10058 * _KM3_S2,
}
GM_SUN_AU3_DAY2 = GM_AU3_DAY2[10]
GM_MOON_AU3_DAY2 = 4902.800118 * _KM3_S2
GM_EARTH_AU3_DAY2 = GM_AU3_DAY2[3] - GM_MOON_AU3_DAY2
GM_TOTAL_AU3_DAY2 = sum(GM_AU3_DAY2.values())
