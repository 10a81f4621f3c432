"""Starting tracks. One echo gives only an ellipse, so a start takes echoes on several paths that meet."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from crtpulse.arrays import Floats, Integers
from crtpulse.locate.echoes.scans import Path, Scan, ends_m, predicted
from crtpulse.locate.site import Site
from crtpulse.locate.solving import chi_square_limit, intersect, widest_sigma
from crtpulse.plan import Plan

#: Beyond this share of the site's size, an ellipse no longer describes the error of a track.
WIDEST_SIGMA = 0.1

_GATE_SIGMAS = 5.0
#: How likely by chance one start may be, and a set of them that explains most of the echoes.
_CHANCE, _CHANCE_OF_MOST = 0.02, 0.1
#: The search starts from this many sets of paths, and from this many of the strongest echoes on each path.
_SEED_SETS, _SEED_ECHOES = 4, 6
#: A second solution is ruled out when its chi-square is worse by this much: odds of 3,000 to 1.
_BEATEN = 16.0
_STEPS = 5


class Start(NamedTuple):
    """A state that fits one echo on each of some paths."""

    chi_square: float
    state: Floats
    covariance: Floats


class Starter:
    """Keeps the last scans' unused echoes, and starts a track where enough ellipses meet at one place only.

    Args:
        speed_mps: The standard deviation of a new track's velocity. Default: what few targets exceed, since
            the echo of one much faster smears within a period.

    Attributes:
        met_doubt: Echoes have met at two places alike, or at too shallow an angle.
    """

    def __init__(self, site: Site, plan: Plan, speed_mps: float | None) -> None:
        self._site, self._plan = site, plan
        self._speed_mps = speed_mps or min(plan.echo_resolution_s * site.speed_mps / plan.period_s / 2, 2000)
        self._unused: dict[Path, Scan] = {}
        self._interval_s, self._searched_s = plan.period_s, -math.inf
        self.met_doubt = False

    def take(self, scans: Iterable[Scan], now_s: float) -> list[Start]:
        """Take the echoes that no track wanted, and once a scan return the new tracks."""
        for scan in (scan for scan in scans if len(scan.echoes)):
            self._unused[scan.path], self._interval_s = scan, scan.interval_s
        # A dwell's echoes come with the next period, so up to a period early or late.
        interval_s, period_s = self._interval_s, self._plan.period_s
        slack_s = 0.01 * interval_s + (interval_s > period_s) * min(period_s, interval_s / 2)
        kept = [scan for scan in self._unused.values() if abs(now_s - scan.time_s) < interval_s + slack_s]
        if abs(now_s - self._searched_s) < interval_s - slack_s or len(kept) < self._site.paths_needed:
            return []
        starts = _Search(self._site, self._plan, kept, now_s, self._speed_mps)
        found, self.met_doubt = starts.run(), self.met_doubt or starts.met_doubt
        self._searched_s, self._unused = now_s, {} if found else self._unused
        return sorted(found, key=lambda start: start.state[0])


class _Search:
    """Some scans' echoes as one table. A choice of echoes is a row of it for each path, or -1."""

    def __init__(self, site: Site, plan: Plan, scans: list[Scan], now_s: float, speed_mps: float) -> None:
        self._site, self._scans, self._speed_mps = site, scans, speed_mps
        self._counts = np.array([len(scan.echoes) for scan in scans])
        self._firsts, echoes = self._counts.cumsum() - self._counts, np.vstack([one.echoes for one in scans])
        self._ends_m = np.array([ends_m(site, scan.path) for scan in scans])
        self._ages_s = np.array([now_s - scan.time_s for scan in scans])
        self._values, self._sigmas, ages_s = echoes[:, :2], echoes[:, 2:4], self._ages_s.repeat(self._counts)
        # Each echo as a measure of where its target is now.
        self._lengths_m = echoes[:, 0] + echoes[:, 1] * ages_s
        self._variances_m2 = echoes[:, 2] ** 2 + (np.minimum(2 * speed_mps, 3 * echoes[:, 3]) * ages_s) ** 2
        # Echoes at random lie as far out as these do, which among buildings is far short of a slot.
        late_m = max(scan.echoes[:, 0].max() - site.baseline_m(*scan.path) for scan in scans)
        self._span_m = min(late_m * (1 + 1 / len(echoes)), plan.unambiguous_delay_s * site.speed_mps)
        self.met_doubt = False

    def run(self) -> list[Start]:
        """Return the starts that chance could hardly explain."""
        from scipy.special import pdtrc

        site, paths, total = self._site, len(self._scans), len(self._values)
        if paths == site.dimensions < total:  # with no path to spare, any echo meets any other
            return []
        if not (found := [self._crossings(*seed) for seed in self._seed_paths()]):
            return []
        fits: dict[tuple[int, ...], list[Start]] = defaultdict(list)
        for choice, start in zip(*self._fitted(*map(np.vstack, zip(*found, strict=True))), strict=True):
            if site.holds(start.state[::2], 3 * np.sqrt(np.diag(start.covariance)[::2])):
                fits[tuple(choice[choice >= 0])].append(start)
        starts, chances = {}, {used: self._chances(np.array(used)) for used in fits}
        for used in (used for used in fits if chances[used] < _CHANCE or len(used) == paths):
            best, *others = sorted(fits[used], key=lambda one: one.chi_square)
            rivals = [one.state - best.state for one in others if one.chi_square < best.chi_square + _BEATEN]
            is_vague = widest_sigma(best.covariance[::2, ::2]) > WIDEST_SIGMA * site.size_m
            if is_vague or any(apart @ np.linalg.solve(best.covariance, apart) > 1 for apart in rivals):
                self.met_doubt |= 2 * len(used) >= total  # among many echoes it is no fault of the site
            else:
                starts[used] = best
        starts = _best_disjoint(starts, total)
        # Among many echoes, as from the walls of a room, some meet by chance and go on meeting.
        whole = [chances[used] for used in starts if len(used) == paths]
        share = len(whole) * paths / total
        is_most = share == 1 or (share >= 0.5 and pdtrc(len(whole) - 1, np.mean(whole)) < _CHANCE_OF_MOST)
        return [start for used, start in starts.items() if is_most or chances[used] < _CHANCE]

    def _seed_paths(self) -> Iterable[tuple[tuple[int, ...], int]]:
        """Return sets of paths that share an end, each with 1 if that is the receiver."""
        stars = defaultdict(list)
        for (number, scan), end in itertools.product(enumerate(self._scans), (0, 1)):
            stars[end, scan.path[end]].append(number)
        choices = [
            zip(itertools.combinations(star, self._site.dimensions), itertools.repeat(end))
            for (end, _), star in stars.items()
        ]
        in_turn = filter(None, itertools.chain.from_iterable(itertools.zip_longest(*choices)))
        return itertools.islice(in_turn, _SEED_SETS)

    def _crossings(self, seeds: tuple[int, ...], end: int) -> tuple[Integers, Floats]:
        """Return the still targets where those paths' ellipses cross, with the echoes that support each."""
        some, dimensions = list(seeds), len(seeds)
        rows = np.indices(self._counts[some].clip(max=_SEED_ECHOES).tolist()).reshape(dimensions, -1).T
        rows += self._firsts[some]
        anchors_m = np.vstack([self._ends_m[some[0], end], self._ends_m[some, 1 - end]])
        points_m = np.vstack(list(intersect(np.tile(anchors_m, (len(rows), 1, 1)), -self._lengths_m[rows])))
        self.met_doubt |= not (is_real := np.isfinite(points_m[:, 0])).any()
        rows, states = rows.repeat(2, axis=0)[is_real], np.kron(points_m[is_real], [1, 0])
        values, slopes = predicted(states[:, None], self._ends_m)
        # The crossing is itself uncertain, by the errors of the echoes that gave it.
        gains = slopes[..., 0, ::2] @ np.linalg.pinv(slopes[:, some, 0, ::2], rcond=1e-3)
        doubts_m2 = (gains**2 @ self._variances_m2[rows, None])[..., 0].repeat(self._counts, axis=1)
        misses_m = values[..., 0].repeat(self._counts, axis=1) - self._lengths_m
        by_path = np.hsplit(np.abs(misses_m) / np.sqrt(self._variances_m2 + doubts_m2), self._firsts[1:])
        nearest = [np.where(one.min(axis=1) < _GATE_SIGMAS, one.argmin(axis=1), -(10**9)) for one in by_path]
        choices = np.maximum(np.column_stack(nearest) + self._firsts, -1)
        is_enough = np.sum(choices >= 0, axis=1) >= max(self._site.paths_needed, len(self._scans) / 2)
        return choices[is_enough], states[is_enough]

    def _fitted(self, choices: Integers, states: Floats) -> tuple[Integers, list[Start]]:
        """Fit a moving target to each choice of echoes, and return those that fit."""
        weights = (choices >= 0)[..., None] / self._sigmas[choices]
        shape, size = (len(states), 2 * len(self._scans)), states.shape[1]
        stillness = np.tile([self._site.size_m**-2 * 1e-6, self._speed_mps**-2], size // 2)
        back = np.eye(size) - self._ages_s[:, None, None] * np.kron(np.eye(size // 2), [[0, 1], [0, 0]])
        for _ in range(_STEPS):
            values, slopes = predicted((back @ states[:, None, :, None])[..., 0], self._ends_m)
            errors = ((self._values[choices] - values) * weights).reshape(shape)
            slopes = (slopes @ back * weights[..., None]).reshape(*shape, size)
            covariances = np.linalg.inv(np.swapaxes(slopes, 1, 2) @ slopes + np.diag(stillness))
            squares = np.sum(errors**2, axis=1) + states[:, 1::2] ** 2 @ stillness[1::2]
            pulls = np.einsum("kmi,km->ki", slopes, errors) - stillness * states * (np.arange(size) % 2)
            states = states + np.einsum("kij,kj->ki", covariances, pulls)
        limits = [chi_square_limit(np.count_nonzero(one) - size // 2) for one in weights]
        fits = np.flatnonzero(squares <= limits)
        return choices[fits], [Start(squares[n], states[n], covariances[n]) for n in fits]

    def _chances(self, used: Integers) -> float:
        """Return how many starts on this many paths are to be expected of echoes at random delays."""
        choices = math.comb(len(self._scans), len(used)) * self._counts.repeat(self._counts)[used].prod(
            0, float
        )
        gate_m = 2 * _GATE_SIGMAS * math.sqrt(self._variances_m2[used].mean())
        luck = min(gate_m / self._span_m, 1.0)
        luck *= min(2 * _GATE_SIGMAS * self._sigmas[used, 1].max() / (np.ptp(self._values[:, 1]) + 1e-30), 1)
        return float(choices * luck ** (len(used) - self._site.dimensions))


def _best_disjoint(starts: dict[tuple[int, ...], Start], echo_count: int) -> dict[tuple[int, ...], Start]:
    """Return the starts that share no echo and explain the most echoes, and among equals fit best."""
    uses = np.array([np.isin(np.arange(echo_count), rows) for rows in starts], dtype=float).T
    if not starts or uses.sum(axis=1).max() <= 1:
        return starts
    from scipy.optimize import Bounds, LinearConstraint, milp

    costs = [start.chi_square / 100 - len(rows) for rows, start in starts.items()]
    taken = milp(costs, constraints=LinearConstraint(uses, ub=1), integrality=1, bounds=Bounds(0, 1)).x
    return {rows: starts[rows] for rows, share in zip(starts, taken, strict=True) if share > 0.5}
