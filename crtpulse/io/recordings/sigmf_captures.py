"""SigMF's captures: where each one's samples lie, and what was lost between them."""

import reprlib
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from crtpulse.checks import finite_number
from crtpulse.errors import InputError
from crtpulse.io.recordings.facts import Facts, believable_utc
from crtpulse.io.recordings.layout import CUT_SHORT, Part, Span, lost_between
from crtpulse.marks import Lost, Utc
from crtpulse.units import parse_hertz
from crtpulse.utc import parse_utc

#: What this project's extension adds to a capture.
UNKNOWN_GAP = "crtpulse:unknown_gap"
UNKNOWN_UTC = "crtpulse:unknown_utc"

Table = dict[str, Any]

#: How far a host's time stamps may stray from the sample clock with nothing lost.
_STAMP_JITTER_S = 0.1
_STAMP_DRIFT = 200e-6


def parts(metadata: Table, data: Span, facts: Facts) -> Iterator[Part]:
    """Yield the spans and marks of a dataset that lies at ``data`` in its file."""
    assert data.size is not None
    captures, frame_bytes = metadata["captures"], facts.frame_bytes()
    end = data.offset + data.size - (read_count(metadata["global"], "core:trailing_bytes", facts) or 0)
    starts = _starts(metadata, facts)
    timeline, rate = _Timeline(facts), read_hertz(metadata["global"].get("core:sample_rate"))
    position = data.offset + starts[0] * frame_bytes
    if starts[0]:
        yield Span(data.offset, max(0, min(position, end) - data.offset))
    for capture, start, stop in zip(captures, starts, [*starts[1:], None], strict=True):
        position += read_count(capture, "core:header_bytes", facts) or 0
        if position > end:
            facts.warn(CUT_SHORT)
            return
        rate = read_hertz(capture.get("sdrangel:sample_rate", capture.get("core:sample_rate"))) or rate
        yield from timeline.marks(capture, start)
        size = end - position if stop is None else (stop - start) * frame_bytes
        if held := min(size, end - position):
            facts.check_tuning(read_hertz(capture.get("core:frequency")))
        yield Span(position, held, rate if held else None)
        position += size


def _starts(metadata: Table, facts: Facts) -> list[int]:
    """Return the first sample of each capture, counted from the start of the data file."""
    starts: list[int] = []
    due: int | None = 0
    for capture in metadata["captures"]:
        start = read_count(capture, "core:sample_start", facts)
        if (start := due if start is None else start) is None:
            raise facts.refuse("a capture has no core:sample_start; add it to the metadata")
        starts.append(start)
        # SDRangel gives each capture's length in place of its start.
        length = read_count(capture, "core:length", facts)
        due = None if length is None else start + length
    if starts != sorted(starts):
        raise facts.refuse("its captures are out of order; sort them by core:sample_start")
    # One file of a split recording may count from the start of the whole.
    offset = read_count(metadata["global"], "core:offset", facts) or 0
    return [start - offset for start in starts] if starts[0] >= offset else starts


def read_hertz(value: object) -> float | None:
    """Return a rate or frequency, be it a number or text, or None if it is neither."""
    with suppress(InputError):
        return parse_hertz(value) if isinstance(value, str) else finite_number("", value)
    return None


def read_count(table: Table, key: str, facts: Facts) -> int | None:
    """Return a field that counts samples, bytes or channels, or None if it is left out."""
    value = table.get(key)
    if (isinstance(value, float) and value.is_integer()) or (
        isinstance(value, str) and value.strip().isdecimal() and len(value) < 30
    ):
        value = int(value)
    if value is None or (type(value) is int and 0 <= value < 2**64):
        return value
    raise facts.refuse(f"{key} is {reprlib.repr(value)}, not a count; mend the metadata")


class _Timeline:
    """Turns what each capture says of its place in time into marks."""

    def __init__(self, facts: Facts) -> None:
        self._facts = facts
        self._rate = facts.sample_rate("unknown")
        self._skipped: int | None = None
        self._stamp: tuple[int, int] | None = None

    def marks(self, capture: Table, start: int) -> Iterator[Lost | Utc]:
        facts, is_first = self._facts, self._skipped is None
        index = read_count(capture, "core:global_index", facts)
        utc_ns = self._utc_ns(capture)
        if self._skipped is None:
            self._skipped = 0
            if utc_ns is not None:
                facts.offer("utc_ns", utc_ns - round(start / self._rate * 1e9), "core:datetime")
        elif index is not None and index != start + self._skipped:
            yield lost_between(start + self._skipped, index, self._rate)
        elif index is None and utc_ns is not None and self._jumped(start, utc_ns):
            # A host's clock shows that samples are missing, but not how many.
            yield Lost(None)
        if capture.get(UNKNOWN_GAP) is True:
            yield Lost(None)
        if capture.get(UNKNOWN_UTC) is True:
            yield Utc(None)
        if index is not None:
            self._skipped = index - start
        # Some recorders repeat the first capture's time in every other.
        if utc_ns is not None and (self._stamp is None or utc_ns != self._stamp[1]):
            self._stamp = (start, utc_ns)
            if not is_first or capture.get(UNKNOWN_GAP) is True:
                yield Utc(utc_ns)

    def _utc_ns(self, capture: Table) -> int | None:
        if (text := capture.get("core:datetime")) is None:
            return None
        with suppress(InputError):
            if believable_utc(utc_ns := parse_utc(str(text))):
                return utc_ns
        self._facts.warn("a core:datetime is left out: it is not a time like 2026-01-02T03:04:05Z")
        return None

    def _jumped(self, start: int, utc_ns: int) -> bool:
        if self._stamp is None:
            return False
        elapsed_s = (start - self._stamp[0]) / self._rate
        rounding_s = 1.0 if utc_ns % 10**9 == self._stamp[1] % 10**9 == 0 else 0.0
        late_s = (utc_ns - self._stamp[1]) / 1e9 - elapsed_s
        return late_s > _STAMP_JITTER_S + rounding_s + _STAMP_DRIFT * elapsed_s
