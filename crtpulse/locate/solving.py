"""What the locator's parts share: ranges, crossings, and statistics that outliers do not spoil."""

import math
from functools import cache

import numpy as np

from crtpulse.arrays import Floats

#: In standard deviations: an error beyond this is an outlier.
OUTLIER = 4.5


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


def spread(errors: Floats) -> float:
    """Return the RMS of the errors that are no outliers, or 0 if there is none."""
    if not len(errors):
        return 0.0
    # 40% of normal errors lie within 0.524 sigma, and that holds up even if half of all are outliers.
    usual = np.percentile(np.abs(errors), 40) / 0.524
    return float(np.sqrt(np.mean(errors[np.abs(errors) <= OUTLIER * usual] ** 2)))


def understated_by(sigmas: Floats, spare: float) -> float:
    """Return the factor by which errors exceed their stated sigmas, or 1 if chance explains the excess.

    ``sigmas`` are the errors in stated standard deviations, and ``spare`` is their degrees of freedom.
    """
    found = spread(sigmas)
    return found if spare >= 1 and found**2 * spare > chi_square_limit(int(spare), 0.1) else 1.0
