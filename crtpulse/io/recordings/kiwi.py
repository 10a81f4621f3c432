"""The GPS stamp that a KiwiSDR puts before each block of a WAV file: lost blocks, and the time."""

import struct
from collections.abc import Iterator

from crtpulse.io.recordings.facts import Facts
from crtpulse.io.recordings.layout import Span
from crtpulse.marks import Lost, Utc

#: The age of the GPS fix, padding, and the seconds and nanoseconds of the GPS week.
_STAMP = struct.Struct("<BxII")
#: From this age up, there is no fix.
_NO_FIX = 254
_WEEK_NS = 7 * 86400 * 10**9
#: When the first GPS week began, as UTC has counted since its last leap second, in 2016.
_GPS_EPOCH_NS = (315_964_800 - 18) * 10**9
_STAMP_ERROR_SAMPLES = 2


class KiwiClock:
    """Turns the stamps into marks. They lack the week, which ``named_ns``, the time in the name, gives."""

    def __init__(self, named_ns: int | None, facts: Facts) -> None:
        self._near_ns, self._facts = named_ns, facts
        self._stamp_ns: int | None = None
        self._due_ns: int | None = None
        self._has_fix = self._steady = False
        self._count = 0

    def stamp(self, body: bytes) -> None:
        """Take the stamp of the next block. It is zero when there is no GPS."""
        age, seconds, nanoseconds = _STAMP.unpack_from(body) if len(body) >= _STAMP.size else (0, 0, 0)
        self._stamp_ns, self._has_fix = seconds * 10**9 + nanoseconds or None, age < _NO_FIX

    def marks(self, block: Span, rate: float) -> Iterator[Lost | Utc]:
        """Yield what was lost before ``block``, and its time."""
        stamp_ns, due_ns, self._stamp_ns, self._due_ns = self._stamp_ns, self._due_ns, None, None
        samples, before = (block.size or 0) // self._facts.frame_bytes(), self._count
        self._count += samples
        if stamp_ns is None or not samples or not rate:
            return
        self._due_ns = stamp_ns + round(samples / rate * 1e9)
        if due_ns is None:
            return
        late = _within_a_week(stamp_ns - due_ns) * 1e-9 * rate
        blocks = round(late / samples)
        # The header's rate is rounded to a whole number, so the error grows with the gap.
        is_whole = abs(late - blocks * samples) < _STAMP_ERROR_SAMPLES + abs(late) / rate
        # The first stamps of a recording are stale.
        if self._steady and blocks > 0:
            yield Lost(blocks * samples if is_whole else None)
        self._steady |= is_whole and blocks == 0
        if self._steady and is_whole and self._has_fix and self._near_ns is not None:
            self._near_ns += _within_a_week(_GPS_EPOCH_NS + stamp_ns - self._near_ns)
            self._facts.offer("utc_ns", self._near_ns - round(before / rate * 1e9), "the GPS stamps")
            yield Utc(self._near_ns)


def _within_a_week(span_ns: int) -> int:
    return (span_ns + _WEEK_NS // 2) % _WEEK_NS - _WEEK_NS // 2
