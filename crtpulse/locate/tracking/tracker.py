"""Following silent targets: Stone Soup filters and associates, and this decides when tracks start and end."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.measures import Mahalanobis
from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.types.state import GaussianState
from stonesoup.updater.kalman import ExtendedKalmanUpdater

from crtpulse.arrays import Floats
from crtpulse.events import Event, Track, TrackEnded
from crtpulse.locate.notices import Notices
from crtpulse.locate.site import Site
from crtpulse.locate.solving import WIDEST_SIGMA, widest_sigma
from crtpulse.locate.targets import Sighting
from crtpulse.locate.tracking.clutter import ClutterWatch
from crtpulse.locate.tracking.initiator import BistaticInitiator
from crtpulse.locate.tracking.model import path_lengths
from crtpulse.locate.tracking.reader import Path, Scan, scans_of
from crtpulse.plan import Plan

_GATE_SIGMAS = 4.5
#: Echoes closer than this many resolutions may be reported as one.
_MERGING = 1.5
#: A new track must be hit in this share of its scans, and is judged between these ages in scans.
_CONFIRMING_SHARE = 0.6
_TRIAL_SCANS = (1.9, 6.0)
#: A track ends after this many scans on too few paths to place it, or on too few to check its place.
_LOST_SCANS = 6
_UNCHECKED_SCANS = 30
#: An echo is still if it keeps its delay to this share of the merging distance.
_STILL_SLACK = 0.03


@dataclass(eq=False)
class _Target:
    """A state with its record. ``seen_s`` is when each path last had its echo, or a reason to lack it."""

    state: Any
    born_s: float
    number: int | None = None
    hits: int = 0
    scans: int = 0
    seen_s: dict[Path, float] = field(default_factory=dict)
    reported_s: float = -math.inf

    @property
    def position_m(self) -> Floats:
        return np.asarray(self.state.state_vector)[::2, 0]

    @property
    def covariance_m2(self) -> Floats:
        covariance_m2: Floats = np.asarray(self.state.covar + self.state.covar.T)[::2, ::2] / 2
        return covariance_m2

    def paths_since(self, time_s: float) -> int:
        return sum(seen_s >= time_s for seen_s in self.seen_s.values())


class TargetTracker:
    """Sightings of known transmitters in, a report of each confirmed track out once a period or dwell.

    Each track is an extended Kalman filter of nearly constant velocity, with global nearest-neighbour
    association on each path.
    """

    def __init__(
        self,
        site: Site,
        plan: Plan,
        notices: Notices,
        extra_sigma_s: float,
        speed_mps: float | None,
        acceleration_mps2: float | None,
    ) -> None:
        self._site, self._plan, self._extra_sigma_s = site, plan, extra_sigma_s
        self._interval_s = plan.period_s
        self._merging_m = _MERGING * plan.echo_resolution_s * site.speed_mps
        if acceleration_mps2 is None:
            # About 1 g, unless that would move an echo by much of its width within a period.
            acceleration_mps2 = min(0.1 * self._merging_m / plan.period_s**1.5, 10.0)
        motion = [ConstantVelocity(acceleration_mps2**2)] * site.dimensions
        self._predictor = KalmanPredictor(CombinedLinearGaussianTransitionModel(motion))
        self._updater = ExtendedKalmanUpdater(use_joseph_cov=True)
        self._associator = GNNWith2DAssignment(
            DistanceHypothesiser(self._predictor, self._updater, Mahalanobis(), _GATE_SIGMAS)
        )
        self._initiator = BistaticInitiator(site=site, plan=plan, speed_mps=speed_mps)
        self._targets: list[_Target] = []
        self._confirmed = 0
        self._clutter = ClutterWatch(_STILL_SLACK * self._merging_m, notices)
        self._heard_s: dict[Path, float] = {}

    @property
    def problem(self) -> str | None:
        """Why there has been no track, if the fault is the site's."""
        if self._confirmed:
            return None
        if len(self._heard_s) < self._site.paths_needed:
            return (
                f"echoes gave no track: too few pairs of a known transmitter and a receiver were heard "
                f"({len(self._heard_s)}, and {self._site.paths_needed} are needed); turn the others on"
            )
        if self._initiator.met_doubt:
            return (
                "echoes gave no track: the geometry cannot fix a position; "
                "move a transmitter or receiver out of line with the others, or give bounds_m in the site"
            )
        return None

    def take(self, sighting: Sighting) -> Iterator[Event]:
        """Take a period of a known transmitter, and yield the reports that are due."""
        unclaimed = []
        if not (scans := list(scans_of(sighting, self._site, self._plan, self._extra_sigma_s))):
            return
        for scan in scans:
            self._heard_s[scan.path], self._interval_s = scan.time_s, scan.interval_s
            unclaimed += self._scan(scan)
        # All receivers at once: between echoes of different periods, some velocity makes almost any meet.
        started = self._initiator.initiate(unclaimed, scan.timestamp)
        for track in sorted(started, key=lambda track: track.state_vector[0]):
            self._start(_Target(track.state, scan.time_s))
        yield from self._review(scan.time_s)

    def _scan(self, scan: Scan) -> list[Any]:
        """Update the tracks, and return the detections that none of them wanted."""
        predictions = {one: self._predictor.predict(one.state, scan.timestamp) for one in self._targets}
        priors = {target: target.state for target in self._targets}
        for target, prediction in predictions.items():
            target.state = _bare(prediction)
        hidden, free = self._set_aside_unresolved(scan)
        for target in hidden:
            target.seen_s[scan.path] = scan.time_s
        # Confirmed tracks choose first, since a new track's wide gate would take their echoes.
        for confirmed in (True, False):
            rivals = [one for one in self._targets if one not in hidden and bool(one.number) == confirmed]
            chosen = self._associator.associate({priors[one] for one in rivals}, set(free), scan.timestamp)
            for target in rivals:
                target.scans += 1
                if hypothesis := chosen[priors[target]]:
                    target.state = _bare(self._updater.update(hypothesis))
                    target.hits += 1
                    target.seen_s[scan.path] = scan.time_s
                    free.remove(hypothesis.measurement)
            free = self._clutter.sifted(scan.path, free) if confirmed else free
        return free

    def _length_m(self, target: _Target, path: Path) -> float:
        ends_m = self._site.transmitters[path[0]], self._site.receivers[path[1]]
        return float(path_lengths(target.position_m, *ends_m)[0])

    def _set_aside_unresolved(self, scan: Scan) -> tuple[list[_Target], list[Any]]:
        """Return the tracks whose echoes merge with another's or with the direct pulse, and the other echoes.

        A merged echo lies between its targets and would drag both, so they coast until they part.
        """
        if any(detection.ndim > 1 for detection in scan.detections):  # Doppler parts them
            return [], list(scan.detections)
        expected = [(self._length_m(one, scan.path), one) for one in self._targets if one.number]
        crowds: list[list[tuple[float, _Target]]] = []
        for length_m, target in sorted(expected, key=lambda pair: pair[0]):
            if not crowds or length_m - crowds[-1][-1][0] > self._merging_m:
                crowds.append([])
            crowds[-1].append((length_m, target))
        hidden, free = [], list(scan.detections)
        for crowd in crowds:
            low_m, high_m = crowd[0][0] - self._merging_m / 2, crowd[-1][0] + self._merging_m / 2
            near = [detection for detection in free if low_m <= detection.state_vector[0] <= high_m]
            blind = crowd[0][0] < self._site.baseline_m(*scan.path) + self._merging_m
            if len(near) < len(crowd) and (blind or near):
                hidden += [target for _, target in crowd]
                free = [detection for detection in free if detection not in near]
        return hidden, free

    def _start(self, new: _Target) -> None:
        """Add a track, unless it is a confirmed one that turned too sharply for its gate."""
        lately_s = new.born_s - 1.1 * self._interval_s
        for old in self._targets:
            gaps_m = (abs(self._length_m(old, path) - self._length_m(new, path)) for path in self._heard_s)
            if (
                old.number
                and old.paths_since(lately_s) < self._site.dimensions
                and max(gaps_m) < self._merging_m
            ):
                old.state = new.state
                return
        self._targets.append(new)

    def _review(self, time_s: float) -> Iterator[Event]:
        for target in list(self._targets):
            if self._is_over(target, time_s):
                self._targets.remove(target)
                if target.number:
                    yield TrackEnded(time_s=time_s, track=target.number)
                continue
            if not target.number and self._is_proven(target, time_s):
                target.number = self._confirmed = self._confirmed + 1
            due = time_s - target.reported_s > max(
                0.98 * self._plan.period_s, self._interval_s - self._plan.period_s
            )
            if target.number and due and target.paths_since(time_s - 1.1 * self._interval_s):
                target.reported_s = time_s
                yield Track(
                    time_s=time_s,
                    track=target.number,
                    position_m=target.position_m.tolist(),
                    velocity_mps=np.asarray(target.state.state_vector)[1::2, 0].tolist(),
                    covariance_m2=target.covariance_m2.tolist(),
                )

    def _is_proven(self, target: _Target, time_s: float) -> bool:
        return (
            time_s - target.born_s >= _TRIAL_SCANS[0] * self._interval_s
            and len(target.seen_s) >= self._site.paths_needed
            and target.hits >= max(2 * self._site.paths_needed, _CONFIRMING_SHARE * target.scans)
        )

    def _is_over(self, target: _Target, time_s: float) -> bool:
        interval_s = self._interval_s
        if time_s < max(target.seen_s.values(), default=target.born_s) - _LOST_SCANS * interval_s:
            # Time began again.
            return True
        if widest_sigma(target.covariance_m2) > WIDEST_SIGMA * self._site.size_m:
            return True
        if not target.number:
            return time_s - target.born_s > _TRIAL_SCANS[1] * interval_s
        limits = (_LOST_SCANS, self._site.dimensions), (_UNCHECKED_SCANS, self._site.paths_needed)
        return any(self._lacks(target, time_s - scans * interval_s, paths) for scans, paths in limits)

    def _lacks(self, target: _Target, since_s: float, paths: int) -> bool:
        heard = sum(heard_s >= since_s for heard_s in self._heard_s.values())
        return target.paths_since(since_s) < min(paths, heard)


def _bare(state: Any) -> Any:
    """Return a state without its links to earlier ones, which would keep a whole history in memory."""
    return GaussianState(state.state_vector, state.covar, state.timestamp)
