"""Input samples to frames of narrow samples: the carrier mixed to zero, and summed in groups."""

import cmath
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple, cast

import numpy as np

from crtpulse.arrays import Complexes, Floats, Samples, check_samples, to_float
from crtpulse.receive.channel.clipping import clipped_share
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.channel.groups import GroupSummer, Summed, interleaved
from crtpulse.receive.compiled import kernel, long_kernel

# A tile's table of phases stays in the first-level cache.
_TILE = 1024
_MAX_LEVEL = 1e30
# The samples of a frame that are checked for clipping. A long frame has fewer, since each misses the cache.
_CLIPPING_SAMPLES, _SPARSE_SAMPLES, _SPARSE_FRAME = 1024, 256, 1 << 18


class Excerpt(NamedTuple):
    """The first few input samples of a frame, in which each source pulses about once and has no alias."""

    first_sample: int
    pieces: list[Samples]


class Mixer:
    """Gathers one frame of narrow samples at a time, each the mean of its group."""

    def __init__(self, grid: Grid) -> None:
        group, cycles = grid.mixed, grid.plan.offset_hz / grid.sample_rate
        self._group, self._cycles_per_tile = group, cycles * group * _TILE
        self._cycles_per_frame = Fraction(cycles) * grid.frame * grid.decimation
        self._grid, self._summer = grid, GroupSummer(grid)
        self._turns = np.exp(-2j * np.pi * cycles * group * np.arange(_TILE)).astype(np.complex64)
        self._sums = np.zeros(2 * grid.frame * grid.squared, dtype=np.float32)
        checked = _SPARSE_SAMPLES if grid.frame * grid.decimation > _SPARSE_FRAME else _CLIPPING_SAMPLES
        self._clipping_stride = grid.frame * grid.squared // checked | 1
        self._held: Samples = np.zeros(0, dtype=np.complex64)
        self._peaks = np.zeros(-(-grid.frame * grid.squared // self._clipping_stride), dtype=np.float32)
        self._frames = self._count = 0
        self._excerpt_groups = round((grid.plan.p + 1) * grid.slot) if grid.pieces and group > 1 else 0
        self.excerpt = Excerpt(0, [])
        # Compiling can take seconds, which a live input could not spare.
        for nothing in (np.zeros((0, 2), dtype=np.int16), np.zeros(0, dtype=np.complex64)):
            self._sum(nothing)
        self.write(np.zeros(0, dtype=np.complex64))
        clipped_share(self._peaks)

    @property
    def wanted(self) -> int:
        """How many input samples the frame still lacks."""
        return (len(self._sums) // 2 - self._count) * self._group - len(self._held)

    @property
    def clipping(self) -> float:
        """The share of a full frame's samples at the converter's limit, judged from a part of them."""
        return clipped_share(self._peaks)

    def take(self, samples: Samples) -> Iterator[None]:
        """Add samples, and yield each time that the frame is full. It is empty again afterwards."""
        ahead = isinstance(samples, Summed) and samples.grid == self._grid and not len(self._held)
        sums = cast(Summed, samples).sums if ahead else None
        samples = check_samples(samples)
        while len(samples) >= (wanted := self.wanted):
            self._add(samples[:wanted], sums)
            yield
            self._frames += 1
            self._count, self.excerpt = 0, Excerpt(self._frames * len(self._sums) // 2 * self._group, [])
            samples, sums = samples[wanted:], None if sums is None else sums[2 * wanted // self._group :]
        self._add(samples, sums)

    def write(self, narrow: Complexes) -> None:
        """Fill ``narrow`` from a full frame. Groups that hold NaN or infinity become zero."""
        turns = self._cycles_per_frame
        cycles = (
            self._frames * turns.numerator % turns.denominator / turns.denominator,
            self._cycles_per_tile,
        )
        first, per_tile = (cmath.exp(-2j * cmath.pi * each) for each in cycles)
        _turn(self._whole, self._turns.view(np.float32), first, per_tile, narrow.view(np.float32))

    def _add(self, samples: Samples, sums: Floats | None) -> None:
        if len(self._held):
            lacking = self._group - len(self._held)
            parts = (self._held, samples[:lacking])
            same = self._held.dtype == samples.dtype
            self._held, samples = (
                np.concatenate(parts if same else [*map(to_float, parts)]),
                samples[lacking:],
            )
            if len(self._held) < self._group:
                return
            self._sum(self._held)
        whole = len(samples) - len(samples) % self._group
        self._sum(samples[:whole], sums)
        self._held = samples[whole:].copy()

    def _sum(self, samples: Samples, sums: Floats | None = None) -> None:
        groups = len(samples) // self._group
        out, self._whole = self._sums[2 * self._count : 2 * (self._count + groups)], self._sums
        if sums is None:
            self._summer.fill(samples, out)
        elif len(out) < len(self._sums):
            out[:] = sums[: len(out)]
        else:  # a frame in one piece is used before the caller's next, so it needs no copy
            self._whole = sums[: len(out)]
        if groups and (lacking := self._excerpt_groups - self._count) > 0:
            self.excerpt.pieces.append(np.array(samples[: lacking * self._group]))
        self._note_peaks(samples)
        self._count += groups

    def _note_peaks(self, samples: Samples) -> None:
        stride = self._clipping_stride
        some = samples[-self._count % stride * self._group :: stride * self._group]
        if some.ndim == 2 and some.strides[1] == some.itemsize:
            # Pairs are far quicker to gather as one number.
            some = np.ascontiguousarray(some.view(f"u{2 * some.itemsize}")).view(some.dtype)
        _fill_peaks(*interleaved(some), self._peaks[-(-self._count // stride) :])


@kernel
def _fill_peaks(values: Samples, zero: float, full_scale: float, peaks: Floats) -> None:
    for n in range(len(values) // 2):
        peaks[n] = max(abs(values[2 * n] - zero), abs(values[2 * n + 1] - zero)) / full_scale


@long_kernel
def _turn(sums: Floats, turns: Floats, turn: complex, turn_per_tile: complex, narrow: Floats) -> None:
    for first in range(0, len(narrow), len(turns)):
        some, out = sums[first : first + len(turns)], narrow[first : first + len(turns)]
        cosine, sine = np.float32(turn.real), np.float32(turn.imag)
        for n in range(len(out) // 2):
            c, s = (
                turns[2 * n] * cosine - turns[2 * n + 1] * sine,
                turns[2 * n] * sine + turns[2 * n + 1] * cosine,
            )
            i, q = some[2 * n] * c - some[2 * n + 1] * s, some[2 * n] * s + some[2 * n + 1] * c
            usable = abs(i) + abs(q) < np.float32(_MAX_LEVEL)
            out[2 * n] = i if usable else np.float32(0)
            out[2 * n + 1] = q if usable else np.float32(0)
        turn *= turn_per_tile
