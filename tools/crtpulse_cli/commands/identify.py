"""``crtpulse identify``: Algorithm 1 on a text of channel activity."""

import argparse
import codecs
import io
import json
import re
import sys
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path
from typing import Any, cast

import numpy as np

from crtpulse.arrays import Flags
from crtpulse.errors import InputError
from crtpulse.events import Event, Period, Started, Stopped
from crtpulse.plan import Plan
from crtpulse.receive.exact.receiver import ActivityReceiver
from crtpulse_cli.commands.sequence import add_size_flags
from crtpulse_cli.options import add_json_flag
from crtpulse_cli.terminal import warn

_READ_BYTES = 1 << 16
_NOT_ACTIVITY = re.compile(r"[^01*\s]")
_UNMEASURED = ("snr_db", "sigma_s", "clock_ppm")


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's flags."""
    parser.add_argument(
        "file",
        metavar="FILE",
        help="a letter a slot: 0 idle, 1 a pulse, * a collision; blanks are skipped; - is standard input",
    )
    add_size_flags(parser)
    add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    """Print who starts and stops, and in which slot."""
    # With slots of one second, a time is a slot number.
    plan = Plan(args.p, args.q, slot_s=1.0, pulse_s=1.0)
    receiver = ActivityReceiver(plan, 1.0)
    show = _print_json if args.json else _Table().print
    for event in receiver.run(_read_slots(args.file)):
        show(event)
    if receiver.time_s < plan.period_slots:
        warn(f"{receiver.time_s:.0f} slots are less than a period of {plan.period_slots}, so none was judged")


def _read_slots(name: str) -> Iterator[Flags]:
    line, column, empty = 1, 1, True
    for text in _read_text(name):
        fault = _NOT_ACTIVITY.search(text)
        good = text[: fault.start()] if fault else text
        line += good.count("\n")
        column = len(good) - good.rfind("\n") if "\n" in good else column + len(good)
        if fault:
            raise InputError(
                f"{name} has {fault[0]!r} at line {line}, column {column}; "
                "write only 0 (idle), 1 (a pulse) and * (a collision)"
            )
        if letters := "".join(text.split()):
            empty = False
            yield np.frombuffer(letters.encode(), np.uint8) != ord("0")
    if empty:
        raise InputError(f"{name} holds no slots; give a text of 0, 1 and *, as 'crtpulse sequence' prints")


def _read_text(name: str) -> Iterator[str]:
    try:
        with nullcontext(sys.stdin.buffer) if name == "-" else Path(name).open("rb") as file:
            data = file.read(4)
            decoder = codecs.getincrementaldecoder(json.detect_encoding(data))(errors="replace")
            while data:
                yield decoder.decode(data)
                data = cast(io.BufferedReader, file).read1(_READ_BYTES)
            yield decoder.decode(b"", final=True)
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from None


def _print_json(event: Event) -> None:
    table: dict[str, Any] = {}
    for key, value in event.to_dict().items():
        if key == "time_s":
            table["slot"] = round(value)
        else:
            table[key] = None if key in _UNMEASURED else value
    print(json.dumps(table), flush=True)


class _Table:
    """Prints a row as soon as it is known, since the input may be a live pipe."""

    def __init__(self) -> None:
        self._begun = False

    def print(self, event: Event) -> None:
        if isinstance(event, Period):
            return
        if not self._begun:
            self._begun = True
            print(f"{'slot':>10}  {'event':8} source")
        row = f"{round(event.time_s):10}  {event.type:8}"
        if isinstance(event, Started | Stopped):
            row += f" {event.source:6}"
        if isinstance(event, Started) and not event.certain:
            row += "  not certain: another start may fit as well"
        print(row.rstrip(), flush=True)
