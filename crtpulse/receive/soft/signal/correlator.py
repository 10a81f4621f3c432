"""The correlator: each slot's energy through a filter, the gates on its edges, and its detuning."""

import cmath
import math

import numpy as np

from crtpulse.arrays import Floats, Integers
from crtpulse.receive.compiled import inlined, kernel, prefetch, strict_kernel
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.schedules import EVERYONE
from crtpulse.receive.soft.signal.blanking import (
    BEGIN,
    CARRIER,
    END,
    GUARD,
    IS_ECHO,
    KEY,
    LEVEL,
    ORIGIN,
    SPACING,
    WIDTH,
    leakage,
)

# The rows of a reading, which has a column for each slot. Energies are in units of the noise density.
#: The energy in the part of the window that was used.
ENERGY = 0
#: The mean of that energy in noise alone. It is 0 for a slot that could not be heard.
DOF = 1
#: The standard deviation of the energy in noise alone.
NOISE = 2
#: The share of a pulse's energy that falls in that part.
SHARE = 3
#: The energy that other known pulses add to it.
OTHERS = 4
#: 1 when another source's pulse overlaps this slot's.
COLLIDED = 5
#: 1 for a pulse whose gates are asked for and are touched by no other, so that the rows below hold.
TIMED = 6
#: The gates on the two edges: the length of pulse in each, times the pulse's energy, over its width.
EARLY, LATE = 7, 8
#: The same in quadrature with the window, which shows when the phase at an edge is not the pulse's mean.
EARLY_Q, LATE_Q = 9, 10
#: The pulse's energy times its carrier's distance from the filter's, in cycles a fine sample.
DETUNING = 11
ROWS = 12

_MAX_ENERGY = 1e12
# The samples in a line of the cache. So many lines of a window are asked for, so many slots before their use.
_LINE_SAMPLES, _LINES_AHEAD, _SLOTS_AHEAD = 8, 6, 12


@strict_kernel
def read(
    slots: Integers,
    places: Integers,
    clock: tuple[float, float, float],
    bend: Floats,
    whose: tuple[int, float, int],
    table: Floats,
    owner: Integers,
    fine: Floats,
    gain: Floats,
    sizes: tuple[int, int, int, int, int, int],
    shape: tuple[float, float, float, float, float, float, float],
) -> Floats:
    """See ``History.read``, which names the arguments."""
    edges, reading = np.empty(len(slots)), np.empty((ROWS, len(slots)))
    for i in range(len(slots)):
        edges[i] = clock[1] + (slots[i] - clock[0]) * clock[2] + (bend[i] if len(bend) else 0.0)
        prefetch(gain, int(edges[i] / shape[5]) - sizes[2])
        reading[TIMED, i] = len(places) > 0 and 0 <= places[i] < whose[2]
    _find_neighbours(edges, whose[0], whose[1], table, owner, shape[:5], reading)
    _read_windows(edges, fine, gain, sizes, shape, reading)
    return reading


@strict_kernel
def _find_neighbours(
    edges: Floats,
    key: int,
    delay: float,
    table: Floats,
    owner: Integers,
    shape: tuple[float, float, float, float, float],
    reading: Floats,
) -> None:
    """Note what other pulses do to each window, in rows of ``reading`` that ``_read_windows`` replaces.

    Meanwhile EARLY and LATE bound the part that is clear of strong pulses, ENERGY is what those add to the
    whole window, and OTHERS is what weak ones add.
    """
    (width, carrier, gate, dof, noise), period = shape, len(owner) - 1
    for i in range(len(edges)):
        reading[EARLY, i], reading[LATE, i] = 0.0, width
        reading[ENERGY, i] = reading[OTHERS, i] = reading[COLLIDED, i] = 0.0
    scratch = np.empty((5, 2 * len(edges) + 1), dtype=np.int32)
    for row in table:
        is_own, spacing, level, guard = int(row[KEY]) == key, row[SPACING], row[LEVEL], row[GUARD]
        if len(edges) == 0 or row[END] < edges[0] - spacing or (is_own and row[IS_ECHO]):
            continue
        start = row[ORIGIN] + math.floor((edges[0] - row[ORIGIN]) / (period * spacing)) * period * spacing
        strong, per_width = level > tuning.STRONG_NEIGHBOUR * noise, 1 / row[WIDTH]
        passed = leakage(row[CARRIER], carrier, width) if dof == 1 else 1.0
        for hit in range(_pulses_beside(edges, start, spacing, owner, abs(int(row[KEY])), scratch)):
            i, slot = scratch[0, hit], scratch[1, hit]
            apart = start + slot * spacing - edges[i]
            shared = min(apart + row[WIDTH], width) - max(apart, 0.0)  # negative when they do not meet
            if shared + guard + gate <= 0 or not row[BEGIN] <= edges[i] + apart < row[END]:
                continue
            if is_own and abs(apart + delay) < spacing / 2:
                continue  # the pulse being measured, or the one that it echoes
            if strong:
                reading[TIMED, i] = 0.0
            if is_own and delay == 0:
                continue
            if shared > 0 and not row[IS_ECHO]:
                reading[COLLIDED, i] = 1.0
            overlap = min(max(shared + guard * strong, 0.0) * per_width, passed)
            energy = level * overlap * min(overlap * dof, 1.0)
            if not strong or energy < tuning.NEGLIGIBLE_NEIGHBOUR * noise:
                reading[OTHERS, i] += energy
                continue
            reading[ENERGY, i] += energy
            if apart + row[WIDTH] / 2 < width / 2:
                reading[EARLY, i] = max(reading[EARLY, i], apart + row[WIDTH] + guard)
            else:
                reading[LATE, i] = min(reading[LATE, i], apart - guard)


