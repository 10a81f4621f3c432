"""From receivers' events to positions and tracks."""

from crtpulse.events import Position, Track, TrackEnded
from crtpulse.locate.locator import Locator
from crtpulse.locate.site import Site

__all__ = ["Locator", "Position", "Site", "Track", "TrackEnded"]
