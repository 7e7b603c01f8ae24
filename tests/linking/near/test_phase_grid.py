"""The index of near objects' tracklets, and its plane."""

import numpy as np
import pytest

from pysso.linking.near.phase_grid import (
    N_LAYERS,
    POINT,
    index_points,
    plane_position,
    plane_shift,
    points_in_box,
    sky_direction,
)
from pysso.sky.vectors import axes_about, normalised


@pytest.mark.parametrize("seed", range(4))
def test_a_box_holds_the_points_that_brute_force_finds(seed):
    rng = np.random.default_rng(seed)
    points = np.zeros(5000, POINT)
    points["x"], points["y"] = rng.normal(0, 0.05, (2, len(points)))
    points["speed"], points["heading"] = rng.exponential(0.02, len(points)), rng.uniform(-np.pi, np.pi, len(points))
    grid = index_points(points, np.exp(rng.uniform(-2, 1, (N_LAYERS, 3))) * [0.02, 0.02, 1])
    every, found, total = grid.points, np.empty(20 * len(points), np.int64), 0
    for _ in range(200):
        middle = (*rng.normal(0, 0.05, 2), rng.exponential(0.02), rng.uniform(-np.pi, np.pi))
        half = (*np.exp(rng.uniform(-5, -1, 3)), min(rng.exponential(1), np.pi))
        gaps = [every[name].astype(float) - at for name, at in zip(POINT.names, middle, strict=False)]
        gaps[3] = (gaps[3] + np.pi) % (2 * np.pi) - np.pi
        inside = np.flatnonzero((half >= np.abs(gaps).T).all(axis=1))
        assert set(found[: points_in_box(grid, middle, half, found)]) == set(inside)
        total += len(inside)
    assert total > 5000


def test_the_plane_is_inverted_and_its_shifts_are_its_derivatives():
    rng = np.random.default_rng(0)
    axes = tuple(map(tuple, axes_about(centre := normalised(rng.normal(size=3)))))
    for direction in normalised(centre + rng.normal(0, 0.7, (20, 3))):
        position, change = plane_position(axes, tuple(direction)), rng.normal(0, 1e-7, 3)
        assert sky_direction(axes, position.real, position.imag) == pytest.approx(direction)
        moved = plane_position(axes, tuple(normalised(direction + change))) - position
        assert plane_shift(axes, tuple(direction), tuple(change)) == pytest.approx(moved, rel=1e-4, abs=0)
