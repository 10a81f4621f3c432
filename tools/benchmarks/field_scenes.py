"""Scenes with the faults of real transmitters. Each takes a random generator and gives a fresh draw."""

from dataclasses import replace

from benchmarks.receiver_scenes import PLAN, RATE, Draw, Rng, heard, scene_of, with_runs
from crtpulse import Plan
from crtpulse.simulate import Faults, Run, Scene

ANY_CARRIER = replace(PLAN, tolerance_hz=None)
MODULES = Plan(5, 51, 1.2e-3, 480e-6, clock_tolerance_ppm=20_000)
TAGS = Plan(5, 51, 2e-3, 500e-6, offset_hz=40e3, tolerance_hz=400, clock_tolerance_ppm=5000)


def with_faults(scene: Scene, rng: Rng, faults: Faults) -> Scene:
    """Return a scene whose runs have faults."""
    return replace(scene, runs=tuple(faults.applied(list(scene.runs), scene.plan, rng)))


def loose_carrier(rng: Rng, tolerance_hz: float | None = None, snr_db: tuple[float, float] = (3, 3)) -> Draw:
    """Three sources with carriers anywhere within the tolerance, or without one, within 300 kHz."""
    scene = scene_of(rng, snr_db, 3, replace(PLAN, tolerance_hz=tolerance_hz))
    return heard(with_faults(scene, rng, Faults(carrier_hz=tolerance_hz or 300e3)), rng)


def off_channel(rng: Rng, *, mirror: bool = False) -> Draw:
    """A source of 26 to 50 dB, 15 to 200 kHz outside the tolerance or at the mirror of the channel.

    Beside it is one on the channel.
    """
    scene = scene_of(rng, count=2)
    cfo_hz = (
        scene.runs[0].cfo_hz - 2 * PLAN.offset_hz
        if mirror
        else rng.choice([-1, 1]) * rng.uniform(17e3, 202e3)
    )
    stray = replace(scene.runs[0], snr_db=rng.uniform(26, 50), cfo_hz=cfo_hz)
    return heard(replace(scene, runs=(stray, scene.runs[1])), rng)


def swapped(rng: Rng) -> Draw:
    """Four sources of 30 to 45 dB, through a receiver whose I and Q are swapped."""
    scene = with_runs(
        scene_of(rng, (30, 45)), lambda run: replace(run, cfo_hz=run.cfo_hz - 2 * PLAN.offset_hz)
    )
    return heard(scene, rng)


def imaged(rng: Rng, plan: Plan = PLAN) -> Draw:
    """Two sources of 26 to 50 dB with an echo each, through a radio whose image is 20 to 35 dB down."""

    def with_echo(run: Run) -> Run:
        return replace(run, echoes=((rng.uniform(60e-6, 2e-3), rng.uniform(-20, -6)),))

    scene = with_runs(scene_of(rng, (26, 50), 2, plan), with_echo)
    return heard(replace(scene, image_db=rng.uniform(-35, -20)), rng)


def modules(rng: Rng) -> Draw:
    """Three OOK modules at 25 to 35 dB, keyed from RC clocks."""
    scene = scene_of(rng, (25, 35), 3, MODULES, 250e3)
    scene = with_runs(scene, lambda run: replace(run, ppm=rng.uniform(-20_000, 20_000)))
    return heard(
        with_faults(scene, rng, Faults(carrier_hz=90e3, slide_hz=3e3, width=0.4, jitter_s=4e-6)), rng
    )


def walking(rng: Rng) -> Draw:
    """Two 40 kHz tags at 28 to 33 dB that go to and fro at up to 1.4 m/s, for twelve periods."""
    scene = with_runs(scene_of(rng, (28, 33), 2, TAGS, 192e3), lambda run: replace(run, periods=12))
    scene = replace(scene, duration_s=17 * TAGS.period_s, real=True)
    return heard(with_faults(scene, rng, Faults(carrier_hz=1.0, swing_ppm=1.4 / 343 * 1e6)), rng)


def _eight_periods(rng: Rng, count: int) -> Scene:
    scene = with_runs(scene_of(rng, count=count), lambda run: replace(run, periods=8))
    return replace(scene, duration_s=14 * PLAN.period_s)


def twins(rng: Rng) -> Draw:
    """Two transmitters with one number, within 6 dB of each other, and one other source."""
    return heard(with_faults(_eight_periods(rng, 2), rng, Faults(twin=True)), rng)


def rebooting(rng: Rng) -> Draw:
    """One of three sources breaks off in its fourth period, and is back within a period and a half."""
    return heard(with_faults(_eight_periods(rng, 3), rng, Faults(reboot=True)), rng)


def drifting_carrier(rng: Rng, seconds: float = 60.0) -> Draw:
    """A source of 3 to 28 dB whose carrier drifts at 30 kHz a minute."""
    periods, sign = round(seconds / PLAN.period_s), rng.choice([-1, 1])
    scene = scene_of(rng, (3, 28), 1, replace(PLAN, tolerance_hz=30e3, offset_hz=50e3), RATE / 4)
    run = replace(scene.runs[0], periods=periods, cfo_hz=-15e3 * sign, drift_hz_per_s=500.0 * sign)
    return heard(replace(scene, runs=(run,), duration_s=(periods + 5) * PLAN.period_s), rng)
