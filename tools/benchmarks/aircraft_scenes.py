"""Aircraft and drones, whose echoes follow the radar equation, among still echoes that are far louder."""

import math
from dataclasses import replace

import numpy as np

from benchmarks.locating_scenes import ILLUMINATORS, RADAR_PLAN
from crtpulse import Plan
from crtpulse.design import LinkBudget
from crtpulse.simulate.geometry import GeometricScene, Station, Target, Transmitter

FREQUENCY_HZ = 1296e6
DWELL_S = 0.1
DRONE_HZ = 2.4e9
DRONE_PLAN = Plan(5, 51, 25e-6, 10e-6, tolerance_hz=10e3, sweep_hz=16e6, signs=True)
_LEVEL_AT_M = 300.0


def aircraft_scene(seed: int, aircraft: int, duration_s: float = 1.5) -> GeometricScene:
    """Three transmitters at 60 dB, each with six still echoes 20-45 dB down.

    Their phase wanders by 1 rad in 0.1 s. Aircraft of 20 m2 fly at 70 m/s on any heading,
    1.2-2 km north of the receiver.
    """
    rng, plan = np.random.default_rng([seed, 10]), RADAR_PLAN
    transmitters = {}
    for source, place_m in zip(rng.choice(plan.sources, 3, replace=False), ILLUMINATORS, strict=True):
        ppm, delays_s = rng.uniform(-1.5, 1.5), rng.uniform(0.5 * plan.pulse_s, plan.slot_s, 6)
        transmitters[int(source)] = Transmitter(
            position_m=place_m,
            known=True,
            start_s=rng.uniform(1.1, 2.1) * plan.period_s,
            periods=math.ceil(duration_s / plan.period_s),
            snr_db=60.0,
            clock_ppm=ppm,
            cfo_hz=ppm * 1e-6 * FREQUENCY_HZ,
            coherence_s=0.1,
            echoes=tuple(zip(delays_s.tolist(), rng.uniform(-45, -20, 6).tolist(), strict=True)),
        )
    targets = [
        Target(
            position_m=(rng.uniform(-700, 700), rng.uniform(1200, 2000)),
            velocity_mps=(70 * math.cos(heading), 70 * math.sin(heading)),
            cross_section_m2=20.0,
        )
        for heading in rng.uniform(0, math.tau, aircraft)
    ]
    return GeometricScene(
        plan=plan,
        sample_rate=10e6,
        duration_s=duration_s,
        receivers={"rx": Station(position_m=(0.0, 0.0))},
        transmitters=transmitters,
        targets=tuple(targets),
        frequency_hz=FREQUENCY_HZ,
    )


def clutter_scene(seed: int) -> GeometricScene:
    """Three transmitters at 33-60 dB, each with six unrelated still echoes 10-25 dB down, for 0.3 s."""
    scene, rng = aircraft_scene(seed, 0, 0.3), np.random.default_rng([seed, 11])
    snr_db = rng.uniform(33, 60)
    transmitters = {
        source: replace(
            sender,
            snr_db=snr_db,
            echoes=tuple((delay_s, rng.uniform(-25, -10)) for delay_s, _ in sender.echoes),
        )
        for source, sender in scene.transmitters.items()
    }
    return replace(scene, transmitters=transmitters)


def drone_scene(seed: int, plan: Plan = DRONE_PLAN, duration_s: float = 0.65) -> GeometricScene:
    """A drone of 0.1 m2 at 8-15 m/s, 250-400 m from three transmitters and two receivers at 2.4 GHz.

    Each transmitter has 1 W, a crystal within 2 ppm and three still echoes. Every antenna has 6 dBi.
    """
    rng, budget = np.random.default_rng([seed, 12]), LinkBudget(plan, 1.0, DRONE_HZ, gain_db=12.0)
    turns = rng.uniform(0, math.tau) + (rng.permutation(5) + rng.uniform(0, 0.6, 5)) * math.tau / 8
    places_m = np.column_stack([np.cos(turns), np.sin(turns)]) * rng.uniform(250, 400, (5, 1))
    receivers = {
        f"rx.{n}": Station(position_m=tuple(place_m.tolist()), clock_offset_s=rng.uniform(-1e-3, 1e-3))
        for n, place_m in enumerate(places_m[:2])
    }
    transmitters = {}
    for source, place_m in zip(rng.choice(plan.sources, 3, replace=False), places_m[2:], strict=True):
        ppm, delays_s = rng.uniform(-2, 2), rng.uniform(0.1e-6, 6e-6, 3)
        transmitters[int(source)] = Transmitter(
            position_m=tuple(place_m.tolist()),
            known=True,
            start_s=rng.uniform(1.1, 2.1) * plan.period_s,
            periods=math.ceil(duration_s / plan.period_s),
            snr_db=budget.snr_db(_LEVEL_AT_M),
            snr_at_m=_LEVEL_AT_M,
            clock_ppm=ppm,
            cfo_hz=ppm * 1e-6 * DRONE_HZ,
            coherence_s=0.1,
            echoes=tuple(zip(delays_s.tolist(), rng.uniform(-45, -20, 3).tolist(), strict=True)),
        )
    heading, speed_mps = rng.uniform(0, math.tau), rng.uniform(8, 15)
    velocity_mps = speed_mps * math.cos(heading), speed_mps * math.sin(heading)
    return GeometricScene(
        plan=plan,
        sample_rate=20e6,
        duration_s=duration_s,
        receivers=receivers,
        transmitters=transmitters,
        targets=(Target(position_m=(0.0, 0.0), velocity_mps=velocity_mps, cross_section_m2=0.1),),
        frequency_hz=DRONE_HZ,
    )
