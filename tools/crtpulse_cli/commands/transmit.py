"""``crtpulse transmit``: key a source on a radio, to a loop file, or as a C array."""

import argparse
import shlex
import sys
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

from crtpulse.errors import InputError, LinkError
from crtpulse.plan import Plan
from crtpulse.units import format_quantity
from crtpulse_cli.options import add_plan_flags, check_free, plan_from
from crtpulse_cli.terminal import plain, warn
from crtpulse_cli.tuning import add_tuning_flags, tuning_from
from gr_crtpulse.radio.address import RadioAddress

_TARGETS = (
    "a radio (hackrf, lime, pluto, soapy:driver=NAME or uhd:type=b200), NAME.cs8 for hackrf_transfer to "
    "loop, or NAME.h for a microcontroller"
)
_HACKRF_RATES = 2e6, 20e6
_HACKRF_GAINS_DB = 0, 47


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.epilog = "Transmit only into a cable, or in a band where you are permitted to."
    parser.add_argument("target", metavar="TARGET", help=_TARGETS)
    parser.add_argument("--source", type=int, required=True, metavar="G", help="which source, 1 to p-1")
    parser.add_argument("--periods", type=int, metavar="N", help="on a radio, stop after N periods")
    parser.add_argument("--amplitude", type=float, default=0.7, help="share of full scale (default: 0.7)")
    parser.add_argument("--force", action="store_true", help="replace the file if it exists")
    add_tuning_flags(parser, "the least")
    add_plan_flags(parser)


def run(args: argparse.Namespace) -> None:
    """Key the source, or write its file."""
    plan = plan_from(args)
    plan.pulse_times_s(args.source)  # refuses a source that the plan does not have
    if not 0 < args.amplitude <= 1:
        raise InputError(f"--amplitude is a share of full scale, above 0 and at most 1, not {args.amplitude}")
    path = Path(args.target)
    if address := RadioAddress.parse(args.target):
        _key_radio(args, plan, address)
    elif path.suffix.lower() not in (".cs8", ".h"):
        raise InputError(f"cannot tell what {args.target!r} is; name {_TARGETS}")
    elif args.periods is not None or args.antenna or args.ppm:
        raise InputError("--periods, --antenna and --ppm are for a radio, not a file; leave them out")
    elif path.suffix.lower() == ".cs8":
        _write_loop(args, plan, path)
    else:
        from crtpulse.io.schedules.c_array import c_header

        _save(path, [c_header(plan, args.source).encode()], args.force)
        print(plain(f"Wrote source {args.source}'s {plan.q} pulses to {path}."))


def _key_radio(args: argparse.Namespace, plan: Plan, address: RadioAddress) -> None:
    from crtpulse_cli.ctrl_c import CtrlC
    from gr_crtpulse.radio.transmitter import Keying, Transmitter

    tuning = tuning_from(args)
    plan.check_sample_rate(tuning.sample_rate)
    if args.periods is not None and args.periods < 1:
        raise InputError(f"--periods must be at least 1, not {args.periods}")
    transmitter = Transmitter(address, tuning, Keying(plan, args.source, args.amplitude, args.periods))
    with closing(transmitter), CtrlC() as ctrl_c:
        carrier_mhz = (transmitter.tuning.frequency_hz + plan.offset_hz) / 1e6
        print(
            plain(f"keying source {args.source} on {address.name}: {transmitter.tuning}"),
            f"the pulses are at {carrier_mhz:.10g} MHz; Ctrl-C stops at the end of a period",
            sep="\n",
            file=sys.stderr,
            flush=True,
        )
        transmitter.run(lambda: ctrl_c.pressed, warn, args.timeout)


def _write_loop(args: argparse.Namespace, plan: Plan, path: Path) -> None:
    from crtpulse.io.schedules.loop_file import Loop

    tuning = tuning_from(args)
    rate, gain_db = round(tuning.sample_rate), tuning.gain_db or 0
    if not _HACKRF_GAINS_DB[0] <= gain_db <= _HACKRF_GAINS_DB[1]:
        raise InputError(f"hackrf_transfer cannot take --gain {gain_db:g} dB; choose from 0 dB to 47 dB")
    loop = Loop(plan, args.source, rate, args.amplitude)
    if not _HACKRF_RATES[0] <= rate <= _HACKRF_RATES[1]:
        warn(f"a HackRF is made for 2 to 20 MS/s, and this loop is at {format_quantity(rate, 'S/s')}")
    _save(path, loop.blocks(), args.force)
    command = ["hackrf_transfer", "-t", str(path), "-R"]
    command += f"-f {tuning.frequency_hz:.0f} -s {rate} -a 0 -x {gain_db:.0f}".split()
    print(
        plain(f"Wrote {loop.periods} period{'s' * (loop.periods > 1)} of source {args.source} to {path}."),
        "Into a cable, or in a band where you are permitted to transmit, loop it with:",
        f"  {plain(shlex.join(command))}",
        sep="\n",
    )


def _save(path: Path, blocks: Iterable[bytes], overwrite: bool) -> None:
    check_free(path, overwrite=overwrite)
    # Half a loop would play with a seam, so the file takes its name only when it is whole.
    partial = path.with_name(f"{path.name}.partial")
    try:
        file = partial.open("xb")
    except OSError as error:
        raise InputError(f"cannot write {partial}: {error.strerror}; choose another place") from None
    try:
        with file:
            file.writelines(blocks)
        partial.replace(path)
    except OSError as error:
        raise LinkError(
            f"cannot write {path}: {error.strerror}; free some space or choose another place"
        ) from None
    finally:
        partial.unlink(missing_ok=True)
