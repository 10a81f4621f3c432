"""A track's swept pulses, compressed and added in phase. That resolves its paths to one over the sweep."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from crtpulse.arrays import Complexes, Floats, Integers
from crtpulse.pulse import EDGE, ENERGY
from crtpulse.receive.channel.compressor import replica
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.records import copy_of
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.response.adding import added_in_phase, cut_pulses
from crtpulse.receive.soft.response.envelope import fit_carrier
from crtpulse.receive.soft.response.paths import PLACE, Shape, fit_paths, shape_of
from crtpulse.receive.soft.signal.history import History
from crtpulse.receive.soft.signal.matrix import exact_rows
from crtpulse.receive.soft.signal.store import unit_of
from crtpulse.receive.soft.signal.track import Track

#: The values of a compressed row in each fine sample.
UPSAMPLING = 2


class Paths(NamedTuple):
    """What some pulses show when they are added in phase.

    Attributes:
        rows: As ``fit_paths`` gives them, in fine samples from the track's clock, and in levels.
        values: The response from a pulse before that, where the track's own path has about 1.
        gains: Each pulse's, without its sign and times its weight. It is 0 where most of the pulse is hidden.
        line: The carrier that their phases show, in cycles a slot, less whole cycles. Or NaN.
    """

    rows: Floats
    values: Complexes
    gains: Complexes
    line: float


def compressed_energy(history: History, track: Track, starts: Floats, lags: int) -> Floats:
    """Return the matched filter's energy at some lags from each start. Blind rows are NaN."""
    from scipy import fft

    grid = history.grid
    wave = replica(grid, track.tuning, 0, grid.window)
    rows = exact_rows(history.store, starts, math.ceil(lags / UPSAMPLING) + grid.window)
    scale = unit_of(history.store, track.tuning, 1) / grid.window / np.vdot(wave, wave).real
    size = fft.next_fast_len(rows.shape[1], real=True)
    values = _upsampled(fft.fft(rows, size) * fft.fft(wave * UPSAMPLING, size).conj())[:, :lags]
    energy = (values.real**2 + values.imag**2) * np.float32(scale)
    return np.where(rows.any(axis=1, keepdims=True), energy, np.float32(np.nan))


def find_paths(history: History, track: Track, slots: Integers, signs: Floats | None) -> Paths:
    """Return the paths of a track's pulses in some slots. Correct its carrier, and keep its echoes."""
    from scipy import fft

    grid, (wave, skirt, matched, shape) = history.grid, _pulse(history.grid)
    before, lags = grid.window, _lags(grid)
    pulses = cut_pulses(history.store, track, slots, wave, before + skirt, before, lags + len(wave))
    mean, noise, gains, line = added_in_phase(history.store, track, pulses, slots, signs)
    values = _upsampled(fft.fft(mean, len(matched)) * matched)[: lags * UPSAMPLING]
    surprise = math.log(len(values) / tuning.FALSE_ECHO_CHANCE)
    found, loudness = fit_paths(values, shape, noise / (ENERGY * grid.pulse), surprise)
    found *= 1 / UPSAMPLING, 1 / UPSAMPLING, track.level
    if len(found):
        if math.isinf(track.carrier_sigma):
            track.carrier_sigma = (grid.plan.tolerance_hz or grid.plan.sweep_hz) * grid.fine_s
        first = round(found[0, PLACE])
        fit_carrier(
            track, found[:, PLACE] + (skirt - first), loudness, mean[first : first + len(wave)], noise
        )
    found[:, PLACE] -= before
    # Nearer ones are blanked with the pulse itself.
    later = found[found[:, PLACE] > track.guard][: tuning.MAX_ECHOES]
    track.echo_count, track.echoes[: len(later)] = len(later), later
    return Paths(found, values, gains, line)


def compressed_response(history: History, track: Track, slots: Integers) -> tuple[Floats, Complexes]:
    """Return delays from the first arrival, and what compression leaves of one pulse at each."""
    paths = find_paths(history, copy_of(track), slots, None)
    first, _, level = paths.rows[0] if len(paths.rows) else (0.0, 0.0, track.level)
    delays = np.arange(len(paths.values), dtype=float) / UPSAMPLING - history.grid.window
    return delays - first, paths.values * math.sqrt(track.level / level)


def _lags(grid: Grid) -> int:
    """Return the fine samples in a response, which is from a pulse early to a slot late."""
    return grid.window + math.ceil(grid.slot + grid.resolution)


def _upsampled(spectra: Complexes) -> Complexes:
    """Return the signal of each spectrum, ``UPSAMPLING`` times as finely and as faintly."""
    from scipy import fft

    half = (size := spectra.shape[-1]) // 2
    padded = np.zeros((*spectra.shape[:-1], UPSAMPLING * size), np.complex64)
    padded[..., :half], padded[..., half - size :] = spectra[..., :half], spectra[..., half:]
    return np.asarray(fft.ifft(padded, overwrite_x=True))


@lru_cache(maxsize=4)
def _pulse(grid: Grid) -> tuple[Complexes, int, Complexes, Shape]:
    """Return a whole pulse, its samples before the leading edge, its matched filter, and the peak's shape."""
    from scipy import fft

    skirt = math.ceil(EDGE * grid.pulse / 2)
    wave = replica(grid, 0.0, -skirt, grid.window + 2 * skirt)
    size = fft.next_fast_len(max(_lags(grid) + len(wave), 4 * grid.window + 8), real=True)
    spectrum = fft.fft(wave, size)
    power, half = np.abs(spectrum) ** 2, size // 2
    padded = np.concatenate([power[:half], np.zeros((UPSAMPLING - 1) * size), power[half:]])
    reach = math.ceil((1 + EDGE) * grid.pulse * UPSAMPLING)
    shape = shape_of(padded, reach, grid.resolution * UPSAMPLING, tuning.SHAPE_ERROR)
    return wave, skirt, spectrum.conj() * np.float32(UPSAMPLING / power.mean()), shape
