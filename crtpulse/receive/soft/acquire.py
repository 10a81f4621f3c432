"""From a candidate to a track: its level, its clock, and the stretch in which it is on."""

import math
from typing import NamedTuple

import numpy as np

from crtpulse.arrays import Floats, Integers
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.soft.air import Air
from crtpulse.receive.soft.arrivals import first_arrival, typical_level
from crtpulse.receive.soft.clock import Clock
from crtpulse.receive.soft.measure import DOF, ENERGY, NOISE, OTHERS, SHARE
from crtpulse.receive.soft.search import Candidate, Search
from crtpulse.receive.soft.summary import PLAIN, Level
from crtpulse.receive.soft.timing import Fit, refit
from crtpulse.receive.soft.track import Track
from crtpulse.receive.soft.trains import SWAMPED

#: Clock errors up to this are searched for. Short periods forgive far more.
MAX_CLOCK_ERROR = 120e-6
_LOUDER = 1.2
_PARTS = 6
_LEAST_PULSES = 6


class _Lock(NamedTuple):
    """A clock with a period that begins in slot 0, its pulses so far, and the stretch of them that is on."""

    clock: Clock
    level: float
    slots: Integers
    on: slice


def acquire(air: Air, search: Search, candidate: Candidate, earliest: float) -> Track | None:
    """Return the track of a candidate if it bears a look. Nothing before the position ``earliest`` is its."""
    source, first = candidate.source, max(earliest, air.oldest)
    lock = _lock(air, source, candidate.position, first, search.end)
    if lock is None:
        return None
    loudest, end = search.loudest(source), lock.clock.at(lock.slots[lock.on][-1] + 1)
    if typical_level(air, source, loudest, end) > _LOUDER * typical_level(air, source, lock.clock.at(0), end):
        lock = _lock(air, source, loudest, first, search.end) or lock
    clock, level, slots, on = lock
    clock, level = first_arrival(air, source, clock, slots[on], level)
    track = Track(source, Fit(clock, Level(level, 0.0)), start=0, begin=int(slots[on.start]))
    if on.stop + max(_LEAST_PULSES, air.schedules.q // 6) < len(slots):
        track.end = int(slots[on.stop - 1]) + 1
    fit_afresh(air, track, clock.first_slot_from(search.end))
    return track


def _lock(air: Air, source: int, position: float, earliest: float, end: float) -> _Lock | None:
    schedules, clock = air.schedules, Clock.unknown(0.0, position, air.grid.slot)
    first, last = clock.first_slot_from(earliest), clock.first_slot_from(end)
    slots = schedules.pulses_between(source, 0, max(first, last - schedules.period), last).slots
    if len(slots) < _LEAST_PULSES:
        return None
    level = rough_level(air.read(source, clock, slots))
    for _ in range(3):  # clipped far below their level, the pulses have no clear peak
        clock, before = _best_clock(air, clock, slots, level), level
        level = rough_level(air.read(source, clock, slots))
        if level < 2 * before + air.noise.deviation:
            break
    slots = schedules.pulses_between(
        source, 0, clock.first_slot_from(earliest), clock.first_slot_from(end)
    ).slots
    on = stretch_on(air.read(source, clock, slots), level)
    return _Lock(clock, level, slots, on) if on.stop - on.start >= _LEAST_PULSES else None


def fit_afresh(air: Air, track: Track, until: int) -> None:
    """Fit a track to all its pulses before slot ``until``, as if nothing were known of its clock."""
    clock, period = track.fit.clock, air.schedules.period
    until = until if track.end is None else min(track.end, until)
    first = max(track.begin, clock.first_slot_from(air.oldest))
    middle = (max(first, until - period) + until) / 2
    unknown = track.fit._replace(clock=Clock.unknown(middle, clock.at(middle), air.grid.slot))
    # The rate is still too rough to reach far back, so the latest period comes first.
    for begin in sorted({first, max(first, until - 3 * period // 2)}, reverse=True):
        probes = air.schedules.pulses_between(track.source, track.start, begin, until)
        track.fit, _ = refit(
            air, track.source, probes, unknown._replace(level=track.fit.level), track.fit.clock
        )
    track.timed = until


def stretch_on(reading: Floats, level: float) -> slice:
    """Return the stretch of a source's pulses in which they are most plainly there at ``level``."""
    expected = np.maximum(level * reading[SHARE], 1e-9)
    noise = reading[NOISE] + reading[OTHERS]
    excess = reading[ENERGY] - reading[DOF] - reading[OTHERS]
    votes = np.clip(excess, -2 * noise, 0.8 * expected + 3 * noise) / expected - 0.4
    totals = np.concatenate([[0], np.cumsum(votes * (reading[DOF] > 0) / (1 + (3 * noise / expected) ** 2))])
    end = int((totals - np.minimum.accumulate(totals)).argmax())
    return slice(end - int(totals[end::-1].argmin()), end)


def rough_level(reading: Floats) -> float:
    """Return the level of pulses that may fill only a part of the reading."""
    dof, share, others = reading[DOF], reading[SHARE], reading[OTHERS]
    clear = (share > 0.5) & (others < 2 * reading[NOISE])
    if np.count_nonzero(clear) < _LEAST_PULSES:
        return 1.0
    excess, noise = (reading[ENERGY] - dof - others)[clear] / share[clear], float(reading[NOISE].max())
    parts = np.array_split(excess, min(_PARTS, len(excess) // _LEAST_PULSES))
    ceiling = max(float(np.sort(part)[len(part) // 2]) for part in parts)
    means = [float(np.minimum(part, 2 * ceiling + 5 * noise).mean()) for part in parts]
    mean = sum(means) / len(means)
    return max(ceiling if ceiling > 3 * mean or ceiling > PLAIN * noise else mean, 0.3 * noise)


def rates_searched(grid: Grid) -> int:
    """Return how many clock rates are tried for a candidate. Over a long period, each is a signal apart."""
    drift = MAX_CLOCK_ERROR * grid.plan.period_slots * grid.slot / 2
    return 2 * round(drift / max(grid.pulse / 4, grid.cell)) + 1


def _best_clock(air: Air, clock: Clock, slots: Integers, level: float) -> Clock:
    """Try the rates and the offsets near a candidate's, on cells."""
    grid, rates = air.grid, rates_searched(air.grid)
    middle = float(slots[0] + slots[-1]) / 2
    reach = math.ceil((MAX_CLOCK_ERROR * (slots[-1] - middle) * grid.slot + grid.pulse / 2) / grid.cell)
    offsets, ceiling = range(-reach, reach + 1), grid.dof + 2 * level + 4 * air.noise.deviation
    best = (-math.inf, clock)
    for step in sorted(range(-(rates // 2), rates // 2 + 1), key=abs):
        spacing = grid.slot * (1 + 2 * MAX_CLOCK_ERROR * step / max(rates - 1, 1))
        trial = Clock.unknown(middle, clock.at(middle), spacing)
        scores = air.fold(trial, slots, offsets, SWAMPED, ceiling)
        if (score := float(scores.max())) > best[0]:
            best = (score, trial.moved(offsets[scores.argmax()] * grid.cell))
    return best[1]
