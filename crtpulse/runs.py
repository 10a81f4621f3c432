"""From a receiver's events to its runs, for tables, annotations and pictures."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

from crtpulse.events import Event, Period, Started, Stopped
from crtpulse.plan import Plan


@dataclass
class HeardRun:
    """One run of one source, as well as it is known so far. ``stop_s`` is None while it is on."""

    source: int
    start_s: float
    certain: bool
    onset_heard: bool
    snr_db: float
    stop_s: float | None = None
    periods: int = 0
    clock_ppm: float | None = None
    carrier_hz: float | None = None

    @classmethod
    def of(cls, event: Started) -> "HeardRun":
        """Return the run that ``event`` begins."""
        return cls(event.source, event.time_s, event.certain, event.onset_heard, event.snr_db)

    @property
    def doubts(self) -> list[str]:
        """What a reader should know about ``start_s``."""
        return ["start uncertain"] * (not self.certain) + ["may have been on already"] * (
            not self.onset_heard
        )


class RunLog:
    """Keeps the latest ``limit`` runs of one receiver, or all of them, and counts them.

    With no plan, a start that was uncertain stays so.
    """

    def __init__(self, plan: Plan | None, limit: int | None = None) -> None:
        self.runs: deque[HeardRun] = deque(maxlen=limit)
        self.count = 0
        self.end_s = 0.0
        self._plan = plan
        self._on: dict[int, HeardRun] = {}

    def add(self, events: Iterable[Event]) -> None:
        """Take the next events."""
        for event in events:
            self.end_s = max(self.end_s, event.time_s)
            if isinstance(event, Period) and event.source in self._on:
                self._follow(self._on[event.source], event)
            elif isinstance(event, Started):
                run = self._on[event.source] = HeardRun.of(event)
                self.runs.append(run)
                self.count += 1
            elif isinstance(event, Stopped) and event.source in self._on:
                self._on.pop(event.source).stop_s = event.time_s

    def _follow(self, run: HeardRun, period: Period) -> None:
        run.periods += 1
        run.snr_db += (period.snr_db - run.snr_db) / run.periods
        run.clock_ppm, run.carrier_hz = period.clock_ppm, period.carrier_hz
        if period.certain and not run.certain and self._plan:
            # The first certain period corrects the start, by the least shift that fits it.
            period_s = self._plan.period_s / (1 + period.clock_ppm * 1e-6)
            run.start_s = period.time_s - round((period.time_s - run.start_s) / period_s) * period_s
            run.start_s += period_s if run.start_s < -self._plan.pulse_s else 0.0
            run.certain = True
