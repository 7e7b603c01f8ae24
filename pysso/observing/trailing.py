"""What a source loses by moving during an exposure: depth, and the precision of its position.

Both depend only on the length of its trail in units of the seeing's full width at half maximum.
"""

import math

import numpy as np

from pysso.runtime.kernel import inner_kernel
from pysso.runtime.types import Floats

# The fit of Jones et al. 2018, for a catalogue that is searched with the profile of a star.
_LOSS_A, _LOSS_B = 0.42, 0.003
# A trail of length L adds L²/12 to the variance of a Gaussian profile along one of the two axes.
_VARIANCE_PER_TRAIL2 = 8 * math.log(2) / 12 / 2


def trailing_losses_mag(trail_fwhm: Floats) -> Floats:
    """Return how much shallower an exposure is for sources with trails of these lengths."""
    return np.asarray(1.25 * np.log10(1 + _LOSS_A * trail_fwhm**2 / (1 + _LOSS_B * trail_fwhm)))


@inner_kernel
def trailing_loss_mag(trail_fwhm: float) -> float:
    """Return `trailing_losses_mag` for one source within a kernel."""
    return 1.25 * math.log10(1 + _LOSS_A * trail_fwhm**2 / (1 + _LOSS_B * trail_fwhm))


def trailing_blur(trail_fwhm: Floats) -> Floats:
    """Return the factor by which trails widen a profile, and so the error of its centre, as the rms of both axes."""
    return np.asarray(np.sqrt(1 + _VARIANCE_PER_TRAIL2 * trail_fwhm**2))
