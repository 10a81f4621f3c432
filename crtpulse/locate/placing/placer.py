"""Placing each window's pings by a model that is kept up to date."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from crtpulse.arrays import Flags
from crtpulse.locate.arrivals.columns import of_beacons
from crtpulse.locate.clocks.aligning import Aligned, align
from crtpulse.locate.placing.choosing import Fix, Refusal, choose
from crtpulse.locate.placing.learning import Model, adjusted, as_given
from crtpulse.locate.placing.pings import Ping, pings_of, thinned
from crtpulse.locate.placing.spots import beacon_spot
from crtpulse.locate.placing.wrong_site import MEDIA_MPS, what_would_fit
from crtpulse.locate.settings import Settings
from crtpulse.locate.site import MAX_RECEIVERS, Site, moved

#: So many pings of the sources, and of each beacon, are enough to learn from.
_SAMPLE, _BEACON_SAMPLE = 150, 1000
#: The model is learnt again when the arrivals have doubled, and then after every so many.
_RELEARN = 4000
#: A bias is suspect if it is so many times a spot's noise.
_SUSPECT = 2.0
#: So are spots on which less than this share of their receivers agree.
_AGREEING = 0.8
#: Assumed pairings are confirmed by a bias under this share of the site's size.
_CONFIRMING_SHARE = 0.01
#: Where pings cannot even be gathered, other media are tried, and the site's speed times these.
_UNITS = 1e-3, 100.0
#: For how many pings a source's last position says where it is likely to be.
_MEMORY_PINGS = 50
_AT_ONCE = 512


@dataclass(frozen=True)
class Placed:
    """A ping, and its place or why it has none."""

    ping: Ping
    fix: Fix | Refusal
    sent_s: float = np.nan


class Placer:
    """Learns the site and the errors from the pings, and places them.

    Attributes:
        model: What positions are found with.
        check: The survey with everything free, which shows what is wrong with the site.
        misfit: What is wrong with the site as a whole, in words. While there is one, nothing is placed.
    """

    def __init__(self, site: Site, settings: Settings) -> None:
        self._site, self._settings = site, settings
        self._sample: list[Ping] = []
        self._recent: dict[int, tuple[Fix, int]] = {}
        self._links: set[int] = set()
        self._arrivals = self._due = 0
        self.model = as_given(site, [], [], own_clocks=False)
        self.check = self.model.survey
        self.misfit: str | None = None

    def take(self, aligned: Aligned) -> Iterator[Placed]:
        """Learn from a window if that is due, and return its new pings as they are placed."""
        site, arrivals = self._site, aligned.arrivals
        is_sought = _sought(site, aligned)
        pings = _placeable(site, aligned, is_sought & aligned.fresh)
        self._sample = self._sample[:: 1 + (len(self._sample) > _SAMPLE)] + thinned(pings, _SAMPLE)
        self._arrivals += np.count_nonzero(is_sought & aligned.fresh)
        is_heard = (arrivals.source >= 0) & np.isfinite(aligned.times.time_s)
        links = set((arrivals.source * MAX_RECEIVERS + arrivals.receiver)[is_heard].tolist())
        if self._arrivals >= self._due or not links <= self._links:
            self._links |= links
            self._due = self._arrivals + int(np.clip(self._arrivals, 1, _RELEARN))
            self._learn(aligned)
        return self._place([] if self.misfit else pings)

    def confirms(self, aligned: Aligned) -> bool:
        """Tell whether most receivers agree on the sources' places, as they would not if paired wrongly."""
        site = self._site
        model = self._as_given(site, aligned, _placeable(site, aligned, _sought(site, aligned)))
        most_m = max(_SUSPECT * model.spot_noise_m, _CONFIRMING_SHARE * model.size_m)
        return model.bias_m <= most_m and model.agreeing > 0.5

    def _as_given(self, site: Site, aligned: Aligned, pings: list[Ping]) -> Model:
        beacons = []
        for number, beacon in aligned.arrivals.legend.beacons(site).items():
            own = pings_of(site, aligned, aligned.arrivals.source == number, with_clocks=False)
            if own := thinned([ping for ping in own if len(ping.receiver) > 1], _BEACON_SAMPLE):
                beacons.append(beacon_spot(site, beacon, own))
        return as_given(site, beacons, thinned(pings, _SAMPLE), own_clocks=self._settings.needs_beacon)

    def _learn(self, aligned: Aligned) -> None:
        site = self._site
        is_ahead = aligned.times.time_s > max(
            (ping.time_s.max() for ping in self._sample[-1:]), default=-np.inf
        )
        ahead = _placeable(site, aligned, _sought(site, aligned) & is_ahead & ~aligned.fresh)
        sample = thinned(self._sample + thinned(ahead, _SAMPLE // 4), _SAMPLE)
        self.model = self._as_given(site, aligned, sample)
        self.misfit = next(filter(None, map(self._misfit, self._suspects(aligned))), None)
        if not self.misfit:
            self.model, self.check = adjusted(self.model, sample, calibrate=self._settings.calibrate)

    def _misfit(self, model: Model) -> str | None:
        return what_would_fit(
            self._site, model.survey.beacons, model.spots, own_clocks=self._settings.needs_beacon
        )

    def _suspects(self, aligned: Aligned) -> Iterator[Model]:
        """Yield the models that may show a site to be wrong as a whole."""
        site, model, is_sought = self._site, self.model, _sought(self._site, aligned)
        if model.bias_m > _SUSPECT * model.spot_noise_m or model.agreeing < _AGREEING:
            yield model
        sizes = np.bincount(aligned.ping + 1)[aligned.ping + 1] * (aligned.ping >= 0)
        heard = len(np.unique(aligned.arrivals.receiver[is_sought]))
        if heard > site.dimensions + 1 and np.median(sizes[is_sought]) <= site.dimensions + 1:
            for speed_mps in *MEDIA_MPS, *np.multiply(_UNITS, site.speed_mps):
                other = align(tried := moved(site, speed_mps), aligned.arrivals, self._settings)
                yield self._as_given(tried, other, _placeable(tried, other, is_sought))

    def _place(self, pings: list[Ping]) -> Iterator[Placed]:
        model, site, far = self.model, self.model.survey.site, self.model.far_sources
        for first in range(0, len(pings), _AT_ONCE):
            some = pings[first : first + _AT_ONCE]
            for ping, found in zip(some, model.explain(some), strict=True):
                last, failures = self._recent.pop(ping.source, (None, 0))
                if isinstance(fix := choose(site, ping, found, last, is_far=ping.source in far), Refusal):
                    if last and failures < _MEMORY_PINGS:
                        self._recent[ping.source] = last, failures + 1
                    yield Placed(ping, fix)
                    continue
                self._recent[ping.source] = fix, 0
                shifts_m = fix.gains @ self.check.doubts_m(model.survey, ping.receiver, fix.position_m)
                covariance_m2 = fix.covariance_m2 + shifts_m @ shifts_m.T
                fix = replace(fix, covariance_m2=(covariance_m2 + covariance_m2.T) / 2)
                yield Placed(ping, fix, ping.time_s[0] + fix.sent_m / site.speed_mps)


def _sought(site: Site, aligned: Aligned) -> Flags:
    return (aligned.arrivals.source >= 0) & ~of_beacons(site, aligned.arrivals)


def _placeable(site: Site, aligned: Aligned, chosen: Flags) -> list[Ping]:
    return [ping for ping in pings_of(site, aligned, chosen) if ping.spare(site) >= 0]
