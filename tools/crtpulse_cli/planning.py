"""Choosing a plan from a user's needs, and saying no more of it than is known."""

from dataclasses import dataclass
from decimal import ROUND_DOWN, Context
from typing import Any

from crtpulse.checks import positive_number
from crtpulse.errors import InputError
from crtpulse.plan import Plan
from crtpulse.receive.memory import LARGE_BYTES, SMALLER_PLAN, needed_bytes
from crtpulse.sequences.crt import MAX_PERIOD_SLOTS, is_prime, next_prime
from crtpulse.simulate.limits import ample_sample_rate
from crtpulse.units import format_bytes, format_quantity

# A source must be heard for a whole period, and the receiver takes up to another to be sure of its start.
ANSWER_PERIODS = 2

_MIN_SAMPLES_PER_SLOT = 4
_USUAL_SAMPLES_PER_SLOT = 100
_USUAL_RATE = 1e6
_MAX_P = next(filter(is_prime, range(int((MAX_PERIOD_SLOTS / 2) ** (1 / 3)), 1, -1)))


@dataclass(frozen=True)
class Needs:
    """What a user knows. None: they did not say."""

    sources: int | None
    at_once: int | None
    sample_rate: float | None
    within_s: float | None

    def __post_init__(self) -> None:
        for flag, value in zip(("sources", "at-once", "rate", "within"), vars(self).values(), strict=True):
            if value is not None:
                positive_number(f"--{flag}", value)
        if self.sources and self.at_once and self.at_once > self.sources:
            raise InputError(
                f"{self.at_once} of {self.sources} sources cannot be on at once; raise --sources"
            )

    @property
    def together(self) -> int:
        """How many sources may be on together, or 0 if that was not said."""
        return self.at_once or self.sources or 0


def choose_p(needs: Needs) -> int:
    """Return the least prime that has enough sources, and for which Theorem 9 covers those that are on."""
    least = max((needs.sources or needs.together) + 1, 2 * needs.together - 1, 3)
    if least > _MAX_P:
        raise InputError(
            f"a plan has at most {_MAX_P - 1} sources, {(_MAX_P + 1) // 2} of them on at once; lower "
            "--sources or --at-once, or share the sources among several carriers"
        )
    return next_prime(least)


def choose_slot_s(needs: Needs, period_slots: int, pulse_s: float | None) -> float:
    """Return the longest round slot that answers in time: longer pulses carry more energy."""
    if needs.within_s is None:
        return (
            2 * pulse_s
            if pulse_s
            else _round_down(_USUAL_SAMPLES_PER_SLOT / (needs.sample_rate or _USUAL_RATE))
        )
    longest_s = needs.within_s / (ANSWER_PERIODS * period_slots)
    if needs.sample_rate is None:
        return _round_down(longest_s)
    shortest_s = _MIN_SAMPLES_PER_SLOT / needs.sample_rate
    if longest_s < shortest_s * (1 - 1e-9):
        needed_rate = format_quantity(_MIN_SAMPLES_PER_SLOT / longest_s, "S/s")
        raise InputError(
            f"at {format_quantity(needs.sample_rate, 'S/s')} the soonest answer takes "
            f"{format_quantity(needs.within_s * shortest_s / longest_s, 's')}; raise --within, have fewer "
            f"sources on at once, or raise --rate to {needed_rate}"
        )
    return max(_round_down(longest_s), shortest_s)


def _round_down(value: float) -> float:
    return float(Context(prec=2, rounding=ROUND_DOWN).create_decimal(f"{value:.9g}"))


def check(plan: Plan, needs: Needs, *, real: bool) -> None:
    """Refuse a plan that cannot meet the needs."""
    if (wanted := needs.sources or needs.together) >= plan.p:
        raise InputError(f"p = {plan.p} has {plan.p - 1} sources, not {wanted}; leave p to be chosen")
    if needs.within_s and (answer_s := ANSWER_PERIODS * plan.period_s) > needs.within_s * (1 + 1e-8):
        raise InputError(
            f"this plan answers within {format_quantity(answer_s, 's')}, not "
            f"{format_quantity(needs.within_s, 's')}; shorten the slot, or leave it to be chosen"
        )
    if real and plan.offset_hz <= 0:
        raise InputError("real samples need a tone; give its frequency, like --offset 40k")
    if needs.sample_rate:
        plan.check_sample_rate(needs.sample_rate, real=real)


def facts(plan: Plan, needs: Needs, speed_mps: float, *, real: bool) -> dict[str, Any]:
    """Return the plan's keys with what follows from them."""
    sure_at_once = min((plan.p + 1) // 2, plan.p - 1) if plan.q > 2 * plan.p**2 else 0
    memory_bytes, warning = _memory(plan, needs.sample_rate or ample_sample_rate(plan), real)
    return plan.to_dict() | {
        "sources": plan.p - 1,
        "guaranteed_at_once": sure_at_once,
        "period_s": plan.period_s,
        "answer_s": ANSWER_PERIODS * plan.period_s,
        "duty_cycle": plan.pulse_s / plan.slot_s / plan.p,
        "unambiguous_delay_s": plan.unambiguous_delay_s,
        "echo_resolution_s": plan.echo_resolution_s,
        "unambiguous_range_m": plan.unambiguous_delay_s * speed_mps,
        "range_resolution_m": plan.echo_resolution_s * speed_mps,
        "guaranteed": _guaranteed(plan, sure_at_once),
        "not_guaranteed": _not_guaranteed(plan, needs, sure_at_once),
        "advice": _advice(plan),
        "memory_bytes": memory_bytes,
        "warning": warning,
    }


def _memory(plan: Plan, sample_rate: float, real: bool) -> tuple[int | None, str | None]:
    """Return what the soft receiver takes, and a warning if that is much or too much."""
    rate = format_quantity(sample_rate, "S/s")
    try:
        needed = needed_bytes(plan, sample_rate, real=real)
    except InputError as error:
        return None, f"replay and listen will refuse this plan at {rate}: {error}"
    warning = f"a receiver at {rate} needs about {format_bytes(needed)} of memory; for less, {SMALLER_PLAN}"
    return needed, warning if needed > LARGE_BYTES else None


def _guaranteed(plan: Plan, sure_at_once: int) -> list[str]:
    if not sure_at_once:
        return []
    return [
        f"With at most {sure_at_once} different sources within any one period's length, Algorithm 1 "
        "(--method exact) finds every start and stop (the paper's Theorem 9). That needs one slot grid for "
        "all sources, every pulse detected, a receiver that was listening first, and a silent period between "
        "a source's runs.",
        f"On one grid, two sources collide in at most {plan.q // plan.p + 2} of a period's {plan.q} pulses.",
    ]


def _not_guaranteed(plan: Plan, needs: Needs, sure_at_once: int) -> list[str]:
    doubts = []
    if not sure_at_once:
        doubts.append(
            f"Any start time: Theorem 9 needs q above {2 * plan.p**2}, and with a smaller q sources that "
            f"come and go can fake a start. Use q = {2 * plan.p**2 + 1}."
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


def _advice(plan: Plan) -> list[str]:
    advice = []
    if plan.pulse_s > plan.slot_s / 2 * (1 + 1e-9):
        advice.append(
            "Keep the pulse to half a slot: with free-running clocks a longer one doubles the collisions."
        )
    if plan.tolerance_hz is None:
        advice.append(
            "If you know how far off the carriers can be, give --tolerance: a narrower channel hears weaker "
            "sources and fewer strangers."
        )
    if plan.offset_hz == 0:
        advice.append("Most radios have a spike at 0 Hz. Give --offset to move the carrier away from it.")
    return advice
