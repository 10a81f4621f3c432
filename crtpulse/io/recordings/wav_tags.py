"""What SDR programs and bat recorders add to a WAV file: the frequency, the time and GPS stamps."""

import re
import struct
from collections.abc import Iterator
from contextlib import suppress

from crtpulse.errors import InputError
from crtpulse.io.recordings import names
from crtpulse.io.recordings.facts import Facts
from crtpulse.io.recordings.layout import Span
from crtpulse.marks import Lost
from crtpulse.utc import parse_utc

#: Two Windows SYSTEMTIMEs, for the start and the stop, and then the centre frequency.
_AUXI = struct.Struct("<8H16xI")
#: The age of the GPS fix, padding, and the seconds and nanoseconds of the GPS week.
_KIWI = struct.Struct("<2xII")
_AUDIOMOTH = re.compile(
    r"Recorded at (\d\d:\d\d:\d\d(?:\.\d+)?) (\d\d)/(\d\d)/(\d{4}) \(UTC(?:([+-])(\d\d?)(?::(\d\d))?)?\)"
)
_SAME_ZONE_NS = 600 * 10**9
_WEEK_S = 7 * 86400
_STAMP_ERROR_SAMPLES = 2


def offer(chunk_name: bytes, body: bytes, file_name: str, facts: Facts) -> None:
    """Offer the facts in a chunk of a kind that is known."""
    with suppress(InputError):
        if chunk_name == b"auxi":
            _offer_auxi(body, names.utc_in(file_name), facts)
        elif chunk_name == b"guan":
            _offer_guano(body.decode(errors="replace"), facts)
        elif chunk_name == b"LIST":
            _offer_audiomoth(body.decode(errors="replace"), facts)


def _offer_auxi(body: bytes, named_ns: int | None, facts: Facts) -> None:
    origin = "the auxi chunk"
    text = body.replace(b"\0", b"").decode("ascii", errors="ignore")
    if "<?xml" in text:
        # SDR Console's form.
        if match := re.search(r'RadioCenterFreq="(\d{1,15})"', text):
            facts.offer("frequency_hz", float(match[1]), origin)
        if match := re.search(r'UTCSeconds="(\d{1,15})"', text):
            facts.offer("utc_ns", int(match[1]) * 10**9, f"{origin}, to the second")
    elif len(body) >= _AUXI.size:
        year, month, _, day, hour, minute, second, millisecond, frequency_hz = _AUXI.unpack_from(body)
        facts.offer("frequency_hz", float(frequency_hz) or None, origin)
        start = f"{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}.{millisecond:03}"
        # It has no zone: SDR# and HDSDR write UTC, and SDRangel local time. The name settles it.
        start_ns = parse_utc(start)
        if named_ns is None:
            facts.warn("the time in its auxi chunk is taken as UTC, but may be local time, as SDRangel's is")
        if named_ns is None or abs(start_ns - named_ns) < _SAME_ZONE_NS:
            facts.offer("utc_ns", start_ns, f"{origin}, taken as UTC")


def _offer_guano(text: str, facts: Facts) -> None:
    fields = {
        key.strip(): value.strip() for key, _, value in (line.partition(":") for line in text.split("\n"))
    }
    if fields.get("TE", "1") not in ("", "1"):
        facts.warn(
            "it was slowed down for listening (TE in its GUANO chunk); give the true rate with `sample_rate`"
        )
    # With no zone it is local time.
    if re.search(r":\d\d(?:[.,]\d+)?\s*(?:[Zz]|[+-][\d:]+)$", stamp := fields.get("Timestamp", "")):
        facts.offer("utc_ns", parse_utc(stamp), "the GUANO chunk")


def _offer_audiomoth(text: str, facts: Facts) -> None:
    if match := _AUDIOMOTH.search(text):
        time, day, month, year, sign, hours, minutes = match.groups("0")
        zone = f"{'-' if sign == '-' else '+'}{hours:0>2}:{minutes:0>2}"
        facts.offer(
            "utc_ns", parse_utc(f"{year}-{month}-{day}T{time}{zone}"), "AudioMoth's comment, to the second"
        )


class KiwiClock:
    """Finds the blocks that a KiwiSDR's network dropped, by the GPS stamp before each block."""

    def __init__(self) -> None:
        self._stamp_s: float | None = None
        self._due_s: float | None = None
        self._steady = False

    def stamp(self, body: bytes) -> None:
        """Take the stamp of the next block. It is zero when there is no GPS."""
        seconds, nanoseconds = _KIWI.unpack_from(body) if len(body) >= _KIWI.size else (0, 0)
        self._stamp_s = seconds + nanoseconds * 1e-9 or None

    def marks(self, block: Span, facts: Facts) -> Iterator[Lost]:
        """Yield what was lost before ``block``."""
        stamp_s, due_s, self._stamp_s, self._due_s = self._stamp_s, self._due_s, None, None
        if stamp_s is None or not (samples := (block.size or 0) // facts.frame_bytes()):
            return
        rate = facts.sample_rate("unknown")
        self._due_s = stamp_s + samples / rate
        if due_s is None:
            return
        late = ((stamp_s - due_s + _WEEK_S / 2) % _WEEK_S - _WEEK_S / 2) * rate
        blocks = round(late / samples)
        # The header's rate is rounded to a whole number, so the error grows with the gap.
        is_whole = abs(late - blocks * samples) < _STAMP_ERROR_SAMPLES + abs(late) / rate
        # The first stamps of a recording are stale.
        if self._steady and blocks > 0:
            yield Lost(blocks * samples if is_whole else None)
        self._steady |= is_whole and blocks == 0
