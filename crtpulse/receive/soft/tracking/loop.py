"""The tracking loop: measure a run's pulses where they are expected, fit what is known of it, and repeat.

It is a delay-locked loop with early and late gates, and a frequency-locked loop, both run in batches. The
narrower the gates the less noise they let in, so they close as the clock becomes known.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from crtpulse import pulse
from crtpulse.arrays import Floats
from crtpulse.plan import CRYSTAL_PPM
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.compiled import kernel
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.schedules import Probes
from crtpulse.receive.soft.signal.filters import Filter
from crtpulse.receive.soft.signal.history import History
from crtpulse.receive.soft.tracking.clock import Clock, Rate, fit_clock
from crtpulse.receive.soft.tracking.discriminators import (
    CARRIER,
    CARRIER_VARIANCE,
    MIDDLE,
    MIDDLE_VARIANCE,
    NO_FIXES,
    SLOT,
    WIDTH,
    WIDTH_VARIANCE,
    Level,
    fixes_of,
    level_of,
)


class Measured(NamedTuple):
    """A value and its standard deviation."""

    value: float = 0.0
    sigma: float = math.inf


class Estimate(NamedTuple):
    """What is known of one transmitter's pulses.

    Attributes:
        clock: Where their leading edges lie.
        filter: The filter that matches them.
        rate: What was expected of the clock's spacing.
        fixes: The latest measurements, from which all else here is fitted.
        width: Their measured width, in fine samples.
        carrier: Their measured carrier, in cycles a fine sample.
        alias: The whole cycles a fine sample by which the true carrier differs from that.
    """

    clock: Clock
    level: Level
    filter: Filter
    rate: Rate
    fixes: Floats = NO_FIXES
    width: Measured = Measured()
    carrier: Measured = Measured()
    alias: int = 0

    @classmethod
    def guessed(cls, grid: Grid, clock: Clock, level: float, through: Filter) -> "Estimate":
        """Return an estimate with nothing measured yet."""
        tolerance = max(grid.plan.clock_tolerance_ppm, CRYSTAL_PPM) * 1e-6
        rate = Rate(grid.slot, tuning.RATE_SIGMA * tolerance * grid.slot)
        return cls(clock, Level(level, 0.0), through, rate)

    def noise(self, history: History) -> float:
        """Return the standard deviation of the noise through its filter."""
        return history.noise_in(self.filter.pieces)[1]

    def has_high_snr(self, history: History) -> bool:
        """Tell whether single pulses stand clear of the noise."""
        return self.level.mean > tuning.HIGH_SNR * self.noise(history)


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
    widest = max((delay - known.filter.width) / 2, _gate(grid, 0.0)) if delay else math.inf
    floor = sampling_sigma(grid, known) ** 2 * tuning.FIXES_PER_PERIOD
    gate = _gate(grid, max(known.clock.sigma(first), known.clock.sigma(last)))
    # Wide gates would take a near echo for part of the pulse, so the width waits until they have closed.
    widths = (known.filter.width, known.filter.width)
    for _ in range(tuning.TRACKING_ROUNDS):
        clock, through = estimate.clock, estimate.filter
        gate = min(gate, widest, through.width / 2)
        reading = history.read(key, clock, through, probes.slots, gate, delay)
        level = level_of(reading, probes, schedules.q, estimate.level)
        shape = (through.width, gate, schedules.period / tuning.FIXES_PER_PERIOD)
        new = fixes_of(reading, probes.slots, probes.places, schedules.q, level.mean, shape)
        if not len(new):
            return estimate._replace(level=level), reading
        if clock.bend:
            new[:, MIDDLE] += clock.bend_at(new[:, SLOT])
        fixes = _merged(known.fixes, new, (first, last), clock[:3], (through.width, through.carrier, floor))
        middles, fixes = _fit_middles(fixes, first, known.rate, schedules.period)
        width, carrier = _width_and_carrier(grid, fixes, through.pieces)
        moved = max(abs(middles.at(slot) - clock.at(slot) - through.width / 2) for slot in (first, last))
        wanted = min(_gate(grid, max(middles.sigma(first), middles.sigma(last))), widest, through.width / 2)
        has_closed = abs(wanted / gate - 1) < tuning.GATE_SLACK
        if has_closed and moved < tuning.SETTLED_GATE * gate and known._replace(level=level).has_high_snr(history):
            widths = (
                (1 - tuning.MAX_WIDTH_ERROR) * grid.pulse,
                min((1 + tuning.MAX_WIDTH_ERROR) * grid.pulse, grid.slot),
            )
        matched = through if delay else _matched(grid, through, width, carrier, widths)
        estimate = Estimate(
            middles.moved(-matched.width / 2), level, matched, known.rate, fixes, width, carrier, known.alias
        )
        moved += abs(matched.width - through.width) / 2
        is_tuned = abs(matched.carrier - through.carrier) * through.width < tuning.RETUNING
        if has_closed and moved < tuning.SETTLED_GATE * gate and is_tuned:
            break
        gate = 2 * gate if moved > tuning.SATURATED_GATE * gate else max(wanted, min(moved, gate / 2))
    return estimate, reading


def _gate(grid: Grid, sigma: float) -> float:
    """Return the half width that holds an edge, half a sample, and two deviations of the clock."""
    return pulse.EDGE * grid.pulse / 2 + math.hypot(0.5, 2 * sigma)


def _fit_middles(fixes: Floats, first: int, rate: Rate, period: int) -> tuple[Clock, Floats]:
    """Return the clock of the pulses' middles, and the fixes that it rests on. The new ones begin at ``first``."""
    clock, is_explained = fit_clock(fixes, rate, period)
    if is_explained or fixes[0, SLOT] >= first:
        return clock, fixes
    fixes = fixes[fixes[:, SLOT] >= first]  # the source jumped, or a few samples were lost
    return fit_clock(fixes, rate, period)[0], fixes


