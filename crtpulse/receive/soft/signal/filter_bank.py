"""A matched filter for each carrier that the plan allows: the short-time Fourier transform of the channel."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from crtpulse.arrays import Complexes, Flags, Floats, Integers
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.compiled import kernel, long_kernel
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.signal.correlator import MAX_ENERGY
from crtpulse.receive.soft.signal.fourier import fast_size

# Windows are transformed so many values at a time, which stay in the cache.
_TILE_VALUES = 1 << 15


def bank_carriers(grid: Grid) -> tuple[int, Floats]:
    """Return the size of the transform, and those of its carriers to search, in cycles a fine sample."""
    plan, least = grid.plan, math.ceil(tuning.CARRIERS_PER_BANDWIDTH * grid.window)
    size = fast_size(least, (1, 3, 5, 9))
    carriers = np.fft.fftfreq(size, 1.0)
    wanted = np.abs(carriers) <= (plan.tolerance_hz or math.inf) * grid.fine_s + 0.5 / size
    return size, carriers[wanted & grid.is_distinct(carriers)]


class FilterBank:
    """The energy of pulse-long windows at every carrier, over the last period.

    Attributes:
        carriers: In cycles a fine sample.
        noise: The noise at each carrier, where white noise gives 1. ``carrier_noise`` holds both rows.
        energy: A row for each cell from ``first_cell`` on, in units of the noise at its carrier.
        gain: For each row, 0 if it is blind.
    """

    def __init__(self, grid: Grid) -> None:
        self._window, (self._size, self.carriers) = grid.window, bank_carriers(grid)
        self._bins = np.rint(self.carriers * self._size).astype(np.int64) % self._size
        self.cells_per_slot = math.ceil(
            min(tuning.BANK_CELLS_PER_PULSE * grid.slot / grid.pulse, max(grid.slot, 2)) - 1e-6
        )
        self.cell = grid.slot / self.cells_per_slot
        slots = grid.plan.period_slots * (1 + grid.plan.clock_tolerance_ppm * 1e-6) + 2
        self._kept = math.ceil(slots * self.cells_per_slot + (3 * grid.window + 3) / self.cell)
        rows = 2 * self._kept + math.ceil(grid.frame / self.cell)
        self.energy, self.gain = np.zeros((rows, len(self.carriers)), np.float32), np.zeros(rows, np.float32)
        self.carrier_noise = np.array([self.carriers, np.ones(len(self.carriers))])
        self.noise = self.carrier_noise[1]
        self.first_cell = self.end_cell = self._frames = 0
        self._noise_windows = 0.0

    @staticmethod
    def rehearse() -> None:
        """Compile or load the bank's kernels."""
        noise_at(np.zeros((2, 1)), 0.0)
        _square(
            np.zeros((0, 0), complex),
            np.zeros(0, np.int64),
            np.zeros(0, np.float32),
            np.zeros((0, 0), np.float32),
        )

    def starts_before(self, end: int) -> Floats:
        """Return where the windows begin that are yet to be appended, and lie before position ``end``."""
        return np.arange(self.end_cell, math.ceil((end - self._window) / self.cell)) * self.cell

    def append(self, fine: Complexes, firsts: Integers, gain: Floats, is_quiet: Flags) -> None:
        """Add the windows of ``fine`` that begin at ``firsts``.

        Args:
            gain: What scales each window to the noise of the whole channel.
            is_quiet: Where no known pulse lies.
        """
        if self.end_cell - self.first_cell + len(firsts) > len(self.gain):
            held = self.end_cell - self.first_cell
            for rows in (self.energy, self.gain):
                rows[: self._kept] = rows[held - self._kept : held]
            self.first_cell = self.end_cell - self._kept
        new = slice(self.end_cell - self.first_cell, self.end_cell - self.first_cell + len(firsts))
        energy, self.gain[new] = self.energy[new], gain
        windows, step = sliding_window_view(fine, self._window), max(_TILE_VALUES // self._size, 1)
        for row in range(0, len(firsts), step):
            some = slice(row, row + step)
            spectra = np.fft.fft(windows[firsts[some]], self._size).astype(np.complex128, copy=False)
            _square(spectra, self._bins, gain[some] / self._window, energy[some])
        if self._frames < tuning.BANK_NOISE_FRAMES or self._frames % tuning.BANK_NOISE_FRAMES == 0:
            self._measure_noise(energy, np.flatnonzero(is_quiet)[:: tuning.BANK_CELLS_PER_PULSE])
        energy *= (1 / self.noise).astype(np.float32)
        self.end_cell += len(firsts)
        self._frames += 1

    def _measure_noise(self, energy: Floats, rows: Integers) -> None:
        """Take the noise from each carrier's median, which pulses hardly move. It is ln 2 of the mean."""
        if len(rows) >= tuning.LEAST_NOISE_CELLS:
            medians = np.median(energy[rows[-tuning.BANK_NOISE_WINDOWS :]], axis=0) / math.log(2)
            self._noise_windows = min(self._noise_windows + len(rows), tuning.BANK_NOISE_FRAMES * len(rows))
            floored = np.maximum(medians, tuning.QUIETEST_CARRIER)
            self.noise += (floored - self.noise) * len(rows) / self._noise_windows


@kernel
def noise_at(carrier_noise: Floats, carrier: float) -> float:
    """Return a bank's noise at the carrier nearest to ``carrier``."""
    carriers, best = carrier_noise[0], 0
    for n in range(len(carriers)):
        best = n if abs(carriers[n] - carrier) < abs(carriers[best] - carrier) else best
    return float(carrier_noise[1, best])


@long_kernel
def _square(spectra: Complexes, bins: Integers, gains: Floats, energy: Floats) -> None:
    for row in range(len(spectra)):
        for column in range(len(bins)):
            value = spectra[row, np.uint64(bins[column])]
            power = value.real**2 + value.imag**2
            energy[row, column] = min(power * np.float64(gains[row]) ** 2, MAX_ENERGY)
