"""``crtpulse transmit``: key a source on a speaker or a radio, or write its schedule to a file."""

import argparse
import sys
from contextlib import closing
from pathlib import Path

from crtpulse.errors import InputError
from crtpulse.io.live.driver_process import DriverProcess
from crtpulse.io.live.transmitter import Keying, key_run
from crtpulse.io.sound.cards import SOUND_JOBS, CardAddress
from crtpulse.io.sound.sides import DEFAULT_SIDE, SIDES
from crtpulse.units import format_quantity
from crtpulse_cli.ctrl_c import CtrlC
from crtpulse_cli.options import add_plan_flags, plan_from
from crtpulse_cli.schedule_files import WRITERS
from crtpulse_cli.terminal import plain, warn
from crtpulse_cli.tuning import SOUND_CAUTION, add_tuning_flags, speaker_rate_from, tuning_from
from gr_crtpulse.radio.address import RADIO_JOBS, RadioAddress

_TARGETS = (
    "a speaker (audio or audio:NAME), a radio (hackrf, lime, pluto, soapy:driver=NAME or uhd:type=b200), "
    "NAME.wav for any player, NAME.cs8 for hackrf_transfer to loop, NAME.ino for an Arduino, or NAME.h for "
    "another microcontroller"
)
_RADIO_AMPLITUDE = 0.7
# A hundredth of full power: people turn up a tone that they cannot hear, and tweeters take little.
_SOUND_AMPLITUDE = 0.1


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.epilog = f"Key a radio only into a cable, or in a band where you are permitted to. {SOUND_CAUTION}"
    parser.add_argument("target", metavar="TARGET", help=_TARGETS)
    parser.add_argument("--source", type=int, required=True, metavar="G", help="which source, 1 to p-1")
    parser.add_argument("--periods", type=int, metavar="N", help="stop after N periods; also for NAME.wav")
    parser.add_argument(
        "--amplitude",
        type=float,
        help=f"share of full scale (default: {_RADIO_AMPLITUDE}, and {_SOUND_AMPLITUDE} for sound)",
    )
    parser.add_argument("--side", choices=SIDES, help=f"which speaker plays sound (default: {DEFAULT_SIDE})")
    parser.add_argument("--force", action="store_true", help="replace the file if it exists")
    add_tuning_flags(parser, "the least")
    add_plan_flags(parser)


def run(args: argparse.Namespace) -> None:
    """Key the source, or write its file."""
    plan, card, path = plan_from(args), CardAddress.parse(args.target), Path(args.target)
    plan.pulse_times_s(args.source)  # refuses a source that the plan does not have
    ending = path.suffix.lower()
    if not (is_sound := card or ending == ".wav") and args.side:
        raise InputError("--side is for a speaker or a WAV; leave it out")
    if args.amplitude is None:
        args.amplitude = _SOUND_AMPLITUDE if is_sound else _RADIO_AMPLITUDE
    if not 0 < args.amplitude <= 1:
        raise InputError(f"--amplitude is a share of full scale, above 0 and at most 1, not {args.amplitude}")
    if args.periods is not None and args.periods < 1:
        raise InputError(f"--periods must be at least 1, not {args.periods}")
    keying = Keying(plan, args.source, args.amplitude, args.periods)
    if card:
        rate = speaker_rate_from(args, plan)
        _key(
            DriverProcess(card.name, SOUND_JOBS, "transmit", card, rate, keying, args.side or DEFAULT_SIDE),
            keying,
            args.timeout,
        )
    elif radio := RadioAddress.parse(args.target):
        tuning = tuning_from(args, plan)
        plan.check_sample_rate(tuning.sample_rate)
        _key(DriverProcess(radio.name, RADIO_JOBS, "transmit", radio, tuning, keying), keying, args.timeout)
    elif ending not in WRITERS:
        raise InputError(f"cannot tell what {args.target!r} is; name {_TARGETS}")
    elif ending != ".wav" and (args.periods is not None or args.antenna or args.ppm):
        raise InputError("--periods, --antenna and --ppm are for a radio, not a file; leave them out")
    else:
        print(*map(plain, WRITERS[ending](args, plan, path)), sep="\n")


def _key(driver: DriverProcess, keying: Keying, stall_s: float) -> None:
    with closing(driver), CtrlC() as ctrl_c:
        tuning, offset_hz = driver.opened.tuning, keying.plan.offset_hz
        carrier = (
            f"{(tuning.frequency_hz + offset_hz) / 1e6:.10g} MHz"
            if tuning
            else format_quantity(offset_hz, "Hz")
        )
        print(
            plain(f"keying source {keying.source} on {driver.name}: {driver.opened}"),
            f"the pulses are at {carrier}; Ctrl-C stops at the end of a period",
            *() if tuning else (SOUND_CAUTION,),
            sep="\n",
            file=sys.stderr,
            flush=True,
        )
        key_run(driver, lambda: ctrl_c.pressed, warn, stall_s)
