"""Starting tracks. One echo gives only an ellipse, so a start takes echoes on several paths that meet."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.special import pdtrc
from stonesoup.base import Property
from stonesoup.initiator.base import Initiator
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track

from crtpulse.arrays import Floats
from crtpulse.locate.site import Site
from crtpulse.locate.solving import WIDEST_SIGMA, Fit, contenders, intersect, refine, widest_sigma
from crtpulse.locate.tracking.model import path_lengths, path_rates
from crtpulse.locate.tracking.reader import Path
from crtpulse.plan import Plan

_GATE_SIGMAS = 5.0
#: How likely by chance one start may be, and a set of them that explains most of the echoes.
_CHANCE, _CHANCE_OF_MOST = 0.02, 0.1
#: The search starts from this many sets of paths, and from this many of the strongest echoes on each path.
_SEED_SETS = 4
_SEED_ECHOES = 6


def default_speed_mps(site: Site, plan: Plan) -> float:
    """Return a speed that few targets exceed: the echo of one much faster smears within a period."""
    return min(0.5 * plan.echo_resolution_s * site.speed_mps / plan.period_s, 2000.0)


@dataclass(frozen=True)
class _Echoes:
    """Detections as arrays, with a row for each. A rate that is unknown is 0, with an infinite sigma."""

    paths: list[Path]
    transmitters_m: Floats
    receivers_m: Floats
    lengths_m: Floats
    sigmas_m: Floats
    ages_s: Floats
    rates_mps: Floats
    sigmas_mps: Floats

    @classmethod
    def of(cls, detections: list[Any], now: datetime) -> "_Echoes":
        models = [detection.measurement_model for detection in detections]
        return cls(
            [_path(detection) for detection in detections],
            np.array([model.transmitter_m for model in models]),
            np.array([model.receiver_m for model in models]),
            np.array([detection.state_vector[0, 0] for detection in detections]),
            np.array([model.sigma_m for model in models]),
            np.array([(now - detection.timestamp).total_seconds() for detection in detections]),
            np.array([detection.state_vector[1:, 0].sum() for detection in detections]),
            np.array([getattr(model, "sigma_mps", math.inf) for model in models]),
        )

    @property
    def lengths_now_m(self) -> Floats:
        lengths_m: Floats = self.lengths_m + self.rates_mps * self.ages_s
        return lengths_m


class BistaticInitiator(Initiator):  # type: ignore[misc]
    """A Stone Soup initiator, which starts tracks from the detections of ``EchoReader``.

    One echo puts its target only on an ellipse around the transmitter and the receiver. So this keeps the
    last period's unused echoes and, once a period, starts a track wherever enough ellipses meet at one place
    only. Of starts that compete for an echo, it takes those that together explain the most.

    Attributes:
        met_doubt: True once echoes have met at two places alike, or at too shallow an angle to start a track.
    """

    site: Site = Property(doc="Where the receivers and transmitters are.")
    plan: Plan = Property(doc="The plan that the receivers used.")
    # In quotes, since early Stone Soup refuses a union.
    speed_mps: "float | None" = Property(
        default=None, doc="The standard deviation of a new track's velocity. Default: from the plan."
    )

    def __init__(self, *args: Any, **settings: Any) -> None:
        super().__init__(*args, **settings)
        self._speed_mps = self.speed_mps or default_speed_mps(self.site, self.plan)
        self._unused: dict[Path, list[Any]] = {}
        self._searched: datetime | None = None
        self._interval_s = self.plan.period_s
        self.met_doubt = False

    def initiate(self, detections: Iterable[Any], timestamp: datetime, **_: Any) -> set[Any]:
        """Take the detections that no track wanted, and return the new tracks."""
        fresh = defaultdict(list)
        for detection in sorted(
            detections, key=lambda one: (-one.metadata["power_db"], one.state_vector[0, 0])
        ):
            fresh[_path(detection)].append(detection)
            self._interval_s = detection.metadata.get("interval_s", self._interval_s)
        # A dwell's echoes come with the next period, so up to a period early or late.
        slack = 0.01 + (self._interval_s > self.plan.period_s) * min(
            self.plan.period_s / self._interval_s, 0.5
        )
        self._unused = {
            path: kept
            for path, kept in (self._unused | fresh).items()
            if self._scans(kept[0].timestamp, timestamp) < 1 + slack
        }
        too_soon = self._searched is not None and self._scans(self._searched, timestamp) < 1 - slack
        if too_soon or len(self._unused) < self.site.paths_needed:
            return set()
        self._searched = timestamp
        starts = self._search(_Echoes.of([one for kept in self._unused.values() for one in kept], timestamp))
        if starts:
            self._unused = {}
        return {Track([GaussianState(fit.state, fit.covariance, timestamp)]) for fit in starts}

    def _scans(self, then: datetime, now: datetime) -> float:
        return float(abs((now - then).total_seconds()) / self._interval_s)

    def _search(self, echoes: _Echoes) -> list[Fit]:
        rows_by_path = defaultdict(list)
        for row, path in enumerate(echoes.paths):
            rows_by_path[path].append(row)
        needed = max(self.site.paths_needed, len(rows_by_path) / 2)
        if len(rows_by_path) == self.site.dimensions and len(echoes.paths) > len(rows_by_path):
            # With no path to spare, any echo meets any other.
            return []
        fits = defaultdict(list)
        for seed, point_m in self._crossings(echoes, rows_by_path):
            rows = self._support(echoes, rows_by_path.values(), seed, point_m)
            if len(rows) >= needed and (fit := self._fit(echoes, rows, point_m)).consistent:
                margin_m = 3 * np.sqrt(np.diag(fit.covariance)[::2])
                if self.site.holds(fit.state[::2], margin_m):
                    fits[tuple(rows)].append(fit)
        starts = {}
        for used, found in fits.items():
            best, *rivals = contenders(found)
            if rivals or widest_sigma(best.covariance[::2, ::2]) > WIDEST_SIGMA * self.site.size_m:
                # Among many echoes that is chance, and no fault of the site.
                self.met_doubt |= 2 * len(used) >= len(echoes.paths)
            else:
                starts[used] = best
        starts = _best_disjoint(starts, len(echoes.paths))
        # Among many echoes, as from the walls of a room, some meet by chance and go on meeting.
        chances = {used: self._chances(echoes, rows_by_path, used) for used in starts}
        whole = [chance for used, chance in chances.items() if len(used) == len(rows_by_path)]
        explained = len(whole) * len(rows_by_path) / len(echoes.paths)
        if explained == 1 or (explained >= 0.5 and pdtrc(len(whole) - 1, np.mean(whole)) < _CHANCE_OF_MOST):
            return list(starts.values())
        return [fit for used, fit in starts.items() if chances[used] < _CHANCE]

    def _chances(self, echoes: _Echoes, rows_by_path: dict[Path, list[int]], used: tuple[int, ...]) -> float:
        """Return how many starts on this many paths are to be expected of echoes at random delays."""
        choices = math.prod(len(rows_by_path[echoes.paths[row]]) for row in used)
        gate_m = 2 * _GATE_SIGMAS * np.sqrt(np.mean(self._variances_m2(echoes)[list(used)]))
        luck = min(gate_m / (self.plan.unambiguous_delay_s * self.site.speed_mps), 1.0)
        widest_mps = float(echoes.sigmas_mps[list(used)].max())
        luck *= min(2 * _GATE_SIGMAS * widest_mps / max(float(np.ptp(echoes.rates_mps)), 1e-30), 1.0)
        return float(
            math.comb(len(rows_by_path), len(used)) * choices * luck ** (len(used) - self.site.dimensions)
        )

    def _variances_m2(self, echoes: _Echoes) -> Floats:
        """Return the variance of each echo as a measure of where its target is now."""
        variances_m2: Floats = (
            echoes.sigmas_m**2 + (np.minimum(2 * self._speed_mps, 3 * echoes.sigmas_mps) * echoes.ages_s) ** 2
        )
        return variances_m2

    def _crossings(
        self, echoes: _Echoes, rows_by_path: dict[Path, list[int]]
    ) -> Iterator[tuple[list[int], Floats]]:
        """Yield the points where ellipses with a focus in common cross, each with the echoes that gave it."""
        stars = defaultdict(list)
        for (source, name), rows in rows_by_path.items():
            stars[False, str(source)].append(rows[:_SEED_ECHOES])
            stars[True, name].append(rows[:_SEED_ECHOES])
        choices = [
            zip(itertools.repeat(at_receiver), itertools.combinations(star, self.site.dimensions))
            for (at_receiver, _), star in stars.items()
        ]
        in_turn = filter(None, itertools.chain.from_iterable(itertools.zip_longest(*choices)))
        for at_receiver, paths in itertools.islice(in_turn, _SEED_SETS):
            shared_m, others_m = echoes.transmitters_m, echoes.receivers_m
            if at_receiver:
                shared_m, others_m = others_m, shared_m
            for seed in map(list, itertools.product(*paths)):
                anchors_m = np.vstack([shared_m[seed[0]], others_m[seed]])
                points_m = [
                    one for one in intersect(anchors_m, -echoes.lengths_now_m[seed]) if np.isfinite(one[0])
                ]
                self.met_doubt |= not points_m
                yield from ((seed, point_m) for point_m in points_m)

    def _support(
        self, echoes: _Echoes, paths: Iterable[list[int]], seed: list[int], at_m: Floats
    ) -> list[int]:
        """Return the echo on each path that a target at a crossing would best explain, if there is one."""
        lengths_m, slopes = path_lengths(at_m, echoes.transmitters_m, echoes.receivers_m)
        variances_m2 = self._variances_m2(echoes)
        # The crossing is itself uncertain, by the errors of the echoes that gave it.
        variances_m2 += (slopes @ np.linalg.pinv(slopes[seed], rcond=1e-3)) ** 2 @ variances_m2[seed]
        sigmas = np.abs(lengths_m - echoes.lengths_now_m) / np.sqrt(variances_m2)
        nearest = [min(rows, key=lambda row: (row not in seed, sigmas[row])) for rows in paths]
        return [row for row in nearest if sigmas[row] < _GATE_SIGMAS]

    def _fit(self, echoes: _Echoes, rows: list[int], point_m: Floats) -> Fit:
        ages_s, sigmas_m = echoes.ages_s[rows, None], echoes.sigmas_m[rows, None]
        rated = np.isfinite(echoes.sigmas_mps[rows])
        ends_m, sigmas_mps = (
            (echoes.transmitters_m[rows], echoes.receivers_m[rows]),
            echoes.sigmas_mps[rows, None],
        )
        stillness = np.eye(2 * len(point_m))[1::2] / self._speed_mps

        def errors_at(state: Floats) -> tuple[Floats, Floats]:
            then_m = state[::2] - ages_s * state[1::2]
            lengths_m, slopes = path_lengths(then_m, *ends_m)
            by_state = np.stack([slopes, -ages_s * slopes], axis=2).reshape(len(rows), -1) / sigmas_m
            errors = (lengths_m - echoes.lengths_m[rows]) / sigmas_m[:, 0]
            rates_mps, turning = path_rates(then_m, state[1::2], *ends_m)
            by_motion = (
                np.stack([turning, slopes - ages_s * turning], axis=2).reshape(len(rows), -1) / sigmas_mps
            )
            rate_errors = (rates_mps - echoes.rates_mps[rows]) / sigmas_mps[:, 0]
            return (
                np.concatenate([errors, rate_errors[rated], stillness @ state]),
                np.vstack([by_state, by_motion[rated], stillness]),
            )

        return refine(errors_at, np.column_stack([point_m, np.zeros_like(point_m)]).ravel())


def _path(detection: Any) -> Path:
    return detection.metadata["source"], detection.metadata["receiver"]


def _best_disjoint(starts: dict[tuple[int, ...], Fit], echo_count: int) -> dict[tuple[int, ...], Fit]:
    """Return the starts that share no echo and explain the most echoes, and among equals fit best."""
    if len(starts) < 2:
        return starts
    uses = np.array([np.isin(np.arange(echo_count), rows) for rows in starts], dtype=float).T
    costs = [fit.chi_square / 100 - len(rows) for rows, fit in starts.items()]
    taken = milp(costs, constraints=LinearConstraint(uses, ub=1), integrality=1, bounds=Bounds(0, 1)).x
    return {rows: starts[rows] for rows, share in zip(starts, taken, strict=True) if share > 0.5}
