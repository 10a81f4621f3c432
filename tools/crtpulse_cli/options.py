"""Flags that several commands share."""

import argparse
from collections.abc import Callable
from pathlib import Path

from crtpulse.design.presets import PRESETS
from crtpulse.errors import InputError
from crtpulse.io.output import check_output
from crtpulse.io.toml_file import load_plan
from crtpulse.plan import CRYSTAL_PPM, Plan
from crtpulse.units import parse_hertz, parse_seconds, parse_watts

_PLAN_KEYS = {
    "p": "p",
    "q": "q",
    "slot": "slot_s",
    "pulse": "pulse_s",
    "offset": "offset_hz",
    "tolerance": "tolerance_hz",
    "clock_tolerance": "clock_tolerance_ppm",
    "sweep": "sweep_hz",
    "signs": "signs",
}
PLAN_FLAGS = ("plan", "preset", *_PLAN_KEYS)
#: Every argument, of any command, that names files to read.
_INPUT_FLAGS = ("plan", "site", "scene", "file", "files", "inputs", "logs")

_DEFAULT_PLAN = Plan(7, 99, 100e-6, offset_hz=100e3, tolerance_hz=2e3)


def _flag_type(parse: Callable[[str], float]) -> Callable[[str], float]:
    def read(text: str) -> float:
        try:
            return parse(text)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return read


seconds = _flag_type(parse_seconds)
hertz = _flag_type(parse_hertz)
watts = _flag_type(parse_watts)


def add_json_flag(parser: argparse.ArgumentParser) -> None:
    """Add ``--json``."""
    parser.add_argument("--json", action="store_true", help="print one JSON object a line, and nothing else")


def check_outputs(args: argparse.Namespace, *paths: Path | None, data: Path | None = None) -> None:
    """Refuse to write over a file that the command reads, or without ``--force`` over any other.

    ``data`` is a file that it reads and that no argument names.
    """
    named = [data, *(getattr(args, flag, None) for flag in _INPUT_FLAGS)]
    inputs = [one for some in filter(None, named) for one in (some if isinstance(some, list) else [some])]
    for path in filter(None, paths):
        check_output(path, overwrite=args.force, inputs=inputs)


def add_plan_flags(parser: argparse.ArgumentParser) -> None:
    """Add ``--plan``, ``--preset`` and a flag for each key of a plan."""
    group = parser.add_argument_group("plan", "A file or a preset, which flags amend, or flags alone.")
    whole = group.add_mutually_exclusive_group()
    whole.add_argument("--plan", type=Path, metavar="FILE", help="a plan file, as 'crtpulse plan' writes it")
    purposes = ", or ".join(preset.purpose for preset in PRESETS.values())
    whole.add_argument("--preset", choices=PRESETS, help=f"a starter plan: for {purposes}")
    group.add_argument("--p", type=int, help="a prime; the sources are 1 to p-1")
    group.add_argument("--q", type=int, help="pulses per period (default: 2p^2+1)")
    group.add_argument("--slot", type=seconds, metavar="TIME", help="the length of a slot, like 100us")
    group.add_argument("--pulse", type=seconds, metavar="TIME", help="the pulse width (default: half a slot)")
    group.add_argument("--offset", type=hertz, metavar="HZ", help="the carrier, from the centre (default: 0)")
    group.add_argument(
        "--tolerance", type=hertz, metavar="HZ", help="how far off a carrier may be (default: anywhere)"
    )
    group.add_argument(
        "--clock-tolerance",
        type=float,
        metavar="PPM",
        help=f"how far off a slot rate may be, from a clock or from motion (default: {CRYSTAL_PPM:g})",
    )
    group.add_argument(
        "--sweep", type=hertz, metavar="HZ", help="how far the carrier rises within a pulse (default: 0)"
    )
    group.add_argument(
        "--signs",
        action=argparse.BooleanOptionalAction,
        help="whether each pulse has a fixed sign, on a carrier that runs on (default: no)",
    )


def gives_plan(args: argparse.Namespace) -> bool:
    """Tell whether any flag of a plan was given."""
    return any(getattr(args, flag) is not None for flag in PLAN_FLAGS)


def plan_from(args: argparse.Namespace, fallback: Plan | None = None) -> Plan:
    """Return the plan that the flags give. With no file or preset, they amend ``fallback``."""
    base = load_plan(args.plan) if args.plan else PRESETS[args.preset].plan if args.preset else fallback
    given = {key: value for flag, key in _PLAN_KEYS.items() if (value := getattr(args, flag)) is not None}
    if base is None and not {"p", "slot_s"} <= given.keys():
        raise InputError(
            f"no plan; give --preset {'|'.join(PRESETS)}, --plan FILE (which 'crtpulse plan' writes), "
            "or --p, --q and --slot"
        )
    table = base.to_dict() if base else {}
    if "p" in given and given["p"] != table.get("p"):
        table["q"] = 2 * given["p"] ** 2 + 1
    if base and "slot_s" in given and base.pulse_s == base.slot_s / 2:
        del table["pulse_s"]
    return Plan.from_dict(table | given)


def whole_plan_from(args: argparse.Namespace) -> Plan | None:
    """Return the plan of a file or a preset, as the flags amend it, or None if neither was given."""
    return plan_from(args) if args.plan or args.preset else None


def is_for_sound(args: argparse.Namespace, plan: Plan | None) -> bool:
    """Tell whether a preset for sound was given, or the plan or the flags have the tone of one."""
    tones_hz = {name: preset.plan.offset_hz for name, preset in PRESETS.items() if preset.real}
    tone_hz = plan.offset_hz if plan else getattr(args, "offset", None)
    return getattr(args, "preset", None) in tones_hz or tone_hz in tones_hz.values()


def assume_preset_receiver(args: argparse.Namespace) -> None:
    """Fill in ``--rate`` and ``--real`` from the receiver that ``--preset`` was made for."""
    if preset := PRESETS.get(args.preset):
        args.rate = preset.sample_rate if args.rate is None else args.rate
        args.real = args.real or preset.real


def simulated_plan_from(args: argparse.Namespace) -> Plan:
    """Return the default plan as the flags amend it, unless they give a whole plan of their own."""
    return plan_from(args, None if args.p and args.slot else _DEFAULT_PLAN)
