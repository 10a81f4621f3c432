"""From the sightings of beacons and of sources at unknown places to those sources' positions."""

import statistics
from collections import Counter, deque
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from crtpulse.events import Position
from crtpulse.locate.clocks import REACH_PERIODS, BeaconClocks, Timing
from crtpulse.locate.emitters import Fix, Refusal, place, position_of
from crtpulse.locate.notices import Notices, too_few_clocks, too_few_receivers, why_left_out
from crtpulse.locate.sightings import Sighting
from crtpulse.locate.site import Site
from crtpulse.plan import Plan

#: For how many periods a source's last position says where it is likely to be.
_MEMORY_PERIODS = 50
#: A period or two without a position, as when a run begins, is not worth a notice.
_QUIET_FAILURES = 3


class SourcePlacer:
    """Holds each period until the clocks around it are known, and then places its source.

    Args:
        clocks: The beacons' clocks, or what gives the times without them.
    """

    def __init__(
        self, site: Site, plan: Plan, notices: Notices, clocks: BeaconClocks | Callable[[Sighting], Timing]
    ) -> None:
        self._site = site
        self._plan = plan
        self._notices = notices
        self._clocks = clocks if isinstance(clocks, BeaconClocks) else None
        self._timing_of = clocks.timing if isinstance(clocks, BeaconClocks) else clocks
        self._waiting: deque[Sighting] = deque()
        self._last: dict[int, tuple[float, Fix]] = {}
        self._checked_epochs: dict[str, int] = {}
        self._failures: Counter[int] = Counter()
        self._disagreements: Counter[tuple[int, str]] = Counter()
        self._reasons: dict[int, Counter[str]] = {}

    @property
    def problems(self) -> list[str]:
        """For each source that was heard and never placed, the commonest reason."""
        reasons = sorted(self._reasons.items())
        return [counts.most_common(1)[0][0] for source, counts in reasons if source not in self._last]

    def take(self, sighting: Sighting) -> Iterator[Position]:
        """Take a period of any source, and yield the positions that can now be given."""
        if sighting.source not in self._site.transmitters:
            self._waiting.append(sighting)
        elif self._clocks:
            self._clocks.add(sighting)
        reach_s = (REACH_PERIODS + 1) * self._plan.period_s
        while self._waiting and (
            self._clocks is None
            or self._clocks.covers(self._waiting[0])
            or abs(sighting.time_s - self._waiting[0].time_s) > reach_s
        ):
            yield from self._place(self._waiting.popleft())

    def flush(self) -> Iterator[Position]:
        """Yield what positions can be given without waiting for more beacon periods."""
        while self._waiting:
            yield from self._place(self._waiting.popleft())

    def _place(self, sighting: Sighting) -> Iterator[Position]:
        source, fix = sighting.source, self._fix(sighting)
        if isinstance(fix, str):
            message = f"source {source} has no position: {fix}"
            self._reasons.setdefault(source, Counter())[message] += 1
            self._failures[source] += 1
            if self._failures[source] >= _QUIET_FAILURES:
                self._notices.say(("source", source), message)
            return
        self._failures[source] = 0
        self._notices.clear(("source", source), f"source {source} is placed again")
        self._name_the_late(source, fix)
        self._last[source] = sighting.time_s, fix
        self._checked_epochs |= {name: sighting.arrivals[name].epoch for name in fix.names}
        ranges_m = [np.linalg.norm(fix.position_m - self._site.receivers[name]) for name in sighting.arrivals]
        sent_s = sighting.time_s - statistics.median(map(float, ranges_m)) / self._site.speed_mps
        yield position_of(source, sent_s, fix)

    def _name_the_late(self, source: int, fix: Fix) -> None:
        for name in fix.names:
            self._disagreements[source, name] = 0
        for name, late_m in fix.late_m.items():
            self._disagreements[source, name] += 1
            if self._disagreements[source, name] == _QUIET_FAILURES:
                self._notices.say(("late", source, name), why_left_out(name, source, late_m))

    def _fix(self, sighting: Sighting) -> Fix | str:
        needed = self._site.dimensions + 1
        if len(sighting.arrivals) < needed:
            return too_few_receivers(self._site, len(sighting.arrivals))
        timing = self._timing(sighting)
        if len(timing.names) < needed:
            return too_few_clocks(self._site, len(timing.names), by_beacon=self._clocks is not None)
        last_s, last = self._last.get(sighting.source, (0.0, None))
        recent = abs(sighting.time_s - last_s) <= _MEMORY_PERIODS * self._plan.period_s
        fix = place(self._site, timing, last if recent else None)
        return fix.value if isinstance(fix, Refusal) else fix

    def _timing(self, sighting: Sighting) -> Timing:
        timing = self._timing_of(sighting)
        if self._clocks is None:
            return timing
        unchecked = {
            name
            for name, arrival in sighting.arrivals.items()
            if arrival.doubtful and self._checked_epochs.get(name) != arrival.epoch
        }
        return replace(timing, doubtful=timing.doubtful | unchecked)
