"""Measure locating from arrival tables and with --calibrate, against the truth.

python tools/benchmarks/tables.py [ROW...] [--share 0.1] [--seed 0]
"""

import math
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.locating import Figures, Rows, main, receive
from benchmarks.locating_room import room_recordings, room_scene
from benchmarks.locating_scenes import Miss, coverage, crossing_scene, rms_m, source_misses
from benchmarks.table_scenes import BAY, FIELD, ROOM, WALK, Deployment, draw_table, shape_error_m
from crtpulse import Period, Plan
from crtpulse.io import save_plan, save_site
from crtpulse.locate import BatchLocator, Site
from crtpulse.simulate.geometry import Station

MISPLACED_M, SPEED_ERROR = 0.3, 0.03
#: A child's ``ru_maxrss`` begins at its parent's, so Linux is asked for the true peak.
_WITH_PEAK = """import sys; from crtpulse_cli.main import main; status = main()
print(*[line for line in open('/proc/self/status') if 'VmHWM' in line], file=sys.stderr); sys.exit(status)"""


def _summary(misses: list[Miss], pings: int) -> Figures:
    distances_m = [miss.distance_m for miss in misses] or [math.nan]
    return {
        "placed": len(misses) / pings,
        "median_m": float(np.median(distances_m)),
        "rms_m": rms_m(misses),
        "worst_m": max(distances_m),
        "coverage": coverage(misses),
    }


def _calibration(locators: list[BatchLocator], speed_mps: float, misplaced: str | None) -> Figures:
    errors = np.array([one.speed_mps / speed_mps - 1 for one in locators])
    named = [each.receiver for one in locators for each in one.receivers if each.faults]
    return {
        "speed_rms_percent": 100 * math.sqrt(np.mean(errors**2)),
        "speed_worst_percent": 100 * np.abs(errors).max(),
        "draws_within_0.2_percent": np.count_nonzero(np.abs(errors) < 0.002),
        "misplaced_named": named.count(misplaced or ""),
        "others_named": len(named) - named.count(misplaced or ""),
        "others_named_for_a_path": sum(
            "hears beacon" in "".join(each.faults)
            for one in locators
            for each in one.receivers
            if each.receiver != misplaced
        ),
    }


def tables(kind: Deployment, draws: int, first: int = 0) -> Figures:
    """Tables of one kind. Where the site's speed is off, it is calibrated."""
    misses, pings, locators = [], 0, []
    for seed in range(first, first + draws):
        scene = draw_table(kind, seed)
        locators.append(locator := BatchLocator(scene.site, calibrate=bool(kind.speed_error)))
        misses += scene.misses(locator.run(scene.table))
        pings += len(scene.sent_s)
    return _summary(misses, pings) | _calibration(
        locators, kind.speed_mps, "r0" if kind.misplaced_m else None
    )


def room_from_samples(draws: int, first: int = 0) -> Figures:
    """Three beacons in a reverberant room, through the receiver. The speed and one microphone are off."""
    misses: list[Miss] = []
    pings, locators = 0, []
    for seed in range(first, first + draws):
        scene = room_scene(seed, periods=6, beacons=3, speed_mps=343 * (1 + SPEED_ERROR))
        events = receive(scene, {name: [samples] for name, samples in room_recordings(scene, seed).items()})
        true, direction = scene.site(), np.random.default_rng(seed).normal(size=3)
        wrong_m = true.receivers["mic0"] + MISPLACED_M * direction / np.linalg.norm(direction)
        site = Site(true.receivers | {"mic0": wrong_m}, true.transmitters, 343, true.bounds_m)
        locators.append(locator := BatchLocator(site, scene.plan, calibrate=True))
        (found,) = source_misses(scene, locator.run(events)).values()
        misses, pings = misses + found, pings + 6
    return _summary(misses, pings) | _calibration(locators, scene.speed_mps, "mic0")


def rough_survey(draws: int, first: int = 0) -> Figures:
    """A still source among microphones that are 3 cm out, with no calibration."""
    kind = replace(WALK, receivers=8, duration_s=10, source_speed_mps=0, survey_m=0.03, late=0, missed=0)
    scenes = [draw_table(kind, seed) for seed in range(first, first + draws)]
    misses = [
        miss for one in scenes for miss in one.misses(BatchLocator(one.site, same_clock=True).run(one.table))
    ]
    return _summary(misses, sum(len(one.sent_s) for one in scenes))


