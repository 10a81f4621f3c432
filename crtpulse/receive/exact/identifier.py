"""Algorithm 1's findings as events: timed, measured, and doubted where the paper gives no promise."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from crtpulse.arrays import Flags, Integers
from crtpulse.events import Event, Period, Pulse, Started, Stopped
from crtpulse.plan import Plan
from crtpulse.receive.exact import sidelobes
from crtpulse.receive.exact.activity import Activity
from crtpulse.sequences.crt import pulse_slots
from crtpulse.slots.algorithm1 import Algorithm1, Transition
from crtpulse.units import decibels

_Slots = Any  # an array of _SLOT records
_SLOT = np.dtype([("heard", "?"), ("busy", "?"), ("edge_s", "f8"), ("snr", "f8")], align=True)


@dataclass
class _Run:
    source: int
    pulses: Integers
    period_slots: int
    first_slot: int
    end_slot: float = math.inf
    end_s: float = 0.0
    certain: bool = False

    def indexes(self, slots: Integers) -> Integers:
        """Return which of its pulses the run has in each of ``slots``, or -1 for none."""
        phase = (slots - self.first_slot) % self.period_slots
        index = np.searchsorted(self.pulses, phase) % len(self.pulses)
        return np.where(
            (self.pulses[index] == phase) & (slots >= self.first_slot) & (slots < self.end_slot), index, -1
        )


class Identifier:
    """Channel activity in, events out, by Algorithm 1. The events are not yet numbered or named.

    A time is ``certain`` when Theorem 9 covers it (q > 2p^2, at most (p+1)/2 sources, silence heard before
    the start), or once the activity fits no other shift of the schedule. In slots that were lost, the
    sources that are on are taken to have pulsed, so that they are kept.

    Args:
        pulses: Also report every pulse. It comes a period late, when all who could collide with it are known.
    """

    def __init__(self, plan: Plan, *, pulses: bool = False) -> None:
        self._plan = plan
        self._length = plan.period_slots
        self._report_pulses = pulses
        self._bias_s = 0.0
        self._runs: list[_Run] = []
        self._coasting: dict[int, _Run] = {}  # on before a gap of unknown length, and not yet found again
        self._restart()

    def feed(self, activity: Activity) -> list[Event]:
        """Take the next slots and return the events that are now known."""
        events: list[Event] = []
        self._bias_s = activity.bias_s
        if activity.missed is None:
            events += self.flush()
            self._coasting |= {run.source: run for run in self._runs if run.source in self._on}
            self._restart()
        elif activity.missed:
            events += self._bridge(activity.missed)
        slots = np.ones(len(activity.busy), _SLOT)
        slots["busy"], slots["edge_s"], slots["snr"] = activity.busy, activity.edges_s, activity.snr
        events += self._judge(slots)
        return [*events, activity.health] if activity.health else events

    def flush(self) -> list[Event]:
        """Return the pulses that were still held back."""
        last = np.arange(max(self._fed - self._length + 1, 0), self._fed)
        for run in self._on.values():
            latest = last[last >= self._fed - 1 - (self._fed - 1 - run.first_slot) % self._length]
            if len(latest) and not self._at(latest[run.indexes(latest) >= 0])["busy"].all():
                run.end_slot = latest[0]
        return self._pulse_events(self._fed)

    def _restart(self) -> None:
        self._algorithm = Algorithm1(self._plan.p, self._plan.q)
        self._runs = []
        self._on: dict[int, _Run] = {}
        self._history = np.zeros(2 * self._length, _SLOT)
        self._fed = 0
        self._pulses_from = 0

    def _at(self, slots: Integers) -> _Slots:
        return self._history.take(slots + (len(self._history) - self._fed))

    def _idle(self, first_slot: int, count: int) -> Flags:
        slots = self._at(first_slot + np.arange(count))
        idle: Flags = slots["heard"] & ~slots["busy"]
        return idle

    def _senders(self, slots: Integers) -> Integers:
        count = np.zeros(len(slots), np.int64)
        for run in self._runs:
            count += run.indexes(slots) >= 0
        return count

    def _bridge(self, missed: int) -> list[Event]:
        # Whole periods can be left out of a long gap, since the slots after it carry their own times.
        slots = np.zeros(min(missed, self._length + missed % self._length), _SLOT)
        slots["busy"] = self._senders(self._fed + np.arange(len(slots))) > 0
        return self._judge(slots)

    def _judge(self, slots: _Slots) -> list[Event]:
        self._history = np.concatenate([self._history[-2 * self._length :], slots])
        self._fed += len(slots)
        events = [event for found in self._algorithm.feed(slots["busy"]) for event in self._tell(found)]
        judged = self._fed - self._length + 1
        if judged >= self._length:
            events += [Stopped(time_s=run.end_s, source=run.source) for run in self._coasting.values()]
            self._coasting.clear()
        events += self._pulse_events(judged)
        self._runs = [run for run in self._runs if run.end_slot > judged]
        return events

    def _tell(self, found: Transition) -> list[Event]:
        source, slot = found.source, found.slot
        if found.kind == "period":
            return self._period(self._on[source], slot)
        if found.kind == "stopped":
            run = self._on.pop(source)
            run.end_slot = slot
            return [Stopped(time_s=run.end_s, source=source)]
        run = _Run(source, pulse_slots(self._plan.p, self._plan.q, source), self._length, slot)
        self._on[source] = run
        self._runs.append(run)
        onset_heard = self._weigh_start(run)
        if self._coasting.pop(source, None):
            return []
        first = self._measure(run, slot)
        run.end_s = first.time_s + self._plan.period_s
        return [
            Started(
                time_s=first.time_s,
                source=source,
                certain=run.certain,
                snr_db=first.snr_db,
                onset_heard=onset_heard,
            )
        ]

    def _weigh_start(self, run: _Run) -> bool:
        """Say whether a new run's start is certain, and return whether its onset was heard."""
        p, length = self._plan.p, self._length
        idle = self._idle(run.first_slot - length, 2 * length)
        # A lost pulse makes Algorithm 1 take a later start, so an earlier one may lack a pulse or two.
        earlier = sidelobes.earlier_starts(idle, run.pulses, tolerance=(p - 1) // 3)
        crowded = (
            len(self._on) > (p + 1) // 2 or np.count_nonzero(~idle[length:]) > (p + 1) // 2 * self._plan.q
        )
        promised = self._plan.q > 2 * p * p and not crowded
        # Start 0 gives the same times, so it puts only the onset in doubt.
        run.certain = not earlier.any() and (promised or sidelobes.fits_one_shift(idle[length:], run.pulses))
        return len(earlier) == 0

    def _period(self, run: _Run, slot: int) -> list[Event]:
        heard = np.count_nonzero(self._at(slot + run.pulses)["heard"])
        if heard < min(self._plan.p, self._plan.q):
            return []
        if not run.certain and slot > run.first_slot:
            # Over two periods, so that one lost pulse cannot rule the true shift out.
            idle = self._idle(slot - self._length, 2 * self._length).reshape(2, -1).all(axis=0)
            run.certain = sidelobes.fits_one_shift(idle, run.pulses)
        period = self._measure(run, slot)
        run.end_s = period.time_s + self._plan.period_s * (1 - period.clock_ppm * 1e-6)
        return [period] if 2 * heard >= self._plan.q else []

    def _measure(self, run: _Run, slot: int) -> Period:
        """Fit a line to the edges of a period's pulses."""
        pulses = run.pulses[self._at(slot + run.pulses)["heard"]]
        slots = self._at(slot + pulses)
        due_s = pulses * self._plan.slot_s
        late_s, lever_s = slots["edge_s"] - due_s, due_s - due_s.mean()
        leverage = float(lever_s @ lever_s) or math.inf
        slope = float(lever_s @ (late_s - late_s[0])) / leverage
        variance = float(np.var(late_s - slope * lever_s)) * len(pulses) / max(len(pulses) - 2, 1)
        variance *= 1 / len(pulses) + due_s.mean() ** 2 / leverage
        alone = self._senders(slot + pulses) == 1
        return Period(
            time_s=float(late_s.mean() - slope * due_s.mean()),
            source=run.source,
            certain=run.certain,
            sigma_s=math.hypot(math.sqrt(variance), self._bias_s),
            snr_db=_decibels(np.median(slots["snr"][alone] if alone.any() else slots["snr"])),
            clock_ppm=round(-slope * 1e6, 3) + 0.0,
            pulses_seen=len(pulses),
        )

    def _pulse_events(self, end_slot: int) -> list[Event]:
        if not self._report_pulses or end_slot <= self._pulses_from:
            return []
        numbers, self._pulses_from = np.arange(self._pulses_from, end_slot), end_slot
        slots, collided = self._at(numbers), self._senders(numbers) > 1
        events: list[Event] = []
        for run in self._runs:
            indexes = run.indexes(numbers)
            events += [
                Pulse(
                    time_s=float(slots["edge_s"][at]),
                    source=run.source,
                    index=int(indexes[at]),
                    collided=bool(collided[at]),
                    snr_db=_decibels(slots["snr"][at]),
                )
                for at in np.flatnonzero((indexes >= 0) & slots["heard"])
            ]
        return sorted(events, key=lambda event: event.time_s)


def _decibels(ratio: float) -> float:
    return decibels(max(ratio, 1e-3))
