"""The shape of a pulse."""

import numpy as np

from crtpulse.arrays import Floats

#: The length of each raised-cosine edge, in pulse widths.
EDGE = 0.1

#: The energy of a pulse of amplitude 1, in pulse widths: each edge holds 3/8 of its length, not 1/2.
ENERGY = 1 - EDGE / 4


def envelope(time_s: Floats, pulse_s: float) -> Floats:
    """Return a pulse's amplitude at ``time_s`` from its leading edge: one half at 0 and at ``pulse_s``."""
    inside = np.minimum(time_s, pulse_s - time_s) / (EDGE * pulse_s)
    amplitude: Floats = 0.5 + 0.5 * np.sin(np.pi * np.clip(inside, -0.5, 0.5))
    return amplitude
