"""The last few periods of signal, and the pulses that are known to be in it."""

import math

import numpy as np

from crtpulse.arrays import Floats, Integers
from crtpulse.receive.channel.filter import Frame
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.soft import measure
from crtpulse.receive.soft.clock import Clock
from crtpulse.receive.soft.noise import NoiseTracker
from crtpulse.receive.soft.schedules import Schedules
from crtpulse.receive.soft.trains import END, SOURCE, Train, as_table, paint, paint_alike

_PERIODS_KEPT = 5
_SPARE_PERIODS = 10


class Air:
    """A sliding record of fine samples and cells, from which any slot can be measured.

    Attributes:
        energy: The cells from number ``first_cell`` on. Noise and blind cells have the mean ``grid.dof``.
        gain: For each of those cells, what scales the samples to the noise. It is 0 where they are blind.
        end_cell: The number of the next cell to come.
        now: The position up to which windows can be measured.
        power_unit: See ``ChannelFilter.power_unit``.
    """

    def __init__(self, grid: Grid, schedules: Schedules) -> None:
        self.grid, self.schedules = grid, schedules
        self.noise = NoiseTracker(grid)
        self.period = schedules.period * grid.slot
        self._kept = math.ceil(_PERIODS_KEPT * self.period + 3 * grid.frame)
        capacity = self._kept + math.ceil(_SPARE_PERIODS * self.period) + 2 * grid.frame
        # Fine samples lie on a ring, whose start is repeated at its end so that no window has to wrap.
        self._ring = math.ceil(self._kept / grid.frame) * grid.frame
        self._fine = np.zeros(self._ring + 2 * grid.window + 8, dtype=np.complex64)
        self._fine_parts = self._fine.view(np.float32)
        self.energy = np.zeros(math.ceil(capacity / grid.cell) + 8, dtype=np.float32)
        self.gain = np.zeros_like(self.energy)
        self._cover = np.zeros(len(self.energy), dtype=np.int8)
        self._end_fine = self.first_cell = self.end_cell = self._painted_from = 0
        self.now = 0.0
        self.power_unit = 1.0
        self._lost: list[tuple[float, float]] = []
        self._table = as_table([])

    @property
    def oldest(self) -> float:
        """The earliest position at which a pulse can still be measured."""
        return max(self._end_fine - self._kept + 2 * self.grid.slot, -self.grid.pulse / 4)

    def lose(self, low: float, high: float) -> None:
        """Say that the signal between two positions, which has yet to be appended, was never heard."""
        self._lost.append((low, high))

    def append(self, frame: Frame) -> None:
        """Add the next frame."""
        if self.end_cell + len(frame.energy) - self.first_cell > len(self.energy):
            self._slide()
        first = self._end_fine % self._ring
        self._fine[first : first + len(frame.fine)] = frame.fine
        if first == 0:
            self._fine[self._ring :] = self._fine[: len(self._fine) - self._ring]
        self._end_fine += len(frame.fine)
        self.now = self._end_fine - 2.0 * self.grid.window - 3
        first, count = self.end_cell - self.first_cell, len(frame.energy)
        gain = self.gain[first : first + count]
        gain[:] = 1
        if self._lost:
            starts = (self.end_cell + np.arange(count)) * self.grid.cell
            for low, high in self._lost:
                gain[(starts > low - self.grid.pulse - self.grid.cell / 2) & (starts < high)] = 0
            self._lost = [span for span in self._lost if span[1] > starts[-1]]
        cover = self._paint(self.end_cell, self.end_cell + count)
        self.noise.normalise(frame.energy, cover, self.gain, self.energy, first)
        self.end_cell += count

    def know(self, trains: list[Train]) -> None:
        """Replace the known pulses."""
        before, self._table = self._table, as_table(trains)
        if not paint_alike(before, self._table, self.now, self.schedules.period, self.grid.cell / 4):
            self._painted_from = self.end_cell

    def forget(self, source: int, position: float) -> None:
        """Take it that a source has no pulses from ``position`` on."""
        rows = self._table[:, SOURCE] == source
        self._table[rows, END] = np.minimum(self._table[rows, END], position)
        self._painted_from = self.end_cell

    def cover(self, first_cell: int) -> Integers:
        """Return the cover bits of the cells from ``first_cell`` to the last."""
        if first_cell < self._painted_from:
            self._paint(first_cell, self._painted_from)
            self._painted_from = first_cell
        return self._cover[first_cell - self.first_cell : self.end_cell - self.first_cell]

    def read(
        self, source: int, clock: Clock, slots: Integers, gate: float = 0.0, delay: float = 0.0
    ) -> Floats:
        """Measure ``slots``, which are in order, for a source. The rows are named in ``measure``.

        Args:
            gate: Half the width of the gate on each edge, or 0 to leave the edges unmeasured.
            delay: For an echo, how far ``clock`` lies behind the source's own.
        """
        grid = self.grid
        return measure.read(
            slots,
            clock[:3],
            (source, float(delay)),
            self._table,
            self.schedules.owner,
            self._fine_parts,
            self.gain,
            (self._ring, self._end_fine, self.first_cell, self.end_cell, grid.window, grid.pieces),
            (grid.pulse, float(gate), grid.dof, self.noise.deviation, grid.cell, self.power_unit),
        )

    def cells_of(self, clock: Clock, slots: Integers) -> Integers:
        """Return the cells nearest to the starts of ``slots``."""
        cell = self.grid.cell
        cells: Integers = np.rint((slots - clock.slot) * (clock.spacing / cell) + clock.position / cell)
        return cells.astype(np.int64)

    def fold(self, clock: Clock, slots: Integers, lags: range, hidden_by: int, ceiling: float) -> Floats:
        """Return, for each lag from ``slots``, by how many deviations their clipped sum exceeds the noise.

        ``slots`` are in order, and lags are in cells. Cells with a cover bit of ``hidden_by`` are left out.
        """
        cell = self.grid.cell
        origin, spacing = clock.at(0) / cell + lags.start, clock.spacing / cell
        first = min(max(int(origin + int(slots[0]) * spacing), self.first_cell), self.end_cell)
        energy = self.energy[first - self.first_cell : self.end_cell - self.first_cell]
        levels = (self.grid.dof, self.noise.deviation, ceiling)
        return measure.fold(
            energy, self.cover(first), slots, origin - first, spacing, len(lags), hidden_by, levels
        )

    def cells_at(self, cells: Integers, hidden_by: int) -> Floats:
        """Return the energy of ``cells``, with NaN where they are blind or have a bit of ``hidden_by``."""
        held = np.clip(cells, self.first_cell, self.end_cell - 1)
        first = int(held.min())
        covered = self.cover(first)[held - first] & hidden_by
        usable = (held == cells) & (covered == 0) & (self.gain[held - self.first_cell] > 0)
        return np.where(usable, self.energy[held - self.first_cell], np.float32(np.nan))

    def _paint(self, first_cell: int, end_cell: int) -> Integers:
        grid, cover = self.grid, self._cover[first_cell - self.first_cell : end_cell - self.first_cell]
        paint(
            self._table, self.schedules.pulses, first_cell, grid.cell, grid.pulse, self.noise.deviation, cover
        )
        return cover

    def _slide(self) -> None:
        first_cell = math.ceil((self._end_fine - self._kept) / self.grid.cell)
        for cells in (self.energy, self.gain, self._cover):
            kept = cells[first_cell - self.first_cell : self.end_cell - self.first_cell]
            cells[: len(kept)] = kept
        self.first_cell = first_cell
