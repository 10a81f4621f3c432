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

# A comb has at most so many tones, each with at least this share of the strongest one's power. Taking it out
# must leave at most this share of the power, as a geometric mean: cutting a source's lines fills its gaps.
_COMB_TONES, _FAINTEST_IN_COMB, _COMB_LEFT = 48, 0.03, 0.25

_hann = lru_cache(maxsize=4)(np.hanning)


class ToneCanceller:
    """Finds the steady tones in frames of narrow samples, and subtracts them."""

    def __init__(self, grid: Grid) -> None:
        self._piece = grid.window * grid.squared
        self._pieces = grid.block // grid.window
        self._dc = -grid.plan.offset_hz / grid.sample_rate * grid.mixed
        self._slot = grid.slot * grid.squared
        self._comb: Complexes = np.zeros((0, 0), np.complex64)
        self._tones: list[Floats] = []  # each one's carrier over a block, a row of I and Q for each piece
        _subtract(np.zeros(0, np.float32), np.zeros((1, 2), np.float32))  # compiles now, before a live input

    def scan(self, narrow: Complexes) -> None:
        """Forget the tones, and find those that this frame holds."""
        block = self._piece * self._pieces
        rest = narrow[-max(1, _SPECTRUM_SAMPLES // block) * block :].copy()
        comb = self._find_comb(rest)
        carriers, self._tones = [self._carrier(cycles) for cycles in comb], []
        self._comb = np.array(carriers, np.float32).reshape(len(comb), 2 * block).view(np.complex64)
        if comb:
            return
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
        if len(self._comb):  # together its tones are clicks, among which no stretch is quiet
            blocks = narrow.reshape(-1, self._comb.shape[1])
            blocks -= np.einsum(
                "bk,kn->bn", np.einsum("bn,kn->bk", blocks, self._comb.conj()), self._comb
            ) / np.float32(blocks.shape[1])
        # Each tone disturbs the fit of the others, so a second round takes out what the first one left.
        for carrier in self._tones * min(len(self._tones), 2):
            _subtract(narrow.view(np.float32), carrier)

    def _carrier(self, cycles: float) -> Floats:
        turns = np.exp(2j * np.pi * cycles * np.arange(self._pieces * self._piece)).astype(np.complex64)
        return turns.view(np.float32).reshape(self._pieces, -1)

    def _adopt(self, narrow: Complexes, cycles: float) -> bool:
        carrier, without = self._carrier(cycles), narrow.copy()
        if statistics.median(_subtract(without.view(np.float32), carrier).tolist()) > _STEADY:
            return False
        narrow[:] = without
        self._tones.append(carrier)
        return True

    def _find_comb(self, narrow: Complexes) -> list[float]:
        """Return the tones of a whine, such as USB frames make. They are no closer than the slot rate."""
        spectrum, lines = _lines(narrow)
        peaks: list[int] = []
        size, faintest = len(lines), _FAINTEST_IN_COMB * lines.max(initial=0)
        while len(peaks) < _COMB_TONES and lines.max(initial=0) > faintest:
            peaks.append(peak := int(lines.argmax()))
            lines[np.arange(peak - (reach := int(0.9 * size / self._slot)), peak + reach + 1) % size] = 0
        if len(peaks) <= _MAX_TONES or size < 2 * self._piece:
            return []
        without = spectrum.copy()
        without[np.add.outer(peaks, np.arange(-3, 4)) % size] = 0
        pieces = np.fft.ifft([spectrum, without])[:, size % self._piece :].reshape(2, -1, self._piece)
        before, after = np.log(np.abs(pieces.sum(axis=2)) ** 2 + 1e-300).mean(axis=1)
        return [_frequency(spectrum, peak) for peak in peaks] if after - before < np.log(_COMB_LEFT) else []

    def _strongest_line(self, narrow: Complexes, tried: list[float]) -> float | None:
        """Return the frequency of the strongest spectral line, in cycles a sample, away from those tried."""
        spectrum, lines = _lines(narrow)
        for cycles in tried:  # pulses with a coherent carrier have lines all over their main lobe
            lines[np.abs((np.arange(len(lines)) / len(lines) - cycles + 0.5) % 1 - 0.5) < 1 / self._piece] = 0
        return _frequency(spectrum, int(lines.argmax())) if lines.any() else None


def _lines(narrow: Complexes) -> tuple[Complexes, Floats]:
    """Return a spectrum, and its power where that stands out from the bins nearby."""
    size = (1 << (len(narrow).bit_length() - 1)) * (len(narrow) >= _NEIGHBOUR_BINS)
    spectrum = np.fft.fft(narrow[-size:] * _hann(size)) if size else np.zeros(0, complex)
    groups = np.abs(spectrum.reshape(-1, _NEIGHBOUR_BINS)) ** 2
    medians = np.partition(groups, _NEIGHBOUR_BINS // 2, axis=1)[:, _NEIGHBOUR_BINS // 2, None]
    return spectrum, np.where(groups > _LINE_OVER_NEIGHBOURS * medians, groups, 0).reshape(-1)


def _frequency(spectrum: Complexes, peak: int) -> float:
    below, at, above = np.abs(spectrum[[peak - 1, peak, (peak + 1) % len(spectrum)]])
    between = 2 * (above - below) / (below + 2 * at + above)  # exact for a Hann window
    return float(peak + between) / len(spectrum)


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
