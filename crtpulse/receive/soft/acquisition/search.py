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
from crtpulse.receive.soft.acquisition import orbit_sums
from crtpulse.receive.soft.acquisition.orbit_sums import (
    Bytes,
)
from crtpulse.receive.soft.acquisition.rates import rates_for
from crtpulse.receive.soft.signal.filters import Filter
from crtpulse.receive.soft.signal.history import Cells, History
from crtpulse.receive.soft.tracking.clock import Clock

# A longer stride would overflow the kernel's 16-bit sums.
_MAX_STRIDE = 256


class Candidate(NamedTuple):
    """A source's best sum, in deviations, and the trigger for it. A period begins in the clock's slot 0."""

    score: float
    trigger: float
    source: int
    clock: Clock
    filter: Filter

    @property
    def margin(self) -> float:
        """How far it passes its trigger."""
        return self.score - self.trigger


class Search:
    """A period of cells, ready to be searched.

    Attributes:
        end: The position at which the period ends.
        occupancy: The share of the cells that are well above the noise.
        crowding: Of the cells that known pulses leave, the share that are loud or blind, at the worst phase.
        unexplained: Of those cells, the share that are loud, at the best phase.
    """

    def __init__(self, history: History, cells: Cells, end: float) -> None:
        self._history, self._cells, self.end = history, cells, end
        self._stride = min(max(history.schedules.q // tuning.STRIDES_PER_SCHEDULE, 1), _MAX_STRIDE)
        self._strides = history.schedules.q // self._stride
        self._bytes = self._quantised(cells.energy, *history.noise_in(cells.pieces))
        self._logarithms: Bytes | None = None
        self._nominal = self._arranged(self._bytes, 1.0)
        self._statistics = self._nominal[1]
        rows = max(min(len(cells.gain) // cells.phases, history.schedules.period), 1)
        self.occupancy, self.crowding, self.unexplained = orbit_sums.shares(self._statistics, rows)

    @classmethod
    def through(cls, history: History, through: Filter, end: float) -> "Search":
        """Return the search of the period before ``end``, through one filter."""
        return cls(history, history.cells_through(through, end - _longest_period(history), end), end)

    @classmethod
    def of_carriers(cls, history: History) -> "list[Search]":
        """Return the search of the last period at every carrier, if the plan calls for one."""
        if history.bank is None:
            return []
        cells = history.bank_cells(history.bank, history.now - _longest_period(history), history.now)
        return [cls(history, cells, history.now)]

    def candidates(self, sources: list[int], *, every: bool = False) -> list[Candidate]:
        """Return the best shift, rate and carrier of ``every`` source, or of those over their triggers."""
        schedules, ratios = self._history.schedules, rates_for(self._history.grid).coarse
        searches = max(tuning.SEARCHES_PER_TRIGGER / len(self._cells.carriers) / len(ratios), 1)
        tries = (schedules.p - 1) * self._statistics.shape[1] * len(ratios) * schedules.period / self._stride
        usual, strides = math.sqrt(2 * math.log(tries * searches)), (self._stride, self._strides)
        found: dict[int, Candidate] = {}
        for ratio in ratios if sources else []:
            arranged = self._nominal if ratio == 1 else self._arranged(self._bytes, ratio)
            best = orbit_sums.best_scores(*arranged, schedules.steps[sources], strides, usual).tolist()
            for source, (score, trigger, column, place) in zip(sources, best, strict=True):
                if score - trigger > (found[source].margin if source in found else -math.inf if every else 0):
                    found[source] = Candidate(
                        score, trigger, source, *self._located(source, ratio, int(column), int(place))
                    )
        return list(found.values())

    def loudest(self, source: int, spacing: float) -> Clock:
        """Return the shift of a source's schedule whose pulses have the greatest mean in decibels."""
        history = self._history
        if self._logarithms is None:
            noise = np.float32(history.noise_in(self._cells.pieces)[0])
            lowest, highest = tuning.SEARCH_CLIP
            unit = math.log(tuning.DYNAMIC_RANGE) / (highest - lowest)
            logs = np.log(np.maximum(self._cells.energy / noise, np.float32(1)))
            self._logarithms = self._quantised(logs, -lowest * unit, unit)
        ratio = min(
            rates_for(history.grid).coarse, key=lambda ratio: abs(ratio * history.grid.slot - spacing)
        )
        values, statistics = self._arranged(self._logarithms, ratio)
        sums, places = orbit_sums.best_sums(
            values, history.schedules.step(source), self._stride, self._strides
        )
        column = int(sums[: statistics.shape[1]].argmax())
        return self._located(source, ratio, column, int(places[column]))[0]

    def _quantised(self, energy: Floats, mean: float, deviation: float) -> Bytes:
        noise = (float(mean), float(deviation))
        return orbit_sums.quantise(energy.reshape(-1), self._cells.gain, self._cells.mask.reshape(-1), noise)

    def _arranged(self, cells: Bytes, ratio: float) -> tuple[Bytes, Floats]:
        carriers = len(self._cells.carriers)
        columns = self._cells.phases * carriers
        values = np.empty((self._history.schedules.period, -(-columns // 8) * 8), dtype=np.uint8)
        statistics = np.zeros((7, columns))
        orbit_sums.arrange(cells, carriers, ratio, values, statistics)
        return values, statistics

    def _located(self, source: int, ratio: float, column: int, place: int) -> tuple[Clock, Filter]:
        grid, schedules, cells = self._history.grid, self._history.schedules, self._cells
        phase, carrier = divmod(column, len(cells.carriers))
        last_slot = (cells.first + len(cells.gain) - cells.phases + phase) / cells.phases
        before_last = schedules.period - 1 - place * schedules.step(source) % schedules.period
        clock = Clock.unknown(float(before_last), last_slot * grid.slot, ratio * grid.slot)
        return clock, Filter(grid.pulse, float(cells.carriers[carrier]), cells.pieces)


def _longest_period(history: History) -> float:
    return history.period * max(rates_for(history.grid).coarse)
