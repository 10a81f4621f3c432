"""Timing to a fraction of a sample, from a gate on each edge of the pulses that nobody overlaps.

While a gate holds the whole of an edge, its sum is linear in the pulse's lateness whatever the edge's shape.
The narrower the gates the less noise they let in, so they close as the clock becomes known.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from crtpulse import pulse
from crtpulse.arrays import Floats
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.soft.air import Air
from crtpulse.receive.soft.clock import Clock, Line
from crtpulse.receive.soft.schedules import Probes
from crtpulse.receive.soft.summary import PLAIN, Level, level_of, line_of

_MAX_ROUNDS = 7
_LEAST_SIGMA = 0.003


class Fit(NamedTuple):
    """What is known of a source's pulses.

    Attributes:
        blur: How far each edge lies from where the plan's pulse would have it, in fine samples.
    """

    clock: Clock
    level: Level
    blur: float = 0.0


def sampling_sigma(grid: Grid, clock: Clock) -> float:
    """Return the error that no averaging removes, in fine samples: an edge can hide between two samples."""
    sigma = _error_at_one_phase(grid.pulse * grid.decimation, grid.pieces == 1) / grid.decimation
    if sigma > _LEAST_SIGMA:
        # Unless a slot is a simple fraction of samples, a period's pulses fall at many phases and cancel it.
        turn, slots = math.pi * clock.spacing * grid.decimation, grid.plan.period_slots / 3
        sigma /= min([n * max(1, slots * abs(math.sin(n * turn))) for n in range(1, 6)])
    return math.hypot(sigma, _LEAST_SIGMA)


@lru_cache(maxsize=16)
def _error_at_one_phase(samples: float, coherent: bool) -> float:
    if samples > 100:
        return 0.0
    phases = (np.arange(64) + 0.5) / 64
    shapes = pulse.envelope(np.arange(-6, samples + 8) - phases[:, None], samples) ** (1 if coherent else 2)
    middle = 6 + round(samples / 2)
    return float(((shapes[:, middle:].sum(axis=1) - shapes[:, :middle].sum(axis=1)) / 2 - phases).std())


def refit(
    air: Air,
    source: int,
    probes: Probes,
    known: Fit,
    guess: Clock | None = None,
    *,
    delay: float = 0.0,
    widest_gate: float = math.inf,
) -> tuple[Fit, Floats]:
    """Return what is known once ``probes`` are measured too, and their reading.

    Args:
        guess: Where to look first, if not where ``known`` expects the pulses.
        delay: For an echo, how far it lies behind the direct pulses.
        widest_gate: A bound on half a gate's width, which keeps it off a neighbour.
    """
    grid, q = air.grid, air.schedules.q
    first, last = (int(probes.slots[0]), int(probes.slots[-1])) if len(probes.slots) else (0, 0)
    clock, level, blur = guess or known.clock, known.level, known.blur
    floor = sampling_sigma(grid, clock) ** 2
    widest = min(max(widest_gate, _gate(grid, 0.0, 0.0)), grid.pulse / 2)
    gate = min(_gate(grid, max(known.clock.sigma(first), known.clock.sigma(last)), blur), widest)
    for _ in range(_MAX_ROUNDS):
        reading = air.read(source, clock, probes.slots, gate, delay)
        level = level_of(reading, probes, q, level)
        if (found := line_of(reading, probes, q, level.mean, grid.pulse)) is None:
            break
        line, gates = found
        inflation = 1 + floor / line.offset_variance
        line = Line(*line[:3], line.offset_variance * inflation, line.slope_variance * inflation)
        before, clock = clock, known.clock.corrected(line, clock)
        moved = max(abs(clock.at(first) - before.at(first)), abs(clock.at(last) - before.at(last)))
        if level.mean > PLAIN * air.noise.deviation and moved < 0.6 * gate:
            # A carrier that turns, and squaring, both take a little from gates that are in the right place.
            blur = max(abs(gates - 2 * gate) / 2 - 0.15 * gate, 0.0)
        wanted = min(_gate(grid, max(clock.sigma(first), clock.sigma(last)), blur), widest)
        if moved < 0.4 * gate and 0.7 * gate < wanted < 1.3 * gate:
            break
        gate = min(2 * gate, widest) if moved > 0.6 * gate else max(wanted, min(moved, gate / 2))
    return Fit(clock, level, blur), reading


def _gate(grid: Grid, sigma: float, blur: float) -> float:
    return pulse.EDGE * grid.pulse / 2 + math.hypot(0.5, 2 * sigma) + 1.5 * blur
