"""Who might be on: one period of unexplained energy, summed along each schedule at every shift and rate.

Under H0 a sum of q clipped cells is nearly normal, with the mean and variance of its column: its slot phase
and carrier. A sum is a candidate when it stands sqrt(2 ln(k n)) deviations over that mean, where n counts the
sums. Noise does so in about one search of k. Candidates only cost time: the likelihood ratio decides.
"""

import math
from typing import NamedTuple

import numpy as np

from crtpulse.arrays import Floats
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.acquisition.orbit_sums import best_shifts
from crtpulse.receive.soft.acquisition.rates import rates_for
from crtpulse.receive.soft.signal.filter_bank import Bank
from crtpulse.receive.soft.signal.history import History
from crtpulse.receive.soft.signal.matrix import energy_rows

# A longer stride would overflow the kernel's 16-bit sums.
_MAX_STRIDE = 256
_ON_CHANNEL = np.zeros(1)


class Candidate(NamedTuple):
    """A source's best sum, in deviations, and the trigger for it. The rest is as in ``Track``."""

    score: float
    trigger: float
    source: int
    slot: float
    position: float
    spacing: float
    tuning: float
    pieces: int


class Survey(NamedTuple):
    """What a search saw.

    Attributes:
        best: Each source's best candidate, whether it passes its trigger or not.
        occupancy: The share of the cells that are well above the noise.
        crowding: Of the cells that known pulses leave, the share that are loud or blind, at the worst phase.
        unexplained: Of those cells, the share that are loud, at the best phase.
    """

    best: list[Candidate]
    occupancy: float
    crowding: float
    unexplained: float


