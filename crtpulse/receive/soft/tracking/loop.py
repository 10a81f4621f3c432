"""The tracking loop: measure a run's pulses where they are expected, fit what is known of it, and repeat.

It is a delay-locked loop with early and late gates, and a frequency-locked loop, both run in batches. The
narrower the gates the less noise they let in, so they close as the clock becomes known.
"""

import math

import numpy as np

from crtpulse import pulse
from crtpulse.arrays import Floats
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.schedules import Probes
from crtpulse.receive.soft.signal.filters import Filter
from crtpulse.receive.soft.signal.history import Gates, History
from crtpulse.receive.soft.tracking.clock import fit_clock
from crtpulse.receive.soft.tracking.discriminators import (
    SLOT,
    level_of,
)
from crtpulse.receive.soft.tracking.estimate import Estimate, Measured
from crtpulse.receive.soft.tracking.fixes import updated, width_and_carrier
from crtpulse.receive.soft.tracking.sampling import sampling_sigma

_STRAIGHT = np.zeros((2, 0))


def track(
    history: History, key: int, probes: Probes, known: Estimate, *, delay: float = 0.0
) -> tuple[Estimate, Floats]:
    """Return what is known once ``probes`` are measured too, in place of any earlier time, and their reading.

    Args:
        key: The transmitter, as in ``Train``.
        delay: For an echo, how far it lies behind the direct pulses. It keeps their filter.
    """
    grid, schedules, estimate = history.grid, history.schedules, known
    first, last = (int(probes.slots[0]), int(probes.slots[-1])) if len(probes.slots) else (0, 0)
    # An echo's early gate must stay off the direct pulse.
    room = max((delay - known.filter.width) / 2, _gate(grid, 0.0)) if delay else math.inf
    widest = min(room, known.filter.width / 2)
    floor = sampling_sigma(grid, known.clock.spacing, known.filter.pieces) ** 2 * tuning.FIXES_PER_PERIOD
    gate, may_resize = _gate(grid, known.clock.worst_sigma(first, last)), False
    for _ in range(tuning.TRACKING_ROUNDS):
        clock, through, gate = estimate.clock, estimate.filter, min(gate, widest)
        reading = history.read(key, clock, through, probes.slots, Gates(probes.places, gate, delay))
        level = level_of(reading, probes, schedules.q, estimate.level)
        bend = np.array(clock.bend[:2]) if clock.bend else _STRAIGHT
        assumed = (through.width, through.carrier, gate, floor, schedules.period)
        fixes = updated(known.fixes, reading, probes.slots, level.mean, clock[:3], bend, assumed)
        if not len(fixes):
            return estimate._replace(level=level), reading
        middles, is_explained = fit_clock(fixes, known.rate, schedules.period)
        if not is_explained and fixes[0, SLOT] < first:  # the source jumped, or a few samples were lost
            middles, _ = fit_clock(fixes := fixes[fixes[:, SLOT] >= first], known.rate, schedules.period)
        half = through.width / 2
        moved = max(
            abs(middles.at(first) - clock.at(first) - half), abs(middles.at(last) - clock.at(last) - half)
        )
        wanted = min(_gate(grid, middles.worst_sigma(first, last)), widest)
        is_settled = moved < tuning.SETTLED_GATE * gate and abs(wanted / gate - 1) < tuning.GATE_SLACK
        # Wide gates would take a near echo for part of the pulse, so the width waits until they have closed.
        may_resize = may_resize or (is_settled and known.has_high_snr(history))
        width, carrier = _measured(grid, fixes, through.pieces)
        matched = through if delay else _matched(grid, through, width if may_resize else None, carrier)
        clock = middles.moved(-matched.width / 2)
        estimate = Estimate(clock, level, matched, known.rate, fixes, width, carrier, known.alias)
        moved += abs(matched.width / 2 - half)
        is_tuned = abs(matched.carrier - through.carrier) * through.width < tuning.RETUNING
        if is_settled and is_tuned and moved < tuning.SETTLED_GATE * gate:
            break
        gate = 2 * gate if moved > tuning.SATURATED_GATE * gate else max(wanted, min(moved, gate / 2))
    return estimate, reading


def _gate(grid: Grid, sigma: float) -> float:
    """Return the half width that holds an edge, half a sample, and two deviations of the clock."""
    return pulse.EDGE * grid.pulse / 2 + math.hypot(0.5, 2 * sigma)


def _measured(grid: Grid, fixes: Floats, pieces: int) -> tuple[Measured, Measured]:
    width, width_sigma, carrier, carrier_sigma = width_and_carrier(fixes, grid.pulse, grid.plan.period_slots)
    if pieces == 1:
        return Measured(width, width_sigma), Measured(carrier, carrier_sigma)
    # The square of an edge holds less than half of it, and has no phase.
    return Measured(width + (1 - pulse.ENERGY) * grid.pulse, width_sigma), Measured()


def _matched(grid: Grid, through: Filter, width: Measured | None, carrier: Measured) -> Filter:
    """Return the filter for what was measured. The plan's values stand while they could be right."""
    length, tuned_to, pieces = through
    if width:
        error, most = width.value - grid.pulse, tuning.MAX_WIDTH_ERROR * grid.pulse
        slack = max(tuning.MISFIT_SIGMAS * width.sigma, tuning.WIDTH_SLACK * grid.pulse, 1 / grid.decimation)
        length = (
            grid.pulse if abs(error) < slack else min(grid.pulse + min(max(error, -most), most), grid.slot)
        )
    # A run in a narrow channel keeps that filter, since a tone nearby could pull the loop off its pulses.
    if pieces == 1 and (tuned_to or grid.searches_carriers):
        tuned_to = carrier.value
    return through if (length, tuned_to) == through[:2] else Filter(length, tuned_to, pieces)
