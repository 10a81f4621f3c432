"""A track's swept pulses, compressed and added in phase. That resolves its paths to one over the sweep."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from crtpulse.arrays import Complexes, Floats, Integers
from crtpulse.pulse import EDGE
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.compiled import kernel, shared
from crtpulse.receive.records import copy_of
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.response.envelope import fit_carrier
from crtpulse.receive.soft.response.paths import PLACE, POWER, SIGMA, Shape, fit_paths, shape_of
from crtpulse.receive.soft.signal.history import History
from crtpulse.receive.soft.signal.matrix import exact_rows
from crtpulse.receive.soft.signal.store import Store, has_high_snr, unit_of
from crtpulse.receive.soft.signal.sweep_bank import replica
from crtpulse.receive.soft.signal.track import Track, edges_of, pulses_between, slot_from
from crtpulse.receive.soft.tuning import STRONG_NEIGHBOUR, TWIN_LEVEL

#: The values of a compressed row in each fine sample.
UPSAMPLING = 2

# The spectrum of the pulses' gains has so many values in each that is independent.
_PADDING = 4
# A row with so many times the usual energy holds a foreign pulse.
_FOREIGN = 1.5


class Paths(NamedTuple):
    """What some pulses show when they are added in phase.

    Attributes:
        rows: As ``fit_paths`` gives them, in fine samples from the track's clock, and in levels.
        delays: Those of the ``values``, likewise.
        values: The response, where the track's own path has about 1.
        gains: Each pulse's, without its sign and times its weight. It is 0 where most of the pulse is hidden.
        line: The carrier that their phases show, in cycles a slot, less whole cycles. Or NaN.
    """

    rows: Floats
    delays: Floats
    values: Complexes
    gains: Complexes
    line: float


def compressed_energy(history: History, track: Track, starts: Floats, lags: int) -> Floats:
    """Return the matched filter's energy at some lags from each start. Blind rows are NaN."""
    grid = history.grid
    wave = replica(grid, track.tuning, 0, grid.window)
    rows = exact_rows(history.store, starts, math.ceil(lags / UPSAMPLING) + grid.window)
    scale = unit_of(history.store, track.tuning, 1) / grid.window / np.vdot(wave, wave).real
    energy = np.abs(_correlated(rows, wave)[:, :lags]) ** 2 * np.float32(scale)
    return np.where(rows.any(axis=1, keepdims=True), energy, np.float32(np.nan))


def find_paths(history: History, track: Track, slots: Integers, signs: Floats | None) -> Paths:
    """Return the paths of a track's pulses in some slots. Correct its carrier, and keep its echoes.

    Each pulse is turned back by its own phase. Weak ones with ``signs`` take theirs from the carrier instead.
    """
    grid, store, edges = history.grid, history.store, edges_of(track, slots)
    wave, skirt, shape = _pulse(grid)
    before, energy = grid.window, float(np.vdot(wave, wave).real)
    times = np.arange(before + math.ceil(grid.slot + grid.resolution) + len(wave)) + (0.5 - before - skirt)
    rows, own = exact_rows(store, edges - before - skirt, len(times)), slice(before, before + len(wave))
    is_free = _clear(store, track, edges, before + skirt, rows)
    to_baseband = np.exp(-2j * np.pi * track.tuning * times).astype(np.complex64)
    shares = is_free[:, own] @ np.abs(wave) ** 2 / energy
    sums = rows[:, own] @ (wave.conj() * to_baseband[own]) / energy * (1 if signs is None else signs)
    floor = grid.window / unit_of(store, track.tuning, 1)
    trust = _trust(rows, floor * len(times))
    line, steady = (math.nan, sums) if signs is None else _steady_carrier(sums, shares, trust, slots)
    gains = sums / np.maximum(shares, 0.5) * (shares > 0.5)
    turns = (gains if has_high_snr(store, track) else steady) * (1 if signs is None else signs)
    weights = (np.abs(turns) ** 2 * trust).astype(np.float32) @ is_free
    weights = np.maximum(weights, 0.1 * weights.max() + 1e-30)
    # Every other pulse less the rest leaves only what does not repeat: noise, and foreign pulses.
    factors = turns.conj() * trust * [np.ones(len(rows)), np.resize([1, -1], len(rows))]
    mean, other = factors.astype(np.complex64) @ rows * to_baseband / weights
    values = _correlated(mean[None], wave)[0, : (len(times) - len(wave)) * UPSAMPLING] / np.float32(energy)
    noise = max(floor * float(np.mean(1 / weights)), _unlike(other, mean))
    found, loudness = fit_paths(
        values, shape, noise / energy, math.log(len(values) / tuning.FALSE_ECHO_CHANCE)
    )
    found[:, PLACE], found[:, SIGMA] = found[:, PLACE] / UPSAMPLING - before, found[:, SIGMA] / UPSAMPLING
    found[:, POWER] *= track.level
    if len(found):
        inside = np.abs(times - found[0, PLACE] - grid.pulse / 2) < len(wave) / 2
        fit_carrier(grid, track, times[inside] - found[:, PLACE, None], loudness, mean[inside], noise)
    # Nearer ones are blanked with the pulse itself.
    later = found[found[:, PLACE] > track.guard][: tuning.MAX_ECHOES]
    track.echo_count, track.echoes[: len(later)] = len(later), later
    delays = np.arange(len(values), dtype=float) / UPSAMPLING - before
    return Paths(found, delays, values, gains * trust, line)


