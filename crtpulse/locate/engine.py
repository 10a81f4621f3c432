"""What both locators do with each window: place its pings, track its echoes, and tell what was found."""

import heapq
import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from crtpulse.events import End, Event, Position
from crtpulse.locate.arrivals.columns import Legend
from crtpulse.locate.clocks.aligning import Aligned
from crtpulse.locate.echoes.tracker import Tracker
from crtpulse.locate.geodesy import with_degrees
from crtpulse.locate.notices import Notices
from crtpulse.locate.placing.choosing import Fix
from crtpulse.locate.placing.pings import Ping
from crtpulse.locate.placing.placer import Placer
from crtpulse.locate.reports.findings import Findings
from crtpulse.locate.settings import Settings
from crtpulse.locate.site import Site
from crtpulse.plan import Plan
from crtpulse.utc import format_utc


class Engine:
    """Aligned windows in, results out. ``name`` is the ``receiver`` field of the results."""

    def __init__(
        self, site: Site, plan: Plan | None, legend: Legend, settings: Settings, name: str, notices: Notices
    ) -> None:
        self._site, self._legend, self._name, self._seq = site, legend, name, itertools.count()
        self._plan, self._settings, self._notices = plan, settings, notices
        self._last_s: float | None = None
        self._tracker: Tracker | None = None
        self.placer = Placer(site, settings)
        self.findings = Findings(site, legend, notices, calibrate=settings.calibrate)

    @property
    def problems(self) -> list[str]:
        """Why sources that were heard have had no position, and echoes no track, in words."""
        if self._last_s is None:
            return ["no receiver reported a certain period; check that 'crtpulse replay' finds the sources"]
        others = self.placer.misfit, self._tracker.problem if self._tracker else None
        return self.findings.problems() + list(filter(None, others))

    def take(self, aligned: Aligned) -> Iterator[Event]:
        """Yield the results of a window's fresh rows, in the order of time."""
        self._last_s = float(np.nanmax(aligned.times.time_s, initial=self._last_s or 0.0))
        placed = self.placer.take(aligned)
        if self.placer.misfit:
            self._notices.say(self.placer.misfit, "misfit")
            return
        if self._plan and not self._tracker and any(one and one.echoes for one in aligned.arrivals.period):
            self._tracker = Tracker(self.placer.model.survey.site, self._plan, self._settings, self._notices)
        positions = itertools.starmap(self._position, self.findings.take(aligned, self.placer.check, placed))
        tracks = self._tracker.take(aligned) if self._tracker else ()
        yield from map(self._stamped, heapq.merge(positions, tracks, key=lambda result: result.time_s))

    def end(self) -> Event:
        """Tell what is left to tell, and return ``End``."""
        self.findings.receivers.name_the_unused()
        return self._stamped(End(time_s=(self._last_s or 0.0) + (self._legend.period_s or 0.0)))

    def _position(self, ping: Ping, fix: Fix) -> Event:
        source, names = self._legend.sources[ping.source], np.array(list(self._site.receivers), object)
        return Position(
            time_s=fix.sent_s,
            source=source,
            name=self._site.names.get(source),
            position_m=fix.position_m.tolist(),
            covariance_m2=fix.covariance_m2.tolist(),
            receivers=names[ping.receiver[fix.agrees]].tolist(),
            left_out=tuple(names[ping.receiver[~fix.agrees]]),
        )

    def _stamped(self, result: Event) -> Event:
        time_s, origin_ns = self._legend.origin_s + float(result.time_s), self._legend.origin_ns
        utc = None if origin_ns is None else format_utc(origin_ns + round(time_s * 1e9))
        timed = replace(result, receiver=self._name, seq=next(self._seq), time_s=time_s, utc=utc)
        return with_degrees(timed, self._site.origin_deg)
