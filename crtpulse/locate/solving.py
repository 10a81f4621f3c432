"""The mathematics that placing a source and placing a target have in common."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from crtpulse.arrays import Floats

#: From a state to the errors of the measurements, in standard deviations, and their derivatives.
Errors = Callable[[Floats], tuple[Floats, Floats]]

#: Beyond this share of the site's size, an ellipse no longer describes the error of a position.
WIDEST_SIGMA = 0.1

#: A second solution is ruled out when its chi-square is worse by this much: odds of 3,000 to 1.
_RULED_OUT = 16.0
_MAX_STEPS = 30
_SETTLED = 1e-4


@dataclass(frozen=True)
class Fit:
    """A least-squares solution. ``spare`` counts the measurements beyond the unknowns."""

    state: Floats
    covariance: Floats
    chi_square: float
    spare: int

    @property
    def consistent(self) -> bool:
        """Whether the measurements agree as well as their uncertainties say."""
        return self.chi_square <= chi_square_limit(self.spare)


@cache
def chi_square_limit(degrees: int, chance: float = 1e-4) -> float:
    """Return the value that a chi-square with ``degrees`` of freedom exceeds with probability ``chance``."""
    from scipy.special import chdtri

    return float(chdtri(max(degrees, 1), chance))


def ranges(point_m: Floats, anchors_m: Floats) -> tuple[Floats, Floats]:
    """Return the distance from each anchor to a point (or to a point each), and the unit vectors that way."""
    offsets_m = point_m - anchors_m
    ranges_m = np.sqrt(np.einsum("...i,...i->...", offsets_m, offsets_m))
    return ranges_m, offsets_m / np.maximum(ranges_m, 1e-12)[..., None]


def widest_sigma(covariance: Floats) -> float:
    """Return the standard deviation along the worst direction."""
    return math.sqrt(max(np.linalg.eigvalsh(covariance)[-1], 0.0))


def intersect(anchors_m: Floats, excess_m: Floats, plane: Floats | None = None) -> Floats:
    """Return two points whose range to anchor i+1 is |r + excess_m[i]|, with r that to anchor 0.

    Hyperbolas of time difference and ellipses of path length (with the excess negative) both have this form.
    Differences of the squared equations are linear in (point, r). They are solved in all but their weakest
    direction, along which |point| = r gives a quadratic. This holds for anchors in one plane too, and gives
    both mirror images. Leading axes hold separate problems, and one that has no answer gives not a number.

    Args:
        plane: A unit normal and then an offset from anchor 0, if the points are known to lie on a plane.
    """
    others_m = anchors_m[..., 1:, :] - anchors_m[..., :1, :]
    dimensions = others_m.shape[-1]
    slopes = np.concatenate([others_m, excess_m[..., None]], axis=-1)
    sides = (np.sum(others_m**2, axis=-1) - excess_m**2) / 2
    if plane is not None:
        weighed = plane[..., None, :] * np.abs(others_m).max(axis=(-2, -1), keepdims=True)
        slopes = np.concatenate([slopes, weighed * [1, 1, 1, 0]], axis=-2)
        sides = np.concatenate([sides, weighed[..., -1]], axis=-1)
    strengths, directions = np.linalg.eigh(np.swapaxes(slopes, -1, -2) @ slopes)
    strengths = np.where(strengths > 1e-14 * strengths[..., -1:], strengths, np.nan)[..., None, 1:]
    free, strong = directions[..., 0], directions[..., 1:]
    base = np.sum(sides[..., None, :] @ slopes @ strong / strengths * strong, axis=-1)
    signs = np.append(np.ones(dimensions), -1.0)
    a, b, c = free**2 @ signs, (base * free) @ signs, base**2 @ signs
    larger = -b - np.copysign(np.sqrt(np.maximum(b * b - a * c, 0)), b)
    with np.errstate(all="ignore"):
        steps = np.stack([np.where(b * b > a * c, c / larger, np.nan), larger / a], axis=-1)
    steps[np.isinf(steps)] = np.nan
    points_m = base[..., None, :] + steps[..., None] * free[..., None, :]
    return np.asarray(anchors_m[..., :1, :] + points_m[..., :dimensions])


def refine(errors_at: Errors, state: Floats) -> Fit:
    """Minimise the squared errors from ``state`` by Gauss-Newton steps, halved while they do not help."""
    errors, slopes = errors_at(state)
    for _ in range(_MAX_STEPS):
        step = np.linalg.lstsq(slopes, -errors, rcond=1e-10)[0]
        if np.sum((slopes @ step) ** 2) < _SETTLED * max(1.0, float(errors @ errors) * _SETTLED):
            break
        for _ in range(_MAX_STEPS):
            new_errors, new_slopes = errors_at(state + step)
            if new_errors @ new_errors < errors @ errors:
                break
            step /= 2
        else:
            break
        state, errors, slopes = state + step, new_errors, new_slopes
    _, strengths, directions = np.linalg.svd(slopes, full_matrices=False)
    # A direction that nothing measures gets a huge variance, not an infinite one.
    spread = directions.T / np.maximum(strengths, 1e-12 * strengths[0] + 1e-30)
    return Fit(state, spread @ spread.T, float(errors @ errors), len(errors) - len(state))


def contenders(fits: Sequence[Fit]) -> list[Fit]:
    """Return the best fit and each that is elsewhere yet not ruled out. More than one means doubt."""
    kept: list[Fit] = []
    for fit in sorted(fits, key=lambda fit: fit.chi_square):
        if kept:
            best = kept[0]
            scale = 1.0 if best.consistent else best.chi_square / max(best.spare, 1)
            if fit.chi_square > best.chi_square + _RULED_OUT * scale:
                break
        if all(_apart(fit, other) for other in kept):
            kept.append(fit)
    return kept


def _apart(fit: Fit, other: Fit) -> bool:
    offset = fit.state - other.state
    return bool(offset @ np.linalg.pinv(other.covariance, rcond=1e-15, hermitian=True) @ offset > 1)