@strict_kernel
def _pulses_beside(
    edges: Floats,
    start: float,
    spacing: float,
    owner: Integers,
    source: int,
    scratch: Integers,
) -> int:
    """List a source's pulses in the slots next to edges, and return their count.

    The first two rows of ``scratch`` get the edge's index, and the slot from ``start``.
    """
    period, per_slot, count, per_period = len(owner) - 1, 1 / spacing, np.uint64(0), 1 / (len(owner) - 1)
    which, slots, befores, places = scratch[0], scratch[1], scratch[2], scratch[3]
    for i in range(len(edges)):
        before = np.floor((edges[i] - start) * per_slot)
        befores[i], places[i] = before, before - period * np.floor((before + 0.5) * per_period)
    # Written always and kept only sometimes, since a branch here could not be predicted.
    near = np.uint64(0)
    for i in range(len(edges)):
        one, other = owner[np.uint64(places[i])], owner[np.uint64(places[i] + 1)]
        scratch[4, near] = i
        near += np.uint64((one == source) | (other == source) | (min(one, other) == EVERYONE))
    for i in scratch[4, :near]:
        for later in range(2):
            whose = owner[np.uint64(places[i] + later)]
            which[count], slots[count] = i, befores[i] + later
            count += np.uint64((whose == source) | (whose == EVERYONE))
    return int(count)


