"""Rare and awkward scenes, which the tests judge by their rates of faults."""

from dataclasses import replace

import numpy as np

from benchmarks.field_scenes import ANY_CARRIER, TAGS, twins, with_faults
from benchmarks.receiver_scenes import (
    PLAN,
    RATE,
    Draw,
    Rng,
    heard,
    random_clutter,
    scene_of,
    trains_of,
    with_runs,
)
from crtpulse import Plan
from crtpulse.arrays import Floats
from crtpulse.simulate import Faults, Run, Scene
from crtpulse.simulate.impairments import tone, with_pulses_missing
from crtpulse.simulate.synthesis import PulseTrain

SHORT = Plan(3, 19, 100e-6, offset_hz=100e3, tolerance_hz=2e3)
ROOMY = Plan(5, 51, 1e-3, 100e-6, tolerance_hz=100.0)


def short_schedules(rng: Rng) -> Draw:
    """Both sources of the smallest usual plan, among foreign pulses."""
    scene = scene_of(rng, count=2, plan=SHORT)
    return heard(scene, rng, [*trains_of(scene, rng), random_clutter(scene, rng, 0.05)])


def reverberant(rng: Rng) -> Draw:
    """Two sources with five echoes each, up to six slots late and from 12 dB under to 5 dB over."""

    def with_echoes(run: Run) -> Run:
        return replace(
            run,
            echoes=tuple(
                zip(rng.uniform(0.2e-3, 6e-3, 5), rng.uniform(-12, 0, 5) + 5 * np.eye(5)[0], strict=True)
            ),
        )

    return heard(with_runs(scene_of(rng, count=2, plan=ROOMY, rate=200e3), with_echoes), rng)


def late_echo(rng: Rng) -> Draw:
    """One source with an echo about a slot or two late, and about as loud."""
    echo = (rng.choice([1, 2]) * PLAN.slot_s + rng.uniform(-20e-6, 10e-6), rng.uniform(-2, 3))
    return heard(with_runs(scene_of(rng, count=1), lambda run: replace(run, echoes=(echo,))), rng)


def shadowed(rng: Rng) -> Draw:
    """From some moment on, a source is 6 to 15 dB weaker, or that much stronger."""
    scene = scene_of(rng, (24, 30), 2)
    first, other = trains_of(scene, rng)
    is_later = first.edges_s > rng.uniform(first.edges_s[0], first.edges_s[-1])
    gains = np.where(is_later == (rng.random() < 0.7), 10 ** (rng.uniform(-15, -6) / 20), 1)
    return heard(scene, rng, [replace(first, amplitudes=first.amplitudes * gains), other])


def bursts(rng: Rng) -> Draw:
    """Sources under a carrier on the channel that comes for 2 to 20 ms at a time."""
    scene, samples = heard(scene_of(rng, count=3), rng)
    switches = np.cumsum(rng.uniform(1, 10, (60, 2)) * [8e3, 2e3])
    is_on = np.searchsorted(switches, np.arange(len(samples))) % 2 == 1
    return scene, samples + is_on * tone(
        scene, rng, PLAN.offset_hz + rng.uniform(-5e3, 5e3), rng.uniform(-5, 15)
    )


def _strongest_cycles(rng: Rng, count: int) -> Floats:
    """Return for each of so many samples the phase of a schedule's strongest cycle, in cycles."""
    schedule = np.zeros(PLAN.period_slots)
    schedule[np.rint(PLAN.pulse_times_s(int(rng.choice(PLAN.sources))) / PLAN.slot_s).astype(int)] = 1
    return np.arange(count) * float(1 + np.abs(np.fft.rfft(schedule)[1:]).argmax()) / PLAN.period_s / RATE


def swelling(rng: Rng) -> Draw:
    """Noise that swells in step with the strongest cycle of a schedule."""
    scene, samples = heard(Scene(PLAN, RATE, 0.7), rng)
    cycles = _strongest_cycles(rng, len(samples))
    return scene, samples * (1 + rng.uniform(0.3, 1) * np.cos(2 * np.pi * cycles))


def splatter(rng: Rng) -> Draw:
    """Faint bursts of noise some 100 kHz wide, in step with such a cycle, where any carrier is searched."""
    scene, samples = heard(Scene(replace(PLAN, tolerance_hz=None), RATE, 0.7), rng)
    noise = np.convolve(samples[::-1], np.ones(8) / 8, "same") * rng.uniform(1, 2)
    return scene, samples + noise * (_strongest_cycles(rng, len(samples)) % 1 < 1 / PLAN.p)


