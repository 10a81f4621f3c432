"""``crtpulse watch``: what receivers publish, as a live table or a web page."""

import argparse
import math
import sys
import time
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from crtpulse.checks import positive_number
from crtpulse.errors import InputError
from crtpulse.events import Event
from crtpulse.io.site_file import load_site
from crtpulse_cli.board import Board
from crtpulse_cli.board_table import link_lines, render, skipped
from crtpulse_cli.ctrl_c import CtrlC
from crtpulse_cli.options import add_json_flag, seconds
from crtpulse_cli.publishing import add_subscribe_flags, subscriber_from
from crtpulse_cli.terminal import console, print_table, warn
from crtpulse_cli.web.live_page import WEB_HELP, LivePage

if TYPE_CHECKING:
    from crtpulse.io.zeromq import Subscriber

_REDRAW_S = 0.25
_REPRINT_S = 2.0


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.add_argument("endpoints", nargs="+", metavar="ENDPOINT", help="a port, or tcp://HOST:PORT")
    parser.add_argument("--duration", type=seconds, metavar="TIME", help="stop after this long")
    parser.add_argument("--until-end", action="store_true", help="stop when every publisher has ended")
    parser.add_argument("--web", metavar="PORT", help=f"in place of the table, {WEB_HELP}")
    parser.add_argument("--site", type=Path, metavar="FILE", help="add a map of this site to the page")
    add_subscribe_flags(parser)
    add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    """Show the table or the page, or with ``--json`` the events themselves."""
    duration_s = math.inf if args.duration is None else positive_number("--duration", args.duration)
    if args.site and args.web is None:
        raise InputError("--site is for the page's map; add --web 8080")
    site = args.site and load_site(args.site)
    with (
        subscriber_from(args, args.endpoints) as subscriber,
        nullcontext() if args.web is None else LivePage(args.web, site) as page,
        CtrlC() as ctrl_c,
    ):
        events = ctrl_c.guard(_events(subscriber, duration_s, args.until_end))
        if page:
            events = page.showing(events, lambda: link_lines(subscriber), subscriber.lost_by_receiver)
        if args.json or page:
            _print_events(subscriber, events, quietly=not args.json)
        else:
            _show_board(subscriber, events)


def _events(subscriber: "Subscriber", duration_s: float, until_end: bool) -> Iterator[Event | None]:
    deadline = time.monotonic() + duration_s
    while not (until_end and subscriber.finished) and (left_s := deadline - time.monotonic()) > 0:
        yield subscriber.receive(min(left_s, _REDRAW_S))


def _print_events(subscriber: "Subscriber", events: Iterator[Event | None], *, quietly: bool) -> None:
    try:
        for event in events:
            if event and not quietly:
                print(event.to_json(), flush=True)
    finally:
        if subscriber.malformed or subscriber.oversized:
            warn(skipped(subscriber))
        if subscriber.lost:
            warn(f"lost events: {subscriber.lost}")


def _show_board(subscriber: "Subscriber", events: Iterator[Event | None]) -> None:
    from rich.live import Live

    board, screen = Board(), console()
    # A terminal is redrawn in place, and a log gets the tables anew now and then.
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
                        live.update(render(board, subscriber, now), refresh=True)
                    else:
                        print_table(render(board, subscriber, now))
                        print()
                    due = time.monotonic() + interval_s
    finally:
        print_table(render(board, subscriber, time.monotonic()))
