"""Measurement of single slots: the energy that no known pulse explains, and where its edges lie."""

import math

import numpy as np

from crtpulse.arrays import Floats, Integers
from crtpulse.receive.compiled import inlined, kernel
from crtpulse.receive.soft.schedules import EVERYONE
from crtpulse.receive.soft.trains import BEGIN, END, GUARD, IS_ECHO, LEVEL, ORIGIN, SOURCE, SPACING

# The rows of a reading, which has a column for each slot.
#: The energy in the part of the window that was used, in units of the noise density.
ENERGY = 0
#: The mean of that energy in noise alone. It is 0 for a slot that could not be heard.
DOF = 1
#: The share of a pulse's energy that falls in that part.
SHARE = 2
#: The energy that other known pulses add to it.
OTHERS = 3
#: The trailing gate less the leading one: twice the pulse's lateness, times its level, over its width.
SKEW = 4
#: The two gates together: their width plus the pulse's excess width, times its level, over its width.
GATES = 5
#: 1 when no other pulse touches the gates, so that the two rows above hold.
TIMED = 6
#: 1 when another source's pulse overlaps this slot's.
COLLIDED = 7
#: The standard deviation of the energy in noise alone.
NOISE = 8
ROWS = 9

_LEAST_SHARE = 0.1


@kernel
def read(
    slots: Integers,
    clock: tuple[float, float, float],
    whose: tuple[int, float],
    table: Floats,
    owner: Integers,
    fine: Floats,
    gain: Floats,
    sizes: tuple[int, int, int, int, int, int],
    shape: tuple[float, float, float, float, float, float],
) -> Floats:
    """See ``Air.read``, which names the arguments."""
    edges, reading = np.empty(len(slots)), np.empty((ROWS, len(slots)))
    for i in range(len(slots)):
        edges[i] = clock[1] + (slots[i] - clock[0]) * clock[2]
    _find_neighbours(edges, whose[0], whose[1], table, owner, shape[:4], reading)
    _read_windows(edges, fine, gain, sizes, shape, reading)
    return reading


@kernel
def _find_neighbours(
    edges: Floats,
    source: int,
    delay: float,
    table: Floats,
    owner: Integers,
    shape: tuple[float, float, float, float],
    reading: Floats,
) -> None:
    """Note what other pulses do to each window, in rows of ``reading`` that ``_read_windows`` replaces.

    Meanwhile SKEW and GATES bound the part that is clear of strong pulses, ENERGY is what those add to the
    whole window, and OTHERS is what weak ones add.
    """
    (pulse, gate, dof, noise), period = shape, len(owner)
    for i in range(len(edges)):
        reading[SKEW, i], reading[GATES, i], reading[TIMED, i] = 0.0, pulse, 1.0
        reading[ENERGY, i] = reading[OTHERS, i] = reading[COLLIDED, i] = 0.0
    which, slots = np.empty(2 * len(edges), dtype=np.int64), np.empty(2 * len(edges), dtype=np.int64)
    for row in table:
        other, spacing, level, guard = int(row[SOURCE]), row[SPACING], row[LEVEL], row[GUARD]
        if len(edges) == 0 or row[END] < edges[0] - spacing or (other == source and row[IS_ECHO]):
            continue
        start = row[ORIGIN] + math.floor((edges[0] - row[ORIGIN]) / (period * spacing)) * period * spacing
        strong = level > 2.5 * noise
        for hit in range(_pulses_beside(edges, start, spacing, owner, other, which, slots)):
            i, slot = which[hit], slots[hit]
            apart = start + slot * spacing - edges[i]
            if abs(apart) >= pulse + guard + gate or not row[BEGIN] <= edges[i] + apart < row[END]:
                continue
            if other == source and abs(apart + delay) < spacing / 2:
                continue  # the pulse being measured, or the one that it echoes
            if strong:
                reading[TIMED, i] = 0.0
            if other == source and delay == 0:
                continue
            if abs(apart) < pulse and not row[IS_ECHO]:
                reading[COLLIDED, i] = 1.0
            overlap = min(max(pulse + guard * strong - abs(apart), 0.0) / pulse, 1.0)
            energy = level * overlap * min(overlap * dof, 1.0)
            if not strong or energy < 0.5 * noise:
                reading[OTHERS, i] += energy
                continue
            reading[ENERGY, i] += energy
            if apart < 0:
                reading[SKEW, i] = max(reading[SKEW, i], apart + pulse + guard)
            else:
                reading[GATES, i] = min(reading[GATES, i], apart - guard)


@kernel
def _pulses_beside(
    edges: Floats,
    start: float,
    spacing: float,
    owner: Integers,
    source: int,
    which: Integers,
    slots: Integers,
) -> int:
    """List a source's pulses in the slots next to edges: the edge's index, and the slot from ``start``."""
    period, per_slot, count, wrapped = len(owner), 1 / spacing, np.uint64(0), 0
    for i in range(len(edges)):
        before = int((edges[i] - start) * per_slot)
        while before - wrapped >= period:
            wrapped += period
        # Written always and kept only sometimes, since a branch here could not be predicted.
        for slot in range(before, before + 2):
            whose = owner[np.uint64(slot - wrapped if slot - wrapped < period else 0)]
            which[count], slots[count] = i, slot
            count += np.uint64((whose == source) | (whose == EVERYONE))
    return int(count)


