"""Fitting every clock to the beacons' pings at once, by sparse least squares.

A reading says that  time - flight = sending + clock(time) + path.  Each ping's sending is unknown. So is a
constant for each path from a beacon to a receiver, which keeps errors of the survey out of the clocks. A
clock's rate wanders as a random walk, for which the best estimate is a cubic smoothing spline.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from crtpulse.arrays import Floats, Integers

#: The prior standard deviation of a receiver's clock rate, which is that of a poor crystal.
_RATE_SIGMA = 100e-6
#: Shares of the crossing time: how far out a path's flight may be, and a ping's rough time.
_PATH_SIGMA, _SENDING_SIGMA = 0.1, 10.0
_PINGS_A_KNOT = 4
_DRAWS, _DRAWS_AT_ONCE = 128, 32


@dataclass(frozen=True)
class Readings:
    """Beacon arrivals. Clocks, pings and paths are each numbered from 0.

    Attributes:
        time_s: The rough time of its ping.
        ahead_s: How far its clock is ahead of that, beyond the flight and the clock's line.
        spans_s: For each clock, the first and last time at which it is needed.
        rates: For each clock, the slope of that line.
    """

    clock: Integers
    ping: Integers
    path: Integers
    time_s: Floats
    ahead_s: Floats
    spans_s: Floats
    rates: Floats


class Splines:
    """Each clock's offset and rate at knots that all share.

    Args:
        wander: The variance by which a rate grows in a second.
        sigma_s: The usual error of a reading. Knots are so close that little is missed between them.
    """

    def __init__(self, readings: Readings, wander: float, sigma_s: float) -> None:
        first_s, last_s = readings.spans_s.min(), readings.spans_s.max()
        self.wander = max(wander, 20 * sigma_s**2 / (10 * (last_s - first_s + sigma_s)) ** 3)
        spacing_s = (20 * sigma_s**2 / self.wander) ** (1 / 3)
        cells = np.rint((np.unique(readings.time_s)[::_PINGS_A_KNOT] - first_s) / spacing_s)
        self._knots_s = first_s + spacing_s * np.union1d(cells, [0, (last_s - first_s) // spacing_s + 1])
        self._firsts, self._lasts = (np.searchsorted(self._knots_s, readings.spans_s, "right") - [1, 0]).T
        counts = self._lasts - self._firsts + 1
        self._bases = np.cumsum(counts) - counts - self._firsts
        self._knots = np.arange(counts.sum()) - np.repeat(self._bases, counts)
        # Columns in the order of time make the normal equations banded.
        self._columns = 2 * self._knots.argsort(kind="stable").argsort()
        self.size = 2 * len(self._knots)

    def basis(self, clock: Integers, time_s: Floats) -> tuple[Integers, Floats, Floats]:
        """Return the columns and weights that give a clock at a time, and the variance that they miss."""
        knot = np.searchsorted(self._knots_s, time_s, "right") - 1
        knot = np.clip(knot, self._firsts[clock], self._lasts[clock] - 1)
        length_s = self._knots_s[knot + 1] - self._knots_s[knot]
        u = (time_s - self._knots_s[knot]) / length_s
        v = 1 - u
        weights = [v * v * (1 + 2 * u), length_s * u * v * v, u * u * (1 + 2 * v), -length_s * u * u * v]
        missed_s2 = self.wander * np.abs(u * v * length_s) ** 3 / 3
        return self._ends(self._bases[clock] + knot), np.column_stack(weights), missed_s2

    def prior(self, width: int) -> tuple[Any, float]:
        """Return rows of unit variance (the first rates, then the wander), and their log-determinant."""
        starts = np.setdiff1d(np.arange(len(self._knots)), self._bases + self._lasts)
        length_s = np.diff(self._knots_s)[self._knots[starts], None]
        rate_sigma, offset_sigma_s = np.sqrt(self.wander * length_s), np.sqrt(self.wander * length_s**3 / 12)
        rates = np.array([0, -1, 0, 1]) / rate_sigma
        offsets = (np.array([-1, 0, 1, 0]) - length_s * np.array([0, 0.5, 0, 0.5])) / offset_sigma_s
        firsts = self._ends(self._bases + self._firsts)
        first_rates = np.tile([0, 1 / _RATE_SIGMA, 0, 0], (len(firsts), 1))
        columns = np.vstack([firsts, self._ends(starts), self._ends(starts)])
        rows = _sparse(columns, np.vstack([first_rates, rates, offsets]), width)
        return rows, -float(np.log(rate_sigma * offset_sigma_s).sum())

    def _ends(self, starts: Integers) -> Integers:
        return np.column_stack([self._columns[starts + end] + part for end in (0, 1) for part in (0, 1)])


class ClockFit:
    """The weighted least-squares solution.

    Attributes:
        residuals_s: Of each reading.
        log_evidence: For comparing wanders under the same weights.
    """

    def __init__(self, readings: Readings, splines: Splines, sigma_s: Floats, crossing_s: float) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        self._splines, paths = splines, readings.path.max() + 1
        width = splines.size + paths
        columns, weights, _ = splines.basis(readings.clock, readings.time_s)
        columns = np.column_stack([columns, splines.size + readings.path])
        design = _sparse(columns, np.column_stack([weights, np.ones(len(sigma_s))]) / sigma_s[:, None], width)
        sendings = _sparse(readings.ping[:, None], 1 / sigma_s[:, None], readings.ping.max() + 1)
        prior, log_determinant = splines.prior(width)
        path_precisions = np.append(np.zeros(splines.size), np.full(paths, (_PATH_SIGMA * crossing_s) ** -2))
        # Each sending stands in the rows of one ping, so all are eliminated at a stroke (Schur complement).
        sending_s2 = 1 / (np.bincount(readings.ping, sigma_s**-2) + (_SENDING_SIGMA * crossing_s) ** -2)
        shared = sendings.T @ design
        normal = design.T @ design - shared.T @ sparse.diags(sending_s2) @ shared
        normal += prior.T @ prior + sparse.diags(path_precisions)
        factors = splu(normal.tocsc(), "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})

        def without_sendings(values: Floats) -> Floats:
            return np.asarray(values - sendings @ (sending_s2 * (sendings.T @ values).T).T)

        def solve(values: Floats, prior_values: Floats) -> Floats:
            return np.asarray(factors.solve(design.T @ without_sendings(values) + prior.T @ prior_values))

        values, prior_values = readings.ahead_s / sigma_s, np.zeros(prior.shape[0])
        prior_values[: len(readings.rates)] = -readings.rates / _RATE_SIGMA
        self._solve, self._sizes = solve, (len(values), len(prior_values))
        self._state = solve(values, prior_values)
        errors = without_sendings(values - design @ self._state)
        self.residuals_s = errors * sigma_s
        misfit = errors @ errors + np.sum((prior @ self._state - prior_values) ** 2)
        self.log_evidence = log_determinant - (misfit + np.log(np.abs(factors.U.diagonal())).sum()) / 2

    def ahead_s(self, clock: Integers, time_s: Floats) -> Floats:
        """Return how far each clock is ahead of its line."""
        columns, weights, _ = self._splines.basis(clock, time_s)
        return np.asarray(np.sum(self._state[columns] * weights, axis=1))

    def variances_s2(self, clock: Integers, time_s: Floats, ping: Integers) -> Floats:
        """Return the variances of the clocks' errors at some pings, less what each ping's clocks share."""
        columns, weights, variances_s2 = self._splines.basis(clock, time_s)
        at_times, sizes = _sparse(columns, weights, len(self._state)), np.bincount(ping)
        members = _sparse(ping[:, None], np.ones((len(ping), 1)), len(sizes))
        # Fitting pure noise draws from the errors, at far less cost than inverting the normal equations.
        rng = np.random.default_rng(0)
        for _ in range(_DRAWS // _DRAWS_AT_ONCE):
            noise = (rng.standard_normal((size, _DRAWS_AT_ONCE)) for size in self._sizes)
            errors_s = at_times @ self._solve(*noise)
            errors_s -= (members.T @ errors_s / sizes[:, None])[ping]
            variances_s2 += np.sum(errors_s**2, axis=1) / _DRAWS * (sizes / np.maximum(sizes - 1, 1))[ping]
        return variances_s2


def _sparse(columns: Integers, values: Floats, width: int) -> Any:
    """Return the matrix whose rows have those values in those columns."""
    from scipy.sparse import csr_matrix

    starts = np.arange(len(columns) + 1) * columns.shape[1]
    return csr_matrix((values.ravel(), columns.ravel(), starts), shape=(len(columns), width))
