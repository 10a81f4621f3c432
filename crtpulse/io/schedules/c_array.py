"""A schedule as a C header, for a microcontroller with an on-off-keyed module."""

import textwrap

from crtpulse.errors import InputError
from crtpulse.plan import Plan
from crtpulse.sequences.crt import pulse_slots


def check_plain(plan: Plan) -> None:
    """Refuse a plan with coded pulses, which a transmitter that is only switched on and off cannot send."""
    if plan.sweep_hz or plan.signs:
        raise InputError(
            "an on-off keyed module can send neither a sweep nor signs, and this plan has "
            f"{'a sweep' if plan.sweep_hz else 'signs'}; take `preset='module'`, or transmit with an SDR"
        )


def c_header(plan: Plan, source: int) -> str:
    """Return a header with the slots in which ``source`` pulses. Several can share a program."""
    check_plain(plan)
    slots = pulse_slots(plan.p, plan.q, source)
    name = f"crtpulse_source_{source}"
    macro = name.upper()
    rows = textwrap.fill(", ".join(map(str, slots)), 100, initial_indent="    ", subsequent_indent="    ")
    return f"""\
/* Source {source} of the plan p = {plan.p}, q = {plan.q}. Written by 'crtpulse transmit'.
 *
 * Pulse i of period n begins (n * PERIOD_SLOTS + slots[i]) * SLOT_NS after the start, and lasts PULSE_NS.
 * Take every edge from one free-running, crystal-clocked timer: delays added up would drift.
 * Stop only at the end of a period, and then stay silent for a whole one.
 */
#ifndef {macro}_H
#define {macro}_H

#include <stdint.h>

#define {macro}_PULSES {len(slots)}UL
#define {macro}_PERIOD_SLOTS {plan.period_slots}UL
#define {macro}_SLOT_NS {_nanoseconds(plan.slot_s)}
#define {macro}_PULSE_NS {_nanoseconds(plan.pulse_s)}

static const uint{16 if plan.period_slots <= 1 << 16 else 32}_t {name}_slots[{macro}_PULSES] = {{
{rows}
}};

#endif
"""


def _nanoseconds(time_s: float) -> str:
    # Rounding a slot of 1/3 us to whole nanoseconds would put the clock 1,000 ppm out.
    text = f"{time_s * 1e9:.6f}".rstrip("0")
    return f"{text[:-1]}ULL" if text.endswith(".") else text
