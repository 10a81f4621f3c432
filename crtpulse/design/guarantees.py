"""What follows from a plan, saying no more of it than is known."""

import math
from typing import Any

from crtpulse.design.band_limits import band_limits
from crtpulse.design.choosing import ANSWER_PERIODS, Needs
from crtpulse.design.link_budget import needed_snr_db, sensitivity_dbm
from crtpulse.errors import InputError
from crtpulse.plan import Plan
from crtpulse.receive.memory import LARGE_BYTES, SMALLER_PLAN, needed_bytes
from crtpulse.sequences.crt import next_prime
from crtpulse.simulate.limits import ample_sample_rate
from crtpulse.units import SPEED_OF_LIGHT_MPS, format_bytes, format_quantity


def describe_plan(
    plan: Plan, needs: Needs | None = None, *, speed_mps: float = SPEED_OF_LIGHT_MPS, real: bool = False
) -> dict[str, Any]:
    """Return what ``crtpulse plan --json`` tells of a plan, as a dictionary.

    It holds the plan's own keys, its duty cycle, sensitivity, echo ranges and memory, and in words what is
    and is not guaranteed.

    Args:
        plan: The plan to describe.
        needs: What it is meant for. Its sample rate sets the estimate of memory.
        speed_mps: The speed of the pulses, which turns delays into ranges: 343.0 for sound in air.
        real: The samples are real-valued, as sound is.
    """
    needs = needs or Needs()
    sure_at_once = min((plan.p + 1) // 2, plan.p - 1) if plan.q > 2 * plan.p**2 else 0
    memory_bytes, warning = _memory(plan, needs.sample_rate or ample_sample_rate(plan), real)
    is_radio = speed_mps > SPEED_OF_LIGHT_MPS / 2 and not real
    return plan.to_dict() | {
        "sources": plan.p - 1,
        "guaranteed_at_once": sure_at_once,
        "period_s": plan.period_s,
        "answer_s": ANSWER_PERIODS * plan.period_s,
        "duty_cycle": plan.duty_cycle,
        "band_limits": band_limits(plan.duty_cycle) if is_radio else [],
        "needed_snr_db": needed_snr_db(plan),
        "sensitivity_dbm": sensitivity_dbm(plan) if is_radio else None,
        "unambiguous_delay_s": plan.unambiguous_delay_s,
        "echo_resolution_s": plan.echo_resolution_s,
        "unambiguous_range_m": plan.unambiguous_delay_s * speed_mps,
        "range_resolution_m": plan.echo_resolution_s * speed_mps,
        "guaranteed": _guaranteed(plan, sure_at_once),
        "not_guaranteed": _not_guaranteed(plan, needs, sure_at_once),
        "advice": _advice(plan, real),
        "memory_bytes": memory_bytes,
        "warning": warning,
    }


def _memory(plan: Plan, sample_rate: float, real: bool) -> tuple[int | None, str | None]:
    """Return what the soft receiver takes, and a warning if that is much or too much."""
    rate = format_quantity(sample_rate, "S/s")
    try:
        needed = needed_bytes(plan, sample_rate, real=real)
    except InputError as error:
        return None, f"a receiver will refuse this plan at {rate}: {error}"
    warning = f"a receiver at {rate} needs about {format_bytes(needed)} of memory; for less, {SMALLER_PLAN}"
    return needed, warning if needed > LARGE_BYTES else None


def _guaranteed(plan: Plan, sure_at_once: int) -> list[str]:
    if not sure_at_once:
        return []
    return [
        f"With at most {sure_at_once} different sources within any one period's length, Algorithm 1 "
        "(`method='exact'`) finds every start and stop (the paper's Theorem 9). That needs one slot grid for "
        "all sources, every pulse detected, a receiver that was listening first, and a silent period between "
        "a source's runs.",
        f"On one grid, two sources collide in at most {plan.q // plan.p + 2} of a period's {plan.q} pulses.",
    ]


def _not_guaranteed(plan: Plan, needs: Needs, sure_at_once: int) -> list[str]:
    doubts = []
    if not sure_at_once:
        doubts.append(
            f"Any start time: Theorem 9 needs q above {2 * plan.p**2}, and with a smaller q sources that "
            f"come and go can fake a start in Algorithm 1. For `method='exact'`, use q = {2 * plan.p**2 + 1}."
        )
    elif needs.together > sure_at_once:
        doubts.append(
            f"The {needs.together} sources at once that you asked for: they need p of "
            f"{next_prime(2 * needs.together - 1)} or more."
        )
    elif sure_at_once < plan.p - 1:
        doubts.append(
            f"More than {sure_at_once} sources within one period. One that stops counts for a period more, "
            "since its last pulses can help to fake another's start."
        )
    return [
        *doubts,
        "Free-running clocks, weak or cancelling pulses, and sources that were already on. The default soft "
        "receiver is built for these, but its results are measured and not proved: look at 'certain'.",
    ]


def _advice(plan: Plan, real: bool) -> list[str]:
    advice = []
    if plan.pulse_s > plan.slot_s / 2 * (1 + 1e-9):
        advice.append(
            "Keep the pulse to half a slot: with free-running clocks a longer one doubles the collisions."
        )
    if plan.tolerance_hz is None:
        advice.append(
            "If you know how far off the carriers can be, give `tolerance_hz`: a narrow channel hears weaker "
            "sources and fewer strangers."
        )
    if real and abs(math.remainder(2 * plan.offset_hz * plan.slot_s, 1)) < 1 / plan.period_slots:
        advice.append(
            "Every pulse begins at one phase of the tone, whose image then biases the carrier and the width "
            f"that are measured. Raise `offset_hz` by {format_quantity(0.2 / plan.slot_s, 'Hz')}."
        )
    # Carriers that are spread or swept over many channels seldom meet the spike.
    if plan.offset_hz == 0 and (plan.reach_hz or plan.sweep_hz / 2) * plan.pulse_s < 10:
        advice.append("Most radios have a spike at 0 Hz. Give `offset_hz` to move the carrier away from it.")
    return advice
