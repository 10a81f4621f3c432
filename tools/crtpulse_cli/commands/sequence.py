"""``crtpulse sequence``: one period of a source's schedule."""

import argparse
import json

import numpy as np

from crtpulse.sequences.crt import sequence
from crtpulse_cli.options import add_json_flag


def add_size_flags(parser: argparse.ArgumentParser) -> None:
    """Add ``--p`` and ``--q``, for a command that counts in slots and so needs no more of a plan."""
    parser.add_argument("--p", type=int, required=True, help="a prime; the sources are 1 to p-1")
    parser.add_argument("--q", type=int, required=True, help="pulses per period; a period is p*q slots")


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's flags."""
    add_size_flags(parser)
    parser.add_argument("--source", type=int, required=True, metavar="G", help="whose schedule to print")
    parser.add_argument(
        "--construction",
        type=int,
        choices=(1, 2),
        default=2,
        help="the paper's mapping: 2, which sources key (default), or 1, which also has a source 0",
    )
    add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    """Print the period as 0 and 1."""
    period = sequence(args.p, args.q, args.source, args.construction)
    text = (period.view(np.uint8) + ord("0")).tobytes().decode()
    if args.json:
        names = {name: getattr(args, name) for name in ("p", "q", "source", "construction")}
        text = json.dumps(names | {"sequence": text, "pulse_slots": np.flatnonzero(period).tolist()})
    print(text)
