"""All the arrivals on one clock, and which clock that is."""

from dataclasses import dataclass, replace

import numpy as np

from crtpulse.arrays import Flags, Floats, Integers
from crtpulse.locate.batch.arrivals import Arrivals, rows_by
from crtpulse.locate.batch.splines import ClockFit


@dataclass(frozen=True)
class Times:
    """For each row, its time on the one clock.

    Attributes:
        time_s: Not a number where the receiver's clock is unknown.
        clock: Rows of one clock have no step between them. -1 where it is unknown.
        doubtful: No good reading of a beacon vouches for the clock there.
        residual_s: For a beacon's arrival that the clocks were fitted to, its error. Otherwise not a number.
        fitted_s: Its time on the axis of the ``fit``.
    """

    time_s: Floats
    sigma_s: Floats
    clock: Integers
    doubtful: Flags
    residual_s: Floats
    fit: ClockFit | None = None
    fitted_s: Floats | None = None

    @classmethod
    def as_given(cls, arrivals: Arrivals, time_s: Floats) -> "Times":
        """Take times that need no beacon."""
        count = len(time_s)
        return cls(time_s, arrivals.sigma_s, arrivals.receiver, np.zeros(count, bool), np.full(count, np.nan))

    def covariance_s2(self, rows: Integers) -> Floats:
        """Return the covariance of the clocks' errors at the rows of one ping."""
        if self.fit is None or self.fitted_s is None:
            return np.zeros((len(rows), len(rows)))
        return self.fit.covariance_s2(self.clock[rows], self.fitted_s[rows[0]])


def first_offsets_s(arrivals: Arrivals, times: Times) -> list[float]:
    """Return how far ahead the stated times of each receiver that is synchronised begin."""
    rows_of = rows_by(np.where(times.clock < 0, -1, arrivals.receiver), times.time_s)
    return [arrivals.stated_s[rows[0]] - times.time_s[rows[0]] for rows in rows_of.values()]


def on_the_median_clock(arrivals: Arrivals, times: Times) -> Times:
    """Return the times as stated by the receiver whose clock is in the middle of all."""
    if not times.fit:
        return times
    longest = {
        arrivals.receiver[rows[0]]: rows
        for rows in sorted(rows_by(times.clock, times.time_s).values(), key=len)
    }
    by_offset = sorted(longest.values(), key=lambda rows: arrivals.stated_s[rows[0]] - times.time_s[rows[0]])
    rows = by_offset[(len(by_offset) - 1) // 2]
    since_s = times.time_s - times.time_s[rows[0]]
    rate, ahead_s = np.polyfit(since_s[rows], arrivals.time_s[rows] - since_s[rows], 1)
    shift_s = ahead_s + (arrivals.stated_s - arrivals.time_s)[rows[0]]
    return replace(times, time_s=shift_s + (1 + rate) * since_s)
