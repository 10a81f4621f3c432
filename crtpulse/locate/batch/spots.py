"""What a survey is judged by: when a ping from one place reaches each receiver."""

import math
from dataclasses import dataclass

import numpy as np

from crtpulse.arrays import Floats, Integers
from crtpulse.locate.batch.arrivals import Arrivals, flights_s
from crtpulse.locate.batch.robust import OUTLIER, spread
from crtpulse.locate.batch.times import Times
from crtpulse.locate.site import Site

_ENOUGH_PINGS = 2000


@dataclass(frozen=True)
class Spot:
    """When one ping from a place reaches some receivers. ``beacon`` is None if the place is an estimate."""

    beacon: int | None
    place_m: Floats
    receiver: Integers
    time_s: Floats
    sigma_s: Floats


def beacon_spot(site: Site, source: int, arrivals: Arrivals, times: Times, ping: Integers) -> Spot | None:
    """Average a beacon's pings into one, by a median polish and then a mean without the outliers."""
    rows = np.flatnonzero((arrivals.source == source) & (ping >= 0))
    numbers, sizes = np.unique(ping[rows], return_counts=True)
    if not len(numbers := numbers[sizes > 1]):
        return None
    numbers = numbers[:: math.ceil(len(numbers) / _ENOUGH_PINGS)]
    rows = rows[np.isin(ping[rows], numbers)]
    lines = np.searchsorted(numbers, ping[rows])
    receiver, columns = np.unique(arrivals.receiver[rows], return_inverse=True)
    paths_s, table_s = np.zeros(len(receiver)), np.full((len(numbers), len(receiver)), np.nan)
    paths_s[columns], table_s[lines, columns] = flights_s(site, arrivals)[rows], times.time_s[rows]
    for _ in range(3):
        table_s -= np.nanmedian(table_s - paths_s, axis=1, keepdims=True)
        paths_s = np.nanmedian(table_s, axis=0)
    errors_s = table_s - paths_s
    stated_s = np.bincount(columns, times.sigma_s[rows]) / np.bincount(columns)
    sigma_s = np.maximum(spread(errors_s[lines, columns]), stated_s)
    is_good = np.abs(errors_s) <= OUTLIER * sigma_s
    counts = np.maximum(is_good.sum(axis=0), 1)
    paths_s += np.sum(errors_s, axis=0, where=is_good) / counts
    return Spot(source, site.transmitters[source], receiver, paths_s, sigma_s / np.sqrt(counts))
