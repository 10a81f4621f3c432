"""Averaging the pings from one place into a spot, which parts the links' noise from their bias."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from crtpulse.arrays import Flags, Floats
from crtpulse.locate.placing.explaining import Explanations
from crtpulse.locate.placing.pings import LINKS, Ping
from crtpulse.locate.site import Site, Source, receivers_m
from crtpulse.locate.solving import OUTLIER, ranges, spread, understated_by, widest_sigma

#: A share of the site's size. Pings so close share their errors, and rough ones up to three times as far.
_ONE_SPOT = 0.03
#: So many spare receivers show the noise.
_ENOUGH = 6


@dataclass(frozen=True)
class Spot(Ping):
    """The mean of ``count`` pings from one place. Unless it is a ``beacon``, it may be at ``rivals_m``."""

    count: int
    place_m: Floats
    rivals_m: Floats
    beacon: Source | None = None

    def heard_by(self, chosen: Flags, place_m: Floats) -> "Spot":
        """Return the spot as some of its receivers place it."""
        return replace(self, place_m=place_m, **{name: getattr(self, name)[chosen] for name in LINKS})


def source_spots(site: Site, pings: list[Ping], found: list[Explanations]) -> tuple[list[Spot], float]:
    """Return the spots of pings that were placed roughly, and how many times ``sigma_s`` their noise is."""
    bests = [one.part(int(one.log_odds.argmax())) for one in found]
    places_m, sources = np.array([best.states_m[:-1] for best in bests]), [ping.source for ping in pings]
    groups, is_left = [], np.ones(len(pings), bool)
    for first in filter(is_left.__getitem__, range(len(pings))):
        close_m = _ONE_SPOT * pings[first].size_m
        reach_m = close_m + min(4 * widest_sigma(bests[first].covariances_m2[:-1, :-1]), 2 * close_m)
        is_near = np.linalg.norm(places_m - places_m[first], axis=1) <= reach_m
        groups.append(np.flatnonzero(is_left & is_near & np.equal(sources, sources[first])))
        is_left[groups[-1]] = False
    # From one ping of a spot to the next, the bias stays and only the noise changes.
    sigmas, spare = [np.empty(0)], 0
    alike = (sorted(some, key=lambda n: pings[n].receiver[bests[n].weights > 0].tolist()) for some in groups)
    for one, other in itertools.chain.from_iterable(map(itertools.pairwise, alike)):
        own, others = bests[one].weights > 0, bests[other].weights > 0
        free = pings[one].spare(site) - np.count_nonzero(~own)
        if free > 0 and np.array_equal(pings[one].receiver[own], pings[other].receiver[others]):
            changes_s = (bests[one].late_m[own] - bests[other].late_m[others]) / site.speed_mps
            sigmas.append(changes_s / pings[one].sigma_s[own] * np.sqrt(own.sum() / free / 2))
            spare += free
    noise = understated_by(np.concatenate(sigmas), spare / 2)
    if spare < _ENOUGH:  # the noise is then unknown, and a mean would hide it
        groups = list(np.arange(len(pings))[:, None])
    spots = (averaged(site, [pings[n] for n in some], places_m[some], noise) for some in groups)
    rivals_m = (_best_of_each_level(found[some[0]]) for some in groups)
    return [replace(spot, rivals_m=rivals) for spot, rivals in zip(spots, rivals_m, strict=True)], noise


def _best_of_each_level(found: Explanations) -> Floats:
    return found.states_m[np.lexsort((-found.log_odds, found.level))[:: np.sum(found.level == 0)], :-1]


def averaged(site: Site, pings: list[Ping], places_m: Floats, noise: float = 1.0) -> Spot:
    """Average how late each receiver hears pings from those places: a median polish, then a robust mean."""
    row = np.repeat(np.arange(len(pings)), [len(ping.receiver) for ping in pings])
    heard, time_s, *others = (np.concatenate([getattr(ping, name) for ping in pings]) for name in LINKS)
    receiver, column, counts = np.unique(heard, return_inverse=True, return_counts=True)
    sigma_s, clock_s2, doubt = (np.bincount(column, values) / counts for values in others)
    table_s, late_s = np.full((len(pings), len(receiver)), np.nan), np.zeros(len(receiver))
    table_s[row, column] = time_s - ranges(places_m[row], receivers_m(site)[heard])[0] / site.speed_mps
    for _ in range(min(len(pings), 3)):
        table_s -= _medians(table_s - late_s)[:, None]
        late_s = _medians(table_s.T)
    sigma_s = np.maximum(spread((errors_s := table_s - late_s)[row, column]), noise * sigma_s)
    counts = np.maximum(np.sum(is_good := np.abs(errors_s) <= OUTLIER * sigma_s, axis=0), 1)
    late_s += np.sum(errors_s, axis=0, where=is_good) / counts
    middle = np.linalg.norm(places_m - places_m.mean(axis=0), axis=1).argmin()
    time_s = late_s + ranges(places_m[middle], receivers_m(site)[receiver])[0] / site.speed_mps
    links = receiver, time_s, sigma_s / np.sqrt(counts), clock_s2, doubt > 0.5
    fields = vars(pings[middle]) | dict(zip(LINKS, links, strict=True))
    return Spot(**fields, count=len(pings), place_m=places_m[middle], rivals_m=places_m[:0])


def _medians(table: Floats) -> Floats:
    """Return the median of the numbers in each row, several times as fast as ``nanmedian``."""
    table, counts, rows = np.sort(table), np.isfinite(table).sum(axis=1), np.arange(len(table))
    return np.asarray((table[rows, (counts - 1) // 2] + table[rows, counts // 2]) / 2)