class Search:
    """Searches the last period of a history. Cells with a blanking bit of ``hidden_by`` are left out."""

    def __init__(self, history: History, bank: Bank | None) -> None:
        self._history, self._bank, q = history, bank, history.grid.plan.q
        self._steps: list[int] = history.schedules.steps.tolist()
        self._ratios, _, self._bank_ratios = map(np.array, rates_for(history.grid))
        slowest = max(self._ratios.max(), self._bank_ratios.max())
        self._slots = math.ceil(history.grid.plan.period_slots * slowest - 1e-6)
        stride = min(max(q // tuning.STRIDES_PER_SCHEDULE, 1), _MAX_STRIDE)
        self._strides = stride, q // stride

    def channel(self, sources: list[int], hidden_by: int) -> Survey:
        """Search through the filter of the plan's channel."""
        grid, (first, energy, gain) = self._history.grid, self._last_period()
        return self._search(
            (energy, gain), first, grid.cells_per_slot, _ON_CHANNEL, grid.pieces, sources, hidden_by
        )

    def loudest(self, sources: list[int], hidden_by: int) -> list[Candidate]:
        """Search the channel in decibels, so that of a source's copies the loudest is found."""
        grid, (first, energy, gain) = self._history.grid, self._last_period()
        (mean, noise), (lowest, highest) = self._history.noise_in(grid.pieces), tuning.SEARCH_CLIP
        logs = np.log(np.maximum(energy / np.float32(mean), np.float32(1)))
        cells = mean + noise * (lowest + logs * ((highest - lowest) / math.log(tuning.DYNAMIC_RANGE))), gain
        return self._search(
            cells, first, grid.cells_per_slot, _ON_CHANNEL, grid.pieces, sources, hidden_by, by_level=True
        ).best

    def carriers(self, sources: list[int], hidden_by: int) -> list[Candidate]:
        """Search at every carrier, if the plan calls for that."""
        if (bank := self._bank) is None or not sources:
            return []
        bank.update(self._history)
        first, end = self._whole_slots(bank.cells_per_slot, bank.first_cell)
        held = slice(first - bank.first_cell, end - bank.first_cell)
        cells = bank.energy[held].reshape(-1), bank.gain[held]
        return self._search(cells, first, bank.cells_per_slot, bank.carriers, 1, sources, hidden_by).best

    def whole_band(self, sources: list[int], hidden_by: int) -> list[Candidate]:
        """Search beyond the plan's tolerance, if a few of the latest slots show pulses there."""
        history, grid = self._history, self._history.grid
        if grid.plan.tolerance_hz is None or not 0 < grid.pieces < grid.window:
            return []
        first, end = self._whole_slots(grid.cells_per_slot, history.store.counts.first_cell)
        lately = max(end - tuning.LOOKOUT_PULSES * grid.plan.p * grid.cells_per_slot, first)
        energy = self._band(lately, end)[history.mask(lately, end, 0.0, grid.window) == 0]
        energy = np.sort(energy[np.isfinite(energy)][:: max(int(grid.window / grid.cell), 1)])
        loud = 1 + tuning.HIGH_SNR / math.sqrt(grid.window)
        if len(energy) < tuning.LEAST_PULSES or energy[-2] < loud * energy[len(energy) // 4]:
            return []
        energy = self._band(first, end)
        cells = np.nan_to_num(energy), np.isfinite(energy).astype(np.float32)
        return self._search(
            cells, first, grid.cells_per_slot, _ON_CHANNEL, grid.window, sources, hidden_by
        ).best

    def _last_period(self) -> tuple[int, Floats, Floats]:
        """Return the number of its first cell, and the cells' energies and gains."""
        store = self._history.store
        first, end = self._whole_slots(
            self._history.grid.cells_per_slot, oldest := int(store.counts.first_cell)
        )
        return first, store.energy[first - oldest : end - oldest], store.gain[first - oldest : end - oldest]

    def _band(self, first: int, end: int) -> Floats:
        energy: Floats = energy_rows(
            self._history.store, np.array([first]), end - first, 0.0, self._history.grid.window
        )[0]
        return energy

    def _whole_slots(self, cells_per_slot: int, first_cell: int) -> tuple[int, int]:
        end = max(math.ceil(self._history.now / self._history.grid.slot) - 1, 0)
        return min(
            max(end - self._slots, -(-first_cell // cells_per_slot), 0), end
        ) * cells_per_slot, end * cells_per_slot

    def _search(
        self,
        cells: tuple[Floats, Floats],
        first: int,
        cells_per_slot: int,
        carriers: Floats,
        pieces: int,
        sources: list[int],
        hidden_by: int,
        *,
        by_level: bool = False,
    ) -> Survey:
        slot, plan, count = self._history.grid.slot, self._history.grid.plan, len(cells[1])
        ratios = self._bank_ratios if pieces == 1 else self._ratios
        filters = len(carriers) * len(ratios)
        tries = (plan.p - 1) * cells_per_slot * plan.period_slots / self._strides[0]
        trigger = math.sqrt(2 * math.log(tries * max(tuning.SEARCHES_PER_TRIGGER, filters)))
        # Against one deviation for all columns, the best score is that of the loudest.
        limits = (
            (tuning.LEAST_TRIGGER, 3 * tuning.LEAST_DEVIATION)
            if by_level
            else (trigger, tuning.LEAST_DEVIATION)
        )
        sizes, numbers = (first, cells_per_slot, pieces, hidden_by), np.array(sources, np.int64)
        rows, shares = best_shifts(
            self._history.store, *cells, carriers, sizes, ratios, numbers, self._strides, *limits
        )
        best = []
        for source, (score, least, column, place, ratio) in zip(sources, rows.tolist(), strict=True):
            phase, carrier = divmod(int(column), len(carriers))
            last_slot = (first + count - cells_per_slot + phase) / cells_per_slot
            before_last = plan.period_slots - 1 - place * self._steps[source] % plan.period_slots
            clock = before_last, last_slot * slot, ratio * slot
            best.append(Candidate(score, least, source, *clock, float(carriers[carrier]), pieces))
        return Survey(best, *shares)
