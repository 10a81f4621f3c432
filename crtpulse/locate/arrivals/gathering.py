"""Gathering the arrivals of each ping, once they are on one clock."""

import numpy as np

from crtpulse.arrays import Flags, Floats, Integers
from crtpulse.locate.arrivals.columns import Arrivals, rows_by
from crtpulse.locate.site import MAX_RECEIVERS

#: The most of a source's pings of one size that may be false arrivals that fell together.
_CHANCE_SHARE = 0.02


def gather(arrivals: Arrivals, time_s: Floats, reach_s: Floats) -> Integers:
    """Number each row's ping in the order of time. A silence longer than ``reach_s`` ends a ping.

    A row with no time gets -1, and so does any but a receiver's first arrival of a ping.
    """
    ping, rows = np.full(len(time_s), -1), np.lexsort((time_s, arrivals.train))
    if not len(rows := rows[np.isfinite(time_s[rows]) & (arrivals.source[rows] >= 0)]):
        return ping
    is_first, gaps_s = np.diff(arrivals.train[rows], prepend=-1) > 0, np.diff(time_s[rows], prepend=0)
    is_chain = np.ones(len(rows), bool)
    for share in (
        1,
        0.5,
        0.25,
        0.125,
    ):  # stray arrivals can chain pings together, and a shorter silence parts those
        is_first |= is_chain & (gaps_s > share * reach_s[rows])
        numbers = np.cumsum(is_first) - 1
        is_chain = np.bincount(numbers, gaps_s * ~is_first)[numbers] > 1.6 * reach_s[rows]
    numbers = time_s[rows[is_first]].argsort().argsort()[numbers]
    direct = np.unique(numbers * MAX_RECEIVERS + arrivals.receiver[rows], return_index=True)[1]
    ping[rows[direct]] = numbers[direct]
    return ping


def gather_pings(arrivals: Arrivals, time_s: Floats, crossing_s: float) -> Integers:
    """Number each row's ping as ``gather`` does, with a reach that suits the data, less any false pings."""
    if period_s := arrivals.legend.period_s:
        return gather(arrivals, time_s, np.full(len(time_s), period_s / 2))
    reach_s = _reaches_s(arrivals, crossing_s)
    ping = gather(arrivals, time_s, reach_s)
    return np.where(_may_be_chance(arrivals, ping, time_s, reach_s), -1, ping)


def _reaches_s(arrivals: Arrivals, crossing_s: float) -> Floats:
    """Return for each row the silence that ends a ping: long enough for echoes, if the intervals allow."""
    reach_s = np.zeros(len(arrivals.source))
    for rows in rows_by(arrivals.source, arrivals.time_s).values():
        rows = rows[arrivals.receiver[rows].argsort(kind="stable")]
        gaps_s = np.diff(arrivals.time_s[rows])[np.diff(arrivals.receiver[rows]) == 0]
        interval_s = np.median(gaps_s) if len(gaps_s) else np.inf
        reach_s[rows] = np.clip(interval_s / 3, 1.05 * crossing_s, 3 * crossing_s)
    return reach_s + 6 * np.median(arrivals.sigma_s)


def _may_be_chance(arrivals: Arrivals, ping: Integers, time_s: Floats, reach_s: Floats) -> Flags:
    """Tell which rows are of pings so small that the lone arrivals, being false, would make as many."""
    is_chance = np.zeros(len(ping), bool)
    sizes = np.bincount(ping + 1)[ping + 1]
    for rows in rows_by(np.where(ping < 0, -1, arrivals.source), time_s).values():
        lone = np.count_nonzero(sizes[rows] == 1)
        near = lone * reach_s[rows[0]] / max(np.ptp(time_s[rows]), reach_s[rows[0]])
        found = np.bincount(sizes[rows])[sizes[rows]] / sizes[rows]
        is_chance[rows] = lone * min(near, 1.0) ** (sizes[rows] - 1) > _CHANCE_SHARE * found
    return is_chance
