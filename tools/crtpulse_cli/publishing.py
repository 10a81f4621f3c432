"""The flags for sending and taking events on ZeroMQ, which several commands share."""

import argparse
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from crtpulse.errors import InputError
from crtpulse_cli.options import seconds
from crtpulse_cli.terminal import plain, warn

if TYPE_CHECKING:
    from crtpulse.io.zeromq import Publisher, Subscriber


def add_publish_flags(parser: argparse.ArgumentParser) -> None:
    """Add ``--publish`` and the flags that go with it."""
    group = parser.add_argument_group("publishing")
    group.add_argument("--publish", metavar="ENDPOINT", help="send on ZeroMQ, at a port or tcp://HOST:PORT")
    group.add_argument(
        "--publish-form",
        choices=("json", "pmt"),
        default="json",
        help="pmt suits GNU Radio's ZMQ SUB Message Source (default: json)",
    )
    group.add_argument("--wait-for", type=int, default=0, metavar="N", help="wait for N subscribers first")
    group.add_argument(
        "--wait-timeout", type=seconds, default=30.0, metavar="TIME", help="how long to wait (default: 30s)"
    )
    add_subscribe_flags(parser)


def add_subscribe_flags(parser: argparse.ArgumentParser) -> None:
    """Add ``--keys``, which serves both ways in a command that subscribes and publishes."""
    if "--keys" not in parser._option_string_actions:
        parser.add_argument(
            "--keys", type=Path, metavar="FOLDER", help="use the CURVE keys that 'crtpulse keys' made there"
        )


@contextmanager
def publisher_from(args: argparse.Namespace, *, live: bool) -> Iterator["Publisher | None"]:
    """Bind, wait for ``--wait-for`` subscribers, and give the publisher, or None without ``--publish``.

    A ``live`` publisher drops what a slow subscriber cannot take. Any other waits for it.
    """
    if args.wait_for < 0:
        raise InputError(f"--wait-for counts subscribers, so it cannot be {args.wait_for}")
    if args.publish is None:
        if args.wait_for:
            raise InputError("--wait-for needs somewhere to wait; add --publish tcp://127.0.0.1:5555")
        yield None
        return

    from crtpulse.io.zeromq import Publisher
    from crtpulse.io.zeromq.endpoint import Endpoint

    if args.keys is None and not Endpoint.parse(args.publish).is_local:
        warn(
            f"anyone who can reach {args.publish} can read these events; make keys with 'crtpulse keys' and "
            "add --keys, or publish on 127.0.0.1"
        )
    with Publisher(args.publish, lossless=not live, form=args.publish_form, keys=args.keys) as publisher:
        if args.wait_for:
            whom = "a subscriber" if args.wait_for == 1 else f"{args.wait_for} subscribers"
            print(f"waiting for {whom} on {plain(publisher.endpoint)}", file=sys.stderr, flush=True)
            publisher.wait_for(args.wait_for, args.wait_timeout)
        yield publisher


def subscriber_from(args: argparse.Namespace, endpoints: Iterable[str]) -> "Subscriber":
    """Return a subscriber to the endpoints. It is a context manager."""
    from crtpulse.io.zeromq import Subscriber

    return Subscriber(endpoints, keys=args.keys, on_notice=warn)
