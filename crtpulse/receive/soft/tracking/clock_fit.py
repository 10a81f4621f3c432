"""Fitting a track's clock to the times at which its pulses came.

The model is x(n) = a + b n + f(n): a line, and a bend from the source's motion or its clock's wander. The
bend is a Gaussian process with a Matern 5/2 covariance. Its amplitude is 0 while a line passes a chi-squared
test, and otherwise has the greatest likelihood (Rasmussen and Williams, 2006, chapters 2 and 5).
"""

import math

import numpy as np

from crtpulse.arrays import Floats
from crtpulse.receive.compiled import kernel, shared
from crtpulse.receive.soft.signal.track import KNOTS, KNOTS_BEHIND, MIDDLE, SLOT, Track
from crtpulse.receive.soft.tuning import BEND_FIXES, BEND_KNOTS, BEND_PERIODS, BEND_RATE_SIGMAS, MISFIT_SIGMAS

# Amplitudes are tried in so many steps, each half the last.
_AMPLITUDES = 20
# Against the bend's, the variance of a correction to the line.
_LINE = 10.0


@kernel
def fit_clock(track: Track, fixes: Floats, period: int) -> bool:
    """Fit the clock to the ``MIDDLE`` of some fixes, and tell whether it explains them."""
    track.is_bent = False
    if _fit_line(track, fixes):
        return True
    latest = fixes[max(len(fixes) - BEND_FIXES, 0) :]
    return _fit_line(track, latest) or (len(latest) > 2 and _fit_bend(track, latest, period))


@shared
def _is_chance(chi_squared: float, freedom: int) -> bool:
    return chi_squared < freedom + MISFIT_SIGMAS * math.sqrt(2 * freedom) + MISFIT_SIGMAS


@shared
def _fit_line(track: Track, fixes: Floats) -> bool:
    """Weighted least squares, with a prior on the slope."""
    weight = slots = positions = 0.0
    for n in range(len(fixes)):
        share = 1 / fixes[n, MIDDLE + 1]
        weight, slots = weight + share, slots + share * (fixes[n, SLOT] - fixes[0, SLOT])
        positions += share * (fixes[n, MIDDLE] - fixes[0, MIDDLE])
    track.slot, track.position = fixes[0, SLOT] + slots / weight, fixes[0, MIDDLE] + positions / weight
    track.spacing, spread, moment, chi_squared = track.usual_spacing, track.usual_sigma**-2, 0.0, 0.0
    for n in range(len(fixes)):
        spread += (fixes[n, SLOT] - track.slot) ** 2 / fixes[n, MIDDLE + 1]
        moment += (fixes[n, SLOT] - track.slot) * _off_line(track, fixes, n) / fixes[n, MIDDLE + 1]
    track.spacing += moment / spread
    track.position_variance, track.spacing_variance = 1 / weight, 1 / spread
    for n in range(len(fixes)):
        chi_squared += _off_line(track, fixes, n) ** 2 / fixes[n, MIDDLE + 1]
    return _is_chance(chi_squared, len(fixes) - 1)


@shared
def _off_line(track: Track, fixes: Floats, n: int) -> float:
    return float(fixes[n, MIDDLE] - track.position - (fixes[n, SLOT] - track.slot) * track.spacing)


@shared
def _fit_bend(track: Track, fixes: Floats, period: int) -> bool:
    count, scale = len(fixes), BEND_PERIODS * period
    track.is_bent, track.knot_slots = True, period / BEND_KNOTS
    track.first_knot = fixes[-1, SLOT] - KNOTS_BEHIND * track.knot_slots
    # The covariances with the fixes: a row for each fix, one for their residuals, and one for each knot.
    rows, times = np.empty((count + 1 + KNOTS, count)), np.empty(count + 1 + KNOTS)
    for row in range(len(rows)):
        slot = fixes[row, SLOT] if row < count else track.first_knot + (row - count - 1) * track.knot_slots
        times[row] = (slot - track.slot) / scale
    for row in range(len(rows)):
        for n in range(count):
            rows[row, n] = _off_line(track, fixes, n) if row == count else _covariance(times[row], times[n])
    power, best, least = (BEND_RATE_SIGMAS * track.usual_sigma * scale) ** 2, 0.0, math.inf
    for _ in range(_AMPLITUDES):
        white, cost = _whitened(rows[: count + 1], fixes, power), 0.0
        for n in range(count):
            cost += white[count, n] ** 2 / power + math.log(white[n, n] ** 2 * power)
        if cost > least:
            break
        best, least, power = power, cost, power / 4
    white = _whitened(rows, fixes, best)
    for knot in range(KNOTS):
        row = count + 1 + knot
        track.bend[knot] = _dot(white, row, count, count)
        left = _covariance(times[row], times[row]) - _dot(white, row, row, count)
        on_line = track.position_variance + (times[row] * scale) ** 2 * track.spacing_variance
        track.bend_sigmas[knot] = math.sqrt(max(best * left, on_line))
    return _is_chance(_dot(white, count, count, count) / best, count - 2)


@shared
def _covariance(one: float, other: float) -> float:
    apart = abs(one - other) * math.sqrt(5)
    return (1 + apart + apart**2 / 3) * math.exp(-apart) + _LINE * (1 + one * other)


@shared
def _whitened(rows: Floats, fixes: Floats, power: float) -> Floats:
    """Return the Cholesky factor L of the fixes' rows, with their noise, and the other rows divided by L."""
    white = np.empty_like(rows)
    for row in range(len(rows)):
        for n in range(min(row + 1, len(fixes))):
            left = rows[row, n] - _dot(white, row, n, n)
            noisy = max(left, 1e-12) + fixes[n, MIDDLE + 1] / power
            white[row, n] = math.sqrt(noisy) if row == n else left / white[n, n]
    return white


@shared
def _dot(rows: Floats, one: int, other: int, count: int) -> float:
    total = 0.0
    for n in range(count):
        total += rows[one, n] * rows[other, n]
    return total
