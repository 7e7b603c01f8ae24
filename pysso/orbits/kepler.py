"""Two-body propagation by universal variables, for any eccentricity (Danby 1988, section 6.9)."""

import math

import numpy as np

from pysso.runtime.kernel import inner_kernel, kernel
from pysso.runtime.types import Floats
from pysso.sky.triples import Triple, dot, plus, times


@kernel
def _stumpff(z: float) -> tuple[float, float]:
    """Return the Stumpff functions c2(z) and c3(z), using their series near z = 0."""
    if abs(z) < 0.1:
        c2 = (1 - z / 12 * (1 - z / 30 * (1 - z / 56 * (1 - z / 90 * (1 - z / 132 * (1 - z / 182)))))) / 2
        c3 = (1 - z / 20 * (1 - z / 42 * (1 - z / 72 * (1 - z / 110 * (1 - z / 156 * (1 - z / 210)))))) / 6
        return c2, c3
    root = math.sqrt(abs(z))
    if z > 0:
        return (1 - math.cos(root)) / z, (root - math.sin(root)) / (z * root)
    return (1 - math.cosh(root)) / z, (root - math.sinh(root)) / (z * root)


@kernel
def lagrange_coefficients(
    r_au: float, r_dot_v: float, speed2: float, days: float, gm_au3_day2: float
) -> tuple[float, float, float, float]:
    """Return the Lagrange coefficients (f, g, ḟ, ġ) that advance a two-body orbit by `days`.

    The initial position r and velocity v are given as |r|, r · v and |v|², in au and days. The new position is
    f r + g v, and the new velocity is ḟ r + ġ v. Kepler's equation is solved for the universal anomaly s.
    """
    gm_over_a = 2 * gm_au3_day2 / r_au - speed2
    s = days / r_au
    if gm_over_a * s * s > 1:
        period_days = 2 * math.pi * gm_au3_day2 / gm_over_a**1.5
        days -= period_days * np.rint(days / period_days)
        s = days * gm_over_a / gm_au3_day2
    elif gm_over_a * s * s < -1:
        s = math.copysign(math.log(1 + abs(s) * math.sqrt(-gm_over_a)), s) / math.sqrt(-gm_over_a)
    g1, g2, g3, end_r_au = 0.0, 0.0, 0.0, r_au
    for _ in range(200):
        c2, c3 = _stumpff(gm_over_a * s * s)
        g2, g3 = s * s * c2, s * s * s * c3
        g0, g1 = 1 - gm_over_a * g2, s - gm_over_a * g3
        error_days = r_au * g1 + r_dot_v * g2 + gm_au3_day2 * g3 - days
        end_r_au = r_au * g0 + r_dot_v * g1 + gm_au3_day2 * g2
        if not abs(error_days) > 1e-14 * abs(days):
            break
        # Laguerre's method converges from starting values for which Newton's does not.
        dr_ds = r_dot_v * g0 + (gm_au3_day2 - gm_over_a * r_au) * g1
        s -= 5 * error_days / (end_r_au + math.sqrt(abs(16 * end_r_au * end_r_au - 20 * error_days * dr_ds)))
    f, g = 1 - gm_au3_day2 * g2 / r_au, days - gm_au3_day2 * g3
    return f, g, -gm_au3_day2 * g1 / (r_au * end_r_au), 1 - gm_au3_day2 * g2 / end_r_au


@kernel
def advance_states(states: Floats, days: Floats, gm_au3_day2: float) -> Floats:
    """Return states, shaped (orbit, 6), propagated under two-body motion, each by its own number of `days`."""
    moved = np.empty_like(states)
    for row in range(len(states)):
        x, y, z, vx, vy, vz = states[row]
        f, g, f_rate, g_rate = lagrange_coefficients(
            math.sqrt(x * x + y * y + z * z), x * vx + y * vy + z * vz, vx * vx + vy * vy + vz * vz, days[row],
            gm_au3_day2,
        )  # fmt: skip
        for axis in range(3):
            moved[row, axis] = f * states[row, axis] + g * states[row, axis + 3]
            moved[row, axis + 3] = f_rate * states[row, axis] + g_rate * states[row, axis + 3]
    return moved


@inner_kernel
def higher_derivatives(position: Triple, velocity: Triple, gm_au3_day2: float) -> tuple[Triple, Triple]:
    """Return the third and fourth time derivatives of the acceleration on a two-body orbit, in au and days.

    They are terms of Lagrange's f and g series, in his invariants u = GM/r³, p = r · v/r² and q = v²/r² − u.
    """
    inverse2 = 1 / dot(position, position)
    u = gm_au3_day2 * inverse2 * math.sqrt(inverse2)
    p, q = dot(position, velocity) * inverse2, dot(velocity, velocity) * inverse2 - u
    f5, g5 = 15 * p * (7 * p * p - 3 * q - u), 9 * q + u - 45 * p * p
    f6, g6 = (
        105 * p * p * (6 * q + 2 * u - 9 * p * p) - 45 * q * q - 24 * u * q - u * u,
        30 * p * (14 * p * p - 6 * q - u),
    )
    return plus(times(u * f5, position), u * g5, velocity), plus(times(u * f6, position), u * g6, velocity)
