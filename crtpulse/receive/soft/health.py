"""The state of the channel, about once a second."""

from crtpulse.events import Event, Health
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.acquisition.search import Survey
from crtpulse.receive.soft.decision.following import known_carrier
from crtpulse.receive.soft.decision.run import Run, State
from crtpulse.receive.soft.report import in_hertz
from crtpulse.receive.soft.signal.history import History
from crtpulse.units import decibels

_INTERVAL_S = 1.0
_SILENCE_DB = -300.0


class HealthMeter:
    """Sums up what each step saw."""

    def __init__(self) -> None:
        self._due_s = _INTERVAL_S
        self._clear()

    def add_frames(self, clipping: list[float], filled: float) -> None:
        """Count each frame's share of clipped samples. The input may have ``filled`` only a part."""
        for share in clipping:
            self._frames += filled
            self._clipping += share

    def add_unsteady(self, sources: set[int]) -> None:
        """Take over the sources that are too unsteady to integrate."""
        self._unsteady |= sources
        sources.clear()

    def add_step(
        self, time_s: float, history: History, survey: Survey, runs: list[Run], *, final: bool
    ) -> list[Event]:
        """Count one step, and return a ``health`` event if one is due. The end of the input has one too."""
        self._steps += 1
        self._occupancy += survey.occupancy
        self._crowded += survey.crowding > tuning.CROWDED
        speakers = {run.source for run in runs if run.state is State.ANNOUNCED}
        self._duplicates |= {
            run.source for run in runs if run.state in (State.TWIN, State.STRAY) or run.twin_periods > 1
        } & speakers
        self._miscoded |= {run.source for run in runs if run.miscoded_periods >= tuning.MISCODED_PERIODS}
        for run in runs:
            if run.state is not State.ECHO and run.is_stray:
                carrier = known_carrier(history.store.scales, run.track)
                self._off_channel[run.source] = in_hertz(history.grid, carrier)
        if time_s < self._due_s and not final:
            return []
        event = Health(
            time_s=time_s,
            noise_floor_db=decibels(noise) if (noise := history.store.noise.level) else _SILENCE_DB,
            occupancy=round(self._occupancy / self._steps, 4),
            clipping=round(min(self._clipping / (self._frames or 1), 1.0), 5),
            overloaded=self._crowded >= tuning.CROWDED_STEPS * self._steps,
            duplicate_sources=tuple(sorted(self._duplicates)),
            unsteady_sources=tuple(sorted(self._unsteady)),
            miscoded_sources=tuple(sorted(self._miscoded)),
            off_channel_hz=tuple(sorted(hertz for hertz in self._off_channel.values() if hertz is not None)),
        )
        self._due_s = (time_s // _INTERVAL_S + 1) * _INTERVAL_S
        self._clear()
        return [event]

    def _clear(self) -> None:
        self._steps = self._crowded = 0
        self._occupancy = self._clipping = self._frames = 0.0
        self._unsteady: set[int] = set()
        self._miscoded: set[int] = set()
        self._duplicates: set[int] = set()
        self._off_channel: dict[int, float | None] = {}