@kernel
def _read_windows(
    edges: Floats,
    fine: Floats,
    gain: Floats,
    sizes: tuple[int, int, int, int, int, int],
    shape: tuple[float, float, float, float, float, float],
    reading: Floats,
) -> None:
    """Complete a reading. Of each window it takes the whole, or the clear part if that tells more."""
    ring, end_fine, first_cell, end_cell, window, pieces = sizes
    pulse, gate, dof, noise, cell, power_unit = shape
    per_cell, per_ring, per_pulse, per_window = 1 / cell, 1 / ring, 1 / pulse, 1 / window
    # A short loop asks for many windows from memory at once. The long one would wait for each in turn.
    for i in range(len(edges)):
        nearest = int(edges[i] * per_cell - first_cell + 0.5)
        inside = end_fine - ring + gate + 1 <= edges[i] < end_fine - pulse - gate - 2
        reading[SHARE, i] = gain[nearest] if inside and 0 <= nearest < end_cell - first_cell else 0.0
        edges[i] -= math.floor((edges[i] - gate - 1) * per_ring) * ring
        at = np.uint64(2 * max(int(edges[i] - gate), 0))
        reading[DOF, i] = fine[at] + fine[at + np.uint64(window)] + fine[at + np.uint64(2 * window)]
    for i, edge in enumerate(edges):
        if reading[SHARE, i] == 0:
            for row in range(ROWS):
                reading[row, i] = 0.0
            continue
        scale = reading[SHARE, i] ** 2 * power_unit * per_window
        first, end = int(edge + reading[SKEW, i] + 0.5), int(edge + reading[GATES, i] + 0.5)
        share, weak, strong = (end - first) * per_pulse, reading[OTHERS, i], reading[ENERGY, i]
        if strong == 0 or share < _LEAST_SHARE or share * (noise + weak + strong) < noise + weak:
            first = int(edge + 0.5)
            end, share = max(int(edge + pulse + 0.5), first + 1), 1.0
            reading[OTHERS, i] += strong
        length = end - first
        per_length, energy, part = 1 / length, 0.0, 1.0
        if pieces <= 1:
            real, imag = _sum(fine, first, end)
            energy = (real * real + imag * imag) * per_length if pieces else real
            part = 1.0 if pieces else length * per_window
        else:
            count = min(max(round(pieces * length * per_window), 1), length)
            for piece in range(count):
                low, high = first + piece * length // count, first + (piece + 1) * length // count
                real, imag = _sum(fine, low, high)
                energy += (real * real + imag * imag) / (high - low)
            part = count / pieces
        reading[ENERGY, i] = min(energy * scale, 1e12)
        reading[DOF, i] = dof * part
        reading[NOISE, i] = noise if part == 1 else noise * math.sqrt(part)
        reading[SHARE, i] = min(share, 1.0)
        if gate == 0 or reading[TIMED, i] == 0:
            continue
        lead_real, lead_imag = _gate(fine, edge - gate, edge + gate, pieces > 1)
        trail_real, trail_imag = _gate(fine, edge + pulse - gate, edge + pulse + gate, pieces > 1)
        if pieces == 1:  # along the pulse's own phase, less the noise that each gate shares with the window
            lead = (scale * (real * lead_real + imag * lead_imag) - (edge + gate - first)) * per_length
            trail = (
                scale * (real * trail_real + imag * trail_imag) - (end - edge - pulse + gate)
            ) * per_length
        else:
            floor = 2 * gate * dof / (pieces if pieces else window)
            lead, trail = scale * lead_real - floor, scale * trail_real - floor
        reading[SKEW, i], reading[GATES, i] = trail - lead, trail + lead


@kernel
def fold(
    energy: Floats,
    cover: Integers,
    slots: Integers,
    origin: float,
    spacing: float,
    lags: int,
    hidden_by: int,
    levels: tuple[float, float, float],
) -> Floats:
    """See ``Air.fold``. The first lag of slot n has the index ``origin + n * spacing``."""
    mean, deviation, ceiling = np.float32(levels[0]), levels[1], np.float32(levels[2])
    totals, counts = np.zeros(lags, dtype=np.float32), np.zeros(lags, dtype=np.float32)
    for slot in slots:
        cell = math.floor(origin + slot * spacing + 0.5)
        if 0 <= cell <= len(energy) - lags:
            for lag in range(np.uint64(lags)):
                k = np.uint64(cell) + lag
                usable = np.float32(cover[k] & hidden_by == 0)
                totals[lag] += (min(energy[k], ceiling) - mean) * usable
                counts[lag] += usable
    for lag in range(lags):
        totals[lag] /= deviation * math.sqrt(counts[lag] + 1)
    return totals


@inlined
def _sum(fine: Floats, first: int, end: int) -> tuple[float, float]:
    real = imag = 0.0
    for n in range(np.uint64(first), np.uint64(end)):
        real += fine[np.uint64(2) * n]
        imag += fine[np.uint64(2) * n + np.uint64(1)]
    return real, imag


@inlined
def _gate(fine: Floats, low: float, high: float, power: bool) -> tuple[float, float]:
    """Integrate the samples, or their power, between two positions that need not be whole."""
    real = imag = 0.0
    for n in range(int(low), int(high) + 1):
        weight = min(n + 1.0, high) - max(float(n), low)
        i, q = float(np.float64(fine[np.uint64(2 * n)])), float(np.float64(fine[np.uint64(2 * n + 1)]))
        real += weight * (i * i + q * q if power else i)
        imag += weight * q
    return real, imag
