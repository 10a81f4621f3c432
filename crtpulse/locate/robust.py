"""Statistics that outliers do not spoil."""

import numpy as np

from crtpulse.arrays import Floats
from crtpulse.locate.solving import chi_square_limit

#: In standard deviations: an error beyond this is an outlier.
OUTLIER = 4.5


def spread(errors: Floats) -> float:
    """Return the RMS of the errors that are no outliers, or 0 if there is none."""
    if not len(errors):
        return 0.0
    # 40% of normal errors lie within 0.524 sigma, and that holds up even if half of all are outliers.
    usual = np.percentile(np.abs(errors), 40) / 0.524
    return float(np.sqrt(np.mean(errors[np.abs(errors) <= OUTLIER * usual] ** 2)))


def understated_by(sigmas: Floats, spare: float) -> float:
    """Return the factor by which errors exceed their stated sigmas, or 1 if chance explains the excess.

    ``sigmas`` are the errors in stated standard deviations, and ``spare`` is their degrees of freedom.
    """
    found = spread(sigmas)
    return found if spare >= 1 and found**2 * spare > chi_square_limit(int(spare), 0.1) else 1.0
