"""From tracks to events."""

import math
from collections import deque

import numpy as np

from crtpulse.arrays import Floats
from crtpulse.events import Echo, Event, Period, Pulse, Started, Stopped
from crtpulse.receive.soft.air import Air
from crtpulse.receive.soft.clock import Clock
from crtpulse.receive.soft.clutter import ClutterMap
from crtpulse.receive.soft.echoes import EchoFinder
from crtpulse.receive.soft.measure import COLLIDED, DOF, ENERGY, NOISE, OTHERS, SHARE
from crtpulse.receive.soft.summary import PLAIN
from crtpulse.receive.soft.timing import Fit, sampling_sigma
from crtpulse.receive.soft.track import Track


def decibels(ratio: float) -> float:
    """Return a ratio of powers in dB, to a hundredth."""
    return round(1000 * math.log10(max(ratio, 1e-300))) / 100


class Reporter:
    """Collects events until they are taken.

    Args:
        origin_s: The time of position 0.
        clutter: Still echoes to leave out, or None to report all.
    """

    def __init__(self, air: Air, origin_s: float, clutter: ClutterMap | None, *, pulses: bool) -> None:
        self._air, self._origin_s, self._clutter = air, origin_s, clutter
        self._echoes = EchoFinder(air)
        self._wants_pulses = pulses
        self._events: list[Event] = []
        self._stops: list[Event] = []
        self._waiting: deque[tuple[int, Fit, int, int, int]] = deque()

    def time_s(self, position: float) -> float:
        """Return the time of a position."""
        return self._origin_s + self._air.grid.time_s(position)

    def started(self, track: Track, *, certain: bool, onset_heard: bool) -> None:
        """Report that a run's first whole period begins at ``track.start``."""
        self._events.append(
            Started(
                time_s=self.time_s(track.fit.clock.at(track.start)),
                source=track.source,
                certain=certain,
                snr_db=decibels(track.fit.level.mean),
                onset_heard=onset_heard,
            )
        )

    def period(self, track: Track, level: float, pulses_seen: int, *, certain: bool) -> None:
        """Report the period that begins at ``track.start``, with its echoes."""
        grid, clock = self._air.grid, track.fit.clock
        found = self._echoes.find(track)
        track.echoes = [(echo.delay, echo.level) for echo in found]
        echoes = [
            Echo(delay_s=delay * grid.fine_s, sigma_s=sigma * grid.fine_s, power_db=decibels(power / level))
            for delay, sigma, power in found
        ]
        self._events.append(
            Period(
                time_s=self.time_s(clock.at(track.start)),
                source=track.source,
                certain=certain,
                sigma_s=math.hypot(clock.sigma(track.start), sampling_sigma(grid, clock)) * grid.fine_s,
                snr_db=decibels(level),
                clock_ppm=round((grid.slot / clock.spacing - 1) * 1e10) / 1e4,
                pulses_seen=pulses_seen,
                echoes=tuple(self._clutter.moving(track.source, echoes) if self._clutter else echoes),
            )
        )

    def pulses(self, track: Track, first: int, end: int) -> None:
        """Report the pulses between two slots, once it is known who else was on beside them."""
        if self._wants_pulses and first < end:
            self._waiting.append((track.source, track.fit, track.start, first, end))

    def stopped(self, source: int, time_s: float, *, at_once: bool = False) -> None:
        """Report the end of a run, after its last pulses unless ``at_once``."""
        (self._events if at_once else self._stops).append(Stopped(time_s=time_s, source=source))

    def take(self, settled: float) -> list[Event]:
        """Return the events so far, with the pulses before the position ``settled``."""
        events, self._events = self._events, []
        stopping = {event.source for event in self._stops if isinstance(event, Stopped)}
        for _ in range(len(self._waiting)):
            source, fit, start, first, end = waiting = self._waiting.popleft()
            if fit.clock.at(end) <= settled or source in stopping:
                events += self._pulse_events(source, fit.clock, fit.level.mean, start, first, end)
            else:
                self._waiting.append(waiting)
        events, self._stops = events + self._stops, []
        return events

    def _pulse_events(
        self, source: int, clock: Clock, level: float, start: int, first: int, end: int
    ) -> list[Event]:
        schedules = self._air.schedules
        slots = schedules.pulses_between(source, start, first, end).slots
        reading = self._air.read(source, clock, slots)
        indices = np.searchsorted(schedules.pulses[source], (slots - start) % schedules.period)
        levels, sent = _single_levels(reading, level)
        return [
            Pulse(
                time_s=self.time_s(clock.at(int(slots[n]))),
                source=source,
                index=int(indices[n]),
                collided=bool(reading[COLLIDED, n]),
                snr_db=decibels(levels[n]),
            )
            for n in np.flatnonzero(sent)
        ]


def _single_levels(reading: Floats, level: float) -> tuple[Floats, Floats]:
    """Return each pulse's level, or the source's where others hide it, and whether it may have been sent."""
    noise, expected = reading[NOISE], level * reading[SHARE]
    excess = reading[ENERGY] - reading[DOF] - reading[OTHERS]
    hidden = reading[OTHERS] > noise + 0.02 * expected
    missing = ~hidden & (expected > 2 * PLAIN * noise) & (excess < np.minimum(6 * noise, expected / 8))
    levels = np.where(hidden, level, np.maximum(excess / np.maximum(reading[SHARE], 1e-9), 0.1))
    return levels, (reading[DOF] > 0) & ~missing
