"""The flags that set a radio, which ``listen`` and ``transmit`` share."""

import argparse

from crtpulse.checks import positive_number
from crtpulse.errors import InputError
from crtpulse.io.live.live_input import STALL_S
from crtpulse.io.live.tuning import DEFAULT_SAMPLE_RATE, Tuning
from crtpulse_cli.options import hertz, seconds


def add_tuning_flags(parser: argparse.ArgumentParser, default_gain: str) -> None:
    """Add the flags that ``tuning_from`` reads, and ``--timeout``."""
    group = parser.add_argument_group("radio")
    group.add_argument("--frequency", type=hertz, metavar="HZ", help="the centre of the band, like 433.92M")
    group.add_argument(
        "--rate",
        type=hertz,
        metavar="HZ",
        help="samples a second (default for a radio: 2M, or the next that it has)",
    )
    group.add_argument("--gain", type=float, metavar="DB", help=f"the overall gain (default: {default_gain})")
    group.add_argument("--antenna", metavar="NAME", help="the port, as the driver names it")
    group.add_argument("--ppm", type=float, help="correct a crystal that is this much fast")
    group.add_argument(
        "--timeout",
        type=seconds,
        default=STALL_S,
        metavar="TIME",
        help=f"give up when no samples move for this long (default: {STALL_S:g}s)",
    )


def tuning_from(args: argparse.Namespace) -> Tuning:
    """Return the settings that the flags ask for. There is no default frequency."""
    positive_number("--timeout", args.timeout)
    if args.frequency is None:
        raise InputError("no frequency; give the centre of the band, like --frequency 433.92M")
    rate = DEFAULT_SAMPLE_RATE if args.rate is None else args.rate
    return Tuning(args.frequency, rate, args.gain, args.antenna, args.ppm, any_rate=args.rate is None)
