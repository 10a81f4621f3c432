"""Measure the searches over carrier and rate on fresh draws, and print their tables in the manual.

python tools/benchmarks/searches.py [PART...] [--draws 100] [--seed 0]
"""

import argparse
import itertools
import math
from collections import Counter
from dataclasses import replace

import numpy as np

from benchmarks import field_scenes as field
from benchmarks.receiver import FAULTS, percent
from benchmarks.receiver_rows import FIELD_ROWS, count, draw, sigma_over_error
from benchmarks.receiver_scenes import PLAN, RATE, heard, scene_of, with_runs
from crtpulse import Plan
from crtpulse.receive import SoftReceiver
from crtpulse.simulate import Faults, Scene, stream
from crtpulse_cli.workers import add_worker_flags, map_jobs

_SNRS_DB = np.arange(-4.0, 2.0, 0.5)
_TOLERANCES_HZ = (2e3, 30e3, None)
_ASKED_RATES = (1.0, 1e3, 1e6)
_NOISE_S = 3.0
_NOISE_PLANS = {
    "none": PLAN,
    "carrier, within 30 kHz": replace(PLAN, tolerance_hz=30e3),
    "carrier, anywhere": field.ANY_CARRIER,
    "rate, to 2%": replace(PLAN, clock_tolerance_ppm=20_000),
    "both": replace(PLAN, tolerance_hz=30e3, clock_tolerance_ppm=5000),
}


def _scene(job: tuple[str, int]) -> Counter[str]:
    row, seed = job
    return count(
        *(draw(row, seed) if row in FIELD_ROWS else field.drifting_carrier(np.random.default_rng(seed)))
    )


def _print_scenes(args: argparse.Namespace) -> None:
    head = (
        "scene | found | start right | periods certain | timing RMS, us | sigma over error | within 2 sigma"
    )
    head += " | carrier within 1 kHz | width within 3% | last carrier within 1 kHz"
    head += " | told / falsely | phantom / twice / wrong"
    print(f"| {head} |\n|{' --- |' * (head.count('|') + 1)}")
    for row in [*FIELD_ROWS, "30 kHz of drift in a minute"]:
        total = sum(map_jobs(_scene, itertools.product([row], _seeds(args)), args), Counter[str]())
        periods = total["periods"]
        cells = [row, *(percent(total[name], total["runs"]) for name in ("identified", "start_right"))]
        cells += [percent(total["periods_certain"], total["periods_sent"])]
        cells += [
            f"{math.sqrt(total['squared_errors'] / periods) / 1e6:.2f}",
            f"{sigma_over_error(total):.1f}",
        ]
        cells += [
            percent(total[name], periods) for name in ("within_two_sigma", "carrier_right", "width_right")
        ]
        cells += [percent(total["last_carrier_right"], total["identified"])]
        cells += [f"{percent(total['told'], total['to_tell'])} / {total['told_wrongly']}"]
        print(f"| {' | '.join(cells)} | {' / '.join(str(total[name]) for name in FAULTS)} |", flush=True)


def is_found(job: tuple[float | None, float, int]) -> bool:
    """Tell whether one source is found, that is on for four periods at any carrier within a tolerance."""
    tolerance_hz, snr_db, seed = job
    rng = np.random.default_rng(seed)
    scene = scene_of(rng, (snr_db, snr_db), 1, replace(PLAN, tolerance_hz=tolerance_hz))
    scene = with_runs(scene, lambda run: replace(run, periods=4))
    scene = field.with_faults(scene, rng, Faults(carrier_hz=tolerance_hz or 300e3))
    return bool(count(*heard(scene, rng))["identified"])


def _print_sensitivity(args: argparse.Namespace) -> None:
    print("\n| tolerance | half are found at, dB | 90% at, dB |\n| --- | --- | --- |")
    for tolerance_hz in _TOLERANCES_HZ:
        found = list(
            map_jobs(is_found, itertools.product([tolerance_hz], _SNRS_DB.tolist(), _seeds(args)), args)
        )
        shares = np.maximum.accumulate(np.reshape(found, (len(_SNRS_DB), -1)).mean(axis=1))
        half, most = np.interp([0.5, 0.9], shares, _SNRS_DB)
        print(
            f"| {f'{tolerance_hz / 1e3:g} kHz' if tolerance_hz else 'none'} | {half:.1f} | {most:.1f} |",
            flush=True,
        )


def false_starts(job: tuple[Plan, float, int], seconds: float = _NOISE_S) -> int:
    """Count the starts in some seconds of noise, at a false-alarm rate."""
    plan, rate, seed = job
    events = SoftReceiver(plan, RATE, false_alarm_rate=rate).run(stream(Scene(plan, RATE, seconds), seed))
    return sum(event.type == "started" for event in events)


def _print_false_alarms(args: argparse.Namespace) -> None:
    asked = " | ".join(f"asked for {rate:,.0f} a second" for rate in _ASKED_RATES)
    print(f"\n| search | {asked} |\n|{' --- |' * (len(_ASKED_RATES) + 1)}")
    for name, plan in _NOISE_PLANS.items():
        jobs = (itertools.product([plan], [rate], _seeds(args)) for rate in _ASKED_RATES)
        counts = [sum(map_jobs(false_starts, each, args)) for each in jobs]
        print(
            f"| {name} | {' | '.join(f'{n / args.draws / _NOISE_S:.2g} ({n})' for n in counts)} |", flush=True
        )


def _seeds(args: argparse.Namespace) -> range:
    return range(args.seed, args.seed + args.draws)


def main() -> None:
    """Print the tables that were asked for."""
    parts = {"scenes": _print_scenes, "sensitivity": _print_sensitivity, "false-alarms": _print_false_alarms}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"some of {', '.join(parts)} (default: all)")
    parser.add_argument("--draws", type=int, default=100, help="for each figure (default: 100)")
    parser.add_argument("--seed", type=int, default=0, help="the number of the first draw (default: 0)")
    add_worker_flags(parser)
    args = parser.parse_args()
    if unknown := set(args.parts) - parts.keys():
        parser.error(f"no part is called {unknown.pop()!r}")
    for name in args.parts or parts:
        parts[name](args)


if __name__ == "__main__":
    main()
