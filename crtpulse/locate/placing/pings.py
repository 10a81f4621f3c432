"""Pings as they are placed: each with the times at which its receivers heard it."""

import math
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from crtpulse.arrays import Flags, Floats, Integers
from crtpulse.locate.clocks.aligning import Aligned
from crtpulse.locate.site import Site, receivers_m

_One = TypeVar("_One")


@dataclass(frozen=True)
class Ping:
    """One emission.

    Attributes:
        sigma_s: The noise of each time, which is new in every ping.
        clock_s2: The variance that each receiver's clock adds, which changes only slowly.
        rows: Which arrivals of its window it is made of.
        height_m: The source's height, or not a number.
        size_m: The size of the site, or in a wide network, of the part that heard it.
    """

    receiver: Integers
    time_s: Floats
    sigma_s: Floats
    clock_s2: Floats
    doubtful: Flags
    rows: Integers
    source: int
    height_m: float
    size_m: float

    @property
    def has_height(self) -> bool:
        """Whether the height is known, which stands in for one receiver."""
        return not math.isnan(self.height_m)

    def spare(self, site: Site) -> int:
        """Return how many more receivers heard it than it takes to place it."""
        return len(self.receiver) + self.has_height - site.dimensions - 1


#: A ping's fields that have an entry for each receiver.
LINKS = "receiver", "time_s", "sigma_s", "clock_s2", "doubtful"


def pings_of(site: Site, aligned: Aligned, chosen: Flags) -> list[Ping]:
    """Return the pings of the chosen rows, in the order of time."""
    arrivals, times, rows = aligned.arrivals, aligned.times, np.flatnonzero(chosen & (aligned.ping >= 0))
    if not len(rows := rows[np.lexsort((arrivals.receiver[rows], aligned.ping[rows]))]):
        return []
    firsts, receiver = np.flatnonzero(np.diff(aligned.ping[rows], prepend=-1)), arrivals.receiver[rows]
    clock_s2 = times.clock_variances_s2(rows, aligned.ping[rows])
    links: list[Any] = [receiver, times.time_s[rows], times.sigma_s[rows], clock_s2, times.doubtful[rows]]
    places_m = receivers_m(site)[receiver]
    spans_m = np.maximum.reduceat(places_m, firsts) - np.minimum.reduceat(places_m, firsts)
    sizes_m = np.clip(2 * spans_m.max(axis=1), 1e-3 * site.size_m, site.size_m)
    heights_m = np.fmax.reduceat(arrivals.height_m[rows], firsts)
    columns = [np.split(column, firsts[1:]) for column in (*links, rows)]
    return list(map(Ping, *columns, arrivals.source[rows[firsts]].tolist(), heights_m, sizes_m))


def thinned(items: list[_One], most: int) -> list[_One]:
    """Return so many at most, evenly spread."""
    return [items[number] for number in np.linspace(0, len(items) - 1, min(most, len(items)), dtype=int)]
