"""Measure locating in reverberant rooms and tracking by echoes at their true level, through the command line.

python tools/benchmarks/physics.py [ROW...] [--share 0.1] [--seed 0] [--living-room FOLDER]
"""

import argparse
import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import room_scenes as rooms
from benchmarks.aircraft_scenes import DWELL_S, aircraft_scene, clutter_scene
from benchmarks.locating_scenes import Miss, rms_m
from crtpulse import Event, Period, event_from_dict
from crtpulse.io.recordings import SigmfWriter
from crtpulse.io.site_file import format_site
from crtpulse.io.toml_file import save_plan
from crtpulse.locate import Position, Track
from crtpulse.simulate.geometry import GeometricScene
from crtpulse.simulate.score import compare


class Outcome(NamedTuple):
    """What ``replay`` and ``locate`` print."""

    events: list[Event]
    results: list[Event]
    notices: str


class Score(NamedTuple):
    """What is counted in a draw, and the errors that are measured."""

    counts: Counter[str]
    errors: dict[str, list[float]]


def through_commands(scene: GeometricScene, seed: int, *replay_flags: str) -> Outcome:
    """Write a scene as one recording of 16 bits, replay it and locate."""
    is_array, datatype = len(scene.receivers) > 1, "ri16_le" if scene.real else "ci16_le"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        stem = next(iter(scene.receivers)).partition(".")[0]
        with SigmfWriter(
            folder / stem,
            scene.sample_rate,
            datatype=datatype,
            frequency_hz=scene.frequency_hz,
            channels=len(scene.receivers),
        ) as writer:
            for chunks in zip(*(scene.chunks(receiver, seed) for receiver in scene.receivers), strict=True):
                writer.write(np.stack([np.asarray(chunk) for chunk in chunks], axis=1))
        (folder / "site.toml").write_text(format_site(scene.site()))
        save_plan(scene.plan, folder / "plan.toml")
        replay = _run(folder, "replay", f"{stem}.sigmf-meta", *replay_flags, *["--channel", "all"] * is_array)
        (folder / "events.jsonl").write_text(replay.stdout)
        same_clock = ["--same-clock"] * (is_array and not scene.site().transmitters)
        locate = _run(folder, "locate", "events.jsonl", "--site", "site.toml", *same_clock)
    events, results = (
        [event_from_dict(json.loads(line)) for line in one.stdout.splitlines()] for one in (replay, locate)
    )
    return Outcome(events, results, replay.stderr + locate.stderr)


def _run(folder: Path, *words: str) -> "subprocess.CompletedProcess[str]":
    command = [sys.executable, "-m", "crtpulse_cli", *words, "--plan", "plan.toml", "--json"]
    settings = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # the draws fill the cores
    done = subprocess.run(command, cwd=folder, env=settings, capture_output=True, text=True)
    assert done.returncode in (0, 2), done.stderr
    return done


def score_room(scene: GeometricScene, hidden: set[tuple[int, str]], outcome: Outcome) -> Score:
    """Score each microphone alone, and the positions of the periods after each source's second."""
    counts: Counter[str] = Counter()
    errors: dict[str, list[float]] = {"position_m": []}
    for name in scene.receivers:
        runs, phantoms = compare(
            scene.heard_at(name), [one for one in outcome.events if one.receiver == name]
        )
        counts.update(phantoms=len(phantoms), runs=len(runs))
        for heard in runs:
            certain = [period for period in heard.periods if period.certain]
            counts.update(started_once=len(heard.starts) == 1, became_certain=bool(certain))
            for period in certain if (heard.run.source, name) not in hidden else ():
                error_s = abs(heard.error_s(period) - rooms.lead_s(scene, heard.run.source))
                counts.update(
                    in_sight=1,
                    within_15_cm=error_s * scene.speed_mps < 0.15,
                    within_2_sigma=error_s < 2 * period.sigma_s,
                )
    for source, sender in scene.transmitters.items():
        positions = [one for one in outcome.results if isinstance(one, Position) and one.source == source]
        late = [one for one in positions if one.time_s > sender.start_s + 1.5 * scene.plan.period_s]
        errors["position_m"] += [Miss.of(one, sender).distance_m for one in late]
        distances_m = [Miss.of(one, sender).distance_m for one in positions]
        is_near = bool(positions) and statistics.median(distances_m) < 0.3
        counts.update(periods=sender.periods - 2, placed=len(late), sources=1, sources_within_30_cm=is_near)
        counts.update(sources_further=bool(positions) and not is_near, positions=len(positions))
        for position, distance_m in zip(positions, distances_m, strict=True):
            error_m = np.subtract(position.position_m, sender.position_m)
            sigmas = math.sqrt(error_m @ np.linalg.solve(position.covariance_m2, error_m))
            counts.update(far_out=distance_m > 0.4 and sigmas > 4, covered=Miss.of(position, sender).covered)
    return Score(counts, errors)


