"""The last few periods of signal, and the pulses that are known to be in it."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from crtpulse.arrays import Complexes, Floats, Integers
from crtpulse.receive.channel.filter import Frame
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.channel.mixer import Excerpt
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.schedules import Schedules
from crtpulse.receive.soft.signal import correlator
from crtpulse.receive.soft.signal.blanking import END, KEY, Train, as_table, blank, blank_alike
from crtpulse.receive.soft.signal.filter_bank import FilterBank
from crtpulse.receive.soft.signal.filters import Filter
from crtpulse.receive.soft.signal.noise import NoiseTracker
from crtpulse.receive.soft.tracking.clock import Clock

# Cells are moved down their arrays once in so many periods.
_SPARE_PERIODS = 10
_NO_TRAINS, _NO_BEND, _ANY_CARRIER = as_table([]), np.zeros(0), np.array([math.nan])


class Cells(NamedTuple):
    """Windows at even steps, ``phases`` a slot, through each of some filters. They are what is searched.

    Attributes:
        energy: A row for each cell from number ``first`` on, and a column for each of ``carriers``.
        gain: For each row, 0 if it is blind.
        mask: The blanking bits of ``energy``.
    """

    energy: Floats
    gain: Floats
    mask: Integers
    first: int
    phases: int
    carriers: Floats
    pieces: int


class Gates(NamedTuple):
    """Gates on the edges of some of the slots that are read.

    Attributes:
        places: For each slot, its place in the orbit. Only pulses get gates.
        delay: For an echo, how far its clock lies behind the direct pulses.
    """

    places: Integers = np.zeros(0, np.int64)
    half_width: float = 0.0
    delay: float = 0.0


_NO_GATES = Gates()


class History:
    """A sliding record of fine samples and cells, from which any slot can be measured.

    Attributes:
        channel: The filter of the plan's channel, which gives the cells.
        energy: The cells from number ``first_cell`` on. Noise and blind cells have the mean ``grid.dof``.
        gain: For each of those cells, what scales the samples to the noise. It is 0 where they are blind.
        end_cell: The number of the next cell to come.
        bank: The filter bank, if carriers are searched.
        excerpts: A little of the input from each recent frame.
        now: The position up to which windows can be measured.
        power_unit: See ``ChannelFilter.power_unit``.
    """

    def __init__(self, grid: Grid, schedules: Schedules) -> None:
        self.grid, self.schedules = grid, schedules
        self.channel = Filter(grid.pulse, 0.0, grid.pieces)
        self.noise = NoiseTracker(grid)
        self.bank = FilterBank(grid) if grid.searches_carriers else None
        self.period = schedules.period * grid.slot
        self._kept = math.ceil(tuning.HISTORY_PERIODS * self.period + 3 * grid.frame)
        self.excerpts: deque[Excerpt] = deque(maxlen=math.ceil(2 * self.period / grid.frame) + 1)
        capacity = self._kept + math.ceil(_SPARE_PERIODS * self.period) + 2 * grid.frame
        # Fine samples lie on a ring, whose start is repeated at its end so that no window has to wrap.
        self._ring = math.ceil(self._kept / grid.frame) * grid.frame
        self._fine = np.zeros(self._ring + 4 * grid.window + 8, dtype=np.complex64)
        self._fine_parts = self._fine.view(np.float32)
        self.energy = np.zeros(math.ceil(capacity / grid.cell) + 8, dtype=np.float32)
        self.gain = np.zeros_like(self.energy)
        self._mask = np.zeros(len(self.energy), dtype=np.int8)
        self._centre = np.zeros(1)
        self._end_fine = self.first_cell = self.end_cell = self._masked_from = 0
        self.now = 0.0
        self.power_unit = 1.0
        self._lost: list[tuple[float, float]] = []
        self._table = _NO_TRAINS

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
        self.excerpts.append(frame.excerpt)
        first, count = self.end_cell - self.first_cell, len(frame.energy)
        gain = self.gain[first : first + count]
        gain[:] = 1
        if self._lost:
            starts = (self.end_cell + np.arange(count)) * self.grid.cell
            for low, high in self._lost:
                gain[(starts > low - self.grid.pulse - self.grid.cell / 2) & (starts < high)] = 0
            self._lost = [span for span in self._lost if span[1] > starts[-1]]
        mask = self._blank(self.end_cell, self.end_cell + count)
        self.noise.normalise(frame.energy, mask, self.gain, self.energy, first)
        self.end_cell += count
        if self.bank:
            starts = self.bank.starts_before(self._end_fine)
            cells = self._indices(np.rint(starts / self.grid.cell).astype(np.int64))
            loud = self.grid.dof + tuning.QUIET_SIGMAS * self.noise.deviation
            is_quiet = (self._mask[cells] == 0) & (self.gain[cells] > 0) & (self.energy[cells] < loud)
            self.bank.append(
                self._fine, (starts + 0.5).astype(np.int64) % self._ring, self.gain[cells], is_quiet
            )

    def know(self, trains: list[Train]) -> None:
        """Replace the known pulses."""
        before, self._table = self._table, as_table(trains)
        if not blank_alike(before, self._table, self.now, self.schedules.period, self.grid.cell / 4):
            self._masked_from = self.end_cell

    def forget(self, key: int, position: float) -> None:
        """Take it that a transmitter has no pulses from ``position`` on."""
        rows = self._table[:, KEY] == key
        self._table[rows, END] = np.minimum(self._table[rows, END], position)
        self._masked_from = self.end_cell

    def noise_in(self, pieces: int) -> tuple[float, float]:
        """Return the mean and the standard deviation of the noise, through a filter of so many pieces."""
        return (self.grid.dof, self.noise.deviation) if pieces == self.grid.pieces else (pieces, pieces**0.5)

    def has_steady_noise(self, low: float, high: float) -> bool:
        """Tell whether the noise kept its level between two positions."""
        first, last = self._indices(np.array([low / self.grid.cell, high / self.grid.cell], dtype=np.int64))
        gains = self.gain[first : last + 1]
        return bool(gains.max() < math.sqrt(tuning.STEADY_NOISE) * gains.min())

    def mask(self, first_cell: int) -> Integers:
        """Return the blanking bits of the cells from ``first_cell`` to the last."""
        if first_cell < self._masked_from:
            self._blank(first_cell, self._masked_from)
            self._masked_from = first_cell
        return self._mask[first_cell - self.first_cell : self.end_cell - self.first_cell]

    def read(
        self, key: int, clock: Clock, through: Filter, slots: Integers, gates: Gates = _NO_GATES
    ) -> Floats:
        """Measure a transmitter's ``slots``, which are in order. The rows are named in ``correlator``."""
        grid, (width, carrier, pieces) = self.grid, through
        unit = 1 / self.bank.noise_at(carrier) if self.bank and pieces == 1 else self.power_unit
        dof, noise = self.noise_in(pieces)
        return correlator.read(
            slots,
            gates.places,
            clock[:3],
            clock.bend_at(slots) if clock.bend else _NO_BEND,
            (key, gates.delay, self.schedules.q),
            self._table if key else _NO_TRAINS,
            self.schedules.owner,
            self._fine_parts,
            self.gain,
            (self._ring, self._end_fine, self.first_cell, self.end_cell, grid.window, pieces),
            (width, carrier, gates.half_width, float(dof), noise, grid.cell, unit),
        )

    def windows(self, starts: Floats, length: int) -> Complexes:
        """Return a row of fine samples from each of ``starts``, scaled to the noise, or zeros where blind."""
        firsts = np.rint(starts).astype(np.int64)
        is_held = (firsts >= max(self._end_fine - self._ring, 0)) & (firsts + length <= self._end_fine)
        gains = self.gain[self._indices(np.rint(starts / self.grid.cell).astype(np.int64))] * is_held
        rows: Complexes = self._fine[(firsts % self._ring)[:, None] + np.arange(length)] * gains[:, None]
        return rows

    def cells_of(self, clock: Clock, slots: Integers) -> Integers:
        """Return the cells nearest to the starts of ``slots``."""
        cells: Integers = np.rint(clock.at_each(slots) / self.grid.cell).astype(np.int64)
        return cells

    def cells_at(self, cells: Integers, through: Filter, hidden_by: int) -> Floats:
        """Return the energy of ``cells``, with NaN where they are blind or have a bit of ``hidden_by``."""
        held = self._indices(cells)
        first = int(held.min())
        is_hidden = self.mask(first + self.first_cell)[held - first] & hidden_by
        usable = (held + self.first_cell == cells) & (is_hidden == 0) & (self.gain[held] > 0)
        energy = self.energy[held] if self._is_channel(through) else self._energy_through(through, cells)
        return np.where(usable, energy, np.float32(np.nan))

    def fold(
        self, clock: Clock, through: Filter, slots: Integers, lags: range, hidden_by: int, ceiling: float
    ) -> Floats:
        """Return, for each lag from ``slots``, by how many deviations their clipped sum exceeds the noise.

        ``slots`` are in order, and lags are in cells. Cells with a bit of ``hidden_by`` are left out.
        """
        cell, (dof, noise) = self.grid.cell, self.noise_in(through.pieces)
        if clock.bend or not self._is_channel(through):
            cells = self.cells_at(self.cells_of(clock, slots)[:, None] + np.array(lags), through, hidden_by)
            totals = np.nansum(np.minimum(cells, ceiling) - dof, axis=0)
            scores: Floats = totals / (noise * np.sqrt(np.isfinite(cells).sum(axis=0) + 1))
            return scores
        origin, spacing = clock.at(0) / cell + lags.start, clock.spacing / cell
        first = min(max(int(origin + int(slots[0]) * spacing), self.first_cell), self.end_cell)
        energy = self.energy[first - self.first_cell : self.end_cell - self.first_cell]
        return correlator.fold(
            energy,
            self.mask(first),
            slots,
            origin - first,
            spacing,
            len(lags),
            hidden_by,
            (dof, noise, ceiling),
        )

    def latest_band_energy(self, slots: int) -> Floats:
        """Return in order the whole band's energy in those windows of the last slots that are unblanked."""
        first = max(self.end_cell - slots * self.grid.cells_per_slot, self.first_cell)
        gain, sizes = self.gain[first - self.first_cell :], (first, self._ring, self.grid.window)
        return np.sort(
            correlator.band_energy(self._fine_parts, gain, self.mask(first), sizes, self.grid.cell)
        )

    def cells_through(self, through: Filter, low: float, high: float) -> Cells:
        """Return the whole slots of cells between two positions, through one filter."""
        phases, (_, carrier, pieces) = self.grid.cells_per_slot, through
        first, end = self._whole_slots(low, high, phases, self.first_cell, self.end_cell)
        held, carriers = slice(first - self.first_cell, end - self.first_cell), np.array([carrier])
        if self._is_channel(through):
            energy, mask = self.energy[held], self.mask(first)[: end - first]
        else:
            energy, mask = (
                self._energy_through(through, np.arange(first, end)),
                np.empty(end - first, np.int8),
            )
            self._blank_cells(first, self.grid.cell, pieces, carriers, mask)
        return Cells(energy[:, None], self.gain[held], mask[:, None], first, phases, carriers, pieces)

    def bank_cells(self, bank: FilterBank, low: float, high: float) -> Cells:
        """Return the whole slots of the filter bank's cells between two positions."""
        first, end = self._whole_slots(low, high, bank.phases, bank.first_cell, bank.end_cell)
        held = slice(first - bank.first_cell, end - bank.first_cell)
        mask = np.empty(bank.energy[held].shape, np.int8)
        self._blank_cells(first, bank.cell, 1, bank.carriers, mask.reshape(-1))
        return Cells(bank.energy[held], bank.gain[held], mask, first, bank.phases, bank.carriers, 1)

    def _whole_slots(self, low: float, high: float, phases: int, first: int, end: int) -> tuple[int, int]:
        end_slot = min(math.ceil(high / self.grid.slot), end // phases)
        first_slot = max(end_slot - math.ceil((high - low) / self.grid.slot - 1e-6), -(-first // phases))
        return min(first_slot, end_slot) * phases, end_slot * phases

    def _is_channel(self, through: Filter) -> bool:
        return through.carrier == 0 and through.pieces == self.grid.pieces

    def _energy_through(self, through: Filter, cells: Integers) -> Floats:
        cell_clock = Clock.unknown(0.0, 0.0, self.grid.cell)
        reading = self.read(0, cell_clock, through._replace(width=float(self.grid.window)), cells.ravel())
        return np.asarray(reading[correlator.ENERGY], np.float32).reshape(cells.shape)

    def _indices(self, cells: Integers) -> Integers:
        held: Integers = np.minimum(np.maximum(cells, self.first_cell), self.end_cell - 1)
        return held - self.first_cell

    def _blank(self, first_cell: int, end_cell: int) -> Integers:
        mask = self._mask[first_cell - self.first_cell : end_cell - self.first_cell]
        self._blank_cells(first_cell, self.grid.cell, self.grid.pieces, self._centre, mask)
        return mask

    def _blank_cells(self, first: int, cell: float, pieces: int, carriers: Floats, mask: Integers) -> None:
        cells = (first, cell, self.grid.pulse, float(self.noise_in(pieces)[1]))
        blank(self._table, self.schedules.pulses, cells, carriers if pieces == 1 else _ANY_CARRIER, mask)

    def _slide(self) -> None:
        first_cell = math.ceil((self._end_fine - self._kept) / self.grid.cell)
        for cells in (self.energy, self.gain, self._mask):
            kept = cells[first_cell - self.first_cell : self.end_cell - self.first_cell]
            cells[: len(kept)] = kept
        self.first_cell = first_cell