@strict_kernel
def _read_windows(
    edges: Floats,
    fine: Floats,
    gain: Floats,
    sizes: tuple[int, int, int, int, int, int],
    shape: tuple[float, float, float, float, float, float, float],
    reading: Floats,
) -> None:
    """Complete a reading. Of each window it takes the whole, or the clear part if that tells more."""
    ring, end_fine, first_cell, end_cell, window, pieces = sizes
    width, carrier, gate, dof, noise, cell, power_unit = shape
    per_cell, per_ring, per_width, per_window = 1 / cell, 1 / ring, 1 / width, 1 / window
    for i in range(len(edges)):
        nearest = int(edges[i] * per_cell - first_cell + 0.5)
        inside = end_fine - ring + gate + 1 <= edges[i] < end_fine - width - gate - 2
        reading[SHARE, i] = gain[nearest] if inside and 0 <= nearest < end_cell - first_cell else 0.0
        edges[i] -= math.floor((edges[i] - gate - 1) * per_ring) * ring
    lines = min(int(width + 2 * gate) // _LINE_SAMPLES + 2, _LINES_AHEAD)
    turns = _phasors(carrier, int(width + 2 * gate) + 3 if carrier else 0)
    samples = np.empty_like(turns) if carrier else fine
    for i, edge in enumerate(edges):
        ahead = 2 * int(edges[min(i + _SLOTS_AHEAD, len(edges) - 1)] - gate)
        for line in range(lines):
            prefetch(fine, ahead + 2 * _LINE_SAMPLES * line)
        if reading[SHARE, i] == 0:
            for row in range(ROWS):
                reading[row, i] = 0.0
            continue
        if carrier:
            _mix(fine[2 * int(edge - gate) :], turns, samples)
            edge -= int(edge - gate)
        scale = reading[SHARE, i] ** 2 * power_unit * per_window
        first, end = int(edge + reading[EARLY, i] + 0.5), int(edge + reading[LATE, i] + 0.5)
        share, weak, strong = (end - first) * per_width, reading[OTHERS, i], reading[ENERGY, i]
        if strong == 0 or share < tuning.LEAST_CLEAR_SHARE or share * (noise + weak + strong) < noise + weak:
            first = int(edge + 0.5)
            end, share = max(int(edge + width + 0.5), first + 1), 1.0
            reading[OTHERS, i] += strong
        length = end - first
        per_length, energy, part = 1 / length, 0.0, 1.0
        if pieces <= 1:
            whole = _sum(samples, first, end)
            energy = (whole.real**2 + whole.imag**2) * per_length if pieces else whole.real
            part = 1.0 if pieces else length * per_window
        else:
            count = min(max(round(pieces * length * per_window), 1), length)
            for piece in range(count):
                low, high = first + piece * length // count, first + (piece + 1) * length // count
                whole = _sum(samples, low, high)
                energy += (whole.real**2 + whole.imag**2) / (high - low)
            part = count / pieces
        reading[ENERGY, i] = min(energy * scale, _MAX_ENERGY)
        reading[DOF, i] = dof * part
        reading[NOISE, i] = noise if part == 1 else noise * math.sqrt(part)
        reading[SHARE, i] = min(share, 1.0)
        if reading[TIMED, i] == 0:
            continue
        early = _gate(samples, edge - gate, edge + gate, pieces > 1)
        late = _gate(samples, edge + width - gate, edge + width + gate, pieces > 1)
        if pieces == 1:  # along the pulse's own phase, less the noise that each gate shares with the window
            along = whole.conjugate() * (scale * per_length)
            early = early * along - (edge + gate - first) * per_length
            late = late * along - (end - edge - width + gate) * per_length
            reading[DETUNING, i] = (
                _turning(samples, first, end, along) * (6 / math.pi) / max(length * length - 1, 1)
            )
        else:
            floor = 2 * gate * dof / (pieces if pieces else window)
            early, late = complex(scale * early.real - floor), complex(scale * late.real - floor)
            reading[DETUNING, i] = 0.0
        reading[EARLY, i], reading[EARLY_Q, i] = early.real, early.imag
        reading[LATE, i], reading[LATE_Q, i] = late.real, late.imag


@kernel
def fold(
    energy: Floats,
    mask: Integers,
    slots: Integers,
    origin: float,
    spacing: float,
    lags: int,
    hidden_by: int,
    levels: tuple[float, float, float],
) -> Floats:
    """See ``History.fold``. The first lag of slot n has the index ``origin + n * spacing``."""
    mean, deviation, ceiling = np.float32(levels[0]), levels[1], np.float32(levels[2])
    totals, counts = np.zeros(lags, dtype=np.float32), np.zeros(lags, dtype=np.float32)
    for n, slot in enumerate(slots):
        ahead = int(origin + slots[min(n + _SLOTS_AHEAD, len(slots) - 1)] * spacing)
        prefetch(energy, ahead)
        prefetch(mask, ahead)
        cell = math.floor(origin + slot * spacing + 0.5)
        if 0 <= cell <= len(energy) - lags:
            for lag in range(np.uint64(lags)):
                k = np.uint64(cell) + lag
                usable = np.float32(mask[k] & hidden_by == 0)
                totals[lag] += (min(energy[k], ceiling) - mean) * usable
                counts[lag] += usable
    for lag in range(lags):
        totals[lag] /= deviation * math.sqrt(counts[lag] + 1)
    return totals


@kernel
def band_energy(
    fine: Floats, gain: Floats, mask: Integers, sizes: tuple[int, int, int], cell: float
) -> Floats:
    """See ``History.latest_band_energy``. ``sizes`` holds the first cell, the ring and a window."""
    (first_cell, ring, window), energy, count = sizes, np.empty(len(mask)), 0
    for k in range(0, len(mask), max(int(window / cell), 1)):
        if mask[k] == 0 and gain[k] > 0:
            start = int((first_cell + k) * cell + 0.5) % ring
            energy[count], count = _gate(fine, start, start + window, True).real * gain[k] ** 2, count + 1
    return energy[:count]


@inlined
def _phasors(carrier: float, count: int) -> Floats:
    turns, turn, step = np.empty(2 * count, dtype=np.float32), 1 + 0j, cmath.exp(-2j * math.pi * carrier)
    for n in range(count):
        turns[2 * n], turns[2 * n + 1] = turn.real, turn.imag
        turn *= step
    return turns


@inlined
def _mix(samples: Floats, turns: Floats, mixed: Floats) -> None:
    for n in range(np.uint64(len(turns) // 2)):
        i, q = np.uint64(2) * n, np.uint64(2) * n + np.uint64(1)
        mixed[i] = samples[i] * turns[i] - samples[q] * turns[q]
        mixed[q] = samples[i] * turns[q] + samples[q] * turns[i]


@inlined
def _sum(samples: Floats, first: int, end: int) -> complex:
    real = imag = 0.0
    for n in range(np.uint64(first), np.uint64(end)):
        real += samples[np.uint64(2) * n]
        imag += samples[np.uint64(2) * n + np.uint64(1)]
    return complex(real, imag)


@inlined
def _turning(samples: Floats, first: int, end: int, along: complex) -> float:
    """Return Im(along * sum(n x_n)), with n counted from the middle."""
    total, place = 0.0, (first - end + 1) / 2
    for n in range(np.uint64(first), np.uint64(end)):
        total += place * (
            samples[np.uint64(2) * n] * along.imag + samples[np.uint64(2) * n + np.uint64(1)] * along.real
        )
        place += 1
    return total


@inlined
def _gate(samples: Floats, low: float, high: float, power: bool) -> complex:
    """Integrate the samples, or their power, between two positions that need not be whole."""
    real = imag = 0.0
    for n in range(int(low), int(high) + 1):
        weight = min(n + 1.0, high) - max(float(n), low)
        i, q = float(np.float64(samples[np.uint64(2 * n)])), float(np.float64(samples[np.uint64(2 * n + 1)]))
        real += weight * (i * i + q * q if power else i)
        imag += weight * q
    return complex(real, imag)
