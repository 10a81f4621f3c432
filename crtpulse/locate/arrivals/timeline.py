"""Receivers' events as rows of pings: the certain arrivals, or without those the certain periods."""

import math
from collections import defaultdict, deque

from crtpulse.errors import InputError
from crtpulse.events import Arrival, End, Estimate, Event, Gap, Health, Period, Started, Stopped, TrackEnded
from crtpulse.locate.arrivals.columns import Legend, Row
from crtpulse.locate.notices import unlisted
from crtpulse.locate.site import MAX_RECEIVERS, Site
from crtpulse.plan import Plan
from crtpulse.utc import parse_utc

#: A receiver's events may step back in time by this many periods without its having restarted.
_DISORDER_PERIODS = 8
_REMEMBERED_GAPS = 64
_MAX_TIME_S = 1e10


class Timeline:
    """What is known of one receiver's progress. Times are as it states them.

    Attributes:
        breaks: How often its sample clock has been broken.
        reached_s: About the time of the last ping that the receiver can have reported.
        reported_s: For each source, the time of the last ping that it reported.
    """

    def __init__(self, number: int, site: Site, plan: Plan) -> None:
        self.number, self._site, self._period_s = number, site, plan.period_s
        self._last: Event | None = None
        self._shift_s = 0.0
        self._gaps_s: deque[float] = deque(maxlen=_REMEMBERED_GAPS)
        self._onsets_s: dict[int, float] = {}
        self._latest: dict[int, Row] = {}
        self._has_arrivals, self.breaks, self.reached_s = False, 0, -math.inf
        self.reported_s: dict[int, float] = defaultdict(lambda: -math.inf)

    @property
    def ended(self) -> bool:
        """Whether the last event was ``end``."""
        return isinstance(self._last, End)

    def take(self, event: Event, utc_s: float | None) -> list[Row]:
        """Note an event whose ``utc`` is ``utc_s`` on the shared axis, and return the rows that it makes."""
        if event == self._last:
            return []
        if self._restarted(event):
            self.breaks += 1
            self._shift_s, self.reached_s = 0.0, -math.inf
            self.reported_s.clear()
            self._gaps_s.clear()
        self._last = event
        if utc_s is not None:
            self._shift_s = utc_s - event.time_s
        stated_s = event.time_s + self._shift_s

        if isinstance(event, Gap) and event.duration_s is None:
            self.breaks += 1
            self._gaps_s.append(event.time_s)
        elif isinstance(event, Health):
            self.reached_s = max(
                stated_s - self._period_s, self.reached_s if self._has_arrivals else -math.inf
            )
        elif isinstance(event, Period) and self._has_arrivals:  # only a tracker has any use for it
            return self._rows(event, stated_s)[:1] * (
                event.certain and event.source in self._site.transmitters
            )
        elif isinstance(event, Period | Arrival):
            self._has_arrivals |= isinstance(event, Arrival)
            self.reached_s = self.reported_s[event.source] = stated_s
            return self._rows(event, stated_s) if event.certain else []
        elif isinstance(event, Started) and event.onset_heard:
            self._onsets_s[event.source] = event.time_s
        elif isinstance(event, Stopped) and (last := self._latest.get(event.source)):
            is_its_end = event.time_s - last.time_s < 1.5 * self._period_s
            return [last._replace(source=-2 * event.source - 1, period=None)] * is_its_end
        return []

    def _rows(self, ping: Period | Arrival, stated_s: float) -> list[Row]:
        # A ping from before a gap may be reported after it.
        later_s = [gap_s for gap_s in self._gaps_s if gap_s > ping.time_s]
        if any(gap_s < ping.time_s + self._period_s for gap_s in later_s):
            return []
        breaks, source, has_utc = self.breaks - len(later_s), ping.source, ping.utc is not None
        period, time_s, sigma_s = ping if isinstance(ping, Period) else None, ping.time_s, ping.sigma_s
        # A transmitter's carrier moves a sweep's peak alike everywhere, and a receiver's counts as its clock.
        if period and period.peak_s is not None and abs(period.peak_s - time_s) < self._period_s:
            time_s, sigma_s = period.peak_s, period.peak_sigma_s or sigma_s
        row = Row(
            *(self.number, source, self.number + MAX_RECEIVERS * breaks, time_s),
            stated_s=stated_s + (time_s - ping.time_s),
            sigma_s=min(abs(sigma_s), self._period_s),
            has_utc=has_utc,
            doubtful=breaks > 0 and not has_utc,
            height_m=self._site.heights.get(source, math.nan),
            period=period if source in self._site.transmitters else None,
            mark=ping.slot + 1 if isinstance(ping, Arrival) else 0,
        )
        if row.mark > 1:
            return [row]
        self._latest[source] = row
        is_first = abs(ping.time_s - self._onsets_s.get(source, math.inf)) < self._period_s / 2
        return [row, row._replace(source=-2 * source, period=None)] if is_first else [row]

    def _restarted(self, event: Event) -> bool:
        if self._last is None:
            return False
        went_back = event.time_s < self._last.time_s - _DISORDER_PERIODS * self._period_s
        return self.ended or (event.seq < self._last.seq and (event.seq == 0 or went_back))


class Timelines(dict[str, Timeline]):
    """The timeline of each of a site's receivers.

    The shared axis is ``time_s``, or for events with ``utc`` that, counted from the first such receiver's
    first sample.
    """

    def __init__(self, site: Site, plan: Plan) -> None:
        super().__init__({name: Timeline(number, site, plan) for number, name in enumerate(site.receivers)})
        self._site, self._plan = site, plan
        self.legend = Legend(range(plan.p), plan.period_s, plan.period_s)

    def take(self, event: Event) -> list[Row]:
        """Note an event, and return the rows that it makes. One of another site or plan raises InputError."""
        if event.receiver not in self:
            raise InputError(unlisted(self._site, event.receiver))
        if getattr(event, "source", 1) not in self._plan.sources:
            raise InputError(f"{event.receiver} reports a source that the plan lacks; give all the same plan")
        if isinstance(event, Arrival) and event.slot:
            if not 0 < event.slot < self._plan.period_slots:
                raise InputError(
                    f"{event.receiver} reports a slot that the plan lacks; give all the same plan"
                )
            self.legend.interval_s = min(self.legend.interval_s, event.slot * self._plan.slot_s)
        line = self[event.receiver]
        rows = line.take(event, self._utc_s(event))
        listening_s = math.inf if line.breaks else 0.0, event.time_s - self._plan.period_s
        self.legend.listening_s[line.number + MAX_RECEIVERS * line.breaks] = listening_s
        return rows

    def _utc_s(self, event: Event) -> float | None:
        utc_s = None
        if event.utc is not None and abs(event.time_s) < _MAX_TIME_S:
            utc_ns = parse_utc(event.utc)
            if self.legend.origin_ns is None:
                self.legend.origin_ns = utc_ns - round(event.time_s * 1e9)
            utc_s = (utc_ns - self.legend.origin_ns) / 1e9
        if max(abs(event.time_s), abs(utc_s or 0.0)) >= _MAX_TIME_S:
            raise InputError(f"{event.receiver} reports a time that is centuries out; set its clock")
        return utc_s


def is_a_result(event: Event) -> bool:
    """Tell whether an event is a locator's own."""
    return isinstance(event, Estimate | TrackEnded)
