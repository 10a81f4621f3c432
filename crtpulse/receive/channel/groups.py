"""Sums of groups of input samples, with the mixer's phase within a group folded into the taps.

This is the only work at the input's own rate, and it needs nothing from earlier samples. So a reader's thread
can do it ahead, on the core that has just fetched them.
"""

import numpy as np

from crtpulse.arrays import PAIR_SCALES, Floats, Samples, to_float
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.compiled import long_kernel

# With smaller groups, the sums are no quicker to fetch than the samples.
_LEAST_GROUP_AHEAD = 4


class Summed(np.ndarray):  # type: ignore[type-arg]
    """Samples that bring the sums of their groups on a grid. A slice or a copy of them does not."""

    grid: Grid | None = None
    sums: Floats


class GroupSummer:
    """Gives the mean of each group, as interleaved real and imaginary parts."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        taps = (
            np.exp(2j * np.pi * grid.plan.offset_hz / grid.sample_rate * np.arange(grid.mixed)) / grid.mixed
        )
        # Against interleaved I and Q, one row gives the real part of the sum and the other the imaginary.
        self._taps = np.array([taps, 1j * taps], dtype=np.complex64).view(np.float32)

    def fill(self, samples: Samples, sums: Floats) -> None:
        """Begin ``sums`` with those of the whole groups in ``samples``."""
        _sum_groups(*interleaved(samples), self._taps, sums)

    def ahead(self, samples: Samples) -> Samples:
        """Return the samples with their sums, if that saves a receiver time."""
        if self._grid.mixed < _LEAST_GROUP_AHEAD:
            return samples
        summed = samples.view(Summed)
        summed.grid, summed.sums = (
            self._grid,
            np.empty(len(samples) // self._grid.mixed * 2, dtype=np.float32),
        )
        self.fill(samples, summed.sums)
        return summed


def interleaved(samples: Samples) -> tuple[Samples, float, float]:
    """Return I and Q in turn, as int16 or float32, with the value of zero and the distance to full scale."""
    if samples.ndim == 2:
        zero, full_scale = PAIR_SCALES[samples.dtype]
        values = np.ascontiguousarray(samples, dtype=np.int16).reshape(-1)
    else:
        zero, full_scale = 0.0, 1.0
        values = np.ascontiguousarray(to_float(samples), dtype=np.complex64).view(np.float32)
    values.setflags(write=False)  # so that one compiled form serves every caller
    return values, zero, full_scale


@long_kernel
def _sum_groups(values: Samples, zero: float, full_scale: float, taps: Floats, sums: Floats) -> None:
    offset, gain = np.float32(zero), np.float32(1 / full_scale)
    width, for_real, for_imag, two = np.uint64(taps.shape[1]), taps[0], taps[1], np.uint64(2)
    if width == two:
        for n in range(len(values)):
            sums[n] = (np.float32(values[n]) - offset) * gain
        return
    for group in range(np.uint64(len(values)) // width):
        real = imag = np.float32(0)
        for n in range(width):
            value = np.float32(values[group * width + n]) - offset
            real += value * for_real[n]
            imag += value * for_imag[n]
        sums[two * group], sums[two * group + np.uint64(1)] = real * gain, imag * gain
