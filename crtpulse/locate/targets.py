"""Starting the tracker at the first echo, where the site and the installation allow one."""

import importlib.util
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from crtpulse.errors import install_advice
from crtpulse.events import Event, Period
from crtpulse.locate.arrivals.columns import of_beacons, rows_by
from crtpulse.locate.arrivals.gathering import gather
from crtpulse.locate.clocks.aligning import Aligned
from crtpulse.locate.notices import Notices
from crtpulse.locate.settings import Settings
from crtpulse.locate.site import Site
from crtpulse.plan import Plan

if TYPE_CHECKING:
    from crtpulse.locate.tracking.tracker import TargetTracker

_NO_STONE_SOUP = f"echoes were heard, but tracking them needs Stone Soup; {install_advice('tracking')}"


class Sighting(NamedTuple):
    """One period of a known transmitter, as each receiver that was certain of it reported it."""

    source: int
    time_s: float
    periods: dict[str, Period]


def sightings(site: Site, plan: Plan, aligned: Aligned) -> Iterator[Sighting]:
    """Yield the known transmitters' fresh periods. Echoes need no clock, so a time may be the stated one."""
    arrivals, names = aligned.arrivals, list(site.receivers)
    time_s = np.where(np.isfinite(aligned.times.time_s), aligned.times.time_s, arrivals.expected_s)
    time_s[~(aligned.fresh & of_beacons(site, arrivals))] = np.nan
    ping = gather(arrivals, time_s, np.full(len(time_s), plan.period_s / 2))
    for rows in rows_by(ping, arrivals.receiver).values():
        periods = {names[arrivals.receiver[row]]: period for row in rows if (period := arrivals.period[row])}
        yield Sighting(int(arrivals.source[rows[0]]), float(np.median(time_s[rows])), periods)


class Targets:
    """Windows in, tracks out."""

    def __init__(self, plan: Plan, notices: Notices, settings: Settings) -> None:
        self._plan, self._notices, self._settings = plan, notices, settings
        self._tracker: TargetTracker | None = None
        self._untracked: str | None = None

    @property
    def problems(self) -> list[str]:
        """Why echoes have given no track."""
        problem = self._tracker.problem if self._tracker else self._untracked
        return [problem] if problem else []

    def take(self, site: Site, aligned: Aligned) -> Iterator[Event]:
        """Take a window, and yield the reports that are due."""
        has_echoes = any(period and period.echoes for period in aligned.arrivals.period)
        if has_echoes and not (self._tracker or self._untracked):
            self._start(site)
        if self._tracker:
            for sighting in sightings(site, self._plan, aligned):
                yield from self._tracker.take(sighting)

    def _start(self, site: Site) -> None:
        dimensions = site.dimensions
        if not site.can_track:
            self._untracked = (
                f"too few receivers and transmitters to track a target: {dimensions} dimensions need "
                f"{dimensions + 1} of either, or {dimensions} of either and bounds_m"
            )
        elif importlib.util.find_spec("stonesoup") is None:
            self._untracked = _NO_STONE_SOUP
        if self._untracked:
            self._notices.say("tracking", self._untracked)
            return
        from crtpulse.locate.tracking.tracker import TargetTracker

        self._tracker = TargetTracker(
            site,
            self._plan,
            self._notices,
            self._settings.extra_sigma_s,
            self._settings.target_speed_mps,
            self._settings.target_acceleration_mps2,
        )
