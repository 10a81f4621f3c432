"""``crtpulse plan``: from a user's needs to a plan, and what that plan guarantees."""

import argparse
import json
import textwrap
from pathlib import Path
from typing import Any

from crtpulse.checks import positive_number
from crtpulse.design import Needs, choosing, describe_plan
from crtpulse.design.link_budget import NOISE_FIGURE_DB
from crtpulse.design.presets import PRESETS
from crtpulse.errors import InputError
from crtpulse.io.toml_file import save_plan
from crtpulse.plan import Plan
from crtpulse.units import SPEED_OF_LIGHT_MPS, format_bytes, format_quantity
from crtpulse_cli.options import (
    add_json_flag,
    add_plan_flags,
    assume_preset_receiver,
    check_outputs,
    hertz,
    plan_from,
    seconds,
)
from crtpulse_cli.terminal import plain, warn, with_flags

_WIDTH = 100
_EXAMPLE = "crtpulse plan --sources 6 --at-once 4 --rate 1M --within 140ms -o plan.toml"


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's flags."""
    parser.epilog = f"For example: {_EXAMPLE}"
    needs = parser.add_argument_group("your needs", "These choose whatever the plan flags leave open.")
    needs.add_argument("--sources", type=int, metavar="N", help="how many sources there are")
    needs.add_argument("--at-once", type=int, metavar="N", help="how many are on together (default: all)")
    needs.add_argument("--rate", type=hertz, metavar="HZ", help="the receiver's sample rate, like 2.4M")
    needs.add_argument("--within", type=seconds, metavar="TIME", help="how soon a start must be reported")
    needs.add_argument(
        "--duty", type=_share, metavar="SHARE", help="the most time on the air, like 1%% or 0.01"
    )
    needs.add_argument("--real", action="store_true", help="the samples are real, as from a microphone")
    needs.add_argument(
        "--speed",
        type=float,
        metavar="M/S",
        help="for echo ranges (sound: 343; default: light)",
    )
    add_plan_flags(parser)
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="write the plan file")
    parser.add_argument("--force", action="store_true", help="replace that file if it exists")
    add_json_flag(parser)


def run(args: argparse.Namespace) -> None:
    """Choose or check a plan, describe it, and write it."""
    assume_preset_receiver(args)
    needs = Needs(args.sources, args.at_once, args.rate, args.within, args.duty)
    keeps_slot = args.slot is not None
    speed_mps = PRESETS[args.preset].speed_mps if args.preset else SPEED_OF_LIGHT_MPS
    speed_mps = speed_mps if args.speed is None else positive_number("--speed", args.speed)
    if args.preset:
        _amend_preset(args, needs)
    elif args.plan is None:
        if args.p is None and args.sources is None and args.at_once is None:
            raise InputError(
                f"say what you need, as in '{_EXAMPLE}', start from --preset {'|'.join(PRESETS)}, or "
                "describe a file with --plan FILE"
            )
        args.p = choosing.choose_p(needs) if args.p is None else args.p
        args.q = choosing.choose_q(needs, args.p) if args.q is None else args.q
        if args.slot is None:
            sized = plan_from(argparse.Namespace(**vars(args) | {"slot": 1.0, "pulse": None}))
            args.slot = choosing.choose_slot_s(needs, sized.period_slots, args.pulse)
    plan = choosing.within_duty(given := plan_from(args), needs, keeps_slot=keeps_slot)
    plan = given if args.pulse and plan.pulse_s != args.pulse else plan
    choosing.check_needs(plan, needs, real=args.real)
    if args.output:
        check_outputs(args, args.output)
        save_plan(plan, args.output)
    facts = describe_plan(plan, needs, speed_mps=speed_mps, real=args.real)
    facts |= {key: [with_flags(text) for text in facts[key]] for key in ("guaranteed", "advice")}
    if facts["warning"]:
        warn(facts["warning"])
    if args.json:
        print(json.dumps(facts))
        return
    _describe(plan, facts, args.rate)
    print(f"\nWrote {plain(str(args.output))}." if args.output else "\nTo write the plan, add -o plan.toml.")


