"""Holding the site against the times: the pulses' speed, the clocks' offsets, and where things really stand.

This is a surveyor's network adjustment. The observations are spots: the beacons, and the places at which
sources were heard. Each says that  time x site's speed = sending + (1 + slower) x range + offset + detour.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from crtpulse.arrays import Floats, Integers
from crtpulse.locate.geodesy import heights
from crtpulse.locate.placing.blunders import Adjustment, Blunder, Group, adjust
from crtpulse.locate.placing.spots import Spot
from crtpulse.locate.site import FASTEST_SOUND_MPS, Site, Source, moved, receivers_m
from crtpulse.locate.solving import chi_square_limit, ranges, spread

#: Shares of the site's speed by which that of sound and that of radio may be out. A tenth of it is usual.
_SOUND_SIGMA, _RADIO_SIGMA = 0.1, 0.001
#: Shares of the site's size: how far an offset may be out, and the last step of a good fit and a bad.
_OFFSET_SIGMA, _SETTLED, _DIVERGED = 0.3, 3e-4, 0.05
#: The log-odds against offsets between receivers that are said to share a clock.
_ONE_CLOCK = 10.0
#: So many equations beyond the unknowns show how well the spots can be fitted.
_ENOUGH = 10
_STEPS = 12


@dataclass(frozen=True)
class Suspect:
    """What may be wrong: a receiver's place, a beacon's, or with both given, the path between them."""

    receiver: int | None
    beacon: Source | None


class Survey:
    """The site that fits the beacons best.

    Args:
        size_m: The length that errors are reckoned in.
        own_clocks: Each receiver's times may be out by a constant.
        is_free: The speed and the places may be changed.

    Attributes:
        site: With the speed and the places that were found.
        offsets_s: What to take off each receiver's times. ``offset_sigmas_s`` are their errors among them.
        speed_sigma_mps: The standard deviation of the speed, or None if the site's was kept.
        blunders: Errors that are far beyond the roughness of the rest of the survey.
    """

    def __init__(
        self, site: Site, beacons: list[Spot], size_m: float, *, own_clocks: bool, is_free: bool
    ) -> None:
        self._given, self._size_m, self.beacons, self.own_clocks = site, size_m, beacons, own_clocks
        count, dimensions = len(site.receivers), site.dimensions
        # The unknowns: how much slower the pulses are, each offset, and then the errors of each suspect.
        suspects = [Suspect(number, None) for number in range(count)]
        for spot in beacons:
            suspects += [Suspect(number, spot.beacon) for number in (None, *spot.receiver.tolist())]
        self._groups: list[Group[Suspect]] = []
        self._columns, width = {}, 1 + count
        for suspect in suspects:
            is_path = suspect.receiver is not None and suspect.beacon is not None
            self._columns[suspect] = columns = width + np.arange(1 if is_path else dimensions)
            width += len(columns)
            self._groups += [Group(suspect, columns, is_path)] * (is_path or is_free)
        self._offsets, self._shifts = slice(1, 1 + count), slice(1 + count, 1 + count + count * dimensions)
        self._state, self._sigmas = np.zeros((2, width))
        self._sigmas[0], self._sigmas[self._offsets] = (
            (_RADIO_SIGMA if site.speed_mps > FASTEST_SOUND_MPS else _SOUND_SIGMA) * is_free,
            _OFFSET_SIGMA * size_m * own_clocks,
        )
        self._covariance, self._speed_is_measured = np.zeros((width, width)), False
        self.blunders: list[Blunder[Suspect]] = []
        self._iterate([], 0.0)

    def set_free(self) -> "Survey":
        """Return the survey of the same beacons in which the speed and the places may change."""
        return Survey(self._given, self.beacons, self._size_m, own_clocks=self.own_clocks, is_free=True)

    def with_sources(self, spots: Sequence[Spot], bias_m: float) -> "Survey":
        """Return the survey that fits these spots too, or this one if that fit does not settle."""
        other, checked = copy.copy(self), [spot for spot in spots if spot.spare(self._given) > 0]
        return other if checked and other._iterate(checked, bias_m) < _DIVERGED else self

    def doubts_m(self, used: "Survey", receiver: Integers, place_m: Floats) -> Floats:
        """Return in columns the errors that, by this survey, ``used`` may leave in the paths from a place.

        They are this one's own doubts, or else the corrections that the other lacks and the doubt of the speed.
        """
        paths_m, slopes, _ = self._slopes(receiver, place_m)
        if used is self:
            return np.asarray(slopes[:, : len(self._root)] @ self._root)
        by_speed_m = slopes @ self._covariance[0] / np.sqrt(self._covariance[0, 0] + 1e-300)
        return np.column_stack([paths_m - used._slopes(receiver, place_m)[0], by_speed_m])

    def _iterate(self, spots: list[Spot], bias_m: float) -> float:
        """Take Gauss-Newton steps, and return the size of the last as a share of the site's."""
        change, equations = 0.0, sum(spot.spare(self._given) for spot in spots)
        # The part of the bias that no survey mends shows only if the spots outnumber the unknowns.
        is_ample = equations > self._shifts.stop + _ENOUGH
        rest_m = bias_m / 2 * is_ample
        for _ in range(_STEPS if spots or self.beacons else 0):
            systems = [self._linearise(spot, rest_m) for spot in spots]
            found = self._adjust(
                np.vstack(systems + [self._linearise(spot, 0) for spot in self.beacons]), is_ample
            )
            errors = [system[:, -1] - system[:, :-1] @ found.state for system in systems]
            scale = spread(np.concatenate([[], *errors])) if is_ample else 1.0
            if len(fitting := _without_misfits(spots, errors, max(scale, 1.0))) < len(spots):
                spots = fitting
                if not is_ample:
                    continue
            if is_ample and spots:
                noise_m2 = np.median(np.concatenate([self._variances_m2(spot) for spot in spots]))
                widened = scale**2 * equations / (equations - min(found.unknowns, self._shifts.stop))
                rest_m = np.sqrt(max((noise_m2 + rest_m**2) * widened - noise_m2, 0))
            moves = np.abs(found.state - self._state)
            change = max(moves[0], moves[self._shifts].max() / self._size_m)
            self._state, self._covariance, self.blunders = found.state, found.covariance, found.blunders
            if change < _SETTLED and scale < 1.3:
                break
            spots = [self._moved(spot) for spot in spots]
        self._sum_up()
        return change

    def _adjust(self, system: Floats, is_ample: bool) -> Adjustment[Suspect]:
        found = adjust(system, self._sigmas, self._groups, self._size_m)
        if is_ample and not self.own_clocks:  # as when a second sound card is slower
            sigmas = self._sigmas.copy()
            sigmas[self._offsets] = _OFFSET_SIGMA * self._size_m
            other = adjust(system, sigmas, self._groups, self._size_m)
            found = other if other.log_evidence > found.log_evidence + _ONE_CLOCK else found
        # The speed trades exactly against the site's scale, so it is no better known than the places are.
        usual, slower, variance, along = (
            self._sigmas[0] / 10,
            found.state[0],
            found.covariance[0, 0],
            found.covariance[0],
        )
        self._speed_is_measured = 0 < variance < max(usual, abs(slower) / 5) ** 2
        if self._speed_is_measured or not variance:
            return found
        # The site's speed is then kept, and is as doubtful as speeds are, or as the data make it.
        share = 1 / (1 + variance / (2 * usual) ** 2)
        doubt = (share * slower) ** 2 + share * variance
        covariance = found.covariance + np.outer(along, along) * (doubt - variance) / variance**2
        return replace(found, state=found.state - along / variance * slower, covariance=covariance)

    def _sum_up(self) -> None:
        given, state, known = self._given, self._state, slice(self._shifts.stop)
        places_m = receivers_m(given) + state[self._shifts].reshape(-1, given.dimensions)
        beacons = {
            spot.beacon: spot.place_m + state[self._columns[Suspect(None, spot.beacon)]]
            for spot in self.beacons
            if spot.beacon is not None
        }
        self.site = moved(given, given.speed_mps / (1 + state[0]), places_m, beacons)
        self.offsets_s = state[self._offsets] / given.speed_mps
        variances, axes = np.linalg.eigh(self._covariance[known, known])
        self._root = axes * np.sqrt(np.maximum(variances, 0))
        offsets_m = self._root[self._offsets] - np.median(self._root[self._offsets], axis=0)
        self.offset_sigmas_s = np.linalg.norm(offsets_m, axis=1) / given.speed_mps
        sigma_mps = self.site.speed_mps * float(np.sqrt(self._covariance[0, 0]))
        self.speed_sigma_mps = sigma_mps if self._speed_is_measured else None

    def _moved(self, spot: Spot) -> Spot:
        """Return a source's spot at the place that fits the present state."""
        weights = self._variances_m2(spot)[:, None] ** -0.5
        for _ in range(2):
            paths_m, _, directions = self._slopes(spot.receiver, spot.place_m)
            axes = self._free_axes(spot)
            own = np.column_stack([directions @ axes, np.ones(len(paths_m))]) * weights
            late_m = spot.time_s * self._given.speed_mps - paths_m
            step = np.linalg.lstsq(own, late_m * weights[:, 0], rcond=1e-2)[0]
            spot = replace(spot, place_m=spot.place_m + axes @ step[:-1])
        return spot

    def _free_axes(self, spot: Spot) -> Floats:
        """Return in columns the directions in which a source's place may move."""
        if not spot.has_height:
            return np.eye(len(spot.place_m))
        return np.asarray(np.linalg.svd(heights(spot.place_m, self._given.origin_deg)[1][None])[2][1:].T)

    def _variances_m2(self, spot: Spot) -> Floats:
        return (spot.sigma_s**2 + spot.clock_s2) * self._given.speed_mps**2 + (1e-6 * self._size_m) ** 2

    def _slopes(self, receiver: Integers, place_m: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each path as a length at the site's speed, and its slopes: by the unknowns, by the place."""
        dimensions, rows, scale = len(place_m), np.arange(len(receiver)), 1 + self._state[0]
        columns = self._shifts.start + dimensions * receiver[:, None] + np.arange(dimensions)
        ranges_m, directions = ranges(place_m, receivers_m(self._given)[receiver] + self._state[columns])
        slopes = np.zeros((len(receiver), len(self._state)))
        slopes[:, 0], slopes[rows, 1 + receiver] = ranges_m, 1
        slopes[rows[:, None], columns] = -scale * directions
        return scale * ranges_m + self._state[1 + receiver], slopes, scale * directions

    def _linearise(self, spot: Spot, rest_m: float) -> Floats:
        """Return a spot's equations at unit variance, free of its own unknowns, with their values last."""
        weights = (self._variances_m2(spot) + rest_m**2)[:, None] ** -0.5
        if spot.beacon is None:
            paths_m, slopes, directions = self._slopes(spot.receiver, spot.place_m)
            own = weights * np.column_stack([directions @ self._free_axes(spot), np.ones(len(paths_m))])
        else:
            shift = self._columns[Suspect(None, spot.beacon)]
            detours = [self._columns[Suspect(n, spot.beacon)][0] for n in spot.receiver.tolist()]
            paths_m, slopes, directions = self._slopes(spot.receiver, spot.place_m + self._state[shift])
            slopes[:, shift], slopes[np.arange(len(detours)), detours] = directions, 1
            paths_m, own = paths_m + self._state[detours], weights
        values_m = spot.time_s * self._given.speed_mps - paths_m + slopes @ self._state
        system = weights * np.column_stack([slopes, values_m])
        return np.asarray(np.linalg.qr(own, "complete")[0][:, own.shape[1] :].T @ system)


def _without_misfits(spots: list[Spot], errors: list[Floats], scale: float) -> list[Spot]:
    """Drop the spots that fit far worse than the rest, as when a late time went unnoticed."""
    misfits = [np.sum((own / scale) ** 2) / chi_square_limit(len(own)) for own in errors]
    most = max(1.0, max(misfits, default=0) / 2, np.median(misfits or 0))
    return [spot for spot, misfit in zip(spots, misfits, strict=True) if misfit <= most]
