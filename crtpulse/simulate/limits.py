"""How much can be simulated, and at what level and rate when nobody says."""

import math
from collections.abc import Iterable

from crtpulse.checks import finite_number
from crtpulse.errors import InputError
from crtpulse.plan import Plan
from crtpulse.simulate.scene import Scene
from crtpulse.simulate.synthesis import amplitude_for

MAX_SAMPLES = 10**10
MAX_PULSES = 20_000_000
MAX_SNR_DB = 120.0

_SAMPLES_PER_PULSE = 40
_NOISE_RMS = 0.03


def within(name: str, value: object, limit: float) -> float:
    """Return ``value`` as a float between ``-limit`` and ``limit``, or say that ``name`` must be one."""
    number = finite_number(name, value)
    if abs(number) > limit:
        raise InputError(f"{name} must be between {-limit:g} and {limit:g}, not {number:g}")
    return number


def check_size(samples: float, pulses: float) -> None:
    """Refuse a recording with nothing in it, or one too large to make."""
    if samples < 1:
        raise InputError("the recording would hold no sample; make it longer")
    if samples > MAX_SAMPLES or pulses > MAX_PULSES:
        raise InputError(
            f"a simulated recording holds at most {MAX_SAMPLES:,} samples and {MAX_PULSES:,} pulses; "
            "ask for fewer periods, a shorter duration or a lower rate"
        )


def ample_sample_rate(plan: Plan) -> float:
    """Return a round sample rate that carries the plan's pulses and carrier with room to spare."""
    highest_hz = abs(plan.offset_hz) + (plan.reach_hz or plan.sweep_hz / 2) + 2 / plan.pulse_s
    least = min(max(_SAMPLES_PER_PULSE / plan.pulse_s, 2.5 * highest_hz), 1e300) * (1 - 1e-9)
    decade = 10.0 ** math.floor(math.log10(least))
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= least)


def unclipped_noise_rms(scene: Scene, snrs_db: Iterable[float]) -> float:
    """Return a noise level at which pulses of ``snrs_db``, all at once, stay inside full scale."""
    peak = sum(amplitude_for(scene, snr_db) for snr_db in snrs_db) / scene.noise_rms + 6
    return min(_NOISE_RMS, 0.95 / peak)
