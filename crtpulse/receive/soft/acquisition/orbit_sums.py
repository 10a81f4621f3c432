"""The search's kernels: cells as bytes, and their sums along a schedule at every shift.

A schedule is q places in a row on its orbit, so the sums for all shifts are one moving sum. Neighbouring
places differ by one pulse in q, so it is taken in strides.
"""

import math

import numpy as np
from numpy.typing import NDArray

from crtpulse.arrays import Floats, Integers
from crtpulse.receive.compiled import inlined, kernel, long_kernel, shared
from crtpulse.receive.soft.signal.blanking import blanking
from crtpulse.receive.soft.signal.store import Store, noise_in
from crtpulse.receive.soft.tuning import LEAST_TRIGGER, LOUD_CELL, SEARCH_CLIP, TRIGGER_SHARE

Bytes = NDArray[np.uint8]

#: The rows of the statistics of each column: the mean and the deviation of its bytes, the mean that a pulse
#: in every visible cell would add, and the counts of cells that are loud, blind, visible, and visible but
#: quiet.
MEAN, DEVIATION, CEILING, LOUD, BLIND, VISIBLE, QUIET = range(7)

_LOWEST, _HIGHEST = SEARCH_CLIP
_LEAST_VECTOR, _TILE_COLUMNS = 64, 2048
# A count of more would overflow its byte.
_TALLIED_ROWS = 255
_STEPS = 250 / (_HIGHEST - _LOWEST)
_LOUD_BYTE = int(1 + (LOUD_CELL - _LOWEST) * _STEPS)


