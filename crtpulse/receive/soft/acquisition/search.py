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
    BLIND,
    CEILING,
    DEVIATION,
    LOUD,
    MEAN,
    QUIET,
    VISIBLE,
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


class Search:
    """A period of cells, ready to be searched.

    Attributes:
        end: The position at which the period ends.
    """

    def __init__(self, history: History, cells: Cells, end: float) -> None:
        self._history, self._cells, self.end = history, cells, end
        self._stride = min(max(history.schedules.q // tuning.STRIDES_PER_SCHEDULE, 1), _MAX_STRIDE)
        self._strides = history.schedules.q // self._stride
        self._bytes = self._quantised(cells.energy, *history.noise_in(cells.pieces))
        self._logarithms: Bytes | None = None
        self._nominal = self._arranged(self._bytes, 1.0)
        self._statistics = self._nominal[1]
        self._rows = max(min(len(cells.gain) // cells.phases, history.schedules.period), 1)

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

    @property
    def occupancy(self) -> float:
        """The share of the cells that are well above the noise."""
        heard = self._rows * self._statistics.shape[1] - float(self._statistics[BLIND].sum())
        return float(self._statistics[LOUD].sum()) / max(heard, 1)

    @property
    def crowding(self) -> float:
        """Of the cells that known pulses leave, the share that are loud or blind, at the worst slot phase."""
        left = np.maximum(self._statistics[VISIBLE] + self._statistics[BLIND], self._rows / 4)
        return 1 - float((self._statistics[QUIET] / left).min())

    @property
    def unexplained(self) -> float:
        """Of the cells that known pulses leave, the share that are loud, at the best slot phase."""
        visible = self._statistics[VISIBLE]
        return float(((visible - self._statistics[QUIET]) / np.maximum(visible, 1)).max())

    def best(self, sources: list[int]) -> list[Candidate]:
        """Return the shift, rate and carrier at which each of ``sources`` comes nearest to its trigger."""
        schedules, ratios = self._history.schedules, rates_for(self._history.grid).coarse
        summed, columns = self._stride * self._strides, self._statistics.shape[1]
        tries = (schedules.p - 1) * columns * len(ratios) * schedules.period / self._stride
        usual = math.sqrt(2 * math.log(tries * tuning.SEARCHES_PER_TRIGGER))
        found: dict[int, tuple[float, float, float, float, int, int]] = {}
        for ratio in ratios if sources else []:
            values, statistics = self._nominal if ratio == 1 else self._arranged(self._bytes, ratio)
            scales = 1 / (statistics[DEVIATION] * math.sqrt(summed) + 1e-9)
            # In a crowded channel or a short schedule, even a perfect match scores little.
            reachable = tuning.TRIGGER_SHARE * summed * statistics[CEILING] * scales
            triggers = np.minimum(np.maximum(reachable, tuning.LEAST_TRIGGER), usual)
            for source in sources:
                sums, places = orbit_sums.best_sums(
                    values, schedules.step(source), self._stride, self._strides
                )
                scores = (sums[:columns] - summed * statistics[MEAN]) * scales
                column = int((scores - triggers).argmax())
                score, trigger = float(scores[column]), float(triggers[column])
                if source not in found or score - trigger > found[source][0]:
                    found[source] = (score - trigger, score, trigger, ratio, column, int(places[column]))
        return [
            Candidate(*best[1:3], source, *self._located(source, *best[3:])) for source, best in found.items()
        ]

    def candidates(self, sources: list[int]) -> list[Candidate]:
        """Return the best of each of ``sources`` if it passes its trigger."""
        return [candidate for candidate in self.best(sources) if candidate.score > candidate.trigger]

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
        clock = Clock.unknown(before_last, last_slot * grid.slot, ratio * grid.slot)
        return clock, Filter(grid.pulse, float(cells.carriers[carrier]), cells.pieces)


def _longest_period(history: History) -> float:
    return history.period * max(rates_for(history.grid).coarse)
