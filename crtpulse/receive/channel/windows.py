"""Fine samples to cells: the energy of pulse-long windows."""

import math

import numpy as np

from crtpulse.arrays import Complexes, Floats
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.compiled import long_kernel

# Running sums begin again after so many cells, so that they stay in the first-level cache.
_TILE_CELLS = 256


class Windows:
    """Sums each window, or each of its pieces, and squares the sum."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._sums = np.zeros((math.ceil(_TILE_CELLS * grid.cell) + grid.window + 2, 2))
        self._energy = np.zeros(math.ceil(grid.frame / grid.cell) + 2)
        self.energy(np.zeros(grid.window, np.complex64), 0.0)  # compiles now, not while a live input waits

    def energy(self, fine: Complexes, first: float) -> Floats:
        """Return the mean power of each window that fits in ``fine``, from position ``first`` on."""
        grid, parts = self._grid, fine.view(np.float32)
        count = _fill(parts, first, grid.cell, grid.window, grid.pieces, self._sums, self._energy)
        return self._energy[:count]


@long_kernel
def _fill(
    fine: Floats, first: float, cell: float, window: int, pieces: int, sums: Floats, energy: Floats
) -> int:
    count = math.ceil((len(fine) // 2 - window + 0.5 - first) / cell - 1e-6)
    scale, width, singly = 1 / window, np.uint64(window), pieces == window > 1
    for tile in range(0, count, _TILE_CELLS):
        cells = energy[tile : min(tile + _TILE_CELLS, count)]
        origin = int(first + tile * cell + 0.5)
        some = fine[2 * origin : 2 * (origin + len(sums) - 1)]
        real = imag = 0.0
        for n in range(len(some) // 2):
            i, q = float(np.float64(some[2 * n])), float(np.float64(some[2 * n + 1]))
            real += i * i + q * q if singly else i
            imag += q
            sums[n + 1, 0], sums[n + 1, 1] = real, imag
        start = max(first + tile * cell + 0.5 - origin, 0.0)
        for k in range(len(cells)):
            begin = np.uint64(np.int64(start + k * cell))
            end = begin + width
            real, imag = (sums[end, 0] - sums[begin, 0]) * scale, (sums[end, 1] - sums[begin, 1]) * scale
            cells[k] = real * real + imag * imag if pieces == 1 else max(real, 0.0)
        for k in range(len(cells) if 1 < pieces < window else 0):
            begin = low = np.uint64(np.int64(start + k * cell))
            total = 0.0
            for piece in range(1, pieces + 1):
                high = begin + np.uint64(piece * window // pieces)
                real, imag = sums[high, 0] - sums[low, 0], sums[high, 1] - sums[low, 1]
                total += (real * real + imag * imag) / (high - low)
                low = high
            cells[k] = total * scale
    return count
