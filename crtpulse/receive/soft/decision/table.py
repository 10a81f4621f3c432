"""The table of runs: the one place where a run is added, changes its state, or is forgotten."""

import math

from crtpulse.receive.soft.decision.run import FOLLOWED, YOUNG, Run, State
from crtpulse.receive.soft.signal.history import History
from crtpulse.receive.soft.signal.track import NEVER, Track, position_at
from crtpulse.receive.soft.trace import Trace


class RunTable:
    """The runs, oldest first. It traces each change of state.

    Attributes:
        cut_at: Where a young run of a source last broke off. One that begins there has no true onset.
    """

    def __init__(self, history: History, trace: Trace) -> None:
        self._history, self._trace = history, trace
        self._runs: list[Run] = []
        self.cut_at: dict[int, float] = {}
        self._broke_at: dict[int, float] = {}

    def in_state(self, *states: State) -> list[Run]:
        """Return the runs that are in one of some states."""
        return [run for run in self._runs if run.state in states]

    def of(self, source: int, *states: State) -> list[Run]:
        """Return a source's runs that are in one of some states, or else all that are on."""
        return [
            run for run in self._runs if run.source == source and run.state in (states or YOUNG + FOLLOWED)
        ]

    def earliest(self, source: int) -> float:
        """Return the position from which a new run of a source can be heard."""
        return max(self._broke_at.get(source, -math.inf), self._history.oldest)

    def close(self, source: int, position: float) -> None:
        """Say that all before a position belongs to a source's earlier runs."""
        self._broke_at[source] = position

    def add(self, track: Track, why: str) -> Run | None:
        """Hold a copy of a track as a tentative run, if there is room."""
        if (held := self._history.add_track(track)) is None:
            return None
        held.is_followed, held.is_locked, held.heard = False, False, -NEVER
        self._runs.append(run := Run(int(held.source), int(held.number), held))
        self._trace.state(run.source, run.state, why, held)
        return run

    def put(self, run: Run, state: State, why: str) -> None:
        """Move a run to a state. One that is dropped is forgotten, with its pulses."""
        if state is not run.state and why:
            self._trace.state(run.source, state, why, run.track)
        run.state, run.track.is_followed = state, state in FOLLOWED and run.response is None
        if state is State.DROPPED:
            self._forget(run)

    def tidy(self) -> None:
        """Forget the runs whose pulses have left the history."""
        for run in self.in_state(State.ENDED):
            if position_at(run.track, run.track.end) < self._history.oldest:
                self._forget(run)

    def _forget(self, run: Run) -> None:
        self._runs.remove(run)
        self._history.remove_track(run.track)
