"""A matched filter for each carrier that the plan allows."""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from crtpulse.arrays import Complexes, Floats, Integers
from crtpulse.receive.channel.compressor import Compressor
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.compiled import kernel
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.signal.history import History
from crtpulse.receive.soft.signal.noise import MAX_ENERGY
from crtpulse.receive.soft.signal.store import Store

# Windows are transformed so many values at a time, which stay in the cache.
_TILE_VALUES = 1 << 15


def bank_carriers(grid: Grid) -> tuple[int, Floats]:
    """Return the size of the transform, and those of its carriers to search, in cycles a fine sample."""
    from scipy import fft

    size = fft.next_fast_len(math.ceil(tuning.CARRIERS_PER_BANDWIDTH * grid.window), real=True)
    carriers = fft.fftfreq(size)
    wanted = np.abs(carriers) <= (grid.plan.tolerance_hz or math.inf) * grid.fine_s + 0.5 / size
    return size, carriers[wanted & grid.is_distinct(carriers)]


class Bank(ABC):
    """The energy of pulse-long windows through several matched filters, over the last period.

    Attributes:
        carriers: In cycles a fine sample.
        carrier_noise: Those, and in a second row the noise at each, where white noise gives 1.
        energy: A row for each cell from ``first_cell`` on, in units of the noise at its carrier.
        gain: For each row, 0 if it is blind.
    """

    def __init__(self, grid: Grid, carriers: Floats, cells_per_slot: int, span: int) -> None:
        self._grid, self.carriers, self.cells_per_slot, self._span = grid, carriers, cells_per_slot, span
        self.cell = grid.slot / self.cells_per_slot
        slots = grid.plan.period_slots * (1 + grid.plan.clock_tolerance_ppm * 1e-6) + 2
        self._kept = math.ceil(slots * self.cells_per_slot + (3 * grid.window + 3) / self.cell)
        self.energy = np.zeros((self._kept, len(self.carriers)), np.float32)
        self.gain = np.zeros(self._kept, np.float32)
        self.carrier_noise = np.array([self.carriers, np.ones(len(self.carriers))])
        self.first_cell, self.end_cell, self._updates = -self._kept, 0, 0
        _windows(0, 0, self.cell, grid.cell, 0)  # compiles now, before a live input

    def update(self, history: History) -> None:
        """Take in the windows that have come since the last time."""
        grid, store, counts = self._grid, history.store, history.store.counts
        end = math.ceil((counts.end_fine - self._span) / self.cell)
        starts, cells = _windows(
            max(self.end_cell, end - self._kept), end, self.cell, grid.cell, counts.end_cell
        )
        gain, old = store.gain.take(cells - counts.first_cell), self._kept - len(starts)
        self.energy[:old], self.gain[:old], self.gain[old:] = (
            self.energy[len(starts) :],
            self.gain[len(starts) :],
            gain,
        )
        single = self._fill(store, starts, gain, self.energy[old:])
        self.first_cell, self.end_cell, self._updates = end - self._kept, end, self._updates + 1
        if len(cells) and (
            self._updates <= tuning.BANK_NOISE_STEPS or self._updates % tuning.BANK_NOISE_STEPS == 0
        ):
            mean, deviation = history.noise_in(grid.pieces)
            is_quiet = store.energy[cells - counts.first_cell] < mean + tuning.QUIET_SIGMAS * deviation
            is_quiet &= history.mask(cells[0], cells[-1] + 1, 0.0, grid.pieces)[cells - cells[0]] == 0
            rows = np.flatnonzero(is_quiet & (gain > 0))[:: tuning.BANK_CELLS_PER_PULSE]
            self._measure_noise(single, rows, self.energy[old:])

    @abstractmethod
    def _fill(self, store: Store, firsts: Integers, gains: Floats, energy: Floats) -> Floats:
        """Fill the rows of the cells that begin at ``firsts``. Return the energy of one window of each."""

    def _measure_noise(self, single: Floats, rows: Integers, energy: Floats) -> None:
        """Take the noise from each carrier's median, which pulses hardly move. It is ln 2 of the mean."""
        if len(rows) >= tuning.LEAST_NOISE_CELLS:
            noise, some = self.carrier_noise[1], single[rows[:: len(rows) // tuning.BACKGROUND_SLOTS + 1]]
            medians = np.partition(some, len(some) // 2, axis=0)[len(some) // 2] * noise / math.log(2)
            change = (np.maximum(medians, tuning.QUIETEST_CARRIER) - noise) / min(
                self._updates, tuning.BANK_NOISE_STEPS
            )
            energy *= (noise / (noise + change)).astype(np.float32)
            noise += change


class FilterBank(Bank):
    """The bank for plain pulses: the short-time Fourier transform of the channel."""

    def __init__(self, grid: Grid) -> None:
        self._size, carriers = bank_carriers(grid)
        self._bins = np.rint(carriers * self._size).astype(np.int64) % self._size
        cells = min(tuning.BANK_CELLS_PER_PULSE * grid.slot / grid.pulse, max(grid.slot, 2))
        super().__init__(grid, carriers, math.ceil(cells - 1e-6), grid.window)
        # This compiles the kernel now, before a live input.
        square(np.zeros((0, 0), np.complex64), self._bins, self.gain, self.carrier_noise[1], self.energy)

    def _fill(self, store: Store, firsts: Integers, gains: Floats, energy: Floats) -> Floats:
        from scipy import fft

        window, noise, firsts = self._grid.window, self.carrier_noise[1], firsts % store.scales.ring
        windows, step = sliding_window_view(store.fine, window), max(_TILE_VALUES // self._size, 1)
        for row in range(0, len(firsts), step):
            some = slice(row, row + step)
            square(
                fft.fft(windows[firsts[some]], self._size),
                self._bins,
                gains[some] / window,
                noise,
                energy[some],
            )
        return energy


class SweepBank(Bank):
    """The bank for swept pulses, which the front end has compressed."""

    def __init__(self, grid: Grid, compressor: Compressor) -> None:
        super().__init__(grid, compressor.carriers, compressor.cells_per_slot, compressor.span)
        self._excess, self._waiting = compressor.noise - 1, list[Floats]()

    def append(self, pools: list[Floats]) -> None:
        """Keep the pools of some more frames for the next update."""
        self._waiting += pools
        while sum(some.shape[1] for some in self._waiting[1:]) >= self._kept:
            del self._waiting[0]

    def _fill(self, store: Store, firsts: Integers, gains: Floats, energy: Floats) -> Floats:
        if not len(firsts):
            return energy
        pools, self._waiting = np.concatenate(self._waiting, axis=1)[:, -len(firsts) :], []
        pools *= gains[:, None] ** 2 / self.carrier_noise[1].astype(np.float32)
        np.fmin(pools[0] - np.float32(self._excess), np.float32(MAX_ENERGY), out=energy)
        return np.asarray(pools[1])


@kernel
def _windows(first: int, end: int, cell: float, other: float, others: int) -> tuple[Integers, Integers]:
    """Return where some cells begin, and for each the nearest of so many cells of another length."""
    starts, nearest = np.empty(max(end - first, 0), np.int64), np.empty(max(end - first, 0), np.int64)
    for n in range(len(starts)):
        starts[n], nearest[n] = (
            int((first + n) * cell + 0.5),
            min(np.rint((first + n) * cell / other), others - 1),
        )
    return starts, nearest


@kernel
def square(spectra: Complexes, bins: Integers, gains: Floats, noise: Floats, energy: Floats) -> None:
    """Fill ``energy`` with the power in some bins of the spectra, over the noise."""
    for row in range(len(spectra)):
        for column in range(len(bins)):
            value = np.complex128(spectra[row, np.uint64(bins[column])]) * gains[row]
            energy[row, column] = min((value.real**2 + value.imag**2) / noise[column], MAX_ENERGY)
