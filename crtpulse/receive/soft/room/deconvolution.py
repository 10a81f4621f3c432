"""Fitting all sources' responses at once.

The signal is the sum of known pulse trains, each convolved with an unknown response. That is too many
unknowns, and a schedule's sidelobes are nearly as high as its peak. So each tap has a Gaussian prior, whose
variance follows the last estimate (iteratively reweighted least squares). Each round takes a few
conjugate-gradient steps, on the whitened signal so that they go far.
"""

import math

import numpy as np
from scipy import fft, ndimage, signal
from scipy.sparse.linalg import LinearOperator, cg

from crtpulse.arrays import Complexes, Floats
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.room.band import Band
from crtpulse.receive.soft.room.response import Fitted
from crtpulse.receive.soft.signal.decimator import Window


class Deconvolver:
    """Works on one window of signal."""

    def __init__(self, band: Band, window: Window) -> None:
        self._band, self._window, self._length = band, window, round(band.period)
        self._inside = slice(self._length, self._length + len(window.samples))
        self._size = fft.next_fast_len(self._inside.stop + 2 * band.reach + 2, real=True)
        self._heard = np.zeros(self._size, np.complex64)
        self._heard[self._inside] = window.heard
        self._spectra: dict[tuple[float, ...], Complexes] = {}

    def waves(self, sources: list[Fitted]) -> Complexes:
        """Return what each source adds to the window."""
        spectra = self._trains(sources) * _transformed([one.taps for one in sources], self._size)
        waves: Complexes = _transformed(spectra, self._size, back=True)[:, self._inside] * self._window.heard
        return waves

    def fit(self, sources: list[Fitted], left: Complexes, rounds: int) -> None:
        """Give the sources better responses. As they are, they leave ``left`` of the window."""
        trains, taps, size = self._trains(sources), np.array([one.taps for one in sources]), self._size
        whole, rest = np.zeros((2, size), np.complex64)
        whole[self._inside], rest[self._inside], powers = self._window.samples, left, _power(trains)
        mirrored = trains.conj()
        if not whole.any():
            return
        # A response that is still all zeros may take whatever is left.
        fresh = np.vdot(left, left).real / np.maximum(powers.mean(axis=1), 1e-9) / self._length
        spectrum = _smoothed(_power(taps).sum(axis=1) @ powers + _power(fft.fft(rest)), size / self._length)
        weights = 1 / (spectrum / spectrum.mean() + np.float32(tuning.WHITENING))
        total, gains = _power(fft.fft(whole)) @ weights / size, powers @ weights / size

        def convolved(some: Complexes) -> Complexes:
            heard: Complexes = fft.ifft((trains * _transformed(some, size)).sum(axis=0)) * self._heard
            return heard

        def whitened(heard: Complexes) -> Complexes:
            white: Complexes = fft.ifft(fft.fft(heard) * weights) * self._heard
            return white

        def correlated(white: Complexes) -> Complexes:
            return _transformed(mirrored * fft.fft(white), size, back=True)[:, : self._length]

        def curvature(direction: Complexes) -> Complexes:
            along = direction.reshape(taps.shape)
            return np.ravel(scales * correlated(whitened(convolved(scales * along))) + penalty * along)

        for step in range(rounds):
            rest = whole - convolved(taps) if step else rest
            white, variances = whitened(rest), _tap_variances(self._band, _power(taps), fresh)
            share = np.clip(
                tuning.PENALTY * np.vdot(rest, white).real / total, tuning.LEAST_PENALTY, tuning.MOST_PENALTY
            )
            penalty, scales = np.float32(share * (variances.mean(axis=1) @ gains)), np.sqrt(variances)
            gradient = np.ravel(scales * correlated(white) - penalty * taps / scales)
            operator = LinearOperator((taps.size, taps.size), curvature, dtype=np.complex64)
            taps = taps + scales * cg(operator, gradient, maxiter=tuning.FIT_STEPS, atol=0)[0].reshape(
                taps.shape
            )
        for source, fitted in zip(sources, taps, strict=True):
            source.taps = fitted

    def steer(self, sources: list[Fitted], waves: Complexes) -> None:
        """Take a Gauss-Newton step on the carriers and the clocks of the sources that have some ``waves``."""
        left = self._window.samples - waves.sum(axis=0)
        places, period = np.arange(len(self._window.samples), dtype=np.float32), self._band.period
        for source, wave in zip(sources, waves, strict=True):
            if not (power := _power(wave)).any():
                continue
            centre = float(power @ places / power.sum())
            time, slope = (places - np.float32(centre)) / np.float32(period), -np.gradient(wave)
            slopes = np.array([1j * wave, 1j * wave * time, slope, slope * time], np.complex64).view(
                np.float32
            )
            steps = np.linalg.lstsq(slopes @ slopes.T, slopes @ left.view(np.float32), rcond=1e-5)[0]
            # A central difference makes too little of a slope at two samples a pulse.
            steps = np.clip(steps * [1, 1, 0.6, 0.6], -1, 1) / [2 * np.pi, 2 * np.pi * period, 1, period]
            source.steer(self._window.first + centre, *steps.tolist())

    def _trains(self, sources: list[Fitted]) -> Complexes:
        """Return the spectra of the sources' pulses, of which most were needed before."""
        keys = [
            (id(one), round(one.origin, 6), one.slot, one.carrier, one.phase, one.track.begin, one.track.end)
            for one in sources
        ]
        for key, source in zip(keys, sources, strict=True):
            if key not in self._spectra:
                self._spectra[key] = fft.fft(source.train(self._window, self._size))
        return np.array([self._spectra[key] for key in keys])


def _transformed(rows: Complexes | list[Complexes], size: int, *, back: bool = False) -> Complexes:
    """Return the Fourier transforms of some rows. SciPy takes four rows at once as fast as two singly."""
    padded = np.zeros((-(-len(rows) // 4) * 4 if len(rows) > 2 else len(rows), size), np.complex64)
    padded[: len(rows), : len(rows[0])] = rows
    result: Complexes = (fft.ifft if back else fft.fft)(padded, overwrite_x=True)[: len(rows)]
    return result


def _tap_variances(band: Band, energy: Floats, fresh: Floats) -> Floats:
    """Return what a response is expected to be: its own strong paths, reverberation that decays, and a floor.

    Args:
        energy: A row for each source.
        fresh: For each, the variance to assume while its row is all zeros.
    """
    kept, length = math.exp(-band.sample_s / tuning.DECAY_S), energy.shape[1]
    decayed = signal.lfilter([1 - kept], [1, -kept], energy)
    decayed += decayed[:, -1:] * kept ** np.arange(1, length + 1) / (1 - kept**length)  # from earlier periods
    variances = _smoothed(energy, band.pulse) + (tuning.DIFFUSE_WEIGHT * decayed).astype(np.float32)
    variances += np.float32(tuning.LEAST_TAP) * variances.mean(axis=1, keepdims=True)
    total, variances = variances.sum(), variances ** np.float32(tuning.SPARSITY)
    variances *= total / (variances.sum() + np.float32(1e-30))
    is_new = ~energy.any(axis=1)
    variances[is_new] = fresh[is_new, None]
    return np.asarray(variances + np.float32(1e-30))


def _smoothed(powers: Floats, length: float) -> Floats:
    means: Floats = np.maximum(ndimage.uniform_filter1d(powers, round(length) | 1, mode="wrap"), 0)
    return means


def _power(values: Complexes) -> Floats:
    power: Floats = values.real**2 + values.imag**2
    return power
