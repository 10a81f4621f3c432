"""What a channel and a cheap receiver do to a scene: tones, foreign pulses, gain steps and clipping."""

from dataclasses import replace

import numpy as np

from crtpulse.arrays import Floats, Samples
from crtpulse.simulate.scene import Scene
from crtpulse.simulate.synthesis import PulseTrain, amplitude_for


def tone(scene: Scene, rng: np.random.Generator, frequency_hz: float, over_noise_db: float) -> Samples:
    """Return a steady carrier to add to a scene's samples, at a level over the noise of the whole band."""
    cycles = frequency_hz / scene.sample_rate * np.arange(scene.sample_count) + rng.random()
    samples: Samples = scene.noise_rms * 10 ** (over_noise_db / 20) * np.exp(2j * np.pi * cycles)
    return samples.astype(np.complex64)


def foreign_pulses(
    scene: Scene, rng: np.random.Generator, edges_s: Floats, snr_db: tuple[float, float]
) -> PulseTrain:
    """Return pulses like the plan's that belong to no source, each at a level drawn from ``snr_db``."""
    gains = 10 ** (rng.uniform(*snr_db, len(edges_s)) / 20) * np.exp(2j * np.pi * rng.random(len(edges_s)))
    plan = scene.plan
    return PulseTrain(edges_s, amplitude_for(scene, 0) * gains, plan.offset_hz, plan.pulse_s, plan.sweep_hz)


def with_pulses_missing(train: PulseTrain, rng: np.random.Generator, share: float) -> PulseTrain:
    """Return a train of which a share of the pulses is not sent."""
    return replace(train, amplitudes=train.amplitudes * (rng.random(len(train.edges_s)) >= share))


def with_gain_step(samples: Samples, first_sample: int, gain_db: float) -> Samples:
    """Return samples that are louder by ``gain_db`` from ``first_sample`` on."""
    return np.concatenate([samples[:first_sample], samples[first_sample:] * np.float32(10 ** (gain_db / 20))])


def with_clipping(samples: Samples, full_scale: float) -> Samples:
    """Return what a converter makes of complex64 samples if its I and Q stop at ``full_scale``."""
    return np.clip(samples.view(np.float32) / full_scale, -1, 1).astype(np.float32).view(np.complex64)
