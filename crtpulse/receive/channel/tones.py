"""Removal of steady tones, such as a receiver's DC spike or a neighbour's carrier.

A pulse-long window rejects a tone only as 1/f, and one on the channel not at all. So each tone is fitted
block by block, in the stretches between pulses, and subtracted.
"""

from functools import lru_cache

import numpy as np

from crtpulse.arrays import Complexes, Floats
from crtpulse.receive.channel.grid import Grid

_MAX_TONES = 4
_SPECTRUM_SAMPLES = 1 << 14
_NEIGHBOUR_BINS = 64
_LINE_OVER_NEIGHBOURS = 30.0
# A tone is steady when taking it out leaves at most this share of the power between pulses.
_STEADY = 0.55

_hann = lru_cache(maxsize=4)(np.hanning)


class ToneCanceller:
    """Finds the steady tones in frames of narrow samples, and subtracts them."""

    def __init__(self, grid: Grid) -> None:
        self._piece = grid.window * grid.squared
        self._pieces = grid.block // grid.window
        self._dc = -grid.plan.offset_hz / grid.sample_rate * grid.mixed
        self._tones: list[Complexes] = []  # each one's carrier over a block, a row for each piece

    def scan(self, narrow: Complexes) -> None:
        """Forget the tones, and find those that this frame holds."""
        block = self._piece * self._pieces
        rest = narrow[-max(1, _SPECTRUM_SAMPLES // block) * block :].astype(np.complex128)
        self._tones = []
        tried: list[float] = []
        while len(tried) < _MAX_TONES and (cycles := self._strongest_line(rest, tried)) is not None:
            if not self._adopt(rest, cycles):
                tried.append(cycles)
            if len(self._tones) == _MAX_TONES:
                return
        # Strong pulses can hide a line, but where the DC spike lies is known.
        self._adopt(rest, self._dc)

    def cancel(self, narrow: Complexes) -> None:
        """Subtract the tones from a frame, in place."""
        blocks = narrow.reshape(-1, self._pieces, self._piece)
        # Each tone disturbs the fit of the others, so a second round takes out what the first one left.
        for carrier in self._tones * min(len(self._tones), 2):
            blocks -= self._fit(blocks, carrier)[0]

    def _adopt(self, narrow: Complexes, cycles: float) -> bool:
        blocks = narrow.reshape(-1, self._pieces, self._piece)
        carrier = np.exp(2j * np.pi * cycles * np.arange(blocks[0].size)).reshape(blocks[0].shape)
        tone, left = self._fit(blocks, carrier)
        if np.median(left) > _STEADY:
            return False
        blocks -= tone
        self._tones.append(carrier.astype(np.complex64))
        return True

    def _fit(self, blocks: Complexes, carrier: Complexes) -> tuple[Complexes, Floats]:
        """Return the tone in each block, and the share of the quiet pieces' power that it leaves."""
        means = np.einsum("bps,ps->bp", blocks, carrier.conj()).astype(np.complex128) / self._piece
        middle, quarter = self._pieces // 2, self._pieces // 4
        time = np.arange(self._pieces) - (self._pieces - 1) / 2
        fitted = _ranked(means.real, middle) + 1j * _ranked(means.imag, middle)
        for _ in range(2):
            error = np.abs(means - fitted) ** 2
            quiet = error <= 8 * _ranked(error, quarter)
            weights = quiet / quiet.sum(axis=1, keepdims=True)
            from_centre = time - (weights * time).sum(axis=1, keepdims=True)
            spread = (weights * from_centre**2).sum(axis=1, keepdims=True)
            slope = (weights * from_centre * means).sum(axis=1, keepdims=True) / spread
            fitted = (weights * means).sum(axis=1, keepdims=True) + slope * from_centre
        before, after = (_ranked(np.abs(values) ** 2, quarter) for values in (means, means - fitted))
        left = (after + 1e-300) / (before + 1e-300)
        amplitudes = np.where(left < 1, fitted, 0).astype(blocks.dtype)
        return amplitudes[:, :, None] * carrier, left

    def _strongest_line(self, narrow: Complexes, tried: list[float]) -> float | None:
        """Return the frequency of the strongest spectral line, in cycles a sample, away from those tried."""
        size = 1 << (len(narrow).bit_length() - 1)
        if size < _NEIGHBOUR_BINS:
            return None
        power = np.abs(np.fft.fft(narrow[-size:] * _hann(size))) ** 2
        groups = power.reshape(-1, _NEIGHBOUR_BINS)
        lines = np.where(groups > _LINE_OVER_NEIGHBOURS * _ranked(groups, _NEIGHBOUR_BINS // 2), groups, 0)
        lines = lines.reshape(-1)
        for cycles in tried:  # pulses with a coherent carrier have lines all over their main lobe
            lines[np.abs((np.arange(size) / size - cycles + 0.5) % 1 - 0.5) < 1 / self._piece] = 0
        peak = int(lines.argmax())
        if not lines[peak]:
            return None
        below, at, above = np.sqrt(power[[peak - 1, peak, (peak + 1) % size]])
        return float(peak + 2 * (above - below) / (below + 2 * at + above)) / size  # exact for a Hann window


def _ranked(rows: Floats, rank: int) -> Floats:
    return np.partition(rows, rank, axis=1)[:, rank : rank + 1]
