"""The correlator: each slot's energy through a track's filter, and the gates on its pulse's edges."""

import cmath
import math

import numpy as np

from crtpulse.arrays import Complexes, Floats, Integers
from crtpulse.pulse import EDGE
from crtpulse.receive.compiled import inlined, kernel, shared
from crtpulse.receive.records import Record, Table
from crtpulse.receive.soft.scales import Scales
from crtpulse.receive.soft.signal.matrix import phasors
from crtpulse.receive.soft.signal.noise import MAX_ENERGY
from crtpulse.receive.soft.signal.store import Store, noise_in, unit_of
from crtpulse.receive.soft.signal.track import (
    DELAY,
    NEVER,
    Track,
    edges_of,
    leakage,
    path_of,
    position_at,
    pulses_between,
    slot_at,
    slot_from,
)
from crtpulse.receive.soft.tuning import (
    LEAST_CLEAR_SHARE,
    NEGLIGIBLE_NEIGHBOUR,
    STRONG_NEIGHBOUR,
    TWIN_LEVEL,
    WIDE_GATE,
)


class Reading(Record):
    """What one slot holds. Energies are in units of the noise density.

    Attributes:
        energy: That in the part of the window that was used, from ``low`` to ``high`` after the slot's start.
        dof: Its mean in noise alone, with the deviation ``noise``. It is 0 for a slot that was not heard.
        share: The share of a pulse's energy that falls in that part.
        others: The energy that other known pulses add to it.
        strong: What those add to the whole window which could be cut out of it.
        gain: What scaled the samples to the noise.
        collided: Another transmitter's pulse overlaps this slot's.
        is_timed: Gates were asked for, and no other pulse touches them, so that the fields below hold.
        early: The gate on the leading edge: the length of pulse in it, times its energy, over its width. The
            imaginary part is the phase there, against the pulse's mean. ``late`` is the other edge's.
        skew: By how much wide gates make the pulse later than these do, in the same unit.
        detuning: The pulse's energy times its carrier's distance from the filter's, in cycles a fine sample.
    """

    energy: float
    dof: float
    noise: float
    share: float
    others: float
    strong: float
    low: float
    high: float
    gain: float
    collided: bool
    is_timed: bool
    early: complex
    late: complex
    skew: complex
    detuning: float


READING = Reading.layout


@kernel
def read(store: Store, track: Track, slots: Integers, gate: float) -> Table:
    """Return a ``Reading`` of each of a track's slots, with gates of half width ``gate`` unless that is 0."""
    edges, readings = edges_of(track, slots), np.zeros(len(slots), READING)
    for n in range(len(slots)):
        readings[n].high, readings[n].is_timed = track.window, gate > 0
    if not len(slots):
        return readings
    first = last = slots[0]
    for slot in slots:
        first, last = min(first, slot), max(last, slot)
    # For each slot, from one before the first: the number of its reading plus 1, or 0.
    rows = np.zeros(last - first + 3, np.int32)
    for n in range(len(slots)):
        rows[slots[n] - first + 1] = n + 1
    for number in range(store.counts.tracks):
        other = store.tracks[number]
        # A copy that is not yet believed may be made of the track's own pulses.
        is_rival = other.source == track.source and track.is_followed and other.heard == -NEVER
        direct = 0 if number != track.number or track.delay else 1
        if other.is_blanked and not is_rival and direct <= other.echo_count:
            low = max(slot_from(other, position_at(track, first)) - 2, other.begin)
            high = min(slot_from(other, position_at(track, last)) + 2, other.end)
            pulses = edges_of(other, pulses_between(store.schedules, other, low, high))
            for path in range(direct, other.echo_count + 1):
                _note_neighbours(store, track, other, path, pulses, edges, (first - 1, rows), gate, readings)
    _read_windows(store, track, edges, gate, readings)
    return readings


@shared
def wide_gate(track: Track, gate: float) -> float:
    """Return half the width of the gates that give the skew. They stop short of any known echo."""
    wide = WIDE_GATE * track.window
    for echo in range(track.echo_count):
        wide = min(wide, track.echoes[echo, DELAY] - track.window - gate)
    return max(wide, gate)


