"""What one receiver hears, described by its truth."""

import math
from dataclasses import dataclass

from crtpulse.plan import Plan


@dataclass(frozen=True)
class Run:
    """One source that is on for ``periods`` whole periods from ``start_s``, as the receiver hears it.

    Attributes:
        start_s: The first leading edge. Negative: before the recording began.
        snr_db: One pulse's E/N0.
        cfo_hz: The carrier's error.
        ppm: The clock's error, positive when it is fast.
        echoes: Pairs of delay in seconds and power in dB relative to the direct pulse.
    """

    source: int
    start_s: float
    periods: int
    snr_db: float = 25.0
    cfo_hz: float = 0.0
    ppm: float = 0.0
    echoes: tuple[tuple[float, float], ...] = ()

    def period_s(self, plan: Plan) -> float:
        """Return the length of this source's period by the receiver's clock."""
        return plan.period_s / (1 + self.ppm * 1e-6)

    def stop_s(self, plan: Plan) -> float:
        """Return the end of the last period."""
        return self.start_s + self.periods * self.period_s(plan)


@dataclass(frozen=True)
class Scene:
    """Runs in white noise. ``noise_rms`` is that of one sample, where full scale is 1."""

    plan: Plan
    sample_rate: float
    duration_s: float
    runs: tuple[Run, ...] = ()
    noise_rms: float = 0.01
    real: bool = False

    @property
    def sample_count(self) -> int:
        """The length of the recording in samples."""
        return math.floor(self.duration_s * self.sample_rate + 0.5)
