"""Fitting a source's slot clock to the times at which its pulses came.

The model is x(n) = a + b n + f(n): a line, and a bend from the source's motion or its clock's wander. The
bend is a Gaussian process with a Matern 5/2 covariance. Its amplitude is 0 while a line passes a chi-squared
test, and otherwise has the greatest restricted likelihood (Rasmussen and Williams, 2006, chapters 2 and 5).
"""

import math
from typing import NamedTuple

import numpy as np

from crtpulse.arrays import Floats
from crtpulse.receive.compiled import kernel, shared
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.signal.clock import Bend, Clock


class Rate(NamedTuple):
    """What is expected of a clock's spacing before its pulses are timed, in fine samples."""

    mean: float
    sigma: float


def fit_clock(times: Floats, rate: Rate, period: int) -> tuple[Clock, bool]:
    """Return the clock that fits some measured times, and whether it explains them.

    Args:
        times: A row for each time, in order, which begins with its slot, its position and its variance.
        period: The slots in a period.
    """
    clock, is_explained = fit_line(times, rate)
    if is_explained:
        return clock, True
    if len(times) > tuning.BEND_FIXES:
        return fit_clock(times[-tuning.BEND_FIXES :], rate, period)
    if len(times) > 2:
        return _fit_bend(times, clock, rate, period)
    return clock, False


@shared
def fit_line(times: Floats, rate: Rate) -> tuple[Clock, bool]:
    """As ``fit_clock``, but with no bend."""
    line, chi_squared = _fit_line(times, rate.mean, rate.sigma)
    return Clock(*line, None), _is_chance(chi_squared, len(times) - 1)


@shared
def _is_chance(chi_squared: float, freedom: int) -> bool:
    return bool(chi_squared < freedom + tuning.MISFIT_SIGMAS * math.sqrt(2 * freedom) + tuning.MISFIT_SIGMAS)


@kernel
def _fit_line(
    times: Floats, spacing: float, sigma: float
) -> tuple[tuple[float, float, float, float, float], float]:
    """Weighted least squares, with a prior on the slope. Return a clock's fields, and the chi-squared."""
    first_slot, first_position = times[0, 0], times[0, 1]
    weight = slot_sum = position_sum = 0.0
    for row in times:
        weight += 1 / row[2]
        slot_sum += (row[0] - first_slot) / row[2]
        position_sum += (row[1] - first_position) / row[2]
    centre, position = first_slot + slot_sum / weight, first_position + position_sum / weight
    spread, moment = 1 / sigma**2, 0.0
    for row in times:
        spread += (row[0] - centre) ** 2 / row[2]
        moment += (row[0] - centre) * (row[1] - position - (row[0] - centre) * spacing) / row[2]
    spacing += moment / spread
    chi_squared = 0.0
    for row in times:
        chi_squared += (row[1] - position - (row[0] - centre) * spacing) ** 2 / row[2]
    return (centre, position, spacing, 1 / weight, 1 / spread), chi_squared


def _fit_bend(times: Floats, line: Clock, rate: Rate, period: int) -> tuple[Clock, bool]:
    slots, variances, scale = times[:, 0], times[:, 2], tuning.BEND_PERIODS * period
    residuals, weights = times[:, 1] - line.at_each(slots), 1 / np.sqrt(variances)

    def covariance(some: Floats) -> Floats:
        apart = np.abs(some[:, None] - slots) * (math.sqrt(5) / scale)
        matern: Floats = (1 + apart + apart**2 / 3) * np.exp(-apart)
        return matern

    def basis(some: Floats) -> Floats:
        return np.column_stack([np.ones(len(some)), (some - line.slot) / scale])

    # With the line projected out and the noise whitened, one decomposition serves every amplitude.
    rest = np.linalg.qr(basis(slots) * weights[:, None], "complete")[0][:, 2:] * weights[:, None]
    gains, axes = np.linalg.eigh(rest.T @ covariance(slots) @ rest)
    powers = (tuning.BEND_RATE_SIGMAS * rate.sigma * scale) ** 2 * 0.5 ** np.arange(40)
    spreads = 1 + powers[:, None] * np.maximum(gains, 0)
    chi_squared = ((residuals @ rest @ axes) ** 2 / spreads).sum(axis=1)
    best = int((chi_squared + np.log(spreads).sum(axis=1)).argmin())

    # Universal kriging, at knots that reach as far as the signal is kept and is predicted.
    reach = np.arange(-(tuning.HISTORY_PERIODS + 1) * tuning.BEND_KNOTS, 2 * tuning.BEND_KNOTS + 1)
    knots = slots[-1] + reach * (period / tuning.BEND_KNOTS)
    own = covariance(slots) + np.diag(variances / powers[best])
    targets = np.hstack([covariance(knots), basis(knots)]).T
    shares = np.linalg.solve(np.block([[own, basis(slots)], [basis(slots).T, np.zeros((2, 2))]]), targets)
    sigmas = np.sqrt(powers[best] * np.maximum(1 - (shares * targets).sum(axis=0), 0))
    bend = Bend(knots, residuals @ shares[:-2], sigmas)
    return line._replace(bend=bend), _is_chance(chi_squared[best], len(times) - 2)
