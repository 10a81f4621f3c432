"""Sums of groups of input samples, with the mixer's phase within a group folded into the taps.

This is the only work at the input's own rate.
"""

import numpy as np

from crtpulse.arrays import PAIR_SCALES, Complexes, Floats, Integers, Samples, to_float
from crtpulse.receive import vectors
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.compiled import inlined, long_kernel, prefetch

_WHOLE_TAP = 32767


def group_taps(grid: Grid) -> tuple[Floats, Integers]:
    """Return the mixer's turns within a group, for floats and for integers.

    The first are the cosines and the sines, each twice: for I, and for Q. Against I and Q in turn, the second
    give the real and the imaginary part in turn, and in their other row the other way round.
    """
    turns = np.exp(2j * np.pi * grid.plan.offset_hz / grid.sample_rate * np.arange(grid.mixed))
    odd = np.arange(grid.mixed) % 2
    whole = np.rint(np.array([turns * 1j**odd, turns * 1j ** (1 - odd)]).view(np.float64) * _WHOLE_TAP)
    floats = np.array([turns.real, turns.imag]).repeat(2, axis=1) / grid.mixed
    return floats.astype(np.float32), whole.astype(np.int16).ravel()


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
def sum_groups(
    values: Samples, zero: float, full_scale: float, both_taps: tuple[Floats, Integers], sums: Floats
) -> None:
    """Begin ``sums`` with the mean of each group, as I and Q in turn."""
    (taps, whole_taps), means = both_taps, sums.view(np.complex64)
    width, taps, gain = (
        taps.shape[1],
        taps / np.float32(full_scale),
        2 / (_WHOLE_TAP * taps.shape[1] * full_scale),
    )
    if width == 2:
        for n in range(len(values)):
            sums[n] = np.float32(values[n]) * taps[0, 0]
    elif width == 4:
        first, cosine, sine = taps[0, 0], taps[0, 2], taps[1, 2]
        for n in range(len(values) // 4):
            i, q = np.float32(values[4 * n + 2]), np.float32(values[4 * n + 3])
            sums[2 * n] = np.float32(values[4 * n]) * first + i * cosine + q * sine
            sums[2 * n + 1] = np.float32(values[4 * n + 1]) * first + q * cosine - i * sine
    elif values.itemsize > 2 or width < 2 * vectors.LANES:
        flat = taps.ravel()
        for group in range(len(values) // width):
            means[np.uint64(group)] = vectors.turned_sum(values, group * width, flat, width)
    elif width == 32:  # a loop of known length is unrolled
        _sum_integers(values, whole_taps, gain, 32, means)
    else:
        _sum_integers(values, whole_taps, gain, width, means)
    if zero:
        from_zero = 0j
        for n in range(0, width, 2):
            from_zero += complex(taps[0, n], -taps[1, n]) * complex(zero, zero)
        for n in range(len(values) // width):
            means[n] -= from_zero


@inlined
def _sum_integers(values: Samples, taps: Integers, gain: float, width: int, means: Complexes) -> None:
    for group in range(len(values) // width):
        total = across = vectors.spread(-0.0)  # which adds nothing, so the compiler drops it
        for n in range(0, width, 2 * vectors.LANES):
            prefetch(values, group * width + n + vectors.AHEAD)
            total = total + vectors.pair_products(values, group * width + n, taps, n)
            across = across + vectors.pair_products(values, group * width + n, taps, width + n)
        means[np.uint64(group)] = vectors.complex_sum(
            (total + vectors.swapped(across)) * vectors.spread(gain)
        )
