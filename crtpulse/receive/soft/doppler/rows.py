"""Kernels on the stretches of a dwell that follow each pulse.

Signals are I and Q in turn. Stretches are taken in whole vectors, so eight samples must follow the last.
"""

import numpy as np

from crtpulse.arrays import Complexes, Flags, Floats, Integers
from crtpulse.receive.compiled import inlined, kernel, prefetch
from crtpulse.receive.plain_loops import copy_into, ranked_bits
from crtpulse.receive.soft.signal import fourier
from crtpulse.receive.vectors import (
    LANES,
    Vector,
    add_product,
    load,
    rearranging,
    spread,
    store,
    swapped,
    total_of,
)

#: The terms of a still response: its mean, and a cubic in the sampling phase.
TERMS = 4
# The numbers in a line of the cache.
_LINE = 16
_PULSES_AHEAD = 8
_first_four_twice, _last_four_twice = rearranging("00112233"), rearranging("44556677")
_evens_negated = rearranging("01234567", "-+-+-+-+")

#: Each pulse's amplitude, and a row for each term.
_StillEchoes = tuple[Complexes, Floats]


def rehearse_rows() -> None:
    """Compile or load the kernels here."""
    signal, kept, starts = np.zeros(0, np.float32), np.zeros(0, bool), np.zeros(0, np.int64)
    amplitudes, rows = np.zeros(0, np.complex64), np.zeros((TERMS, 0), np.float32)
    project(signal, kept, starts, amplitudes, rows, 0)
    subtract(signal, starts, rows, (amplitudes, rows), (amplitudes, rows))
    matched(signal, kept, starts, signal, rows, np.zeros((0, 2), np.int64))
    alone(amplitudes, np.zeros(0, np.int8), starts, 0)
    quantiles(rows[:0], 0.0)
    doppler_powers(amplitudes[:, None].copy(), starts, starts, fourier.tables(LANES)[0])


@kernel
def alone(left: Complexes, directs: Integers, starts: Integers, length: int) -> tuple[Complexes, Floats]:
    """Return the stretches from ``starts``, of which only lone direct pulses are kept, and their lengths."""
    rows, counts = np.zeros((len(starts), length), np.complex64), np.zeros(len(starts), np.float32)
    for pulse, start in enumerate(starts):
        prefetch(left, starts[min(pulse + _PULSES_AHEAD, len(starts) - 1)])
        for n in range(length):
            if directs[start + n] == 1:
                rows[pulse, n], counts[pulse] = left[start + n], counts[pulse] + 1
    return rows, counts


@kernel
def quantiles(rows: Floats, share: float) -> Floats:
    """Return the power in each row that a share of the others lie under."""
    found = np.empty(len(rows), np.int32)
    for n in range(len(rows)):
        found[n] = ranked_bits(rows[n].view(np.int32), round(share * (rows.shape[1] - 1)), 31)
    return found.view(np.float32)


