"""What ``replay``, ``listen`` and ``plot`` share: the receiver's flags, and running it to a clean end."""

import argparse
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from crtpulse.errors import CrtpulseError, InputError
from crtpulse.events import Event
from crtpulse.io.trace_file import TraceFile, is_trace
from crtpulse.marks import Chunk
from crtpulse.plan import Plan
from crtpulse.receive import METHODS, Receiver, ReceiverArray, make_receiver
from crtpulse_cli.options import add_json_flag, check_outputs, seconds
from crtpulse_cli.workers import local_jobs

Deliver = Callable[[list[Event]], None]

# Fewer are not worth the start of a process.
_CHANNELS_A_PROCESS = 2
_QUICK_START_S = 3.0
_COMPILING = "compiling the receiver for this machine; only the first run after an install waits for this"


def add_method_flags(parser: argparse.ArgumentParser) -> "argparse._ArgumentGroup":
    """Add the flags that decide what a receiver finds, and return their group."""
    group = parser.add_argument_group("receiver")
    group.add_argument(
        "--method",
        choices=METHODS,
        default="soft",
        help="exact is the paper's Algorithm 1, for strong sources on one slot grid (default: soft)",
    )
    group.add_argument(
        "--false-alarm-rate",
        type=float,
        metavar="RATE",
        help="false starts a second (default: 1e-6); with exact, idle slots taken for busy a second",
    )
    return group


def add_integrate_flag(group: "argparse._ArgumentGroup") -> None:
    """Add ``--integrate``."""
    group.add_argument(
        "--integrate",
        type=seconds,
        metavar="TIME",
        help="add pulses in phase for this long, to find moving echoes",
    )


def add_receiver_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags that ``receiver_from`` reads, and ``--json``."""
    group = add_method_flags(parser)
    group.add_argument("--name", metavar="RECEIVER", help="the receiver's name in its events")
    group.add_argument("--pulses", action="store_true", help="report every pulse and its source")
    group.add_argument("--remove-clutter", action="store_true", help="learn still echoes and leave them out")
    add_integrate_flag(group)
    group.add_argument(
        "--trace", type=Path, metavar="FILE", help="write why each source was found, dropped or ended"
    )
    add_json_flag(parser)


def begin_trace(args: argparse.Namespace) -> None:
    """Empty the file of ``--trace``, to which every receiver then adds."""
    if args.trace is None or args.trace.is_char_device() or args.trace.is_fifo():
        return
    if args.method != "soft":
        raise InputError("the exact method keeps no trace; leave out --method or --trace")
    check_outputs(args, args.trace)
    if args.trace.exists() and not is_trace(args.trace):
        raise InputError(f"{args.trace} is no earlier trace, so it is kept; choose another name")
    args.trace.write_text("")


def receiver_names(args: argparse.Namespace, default: str, channels: int) -> list[str]:
    """Return the name of an input's receiver, or with ``--channel all`` that of each channel's."""
    name = args.name or default
    return [f"{name}.{number}" for number in range(channels)] if args.channel == "all" else [name]


def receiver_settings(
    args: argparse.Namespace, real: bool, name: str, frequency_hz: float | None
) -> dict[str, Any]:
    """Return the keyword arguments of a receiver, for an input that is centred on ``frequency_hz``."""
    return {
        "name": name,
        "real": real,
        "pulses": args.pulses,
        "false_alarm_rate": args.false_alarm_rate,
        "remove_clutter": args.remove_clutter,
        "integrate_s": args.integrate,
        "frequency_hz": frequency_hz,
    }


def receiver_from(
    args: argparse.Namespace,
    plan: Plan,
    sample_rate: float,
    real: bool,
    names: Sequence[str],
    frequency_hz: float | None,
    **settings: Any,
) -> Receiver | ReceiverArray:
    """Return the receiver that the flags ask for, or with ``--channel all`` one for each of ``names``."""
    makers = []
    for name in names:
        settings |= receiver_settings(args, real, name, frequency_hz)
        settings |= {"trace": TraceFile(args.trace, name)} if args.trace else {}
        makers.append(partial(make_receiver, args.method, plan, sample_rate, **settings))
    with telling_of_compiling():
        if (processes := min(local_jobs(args), len(names) // _CHANNELS_A_PROCESS)) > 1:
            from crtpulse_cli.spread_array import SpreadArray

            return SpreadArray(makers, processes)
        return ReceiverArray([make() for make in makers]) if args.channel == "all" else makers[0]()


@contextmanager
def telling_of_compiling() -> Iterator[None]:
    """Tell a person why it takes so long to make a receiver, if it does."""
    notice = threading.Timer(_QUICK_START_S, lambda: print(_COMPILING, file=sys.stderr))
    if sys.stderr.isatty():
        notice.start()
    try:
        yield
    finally:
        notice.cancel()


def receive(receiver: Receiver | ReceiverArray, chunks: Iterable[Chunk], deliver: Deliver) -> None:
    """Deliver the events of a whole input. If the input fails, the receiver is flushed all the same."""
    remaining = iter(chunks)
    while True:
        try:
            chunk = next(remaining, None)
        except (CrtpulseError, OSError):
            deliver(receiver.flush())
            raise
        if chunk is None:
            deliver(receiver.flush())
            return
        if events := receiver.take(chunk):
            deliver(events)
