"""The evidence for a track's nearest sidelobes. One k steps away has k other pulses for k of its own."""

import numpy as np

from crtpulse.arrays import Floats, Integers
from crtpulse.receive.compiled import shared
from crtpulse.receive.soft.signal.store import Store
from crtpulse.receive.soft.signal.track import Track
from crtpulse.receive.soft.tuning import CONTROLS


@shared
def control_slots(store: Store, track: Track, first: int) -> Integers:
    """Return the slots, in the period from ``first``, of the places past a schedule's two ends, in turn."""
    q, period, step = store.scales.q, store.scales.period, store.schedules.steps[track.source]
    slots = np.empty(2 * min(CONTROLS, q, (period - q) // 2), np.int64)
    for n in range(len(slots)):
        place = -1 - n // 2 if n % 2 else q + n // 2
        slots[n] = first + (track.start + place * step - first) % period
    return slots


@shared
def sidelobe_llrs(store: Store, track: Track, pulses: Floats, controls: Floats) -> Floats:
    """Return the LLR of each sidelobe against the track, from those of a whole period and of its controls."""
    llrs, indices = controls.copy(), store.schedules.indices[track.source]
    for n in range(len(llrs)):
        llrs[n] += (llrs[n - 2] if n > 1 else 0.0) - pulses[
            indices[len(pulses) - 1 - n // 2 if n % 2 else n // 2]
        ]
    return llrs
