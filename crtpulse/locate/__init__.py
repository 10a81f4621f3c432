"""From receivers' events, or a table of arrival times, to positions and tracks."""

from crtpulse.events import Position, Track, TrackEnded
from crtpulse.locate.arrivals.table import ArrivalTable
from crtpulse.locate.batch import BatchLocator
from crtpulse.locate.locator import Locator
from crtpulse.locate.reports.receivers import ReceiverReport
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
