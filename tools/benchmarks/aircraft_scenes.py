"""Aircraft at 1296 MHz, whose echoes follow the radar equation, among still echoes that are far louder."""

import math
from dataclasses import replace

import numpy as np

from benchmarks.locating_scenes import ILLUMINATORS, RADAR_PLAN
from crtpulse.simulate.geometry import GeometricScene, Station, Target, Transmitter

FREQUENCY_HZ = 1296e6
DWELL_S = 0.1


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
