"""GNU Radio's file-meta format: segments of samples, each with a header before it or in a ``.hdr`` file."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from crtpulse.io.recordings import names
from crtpulse.io.recordings.datatype import Datatype
from crtpulse.io.recordings.facts import Facts
from crtpulse.io.recordings.input_file import InputFile, beside, open_input
from crtpulse.io.recordings.layout import File, Layout, Part, Span
from crtpulse.io.stream_tags import StreamTags
from crtpulse.marks import Lost, Utc

DETACHED = ".hdr"
MAX_SEGMENTS = 1_000_000

_FIXED_BYTES = 149
_MAX_HEADER_BYTES = 1 << 20
_RTL_BUFFER_BYTES = 1 << 14  # the least that is in use
_NUMBERS = {0: "i8", 1: "i16", 2: "i32", 3: "i32", 5: "f32", 6: "f64"}
_ORIGIN = "the file-meta header"

Header = dict[str, Any]


def read(given: InputFile, facts: Facts) -> Layout | None:
    """Read the recording that ``given`` is, or is one file of. Return None if it is of another format."""
    headers = data = given
    if given.path and _is_header(given.head) and given.name.lower().endswith(DETACHED):
        if not (path := beside(given.path, given.path.stem)):
            raise facts.refuse(f"its data file {given.path.stem} is missing; put it beside the header")
        data = open_input(path)
    elif given.path and not _is_header(given.head) and (path := beside(given.path, given.name + DETACHED)):
        headers = open_input(path)
    if not _is_header(headers.head):
        return None
    kind = "GNU Radio file-meta" + ("" if headers is data else ", detached header")
    layout = data.lay_out(kind, _parts(headers, data, facts))
    names.offer_tuning(data.name, facts)
    return layout


def _is_header(head: bytes) -> bool:
    fixed = head[:_FIXED_BYTES]
    return fixed[:1] in (b"\x07", b"\x09") and b"\x02\x00\x04strt" in fixed and b"\x02\x00\x05bytes" in fixed


def _parts(headers: InputFile, data: InputFile, facts: Facts) -> Iterator[Part]:
    tags, first, rate, sample, unbroken_from = None, None, 0.0, 0, 0
    keeps_utc = True
    for header, span in _segments(headers, data, facts):
        if tags is None or first is None:
            first = header
            _offer(header, facts)
            tags = StreamTags(rate := header["rx_rate"] or facts.sample_rate("unknown"))
        elif any(header[key] != first[key] for key in ("type", "cplx", "size")):
            raise facts.refuse(f"the sample format changes at sample {sample:,}; split the file there")
        elif header["rx_rate"] and not math.isclose(header["rx_rate"], rate, rel_tol=1e-6):
            # The sink works out the later times with the wrong rate, unless the radio gave new ones.
            tags, keeps_utc = StreamTags(rate := header["rx_rate"]), False
        for mark in tags.split(np.zeros(1), sample, [(sample, "rx_time", header["rx_time"])]):
            if isinstance(mark, Utc) and not sample:
                facts.offer("utc_ns", mark.ns, f"rx_time in {_ORIGIN}")
            elif isinstance(mark, Lost):
                yield _checked(mark, sample - unbroken_from, facts)
                unbroken_from = sample
            elif isinstance(mark, Utc) and keeps_utc:
                yield mark
        facts.check_tuning(_frequency_hz(header))
        yield span._replace(sample_rate=rate)
        sample += (span.size or 0) // facts.frame_bytes()
    if first is None:
        raise facts.refuse("it holds no samples; record or copy it again")


def _checked(loss: Lost, unbroken: int, facts: Facts) -> Lost:
    """Drop the length of a loss that SoapyRTLSDR's clock measured, since that clock counts bytes.

    It is recognised by a step of whole buffers that is over twice the ``unbroken`` samples before the loss.
    """
    if not loss.count or loss.count <= unbroken or (unbroken + loss.count) % _RTL_BUFFER_BYTES:
        return loss
    facts.warn("its rx_time seems to be SoapyRTLSDR's, which runs twice too fast; its gaps have no length")
    return Lost(None)


def _segments(headers: InputFile, data: InputFile, facts: Facts) -> Iterator[tuple[Header, Span]]:
    """Yield the header and the place of each segment that holds samples."""
    position = offset = 0
    with headers.open() as file:
        for count in itertools.count():
            if count == MAX_SEGMENTS:
                raise facts.refuse(
                    f"it has over {MAX_SEGMENTS:,} segments; record with a larger segment size"
                )
            if headers.size is not None and position >= headers.size:
                return
            try:
                header = _read_header(file, position)
            except EOFError:
                return
            except ValueError:
                if not count:
                    raise facts.refuse("its file-meta header is damaged; record or copy it again") from None
                facts.warn(f"the header of segment {count + 1} is damaged or cut short; reading up to there")
                return
            position += header["strt"]
            if headers is data:
                offset, position = position, position + header["bytes"]
            if header["bytes"]:
                yield header, Span(offset, header["bytes"])
                offset += header["bytes"]
            elif data.size is not None and offset < data.size and not _header_at(file, position):
                # The sink writes a segment's size when it closes it, so a kill leaves zero in the last.
                yield header, Span(offset, None)
                return


def _header_at(file: File, position: int) -> bool:
    file.seek(position)
    return _is_header(file.read(_FIXED_BYTES))


def _read_header(file: File, position: int) -> Header:
    file.seek(position)
    if not (fixed := file.read(_FIXED_BYTES)):
        raise EOFError
    header = _dictionary(fixed)
    kinds = {
        "strt": int,
        "bytes": int,
        "size": int,
        "type": int,
        "cplx": bool,
        "rx_rate": float,
        "rx_time": tuple,
    }
    if not all(isinstance(header.get(key), kind) for key, kind in kinds.items()):
        raise ValueError
    if not (_FIXED_BYTES <= header["strt"] <= _MAX_HEADER_BYTES and header["bytes"] >= 0):
        raise ValueError
    if not 0 <= header["rx_rate"] < math.inf:
        raise ValueError
    extras = file.read(header["strt"] - _FIXED_BYTES)
    try:
        return _dictionary(extras) | header
    except ValueError:
        return header


def _dictionary(data: bytes) -> Header:
    from crtpulse.io.zeromq.pmt_form import PmtReader

    value = PmtReader(data).read()
    if isinstance(value, dict):
        return value
    # Before GNU Radio 3.9 a dictionary was a chain of pairs.
    entries = {}
    while True:
        match value:
            case ((str(key), item), value):
                entries[key] = item
            case _:
                return entries


def _offer(header: Header, facts: Facts) -> None:
    if number := _NUMBERS.get(header["type"]):
        facts.offer_stored_as(Datatype.parse(("c" if header["cplx"] else "r") + number), _ORIGIN)
    datatype = facts.datatype(f"not one that can be read (type {header['type']} in {_ORIGIN})")
    if (length := header["size"] // datatype.sample_bytes) > 1:
        facts.offer("channels", length, f"the vector length in {_ORIGIN}")
    facts.offer("sample_rate", header["rx_rate"] or None, f"rx_rate in {_ORIGIN}")
    facts.offer("frequency_hz", _frequency_hz(header), f"rx_freq in {_ORIGIN}")


def _frequency_hz(header: Header) -> float | None:
    value = header.get("rx_freq")
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else None
