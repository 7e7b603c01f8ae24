"""The units of `link`: a whole bin, or a quarter, a sixteenth or a sixty-fourth of a heavy one.

If near objects are sought, a heavy bin is cut in time as well.
"""

from typing import NamedTuple, Self

import numpy as np

from pysso.errors import SettingsError
from pysso.runtime.types import Ints

MOST_SPLITS = 3

BOTH_SEARCHES, DISTANT_ONLY, FIRST_PERIOD = range(3)
"""The values of `Part.period`. Each from the last on is the search for near objects in one period of the season."""
PERIOD_NIGHTS = 16

_KEYS_A_PART, _CODES_A_PERIOD, _MAX_PERIODS = 10**9, 256, 32
_IDS_A_BIN = 10**7


class Part(NamedTuple):
    """A unit of `link`: the nested pixel `number` within a bin that was quartered `splits` times."""

    bin_id: int
    splits: int
    number: int
    period: int = BOTH_SEARCHES

    @classmethod
    def of(cls, key: int) -> Self:
        """Return the part that has this unit key."""
        code, bin_id = divmod(key, _KEYS_A_PART)
        period, code = divmod(code, _CODES_A_PERIOD)
        splits = code.bit_length() // 2
        return cls(bin_id, splits, code - 4**splits if code else 0, period)

    @property
    def key(self) -> int:
        """The unit's key in the ledger. That of a whole bin is the bin's id."""
        code = 4**self.splits + self.number if self.splits else 0
        return self.bin_id + _KEYS_A_PART * (code + _CODES_A_PERIOD * self.period)

    def nights(self, first_night: int, last_night: int) -> tuple[int, int]:
        """Return the part's first and last nights, given those of its bin."""
        if self.period < FIRST_PERIOD:
            return first_night, last_night
        first_night += (self.period - FIRST_PERIOD) * PERIOD_NIGHTS
        return first_night, min(first_night + PERIOD_NIGHTS - 1, last_night)

    def region(self, nside: int, pixel: int) -> tuple[int, int]:
        """Return the part's nside and nested pixel, given those of its bin."""
        return nside << self.splits, pixel << 2 * self.splits | self.number

    def ids(self, count: int) -> Ints:
        """Return ids for `count` clusters, from the range of its bin's ids that is reserved for this part."""
        ids_a_period = _IDS_A_BIN // _MAX_PERIODS if self.period else _IDS_A_BIN
        room = ids_a_period >> 2 * self.splits
        if count > room:
            raise SettingsError(f"bin {self.bin_id} has {count} clusters, more than {room}: use smaller bins or radii")
        return self.bin_id * _IDS_A_BIN + self.period * ids_a_period + self.number * room + np.arange(count)
