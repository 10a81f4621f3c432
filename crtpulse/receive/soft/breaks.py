"""Why a run's pulses are not as its track expects: it faded, it stopped, or samples were lost unnoticed."""

import math

from crtpulse.receive.soft.acquire import acquire, rough_level, stretch_on
from crtpulse.receive.soft.air import Air
from crtpulse.receive.soft.schedules import Probes
from crtpulse.receive.soft.search import Search
from crtpulse.receive.soft.summary import Level, level_of
from crtpulse.receive.soft.timing import Fit, refit
from crtpulse.receive.soft.track import Track

# The log odds that a run goes on at quite another level.
_STILL_THERE = 14.0
# The factor on the variances of a clock that may be at fault.
_DOUBTED = 16.0


def second_look(air: Air, track: Track) -> Fit | None:
    """Fit a period that failed with no regard to the level so far, as after a fade or a gain step."""
    if is_skirt(air, track):
        return None
    start, end, probes = track.start, track.start + air.schedules.period, _next_pulses(air, track)
    reading = air.read(track.source, track.fit.clock, probes.slots)
    level = level_of(reading, probes, air.schedules.q, Level(rough_level(reading), 0.0))
    fits = [track.fit._replace(level=trial) for trial in (level, level._replace(spread=1.0))]
    if not track.is_plain(air):
        # A weak source's rate is rough, and may have led the windows off its pulses. The new clock is left
        # loose, so that these pulses count once when the period is timed.
        clock = track.fit.clock.loosened(_DOUBTED)
        fit, _ = refit(air, track.source, probes, track.fit._replace(clock=clock))
        fits.append(fit._replace(clock=fit.clock.loosened(_DOUBTED)))
    for fit in fits:
        if track.support(air, track.evidence(air, start, end, fit), start, start, end) > _STILL_THERE:
            return fit
    return None


def is_skirt(air: Air, track: Track) -> bool:
    """Tell whether the next period's windows hold only an end of pulses that have slipped."""
    slots = _next_pulses(air, track).slots

    def level_at(pulses: float) -> float:
        return rough_level(air.read(track.source, track.fit.clock.moved(pulses * air.grid.pulse), slots))

    level = level_at(0.0)
    if level > track.fit.level.mean / 3:
        return False
    return max(level_at(-0.7), level_at(0.7)) > 1.5 * level + 2 * air.noise.deviation


def has_slipped(air: Air, track: Track) -> bool:
    """End a track where its pulses broke off, and tell whether the source is likely to be on still.

    It is if it broke off in mid-period, as no source should, or takes up just there at another phase.
    """
    clock, q, slots = track.fit.clock, air.schedules.q, _next_pulses(air, track).slots
    on = stretch_on(air.read(track.source, clock, slots), track.fit.level.mean)
    track.end = track.start if on.start > q // 8 or not on.stop else int(slots[on.stop - 1])
    if track.end > track.start and on.stop - on.start >= _fragment_pulses(air) and track.is_plain(air):
        return True
    broke_off = clock.at(track.end)
    air.forget(track.source, broke_off)
    other = _other_copy(air, track, broke_off, min(clock.at(track.start + air.schedules.period), air.now))
    pause = math.inf if other is None else (other.fit.clock.at(other.begin) - broke_off) / air.period
    return pause < (max(0.15, 5 / q) if track.is_plain(air) else 0.5)


def follows_a_fragment(air: Air, track: Track, earliest: float) -> bool:
    """Tell whether the source was on at another phase right up to where this track begins."""
    clock, schedules = track.fit.clock, air.schedules
    begin = clock.at(track.begin - 0.5)
    if not track.is_plain(air) or begin - max(earliest, air.oldest) < air.period / 6:
        return False
    other = _other_copy(air, track, earliest, begin)
    if other is None or other.end is not None:
        return False
    last = other.fit.clock.first_slot_from(begin)
    slots = schedules.pulses_between(other.source, other.start, other.begin, last).slots
    return len(slots) >= _fragment_pulses(air)


def _other_copy(air: Air, track: Track, earliest: float, end: float) -> Track | None:
    """Return the track's source at a like level, if the period before ``end`` holds it unexplained."""
    search = Search(air, end)
    for candidate in search.candidates([track.source]):
        other = acquire(air, search, candidate, earliest)
        if other and other.fit.level.mean > track.fit.level.mean / 4:
            return other
    return None


def _next_pulses(air: Air, track: Track) -> Probes:
    start = track.start
    return air.schedules.pulses_between(track.source, start, start, start + air.schedules.period)


def _fragment_pulses(air: Air) -> int:
    """Return how many pulses in a row are too many for other sources to fill by chance."""
    return max(air.schedules.q // 6, 10)
