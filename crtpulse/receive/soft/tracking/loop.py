"""The tracking loop: measure a run's pulses where they are expected, fit what is known of it, and repeat.

It is a delay-locked loop with early and late gates, and a frequency-locked loop, both run in batches. The
narrower the gates the less noise they let in, so they close as the clock becomes known.
"""

import math
from collections.abc import Callable

import numpy as np

from crtpulse import pulse
from crtpulse.arrays import Floats, Integers
from crtpulse.receive.compiled import kernel, shared
from crtpulse.receive.plain_loops import squared
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.scales import Scales, sampling_sigma
from crtpulse.receive.soft.schedules import Probes
from crtpulse.receive.soft.signal.clock import Bend, Clock, moved_by, position_of, sigma_of
from crtpulse.receive.soft.signal.filters import Filter
from crtpulse.receive.soft.signal.history import History
from crtpulse.receive.soft.signal.store import FoldSpec, Gates, Store, read
from crtpulse.receive.soft.tracking.clock_fit import Rate, fit_clock, fit_line
from crtpulse.receive.soft.tracking.discriminators import FIX_COLUMNS, SLOT, level_of
from crtpulse.receive.soft.tracking.estimate import Estimate, Measured, as_numbers, from_numbers, has_high_snr
from crtpulse.receive.soft.tracking.fixes import updated, width_and_carrier

_Refit = Callable[[Floats, Rate, int, int], tuple[Clock, Floats]]


def track(
    history: History, key: int, probes: Probes, known: Estimate, *, delay: float = 0.0
) -> tuple[Estimate, Floats]:
    """Measure ``probes``, and return the new estimate and their reading. Older fixes of them are replaced.

    Args:
        key: The transmitter, as in ``Train``.
        delay: For an echo, how far it lies behind the direct pulses. It keeps their filter.
    """
    if known.clock.bend is None:
        numbers, fixes, reading, is_straight = _track_line(
            history.store, key, *probes, np.array(as_numbers(known)), known.fixes, float(delay)
        )
        if is_straight:
            return from_numbers(numbers, fixes), reading
    return run_loop(history.store, key, probes, known, delay, _refit)[:2]


@shared
def run_loop(
    store: Store, key: int, probes: Probes, known: Estimate, delay: float, refit: _Refit | None
) -> tuple[Estimate, Floats, bool]:
    """As ``track``, and whether it finished. With no ``refit``, as in a kernel, a bent clock stops it."""
    scales, estimate, slots = store.scales, known, probes.slots
    first, last = (int(slots[0]), int(slots[-1])) if len(slots) else (0, 0)
    # An echo's early gate must stay off the direct pulse.
    room = max((delay - known.filter.width) / 2, _gate(scales, 0.0)) if delay else math.inf
    widest = min(room, known.filter.width / 2)
    floor = (
        squared(sampling_sigma(scales, known.clock.spacing, known.filter.pieces)) * tuning.FIXES_PER_PERIOD
    )
    gate, may_resize = _gate(scales, max(sigma_of(known.clock, first), sigma_of(known.clock, last))), False
    for _ in range(tuning.TRACKING_ROUNDS):
        clock, through, gate = estimate.clock, estimate.filter, min(gate, widest)
        reading = read(store, key, clock, through, slots, Gates(probes.places, gate, delay))
        level = level_of(reading, probes, scales.q, estimate.level)
        assumed = (through.width, through.carrier, gate, floor, scales.period)
        fixes = updated(known.fixes, reading, slots, level.mean, clock[:3], _as_rows(clock.bend), assumed)
        if not len(fixes):
            return Estimate(clock, level, *estimate[2:]), reading, True
        middles, is_explained = fit_line(fixes, known.rate)
        if not is_explained:
            if refit is None:
                return estimate, reading, False
            middles, fixes = refit(fixes, known.rate, scales.period, first)
        half = through.width / 2
        moved = max(
            abs(position_of(middles, first) - position_of(clock, first) - half),
            abs(position_of(middles, last) - position_of(clock, last) - half),
        )
        wanted = min(_gate(scales, max(sigma_of(middles, first), sigma_of(middles, last))), widest)
        is_settled = moved < tuning.SETTLED_GATE * gate and abs(wanted / gate - 1) < tuning.GATE_SLACK
        # Wide gates would take a near echo for part of the pulse, so the width waits until they have closed.
        may_resize = may_resize or (is_settled and has_high_snr(store, known))
        width, carrier = _measured(scales, fixes, through.pieces)
        matched = through if delay else _matched(scales, through, width, carrier, may_resize)
        clock = moved_by(middles, -matched.width / 2)
        estimate = Estimate(clock, level, matched, known.rate, fixes, width, carrier, known.alias)
        moved += abs(matched.width / 2 - half)
        is_tuned = abs(matched.carrier - through.carrier) * through.width < tuning.RETUNING
        if is_settled and is_tuned and moved < tuning.SETTLED_GATE * gate:
            break
        gate = 2 * gate if moved > tuning.SATURATED_GATE * gate else max(wanted, min(moved, gate / 2))
    return estimate, reading, True


