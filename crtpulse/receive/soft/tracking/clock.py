"""A source's slot clock as the receiver sees it, fitted to the times at which its pulses came.

The model is x(n) = a + b n + f(n): a line, and a bend from the source's motion or its clock's wander. The
bend is a Gaussian process with a Matern 5/2 covariance. Its amplitude is 0 while a line passes a chi-squared
test, and otherwise has the greatest restricted likelihood (Rasmussen and Williams, 2006, chapters 2 and 5).
"""

import math
from typing import NamedTuple

import numpy as np

from crtpulse.arrays import Floats, Integers
from crtpulse.receive.compiled import kernel
from crtpulse.receive.soft import tuning

# A position of which nothing is known has this standard deviation, in slots.
_UNKNOWN_SLOTS = 100


class Bend(NamedTuple):
    """How far a clock departs from its line at some slots, and its standard deviation there."""

    slots: Floats
    offsets: Floats
    sigmas: Floats


class Clock(NamedTuple):
    """Slot n begins at ``position + (n - slot) * spacing``, plus any bend. Positions are in fine samples."""

    slot: float
    position: float
    spacing: float
    position_variance: float
    spacing_variance: float
    bend: Bend | None = None

    @classmethod
    def unknown(cls, slot: float, position: float, spacing: float) -> "Clock":
        """Return a first guess, with nothing measured."""
        return cls(slot, position, spacing, (_UNKNOWN_SLOTS * spacing) ** 2, 0.0)

    def at(self, slot: float) -> float:
        """Return where a slot begins."""
        on_line = self.position + (slot - self.slot) * self.spacing
        return on_line + float(np.interp(slot, *self.bend[:2])) if self.bend else on_line

    def at_each(self, slots: Integers | Floats) -> Floats:
        """Return where each of some slots begins."""
        on_line: Floats = self.position + (slots - self.slot) * self.spacing
        return on_line + self.bend_at(slots) if self.bend else on_line

    def bend_at(self, slots: Integers | Floats) -> Floats:
        """Return how far each of some slots lies from the line."""
        return np.interp(slots, *self.bend[:2]) if self.bend else np.zeros(len(slots))

    def first_slot_from(self, position: float) -> int:
        """Return the first slot that begins at ``position`` or later."""
        slot = self.slot + (position - self.position) / self.spacing
        return math.ceil(slot + (position - self.at(slot)) / self.spacing if self.bend else slot)

    def sigma(self, slot: float) -> float:
        """Return the standard deviation of ``at(slot)``."""
        if self.bend:
            return float(np.interp(slot, self.bend.slots, self.bend.sigmas))
        return math.sqrt(self.position_variance + (slot - self.slot) ** 2 * self.spacing_variance)

    def worst_sigma(self, first: float, last: float) -> float:
        """Return the greater standard deviation of two slots."""
        if self.bend:
            return max(self.sigma(first), self.sigma(last))
        return self.sigma(first if 2 * self.slot > first + last else last)

    def unsure(self) -> "Clock":
        """Return this clock as a mere guess, so that it is looked for with the widest gates."""
        bend = self.bend and self.bend._replace(sigmas=self.bend.sigmas + self.spacing)
        return self._replace(position_variance=(_UNKNOWN_SLOTS * self.spacing) ** 2, bend=bend)

    def counted_from(self, slot: int) -> "Clock":
        """Return this clock with its slots numbered anew, so that ``slot`` is number 0."""
        bend = self.bend and self.bend._replace(slots=self.bend.slots - slot)
        return self._replace(slot=self.slot - slot, bend=bend)

    def moved(self, shift: float) -> "Clock":
        """Return this clock with every slot later by ``shift``."""
        return Clock(self.slot, self.position + shift, *self[2:])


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
    line, chi_squared = _fit_line(times, rate.mean, rate.sigma)
    clock = Clock(*line)
    if _is_chance(chi_squared, len(times) - 1):
        return clock, True
    if len(times) > tuning.BEND_FIXES:
        return fit_clock(times[-tuning.BEND_FIXES :], rate, period)
    if len(times) > 2:
        return _fit_bend(times, clock, rate, period)
    return clock, False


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
