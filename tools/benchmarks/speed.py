"""Time whole processes side by side on the same ci16 files, and print the figures of docs/performance.md.

python tools/benchmarks/speed.py [ROW...] [--folder DIR] [--repeats 5]
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks.speed_files import WORK, Work

_HERE = Path(__file__).parent
_READ = "import sys; f = open(sys.argv[1], 'rb', 0); b = bytearray(1 << 20)\nwhile f.readinto(b): pass"
_QUIET = {"GR_CONF_LOG_LOG_LEVEL": "warn"}


class Cost(NamedTuple):
    """The median time of a process, and its peak memory."""

    time_s: float
    peak_mb: float


def _run(command: list[str], output: Path) -> Cost:
    began_s = time.perf_counter()
    with output.open("w") as file:
        process = subprocess.Popen([sys.executable, *command], stdout=file, env=os.environ | _QUIET)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(command)} failed")
    return Cost(time.perf_counter() - began_s, usage.ru_maxrss / 1024)


def _compare(commands: dict[str, list[str]], folder: Path, repeats: int) -> dict[str, Cost]:
    """Take turns, so that a busy spell of the machine falls on all alike."""
    rounds = [[_run(command, folder / name) for name, command in commands.items()] for _ in range(repeats)]
    return {
        name: Cost(statistics.median(cost.time_s for cost in costs), max(cost.peak_mb for cost in costs))
        for name, costs in zip(commands, zip(*rounds, strict=True), strict=True)
    }


def _write(work: Work, path: Path, millions: int) -> int:
    """In another process, since a child's peak memory counts from its parent's."""
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(work.write, path, millions).result()


def _commands(work: Work, path: Path) -> dict[str, list[str]]:
    plan = work.plan
    numbers = (work.sample_rate, plan.p, plan.q, plan.slot_s, plan.pulse_s, plan.offset_hz)
    return {
        "read": ["-c", _READ, str(path)],
        "baseline": [str(_HERE / "speed_baseline.py"), str(path), *map(str, numbers)],
        "replay": ["-m", "crtpulse_cli", "replay", str(path), "--json", *work.flags()],
    }


def _check(work: Work, samples: int, events: Path) -> None:
    """A receiver that heard nothing would be quick too."""
    kinds = [json.loads(line)["type"] for line in events.read_text().splitlines()]
    periods = work.sources * samples / work.sample_rate / work.plan.period_s
    if kinds.count("started") != work.sources or kinds.count("period") < periods - 2 * work.sources:
        sys.exit(f"the receiver gave {kinds.count('started')} starts and {kinds.count('period')} periods")


def race(name: str, folder: Path, repeats: int) -> None:
    """The receiver, the baseline and mere reading, on files of which the last is ten times the first."""
    work, path = WORK[name], folder / f"{name}.cs16"
    for millions in work.lengths:
        samples = _write(work, path, millions)
        costs = _compare(_commands(work, path), folder, repeats)
        _check(work, samples, folder / "replay")
        rates = (f"{key} {c.time_s:.2f} s ({samples / c.time_s / 1e6:.0f} MS/s)" for key, c in costs.items())
        ratio = costs["baseline"].time_s / costs["replay"].time_s
        print(f"{name}, {samples / 1e6:.0f} M samples:", ", ".join(rates), end="; ")
        print(f"{ratio:.2f} times the baseline, in {costs['replay'].peak_mb:.0f} MB", flush=True)
    path.unlink()


def block(folder: Path, repeats: int) -> None:
    """The receiver as a block, behind a file source and a conversion to complex."""
    path = folder / "wide.cs16"
    samples = _write(WORK["wide"], path, 500)
    cost = _compare({"block": [str(_HERE / "speed_block.py"), str(path)]}, folder, repeats)["block"]
    _check(WORK["wide"], samples, folder / "block")
    print(f"block, wide: {samples / cost.time_s / 1e6:.0f} MS/s", flush=True)
    path.unlink()


def start_up(folder: Path, repeats: int) -> None:
    """``--help``, and the replay of a very short recording."""
    recording = _HERE.parents[1] / "recordings" / "one-grid.sigmf-meta"
    commands = {"help": ["--help"], "replay": ["replay", str(recording)]}
    costs = _compare({name: ["-m", "crtpulse_cli", *c] for name, c in commands.items()}, folder, repeats)
    print("start-up:", ", ".join(f"{name} {cost.time_s:.2f} s" for name, cost in costs.items()), flush=True)


def hour(_folder: Path, _repeats: int) -> None:
    """An hour of signal, with sources coming and going."""
    subprocess.run([sys.executable, str(_HERE / "speed_hour.py")], check=True)


ROWS: dict[str, Callable[[Path, int], None]] = {
    "start-up": start_up,
    **{name: partial(race, name) for name in WORK},
    "block": block,
    "hour": hour,
}


def main() -> None:
    """Print the rows that were asked for."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"{', '.join(ROWS)} (default: all)")
    parser.add_argument("--folder", type=Path, help="room for a file of 8 GB (default: the temporary folder)")
    parser.add_argument("--repeats", type=int, default=5, help="runs of each process (default: 5)")
    args = parser.parse_args()
    if unknown := set(args.rows) - set(ROWS):
        parser.error(f"there is no row {unknown.pop()}")
    with tempfile.TemporaryDirectory(dir=args.folder) as folder:
        for name in args.rows or ROWS:
            ROWS[name](Path(folder), args.repeats)


if __name__ == "__main__":
    main()
