"""Measure locating from samples, through the default receiver, against the truth.

python tools/benchmarks/locating.py [ROW...] [--share 0.1] [--seed 0]
"""

import argparse
import math
import statistics
import tempfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

import numpy as np

from benchmarks import locating_loopback as loopback
from benchmarks.locating_room import room_recordings, room_scene
from benchmarks.locating_scenes import (
    SOUND_PLAN,
    Miss,
    bound_m2,
    coverage,
    crossing_scene,
    field_scene,
    one_target_scene,
    radar_scene,
    rms_m,
    source_misses,
    track_misses,
)
from crtpulse import Event, Period
from crtpulse.locate import BatchLocator, Track
from crtpulse.marks import Chunk
from crtpulse.receive import SoftReceiver
from crtpulse.simulate import stream
from crtpulse.simulate.draw import draw_scene
from crtpulse.simulate.geometry import GeometricScene

Figures = dict[str, float]
Rows = dict[str, tuple[Callable[[int, int], Figures], int]]


def receive(
    scene: GeometricScene, inputs: Mapping[str, Iterable[Chunk]], integrate_s: float | None = None
) -> list[Event]:
    """Return the events of a default receiver for each input."""
    return [
        event
        for name, chunks in inputs.items()
        for event in SoftReceiver(
            scene.plan,
            scene.sample_rate,
            name=name,
            real=scene.real,
            integrate_s=integrate_s,
            frequency_hz=scene.frequency_hz,
        ).run(chunks)
    ]


def locate(scene: GeometricScene, seed: int, integrate_s: float | None = None) -> list[Event]:
    """Simulate and receive each recording, and return what ``locate`` makes of files of the events."""
    events = receive(scene, {name: scene.chunks(name, seed) for name in scene.receivers}, integrate_s)
    return list(BatchLocator(scene.site(), scene.plan).run(events))


def _summary(groups: Iterable[list[Miss]]) -> Figures:
    groups = [group for group in groups if group]
    misses = [miss for group in groups for miss in group]
    return {
        "rms_m": rms_m(misses),
        "worst_rms_m": max(map(rms_m, groups), default=math.nan),
        "coverage": coverage(misses),
    }


def sources(draws: int, first: int = 0) -> Figures:
    """Two sources placed by four receivers that share no clock, beside the Cramer-Rao bound."""
    groups, bounds_m2, periods = [], [], 0
    for seed in range(first, first + draws):
        scene = field_scene(seed)
        for source, misses in source_misses(scene, locate(scene, seed)).items():
            groups.append(misses)
            bounds_m2.append(bound_m2(scene, source))
            periods += scene.transmitters[source].periods
    return {
        "periods_placed": sum(map(len, groups)) / periods,
        **_summary(groups),
        "sources_within_20_m": statistics.mean(rms_m(group) < 20 for group in groups),
        "bound_m": math.sqrt(statistics.mean(bounds_m2)),
    }


def _tracking(make_scene: Callable[[int], GeometricScene], draws: int, first: int) -> Figures:
    groups: list[list[Miss]] = []
    right = 0
    for seed in range(first, first + draws):
        scene = make_scene(seed)
        tracks = track_misses(scene.targets, locate(scene, seed))
        right += len(tracks) == len(scene.targets)
        groups += tracks.values()
    return {"right_track_count": right / draws} | (_summary(groups) if groups else {})


def one_target(draws: int, first: int = 0) -> Figures:
    """One still target lit by three transmitters."""
    return _tracking(one_target_scene, draws, first)


def no_target(draws: int, first: int = 0) -> Figures:
    """The same transmitters and no target."""
    return _tracking(lambda seed: radar_scene(seed, []), draws, first)


def crossing(draws: int, first: int = 0, duration_s: float = 4.0, speed_mps: float = 250.0) -> Figures:
    """Two targets that pass through one point, so that their echoes merge on every path."""
    return _tracking(lambda seed: crossing_scene(seed, duration_s, speed_mps), draws, first)


