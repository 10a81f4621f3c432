"""A run's table of fixes: new ones are merged into it, and the width and the carrier are taken from it."""

import math

import numpy as np

from crtpulse.arrays import Floats, Integers
from crtpulse.receive.compiled import inlined, kernel
from crtpulse.receive.plain_loops import copy_into
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.tracking.discriminators import (
    CARRIER,
    CARRIER_VARIANCE,
    MIDDLE,
    MIDDLE_VARIANCE,
    SLOT,
    WIDTH,
    WIDTH_VARIANCE,
    fixes_of,
)


@kernel
def updated(
    old: Floats,
    reading: Floats,
    slots: Integers,
    level: float,
    line: tuple[float, float, float],
    bend: Floats,
    assumed: tuple[float, float, float, float, int],
) -> Floats:
    """Return the latest fixes, with a reading's in place of the old ones of its slots.

    If the reading gives no fix, the table that is returned is empty.

    Args:
        line: The clock of the reading, with the slots and the offsets of any ``bend`` as two rows.
        assumed: The filter's width and carrier, half a gate's width, a variance to add, and the period.
    """
    width, carrier, gate, floor, period = assumed
    new = fixes_of(reading, slots, level, (width, gate, period))
    if not len(new):
        return new
    for n in range(len(new)):
        bent = _between(bend, new[n, SLOT]) if bend.size else 0.0
        new[n, MIDDLE] += line[1] + (new[n, SLOT] - line[0]) * line[2] + bent + width / 2
        new[n, MIDDLE_VARIANCE] += floor
        new[n, WIDTH] += width
        new[n, CARRIER] += carrier
    before = after = len(old)
    while before and old[before - 1, SLOT] >= slots[0]:
        before -= 1
        after -= old[before, SLOT] >= slots[-1] + 0.5
    # Plain loops copy faster than np.concatenate does in a kernel.
    fixes, row = np.empty((before + len(new) + len(old) - after, new.shape[1])), 0
    for part in (old[:before].ravel(), new.ravel(), old[after:].ravel()):
        copy_into(part, fixes.ravel()[row:])
        row += len(part)
    return fixes[-tuning.FIXES_KEPT :]


@inlined
def _between(bend: Floats, slot: float) -> float:
    """Interpolate between even knots, and hold the ends."""
    place = min(max((slot - bend[0, 0]) / (bend[0, 1] - bend[0, 0]), 0.0), bend.shape[1] - 1.0)
    knot = min(int(place), bend.shape[1] - 2)
    return float(bend[1, knot] + (place - knot) * (bend[1, knot + 1] - bend[1, knot]))


@kernel
def width_and_carrier(fixes: Floats, width: float, period: int) -> tuple[float, float, float, float]:
    """Return the width's weighted mean and the carrier's Kalman estimate, each with its sigma."""
    wander = (tuning.CARRIER_WANDER / width) ** 2 / period
    weight = total = 0.0
    carrier, variance, slot = fixes[0, CARRIER], math.inf, fixes[0, SLOT]
    for fix in fixes:
        weight, total = weight + 1 / fix[WIDTH_VARIANCE], total + fix[WIDTH] / fix[WIDTH_VARIANCE]
        variance += wander * (fix[SLOT] - slot)
        error = fix[CARRIER] - carrier
        variance, slot = 1 / (1 / variance + 1 / fix[CARRIER_VARIANCE]), fix[SLOT]
        carrier += error * variance / fix[CARRIER_VARIANCE]
    return total / weight, 1 / math.sqrt(weight), carrier, math.sqrt(variance)
