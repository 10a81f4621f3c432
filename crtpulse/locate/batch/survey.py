"""Holding the site against the times: the pulses' speed, the clocks' offsets, and where things really stand.

This is a surveyor's network adjustment. The observations are spots: the beacons, and some places at which
sources were heard. Each says that  time x site's speed = sending + (1 + slower) x range + offset + detour.
"""

import copy
from dataclasses import dataclass, replace

import numpy as np

from crtpulse.arrays import Floats, Integers
from crtpulse.locate.batch.arrivals import receivers_m
from crtpulse.locate.batch.blunders import Blunder, Group, explain
from crtpulse.locate.batch.robust import spread
from crtpulse.locate.batch.spots import Spot
from crtpulse.locate.site import Site, moved
from crtpulse.locate.solving import chi_square_limit, ranges

#: How far the site's speed may be out, as a share of itself.
SPEED_SIGMA = 0.1

#: Shares of the site's size: how far an offset may be out, and the last step of a good fit and a bad.
_OFFSET_SIGMA, _SETTLED, _DIVERGED = 0.3, 3e-4, 0.02
_STEPS = 12


@dataclass(frozen=True)
class Suspect:
    """What may be wrong: a receiver's place, a beacon's, or with both given, the path between them."""

    receiver: int | None
    beacon: int | None


class Survey:
    """The site that fits the beacons best.

    Args:
        own_clocks: Each receiver's times may be out by a constant.
        speed: The speed may be changed.
        places: The places may be changed.

    Attributes:
        site: With the speed and the receivers' places that were found.
        offsets_s: What to take off each receiver's times.
        speed_sigma_mps: The standard deviation of the speed.
        blunders: Errors that are far beyond the roughness of the rest of the survey.
    """

    def __init__(
        self, site: Site, beacons: list[Spot], *, own_clocks: bool, speed: bool, places: bool
    ) -> None:
        self._given, self._beacons = site, beacons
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
            self._groups += [Group(suspect, columns, is_path)] * (is_path or places)
        self._sigmas = np.zeros(width)
        self._sigmas[: 1 + count] = [SPEED_SIGMA * speed] + [_OFFSET_SIGMA * site.size_m * own_clocks] * count
        self._state, self._shifts = np.zeros(width), slice(1 + count, 1 + count + count * dimensions)
        self._covariance = np.diag(self._sigmas**2)
        self.blunders: list[Blunder[Suspect]] = []
        self._iterate(beacons)

    def with_sources(self, spots: list[Spot]) -> "Survey":
        """Return the survey that fits these spots too, or this one if that fit does not settle."""
        other = copy.copy(self)
        return other if spots and other._iterate(self._beacons + spots) < _DIVERGED else self

    def covariance_s2(self, receiver: Integers, place_m: Floats) -> Floats:
        """Return what the survey's doubts add to the times of a ping from that place, less what all share."""
        slopes = self._slopes(receiver, place_m)[1][:, : self._shifts.stop]
        slopes -= slopes.mean(axis=0)
        known = slice(self._shifts.stop)
        return np.asarray(slopes @ self._covariance[known, known] @ slopes.T / self._given.speed_mps**2)

    def _iterate(self, spots: list[Spot]) -> float:
        """Take Gauss-Newton steps, and return the size of the last as a share of the site's."""
        change, size_m = 0.0, self._given.size_m
        for _ in range(_STEPS if spots else 0):
            systems = [self._linearise(spot) for spot in spots]
            state, covariance, blunders = explain(np.vstack(systems), self._sigmas, self._groups, size_m)
            fitting = _without_misfits(spots, [system[:, -1] - system[:, :-1] @ state for system in systems])
            if len(fitting) < len(spots):
                spots = fitting
                continue
            moves = np.abs(state - self._state)
            change = max(moves[0], moves[self._shifts].max() / size_m)
            self._state, self._covariance, self.blunders = state, covariance, blunders
            if change < _SETTLED:
                break
            spots = [spot if spot.beacon is not None else self._moved(spot) for spot in spots]
        given = self._given
        shifts_m = self._state[self._shifts].reshape(-1, given.dimensions)
        self.site = moved(given, receivers_m(given) + shifts_m, given.speed_mps / (1 + self._state[0]))
        self.offsets_s = self._state[1 : self._shifts.start] / given.speed_mps
        self.speed_sigma_mps = self.site.speed_mps * float(np.sqrt(self._covariance[0, 0]))
        return change

    def _moved(self, spot: Spot) -> Spot:
        """Return a source's spot at the place that fits the present state."""
        speed_mps = self._given.speed_mps
        for _ in range(2):
            paths_m, _, directions = self._slopes(spot.receiver, spot.place_m)
            own = np.column_stack([directions, np.ones(len(paths_m))]) / spot.sigma_s[:, None]
            step = np.linalg.lstsq(own, (spot.time_s * speed_mps - paths_m) / spot.sigma_s, rcond=1e-3)[0]
            spot = replace(spot, place_m=spot.place_m + step[:-1])
        return spot

    def _slopes(self, receiver: Integers, place_m: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each path as a length at the site's speed, and its slopes: by the unknowns, by the place."""
        dimensions, rows, scale = len(place_m), np.arange(len(receiver)), 1 + self._state[0]
        columns = self._shifts.start + dimensions * receiver[:, None] + np.arange(dimensions)
        ranges_m, directions = ranges(place_m, receivers_m(self._given)[receiver] + self._state[columns])
        slopes = np.zeros((len(receiver), len(self._state)))
        slopes[:, 0], slopes[rows, 1 + receiver] = ranges_m, 1
        slopes[rows[:, None], columns] = -scale * directions
        return scale * ranges_m + self._state[1 + receiver], slopes, scale * directions

    def _linearise(self, spot: Spot) -> Floats:
        """Return a spot's equations at unit variance, free of its own unknowns, with their values last."""
        speed_mps = self._given.speed_mps
        weights = 1 / (spot.sigma_s * speed_mps)[:, None]
        if spot.beacon is None:
            paths_m, slopes, directions = self._slopes(spot.receiver, spot.place_m)
            own = weights * np.column_stack([directions, np.ones(len(paths_m))])
        else:
            shift = self._columns[Suspect(None, spot.beacon)]
            detours = [self._columns[Suspect(n, spot.beacon)][0] for n in spot.receiver.tolist()]
            paths_m, slopes, directions = self._slopes(spot.receiver, spot.place_m + self._state[shift])
            slopes[:, shift], slopes[np.arange(len(detours)), detours] = directions, 1
            paths_m, own = paths_m + self._state[detours], weights
        system = weights * np.column_stack([slopes, spot.time_s * speed_mps - paths_m + slopes @ self._state])
        return np.asarray(np.linalg.qr(own, "complete")[0][:, own.shape[1] :].T @ system)


def _without_misfits(spots: list[Spot], errors: list[Floats]) -> list[Spot]:
    """Drop the sources' spots that fit far worse than the rest, as when a late time went unnoticed."""
    scale = max(1.0, spread(np.concatenate(errors)))
    misfits = [
        np.sum((own / scale) ** 2) / chi_square_limit(len(own)) * (spot.beacon is None)
        for spot, own in zip(spots, errors, strict=True)
    ]
    return [spot for spot, misfit in zip(spots, misfits, strict=True) if misfit <= max(1.0, max(misfits) / 2)]
