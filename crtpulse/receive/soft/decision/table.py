"""The table of runs: the one place where a run is held, replaced or forgotten."""

import math

from crtpulse.receive.soft.decision.run import Run, State
from crtpulse.receive.soft.signal.blanking import Train
from crtpulse.receive.soft.signal.history import History
from crtpulse.receive.soft.trace import Trace


class RunTable:
    """The runs by their keys. It traces each change of state, and keeps the history's blanking up to date.

    Attributes:
        earliest: For each source, the position before which no new run of it can begin.
        removals: How many runs have been removed.
    """

    def __init__(self, history: History, trace: Trace) -> None:
        self._history, self._trace = history, trace
        self._runs: dict[int, Run] = {}
        self._ended_trains: list[Train] = []
        self.earliest = dict.fromkeys(history.grid.plan.sources, -math.inf)
        self.removals = 0

    def get(self, key: int) -> Run | None:
        """Return the run with a key, if there is one."""
        return self._runs.get(key)

    def in_state(self, *states: State) -> list[Run]:
        """Return the runs that are in one of some states."""
        return [run for run in self._runs.values() if run.state in states]

    def idle(self) -> list[int]:
        """Return the sources that have no run, but perhaps an ignored one."""
        return [source for source in self.earliest if source not in self._runs]

    def put(self, run: Run, *, blank: bool = False) -> None:
        """Hold a run in place of the one with its key."""
        before, self._runs[run.key] = self._runs.get(run.key), run
        if before is None or before.state is not run.state:
            self._trace.state(run.source, run.state, run.why, run.estimate)
        if blank:
            self.blank()

    def remove(self, run: Run) -> None:
        """Forget a run, and its pulses."""
        self.put(run)
        del self._runs[run.key]
        self.removals += 1
        self.blank()

    def retire(self, run: Run, end: int) -> None:
        """Forget a run that was on up to slot ``end`` at least. Its pulses stay blanked."""
        end = end if run.end is None else max(run.end, end)
        self._ended_trains = [train for train in self._ended_trains if train.end > self._history.oldest]
        self._ended_trains += run._replace(end=end).trains(self._history)
        self.earliest[run.source] = run.at(end - 0.5)
        self.remove(run)

    def blank(self) -> None:
        """Tell the history where the known pulses are."""
        trains = [train for run in self._runs.values() for train in run.trains(self._history)]
        self._history.know(
            [train for train in self._ended_trains if train.end > self._history.oldest] + trains
        )
