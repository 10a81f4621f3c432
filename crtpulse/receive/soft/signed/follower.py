"""One source's dwells: its paths, which of them is the first, and when that came."""

import math
from typing import NamedTuple

import numpy as np

from crtpulse.arrays import Complexes, Floats
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.response.paths import PLACE, POWER, fit_paths
from crtpulse.receive.soft.signal.decimator import Window
from crtpulse.receive.soft.signed.dwells import Dwells, Sweeper
from crtpulse.receive.soft.signed.timing import response_along
from crtpulse.receive.soft.signed.trellis import LAG, SCORE

# In samples: a path that lies so near to where one is expected is that one.
_SAME_PATH = 2.5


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
        score: That of the best path, and ``usual_score`` its mean in the last period that was heard.
        marks: Those of the period that is under way.
        began: The number of the run's first dwell, and ``timed`` that of the next whose mark is due.
    """

    def __init__(self, dwells: Dwells, source: int, first: int, lag: int) -> None:
        band = dwells.band
        self._before, after = (
            math.ceil(min(time_s / band.sample_s, band.period / 4))
            for time_s in (tuning.PATHS_BEFORE_S, tuning.PATHS_AFTER_S)
        )
        depth = max(3 * dwells.count, tuning.TIMED_DWELLS)
        super().__init__(dwells, source, first, lag - self._before, self._before + after, depth=depth, turn=1)
        self._best = self._first_path = np.array([[lag, len(dwells.rates) // 2, 0.0]])
        # In dwells: how long the first path has been heard or missed, how long it stays in doubt, and how
        # long a fainter one has been before it.
        self._age = self._missed = self._doubt = self._lured = 0
        self.score, self._is_clear, self.began, self.timed = 0.0, False, first, first
        self.usual_score = self._power = 0.0
        self.marks: list[Mark] = []
        self._response: tuple[Floats, Complexes] = np.zeros(0), np.zeros(0, np.complex64)

    @property
    def oldest(self) -> int:
        """The number of the first dwell that its best path reaches back to."""
        return self.next - len(self._best)

    @property
    def lag(self) -> float:
        """That of its first path."""
        return float(self._first_path[-1, LAG])

    def advance(self, window: Window) -> None:
        """Take in the next dwell, find the first path as it now is, and move the lags after that."""
        super().advance(window)
        paths, scores = self.paths(tuning.DOUBTFUL_SCORE)
        self.score, self._best = (
            scores.max(initial=0.0),
            paths[0] if len(paths) else self._coasted(self._best),
        )
        coasted, slack = self._coasted(self._first_path), _SAME_PATH * (1 + self._missed)
        later = paths[:, -1, LAG] - coasted[-1, LAG]
        # Noise seldom makes a path just where the first one is expected.
        is_expected = np.abs(later) < _SAME_PATH * (self._age > self._missed)
        # Other sources' pulses can fake a faint path before it, but only for a few dwells.
        is_lure = (
            (later < -slack) & (scores > tuning.PATH_SCORE) & (scores < scores[is_expected].max(initial=0))
        )
        self._lured = (self._lured + 1) * bool(is_lure.any())
        is_path = is_expected | (scores > tuning.PATH_SCORE) & ~(
            is_lure & (self._lured < tuning.LURING_DWELLS)
        )
        if not is_path.any():
            self._first_path, self._is_clear, self._missed = coasted, False, self._missed + 1
            return
        first = int(np.where(is_path, later, np.inf).argmin())
        if abs(later[first]) > slack:
            self._doubt = min(self._doubt + self._age, tuning.MISSED_DWELLS) if later[first] > 0 else 0
            self._age = 0
        self._first_path, self._age, self._missed = paths[first], self._age + 1, 0
        self._doubt, self._is_clear = max(self._doubt - 1, 0), not self._doubt and later[first] == later.min()
        most = 2 * abs(self.dwells.rates[0]) * self.dwells.length + 1
        self.origin += round(min(max(paths[first, -1, LAG] - self._before - self.origin, -most), most))

    def mean_score(self, first: int, end: int) -> float:
        """Return that of the best path in some dwells."""
        some = self._best[max(first - self.oldest, 0) : max(end - self.oldest, 0), SCORE]
        return float(some.sum()) / (end - first) / self.dwells.scale

    def is_heard(self, first: int, end: int, share: float = 1.0) -> bool:
        """Tell whether the best path stands out in some dwells, of which a ``share`` was not lost."""
        least = tuning.PATH_SCORE + tuning.HEARD_SHARE * max(self.usual_score - tuning.PATH_SCORE, 0.0)
        return self.mean_score(first, end) > share * least

    def mark(self, window: Window, number: int) -> Mark:
        """Time the first path where a dwell begins, by the dwells up to that one."""
        dwells, band, oldest = self.dwells, self.dwells.band, self.next - len(self._first_path)
        end = min(max(number + 1, oldest + 1, self.began + tuning.TIMED_DWELLS), self.next)
        first = max(end - tuning.TIMED_DWELLS, oldest)
        path, (pulses, bounds) = (
            self._first_path[first - oldest : end - oldest],
            dwells.between(self.source, first, end),
        )
        pulses[:, 0] -= window.first
        response, chance, (lags, rates, snrs, weights) = response_along(
            self.trellis, path, window.samples, pulses, bounds, band.reach
        )
        noise, power = 1 / (float(snrs.sum()) + 1e-300), float(snrs.sum() / weights.sum())
        found = fit_paths(response, band.shape, noise, tuning.EXPECTED_PATH)[0].tolist()
        found = [
            row
            for row in found
            if abs(row[PLACE] - band.reach) < _SAME_PATH
            or row[POWER] > tuning.OTHER_PATH * chance.take(round(row[PLACE]), mode="clip")
        ]
        # A fainter peak before a loud path may be its ringing. Otherwise the first one has faded.
        is_found = bool(found) and found[0][PLACE] < band.reach + (
            band.reach if found[0][POWER] > 1 / tuning.TWIN_LEVEL else _SAME_PATH
        )
        (place, sigma, share), *later = found if is_found else [[band.reach, band.pulse, 1.0]]
        sigma = math.hypot(sigma, tuning.LEAST_SIGMA * band.shape.resolution)
        self._response = (
            (np.arange(len(response), dtype=float) - place) * band.step,
            response / math.sqrt(share),
        )
        own = min(max(number - first, 0), len(lags) - 1)
        rate, sent = float(rates[own]), dwells.slot(number) * band.slot
        # The rate changes evenly from one dwell to the next.
        ahead, turning = sent - dwells.middle(first + own), (rate - rates[max(own - 1, 0)]) / dwells.length
        lag = lags[own] + (rate + turning * ahead / 2) * ahead - rate * band.cycles * band.coupling
        # When a source stops, its path goes on through the noise for a while, but far more faintly.
        if is_heard := snrs[own] > min(tuning.OTHER_PATH, tuning.FADED_PATH * self._power * weights[own]):
            self._power += (1 - tuning.PATH_MEMORY) * (power - self._power)
        certain = bool(is_found and self._is_clear and is_heard and first <= number < end)
        echoes = [[at - place, math.hypot(error, sigma), loud / share] for at, error, loud in later]
        return Mark(sent + float(lag) + place - band.reach, sigma, rate, power * share, certain, echoes)

    def heard(self) -> tuple[Floats, Complexes]:
        """Return delays from the first arrival, in fine samples, and what was last heard there of a pulse."""
        return self._response

    def _coasted(self, path: Floats) -> Floats:
        """Return a path that has gone on at its last rate for a dwell, unheard."""
        lag, rate, _ = path[-1].tolist()
        ahead = [lag + self.dwells.rates[int(rate)] * self.dwells.length, rate, 0.0]
        return np.concatenate([path, [ahead]])[-min(self.depth, self.next - self.first) :]
