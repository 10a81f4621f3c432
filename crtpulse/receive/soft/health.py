"""The state of the channel, about once a second."""

from crtpulse.events import Event, Health
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.decision.run import Run
from crtpulse.receive.soft.decision.strangers import is_off_channel
from crtpulse.receive.soft.report import carrier_hz, decibels
from crtpulse.receive.soft.scales import scales_of

_INTERVAL_S = 1.0
_SILENCE_DB = -300.0


class HealthMeter:
    """Sums up what each step saw."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._scales, self._due_s = grid, scales_of(grid), _INTERVAL_S
        self._clear()

    def add_frames(self, clipping: list[float], filled: float) -> None:
        """Count each frame's share of clipped samples. The input may have ``filled`` only a part."""
        for share in clipping:
            self._frames += filled
            self._clipping += share

    def add_runs(self, runs: list[Run]) -> None:
        """Note the twins among the runs of a step, and those off the channel."""
        for run in runs:
            if run.key < 0 and any(other.key == run.source for other in runs):
                self._duplicates.add(run.source)
            if is_off_channel(self._scales, run.estimate):
                self._off_channel[run.source] = carrier_hz(self._grid, run.estimate)

    def add_step(
        self, time_s: float, noise: float, occupancy: float, crowding: float, *, final: bool = False
    ) -> list[Event]:
        """Count one step, and return a ``health`` event if one is due. The end of the input has one too."""
        self._steps += 1
        self._occupancy += occupancy
        self._crowded += crowding > tuning.CROWDED
        if time_s < self._due_s and not final:
            return []
        event = Health(
            time_s=time_s,
            noise_floor_db=decibels(noise) if noise else _SILENCE_DB,
            occupancy=round(self._occupancy / self._steps, 4),
            clipping=round(min(self._clipping / (self._frames or 1), 1.0), 5),
            overloaded=self._crowded >= tuning.CROWDED_STEPS * self._steps,
            duplicate_sources=tuple(sorted(self._duplicates)),
            off_channel_hz=tuple(sorted(hertz for hertz in self._off_channel.values() if hertz is not None)),
        )
        self._due_s = (time_s // _INTERVAL_S + 1) * _INTERVAL_S
        self._clear()
        return [event]

    def _clear(self) -> None:
        self._steps = self._crowded = 0
        self._occupancy = self._clipping = self._frames = 0.0
        self._duplicates: set[int] = set()
        self._off_channel: dict[int, float | None] = {}