def part_of_a_schedule(rng: Rng) -> Draw:
    """No source, but pulses in some of a schedule's slots: a random part, or some of its combs."""
    scene = scene_of(rng, (3, 28), 1)
    (train,), places = trains_of(scene, rng), np.arange(PLAN.q)
    step = PLAN.p + PLAN.q * (scene.runs[0].source * pow(PLAN.q, -1, PLAN.p) % PLAN.p)
    combs = np.resize(places[np.argsort(places * step % PLAN.period_slots)] % PLAN.p, len(train.edges_s))
    some = replace(train, amplitudes=train.amplitudes * (combs < rng.integers(1, PLAN.p)))
    return heard(
        replace(scene, runs=()), rng, [some if rng.random() < 0.6 else with_pulses_missing(train, rng, 0.45)]
    )


def hopping(rng: Rng) -> Draw:
    """A source whose every pulse has another carrier."""
    scene = scene_of(rng, (25, 35), 1, ANY_CARRIER)
    (train,) = trains_of(scene, rng)
    return heard(scene, rng, [replace(train, carrier_hz=rng.normal(100e3, 60e3, len(train.edges_s)))])


def retuning(rng: Rng) -> Draw:
    """A source whose carrier jumps by 50 kHz between two periods, and from then on may hop."""
    scene = scene_of(rng, (25, 35), 1, ANY_CARRIER)
    (train,) = trains_of(scene, rng)
    jumps_hz = (np.arange(len(train.edges_s)) >= 2 * PLAN.q) * rng.normal(
        50e3, rng.choice([0, 60e3]), len(train.edges_s)
    )
    return heard(scene, rng, [replace(train, carrier_hz=train.carrier_hz + jumps_hz)])


def aliased(rng: Rng) -> Draw:
    """A strong source so far off the channel that it is aliased into it."""
    scene = scene_of(rng, (45, 55), 1, rate=2e6)
    return heard(
        with_runs(scene, lambda run: replace(run, cfo_hz=rng.choice([-1, 1]) * rng.uniform(350e3, 650e3))),
        rng,
    )


def _steady(train: PulseTrain) -> PulseTrain:
    phases = np.exp(2j * np.pi * train.carrier_hz * train.edges_s)
    return replace(train, amplitudes=np.abs(train.amplitudes) * phases)


def steady_twins(rng: Rng, *, locked: bool = False) -> Draw:
    """Twins that keep their phase, as SDRs do. If ``locked``, they share a crystal but start apart."""
    scene, _ = twins(rng)
    first, other, twin = scene.runs
    if locked:
        twin = replace(first, start_s=first.start_s + rng.uniform(2, 4) * PLAN.period_s)
    scene = replace(scene, runs=(first, other, twin))
    return heard(scene, rng, [_steady(train) for train in trains_of(scene, rng)])


def walking_past_a_wall(rng: Rng) -> Draw:
    """A walking tag with an echo some slots late, whose path changes at another rate."""
    scene = replace(scene_of(rng, (28, 33), 1, TAGS, 192e3), real=True)
    scene = with_faults(scene, rng, Faults(carrier_hz=1.0, swing_ppm=4000))
    (run,) = scene.runs
    echo = replace(
        run, start_s=run.start_s + rng.uniform(10e-3, 30e-3), snr_db=run.snr_db - 8, swing_ppm=1500
    )
    return heard(scene, rng, trains_of(replace(scene, runs=(run, echo)), rng))


def stray_namesake(rng: Rng) -> Draw:
    """A source on the channel starts while a loud one off the channel has its number."""
    run = scene_of(rng, count=1).runs[0]
    stray = replace(run, snr_db=45, cfo_hz=rng.uniform(50e3, 150e3), periods=14)
    scene = Scene(
        PLAN,
        RATE,
        15 * PLAN.period_s,
        (stray, replace(run, start_s=run.start_s + rng.uniform(2, 3) * PLAN.period_s, periods=8)),
    )
    return heard(scene, rng)


def ending_at_once(rng: Rng) -> Draw:
    """The recording ends within a period of the last stop."""
    scene = scene_of(rng, count=2)
    last_s = max(run.stop_s(PLAN) for run in scene.runs)
    return heard(replace(scene, duration_s=last_s + rng.uniform(0.3, 0.9) * PLAN.period_s), rng)


def faint(rng: Rng) -> Draw:
    """Two sources at 0 dB, for eight periods."""
    scene = with_runs(scene_of(rng, (0, 0), 2), lambda run: replace(run, periods=8))
    return heard(replace(scene, duration_s=14 * PLAN.period_s), rng)
