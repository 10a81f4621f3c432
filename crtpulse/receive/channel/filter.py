"""The channel filter: input samples to frames of fine samples and cells."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from crtpulse.arrays import Complexes, Floats, Samples
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.channel.high_pass import HighPass, high_pass_taps
from crtpulse.receive.channel.mixer import Excerpt, Mixer
from crtpulse.receive.channel.tones import ToneCanceller
from crtpulse.receive.channel.windows import Windows
from crtpulse.receive.compiled import kernel

_FRAMES_BETWEEN_SCANS = 128
_FLOOR_RISE_FOR_SCAN = 2.5
_FLOOR_CELLS = 512
_PAD_SAMPLES = 1 << 17


@dataclass(frozen=True)
class Frame:
    """One frame's results. The arrays are used again for the next frame.

    Attributes:
        fine: Its fine samples.
        energy: The cells whose windows end in it. A full-scale carrier on the channel gives 1.
        clipping: The share of its samples at the converter's limit, judged from a part of them.
    """

    fine: Complexes
    energy: Floats
    clipping: float
    excerpt: Excerpt


class ChannelFilter:
    """Works on frames at fixed places in the input, so that how the input is cut does not matter."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._mixer = Mixer(grid)
        self._tones = ToneCanceller(grid)
        self._frame_samples = grid.frame * grid.decimation
        taps = high_pass_taps(grid)
        self._high_pass = None if taps is None else HighPass(taps, self._frame_samples)
        self._frames = self._cells = self._next_scan = 0
        self._floor = math.inf
        self._unit: float | None = None
        self._narrow = np.zeros(grid.frame * grid.squared, dtype=np.complex64)
        self._fine = np.zeros(grid.window + grid.frame, dtype=np.complex64)  # led by the last frame's end
        self._windows = Windows(grid)
        _floor(np.ones(1))  # compiles now, not while a live input waits

    @property
    def power_unit(self) -> float:
        """What 1 stands for in fine samples that are powers, which float32 could not hold at any scale."""
        return self._unit or 1.0

    def feed(self, samples: Samples) -> Iterator[Frame]:
        """Take samples, and yield each frame that they complete."""
        for passed in self._high_pass.feed(samples) if self._high_pass else [samples]:
            for _ in self._mixer.take(passed):
                yield self._filter()

    def pad(self, count: int) -> Iterator[Frame]:
        """Take ``count`` samples of silence."""
        for first in range(0, count, _PAD_SAMPLES):
            yield from self.feed(np.zeros(min(_PAD_SAMPLES, count - first), dtype=np.complex64))

    def flush(self) -> Iterator[Frame]:
        """Complete the last frame, and any window that began in the input, with silence."""
        overhang = self._grid.window * self._grid.decimation
        waiting, reach = (self._high_pass.waiting, self._high_pass.reach) if self._high_pass else (0, 0)
        return self.pad(overhang + (self._mixer.wanted - waiting - overhang) % self._frame_samples + reach)

    def _filter(self) -> Frame:
        window = self._grid.window
        self._fine[:window] = self._fine[-window:]
        scan = self._frames >= self._next_scan
        energy = self._cells_of(scan=scan)
        floor = _floor(energy)
        if not scan and floor > _FLOOR_RISE_FOR_SCAN * self._floor:
            scan, energy = True, self._cells_of(scan=True)
            floor = _floor(energy)
        if scan:
            # A tone that began late in this frame shows only in the next.
            changed = self._frames < self._next_scan
            self._next_scan = self._frames + (1 if changed else _FRAMES_BETWEEN_SCANS)
        self._floor = floor if scan else min(floor, 1.2 * self._floor)
        self._frames += 1
        self._cells += len(energy)
        return Frame(
            self._fine[window:], energy, (self._high_pass or self._mixer).clipping, self._mixer.excerpt
        )

    def _cells_of(self, *, scan: bool) -> Floats:
        grid = self._grid
        fine = self._fine[grid.window :]
        narrow = fine if grid.pieces else self._narrow
        self._mixer.write(narrow)
        if scan:
            self._tones.scan(narrow)
        self._tones.cancel(narrow)
        if not grid.pieces:
            parts = narrow.view(np.float32).reshape(grid.frame, -1)
            power = np.einsum("ij,ij->i", parts, parts, dtype=np.float64) / grid.squared
            self._unit = self._unit or float(np.median(power)) or float(power.max()) or None
            fine[:] = np.minimum(power / self.power_unit, 1e30)
        first = self._cells * grid.cell - (self._frames * grid.frame - grid.window)
        energy = self._windows.energy(self._fine, first)
        return energy if grid.pieces else energy * self.power_unit


@kernel
def _floor(energy: Floats) -> float:
    """Return the lowest fifth's limit, to 0.4%. Floats sort as their bits do, and counting has no branch."""
    bits, floor = energy[:: len(energy) // _FLOOR_CELLS | 1].copy().view(np.int64), np.zeros(1, np.int64)
    for place in range(62, 43, -1):
        trial, below = floor[0] | 1 << place, 0
        for n in range(len(bits)):
            below += bits[n] < trial
        floor[0] = trial if below <= len(bits) // 5 else floor[0]
    return float(floor.view(np.float64)[0])
