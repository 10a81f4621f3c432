"""What a sample of pings tells of the site and of the errors, before any is placed for good."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from crtpulse.locate.placing.bias import link_bias
from crtpulse.locate.placing.explaining import Explanations, explanations, problems
from crtpulse.locate.placing.pings import Ping
from crtpulse.locate.placing.spots import Spot, source_spots
from crtpulse.locate.placing.survey import Survey
from crtpulse.locate.site import Site, moved, receivers_m
from crtpulse.units import SPEED_OF_LIGHT_MPS

#: A calibration takes at most so many rounds, and ends when the bias no longer falls to this share.
_ROUNDS, _FALLING = 10, 0.85
#: Air slows radio by 300 ppm. On a site so wide that this comes to metres, it is taken unless it fits worse.
_RADIO_IN_AIR_MPS, _WIDE_M = SPEED_OF_LIGHT_MPS / 1.0003, 1e4


@dataclass(frozen=True)
class Model:
    """What pings are placed by.

    Attributes:
        survey: The site and the offsets that are used.
        size_m: The usual size of the part of the site that hears a ping.
        noise: How many times ``sigma_s`` the times scatter.
        bias_m: The standard deviation of the links' biases.
        spots: Those of the sources, with all their receivers. ``agreed`` has only the ones that agree.
    """

    survey: Survey
    size_m: float
    noise: float = 1.0
    bias_m: float = 0.0
    spots: Sequence[Spot] = ()
    agreed: Sequence[Spot] = ()

    @property
    def spot_noise_m(self) -> float:
        """The usual noise of a spot's times, which a bias must exceed to show."""
        variances_s2 = np.concatenate([[], *(spot.sigma_s**2 + spot.clock_s2 for spot in self.spots)])
        return float(np.sqrt(np.median(variances_s2))) * self.survey.site.speed_mps if self.spots else 0.0

    @property
    def agreeing(self) -> float:
        """The share of the spots' spare receivers that agree on their places."""
        spare = [sum(spot.spare(self.survey.site) for spot in some) for some in (self.agreed, self.spots)]
        return spare[0] / spare[1] if spare[1] else 1.0

    @property
    def far_sources(self) -> set[int]:
        """Those that most spots put well outside the site."""
        site, votes = self.survey.site, Counter[int]()
        for spot in self.spots:
            range_m = math.dist(spot.place_m, receivers_m(site).mean(axis=0))
            votes[spot.source] += 1 if range_m > site.size_m else -1
        return {source for source, lead in votes.items() if lead > 0}

    def explain(self, pings: Sequence[Ping]) -> list[Explanations]:
        """Return the explanations of each ping."""
        site = self.survey.site
        found: dict[int, Explanations] = {}
        for numbers, problem in problems(site, pings, self.survey.offsets_s, self.noise):
            found |= dict(zip(numbers.tolist(), explanations(site, problem, self.bias_m), strict=True))
        return [found[number] for number in range(len(pings))]

    def measured(self, sample: list[Ping]) -> "Model":
        """Return the model with the noise and the bias that these pings show."""
        site = self.survey.site
        spots, noise = source_spots(site, sample, replace(self, bias_m=0.0).explain(sample), self.size_m)
        bias_m, agreed = link_bias(site, spots, self.survey.offsets_s, self.size_m)
        model = Model(self.survey, self.size_m, noise, bias_m, spots, agreed)
        # What would be lost in the spots' own noise cannot be ruled out.
        unseen_m = model.spot_noise_m * (2 + sum(max(spot.spare(site), 0) for spot in agreed)) ** -0.25
        return replace(model, bias_m=math.hypot(bias_m, unseen_m))


def as_given(site: Site, beacons: list[Spot], sample: list[Ping], *, own_clocks: bool) -> Model:
    """Return the model that takes the site as it is."""
    sizes_m = [2 * np.ptp(receivers_m(site)[ping.receiver], axis=0).max() for ping in sample]
    size_m = float(np.clip(np.median(sizes_m or site.size_m), 1e-3 * site.size_m, site.size_m))

    def at(speed_mps: float) -> Model:
        survey = Survey(moved(site, speed_mps), beacons, size_m, own_clocks=own_clocks, is_free=False)
        return Model(survey, size_m).measured(sample)

    model = at(site.speed_mps)
    if site.speed_mps != SPEED_OF_LIGHT_MPS or size_m < _WIDE_M:
        return model
    in_air = at(_RADIO_IN_AIR_MPS)
    return in_air if _FALLING * in_air.bias_m < model.bias_m else model


def adjusted(model: Model, sample: list[Ping], *, calibrate: bool) -> tuple[Model, Survey]:
    """Return the model to place pings by, and the survey that fits them best.

    To calibrate, the pings are placed afresh on each better site, so that ever smaller errors stand out.
    """
    check = model.survey.set_free()
    if calibrate and check.beacons:
        model = replace(model, survey=check).measured(sample)
    for _ in range(_ROUNDS):
        check, before_m = check.with_sources(model.agreed, model.bias_m), model.bias_m
        if calibrate:
            model = replace(model, survey=check).measured(sample)
        if model.bias_m >= _FALLING * before_m:
            break
    return model, check
