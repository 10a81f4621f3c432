"""The state of the channel, about once a second."""

from crtpulse.events import Event, Health
from crtpulse.receive.soft.reporter import decibels
from crtpulse.receive.soft.search import Search

_INTERVAL_S = 1.0
# From here on, a source's silent slots are as loud as its pulses too often to tell them apart.
_CROWDED = 0.66
_CROWDED_SHARE = 0.25
_SILENCE_DB = -300.0


class HealthMeter:
    """Averages what each step saw."""

    def __init__(self) -> None:
        self._due_s = _INTERVAL_S
        self._steps = self._crowded = 0
        self._occupancy = self._clipping = self._frames = 0.0

    def add_frame(self, clipping: float, filled: float) -> None:
        """Count one frame's share of clipped samples. The input ``filled`` only a share of the last frame."""
        self._frames += filled
        self._clipping += clipping

    def add_step(self, search: Search, noise: float, time_s: float, *, final: bool) -> list[Event]:
        """Count one step, and return a ``health`` event if one is due. The end of the input has one too."""
        self._steps += 1
        self._occupancy += search.occupancy
        self._crowded += search.crowding > _CROWDED
        if time_s < self._due_s and not final:
            return []
        event = Health(
            time_s=time_s,
            noise_floor_db=decibels(noise) if noise else _SILENCE_DB,
            occupancy=round(self._occupancy / self._steps, 4),
            clipping=round(min(self._clipping / (self._frames or 1), 1.0), 5),
            overloaded=self._crowded >= _CROWDED_SHARE * self._steps,
        )
        self._due_s = (time_s // _INTERVAL_S + 1) * _INTERVAL_S
        self._steps = self._crowded = 0
        self._occupancy = self._clipping = self._frames = 0.0
        return [event]
