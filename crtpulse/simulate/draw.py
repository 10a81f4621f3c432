"""Scenes drawn at random."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from crtpulse.checks import positive_number
from crtpulse.errors import InputError
from crtpulse.plan import MAX_CLOCK_PPM, Plan, check_source_count
from crtpulse.simulate.faults import Faults
from crtpulse.simulate.limits import MAX_SNR_DB, check_size, unclipped_noise_rms, within
from crtpulse.simulate.scene import Run, Scene

#: Periods of silence before the first start and after the last stop, so that a receiver can tell both.
_LEAD_PERIODS = 1.1
_TAIL_PERIODS = 2.0


def draw_scene(
    plan: Plan,
    sample_rate: float,
    rng: np.random.Generator,
    *,
    sources: Sequence[int] | None = None,
    periods: int = 4,
    snr_db: tuple[float, float] | None = None,
    ppm: float = 20.0,
    aligned: bool = False,
    echoes: Sequence[tuple[float, float]] = (),
    duration_s: float | None = None,
    real: bool = False,
    faults: Faults | None = None,
) -> Scene:
    """Return one run of each source, all starting within one period of each other.

    Args:
        sources: Default: (p+1)/2 of them, the most that Algorithm 1 is guaranteed to tell apart.
        snr_db: The range that each source's SNR is drawn from. Default: 18 to 28; or when ``aligned``, steps
            of up to 8 dB from 22, since pulses of like power can cancel and the paper's collisions are loud.
        ppm: The largest clock error.
        aligned: Put all sources on one slot grid with perfect clocks, as the paper does.
        echoes: The delay in seconds and power in dB of each echo that every source has.
        duration_s: Default: long enough to show every stop.
        faults: What real transmitters and radios add.
    """
    plan.check_sample_rate(sample_rate, real=real)
    if sources is None:
        check_source_count(plan)
        sources = sorted((1 + rng.choice(plan.p - 1, (plan.p + 1) // 2, replace=False)).tolist())
    if len(set(sources)) < len(sources):
        raise InputError("a source is given twice; for two transmitters with one number, ask for a twin")
    if periods < 1:
        raise InputError(f"a run lasts at least one period, not {periods}")
    check_size(1, periods * plan.q * max(len(sources), 1) * (1 + len(echoes)))
    low_db, high_db = sorted(within("the SNR", value, MAX_SNR_DB) for value in snr_db or (18, 28))
    ppm = abs(within("the clock error in ppm", ppm, MAX_CLOCK_PPM))
    for delay_s, power_db in echoes:
        positive_number("an echo's delay", delay_s)
        within("an echo's power", power_db, MAX_SNR_DB)

    runs = []
    step_db = min(8.0, 48 / max(len(sources), 1))
    for rank, source in enumerate(sources):
        plan.pulse_times_s(source)  # refuses a source that the plan lacks
        slot = (_LEAD_PERIODS + rng.random()) * plan.period_slots
        # Signed sound comes from a sound card, whose one clock sets both the slots and the tone.
        runs.append(
            Run(
                source,
                start_s=(math.ceil(slot) if aligned else slot) * plan.slot_s,
                periods=periods,
                snr_db=22 + rank * step_db if aligned and not snr_db else rng.uniform(low_db, high_db),
                cfo_hz=rng.uniform(-1, 1) * (0.0 if real and plan.signs else plan.tolerance_hz or 0.0),
                ppm=0.0 if aligned else rng.uniform(-ppm, ppm),
                echoes=tuple(echoes),
            )
        )
    if faults:
        runs = faults.applied(runs, plan, rng)
    if duration_s is None:
        last_s = max((run.stop_s(plan) for run in runs), default=periods * plan.period_s)
        duration_s = last_s + _TAIL_PERIODS * plan.period_s
    check_size(duration_s * sample_rate, 0)
    runs.sort(key=lambda run: run.start_s)
    scene = Scene(
        plan, sample_rate, duration_s, tuple(runs), real=real, image_db=faults.image_db if faults else None
    )
    levels_db = [run.snr_db + gain_db for run in runs for _, gain_db in [(0.0, 0.0), *echoes]]
    return replace(scene, noise_rms=unclipped_noise_rms(scene, levels_db))
