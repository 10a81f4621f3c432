"""Following silent targets, and deciding when their tracks start and end."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from crtpulse.arrays import Floats
from crtpulse.events import Event, Track, TrackEnded
from crtpulse.locate.clocks.aligning import Aligned
from crtpulse.locate.echoes.clutter import ClutterWatch
from crtpulse.locate.echoes.scans import Path, Scan, ends_m, predicted, scans
from crtpulse.locate.echoes.starting import WIDEST_SIGMA, Starter
from crtpulse.locate.motion import predict, update
from crtpulse.locate.notices import Notices
from crtpulse.locate.settings import Settings
from crtpulse.locate.site import Site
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

    state: Floats
    covariance: Floats
    born_s: float
    number: int | None = None
    hits: int = 0
    scans: int = 0
    seen_s: dict[Path, float] = field(default_factory=dict)
    reported_s: float = -math.inf

    def paths_since(self, time_s: float) -> int:
        return sum(seen_s >= time_s for seen_s in self.seen_s.values())


class Tracker:
    """Windows in, a report of each confirmed track out once a period or dwell.

    Each track is an extended Kalman filter. On each path, the nearest track and echo join first.
    """

    def __init__(self, site: Site, plan: Plan, settings: Settings, notices: Notices) -> None:
        self._site, self._plan, self._extra_sigma_s = site, plan, settings.extra_sigma_s
        self._interval_s, self._time_s = plan.period_s, 0.0
        self._merging_m = _MERGING * plan.echo_resolution_s * site.speed_mps
        # About 1 g, unless that would move an echo by much of its width within a period.
        usual_mps2 = min(0.1 * self._merging_m / plan.period_s**1.5, 10.0)
        self._swerve_mps2 = settings.target_acceleration_mps2 or usual_mps2
        self._starter = Starter(site, plan, settings.target_speed_mps)
        self._clutter = ClutterWatch(_STILL_SLACK * self._merging_m, notices)
        self._targets: list[_Target] = []
        self._heard_s: dict[Path, float] = {}
        self._confirmed = 0

    @property
    def problem(self) -> str | None:
        """Why there has been no track, if the fault is the site's."""
        if self._confirmed:
            return None
        if not self._site.can_track:
            return (
                "too few receivers and transmitters to track a target: it takes "
                f"{self._site.dimensions + 1} of either, or one fewer and bounds_m"
            )
        if len(self._heard_s) < self._site.paths_needed:
            return (
                f"echoes gave no track: too few pairs of a known transmitter and a receiver were heard "
                f"({len(self._heard_s)}, and {self._site.paths_needed} are needed); turn the others on"
            )
        if self._starter.met_doubt:
            return (
                "echoes gave no track: the geometry cannot fix a position; "
                "move a transmitter or receiver out of line with the others, or give bounds_m in the site"
            )
        return None

    def take(self, aligned: Aligned) -> Iterator[Event]:
        """Take a window, and yield the reports that are due."""
        for some in scans(self._site, self._plan, aligned, self._extra_sigma_s):
            step_s = some[0].time_s - self._time_s
            self._time_s, self._interval_s = some[0].time_s, some[0].interval_s
            for one in self._targets:
                one.state, one.covariance = predict(one.state, one.covariance, step_s, self._swerve_mps2)
            # All receivers at once: between echoes of different periods, some velocity makes almost any meet.
            unused = [self._scan(scan) for scan in some]
            # A sweep shows every building, some merged. Only Doppler shifts can sort those into targets.
            if self._plan.sweep_hz and any(len(scan.echoes) > 1 and not scan.has_rates for scan in some):
                unused = []
            for start in self._starter.take(unused, self._time_s):
                self._start(_Target(start.state, start.covariance, self._time_s))
            yield from self._review(self._time_s)

    def _scan(self, scan: Scan) -> Scan:
        """Update the tracks, and return the echoes that none of them wanted."""
        self._heard_s[scan.path], ends = scan.time_s, ends_m(self._site, scan.path)
        expected = {one: predicted(one.state, ends) for one in self._targets}
        if not scan.has_rates:  # Doppler parts echoes that merge
            scan = self._without_the_merged(scan, expected)
        # Confirmed tracks choose first, since a new track's wide gate would take their echoes.
        scan = self._assign(scan, {one: own for one, own in expected.items() if one.number})
        on_trial = {one: own for one, own in expected.items() if not one.number}
        return self._assign(self._clutter.sifted(scan), on_trial)

    def _assign(self, scan: Scan, expected: dict[_Target, tuple[Floats, Floats]]) -> Scan:
        # A rate that was not measured is one of no weight.
        noises = np.minimum(scan.echoes[:, 2:4], 1e12)[:, :, None] ** 2 * np.eye(2)
        pairs, free = [], dict.fromkeys(range(len(noises)))
        for target, (values, slopes) in expected.items():
            target.scans += 1
            errors, spreads = scan.echoes[:, :2] - values, slopes @ target.covariance @ slopes.T + noises
            squares = np.einsum("ki,kij,kj->k", errors, np.linalg.inv(spreads), errors)
            pairs += [(squares[n], n, target, errors[n]) for n in np.flatnonzero(squares < _GATE_SIGMAS**2)]
        for _, row, target, errors in sorted(pairs, key=lambda pair: pair[0]):
            if row in free and target in expected:
                measured = errors, expected.pop(target)[1], noises[row]
                target.state, target.covariance = update(target.state, target.covariance, *measured)
                target.hits, target.seen_s[scan.path] = target.hits + 1, scan.time_s
                del free[row]
        return scan._replace(echoes=scan.echoes[list(free)])

    def _without_the_merged(self, scan: Scan, expected: dict[_Target, tuple[Floats, Floats]]) -> Scan:
        """Take out the tracks whose echoes merge with another's or with the direct pulse, and those echoes.

        A merged echo lies between its targets and would drag both, so they coast until they part.
        """
        lengths_m = {one: values[0] for one, (values, _) in expected.items() if one.number}
        crowds: list[list[_Target]] = []
        for target in sorted(lengths_m, key=lengths_m.__getitem__):
            if not crowds or lengths_m[target] - lengths_m[crowds[-1][-1]] > self._merging_m:
                crowds.append([])
            crowds[-1].append(target)
        for crowd in crowds:
            low_m, high_m = lengths_m[crowd[0]], lengths_m[crowd[-1]]
            is_near = np.abs(2 * scan.echoes[:, 0] - low_m - high_m) <= high_m - low_m + self._merging_m
            if (count := is_near.sum()) >= len(crowd):
                continue
            if count or low_m < self._site.baseline_m(*scan.path) + self._merging_m:
                scan = scan._replace(echoes=scan.echoes[~is_near])
                for target in crowd:
                    target.seen_s[scan.path] = scan.time_s
                    del expected[target]
        return scan

    def _start(self, new: _Target) -> None:
        """Add a track, unless it is a confirmed one that turned too sharply for its gate."""
        ends = np.array([ends_m(self._site, path) for path in self._heard_s])
        for old in self._targets:
            gaps_m = (predicted(old.state, ends)[0] - predicted(new.state, ends)[0])[:, 0]
            is_lost = old.paths_since(new.born_s - 1.1 * self._interval_s) < self._site.dimensions
            if old.number and is_lost and np.abs(gaps_m).max() < self._merging_m:
                old.state, old.covariance = new.state, new.covariance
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
            period_s = self._plan.period_s
            due = time_s - target.reported_s > max(0.98 * period_s, self._interval_s - period_s)
            if target.number and due and target.paths_since(time_s - 1.1 * self._interval_s):
                target.reported_s = time_s
                yield Track(
                    time_s=time_s,
                    track=target.number,
                    position_m=target.state[::2].tolist(),
                    velocity_mps=target.state[1::2].tolist(),
                    covariance_m2=((target.covariance + target.covariance.T)[::2, ::2] / 2).tolist(),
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
        if target.covariance[::2, ::2].trace() > (WIDEST_SIGMA * self._site.size_m) ** 2:
            return True
        if not target.number:
            return time_s - target.born_s > _TRIAL_SCANS[1] * interval_s
        limits = (_LOST_SCANS, self._site.dimensions), (_UNCHECKED_SCANS, self._site.paths_needed)
        return any(self._lacks(target, time_s - scans * interval_s, paths) for scans, paths in limits)

    def _lacks(self, target: _Target, since_s: float, paths: int) -> bool:
        heard = sum(heard_s >= since_s for heard_s in self._heard_s.values())
        return target.paths_since(since_s) < min(paths, heard)
