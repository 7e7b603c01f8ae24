"""The ids under which detections are exported to an outside linker.

A detection's *slot* says which exposure it is in and its rank there by position, which tell nothing of where it came
from. Its id is its slot under a keyed permutation, a Feistel network (Luby & Rackoff 1988). Few ids stand for a slot,
so those of another export are recognised. They have 15 digits, and so survive floats and spreadsheets.
"""

import hashlib

import numpy as np

from pysso.errors import StoreError
from pysso.runtime.hashing import Words, mix
from pysso.runtime.types import Bools, Ints

_HALF_BITS, _SLOT_BITS = 24, 40
_HALF_MASK = np.uint64(2**_HALF_BITS - 1)
_FIRST_ID = 10**14  # Far above any row number, which is the commonest wrong id.


def _permuted(words: Words, round_keys: Words) -> Words:
    """Return a permutation of 48-bit words. With the keys reversed it is the inverse."""
    left, right = words >> np.uint64(_HALF_BITS), words & _HALF_MASK
    for key in round_keys:
        left, right = right, left ^ (mix(right ^ key) & _HALF_MASK)
    return np.asarray(right << np.uint64(_HALF_BITS) | left)


def _round_keys(key: str) -> Words:
    """Return the keys of the network's eight rounds."""
    return np.frombuffer(hashlib.sha512(key.encode()).digest(), "<u8")


def _slots_of(key: str, ids: Ints) -> Ints:
    """Return the slot behind each id, or -1 if the id cannot be one of this key's."""
    words = ids.astype(np.uint64) - np.uint64(_FIRST_ID)
    slots = _permuted(words, _round_keys(key)[::-1]).astype(np.int64)
    return np.where((words < 2 ** (2 * _HALF_BITS)) & (slots < 2**_SLOT_BITS), slots, -1)


def exported_ids(key: str, n_exposures: int, exposure_row: Ints, rank: Ints) -> Ints:
    """Return the id of each detection, given its exposure's row among `n_exposures` and its rank in that exposure."""
    stride = 2**_SLOT_BITS // n_exposures
    if rank.max(initial=0) >= stride:
        raise StoreError(f"cannot export more than {stride:,} detections an exposure from {n_exposures:,} exposures")
    return _permuted((exposure_row * stride + rank).astype(np.uint64), _round_keys(key)).astype(np.int64) + _FIRST_ID


def could_be_exported(key: str, ids: Ints) -> Bools:
    """Return which ids have the form of this key's. Of those of another key, one in 256 does."""
    return _slots_of(key, ids) >= 0


def exposure_rows(key: str, n_exposures: int, ids: Ints) -> Ints:
    """Return the row of the exposure in which each id's detection would be, or a number that is no row."""
    return np.asarray(_slots_of(key, ids) // (2**_SLOT_BITS // n_exposures))
