"""A track's pulses in phase: each one's complex gain, and their mean response."""

import math

import numpy as np

from crtpulse.arrays import Complexes, Floats, Integers
from crtpulse.receive.channel.compressor import replica
from crtpulse.receive.soft.signal.blanking import DIRECT
from crtpulse.receive.soft.signal.correlator import read
from crtpulse.receive.soft.signal.history import History
from crtpulse.receive.soft.signal.matrix import exact_rows, sample_rows
from crtpulse.receive.soft.signal.track import Track, edges_of


def pulse_gains(history: History, track: Track, slots: Integers) -> Complexes:
    """Return each pulse's gain at its leading edge, against the plan's carrier. Its square is E/N0."""
    grid, edges, width = history.grid, edges_of(track, slots), max(round(track.window), 1)
    if track.sweep:
        wave = replica(grid, track.tuning, 0, width).conj() / math.sqrt(width * grid.window)
        return exact_rows(history.store, edges, width) @ wave
    sums = sample_rows(history.store, edges, width) @ np.exp(-2j * np.pi * track.tuning * np.arange(width))
    cycles = track.tuning * (edges - np.floor(edges + 0.5) - 0.5)
    gains: Complexes = sums * np.exp(2j * np.pi * cycles) / math.sqrt(width * grid.window)
    return gains


def mean_response(history: History, track: Track, slots: Integers) -> tuple[Floats, Complexes]:
    """Return delays from a pulse's middle, up to a slot, and the pulses' mean there, over their gains."""
    grid, edges = history.grid, edges_of(track, slots)
    lags = np.arange(-grid.window, math.ceil(grid.slot) + grid.window)
    rows, firsts = sample_rows(history.store, edges + lags[0], len(lags)), np.floor(edges + 0.5)
    rows *= np.exp(-2j * np.pi * track.tuning * lags)
    gains = rows[:, grid.window : grid.window + max(round(track.window), 1)].mean(axis=1)
    # A cell's window holds the pulse's length from its start, so the one centred on a sample judges it.
    cells = np.rint((firsts[:, None] + lags - grid.pulse / 2) / grid.cell).astype(np.int64)
    is_free = (
        history.mask(cells[0, 0], cells[-1, -1] + 1, 0.0, grid.pieces)[cells - cells[0, 0]] & DIRECT == 0
    )
    is_free[:, np.abs(lags + 0.5 - track.window / 2) < 1.5 * track.window + track.guard] = True
    weights = is_free * (gains * ~read(history.store, track, slots, 0.0)["collided"])[:, None].conj()
    total = (weights * gains[:, None]).sum(axis=0).real
    values = (weights * rows).sum(axis=0) * (1 / np.where(total > 0, total, np.nan))
    return lags + 0.5 + (firsts - edges).mean() - track.window / 2, values
