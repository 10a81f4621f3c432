"""What one receiver hears, described by its truth."""

import math
from dataclasses import dataclass

import numpy as np

from crtpulse.arrays import Floats
from crtpulse.plan import Plan


@dataclass(frozen=True)
class Run:
    """One source that is on for a whole number of periods, as the receiver hears it.

    Attributes:
        source: The source's number, 1 to p-1.
        start_s: The first leading edge. Negative: before the recording began.
        periods: How many periods it is on for.
        snr_db: One pulse's energy over the noise density, E/N0.
        cfo_hz: The carrier's error, from the plan's ``offset_hz``.
        ppm: The clock's error, positive when it is fast.
        echoes: Pairs of delay in seconds and power in dB relative to the direct pulse.
        width_s: The width of its pulses, if that is not the plan's.
        jitter_s: The standard deviation of each pulse's time.
        slide_hz: How far the carrier moves within each pulse, besides the plan's sweep.
        drift_hz_per_s: How fast the carrier moves from ``cfo_hz``, which it has at ``start_s``.
        swing_ppm: The top speed of a source that moves to and fro, in millionths of the speed of the pulses.
            Real samples, as of sound, have the Doppler shift too.
        swing_s: The time for one swing, there and back.
        swing_phase: Where in a swing it is at ``start_s``, in radians. At 0 it recedes at top speed.
        cut_s: It falls silent at this time, even in mid-period, as when it reboots.
        coherence_s: Its carrier runs on between pulses, and its phase wanders by 1 rad in this time. With
            None, every pulse has a random phase, or under a plan with signs the carrier is steady.
    """

    source: int
    start_s: float
    periods: int
    snr_db: float = 25.0
    cfo_hz: float = 0.0
    ppm: float = 0.0
    echoes: tuple[tuple[float, float], ...] = ()
    width_s: float | None = None
    jitter_s: float = 0.0
    slide_hz: float = 0.0
    drift_hz_per_s: float = 0.0
    swing_ppm: float = 0.0
    swing_s: float = 8.0
    swing_phase: float = 0.0
    cut_s: float | None = None
    coherence_s: float | None = None

    def period_s(self, plan: Plan) -> float:
        """Return the length of this source's period by the receiver's clock."""
        return plan.period_s / (1 + self.ppm * 1e-6)

    def stop_s(self, plan: Plan) -> float:
        """Return the end of the last whole period."""
        return float(self.period_starts_s(plan)[-1])

    def period_starts_s(self, plan: Plan) -> Floats:
        """Return when each whole period begins, and last of all when the last one ends."""
        times_s = self.arrivals_s(np.arange(self.periods + 1) * plan.period_s)
        return times_s if self.cut_s is None else times_s[: max(np.count_nonzero(times_s <= self.cut_s), 1)]

    def arrivals_s(self, own_time_s: Floats) -> Floats:
        """Return when the receiver hears what is sent ``own_time_s`` into the run, by the source's clock."""
        elapsed_s = own_time_s / (1 + self.ppm * 1e-6)
        swung = np.sin(self.swing_angle(elapsed_s)) - math.sin(self.swing_phase)
        arrivals_s: Floats = (
            self.start_s + elapsed_s + self.swing_ppm * 1e-6 * self.swing_s / math.tau * swung
        )
        return arrivals_s

    def swing_angle(self, elapsed_s: Floats) -> Floats:
        """Return the phase of the source's swing in radians, ``elapsed_s`` after ``start_s``."""
        return self.swing_phase + math.tau * elapsed_s / self.swing_s


@dataclass(frozen=True)
class Scene:
    """What one receiver hears: sources that come and go, in white noise.

    Attributes:
        plan: The schedules, pulse and carrier of all the sources.
        sample_rate: Samples a second.
        duration_s: The length of the recording.
        runs: Each spell in which a source is on.
        noise_rms: The noise of one sample, where full scale is 1. Each run's level follows from its SNR.
        real: The samples are real-valued, as sound is, and not complex.
        image_db: The level of each pulse's mirror image, from an imbalance of I and Q, against the pulse.
    """

    plan: Plan
    sample_rate: float
    duration_s: float
    runs: tuple[Run, ...] = ()
    noise_rms: float = 0.01
    real: bool = False
    image_db: float | None = None

    @property
    def sample_count(self) -> int:
        """The length of the recording in samples."""
        return math.floor(self.duration_s * self.sample_rate + 0.5)
