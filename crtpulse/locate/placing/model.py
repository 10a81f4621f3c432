"""What a sample of pings tells of their errors, before any is placed for good.

A link's *bias* comes from the survey, the speed or a reflection, and no mean removes it. Each spot's spare
receivers show a few biases. Their size is found from all the spots, and the fewer, the more is allowed for.
"""

import math
from collections import Counter

import numpy as np

from crtpulse.locate.placing.explaining import explain, explanations, problems
from crtpulse.locate.placing.pings import Ping
from crtpulse.locate.placing.spots import Spot, averaged, source_spots
from crtpulse.locate.placing.survey import Survey
from crtpulse.locate.site import receivers_m

#: The sizes of bias that are tried, as shares of the site's size.
_SHARES = np.append(0.0, 0.4 / np.sqrt(2) ** np.arange(28, -1, -1))
#: Half of all sites have none to speak of, and few have over 2% of their size.
_CHANCES = np.where(_SHARES > 0.02, 0.008, 0.021) + 0.48 * (_SHARES == 0)
#: The chance that a lone ping has a bias unlike the rest. That of many pings together is so many times less.
_ODD = 0.1
#: With this quantile of the size, a 95% ellipse holds the truth about that often, however few the spots.
_QUANTILE = 0.8
#: A calibration ends when so many rounds have not lowered the error by this factor.
_ROUNDS, _IDLE_ROUNDS, _AS_GOOD = 30, 3, 1.05


class Model:
    """What pings are placed by: the site and the offsets of a survey, and the errors that these leave.

    Attributes:
        noise: How many times ``sigma_s`` the times scatter.
        bias_m: The standard deviation of the links' biases.
        spots: Those of the sources, with all their receivers. ``agreed`` has only the ones that agree.
        agreeing: The share of the spots' spare receivers that agree.
        spot_noise_m: The usual noise of a spot's times. ``error_m`` is that and the bias together.
        leads: For each source, how many more of its spots lie well outside the site than do not.
    """

    def __init__(self, survey: Survey, sample: list[Ping]) -> None:
        self.survey, self.sample, site = survey, sample, survey.site
        self.spots, self.noise = source_spots(site, sample, explanations(site, sample, survey.offsets_s))
        bias_m, self.agreed = self._bias()
        spare, agreed = (sum(max(one.spare(site), 0) for one in some) for some in (self.spots, self.agreed))
        self.agreeing = agreed / spare if spare else 1.0
        variances_s2 = [one for spot in self.spots for one in spot.sigma_s**2 + spot.clock_s2] or [0.0]
        self.spot_noise_m = math.sqrt(np.median(variances_s2)) * site.speed_mps
        # What would be lost in the spots' own noise cannot be ruled out.
        self.bias_m = math.hypot(bias_m, self.spot_noise_m * (2 + agreed) ** -0.25)
        self.error_m = math.hypot(self.bias_m, self.spot_noise_m)
        self.leads, centre_m = Counter[int](), receivers_m(site).mean(axis=0)
        for spot in self.spots:
            self.leads[spot.source] += 1 if math.dist(spot.place_m, centre_m) > site.size_m else -1

    def _bias(self) -> tuple[float, list[Spot]]:
        site, log_odds, found = self.survey.site, np.log(_CHANCES), []
        for numbers, problem in problems(site, self.spots, self.survey.offsets_s):
            some = [self.spots[number] for number in numbers]
            shape = max(len(spot.rivals_m) for spot in some), site.dimensions
            starts_m = np.array([[spot.place_m, *np.resize(spot.rivals_m, shape)] for spot in some])
            each = explain(site, problem, starts_m, _SHARES * self.survey.size_m, 2)
            found += [(spot, each.part(row)) for row, spot in enumerate(some)]
            own = each.log_odds.reshape(len(some), len(_SHARES), -1).max(axis=2)
            for spot, row in zip(some, own, strict=True):
                if problem.spare and row.max() > -np.inf:
                    odds = np.exp(row - row.max())
                    log_odds = log_odds + np.log(odds + _ODD / spot.count * (odds @ _CHANCES))
        below = np.cumsum(np.exp(log_odds - log_odds.max()))
        level, agreed = np.searchsorted(below, _QUANTILE * below[-1]), []
        for spot, each in found:
            best = each.part(int(np.where(each.level == level, each.log_odds, -np.inf).argmax()))
            agreed.append(spot.heard_by(best.weights > 0, best.states_m[:-1]))
        # Each size that was tried stands for those around it.
        return float(np.interp(_QUANTILE * below[-1], below, _SHARES * 2**0.25) * self.survey.size_m), agreed


def calibrated(survey: Survey, sample: list[Ping]) -> Model:
    """Return the model of a free survey once it has been adjusted to the pings."""
    model, places_m = _adjusted(survey, sample), receivers_m(survey.site)
    if survey.own_clocks or not sample or (model.agreeing > 0.8 and model.bias_m < 0.01 * survey.size_m):
        return model
    # Receivers may be too late for any ping to be placed. On average, a walk is near the middle.
    middle = averaged(survey.site, sample, np.tile(places_m.mean(axis=0), (len(sample), 1)))
    other = _adjusted(survey.delayed(middle), sample)
    own, others = (one.bias_m * (_AS_GOOD - one.agreeing) for one in (model, other))  # both count against it
    return other if 2 * others < own else model


def _adjusted(survey: Survey, sample: list[Ping]) -> Model:
    """Adjust the survey, and place the pings afresh on it, so that ever smaller errors stand out."""
    model, models = Model(survey, sample), list[Model]()
    for _ in range(_ROUNDS):
        survey = survey.with_sources(model.agreed, model.bias_m)
        models.append(model := Model(survey, sample))
        least_m = min(one.error_m for one in models)
        if any(one.error_m <= _AS_GOOD * least_m for one in models[:-_IDLE_ROUNDS]):
            break
    return next(one for one in reversed(models) if one.error_m <= _AS_GOOD * least_m)
