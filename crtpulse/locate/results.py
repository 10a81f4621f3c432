"""What locating tells. These are events too: ``receiver`` is the locator's name, and ``seq`` its own."""

from dataclasses import dataclass

from crtpulse.events import Event


@dataclass(frozen=True, kw_only=True)
class Estimate(Event):
    """A place and the covariance of its error."""

    position_m: list[float]
    covariance_m2: list[list[float]]


@dataclass(frozen=True, kw_only=True)
class Position(Estimate):
    """Where a source was when it began a period at ``time_s``, and the ``receivers`` that placed it."""

    type = "position"

    source: int
    receivers: list[str]


@dataclass(frozen=True, kw_only=True)
class Track(Estimate):
    """Where a silent target was at ``time_s``. Tracks are numbered from 1 as they are confirmed."""

    type = "track"

    track: int
    velocity_mps: list[float]


@dataclass(frozen=True, kw_only=True)
class TrackEnded(Event):
    """A target's echoes ceased. Its number is not used again."""

    type = "track_ended"

    track: int