@kernel
def project(
    left: Floats, kept: Flags, starts: Integers, amplitudes: Complexes, basis: Floats, length: int
) -> tuple[Floats, Floats]:
    """Return each term's sum over the kept samples, turned back by their pulses, and the power kept."""
    padded = -(-length // LANES) * LANES
    sums, power = np.zeros((TERMS, 2 * padded), np.float32), np.zeros(padded, np.float32)
    for pulse, start in enumerate(starts):
        amplitude, shares = amplitudes[pulse], _shares(basis, pulse)
        energy, ahead = spread(amplitude.real**2 + amplitude.imag**2), starts[min(pulse + 2, len(starts) - 1)]
        prefetch(kept, ahead)
        for n in range(0, padded, LANES):
            prefetch(left, 2 * (ahead + n))
            weights, at = load(kept, start + n), 2 * (start + n)
            store(power, n, add_product(load(power, n), weights, energy))
            first = _times(load(left, at), amplitude.conjugate()) * _first_four_twice(weights)
            last = _times(load(left, at + LANES), amplitude.conjugate()) * _last_four_twice(weights)
            for term in range(TERMS):
                to = 2 * (term * padded + n)
                store(sums, to, add_product(load(sums, to), first, shares[term]))
                store(sums, to + LANES, add_product(load(sums, to + LANES), last, shares[term]))
    return sums[:, : 2 * length], power[:length]


@kernel
def subtract(left: Floats, starts: Integers, basis: Floats, new: _StillEchoes, old: _StillEchoes) -> None:
    """Take a ``new`` response out after each pulse, and put back the ``old`` one that was taken before."""
    out, back = _padded(new[1]), _padded(old[1])
    for pulse, start in enumerate(starts):
        shares, ahead = _shares(basis, pulse), starts[min(pulse + 2, len(starts) - 1)]
        taken, given = new[0][pulse], old[0][pulse]
        for n in range(0, new[1].shape[1], LANES):
            prefetch(left, 2 * ahead + n)
            change = _times(_at_phase(back, n, shares), given) - _times(_at_phase(out, n, shares), taken)
            store(left, 2 * start + n, load(left, 2 * start + n) + change)


@inlined
def _padded(rows: Floats) -> Floats:
    """Return rows with zeros after them, so that a vector may begin at any of their numbers."""
    padded = np.zeros((len(rows), (rows.shape[1] // LANES + 2) * LANES), np.float32)
    for n in range(len(rows)):
        copy_into(rows[n], padded[n])
    return padded


@inlined
def _shares(basis: Floats, pulse: int) -> tuple[Vector, ...]:
    return spread(basis[pulse, 0]), spread(basis[pulse, 1]), spread(basis[pulse, 2]), spread(basis[pulse, 3])


@inlined
def _at_phase(terms: Floats, n: int, shares: tuple[Vector, ...]) -> Vector:
    wave = load(terms, n) * shares[0]
    for term in range(1, TERMS):
        wave = add_product(wave, load(terms, term * terms.shape[1] + n), shares[term])
    return wave


@inlined
def _times(samples: Vector, factor: complex) -> Vector:
    """Multiply four complex samples by one number. ``vectors.product`` takes four, in strict kernels."""
    return add_product(samples * spread(factor.real), swapped(samples), _evens_negated(spread(factor.imag)))


@kernel
def matched(
    left: Floats, kept: Flags, starts: Integers, turns: Floats, filters: Floats, spans: Integers
) -> tuple[Complexes, Floats]:
    """Return each pulse's kept samples through each filter, and how much of the filter they fill.

    Args:
        turns: The carrier at each lag.
        filters: A row of real taps for each, of which only those in its span are not 0.
    """
    cells = np.empty((len(starts), len(filters)), np.complex64)
    filled = np.empty((len(starts), len(filters)), np.float32)
    length = filters.shape[1]
    parts, taps = np.zeros((3, length + LANES), np.float32), _padded(filters)
    reals, imags, weights = parts[0], parts[1], parts[2]
    for pulse, start in enumerate(starts):
        for n in range(0, 2 * length, _LINE):
            prefetch(left, 2 * starts[min(pulse + 1, len(starts) - 1)] + n)
        row, keeps = left[2 * start :], kept[start:]
        for n in range(length):
            weight = weights[n] = np.float32(keeps[n])
            reals[n] = (row[2 * n] * turns[2 * n] + row[2 * n + 1] * turns[2 * n + 1]) * weight
            imags[n] = (row[2 * n + 1] * turns[2 * n] - row[2 * n] * turns[2 * n + 1]) * weight
        for k in range(len(filters)):
            real = imag = share = spread(0.0)
            for n in range(spans[k, 0], spans[k, 1], LANES):
                some = load(taps, k * taps.shape[1] + n)
                real = add_product(real, some, load(reals, n))
                imag = add_product(imag, some, load(imags, n))
                share = add_product(share, some, load(weights, n))
            cells[pulse, k], filled[pulse, k] = (
                complex(total_of(real), total_of(imag)),
                total_of(share),
            )
    return cells, filled


@kernel
def doppler_powers(cells: Complexes, slots: Integers, places: Integers, twiddles: Floats) -> Floats:
    """Return for each column of the pulses' ``cells`` the power at some ``places`` of its spectrum."""
    powers, row = np.empty((cells.shape[1], len(places)), np.float32), np.empty_like(twiddles[0])
    for delay in range(len(powers)):
        row[:] = 0
        for pulse, slot in enumerate(slots):
            row[2 * slot], row[2 * slot + 1] = cells[pulse, delay].real, cells[pulse, delay].imag
        fourier.forward(row, twiddles)
        for n, place in enumerate(places):
            powers[delay, n] = row[2 * place] ** 2 + row[2 * place + 1] ** 2
    return powers
