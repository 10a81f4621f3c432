"""From a scene to its samples."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from crtpulse import pulse
from crtpulse.arrays import Complexes, Floats, Samples
from crtpulse.plan import Plan
from crtpulse.simulate.scene import Run, Scene

_CHUNK_SAMPLES = 1 << 20


class Signal(Protocol):
    """Something that a receiver hears."""

    def add_to(self, samples: Complexes, first_sample: int, sample_rate: float) -> None:
        """Add it to a stretch of a recording that begins at ``first_sample``."""


@dataclass(frozen=True)
class PulseTrain:
    """Pulses of one shape.

    Attributes:
        edges_s: Their leading edges, in order.
        amplitudes: Their complex amplitudes, with the phase that the carrier would have at those edges.
        carrier_hz: The carrier in the middle of all pulses, or of each.
        sweep_hz: How far the carrier rises within a pulse.
    """

    edges_s: Floats
    amplitudes: Complexes
    carrier_hz: float | Floats
    pulse_s: float
    sweep_hz: float = 0.0

    def add_to(self, samples: Complexes, first_sample: int, sample_rate: float) -> None:
        """Add the pulses to a stretch of a recording that begins at ``first_sample``."""
        skirt_s = pulse.EDGE * self.pulse_s / 2
        span_s = np.array([first_sample, first_sample + len(samples)]) / sample_rate
        low, high = np.searchsorted(self.edges_s, span_s + np.array([-self.pulse_s - skirt_s, skirt_s]))
        edges_s = self.edges_s[low:high, None]
        width = math.ceil((self.pulse_s + 2 * skirt_s) * sample_rate) + 1
        index = np.ceil((edges_s - skirt_s) * sample_rate).astype(np.int64) + np.arange(width)
        time_s = index / sample_rate - edges_s
        carrier_hz = np.broadcast_to(self.carrier_hz, self.edges_s.shape)[low:high, None]
        carrier = self.amplitudes[low:high, None] * np.exp(2j * np.pi * carrier_hz * time_s)
        values = pulse.waveform(time_s, self.pulse_s, self.sweep_hz) * carrier
        index -= first_sample
        inside = (index >= 0) & (index < len(samples))
        np.add.at(samples, index[inside], values[inside].astype(samples.dtype))


@dataclass(frozen=True)
class Reverberant:
    """Pulses that have passed through an impulse ``response``, which is at the recording's sample rate."""

    train: PulseTrain
    response: Samples

    def add_to(self, samples: Complexes, first_sample: int, sample_rate: float) -> None:
        """Add them to a stretch of a recording that begins at ``first_sample``."""
        from scipy.signal import fftconvolve

        earlier = len(self.response) - 1
        dry = np.zeros(earlier + len(samples), samples.dtype)
        self.train.add_to(dry, first_sample - earlier, sample_rate)
        samples += fftconvolve(dry, self.response, mode="valid")


def phasors(plan: Plan, run: Run, cycles: Floats, own_time_s: Floats, rng: np.random.Generator) -> Complexes:
    """Return each pulse's sign and carrier phase: a random walk about ``cycles``, or else random."""
    if run.coherence_s is None and not plan.signs:
        return np.exp(2j * np.pi * rng.random(len(own_time_s)))
    wander = np.cumsum(rng.normal(0, np.sqrt(np.diff(own_time_s, prepend=0.0) / (run.coherence_s or np.inf))))
    turned = np.exp(2j * np.pi * (cycles % 1 + rng.random()) + 1j * wander)
    return np.asarray(turned * np.tile(plan.pulse_signs(run.source), run.periods))


def amplitude_for(scene: Scene, snr_db: float) -> float:
    """Return the peak amplitude of a pulse whose E/N0 in ``scene`` is ``snr_db``."""
    # A real tone has half its peak power, and real noise has half the band.
    noise_density = scene.noise_rms**2 / scene.sample_rate * (4 if scene.real else 1)
    return math.sqrt(10 ** (snr_db / 10) * noise_density / (pulse.ENERGY * scene.plan.pulse_s))


def pulse_trains(scene: Scene, run: Run, rng: np.random.Generator) -> list[PulseTrain]:
    """Return the direct pulses of ``run`` and then each echo."""
    plan = scene.plan
    own_time_s = (np.arange(run.periods)[:, None] * plan.period_s + plan.pulse_times_s(run.source)).ravel()
    edges_s, width_s = run.arrivals_s(own_time_s), run.width_s or plan.pulse_s
    cycles = (plan.offset_hz + run.cfo_hz + run.drift_hz_per_s * own_time_s / 2) * own_time_s
    amplitudes = amplitude_for(scene, run.snr_db) * phasors(plan, run, cycles, own_time_s, rng)
    amplitudes *= math.sqrt(plan.pulse_s / width_s) * (
        edges_s < (math.inf if run.cut_s is None else run.cut_s)
    )
    if run.jitter_s:
        edges_s = np.sort(edges_s + rng.normal(0, run.jitter_s, len(edges_s)))
    paths = [(0.0, 1 + 0j)]
    paths += [(delay_s, 10 ** (db / 20) * np.exp(2j * np.pi * rng.random())) for delay_s, db in run.echoes]
    receding = run.swing_ppm * 1e-6 * np.cos(run.swing_angle(own_time_s)) * scene.real
    carriers_hz = (plan.offset_hz + run.cfo_hz + run.drift_hz_per_s * own_time_s) / (1 + receding)
    return [
        PulseTrain(edges_s + delay_s, amplitudes * gain, carriers_hz, width_s, plan.sweep_hz + run.slide_hz)
        for delay_s, gain in paths
    ]


def render(scene: Scene, trains: Sequence[Signal], rng: np.random.Generator) -> Iterator[Samples]:
    """Yield ``trains`` in the noise of ``scene``, a chunk at a time: complex64, or float32 if it is real."""
    scene.plan.check_sample_rate(scene.sample_rate, real=scene.real)
    for first in range(0, scene.sample_count, _CHUNK_SAMPLES):
        count = min(_CHUNK_SAMPLES, scene.sample_count - first)
        samples = rng.standard_normal(2 * count, dtype=np.float32).view(np.complex64)
        samples *= scene.noise_rms * (1 if scene.real else math.sqrt(0.5))
        for train in trains:
            train.add_to(samples, first, scene.sample_rate)
        if scene.image_db is not None:
            samples += np.float32(10 ** (scene.image_db / 20)) * samples.conj()
        yield samples.real.copy() if scene.real else samples


def stream(scene: Scene, seed: int = 0) -> Iterator[Samples]:
    """Yield the samples of ``synthesize`` a chunk at a time, so that a long scene need not fit in memory."""
    rng = np.random.default_rng(seed)
    return render(scene, [train for run in scene.runs for train in pulse_trains(scene, run, rng)], rng)


def synthesize(scene: Scene, seed: int = 0) -> Samples:
    """Return all the samples of ``scene``: complex64, or float32 if it is real.

    The same ``seed`` gives the same noise and the same phases.
    """
    return np.concatenate(list(stream(scene, seed)))