def _share(text: str) -> float:
    try:
        return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        raise argparse.ArgumentTypeError("write a share like 1% or 0.01") from None


def _amend_preset(args: argparse.Namespace, needs: Needs) -> None:
    """Give a preset a larger p or a shorter slot where the needs ask for it and no flag says otherwise."""
    if args.p is None and needs.together:
        args.p = max(choosing.choose_p(needs), PRESETS[args.preset].plan.p)
        if args.q is None and args.p != PRESETS[args.preset].plan.p:
            args.q = choosing.choose_q(needs, args.p)
    if args.slot is None and needs.within_s:
        plan = plan_from(args)
        args.slot = min(choosing.choose_slot_s(needs, plan.period_slots, None), plan.slot_s)


def _describe(plan: Plan, facts: dict[str, Any], sample_rate: float | None) -> None:
    def time(value: float) -> str:
        return format_quantity(value, "s")

    def echo(delay_s: float, path_m: float) -> str:
        return f"{time(delay_s)}, or {format_quantity(float(f'{path_m:.3g}'), 'm')} of extra path"

    samples = f", {plan.slot_s * sample_rate:.6g} samples" if sample_rate else ""
    tolerance, memory = plan.tolerance_hz, facts["memory_bytes"]
    off_by = "or anywhere in the band" if tolerance is None else f"within {format_quantity(tolerance, 'Hz')}"
    sweep = f", swept over {format_quantity(plan.sweep_hz, 'Hz')}" if plan.sweep_hz else ""
    level = "; a room's reverberation takes some 12 dB more"
    if facts["sensitivity_dbm"] is not None:
        level = f", or {facts['sensitivity_dbm']:.0f} dBm with a noise figure of {NOISE_FIGURE_DB:g} dB"
    rows = {
        "sources": f"1 to {plan.p - 1} (p = {plan.p})",
        "period": f"{time(plan.period_s)}: {plan.q:,} pulses (q) in {plan.period_slots:,} slots",
        "slot": time(plan.slot_s) + samples,
        "pulse": time(plan.pulse_s) + sweep + ", with signs" * plan.signs,
        "duty cycle": f"a source is on {facts['duty_cycle']:.2%} of the time",
        "sensitivity": f"about {facts['needed_snr_db']:.0f} dB a pulse (E/N0){level}",
        "carrier": f"{format_quantity(plan.offset_hz, 'Hz')}, {off_by}",
        "clocks": f"within {plan.clock_tolerance_ppm:,g} ppm",
        "answer": f"within {time(facts['answer_s'])} of a start (two periods)",
        "echo range": echo(plan.unambiguous_delay_s, facts["unambiguous_range_m"]) + ", unambiguous",
        "echo resolution": echo(plan.echo_resolution_s, facts["range_resolution_m"]),
        "memory": f"about {format_bytes(memory)} for each receiver" if memory else "too much to receive",
    }
    for name, text in rows.items():
        print(f"{name:17}{text}")
    if facts["band_limits"]:
        print("\nLimits on the duty cycle (not legal advice; power and equipment have limits too)")
    for band in facts["band_limits"]:
        verdict = "fits" if band["fits"] else "does not fit"
        limit = f"up to {100 * band['duty_limit']:g}%" if band["duty_limit"] else "no continuous keying"
        print(f"- {verdict:14}{band['band']}: {limit}")
    for title, key in (
        ("Guaranteed", "guaranteed"),
        ("Not guaranteed", "not_guaranteed"),
        ("Advice", "advice"),
    ):
        if facts[key]:
            print(f"\n{title}")
        for item in facts[key]:
            print(textwrap.fill(item, _WIDTH, initial_indent="- ", subsequent_indent="  "))