@shared
def _note_neighbours(
    store: Store,
    track: Track,
    other: Track,
    path: int,
    pulses: Floats,
    edges: Floats,
    index: tuple[int, Integers],
    gate: float,
    readings: Table,
) -> None:
    """Note what some ``pulses`` of another track do to the windows, as they come by one of its paths."""
    (dof, noise), (first, rows) = noise_in(store.scales, store.noise, track.pieces), index
    (delay, level), width = path_of(other, path), track.window
    # A faint copy, such as a filter's ringing, may touch every pulse, and would leave none to be timed.
    is_faint_copy = gate > 0 and other.source == track.source and other.level < TWIN_LEVEL * track.level
    is_own = other.number == track.number or is_faint_copy
    is_strong = level > STRONG_NEIGHBOUR * noise
    passed = leakage(other, track.tuning, width) if track.pieces == 1 else 1.0
    for edge in pulses:
        before = math.floor(slot_at(track, edge + delay)) - first
        if not (0 <= before < len(rows) - 1 and rows[before] | rows[before + 1]):
            continue
        for side in range(2):
            n = rows[before + side] - 1
            if n < 0:
                continue
            apart = edge + delay - edges[n]
            shared = min(apart + other.window, width) - max(apart, 0.0)  # negative when they do not meet
            if shared + other.guard + gate <= 0:
                continue
            if is_own and abs(apart - delay + track.delay) < other.spacing / 2:
                continue  # it is the very pulse that is measured, by this path or another
            reading = readings[n]
            reading.is_timed &= not is_strong
            reading.collided |= shared > 0 and path == 0 and other.source != track.source
            overlap = min(max(shared + other.guard * is_strong, 0.0) / other.window, passed)
            energy = level * overlap * min(overlap * dof, 1.0)
            if not is_strong or energy < NEGLIGIBLE_NEIGHBOUR * noise:
                reading.others += energy
                continue
            reading.strong += energy
            if apart + other.window / 2 < width / 2:
                reading.low = max(reading.low, apart + other.window + other.guard)
            else:
                reading.high = min(reading.high, apart - other.guard)


