"""What SDR programs and bat recorders add to a WAV file: the frequency, the time and the true rate."""

import re
import struct
from contextlib import suppress

from crtpulse.errors import InputError
from crtpulse.io.recordings import names
from crtpulse.io.recordings.facts import Facts
from crtpulse.units import parse_hertz
from crtpulse.utc import parse_utc

#: Two Windows SYSTEMTIMEs, for the start and the stop, and then the centre frequency.
_AUXI = struct.Struct("<8H16xI")
_AUDIOMOTH = re.compile(
    r"Recorded at (\d\d:\d\d:\d\d(?:\.\d+)?) (\d\d)/(\d\d)/(\d{4}) \(UTC(?:([+-])(\d\d?)(?::(\d\d))?)?\)"
)
_SAME_ZONE_NS = 600 * 10**9


class Tags:
    """Reads the chunks of the file ``file_name``, and offers the facts in them.

    Attributes:
        header_rate: The sample rate in the WAV header.
        chunk_names: Those of the chunks so far.
    """

    def __init__(self, file_name: str, facts: Facts) -> None:
        self.file_name, self._facts = file_name, facts
        self.header_rate = 0.0
        self.chunk_names: set[bytes] = set()
        self._guano: dict[str, str] = {}
        self._is_rate_offered = False

    def read(self, chunk_name: bytes, body: bytes) -> None:
        """Take a chunk of any kind."""
        self.chunk_names.add(chunk_name)
        with suppress(InputError):
            if chunk_name == b"auxi":
                self._offer_auxi(body)
            elif chunk_name == b"guan":
                self._offer_guano(body.decode(errors="replace"))
            elif chunk_name == b"LIST":
                self._offer_audiomoth(body.decode(errors="replace"))
        if chunk_name == b"guan" and self._is_rate_offered and self._slowing() != 1:
            self._doubt_rate("it says only at its end that it was slowed down, so the times so far are wrong")

    def offer_sample_rate(self) -> None:
        """Offer the true sample rate, which a bat detector may have slowed down for listening."""
        facts, slowing, self._is_rate_offered = self._facts, self._slowing(), True
        if slowing is None:
            self._doubt_rate("its GUANO chunk says that it was slowed down, and does not agree by how much")
        else:
            origin = "the WAV header" + f", times TE = {slowing:g} in the GUANO chunk" * (slowing != 1)
            facts.offer("sample_rate", self.header_rate * slowing or None, origin)
        facts.sample_rate("zero in the WAV header")

    def _slowing(self) -> float | None:
        """Return GUANO's time expansion, or None if it is unreadable or does not lead to GUANO's own rate."""
        with suppress(InputError):
            slowing = parse_hertz(self._guano.get("TE") or "1") or 1.0
            true_rate = self.header_rate * slowing
            if (
                slowing == 1
                or abs(parse_hertz(self._guano.get("Samplerate") or str(true_rate)) - true_rate) <= slowing
            ):
                return slowing
        return None

    def _doubt_rate(self, why: str) -> None:
        if not self._facts.is_given("sample_rate"):
            raise self._facts.refuse(f"{why}; give the true rate with `sample_rate`")

    def _offer_auxi(self, body: bytes) -> None:
        facts, origin = self._facts, "the auxi chunk"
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
            # It has no zone: SDR# and HDSDR write UTC, and SDRangel local time. Only the name can settle it.
            start_ns, named_ns = parse_utc(start), names.utc_in(self.file_name)
            if named_ns is not None and abs(start_ns - named_ns) < _SAME_ZONE_NS:
                facts.offer("utc_ns", start_ns, f"{origin}, which the name shows to be UTC")

    def _offer_guano(self, text: str) -> None:
        lines = (line.partition(":") for line in text.split("\n"))
        self._guano = {key.strip(): value.strip(" \t\r\0") for key, _, value in lines}
        # With no zone it is local time.
        if re.search(r":\d\d(?:[.,]\d+)?\s*(?:[Zz]|[+-][\d:]+)$", stamp := self._guano.get("Timestamp", "")):
            self._facts.offer("utc_ns", parse_utc(stamp), "the GUANO chunk")

    def _offer_audiomoth(self, text: str) -> None:
        if match := _AUDIOMOTH.search(text):
            time, day, month, year, sign, hours, minutes = match.groups("0")
            zone = f"{'-' if sign == '-' else '+'}{hours:0>2}:{minutes:0>2}"
            start_ns = parse_utc(f"{year}-{month}-{day}T{time}{zone}")
            self._facts.offer("utc_ns", start_ns, "AudioMoth's comment, to the second")
