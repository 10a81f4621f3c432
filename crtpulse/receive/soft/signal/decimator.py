"""The last few periods through a filter, at a lower rate than the fine samples'."""

import math
from collections.abc import Iterable
from typing import NamedTuple, TypeVar

import numpy as np

from crtpulse.arrays import Complexes, Floats
from crtpulse.receive.channel.grid import Grid

_Number = TypeVar("_Number", float, Floats)


class Window(NamedTuple):
    """Samples from number ``first`` on. ``heard`` is 1, or 0 where they were lost."""

    first: int
    samples: Complexes
    heard: Floats

    @property
    def end(self) -> int:
        """The number of the next sample to come."""
        return self.first + len(self.samples)


class Decimator:
    """Correlates fine samples with an odd number of taps. A *place* counts its samples, and so does a length.

    Attributes:
        step: The fine samples in one of its own.
        first: The number of the oldest sample that is kept, and ``end`` that of the next to come.
        pulse: The length of a pulse.
        period: The length of a period, by the plan.
        reach: How far a filtered pulse reaches to each side of its middle.
    """

    def __init__(self, grid: Grid, step: int, taps: Complexes | Floats, reach: float, periods: int) -> None:
        self.grid, self.step, self.pulse, self.slot = grid, step, grid.pulse / step, grid.slot / step
        self.period, self.sample_s = grid.plan.period_slots * self.slot, grid.fine_s * step
        self.reach, self._kept = math.ceil(reach * self.pulse), math.ceil(periods * self.period)
        # A column for each part of the filter, since one matrix product is far quicker than SciPy's upfirdn.
        self._taps = np.pad(taps, (0, -len(taps) % step)).reshape(-1, step).T.astype(np.complex64)
        self._held: Complexes = np.zeros(len(taps) // 2, np.complex64)
        self._samples: Complexes = np.zeros(0, np.complex64)
        self.first = self.end = 0
        self._lost: list[tuple[float, float]] = []

    def position(self, place: float) -> float:
        """Return a place in fine samples."""
        return place * self.step + 0.5

    def place(self, position: _Number) -> _Number:
        """Return the place of a position in fine samples."""
        return (position - 0.5) / self.step

    def append(self, fine: Complexes) -> None:
        """Add the next fine samples."""
        held = np.concatenate([self._held, fine])
        whole, parts = len(held) // self.step, self._taps.shape[1]
        if count := max(whole - parts + 1, 0):
            sums = held[: whole * self.step].reshape(whole, -1) @ self._taps
            new = sum(sums[part : part + count, part] for part in range(parts))
            kept = np.concatenate([self._samples, new])[-self._kept :]
            self.end += count
            self.first, self._samples = self.end - len(kept), kept
        self._held = held[count * self.step :]

    def lose(self, low: float, high: float) -> None:
        """Leave out the samples between two positions in fine samples."""
        self._lost = [span for span in self._lost if span[1] > self.first] + [
            (self.place(low), self.place(high))
        ]

    def window(self, blanked: Iterable[Floats] = ()) -> Window:
        """Return all that is kept, with zeros for what was lost, and for pulses with ``blanked`` edges."""
        heard, reach = np.ones(len(self._samples), np.float32), math.ceil(self.pulse)
        for edges in blanked:
            middles = np.rint((edges - 0.5) / self.step + self.pulse / 2).astype(np.int64) - self.first
            places = (middles[:, None] + np.arange(-reach, reach + 1)).ravel()
            heard[places[(places >= 0) & (places < len(heard))]] = 0
        for span in self._lost:
            low, high = np.clip(np.add(span, [-self.reach, self.reach]) - self.first, 0, len(heard))
            heard[int(low) : math.ceil(high)] = 0
        return Window(self.first, self._samples * heard, heard)