def _width_and_carrier(grid: Grid, fixes: Floats, pieces: int) -> tuple[Measured, Measured]:
    wander = (tuning.CARRIER_WANDER / grid.pulse) ** 2 / grid.plan.period_slots
    width, width_sigma, carrier, carrier_sigma = _smoothed(fixes, wander)
    if pieces == 1:
        return Measured(width, width_sigma), Measured(carrier, carrier_sigma)
    # The square of an edge holds less than half of it, and has no phase.
    return Measured(width + (1 - pulse.ENERGY) * grid.pulse, width_sigma), Measured()


def _matched(
    grid: Grid, through: Filter, width: Measured, carrier: Measured, widths: tuple[float, float]
) -> Filter:
    """Return the filter for what was measured. The plan's values stand while they could be right."""
    slack = max(tuning.MISFIT_SIGMAS * width.sigma, tuning.WIDTH_SLACK * grid.pulse, 1 / grid.decimation)
    length = min(
        max(width.value if abs(width.value - grid.pulse) > slack else grid.pulse, widths[0]), widths[1]
    )
    is_off = abs(carrier.value) > max(tuning.MISFIT_SIGMAS * carrier.sigma, tuning.RETUNING / grid.pulse)
    is_tuned = through.pieces == 1 and (is_off or grid.searches_carriers or through.carrier != 0)
    return Filter(length, carrier.value if is_tuned else 0.0, through.pieces)


@kernel
def _merged(
    old: Floats,
    new: Floats,
    span: tuple[int, int],
    line: tuple[float, float, float],
    assumed: tuple[float, ...],
) -> Floats:
    """Make the new fixes absolute, put them in place of the old ones within ``span``, and keep the latest."""
    width, carrier, floor = assumed
    for fix in new:
        fix[MIDDLE] += line[1] + (fix[SLOT] - line[0]) * line[2] + width / 2
        fix[MIDDLE_VARIANCE] += floor
        fix[WIDTH] += width
        fix[CARRIER] += carrier
    before, after = np.searchsorted(old[:, SLOT], span[0]), np.searchsorted(old[:, SLOT], span[1] + 0.5)
    fixes: Floats = np.concatenate((old[:before], new, old[after:]))
    return fixes[-tuning.FIXES_KEPT :]


@kernel
def _smoothed(fixes: Floats, wander: float) -> tuple[float, float, float, float]:
    """Return the width's weighted mean, and the carrier by a Kalman filter on a random walk, with their sigmas."""
    weight = width = 0.0
    carrier, variance, slot = fixes[0, CARRIER], math.inf, fixes[0, SLOT]
    for fix in fixes:
        weight, width = weight + 1 / fix[WIDTH_VARIANCE], width + fix[WIDTH] / fix[WIDTH_VARIANCE]
        variance += wander * (fix[SLOT] - slot)
        error = fix[CARRIER] - carrier
        variance, slot = 1 / (1 / variance + 1 / fix[CARRIER_VARIANCE]), fix[SLOT]
        carrier += error * variance / fix[CARRIER_VARIANCE]
    return width / weight, 1 / math.sqrt(weight), carrier, math.sqrt(variance)


def sampling_sigma(grid: Grid, estimate: Estimate) -> float:
    """Return the error that no averaging removes, in fine samples: an edge can hide between two samples."""
    sigma = _error_at_one_phase(grid.pulse * grid.decimation, estimate.filter.pieces == 1) / grid.decimation
    if sigma > tuning.LEAST_SIGMA:
        # Unless a slot is a simple fraction of samples, a period's pulses fall at many phases and cancel it.
        turn, slots = math.pi * estimate.clock.spacing * grid.decimation, grid.plan.period_slots / 3
        sigma /= min([n * max(1, slots * abs(math.sin(n * turn))) for n in range(1, 6)])
    return math.hypot(sigma, tuning.LEAST_SIGMA)


@lru_cache(maxsize=16)
def _error_at_one_phase(samples: float, coherent: bool) -> float:
    if samples * pulse.EDGE > 10:
        return 0.0
    phases = (np.arange(64) + 0.5) / 64
    shapes = pulse.envelope(np.arange(-6, samples + 8) - phases[:, None], samples) ** (1 if coherent else 2)
    middle = 6 + round(samples / 2)
    return float(((shapes[:, middle:].sum(axis=1) - shapes[:, :middle].sum(axis=1)) / 2 - phases).std())
