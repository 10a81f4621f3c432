"""Placing each window's pings, by a model that is kept up to date."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from crtpulse.arrays import Flags
from crtpulse.locate.clocks.aligning import Aligned, align
from crtpulse.locate.placing.choosing import Fix, Refusal, choose
from crtpulse.locate.placing.explaining import explanations
from crtpulse.locate.placing.model import Model, calibrated
from crtpulse.locate.placing.pings import Ping, pings_of, thinned
from crtpulse.locate.placing.spots import averaged
from crtpulse.locate.placing.survey import Survey
from crtpulse.locate.placing.wrong_site import MEDIA_MPS, what_would_fit
from crtpulse.locate.settings import Settings
from crtpulse.locate.site import MAX_RECEIVERS, Site, moved
from crtpulse.units import SPEED_OF_LIGHT_MPS

#: So many pings of the sources, and of each beacon, are enough to learn from.
_SAMPLE, _BEACON_SAMPLE = 150, 1000
#: The model is learnt again when the arrivals have doubled, and then after every so many.
_RELEARN = 4000
#: Air slows radio by 300 ppm. On a site so wide that this comes to metres, it is taken unless it fits worse.
_RADIO_IN_AIR_MPS, _WIDE_M = SPEED_OF_LIGHT_MPS / 1.0003, 1e4
#: Pairings are confirmed by a bias under this share of the site's size, or so many times the noise.
_CONFIRMING_SHARE, _CONFIRMING_NOISES = 0.01, 2.0
#: For how many pings a source's last position says where it is likely to be.
_MEMORY_PINGS = 50
_AT_ONCE = 512


class Placer:
    """Learns the site and the errors from the pings, and places them.

    Attributes:
        check: The survey with everything free, which shows what is wrong with the site.
        misfit: What is wrong with the site as a whole, in words. While there is one, nothing is to be placed.
    """

    def __init__(self, site: Site, settings: Settings) -> None:
        self._site, self._settings = site, settings
        self._sample: list[Ping] = []
        self._recent: dict[int, tuple[Fix, int]] = {}
        self._links, self._arrivals, self._due = set[int](), 0, 0
        self.check = Survey(site, [], site.size_m, own_clocks=False)
        self.model = Model(self.check, [])
        self.misfit: str | None = None

    def take(self, aligned: Aligned) -> Iterator[tuple[Ping, Fix | Refusal]]:
        """Learn from a window if that is due, and return its fresh pings as they are placed."""
        arrivals, is_timed = aligned.arrivals, np.isfinite(aligned.times.time_s)
        pings = _placeable(self._site, aligned, aligned.fresh)
        self._sample = self._sample[:: 1 + (len(self._sample) > _SAMPLE)] + thinned(pings, _SAMPLE)
        self._arrivals += np.count_nonzero(arrivals.is_sought & aligned.fresh)
        links = set((arrivals.source * MAX_RECEIVERS + arrivals.receiver)[is_timed & (arrivals.source >= 0)])
        if self._arrivals >= self._due or not links <= self._links:
            self._links, self._due = self._links | links, self._arrivals + min(self._arrivals + 1, _RELEARN)
            is_ahead = aligned.times.time_s > (self._sample[-1].time_s.max() if self._sample else -np.inf)
            ahead = thinned(_placeable(self._site, aligned, is_ahead & ~aligned.fresh), _SAMPLE // 4)
            self._learn(aligned, thinned(self._sample + ahead, _SAMPLE))
        return self._place(pings)

    def confirms(self, aligned: Aligned) -> bool:
        """Tell whether most receivers agree on the sources' places, as they would not if paired wrongly."""
        model = self._as_given(self._site, aligned)
        most_m = max(_CONFIRMING_NOISES * model.spot_noise_m, _CONFIRMING_SHARE * model.survey.size_m)
        return model.bias_m <= most_m and model.agreeing > 0.5

    def _as_given(self, site: Site, aligned: Aligned, sample: list[Ping] | None = None) -> Model:
        beacons, sample = [], sample or thinned(_placeable(site, aligned, aligned.fresh), _SAMPLE)
        for number, beacon in aligned.arrivals.legend.beacons(site).items():
            own = pings_of(site, aligned, aligned.arrivals.source == number)
            if own := thinned([ping for ping in own if len(ping.receiver) > 1], _BEACON_SAMPLE):
                spot = averaged(site, own, np.tile(site.transmitters[beacon], (len(own), 1)))
                beacons.append(replace(spot, beacon=beacon, clock_s2=0 * spot.clock_s2))
        size_m = float(np.median([ping.size_m for ping in sample] or site.size_m))
        return Model(Survey(site, beacons, size_m, own_clocks=self._settings.needs_beacon), sample)

    def _learn(self, aligned: Aligned, sample: list[Ping]) -> None:
        self.model = model = self._as_given(self._site, aligned, sample)
        if self._site.speed_mps == SPEED_OF_LIGHT_MPS and model.survey.size_m > _WIDE_M:
            in_air = self._as_given(moved(self._site, _RADIO_IN_AIR_MPS), aligned, sample)
            self.model = model = in_air if 0.85 * in_air.bias_m < model.bias_m else model
        misfits = map(self._misfit, self._suspects(aligned))
        self.misfit, self.check = next(filter(None, misfits), None), model.survey.set_free()
        if self._settings.calibrate and not self.misfit:
            self.model = calibrated(self.check, sample)
            self.check = self.model.survey
        else:
            self.check = self.check.with_sources(model.agreed, model.bias_m)

    def _misfit(self, model: Model) -> str | None:
        # A source's motion blurs its spots on a wrong site, and then the pings themselves tell more.
        would_fit = partial(what_would_fit, self._site, model.survey)
        return would_fit(model.spots) or (would_fit(model.sample) if model.noise > 2 else None)

    def _suspects(self, aligned: Aligned) -> Iterator[Model]:
        """Yield the models that may show a site to be wrong as a whole."""
        site, arrivals, is_sought = self._site, aligned.arrivals, aligned.arrivals.is_sought
        yield self.model
        # Pings cannot even be gathered if they take far longer to cross the site than it says, or far less.
        sizes = (np.bincount(aligned.ping + 1)[aligned.ping + 1] * (aligned.ping >= 0))[is_sought]
        links = np.unique(arrivals.source * MAX_RECEIVERS + arrivals.receiver, return_counts=True)[1]
        slowest_mps = 4 * site.size_m * links.max() / (np.ptp(arrivals.time_s) + 1e-30)
        speeds_mps = [site.speed_mps * 100] if site.speed_mps < slowest_mps else []
        if np.percentile([0, *sizes], 80) <= site.dimensions + 1 < len(set(arrivals.receiver[is_sought])):
            slower_mps = *MEDIA_MPS, site.speed_mps / 1e3
            speeds_mps += [one for one in slower_mps if slowest_mps < one < site.speed_mps / 2]
        for other in (moved(site, speed_mps) for speed_mps in speeds_mps):
            yield self._as_given(other, align(other, arrivals, self._settings))

    def _place(self, pings: list[Ping]) -> Iterator[tuple[Ping, Fix | Refusal]]:
        model, survey = self.model, self.model.survey
        for some in (pings[first : first + _AT_ONCE] for first in range(0, len(pings), _AT_ONCE)):
            each = explanations(survey.site, some, survey.offsets_s, model.noise, model.bias_m)
            for ping, found in zip(some, each, strict=True):
                last, failures = self._recent.pop(ping.source, (None, 0))
                fix = choose(survey.site, ping, found, last, is_far=model.leads[ping.source] > 0)
                if isinstance(fix, Fix):
                    self._recent[ping.source] = fix, 0
                    shifts_m = fix.gains @ self.check.doubts_m(survey, ping.receiver, fix.position_m)
                    fix = fix._replace(covariance_m2=fix.covariance_m2 + shifts_m @ shifts_m.T)
                elif last and failures < _MEMORY_PINGS:
                    self._recent[ping.source] = last, failures + 1
                yield ping, fix


def _placeable(site: Site, aligned: Aligned, chosen: Flags) -> list[Ping]:
    pings = pings_of(site, aligned, chosen & aligned.arrivals.is_sought)
    return [ping for ping in pings if ping.spare(site) >= 0]
