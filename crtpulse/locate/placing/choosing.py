"""From a ping's explanations to one place with an honest ellipse, or to the reason why there is none."""

import math
from enum import Enum
from typing import NamedTuple

import numpy as np

from crtpulse.arrays import Flags, Floats
from crtpulse.locate.geodesy import heights
from crtpulse.locate.placing.explaining import Explanations
from crtpulse.locate.placing.pings import Ping
from crtpulse.locate.site import Site, receivers_m
from crtpulse.locate.solving import chi_square_limit, ranges, widest_sigma

#: Shares of the site's size. Places so near each other are one answer, and a vague one is near by no more.
_NEARBY, _VAGUE = 0.02, 0.1
#: The most probability that may lie at other places: in all, and of those that the same receivers agree on.
#: A mirror image is there in every ping, so it must be ruled out more firmly.
_DOUBT, _MIRROR_DOUBT = 0.02, 3e-4
#: The odds that a source is still where it last was.
_STAYED = 1e4
#: Beyond these shares of the site's size and of the range, a standard deviation says nothing of the place.
_WIDEST, _WIDEST_OF_RANGE = 0.9, 0.3
#: In standard deviations: how far out an ellipse is tried against the times.
_RIM = 2.5


class Refusal(Enum):
    """Why arrival times give no position."""

    MISFIT = (
        "its arrival times fit no place; check the site's coordinates, names and speed_mps, "
        "the receivers' clocks, and that each has a direct path to it"
    )
    DISPUTED = (
        "its arrival times disagree, and too few receivers hear it to tell which are wrong; "
        "add one that has a direct path to it"
    )
    OUTSIDE = "its arrival times point outside the site's bounds, or under the ground; check the bounds"
    AMBIGUOUS = (
        "the geometry cannot fix a position, since two places fit alike; "
        "add a receiver out of line with the others, or bound the site so that it holds only one"
    )
    NO_RANGE = (
        "the geometry cannot fix a position, since from so far outside the receivers they tell only its "
        "direction, and not its range; spread them around the source"
    )
    DILUTED = "the geometry cannot fix a position there; spread the receivers around the source"
    ROUGH = (
        "its times are too rough for a site of this size, from noise or reflections; "
        "use shorter or stronger pulses"
    )
    UNCHECKED = (
        "a receiver may have lost count of time or missed the beacon, and no other can check it; "
        "give them utc, or add one"
    )


class Fix(NamedTuple):
    """A place, and what each receiver's time has to do with it.

    Attributes:
        late_m: How late each hears the ping.
        gains: How far the place moves along each axis if one path is a metre longer.
    """

    position_m: Floats
    covariance_m2: Floats
    sent_s: float
    agrees: Flags
    late_m: Floats
    gains: Floats


def choose(site: Site, ping: Ping, found: Explanations, last: Fix | None, *, is_far: bool) -> Fix | Refusal:
    """Place a ping, of a source that ``is_far`` outside the site or not.

    ``last``, where the source lately was, only ever chooses between answers. It is not averaged in.
    """
    if found.log_odds.max() == -np.inf:
        return Refusal.MISFIT
    found, odds = _contenders(site, found, last)
    best, anchors_m = found.part(0), receivers_m(site)[ping.receiver]
    place_m, agrees = best.states_m[:-1], best.weights > 0
    spare = ping.spare(site) - np.count_nonzero(~agrees)
    if best.late_m**2 @ best.weights > 2 * chi_square_limit(spare):
        return Refusal.MISFIT
    if best.is_outside:
        return Refusal.OUTSIDE
    slopes = np.column_stack([ranges(place_m, anchors_m)[1], np.ones(len(agrees))])
    covariance_m2 = best.covariances_m2[:-1, :-1]
    if widest_sigma(covariance_m2) > _NEARBY * site.size_m:
        covariance_m2 = _out_to_its_rim(best, anchors_m, slopes, has_height=ping.has_height)
        range_m = math.dist(place_m, anchors_m.mean(axis=0))
        most_m = max(_WIDEST * site.size_m * (not is_far), _WIDEST_OF_RANGE * max(range_m, site.size_m))
        if widest_sigma(covariance_m2) > most_m:
            if not is_far and np.median(best.weights[agrees]) ** -0.5 > _VAGUE * site.size_m:
                return Refusal.ROUGH
            return Refusal.NO_RANGE if is_far or range_m > site.size_m else Refusal.DILUTED
    if len(odds) > 1:
        offsets_m, covariances_m2 = found.states_m[:, :-1] - place_m, found.covariances_m2[:, :-1, :-1].copy()
        is_near = _are_one_answer(site, offsets_m, covariances_m2, covariance_m2)
        is_mirror = np.all((found.weights > 0) == agrees, axis=1) & ~is_near
        if odds[is_mirror].sum() > _MIRROR_DOUBT * odds.sum():
            return Refusal.AMBIGUOUS
        if odds[~is_near].sum() > _DOUBT * odds.sum():
            return Refusal.DISPUTED
        # The ellipse holds the other explanations too, each by its probability.
        shares, covariances_m2[0] = odds * is_near / odds[is_near].sum(), covariance_m2
        covariance_m2 = np.einsum("k,kij->ij", shares, covariances_m2) + offsets_m.T * shares @ offsets_m
    # With none to spare nearly any times fit somewhere, so only what was known before can vouch for them.
    is_checked = spare or ping.doubtful[~agrees].all() or _nearness(site, found, last)[0]
    if not is_checked or agrees.mean() <= 0.5:  # without a majority, the rest could hold another answer
        return Refusal.DISPUTED
    is_unmoved = last and math.dist(place_m, last.position_m) ** 2 <= 6**2 * last.covariance_m2.trace() / 2
    if not (spare or is_unmoved) and ping.doubtful[agrees].any():
        return Refusal.UNCHECKED
    if ping.has_height:  # it is held firmly, but is no better known than a path
        up = heights(place_m, site.origin_deg)[1]
        covariance_m2 = covariance_m2 + np.outer(up, up) / best.weights.max()
    gains = best.covariances_m2[:-1] @ slopes.T * best.weights
    sent_s = ping.time_s[0] + best.states_m[-1] / site.speed_mps
    return Fix(place_m, (covariance_m2 + covariance_m2.T) / 2, sent_s, agrees, best.late_m, gains)


