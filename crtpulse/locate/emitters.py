"""Placing a source from the differences of its arrival times."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from crtpulse.arrays import Floats
from crtpulse.locate.clocks import Timing
from crtpulse.locate.site import Site
from crtpulse.locate.solving import Fit, contenders, intersect, ranges, refine, widest_sigma

#: Shares of the site's size. A survey, the speed of sound and multipath are not exact, so a misfit up to the
#: first widens the ellipse and does not refuse the position. The second is "about where it last was".
_TOLERATED_MISFIT = 0.01
_NEARBY = 0.02
#: Of the many ways to leave receivers out, one fits roughly by chance, so these are allowed far less.
_SUBSET_MISFIT = 0.001
#: Beyond this share of the site's size or the source's range, an ellipse no longer describes the error.
_WIDEST_SIGMA = 0.1
_MAX_SUBSETS = 120


class Refusal(Enum):
    """Why arrival times give no position."""

    MISFIT = (
        "its arrival times fit no place; check the site's coordinates, names and speed_mps, "
        "that the receivers' clocks agree to half a period, and that each has a direct path to it"
    )
    OUTSIDE = "its arrival times point outside bounds_m; widen the bounds"
    AMBIGUOUS = (
        "the geometry cannot fix a position, since two places fit alike; "
        "add a receiver out of line with the others, or give bounds_m in the site"
    )
    DILUTED = "the geometry cannot fix a position there; spread the receivers around the source"
    UNCHECKED = "a receiver may have lost count of time, and no other can check it; give them utc, or add one"


@dataclass(frozen=True)
class Fix:
    """A place, its covariance, and the receivers that gave it. ``exact``: they agree within their noise."""

    position_m: Floats
    covariance_m2: Floats
    names: list[str]
    exact: bool


def place(site: Site, timing: Timing, last: Fix | None = None) -> Fix | Refusal:
    """Return where a source is, leaving out receivers that are clearly wrong, as when they time an echo.

    ``last``, where the source recently was, only ever chooses between answers. It is not averaged in.
    """
    whole = _solve(site, timing, timing.names, last)
    if (isinstance(whole, Fix) and whole.exact) or whole in (Refusal.AMBIGUOUS, Refusal.DILUTED):
        return whole
    count, fewest = len(timing.names), site.dimensions + 1

    def fixes_by(size: int, misfit: float = _SUBSET_MISFIT) -> list[Fix]:
        subsets = itertools.combinations(timing.names, size)
        tries = (_solve(site, timing, names, last, misfit) for names in subsets)
        return [fix for fix in tries if isinstance(fix, Fix)]

    # While a spare receiver is left, the times themselves show which receivers to believe.
    for size in range(count - 1, fewest, -1):
        if size < count - 1 and (isinstance(whole, Fix) or math.comb(count, size) > _MAX_SUBSETS):
            break
        if fixes := fixes_by(size):
            exact = [fix for fix in fixes if fix.exact]
            if isinstance(whole, Fix):
                return exact[0] if len(exact) == 1 else whole
            # A reflection is late. Only a rarer fault is early, so that takes an exact fit and no late rival.
            late = [fix for fix in fixes if _others_are_late(site, timing, fix)]
            if not (best := [fix for fix in late if fix.exact] or late or exact):
                continue
            if not late and any(
                _others_are_late(site, timing, fix) for fix in fixes_by(size, _TOLERATED_MISFIT)
            ):
                break
            # Several rough fits, each blaming another receiver, mean that more than one is wrong.
            agreed = all(_near(site, fix.position_m, fix.covariance_m2, best[0]) for fix in best)
            if agreed and (best[0].exact or len(best) == 1):
                return max(best, key=lambda fix: np.trace(fix.covariance_m2))
            break
    if isinstance(whole, Fix) or count == fewest:
        return whole
    sure = [name for name in timing.names if name not in timing.doubtful]
    if fewest <= len(sure) < count:
        return _solve(site, timing, sure, last)
    # With none to spare nearly any times fit somewhere, so only the source's last place can choose.
    fixes = (
        [fix for fix in fixes_by(count - 1) if _near(site, fix.position_m, fix.covariance_m2, last)]
        if last
        else []
    )
    return fixes[0] if len(fixes) == 1 else whole


def _solve(
    site: Site, timing: Timing, names: Sequence[str], last: Fix | None, misfit: float = _TOLERATED_MISFIT
) -> Fix | Refusal:
    chosen = [timing.names.index(name) for name in names]
    anchors_m = np.array([site.receivers[name] for name in names])
    differences = np.column_stack([-np.ones(len(names) - 1), np.eye(len(names) - 1)])
    excess_m = differences @ timing.times_s[chosen] * site.speed_mps
    noise_m2 = differences @ timing.covariance_s2[np.ix_(chosen, chosen)] @ differences.T * site.speed_mps**2
    whiten = np.linalg.inv(np.linalg.cholesky(noise_m2))

    def errors_at(point_m: Floats) -> tuple[Floats, Floats]:
        ranges_m, directions = ranges(point_m, anchors_m)
        return whiten @ (differences @ ranges_m - excess_m), whiten @ differences @ directions

    def tolerable(fit: Fit) -> bool:
        misfits_m = np.append(0.0, differences @ ranges(fit.state, anchors_m)[0] - excess_m)
        return fit.consistent or bool(fit.spare and np.ptp(misfits_m) <= misfit * site.size_m)

    if not (starts := intersect(anchors_m, excess_m)):
        return Refusal.DILUTED
    if not (fits := list(filter(tolerable, (refine(errors_at, start) for start in starts)))):
        return Refusal.MISFIT
    if not (fits := [fit for fit in fits if site.holds(fit.state, 3 * np.sqrt(np.diag(_widened(fit))))]):
        return Refusal.OUTSIDE
    if len(fits := contenders(fits)) > 1 and last is not None:
        fits = [fit for fit in fits if _near(site, fit.state, _widened(fit), last)]
    if len(fits) != 1:
        return Refusal.AMBIGUOUS

    (fit,) = fits
    covariance_m2 = _widened(fit)
    range_m = float(np.linalg.norm(fit.state - anchors_m.mean(axis=0)))
    if widest_sigma(covariance_m2) > _WIDEST_SIGMA * max(site.size_m, range_m):
        return Refusal.DILUTED
    if not timing.doubtful.isdisjoint(names):
        unmoved = last is not None and math.dist(fit.state, last.position_m) <= 6 * widest_sigma(
            last.covariance_m2
        )
        if not (fit.consistent if fit.spare else unmoved):
            return Refusal.UNCHECKED
    return Fix(fit.state, covariance_m2, list(names), fit.consistent)


def _others_are_late(site: Site, timing: Timing, fix: Fix) -> bool:
    anchors_m = np.array([site.receivers[name] for name in timing.names])
    sent_s = timing.times_s - ranges(fix.position_m, anchors_m)[0] / site.speed_mps
    used = np.isin(timing.names, fix.names)
    return bool(sent_s[~used].min() > sent_s[used].mean())


def _widened(fit: Fit) -> Floats:
    return fit.covariance if fit.consistent else fit.covariance * fit.chi_square / fit.spare


def _near(site: Site, position_m: Floats, covariance_m2: Floats, last: Fix) -> bool:
    # A vague answer must not pass for near just because its ellipse reaches far.
    sigma_m = min(widest_sigma(covariance_m2 + last.covariance_m2), _WIDEST_SIGMA * site.size_m)
    return bool(np.linalg.norm(position_m - last.position_m) <= 4 * sigma_m + _NEARBY * site.size_m)
