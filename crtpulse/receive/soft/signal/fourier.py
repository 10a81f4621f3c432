"""The fast Fourier transform, for kernels. Rows are complex64 as I and Q in turn, a power of two long.

SciPy transforms a single long row with scalar arithmetic, and sorts the result. This uses vectors, and leaves
a spectrum in bit-reversed order, which a product does not mind.
"""

from functools import lru_cache

import numpy as np

from crtpulse.arrays import Floats, Integers
from crtpulse.receive.compiled import kernel, shared
from crtpulse.receive.vectors import LANES, Vector, add_product, load, rearranging, store, swapped

# Stages within so many numbers are done together, while the first-level cache holds them.
_BLOCK = 2048

# The last two stages lie within one vector.
_halves, _second_half_negated = rearranging("45670123"), rearranging("01234567", "++++----")
_neighbours, _odd_ones_negated = rearranging("23016745"), rearranging("01234567", "++--++--")
_last_over_j, _last_times_j = rearranging("01234576", "+++++++-"), rearranging("01234576", "++++++-+")


def fast_size(least: int, factors: tuple[int, ...]) -> int:
    """Return the smallest size from ``least`` on that is one of ``factors`` times a power of two."""
    return min(factor << ((least - 1) // factor).bit_length() for factor in factors)


@lru_cache(maxsize=4)
def tables(size: int) -> tuple[Floats, Integers]:
    """Return the twiddle factors of all stages, each from the index of its half length on, and the order.

    The order gives the frequency that each place in a spectrum holds, and the place of each frequency.
    """
    halves = 2 ** np.floor(np.log2(np.arange(size).clip(1)))
    twiddles = np.exp(-1j * np.pi * (np.arange(size) / halves - 1))
    order = np.arange(size).reshape((2,) * (size.bit_length() - 1)).T.ravel()
    cosines, sines = twiddles.real.repeat(2), np.outer(twiddles.imag, [-1, 1]).ravel()
    return _aligned(np.array([cosines, sines], np.float32)), order


@kernel
def _aligned(values: Floats) -> Floats:
    """Return a copy that begins on a vector's boundary, as Numba's arrays do and NumPy's need not."""
    return values.copy()


@shared
def forward(values: Floats, twiddles: Floats) -> None:
    """Decimate in frequency, in place."""
    block = min(len(values), _BLOCK)
    _split(values, twiddles, block)
    for first in range(0, len(values), block):
        some = values[first : first + block]
        _split(some, twiddles, LANES)
        for n in range(0, block, LANES):
            four = _last_over_j(_halves(load(some, n)) + _second_half_negated(load(some, n)))
            store(some, n, _neighbours(four) + _odd_ones_negated(four))


@shared
def inverse(values: Floats, twiddles: Floats) -> None:
    """Undo ``forward``, but for a factor of the size."""
    block = min(len(values), _BLOCK)
    for first in range(0, len(values), block):
        some = values[first : first + block]
        for n in range(0, block, LANES):
            four = _last_times_j(_neighbours(load(some, n)) + _odd_ones_negated(load(some, n)))
            store(some, n, _halves(four) + _second_half_negated(four))
        _join(some, twiddles, LANES)
    _join(values, twiddles, block)


@shared
def _split(values: Floats, twiddles: Floats, shortest: int) -> None:
    """Take two stages in each pass over the values, and then any that is left."""
    step, cosines, sines = len(values) // 4, twiddles[0], twiddles[1]
    while step >= shortest:
        for n in range(0, len(values) // 4, LANES):
            at, k = n + 3 * (n & -step), step + (n & step - 1)
            a, c = _apart(load(values, at), load(values, at + 2 * step), cosines, sines, k + step)
            b, d = _apart(load(values, at + step), load(values, at + 3 * step), cosines, sines, k + 2 * step)
            _store_pair(values, at, step, _apart(a, b, cosines, sines, k))
            _store_pair(values, at + 2 * step, step, _apart(c, d, cosines, sines, k))
        step //= 4
    if 2 * step == shortest:
        for n in range(0, len(values) // 2, LANES):
            at, k = n + (n & -shortest), shortest + (n & shortest - 1)
            pair = _apart(load(values, at), load(values, at + shortest), cosines, sines, k)
            _store_pair(values, at, shortest, pair)


@shared
def _join(values: Floats, twiddles: Floats, step: int) -> None:
    cosines, sines = twiddles[0], twiddles[1]
    while 4 * step <= len(values):
        for n in range(0, len(values) // 4, LANES):
            at, k = n + 3 * (n & -step), step + (n & step - 1)
            a, b = _together(load(values, at), load(values, at + step), cosines, sines, k)
            c, d = _together(load(values, at + 2 * step), load(values, at + 3 * step), cosines, sines, k)
            _store_pair(values, at, 2 * step, _together(a, c, cosines, sines, k + step))
            _store_pair(values, at + step, 2 * step, _together(b, d, cosines, sines, k + 2 * step))
        step *= 4
    if step < len(values):
        for n in range(0, step, LANES):
            pair = _together(load(values, n), load(values, n + step), cosines, sines, step + n)
            _store_pair(values, n, step, pair)


@shared
def _apart(low: Vector, high: Vector, cosines: Floats, sines: Floats, k: int) -> tuple[Vector, Vector]:
    return low + high, add_product((low - high) * load(cosines, k), swapped(low - high), load(sines, k))


@shared
def _together(low: Vector, high: Vector, cosines: Floats, sines: Floats, k: int) -> tuple[Vector, Vector]:
    turned = high * load(cosines, k) - swapped(high) * load(sines, k)
    return low + turned, low - turned


@shared
def _store_pair(values: Floats, at: int, apart: int, pair: tuple[Vector, Vector]) -> None:
    store(values, at, pair[0])
    store(values, at + apart, pair[1])
