"""The channel's energy as a plain stream, for the energy detector and for pictures."""

import math
from collections.abc import Iterator

import numpy as np

from crtpulse.arrays import Floats, Samples
from crtpulse.plan import Plan
from crtpulse.receive.channel.filter import ChannelFilter, Frames
from crtpulse.receive.channel.grid import Grid


class ChannelEnergy:
    """Samples in; out, the mean power in a pulse-long window of the channel, several times a slot.

    Cell k is the window that begins ``k * cell_s`` after the first sample, so a pulse peaks at the cell of
    its leading edge. A full-scale carrier gives 1, and steady tones are removed. Cells come a frame at a
    time, which is at most half a period for all but the smallest plans, however the input is cut.

    Attributes:
        cells_per_slot: A whole number, whatever the ratio of slot to sample.
        cell_s: The time from one cell to the next.
        dof: In white noise alone, a cell has a Gamma law of this shape. A pulse's E/N0 is
            ``dof * (cell / noise - 1)``.
        clipping: The share of samples at the converter's limit in the latest frame.
    """

    def __init__(self, plan: Plan, sample_rate: float, *, real: bool = False) -> None:
        grid = Grid.choose(plan, sample_rate, real=real)
        self.cells_per_slot = grid.cells_per_slot
        self.cell_s = plan.slot_s / grid.cells_per_slot
        self.dof = grid.dof
        self.clipping = 0.0
        self._filter = ChannelFilter(grid)
        self._cell_samples = self.cell_s * sample_rate
        self._samples = self._cells = 0

    def feed(self, samples: Samples) -> Floats:
        """Take any number of samples, and return the cells that are now known."""
        cells = self._collect(self._filter.feed(samples))
        self._samples += len(samples)
        return cells

    def flush(self) -> Floats:
        """End the input, and return the remaining cells that begin within it."""
        wanted = math.ceil(self._samples / self._cell_samples - 1e-6) - self._cells
        return self._collect(self._filter.flush())[:wanted]

    def _collect(self, batches: Iterator[Frames]) -> Floats:
        parts = [np.zeros(0)]
        for frames in batches:
            parts.append(frames.energy)
            self.clipping = frames.clipping[-1]
        cells = np.concatenate(parts)
        self._cells += len(cells)
        return cells