def _contenders(site: Site, found: Explanations, last: Fix | None) -> tuple[Explanations, Floats]:
    """Return the explanations that count, each once and the likeliest first, and their odds."""
    odds = np.exp(found.log_odds - found.log_odds.max()) * (1 + _STAYED * _nearness(site, found, last))
    some = found.part(order := np.argsort(-odds)[: np.sum(odds > 0.1 * _MIRROR_DOUBT * odds.max())])
    apart_m = some.states_m[:, None] - some.states_m
    is_same = np.einsum("kli,kij,klj->kl", apart_m, np.linalg.inv(some.covariances_m2), apart_m) < 2**2
    is_same &= np.all(some.weights[:, None] == some.weights, axis=2)
    order = order[is_same.argmax(axis=0) == np.arange(len(order))]
    return found.part(order), odds[order]


def _nearness(site: Site, found: Explanations, last: Fix | None) -> Floats:
    """Return 0 for places that are not where the source last was, and up to 1 the more sharply they are."""
    if last is None:
        return np.zeros(len(found.level))
    variances_m2 = np.trace(found.covariances_m2[:, :-1, :-1] + last.covariance_m2, axis1=1, axis2=2)
    reach_m = 4 * np.minimum(np.sqrt(np.abs(variances_m2)), _VAGUE * site.size_m) + _NEARBY * site.size_m
    is_near = np.linalg.norm(found.states_m[:, :-1] - last.position_m, axis=1) <= reach_m
    return np.asarray(is_near * (reach_m.min() / reach_m) ** site.dimensions)


def _are_one_answer(site: Site, offsets_m: Floats, covariances_m2: Floats, best_m2: Floats) -> Flags:
    """Tell which places are the best one again. A vague one must not pass by its wide ellipse."""
    reach_m2 = 4**2 * (best_m2 + covariances_m2) + (_NEARBY * site.size_m) ** 2 * np.eye(site.dimensions)
    overlaps = np.einsum("ki,kij,kj->k", offsets_m, np.linalg.inv(reach_m2), offsets_m) < 1
    farthest_m = 4 * widest_sigma(best_m2) + _VAGUE * site.size_m / 2
    return np.asarray(overlaps & (np.linalg.norm(offsets_m, axis=1) < farthest_m))


def _out_to_its_rim(best: Explanations, anchors_m: Floats, slopes: Floats, *, has_height: bool) -> Floats:
    """Return a wide ellipse, stretched if the times fit better at one of its ends than its slopes promise."""
    covariance_m2, place_m = best.covariances_m2[:-1, :-1], best.states_m[:-1]
    variances_m2, axes = np.linalg.eigh(covariance_m2)
    long_m, roots = axes[:, -1] * np.sqrt(variances_m2[-1]), np.sqrt(best.weights)
    ends_m = place_m + _RIM * np.array([long_m, -long_m])
    changes = (ranges(ends_m[:, None], anchors_m)[0] - ranges(place_m, anchors_m)[0]) * roots
    # Across the long axis the place may still move, as along a bent valley.
    free = np.column_stack([slopes[:, :-1] @ axes[:, int(has_height) : -1], slopes[:, -1]]) * roots[:, None]
    moves_m = np.linalg.lstsq(free, changes.T, rcond=1e-9)[0]
    share = np.sum((changes.T - free @ moves_m) ** 2, axis=0).min() / _RIM**2
    bends_m = axes[:, int(has_height) : -1] @ moves_m[:-1] / _RIM
    # Rough times allow any range, but few sources are much farther out than they seem.
    most = np.sum((place_m - anchors_m.mean(axis=0)) ** 2) / variances_m2[-1]
    stretch = min(1 / np.clip(share, 1e-6, 1) - 1, most)
    return np.asarray(covariance_m2 + stretch * np.outer(long_m, long_m) + bends_m @ bends_m.T / 2)
