"""From runs to events."""

import math
from collections import deque
from typing import TYPE_CHECKING

import numpy as np

from crtpulse.events import Arrival, Echo, Event, Period, Pulse, Started, Stopped
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.measurements import Tap
from crtpulse.receive.records import copy_of
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.decision.following import Sighting
from crtpulse.receive.soft.decision.run import Run, State
from crtpulse.receive.soft.response.clutter import ClutterMap
from crtpulse.receive.soft.signal.correlator import read
from crtpulse.receive.soft.signal.history import History
from crtpulse.receive.soft.signal.track import Track, edges_of, position_at, pulses_between
from crtpulse.receive.soft.tapping import measurements_of
from crtpulse.units import decibels

if TYPE_CHECKING:
    from crtpulse.receive.soft.doppler.integrator import Integrator


def in_hertz(grid: Grid, carrier: float) -> float | None:
    """Return a carrier in the sense of the plan's offset, or None for NaN."""
    if math.isnan(carrier):
        return None
    band, hertz = grid.sample_rate, grid.plan.offset_hz + carrier / grid.fine_s
    hertz = (hertz + band / 2) % band - band / 2
    return round(10 * (abs(hertz) if grid.real else hertz)) / 10


class Reporter:
    """Collects events until they are taken.

    Args:
        origin_s: The time of position 0.
        clutter: Still echoes to leave out, or None to report all.
        dwells: If there is one, its moving echoes are listed in place of each period's own.

    Attributes:
        echo_periods: How often a track's own echoes are needed.
    """

    def __init__(
        self,
        history: History,
        origin_s: float,
        clutter: ClutterMap | None,
        dwells: "Integrator | None",
        tap: Tap | None,
        *,
        pulses: bool,
    ) -> None:
        self._history, self._origin_s, self._clutter, self._wants_pulses = history, origin_s, clutter, pulses
        self._dwells, self._tap = dwells, tap
        self.echo_periods = tuning.BLANKED_ECHO_PERIODS if dwells else 1
        self._events: list[Event] = []
        self._stops: list[Stopped] = []
        self._held: dict[int, Sighting] = {}
        self._waiting: deque[tuple[Track, int, int, bool]] = deque()

    def time_s(self, position: float) -> float:
        """Return the time of a position."""
        return self._origin_s + self._history.grid.time_s(float(position))

    def position(self, time_s: float) -> float:
        """Return the position of a time."""
        return self._history.grid.position(time_s - self._origin_s)

    def started(self, run: Run, *, certain: bool, onset_heard: bool) -> None:
        """Report that a run's first whole period is the next to be followed."""
        time_s, snr_db = self.time_s(position_at(run.track, run.track.start)), decibels(run.track.level)
        self._events.append(
            Started(time_s=time_s, source=run.source, certain=certain, snr_db=snr_db, onset_heard=onset_heard)
        )

    def period(self, run: Run, sighting: Sighting) -> None:
        """Report a period, and its pulses."""
        if run.was is State.ECHO:
            sighting = sighting._replace(certain=False)
        if (
            self._dwells
        ):  # each period waits for its successor, so that the last dwell has one to be listed in
            self._dwells.note(run.source, sighting)
            self._release(run.source)
            self._held[run.source] = sighting
        else:
            self._period(run.source, sighting)
        self.pulses(run, sighting.start, sighting.start + self._history.grid.plan.period_slots)
        if self._tap:
            for measurement in measurements_of(self._history, run, sighting, self.time_s(sighting.position)):
                self._tap(measurement)

    def arrival(self, run: Run, slot: int, position: float, sigma: float, *, certain: bool) -> None:
        """Report when one slot of a period came."""
        time_s, sigma_s = self.time_s(position), sigma * self._history.grid.fine_s
        self._events.append(
            Arrival(time_s=time_s, source=run.source, slot=slot, certain=certain, sigma_s=sigma_s)
        )

    def pulses(self, run: Run, first: int, end: int) -> None:
        """Report the pulses between two slots, once it is known who else was on beside them."""
        if self._wants_pulses and first < end:
            self._waiting.append((copy_of(run.track), first, end, run.response is not None))

    def stopped(self, source: int, time_s: float, *, at_once: bool = False) -> None:
        """Report the end of a run, after its last pulses unless ``at_once``."""
        self._release(source)
        (self._events.append if at_once else self._stops.append)(Stopped(time_s=time_s, source=source))

    def take(self, settled: float) -> list[Event]:
        """Return the events so far, with the pulses before the position ``settled``."""
        for source in list(self._held) if settled == math.inf else []:
            self._release(source)
        events, self._events = self._events, []
        for _ in range(len(self._waiting)):
            track, first, end, is_fitted = waiting = self._waiting.popleft()
            if position_at(track, end) <= settled or any(stop.source == track.source for stop in self._stops):
                events += self._pulse_events(track, first, end, is_fitted)
            else:
                self._waiting.append(waiting)
        events, self._stops = [*events, *self._stops], []
        return events

    def _release(self, source: int) -> None:
        if sighting := self._held.pop(source, None):
            self._period(source, sighting)

    def _period(self, source: int, sighting: Sighting) -> None:
        grid, (_, _, position, sigma, length, level, carrier, width, certain, seen, found, peak) = (
            self._history.grid,
            sighting,
        )
        integrated_s = frequency_hz = None
        if self._dwells:
            echoes, integrated_s = self._dwells.take_echoes(source, sighting)
            frequency_hz = self._dwells.carrier_hz
        else:
            listed = [
                Echo(
                    delay_s=delay * grid.fine_s, sigma_s=error * grid.fine_s, power_db=decibels(power / level)
                )
                for delay, error, power in sorted(found)
            ]
            echoes = tuple(self._clutter.moving(source, listed) if self._clutter else listed)
        self._events.append(
            Period(
                time_s=self.time_s(position),
                source=source,
                certain=certain,
                sigma_s=sigma * grid.fine_s,
                snr_db=decibels(level),
                clock_ppm=round((self._history.period / length - 1) * 1e10) / 1e4,
                pulses_seen=seen,
                echoes=echoes,
                carrier_hz=in_hertz(grid, carrier),
                width_s=None if math.isnan(width) else round(width * grid.fine_s * 1e12) / 1e12,
                integrated_s=integrated_s,
                frequency_hz=frequency_hz,
                peak_s=peak and self.time_s(peak[0]),
                peak_sigma_s=peak and peak[1] * grid.fine_s,
            )
        )

    def _pulse_events(self, track: Track, first: int, end: int, is_fitted: bool) -> list[Event]:
        """Return each pulse that may have been sent, with its own level, or the source's if it is hidden."""
        history, source, level = self._history, int(track.source), float(track.level)
        slots = pulses_between(history.schedules, track, first, end)
        readings = read(history.store, track, slots, 0.0)
        noise, expected = readings["noise"], level * readings["share"]
        excess = readings["energy"] - readings["dof"] - readings["others"]
        is_hidden = is_fitted | (readings["others"] > noise + tuning.CLEAN_LEVEL * expected)
        is_quiet = excess < np.minimum(tuning.HIGH_SNR / 2 * noise, tuning.MISSING_LEVEL * expected)
        is_missing = ~is_hidden & (expected > 2 * tuning.HIGH_SNR * noise) & is_quiet
        sent = (is_fitted | (readings["dof"] > 0)) & ~is_missing
        levels = np.maximum(excess / np.maximum(readings["share"], 1e-9), 2 * tuning.LEAST_LEVEL)
        columns = (
            self.time_s(0.0) + edges_of(track, slots) * history.grid.fine_s,
            np.searchsorted(
                history.schedules.pulses[source], (slots - track.start) % history.grid.plan.period_slots
            ),
            readings["collided"],
            np.rint(1000 * np.log10(np.where(is_hidden, level, levels))) / 100,
        )
        return [
            Pulse(time_s=time_s, source=source, index=index, collided=collided, snr_db=snr_db)
            for time_s, index, collided, snr_db in zip(
                *(column[sent].tolist() for column in columns), strict=True
            )
        ]