def compressed_response(history: History, track: Track, slots: Integers) -> tuple[Floats, Complexes]:
    """Return delays from the first arrival, and what compression leaves of one pulse at each."""
    paths = find_paths(history, copy_of(track), slots, None)
    first, _, level = paths.rows[0] if len(paths.rows) else (0.0, 0.0, track.level)
    return paths.delays - first, paths.values * math.sqrt(track.level / level)


def _correlated(rows: Complexes, wave: Complexes) -> Complexes:
    """Return each row's correlation with a wave, upsampled, from lag 0."""
    from scipy import fft

    size = fft.next_fast_len(rows.shape[1], real=True)
    spectra, half = fft.fft(rows, size) * fft.fft(wave * UPSAMPLING, size).conj(), size // 2
    padded = np.zeros((len(rows), UPSAMPLING * size), np.complex64)
    padded[:, :half], padded[:, half - size :] = spectra[:, :half], spectra[:, half:]
    return np.asarray(fft.ifft(padded, overwrite_x=True))


@lru_cache(maxsize=4)
def _pulse(grid: Grid) -> tuple[Complexes, int, Shape]:
    """Return a whole pulse, its samples before the leading edge, and what compression makes of it."""
    size, skirt = 4 * grid.window + 8, math.ceil(EDGE * grid.pulse / 2)
    wave = replica(grid, 0.0, -skirt, grid.window + 2 * skirt)
    power, half = np.abs(np.fft.fft(wave, size)) ** 2, size // 2
    spectrum = np.concatenate([power[:half], np.zeros((UPSAMPLING - 1) * size), power[half:]])
    reach = math.ceil((1 + EDGE) * grid.pulse * UPSAMPLING)
    return wave, skirt, shape_of(spectrum, reach, grid.resolution * UPSAMPLING, tuning.SHAPE_ERROR)


def _trust(rows: Complexes, noise: float) -> Floats:
    """Return the weight of each row: the share of its noise that is not from foreign pulses."""
    energies = np.einsum("ij,ij->i", *[rows.view(np.float32)] * 2).astype(float)
    usual = np.sort(energies[energies >= noise / 4])[: len(rows) // 2].max(initial=noise)
    return np.asarray(noise / (noise + np.maximum(energies - _FOREIGN * usual, 0)))


def _unlike(one: Complexes, other: Complexes) -> float:
    """Return the mean power of what is left of one row when any multiple of another is taken off."""
    one, other = one.astype(complex), other.astype(complex)
    return float(
        np.vdot(one, one).real - abs(np.vdot(other, one)) ** 2 / (np.vdot(other, other).real + 1e-300)
    ) / len(one)


def _steady_carrier(
    sums: Complexes, shares: Floats, trust: Floats, slots: Integers
) -> tuple[float, Complexes]:
    """Return the tone that best fits some pulses, and its value at each. Without one: NaN, and their own."""
    from scipy import fft

    places = slots - slots[0]
    train = np.zeros(fft.next_fast_len(_PADDING * int(places[-1] + 1), real=True), np.complex64)
    train[places] = weighted = sums * trust
    heights = np.abs(fft.fft(train, overwrite_x=True))
    below, top, above = heights.take((best := int(heights.argmax())) + np.arange(-1, 2), mode="wrap").tolist()
    line = (best + (above - below) / (2 * (2 * top - below - above) + 1e-30)) / len(heights)
    tone, total = np.exp(2j * np.pi * line * places), float(np.vdot(weighted, weighted).real)
    gain = np.vdot(tone, weighted) / (shares @ trust + 1e-30)
    is_clear = top**2 > 2 * math.log(len(heights)) * total  # pulses of random phase reach half of that
    return (line, gain * tone) if is_clear else (math.nan, sums)


@kernel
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
