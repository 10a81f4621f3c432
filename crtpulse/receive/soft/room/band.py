"""The last few periods of the pulses' main lobe, at two to three samples a pulse."""

import math
from collections.abc import Iterable
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import signal

from crtpulse import pulse
from crtpulse.arrays import Complexes, Floats
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.soft import tuning

# The low-pass filter: its edge in cycles a pulse, its reach to each side in pulses, and Kaiser's beta.
_CUTOFF, _REACH, _BETA = 0.85, 3.75, 5.0
# A pulse's shape is tabulated at so many steps in a sample.
_PHASES = 64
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


class Band:
    """Filters and decimates fine samples. In this folder a *place* counts its samples, and so does a length.

    Attributes:
        step: The fine samples in one of its own.
        first: The number of the oldest sample that is kept, and ``end`` that of the next to come.
        pulse: The length of a pulse.
        period: The length of a period, by the plan.
        noise_share: The filter's noise bandwidth, as a share of the sample rate.
        reach: How far a filtered pulse reaches to each side of its middle.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid, self.step = grid, max(int(grid.pulse / 2), 1)
        self.pulse, self.slot = grid.pulse / self.step, grid.slot / self.step
        self.period, self.sample_s = grid.plan.period_slots * self.slot, grid.fine_s * self.step
        half = math.ceil(_REACH * grid.pulse)
        offsets = np.arange(-half, half + 1)
        taps = signal.firwin(len(offsets), min(2 * _CUTOFF / grid.pulse, 0.999), window=("kaiser", _BETA))
        # A column for each part of the filter, since one matrix product is far quicker than SciPy's upfirdn.
        self._taps = np.pad(taps, (0, -len(taps) % self.step)).reshape(-1, self.step).T.astype(np.complex64)
        self.noise_share = float(taps @ taps) * self.step
        self.reach = math.ceil((_REACH / 2 + 0.5) * self.pulse)
        from_middle = np.arange(-(self.reach + 1) * _PHASES, (self.reach + 1) * _PHASES + 1) / _PHASES
        some = slice(None, None, len(taps) // 256 + 1)
        times = from_middle[:, None] * self.step + offsets[some] + grid.pulse / 2
        self._shape = (pulse.envelope(times, grid.pulse) @ taps[some] / taps[some].sum()).astype(np.float32)
        self._held: Complexes = np.zeros(half, np.complex64)
        self._samples: Complexes = np.zeros(0, np.complex64)
        self.first = self.end = 0
        self._lost: list[tuple[float, float]] = []

    def shape(self, from_middle: Floats) -> Floats:
        """Return the amplitude of a filtered pulse, up to a sample beyond its reach."""
        amplitudes: Floats = self._shape[np.rint((from_middle + self.reach + 1) * _PHASES).astype(np.int64)]
        return amplitudes

    def pulses(self, middles: Floats, gains: Complexes, size: int) -> Complexes:
        """Return a signal of filtered pulses."""
        places = np.rint(middles[:, None]).astype(np.int64) + np.arange(-self.reach, self.reach + 1)
        values, train = (
            (gains[:, None] * self.shape(places - middles[:, None])).ravel(),
            np.empty(size, np.complex64),
        )
        train.real, train.imag = (
            np.bincount(places.ravel(), part, size) for part in (values.real, values.imag)
        )
        return train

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
            kept = np.concatenate([self._samples, new])[-math.ceil(tuning.ROOM_PERIODS * self.period) :]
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
