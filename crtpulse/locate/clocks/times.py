"""All the arrivals on one clock, and which clock that is."""

from dataclasses import dataclass, replace

import numpy as np

from crtpulse.arrays import Flags, Floats, Integers
from crtpulse.locate.arrivals.columns import Arrivals, copies, rows_by
from crtpulse.locate.clocks.splines import ClockFit


@dataclass(frozen=True)
class Times:
    """For each row, its time on the one clock.

    Attributes:
        time_s: Not a number where the receiver's clock is unknown.
        clock: Rows of one clock have no step between them. -1 where it is unknown.
        doubtful: No good reading of a beacon vouches for the clock there, or the time is a copy.
        residual_s: For a beacon's arrival that the clocks were fitted to, its error. Otherwise not a number.
        fitted_s: Its time on the axis of the ``fit``.
        reference: The receiver whose clock is the one.
    """

    time_s: Floats
    sigma_s: Floats
    clock: Integers
    doubtful: Flags
    residual_s: Floats
    fit: ClockFit | None = None
    fitted_s: Floats | None = None
    reference: int | None = None

    @classmethod
    def as_given(cls, arrivals: Arrivals, time_s: Floats) -> "Times":
        """Take times that need no beacon."""
        doubtful = np.isin(np.arange(len(time_s)), copies(arrivals))
        return cls(time_s, arrivals.sigma_s, arrivals.receiver, doubtful, np.full(len(time_s), np.nan))

    def clock_variances_s2(self, rows: Integers, ping: Integers) -> Floats:
        """Return what the clocks' errors add to the times of some whole pings."""
        if self.fit is None or self.fitted_s is None or not len(rows):
            return np.zeros(len(rows))
        _, firsts, ping = np.unique(ping, return_index=True, return_inverse=True)
        return self.fit.variances_s2(self.clock[rows], self.fitted_s[rows[firsts]][ping], ping)


def on_one_receivers_clock(arrivals: Arrivals, times: Times, reference: int | None) -> Times:
    """Return the times by the clock of ``reference``, or else by the one that is in the middle of all."""
    if not times.fit:
        return replace(times, reference=reference)
    # A stretch that an earlier window timed carries its axis on.
    stretches = rows_by(times.clock, times.time_s).values()
    ranked = sorted(stretches, key=lambda rows: (arrivals.known[rows[0]], len(rows)))
    best = {int(arrivals.receiver[rows[0]]): rows for rows in ranked}
    if reference is None or reference not in best or not arrivals.known[best[reference][0]]:
        ahead_s = {number: (arrivals.expected_s - times.time_s)[rows[0]] for number, rows in best.items()}
        reference = sorted(best, key=ahead_s.__getitem__)[(len(best) - 1) // 2]
    rows = best[reference]
    since_s = times.time_s - times.time_s[rows[0]]
    rate = np.polyfit(since_s[rows], arrivals.time_s[rows] - since_s[rows], 1)[0]
    # The axis creeps after the stated times, which utc may set right now and then.
    first_s, most_s = arrivals.expected_s[rows[0]], 0.01 * (arrivals.legend.period_s or 0.0)
    first_s = np.clip(arrivals.stated_s[rows[0]], first_s - most_s, first_s + most_s)
    return replace(times, time_s=first_s + (1 + rate) * since_s, reference=reference)
