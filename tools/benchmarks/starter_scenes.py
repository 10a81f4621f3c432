"""Scenes for the starter plans: carried phones, SDRs and modules."""

import itertools
import math
from dataclasses import replace

import numpy as np
from scipy import signal

from benchmarks.room_scenes import SOUND_MPS
from crtpulse import pulse
from crtpulse.arrays import Floats
from crtpulse.design.presets import PRESETS
from crtpulse.simulate import Faults, Scene
from crtpulse.simulate.draw import draw_scene
from crtpulse.simulate.geometry import GeometricScene, Station, Transmitter

SOUND = PRESETS["sound"]
RATE = round(SOUND.sample_rate)
_OVERSAMPLING = 8
#: Dry air takes about this much from 18 kHz.
_AIR_DB_PER_M = 0.35
#: With the air and the distance, such an image is over 60 dB down.
_FAINTEST_IMAGE = 0.01


def voices(rng: np.random.Generator, count: int) -> Floats:
    """Return noise with the spectrum and syllables of loud talk, 45 dB over a microphone's noise of 1."""
    band = np.vstack(
        [
            signal.butter(2, [100, 500], "band", fs=RATE, output="sos"),
            signal.butter(4, 6e3, fs=RATE, output="sos"),
        ]
    )
    syllables = np.interp(np.arange(count) * 6 / RATE, np.arange(count), rng.random(count) ** 3)
    talk: Floats = signal.sosfilt(band, rng.normal(size=count)) * syllables
    return np.asarray(talk * 10 ** (45 / 20) / talk.std())


def walk_scene(seed: int) -> GeometricScene:
    """A tag at 25 to 35 dB, carried at 0.7 to 1.4 m/s under five microphones, beside a source at rest."""
    rng, plan = np.random.default_rng([seed, 14]), SOUND.plan
    size_m = np.array([*rng.uniform([5, 4], [8, 6.5]), 2.7])
    shares = np.array([[0.05, 0.05, 1], [0.95, 0.05, 0.7], [0.95, 0.95, 1], [0.05, 0.95, 0.7], [0.5, 0.5, 1]])
    from_m, to_m, rest_m = (
        np.array([x, rng.uniform(0.15, 0.85), rng.uniform(0.3, 0.55)]) * size_m for x in (0.1, 0.9, 0.4)
    )
    walk_s, start_s = math.dist(from_m, to_m) / rng.uniform(0.7, 1.4), rng.uniform(0.7, 1.7) * plan.period_s
    velocity_mps = (to_m - from_m) / walk_s
    phones = [
        Transmitter(
            position_m=tuple(place_m),
            start_s=start_s + rng.uniform(-0.2, 0.2),
            periods=int(walk_s / plan.period_s),
            snr_db=rng.uniform(25, 35),
            clock_ppm=rng.uniform(-50, 50),
            coherence_s=1e3,
        )
        for place_m in (from_m - start_s * velocity_mps, rest_m)
    ]
    phones[0] = replace(phones[0], velocity_mps=tuple(velocity_mps))
    return GeometricScene(
        plan=plan,
        sample_rate=RATE,
        duration_s=start_s + walk_s + 2 * plan.period_s,
        real=True,
        speed_mps=SOUND_MPS,
        bounds_m=((0.0, 0.0, 0.0), tuple(size_m)),
        receivers={f"room.{n}": Station(position_m=tuple(share * size_m)) for n, share in enumerate(shares)},
        transmitters=dict(zip(rng.choice(plan.sources, 2, replace=False).tolist(), phones, strict=True)),
    )


def carried_in_a_room(seed: int) -> tuple[Floats, Floats]:
    """Source 2 rests, is carried across a shoebox at up to 1.35 m/s, and rests, by the image method.

    Return one microphone's samples, with talk and 30 dB a direct pulse at 3 m, and each period's arrival.
    """
    rng, plan = np.random.default_rng([seed, 16]), SOUND.plan
    size_m, reflection = rng.uniform([4, 3.5, 2.5], [7, 6, 3]), rng.uniform(0.6, 0.85)
    microphone_m = np.append(rng.uniform(0.4, size_m[:2] - 0.4), 0.8)
    from_m, to_m = (np.array([x, rng.uniform(0.6, size_m[1] - 0.6), 1.2]) for x in (0.6, size_m[0] - 0.6))
    walk_s = math.dist(from_m, to_m) / 0.9
    starts_s = rng.uniform(0.3, 0.8) + np.arange((6 + walk_s) // plan.period_s) * plan.period_s
    sent_s = (starts_s[:, None] + plan.pulse_times_s(2)).ravel()
    done = np.clip((sent_s - 3) / walk_s, 0, 1)[:, None]
    places_m = from_m + (to_m - from_m) * done**2 * (3 - 2 * done)
    count = round((sent_s[-1] + 2) * RATE)
    impulses = np.zeros(count * _OVERSAMPLING, complex)
    for orders in map(np.array, itertools.product(range(-7, 8), range(-8, 9), range(-12, 13))):
        if (walls := reflection ** np.abs(orders).sum()) < _FAINTEST_IMAGE:
            continue
        images_m = orders * size_m + np.where(orders % 2, size_m - places_m, places_m)
        paths_m = np.linalg.norm(images_m - microphone_m, axis=1)
        gains = walls / paths_m * 10 ** (-_AIR_DB_PER_M * (paths_m - 3) / 20)
        taps = np.rint((sent_s + paths_m / SOUND_MPS) * RATE * _OVERSAMPLING).astype(int)
        np.add.at(impulses, taps, gains * np.exp(-2j * np.pi * plan.offset_hz * paths_m / SOUND_MPS))
    reach = round(plan.pulse_s * RATE * _OVERSAMPLING)
    shape = pulse.envelope(np.arange(-2 * reach, 2 * reach + 1) / RATE / _OVERSAMPLING, plan.pulse_s)
    envelope = signal.fftconvolve(impulses, shape, "same")[::_OVERSAMPLING]
    sound = (envelope * np.exp(2j * np.pi * plan.offset_hz / RATE * np.arange(count))).real
    noise = (rng.normal(size=count) + voices(rng, count)) * math.sqrt(plan.pulse_s * RATE / 4 / 1000) / 3
    flights_s = np.linalg.norm(places_m[:: plan.q] - microphone_m, axis=1) / SOUND_MPS
    return 0.02 * (sound + noise), starts_s + flights_s


def radio_scene(preset: str, seed: int) -> Scene:
    """Three sources at 15 to 35 dB, with the faults of SDRs or of modules on RC clocks."""
    is_module = preset == "module"
    return draw_scene(
        PRESETS[preset].plan,
        PRESETS[preset].sample_rate,
        rng := np.random.default_rng([seed, 15]),
        sources=rng.choice(PRESETS[preset].plan.sources, 3, replace=False).tolist(),
        periods=6,
        snr_db=(15, 35),
        ppm=20_000 if is_module else 60,
        faults=Faults(carrier_hz=120e3, slide_hz=3e3, width=0.4, jitter_s=4e-6) if is_module else Faults(),
    )
