"""The kinds of scene in the receiver's table. Each takes a random generator and gives a fresh draw."""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from crtpulse import Plan
from crtpulse.arrays import Samples
from crtpulse.simulate import Run, Scene
from crtpulse.simulate.impairments import (
    foreign_pulses,
    tone,
    with_clipping,
    with_gain_step,
    with_pulses_missing,
)
from crtpulse.simulate.synthesis import PulseTrain, pulse_trains, render

PLAN = Plan(7, 99, 100e-6, 50e-6, offset_hz=100e3, tolerance_hz=2e3)
RATE = 1e6

Rng = np.random.Generator
Draw = tuple[Scene, Samples]


def scene_of(
    rng: Rng, snr_db: tuple[float, float] = (18, 28), count: int = 4, plan: Plan = PLAN, rate: float = RATE
) -> Scene:
    """Return sources that start within a period of each other, each with its own phase, clock and carrier."""
    runs = [
        Run(
            source=int(source),
            start_s=rng.uniform(1.1, 2.5) * plan.period_s,
            periods=int(rng.integers(4, 6)),
            snr_db=rng.uniform(*snr_db),
            cfo_hz=rng.uniform(-1, 1) * (rate / 4 if plan.tolerance_hz is None else plan.tolerance_hz),
            ppm=rng.uniform(-20, 20),
        )
        for source in rng.choice(plan.sources, count, replace=False)
    ]
    return Scene(plan, rate, 9 * plan.period_s, tuple(runs))


def with_runs(scene: Scene, change: Callable[[Run], Run]) -> Scene:
    """Return a scene with each run changed."""
    return replace(scene, runs=tuple(map(change, scene.runs)))


def heard(scene: Scene, rng: Rng, trains: list[PulseTrain] | None = None) -> Draw:
    """Return a scene with its samples. ``trains`` stand in for its own pulses."""
    trains = trains_of(scene, rng) if trains is None else trains
    return scene, np.concatenate(list(render(scene, trains, rng)))


def trains_of(scene: Scene, rng: Rng) -> list[PulseTrain]:
    """Return the pulses of every run."""
    return [train for run in scene.runs for train in pulse_trains(scene, run, rng)]


def plain(rng: Rng, snr_db: tuple[float, float] = (18, 28), count: int = 4) -> Draw:
    """Free-running sources in white noise."""
    return heard(scene_of(rng, snr_db, count), rng)


def on_one_grid(scene: Scene) -> Scene:
    """Return a scene moved to the paper's setting: one slot grid and perfect clocks."""
    slot_s = scene.plan.slot_s
    return with_runs(scene, lambda run: replace(run, start_s=round(run.start_s / slot_s) * slot_s, ppm=0.0))


def one_grid(rng: Rng) -> Draw:
    """Equal power on one grid, so that collisions can cancel."""
    snr_db = rng.uniform(18, 28)
    return heard(on_one_grid(scene_of(rng, (snr_db, snr_db))), rng)


def returning(rng: Rng) -> Draw:
    """Each source stops, keeps one or two periods of silence, and returns."""
    scene = with_runs(scene_of(rng), lambda run: replace(run, periods=int(rng.integers(1, 4))))
    pauses_s = rng.uniform(1, 2, len(scene.runs)) * PLAN.period_s
    again = [replace(run, start_s=run.stop_s(PLAN) + s) for run, s in zip(scene.runs, pauses_s, strict=True)]
    return heard(replace(scene, runs=(*scene.runs, *again), duration_s=12 * PLAN.period_s), rng)


def near_far(rng: Rng) -> Draw:
    """One source at 48 dB and three at 8 to 10."""
    scene = scene_of(rng, (8, 10))
    return heard(replace(scene, runs=(replace(scene.runs[0], snr_db=48), *scene.runs[1:])), rng)


def late_join(rng: Rng) -> Draw:
    """The sources were on before the recording began. It lasts five periods."""
    scene = with_runs(scene_of(rng), lambda run: replace(run, start_s=-run.start_s, periods=9))
    return heard(replace(scene, duration_s=5 * PLAN.period_s), rng)


def drifting(rng: Rng) -> Draw:
    """Clocks 100 ppm fast or slow, for 40 periods."""
    scene = with_runs(scene_of(rng), lambda run: replace(run, periods=40, ppm=rng.choice([-100.0, 100.0])))
    return heard(replace(scene, duration_s=44 * PLAN.period_s), rng)


def dc_spike(rng: Rng, offset_hz: float) -> Draw:
    """A DC spike 20 dB over the noise of the whole band."""
    scene, samples = heard(scene_of(rng, plan=Plan.from_dict(PLAN.to_dict() | {"offset_hz": offset_hz})), rng)
    return scene, samples + tone(scene, rng, 0.0, 20)


def neighbour(rng: Rng) -> Draw:
    """A carrier 30 to 400 kHz off the channel, 10 to 30 dB over the noise of the whole band."""
    scene, samples = plain(rng)
    frequency_hz = PLAN.offset_hz + rng.choice([-1, 1]) * rng.uniform(30e3, 400e3)
    return scene, samples + tone(scene, rng, frequency_hz, rng.uniform(10, 30))