def walk(draws: int, first: int = 0) -> Figures:
    """Surveys from a sketch, by a source that is carried about."""
    errors_m = []
    for scene in (draw_table(WALK, seed) for seed in range(first, first + draws)):
        list((locator := BatchLocator(scene.site, same_clock=True, calibrate=True)).run(scene.table))
        errors_m.append([shape_error_m(site, scene.receivers_m) for site in (scene.site, locator.site)])
    sketch_m, median_m = np.median(errors_m, axis=0)
    return {"sketch_m": sketch_m, "median_m": median_m, "worst_m": np.max(errors_m, axis=0)[1]}


def _command(folder: Path, *words: str) -> tuple[float, float]:
    """Return the seconds and the megabytes that ``locate`` takes."""
    began_s = time.perf_counter()
    command = [sys.executable, "-c", _WITH_PEAK, "locate", *words, "--site", "site.toml", "--json"]
    done = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True)
    return time.perf_counter() - began_s, int(done.stderr.split()[-2]) / 1e3


def scaling(_: int, first: int = 0) -> Figures:
    """The whole command on tables and on logs of the same pings, each ten times as long as the last."""
    figures: Figures = {}
    plan = Plan(101, 2, 1 / 202)  # its period is 1 s
    kind = replace(ROOM, late=0.0, false=0.0, beacon_interval_s=(1, 1), source_interval_s=(1, 1), apart_s=0.2)
    for duration_s in 300, 3000, 30_000:
        scene = draw_table(replace(kind, duration_s=duration_s), first)
        period = Period(time_s=0, source=1, certain=True, sigma_s=1e-5, snr_db=20, clock_ppm=0, pulses_seen=2)
        rows = enumerate(sorted(scene.rows, key=lambda row: row[2]))
        events = (replace(period, receiver=name, seq=n, source=g, time_s=at_s) for n, (name, g, at_s) in rows)
        with tempfile.TemporaryDirectory() as name:
            (Path(name) / "table.csv").write_text(scene.csv())
            (Path(name) / "log.jsonl").write_text("".join(f"{event.to_json()}\n" for event in events))
            save_site(scene.site, Path(name) / "site.toml")
            save_plan(plan, Path(name) / "plan.toml")
            for file in "table.csv", "log.jsonl":
                taken = _command(Path(name), file, "--plan=plan.toml", "--calibrate", "--clocks-within=0.3")
                figures |= {
                    f"{file}_{len(scene.rows)}_{unit}": one
                    for unit, one in zip(("s", "MB"), taken, strict=True)
                }
    return figures


def radar(draws: int, first: int = 0) -> Figures:
    """How many times as fast as real time the whole command tracks two targets on six paths."""
    scene = crossing_scene(first, duration_s=draws * 0.65)
    scene = replace(scene, receivers={**scene.receivers, "hill": Station(position_m=(900.0, -700.0))})
    events = receive(scene, {name: scene.chunks(name, first) for name in scene.receivers})
    with tempfile.TemporaryDirectory() as name:
        (Path(name) / "log.jsonl").write_text("".join(f"{event.to_json()}\n" for event in events))
        save_site(scene.site(), Path(name) / "site.toml")
        save_plan(scene.plan, Path(name) / "plan.toml")
        return {
            "times_real_time": scene.duration_s / _command(Path(name), "log.jsonl", "--plan=plan.toml")[0]
        }


ROWS: Rows = {
    "bay": (partial(tables, BAY), 30),
    "bad-bay": (partial(tables, replace(BAY, missed=0.5, false=0.5, late=0.1)), 30),
    "field": (partial(tables, FIELD), 100),
    "room": (partial(tables, replace(ROOM, misplaced_m=MISPLACED_M, survey_m=0.0)), 100),
    "taped-room": (partial(tables, replace(ROOM, misplaced_m=MISPLACED_M)), 100),
    "room-from-samples": (room_from_samples, 30),
    "rough-survey": (rough_survey, 200),
    "walk": (walk, 50),
    "scaling": (scaling, 1),
    "radar": (radar, 5),
}


if __name__ == "__main__":
    main(ROWS, __doc__)
