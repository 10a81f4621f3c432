"""Delay-Doppler maps, and the echoes in them.

At each delay a source's pulses are matched-filtered, turned back by their gains, and transformed along the
pulses. A cell is held against the median at its delay, so the false-alarm rate is constant (CFAR). An echo
that is found is subtracted before weaker ones are sought (CLEAN), since the Doppler sidelobes are high.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from crtpulse import pulse
from crtpulse.arrays import Complexes, Floats, Integers
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.doppler.clutter import Illuminator
from crtpulse.receive.soft.doppler.rows import free_rows
from crtpulse.receive.soft.signal.matrix import REACH, advanced

# A delay is refined in so many steps a pulse, and a Doppler shift in so many a cell.
_DELAY_STEPS, _DOPPLER_STEPS = 200, 32


class MovingEcho(NamedTuple):
    """A delay in fine samples and a shift in cycles a slot, their sigmas, a relative power and a level."""

    delay: float
    delay_sigma: float
    doppler: float
    doppler_sigma: float
    power: float
    level: float


class Map:
    """One source's ``values`` over the noise, by ``delays`` and ``dopplers``."""

    def __init__(self, grid: Grid, source: Illuminator, left: Complexes, directs: Integers) -> None:
        self._source, self._left, width, latest = source, left, source.width, max(grid.slot, 2 * source.width)
        # A swept echo stands apart from the direct pulse although it overlaps it.
        self._nearest = tuning.NEAREST_ECHO * source.resolution if source.sweep else source.direct.stop
        self._lags = np.arange(
            source.direct.start if source.sweep else self._nearest, latest + width + 2
        ).astype(np.int64)
        edges = source.starts + source.fractions
        self._places = np.append(0, np.rint(np.diff(edges) / grid.slot).cumsum()).astype(np.int64)
        self._slots, self._span = self._places - self._places.mean(), int(self._places[-1]) + 1
        self._directs, self._fraction = directs, 0.5 if source.sweep else source.fractions.mean()
        self._kept = self._cut()[1] * (source.gains != 0)[:, None]
        self._carrier = np.exp(2j * np.pi * source.carrier * self._lags).astype(np.complex64)
        self.delays = np.arange(
            self._nearest, latest + 1, source.resolution / tuning.DELAY_CELLS[bool(source.sweep)]
        )
        shapes = source.shapes(self._lags, self.delays + self._fraction)
        self._filters, self._filled = (shapes * self._carrier).conj(), np.abs(shapes) @ self._kept.T
        self._size = fft.next_fast_len(tuning.DOPPLER_CELLS * self._span, real=True)
        # Beyond the mean rate of the pulses, a schedule's sidelobes are nearly as high as its peak.
        self._bins = np.arange(-(reach := self._size // (2 * grid.plan.p)), reach + 1)
        self.dopplers = self._bins / self._size
        # The median leaves the noise uncertain.
        cells, independent = len(self.delays) * len(self._bins), max(self._span / grid.plan.p, 1)
        self.threshold = _threshold(cells / tuning.FALSE_MAP_CHANCE, independent)
        self.echoes: list[MovingEcho] = []
        self._is_searched = np.ones(len(self.delays), bool)
        self.update()

    def _cut(self) -> tuple[Complexes, Floats]:
        """Return a row for each pulse, and where it is free. Swept pulses' rows are moved to one phase."""
        source, reach = self._source, REACH * bool(self._source.sweep)
        lags = np.arange(self._lags[0] - reach, self._lags[-1] + reach + 1)
        own = ((source.direct.start <= lags) & (lags < source.direct.stop)).astype(np.int8)
        rows, is_free = free_rows(self._left, self._directs, source.starts + lags[0], own)
        return (
            (advanced(rows, source.fractions - 0.5), is_free[:, reach:-reach]) if reach else (rows, is_free)
        )

    def update(self) -> None:
        """Compute the map from what is left of the signal."""
        gains = self._source.gains
        self._rows = self._cut()[0]
        self._rows[gains == 0] = 0
        cells = self._filters @ self._rows.T
        powers = cells.real**2 + cells.imag**2
        self._is_own = powers < tuning.FOREIGN_CELL * _quantiles(powers[:, :: len(gains) // 256 + 1], 0.7)
        cells *= self._is_own * gains.conj()
        weights = self._filled * self._is_own * np.abs(gains) ** 2
        self._cells = cells - weights * (cells.sum(axis=1) / (weights.sum(axis=1) + 1e-30))[:, None]
        spread = np.zeros((len(cells), self._size), np.complex64)
        spread[:, self._places] = self._cells
        values = fft.fft(spread, overwrite_x=True)[:, self._bins]
        power = values.real**2 + values.imag**2
        noise = _quantiles(power[:, :: tuning.DOPPLER_CELLS], 0.5) / math.log(2) + 1e-30
        self.values: Complexes = values * noise**-0.5
        self._levels = power / noise

    def peak(self) -> tuple[float, int, int]:
        """Return the level and the cell of the highest peak that is neither still nor left of an echo."""
        levels = (
            self._levels
            * (np.abs(self.dopplers) * self._span >= tuning.SLOWEST_ECHO)
            * self._is_searched[:, None]
        )
        for echo in self.echoes:
            near = np.abs(self.delays - echo.delay) < self._source.resolution
            levels[near] *= levels[near] > tuning.ECHO_LEFT * echo.level
        row, column = np.unravel_index(levels.argmax(), levels.shape)
        return float(levels[row, column]), int(row), int(column)

    def take(self, level: float, row: int, column: int) -> None:
        """Measure the echo at a peak, and subtract it from the signal."""
        source, width, cell = self._source, self._source.width, self._source.resolution
        beside = [echo for echo in self.echoes if abs(echo.delay - self.delays[row]) < cell]
        if (
            len(beside) >= tuning.ECHOES_AT_A_DELAY
        ):  # clutter that would not cancel, which must not fill the list
            self.echoes = [echo for echo in self.echoes if echo not in beside]
            self._is_searched &= np.abs(self.delays - self.delays[row]) >= cell
            return
        tries = self.dopplers[column] + np.arange(-_DOPPLER_STEPS, _DOPPLER_STEPS + 1) / (
            _DOPPLER_STEPS * self._size
        )
        # Each try turns the pulses on by the same step, and a product is far quicker than an exponential.
        first, step = np.exp(2j * np.pi * np.outer([tries[0], tries[1] - tries[0]], self._slots))
        turns = np.cumprod(np.vstack([first, np.tile(step, (len(tries) - 1, 1))]), axis=0)
        best = np.abs(turns @ self._cells[row].conj()).argmax()
        sent = (source.gains * turns[best]).astype(np.complex64)
        used, near = (
            sent * self._is_own[row],
            np.abs(self._lags - self.delays[row] - width / 2) < 0.6 * width + cell + 2,
        )
        profile, weights = (
            used.conj() @ self._rows[:, near] * self._carrier[near].conj(),
            np.abs(used) ** 2 @ self._kept[:, near],
        )
        delays = self.delays[row] + cell * np.arange(-_DELAY_STEPS, _DELAY_STEPS + 1) / _DELAY_STEPS
        delays = delays[delays >= cell]
        shapes = source.shapes(self._lags[near], delays + self._fraction)
        sums, energies = shapes.conj() @ profile, np.abs(shapes) ** 2 @ weights + 1e-30
        chosen = (np.abs(sums) ** 2 / energies).argmax()
        delay, gain = float(delays[chosen]), sums[chosen] / energies[chosen]
        # The Cramer-Rao bound of the edges, the longer tails that a square pulse has, and its sampling.
        bound = 4 * pulse.EDGE / (2 * np.pi**2 * level)
        delay_sigma = math.hypot(width * math.sqrt(bound + (2 / level) ** 2), 0.1)
        if source.sweep:  # that of an even spectrum
            delay_sigma = cell * math.sqrt(1.5 / np.pi**2 / level + tuning.CANCELLING_PULL**2)
        doppler_sigma = float(1 / (2 * np.pi * self._slots.std() * math.sqrt(2 * level)))
        self.echoes.append(
            MovingEcho(delay, delay_sigma, float(tries[best]), doppler_sigma, abs(gain) ** 2, level)
        )
        near = np.abs(self._lags - delay - width / 2) < 0.6 * width + 1
        wave = (
            source.shapes(self._lags[near], delay + source.fractions)
            * (self._carrier[near] * gain)
            * sent[:, None]
        )
        for parity in range(2):  # the echoes of two pulses in a row may overlap
            self._left[source.starts[parity::2, None] + self._lags[near]] -= wave[parity::2]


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


def _quantiles(rows: Floats, share: float) -> Floats:
    rank = round(share * (rows.shape[1] - 1))
    found: Floats = np.partition(rows, rank, axis=1)[:, rank, None]
    return found


def _threshold(odds: float, count: float) -> float:
    """Return the level that noise passes once in ``odds``, over a mean from the median of ``count`` cells."""
    level, spread = math.log(odds), 1 / (count * math.log(2) ** 2)
    # The mean is Gamma-distributed to a good approximation, as in cell-averaging CFAR.
    return math.expm1(level * spread) / spread
