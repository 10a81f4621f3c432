"""Placing each window's pings, by a model that is kept up to date."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from crtpulse.arrays import Flags
from crtpulse.locate.clocks.aligning import Aligned, align
from crtpulse.locate.placing.choosing import Fix, Refusal, choose
from crtpulse.locate.placing.explaining import explanations
from crtpulse.locate.placing.model import Model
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
#: A calibration takes at most so many rounds, and ends when the bias no longer falls to this share.
_ROUNDS, _FALLING = 10, 0.85
#: Air slows radio by 300 ppm. On a site so wide that this comes to metres, it is taken unless it fits worse.
_RADIO_IN_AIR_MPS, _WIDE_M = SPEED_OF_LIGHT_MPS / 1.0003, 1e4
#: A site is suspect if the bias is so many times a spot's noise, or under this share of the receivers agree.
_SUSPECT, _AGREEING = 2.0, 0.8
#: Assumed pairings are confirmed by a bias under this share of the site's size.
_CONFIRMING_SHARE = 0.01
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
        most_m = max(_SUSPECT * model.spot_noise_m, _CONFIRMING_SHARE * model.survey.size_m)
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
            self.model = model = in_air if _FALLING * in_air.bias_m < model.bias_m else model
        misfits = (what_would_fit(self._site, one.survey, one.spots) for one in self._suspects(aligned))
        self.misfit, self.check = next(filter(None, misfits), None), model.survey.set_free()
        if self._settings.calibrate and self.check.beacons:
            model = Model(self.check, sample)
        # To calibrate, the pings are placed afresh on each better site, so that smaller errors stand out.
        for _ in range(0 if self.misfit else _ROUNDS):
            self.check, before_m = self.check.with_sources(model.agreed, model.bias_m), model.bias_m
            self.model = model = Model(self.check, sample) if self._settings.calibrate else model
            if model.bias_m >= _FALLING * before_m:
                break

    def _suspects(self, aligned: Aligned) -> Iterator[Model]:
        """Yield the models that may show a site to be wrong as a whole."""
        site, model, is_sought = self._site, self.model, aligned.arrivals.is_sought
        if model.bias_m > _SUSPECT * model.spot_noise_m or model.agreeing < _AGREEING:
            yield model
        sizes = (np.bincount(aligned.ping + 1)[aligned.ping + 1] * (aligned.ping >= 0))[is_sought]
        # Where few pings can even be gathered, other media and other units may do better.
        if len(set(aligned.arrivals.receiver[is_sought])) > site.dimensions + 1 >= np.median(sizes):
            for other in (
                moved(site, one) for one in (*MEDIA_MPS, site.speed_mps / 1e3, site.speed_mps * 100)
            ):
                yield self._as_given(other, align(other, aligned.arrivals, self._settings))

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
