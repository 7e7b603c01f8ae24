"""From a linkage's log odds, which assume one object in each square degree, to the probability that it is real."""

import numpy as np

from pysso._kernel import Floats

# Of the objects in the range of magnitudes that the odds assume, about this share gets three tracklets in a season.
_FINDABLE_SHARE = 0.5
_ROUNDS = 50


def p_real(log_odds: Floats, log_margin: Floats, area_deg2: float) -> Floats:
    """The true density of objects is the one under which the probabilities add up to the number expected.

    So it comes from the search's own yield and needs no truth. The result is NaN where the odds are.
    """
    against_chance, against_part = np.exp(-np.clip([log_odds, log_margin], -200, 200))
    objects_deg2 = 1.0
    for _ in range(_ROUNDS):
        probability = 1 / (1 + against_chance / objects_deg2 + against_part)
        objects_deg2 = (np.nansum(probability) + 0.5) / (_FINDABLE_SHARE * max(area_deg2, 1.0))
    return np.asarray(probability)
