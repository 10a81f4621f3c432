"""Blanking: which cells the known pulses touch, so that they are not taken for anyone else's."""

import math

import numpy as np

from crtpulse.arrays import Floats, Integers
from crtpulse.receive.compiled import kernel
from crtpulse.receive.soft.signal.store import Store, noise_in
from crtpulse.receive.soft.signal.track import leakage, path_of, position_at, pulses_between, slot_from
from crtpulse.receive.soft.tuning import SWAMPING

#: The bits of a cell's mask: a pulse touches the cell; a pulse swamps it; a direct pulse touches it.
TOUCHED, SWAMPED, DIRECT = 1, 2, 4


@kernel
def blanking(store: Store, first: int, count: int, cell: float, carriers: Floats, pieces: int) -> Integers:
    """Return a row of bits for each of some cells, from number ``first`` on, with a column for each carrier.

    The cells are ``cell`` apart, and heard through filters of so many ``pieces``.
    """
    window, noise = store.scales.pulse, noise_in(store.scales, store.noise, pieces)[1]
    columns, per_cell = len(carriers), 1 / cell
    mask, touching, swamping = np.zeros(count * columns, np.int8), 0, np.zeros(columns, np.int8)
    for number in range(store.counts.tracks):
        track = store.tracks[number]
        if not track.is_blanked:
            continue
        low = max(slot_from(track, first * cell) - 3, track.begin)
        high = min(slot_from(track, (first + count) * cell) + 2, track.end)
        slots, reach = pulses_between(store.schedules, track, low, high), (track.window + window) / 2
        for path in range(track.echo_count + 1):
            (delay, level), touching = path_of(track, path), TOUCHED if path else TOUCHED | DIRECT
            # A weak pulse harms only the windows that hold most of it, and only near its carrier.
            harmful = math.sqrt(SWAMPING * noise / level)
            for column in range(columns):
                is_near = pieces != 1 or leakage(track, carriers[column], window) > harmful
                swamping[column] = SWAMPED * is_near
            touched = (reach + track.guard) * per_cell
            swamped, lag = touched - window * harmful * per_cell, delay + (track.window - window) / 2
            for slot in slots:
                centre = (position_at(track, slot) + lag) * per_cell - first
                for k in range(max(math.ceil(centre - touched), 0), min(math.ceil(centre + touched), count)):
                    is_swamped, at = np.int8(abs(k - centre) < swamped), np.uint64(k * columns)
                    mask[at] |= touching | swamping[0] * is_swamped
                    for column in range(np.uint64(1), np.uint64(columns)):  # most often there are no more
                        mask[at + column] |= touching | swamping[column] * is_swamped
    return mask.reshape(count, columns)