@kernel
def _track_line(
    store: Store, key: int, slots: Integers, places: Integers, numbers: Floats, fixes: Floats, delay: float
) -> tuple[tuple[float, ...], Floats, Floats, bool]:
    known = from_numbers(numbers, fixes)
    estimate, reading, is_straight = run_loop(store, key, Probes(slots, places), known, delay, None)
    return as_numbers(estimate), estimate.fixes, reading, is_straight


def rehearse_tracking(history: History) -> None:
    """Load the kernels that Python calls for a bent clock, or a filter off the channel."""
    clock, fixes = Clock.unknown(0.0, 0.0, history.grid.slot), np.ones((1, FIX_COLUMNS))
    known = Estimate.guessed(history.grid, clock, 1.0, history.channel)
    run_loop(history.store, 1, history.schedules.pulses_between(1, 0, 0, 0), known, 0.0, _refit)
    fit_line(fixes, known.rate)
    history.fold(clock, np.ones(1), Filter(1.0, 0.1, 1), np.zeros(1, np.int64), FoldSpec(0, 1, 0, 1.0))
    _measured(history.scales, fixes, 1)


def _refit(fixes: Floats, rate: Rate, period: int, first: int) -> tuple[Clock, Floats]:
    """Return a clock that may bend, and its fixes: only those from slot ``first`` on, if it must be."""
    clock, is_explained = fit_clock(fixes, rate, period)
    if not is_explained and fixes[0, SLOT] < first:  # the source jumped, or a few samples were lost
        clock, _ = fit_clock(fixes := fixes[fixes[:, SLOT] >= first], rate, period)
    return clock, fixes


@shared
def _as_rows(bend: Bend | None) -> Floats:
    if bend is None:
        return np.empty((2, 0))
    return np.array(bend[:2])


@shared
def _gate(scales: Scales, sigma: float) -> float:
    """Return the half width that holds an edge, half a sample, and two deviations of the clock."""
    return pulse.EDGE * scales.pulse / 2 + math.sqrt(0.25 + squared(2 * sigma))


@shared
def _measured(scales: Scales, fixes: Floats, pieces: int) -> tuple[Measured, Measured]:
    width, width_sigma, carrier, carrier_sigma = width_and_carrier(fixes, scales.pulse, scales.period)
    if pieces == 1:
        return Measured(width, width_sigma), Measured(carrier, carrier_sigma)
    # The square of an edge holds less than half of it, and has no phase.
    return Measured(width + (1 - pulse.ENERGY) * scales.pulse, width_sigma), Measured(0.0, math.inf)


@shared
def _matched(scales: Scales, through: Filter, width: Measured, carrier: Measured, may_resize: bool) -> Filter:
    """Return the filter for what was measured. The plan's values stand while they could be right."""
    (length, tuned_to, pieces), nominal = through, scales.pulse
    if may_resize:
        error, most = width.value - nominal, tuning.MAX_WIDTH_ERROR * nominal
        slack = max(tuning.MISFIT_SIGMAS * width.sigma, tuning.WIDTH_SLACK * nominal, 1 / scales.decimation)
        length = nominal if abs(error) < slack else min(nominal + min(max(error, -most), most), scales.slot)
    # A run in a narrow channel keeps that filter, since a tone nearby could pull the loop off its pulses.
    if pieces == 1 and (tuned_to != 0 or scales.searches_carriers):
        tuned_to = carrier.value
    return Filter(length, tuned_to, pieces)
