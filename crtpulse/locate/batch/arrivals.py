"""All the arrivals of a site as columns, whatever they were read from."""

from dataclasses import dataclass, field

import numpy as np

from crtpulse.arrays import Flags, Floats, Integers
from crtpulse.locate.site import Site

#: Nothing counts as known better than this share of the site, which keeps the fits well conditioned.
FINEST = 1e-4


@dataclass(frozen=True)
class Arrivals:
    """One row for each time that a receiver heard a ping.

    Attributes:
        receiver: Its place in the site's order.
        source: Negative for a landmark, which only helps to pair pings: the start or the end of a run.
        epoch: Rows of one epoch are on one unbroken clock of one receiver.
        time_s: On that clock, from a zero near the data, so that no precision is lost.
        stated_s: What the receiver says that time is, on the axis that all would share if they were right.
        sigma_s: The least that its standard deviation can be.
        doubtful: The receiver had lost count of time.
        period_s: For events, the plan's period. Their stated times are expected to agree to half of it.
        noise_is_stated: ``sigma_s`` is the receivers' own estimate, and not just the rounding.
        listening_s: For each epoch, the ``time_s`` between which a ping would have been heard, where known.
        origin_s: What to add to ``stated_s`` in results.
        origin_ns: The UTC of ``stated_s`` 0, if that is known.
    """

    receiver: Integers
    source: Integers
    epoch: Integers
    time_s: Floats
    stated_s: Floats
    sigma_s: Floats
    doubtful: Flags
    period_s: float | None = None
    noise_is_stated: bool = True
    listening_s: dict[int, tuple[float, float]] = field(default_factory=dict)
    origin_s: float = 0.0
    origin_ns: int | None = None


def rows_by(keys: Integers, order_by: Floats | Integers) -> dict[int, Integers]:
    """Return the rows of each key that is not negative, sorted by ``order_by``."""
    order = np.lexsort((order_by, keys))
    order = order[keys[order] >= 0]
    found, firsts = np.unique(keys[order], return_index=True)
    return dict(zip(found.tolist(), np.split(order, firsts[1:]), strict=False))


def receivers_m(site: Site) -> Floats:
    """Return the receivers' places, in the site's order."""
    return np.array(list(site.receivers.values()))


def crossing_s(site: Site) -> float:
    """Return how far apart in time two receivers can hear one ping by direct paths."""
    places_m = receivers_m(site)
    widest_m = np.linalg.norm(places_m[:, None] - places_m, axis=2).max()
    return float(widest_m or site.size_m) / site.speed_mps


def flights_s(site: Site, arrivals: Arrivals) -> Floats:
    """Return each row's time of flight if it is a beacon's, and otherwise not a number."""
    flight_s = np.full(len(arrivals.source), np.nan)
    for source, place_m in site.transmitters.items():
        rows = arrivals.source == source
        ranges_m = np.linalg.norm(receivers_m(site) - place_m, axis=1)
        flight_s[rows] = ranges_m[arrivals.receiver[rows]] / site.speed_mps
    return flight_s
