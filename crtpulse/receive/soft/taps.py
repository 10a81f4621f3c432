"""The receiver's inner signals, for pictures. Their form may change."""

from collections.abc import Callable
from typing import NamedTuple

from crtpulse.arrays import Floats
from crtpulse.events import Echo


class Response(NamedTuple):
    """The power at which a source's pulse is heard at each delay, against its first arrival.

    It ``is_fitted`` for a whole period in reverberation, and otherwise averaged over a few slots.
    """

    source: int
    time_s: float
    delays_s: Floats
    power: Floats
    is_fitted: bool


class DopplerMap(NamedTuple):
    """A source's moving echoes in one dwell. ``levels`` are over the noise, with a row for each delay."""

    source: int
    time_s: float
    delays_s: Floats
    dopplers_hz: Floats
    levels: Floats
    threshold: float
    echoes: tuple[Echo, ...]


Tap = Callable[[Response | DopplerMap], None]
