"""The records of a near or fast object, whose linking depends on how close together its nights are.

Such an object is linked from three tracklets within weeks. So its record says how short a time holds three of its
tracklet nights, and whether their season has three, four, or more in all. Records are numbered from the worst to the
best, and an object has that of its best season.
"""

import numpy as np

from pysso.runtime.kernel import kernel
from pysso.runtime.types import Floats

# The longest time that three nights may span in each class of record but the first, which has no limit.
_SPANS_DAYS = np.array([60.5, 30.5, 16.5, 8.5])
_N_COUNTS = 3
NEAR_YIELD_LOGITS = np.add.outer([-3.0, -1.0, 0.5, 2.0, 2.5], [0.0, 1.0, 2.0]).ravel()
"""The prior's yields, as logits, by span and then by number of nights."""


@kernel
def _without_close_triple(days: Floats, probability: Floats, span_days: float) -> Floats:
    """Return the probabilities of three, four, and five or more nights, of which no three lie within `span_days`.

    The nights are in order of time, and each succeeds with its own `probability`.
    """
    n = len(days)
    # The probability that the last two nights so far are j and then i before it, with two to five or more in all.
    pairs, totals, far_enough = np.zeros((n, n, _N_COUNTS + 1)), np.zeros(_N_COUNTS), np.empty(_N_COUNTS + 1)
    none_before = 1.0
    for j in range(n):
        far_enough[:], i, none_since = 0.0, 0, 1.0
        for k in range(j + 1, n):
            while i < j and days[k] - days[i] > span_days:
                for count in range(_N_COUNTS + 1):
                    far_enough[count] += pairs[j, i, count]
                i += 1
            is_next = none_since * probability[k]
            pairs[k, j, 0] = none_before * probability[j] * is_next
            for count in range(_N_COUNTS + 1):
                pairs[k, j, min(count + 1, _N_COUNTS)] += far_enough[count] * is_next
            none_since *= 1 - probability[k]
        for earlier in range(j):
            for count in range(_N_COUNTS):
                totals[count] += pairs[j, earlier, count + 1] * none_since
        none_before *= 1 - probability[j]
    return totals


@kernel
def end_near_season(at_most: Floats, days: Floats, probability: Floats) -> None:
    """Fold a season into `at_most`, given its nights' times and probabilities of a tracklet.

    `at_most` starts as ones. It holds the probability that no season has three nights, and then that none has better
    than each record.
    """
    if len(days) < 3:
        return
    every = _without_close_triple(days, probability, -1.0)
    total, wider = 1 - every.sum(), np.zeros(_N_COUNTS)
    at_most[0] *= total
    for span in range(len(_SPANS_DAYS) + 1):
        so_far = _without_close_triple(days, probability, _SPANS_DAYS[span]) if span < len(_SPANS_DAYS) else every
        for count in range(_N_COUNTS):
            total += so_far[count] - wider[count]
            at_most[1 + span * _N_COUNTS + count] *= total
        wider = so_far
