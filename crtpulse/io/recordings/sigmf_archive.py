"""SigMF archives: tar, plain or packed, and zip. They are read in place and nothing is unpacked to disk."""

import bz2
import gzip
import io
import itertools
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import PurePosixPath
from typing import IO, Any, cast

from crtpulse.io.recordings import sigmf_reader
from crtpulse.io.recordings.facts import MAX_METADATA_BYTES, Facts
from crtpulse.io.recordings.foreign import refuse_text
from crtpulse.io.recordings.input_file import InputFile
from crtpulse.io.recordings.layout import File, Layout, Opener, Span
from crtpulse.io.recordings.sigmf_captures import parts

MAX_MEMBERS = 10_000
#: A packed archive may unpack to this size, or to this many times its own. Noise does not pack so well.
MAX_UNPACKED_BYTES = 1 << 30
MAX_PACKING_RATIO = 100

_UNPACKERS: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7": lzma.open,
    b"BZ": bz2.open,
}
_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, lzma.LZMAError, zlib.error, EOFError, RuntimeError)
_MAX_TAR_HEADER_BYTES = 1 << 20


@dataclass(frozen=True)
class _Member:
    open: Opener
    offset: int
    size: int


def read(given: InputFile, facts: Facts) -> Layout:
    """Read the recording in an archive. Where there are several, the channel chooses among them."""
    refuse_text(given, facts)
    try:
        members = _zip_members(given, facts) if given.head.startswith(b"PK") else _tar_members(given, facts)
        name = _choose(members, facts)
        with members[name].open() as file:
            file.seek(members[name].offset)
            text = file.read(members[name].size)
    except (*_DAMAGE, OSError):
        raise facts.refuse("it is damaged, locked or not a SigMF archive; copy it again") from None
    metadata = sigmf_reader.complete(sigmf_reader.decode(text, name.name, facts), name.name, facts)
    sigmf_reader.describe(metadata, name.name, facts)
    wanted = sigmf_reader.dataset_name(metadata, name.name)
    data = members.get(name.parent / wanted) or members.get(name.with_suffix(sigmf_reader.DATA))
    if data is None:
        raise sigmf_reader.missing_data(wanted, facts)
    found = list(parts(metadata, Span(data.offset, data.size), facts))
    layout = Layout(
        f"SigMF archive, recording {name.stem}", found, data.open, None, data.offset + data.size, metadata
    )
    return replace(layout, path=given.path, size=given.size) if data.open is given.open else layout


def _choose(members: dict[PurePosixPath, _Member], facts: Facts) -> PurePosixPath:
    # macOS adds a ._ twin of every file.
    names = sorted(
        n for n in members if n.suffix.lower() == sigmf_reader.META and not n.name.startswith("._")
    )
    if not names:
        raise facts.refuse("it holds no .sigmf-meta file; unpack it and name the recording itself")
    return facts.choose(names)


def _check(name: str, size: int, count: int, unpacked_bytes: int, given: InputFile, facts: Facts) -> None:
    """Refuse an archive by what its index says, before the time is spent on unpacking it."""
    if count > MAX_MEMBERS:
        raise facts.refuse(f"it holds over {MAX_MEMBERS:,} files; unpack it and name the recording itself")
    if name.lower().endswith(sigmf_reader.META) and size > MAX_METADATA_BYTES:
        raise sigmf_reader.too_large(name, facts)
    if unpacked_bytes > max(MAX_UNPACKED_BYTES, MAX_PACKING_RATIO * (given.size or 0)):
        raise facts.refuse(
            f"it would unpack to over {MAX_UNPACKED_BYTES >> 30} GiB and {MAX_PACKING_RATIO} times its size; "
            "if you trust it, unpack it yourself"
        )


class _TarHeaders(io.RawIOBase):
    """Limits each read by ``tarfile``, which would load a header of any size into memory."""

    def __init__(self, file: File, facts: Facts) -> None:
        self._file, self._facts = file, facts

    def read(self, size: int = -1) -> bytes:
        if not 0 <= size <= _MAX_TAR_HEADER_BYTES:
            raise self._facts.refuse("a header is too large, so it is damaged; copy it again")
        return self._file.read(size)

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._file.seek(offset, whence)


def _tar_members(given: InputFile, facts: Facts) -> dict[PurePosixPath, _Member]:
    unpacker = None if given.head[257:262] == b"ustar" else _UNPACKERS.get(given.head[:2])
    opener: Opener = partial(_unpacked, given, unpacker) if unpacker else given.open
    members = {}
    with (
        opener() as file,
        tarfile.open(fileobj=cast(IO[bytes], _TarHeaders(file, facts)), mode="r:") as archive,
    ):
        for count in itertools.count(1):
            if (member := archive.next()) is None:
                break
            _check(member.name, member.size, count, member.offset_data + member.size, given, facts)
            if member.issparse():
                raise facts.refuse("it holds a sparse file; unpack it and name the recording itself")
            if member.isfile():
                members[PurePosixPath(member.name)] = _Member(opener, member.offset_data, member.size)
            if not unpacker and member.offset_data + member.size > (given.size or 0):
                break  # Cut short: what came before may still be a recording.
    return members


def _zip_members(given: InputFile, facts: Facts) -> dict[PurePosixPath, _Member]:
    members = {}
    with given.open() as file, zipfile.ZipFile(file) as archive:
        unpacked_bytes = sum(member.file_size for member in archive.infolist())
        for count, member in enumerate(archive.infolist(), 1):
            _check(member.filename, member.file_size, count, unpacked_bytes, given, facts)
            opener = partial(_unpacked, given, partial(_open_zipped, member.filename))
            members[PurePosixPath(member.filename.replace("\\", "/"))] = _Member(opener, 0, member.file_size)
    return members


def _open_zipped(name: str, file: File) -> IO[bytes]:
    return zipfile.ZipFile(file).open(name)


@contextmanager
def _unpacked(given: InputFile, unpacker: Callable[[File], Any]) -> Iterator[File]:
    try:
        with given.open() as packed, unpacker(packed) as file:
            yield file
    except _DAMAGE:
        raise OSError("the archive is damaged or cut short; copy it again") from None
