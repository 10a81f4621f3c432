"""``crtpulse range``: how far a radio's power will reach, for a source and for a target's echo."""

import argparse
import json

from crtpulse.design import LinkBudget
from crtpulse.design.link_budget import NOISE_FIGURE_DB
from crtpulse.units import SPEED_OF_LIGHT_MPS, format_quantity
from crtpulse_cli import options
from crtpulse_cli.terminal import print_table, table

#: Typical cross-sections in square metres, at 0.4 to 3 GHz. A real one varies tenfold with aspect.
_TARGETS = {"small drone": 0.01, "person": 1.0, "light aircraft": 2.0, "car": 10.0, "airliner": 40.0}


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the flags."""
    add = parser.add_argument
    add("--power", type=options.watts, required=True, help="during a pulse, like 10mW or 14dBm")
    add("--frequency", type=options.hertz, required=True, metavar="HZ", help="the carrier, like 433.92M")
    add(
        "--gain", type=float, default=0.0, metavar="DB", help="both antennas' gains, less losses (default: 0)"
    )
    add(
        "--noise-figure",
        type=float,
        default=NOISE_FIGURE_DB,
        metavar="DB",
        help="the receiver's (default: %(default)g)",
    )
    add(
        "--integrate",
        type=options.seconds,
        metavar="TIME",
        help="the dwell for echoes (default: 100ms, or a period)",
    )
    add("--cross-section", type=float, metavar="M2", help="a target's, in place of the usual ones")
    add("--distance", type=float, metavar="M", help="also give a pulse's SNR at this distance")
    options.add_json_flag(parser)
    options.add_plan_flags(parser)


def run(args: argparse.Namespace) -> None:
    """Print the ranges."""
    plan = options.plan_from(args)
    budget = LinkBudget(plan, args.power, args.frequency, args.gain, args.noise_figure)
    dwell_s = max(0.1, plan.period_s) if args.integrate is None else args.integrate
    targets = _TARGETS if args.cross_section is None else {"target": args.cross_section}
    echoes = [
        {"target": name, "cross_section_m2": area_m2, "range_m": budget.echo_range_m(area_m2, dwell_s)}
        for name, area_m2 in targets.items()
    ]
    snr_db = None if args.distance is None else budget.snr_db(args.distance)
    if args.json:
        found = {"source_range_m": budget.source_range_m(), "snr_db": snr_db, "integrate_s": dwell_s}
        print(json.dumps(found | {"echoes": echoes}))
        return
    print(f"In free space, a source is found up to {_metres(budget.source_range_m())} away.")
    print("Walls, the ground and the horizon take much of that: each 20 dB divides it by ten.")
    if snr_db is not None:
        print(f"At {_metres(args.distance)}, a pulse's SNR is {snr_db:.1f} dB.")
    print(f"\nIn a dwell of {format_quantity(dwell_s, 's')}, a moving target is found up to:")
    rows = [
        (name, f"{area_m2:g}", _metres(budget.echo_range_m(area_m2, dwell_s)))
        for name, area_m2 in targets.items()
    ]
    print_table(table(["target", "cross-section, m2", "from the transmitter and the receiver"], rows))
    nearest_m, farthest_m = (
        time_s * SPEED_OF_LIGHT_MPS for time_s in (plan.echo_resolution_s, plan.unambiguous_delay_s)
    )
    print(f"Its path must be {_metres(nearest_m)} to {_metres(farthest_m)} longer than the direct one.")


def _metres(length_m: float) -> str:
    rounded_m = float(f"{length_m:.2g}")
    return f"{rounded_m:g} m" if rounded_m < 1000 else f"{rounded_m / 1000:,.6g} km"
