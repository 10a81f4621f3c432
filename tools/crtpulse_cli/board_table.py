"""The board as tables in a terminal."""

from typing import TYPE_CHECKING

from crtpulse.events import Period
from crtpulse_cli.board import Board, SeenReceiver, SeenRun
from crtpulse_cli.labels import in_order, label_of
from crtpulse_cli.terminal import plain, table, with_flags

if TYPE_CHECKING:
    from rich.console import RenderableType
    from rich.table import Table

    from crtpulse.io.zeromq import Subscriber

_NAME_WIDTH = 24
_LINKS = {"connected": "connected", "waiting": "waiting for a publisher", "refused": "refused: check --keys"}


def render(board: Board, subscriber: "Subscriber", now_s: float) -> "Table":
    """Return the endpoints, the receivers and the sources. The longest is last, for short screens."""
    parts: list[RenderableType] = list(link_lines(subscriber))
    place_rows: list[list[object]] = [
        [
            _short(name),
            _short(label_of(place.trail[-1])),
            ", ".join(f"{x:.2f}" for x in place.trail[-1].position_m[:3]),
            _ago(now_s - place.heard_s),
        ]
        for (name, *_), place in sorted(board.places.items(), key=lambda item: in_order(*item[0]))
        if not place.ended
    ]
    if place_rows:
        parts += ["", _narrow_table(["locator", "what", "position, m", "heard"], place_rows)]
    if not (receivers := board.receivers):
        return _stacked(*parts, *(() if board.places else ("", "No events yet.")))
    receiver_rows = [
        [_short(name), *_receiver_cells(receiver, now_s), subscriber.lost_by_receiver[name]]
        for name, receiver in receivers
    ]
    headers = ["receiver", "state", "noise", "occupied", "clipped", "gaps", "lost events"]
    parts += ["", _narrow_table(headers, receiver_rows), ""]
    source_rows = [
        [_short(name), number, receiver.state_of(run, now_s), *_run_cells(run, now_s)]
        for name, receiver in receivers
        for number, run in sorted(receiver.sources.items())
    ]
    headers = ["receiver", "source", "state", "SNR", "clock", "timing", "periods", "heard"]
    return _stacked(*parts, _narrow_table(headers, source_rows) if source_rows else "No source heard yet.")


def link_lines(subscriber: "Subscriber") -> list[str]:
    """Say how each endpoint is doing, what has gone wrong, and how many messages were not events."""
    lines = [plain(f"{endpoint}  {_LINKS[state]}") for endpoint, state in subscriber.links.items()]
    lines += [plain(with_flags(notice)) for notice in subscriber.notices]
    return lines + [skipped(subscriber)] * bool(subscriber.malformed or subscriber.oversized)


def _receiver_cells(receiver: SeenReceiver, now_s: float) -> list[object]:
    health = receiver.health
    return [
        receiver.state(now_s),
        f"{health.noise_floor_db:.1f} dB" if health else "",
        f"{health.occupancy:.0%}" if health else "",
        f"{health.clipping:.1%}" if health else "",
        receiver.gap_count,
    ]


def _run_cells(run: SeenRun, now_s: float) -> list[object]:
    return [
        f"{run.last.snr_db:.1f} dB",
        f"{run.last.clock_ppm:+.1f} ppm" if isinstance(run.last, Period) else "",
        "certain" if run.last.certain else "uncertain",
        run.periods,
        _ago(now_s - run.heard_s),
    ]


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
