"""Which speaker plays. Two that play the same pulses move a source's position, by up to 23 cm on a phone."""

import numpy as np

from crtpulse.arrays import Samples

#: The gain of each channel. Every player sends a single channel to all its speakers.
SIDES = {"left": (1, 0), "right": (0, 1), "both": (1,)}
DEFAULT_SIDE = "left"


def on_side(samples: Samples, side: str) -> Samples:
    """Return real samples with a second axis of channels."""
    return np.outer(samples, np.array(SIDES[side], samples.dtype))
