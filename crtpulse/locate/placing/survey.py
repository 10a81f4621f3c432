"""Holding the site against the times: the pulses' speed, the clocks' offsets, and where things really stand.

This is a surveyor's network adjustment. The observations are spots: the beacons, and the places at which
sources were heard. Each says that  time x site's speed = sending + (1 + slower) x range + offset + detour.
"""

import copy
import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from crtpulse.arrays import Floats, Integers
from crtpulse.locate.geodesy import heights
from crtpulse.locate.placing.blunders import Adjustment, Suspect, adjust
from crtpulse.locate.placing.spots import Spot
from crtpulse.locate.site import FASTEST_SOUND_MPS, Site, moved, receivers_m
from crtpulse.locate.solving import chi_square_limit, ranges, spread

#: Shares of the site's speed by which that of sound and that of radio may be out. A tenth of it is usual.
_SOUND_SIGMA, _RADIO_SIGMA = 0.1, 0.001
#: Shares of the site's size: how far an offset may be out, and the last step of a good fit and a bad.
_OFFSET_SIGMA, _SETTLED, _DIVERGED = 0.3, 3e-4, 0.05
#: The log-odds against offsets between receivers that are said to share a clock.
_ONE_CLOCK = 10.0
#: So many equations beyond the unknowns show how well the spots can be fitted.
_ENOUGH = 10
#: Many spots take only a few steps, since some go astray and must be placed afresh.
_STEPS, _STEPS_A_ROUND = 12, 5


