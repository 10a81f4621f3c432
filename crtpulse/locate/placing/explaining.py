"""The ways in which a ping's times can be explained, and the odds of each, for many pings at once.

A time is right, within its noise and its link's bias; or late, as a reflection is; or, rarely, early. An
explanation is a place, a choice of the right times and a size of the bias. Laplace's approximation gives its
odds. A *state* is a place and then the time of sending, as a length.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from crtpulse.arrays import Flags, Floats, Integers
from crtpulse.locate.geodesy import heights
from crtpulse.locate.placing.pings import LINKS, Ping
from crtpulse.locate.site import Site, outside_m, receivers_m
from crtpulse.locate.solving import chi_square_limit, intersect, ranges

#: How much more bias than usual one ping's links may have, as shares of the site's size; and the chances.
_ROUGHER = np.array([0, 0.001, 0.003, 0.01, 0.03, 0.1])
_ROUGHER_CHANCE = np.array([0.9, 0.04, 0.03, 0.02, 0.007, 0.003])
#: The chances that a time is late, that it is early, and that it is either when its clock is in doubt.
_LATE, _EARLY, _DOUBTFUL = 0.15, 0.0005, 0.5
#: Shares of the site's size: how far a wrong time usually is out, and the least noise of any.
_DETOUR, _FINEST = 0.4, 1e-6
#: The log-odds against bounds that leave the source out.
_OUT_OF_BOUNDS = 14.0
#: With half of 15 receivers wrong, one of so many draws is all right in 19 of 20 pings. The best go on.
_DRAWS, _FOLLOWED = 120, 40
_STEPS, _SETTLED = 16, 1e-3
#: How many arrivals are worked on at once when any may be wrong.
_DRAWN_AT_ONCE = 128


class Problem(NamedTuple):
    """Pings that the same number of receivers heard, one in each row, with their times as lengths."""

    anchors_m: Floats
    paths_m: Floats
    variances_m2: Floats
    doubtful: Flags
    height_m: Floats
    size_m: Floats

    @property
    def has_height(self) -> bool:
        """Whether the heights are known, as they are of all or of none."""
        return not math.isnan(self.height_m[0])

    @property
    def spare(self) -> int:
        """How many more receivers heard each than it takes to place it."""
        return int(self.anchors_m.shape[1] + self.has_height - self.anchors_m.shape[2] - 1)

    def part(self, some: Integers) -> "Problem":
        """Return some of the pings."""
        return Problem._make(column[some] for column in self)


class Explanations(NamedTuple):
    """Explanations along one axis, after that of the pings if there are several.

    Attributes:
        covariances_m2: Of the states.
        late_m: How late each receiver hears the ping.
        weights: One over the variance of each time that is right, and 0 for the others.
        level: Which of the biases that were tried it takes.
        is_outside: The place is beyond the bounds.
    """

    log_odds: Floats
    states_m: Floats
    covariances_m2: Floats
    late_m: Floats
    weights: Floats
    level: Integers
    is_outside: Flags

    def part(self, some: int | Integers | tuple[Integers, Integers]) -> "Explanations":
        """Return some along the first axis."""
        return Explanations._make(column[some] for column in self)


Stacks = Iterator[tuple[list[int], Problem]]


def problems(site: Site, pings: Sequence[Ping], offsets_s: Floats, noise: float = 1.0) -> Stacks:
    """Stack like pings, and yield each stack with their numbers. ``noise`` scales their ``sigma_s``."""
    kinds = defaultdict(list)
    for number, ping in enumerate(pings):
        kinds[len(ping.receiver), ping.has_height].append(number)
    for some in kinds.values():
        columns = (np.array([getattr(pings[n], of) for n in some]) for of in (*LINKS, "height_m", "size_m"))
        receiver, time_s, sigma_s, clock_s2, doubtful, height_m, size_m = columns
        paths_m = (time_s - time_s[:, :1] - offsets_s[receiver]) * site.speed_mps
        variances_m2 = ((noise * sigma_s) ** 2 + clock_s2) * site.speed_mps**2 + (
            _FINEST * size_m[:, None]
        ) ** 2
        yield some, Problem(receivers_m(site)[receiver], paths_m, variances_m2, doubtful, height_m, size_m)


def explanations(
    site: Site, pings: Sequence[Ping], offsets_s: Floats, noise: float = 1.0, bias_m: float = 0.0
) -> list[Explanations]:
    """Explain each ping. Wrong times and more bias are sought only if all do not agree on a likely place."""
    found: dict[int, Explanations] = {}
    for numbers, problem in problems(site, pings, offsets_s, noise):
        whole, count = explain_as_right(site, problem, bias_m), problem.paths_m.shape[1]
        found |= {number: whole.part(row) for row, number in enumerate(numbers)}
        best = whole.part((np.arange(len(numbers)), whole.log_odds.argmax(axis=1)))
        misfits = np.sum(best.late_m**2 * best.weights, axis=1) > chi_square_limit(problem.spare)
        is_odd = best.is_outside | (_farness(problem, best.states_m) > 1)
        troubled = np.flatnonzero((misfits | is_odd) & (problem.spare > 0))
        for first in range(0, len(troubled), at_once := _DRAWN_AT_ONCE // count):
            few = problem.part(some := troubled[first : first + at_once])
            drawn_m = _crossings(site, few, _subsets(count, count - few.spare))
            starts_m = np.hstack([whole.states_m[some, :, :-1], drawn_m])
            other = explain(site, few, starts_m, np.hypot(bias_m, _ROUGHER * few.size_m[:, None]), _FOLLOWED)
            other.log_odds[:] += np.log(_ROUGHER_CHANCE)[other.level]
            found |= {numbers[number]: other.part(row) for row, number in enumerate(some)}
    return [found[number] for number in range(len(pings))]


def explain_as_right(site: Site, problem: Problem, bias_m: float) -> Explanations:
    """Take all times as right. Start where they cross, near the middle, and at the mirror images."""
    centre_m = problem.anchors_m.mean(axis=1, keepdims=True)
    normal = np.linalg.svd(problem.anchors_m - centre_m, full_matrices=False)[2][:, -1:]
    places_m = _crossings(site, problem, np.arange(problem.paths_m.shape[1])[None])
    places_m = np.hstack([places_m, centre_m + 0.2 * problem.size_m[:, None, None] * normal])
    mirrors_m = places_m - 2 * np.sum((places_m - centre_m) * normal, axis=2, keepdims=True) * normal
    return explain(site, problem, np.hstack([places_m, mirrors_m]), np.array([bias_m]), None)


def explain(
    site: Site, problem: Problem, starts_m: Floats, biases_m: Floats, followed: int | None
) -> Explanations:
    """For each ping and bias, follow the best so many starts to their optimum. With None, all are right."""
    may_be_wrong = followed is not None
    starts_m = np.where(np.isfinite(starts_m), starts_m, problem.anchors_m.mean(axis=1, keepdims=True))
    if problem.has_height:
        height_m, up = heights(starts_m, site.origin_deg)
        starts_m = starts_m + (problem.height_m[:, None] - height_m)[..., None] * up
    late_m = problem.paths_m[:, None] - ranges(starts_m[:, :, None], problem.anchors_m[:, None])[0]
    sent_m = np.sort(late_m, axis=2)[..., (late_m.shape[2] - 1) // 2, None]
    variances_m2 = problem.variances_m2[:, None] + biases_m[..., None] ** 2
    # A start from a few receivers magnifies their errors, so it is judged leniently.
    costs = np.log1p((late_m - sent_m)[:, None] ** 2 / (9 * variances_m2[:, :, None])).sum(axis=3)
    chosen = costs.argsort(axis=2)[..., :followed]
    level = np.repeat(np.arange(chosen.shape[1]), chosen.shape[2])
    states_m = np.take_along_axis(np.dstack([starts_m, sent_m]), chosen.reshape(len(chosen), -1, 1), axis=1)
    # One row for each explanation, so that those that have settled cost nothing more.
    shape, each = states_m.shape[:2], problem.part(np.repeat(np.arange(len(chosen)), len(level)))
    each = each._replace(variances_m2=variances_m2[:, level].reshape(each.paths_m.shape))
    states_m = _climb(site, each, states_m.reshape(len(each.paths_m), -1), may_be_wrong)
    log_odds, late_m, weights, precisions, _ = _fit(site, each, states_m, may_be_wrong)
    covariances_m2 = np.linalg.inv(precisions)
    sigmas_m = np.sqrt(np.abs(np.diagonal(covariances_m2, axis1=1, axis2=2)))[:, :-1]
    # A vague place must not pass for inside the bounds just because its ellipse reaches them.
    most_m = 0.2 * max(site.size_m, 0 if site.bounds_m is None else np.ptp(site.bounds_m, axis=0).max())
    squares = np.sum((outside_m(site, states_m[:, :-1]) / np.minimum(sigmas_m, most_m)) ** 2, axis=1)
    log_odds -= np.linalg.slogdet(precisions)[1] / 2 + np.where(squares < 9, squares / 2, _OUT_OF_BOUNDS)
    log_odds += _log_prior(each, states_m, (weights == 0) & (late_m > 0))
    log_odds[np.sum(weights == 0, axis=1) > problem.spare] = -np.inf
    columns = log_odds, states_m, covariances_m2, late_m, weights, np.tile(level, shape[0]), squares >= 9
    return Explanations._make(column.reshape(shape + column.shape[1:]) for column in columns)


def _climb(site: Site, problem: Problem, states_m: Floats, may_be_wrong: bool) -> Floats:
    """Take Gauss-Newton steps, shortened while they do not help."""
    best, steps_m, going = np.full(len(states_m), -np.inf), np.zeros_like(states_m), np.arange(len(states_m))
    for _ in range(_STEPS):
        tried_m = states_m[going] + steps_m[going]
        scores, _, _, precisions, pulls = _fit(site, problem.part(going), tried_m, may_be_wrong)
        helps, onward_m = scores > best[going], np.linalg.solve(precisions, pulls[..., None])[..., 0]
        states_m[going[helps]], best[going[helps]] = tried_m[helps], scores[helps]
        steps_m[going] = onward_m = np.where(helps[:, None], onward_m, steps_m[going] / 4)
        if not len(going := going[np.einsum("ki,kij,kj->k", onward_m, precisions, onward_m) > _SETTLED]):
            break
    return states_m


def _fit(site: Site, problem: Problem, states_m: Floats, may_be_wrong: bool) -> tuple[Floats, ...]:
    """Return each state's log-likelihood, its times' errors and weights, and its normal equations."""
    ranges_m, directions = ranges(states_m[:, None, :-1], problem.anchors_m)
    late_m, weights = problem.paths_m - ranges_m - states_m[:, -1:], 1 / problem.variances_m2
    scores = (np.log(weights / (2 * np.pi)) - late_m**2 * weights) / 2
    if may_be_wrong:
        detour_m = _DETOUR * problem.size_m[:, None]
        chances = np.where(problem.doubtful, _DOUBTFUL, np.where(late_m > 0, _LATE, _EARLY))
        wrong = np.log(chances * detour_m / (detour_m + np.abs(late_m)) ** 2)
        scores, weights = np.maximum(scores, wrong), weights * (scores > wrong)
    slopes = np.dstack([directions, np.ones_like(late_m)])
    weighed = np.swapaxes(slopes * weights[..., None], 1, 2)
    score, precisions, pulls = scores.sum(axis=1), weighed @ slopes, (weighed @ late_m[..., None])[..., 0]
    if problem.has_height:
        height_m, up = heights(states_m[:, :-1], site.origin_deg)
        low_m, weight = problem.height_m - height_m, 10 / problem.variances_m2.min(axis=1)
        # A long step leaves the curved ground, and the next comes back, so that is not held against it.
        score -= np.log1p(low_m**2 * weight) / 2
        precisions[:, :-1, :-1] += weight[:, None, None] * up[:, :, None] * up[:, None]
        pulls[:, :-1] += (weight * low_m)[:, None] * up
    # What nothing measures is still known to be about the site, which keeps every precision invertible.
    least = np.maximum(problem.size_m, ranges_m.mean(axis=1)) ** -2 + 1e-13 * precisions[:, -1, -1]
    return score, late_m, weights, precisions + least[:, None, None] * np.eye(states_m.shape[1]), pulls


def _log_prior(problem: Problem, states_m: Floats, is_late: Flags) -> Floats:
    """Return how unlikely so many late times are, and places far from the receivers."""
    from scipy.special import betaln

    # The share of late times is not known, so where many are late, one more is no surprise (a Beta prior).
    late = np.count_nonzero(is_late & ~problem.doubtful, axis=1)
    log_odds = betaln(late + 1, is_late.shape[1] - late + 1 / _LATE - 1) - late * math.log(_LATE)
    falls = is_late.shape[1] - problem.spare
    return np.asarray(log_odds - falls * np.log(np.maximum(_farness(problem, states_m), 1)))


def _farness(problem: Problem, states_m: Floats) -> Floats:
    """Return how many times the site's size each place is from its receivers."""
    return np.asarray(ranges(states_m[:, :-1], problem.anchors_m.mean(axis=1))[0] / problem.size_m)


def _crossings(site: Site, problem: Problem, subsets: Integers) -> Floats:
    """Return for each ping the places that fit each subset of its receivers."""
    anchors_m, paths_m, plane = problem.anchors_m[:, subsets], problem.paths_m[:, subsets], None
    if problem.has_height:
        height_m, up = heights(anchors_m[:, :, 0], site.origin_deg)
        plane = np.dstack([up, problem.height_m[:, None] - height_m])
    places_m = intersect(anchors_m, paths_m[..., 1:] - paths_m[..., :1], plane)
    return places_m.reshape(len(anchors_m), -1, anchors_m.shape[-1])


@cache
def _subsets(count: int, fewest: int) -> Integers:
    """Return sets of the fewest receivers that fix a place: all, or some drawn at random (RANSAC)."""
    if math.comb(count, fewest) <= _DRAWS:
        return np.array(list(itertools.combinations(range(count), fewest)))
    return np.random.default_rng(0).random((_DRAWS, count)).argsort()[:, :fewest]
