"""A schedule as a whole Arduino sketch, for an on-off-keyed module."""

import textwrap
from importlib import resources
from string import Template

from crtpulse.errors import InputError
from crtpulse.io.schedules.c_array import check_plain
from crtpulse.plan import Plan
from crtpulse.sequences.crt import pulse_slots
from crtpulse.units import format_quantity

# Each edge is an interrupt, which takes up to 25 us at 8 MHz.
_SHORTEST_EDGE_GAP_S = 40e-6
# Timer 1 has 16 bits, and divides a clock of up to 20 MHz by up to 1,024.
_LONGEST_SLOT_S = 3.0
_CLOCKS_HZ, _DIVIDERS = (8e6, 16e6), (1, 8, 64, 256, 1024)
_MAX_PERIOD_SLOTS = 65_535
# Half of an ATmega328P's flash.
_MAX_PULSES = 8_000

_MODULE_PULSE_S = 200e-6
_RESONATOR_PPM = 5_000
_MODULE_TOLERANCE_HZ = 100e3


def arduino_sketch(plan: Plan, source: int) -> str:
    """Return a sketch that keys ``source`` for as long as the board has power."""
    check_plain(plan)
    least_s = max(_SHORTEST_EDGE_GAP_S, *(2 * _tick_s(plan.slot_s, clock_hz) for clock_hz in _CLOCKS_HZ))
    if min(plan.pulse_s, plan.slot_s - plan.pulse_s) < least_s * (1 - 1e-9):
        raise InputError(
            f"an Arduino needs {format_quantity(least_s, 's')} for a pulse in this slot, and as long for the "
            "rest of it; lengthen them, or take `preset='module'`"
        )
    if plan.slot_s > _LONGEST_SLOT_S or plan.period_slots > _MAX_PERIOD_SLOTS or plan.q > _MAX_PULSES:
        raise InputError(
            f"a sketch has slots of up to {_LONGEST_SLOT_S:g} s, and {_MAX_PULSES:,} pulses in "
            f"{_MAX_PERIOD_SLOTS:,} slots; choose a smaller plan, or write NAME.h for a program of your own"
        )
    slots = ", ".join(map(str, pulse_slots(plan.p, plan.q, source)))
    return Template(resources.files(__package__).joinpath("sketch.ino.in").read_text("utf-8")).substitute(
        source=source,
        p=plan.p,
        q=plan.q,
        duty=f"{plan.duty_cycle:.2%}",
        period_slots=plan.period_slots,
        slot_ns=round(plan.slot_s * 1e9),
        pulse_ns=round(plan.pulse_s * 1e9),
        slots=textwrap.fill(slots, 100, initial_indent="    ", subsequent_indent="    "),
    )


def _tick_s(slot_s: float, clock_hz: float) -> float:
    """Return the timer's step, which is the least that lets a slot fit in its 16 bits."""
    return next((each for each in _DIVIDERS if slot_s * clock_hz < 65_535 * each), _DIVIDERS[-1]) / clock_hz


def module_doubts(plan: Plan) -> list[str]:
    """Return what in a plan is beyond a cheap module on a cheap board."""
    is_narrow = plan.tolerance_hz is not None and plan.tolerance_hz < _MODULE_TOLERANCE_HZ
    doubts = {
        "cheap modules rise too slowly for pulses under 200 us": plan.pulse_s < _MODULE_PULSE_S,
        "an Uno's or a Nano's resonator may be 5,000 ppm off": plan.clock_tolerance_ppm < _RESONATOR_PPM,
        "a module's carrier may be 100 kHz off": is_narrow,
    }
    return [doubt for doubt, holds in doubts.items() if holds]
