"""Where a candidate's carrier is: the peak of its pulses' spectrum.

The edges of a strong pulse leak into filters far from its carrier, and would be timed in its place.
"""

import numpy as np

from crtpulse.arrays import Complexes, Floats, Integers, to_float
from crtpulse.pulse import EDGE
from crtpulse.receive.channel.compressor import farthest_carrier
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.schedules import places_of
from crtpulse.receive.soft.signal.history import History
from crtpulse.receive.soft.signal.matrix import exact_rows, sample_rows
from crtpulse.receive.soft.signal.track import Track, edges_of

# Steps of the golden ratio, since even steps could fall in time with a beat between two tones.
_SCATTERED = np.arange(tuning.SPECTRUM_PULSES) * (5**0.5 - 1) / 2 % 1


def retune(history: History, track: Track, slots: Integers) -> bool:
    """Tune a track to its pulses in ``slots``, if they stand out far more at another carrier, and say so.

    The spectrum is a low quantile over pulses, which other sources do not move. It is compared with that of
    slots without a pulse, which holds the noise and any tones.
    """
    grid, slots = history.grid, slots[-tuning.SPECTRUM_PULSES :]
    if grid.sweep:
        return _slide(history, track, slots)
    if not grid.pieces:
        return False
    around = np.arange(slots[0], slots[-1])
    silent = around[places_of(history.schedules, track.source, around - track.start) >= grid.plan.q]
    if len(silent) < tuning.LEAST_PULSES:
        return False
    # A leak lies half a pulse to one side, so the windows are twice as long as a pulse.
    own, others = (
        _spectrum(sample_rows(history.store, edges_of(track, some) - grid.pulse / 2, 2 * grid.window), share)
        for some, share in (
            (slots, tuning.TYPICAL_QUANTILE),
            (silent[(_SCATTERED * len(silent)).astype(int)], tuning.FLOOR_QUANTILE),
        )
    )
    carriers = np.fft.fftfreq(len(own), 1.0)
    peak = int(((own - others) * grid.is_distinct(carriers)).argmax())
    floor = max(float(np.median(others)), float(own.max()) / 1e15, 1e-30)
    current = round(track.tuning * len(own)) % len(own)
    contrast = own / np.maximum(others, floor)
    is_better = track.pieces != 1 or contrast[peak] > tuning.LIKE_LEVEL * contrast[current]
    if not (is_better and contrast[peak] > tuning.SPECTRUM_PEAK):
        return False
    track.tuning, track.pieces = carriers[peak], 1
    return True


def _slide(history: History, track: Track, slots: Integers) -> bool:
    """Move a swept track along its sweep to where the pulses' envelope is. Say if that is far."""
    grid, limit = history.grid, farthest_carrier(history.grid)
    if (reach := round(min(2 * limit / grid.sweep, grid.pulse))) < EDGE * grid.pulse / 2:
        return False
    times, shifts = np.arange(-reach, grid.window + reach) + 0.5, np.arange(-reach, reach + 1)
    turns = track.tuning * times + grid.sweep / 2 * (times - grid.pulse / 2) ** 2
    rows = exact_rows(history.store, edges_of(track, slots) - reach, len(times)) * np.exp(-2j * np.pi * turns)
    totals = np.pad(rows.cumsum(axis=1), ((0, 0), (1, 0)))
    levels = np.median(np.abs(totals[:, grid.window :] - totals[:, : -grid.window]), axis=0)
    shift = int(
        shifts[(levels * (np.abs(track.tuning + shifts * grid.sweep) <= limit + grid.sweep)).argmax()]
    )
    track.position, track.tuning = track.position + shift, track.tuning + shift * grid.sweep
    return abs(shift) > EDGE * grid.pulse / 2


def find_alias(history: History, track: Track, slots: Integers) -> int:
    """Return the whole cycles a fine sample by which a carrier was aliased, from the excerpts."""
    if (grid := history.grid).sweep:  # its spectrum has no peak, and its alias no sweep
        return 0
    edges = np.rint(edges_of(track, slots) * history.grid.decimation).astype(np.int64)
    length, windows = grid.window * grid.decimation, []
    for first, pieces in history.excerpts:
        if pieces:
            samples = np.concatenate([to_float(piece) for piece in pieces])
            inside = edges[(edges >= first) & (edges + length <= first + len(samples))] - first
            windows += [samples[edge : edge + length] for edge in inside]
    if len(windows) < 2:
        return track.alias
    rows = np.nan_to_num(np.array(windows, dtype=np.complex128), posinf=0, neginf=0)
    spectrum = _spectrum(rows - rows.mean(axis=1, keepdims=True), tuning.TYPICAL_QUANTILE)  # less any DC
    cycles: Floats = np.fft.fftfreq(len(spectrum), 1 / grid.decimation)
    cycles -= grid.plan.offset_hz * grid.fine_s
    away = cycles - track.tuning
    is_alias = (np.abs(away - np.rint(away)) * grid.pulse < 1) & grid.is_distinct(cycles)
    is_own = is_alias & (np.rint(away) % grid.decimation == 0)
    peak = int((spectrum * is_alias).argmax())
    is_clear = spectrum[peak] > tuning.SPECTRUM_PEAK * max(
        4 * np.median(spectrum), spectrum[is_own].max(initial=0)
    )
    return round(away[peak]) if is_clear else 0


def _spectrum(windows: Complexes, share: float) -> Floats:
    """Return a quantile of the rows' power spectra, padded to twice their length."""
    power, rank = np.abs(np.fft.fft(windows, 2 * windows.shape[1])) ** 2, int(share * len(windows))
    spectrum: Floats = np.partition(power, rank, axis=0)[rank]
    return spectrum
