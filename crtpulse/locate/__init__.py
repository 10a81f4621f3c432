"""From receivers' events, or a table of arrival times, to positions and tracks."""

from crtpulse.events import Position, Track, TrackEnded
from crtpulse.locate.batch.locator import BatchLocator
from crtpulse.locate.batch.report import ReceiverReport
from crtpulse.locate.batch.table import ArrivalTable
from crtpulse.locate.locator import Locator
from crtpulse.locate.site import Site
from crtpulse.locate.smoothing import smooth_paths

__all__ = [
    "ArrivalTable",
    "BatchLocator",
    "Locator",
    "Position",
    "ReceiverReport",
    "Site",
    "Track",
    "TrackEnded",
    "smooth_paths",
]