@shared
def _read_windows(store: Store, track: Track, edges: Floats, gate: float, readings: Table) -> None:
    """Complete the readings. Of each window it takes the whole, or the clear part if that tells more."""
    scales, counts, fine, gains = store.scales, store.counts, store.fine, store.gain
    width, pieces, (dof, noise) = track.window, track.pieces, noise_in(scales, store.noise, track.pieces)
    wide = wide_gate(track, gate) if gate else 0.0
    unit, length = unit_of(store, track.tuning, pieces) / scales.window, int(width + 2 * wide) + 3
    turns, samples = phasors(track.tuning, length), np.empty(length, np.complex64)
    sums, sweep = np.zeros(length + 1, np.complex128), track.sweep
    for k in range(length if sweep else 0):
        turns[k] *= cmath.exp(-1j * math.pi * sweep * (k + 0.5 - wide - width / 2) ** 2)
    for n in range(len(edges)):
        reading, origin = readings[n], math.floor(edges[n] - wide)
        cell = int(edges[n] / scales.cell - counts.first_cell + 0.5)
        is_kept = counts.end_fine - scales.ring <= origin <= counts.end_fine - length
        if not (is_kept and 0 <= cell < counts.end_cell - counts.first_cell and gains[cell] > 0):
            reading.is_timed = False
            continue
        edge, at, reading.gain = edges[n] - origin, np.uint64(origin % scales.ring), gains[cell]
        for k in range(np.uint64(length)):
            samples[k] = fine[at + k] * turns[k]
        if sweep:  # a sweep that comes a little later is one that is a little lower
            samples *= phasors(sweep * (wide - edge), length)
        elif scales.mirror and pieces == 1 and reading.is_timed:
            _remove_image(scales, track, samples, origin, edge)
        _accumulate(samples, sums, False)
        first, end = int(edge + reading.low + 0.5), int(edge + reading.high + 0.5)
        share, usual = (end - first) / width, noise + reading.others
        if reading.strong == 0 or share < LEAST_CLEAR_SHARE or share * (usual + reading.strong) < usual:
            first = int(edge + 0.5)
            end, share = max(int(edge + width + 0.5), first + 1), 1.0
            reading.others += reading.strong
        count = min(max(round(pieces * (end - first) / scales.window), 1), end - first)
        whole, scale = sums[end] - sums[first], reading.gain**2 * unit
        energy = 0.0 if pieces else whole.real
        for piece in range(count if pieces else 0):
            low, high = first + piece * (end - first) // count, first + (piece + 1) * (end - first) // count
            part = sums[high] - sums[low]
            energy += (part.real**2 + part.imag**2) / (high - low)
        used = count / pieces if pieces else (end - first) / scales.window
        reading.energy, reading.share = min(energy * scale, MAX_ENERGY), min(share, 1.0)
        reading.dof, reading.noise = dof * used, noise * math.sqrt(used)
        if not reading.is_timed:
            continue
        if pieces > 1:
            _accumulate(samples, sums, True)
        early, late = _gate(sums, edge, gate), _gate(sums, edge + width, gate)
        if pieces != 1:
            floor = 2 * gate * dof / (pieces if pieces else scales.window)
            reading.early, reading.late = scale * early.real - floor, scale * late.real - floor
            continue
        # Along the pulse's own phase, less the noise that each gate shares with the window.
        along, moment = whole.conjugate() * (scale / (end - first)), 0j
        reading.early = early * along - (edge + gate - first) / (end - first)
        reading.late = late * along - (end - edge - width + gate) / (end - first)
        reading.skew = (
            (_gate(sums, edge + width, wide) - late - _gate(sums, edge, wide) + early) * along * 0.5
        )
        for k in range(np.uint64(first + 1), np.uint64(end)):
            moment += sums[k]
        moment = (sums[first] + sums[end]) * ((end - first - 1) / 2) - moment
        reading.detuning = (moment * along).imag * (6 / math.pi) / max((end - first) ** 2 - 1, 1)


@inlined
def _accumulate(samples: Complexes, sums: Complexes, as_powers: bool) -> None:
    """Fill ``sums`` with the running sum of the samples, or of their powers."""
    total = np.complex128(0)
    for k in range(len(samples)):
        value = np.complex128(samples[k])
        total += value.real**2 + value.imag**2 if as_powers else value
        sums[k + 1] = total


@shared
def _gate(sums: Complexes, middle: float, half: float) -> complex:
    """Integrate the samples between two positions, which need not be whole."""
    low, high = int(middle - half), int(middle + half)
    before = sums[low] + (sums[low + 1] - sums[low]) * (middle - half - low)
    return complex(sums[high] + (sums[high + 1] - sums[high]) * (middle + half - high) - before)


@shared
def _remove_image(scales: Scales, track: Track, samples: Complexes, origin: int, edge: float) -> None:
    """Subtract the mirror image that a pulse has in real samples. Its edges would pull the gates."""
    image, turn = np.empty(len(samples), np.complex128), 2j * math.pi * scales.mirror_cycles
    phasor, step = scales.mirror * cmath.exp(turn * origin), cmath.exp(turn - 4j * math.pi * track.tuning)
    energy, overlap, total = 0.0, 0j, 0j
    for k in range(len(samples)):
        inside = min(k + 0.5 - edge, edge + track.window - k - 0.5) / max(
            EDGE * track.window, 1 / scales.decimation
        )
        shape = 1.0 if inside > 0.5 else 0.5 + 0.5 * math.sin(math.pi * max(inside, -0.5))
        image[k], phasor = shape * phasor, phasor * step
        energy, overlap, total = energy + shape**2, overlap + shape * image[k], total + shape * samples[k]
    if abs(overlap) < energy / 2:  # or else the pulse holds too few cycles to tell the two apart
        mirrored = (total * energy - total.conjugate() * overlap).conjugate() / (
            energy**2 - abs(overlap) ** 2
        )
        for k in range(len(samples)):
            samples[k] -= mirrored * image[k]
