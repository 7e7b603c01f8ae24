"""Random numbers that depend only on what they are for, never on what else is drawn or in which order."""

import zlib

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pysso._kernel import Floats


def _mix(state: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """One step of SplitMix64 (Steele, Lea & Flood 2014)."""
    state = state + np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


def text_key(text: str) -> int:
    return zlib.crc32(text.encode())


class KeyedRandom:
    """A stream for each row of the integer `keys`, from which values are taken by name."""

    def __init__(self, seed: int, *keys: ArrayLike) -> None:
        self._state = _mix(np.array([seed], dtype=np.uint64))
        for key in keys:
            self._state = _mix(self._state ^ np.asarray(key, dtype=np.int64).view(np.uint64))

    def uniform(self, name: str) -> Floats:
        """Values strictly between 0 and 1."""
        return ((_mix(self._state ^ np.uint64(text_key(name))) >> np.uint64(12)) + 0.5) / 2**52

    def normal(self, name: str) -> Floats:
        radius = np.sqrt(-2 * np.log(self.uniform(f"{name} radius")))
        return np.asarray(radius * np.cos(2 * np.pi * self.uniform(f"{name} angle")))