def gain_step(rng: Rng, draw: Callable[[Rng], Draw] = plain) -> Draw:
    """The gain steps up or down by 12 dB."""
    scene, samples = draw(rng)
    return scene, with_gain_step(samples, int(rng.uniform(0.1, 0.8) * len(samples)), rng.choice([-12, 12]))


def clipped(rng: Rng) -> Draw:
    """I and Q are clipped at 1.5 to 3 times the noise, which the stronger pulses pass."""
    scene, samples = plain(rng)
    return scene, with_clipping(samples, rng.uniform(1.5, 3) * scene.noise_rms)


def any_scale(rng: Rng) -> Draw:
    """The samples are multiplied by 1e-20 to 1e20."""
    scene, samples = plain(rng)
    return scene, samples * np.float32(10 ** rng.uniform(-20, 20))


def cheap_radio(rng: Rng) -> Draw:
    """A DC spike, a carrier off the channel and a gain step, together."""

    def with_tones(rng: Rng) -> Draw:
        scene, samples = neighbour(rng)
        return scene, samples + tone(scene, rng, 0.0, 20)

    return gain_step(rng, with_tones)


def missing_pulses(rng: Rng) -> Draw:
    """One pulse in ten is not sent."""
    scene = scene_of(rng)
    return heard(scene, rng, [with_pulses_missing(train, rng, 0.1) for train in trains_of(scene, rng)])


def random_clutter(scene: Scene, rng: Rng, share: float, low_db: float | None = None) -> PulseTrain:
    """Return foreign pulses in a share of the slots: on one grid or on none, at one level or at many."""
    slots = np.flatnonzero(rng.random(int(scene.duration_s / scene.plan.slot_s)) < share)
    edges_s = (slots + rng.random(len(slots) if rng.random() < 0.5 else 1)) * scene.plan.slot_s
    low_db = rng.uniform(0, 30) if low_db is None else low_db
    return foreign_pulses(scene, rng, edges_s, (low_db, low_db + rng.choice([0, 15])))


def among_clutter(rng: Rng) -> Draw:
    """Sources among foreign pulses in a tenth of the slots."""
    scene = scene_of(rng)
    return heard(scene, rng, [*trains_of(scene, rng), random_clutter(scene, rng, 0.1)])


def echoing(rng: Rng) -> Draw:
    """Each source has an echo within its slot, from 15 dB under the direct pulse to 3 dB over it."""

    def with_echo(run: Run) -> Run:
        return replace(run, echoes=((rng.uniform(60e-6, 95e-6), rng.uniform(-15, 3)),))

    return heard(with_runs(scene_of(rng, count=2), with_echo), rng)


def noise_only(rng: Rng) -> Draw:
    """Ten seconds of white noise."""
    return heard(Scene(PLAN, RATE, 10.0), rng)


def clutter_only(rng: Rng) -> Draw:
    """Foreign pulses in 1 to 80% of the slots."""
    scene = Scene(PLAN, RATE, 1.0)
    return heard(scene, rng, [random_clutter(scene, rng, rng.choice([0.01, 0.05, 0.2, 0.4, 0.6, 0.8]))])


def trains_only(rng: Rng) -> Draw:
    """One to three foreign trains, each with a pulse every 2, 7, 8 or 49 slots."""
    scene, trains, phase = Scene(PLAN, RATE, 1.0), [], rng.random()
    for every in rng.choice([2, 7, 8, 49, 49], rng.integers(1, 4)):
        slots = np.arange(rng.integers(every), scene.duration_s / PLAN.slot_s, every) + phase
        trains.append(foreign_pulses(scene, rng, slots * PLAN.slot_s, (snr_db := rng.uniform(0, 30), snr_db)))
    return heard(scene, rng, trains)


def carrier_only(rng: Rng) -> Draw:
    """A carrier on the channel that comes and goes, for milliseconds or for periods."""
    scene, samples = heard(Scene(PLAN, RATE, 1.0), rng)
    switches = np.cumsum(rng.exponential(RATE * 10 ** rng.uniform(-3, -0.7), 3000))
    is_on = np.searchsorted(switches, np.arange(len(samples))) % 2 == 1
    return scene, samples + is_on * tone(
        scene, rng, PLAN.offset_hz + rng.uniform(-5e3, 5e3), rng.uniform(-15, 20)
    )


def plans_for(sample_rate: float) -> list[Plan]:
    """Return plans of many shapes, under which to look for phantoms in a real capture."""
    sizes = itertools.product([(3, 19), (5, 51), (7, 99), (11, 243)], [8, 25, 100, 250])
    carriers = [(0.0, None), (0.0, 2e-3 * sample_rate), (0.1 * sample_rate, 2e-2 * sample_rate)]
    return [
        Plan(p, q, slot_samples / sample_rate, offset_hz=offset_hz, tolerance_hz=tolerance_hz)
        for ((p, q), slot_samples), (offset_hz, tolerance_hz) in itertools.product(sizes, carriers)
    ]
