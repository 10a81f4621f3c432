"""Circular convolutions, which take most of a fit's time. In kernels, arrays are I and Q in turn."""

import numpy as np

from crtpulse.arrays import Complexes, Floats
from crtpulse.receive.compiled import long_kernel
from crtpulse.receive.plain_loops import copy_into
from crtpulse.receive.soft.signal import fourier
from crtpulse.receive.vectors import LANES, conjugate_product, load, product, spread, store


class Convolver:
    """Works on signals of some least length, of which only a part is ``heard``.

    Attributes:
        size: Their length.
        order: That of a spectrum, as in ``fourier.tables``.
    """

    def __init__(self, least: int, part: slice, heard: Floats) -> None:
        self.size = fourier.fast_size(least, (1,))
        self._twiddles, self.order = fourier.tables(self.size)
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


@long_kernel
def _spectra(rows: Floats, twiddles: Floats) -> Floats:
    spectra = np.zeros((len(rows), twiddles.shape[1]), np.float32)
    for n in range(len(rows)):
        copy_into(rows[n], spectra[n])
        fourier.forward(spectra[n], twiddles)
    return spectra


@long_kernel
def _convolve(spectra: Floats, rows: Floats, heard: Floats, twiddles: Floats) -> Floats:
    total, others = np.zeros(len(heard), np.float32), _spectra(rows, twiddles)
    for row in range(len(rows)):
        one, other = spectra[row], others[row]
        for n in range(0, len(total), LANES):
            store(total, n, load(total, n) + product(load(one, n), load(other, n)))
    fourier.inverse(total, twiddles)
    for n in range(0, len(total), LANES):
        store(total, n, load(total, n) * load(heard, n) * spread(2 / len(total)))
    return total


@long_kernel
def _correlate(spectra: Floats, signal: Floats, length: int, twiddles: Floats) -> Floats:
    own, scratch, lags = signal.copy(), np.empty_like(signal), np.empty((len(spectra), length), np.float32)
    fourier.forward(own, twiddles)
    for row in range(len(spectra)):
        other = spectra[row]
        for n in range(0, len(own), LANES):
            store(scratch, n, conjugate_product(load(own, n), load(other, n)) * spread(2 / len(own)))
        fourier.inverse(scratch, twiddles)
        copy_into(scratch[:length], lags[row])
    return lags
