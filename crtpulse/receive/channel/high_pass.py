"""Removal of voices, music and rumble from a microphone's samples.

They can be 40 dB over the pulses, and a pulse-long window takes only some 20 dB from them.
"""

import copy
import math
from collections.abc import Iterator

import numpy as np

from crtpulse.arrays import Floats, Samples, check_samples, to_float
from crtpulse.receive.channel.clipping import clipped_shares
from crtpulse.receive.channel.grid import Grid

# Faster real samples are a radio's.
_HIGHEST_RATE = 400e3
# In cycles a pulse: what is kept under the carrier, and the lowest edge that is worth its filter's length.
_KEPT, _LOWEST_EDGE = 2.0, 1.0
# The filter reaches this many cycles of its edge to each side. With Kaiser's beta, it takes 70 dB from all
# that is under two thirds of the edge.
_REACH, _BETA = 3.5, 7.0
_CLIPPING_SAMPLES = 1024


def high_pass_taps(grid: Grid) -> Floats | None:
    """Return a filter of linear phase that spares the pulses, if the plan has room for one."""
    plan = grid.plan
    if not grid.real or grid.sample_rate > _HIGHEST_RATE or plan.reach_hz is None:
        return None
    edge_hz = min(2 / 3 * plan.offset_hz, plan.offset_hz - plan.reach_hz - _KEPT / plan.pulse_s)
    if edge_hz * plan.pulse_s < _LOWEST_EDGE:
        return None
    from scipy.signal import firwin

    cycles = edge_hz / grid.sample_rate
    taps = firwin(
        2 * math.ceil(_REACH / cycles) + 1, 2 * cycles, window=("kaiser", _BETA), pass_zero=False, scale=False
    )
    return np.asarray(taps, np.float32)


class HighPass:
    """Filters whole frames with no delay, by waiting for a few samples beyond each.

    Attributes:
        reach: How many samples it waits for.
        clipping: The share of the last frame's samples that were at the converter's limit.
    """

    def __init__(self, taps: Floats, frame_samples: int) -> None:
        self._taps, self._frame_samples = taps, frame_samples
        self.reach, self.clipping = len(taps) // 2, 0.0
        self._pieces: list[Samples] = [np.zeros(self.reach, np.float32)]
        self._count = self.reach

    @property
    def waiting(self) -> int:
        """How many samples have been taken and not yet given."""
        return self._count - self.reach

    def copy(self) -> "HighPass":
        """Return a filter that goes on from here by itself."""
        twin = copy.copy(self)
        twin._pieces = list(self._pieces)
        return twin

    def feed(self, samples: Samples) -> Iterator[Samples]:
        """Take samples, and yield each frame that they complete."""
        self._pieces.append(np.array(to_float(check_samples(samples))))
        self._count += len(samples)
        while self.waiting >= self._frame_samples + self.reach:
            held = self._pieces[0] if len(self._pieces) == 1 else np.concatenate(self._pieces)
            self._pieces, self._count = [held[self._frame_samples :]], self._count - self._frame_samples
            raw = held[: self._frame_samples + 2 * self.reach]
            peaks = np.abs(raw[None, :: len(raw) // _CLIPPING_SAMPLES | 1]).astype(np.float32)
            self.clipping = float(clipped_shares(peaks)[0])
            yield np.convolve(raw, self._taps, "valid")
