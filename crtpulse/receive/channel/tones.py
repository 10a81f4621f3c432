"""Removal of steady tones, such as a receiver's DC spike or a neighbour's carrier.

A pulse-long window rejects a tone only as 1/f, and one on the channel not at all. So each tone is fitted
block by block, in the stretches between pulses, and subtracted.
"""

import statistics
from functools import lru_cache

import numpy as np

from crtpulse.arrays import Complexes, Floats
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.compiled import kernel, long_kernel, shared
from crtpulse.receive.plain_loops import ranked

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
        self._tones: list[Floats] = []  # each one's carrier over a block, a row of I and Q for each piece
        _subtract(np.zeros(0, np.float32), np.zeros((1, 2), np.float32))  # compiles now, before a live input

    def scan(self, narrow: Complexes) -> None:
        """Forget the tones, and find those that this frame holds."""
        block = self._piece * self._pieces
        rest = narrow[-max(1, _SPECTRUM_SAMPLES // block) * block :].copy()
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
        """Subtract the tones from whole frames, in place."""
        # Each tone disturbs the fit of the others, so a second round takes out what the first one left.
        for carrier in self._tones * min(len(self._tones), 2):
            _subtract(narrow.view(np.float32), carrier)

    def _adopt(self, narrow: Complexes, cycles: float) -> bool:
        turns = np.exp(2j * np.pi * cycles * np.arange(self._pieces * self._piece)).astype(np.complex64)
        carrier, without = turns.view(np.float32).reshape(self._pieces, -1), narrow.copy()
        if statistics.median(_subtract(without.view(np.float32), carrier).tolist()) > _STEADY:
            return False
        narrow[:] = without
        self._tones.append(carrier)
        return True

    def _strongest_line(self, narrow: Complexes, tried: list[float]) -> float | None:
        """Return the frequency of the strongest spectral line, in cycles a sample, away from those tried."""
        size = 1 << (len(narrow).bit_length() - 1)
        if size < _NEIGHBOUR_BINS:
            return None
        power = np.abs(np.fft.fft(narrow[-size:] * _hann(size))) ** 2
        groups = power.reshape(-1, _NEIGHBOUR_BINS)
        medians = np.partition(groups, _NEIGHBOUR_BINS // 2, axis=1)[:, _NEIGHBOUR_BINS // 2, None]
        lines = np.where(groups > _LINE_OVER_NEIGHBOURS * medians, groups, 0).reshape(-1)
        for cycles in tried:  # pulses with a coherent carrier have lines all over their main lobe
            lines[np.abs((np.arange(size) / size - cycles + 0.5) % 1 - 0.5) < 1 / self._piece] = 0
        peak = int(lines.argmax())
        if not lines[peak]:
            return None
        below, at, above = np.sqrt(power[[peak - 1, peak, (peak + 1) % size]])
        return float(peak + 2 * (above - below) / (below + 2 * at + above)) / size  # exact for a Hann window


@long_kernel
def _subtract(narrow: Floats, carrier: Floats) -> Floats:
    """Take a tone out of each block where that helps. Return the share of its quiet power that is left."""
    (pieces, piece), left = carrier.shape, np.empty(len(narrow) // carrier.size)
    blocks, means = narrow.reshape(len(left), pieces, piece), np.empty(pieces, np.complex128)
    for block in range(len(left)):
        for k in range(pieces):
            some, turns, real, imag = blocks[block, k], carrier[k], np.float32(0), np.float32(0)
            for n in range(piece // 2):
                real += some[2 * n] * turns[2 * n] + some[2 * n + 1] * turns[2 * n + 1]
                imag += some[2 * n + 1] * turns[2 * n] - some[2 * n] * turns[2 * n + 1]
            means[k] = complex(real, imag) * (2 / piece)
        start, slope, left[block] = _quiet_line(means)
        for k in range(pieces if left[block] < 1 else 0):
            some, turns, tone = blocks[block, k], carrier[k], np.complex64(start + slope * k)
            for n in range(piece // 2):
                some[2 * n] -= tone.real * turns[2 * n] - tone.imag * turns[2 * n + 1]
                some[2 * n + 1] -= tone.real * turns[2 * n + 1] + tone.imag * turns[2 * n]
    return left


@kernel
def _quiet_line(means: Complexes) -> tuple[complex, complex, float]:
    """Fit a line to the pieces between pulses. Return its start and slope, and the share that it leaves."""
    count, powers = len(means), np.empty(len(means))
    start, slope = complex(ranked(means.real.copy(), count // 2), ranked(means.imag.copy(), count // 2)), 0j
    for _ in range(2):
        limit = 8 * _lower_quartile(means, start, slope, powers)
        quiet = places = squares = 0.0
        total = moment = 0j
        for k in range(count):
            weight = 1.0 if powers[k] <= limit else 0.0
            quiet, places, squares = quiet + weight, places + weight * k, squares + weight * k * k
            total, moment = total + weight * means[k], moment + weight * k * means[k]
        slope = (moment - total * (places / quiet)) * (1 / (squares - places * places / quiet))
        start = (total - slope * places) * (1 / quiet)
    after, before = _lower_quartile(means, start, slope, powers), _lower_quartile(means, 0j, 0j, powers)
    return start, slope, (after + 1e-300) / (before + 1e-300)


@shared
def _lower_quartile(means: Complexes, start: complex, slope: complex, powers: Floats) -> float:
    """Fill ``powers`` with those of the errors from a line, and return their lower quartile."""
    for k in range(len(means)):
        error = means[k] - start - slope * k
        powers[k] = error.real**2 + error.imag**2
    return ranked(powers, len(powers) // 4)
