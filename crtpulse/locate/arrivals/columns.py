"""Arrivals as rows and as columns, whatever they were read from."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from crtpulse.arrays import Flags, Floats, Integers
from crtpulse.events import Period
from crtpulse.locate.site import Site, Source, receivers_m

#: A change under this share of the site's size, as from moving air, is scatter and not a step.
_LEAST_STEP = 0.002


class Row(NamedTuple):
    """One time that a receiver heard a ping.

    Attributes:
        receiver: Its place in the site's order.
        source: Its place in the legend. Negative for a landmark, which only helps to pair pings: the start or
            the end of a run.
        epoch: Rows of one epoch are on one unbroken clock of one receiver.
        time_s: On that clock, from a zero near the data, so that no precision is lost.
        stated_s: What the receiver says that time is, on the axis that all would share if they were right.
        sigma_s: The least that its standard deviation can be.
        doubtful: The receiver had lost count of time.
        height_m: The source's height, if the row or the site gives it.
        mark: For an ``Arrival``, its slot plus 1. A period's pings are told apart by that.
        period: The event, if a tracker may want its echoes.
    """

    receiver: int
    source: int
    epoch: int
    time_s: float
    stated_s: float
    sigma_s: float
    height_m: float
    has_utc: bool = True
    doubtful: bool = False
    mark: int = 0
    period: Period | None = None


@dataclass
class Legend:
    """What is true of all the rows of one input.

    Attributes:
        period_s: For events, the plan's period. Their stated times are expected to agree to half of it.
        interval_s: For events, the time between a source's pings: the period, or that between its arrivals.
        listening_s: For each epoch, the ``time_s`` between which a ping would have been heard, where known.
        origin_s: What to add to ``stated_s`` in results.
        origin_ns: The UTC of ``stated_s`` 0, if that is known.
    """

    sources: Sequence[Source]
    period_s: float | None = None
    interval_s: float = 0.0
    listening_s: dict[int, tuple[float, float]] = field(default_factory=dict)
    origin_s: float = 0.0
    origin_ns: int | None = None

    def beacons(self, site: Site) -> dict[int, Source]:
        """Return the site's known transmitters, by the numbers that the rows have for them."""
        return {self.sources.index(source): source for source in site.transmitters if source in self.sources}


@dataclass(frozen=True)
class Arrivals:
    """The columns of some rows.

    Attributes:
        expected_s: Its time on the one clock, by all that earlier windows showed.
        known: An earlier window timed it, so ``expected_s`` is right.
    """

    legend: Legend
    receiver: Integers
    source: Integers
    epoch: Integers
    time_s: Floats
    stated_s: Floats
    sigma_s: Floats
    has_utc: Flags
    doubtful: Flags
    height_m: Floats
    period: Sequence[Period | None]
    mark: Integers
    expected_s: Floats
    known: Flags
    is_beacon: Flags

    @cached_property
    def is_sought(self) -> Flags:
        """Which rows are of sources at unknown places."""
        return (self.source >= 0) & ~self.is_beacon

    @cached_property
    def train(self) -> Integers:
        """For each row, the number of its source and mark together. A log's trains have one ping a period."""
        return np.where(self.source < 0, self.source, self.source + self.mark * len(self.legend.sources))


def rows_by(keys: Integers, order_by: Floats | Integers) -> dict[int, Integers]:
    """Return the rows of each key that is not negative, sorted by ``order_by``."""
    order = np.lexsort((order_by, keys))
    order = order[keys[order] >= 0]
    found, firsts = np.unique(keys[order], return_index=True)
    return dict(zip(found.tolist(), np.split(order, firsts[1:]), strict=False))


def crossing_s(site: Site) -> float:
    """Return how far apart in time two receivers can hear one ping by direct paths."""
    places_m = receivers_m(site)
    widest_m = np.linalg.norm(places_m[:, None] - places_m, axis=2).max()
    return float(widest_m or site.size_m) / site.speed_mps


def least_step_s(site: Site) -> float:
    """Return the smallest change of a time that is more than scatter on this site."""
    return _LEAST_STEP * site.size_m / site.speed_mps


def flights_s(site: Site, arrivals: Arrivals) -> Floats:
    """Return each row's time of flight if it is a beacon's, and otherwise not a number."""
    flight_s = np.full(len(arrivals.source), np.nan)
    for number, source in arrivals.legend.beacons(site).items():
        rows = arrivals.source == number
        ranges_m = np.linalg.norm(receivers_m(site) - site.transmitters[source], axis=1)
        flight_s[rows] = ranges_m[arrivals.receiver[rows]] / site.speed_mps
    return flight_s


def copies(arrivals: Arrivals) -> Integers:
    """Return the pairs of rows with the very same time at two receivers. A table's are only rounded."""
    order = np.lexsort((arrivals.time_s, arrivals.source))
    is_copy = (np.diff(arrivals.time_s[order]) == 0) & (np.diff(arrivals.receiver[order]) != 0)
    firsts = np.flatnonzero(is_copy & (arrivals.legend.period_s is not None))
    return np.column_stack([order[firsts], order[firsts + 1]])
