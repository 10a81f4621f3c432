"""Pulse compression for the search: the matched filter of a swept pulse, at every sample.

A compressed pulse is so short that a clock's error spreads it over many samples in a period. So each cell is
a *pool*: a weighted sum of the output's power over a few resolution cells.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from crtpulse import pulse
from crtpulse.arrays import Complexes, Floats
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.compiled import long_kernel

# Resolution cells between pools, each of which is twice as long. Longer ones are faster, and need fewer clock
# rates, but let in more noise.
_POOL_CELLS = 2.7
# Filters are apart by a share of the sweep, and by some cycles a pulse. Between them a search loses 1 dB.
_SWEEP_STEP, _CYCLES_STEP = 0.2, 2 / 3
# A transform is at least so many pulses long.
_PULSES_A_TRANSFORM = 8


def replica(grid: Grid, carrier: float, first: int, count: int) -> Complexes:
    """Return some samples of a pulse whose leading edge is where sample 0 begins."""
    times = np.arange(first, first + count) + 0.5
    values = pulse.waveform(times, grid.pulse, grid.sweep * grid.pulse) * np.exp(2j * np.pi * carrier * times)
    return np.asarray(values, np.complex64)


def pool_of(grid: Grid) -> int:
    """Return about how many fine samples lie between two pools."""
    return max(round(min(_POOL_CELLS * grid.resolution, grid.cell / 2)), 1)


def farthest_carrier(grid: Grid) -> float:
    """Return how far off a carrier may be. Past the ends of the band, a filter would hear only aliases."""
    plan = grid.plan
    room_hz = (grid.sample_rate - plan.sweep_hz) / 2 + abs(plan.offset_hz)
    return min(min(room_hz, math.inf if plan.tolerance_hz is None else plan.tolerance_hz) * grid.fine_s, 0.5)


def sweep_carriers(grid: Grid) -> Floats:
    """Return the carriers to search. A sweep that is a little off only seems to come early or late."""
    step = _SWEEP_STEP * grid.sweep * grid.pulse + _CYCLES_STEP / grid.pulse
    carriers = np.arange(-(each_way := math.ceil(farthest_carrier(grid) / step - 0.5)), each_way + 1) * step
    return np.asarray(carriers[grid.is_distinct(carriers)])


class Compressor:
    """Turns frames into pools, by transforms that overlap. Pool k begins at fine sample ``k * cell``.

    Attributes:
        span: The fine samples that a pool depends on.
        noise: What a pool is on average, where single outputs have a mean of 1 and pools a deviation of 1.
    """

    def __init__(self, grid: Grid) -> None:
        from scipy import fft

        self.carriers, self.cells_per_slot = sweep_carriers(grid), math.ceil(grid.slot / pool_of(grid) - 1e-6)
        self._cell, self._size = (
            grid.slot / self.cells_per_slot,
            1 << (_PULSES_A_TRANSFORM * grid.window).bit_length(),
        )
        length, self._hop = math.ceil(2 * self._cell - 1e-6), self._size - grid.window
        replicas = np.array([replica(grid, carrier, 0, grid.window) for carrier in self.carriers])
        # As for any matched filter, white noise gives 1 once the samples have their gain.
        replicas /= np.sqrt(grid.window * np.sum(np.abs(replicas[0]) ** 2))
        self._filters = fft.fft(replicas, self._size).conj()
        # The weights follow the chance that a pulse lies there.
        weights = np.hanning(2 * length + 1)[1::2]
        alike = np.abs(np.fft.ifft(np.abs(self._filters[0]) ** 2)) ** 2
        pairs = np.correlate(weights, weights, "full") @ alike[np.arange(1 - length, length)]
        self._weights = (weights / math.sqrt(pairs / alike[0])).astype(np.float32)
        self.span, self.noise = grid.window + length, float(self._weights.sum())
        self._tail, self._end, self._next = np.zeros(self.span + 1, np.complex64), 0, 0

    def feed(self, frame: Complexes) -> Floats:
        """Return the pools that a frame completes, by carrier: their sums, and then their first outputs."""
        from scipy import fft

        origin, self._end = self._end - len(self._tail), self._end + len(frame)
        first, self._next = self._next, max(math.ceil((self._end - self.span) / self._cell), 0)
        count = len(self._tail) + len(frame)
        samples = np.zeros(count // self._hop * self._hop + self._size, np.complex64)
        samples[: len(self._tail)], samples[len(self._tail) : count] = self._tail, frame
        self._tail = samples[count - len(self._tail) : count].copy()
        spectra = fft.fft(sliding_window_view(samples, self._size)[:: self._hop])
        pools = np.empty((2, self._next - first, len(self.carriers)), np.float32)
        for column, response in enumerate(self._filters):
            outputs = fft.ifft(_product(spectra, response), overwrite_x=True)
            _pool(outputs, self._hop, first * self._cell - origin, self._cell, self._weights, pools, column)
        return pools


@long_kernel
def _product(rows: Complexes, factors: Complexes) -> Complexes:
    """Multiply each row. Older NumPy does not vectorise that."""
    result = np.empty_like(rows)
    for row in range(len(rows)):
        given, out = rows[row], result[row]
        for n in range(len(factors)):
            out[n] = given[n] * factors[n]
    return result


@long_kernel
def _pool(
    rows: Complexes, hop: int, first: float, cell: float, weights: Floats, pools: Floats, column: int
) -> None:
    """Fill a column of pools, from the first ``hop`` outputs of each row."""
    powers = np.empty(len(rows) * hop, np.float32)
    for row in range(len(rows)):
        values, out = rows[row].view(np.float32), powers[row * hop : (row + 1) * hop]
        for n in range(hop):
            out[n] = values[2 * n] ** 2 + values[2 * n + 1] ** 2
    for number in range(pools.shape[1]):
        start, total = np.uint64(first + number * cell + 0.5), np.float32(0)
        for n in range(np.uint64(len(weights))):
            total += weights[n] * powers[start + n]
        pools[0, number, column], pools[1, number, column] = total, powers[start]
