"""The noise under a stretch of energy cells, and the thresholds that follow from it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammainccinv

from crtpulse.arrays import Flags, Floats

_QUIET_SHARE = 0.2  # so much of the time is free of pulses even on a full channel
_LOUD_CHANCE = 1e-4
_MIN_QUIET_CELLS = 16
_DYNAMIC_RANGE = 1e9  # a simulation may have no noise, but its arithmetic has
# The spread is itself a noisy measurement, so it is believed only where it is well beyond theory.
_SPREAD_MARGIN = 1.3


@dataclass(frozen=True)
class Noise:
    """Cells in noise alone have a Gamma law with mean ``level`` and shape ``dof``."""

    level: float
    dof: float

    @classmethod
    def measure(cls, cells: Floats, dof: float, pulse_cells: int) -> "Noise":
        """Measure the noise between the pulses. ``dof`` is the shape that white noise would have."""
        least = max(float(cells.max()) / _DYNAMIC_RANGE, 1e-300)
        rank = int(_QUIET_SHARE * len(cells))
        level = float(np.partition(cells, rank)[rank]) / cls(1.0, dof).threshold(1 - _QUIET_SHARE)
        noise = cls(max(level, least), dof)
        for _ in range(2):  # the first guess is too high by as much as the pulses fill the channel
            quiet = np.sort(cells[~_widen(cells > noise.threshold(_LOUD_CHANCE), pulse_cells - 1)])
            if len(quiet) < _MIN_QUIET_CELLS:
                break
            low, median = float(quiet[len(quiet) // 6]), float(quiet[len(quiet) // 2])
            shape = _shape(low / median, dof) if median > least else dof
            noise = cls(max(median / cls(1.0, shape).threshold(0.5), least), shape)
        return noise

    def threshold(self, chance: float) -> float:
        """Return the energy that noise alone exceeds with this chance."""
        return self.level * float(gammainccinv(self.dof, chance)) / self.dof


def _shape(sixth_over_median: float, white_dof: float) -> float:
    """Real noise is coloured, so it has less freedom than white noise, and wider swings."""
    # The cube root of a Gamma variable is nearly normal, with variance 1 / (9 * shape) (Wilson and Hilferty).
    sigma = (1 - sixth_over_median ** (1 / 3)) / 0.967
    shape = _SPREAD_MARGIN / (9 * sigma**2) if sigma > 0 else math.inf
    return min(max(shape, 1.0), white_dof)


def _widen(flags: Flags, cells: int) -> Flags:
    wide = flags.copy()
    for shift in range(1, cells + 1):
        wide[shift:] |= flags[:-shift]
        wide[:-shift] |= flags[shift:]
    return wide
