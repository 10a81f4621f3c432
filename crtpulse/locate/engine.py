"""What both locators do with each window: place its pings, track its echoes, and tell what was found."""

import heapq
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from crtpulse.events import End, Event, Position
from crtpulse.locate.arrivals.columns import Legend
from crtpulse.locate.clocks.aligning import Aligned
from crtpulse.locate.echoes.tracker import Tracker
from crtpulse.locate.geodesy import with_degrees
from crtpulse.locate.notices import NOTHING_CERTAIN, Notices
from crtpulse.locate.placing.choosing import Fix
from crtpulse.locate.placing.placer import Placed, Placer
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
        self._names = np.array(list(site.receivers), object)
        self._last_s: float | None = None
        self._make_tracker = plan and partial(Tracker, plan=plan, settings=settings, notices=notices)
        self._tracker: Tracker | None = None
        self.placer = Placer(site, settings)
        self.findings = Findings(site, legend, settings, notices)

    @property
    def problems(self) -> list[str]:
        """Why sources that were heard have had no position, and echoes no track, in words."""
        if self._last_s is None:
            return [NOTHING_CERTAIN]
        if self.placer.misfit:
            return [self.placer.misfit]
        untracked = self._tracker.problem if self._tracker else None
        return self.findings.problems() + ([untracked] if untracked else [])

    def take(self, aligned: Aligned) -> Iterator[Event]:
        """Yield the results of a window's fresh rows, in the order of time."""
        time_s = np.where(np.isfinite(aligned.times.time_s), aligned.times.time_s, -np.inf)
        self._last_s = float(time_s.max(initial=self._last_s or 0.0))
        placed = self.placer.take(aligned)
        if self.placer.misfit:
            return
        streams: list[Iterable[Event]] = [self._positions(self.findings.take(aligned, self.placer, placed))]
        if self._make_tracker and any(period and period.echoes for period in aligned.arrivals.period):
            self._tracker = self._tracker or self._make_tracker(self.placer.model.survey.site)
        if self._tracker:
            streams.append(self._tracker.take(aligned))
        yield from map(self._stamped, heapq.merge(*streams, key=lambda result: result.time_s))

    def end(self) -> Event:
        """Tell what is left to tell, and return ``End``."""
        if not self.placer.misfit:
            self.findings.name_the_unused()
        return self._stamped(
            End(time_s=0.0 if self._last_s is None else self._last_s + (self._legend.period_s or 0.0))
        )

    def _positions(self, placed: Iterable[Placed]) -> Iterator[Position]:
        for one in placed:
            if isinstance(fix := one.fix, Fix):
                source, names = self._legend.sources[one.ping.source], self._names[one.ping.receiver]
                yield Position(
                    time_s=one.sent_s,
                    source=source,
                    name=self._site.names.get(source),
                    position_m=fix.position_m.tolist(),
                    covariance_m2=fix.covariance_m2.tolist(),
                    receivers=names[fix.agrees].tolist(),
                    left_out=tuple(names[~fix.agrees]),
                )

    def _stamped(self, result: Event) -> Event:
        time_s, origin_ns = self._legend.origin_s + float(result.time_s), self._legend.origin_ns
        utc = None if origin_ns is None else format_utc(origin_ns + round(time_s * 1e9))
        timed = replace(result, receiver=self._name, seq=next(self._seq), time_s=time_s, utc=utc)
        return with_degrees(timed, self._site.origin_deg)
