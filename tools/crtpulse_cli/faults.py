"""The flags that give simulated sources the faults of real ones."""

import argparse

from crtpulse.simulate import Faults
from crtpulse_cli.options import hertz, seconds

_SOUND_MPS = 343.0


def add_fault_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags that ``faults_from`` reads."""
    add = parser.add_argument_group("faults", "In a random scene. Each source draws its own.").add_argument
    add("--carrier-error", type=hertz, metavar="HZ", help="the largest (default: the plan's tolerance)")
    add("--carrier-drift", type=hertz, default=0.0, metavar="HZ", help="the most in a second")
    add("--carrier-slide", type=hertz, default=0.0, metavar="HZ", help="the most within each pulse")
    add("--width-error", type=float, default=0.0, metavar="PERCENT", help="the largest, of the pulse width")
    add("--jitter", type=seconds, default=0.0, metavar="TIME", help="the RMS error of each pulse's time")
    add("--walk", type=float, default=0.0, metavar="M/S", help="sound sources go to and fro at up to this")
    add("--twin", action="store_true", help="a second transmitter uses the first source's number")
    add("--reboot", action="store_true", help="the first source breaks off in mid-period and starts again")
    add("--image", type=float, metavar="DB", help="the level of the receiver's mirror image, like -30")


def faults_from(args: argparse.Namespace) -> Faults | None:
    """Return the faults that the flags ask for, if they ask for any."""
    faults = Faults(
        carrier_hz=args.carrier_error,
        drift_hz_per_s=args.carrier_drift,
        slide_hz=args.carrier_slide,
        width=args.width_error / 100,
        jitter_s=args.jitter,
        swing_ppm=args.walk / _SOUND_MPS * 1e6,
        twin=args.twin,
        reboot=args.reboot,
        image_db=args.image,
    )
    return None if faults == Faults() else faults
