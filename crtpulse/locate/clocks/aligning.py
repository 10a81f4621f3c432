"""From the receivers' own times to pings on one clock: by beacons, by trusting ``utc``, or as they are."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from crtpulse.arrays import Flags, Integers
from crtpulse.locate.arrivals.columns import Arrivals, crossing_s, rows_by
from crtpulse.locate.arrivals.gathering import gather_pings
from crtpulse.locate.clocks.pairing import Pairing, pair
from crtpulse.locate.clocks.synchronising import synchronise
from crtpulse.locate.clocks.times import Times, on_one_receivers_clock
from crtpulse.locate.settings import Settings
from crtpulse.locate.site import Site


@dataclass(frozen=True)
class Aligned:
    """Arrivals on one clock.

    Attributes:
        pairing: None if no beacon was needed.
        ping: The number of each row's ping, or -1.
        fresh: The rows to give results for. The others are there to help with the clocks.
    """

    arrivals: Arrivals
    pairing: Pairing | None
    times: Times
    ping: Integers
    fresh: Flags


#: Tells whether the positions bear out a pairing that was only assumed.
Confirms = Callable[[Aligned], bool] | None


def align(
    site: Site,
    arrivals: Arrivals,
    settings: Settings,
    reference: int | None = None,
    confirms: Confirms = None,
) -> Aligned:
    """Put the arrivals on one clock, if possible that of receiver ``reference``, and gather their pings."""

    def gathered(pairing: Pairing | None, times: Times) -> Aligned:
        ping = gather_pings(arrivals, times.time_s, crossing_s(site))
        return Aligned(arrivals, pairing, times, ping, np.ones(len(ping), bool))

    def by_beacons(assumed_s: float) -> Aligned:
        pairing = pair(site, arrivals, settings.clocks_within_s or math.inf, assumed_s)
        times = synchronise(site, arrivals, pairing, settings.clock_wander_ppm)
        return gathered(pairing, on_one_receivers_clock(arrivals, times, reference))

    half_s = (arrivals.legend.period_s or 0.0) / 2
    if not settings.needs_beacon:
        time_s = np.where(arrivals.has_utc, arrivals.stated_s, np.nan)
        if settings.same_clock and half_s:
            # One receiver's utc stands for all, since the others' may be rounded otherwise, or missing.
            time_s = arrivals.time_s + (arrivals.stated_s - arrivals.time_s)[0]
        return gathered(None, Times.as_given(arrivals, time_s))
    aligned = by_beacons(half_s)
    # With no utc, clocks that agree are only a hope, which is given up at the first sign against it.
    if not confirms or not aligned.pairing or arrivals.has_utc[aligned.pairing.assumed].all():
        return aligned
    rows_of = rows_by(np.where(aligned.times.clock < 0, -1, arrivals.receiver), aligned.times.time_s)
    ahead_s = (arrivals.expected_s - aligned.times.time_s)[[rows[0] for rows in rows_of.values()]]
    return aligned if np.ptp([*ahead_s] or 0) <= half_s and confirms(aligned) else by_beacons(0.0)
