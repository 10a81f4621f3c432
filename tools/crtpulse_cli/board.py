"""What ``watch`` knows about receivers and their sources, and how it is drawn."""

from collections import OrderedDict
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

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
from crtpulse_cli.terminal import plain, table

if TYPE_CHECKING:
    from rich.console import RenderableType
    from rich.table import Table

    from crtpulse.io.zeromq import Subscriber

# Far more than a screen holds. Beyond these, the row heard longest ago goes.
_MAX_RECEIVERS = 64
_MAX_SOURCES = 1024
_NAME_WIDTH = 24
# A running receiver sends its health about once a second.
_SILENT_S = 5.0

_LINKS = {"connected": "connected", "waiting": "waiting for a publisher", "refused": "refused: check --keys"}


@dataclass
class _Source:
    heard_s: float
    on: bool = True
    periods: int = 0
    last: Started | Period | None = None

    def cells(self, receiver_is_live: bool, now_s: float) -> list[object]:
        last = self.last
        return [
            "off" if not self.on else "on" if receiver_is_live else "was on",
            f"{last.snr_db:.1f} dB" if last else "",
            f"{last.clock_ppm:+.1f} ppm" if isinstance(last, Period) else "",
            ("certain" if last.certain else "unsure") if last else "",
            self.periods,
            _ago(now_s - self.heard_s),
        ]


@dataclass
class _Receiver:
    heard_s: float = 0.0
    seq: int = -1
    ended: bool = False
    gaps: int = 0
    health: Health | None = None
    sources: OrderedDict[int, _Source] = field(default_factory=OrderedDict)

    def is_live(self, now_s: float) -> bool:
        return not self.ended and now_s - self.heard_s < _SILENT_S

    def cells(self, now_s: float) -> list[object]:
        health = self.health
        state = "overloaded" if health and health.overloaded else "live"
        return [
            state if self.is_live(now_s) else "ended" if self.ended else "silent",
            f"{health.noise_floor_db:.1f} dB" if health else "",
            f"{health.occupancy:.0%}" if health else "",
            f"{health.clipping:.1%}" if health else "",
            self.gaps,
        ]


class Board:
    """The latest on each source at each receiver, and on each place that a locator gives."""

    def __init__(self) -> None:
        self._receivers: OrderedDict[str, _Receiver] = OrderedDict()
        self._places: OrderedDict[tuple[str, str], tuple[Estimate, float]] = OrderedDict()

    def note(self, event: Event, now_s: float) -> None:
        """Take an event that arrived at ``now_s``."""
        if isinstance(event, Position | Track | TrackEnded):
            self._note_place(event, now_s)
            return
        receiver = self._receivers.pop(event.receiver, None)
        if receiver is None or event.seq <= receiver.seq:
            # It is new, or was restarted.
            receiver = _Receiver()
        self._receivers[event.receiver] = receiver
        if len(self._receivers) > _MAX_RECEIVERS:
            self._receivers.popitem(last=False)
        receiver.heard_s, receiver.seq, receiver.ended = now_s, event.seq, isinstance(event, End)
        receiver.gaps += isinstance(event, Gap)
        if isinstance(event, Health):
            receiver.health = event
        elif isinstance(event, Started | Period | Stopped):
            source = receiver.sources.pop(event.source, None)
            if source is None or isinstance(event, Started):
                source = _Source(now_s)
            receiver.sources[event.source] = source
            if len(receiver.sources) > _MAX_SOURCES:
                receiver.sources.popitem(last=False)
            source.on = not isinstance(event, Stopped)
            if not isinstance(event, Stopped):
                source.heard_s, source.last = now_s, event
                source.periods += isinstance(event, Period)

    def picture(self, subscriber: "Subscriber", now_s: float) -> "Table":
        """Return the endpoints, the receivers and the sources. The longest is last, for short screens."""
        parts: list[RenderableType] = [
            plain(f"{endpoint}  {_LINKS[state]}") for endpoint, state in subscriber.links.items()
        ]
        if subscriber.malformed or subscriber.oversized:
            parts.append(skipped(subscriber))
        if self._places:
            place_rows: list[list[object]] = [
                [
                    _short(name),
                    what,
                    ", ".join(f"{x:.2f}" for x in place.position_m[:3]),
                    _ago(now_s - heard_s),
                ]
                for (name, what), (place, heard_s) in sorted(self._places.items())
            ]
            parts += ["", _narrow_table(["locator", "what", "position, m", "heard"], place_rows)]
        locators = {name for name, _ in self._places}
        receivers = sorted(
            item for item in self._receivers.items() if item[1].health or item[0] not in locators
        )
        if not receivers:
            return _stacked(*parts, *(() if self._places else ("", "No events yet.")))
        receiver_rows = [
            [_short(name), *receiver.cells(now_s), subscriber.lost_by_receiver[name]]
            for name, receiver in receivers
        ]
        headers = ["receiver", "state", "noise", "occupied", "clipped", "gaps", "lost events"]
        parts += ["", _narrow_table(headers, receiver_rows), ""]
        source_rows = [
            [_short(name), number, *source.cells(receiver.is_live(now_s), now_s)]
            for name, receiver in receivers
            for number, source in sorted(receiver.sources.items())
        ]
        headers = ["receiver", "source", "state", "SNR", "clock", "timing", "periods", "heard"]
        return _stacked(
            *parts, _narrow_table(headers, source_rows) if source_rows else "No source heard yet."
        )

    def _note_place(self, event: Position | Track | TrackEnded, now_s: float) -> None:
        key = (
            event.receiver,
            f"source {event.source}" if isinstance(event, Position) else f"track {event.track}",
        )
        self._places.pop(key, None)
        if isinstance(event, Estimate):
            self._places[key] = event, now_s
        if len(self._places) > _MAX_SOURCES:
            self._places.popitem(last=False)


def skipped(subscriber: "Subscriber") -> str:
    """Say how many messages were not events."""
    return f"skipped messages: {subscriber.malformed} malformed, {subscriber.oversized} oversized"


def _narrow_table(headers: list[str], rows: list[list[object]]) -> "Table":
    made = table(headers, rows)
    made.collapse_padding = True  # to fit 80 columns
    return made


def _stacked(*parts: "RenderableType") -> "Table":
    from rich.table import Table

    stack = Table.grid()
    for part in parts:
        stack.add_row(part)
    return stack


def _short(name: str) -> str:
    return name if len(name) <= _NAME_WIDTH else f"{name[: _NAME_WIDTH - 3]}..."


def _ago(age_s: float) -> str:
    if age_s < 2:
        return "now"
    return f"{age_s:.0f} s ago" if age_s < 120 else f"{age_s / 60:.0f} min ago"
