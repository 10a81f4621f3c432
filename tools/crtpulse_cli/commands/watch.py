"""``crtpulse watch``: a live table of the sources that receivers publish."""

import argparse
import math
import sys
import time
from collections.abc import Iterator
from contextlib import nullcontext
from typing import TYPE_CHECKING

from crtpulse.checks import positive_number
from crtpulse.events import End, Event
from crtpulse_cli.board import Board, skipped
from crtpulse_cli.ctrl_c import CtrlC
from crtpulse_cli.options import add_json_flag, seconds
from crtpulse_cli.publishing import add_subscribe_flags, subscriber_from
from crtpulse_cli.terminal import console, print_table, warn

if TYPE_CHECKING:
    from crtpulse.io.zeromq import Subscriber

_REDRAW_S = 0.25
_REPRINT_S = 2.0


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.add_argument("endpoints", nargs="+", metavar="ENDPOINT", help="a port, or tcp://HOST:PORT")
    parser.add_argument("--duration", type=seconds, metavar="TIME", help="stop after this long")
    parser.add_argument("--until-end", action="store_true", help="stop after one 'end' event per endpoint")
    add_subscribe_flags(parser)
    add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    """Show the table, or with ``--json`` the events themselves."""
    duration_s = math.inf if args.duration is None else positive_number("--duration", args.duration)
    with subscriber_from(args, args.endpoints) as subscriber, CtrlC() as ctrl_c:
        events = _events(subscriber, duration_s, len(subscriber.links) if args.until_end else math.inf)
        (_print_events if args.json else _show_board)(subscriber, ctrl_c.guard(events))


def _events(subscriber: "Subscriber", duration_s: float, ends: float) -> Iterator[Event | None]:
    deadline = time.monotonic() + duration_s
    while ends > 0 and (left_s := deadline - time.monotonic()) > 0:
        event = subscriber.receive(min(left_s, _REDRAW_S))
        ends -= isinstance(event, End)
        yield event


def _print_events(subscriber: "Subscriber", events: Iterator[Event | None]) -> None:
    warned: set[str] = set()
    try:
        for event in events:
            if event:
                print(event.to_json(), flush=True)
            for endpoint, state in subscriber.links.items():
                if state == "refused" and endpoint not in warned:
                    warned.add(endpoint)
                    warn(f"{endpoint} refused us; give both ends the same --keys, or neither")
    finally:
        if subscriber.malformed or subscriber.oversized:
            warn(skipped(subscriber))
        if subscriber.lost:
            warn(f"lost events: {subscriber.lost}")


def _show_board(subscriber: "Subscriber", events: Iterator[Event | None]) -> None:
    from rich.live import Live

    board, screen = Board(), console()
    # A terminal is redrawn in place, and a log gets a new picture now and then.
    in_place = sys.stdout.isatty() and not screen.is_dumb_terminal
    interval_s = _REDRAW_S if in_place else _REPRINT_S
    try:
        with Live(console=screen, screen=True, auto_refresh=False) if in_place else nullcontext() as live:
            due = time.monotonic() + interval_s
            for event in events:
                now = time.monotonic()
                if event:
                    board.note(event, now)
                if now >= due:
                    if live:
                        live.update(board.picture(subscriber, now), refresh=True)
                    else:
                        print_table(board.picture(subscriber, now))
                        print()
                    due = time.monotonic() + interval_s
    finally:
        print_table(board.picture(subscriber, time.monotonic()))
