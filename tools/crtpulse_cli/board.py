"""What ``watch`` knows about receivers, their sources and the places that locators give."""

from collections import OrderedDict, deque
from dataclasses import dataclass, field
from typing import TypeVar

from crtpulse.events import (
    End,
    Estimate,
    Event,
    Gap,
    Health,
    Period,
    Position,
    Started,
    Stopped,
    Track,
    TrackEnded,
)

# Far more than a screen holds. Beyond these, what was heard longest ago goes.
_MAX_RECEIVERS = 64
_MAX_SOURCES = 1024
_MAX_RUNS = 200
_TRAIL_POINTS = 60
# A running receiver sends its health about once a second.
_SILENT_S = 5.0

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


@dataclass
class SeenRun:
    """One run at one receiver. ``heard_s`` is on this computer's clock, and other times on the receiver's."""

    source: int
    start_s: float
    last: Started | Period
    heard_s: float
    certain_s: float | None = None
    stop_s: float | None = None
    periods: int = 0


@dataclass
class SeenReceiver:
    """One receiver. ``sources`` holds each one's latest run, and ``time_s`` the latest of its times."""

    heard_s: float = 0.0
    time_s: float = 0.0
    seq: int = -1
    ended: bool = False
    health: Health | None = None
    gap_count: int = 0
    gaps_s: deque[float] = field(default_factory=lambda: deque(maxlen=_MAX_RUNS))
    runs: deque[SeenRun] = field(default_factory=lambda: deque(maxlen=_MAX_RUNS))
    sources: OrderedDict[int, SeenRun] = field(default_factory=OrderedDict)

    def state(self, now_s: float) -> str:
        """Return ``live``, ``overloaded``, ``silent`` or ``ended``."""
        if self.ended or now_s - self.heard_s >= _SILENT_S:
            return "ended" if self.ended else "silent"
        return "overloaded" if self.health and self.health.overloaded else "live"

    def state_of(self, run: SeenRun, now_s: float) -> str:
        """Return ``on``, ``off``, or ``was on`` when the receiver no longer tells."""
        return (
            "off"
            if run.stop_s is not None
            else "was on"
            if self.state(now_s) in ("ended", "silent")
            else "on"
        )

    def note(self, event: Event, now_s: float) -> None:
        """Take one of its events."""
        self.heard_s, self.seq, self.ended = now_s, event.seq, isinstance(event, End)
        self.time_s = max(self.time_s, event.time_s)
        if isinstance(event, Health):
            self.health = event
        elif isinstance(event, Gap):
            self.gap_count += 1
            self.gaps_s.append(event.time_s)
        elif isinstance(event, Stopped) and event.source in self.sources:
            self.sources[event.source].stop_s = event.time_s
        elif isinstance(event, Started | Period):
            self._hear(event, now_s)

    def _hear(self, event: Started | Period, now_s: float) -> None:
        run = self.sources.get(event.source)
        if run and run.stop_s is None and isinstance(event, Started):
            run.stop_s = run.last.time_s  # its stop was lost on the way
        if run is None or run.stop_s is not None:
            self.runs.append(run := SeenRun(event.source, event.time_s, event, now_s))
        run.last, run.heard_s = event, now_s
        run.periods += isinstance(event, Period)
        if event.certain and run.certain_s is None:
            run.certain_s = event.time_s
        _keep(self.sources, event.source, run, _MAX_SOURCES)


@dataclass
class SeenPlace:
    """The latest estimates of one source or track, oldest first."""

    heard_s: float
    ended: bool = False
    trail: deque[Estimate] = field(default_factory=lambda: deque(maxlen=_TRAIL_POINTS))


class Board:
    """The latest of everything, in bounded memory.

    Attributes:
        places: By the locator's name, ``"source"`` or ``"track"``, and which. The latest heard is last.
    """

    def __init__(self) -> None:
        self._receivers: OrderedDict[str, SeenReceiver] = OrderedDict()
        self.places: OrderedDict[tuple[str, str, int | str], SeenPlace] = OrderedDict()

    @property
    def receivers(self) -> list[tuple[str, SeenReceiver]]:
        """The receivers by name. A locator's ``end`` does not make it one."""
        locators = {name for name, _, _ in self.places}
        return sorted(item for item in self._receivers.items() if item[1].health or item[0] not in locators)

    def note(self, event: Event, now_s: float) -> None:
        """Take an event that arrived at ``now_s``."""
        if isinstance(event, Position | Track | TrackEnded):
            self._note_place(event, now_s)
            return
        receiver = self._receivers.get(event.receiver)
        if receiver is None or event.seq <= receiver.seq:
            receiver = SeenReceiver()  # it is new, or was restarted
        receiver.note(event, now_s)
        _keep(self._receivers, event.receiver, receiver, _MAX_RECEIVERS)

    def _note_place(self, event: Position | Track | TrackEnded, now_s: float) -> None:
        what = ("source", event.source) if isinstance(event, Position) else ("track", event.track)
        place = self.places.get(key := (event.receiver, *what))
        if isinstance(event, Estimate):
            if place is None or event.seq <= place.trail[-1].seq or place.ended:
                place = SeenPlace(now_s)
            place.heard_s = now_s
            place.trail.append(event)
            _keep(self.places, key, place, _MAX_SOURCES)
        elif place:
            place.ended = True


def _keep(latest: OrderedDict[_Key, _Value], key: _Key, value: _Value, most: int) -> None:
    latest[key] = value
    latest.move_to_end(key)
    if len(latest) > most:
        latest.popitem(last=False)
