"""The trace: why each source was found, dropped or ended. It is for people, and its form may change."""

import enum
from collections.abc import Callable
from typing import Any

from crtpulse.receive.soft.acquisition.search import Candidate
from crtpulse.receive.soft.decision.following import known_carrier
from crtpulse.receive.soft.report import in_hertz
from crtpulse.receive.soft.signal.history import History
from crtpulse.receive.soft.signal.track import Track
from crtpulse.units import decibels

TraceSink = Callable[[dict[str, Any]], None]


class Trace:
    """Gives ``sink``, if there is one, a dictionary for each search and each change of a run's state."""

    def __init__(self, sink: TraceSink | None, history: History, origin_s: float) -> None:
        self._sink, self._history, self._origin_s = sink, history, origin_s

    def search(self, best: list[Candidate]) -> None:
        """Note the best score of each idle source, in deviations, and its trigger."""
        for one in best if self._sink else []:
            tuned_hz = in_hertz(self._history.grid, one.tuning) if one.pieces == 1 else None
            numbers = {"score": round(one.score, 2), "trigger": round(one.trigger, 2), "carrier_hz": tuned_hz}
            self._note(one.source, "search", numbers | {"clock_ppm": self._ppm(one.spacing)})

    def state(self, source: int, state: enum.Enum, why: str, track: Track | None = None) -> None:
        """Note that a run has entered a state."""
        if self._sink:
            self._note(
                source, state.name.lower(), {"why": why} | ({} if track is None else self._figures(track))
            )

    def locked(self, source: int, track: Track) -> None:
        """Note that a run's start has become certain."""
        if self._sink:
            self._note(source, "locked", {"why": "no other start comes close"} | self._figures(track))

    def _figures(self, track: Track) -> dict[str, Any]:
        carrier_hz = in_hertz(self._history.grid, known_carrier(self._history.store.scales, track))
        return {
            "snr_db": decibels(track.level),
            "clock_ppm": self._ppm(track.spacing),
            "carrier_hz": carrier_hz,
        }

    def _ppm(self, spacing: float) -> float:
        return round(float(self._history.grid.slot / spacing - 1) * 1e6, 1)

    def _note(self, source: int, state: str, fields: dict[str, Any]) -> None:
        if self._sink:
            time_s = round(self._origin_s + self._history.grid.time_s(self._history.now), 9)
            self._sink({"time_s": time_s, "source": source, "state": state} | fields)
