"""WAV and RF64: two channels of I and Q from an SDR program, or real samples from microphones."""

import itertools
import struct
from collections.abc import Iterator

from crtpulse.io.recordings import names, stereo
from crtpulse.io.recordings.datatype import Datatype
from crtpulse.io.recordings.facts import Facts
from crtpulse.io.recordings.input_file import InputFile
from crtpulse.io.recordings.kiwi import KiwiClock
from crtpulse.io.recordings.layout import File, Layout, Part, Span
from crtpulse.io.recordings.wav_tags import Tags

MAX_CHUNKS = 4_000_000

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_MAX_TAG_BYTES = 1 << 16
_RIFF_LIMIT = 1 << 32
#: From here up, the size in a pipe's header is a stand-in for "unknown".
_UNKNOWN_PIPE_SIZE = 0x7FFF0000


def is_wav(head: bytes) -> bool:
    """Tell whether a file that begins with ``head`` is WAV."""
    return head[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def read(given: InputFile, facts: Facts) -> Layout:
    """Read a WAV file."""
    tags = Tags(given.name, facts)
    layout = given.lay_out("RF64" if b"64" in given.head[:4] else "WAV", _parts(given, tags, facts))
    tags.offer_sample_rate()
    names.offer_tuning(given.name, facts)
    if facts.channels() == 2 and not facts.is_given("datatype"):
        stereo.decide(layout, tags, facts)
    return layout


def _parts(given: InputFile, tags: Tags, facts: Facts) -> Iterator[Part]:
    order = ">" if given.head.startswith(b"RIFX") else "<"
    has_format = has_data = False
    kiwi = KiwiClock(names.utc_in(given.name), facts)
    with given.open() as file:
        for name, body, span in _chunks(file, given, order, facts):
            if name == b"fmt ":
                tags.header_rate, has_format = _offer_format(body, order, facts), True
            elif name == b"data" and has_format:
                has_data = True
                yield from kiwi.marks(span, tags.header_rate)
                yield span
            elif name == b"kiwi":
                kiwi.stamp(body)
            tags.read(name, body)
    if not has_data:
        raise facts.refuse("its WAV header is cut short or leads to no samples; record or copy it again")


def _chunks(file: File, given: InputFile, order: str, facts: Facts) -> Iterator[tuple[bytes, bytes, Span]]:
    """Yield each chunk's name, the start of its body unless that is samples, and its place."""
    position, long_size = 12, None
    file.seek(position)
    header = file.read(8)
    for count in itertools.count():
        if not _is_header(header):
            return
        if count == MAX_CHUNKS:
            raise facts.refuse(f"it has over {MAX_CHUNKS:,} WAV chunks; split it")
        name, (size,) = header[:4], struct.unpack(f"{order}I", header[4:])
        position += 8
        body = b"" if name == b"data" else file.read(min(size, _MAX_TAG_BYTES))
        if name == b"ds64" and len(body) >= 16:
            (long_size,) = struct.unpack_from("<Q", body, 8)
        if name == b"data":
            size = long_size if size == _RIFF_LIMIT - 1 and long_size is not None else size
            if _runs_to_end(file, given, position, size, facts):
                yield name, body, Span(position, None)
                return
        yield name, body, Span(position, size)
        position += size
        if given.size is not None and position >= given.size:
            return
        file.seek(position)
        header = file.read(8)
        # An odd-sized chunk should be padded, but not every recorder does it.
        if size % 2 and header.startswith(b"\0"):
            header, position = header[1:] + file.read(1), position + 1


def _is_header(header: bytes) -> bool:
    return len(header) == 8 and header[:4].replace(b" ", b"x").replace(b"_", b"x").isalnum()


def _runs_to_end(file: File, given: InputFile, position: int, size: int, facts: Facts) -> bool:
    """Tell whether samples go on past their stated size, as when the recorder was killed or passed 4 GiB."""
    if given.size is None:
        return size == 0 or size >= _UNKNOWN_PIPE_SIZE
    beyond = given.size - position - size
    if size == _RIFF_LIMIT - 1:
        return True
    if beyond < 8:
        return False
    file.seek(position + size)
    following = file.read(9)
    header = following[1:] if size % 2 and following.startswith(b"\0") else following[:8]
    if header.startswith((b"ID3", b"TAG", b"data", b"kiwi")):
        return False
    if _is_header(header) and min(int.from_bytes(header[4:], order) for order in ("little", "big")) <= beyond:
        return False
    facts.warn("it is longer than its WAV header says; reading to the end of the file")
    return True


def _offer_format(body: bytes, order: str, facts: Facts) -> float:
    """Offer the format, with every channel as a real one, and return the sample rate."""
    if len(body) < 16:
        raise facts.refuse("its WAV header is cut short; record or copy it again")
    coding, channels, rate, _, frame_bytes, bits = struct.unpack_from(f"{order}HHIIHH", body)
    if coding == _EXTENSIBLE and len(body) >= 26:
        (coding,) = struct.unpack_from(f"{order}H", body, 24)
    # Samples of 12 or 20 bits fill whole bytes, and some recorders get the size of a frame wrong.
    bits = -(-bits // 8) * 8
    if channels and frame_bytes % channels == 0:
        bits = max(bits, frame_bytes // channels * 8)
    if not channels or bits not in {_PCM: (8, 16, 24, 32), _FLOAT: (32, 64)}.get(coding, ()):
        raise facts.refuse(
            f"its samples are compressed or unusual (WAV format {coding}, {bits} bits, {channels} channels); "
            "convert it to PCM or floating point"
        )
    kind = "f" if coding == _FLOAT else "u" if bits == 8 else "i"
    facts.offer_stored_as(Datatype(True, kind, bits, order == ">"), "the WAV header")
    count, spare = divmod(channels * bits // 8, facts.datatype().sample_bytes)
    if spare:
        raise facts.refuse(
            f"its {channels} channels of {bits} bits cannot be read as {facts.datatype()}; leave out `format`"
        )
    facts.offer("channels", count, "the WAV header")
    return float(rate)
