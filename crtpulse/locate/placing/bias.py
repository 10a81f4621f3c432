"""How large the links' biases are: the errors from the survey, the speed or reflections that no mean removes.

Each spot's spare receivers show a few of them. The size is found from all the spots together, and the fewer
they show, the more is allowed for.
"""

from dataclasses import replace

import numpy as np

from crtpulse.arrays import Floats
from crtpulse.locate.placing.explaining import explain, problems
from crtpulse.locate.placing.spots import Spot
from crtpulse.locate.site import Site

#: The standard deviations that are tried, as shares of the site's size.
_SHARES = np.append(0.0, 0.4 / np.sqrt(2) ** np.arange(28, -1, -1))
#: Half of all sites have none to speak of, and few have over 2% of their size.
_CHANCES = np.where(_SHARES > 0.02, 0.008, 0.021) + 0.48 * (_SHARES == 0)
#: The chance that one spot has a bias unlike the others'.
_ODD = 0.1
#: With this quantile of the size, a 95% ellipse holds the truth about that often, however few the spots.
_QUANTILE = 0.8


def link_bias(site: Site, spots: list[Spot], offsets_s: Floats, size_m: float) -> tuple[float, list[Spot]]:
    """Return the standard deviation to allow for, and the spots with the receivers that then agree."""
    log_odds, found = np.log(_CHANCES), []
    for numbers, problem in problems(site, spots, offsets_s, 1.0):
        some = [spots[number] for number in numbers]
        most = max(len(spot.rivals_m) for spot in some)
        starts_m = np.array(
            [[spot.place_m, *np.resize(spot.rivals_m, (most, site.dimensions))] for spot in some]
        )
        each = explain(site, problem, starts_m, _SHARES * size_m, min(most, 2))
        found += [(spot, each.part(row)) for row, spot in enumerate(some)]
        own = each.log_odds.reshape(len(some), len(_SHARES), -1).max(axis=2)
        own = own[np.isfinite(own.max(axis=1)) & (problem.paths_m.shape[1] > problem.fewest)]
        odds = np.exp(own - own.max(axis=1, keepdims=True))
        log_odds = log_odds + np.log((1 - _ODD) * odds + _ODD * (odds @ _CHANCES)[:, None]).sum(axis=0)
    below = np.cumsum(np.exp(log_odds - log_odds.max()))
    level = int(np.searchsorted(below, _QUANTILE * below[-1]))
    # Each size that was tried stands for those around it.
    share = np.interp(_QUANTILE * below[-1], below, _SHARES * 2**0.25)
    agreed = []
    for spot, each in found:
        best = each.part(int(np.where(each.level == level, each.log_odds, -np.inf).argmax()))
        agreed.append(replace(spot, place_m=best.states_m[:-1]).heard_by(best.weights > 0))
    return float(share * size_m), agreed
