"""Which receivers agree on a place, when some have timed a reflection and the survey is rough.

A time is right, within its sigma and the site's roughness; or late, as a reflection is; or, far more rarely,
early. Each choice of the right ones and of a roughness is an explanation, and Laplace's approximation gives
its odds. Explanations are sought from the fewest receivers that fix a place, drawn at random (RANSAC).
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from crtpulse.arrays import Flags, Floats
from crtpulse.locate.clocks import Timing
from crtpulse.locate.site import Site
from crtpulse.locate.solving import intersect, ranges

#: Errors of the survey and of the pulses' speed, as shares of the site's size; and their chances.
_ROUGHNESS, _ROUGHNESS_CHANCE = np.array([0, 0.001, 0.003, 0.01]), np.array([0.5, 0.2, 0.2, 0.1])
#: The chances that a time is late, that it is early, and that it is either when its clock is in doubt.
_LATE, _EARLY, _DOUBTFUL = 0.15, 0.0005, 0.5
#: A share of the site's size: how far a wrong time usually is out.
_DETOUR = 0.4
#: With half of 15 receivers wrong, one of so many draws is all right in 19 of 20 periods.
_DRAWS = 120
_STEPS = 8


class Explanation(NamedTuple):
    """A place, the receivers that agree on it, how late each hears it, and the roughness that it takes."""

    log_odds: float
    position_m: Floats
    covariance_m2: Floats
    agrees: Flags
    late_m: Floats
    rough_m: float


def explanations(site: Site, timing: Timing) -> list[Explanation]:
    """Return the explanations of one period's times, the likeliest first."""
    from scipy.special import betaln

    anchors_m = np.array([site.receivers[name] for name in timing.names])
    paths_m, count = timing.times_s * site.speed_mps, len(anchors_m)
    if not len(starts := _starts(anchors_m, paths_m)):
        return []
    # A state is a place, and the time of sending as a length.
    states, rough = np.tile(starts, (len(_ROUGHNESS), 1)), np.repeat(np.arange(len(_ROUGHNESS)), len(starts))
    centring = np.eye(count) - 1 / count
    own_m2 = np.diag(centring @ timing.covariance_s2 @ centring) * site.speed_mps**2
    is_shared = np.count_nonzero(timing.covariance_s2) > count
    own_m2 = own_m2 * count / (count - 1) if is_shared else np.diag(timing.covariance_s2) * site.speed_mps**2
    variances_m2 = own_m2 + (_ROUGHNESS[rough, None] * site.size_m) ** 2
    is_doubtful, detour_m = np.isin(timing.names, list(timing.doubtful)), _DETOUR * site.size_m
    for step in range(_STEPS + 1):
        ranges_m, directions = ranges(states[:, None, :-1], anchors_m)
        late_m = paths_m - ranges_m - states[:, -1:]
        right = -(late_m**2 / variances_m2 + np.log(2 * np.pi * variances_m2)) / 2
        chances = np.where(is_doubtful, _DOUBTFUL, np.where(late_m > 0, _LATE, _EARLY))
        wrong = np.log(chances / detour_m / (1 + np.abs(late_m) / detour_m) ** 2)
        agrees = right > wrong
        slopes = np.concatenate([directions, np.ones_like(late_m)[..., None]], axis=2)
        weighted = np.swapaxes(slopes * (agrees / variances_m2)[..., None], 1, 2)
        precisions = weighted @ slopes
        # The source is known to be about the site, which also keeps every precision invertible.
        precisions += np.eye(site.dimensions + 1) * (site.size_m**-2 + 1e-12 * precisions[:, -1:, -1:])
        if step < _STEPS:
            states = states + np.linalg.solve(precisions, weighted @ late_m[..., None])[..., 0]
    places_m, covariances_m2 = states[:, :-1], np.linalg.inv(precisions)[:, :-1, :-1]
    log_odds = np.maximum(right, wrong).sum(axis=1) - np.linalg.slogdet(precisions)[1] / 2
    # The share of late times is not known, so where many are late, one more is no surprise (a Beta prior).
    late = np.count_nonzero(~agrees & ~is_doubtful & (late_m > 0), axis=1)
    log_odds += betaln(late + 1, count - late + 1 / _LATE - 1) - late * math.log(_LATE)
    log_odds += np.log(_ROUGHNESS_CHANCE[rough]) + _log_prior(site, places_m, covariances_m2)
    order = np.argsort(-log_odds)
    order = order[np.isfinite(log_odds[order]) & (agrees[order].sum(axis=1) > site.dimensions)]
    kinds = np.column_stack([rough, agrees, np.rint(places_m / (0.1 * site.size_m))])[order]
    return [
        Explanation(
            log_odds[n],
            places_m[n],
            covariances_m2[n],
            agrees[n],
            late_m[n],
            _ROUGHNESS[rough[n]] * site.size_m,
        )
        for n in order[np.sort(np.unique(kinds, axis=0, return_index=True)[1])]
    ]


def _starts(anchors_m: Floats, paths_m: Floats) -> Floats:
    """Return the states that fit all receivers at once, and those that fit the fewest that can fix one."""
    count, fewest, rng = len(anchors_m), anchors_m.shape[1] + 1, np.random.default_rng(0)
    if math.comb(count, fewest) <= _DRAWS:
        subsets = [np.array(subset) for subset in itertools.combinations(range(count), fewest)]
    else:
        subsets = list(rng.random((_DRAWS, count)).argsort()[:, :fewest])
    return np.array(
        [
            [*point_m, np.mean(paths_m[some] - ranges(point_m, anchors_m[some])[0])]
            for some in [np.arange(count), *subsets]
            for point_m in intersect(anchors_m[some], paths_m[some[1:]] - paths_m[some[0]])
        ]
    )


def _log_prior(site: Site, places_m: Floats, covariances_m2: Floats) -> Floats:
    """Return how unlikely places are for lying outside the bounds, or with none, far from the receivers."""
    if site.bounds_m is None:
        centre_m = np.mean(list(site.receivers.values()), axis=0)
        far = np.maximum(np.linalg.norm(places_m - centre_m, axis=1) / site.size_m, 1)
        return np.asarray(-(site.dimensions + 1) * np.log(far))
    outside_m = places_m - np.clip(places_m, *site.bounds_m)
    squares = np.sum(outside_m**2 / np.diagonal(covariances_m2, axis1=1, axis2=2), axis=1)
    return np.where(squares < 9, -squares / 2, -np.inf)
