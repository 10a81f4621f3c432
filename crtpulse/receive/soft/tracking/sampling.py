"""The error of timing that sampling leaves."""

import math
from functools import lru_cache

import numpy as np

from crtpulse import pulse
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.soft import tuning

_AMPLE_EDGE_SAMPLES = 10


def sampling_sigma(grid: Grid, spacing: float, pieces: int) -> float:
    """Return the error that no averaging removes, in fine samples: an edge can hide between two samples."""
    if grid.pulse * grid.decimation * pulse.EDGE > _AMPLE_EDGE_SAMPLES:
        return tuning.LEAST_SIGMA
    slots = grid.plan.period_slots
    # Spacings that differ by less than a hundredth of a sample in a period give the same error.
    spacing = round(spacing * grid.decimation * slots * 100) / slots / 100
    error = _sampling_error(grid.pulse * grid.decimation, spacing, slots, pieces == 1)
    return math.hypot(error / grid.decimation, tuning.LEAST_SIGMA)


@lru_cache(maxsize=64)
def _sampling_error(width: float, spacing: float, slots: int, coherent: bool) -> float:
    """Unless a slot is a simple fraction of samples, a period's pulses fall at many phases and cancel it."""
    phases = min(n * max(1, slots / 3 * abs(math.sin(n * math.pi * spacing))) for n in range(1, 6))
    return _error_at_one_phase(width, coherent) / phases


@lru_cache(maxsize=16)
def _error_at_one_phase(samples: float, coherent: bool) -> float:
    phases = (np.arange(64) + 0.5) / 64
    shapes = pulse.envelope(np.arange(-6, samples + 8) - phases[:, None], samples) ** (1 if coherent else 2)
    middle = 6 + round(samples / 2)
    return float(((shapes[:, middle:].sum(axis=1) - shapes[:, :middle].sum(axis=1)) / 2 - phases).std())
