"""The shape of a pulse: its envelope, and the sweep and the sign inside it."""

import numpy as np

from crtpulse.arrays import Complexes, Floats, Integers

#: The length of each raised-cosine edge, in pulse widths.
EDGE = 0.1

#: The energy of a pulse of amplitude 1, in pulse widths: each edge holds 3/8 of its length, not 1/2.
ENERGY = 1 - EDGE / 4

#: Cycles in a pulse. A filter that ignores a narrower sweep loses under 0.3 dB, and times it as well.
LEAST_SWEEP = 1.0

_STEADY_COHERENCE = 0.5


def envelope(time_s: Floats, pulse_s: float) -> Floats:
    """Return a pulse's amplitude at ``time_s`` from its leading edge: one half at 0 and at ``pulse_s``."""
    inside = np.minimum(time_s, pulse_s - time_s) / (EDGE * pulse_s)
    amplitude: Floats = 0.5 + 0.5 * np.sin(np.pi * np.minimum(np.maximum(inside, -0.5), 0.5))
    return amplitude


def waveform(time_s: Floats, pulse_s: float, sweep_hz: float) -> Complexes:
    """Return the envelope on a carrier that rises through ``sweep_hz``, and has phase 0 in the middle."""
    turns = sweep_hz / pulse_s * (time_s - pulse_s / 2) ** 2 / 2
    values: Complexes = envelope(time_s, pulse_s) * np.exp(2j * np.pi * turns)
    return values


def signs(source: int, count: int) -> Floats:
    """Return the signs of a source's pulses, in order. Transmitters hold them, so the rule never changes.

    A sign is the top bit of SplitMix64's mixing function of ``source * 2**32 + index``, where 1 means -1.
    """
    word = np.arange(count, dtype=np.uint64) + np.uint64(source << 32)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        word = (word ^ word >> np.uint64(shift)) * np.uint64(factor)
    return 1.0 - 2.0 * (word >> np.uint64(63))


def keeps_phase(gains: Complexes, slots: Integers) -> bool:
    """Tell whether the phase turns alike between any two pulses that are the usual number of slots apart."""
    gaps = np.diff(slots)
    turns = (gains[1:] * gains[:-1].conj())[gaps == np.bincount(gaps, minlength=1).argmax()]
    return bool(abs(turns.sum()) > _STEADY_COHERENCE * np.abs(turns).sum())
