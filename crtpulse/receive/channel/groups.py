"""Sums of groups of input samples, with the mixer's phase within a group folded into the taps.

This is the only work at the input's own rate.
"""

import numpy as np

from crtpulse.arrays import PAIR_SCALES, Complexes, Floats, Samples, to_float
from crtpulse.receive import vectors
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.compiled import inlined, long_strict_kernel


def group_taps(grid: Grid) -> Floats:
    """Return the cosines and the sines of the mixer's phase within a group, each twice: for I, and for Q."""
    turns = np.exp(2j * np.pi * grid.plan.offset_hz / grid.sample_rate * np.arange(grid.mixed)) / grid.mixed
    return np.array([turns.real, turns.imag], dtype=np.float32).repeat(2, axis=1)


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


@long_strict_kernel
def sum_groups(values: Samples, zero: float, full_scale: float, taps: Floats, sums: Floats) -> None:
    """Begin ``sums`` with the mean of each group, as I and Q in turn."""
    width, taps, means = taps.shape[1], taps / np.float32(full_scale), sums.view(np.complex64)
    if width == 2:
        for n in range(len(values)):
            sums[n] = np.float32(values[n]) * taps[0, 0]
    elif width == 4:
        first, cosine, sine = taps[0, 0], taps[0, 2], taps[1, 2]
        for n in range(len(values) // 4):
            i, q = np.float32(values[4 * n + 2]), np.float32(values[4 * n + 3])
            sums[2 * n] = np.float32(values[4 * n]) * first + i * cosine + q * sine
            sums[2 * n + 1] = np.float32(values[4 * n + 1]) * first + q * cosine - i * sine
    elif width == 32:  # a loop of known length is unrolled
        _sum_in_vectors(values, taps.ravel(), 32, means)
    else:
        _sum_in_vectors(values, taps.ravel(), width, means)
    if zero:
        from_zero = 0j
        for n in range(0, width, 2):
            from_zero += complex(taps[0, n], -taps[1, n]) * complex(zero, zero)
        for n in range(len(values) // width):
            means[n] -= from_zero


@inlined
def _sum_in_vectors(values: Samples, taps: Floats, width: int, means: Complexes) -> None:
    for group in range(len(values) // width):
        by_cosine = by_sine = vectors.spread(0.0)
        for n in range(0, width, vectors.LANES):
            some = vectors.load(values, group * width + n)
            by_cosine = vectors.add_product(by_cosine, some, vectors.load(taps, n))
            by_sine = vectors.add_product(by_sine, some, vectors.load(taps, width + n))
        means[np.uint64(group)] = vectors.complex_sum(by_cosine + vectors.over_j(by_sine))