def score_tracks(scene: GeometricScene, outcome: Outcome) -> Score:
    """Give each track to the nearest aircraft, which is tracked if that is within 40 m and 5 m/s RMS."""
    counts = Counter(draws=1, aircraft=len(scene.targets), clutter_notices="clutter" in outcome.notices)
    errors: dict[str, list[float]] = {"position_m": [], "velocity_mps": []}
    reports, tracked = [one for one in outcome.results if isinstance(one, Track)], set()
    dwells = [one for one in outcome.events if isinstance(one, Period) and one.integrated_s]
    counts.update(
        maps=len(dwells),
        echoes=sum(len(one.echoes) for one in dwells),
        tracks=len({one.track for one in reports}),
    )
    for number in {one.track for one in reports} if scene.targets else ():
        own = [one for one in reports if one.track == number]
        target = min(scene.targets, key=lambda target: rms_m(Miss.of(one, target) for one in own))
        misses = [Miss.of(one, target) for one in own]
        speeds_mps = [math.dist(one.velocity_mps, target.velocity_mps or (0, 0)) for one in own]
        errors["position_m"] += [miss.distance_m for miss in misses]
        errors["velocity_mps"] += speeds_mps
        counts.update(positions=len(own), covered=sum(miss.covered for miss in misses))
        if rms_m(misses) < 40 and np.mean(np.square(speeds_mps)) < 5**2:
            tracked.add(target)
    counts.update(tracked=len(tracked))
    return Score(counts, errors)


def _room(scene: GeometricScene, seed: int, *, shadow: bool) -> Score:
    scene, hidden = rooms.shadowed(scene, seed) if shadow else (scene, set())
    return score_room(scene, hidden, through_commands(scene, seed))


def _sky(scene: GeometricScene, seed: int, *flags: str) -> Score:
    return score_tracks(scene, through_commands(scene, seed, *flags))


#: Each row as a function of the seed and the living room's folder, and its number of draws.
ROWS: dict[str, tuple[Callable[[int, Path], Score], int]] = {
    "living-room": (lambda seed, data: _room(rooms.living_room(data, seed), seed, shadow=False), 10),
    "living-room-shadowed": (lambda seed, data: _room(rooms.living_room(data, seed), seed, shadow=True), 10),
    "shoebox-shadowed": (lambda seed, _: _room(rooms.shoebox(seed), seed, shadow=True), 12),
    "aircraft": (
        lambda seed, _: _sky(aircraft_scene(seed, 1 + seed % 2), seed, f"--integrate={DWELL_S}"),
        30,
    ),
    "no-aircraft": (lambda seed, _: _sky(aircraft_scene(seed, 0), seed, f"--integrate={DWELL_S}"), 100),
    "clutter": (lambda seed, _: _sky(clutter_scene(seed), seed), 30),
}


def _summary(scores: Iterable[Score]) -> str:
    counts: Counter[str] = Counter()
    errors: dict[str, list[float]] = {}
    for score in scores:
        counts.update(score.counts)
        for name, values in score.errors.items():
            errors.setdefault(name, []).extend(values)
    sizes = [
        f"{name} median {np.median(values):.3g} rms {np.mean(np.square(values)) ** 0.5:.3g} "
        f"worst {max(values):.3g}"
        for name, values in errors.items()
        if values
    ]
    return ", ".join([f"{name} {count:d}" for name, count in counts.items()] + sizes)


def main(rows: dict[str, tuple[Callable[[int, Path], Score], int]], about: str) -> None:
    """Print the rows that were asked for."""
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"{', '.join(rows)} (default: all)")
    parser.add_argument("--share", type=float, default=1.0, help="the share of the draws to run (default: 1)")
    parser.add_argument("--seed", type=int, default=0, help="the number of the first draw (default: 0)")
    parser.add_argument("--living-room", type=Path, metavar="FOLDER", help="its responses and its site")
    args = parser.parse_args()
    if unknown := set(args.rows) - set(rows):
        parser.error(f"there is no row {unknown.pop()}")
    for name in args.rows or rows:
        if name.startswith("living-room") and not args.living_room:
            print(f"{name}: skipped, for want of --living-room")
            continue
        measure, draws = rows[name]
        seeds = range(args.seed, args.seed + math.ceil(draws * args.share))
        with ThreadPoolExecutor(os.cpu_count()) as threads:
            scores = threads.map(measure, seeds, [args.living_room] * len(seeds))
            print(f"{name} ({len(seeds)}): {_summary(scores)}", flush=True)


if __name__ == "__main__":
    main(ROWS, __doc__)
