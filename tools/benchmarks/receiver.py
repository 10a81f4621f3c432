"""Measure both receivers on fresh draws, and print their table in the manual.

python tools/benchmarks/receiver.py [WORD...] [--draws 100] [--seed 0] [--captures FOLDER]
"""

import argparse
import itertools
import math
from collections import Counter
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.receiver_gaps import KINDS, count_with_loss
from benchmarks.receiver_rows import ROWS, count, draw, sigma_over_error
from benchmarks.receiver_scenes import RATE, plans_for
from crtpulse.simulate import Scene
from crtpulse_cli.workers import add_worker_flags, map_jobs

_SHARES = ("identified", "start_right", "stop_right", "start_certain", "ends_certain", "prompt")
FAULTS = ("phantoms", "started_twice", "certain_and_wrong")
_HEAD = (
    "scene | found | start right | stop right | certain at start | certain by end | within 2 periods "
    "| timing RMS, us | sigma over error | within 2 sigma | phantom / twice / wrong "
    "| Algorithm 1: start right | its phantoms"
)


def _both_methods(job: tuple[str, int]) -> tuple[Counter[str], Counter[str]]:
    scene, samples = draw(*job)
    return count(scene, samples), count(scene, samples, "exact")


def percent(part: int, whole: int) -> str:
    """Return a share, rounded down."""
    return f"{math.floor(1000 * part / whole) / 10:g}%" if whole else "-"


def _line(row: str, results: list[tuple[Counter[str], Counter[str]]]) -> str:
    soft, exact = (sum(counts, Counter[str]()) for counts in zip(*results, strict=True))
    timing = f"{math.sqrt(soft['squared_errors'] / soft['periods']) / 1e6:.2f}" if soft["periods"] else "-"
    cells = [row, *(percent(soft[name], soft["runs"]) for name in _SHARES), timing]
    cells.append(f"{sigma_over_error(soft):.1f}" if soft["periods"] else "-")
    cells += [percent(soft["within_two_sigma"], soft["periods"]), " / ".join(str(soft[n]) for n in FAULTS)]
    cells += [percent(exact["start_right"], exact["runs"]), str(exact["phantoms"])]
    return f"| {' | '.join(cells)} |"


def _captures(folder: Path) -> Iterator[tuple[Counter[str], Counter[str]]]:
    """Only a plan's size in samples matters, so every file is read as if at one rate."""
    for path in sorted(folder.iterdir()):
        pairs = np.fromfile(path, np.uint8)[: path.stat().st_size // 2 * 2].reshape(-1, 2)
        for plan in plans_for(RATE):
            scene = Scene(plan, RATE, len(pairs) / RATE)
            yield count(scene, pairs), count(scene, pairs, "exact")


def _print_losses(args: argparse.Namespace) -> None:
    print("\n| samples lost | kept | phantom / twice / wrong |\n| --- | --- | --- |")
    for kind in KINDS:
        seeds = range(args.seed, args.seed + args.draws)
        counts = sum(map_jobs(partial(count_with_loss, kind), seeds, args), Counter[str]())
        faults = " / ".join(str(counts[name]) for name in FAULTS)
        print(f"| {kind} | {percent(counts['kept'], counts['runs'])} | {faults} |", flush=True)


def main() -> None:
    """Print the rows that were asked for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "words", nargs="*", metavar="WORD", help="only the rows whose name holds one; or 'lost'"
    )
    parser.add_argument("--draws", type=int, default=100, help="for each row (default: 100)")
    parser.add_argument("--seed", type=int, default=0, help="the number of the first draw (default: 0)")
    parser.add_argument("--captures", type=Path, metavar="FOLDER", help="cu8 files that hold no source")
    add_worker_flags(parser)
    args = parser.parse_args()
    rows = [row for row in ROWS if not args.words or any(word in row for word in args.words)]
    print(f"| {_HEAD} |\n|{' --- |' * (_HEAD.count('|') + 1)}")
    jobs = itertools.product(rows, range(args.seed, args.seed + args.draws))
    results = map_jobs(_both_methods, jobs, args)
    for row in rows:
        print(_line(row, list(itertools.islice(results, args.draws))), flush=True)
    results.close()
    if args.captures:
        replays = list(_captures(args.captures))
        print(_line(f"no source: real captures, {len(replays)} replays", replays))
    if not args.words or "lost" in args.words:
        _print_losses(args)


if __name__ == "__main__":
    main()