class Survey:
    """The receivers' offsets that fit the beacons best, and once it is set free, the site that does.

    Args:
        size_m: The length that errors are reckoned in.
        own_clocks: Each receiver's times may be out by a constant.

    Attributes:
        site: With the speed and the places that were found.
        offsets_s: What to take off each receiver's times. ``offset_sigmas_s`` are their errors among them.
        speed_sigma_mps: The standard deviation of the speed, or None if the site's was kept.
        blunders: Errors that are far beyond the roughness of the rest of the survey.
    """

    def __init__(self, site: Site, beacons: list[Spot], size_m: float, *, own_clocks: bool) -> None:
        self._given, self.size_m, self.beacons, self.own_clocks = site, size_m, beacons, own_clocks
        count, dimensions = len(site.receivers), site.dimensions
        # The unknowns: how much slower the pulses are, each offset, and then the errors of each suspect.
        suspects = [Suspect(number, None) for number in range(count)]
        suspects += [Suspect(n, spot.beacon) for spot in beacons for n in (None, *spot.receiver.tolist())]
        ends = np.cumsum([1 + count] + [1 if suspect.is_path else dimensions for suspect in suspects])
        self._columns = dict(zip(suspects, map(np.arange, ends, ends[1:]), strict=True))
        self._suspects = {suspect: columns for suspect, columns in self._columns.items() if suspect.is_path}
        self._offsets, self._shifts = slice(1, 1 + count), slice(1 + count, ends[count])
        self._sigmas = np.zeros(ends[-1])
        self._sigmas[self._offsets] = _OFFSET_SIGMA * size_m * own_clocks
        self._found = Adjustment(np.zeros(ends[-1]), np.zeros((ends[-1], ends[-1])), 0.0, 0.0, [])
        self._iterate([], 0.0)

    def set_free(self) -> "Survey":
        """Return the survey of the same beacons in which the speed and the places may change too."""
        other, is_radio = copy.copy(self), self._given.speed_mps > FASTEST_SOUND_MPS
        other._sigmas = np.append(_RADIO_SIGMA if is_radio else _SOUND_SIGMA, self._sigmas[1:])
        other._suspects = self._columns
        other._iterate([], 0.0)
        return other

    def delayed(self, spot: Spot) -> "Survey":
        """Return the survey with the offsets that would put a spot at its place."""
        other, state = copy.copy(self), self._found.state.copy()
        late_m = spot.time_s * self._given.speed_mps - self._slopes(spot.receiver, spot.place_m)[0]
        state[1 + spot.receiver] += late_m - np.median(late_m)
        other._found = self._found._replace(state=state)
        other._sum_up()
        return other

    def with_sources(self, spots: Sequence[Spot], bias_m: float) -> "Survey":
        """Return the survey that fits these spots too, or this one if that fit does not settle."""
        other, checked = copy.copy(self), [spot for spot in spots if spot.spare(self._given) > 0]
        return other if checked and other._iterate(checked, bias_m) < _DIVERGED else self

    def doubts_m(self, used: "Survey", receiver: Integers, place_m: Floats) -> Floats:
        """Return in columns the errors that, by this survey, ``used`` may leave in the paths from a place.

        They are this one's own doubts, or else the corrections that the other lacks and the speed's doubt.
        """
        (paths_m, slopes, _), along = self._slopes(receiver, place_m), self._found.covariance[0]
        if used is self:
            return np.asarray(slopes[:, : len(self._root)] @ self._root)
        by_speed_m = slopes @ along / np.sqrt(along[0] + 1e-300)
        return np.column_stack([paths_m - used._slopes(receiver, place_m)[0], by_speed_m])

    def _iterate(self, spots: list[Spot], bias_m: float) -> float:
        """Take Gauss-Newton steps, and return the size of the last as a share of the site's."""
        change, equations = 0.0, sum(spot.spare(self._given) for spot in spots)
        # The part of the bias that no survey mends shows only if the spots outnumber the unknowns.
        is_ample = equations > self._shifts.stop + _ENOUGH
        rest_m, self._speed_is_measured = bias_m / 2 * is_ample, False
        for _ in range((_STEPS_A_ROUND if is_ample else _STEPS) if spots or self.beacons else 0):
            systems = [self._linearise(spot, rest_m) for spot in spots + self.beacons]
            found = self._adjust(np.vstack([system for system, _ in systems]), is_ample)
            solution = np.append(-found.state, 1)
            errors = [system @ solution for system, _ in systems[: len(spots)]]
            scale = spread(np.concatenate(errors)) if is_ample else 1.0
            # A spot that fits far worse than the rest, as when a late time went unnoticed, is dropped.
            misfits = np.array([own @ own / chi_square_limit(len(own)) for own in errors] or [0.0])
            fits = misfits <= max(1.0, scale**2, misfits.max() / 2, np.median(misfits))
            if not (fits.all() or is_ample):
                spots = list(itertools.compress(spots, fits))
                continue
            if is_ample:
                noise_m2 = np.median(np.concatenate([self._variances_m2(spot) for spot in spots]))
                widened = scale**2 * equations / (equations - min(found.unknowns, self._shifts.stop))
                rest_m = np.sqrt(max((noise_m2 + rest_m**2) * widened - noise_m2, 0))
            moves, self._found = np.abs(found.state - self._found.state), found
            if (change := max(moves[0], moves[self._shifts].max() / self.size_m)) < _SETTLED and scale < 1.3:
                break
            kept = itertools.compress(zip(spots, systems, strict=False), fits)
            spots = [replace(spot, place_m=spot.place_m + steps @ solution) for spot, (_, steps) in kept]
        self._sum_up()
        return change * (not is_ample)

    def _adjust(self, system: Floats, is_ample: bool) -> Adjustment:
        found, sigmas = adjust(system, self._sigmas, self._suspects, self.size_m), self._sigmas.copy()
        if is_ample and not self.own_clocks:  # as when a second sound card is slower
            sigmas[self._offsets] = _OFFSET_SIGMA * self.size_m + self._found.state[self._offsets].std()
            other = adjust(system, sigmas, self._suspects, self.size_m)
            found = other if other.log_evidence > found.log_evidence + _ONE_CLOCK else found
        # The speed trades exactly against the site's scale, so it is no better known than the places are.
        usual, slower, along = sigmas[0] / 10, found.state[0], found.covariance[0]
        self._speed_is_measured = 0 < along[0] < max(usual, abs(slower) / 5) ** 2
        if self._speed_is_measured or not (variance := along[0]):
            return found
        # The site's speed is then kept, and is as doubtful as speeds are, or as the data make it.
        share = 1 / (1 + variance / (2 * usual) ** 2)
        doubt = (share * slower) ** 2 + share * variance
        covariance = found.covariance + np.outer(along, along) * (doubt - variance) / variance**2
        return found._replace(state=found.state - along / variance * slower, covariance=covariance)

    def _sum_up(self) -> None:
        given, (state, covariance, _, _, self.blunders) = self._given, self._found
        places_m = receivers_m(given) + state[self._shifts].reshape(-1, given.dimensions)
        beacons = {g.beacon: g.place_m + state[self._columns[Suspect(None, g.beacon)]] for g in self.beacons}
        self.site = moved(given, given.speed_mps / (1 + state[0]), places_m, beacons)
        variances, axes = np.linalg.eigh(covariance[: self._shifts.stop, : self._shifts.stop])
        # The survey's roughness is itself an estimate, and the fewer errors showed it, the worse a one.
        self._root = axes * np.sqrt(np.maximum(variances, 0) * (1 + 6 / max(self._found.unknowns, 3)))
        doubts_s = (self._root - np.median(self._root[self._offsets], axis=0))[
            self._offsets
        ] / given.speed_mps
        self.offsets_s = state[self._offsets] / given.speed_mps
        self.offset_sigmas_s = np.linalg.norm(doubts_s, axis=1)
        sigma_mps = self.site.speed_mps * float(np.sqrt(covariance[0, 0]))
        self.speed_sigma_mps = sigma_mps if self._speed_is_measured else None

    def _variances_m2(self, spot: Spot) -> Floats:
        return (spot.sigma_s**2 + spot.clock_s2) * self._given.speed_mps**2 + (1e-6 * self.size_m) ** 2

    def _slopes(self, receiver: Integers, place_m: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each path as a length at the site's speed, and its slopes: by the unknowns, by the place."""
        state, rows, scale = self._found.state, np.arange(len(receiver)), 1 + self._found.state[0]
        columns = self._shifts.start + len(place_m) * receiver[:, None] + np.arange(len(place_m))
        ranges_m, directions = ranges(place_m, receivers_m(self._given)[receiver] + state[columns])
        slopes = np.zeros((len(receiver), len(state)))
        slopes[:, 0], slopes[rows, 1 + receiver] = ranges_m, 1
        slopes[rows[:, None], columns] = -scale * directions
        return scale * ranges_m + state[1 + receiver], slopes, scale * directions

    def _linearise(self, spot: Spot, rest_m: float) -> tuple[Floats, Floats]:
        """Return a spot's equations at unit variance, free of its own unknowns, and those for its step.

        The last column has their values.
        """
        state, axes = self._found.state, np.eye(len(spot.place_m))
        weights = (self._variances_m2(spot) + rest_m**2 * (spot.beacon is None))[:, None] ** -0.5
        if spot.beacon is None:
            paths_m, slopes, directions = self._slopes(spot.receiver, spot.place_m)
            if spot.has_height:
                axes = np.linalg.svd(heights(spot.place_m, self._given.origin_deg)[1][None])[2][1:].T
        else:
            shift, axes = self._columns[Suspect(None, spot.beacon)], axes[:, :0]
            detours = [self._columns[Suspect(n, spot.beacon)][0] for n in spot.receiver.tolist()]
            paths_m, slopes, directions = self._slopes(spot.receiver, spot.place_m + state[shift])
            slopes[:, shift], slopes[np.arange(len(detours)), detours] = directions, 1
            paths_m += state[detours]
        own = np.hstack([weights * directions @ axes, weights])
        values_m = spot.time_s * self._given.speed_mps - paths_m + slopes @ state
        system = weights * np.column_stack([slopes, values_m])
        free = np.linalg.qr(own, "complete")[0][:, own.shape[1] :]
        return free.T @ system, axes @ np.linalg.pinv(own, rcond=1e-2)[:-1] @ system
