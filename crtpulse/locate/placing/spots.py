"""Averaging the pings from one place into a spot, which parts the links' noise from their bias."""

import itertools
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from crtpulse.arrays import Flags, Floats
from crtpulse.locate.placing.explaining import Explanations
from crtpulse.locate.placing.pings import Ping
from crtpulse.locate.site import Site, Source, receivers_m
from crtpulse.locate.solving import OUTLIER, ranges, spread, understated_by

#: A share of the site's size. Pings so close share their errors.
_ONE_SPOT = 0.03


@dataclass(frozen=True)
class Spot(Ping):
    """The mean of a source's pings from one place.

    Attributes:
        beacon: Which it is, or None if the place is an estimate.
        rivals_m: Other places that it may be.
    """

    place_m: Floats
    beacon: Source | None
    rivals_m: Floats

    def heard_by(self, chosen: Flags) -> "Spot":
        """Return the spot with only some of its receivers."""
        columns = "receiver", "time_s", "sigma_s", "clock_s2", "doubtful"
        return replace(self, **{name: getattr(self, name)[chosen] for name in columns})


def beacon_spot(site: Site, beacon: Source, pings: list[Ping]) -> Spot:
    """Average a beacon's pings."""
    place_m = site.transmitters[beacon]
    return replace(_averaged(site, pings, np.tile(place_m, (len(pings), 1)), 1.0), beacon=beacon)


def source_spots(
    site: Site, pings: list[Ping], found: list[Explanations], size_m: float
) -> tuple[list[Spot], float]:
    """Return the spots of pings that were placed roughly, and how many times ``sigma_s`` their noise is."""
    cells = defaultdict(list)
    for ping, explanations in zip(pings, found, strict=True):
        best = explanations.part(int(explanations.log_odds.argmax()))
        reach_m = _ONE_SPOT * size_m + 3 * np.sqrt(np.abs(np.trace(best.covariances_m2[:-1, :-1])))
        cells[ping.source].append((ping, best, explanations, min(reach_m, 3 * _ONE_SPOT * size_m)))
    groups = []
    for own in cells.values():
        places_m, is_left = np.array([one[1].states_m[:-1] for one in own]), np.ones(len(own), bool)
        for first in filter(is_left.__getitem__, range(len(own))):
            is_in = is_left & (np.linalg.norm(places_m - places_m[first], axis=1) <= own[first][3])
            groups.append(([own[number] for number in np.flatnonzero(is_in)], places_m[is_in]))
            is_left &= ~is_in
    sigmas, spare = [np.empty(0)], 0
    for group, _ in groups:
        for (ping, best, *_), (other, others_best, *_) in itertools.pairwise(group):
            agrees, count = best.weights > 0, np.count_nonzero(best.weights)
            is_alike = np.array_equal(ping.receiver[agrees], other.receiver[others_best.weights > 0])
            if is_alike and (free := ping.spare(site) + count - len(agrees)) > 0:
                changes_m = best.late_m[agrees] - others_best.late_m[others_best.weights > 0]
                sigmas.append(changes_m / site.speed_mps / ping.sigma_s[agrees] * np.sqrt(count / free / 2))
                spare += free
    noise = understated_by(np.concatenate(sigmas), spare / 2)
    return [
        replace(_averaged(site, [one[0] for one in group], places_m, noise), rivals_m=_rivals_m(group[0][2]))
        for group, places_m in groups
    ], noise


def _rivals_m(found: Explanations) -> Floats:
    """Return the likeliest place at each level of bias."""
    levels = found.level.max() + 1
    best = found.log_odds.reshape(levels, -1).argmax(axis=1) + np.arange(
        0, len(found.level), len(found.level) // levels
    )
    return found.states_m[best, :-1]


def _averaged(site: Site, pings: list[Ping], places_m: Floats, noise: float) -> Spot:
    """Average how late each receiver hears pings from those places: a median polish, then a robust mean."""
    row = np.repeat(np.arange(len(pings)), [len(ping.receiver) for ping in pings])
    heard, time_s, sigma_s, clock_s2, doubtful = (
        np.concatenate([getattr(ping, name) for ping in pings])
        for name in ("receiver", "time_s", "sigma_s", "clock_s2", "doubtful")
    )
    receiver, column, counts = np.unique(heard, return_inverse=True, return_counts=True)
    stated_s, clock_s2, doubt = (
        np.bincount(column, one) / counts for one in (noise * sigma_s, clock_s2, doubtful)
    )
    table_s = np.full((len(pings), len(receiver)), np.nan)
    table_s[row, column] = time_s - ranges(places_m[row], receivers_m(site)[heard])[0] / site.speed_mps
    late_s = table_s[0] - table_s[0, 0]
    if len(pings) > 1:
        late_s = np.zeros(len(receiver))
        for _ in range(3):
            table_s -= _median(table_s - late_s, axis=1)[:, None]
            late_s = _median(table_s, axis=0)
        errors_s = table_s - late_s
        stated_s = np.maximum(spread(errors_s[row, column]), stated_s)
        counts = np.maximum(np.sum(is_good := np.abs(errors_s) <= OUTLIER * stated_s, axis=0), 1)
        late_s += np.sum(errors_s, axis=0, where=is_good) / counts
    place_m = places_m[np.linalg.norm(places_m - places_m.mean(axis=0), axis=1).argmin()]
    time_s = late_s + ranges(place_m, receivers_m(site)[receiver])[0] / site.speed_mps
    height_m = pings[int(np.linalg.norm(places_m - place_m, axis=1).argmin())].height_m
    columns = receiver, time_s, stated_s / np.sqrt(counts), clock_s2, doubt > 0.5
    return Spot(pings[0].source, np.empty(0, int), *columns, height_m, place_m, None, place_m[None])


def _median(table: Floats, axis: int) -> Floats:
    """Return the medians of the numbers in a table with holes, several times as fast as ``nanmedian``."""
    table = np.sort(np.moveaxis(table, axis, 1), axis=1)
    counts, rows = np.count_nonzero(np.isfinite(table), axis=1), np.arange(len(table))
    return np.asarray((table[rows, (counts - 1) // 2] + table[rows, counts // 2]) / 2)
