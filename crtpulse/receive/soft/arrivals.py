"""Which copy of a source's pulses came by the direct path. The search clips, so it may have found any."""

import math

import numpy as np

from crtpulse.arrays import Floats, Integers
from crtpulse.receive.soft.air import Air
from crtpulse.receive.soft.clock import Clock
from crtpulse.receive.soft.trains import SWAMPED

#: A copy of a source's pulses is an echo if another came up to so many slots before it.
ECHO_SLOTS = 2

_MAX_PULSES = 64
_LEAST_PULSES = 6
_OVER_SILENT_SLOTS = 4.0
# An earlier copy counts down to this share of the loudest, and to this many deviations of the noise.
_FAINTEST_SHARE = 0.1
_FAINTEST = 3.0


def typical_level(air: Air, source: int, position: float, end: float) -> float:
    """Return the level that most of the last pulses before ``end`` reach, of the copy with a period there.

    It is 0 for a copy that is not plainly there.
    """
    clock = Clock.unknown(0.0, position, air.grid.slot)
    last = clock.first_slot_from(end)
    slots = air.schedules.pulses_between(source, 0, last - air.schedules.period // 2, last).slots
    if len(slots) < _LEAST_PULSES:
        slots = air.schedules.pulses_between(source, 0, last - air.schedules.period, last).slots
    level = float(_own_levels(air, clock, slots[-_MAX_PULSES:], np.zeros(1, dtype=np.int64), 0.35)[0])
    return level if level > _FAINTEST * air.noise.deviation else 0.0


def first_arrival(air: Air, source: int, clock: Clock, slots: Integers, level: float) -> tuple[Clock, float]:
    """Move from the loudest copy, with pulses in ``slots``, to the first clear one shortly before it."""
    grid, slots, phases = air.grid, slots[-_MAX_PULSES:], air.grid.cells_per_slot
    # A shift of p-1 slots can leave a schedule nearly as it was.
    reach = max(min(ECHO_SLOTS, air.schedules.p - 2), 1)
    lags = np.arange(1 - reach * phases, 2 - math.floor(1.05 * grid.pulse / grid.cell))
    faintest = max(_FAINTEST_SHARE * level, _FAINTEST * air.noise.deviation)
    if (
        level < faintest
        or len(lags) < 2
        or (lows := _own_levels(air, clock, slots, lags, 0.25)).max() < faintest
    ):
        return clock, level
    for lag, low, next_low in zip(lags, lows, lows[1:], strict=False):
        if faintest < low >= next_low:
            # An earlier pulse, or its echo, would pass for an earlier arrival of this one.
            beside = (slots + lag // phases, slots + (lag + math.ceil(grid.pulse / grid.cell)) // phases)
            taken = [air.schedules.is_pulse(source, some) & (some != slots) for some in beside]
            alone = slots[~np.any(taken, axis=0)]
            if len(alone) >= _LEAST_PULSES and _own_levels(air, clock, alone, lag[None], 0.25)[0] > faintest:
                return clock.moved(int(lag) * grid.cell), float(low)
    return clock, level


def _own_levels(air: Air, clock: Clock, slots: Integers, lags: Integers, share: float) -> Floats:
    """Return a quantile of the pulses' levels at each lag, or 0 where other slots are nearly as loud."""
    around = np.arange(max(slots[0], slots[-1] - 2 * _MAX_PULSES), slots[-1])
    own, others = (
        _quantiles(air.cells_at(air.cells_of(clock, some)[:, None] + lags, SWAMPED) - air.grid.dof, share)
        for some in (slots, around)
    )
    return np.where(own > _OVER_SILENT_SLOTS * others, own, 0.0)


def _quantiles(fold: Floats, share: float) -> Floats:
    counts = np.isfinite(fold).sum(axis=0)
    ranked = np.sort(fold, axis=0)[(counts * share).astype(int), np.arange(len(counts))]
    return np.where(counts >= _LEAST_PULSES, ranked, 0.0)