@long_kernel
def best_shifts(
    store: Store,
    energy: Floats,
    gain: Floats,
    carriers: Floats,
    sizes: tuple[int, int, int, int],
    ratios: Floats,
    sources: Integers,
    strides: tuple[int, int],
    usual: float,
    least_deviation: float,
) -> tuple[Floats, tuple[float, float, float]]:
    """Return each source's best score, its trigger, column, place and ratio; and the shares of a ``Survey``.

    A score is a sum's distance from its column's mean, in deviations. The best most exceeds its trigger.

    Args:
        gain: One value for each row of the flat array ``energy``, which has a column for each carrier.
        sizes: The number of the first cell, the cells in a slot, their pieces, and the bits that hide one.
        strides: The length of a stride, and how many make a schedule.
        usual: The trigger, where a perfect match could pass it.
        least_deviation: A column is taken to vary by so many of the noise's.
    """
    (first, cells_per_slot, pieces, hidden_by), period = sizes, store.scales.period
    mask = blanking(store, first, len(gain), store.scales.slot / cells_per_slot, carriers, pieces)
    cells = quantise(energy, gain, mask.ravel(), hidden_by, noise_in(store.scales, store.noise, pieces))
    columns, summed = cells_per_slot * len(carriers), strides[0] * strides[1]
    values, best, seen = (
        np.empty((period, -(-columns // 8) * 8), np.uint8),
        np.zeros((len(sources), 5)),
        (0.0, 0.0, 0.0),
    )
    for rate in range(len(ratios) if len(sources) else 1):
        statistics = np.zeros((7, columns))
        arrange(cells, len(carriers), ratios[rate], values, statistics)
        seen = seen if rate else _shares(statistics, max(min(len(gain) // cells_per_slot, period), 1))
        for n, row in enumerate(best):
            sums, places = best_sums(values, store.schedules.steps[sources[n]], *strides)
            for column in range(columns):
                visible = statistics[VISIBLE, column] / period
                deviation = max(statistics[DEVIATION, column], least_deviation * _STEPS * math.sqrt(visible))
                scale = 1 / (deviation * math.sqrt(summed) + 1e-9)
                score = (sums[column] - summed * statistics[MEAN, column]) * scale
                # In a crowded channel or a short schedule, even a perfect match scores little.
                reachable = TRIGGER_SHARE * summed * statistics[CEILING, column] * scale
                trigger = min(max(reachable, LEAST_TRIGGER), usual)
                if rate + column == 0 or score - trigger > row[0] - row[1]:
                    row[0], row[1], row[2], row[3], row[4] = (
                        score,
                        trigger,
                        column,
                        places[column],
                        ratios[rate],
                    )
    return best, seen


@kernel
def quantise(
    energy: Floats, gain: Floats, mask: Integers, hidden_by: int, noise: tuple[float, float]
) -> Bytes:
    """Return a byte for each cell: 0 if it is blind, 1 to 251 if it is visible, and more if it is hidden."""
    scale = np.float32(_STEPS / noise[1])
    shift = np.float32(1.5 - _LOWEST * _STEPS - noise[0] * scale)
    flat = np.empty(len(energy), dtype=np.uint8)
    for k in range(len(energy)):
        byte = np.int32(min(max(energy[k] * scale + shift, np.float32(1)), np.float32(251)))
        swamped = np.int32(255 if byte >= _LOUD_BYTE else 254)
        flat[k] = swamped if np.int8(mask[k] & hidden_by) else byte
    if len(gain) == len(flat):
        for k in range(len(flat)):
            flat[k] = flat[k] if gain[k] > 0 else np.uint8(0)
    else:
        columns = len(flat) // len(gain)
        for row in range(len(gain)):
            if gain[row] == 0:
                flat[row * columns : (row + 1) * columns] = 0
    return flat


@kernel
def arrange(cells: Bytes, carriers: int, ratio: float, values: Bytes, statistics: Floats) -> None:
    """Fill ``values`` with a row for each slot of the period that ends with ``cells``, and ``statistics``.

    A cell that is hidden, or that came before ``cells``, gets the mean of its column.

    Args:
        carriers: How many a cell has, with a byte for each.
        ratio: The length of a slot over its nominal length.
    """
    period, columns = len(values), statistics.shape[1]
    per_slot, count = columns // carriers * ratio, len(cells) // carriers
    rows = min(int((count - columns // carriers) / per_slot + 1), period) if count else 0
    if ratio == 1:
        flat = cells[len(cells) - rows * columns :]
    else:
        flat = np.empty(rows * columns, dtype=np.uint8)
        for row in range(rows):
            first = len(cells) - columns - round((rows - 1 - row) * per_slot) * carriers
            source, target = cells[first : first + columns], flat[row * columns : (row + 1) * columns]
            for k in range(columns):
                target[k] = source[k]
    # Many rows are taken as one, so that the loops are long enough to vectorise.
    wide = columns * max(256 // columns, 1)
    sums = np.zeros((6, wide), dtype=np.int64)
    counts, totals, squares, louds, blinds, quiets = sums[0], sums[1], sums[2], sums[3], sums[4], sums[5]
    for first in range(0, len(flat), _TALLIED_ROWS * wide):
        _tally(flat[first : first + _TALLIED_ROWS * wide], sums)
    fills = np.zeros(wide, dtype=np.uint8)
    for column in range(columns):
        visibles = total = square = 0.0
        for k in range(column, wide, columns):
            visibles, total, square = visibles + counts[k], total + totals[k], square + squares[k]
            statistics[LOUD, column] += louds[k]
            statistics[BLIND, column] += blinds[k]
            statistics[VISIBLE, column] += counts[k]
            statistics[QUIET, column] += quiets[k]
        mean = total / max(visibles, 1.0)
        for k in range(column, wide, columns):
            fills[k] = round(mean)
        statistics[MEAN, column] = (total + (period - visibles) * round(mean)) / period
        statistics[DEVIATION, column] = math.sqrt(max(square - total * mean, 0.0) / period)
        statistics[CEILING, column] = (251 - mean) * visibles / period
    width, out = values.shape[1], values.reshape(-1)
    filled = out[(period - rows) * width :] if width == columns else np.empty_like(flat)
    for first in range(0, len(flat), wide):
        some, target = flat[first : first + wide], filled[first : first + wide]
        for k in range(len(some)):
            byte, fill = some[k], fills[k]
            target[k] = byte if np.uint8(byte - 1) < 253 else fill
    for row in range(period - rows):
        for column in range(columns):
            out[row * width + column] = fills[column]
    for row in range(0 if width == columns else rows):
        for column in range(columns):
            out[(period - rows + row) * width + column] = filled[row * columns + column]


@kernel
def _tally(cells: Bytes, sums: Integers) -> None:
    """Add a few rows to the ``sums`` of ``arrange``. In a row's narrow sums, several share one word."""
    wide = sums.shape[1]
    counts, moments = np.zeros(wide, np.uint32), np.zeros((2, wide), np.uint32)
    totals, squares = moments[0], moments[1]
    for first in range(0, len(cells), wide):
        some = cells[first : first + wide]
        for k in range(len(some)):
            byte = some[k]
            visible, loud = (byte > 0) & (byte < 254), (byte >= _LOUD_BYTE) & (byte != 254)
            value = np.uint32(byte if visible else 0)
            counts[k] += (
                np.uint32(visible)
                | np.uint32(loud) << 8
                | np.uint32(byte == 0) << 16
                | np.uint32(visible & ~loud) << 24
            )
            totals[k] += value
            squares[k] += value * value
    for k in range(wide):
        sums[1, k], sums[2, k] = sums[1, k] + totals[k], sums[2, k] + squares[k]
        for row, shift in ((0, 0), (3, 8), (4, 16), (5, 24)):
            sums[row, k] += counts[k] >> shift & 255


@shared
def _shares(statistics: Floats, rows: int) -> tuple[float, float, float]:
    louds, heard, quietest, unexplained = 0.0, 0.0, 1.0, 0.0
    for column in statistics.T:
        blind, visible, quiet = column[BLIND], column[VISIBLE], column[QUIET]
        louds, heard = louds + column[LOUD], heard + rows - blind
        quietest = min(quietest, quiet / max(visible + blind, rows / 4))
        unexplained = max(unexplained, (visible - quiet) / max(visible, 1))
    return louds / max(heard, 1), 1 - quietest, unexplained


@kernel
def best_sums(values: Bytes, step: int, stride: int, strides: int) -> tuple[Integers, Integers]:
    """Return each column's greatest sum of ``strides * stride`` places in a row, and its first place."""
    if values.shape[1] < _LEAST_VECTOR:
        return _best_in_words(values.view(np.uint64), step, stride, strides)
    return _best_in_vectors(values, step, stride, strides)


@inlined
def _wrapped(row: int, period: int) -> int:
    """Return a row under twice the period modulo the period, with no branch: one is seldom predicted."""
    return int(np.int64(min(np.uint64(row), np.uint64(row - period))))


@kernel
def _best_in_vectors(values: Bytes, step: int, stride: int, strides: int) -> tuple[Integers, Integers]:
    period, width = values.shape
    best, places = np.zeros(width, dtype=np.int32), np.zeros(width, dtype=np.int32)
    for first in range(0, width, _TILE_COLUMNS):
        greatest, where = best[first : first + _TILE_COLUMNS], places[first : first + _TILE_COLUMNS]
        count, row = len(greatest), 0
        totals, recent = np.zeros(count, dtype=np.int32), np.zeros((strides, count), dtype=np.uint16)
        for group in range(-(-period // stride) + strides):
            sums, place = recent[group % strides], np.int32((group + 1 - strides) * stride)
            for k in range(count):
                totals[k] -= sums[k]
                sums[k] = 0
            for _ in range(stride):
                some = values[row, first : first + count]
                for k in range(count):
                    sums[k] += some[k]
                row = _wrapped(row + step, period)
            for k in range(count):
                total = np.int32(totals[k] + sums[k])
                where[k] = place if total >= greatest[k] else where[k]
                totals[k], greatest[k] = total, max(total, greatest[k])
    return best.astype(np.int64), places.astype(np.int64)


@kernel
def _best_in_words(words: Integers, step: int, stride: int, strides: int) -> tuple[Integers, Integers]:
    """Rows too short for the processor's vectors are added eight bytes at a time, in one word."""
    period, width = words.shape
    count = -(-period // stride) + strides
    best, places = np.zeros(8 * width, dtype=np.int64), np.zeros(8 * width, dtype=np.int64)
    lanes = np.empty((2, count), dtype=np.uint64)  # four 16-bit sums each: the even bytes, and the odd
    mask = np.uint64(0x00FF00FF00FF00FF)
    ahead = np.array([n * step % period for n in range(stride + 1)])
    for word in range(width):
        row, column = 0, words[:, word].copy() if width > 1 else words.ravel()
        for group in range(count):
            even = odd = np.uint64(0)
            for n in range(stride):
                eight = column[np.uint64(_wrapped(row + ahead[n], period))]
                even += eight & mask
                odd += (eight >> np.uint64(8)) & mask
            row = _wrapped(row + ahead[stride], period)
            lanes[0, group], lanes[1, group] = even, odd
        for byte in range(8):
            sums, shift = lanes[byte % 2], np.uint64(16 * (byte // 2))
            total, greatest, where = np.int64(0), np.int64(0), 0
            for group in range(count):
                total += np.int64((sums[group] >> shift) & np.uint64(0xFFFF))
                if group >= strides:
                    total -= np.int64((sums[group - strides] >> shift) & np.uint64(0xFFFF))
                if total >= greatest:
                    greatest, where = total, group + 1 - strides
            best[8 * word + byte], places[8 * word + byte] = greatest, where * stride
    return best, places
