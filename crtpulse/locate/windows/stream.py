"""Short windows over events as they come, each once the receivers have had their say."""

import heapq
import itertools
import math
import statistics
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from crtpulse.events import Event
from crtpulse.locate.arrivals.columns import Row
from crtpulse.locate.arrivals.timeline import Timeline, Timelines, is_a_result
from crtpulse.locate.clocks.aligning import Aligned
from crtpulse.locate.notices import Notices
from crtpulse.locate.settings import Settings
from crtpulse.locate.site import Site
from crtpulse.locate.windows.window import Window
from crtpulse.plan import Plan

MAX_HELD_ROWS = 500_000

#: A receiver that has got so many pings past one without reporting it did not hear it: periods, or arrivals.
_REPORT_PERIODS, _REPORT_ARRIVALS = 3.5, 1.0
#: In pings: the beacons' past that a ping is timed by, and the least of it that gives a clock's rate.
_PAST, _FIRST = 24, 6
#: In pings, live and otherwise: the beacons' future that a ping waits for, and the step between windows.
_LIVE, _PATIENT = (1.5, 0.6), (10.0, 10.0)
_LONGEST_STEP = 200
#: A receiver that lags by less than this share of the patience is waited for again.
_CAUGHT_UP = 0.75


class Stream:
    """Events in, in any order across receivers; aligned windows out, in the order of time.

    Args:
        patience_s: How long, by ``wall_clock``, a receiver may hold the others up. Infinite unless live.
    """

    def __init__(
        self,
        site: Site,
        plan: Plan,
        settings: Settings,
        notices: Notices,
        patience_s: float = math.inf,
        wall_clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._period_s, self._notices = plan.period_s, notices
        self._patience_s, self._wall_clock, self._is_live = patience_s, wall_clock, patience_s < math.inf
        self._lines, self._beacons = Timelines(site, plan), site.transmitters if settings.needs_beacon else {}
        self.legend = self._lines.legend
        self._window = Window(site, self.legend, replace(settings, clocks_within_s=plan.period_s / 2))
        future, step = _LIVE if self._is_live else _PATIENT
        self._pings = (_PAST, _FIRST, future, step) if settings.needs_beacon else (0, 0, 0, _LIVE[1])
        self._queues: dict[str, list[tuple[float, int, Row]]] = {name: [] for name in self._lines}
        self._order = itertools.count()
        self._heard_s: dict[str, float] = {}
        # For each receiver: since when it has been catching up with which time.
        self._goals: dict[str, tuple[float, float]] = {}
        self._dropped: set[str] = set()
        self._until_s, self._rested_s, self._waiting_s = -math.inf, -math.inf, math.inf
        self._work_s = math.inf

    @property
    def finished(self) -> bool:
        """Whether some receiver has ended, and the others have ended too or fallen silent."""
        return any(line.ended for line in self._lines.values()) and not self._talking(self._wall_clock())

    def add(self, event: Event) -> None:
        """Take an event. One that cannot belong to this site and plan raises InputError and is left out."""
        if is_a_result(event):
            return
        for row in self._lines.take(event):
            line = self._lines[event.receiver]
            if event.receiver in self._dropped and self._on_one_clock(line, row.stated_s) < self._until_s:
                continue  # its ping has been placed without it
            if len(queue := self._queues[event.receiver]) <= MAX_HELD_ROWS // len(self._queues):
                heapq.heappush(queue, (row.stated_s, next(self._order), row))
            else:
                self._notices.say(f"receiver {event.receiver} is left out: it is far ahead of the others")
        self._heard_s = self._heard_s or dict.fromkeys(self._lines, self._wall_clock())
        self._heard_s[event.receiver] = self._wall_clock()

    def run(self, events: Iterable[Event]) -> Iterator[Aligned]:
        """Take a whole input, and yield its windows as they become due."""
        for event in events:
            self.add(event)
            yield from self.release()
        yield from self.release(everything=True)

    def release(self, *, everything: bool = False) -> Iterator[Aligned]:
        """Yield the windows that no receiver can add to any more, or else ``everything``."""
        began_s = self._wall_clock()
        complete_s = math.inf if everything else self._complete_s(began_s)
        if self._is_live and began_s < self._rested_s and not everything:
            return
        past_s, least_s, future_s, step_s = (count * self.legend.interval_s for count in self._pings)
        while (first_s := self._earliest_s()) < math.inf:
            until_s = first_s + step_s
            if self._is_live:
                until_s = min(complete_s - future_s, first_s + _LONGEST_STEP * self._period_s)
                if until_s < first_s or 0 <= complete_s - future_s - self._until_s < step_s:
                    return
            if (end_s := until_s + future_s) > complete_s:
                return
            # What lies far ahead is from before time began again.
            self._window.keep(
                first_s - max(past_s, 2 * self._period_s), until_s + _REPORT_PERIODS * self._period_s
            )
            if not len(self._window) and (end_s := max(end_s, first_s + least_s)) > complete_s:
                return
            rows = [*self._rows_until(end_s + self.legend.interval_s / 2)]
            self._window.add(rows, are_last=everything and not any(self._queues.values()))
            yield from self._window.hand_on(until_s)
            self._until_s, self._waiting_s = until_s, self._window.waiting_s
            # By resting as long as the work took, a slow machine takes longer steps and never falls behind.
            # One long step, as when the site is fitted again, needs no rest.
            work_s = self._wall_clock() - began_s
            self._rested_s, self._work_s = began_s + work_s + min(work_s, self._work_s), work_s

    def _on_one_clock(self, line: Timeline, stated_s: float) -> float:
        return stated_s - float(self._window.skews_s[line.number])

    def _talking(self, now_s: float) -> list[str]:
        """Return the receivers that have neither ended nor been silent for the whole patience."""
        lately = (name for name in self._lines if now_s - self._heard_s.get(name, now_s) <= self._patience_s)
        return [name for name in lately if not self._lines[name].ended]

    def _earliest_s(self) -> float:
        queues = ((self._lines[name], queue) for name, queue in self._queues.items() if queue)
        return min([self._waiting_s, *(self._on_one_clock(line, queue[0][0]) for line, queue in queues)])

    def _rows_until(self, end_s: float) -> Iterator[Row]:
        for name, queue in self._queues.items():
            while queue and self._on_one_clock(self._lines[name], queue[0][0]) <= end_s:
                yield heapq.heappop(queue)[2]

    def _complete_s(self, now_s: float) -> float:
        """Return the time up to which every receiver that is waited for has reported."""
        lines = {name: line for name, line in self._lines.items() if not line.ended}
        reached_s = {name: self._on_one_clock(line, line.reached_s) for name, line in lines.items()}
        interval_s = self.legend.interval_s
        # Nobody need hurry a log, in which a source's first arrivals come with its start.
        is_quick = self._is_live and interval_s < self._period_s
        delay_s = _REPORT_ARRIVALS * interval_s if is_quick else _REPORT_PERIODS * self._period_s
        recent_s = {name: time_s - delay_s for name, time_s in reached_s.items()}
        if not self._is_live:
            share = MAX_HELD_ROWS // len(self._queues)
            full_s = [recent_s[name] for name in lines if len(self._queues[name]) >= share]
            return max([min(recent_s.values(), default=math.inf), *full_s])
        if not (talking := self._talking(now_s)):
            return math.inf
        usual_s = statistics.median_low(reached_s[name] for name in talking)
        awaited = [
            name for name in lines if self._keeps_pace(name, reached_s[name], usual_s, now_s)
        ] or talking
        half_s = interval_s / 2
        limits_s = [max(reached_s[name] for name in awaited) + half_s]
        # Each is waited for if it has yet to report what another has, and so is a beacon's next period.
        for source in {source for name in awaited for source in lines[name].reported_s}:
            own_s = [self._on_one_clock(lines[name], lines[name].reported_s[source]) for name in awaited]
            for name, time_s in zip(awaited, own_s, strict=True):
                is_due = time_s < max(own_s) - half_s or source in self._beacons
                if is_due and max(own_s) + interval_s > recent_s[name]:
                    limits_s.append(max(recent_s[name], time_s + half_s))
        return min(limits_s)

    def _keeps_pace(self, name: str, reached_s: float, usual_s: float, now_s: float) -> bool:
        """Tell whether a receiver gets within the patience to where most of them were."""
        since_s, goal_s = self._goals.get(name, (now_s, usual_s))
        is_there = reached_s >= min(goal_s, usual_s)
        self._goals[name] = (now_s, usual_s) if is_there else (since_s, goal_s)
        if not is_there and now_s - since_s > self._patience_s:
            self._dropped.add(name)
            lags = reached_s > -math.inf and now_s - self._heard_s[name] < self._patience_s / 2
            why = "its events lag the others'; give all of them utc" if lags else "no events come from it"
            self._notices.say(f"receiver {name} is left out: {why}", ("absent", name))
        elif is_there and now_s - since_s < _CAUGHT_UP * self._patience_s:
            self._dropped.discard(name)
            self._notices.clear(("absent", name), f"receiver {name} is taken in: its events keep pace")
        return name not in self._dropped
