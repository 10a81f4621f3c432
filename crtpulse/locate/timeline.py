"""Each receiver's events, placed on the time axis that all receivers share."""

import math
import reprlib
from collections import deque
from dataclasses import dataclass

from crtpulse.errors import InputError
from crtpulse.events import End, Event, Gap, Health, Period
from crtpulse.locate.site import Site
from crtpulse.plan import Plan
from crtpulse.utc import parse_utc

#: A receiver's events may step back in time by this many periods without its having restarted.
_DISORDER_PERIODS = 8
_REMEMBERED_GAPS = 64
_MAX_TIME_S = 1e10


@dataclass(frozen=True)
class Arrival:
    """A certain period at one receiver.

    Attributes:
        shared_s: Its time on the shared axis, which is only as good as the receiver's ``utc`` or ``time_s``.
        epoch: Times of one epoch are on one unbroken sample clock.
        doubtful: The receiver lost count of time and has no ``utc``, so this may be another period.
        taken_s: When it came, by the wall clock.
    """

    period: Period
    shared_s: float
    epoch: int
    doubtful: bool
    taken_s: float


class Timeline:
    """What is known of one receiver's progress.

    Attributes:
        epoch: How often its sample clock has been broken.
        reached_s: About the start of the last period that the receiver can have reported, on the shared axis.
        span_s: From its first sample to its latest event, on the shared axis. None until an event comes.
        paired: It has had a period in common with enough other receivers.
        skew_s: How far its shared times are ahead of the other receivers'.
        heard_s: When its last event came, by the wall clock.
        dropped: It held the others up for too long, and is not waited for.
        used_s: For each source, the time of the last period that was passed on.
    """

    def __init__(self, period_s: float) -> None:
        self._period_s = period_s
        self._last: Event | None = None
        self.epoch = 0
        self._shift_s = 0.0
        self._gaps_s: deque[float] = deque(maxlen=_REMEMBERED_GAPS)
        self.reached_s = -math.inf
        self.span_s: tuple[float, float] | None = None
        self.paired = False
        self.skew_s = 0.0
        self.heard_s: float | None = None
        self.dropped = False
        self.used_s: dict[int, float] = {}

    @property
    def ended(self) -> bool:
        """Whether the last event was ``end``."""
        return isinstance(self._last, End)

    def take(self, event: Event, utc_s: float | None, now_s: float) -> Arrival | None:
        """Note an event whose ``utc`` is ``utc_s`` on the shared axis. Return it if it can be used."""
        self.heard_s = now_s
        if event == self._last:
            return None
        if self._restarted(event):
            self.epoch += 1
            self._shift_s = self.skew_s = 0.0
            self._gaps_s.clear()
            self.used_s.clear()
            self.reached_s = -math.inf
        self._last = event
        if utc_s is not None:
            self._shift_s = utc_s - event.time_s
        shared_s = event.time_s + self._shift_s
        first_s, last_s = self.span_s or (self._shift_s, shared_s)
        self.span_s = first_s, max(last_s, shared_s)

        if isinstance(event, Gap) and event.duration_s is None:
            self.epoch += 1
            self._gaps_s.append(event.time_s)
        elif isinstance(event, Health):
            self.reached_s = shared_s - self._period_s
        elif isinstance(event, Period):
            self.reached_s = shared_s
            # A period from before a gap may be reported after it.
            later_s = [gap_s for gap_s in self._gaps_s if gap_s > event.time_s]
            if event.certain and all(gap_s >= event.time_s + self._period_s for gap_s in later_s):
                epoch = self.epoch - len(later_s)
                return Arrival(event, shared_s, epoch, epoch > 0 and utc_s is None, now_s)
        return None

    def _restarted(self, event: Event) -> bool:
        if self._last is None:
            return False
        went_back = event.time_s < self._last.time_s - _DISORDER_PERIODS * self._period_s
        return self.ended or (event.seq < self._last.seq and (event.seq == 0 or went_back))


class Timelines(dict[str, Timeline]):
    """The timeline of each of a site's receivers.

    The shared axis is ``time_s``, or for events with ``utc`` that, counted from ``origin_ns``: the first such
    receiver's first sample.
    """

    def __init__(self, site: Site, plan: Plan) -> None:
        super().__init__({name: Timeline(plan.period_s) for name in site.receivers})
        self._plan = plan
        self.origin_ns: int | None = None

    def take(self, event: Event, now_s: float = 0.0) -> Arrival | None:
        """Note an event, and return it if it can be used. One of another site or plan raises InputError."""
        if event.receiver not in self:
            raise InputError(
                f"the site has no receiver named {reprlib.repr(event.receiver)}, only "
                f"{', '.join(self)}; give that receiver one of these with `name`, or add it"
            )
        if getattr(event, "source", 1) not in self._plan.sources:
            raise InputError(f"{event.receiver} reports a source that the plan lacks; give all the same plan")
        return self[event.receiver].take(event, self._utc_s(event), now_s)

    def _utc_s(self, event: Event) -> float | None:
        utc_s = None
        if event.utc is not None and abs(event.time_s) < _MAX_TIME_S:
            utc_ns = parse_utc(event.utc)
            if self.origin_ns is None:
                self.origin_ns = utc_ns - round(event.time_s * 1e9)
            utc_s = (utc_ns - self.origin_ns) / 1e9
        if max(abs(event.time_s), abs(utc_s or 0.0)) >= _MAX_TIME_S:
            raise InputError(f"{event.receiver} reports a time that is centuries out; set its clock")
        return utc_s
