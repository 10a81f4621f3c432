"""SDRangel's own format: a header of 32 bytes, and then I/Q pairs."""

import struct
import zlib

from crtpulse.io.recordings.datatype import Datatype
from crtpulse.io.recordings.facts import Facts
from crtpulse.io.recordings.layout import Layout, Span
from crtpulse.io.recordings.source import Source

#: The rate, the frequency, the start, the bits of a number, padding, and the CRC of all that.
_HEADER = struct.Struct("<IQQI4xI")
_DATATYPES = {16: "ci16", 24: "ci32"}
_ORIGIN = "the sdriq header"


def read(source: Source, facts: Facts) -> Layout | None:
    """Read an sdriq file. Return None if its header does not check out."""
    if len(source.head) < _HEADER.size:
        return None
    rate, frequency_hz, start, bits, crc = _HEADER.unpack_from(source.head)
    if bits not in _DATATYPES or crc != zlib.crc32(source.head[: _HEADER.size - 4]):
        return None
    facts.offer("datatype", Datatype.parse(_DATATYPES[bits]), _ORIGIN)
    facts.offer("sample_rate", float(rate) or None, _ORIGIN)
    facts.offer("frequency_hz", float(frequency_hz) or None, _ORIGIN)
    # A count too large for seconds is in milliseconds.
    facts.offer("utc_ns", start * (10**6 if start > 10**11 else 10**9) or None, _ORIGIN)
    return Layout("SDRangel sdriq", [Span(_HEADER.size, None)], source.open, source.path, source.size)
