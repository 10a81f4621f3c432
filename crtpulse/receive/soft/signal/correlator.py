"""The correlator: each slot's energy through a filter, the gates on its edges, and its detuning."""

import cmath
import math

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from crtpulse.arrays import Floats, Integers
from crtpulse.receive import vectors
from crtpulse.receive.compiled import inlined, kernel, prefetch
from crtpulse.receive.plain_loops import count_under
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

#: Every energy is clipped here, so that its square fits a float32.
MAX_ENERGY = 1e12
# The samples in a line of the cache. So many lines of a window are asked for, so many slots before their use.
_LINE_SAMPLES, _LINES_AHEAD, _SLOTS_AHEAD = 8, 6, 12


@kernel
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
    """Return the reading of some slots. ``store.read`` packs the arguments, and shows what each holds."""
    edges, reading = np.empty(len(slots)), np.empty((ROWS, len(slots)))
    for i in range(len(slots)):
        edges[i] = clock[1] + (slots[i] - clock[0]) * clock[2] + (bend[i] if len(bend) else 0.0)
        prefetch(gain, int(edges[i] / shape[5]) - sizes[2])
        reading[TIMED, i] = len(places) > 0 and 0 <= places[i] < whose[2]
    span = slots[-1] - slots[0] if len(slots) and not len(bend) else -1
    _find_neighbours(edges, span, whose[0], whose[1], table, owner, shape[:5], reading)
    _read_windows(edges, fine, gain, sizes, shape, reading)
    return reading


