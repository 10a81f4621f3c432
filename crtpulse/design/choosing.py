"""Choosing a plan from a user's needs."""

import math
from dataclasses import dataclass, replace
from decimal import ROUND_DOWN, ROUND_UP, Context

from crtpulse.checks import positive_number, whole_number
from crtpulse.errors import InputError
from crtpulse.plan import Plan
from crtpulse.sequences.crt import MAX_PERIOD_SLOTS, is_prime, next_prime
from crtpulse.units import format_quantity

# A source must be heard for a whole period, and the receiver takes up to another to be sure of its start.
ANSWER_PERIODS = 2

_MIN_SAMPLES_PER_SLOT = 4
_USUAL_SAMPLES_PER_SLOT = 100
_USUAL_RATE = 1e6
#: A short period has so many pulses for each source that is on, and no fewer than give full sensitivity.
_PULSES_A_SOURCE, _LEAST_Q = 20, 99
_MAX_P = next(filter(is_prime, range(int((MAX_PERIOD_SLOTS / 2) ** (1 / 3)), 1, -1)))


@dataclass(frozen=True)
class Needs:
    """What a plan must do, for ``choose_plan``. Leave out whatever does not matter.

    Attributes:
        sources: How many sources there are.
        at_once: How many of them are on together. Default: all.
        sample_rate: The receiver's samples a second.
        within_s: How soon after a source starts it must be reported.
        duty: The largest share of the time for which a source may be on, such as 0.01.
    """

    sources: int | None = None
    at_once: int | None = None
    sample_rate: float | None = None
    within_s: float | None = None
    duty: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None:
                positive_number(f"`{name}`", value)
                if name in ("sources", "at_once"):
                    whole_number(f"`{name}`", value)
        if self.duty and self.duty >= 1:
            raise InputError(
                f"`duty` is a share of the time, so {self.duty:g} is too much; one percent is 0.01"
            )
        if self.sources and self.at_once and self.at_once > self.sources:
            raise InputError(
                f"{self.at_once} of {self.sources} sources cannot be on at once; raise `sources`"
            )

    @property
    def together(self) -> int:
        """How many sources may be on together, or 0 if that was not said."""
        return self.at_once or self.sources or 0


def choose_plan(needs: Needs, *, offset_hz: float = 0.0, tolerance_hz: float | None = None) -> Plan:
    """Return a plan that tells the sources apart and is no longer than that needs, or raise ``InputError``.

    ``describe_plan`` says what is guaranteed of it. The slot is the longest that answers within
    ``needs.within_s``, since longer pulses carry more energy. ``offset_hz`` and ``tolerance_hz`` go into the
    ``Plan`` as they are.
    """
    q = choose_q(needs, p := choose_p(needs))
    plan = Plan(p, q, choose_slot_s(needs, p * q, None), offset_hz=offset_hz, tolerance_hz=tolerance_hz)
    plan = within_duty(plan, needs, keeps_slot=False)
    check_needs(plan, needs, real=False)
    return plan


def choose_p(needs: Needs) -> int:
    """Return the least prime that has enough sources, and for which Theorem 9 covers those that are on."""
    least = max((needs.sources or needs.together) + 1, 2 * needs.together - 1, 3)
    if least > _MAX_P:
        raise InputError(
            f"a plan has at most {_MAX_P - 1} sources, {(_MAX_P + 1) // 2} of them on at once; lower "
            "`sources` or `at_once`, or share the sources among several carriers"
        )
    return next_prime(least)


def choose_q(needs: Needs, p: int) -> int:
    """Return the q that Theorem 9 of Shum and Wong (2010) asks for, or far less if few are on at once.

    The theorem covers half of all p sources, so its q is wasted where p is large only to number them.
    """
    proven = 2 * p * p + 1
    if not needs.together or p <= next_prime(2 * needs.together - 1):
        return proven
    # With one more than a multiple of p, the schedules overlap most evenly.
    short = p * max(math.ceil(max(_PULSES_A_SOURCE * needs.together, _LEAST_Q) / p), 2) + 1
    return short if 2 * short < proven else proven


def within_duty(plan: Plan, needs: Needs, *, keeps_slot: bool) -> Plan:
    """Meet the duty with longer slots, which cost no sensitivity, and then with shorter pulses."""
    if not needs.duty or plan.duty_cycle <= needs.duty:
        return plan
    slot_s = _rounded(plan.pulse_s / plan.p / needs.duty, ROUND_UP)
    if keeps_slot or needs.within_s:
        slot_s = plan.slot_s if keeps_slot else min(slot_s, choose_slot_s(needs, plan.period_slots, None))
    most_s = needs.duty * plan.p * slot_s
    return replace(
        plan, slot_s=slot_s, pulse_s=plan.pulse_s if plan.pulse_s <= most_s * (1 + 1e-9) else _rounded(most_s)
    )


def choose_slot_s(needs: Needs, period_slots: int, pulse_s: float | None) -> float:
    """Return the longest round slot that answers in time: longer pulses carry more energy."""
    if needs.within_s is None:
        return (
            2 * pulse_s if pulse_s else _rounded(_USUAL_SAMPLES_PER_SLOT / (needs.sample_rate or _USUAL_RATE))
        )
    longest_s = needs.within_s / (ANSWER_PERIODS * period_slots)
    if needs.sample_rate is None:
        return _rounded(longest_s)
    shortest_s = _MIN_SAMPLES_PER_SLOT / needs.sample_rate
    if longest_s < shortest_s * (1 - 1e-9):
        needed_rate = format_quantity(_MIN_SAMPLES_PER_SLOT / longest_s, "S/s")
        raise InputError(
            f"at {format_quantity(needs.sample_rate, 'S/s')} the soonest answer takes "
            f"{format_quantity(needs.within_s * shortest_s / longest_s, 's')}; raise `within_s`, have fewer "
            f"sources on at once, or raise `sample_rate` to {needed_rate}"
        )
    return max(_rounded(longest_s), shortest_s)


def _rounded(value: float, rounding: str = ROUND_DOWN) -> float:
    return float(Context(prec=2, rounding=rounding).create_decimal(f"{value:.9g}"))


def check_needs(plan: Plan, needs: Needs, *, real: bool) -> None:
    """Refuse a plan that cannot meet the needs."""
    if (wanted := needs.sources or needs.together) >= plan.p:
        raise InputError(f"p = {plan.p} has {plan.p - 1} sources, not {wanted}; leave p to be chosen")
    if needs.within_s and (answer_s := ANSWER_PERIODS * plan.period_s) > needs.within_s * (1 + 1e-8):
        raise InputError(
            f"this plan answers within {format_quantity(answer_s, 's')}, not "
            f"{format_quantity(needs.within_s, 's')}; shorten the slot, or leave it to be chosen"
        )
    if needs.duty and plan.duty_cycle > needs.duty * (1 + 1e-8):
        raise InputError(
            f"with that pulse a source is on {plan.duty_cycle:.2%} of the time, not {needs.duty:.2%}; "
            "leave the pulse to be chosen"
        )
    if (
        needs.duty
        and needs.sample_rate
        and plan.pulse_s * needs.sample_rate < _MIN_SAMPLES_PER_SLOT / 2 - 1e-9
    ):
        raise InputError(
            "that duty leaves a pulse under two samples; raise `duty`, `within_s` or `sample_rate`"
        )
    if real and plan.offset_hz <= 0:
        raise InputError("real samples need a tone; give its frequency, like `offset_hz=40e3`")
    if needs.sample_rate:
        plan.check_sample_rate(needs.sample_rate, real=real)
