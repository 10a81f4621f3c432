"""Starting the tracker at the first echo, where the site and the installation allow one."""

import importlib.util
from collections.abc import Iterator
from typing import TYPE_CHECKING

from crtpulse.errors import install_advice
from crtpulse.events import Event
from crtpulse.locate.notices import Notices
from crtpulse.locate.settings import Settings
from crtpulse.locate.sightings import Sighting
from crtpulse.locate.site import Site
from crtpulse.plan import Plan

if TYPE_CHECKING:
    from crtpulse.locate.tracking.tracker import TargetTracker

_NO_STONE_SOUP = f"echoes were heard, but tracking them needs Stone Soup; {install_advice('tracking')}"


class Targets:
    """Sightings of known transmitters in, tracks out."""

    def __init__(self, site: Site, plan: Plan, notices: Notices, settings: Settings) -> None:
        self._site, self._plan, self._notices, self._settings = site, plan, notices, settings
        self._tracker: TargetTracker | None = None
        self._untracked: str | None = None

    @property
    def problems(self) -> list[str]:
        """Why echoes have given no track."""
        problem = self._tracker.problem if self._tracker else self._untracked
        return [problem] if problem else []

    def take(self, sighting: Sighting) -> Iterator[Event]:
        """Take a period of a known transmitter, and yield the reports that are due."""
        has_echoes = any(one.period.echoes for one in sighting.arrivals.values())
        if has_echoes and not (self._tracker or self._untracked):
            self._start()
        if self._tracker:
            yield from self._tracker.take(sighting)

    def _start(self) -> None:
        dimensions = self._site.dimensions
        if not self._site.can_track:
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
            self._site,
            self._plan,
            self._notices,
            self._settings.extra_sigma_s,
            self._settings.target_speed_mps,
            self._settings.target_acceleration_mps2,
        )
