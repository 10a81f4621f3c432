"""Who might be on: one period of unexplained energy, summed along each schedule at every shift.

A schedule is q places in a row on its orbit, so the sums for all shifts are one moving sum. Neighbouring
places differ by one pulse in q, so it is taken in strides, and eight slot phases share each addition.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crtpulse.arrays import Floats, Integers
from crtpulse.receive.compiled import kernel
from crtpulse.receive.soft.air import Air
from crtpulse.receive.soft.noise import DYNAMIC_RANGE
from crtpulse.receive.soft.trains import SWAMPED

# Cells are clipped, in deviations of the noise, so that a few loud foreign pulses cannot fill a sum.
_LOWEST, _HIGHEST = -3.0, 4.5
_STEPS = 250 / (_HIGHEST - _LOWEST)
# About one search of noise in so many gives a candidate.
_SEARCHES_PER_TRIGGER = 30
_LEAST_TRIGGER = 2.4
_LOUD = 4.0
_STRIDES_PER_SCHEDULE = 24


class Candidate(NamedTuple):
    """A source whose schedule, with a period beginning at ``position``, sums to ``score`` deviations."""

    score: float
    source: int
    position: float


class Search:
    """The period of cells that ends at position ``end``, ready to be searched.

    Attributes:
        occupancy: The share of the cells that are well above the noise.
        crowding: Of the cells that known sources leave, the share that are loud or blind, at the worst phase.
    """

    def __init__(self, air: Air, end: float) -> None:
        self._air, self.end = air, end
        phases, period = air.grid.cells_per_slot, air.schedules.period
        end_slot = min(math.ceil(end / air.grid.slot), air.end_cell // phases)
        self._first_slot = end_slot - period
        first_slot = min(max(self._first_slot, -(-air.first_cell // phases)), end_slot)
        held = slice(first_slot * phases - air.first_cell, end_slot * phases - air.first_cell)
        self._energy, self._gain = air.energy[held], air.gain[held]
        self._cover = air.cover(first_slot * phases)[: held.stop - held.start]
        self._words, self._statistics = self._bytes_of(self._energy, air.grid.dof, air.noise.deviation)
        loud, blind, visible, quiet = self._statistics[3:]
        rows = max(end_slot - first_slot, 1)
        self.occupancy = float(loud.sum()) / max(rows * phases - float(blind.sum()), 1)
        self.crowding = 1 - float((quiet / np.maximum(visible + blind, rows / 4)).min())

    def candidates(self, sources: list[int]) -> list[Candidate]:
        """Return the best shift of each of ``sources`` that stands out, the strongest first."""
        schedules, (stride, strides) = self._air.schedules, self._strides
        means, deviations, ceilings = self._statistics[:3]
        scales = 1 / (deviations * math.sqrt(stride * strides) + 1e-9)
        # In a crowded channel or a short schedule, even a perfect match scores little.
        tries = (schedules.p - 1) * len(means) * schedules.period / stride
        usual = math.sqrt(2 * math.log(tries * _SEARCHES_PER_TRIGGER))
        triggers = np.minimum(np.maximum(0.6 * ceilings * stride * strides * scales, _LEAST_TRIGGER), usual)
        found = []
        for source in sources:
            sums, places = _best_sums(self._words, schedules.step(source), stride, strides)
            scores = (sums[: len(means)] - stride * strides * means) * scales
            phase = int((scores - triggers).argmax())
            if scores[phase] > triggers[phase]:
                found.append(Candidate(float(scores[phase]), source, self._position(source, places, phase)))
        return sorted(found, reverse=True)

    def loudest(self, source: int) -> float:
        """Return where a period begins for the shift whose pulses have the greatest mean in decibels."""
        sums, places = _best_sums(self._logarithms, self._air.schedules.step(source), *self._strides)
        return self._position(source, places, int(sums[: self._air.grid.cells_per_slot].argmax()))

    @cached_property
    def _logarithms(self) -> Integers:
        unit = math.log(DYNAMIC_RANGE) / (_HIGHEST - _LOWEST)
        logs = np.log(np.maximum(self._energy / np.float32(self._air.grid.dof), np.float32(1)))
        return self._bytes_of(logs, -_LOWEST * unit, unit)[0]

    @property
    def _strides(self) -> tuple[int, int]:
        stride = min(max(self._air.schedules.q // _STRIDES_PER_SCHEDULE, 1), 256)
        return stride, self._air.schedules.q // stride

    def _bytes_of(self, cells: Floats, mean: float, deviation: float) -> tuple[Integers, Floats]:
        phases = self._air.grid.cells_per_slot
        values = np.empty((self._air.schedules.period, -(-phases // 8) * 8), dtype=np.uint8)
        statistics = np.zeros((7, phases))
        _quantise(cells, self._gain, self._cover, (mean, deviation), values, statistics)
        return values.view(np.uint64), statistics

    def _position(self, source: int, places: Integers, phase: int) -> float:
        grid, schedules = self._air.grid, self._air.schedules
        slot = self._first_slot + int(places[phase]) * schedules.step(source) % schedules.period
        return slot * grid.slot + phase * grid.cell


@kernel
def _quantise(
    energy: Floats,
    gain: Floats,
    cover: Integers,
    noise: tuple[float, float],
    values: NDArray[np.uint8],
    statistics: Floats,
) -> None:
    """Fill ``values`` with a byte for each cell, and give hidden cells the mean of their slot phase.

    The rows of ``statistics`` are, for each phase: the mean and the deviation of the bytes, the mean that a
    pulse in every visible cell would add, and the counts of cells that are loud, blind, visible, and visible
    but quiet.
    """
    period, phases = len(values), statistics.shape[1]
    rows, scale = len(energy) // phases, np.float32(_STEPS / noise[1])
    shift = np.float32(1.5 - _LOWEST * _STEPS - noise[0] * scale)
    flat = np.empty(len(energy), dtype=np.uint8)  # 0 when blind, 1 .. 251 when visible, more when swamped
    loud_byte = int(1 + (_LOUD - _LOWEST) * _STEPS)
    for k in range(len(energy)):
        byte = np.int32(min(max(energy[k] * scale + shift, np.float32(1)), np.float32(251)))
        swamped = np.int32(255 if byte >= loud_byte else 254)
        flat[k] = (swamped if cover[k] & SWAMPED else byte) if gain[k] > 0 else np.int32(0)
    # Many rows are taken as one, so that the loops are long enough to vectorise.
    wide = phases * max(256 // phases, 1)
    sums = np.zeros((6, wide), dtype=np.float32)
    counts, totals, squares, louds, blinds, quiets = sums[0], sums[1], sums[2], sums[3], sums[4], sums[5]
    for first in range(0, len(flat), wide):
        some = flat[first : first + wide]
        for k in range(len(some)):
            byte = np.int32(some[k])
            visible = (byte > 0) & (byte < 254)
            value = np.float32(byte * visible)
            counts[k] += np.float32(visible)
            totals[k] += value
            squares[k] += value * value
            louds[k] += np.float32((byte >= loud_byte) & (byte != 254))
            blinds[k] += np.float32(byte == 0)
            quiets[k] += np.float32(visible & (byte < loud_byte))
    fills = np.zeros(wide, dtype=np.uint8)
    for phase in range(phases):
        count = total = square = 0.0
        for k in range(phase, wide, phases):
            count, total, square = count + counts[k], total + totals[k], square + squares[k]
            statistics[3, phase] += louds[k]
            statistics[4, phase] += blinds[k]
            statistics[5, phase] += counts[k]
            statistics[6, phase] += quiets[k]
        mean = total / max(count, 1.0)
        for k in range(phase, wide, phases):
            fills[k] = round(mean)
        statistics[0, phase] = (total + (period - count) * round(mean)) / period
        statistics[1, phase] = math.sqrt(max(square - total * mean, count * _STEPS**2 / 4) / period)
        statistics[2, phase] = (251 - mean) * count / period
    for first in range(0, len(flat), wide):
        some = flat[first : first + wide]
        for k in range(len(some)):
            some[k] = some[k] if (some[k] > 0) & (some[k] < 254) else fills[k]
    width, out = values.shape[1], values.reshape(-1)
    for row in range(period - rows):
        for phase in range(phases):
            out[row * width + phase] = fills[phase]
    out = out[(period - rows) * width :]
    if width == phases:
        for k in range(len(flat)):
            out[k] = flat[k]
    else:
        for row in range(rows):
            for phase in range(phases):
                out[row * width + phase] = flat[row * phases + phase]


@kernel
def _best_sums(words: Integers, step: int, stride: int, strides: int) -> tuple[Integers, Integers]:
    """Return for each phase the greatest sum of ``strides * stride`` places in a row, and its first place."""
    period, width = words.shape
    count = -(-period // stride) + strides
    best, places = np.zeros(8 * width, dtype=np.int64), np.zeros(8 * width, dtype=np.int64)
    lanes = np.empty((2, count), dtype=np.uint64)  # four 16-bit sums each: the even bytes, and the odd
    mask = np.uint64(0x00FF00FF00FF00FF)
    for word in range(width):
        row = 0
        for group in range(count):
            even = odd = np.uint64(0)
            for _ in range(stride):
                eight = words[np.uint64(row), word]
                even += eight & mask
                odd += (eight >> np.uint64(8)) & mask
                row = row + step - period if row >= period - step else row + step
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
