"""The signal cut at a track's pulses: a row a pulse (slow time), and a column a delay (fast time)."""

import cmath
import math

import numpy as np

from crtpulse.arrays import Complexes, Floats, Integers
from crtpulse.receive.compiled import kernel, shared
from crtpulse.receive.soft.signal.noise import MAX_ENERGY
from crtpulse.receive.soft.signal.store import Store, unit_of

#: Samples to each side from which one is interpolated. That is good to 1% in three quarters of the band.
REACH = 7

_WINDOW_STEP = cmath.exp(2j * math.pi / (2 * REACH + 1))


@shared
def phasors(cycles: float, count: int) -> Complexes:
    """Return what mixes so many samples down by a carrier."""
    turns, turn, step = np.empty(count, np.complex64), 1 + 0j, cmath.exp(-2j * math.pi * cycles)
    for n in range(count):
        turns[n], turn = turn, turn * step
    return turns


@kernel
def sample_rows(store: Store, starts: Floats, length: int) -> Complexes:
    """Return the fine samples from the nearest to each of ``starts``, over the noise. Blind rows are 0."""
    rows, counts, ring = np.zeros((len(starts), length), np.complex64), store.counts, store.scales.ring
    for row in range(len(starts)):
        first, cell = math.floor(starts[row] + 0.5), int(starts[row] / store.scales.cell + 0.5)
        if max(counts.end_fine - ring, 0) <= first <= counts.end_fine - length and cell >= counts.first_cell:
            gain = store.gain[min(cell, counts.end_cell - 1) - counts.first_cell]
            some, kept = rows[row], store.fine[first % ring : ring]
            for n in range(min(length, len(kept))):
                some[n] = kept[n] * gain
            for n in range(len(kept), length):
                some[n] = store.fine[n - len(kept)] * gain
    return rows


@kernel
def advanced(rows: Complexes, fractions: Floats) -> Complexes:
    """Return each row from ``REACH`` and a fraction of a sample on, less as many samples at its end."""
    result = np.zeros((len(rows), rows.shape[1] - 2 * REACH), np.complex64)
    weights = np.empty(2 * REACH + 1, np.float32)
    for row in range(len(rows)):
        # A sinc under a Hann window. Both of its sines go round in even steps.
        sine = math.sin(math.pi * fractions[row]) * (1 if REACH % 2 else -1)
        window = cmath.exp(-2j * math.pi * (REACH + fractions[row]) / len(weights))
        for tap in range(len(weights)):
            away = math.pi * (tap - REACH - fractions[row])
            weights[tap] = (sine / away if away else 1.0) * (1 + window.real) / 2
            sine, window = -sine, window * _WINDOW_STEP
        given, out = rows[row].view(np.float32), result[row].view(np.float32)
        for n in range(np.uint64(len(out))):
            total = np.float32(0)
            for tap in range(2 * REACH + 1):
                total += weights[tap] * given[n + np.uint64(2 * tap)]
            out[n] = total
    return result


@shared
def exact_rows(store: Store, starts: Floats, length: int) -> Complexes:
    """Return ``sample_rows`` as if a sample began at each start. A sweep is too wide for the nearest one."""
    return advanced(sample_rows(store, starts - REACH, length + 2 * REACH), starts - np.floor(starts + 0.5))


@kernel
def energy_rows(store: Store, firsts: Integers, length: int, tuning: float, pieces: int) -> Floats:
    """Return the cells from each of ``firsts`` on, as a filter would give them. Blind ones are NaN."""
    scales, counts, fine, gain = store.scales, store.counts, store.fine, store.gain
    rows, window = np.empty((len(firsts), length), np.float32), scales.window
    is_channel, unit = tuning == 0 and pieces == scales.pieces, unit_of(store, tuning, pieces) / window
    turns = phasors(tuning, int(length * scales.cell) + window + 2 if pieces == 1 and not is_channel else 0)
    sums = np.zeros(0 if is_channel else int(length * scales.cell) + window + 3, np.complex128)
    for row in range(len(firsts)):
        origin = int(max(firsts[row], 0) * scales.cell + 0.5)
        at, total = origin % scales.ring, np.complex128(0)
        for n in range(len(sums) - 1):
            value = fine[np.uint64(at)]
            total += (
                value * turns[n] if pieces == 1 else np.float64(value.real) ** 2 + np.float64(value.imag) ** 2
            )
            sums[n + 1], at = total, at + 1 if at + 1 < scales.ring else 0
        for column in range(length):
            held, start = (
                firsts[row] + column - counts.first_cell,
                int((firsts[row] + column) * scales.cell + 0.5),
            )
            is_kept = counts.end_fine - scales.ring < origin and start < counts.end_fine - window - 2
            if not (is_kept and 0 <= held < counts.end_cell - counts.first_cell and gain[held] > 0):
                rows[row, column] = math.nan
            elif is_channel:
                rows[row, column] = store.energy[held]
            else:
                part = sums[start - origin + window] - sums[start - origin]
                energy = part.real**2 + part.imag**2 if pieces == 1 else part.real * window
                scale = np.float64(gain[held]) ** 2 * unit
                rows[row, column] = min(energy * scale / window, MAX_ENERGY)
    return rows
