"""The flags that set a radio or a sound card, which ``listen`` and ``transmit`` share."""

import argparse

from crtpulse.checks import positive_number
from crtpulse.errors import InputError
from crtpulse.io.live.live_input import STALL_S
from crtpulse.io.live.tuning import DEFAULT_SAMPLE_RATE, Tuning
from crtpulse.io.sound import cards
from crtpulse.plan import Plan
from crtpulse_cli.options import hertz, is_for_sound, seconds

SOUND_CAUTION = (
    "Children and pets hear high tones that you may not. Start at a low volume, and never use headphones."
)
# A radio's filters take the outer third of its band.
_RATE_OVER_SWEEP = 1.5
# No sound card is faster.
_HIGHEST_SOUND_RATE = 1.536e6


def add_tuning_flags(parser: argparse.ArgumentParser, default_gain: str) -> None:
    """Add the flags that ``tuning_from`` reads, and ``--timeout``."""
    group = parser.add_argument_group("radio")
    group.add_argument("--frequency", type=hertz, metavar="HZ", help="the centre of the band, like 433.92M")
    group.add_argument(
        "--rate",
        type=hertz,
        metavar="HZ",
        help="samples a second (default: 48k for sound; for a radio, at least 2M and 1.5 times the sweep)",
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


def tuning_from(args: argparse.Namespace, plan: Plan) -> Tuning:
    """Return the settings that the flags ask for. There is no default frequency."""
    positive_number("--timeout", args.timeout)
    if args.frequency is None:
        raise InputError("no frequency; give the centre of the band, like --frequency 433.92M")
    rate = max(DEFAULT_SAMPLE_RATE, _RATE_OVER_SWEEP * plan.sweep_hz) if args.rate is None else args.rate
    return Tuning(args.frequency, rate, args.gain, args.antenna, args.ppm, any_rate=args.rate is None)


def sound_rate_from(args: argparse.Namespace, plan: Plan) -> float:
    """Return a sound card's sample rate, and refuse a radio's flags and a plan that does not fit."""
    positive_number("--timeout", args.timeout)
    if args.frequency is not None or args.gain is not None or args.antenna or args.ppm:
        raise InputError(
            "--frequency, --gain, --antenna and --ppm are for a radio; give a tone with --offset, and set "
            "levels in the system's mixer"
        )
    rate: float = cards.DEFAULT_SAMPLE_RATE if args.rate is None else positive_number("--rate", args.rate)
    if not 1 <= rate <= _HIGHEST_SOUND_RATE:
        raise InputError("no sound card has that --rate; most have 48k, and some 96k or 192k")
    try:
        plan.check_sample_rate(rate, real=True)
    except InputError as error:
        cure = (
            f"or give both ends {cards.lower_tone(rate / 2)}"
            if is_for_sound(args, plan)
            else "or take --preset sound"
        )
        raise InputError(f"{error}, {cure}") from None
    return rate


def speaker_rate_from(args: argparse.Namespace, plan: Plan) -> float:
    """Return ``sound_rate_from``, for a plan that a speaker can play."""
    if plan.offset_hz == 0:
        raise InputError("a speaker needs a tone; give one like --offset 18k, or take --preset sound")
    return sound_rate_from(args, plan)
