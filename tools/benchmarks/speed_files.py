"""The recordings that speed is measured on. Each repeats one simulated scene, in 16 bits."""

import json
import math
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import field_scenes, ranging_scenes, receiver_scenes, room_scenes
from benchmarks.aircraft_scenes import DWELL_S, FREQUENCY_HZ, aircraft_scene
from crtpulse import Plan
from crtpulse.arrays import Samples
from crtpulse.io.toml_file import save_plan
from crtpulse.simulate import Run, Scene, synthesize
from crtpulse.simulate.geometry import GeometricScene

WIDE = Plan(7, 99, 100e-6, offset_hz=1e6, tolerance_hz=2e3)
DENSE = Plan(19, 723, 8e-6, offset_hz=100e3, tolerance_hz=2e3)
_TINY = Plan(3, 19, 8e-6, offset_hz=100e3, tolerance_hz=2e3)
_LARGE = Plan(31, 1923, 16e-6, offset_hz=100e3, tolerance_hz=2e3)
_STEADY_SAMPLES = 20_000_000


class Loop(NamedTuple):
    """A scene's samples, with a column for each receiver, and the periods that are sent to them in all."""

    plan: Plan
    sample_rate: float
    samples: Samples
    periods: int


class Written(NamedTuple):
    """A recording's samples on disk, its length, the periods in it, and the arguments that replay it."""

    path: Path
    plan: Plan
    sample_rate: float
    samples: int
    periods: float
    arguments: list[str]


@dataclass(frozen=True)
class Work:
    """A scene, from a seed and the living room's folder, and the millions of samples in its long file."""

    loop: Callable[[int, Path], Loop]
    millions: float
    flags: tuple[str, ...] = ()

    def write(self, stem: Path, seed: int, living_room: Path) -> tuple[Written, Written]:
        """Write its first tenth, and the long file."""
        plan, rate, samples, periods = self.loop(seed, living_room)
        parts, channels = samples.view(np.float32), samples.shape[1]
        counts = np.rint(parts * (20_000 / np.abs(parts).max())).astype("<i2")
        datatype = "ci16_le" if np.iscomplexobj(samples) else "ri16_le"
        facts = {"core:datatype": datatype, "core:sample_rate": rate, "core:num_channels": channels}
        save_plan(plan, stem.with_suffix(".toml"))
        flags = [f"--plan={stem}.toml", *self.flags, *["--channel=all"] * (channels > 1)]

        def written(length: int) -> Written:
            path = stem.with_name(f"{stem.name}-{length}.sigmf-data")
            path.with_suffix(".sigmf-meta").write_text(json.dumps({"global": facts}))
            with path.open("wb") as file:
                for first in range(0, length, len(counts)):
                    counts[: length - first].tofile(file)
                os.fsync(file.fileno())  # or the writing would go on behind the first runs
            return Written(path, plan, rate, length, periods * length / len(counts), [str(path), *flags])

        return written(round(self.millions * 1e5)), written(round(self.millions * 1e6))


def _steady(plan: Plan, rate: float, count: int, seed: int, _: Path) -> Loop:
    """Sources of 18 to 28 dB that are on throughout."""
    rng, periods = np.random.default_rng(seed), round(_STEADY_SAMPLES / rate / plan.period_s)
    runs = tuple(
        Run(int(source), -rng.random() * plan.period_s, periods + 2, rng.uniform(18, 28), cfo_hz)
        for source, cfo_hz in zip(
            rng.choice(plan.sources, count, replace=False), rng.uniform(-2e3, 2e3, 99), strict=False
        )
    )
    samples = synthesize(Scene(plan, rate, periods * plan.period_s, runs, noise_rms=0.02), seed)
    return Loop(plan, rate, samples[:, None], periods * count)


def _of_draw(scene: Scene, samples: Samples) -> Loop:
    return Loop(scene.plan, scene.sample_rate, samples[:, None], sum(run.periods for run in scene.runs))


def _foreign(count: int, seed: int, _: Path) -> Loop:
    """Foreign pulses of 15 to 30 dB in a fifth of the slots, and sources that are on throughout."""
    rng, periods = np.random.default_rng(seed), 4000
    scene = receiver_scenes.scene_of(rng, count=count, plan=_TINY)
    scene = receiver_scenes.with_runs(scene, lambda run: replace(run, periods=periods))
    scene = replace(scene, duration_s=(periods + 10) * _TINY.period_s)
    trains = [*receiver_scenes.trains_of(scene, rng), receiver_scenes.random_clutter(scene, rng, 0.2, 15)]
    return _of_draw(*receiver_scenes.heard(scene, rng, trains))


def _starting(seed: int, _: Path) -> Loop:
    """Sixteen sources that start within a period and a half, and stop four or five periods later."""
    rng = np.random.default_rng(seed)
    return _of_draw(*receiver_scenes.heard(receiver_scenes.scene_of(rng, count=16, plan=_LARGE), rng))


def _loose_carrier(seed: int, _: Path) -> Loop:
    return _of_draw(*field_scenes.loose_carrier(np.random.default_rng(seed)))


def _of_geometry(scene: GeometricScene, seed: int) -> Loop:
    channels = [np.concatenate(list(scene.chunks(name, seed))) for name in scene.receivers]
    periods = sum(
        min(sender.periods, math.floor((scene.duration_s - sender.start_s) / scene.plan.period_s))
        for sender in scene.transmitters.values()
    )
    return Loop(scene.plan, scene.sample_rate, np.stack(channels, axis=1), periods * len(channels))


def _aircraft(seed: int, _: Path) -> Loop:
    return _of_geometry(aircraft_scene(seed, 1, 4.5), seed)


def _living_room(seed: int, folder: Path) -> Loop:
    return _of_geometry(room_scenes.living_room(folder, seed, sources=3), seed)


def _tags(seed: int, _: Path) -> Loop:
    scene = ranging_scenes.campus_scene(seed, 4, periods=400)
    return _of_geometry(replace(scene, receivers={"rx.0": scene.receivers["rx.0"]}), seed)


def _movers(seed: int, _: Path) -> Loop:
    speeds_mps = [ranging_scenes.WALK_MPS, ranging_scenes.ROBOT_MPS] * 2
    return _of_geometry(ranging_scenes.movers_scene(seed, speeds_mps, 8, 0.18, periods=60), seed)


#: What is raced against the C++ flowgraph.
RACES = {
    "wide": Work(partial(_steady, WIDE, 8e6, 4), 1000),
    "dense": Work(partial(_steady, DENSE, 2e6, 10), 200),
}
#: What must keep up with its signal.
HARD_CASES = {
    "foreign": Work(partial(_foreign, 0), 10),
    "foreign-and-source": Work(partial(_foreign, 1), 10),
    "starting": Work(_starting, 25.8),
    "loose-carrier": Work(_loose_carrier, 12.5),
    "aircraft": Work(_aircraft, 45, (f"--integrate={DWELL_S}", f"--frequency={FREQUENCY_HZ}")),
    "living-room": Work(_living_room, 0.66),
    "tags": Work(_tags, 66),
    "movers": Work(_movers, 1.9),
}
