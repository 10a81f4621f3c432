"""A file or a pipe, behind one way of looking at its first bytes and reading on."""

import io
import itertools
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, cast

from crtpulse.errors import InputError
from crtpulse.io.recordings.layout import File, Layout, Opener, Part, Span

STANDARD_INPUT = "-"

_HEAD_BYTES = 1024
_SKIP_BYTES = 1 << 20


@dataclass(frozen=True)
class InputFile:
    """Bytes that begin with ``head``. A pipe has no ``path`` or ``size``, and can be read only once."""

    name: str
    head: bytes
    open: Opener
    path: Path | None = None
    size: int | None = None

    def lay_out(self, kind: str, parts: Iterator[Part]) -> Layout:
        """Run a reader to its end, or on a pipe up to the first samples, by when it has offered its facts."""
        seen = []
        for part in parts:
            seen.append(part)
            if self.size is None and isinstance(part, Span):
                return Layout(kind, itertools.chain(seen, parts), self.open, None, None)
        return Layout(kind, seen, self.open, self.path, self.size)


class _Pipe(io.BufferedIOBase):
    """A stream that seeks forwards by reading, and that can be looked into."""

    def __init__(self, stream: File) -> None:
        self._stream = stream
        self._position = 0
        self._ahead = io.BytesIO()

    def read(self, size: int | None = -1) -> bytes:
        assert size is not None and size >= 0, "a pipe may never end"
        data = self._ahead.read(size)
        data += self._stream.read(size - len(data))
        self._position += len(data)
        return data

    def peek(self, size: int) -> bytes:
        data = self.read(size)
        self._ahead, self._position = io.BytesIO(data + self._ahead.read()), self._position - len(data)
        return data

    def seek(self, offset: int, whence: Any = os.SEEK_SET) -> int:
        if offset < self._position:
            raise InputError("a pipe can be read only once; save it to a file first")
        while self._position < offset and self.read(min(offset - self._position, _SKIP_BYTES)):
            pass
        return self._position


def open_input(path: Path) -> InputFile:
    """Look at a file, a named pipe, or for ``-`` standard input."""
    if str(path) == STANDARD_INPUT:
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("standard input is not a pipe; pipe samples into it, or name a file")
        return _open_pipe("", cast(File, sys.stdin.buffer))
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path} is a folder; name the recordings in it")
        if not stat.S_ISREG(status.st_mode):
            return _open_pipe(path.name, path.open("rb"))
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the name") from None
    return InputFile(path.name, head, partial(_open_file, path.absolute()), path, status.st_size)


def beside(path: Path, name: str) -> Path | None:
    """Return the file called ``name`` in the folder of ``path``, in either letter case, if there is one."""
    try:
        if (exact := path.parent / name).is_file():
            return exact
        # Listing the folder would take long where thousands of recordings are opened from it.
        stem, ending = name[: len(name) - len(exact.suffix)], exact.suffix
        spellings = (stem + ending.lower(), stem + ending.upper(), name.lower(), name.upper())
        return next((path.parent / other for other in spellings if (path.parent / other).is_file()), None)
    except (OSError, ValueError):
        return None


def _open_file(path: Path) -> File:
    return path.open("rb")


def _open_pipe(name: str, stream: File) -> InputFile:
    pipe = _Pipe(stream)
    return InputFile(name, pipe.peek(_HEAD_BYTES), lambda: nullcontext(pipe))