@kernel
def _find_neighbours(
    edges: Floats,
    span: int,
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

    Args:
        span: The slots from the first edge to the last if they lie on a line, and otherwise -1.
    """
    (width, carrier, gate, dof, noise), period = shape, len(owner) - 1
    for i in range(len(edges)):
        reading[EARLY, i], reading[LATE, i] = 0.0, width
        reading[ENERGY, i] = reading[OTHERS, i] = reading[COLLIDED, i] = 0.0
    hits = np.empty(2 * len(edges), dtype=np.int64)
    for row in table:
        is_own, spacing, level, guard = int(row[KEY]) == key, row[SPACING], row[LEVEL], row[GUARD]
        if len(edges) == 0 or (is_own and row[IS_ECHO]):
            continue
        if row[END] < edges[0] - spacing or row[BEGIN] > edges[-1] + spacing:
            continue
        if is_own and delay == 0 and span >= 0:
            room = spacing - max(width, row[WIDTH]) - guard - gate
            if _furthest(edges, span, row) < min(room, spacing / 2):
                continue  # each window can meet only its own pulse
        start = row[ORIGIN] + math.floor((edges[0] - row[ORIGIN]) / (period * spacing)) * period * spacing
        strong, per_width = level > tuning.STRONG_NEIGHBOUR * noise, 1 / row[WIDTH]
        passed = leakage(row[CARRIER], carrier, width) if dof == 1 else 1.0
        for hit in hits[: _pulses_beside(edges, start, spacing, owner, abs(int(row[KEY])), hits)]:
            i, slot = hit & 0x7FFFFFFF, hit >> 32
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


@inlined
def _furthest(edges: Floats, span: int, row: Floats) -> float:
    """Return how far a line of edges gets from the slots of a train."""
    first, last = (edges[0] - row[ORIGIN]) / row[SPACING], (edges[-1] - row[ORIGIN]) / row[SPACING] - span
    return float(max(abs(first - round(first)), abs(last - round(first))) * row[SPACING])


@kernel
def _pulses_beside(
    edges: Floats,
    start: float,
    spacing: float,
    owner: Integers,
    source: int,
    hits: Integers,
) -> int:
    """List a source's pulses in the slots next to edges, and return their count.

    Each of ``hits`` has the slot from ``start`` in its upper half, and the edge's index in its lower.
    """
    period, per_slot, one = len(owner) - 1, 1 / spacing, np.uint64(1)
    i, base, count = 0, -period, 0
    while i < len(edges):
        origin = start + base * spacing
        end = i + count_under(edges[i:], origin + (period - 1e-6) * spacing)
        # A branch for each edge could not be predicted, so each sets two bits of a word.
        for first in range(i, end, 32):
            some, found = edges[first : min(first + 32, end)], np.uint64(0)
            for k in range(np.uint64(len(some))):
                place = np.uint64(np.int64((some[k] - origin) * per_slot))
                before, after = owner[place], owner[place + one]
                bits = np.uint64((before == source) | (before == EVERYONE))
                bits |= np.uint64((after == source) | (after == EVERYONE)) << one
                found |= bits << np.uint64(k + k)
            while found:
                bit, found = trailing_zeros(found), found & (found - one)
                slot = base + int((some[bit >> one] - origin) * per_slot) + int(np.int64(bit & one))
                hits[count], count = (slot << 32) + first + int(np.int64(bit >> one)), count + 1
        i, base = end, base + period
    return count


@kernel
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
    turns = phasors(carrier, int(2 * (width + gate)) + 3 + 2 * vectors.SAMPLES if carrier else 0)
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
        per_length, energy, part, moment = 1 / length, 0.0, 1.0, 0j
        if pieces <= 1:
            whole, moment = _sums(samples, first, end, int(width) + 1)
            energy = (whole.real**2 + whole.imag**2) * per_length if pieces else whole.real
            part = 1.0 if pieces else length * per_window
        else:
            count = min(max(round(pieces * length * per_window), 1), length)
            for piece in range(count):
                low, high = first + piece * length // count, first + (piece + 1) * length // count
                whole = _sum(samples, low, high)
                energy += (whole.real**2 + whole.imag**2) / (high - low)
            part = count / pieces
        reading[ENERGY, i] = min(energy * scale, MAX_ENERGY)
        reading[DOF, i] = dof * part
        reading[NOISE, i] = noise if part == 1 else noise * math.sqrt(part)
        reading[SHARE, i] = min(share, 1.0)
        if reading[TIMED, i] == 0:
            continue
        if pieces <= 1:
            early, late = _gate(samples, edge - gate, 2 * gate), _gate(samples, edge + width - gate, 2 * gate)
        else:
            early = complex(_power(samples, edge - gate, edge + gate))
            late = complex(_power(samples, edge + width - gate, edge + width + gate))
        if pieces == 1:  # along the pulse's own phase, less the noise that each gate shares with the window
            along = whole.conjugate() * (scale * per_length)
            early = early * along - (edge + gate - first) * per_length
            late = late * along - (end - edge - width + gate) * per_length
            reading[DETUNING, i] = (moment * along).imag * (6 / math.pi) / max(length * length - 1, 1)
        else:
            floor = 2 * gate * dof / (pieces if pieces else window)
            early, late = complex(scale * early.real - floor), complex(scale * late.real - floor)
            reading[DETUNING, i] = 0.0
        reading[EARLY, i], reading[EARLY_Q, i] = early.real, early.imag
        reading[LATE, i], reading[LATE_Q, i] = late.real, late.imag


@inlined
def phasors(carrier: float, count: int) -> Floats:
    """Return what mixes so many samples down by a carrier, as I and Q in turn."""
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
def _sums(samples: Floats, first: int, end: int, longest: int) -> tuple[complex, complex]:
    """Return sum(x_n) and sum(n x_n), with n counted from the middle. Each call takes equally long."""
    total = moment = vectors.spread(0.0)
    places = vectors.load(vectors.SAMPLE_ENDS, 0) - vectors.spread((end - first + 1) / 2)
    for n in range(first, first + longest, vectors.SAMPLES):
        some = vectors.load(samples, 2 * n) * vectors.clip(vectors.spread((end - first + 1) / 2) - places)
        total = total + some
        moment = vectors.add_product(moment, some, places)
        places = places + vectors.spread(vectors.SAMPLES)
    return complex(vectors.complex_sum(total)), complex(vectors.complex_sum(moment))


@inlined
def _gate(samples: Floats, low: float, length: float) -> complex:
    """Integrate the samples from a position, over a length. Neither need be whole."""
    total, beyond = vectors.spread(0.0), vectors.load(vectors.SAMPLE_ENDS, 0) - vectors.spread(low - int(low))
    for n in range(int(low), int(low) + int(length) + 2, vectors.SAMPLES):
        weights = vectors.clip(beyond) - vectors.clip(beyond - vectors.spread(length))
        total = total + vectors.load(samples, 2 * n) * weights
        beyond = beyond + vectors.spread(vectors.SAMPLES)
    return complex(vectors.complex_sum(total))


@inlined
def _power(samples: Floats, low: float, high: float) -> float:
    """Integrate the samples' power between two positions that need not be whole."""
    total = 0.0
    for n in range(int(low), int(high) + 1):
        i, q = float(np.float64(samples[np.uint64(2 * n)])), float(np.float64(samples[np.uint64(2 * n + 1)]))
        total += (min(n + 1.0, high) - max(float(n), low)) * (i * i + q * q)
    return total
