"""Events from several receivers in, positions and tracks out."""

import importlib.util
import math
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from crtpulse.checks import finite_number, positive_number
from crtpulse.errors import InputError, install_advice
from crtpulse.events import End, Estimate, Event, TrackEnded
from crtpulse.locate.clocks import BeaconClocks, Timing, timing_by_utc, timing_on_one_clock
from crtpulse.locate.notices import Notices
from crtpulse.locate.sightings import Gatherer, Sighting
from crtpulse.locate.site import Site
from crtpulse.locate.sources import SourcePlacer
from crtpulse.plan import Plan
from crtpulse.utc import format_utc

if TYPE_CHECKING:
    from crtpulse.locate.tracking.tracker import TargetTracker

#: About that of a plain crystal in still air.
DEFAULT_CLOCK_WANDER_PPM = 0.005

_NO_STONE_SOUP = f"echoes were heard, but tracking them needs Stone Soup; {install_advice('tracking')}"


class Locator:
    """Places the sources that the site does not list, and tracks targets by the echoes of those it does.

    Args:
        name: The ``receiver`` field of every result.
        trust_utc: The receivers' clocks are disciplined, so ``utc`` is exact and no beacon is needed.
        same_clock: Every receiver's ``time_s`` is on one sample clock, so no beacon is needed.
        extra_sigma_s: An error that every time and delay has beyond its ``sigma_s``, as from GPS jitter.
        clock_wander_ppm: How much a receiver's clock rate changes in one second.
        target_speed_mps: How fast a new target may be expected to move. Default: from the plan.
        target_acceleration_mps2: How much a target's velocity changes in one second. Default: from the plan.
        patience_s: For live events, how long a silent receiver may hold the others up. None: for ever.
        on_notice: Is told in words when a receiver is left out or taken back, or a source cannot be placed.
        wall_clock: What ``patience_s`` is measured by.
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
        _check_site(site, plan, needs_beacon=not (trust_utc or same_clock))
        if trust_utc and same_clock:
            raise InputError(
                "times are taken from utc or from one clock; give `trust_utc=True` or `same_clock=True`"
            )
        for what, value in (("the extra sigma", extra_sigma_s), ("the clock wander", clock_wander_ppm)):
            if not 0 <= finite_number(what, value) <= 1e3:
                raise InputError(f"{what} must be between 0 and 1000, not {value:g}")
        for what, motion in (("speed", target_speed_mps), ("acceleration", target_acceleration_mps2)):
            if motion is not None and positive_number(f"a target's {what}", motion) > site.speed_mps:
                raise InputError(f"a target's {what} cannot be {motion:g}, which is over speed_mps")
        patience_s = math.inf if patience_s is None else positive_number("the patience", patience_s)
        self._site, self._plan, self._name = site, plan, name
        self._tracker_settings = extra_sigma_s, target_speed_mps, target_acceleration_mps2
        self._wall_clock = wall_clock
        self._notices = Notices(on_notice)
        self._gatherer = Gatherer(site, plan, self._notices, patience_s)
        clocks: BeaconClocks | Callable[[Sighting], Timing]
        if same_clock or trust_utc:
            timing = timing_on_one_clock if same_clock else timing_by_utc
            clocks = partial(timing, plan=plan, extra_sigma_s=extra_sigma_s)
        else:
            clocks = BeaconClocks(
                site, plan, self._notices, clock_wander_ppm, extra_sigma_s, patience_s < math.inf
            )
        self._placer = SourcePlacer(site, plan, self._notices, clocks)
        self._tracker: TargetTracker | None = None
        self._untracked: str | None = None
        self._seq = 0

    @property
    def finished(self) -> bool:
        """Whether some receiver has ended, and the others have ended too or been silent for the patience."""
        return self._gatherer.finished(self._wall_clock())

    @property
    def problems(self) -> list[str]:
        """Why sources that were heard have had no position, and echoes no track."""
        if self._gatherer.newest_s == -math.inf:
            return ["no receiver reported a certain period; check that 'crtpulse replay' finds the sources"]
        untracked = self._tracker.problem if self._tracker else self._untracked
        return self._placer.problems + ([untracked] if untracked else [])

    def take(self, event: Event) -> list[Event]:
        """Take any receiver's next event, and return the results that are now known.

        An event that cannot belong to this site and plan raises InputError, and the locator can go on.
        """
        if not isinstance(event, Estimate | TrackEnded):  # those are a locator's own
            self._gatherer.add(event, self._wall_clock())
        return self.poll()

    def poll(self) -> list[Event]:
        """Return the results that waited for a receiver whose time is up. Call it when no event comes."""
        return self._stamp(self._use(self._gatherer.release(self._wall_clock())))

    def flush(self) -> list[Event]:
        """End the input, and return the last results, of which ``end`` is the last."""
        results = [*self._use(self._gatherer.release(self._wall_clock(), everything=True))]
        results += self._placer.flush()
        self._gatherer.name_the_unused()
        return self._stamp([*results, End(time_s=max(self._gatherer.newest_s + self._plan.period_s, 0.0))])

    def run(self, events: Iterable[Event]) -> Iterator[Event]:
        """Take a whole input, flush, and yield the results as they become known."""
        for event in events:
            yield from self.take(event)
        yield from self.flush()

    def _use(self, sightings: Iterable[Sighting]) -> Iterator[Event]:
        for sighting in sightings:
            if not sighting.stray:
                yield from self._placer.take(sighting)
            if sighting.source in self._site.transmitters:
                if not self._tracker and any(one.period.echoes for one in sighting.arrivals.values()):
                    self._start_tracker()
                if self._tracker:
                    yield from self._tracker.take(sighting)

    def _start_tracker(self) -> None:
        if not self._untracked:
            self._untracked = _why_no_tracks(self._site)
        if not self._untracked and importlib.util.find_spec("stonesoup") is None:
            self._untracked = _NO_STONE_SOUP
        if self._untracked:
            self._notices.say("tracking", self._untracked)
        else:
            from crtpulse.locate.tracking.tracker import TargetTracker

            self._tracker = TargetTracker(self._site, self._plan, self._notices, *self._tracker_settings)

    def _stamp(self, results: Iterable[Event]) -> list[Event]:
        stamped = []
        for result in results:
            origin_ns = self._gatherer.origin_ns
            utc = None if origin_ns is None else format_utc(origin_ns + round(result.time_s * 1e9))
            stamped.append(replace(result, receiver=self._name, seq=self._seq, utc=utc))
            self._seq += 1
        return stamped


def _why_no_tracks(site: Site) -> str | None:
    counts = len(site.receivers), len(site.transmitters)
    if max(counts) >= site.dimensions and math.prod(counts) >= site.paths_needed:
        return None
    return (
        f"too few receivers and transmitters to track a target: {site.dimensions} dimensions need "
        f"{site.dimensions + 1} of either, or {site.dimensions} of either and bounds_m"
    )


def _check_site(site: Site, plan: Plan, *, needs_beacon: bool) -> None:
    if strangers := [source for source in site.transmitters if source not in plan.sources]:
        raise InputError(
            f"the site lists transmitter {strangers[0]}, but the plan's sources are 1 to {plan.p - 1}; "
            "mend one of them"
        )
    if len(site.receivers) <= site.dimensions and _why_no_tracks(site):
        raise InputError(
            f"too few receivers: the site has {len(site.receivers)}, and a position in {site.dimensions} "
            f"dimensions needs {site.dimensions + 1}; a track needs as many receivers or known transmitters"
        )
    if needs_beacon and not site.transmitters:
        raise InputError(
            "the site has no beacon to set the receivers' clocks by; list a source at a known place under "
            "[transmitters], or give `same_clock=True` if they share one, or `trust_utc=True` if all are "
            "disciplined"
        )
    if site.size_m == 0:
        raise InputError("the geometry cannot fix a position: all of the site is at one place; spread it out")
