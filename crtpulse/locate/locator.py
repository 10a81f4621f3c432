"""Events from several receivers in, positions and tracks out."""

import math
import time
from collections.abc import Callable, Iterable, Iterator

from crtpulse.checks import positive_number
from crtpulse.events import Event
from crtpulse.locate.engine import Engine
from crtpulse.locate.notices import Notices
from crtpulse.locate.reports.findings import OFTEN
from crtpulse.locate.settings import DEFAULT_CLOCK_WANDER_PPM, Settings
from crtpulse.locate.site import Site
from crtpulse.locate.windows.stream import Stream
from crtpulse.plan import Plan


class Locator:
    """Turns several receivers' events, as they come, into positions of sources and tracks of targets.

    A source that the site does not list is placed by the differences of its arrival times. Those that it
    lists are *beacons*, which set the receivers' clocks, and their echoes give the tracks of silent targets.
    For data that are complete, ``BatchLocator`` does better.

    Args:
        site: Where the receivers and the beacons are.
        plan: The plan that all the receivers use.
        name: The ``receiver`` field of every result.
        trust_utc: The receivers' clocks are disciplined, so ``utc`` is exact and no beacon is needed.
        same_clock: Every receiver's ``time_s`` is on one sample clock, so no beacon is needed.
        extra_sigma_s: An error that every time and delay has beyond its ``sigma_s``, as from GPS jitter.
        clock_wander_ppm: How much a receiver's clock rate changes in one second.
        target_speed_mps: How fast a new target may be expected to move. Default: from the plan.
        target_acceleration_mps2: How much a target's velocity changes in one second. Default: from the plan.
        patience_s: For live events, how long a silent receiver may hold the others up. None: for ever.
        on_notice: Is told in words when a receiver is left out or taken back, or a source cannot be placed.
        wall_clock: Returns the time in seconds by which ``patience_s`` is measured.
    """

    def __init__(
        self,
        site: Site,
        plan: Plan,
        *,
        name: str = "locate",
        trust_utc: bool = False,
        same_clock: bool = False,
        extra_sigma_s: float = 0.0,
        clock_wander_ppm: float = DEFAULT_CLOCK_WANDER_PPM,
        target_speed_mps: float | None = None,
        target_acceleration_mps2: float | None = None,
        patience_s: float | None = None,
        on_notice: Callable[[str], None] | None = None,
        wall_clock: Callable[[], float] = time.monotonic,
    ) -> None:
        targets = target_speed_mps, target_acceleration_mps2
        settings = Settings(trust_utc, same_clock, extra_sigma_s, clock_wander_ppm, *targets)
        settings.check(site, plan)
        patience_s = math.inf if patience_s is None else positive_number("the patience", patience_s)
        self._notices = Notices(on_notice)
        self._stream = Stream(site, plan, settings, self._notices, patience_s, wall_clock)
        self._engine = Engine(site, plan, self._stream.legend, settings, name, self._notices)

    @property
    def finished(self) -> bool:
        """Whether some receiver has ended, and the others have too or been silent for ``patience_s``."""
        return self._stream.finished

    @property
    def problems(self) -> list[str]:
        """Why sources that were heard have had no position, and echoes no track, in words."""
        return self._engine.problems

    def take(self, event: Event) -> list[Event]:
        """Take any receiver's next event, and return each new ``Position``, ``Track`` and ``TrackEnded``.

        An event that cannot belong to this site and plan raises ``InputError``, and the locator can go on.
        """
        self._stream.add(event)
        return self.poll()

    def poll(self) -> list[Event]:
        """Return the results held for a receiver whose ``patience_s`` is up. Call it when no event comes."""
        return self._release(everything=False)

    def flush(self) -> list[Event]:
        """End the input, and return the remaining results, followed by ``End``."""
        return [*self._release(everything=True), self._engine.end()]

    def run(self, events: Iterable[Event]) -> Iterator[Event]:
        """Take a whole input, flush, and yield the results as they become known."""
        for event in events:
            yield from self.take(event)
        yield from self.flush()

    def _release(self, *, everything: bool) -> list[Event]:
        results: list[Event] = []
        for aligned in self._stream.release(everything=everything):
            results += self._engine.take(aligned)
            # A stream may never end, so its problems are told as they arise.
            for problem in self._engine.findings.problems(OFTEN):
                self._notices.say(problem)
        return results
