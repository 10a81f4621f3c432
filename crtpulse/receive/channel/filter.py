"""The channel filter: input samples to frames of fine samples and cells."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crtpulse.arrays import Complexes, Floats, Integers, Samples
from crtpulse.receive.channel.compressor import Compressor
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.channel.high_pass import HighPass, high_pass_taps
from crtpulse.receive.channel.mixer import Excerpt, Mixer
from crtpulse.receive.channel.tones import ToneCanceller
from crtpulse.receive.channel.windows import window_energy
from crtpulse.receive.vectors import SAMPLES

_FRAMES_BETWEEN_SCANS = 128
_FLOOR_RISE_FOR_SCAN = 2.5
_FLOOR_WINDOWS = 160
_PAD_SAMPLES = 1 << 17


@dataclass(frozen=True)
class Frames:
    """The results of some frames in a row.

    Attributes:
        fine: A row of fine samples for each.
        energy: The cells whose windows end in them. A full-scale carrier on the channel gives 1.
        bounds: Where each frame's cells begin in ``energy``, and the last one's end.
        clipping: The share of each one's samples at the converter's limit, judged from a part of them.
        excerpts: A little of each one's raw input, which tells a carrier from its aliases.
        power_unit: What 1 stands for in fine samples that are powers, which float32 could not hold at any
            scale.
        pools: For swept pulses, what the ``Compressor`` makes of each.
    """

    fine: Complexes
    energy: Floats
    bounds: Integers
    clipping: list[float]
    excerpts: list[Excerpt]
    power_unit: float
    pools: list[Floats]

    def __len__(self) -> int:
        return len(self.fine)


class _Cells(NamedTuple):
    fine: Complexes
    energy: Floats
    bounds: Integers
    floors: Floats


class ChannelFilter:
    """Mixes the carrier to zero, removes steady tones, and measures the energy of pulse-long windows.

    It works on frames at fixed places in the input, so that how the input is cut does not matter.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._mixer = Mixer(grid)
        self._tones = ToneCanceller(grid)
        self.compressor = Compressor(grid) if grid.sweep else None
        self._frame_samples = grid.frame * grid.decimation
        taps = high_pass_taps(grid)
        self._high_pass = None if taps is None else HighPass(taps, self._frame_samples)
        self._frames = self._cells = self._next_scan = 0
        self._floor = self._lowest = 0.0
        # A very short frame's floor is mostly chance, so several count as one.
        self._weight = min(grid.frame / grid.window / _FLOOR_WINDOWS, 1.0)
        self._unit: float | None = None
        self._tail: Complexes = np.zeros(grid.window, dtype=np.complex64)
        window_energy(grid, np.pad(self._tail, (0, SAMPLES)), 0, 0)  # compiles now, before a live input

    def copy(self) -> "ChannelFilter":
        """Return a filter that goes on from here by itself."""
        twin = copy.copy(self)
        twin._mixer, twin._tones = self._mixer.copy(), copy.copy(self._tones)
        twin._high_pass, twin.compressor = (
            self._high_pass and self._high_pass.copy(),
            copy.copy(self.compressor),
        )
        return twin

    def feed(self, samples: Samples) -> Iterator[Frames]:
        """Take samples, and yield the frames that they complete."""
        for passed in self._high_pass.feed(samples) if self._high_pass else [samples]:
            for sums, clipping, excerpts in self._mixer.feed(passed):
                clipping, first = [self._high_pass.clipping] if self._high_pass else clipping, 0
                while first < len(sums):
                    fine, energy, bounds = self._filter(sums[first:])
                    some, first = slice(first, first + len(fine)), first + len(fine)
                    pools = list(map(self.compressor.feed, fine)) if self.compressor else []
                    yield Frames(
                        fine, energy, bounds, clipping[some], excerpts[some], self._unit or 1.0, pools
                    )

    def pad(self, count: int) -> Iterator[Frames]:
        """Take ``count`` samples of silence."""
        for first in range(0, count, _PAD_SAMPLES):
            yield from self.feed(np.zeros(min(_PAD_SAMPLES, count - first), dtype=np.complex64))

    def flush(self) -> Iterator[Frames]:
        """Complete the last frame, and any window that began in the input, with silence."""
        overhang = self._grid.window * self._grid.decimation
        waiting, reach = (self._high_pass.waiting, self._high_pass.reach) if self._high_pass else (0, 0)
        return self.pad(overhang + (self._mixer.wanted - waiting - overhang) % self._frame_samples + reach)

    def _filter(self, sums: Floats) -> tuple[Complexes, Floats, Integers]:
        """Filter the frames up to one that must be scanned for tones, or that one alone."""
        count, until_scan = 0, self._next_scan - self._frames
        if until_scan > 0:
            cells = self._cells_of(sums[: until_scan if self._grid.pieces else 1])
            for floor in cells.floors.tolist():
                floor += (self._floor - floor) * (1 - self._weight)
                if floor > _FLOOR_RISE_FOR_SCAN * self._lowest:
                    break
                self._floor, self._lowest, count = floor, min(floor, 1.2 * self._lowest), count + 1
        if not count:
            cells, count = self._cells_of(sums[:1], scan=True), 1
            # A tone that began late in this frame shows only in the next.
            self._next_scan = self._frames + (
                1 if until_scan > 0 else round(_FRAMES_BETWEEN_SCANS / self._weight)
            )
            self._floor = self._lowest = float(cells.floors[0])
        self._frames, self._cells = self._frames + count, self._cells + int(cells.bounds[count])
        self._tail = cells.fine[count - 1, -self._grid.window :].copy()
        return cells.fine[:count], cells.energy[: cells.bounds[count]], cells.bounds[: count + 1]

    def _cells_of(self, sums: Floats, *, scan: bool = False) -> _Cells:
        grid = self._grid
        led = np.empty(grid.window + len(sums) * grid.frame + SAMPLES, np.complex64)
        led[: grid.window], led[-SAMPLES:], fine = self._tail, 0, led[grid.window : -SAMPLES]
        narrow = fine if grid.pieces else np.empty(sums.size // 2, np.complex64)
        self._mixer.write(sums, self._frames, narrow)
        if scan:
            self._tones.scan(narrow)
        self._tones.cancel(narrow)
        if not grid.pieces:
            parts = narrow.view(np.float32).reshape(grid.frame, -1)
            power = np.einsum("ij,ij->i", parts, parts, dtype=np.float64) / grid.squared
            self._unit = self._unit or float(np.median(power)) or float(power.max()) or None
            fine[:] = np.minimum(power / (self._unit or 1.0), 1e30)
        energy, bounds, floors = window_energy(grid, led, self._frames, self._cells)
        if self._unit:
            energy, floors = energy * self._unit, floors * self._unit
        return _Cells(fine.reshape(-1, grid.frame), energy, bounds, floors)
