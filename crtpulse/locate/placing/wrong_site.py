"""Naming what is wrong with a site as a whole: its speed, its unit, or the order of its degrees."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from crtpulse.arrays import Floats
from crtpulse.errors import InputError
from crtpulse.locate.geodesy import to_degrees
from crtpulse.locate.placing.explaining import Problem, explain_as_right, problems
from crtpulse.locate.placing.pings import Ping, thinned
from crtpulse.locate.placing.spots import Spot
from crtpulse.locate.placing.survey import Survey
from crtpulse.locate.site import Site, moved, receivers_m
from crtpulse.locate.solving import ranges

#: Of sound in water and in air.
MEDIA_MPS = 1480.0, 343.0

#: How many pings are judged by, and the share of the spread of times by which they must differ.
_PINGS, _ALIKE = 12, 0.15
#: Another site must fit so many times better, and by these log-odds beyond what fitting its speed explains.
_BETTER, _CONVINCING = 2.5, 4.0
#: Nor may it leave more than this share of the spread of times unexplained.
_CLOSE = 0.03
#: A speed that is out by less than this factor is a matter of calibration.
_GROSS = 1.2
_OR = ". If those are right, check the beacons' places"
_UNITS_M = {"feet": 0.3048, "inches": 0.0254, "centimetres": 0.01, "millimetres": 0.001, "kilometres": 1000.0}


def what_would_fit(site: Site, survey: Survey, pings: Sequence[Ping]) -> str | None:
    """Say how the site is wrong, if the pings fit another speed or the other order of degrees far better."""
    spread_s = np.median([np.ptp(ping.time_s) for ping in pings] or 0.0) + 1e-30
    # Pings whose times are much alike are one piece of evidence, wherever a wrong site puts them.
    unlike: list[Ping] = []
    for ping in thinned([ping for ping in pings if ping.spare(site) > 0], 4 * _PINGS):
        unlike += [ping] * all(_difference_s(ping, other) > _ALIKE * spread_s for other in unlike)
    if not (pings := thinned(unlike, _PINGS)):
        return None
    beacons, spare = survey.beacons * survey.own_clocks, np.array([ping.spare(site) for ping in pings])
    given = _log_misfits(site, beacons, pings, np.array([site.speed_mps]))
    common_mps = [*MEDIA_MPS, *(site.speed_mps / size_m for size_m in (1, *_UNITS_M.values()))]
    for shape in _shapes(site):
        # No ping's times are further apart than twice the crossing, whatever a wrong beacon's flight adds.
        speeds_mps = np.append(shape.size_m / spread_s * 1.25 ** np.arange(-20, 8), site.speed_mps)
        for step in 1.25, 1.045, 1.009, 1.0:
            best_mps = speeds_mps[(_log_misfits(shape, beacons, pings, speeds_mps) @ spare).argmin()]
            speeds_mps = np.unique(best_mps * step ** np.linspace(-1, 1, 11))
        gains = given - _log_misfits(shape, beacons, pings, np.array([best_mps, *common_mps]))
        # Some speed fits any one ping, and by a strange one even two are too easily fitted.
        luck = gains.max(axis=1) * np.append(2, np.full(len(common_mps), 0.5))
        leads = gains @ spare - np.maximum(luck + _CONVINCING, spare.sum() * math.log(_BETTER))
        leads[np.median(given - gains, axis=1) > math.log(_CLOSE * spread_s)] = -1
        speed_mps = best_mps if leads[0] > 0 else common_mps[leads[1:].argmax()]
        factor = speed_mps / site.speed_mps
        if leads.max() < 0 or (1 / _GROSS < factor < _GROSS) == (shape is site):
            continue
        if shape is not site:
            return "the times fit only with the site's longitudes taken for latitudes; write latitude first"
        units = [name for name, size_m in _UNITS_M.items() if 0.92 < size_m * factor < 1.08]
        cure = f"its places seem to be in {units[0]}, not metres" if units else "mend that, or the unit"
        speeds = f"{float(f'{speed_mps:.3g}'):.10g} m/s, and speed_mps is {site.speed_mps:.10g}"
        return f"the times fit the site only at a speed of about {speeds}; {cure}" + _OR * len(beacons[:1])
    return None


def _difference_s(one: Ping, other: Ping) -> float:
    _, own, others = np.intersect1d(one.receiver, other.receiver, return_indices=True)
    return float(np.ptp(one.time_s[own] - other.time_s[others])) if len(own) > 1 else math.inf


def _shapes(site: Site) -> Iterator[Site]:
    if (origin_deg := site.origin_deg) is not None:
        order = [1, 0, 2][: site.dimensions]
        receivers = {name: to_degrees(at_m, origin_deg)[order] for name, at_m in site.receivers.items()}
        beacons = {name: to_degrees(at_m, origin_deg)[order] for name, at_m in site.transmitters.items()}
        with suppress(InputError):  # such a latitude does not exist
            yield Site(receivers, beacons, site.speed_mps, coordinates="wgs84")
    yield site


def _log_misfits(site: Site, beacons: Sequence[Spot], pings: Sequence[Ping], speeds_mps: Floats) -> Floats:
    """Return the logarithm of each ping's RMS error in seconds at each speed."""
    misfits = np.zeros((len(speeds_mps), len(pings)))
    stacks: dict[tuple[int, ...], list[Problem]] = {}
    for speed_mps in speeds_mps:
        offsets_s, counts = np.zeros((2, len(site.receivers)))
        for spot in beacons:
            paths_m = ranges(site.transmitters[spot.beacon or 0], receivers_m(site)[spot.receiver])[0]
            offsets_s[spot.receiver] += (late_s := spot.time_s - paths_m / speed_mps) - late_s.mean()
            counts[spot.receiver] += 1
        for numbers, problem in problems(moved(site, speed_mps), pings, offsets_s / np.maximum(counts, 1)):
            stacks.setdefault(tuple(numbers), []).append(problem)
    for some, each in stacks.items():
        problem = Problem(*map(np.concatenate, zip(*each, strict=True)))
        noise_m2 = problem.variances_m2.mean(axis=1)
        problem.variances_m2[:] = noise_m2[:, None]
        late_m = explain_as_right(site, problem, 0.0).late_m
        squares_m2 = np.sum(late_m**2, axis=2).min(axis=1) / problem.spare + noise_m2
        misfits[:, some] = np.log(squares_m2.reshape(len(speeds_mps), -1) / speeds_mps[:, None] ** 2) / 2
    return misfits