def echoes(draws: int, first: int = 0) -> Figures:
    """The delay of a -12 dB ultrasound echo, with three sources on at 24-29 dB."""
    errors_s, periods, extra = [], 0, 0
    for seed in range(first, first + draws):
        rng = np.random.default_rng([seed, 7])
        delay_s = rng.uniform(0.8e-3, 3e-3)
        scene = draw_scene(
            SOUND_PLAN, 192e3, rng, periods=3, snr_db=(24, 29), echoes=[(delay_s, -12)], real=True
        )
        periods += sum(run.periods for run in scene.runs)
        for event in SoftReceiver(SOUND_PLAN, scene.sample_rate, real=True).run(stream(scene, seed)):
            if isinstance(event, Period) and event.echoes:
                errors_s.append(min(abs(echo.delay_s - delay_s) for echo in event.echoes))
                extra += len(event.echoes) - 1
    errors_us = 1e6 * np.array(errors_s or [math.nan])
    return {
        "found": len(errors_s) / periods,
        "false": extra,
        "rms_us": math.sqrt(np.mean(errors_us**2)),
        "worst_us": errors_us.max(),
    }


def room(draws: int, first: int = 0) -> Figures:
    """A source in a reverberant room, in three dimensions. The walls are no targets."""
    groups: list[list[Miss]] = []
    tracks = 0
    for seed in range(first, first + draws):
        scene = room_scene(seed)
        events = receive(scene, {name: [samples] for name, samples in room_recordings(scene, seed).items()})
        results = list(BatchLocator(scene.site(), scene.plan).run(events))
        groups += source_misses(scene, results).values()
        tracks += len({result.track for result in results if isinstance(result, Track)})
    return {
        "sources_placed": sum(map(bool, groups)) / draws,
        "sources_within_5_cm": sum(rms_m(group) < 0.05 for group in groups) / draws,
        **_summary(groups),
        "false_tracks": tracks,
    }


def faults(periods: int, seed: int = 0) -> Figures:
    """Live receivers that join late, die, restart and step. Each ``out`` and ``back`` counts positions."""
    with tempfile.TemporaryDirectory() as folder:
        session = loopback.run_session(Path(folder), periods, paced=True, seed=seed)
    misses = [miss for group in source_misses(session.scene, session.positions).values() for miss in group]
    figures = {
        "periods_placed": len(misses) / (2 * periods),
        "rms_m": rms_m(misses),
        "coverage": coverage(misses),
    }
    figures["worst_m"] = max(miss.distance_m for miss in misses)
    for name, share in (("east", loopback.JOIN), ("south", loopback.RESTART), ("west", loopback.STEP)):
        later = [one for one in session.positions if one.time_s > share * session.scene.duration_s]
        figures[f"{name}_out"] = sum(name not in one.receivers for one in session.positions)
        figures[f"{name}_back"] = sum(name in one.receivers for one in later)
    return figures


#: Each row, and its number of draws (for the faults, of periods).
ROWS: Rows = {
    "sources": (sources, 200),
    "one-target": (one_target, 200),
    "no-target": (no_target, 200),
    "crossing": (crossing, 10),
    "echoes": (echoes, 50),
    "room": (room, 60),
    "faults": (faults, 900),
}


def print_row(name: str, figures: Figures) -> None:
    """Print one row's figures on a line."""
    print(f"{name}:", *(f" {key} {value:.4g}" for key, value in figures.items()), flush=True)


def main(rows: Rows, about: str) -> None:
    """Print the rows that were asked for."""
    parser = argparse.ArgumentParser(description=about)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"{', '.join(rows)} (default: all)")
    parser.add_argument("--share", type=float, default=1.0, help="the share of the draws to run (default: 1)")
    parser.add_argument("--seed", type=int, default=0, help="the number of the first draw (default: 0)")
    args = parser.parse_args()
    if unknown := set(args.rows) - set(rows):
        parser.error(f"there is no row {unknown.pop()}")
    for name in args.rows or rows:
        measure, draws = rows[name]
        draws = math.ceil(draws * args.share)
        print_row(f"{name} ({draws})", measure(draws, args.seed))


if __name__ == "__main__":
    main(ROWS, __doc__)
