"""Delay-Doppler maps, and the echoes in them.

At each delay a source's pulses are matched-filtered, turned back by their direct phases, and transformed
along the pulses. A cell is held against the median at its delay, so the false-alarm rate is constant (CFAR).
An echo that is found is subtracted before weaker ones are sought (CLEAN), since a schedule's Doppler
sidelobes are high.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from crtpulse import pulse
from crtpulse.arrays import Complexes, Floats
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.doppler.clutter import Illuminator, rows_of

# A delay is refined in so many steps a pulse, and a Doppler shift in so many a cell.
_DELAY_STEPS, _DOPPLER_STEPS = 200, 32


class MovingEcho(NamedTuple):
    """A delay in fine samples and a shift in cycles a slot, with their sigmas, and a relative power."""

    delay: float
    delay_sigma: float
    doppler: float
    doppler_sigma: float
    power: float


class Map:
    """One source's ``levels`` over the noise, by ``delays`` and ``dopplers``."""

    def __init__(self, grid: Grid, source: Illuminator, left: Complexes, kept: Floats) -> None:
        self._source, self._left, width = source, left, source.width
        self._lags = np.arange(source.direct.stop, max(grid.slot, 2 * width) + width + 2).astype(np.int64)
        self._starts, self._slots = source.starts + self._lags[0], source.slots - source.slots.mean()
        self._kept = rows_of(kept, self._starts, len(self._lags)) * (source.amplitudes != 0)[:, None]
        self._carrier = np.exp(1j * source.turn * self._lags).astype(np.complex64)
        self.delays = np.arange(source.direct.stop, max(grid.slot, 2 * width) + 1, width / tuning.DELAY_CELLS)
        self._filters = self._shapes(self.delays + source.fractions.mean()).T
        self._span = int(np.ptp(source.slots)) + 1
        self._size = fft.next_fast_len(tuning.DOPPLER_CELLS * self._span)
        # Beyond the mean rate of the pulses, a schedule's sidelobes are nearly as high as its peak.
        self._bins = np.arange(-(reach := self._size // (2 * grid.plan.p)), reach + 1)
        self.dopplers = self._bins / self._size
        cells = len(self.delays) * len(self._bins)
        # The median leaves the noise uncertain, which this allows for.
        self.threshold = _threshold(cells / tuning.FALSE_MAP_CHANCE, len(self._bins) / tuning.DOPPLER_CELLS)
        self.echoes: list[MovingEcho] = []
        self._levels: list[float] = []
        self.update()

    def update(self) -> None:
        """Compute the map from what is left of the signal."""
        amplitudes = self._source.amplitudes
        self._rows = rows_of(self._left, self._starts, len(self._lags)) * self._kept
        cells = self._rows @ (self._filters * self._carrier.conj()[:, None])
        powers = np.abs(cells) ** 2
        usual = np.quantile(powers[:: len(powers) // 256 + 1], 0.7, axis=0)
        is_own = powers < tuning.FOREIGN_CELL * usual
        cells *= is_own * amplitudes.conj()[:, None]
        weights = self._kept @ self._filters * is_own * np.abs(amplitudes[:, None]) ** 2
        cells -= weights * (cells.sum(axis=0) / (weights.sum(axis=0) + 1e-30))
        self._cells, self._is_own = cells, is_own
        grid = np.zeros((len(self.delays), self._size), np.complex64)
        grid[:, self._source.slots - self._source.slots[0]] = cells.T
        power = np.abs(fft.fft(grid, overwrite_x=True)[:, self._bins]) ** 2
        self.levels: Floats = power / (np.median(power, axis=1, keepdims=True) / math.log(2) + 1e-30)

    def peak(self) -> tuple[float, int, int]:
        """Return the level and the cell of the highest peak that is neither still nor left of an echo."""
        levels = self.levels * (np.abs(self.dopplers) * self._span >= tuning.SLOWEST_ECHO)
        for echo, level in zip(self.echoes, self._levels, strict=True):
            near = np.abs(self.delays - echo.delay) < self._source.width
            levels[near] *= levels[near] > tuning.ECHO_LEFT * level
        row, column = np.unravel_index(levels.argmax(), levels.shape)
        return float(levels[row, column]), int(row), int(column)

    def take(self, level: float, row: int, column: int) -> None:
        """Measure the echo at a peak, and subtract it from the signal."""
        source, width = self._source, self._source.width
        tries = self.dopplers[column] + np.arange(-_DOPPLER_STEPS, _DOPPLER_STEPS + 1) / (
            _DOPPLER_STEPS * self._size
        )
        turns = np.exp(2j * np.pi * np.outer(tries, self._slots))
        best = np.abs(turns.conj() @ self._cells[:, row]).argmax()
        sent = (source.amplitudes * turns[best]).astype(np.complex64)
        used = sent * self._is_own[:, row]
        profile, weights = used.conj() @ self._rows * self._carrier.conj(), np.abs(used) ** 2 @ self._kept
        delays = self.delays[row] + width * np.arange(-_DELAY_STEPS, _DELAY_STEPS + 1) / _DELAY_STEPS
        delays = delays[delays >= width]
        shapes = self._shapes(delays + source.fractions.mean())
        sums, energies = shapes @ profile, shapes**2 @ weights + 1e-30
        chosen = (np.abs(sums) ** 2 / energies).argmax()
        delay, gain = float(delays[chosen]), sums[chosen] / energies[chosen]
        # The Cramer-Rao bound of the edges, the longer tails that a square pulse has, and its sampling.
        bound = 4 * pulse.EDGE / (2 * np.pi**2 * level)
        delay_sigma = math.hypot(width * math.sqrt(bound + (2 / level) ** 2), 0.1)
        doppler_sigma = 1 / (2 * np.pi * self._slots.std() * math.sqrt(2 * level))
        self.echoes.append(MovingEcho(delay, delay_sigma, float(tries[best]), doppler_sigma, abs(gain) ** 2))
        self._levels.append(level)
        near = np.abs(self._lags - delay - width / 2) < 0.6 * width + 1
        wave = self._shapes(delay + source.fractions)[:, near] * (self._carrier[near] * gain) * sent[:, None]
        np.subtract.at(self._left, source.starts[:, None] + self._lags[near], wave.astype(np.complex64))

    def _shapes(self, edges: Floats) -> Floats:
        return pulse.envelope(self._lags + 0.5 - edges[:, None], self._source.width).astype(np.float32)


def find_echoes(maps: list[Map]) -> None:
    """Fill the ``echoes`` of all maps. An echo leaks into other sources' maps, so the loudest go first."""
    while True:
        peaks = [(one, one.peak()) for one in maps if len(one.echoes) < tuning.MAX_ECHOES]
        if not (peaks := [(one, peak) for one, peak in peaks if peak[0] > one.threshold]):
            return
        loudest = max(peak[0] for _, peak in peaks)
        for one, peak in peaks:
            if peak[0] > tuning.ECHO_LEAK * loudest:
                one.take(*peak)
        for one in maps:
            one.update()


def _threshold(odds: float, count: float) -> float:
    """Return the level that noise passes once in ``odds``, over a mean from the median of ``count`` cells."""
    level, spread = math.log(odds), 1 / (count * math.log(2) ** 2)
    # The mean is Gamma-distributed to a good approximation, as in cell-averaging CFAR.
    return math.expm1(level * spread) / spread
