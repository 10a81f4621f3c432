"""Adding a track's swept pulses in phase, without other sources' pulses and with little of foreign ones."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from crtpulse.arrays import Complexes, Floats, Integers
from crtpulse.receive.compiled import kernel, long_kernel, shared
from crtpulse.receive.soft.signal.matrix import exact_rows, phasors
from crtpulse.receive.soft.signal.store import Store, has_high_snr, unit_of
from crtpulse.receive.soft.signal.track import Track, edges_of, pulses_between, slot_from
from crtpulse.receive.soft.tuning import FOREIGN_ROW, STRONG_NEIGHBOUR, TWIN_LEVEL

# The spectrum of the pulses' gains has so many values in each that is independent.
_PADDING = 4
# Sums are kept in so many parts, which the processor adds at once.
_LANES = 16


class Pulses(NamedTuple):
    """A row of samples around each pulse, and what each row shows.

    Attributes:
        is_free: 1 for a sample that no other known pulse covers. The others are 0 in both.
        mixer: What takes the track's carrier off a row.
        sums: Each pulse's gain, times the ``shares`` of its energy that are free.
        trust: The share of each row's noise that is not from foreign pulses.
    """

    rows: Complexes
    is_free: Floats
    mixer: Complexes
    sums: Complexes
    shares: Floats
    trust: Floats


def added_in_phase(
    store: Store, track: Track, pulses: Pulses, slots: Integers, signs: Floats | None
) -> tuple[Complexes, float, Complexes, float]:
    """Return the mean pulse and the noise of its samples, then the ``gains`` and ``line`` of a ``Paths``.

    Each pulse is turned back by its own phase. Weak ones with ``signs`` take theirs from the carrier instead.
    """
    from scipy import fft

    spectrum, places = np.zeros(0, np.complex64), slots - slots[0]
    if signs is not None:
        spectrum = np.zeros(fft.next_fast_len(_PADDING * int(places[-1] + 1), real=True), np.complex64)
        spectrum[places] = pulses.sums * pulses.trust * signs
        spectrum = fft.fft(spectrum, overwrite_x=True)
    signs = np.ones(len(slots), np.float32) if signs is None else signs
    return _added(store, track, pulses, places, signs, spectrum)


@long_kernel
def cut_pulses(
    store: Store, track: Track, slots: Integers, wave: Complexes, before: int, first: int, length: int
) -> Pulses:
    """Return rows of some length that begin ``before`` the edges. The ``wave`` begins at their ``first``."""
    edges, count = edges_of(track, slots), len(slots)
    rows, mixer = exact_rows(store, edges - before, length), phasors(track.tuning, length)
    is_free, sums, shares = (
        _clear(store, track, edges, before, rows),
        np.empty(count, np.complex128),
        np.empty(count),
    )
    energies, lanes = np.zeros(count), np.empty(_LANES, np.float32)
    to_edge = cmath.exp(2j * math.pi * track.tuning * (before - 0.5))
    for n in range(length):
        mixer[n] *= to_edge
    matched, powers = wave.conj() * mixer[first : first + len(wave)], wave.real**2 + wave.imag**2
    energy = powers.sum()
    for row in range(count):
        own, free, total, share = rows[row, first:], is_free[row, first:], np.complex64(0), np.float32(0)
        for n in range(len(wave)):
            total, share = total + own[n] * matched[n], share + free[n] * powers[n]
        sums[row], shares[row], lanes[:] = total / energy, share / energy, 0
        values = rows[row].view(np.float32)
        for start in range(0, len(values) - _LANES + 1, _LANES):
            some = values[start : start + _LANES]
            for n in range(_LANES):
                lanes[n] += some[n] * some[n]
        energies[row] = lanes.sum()
    return Pulses(rows, is_free, mixer, sums, shares, _trust(energies, _noise(store, track) * length))


@shared
def _noise(store: Store, track: Track) -> float:
    return float(store.scales.window / unit_of(store, track.tuning, 1))


@shared
def _trust(energies: Floats, noise: float) -> Floats:
    heard = np.sort(energies[energies > noise / 4])
    usual, trust = max(heard[len(heard) // 2], noise) if len(heard) else noise, np.empty(len(energies))
    for row in range(len(energies)):
        trust[row] = noise / (noise + max(energies[row] - FOREIGN_ROW * usual, 0.0))
    return trust


@kernel
def _added(
    store: Store, track: Track, pulses: Pulses, places: Integers, signs: Floats, spectrum: Complexes
) -> tuple[Complexes, float, Complexes, float]:
    (count, length), (line, steady) = pulses.rows.shape, _steady_carrier(pulses, places, signs, spectrum)
    # Every other pulse less the rest leaves only what does not repeat: noise, and foreign pulses.
    halves, weights = np.zeros((2, length), np.complex64), np.zeros(length, np.float32)
    gains, is_strong = np.empty(count, np.complex128), has_high_snr(store, track)
    for row in range(count):
        gain = pulses.sums[row] / pulses.shares[row] if pulses.shares[row] > 0.5 else 0j
        gains[row], turn = gain * signs[row] * pulses.trust[row], gain if is_strong else pulses.sums[row]
        if not (is_strong or math.isnan(line)):
            turn = steady * signs[row] * cmath.exp(2j * math.pi * line * places[row])
        factor, weight = (
            np.complex64(turn.conjugate() * pulses.trust[row]),
            np.float32(abs(turn) ** 2 * pulses.trust[row]),
        )
        half, own, free = halves[row % 2], pulses.rows[row], pulses.is_free[row]
        for n in range(length):
            half[n] += factor * own[n]
        for n in range(length):
            weights[n] += weight * free[n]
    mean, least = np.empty(length, np.complex64), 0.1 * weights.max() + 1e-30
    inverses, power, unlike, alike = 0.0, 1e-300, 0.0, 0j
    for n in range(length):
        inverse = 1 / max(weights[n], least)
        both, apart = (halves[0, n] + halves[1, n]) * inverse, (halves[0, n] - halves[1, n]) * inverse
        mean[n], inverses, alike = (
            both * pulses.mixer[n],
            inverses + inverse,
            alike + apart * both.conjugate(),
        )
        power, unlike = power + both.real**2 + both.imag**2, unlike + apart.real**2 + apart.imag**2
    return mean, max(_noise(store, track) * inverses, unlike - abs(alike) ** 2 / power) / length, gains, line


@shared
def _steady_carrier(
    pulses: Pulses, places: Integers, signs: Floats, spectrum: Complexes
) -> tuple[float, complex]:
    """Return the tone that best fits some pulses, in cycles a slot, and its gain. Without one it is NaN."""
    size = len(spectrum)
    if not size:
        return math.nan, 0j
    best = (spectrum.real**2 + spectrum.imag**2).argmax()
    below, top, above = abs(spectrum[best - 1]), abs(spectrum[best]), abs(spectrum[(best + 1) % size])
    line, gain, total, share = (
        (best + (above - below) / (2 * (2 * top - below - above) + 1e-30)) / size,
        0j,
        0.0,
        1e-30,
    )
    for row in range(len(places)):
        weighted = pulses.sums[row] * pulses.trust[row] * signs[row]
        gain += weighted * cmath.exp(-2j * math.pi * line * places[row])
        total, share = total + abs(weighted) ** 2, share + pulses.shares[row] * pulses.trust[row]
    is_clear = top**2 > 2 * math.log(size) * total  # pulses of random phase reach half of that
    return line if is_clear else math.nan, gain / share


@shared
def _clear(store: Store, track: Track, edges: Floats, before: int, rows: Complexes) -> Floats:
    """Cut other pulses out of rows that begin ``before`` some edges. Return 1 where they are left."""
    first, length = int(edges[0]) - before - 1, rows.shape[1]
    counts = np.zeros(int(edges[-1]) - first + length + 2, np.int8)
    for number in range(store.counts.tracks):
        other = store.tracks[number]
        # A faint copy, such as a filter's ringing, may touch every pulse.
        least = TWIN_LEVEL * track.level if other.source == track.source else STRONG_NEIGHBOUR
        if other.is_blanked and number != track.number and other.level > least:
            low = max(slot_from(other, first) - 2, other.begin)
            high = min(slot_from(other, first + len(counts)), other.end)
            for edge in edges_of(other, pulses_between(store.schedules, other, low, high)):
                _cover(counts, other, edge - first, 1)
    for edge in edges:
        _cover(counts, track, edge - first, 1)
    is_free = np.empty(rows.shape, np.float32)
    for row in range(len(rows)):
        _cover(counts, track, edges[row] - first, -1)
        some, is_heard = counts[int(edges[row] + 0.5) - before - first :], rows[row, before] != 0
        values, free = rows[row].view(np.float32), is_free[row]
        for n in range(length):
            free[n] = share = np.float32(some[n] == 0 and is_heard)
            values[2 * n], values[2 * n + 1] = values[2 * n] * share, values[2 * n + 1] * share
        _cover(counts, track, edges[row] - first, 1)
    return is_free


@shared
def _cover(counts: Integers, track: Track, edge: float, change: int) -> None:
    some = counts[max(int(edge - track.guard), 0) : max(int(edge + track.window + track.guard + 1), 0)]
    for n in range(len(some)):
        some[n] += change
