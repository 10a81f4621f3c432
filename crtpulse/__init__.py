"""Identify and track energy pulses keyed on CRT schedules, from channel energy alone.

The public interface is the ``__all__`` of this package and of its subpackages. Modules are private.
"""

from crtpulse.errors import CrtpulseError, InputError, LinkError
from crtpulse.events import (
    Arrival,
    Echo,
    End,
    Event,
    Gap,
    Health,
    Period,
    Pulse,
    Started,
    Stopped,
    event_from_dict,
)
from crtpulse.keyer import Keyer
from crtpulse.marks import Lost, Utc
from crtpulse.plan import Plan
from crtpulse.runs import HeardRun, RunLog

__version__ = "0.1.0"

__all__ = [
    "Arrival",
    "CrtpulseError",
    "Echo",
    "End",
    "Event",
    "Gap",
    "Health",
    "HeardRun",
    "InputError",
    "Keyer",
    "LinkError",
    "Lost",
    "Period",
    "Plan",
    "Pulse",
    "RunLog",
    "Started",
    "Stopped",
    "Utc",
    "event_from_dict",
]
