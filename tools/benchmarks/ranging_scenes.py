"""Scenes for the ranging presets: radio tags among buildings, and sources that move through a room."""

import math
from collections.abc import Sequence

import numpy as np

from crtpulse.design.presets import PRESETS
from crtpulse.simulate.geometry import Building, GeometricScene, Point, Station, Transmitter

RADIO, SOUND = PRESETS["sdr-ranging"], PRESETS["sound-ranging"]
RADIO_HZ = 433.92e6
WALK_MPS, ROBOT_MPS = 1.0, 0.3


def _polar(radius: float, angle: float, *height: float) -> Point:
    return radius * math.cos(angle), radius * math.sin(angle), *height


def campus_scene(seed: int, buildings: int, periods: int = 20) -> GeometricScene:
    """Five receivers round a 400 m field, a beacon, and tags at rest, on foot and on a bicycle.

    Every crystal is within 25 ppm, and a pulse has 22 dB at 300 m. Buildings stand 250-600 m from the middle.
    """
    rng, plan = np.random.default_rng([seed, 13]), RADIO.plan
    receivers = {
        f"rx.{n}": Station(
            position_m=_polar(rng.uniform(180, 240), (n + rng.uniform(0, 0.4)) * math.tau / 5),
            clock_offset_s=rng.uniform(-0.01, 0.01),
            clock_ppm=rng.uniform(-25, 25),
        )
        for n in range(5)
    }
    transmitters = {
        int(source): Transmitter(
            position_m=tuple(rng.uniform(-100, 100, 2).tolist()),
            velocity_mps=_polar(speed_mps or 0.0, rng.uniform(0, math.tau)),
            known=speed_mps is None,
            start_s=rng.uniform(1.5, 2.5) * plan.period_s,
            periods=periods,
            snr_db=22.0,
            snr_at_m=300.0,
            clock_ppm=(ppm := rng.uniform(-25, 25)),
            cfo_hz=ppm * 1e-6 * RADIO_HZ,
        )
        for source, speed_mps in zip(rng.permutation(plan.sources), (None, 0.0, 1.4, 6.0), strict=False)
    }
    places_m = [_polar(rng.uniform(250, 600), rng.uniform(0, math.tau)) for _ in range(buildings)]
    return GeometricScene(
        plan=plan,
        sample_rate=RADIO.sample_rate,
        duration_s=(periods + 4) * plan.period_s,
        receivers=receivers,
        transmitters=transmitters,
        buildings=tuple(Building(position_m=place_m) for place_m in places_m),
        frequency_hz=RADIO_HZ,
    )


def movers_scene(
    seed: int, speeds_mps: Sequence[float], microphones: int, reverberation_s: float, periods: int = 16
) -> GeometricScene:
    """Sources that go round in a room of 45-115 m3, with 45 dB at a metre. Microphones stand by its walls."""
    rng, plan = np.random.default_rng([seed, 14]), SOUND.plan
    size_m = rng.uniform([4.5, 4.0, 2.5], [7.0, 5.5, 3.0])
    receivers = {}
    for n in range(microphones):
        ray = np.array(_polar(1.0, (n + rng.uniform(0.3, 0.7)) * math.tau / microphones))
        flat_m = size_m[:2] / 2 + ray / np.abs(ray).max() * (size_m[:2] / 2 - rng.uniform(0.15, 0.4))
        height_m = rng.uniform(0.6, 1.2) if n % 2 else size_m[2] - rng.uniform(0.2, 0.5)
        receivers[f"room.{n}"] = Station(position_m=(*flat_m.tolist(), float(height_m)))
    transmitters = {}
    for source, speed_mps in zip(rng.permutation(plan.sources), speeds_mps, strict=False):
        radius_m, angle, way = rng.uniform(0.8, 1.3), rng.uniform(0, math.tau), int(rng.choice([-1, 1]))
        middle_m = *rng.uniform(radius_m + 0.6, size_m[:2] - radius_m - 0.6), rng.uniform(0.8, 1.5)
        transmitters[int(source)] = Transmitter(
            position_m=tuple(np.add(middle_m, _polar(radius_m, angle, 0.0)).tolist()),
            velocity_mps=_polar(speed_mps, angle + way * math.pi / 2, 0.0),
            turn_deg_per_s=way * math.degrees(speed_mps / radius_m),
            start_s=rng.uniform(1.2, 2.2) * plan.period_s,
            periods=periods,
            snr_db=45.0,
            snr_at_m=1.0,
            clock_ppm=rng.uniform(-40, 40),
        )
    return GeometricScene(
        plan=plan,
        sample_rate=SOUND.sample_rate,
        duration_s=(periods + 4) * plan.period_s,
        real=True,
        speed_mps=SOUND.speed_mps,
        bounds_m=((0.0, 0.0, 0.0), tuple(size_m.tolist())),
        reverberation_s=reverberation_s,
        receivers=receivers,
        transmitters=transmitters,
    )
