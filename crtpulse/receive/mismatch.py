"""What would fit, when a plan hears nothing well: another carrier, slot rate, coding or set of schedules."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from crtpulse.arrays import Samples, to_float
from crtpulse.errors import InputError
from crtpulse.events import Period
from crtpulse.plan import MAX_CLOCK_PPM, Plan
from crtpulse.pulse import LEAST_SWEEP, keeps_phase
from crtpulse.receive.blind import analytic, guess_plan, guess_sweep
from crtpulse.receive.measurements import PulseGains
from crtpulse.receive.methods import make_receiver
from crtpulse.sequences.crt import pulse_slots

# Enough for a run to begin and be confirmed.
_MOST_PERIODS = 12


@dataclass(frozen=True)
class Mismatch:
    """A source that ``find_mismatches`` heard, with the carrier, slot rate and coding that it has.

    Attributes:
        source: Its number, from 1 to p-1.
        carrier_hz: Its carrier, to compare with the plan's ``offset_hz``, or None if it is unknown.
        clock_ppm: How much faster its slots come than the plan's, in parts per million.
        sweep_hz: How far its carrier rises within a pulse. Under one cycle a pulse, that is taken as 0.
        signs: Whether its pulses are seen to have their signs.
    """

    source: int
    carrier_hz: float | None
    clock_ppm: float
    sweep_hz: float = 0.0
    signs: bool = False


def find_mismatches(
    samples: Samples, plan: Plan, sample_rate: float, *, real: bool = False
) -> list[Mismatch]:
    """Find out why a plan hears nothing: return the sources that keep its schedules at any carrier or rate.

    Weak sources are found at any carrier, and strong ones at any slot rate too. A wrong sample rate shows as
    a ``clock_ppm`` that all share: the true rate is ``sample_rate / (1 + clock_ppm * 1e-6)``.

    Args:
        samples: A few periods or more, in any form that ``Receiver.feed`` takes.
        plan: The plan that the sources were meant to follow.
        sample_rate: Samples a second, as far as it is known.
        real: The samples are real-valued, as from a microphone.
    """
    fitting, found = find_fit(samples, plan, sample_rate, real=real)
    return found if (fitting.p, fitting.q) == (plan.p, plan.q) else []


def find_fit(samples: Samples, plan: Plan, sample_rate: float, *, real: bool) -> tuple[Plan, list[Mismatch]]:
    """Return a plan that hears sources well, and those sources. Their clocks are against the given plan's."""
    samples = np.nan_to_num(to_float(samples), posinf=0, neginf=0)
    iq = analytic(samples) if real else samples
    sweep_hz, beats = guess_sweep(iq, plan.pulse_s, sample_rate)
    is_swept = abs(sweep_hz) * plan.pulse_s >= LEAST_SWEEP
    plain = replace(plan, tolerance_hz=None, sweep_hz=0.0, signs=False)
    trials = [] if plan == plain else [(plain, 0)]
    guess = guess_plan(beats if is_swept else iq, plan.pulse_s, sample_rate)
    if is_swept:
        swept = replace(plain, offset_hz=real * sample_rate / 4, sweep_hz=abs(sweep_hz))
        trials[:0] = [(swept, 0), *([(_stretched(swept, guess.plan), 0)] if guess else [])]
    elif guess:
        trial = replace(guess.plan, tolerance_hz=2 / guess.plan.pulse_s)
        if (trial.p, trial.q) == (plan.p, plan.q):  # other sources may have other clocks
            is_near = abs(plan.slot_s / trial.slot_s - 1) < MAX_CLOCK_PPM * 1e-6
            slot_s = plan.slot_s if is_near else trial.slot_s
            pulse_s = min(trial.pulse_s, slot_s)
            trial = replace(trial, slot_s=slot_s, pulse_s=pulse_s, clock_tolerance_ppm=MAX_CLOCK_PPM)
        trials.insert(0, (trial, max(0, guess.onset - round(trial.period_s * sample_rate))))
    for trial, start in trials:
        way = -1 if trial.sweep_hz and sweep_hz < 0 else 1  # a mirror turns a falling sweep into a rising one
        if periods := _heard_well(samples[start:] if way > 0 else samples.conj(), trial, sample_rate, real):
            speed = plan.slot_s / trial.slot_s
            found = [
                Mismatch(
                    one.source,
                    one.carrier_hz and way * one.carrier_hz,
                    ((1 + one.clock_ppm * 1e-6) * speed - 1) * 1e6,
                    way * trial.sweep_hz,
                    has_signs,
                )
                for one, has_signs in periods
            ]
            pulse_s = min(periods[0][0].width_s or trial.pulse_s, trial.slot_s)
            return replace(trial, pulse_s=pulse_s, signs=all(one.signs for one in found)), found
    return plan, []


def _stretched(plan: Plan, other: Plan) -> Plan:
    """Return a plan with another's schedules and slots. A wrong sample rate stretches the pulses too."""
    stretch = other.slot_s / plan.slot_s
    pulse_s, sweep_hz = min(plan.pulse_s * stretch, other.slot_s), plan.sweep_hz * stretch
    return replace(plan, p=other.p, q=other.q, slot_s=other.slot_s, pulse_s=pulse_s, sweep_hz=sweep_hz)


def _heard_well(samples: Samples, plan: Plan, sample_rate: float, real: bool) -> list[tuple[Period, bool]]:
    """Return the last certain period of each source whose periods are mostly certain, and if it has signs.

    A plan that is only nearly right gives runs too, since its schedules share many pulses with the true ones.
    """
    if len(samples) < (period := round(plan.period_s * sample_rate)):
        return []
    signed, with_signs = Counter[int](), replace(plan, signs=True)

    def tap(one: object) -> None:
        if isinstance(one, PulseGains):
            slots = pulse_slots(plan.p, plan.q, one.source)
            is_signed = keeps_phase(one.gains * with_signs.pulse_signs(one.source), slots)
            signed[one.source] += 1 if is_signed and not keeps_phase(one.gains, slots) else -1

    try:
        receiver = make_receiver("soft", plan, sample_rate, real=real, tap=tap)
    except InputError:  # the pulse is shorter than a sample, or the period too long to hold
        return []
    periods = [one for one in receiver.run([samples[: _MOST_PERIODS * period]]) if isinstance(one, Period)]
    counts = Counter((one.source, one.certain) for one in periods)
    latest = {one.source: one for one in periods if one.certain}
    return [(latest[n], signed[n] > 0) for n in sorted(latest) if counts[n, True] > counts[n, False]]
