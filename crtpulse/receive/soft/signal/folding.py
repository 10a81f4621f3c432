"""Cells through any filter, and their sums along a schedule at a few lags."""

import math

import numpy as np

from crtpulse.arrays import Floats, Integers
from crtpulse.receive import vectors
from crtpulse.receive.compiled import inlined, kernel, prefetch
from crtpulse.receive.soft.signal.correlator import MAX_ENERGY, phasors

# Cells are asked for so many slots before their use.
_SLOTS_AHEAD = 12
# Lags are summed in multiples of this, since a few spare ones cost less than a loop's remainder.
_VECTOR_LAGS = 16


@kernel
def energy_through(
    cells: Integers,
    fine: Floats,
    gain: Floats,
    sizes: tuple[int, int, int, int, int],
    shape: tuple[float, float, bool, float],
) -> Floats:
    """Return the energy of some cells in the units of ``gain``, or 0 where they are blind.

    Args:
        sizes: The ring, the end of the fine samples, the first cell and the end of the cells, and a window.
        shape: The distance between cells, a carrier, whether to match it or take all the band, and a scale.
    """
    (ring, end_fine, first_cell, end_cell, window), (cell, carrier, is_matched, unit) = sizes, shape
    length = -(-window // vectors.SAMPLES) * vectors.SAMPLES
    turns, taps = phasors(carrier if is_matched else 0.0, window), np.zeros(4 * length, np.float32)
    for n in range(2 * window):
        taps[n], taps[2 * length + n] = turns[n - n % 2], -turns[n - n % 2 + 1]
    energy, base = np.zeros(len(cells), np.float32), (end_fine - ring) // ring * ring
    for k, number in enumerate(cells):
        start = int(number * cell + 0.5)
        if first_cell <= number < end_cell and end_fine - ring < start < end_fine - window - 2:
            start -= base + ring * (start - base >= ring)
            scale = gain[np.uint64(number - first_cell)]
            total = (
                _matched(fine, start, taps, scale) / window if is_matched else _band(fine, start, taps, scale)
            )
            energy[k] = min(total * unit / window, MAX_ENERGY)
    return energy


@inlined
def _matched(fine: Floats, start: int, taps: Floats, scale: float) -> float:
    total = complex(vectors.turned_sum(fine, 2 * start, taps, len(taps) // 2))
    return (total.real * scale) ** 2 + (total.imag * scale) ** 2


@inlined
def _band(fine: Floats, start: int, taps: Floats, scale: float) -> float:
    squares = vectors.spread(0.0)
    for n in range(0, len(taps) // 2, vectors.LANES):
        some = vectors.load(fine, 2 * start + n) * vectors.load(taps, n) * vectors.spread(scale)
        squares = vectors.add_product(squares, some, some)
    return float(vectors.total_of(squares))


@kernel
def lines(
    clock: tuple[float, float, float], ratios: Floats, slot: int, lag: int, cell: float, held: tuple[int, int]
) -> tuple[int, Floats, Floats]:
    """Return the first cell that a fold from ``slot`` and ``lag`` reads, and its lines from that cell."""
    origins, spacings, first = np.empty_like(ratios), np.empty_like(ratios), held[1]
    for line, ratio in enumerate(ratios):
        spacings[line] = clock[2] * ratio / cell
        origins[line] = clock[1] / cell - clock[0] * spacings[line] + lag
        first = min(first, max(int(origins[line] + slot * spacings[line]), held[0]))
    for line in range(len(ratios)):
        origins[line] -= first
    return first, origins, spacings


@kernel
def cells_near(
    slots: Integers, origins: Floats, spacings: Floats, lags: int, base: int, limit: int
) -> Integers:
    """Return the numbers of the cells that ``fold`` could read, if its own begin at ``base``."""
    count = limit - base
    cells, found, end = np.empty(count, np.int64), 0, 0
    for slot in slots:
        low, high = math.inf, -math.inf
        for line in range(len(origins)):
            place = origins[line] + slot * spacings[line] + 0.5
            low, high = min(low, place), max(high, place)
        first, end = max(math.floor(low), end), max(min(math.floor(high) + lags, count), end)
        for cell in range(first, end):
            cells[found], found = base + cell, found + 1
    return cells[:found]


@kernel
def fold(
    energy: Floats,
    mask: Integers,
    slots: Integers,
    origins: Floats,
    spacings: Floats,
    lags: int,
    hidden_by: int,
    levels: tuple[float, float, float],
) -> Floats:
    """See ``History.fold``. On each line, the first lag of slot n has the index ``origin + n * spacing``."""
    mean, deviation, ceiling = np.float32(levels[0]), levels[1], np.float32(levels[2])
    padded, bits = -(-lags // _VECTOR_LAGS) * _VECTOR_LAGS, np.int8(hidden_by)
    totals = np.zeros((len(origins), padded), np.float32)
    counts = totals.copy()
    for n, slot in enumerate(slots):
        ahead = int(origins[0] + slots[min(n + _SLOTS_AHEAD, len(slots) - 1)] * spacings[0])
        prefetch(energy, ahead)
        prefetch(mask, ahead)
        for line in range(len(origins)):
            cell = math.floor(origins[line] + slot * spacings[line] + 0.5)
            if 0 <= cell <= len(energy) - lags:
                for lag in range(np.uint64(min(padded, len(energy) - cell))):
                    k = np.uint64(cell) + lag
                    usable = np.float32(np.int8(mask[k] & bits) == 0)
                    totals[line, lag] += (min(energy[k], ceiling) - mean) * usable
                    counts[line, lag] += usable
    scores = np.empty((len(origins), lags), np.float32)
    for line in range(len(origins)):
        for lag in range(lags):
            scores[line, lag] = totals[line, lag] / (deviation * math.sqrt(counts[line, lag] + 1))
    return scores


@kernel
def free_cells(gain: Floats, mask: Integers, first: int, step: int) -> Integers:
    """Return the numbers of the cells that are neither blind nor blanked, a ``step`` apart or more."""
    cells, count = np.empty(len(mask), np.int64), 0
    for k in range(0, len(mask), step):
        cells[count] = first + k
        count += mask[k] == 0 and gain[k] > 0
    return cells[:count]


@kernel
def scattered(cells: Integers, energy: Floats, first: int, end: int, mean: float) -> Floats:
    """Return room for the cells from ``first`` up to ``end``, with some filled. Blind ones get ``mean``."""
    dense = np.empty(end - first, np.float32)
    for k, cell in enumerate(cells):
        dense[cell - first] = energy[k] if energy[k] > 0 else mean
    return dense
