"""One source's dwells: its paths, which of them is the first, and when that came."""

import math
from typing import NamedTuple

import numpy as np

from crtpulse.arrays import Complexes, Floats
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.response.paths import fit_paths
from crtpulse.receive.soft.schedules import Schedules
from crtpulse.receive.soft.signal.decimator import Window
from crtpulse.receive.soft.signed.flattening import Flattened
from crtpulse.receive.soft.signed.timing import response_along
from crtpulse.receive.soft.signed.trellis import LAG, RATE, SCORE, Dwell, advance, new_trellis, paths_to


class Dwells:
    """How a plan's periods are cut. Dwell n begins at slot ``slot(n)``, on a clock that begins at place 0.

    Attributes:
        count: The dwells in a period.
        length: That of a dwell, on average.
        rates: Those at which a path's lag can change, half a cycle a dwell apart.
        scale: What scores reach with so many pulses in a dwell, against those that ``tuning`` gives.
    """

    def __init__(self, band: Flattened, schedules: Schedules) -> None:
        plan, self.band, self._schedules = band.grid.plan, band, schedules
        wanted = round(plan.period_s * plan.offset_hz / tuning.DWELL_CYCLES)
        self.count = max(min(wanted, plan.q // tuning.LEAST_DWELL_PULSES), 1)
        self.length = band.period / self.count
        step = 0.5 / (band.cycles * self.length)
        each_way = math.ceil(plan.clock_tolerance_ppm * 1e-6 / step / 2) * 2
        self.rates = np.arange(-each_way, each_way + 1) * step
        self.scale = 1.25 / (1 + 2.125 * self.count / plan.q)
        self._pulses: dict[tuple[int, int], Floats] = {}

    def slot(self, number: int) -> int:
        """Return the first slot of a dwell."""
        return number * self._schedules.period // self.count

    def middle(self, number: int) -> float:
        """Return the place of a dwell's middle."""
        return (number + 0.5) * self.length

    def pulses(self, source: int, number: int) -> Floats:
        """Return a row for each pulse of a dwell: 0, its offset from the middle, and its sign."""
        if (key := (source, number % self.count)) not in self._pulses:
            slots = self._schedules.pulses[source]
            inside = (slots >= self.slot(key[1])) & (slots < self.slot(key[1] + 1))
            offsets = slots[inside] * self.band.slot - self.middle(key[1])
            self._pulses[key] = np.array([0 * offsets, offsets, self._schedules.signs[source][inside]])
        return self._pulses[key]


class Sweeper:
    """Takes a source's dwells into a trellis as they come, at some lags from ``origin`` on.

    Attributes:
        next: The number of the next dwell, and ``first`` that of the first.
    """

    def __init__(
        self, dwells: Dwells, source: int, first: int, origin: int, lags: int, *, depth: int, turn: int
    ) -> None:
        self.dwells, self.source, self.first, self.next, self.origin = dwells, source, first, first, origin
        self.depth, self._lags = depth, lags
        rates = dwells.rates[::turn].copy()
        self.trellis = new_trellis(depth + 1, rates, lags, dwells.length, dwells.band.cycles, turn)
        self.trellis.origins[:] = origin

    def is_due(self, heard_to: float) -> bool:
        """Tell whether the next dwell has come, at every lag."""
        return (self.next + 1) * self.dwells.length + self.origin + self._lags <= heard_to

    def advance(self, window: Window) -> None:
        """Take in the next dwell."""
        _, offsets, signs = self.dwells.pulses(self.source, self.next)
        dwell = Dwell(self.dwells.middle(self.next) - window.first, offsets, signs)
        advance(self.trellis, self.next, self.origin, window.samples, dwell)
        self.next += 1

    def paths(self, least: float) -> tuple[Floats, Floats]:
        """Return the paths that now have over the ``least`` score, best first, and their scores."""
        depth = max(min(self.depth, self.next - self.first), 1)
        paths, scores = paths_to(self.trellis, self.next - 1, depth, least * self.dwells.scale)
        return paths, scores / self.dwells.scale


class Mark(NamedTuple):
    """The first arrival of the slot with which a dwell begins.

    Attributes:
        rate: How fast its lag changes.
        power: That of one pulse.
        echoes: The delay, its sigma and the relative power of each path just after it.
    """

    place: float
    sigma: float
    rate: float
    power: float
    certain: bool
    echoes: list[list[float]]


class Follower(Sweeper):
    """The paths around a source's first arrival.

    Attributes:
        best: The path with the highest ``score``, as far back as it is kept.
        marks: Those of the period that is under way.
        timed: The number of the next dwell whose mark is to be reported.
    """

    def __init__(self, dwells: Dwells, source: int, first: int, lag: int) -> None:
        band = dwells.band
        self._before, after = (
            math.ceil(min(time_s / band.sample_s, band.period / 4))
            for time_s in (tuning.PATHS_BEFORE_S, tuning.PATHS_AFTER_S)
        )
        depth = max(3 * dwells.count, tuning.TIMED_DWELLS)
        super().__init__(dwells, source, first, lag - self._before, self._before + after, depth=depth, turn=1)
        self.best: Floats = np.array([[lag, len(dwells.rates) // 2, 0.0]])
        self.score, self._first_path, self._is_clear = 0.0, self.best, False
        self._missed, self._lost_lag = 0, math.inf
        self.marks: list[Mark] = []
        self.timed = first
        self._response: tuple[Floats, Complexes] = np.zeros(0), np.zeros(0, np.complex64)

    def look(self) -> None:
        """Find the first path as it now is, and move the lags after it."""
        paths, scores = self.paths(tuning.DOUBTFUL_SCORE)
        last = self._first_path[-1]
        walk = abs(self.dwells.rates[0]) * self.dwells.length
        expected = last[LAG] + self.dwells.rates[int(last[RATE])] * self.dwells.length
        self.score, self._missed = float(scores.max(initial=0.0)), self._missed + 1
        self.best = paths[0] if len(paths) else self.best * [1, 1, 0]
        lags = paths[:, -1, LAG]
        # Noise seldom makes a path just where the first one is expected.
        is_path = (scores > tuning.PATH_SCORE) | (self._is_clear & (np.abs(lags - expected) < 2.5))
        if not is_path.any():
            self._is_clear = False
            return
        first = int(np.where(is_path, lags, np.inf).argmin())
        if self._is_clear and lags[first] > expected + 2.5:
            self._missed, self._lost_lag = 0, expected
        is_late = (
            self._missed < tuning.MISSED_DWELLS and lags[first] > self._lost_lag + 2.5 + self._missed * 0.0
        )
        self._first_path, self._is_clear = paths[first], not is_late
        self.origin += round(np.clip(lags[first] - self._before - self.origin, -2 * walk - 1, 2 * walk + 1))

    def heard_share(self, first: int, end: int) -> float:
        """Return the mean score of the best path in some dwells, over what noise could give."""
        some = self.best[
            max(len(self.best) - self.next + first, 0) : max(len(self.best) - self.next + end, 0)
        ]
        return float(some[:, SCORE].sum()) / (end - first) / self.dwells.scale / tuning.PATH_SCORE

    def mark(self, window: Window, number: int) -> Mark:
        """Time the first path where a dwell begins."""
        dwells, band, path = self.dwells, self.dwells.band, self._first_path
        oldest = self.next - len(path)
        end = min(max(number + 1, oldest + 1, self.began + tuning.TIMED_DWELLS), self.next)
        first = max(end - tuning.TIMED_DWELLS, oldest)
        parts = [dwells.pulses(self.source, n) for n in range(first, end)]
        counts = [part.shape[1] for part in parts]
        pulses = np.concatenate(parts, axis=1).T.copy()
        pulses[:, 0] = np.repeat(
            dwells.middle(first) - window.first + dwells.length * np.arange(len(parts)), counts
        )
        pulses[:, 0] += pulses[:, 1]
        some, bounds = path[first - oldest : end - oldest], np.cumsum([0, *counts])
        response, noise, power, lags, rates = response_along(
            self.trellis, some, window.samples, pulses, bounds, band.reach
        )
        found = fit_paths(response, band.shape, noise, math.log(len(response) / 1e-2))[0].tolist()
        (place, sigma, share), *later = found or [[band.reach, band.pulse, 1.0]]
        self._response = (np.arange(len(response)) - place) * band.step, response / math.sqrt(share)
        own = min(max(number - first, 0), len(lags) - 1)
        rate, sent = float(rates[own]), dwells.slot(number) * band.slot
        ahead = sent - dwells.middle(first + own)
        # The rate changes evenly from one dwell to the next.
        turning = (rate - rates[own - 1]) / dwells.length if own else 0.0
        lag = (
            lags[own]
            + (rate + turning * ahead / 2) * ahead
            + place
            - band.reach
            - rate * band.cycles * band.coupling
        )
        is_heard = some[max(own - 1, 0) : own + 1, SCORE].mean() > tuning.USUAL_SCORE * dwells.scale
        certain = bool(found and self._is_clear and is_heard and first <= number < end)
        echoes = [[at - place, math.hypot(error, sigma), loud / share] for at, error, loud in later]
        return Mark(sent + float(lag), sigma, rate, power * share, certain, echoes)

    began = -(1 << 60)

    def heard(self) -> tuple[Floats, Complexes]:
        """Return delays from the first arrival, in fine samples, and what was last heard there of one pulse."""
        return self._response
