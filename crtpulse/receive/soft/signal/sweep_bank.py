"""Pulse compression for the search: the matched filter of a swept pulse, at every sample.

A compressed pulse is so short that a clock's error spreads it over many samples in a period. So each cell is
a *pool*: a weighted sum of the output's power over a few resolution cells.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from crtpulse import pulse
from crtpulse.arrays import Complexes, Floats, Integers
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.compiled import long_kernel
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.signal.filter_bank import Bank
from crtpulse.receive.soft.signal.noise import MAX_ENERGY
from crtpulse.receive.soft.signal.store import Store

# A transform is so many pulses long, and they are taken so many values at a time, which stay in the cache.
_PULSES_A_TRANSFORM, _TILE_VALUES = 8, 1 << 15


def replica(grid: Grid, carrier: float, first: int, count: int) -> Complexes:
    """Return some samples of a pulse whose leading edge is where sample 0 begins."""
    times = np.arange(first, first + count) + 0.5
    values = pulse.waveform(times, grid.pulse, grid.sweep * grid.pulse) * np.exp(2j * np.pi * carrier * times)
    return np.asarray(values, np.complex64)


def pool_of(grid: Grid) -> int:
    """Return about how many fine samples lie between two pools."""
    return max(round(min(tuning.POOL_CELLS * grid.resolution, grid.cell / 2)), 1)


def farthest_carrier(grid: Grid) -> float:
    """Return how far off a carrier may be. Past the ends of the band, a filter would hear only aliases."""
    plan = grid.plan
    room_hz = (grid.sample_rate - plan.sweep_hz) / 2 + abs(plan.offset_hz)
    return min(min(room_hz, math.inf if plan.tolerance_hz is None else plan.tolerance_hz) * grid.fine_s, 0.5)


def sweep_carriers(grid: Grid) -> Floats:
    """Return the carriers to search. A sweep that is a little off only seems to come early or late."""
    step = tuning.SWEEP_CARRIERS * grid.sweep * grid.pulse + 1 / (tuning.CARRIERS_PER_BANDWIDTH * grid.pulse)
    carriers = np.arange(-(each_way := math.ceil(farthest_carrier(grid) / step - 0.5)), each_way + 1) * step
    return np.asarray(carriers[grid.is_distinct(carriers)])


class SweepBank(Bank):
    """The bank for swept pulses. It convolves by transforms that overlap."""

    def __init__(self, grid: Grid) -> None:
        from scipy import fft

        cells_per_slot, carriers = math.ceil(grid.slot / pool_of(grid) - 1e-6), sweep_carriers(grid)
        self._pool = math.ceil(2 * grid.slot / cells_per_slot - 1e-6)
        super().__init__(grid, carriers, cells_per_slot, grid.window + self._pool)
        self._size = 1 << (_PULSES_A_TRANSFORM * grid.window).bit_length()
        replicas = np.array([replica(grid, carrier, 0, grid.window) for carrier in carriers])
        # As for any matched filter, white noise gives 1 once the samples have their gain.
        replicas /= np.sqrt(grid.window * np.sum(np.abs(replicas[0]) ** 2))
        self._filters = fft.fft(replicas, self._size).conj()
        # The weights follow the chance that a pulse lies there, and give noise a deviation of 1.
        weights = np.hanning(2 * self._pool + 1)[1::2]
        alike = np.abs(np.fft.ifft(np.abs(self._filters[0]) ** 2)) ** 2
        pairs = np.correlate(weights, weights, "full") @ alike[np.arange(1 - self._pool, self._pool)]
        self._weights = (weights / math.sqrt(pairs / alike[0])).astype(np.float32)
        self._powers = np.zeros(math.ceil(self._kept * self.cell) + 2 * self._size, np.float32)
        _pools(self._powers, np.zeros(0, np.int64), self._weights, self.gain, self.energy, self.energy, 0)
        _squares(np.zeros((0, 0), np.complex64), 0, self._powers)

    def _fill(self, store: Store, firsts: Integers, gains: Floats, energy: Floats) -> Floats:
        from scipy import fft

        single, size, ring = np.empty_like(energy), self._size, int(store.scales.ring)
        if not len(firsts):
            return single
        hop, first = size - self._grid.window, int(firsts[0]) % ring
        count = -(-int(firsts[-1] - firsts[0] + self._pool) // hop)
        end, tile = first + (count - 1) * hop + size, max(_TILE_VALUES // size, 1)
        samples = (
            store.fine[first:end]
            if end <= ring
            else np.concatenate([store.fine[first:ring], store.fine[: end - ring]])
        )
        blocks = sliding_window_view(samples, size)[::hop]
        for column, response in enumerate(self._filters):
            for row in range(0, count, tile):
                spectra = fft.fft(blocks[row : row + tile])
                spectra *= response
                _squares(fft.ifft(spectra, overwrite_x=True), hop, self._powers[row * hop :])
            scaled = (gains / math.sqrt(self.carrier_noise[1, column])).astype(np.float32)
            _pools(self._powers, firsts - firsts[0], self._weights, scaled, energy, single, column)
        return single


@long_kernel
def _squares(rows: Complexes, count: int, powers: Floats) -> None:
    """Begin ``powers`` with those of the first ``count`` values of each row."""
    for row in range(len(rows)):
        values, out = rows[row].view(np.float32), powers[row * count : (row + 1) * count]
        for n in range(len(out)):
            out[n] = values[2 * n] ** 2 + values[2 * n + 1] ** 2


@long_kernel
def _pools(
    powers: Floats,
    firsts: Integers,
    weights: Floats,
    gains: Floats,
    energy: Floats,
    single: Floats,
    column: int,
) -> None:
    """Fill a column of ``energy`` with the pool from each of ``firsts``, and ``single`` with its first."""
    excess = weights.sum() - 1  # so that noise has a mean of 1
    for row in range(len(firsts)):
        first, scale, total = np.uint64(firsts[row]), np.float64(gains[row]) ** 2, np.float32(0)
        single[row, column] = min(powers[first] * scale, MAX_ENERGY)
        for n in range(np.uint64(len(weights))):
            total += weights[n] * powers[first + n]
        energy[row, column] = min(total * scale - excess, MAX_ENERGY)
