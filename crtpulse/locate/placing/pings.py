"""Pings as they are placed: each with the times at which its receivers heard it."""

import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from crtpulse.arrays import Flags, Floats, Integers
from crtpulse.locate.arrivals.columns import Arrivals
from crtpulse.locate.clocks.aligning import Aligned
from crtpulse.locate.site import Site

_One = TypeVar("_One")


@dataclass(frozen=True)
class Ping:
    """One emission.

    Attributes:
        rows: Which arrivals of its window it is made of.
        time_s: On the one clock.
        sigma_s: The noise of each time, which is new in every ping.
        clock_s2: The variance that each receiver's clock adds, which changes only slowly.
        height_m: The source's height, or not a number.
    """

    source: int
    rows: Integers
    receiver: Integers
    time_s: Floats
    sigma_s: Floats
    clock_s2: Floats
    doubtful: Flags
    height_m: float

    @property
    def has_height(self) -> bool:
        """Whether the height is known, which stands in for one receiver."""
        return not math.isnan(self.height_m)

    def spare(self, site: Site) -> int:
        """Return how many more receivers heard it than it takes to place it."""
        return len(self.receiver) + self.has_height - site.dimensions - 1


def pings_of(site: Site, aligned: Aligned, chosen: Flags, *, with_clocks: bool = True) -> list[Ping]:
    """Return the pings of the chosen rows, in the order of time."""
    arrivals, times = aligned.arrivals, aligned.times
    rows = np.flatnonzero(chosen & (aligned.ping >= 0))
    if not len(rows := rows[np.lexsort((arrivals.receiver[rows], aligned.ping[rows]))]):
        return []
    clock_s2 = times.clock_variances_s2(rows, aligned.ping[rows]) if with_clocks else np.zeros(len(rows))
    doubtful = times.doubtful.copy()
    doubtful[copies(arrivals)] = True
    columns = rows, arrivals.receiver[rows], times.time_s[rows], times.sigma_s[rows], clock_s2, doubtful[rows]
    firsts = np.flatnonzero(np.diff(aligned.ping[rows], prepend=-1))
    sources, ends = arrivals.source[rows[firsts]].tolist(), [*firsts[1:], len(rows)]
    heights_m = np.fmax.reduceat(heights_of(site, arrivals)[rows], firsts).tolist()
    return [
        Ping(source, *(column[first:end] for column in columns), height_m)  # type: ignore[call-arg,arg-type]
        for source, first, end, height_m in zip(sources, firsts, ends, heights_m, strict=True)
    ]


def heights_of(site: Site, arrivals: Arrivals) -> Floats:
    """Return the source's height at each row: its own, or else the site's, or not a number."""
    height_m = arrivals.height_m + (0.0 if site.dimensions == 3 else np.nan)
    for source in site.heights.keys() & arrivals.legend.sources:
        is_its = arrivals.source == arrivals.legend.sources.index(source)
        height_m[is_its & np.isnan(height_m)] = site.heights[source]
    return height_m


def copies(arrivals: Arrivals) -> Integers:
    """Return the pairs of rows in which two receivers measured the very same time, to the last digit."""
    order = np.lexsort((arrivals.time_s, arrivals.source))
    is_copy = (np.diff(arrivals.time_s[order]) == 0) & (np.diff(arrivals.receiver[order]) != 0)
    # A table's times are rounded, and so may be the same.
    firsts = np.flatnonzero(is_copy & (arrivals.legend.period_s is not None))
    return np.column_stack([order[firsts], order[firsts + 1]])


def thinned(items: list[_One], most: int) -> list[_One]:
    """Return so many at most, evenly spread."""
    return (
        items if len(items) <= most else [items[n] for n in np.linspace(0, len(items) - 1, most, dtype=int)]
    )
