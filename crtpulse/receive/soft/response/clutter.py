"""Still clutter: echoes that keep their delay and their power, learnt so that they can be left out."""

from collections import Counter
from dataclasses import dataclass

from crtpulse.events import Echo
from crtpulse.receive.soft import tuning


@dataclass
class _Reflector:
    first: Echo
    to_learn: int
    heard: int = 0
    missed: int = 0


class ClutterMap:
    """The still echoes of each source. They outlast its runs.

    Args:
        slack_s: How far an echo may stray and be still, besides what its uncertainty explains.
    """

    def __init__(self, slack_s: float) -> None:
        self._slack_s = slack_s
        self._reflectors: dict[int, list[_Reflector]] = {}
        self._periods: Counter[int] = Counter()

    def moving(self, source: int, echoes: list[Echo]) -> list[Echo]:
        """Learn from one period's echoes, and return those that are not known to be still."""
        reflectors = self._reflectors.setdefault(source, [])
        self._periods[source] += 1
        to_learn = (
            tuning.CLUTTER_PERIODS
            if self._periods[source] <= tuning.CLUTTER_PERIODS
            else tuning.LATE_CLUTTER_PERIODS
        )
        for reflector in reflectors:
            reflector.missed += 1
        kept = []
        for echo in echoes:
            same = [reflector for reflector in reflectors if self._matches(reflector.first, echo)]
            if not same:
                reflectors.append(_Reflector(echo, to_learn))
            reflector = max(same or reflectors[-1:], key=lambda reflector: reflector.heard)
            reflector.heard, reflector.missed = reflector.heard + 1, 0
            if reflector.heard <= reflector.to_learn:
                kept.append(echo)
        reflectors[:] = [
            one for one in reflectors if one.missed <= min(2 * one.heard, tuning.CLUTTER_MEMORY_PERIODS)
        ]
        return kept

    def _matches(self, first: Echo, echo: Echo) -> bool:
        reach_s = tuning.CLUTTER_SIGMAS * (first.sigma_s + echo.sigma_s) + self._slack_s
        return (
            abs(echo.delay_s - first.delay_s) < reach_s
            and abs(echo.power_db - first.power_db) < tuning.CLUTTER_DB
        )
