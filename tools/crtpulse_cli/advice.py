"""The flags that would mend a plan, from what is really on the air."""

import math
from collections.abc import Sequence

import numpy as np

from crtpulse.design.presets import PRESETS
from crtpulse.plan import MAX_CLOCK_PPM, Plan
from crtpulse.pulse import LEAST_SWEEP
from crtpulse.receive.mismatch import find_fit
from crtpulse.units import format_quantity
from crtpulse_cli.clues import Clues

#: No crystal is further off.
_MOST_PPM = 300
#: A share of the plan's width. Pulses within it are heard about as well.
_WIDTH_SLACK = 0.25


def what_would_fit(plan: Plan, clues: Clues) -> str | None:
    """Say how the sources on the air differ from the plan, or return None if none is seen to."""
    fitting, found = find_fit(clues.samples(), plan, clues.sample_rate, real=clues.real)
    if not found:
        return None
    sources = f"{'Source' if len(found) == 1 else 'Sources'} {', '.join(str(one.source) for one in found)}"
    ppms = [one.clock_ppm for one in found]
    speed, most = 1 + float(np.median(ppms)) * 1e-6, max(map(abs, ppms))
    carriers_hz = [one.carrier_hz for one in found if one.carrier_hz is not None]
    slot_s = plan.slot_s / speed
    if found[0].sweep_hz < 0:
        return f"{sources} would fit with a sweep that falls. I and Q may be swapped: swap them back."
    more_cycles = (
        fitting.sweep_hz * fitting.slot_s * plan.pulse_s / plan.slot_s - plan.sweep_hz * plan.pulse_s
    )
    if (fitting.p, fitting.q, fitting.signs) != (plan.p, plan.q, plan.signs) or abs(
        more_cycles
    ) > LEAST_SWEEP:
        options = [_flags(plan, fitting, slot_s, carriers_hz)]
        for name, preset in PRESETS.items():
            if preset.real == clues.real:
                options.append([f"--preset {name}", *_flags(preset.plan, fitting, slot_s, carriers_hz)])
        fewest = min(options, key=len)
        return f"{sources} would fit another plan: try {' '.join(fewest)}."
    if most > plan.clock_tolerance_ppm:
        cures = [f"{sources} would fit at another slot rate, up to {most / 1e6:.2%} off."]
        if max(ppms) - min(ppms) < _MOST_PPM and (flags := _flags(plan, fitting, slot_s, carriers_hz)):
            # A wrong sample rate would have moved the carriers in the same proportion.
            if not _strays(plan, [hertz / speed for hertz in carriers_hz], slack_hz=0.1 / plan.pulse_s):
                rate = float(f"{clues.sample_rate / speed:.4g}")
                really = format_quantity(rate, "S/s")
                cures.append(f"The sample rate may really be {really}: try --rate {_typed(rate, '')}.")
            cures.append(f"The plans may differ: try {' '.join(flags)}.")
        if most < MAX_CLOCK_PPM:
            wanted = min(float(f"{1.2 * most:.2g}"), MAX_CLOCK_PPM)
            cures.append(f"If the transmitters have no crystal, or move, try --clock-tolerance {wanted:.0f}.")
        return " ".join(cures)
    return carrier_advice(plan, strays, clues) if (strays := _strays(plan, carriers_hz)) else None


def _flags(plan: Plan, fitting: Plan, slot_s: float, carriers_hz: Sequence[float]) -> list[str]:
    """Return the flags that turn a plan into one with these schedules, slots and carriers."""
    flags = [] if (plan.p, plan.q) == (fitting.p, fitting.q) else [f"--p {fitting.p}", f"--q {fitting.q}"]
    if abs(slot_s / plan.slot_s - 1) > (slack := plan.clock_tolerance_ppm * 1e-6):
        flags.append(f"--slot {_typed(_rounded(slot_s, slot_s * slack / 2), 's')}")
    if abs(fitting.pulse_s / plan.pulse_s - 1) > _WIDTH_SLACK or plan.pulse_s > slot_s:
        width_s = min(fitting.pulse_s, 0.95 * slot_s)  # so that it still fits when it is rounded
        flags.append(f"--pulse {_typed(_rounded(width_s, width_s / 20), 's')}")
    if _strays(plan, carriers_hz):
        flags.append(f"--offset {_typed(_rounded(float(np.median(carriers_hz)), 0.05 / fitting.pulse_s))}")
    if plan.signs != fitting.signs:
        flags.append("--signs" if fitting.signs else "--no-signs")
    if abs(plan.sweep_hz - fitting.sweep_hz) > (slack_hz := LEAST_SWEEP / plan.pulse_s):
        flags.append(f"--sweep {_typed(_rounded(fitting.sweep_hz, slack_hz / 4))}")
    return flags


def _strays(plan: Plan, carriers_hz: Sequence[float], slack_hz: float = 0.0) -> list[float]:
    tolerance_hz = math.inf if plan.tolerance_hz is None else plan.tolerance_hz + slack_hz
    return [hertz for hertz in carriers_hz if abs(hertz - plan.offset_hz) > tolerance_hz]


def _rounded(value: float, slack: float) -> float:
    """Return the number with the fewest digits that is within ``slack`` of the value."""
    shorter = (float(f"{value:.{digits}g}") for digits in range(1, 8))
    return next((short for short in shorter if abs(short - value) <= slack), value)


def carrier_advice(plan: Plan, carriers_hz: Sequence[float], clues: Clues | None) -> str:
    """Say where the sources are that lie off the plan's channel, and which flags would bring them into it."""
    low, high, tolerance_hz = min(carriers_hz), max(carriers_hz), plan.tolerance_hz or 0.0
    where = " to ".join(format_quantity(float(f"{hertz:.5g}"), "Hz") for hertz in sorted({low, high}))
    found = f"{'A source is' if len(carriers_hz) == 1 else 'Sources are'} off the plan's channel, at {where}."
    if max(abs(low + plan.offset_hz), abs(high + plan.offset_hz)) < tolerance_hz + 0.25 / plan.pulse_s:
        return f"{found} I and Q may be swapped. Try --offset {_typed(-plan.offset_hz)}."
    middle = (low + high) / 2
    step = 10 ** math.floor(math.log10(max(min(0.1 / plan.pulse_s, tolerance_hz / 2), 0.1)))
    advice = f"{found} Try --offset {_typed(round(middle / step) * step)}"
    advice += f" --tolerance {_typed(high - low)}" if high - middle > tolerance_hz else ""
    if clues and clues.frequency_hz and not clues.real:
        # A fast crystal tunes the receiver too high, so the carrier seems too low.
        ppm = (plan.offset_hz - middle) / (clues.frequency_hz + plan.offset_hz) * 1e6
        if abs(ppm) < _MOST_PPM and high - middle <= tolerance_hz:
            again = "record again with " if clues.ppm is None else ""
            advice += f", or if the receiver's crystal is at fault, {again}--ppm {ppm + (clues.ppm or 0):.1f}"
    return f"{advice}."


def _typed(value: float, unit: str = "Hz") -> str:
    """Return a quantity as a flag takes it."""
    return format_quantity(value, unit).replace(" ", "")
