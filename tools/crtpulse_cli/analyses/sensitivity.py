"""``crtpulse analyse sensitivity``: detection against SNR for both receivers and the theoretical limit."""

import argparse
import json
from pathlib import Path

import numpy as np

from crtpulse.checks import positive_number
from crtpulse.errors import InputError
from crtpulse.plan import Plan
from crtpulse.simulate.limits import MAX_SNR_DB, within
from crtpulse.simulate.sensitivity import Detections, Trial, detection_limit
from crtpulse_cli import figures
from crtpulse_cli.analyses.common import add_seed_flag, progress
from crtpulse_cli.options import add_json_flag, add_plan_flags, hertz, simulated_plan_from
from crtpulse_cli.terminal import print_table, table
from crtpulse_cli.workers import add_worker_flags, map_jobs

_SAMPLES_PER_PULSE = 50
_SNRS_DB = (-6, -4, -3, -2, -1, 0, 1, 2, 3, 4, 6, 8, 10, 11, 12, 13, 14, 16)
_MAX_TRIALS = 1_000_000
_CURVES = {
    "limit": "theoretical limit",
    "soft": "soft: found",
    "soft_certain": "soft: start certain",
    "exact": "Algorithm 1: found",
}


def configure(parser: argparse.ArgumentParser) -> None:
    """Add this topic's flags."""
    parser.epilog = "Without a plan: p = 7, q = 99, 100 us slots, a carrier at 100 kHz within 2 kHz."
    parser.add_argument(
        "--snr", type=float, nargs="+", default=_SNRS_DB, metavar="DB", help="E/N0 (default: -6 to 16)"
    )
    parser.add_argument("--trials", type=int, default=20, help="draws at each SNR (default: 20)")
    parser.add_argument("--users", type=int, default=1, help="equal sources on one slot grid (default: 1)")
    parser.add_argument("--periods", type=int, default=4, help="the length of a run (default: 4)")
    parser.add_argument("--rate", type=hertz, metavar="HZ", help="the sample rate (default: 50 a pulse)")
    parser.add_argument(
        "--false-alarm-rate",
        type=float,
        default=1e-6,
        metavar="RATE",
        help="false starts a second, for the soft receiver and the limit (default: 1e-6)",
    )
    add_seed_flag(parser)
    add_json_flag(parser)
    figures.add_plot_flags(parser, "the curves")
    add_plan_flags(parser)
    add_worker_flags(parser)


def run(args: argparse.Namespace) -> None:
    """Run the trials, on every core or on a cluster."""
    plan = simulated_plan_from(args)
    band_hz = 2.5 * (abs(plan.offset_hz) + (plan.reach_hz or plan.sweep_hz / 2))
    rate = max(_SAMPLES_PER_PULSE / plan.pulse_s, band_hz) if args.rate is None else args.rate
    _check(args, plan, rate)
    points = _measure(args, plan, rate)
    if args.plot:
        _draw(points, plan, args.periods, args.plot)
    if args.json:
        settings = {name: getattr(args, name) for name in ("users", "periods", "trials", "false_alarm_rate")}
        print(json.dumps({"plan": plan.to_dict(), "sample_rate": rate, **settings, "points": points}))
        return
    print(f"p = {plan.p}, q = {plan.q}, {args.users} on for {args.periods} periods, {args.trials} trials")
    rows = [
        [
            f"{point['snr_db']:g}",
            *(f"{point[name]:.0%}" for name in _CURVES),
            f"{point['soft_phantoms']} / {point['exact_phantoms']}",
        ]
        for point in points
    ]
    print_table(table(["SNR, dB", *_CURVES.values(), "phantoms"], rows))


def _check(args: argparse.Namespace, plan: Plan, rate: float) -> None:
    plan.check_sample_rate(rate)
    figures.check_path(args, args.plot)
    positive_number("the false-alarm rate", args.false_alarm_rate)
    for snr_db in args.snr:
        within("the SNR", snr_db, MAX_SNR_DB)
    if not 1 <= args.users < plan.p:
        raise InputError(f"p = {plan.p} has room for 1 to {plan.p - 1} users, not {args.users}")
    if not 1 <= args.trials * len(args.snr) <= _MAX_TRIALS:
        raise InputError(f"--trials must be at least 1, and at most {_MAX_TRIALS:,} over all SNRs")
    if args.seed < 0:
        raise InputError("--seed cannot be negative")


def _measure(args: argparse.Namespace, plan: Plan, rate: float) -> list[dict[str, float]]:
    snrs_db = sorted(set(map(float, args.snr)))
    trials = [
        Trial(plan, rate, args.users, args.periods, snr_db, args.false_alarm_rate, (args.seed, index, trial))
        for index, snr_db in enumerate(snrs_db)
        for trial in range(args.trials)
    ]
    totals = np.zeros((len(snrs_db), len(Detections._fields)), dtype=int)
    with progress("trials") as report:
        for done, detections in enumerate(map_jobs(Trial.run, trials, args)):
            totals[done // args.trials] += detections
            report((done + 1) / len(trials))
    runs = args.trials * args.users
    return [
        {
            "snr_db": snr_db,
            "limit": detection_limit(plan, args.periods, snr_db, args.false_alarm_rate),
            **{
                name: count / runs if name in _CURVES else count
                for name, count in zip(Detections._fields, counts, strict=True)
            },
        }
        for snr_db, counts in zip(snrs_db, totals.tolist(), strict=True)
    ]


def _draw(points: list[dict[str, float]], plan: Plan, periods: int, path: Path) -> None:
    figure = figures.new_figure()
    axes = figure.subplots()
    for (name, label), style in zip(_CURVES.items(), ("k--", "C0o-", "C2s-", "C3^-"), strict=True):
        axes.plot(*zip(*((p["snr_db"], p[name]) for p in points), strict=True), style, label=label, ms=4)
    axes.set(xlabel="E/N0 of one pulse, dB", ylabel="share of runs")
    axes.set_title(f"p = {plan.p}, q = {plan.q}, runs of {periods} periods")
    axes.grid(alpha=0.3)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=4, frameon=False, fontsize="small")
    figures.save(figure, path)
