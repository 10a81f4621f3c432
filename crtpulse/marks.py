"""What a recording or a radio can say between its samples."""

from dataclasses import dataclass

from crtpulse.arrays import Samples


@dataclass(frozen=True)
class Lost:
    """Samples were lost here. ``count`` is None when nobody knows how many."""

    count: int | None


@dataclass(frozen=True)
class Utc:
    """The next sample was taken ``ns`` nanoseconds after 1970 began. None: the time is no longer known."""

    ns: int | None


#: One item of an input stream.
Chunk = Samples | Lost | Utc
