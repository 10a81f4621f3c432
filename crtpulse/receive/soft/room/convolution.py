"""Circular convolutions by the fast Fourier transform, which take most of a fit's time.

SciPy transforms a single long row with scalar arithmetic, and sorts the result. These use vectors, and leave
a spectrum in bit-reversed order, which a product does not mind. Arrays are complex64, as I and Q in turn.
"""

from functools import lru_cache

import numpy as np

from crtpulse.arrays import Complexes, Floats, Integers
from crtpulse.receive.compiled import long_strict_kernel, shared
from crtpulse.receive.plain_loops import copy_into
from crtpulse.receive.vectors import (
    LANES,
    add_product,
    conjugate_product,
    load,
    product,
    rearranging,
    spread,
    store,
    swapped,
)

# Stages within so many numbers are done together, while the first-level cache holds them.
_BLOCK = 2048

# The last two stages lie within one vector.
_halves, _second_half_negated = rearranging("45670123"), rearranging("01234567", "++++----")
_neighbours, _odd_ones_negated = rearranging("23016745"), rearranging("01234567", "++--++--")
_last_over_j, _last_times_j = rearranging("01234576", "+++++++-"), rearranging("01234576", "++++++-+")


class Convolver:
    """Works on signals of some least length, of which only a part is ``heard``.

    Attributes:
        size: Their length.
        order: The frequency that each place in a spectrum holds, and the place of each frequency.
    """

    def __init__(self, least: int, part: slice, heard: Floats) -> None:
        self.size = 1 << (least - 1).bit_length()
        self._twiddles, self.order = _tables(self.size)
        self._heard = np.zeros((self.size, 2), np.float32)
        self._heard[part, 0] = self._heard[part, 1] = heard

    def spectra(self, rows: Complexes) -> Complexes:
        """Return the spectrum of each row, padded with zeros."""
        return _spectra(rows.view(np.float32), self._twiddles).view(np.complex64)

    def forward(self, spectra: Complexes, rows: Complexes) -> Complexes:
        """Return what is heard of the sum of each row's convolution with the signal that has its spectrum."""
        total = _convolve(
            spectra.view(np.float32), rows.view(np.float32), self._heard.ravel(), self._twiddles
        )
        return total.view(np.complex64)

    def back(self, spectra: Complexes, signal: Complexes, length: int) -> Complexes:
        """Return the first lags of a signal's correlation with each of those that have ``spectra``."""
        lags = _correlate(spectra.view(np.float32), signal.view(np.float32), 2 * length, self._twiddles)
        return lags.view(np.complex64)


def rehearse_convolution() -> None:
    """Compile or load the kernels here."""
    convolver, rows = Convolver(LANES, slice(0), np.zeros(0)), np.zeros((1, LANES), np.complex64)
    convolver.back(convolver.spectra(rows), convolver.forward(rows, rows), 1)


@lru_cache(maxsize=4)
def _tables(size: int) -> tuple[Floats, Integers]:
    """Return the twiddle factors of all stages, each from the index of its half length on, and the order."""
    halves = 2 ** np.floor(np.log2(np.arange(size).clip(1)))
    twiddles = np.exp(-1j * np.pi * (np.arange(size) / halves - 1))
    order = np.arange(size).reshape((2,) * (size.bit_length() - 1)).T.ravel()
    cosines, sines = twiddles.real.repeat(2), np.outer(twiddles.imag, [-1, 1]).ravel()
    return np.array([cosines, sines], np.float32), order


@long_strict_kernel
def _spectra(rows: Floats, twiddles: Floats) -> Floats:
    spectra = np.zeros((len(rows), twiddles.shape[1]), np.float32)
    for n in range(len(rows)):
        copy_into(rows[n], spectra[n])
        _forward(spectra[n], twiddles)
    return spectra


@long_strict_kernel
def _convolve(spectra: Floats, rows: Floats, heard: Floats, twiddles: Floats) -> Floats:
    total, others = np.zeros(len(heard), np.float32), _spectra(rows, twiddles)
    for row in range(len(rows)):
        one, other = spectra[row], others[row]
        for n in range(0, len(total), LANES):
            store(total, n, load(total, n) + product(load(one, n), load(other, n)))
    _inverse(total, twiddles)
    for n in range(0, len(total), LANES):
        store(total, n, load(total, n) * load(heard, n) * spread(2 / len(total)))
    return total


@long_strict_kernel
def _correlate(spectra: Floats, signal: Floats, length: int, twiddles: Floats) -> Floats:
    own, scratch, lags = signal.copy(), np.empty_like(signal), np.empty((len(spectra), length), np.float32)
    _forward(own, twiddles)
    for row in range(len(spectra)):
        other = spectra[row]
        for n in range(0, len(own), LANES):
            store(scratch, n, conjugate_product(load(own, n), load(other, n)) * spread(2 / len(own)))
        _inverse(scratch, twiddles)
        copy_into(scratch[:length], lags[row])
    return lags


@shared
def _forward(values: Floats, twiddles: Floats) -> None:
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
def _inverse(values: Floats, twiddles: Floats) -> None:
    """Undo ``_forward``, but for a factor of the size."""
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
    half, cosines, sines = len(values) // 2, twiddles[0], twiddles[1]
    while half >= shortest:
        for n in range(0, len(values) // 2, LANES):
            at, factor = n + (n & -half), half + (n & half - 1)
            low, high = load(values, at), load(values, at + half)
            store(values, at, low + high)
            turned = add_product(
                (low - high) * load(cosines, factor), swapped(low - high), load(sines, factor)
            )
            store(values, at + half, turned)
        half //= 2


@shared
def _join(values: Floats, twiddles: Floats, half: int) -> None:
    cosines, sines = twiddles[0], twiddles[1]
    while half < len(values):
        for n in range(0, len(values) // 2, LANES):
            at, factor = n + (n & -half), half + (n & half - 1)
            low, high = load(values, at), load(values, at + half)
            high = high * load(cosines, factor) - swapped(high) * load(sines, factor)
            store(values, at, low + high)
            store(values, at + half, low - high)
        half *= 2
