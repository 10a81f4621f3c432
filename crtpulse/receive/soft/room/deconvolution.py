"""Fitting all sources' responses at once.

The signal is the sum of known pulse trains, each convolved with an unknown response. That is too many
unknowns, and a schedule's sidelobes are nearly as high as its peak. So each tap has a Gaussian prior, whose
variance follows the last estimate: a few strong paths, in reverberation that decays (iteratively reweighted
least squares). Each round takes a few conjugate-gradient steps, on the whitened signal so that they go far.
"""

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from crtpulse.arrays import Complexes, Floats
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.room.arrival import pulse_response
from crtpulse.receive.soft.room.band import Band, Window
from crtpulse.receive.soft.room.emitter import Emitter


class Deconvolver:
    """Works on one window of signal."""

    def __init__(self, band: Band, window: Window) -> None:
        self._band, self._window, self._length = band, window, round(band.period)
        self._size = fft.next_fast_len(self._length + len(window.samples) + 2 * band.reach + 2)
        self._inside = slice(self._length, self._length + len(window.samples))
        decay = np.exp(
            np.arange(self._length, dtype=np.float32) * np.float32(-band.sample_s / tuning.DECAY_S)
        )
        self._decay = fft.rfft(decay / decay.sum())

    def waves(self, emitters: list[Emitter]) -> Complexes:
        """Return what each source adds to the window."""
        spectra = self._trains(emitters) * fft.fft([one.taps for one in emitters], self._size)
        waves: Complexes = fft.ifft(spectra)[:, self._inside] * self._window.heard
        return waves

    def left(self, emitters: list[Emitter]) -> Complexes:
        """Return the window with the sources cancelled."""
        return self._window.samples - self.waves(emitters).sum(axis=0) if emitters else self._window.samples

    def gains(self, emitter: Emitter, signal: Complexes, periods: range) -> tuple[Complexes, Floats]:
        """Return the gain that fits each period to ``signal``, and how much of each is in the window."""
        waves = self.waves([emitter._replace(first=number, end=number + 1) for number in periods])
        products = waves.conj() @ waves.T
        whole = len(emitter.pulses) * pulse_response(self._band, emitter.taps).sum() + 1e-30
        steady = products + 1e-3 * whole * np.eye(len(periods))
        return np.linalg.solve(steady, waves.conj() @ signal), np.minimum(np.diag(products).real / whole, 1)

    def fit(self, emitters: list[Emitter], rounds: int) -> list[Emitter]:
        """Return the sources with better responses."""
        trains, taps = self._trains(emitters), np.array([one.taps for one in emitters])
        size, length, inside = self._size, self._length, self._inside
        heard, signal = np.zeros(size, np.float32), np.zeros(size, np.complex64)
        heard[inside], signal[inside] = self._window.heard, self._window.samples
        powers, matched = np.abs(trains) ** 2, trains.conj()

        def forward(taps: Complexes) -> Complexes:
            waves: Complexes = fft.ifft(np.einsum("sf,sf->f", trains, fft.fft(taps, size))) * heard
            return waves

        def whiten(waves: Complexes) -> Complexes:
            whitened: Complexes = fft.ifft(weights * fft.fft(waves)) * heard
            return whitened

        def back(whitened: Complexes) -> Complexes:
            lags: Complexes = fft.ifft(matched * fft.fft(whitened))[:, :length]
            return lags

        if not signal.any():
            return emitters
        left = signal - forward(taps)
        # A response that is still all zeros may take whatever is left.
        fresh = np.vdot(left, left).real / np.maximum(powers.mean(axis=1), 1e-9) / length
        variances = self._variances(taps, fresh)
        spectrum = _smoothed(
            np.sum(np.abs(taps) ** 2, axis=1) @ powers + np.abs(fft.fft(left)) ** 2, size / length
        )
        weights = 1 / (spectrum / spectrum.mean() + np.float32(tuning.WHITENING))
        total = np.vdot(signal, whiten(signal)).real
        for _ in range(rounds):
            white, scales = whiten(left), np.sqrt(variances)
            share = max(tuning.PENALTY * np.vdot(left, white).real / total, tuning.LEAST_PENALTY)
            penalty = np.float32(
                min(share, tuning.MOST_PENALTY) * np.mean(weights * (variances.mean(axis=1) @ powers))
            )
            direction = gradient = scales * back(white) - penalty * taps / scales
            slope = np.vdot(gradient, gradient).real
            for step in range(tuning.FIT_STEPS):
                white = whiten(change := forward(scales * direction))
                stride = slope / (np.vdot(change, white).real + penalty * np.vdot(direction, direction).real)
                taps, left = taps + stride * scales * direction, left - stride * change
                if step + 1 < tuning.FIT_STEPS:
                    gradient = gradient - stride * (scales * back(white) + penalty * direction)
                    slope, before = np.vdot(gradient, gradient).real, slope
                    direction = gradient + slope / before * direction
            variances = self._variances(taps, fresh)
        return [one._replace(taps=fitted) for one, fitted in zip(emitters, taps, strict=True)]

    def steer(self, emitters: list[Emitter]) -> list[Emitter]:
        """Return the sources after a Gauss-Newton step on their carriers and rates."""
        waves = self.waves(emitters)
        left, places = (
            self._window.samples - sum(waves),
            np.arange(len(self._window.samples), dtype=np.float32),
        )
        steered = []
        for emitter, wave in zip(emitters, waves, strict=True):
            power = np.abs(wave) ** 2
            if not power.any():
                steered.append(emitter)
                continue
            centre = float(power @ places / power.sum())
            time, slope = (places - np.float32(centre)) / np.float32(emitter.period), -np.gradient(wave)
            slopes = np.array([1j * wave, 1j * wave * time, slope, slope * time], np.complex64).view(
                np.float32
            )
            steps = np.linalg.lstsq(slopes @ slopes.T, slopes @ left.view(np.float32), rcond=1e-5)[0]
            # A central difference makes too little of a slope at two samples a pulse.
            steps = np.clip(steps * [1, 1, 0.6, 0.6], -1, 1) / [
                2 * np.pi,
                2 * np.pi * emitter.period,
                1,
                emitter.period,
            ]
            steered.append(emitter.steered(self._window.first + centre, *steps))
        return steered

    def _trains(self, emitters: list[Emitter]) -> Complexes:
        spectra: Complexes = fft.fft([one.train(self._band, self._window, self._size) for one in emitters])
        return spectra

    def _variances(self, taps: Complexes, fresh: Floats) -> Floats:
        """Return each tap's prior variance: its own energy, the decay of what came before it, and a floor."""
        energy = np.abs(taps) ** 2
        diffuse = np.abs(fft.irfft(fft.rfft(energy) * self._decay, self._length))
        variances = _smoothed(energy, self._band.pulse) + np.float32(tuning.DIFFUSE_WEIGHT) * diffuse
        variances += np.float32(tuning.LEAST_TAP) * variances.mean(axis=1, keepdims=True)
        total, variances = variances.sum(), variances ** np.float32(tuning.SPARSITY)
        variances *= total / (variances.sum() + np.float32(1e-30))
        is_new = ~energy.any(axis=1)
        variances[is_new] = fresh[is_new, None]
        return np.asarray(variances + np.float32(1e-30))


def _smoothed(values: Floats, length: float) -> Floats:
    smoothed: Floats = np.maximum(uniform_filter1d(values, round(length) | 1, mode="wrap"), 0)
    return smoothed
