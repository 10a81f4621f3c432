"""Where a recording's samples lie in its file, and how they are read from there in bounded memory."""

import io
import math
import queue
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from crtpulse.io.recordings.datatype import Bytes
from crtpulse.io.recordings.facts import Facts
from crtpulse.marks import Lost, Utc

File = io.BufferedIOBase
Opener = Callable[[], AbstractContextManager[File]]
_Item = TypeVar("_Item")

CUT_SHORT = "it is shorter than its metadata says; reading the samples that are there"

#: No radio is away for this long in mid-recording: a longer jump is a clock that was set or a damaged field.
_MAX_GAP_S = 30 * 86400.0
_ALIGNMENT = 64


class Span(NamedTuple):
    """A stretch of samples in a file, in bytes. With no ``size`` it runs to the end.

    It has a ``sample_rate`` in formats that state one for each stretch.
    """

    offset: int
    size: int | None
    sample_rate: float | None = None


Part = Span | Lost | Utc


@dataclass(frozen=True)
class Layout:
    """What the reader of a format finds out.

    Attributes:
        kind: The name of the format.
        parts: Spans in the order of the file, and the marks between them. A pipe's are found as it is read.
        open: Opens the bytes that the spans count.
        path: The file that holds those bytes as they are, if one does.
        size: How many such bytes there are. None for a pipe.
        metadata: The SigMF metadata, if there is any.
    """

    kind: str
    parts: Iterable[Part]
    open: Opener
    path: Path | None
    size: int | None
    metadata: dict[str, Any] = field(default_factory=dict)


def lost_between(expected: int, found: int, sample_rate: float) -> Lost:
    """Return the mark for a sample counter that reads ``found`` where ``expected`` was due."""
    return Lost(found - expected if 0 < found - expected <= _MAX_GAP_S * sample_rate else None)


def at_one_rate(parts: Iterable[Part], facts: Facts) -> Iterator[Part]:
    """Refuse a change of sample rate, or if the user gave a rate, make gaps of the stretches at others."""
    stated = [part.sample_rate for part in parts if isinstance(part, Span)] if isinstance(parts, list) else []
    wanted = facts.sample_rate("unknown")
    kept = min(filter(None, stated), key=lambda rate: abs(rate - wanted), default=None)
    before = None
    for part in parts:
        rate = part.sample_rate if isinstance(part, Span) else None
        kept = kept or rate
        if not (rate and kept) or math.isclose(rate, kept, rel_tol=1e-6):
            yield part
        elif facts.is_given("sample_rate") and abs(kept - wanted) <= abs(rate - wanted):
            yield from [Lost(None)] * (rate != before)
        else:
            raise facts.refuse(
                f"the sample rate changes part-way, from {kept:,.0f} to {rate:,.0f}; "
                f"{'' if stated else 'save it, and '}give `sample_rate` to read the part at that rate"
            )
        before = rate or before


def read_blocks(file: File, parts: Iterable[Part], block_bytes: int) -> Iterator[Bytes | Lost | Utc]:
    """Yield the marks, and the bytes between them in new blocks. Only a mark or the end cuts one short."""
    block, filled = _aligned_block(block_bytes), 0
    for part in parts:
        if not isinstance(part, Span):
            if filled:
                yield block[:filled].copy()
                filled = 0
            yield part
            continue
        file.seek(part.offset)
        left = part.size
        while left != 0 and (count := file.readinto(block.data[filled:][:left])):
            filled += count
            left = None if left is None else left - count
            if filled == block_bytes:
                yield block
                del block  # if nobody kept it, its memory is used again while the cache still holds it
                block, filled = _aligned_block(block_bytes), 0
    if filled:
        yield block[:filled]


def opening_bytes(layout: Layout, count: int) -> Bytes:
    """Return the first bytes of the samples. A pipe must stand at them, and does so afterwards too."""
    with layout.open() as file:
        if layout.size is None:
            return np.frombuffer(cast(io.BufferedReader, file).peek(count), np.uint8)
        blocks = read_blocks(file, (part for part in layout.parts if isinstance(part, Span)), count)
        return cast(Bytes, next(blocks, np.zeros(0, np.uint8)))


def _aligned_block(size: int) -> Bytes:
    """Return a block that starts on a cache line.

    Some processors read a file five times as slowly into an array that begins just after a page does.
    """
    block = np.empty(size + _ALIGNMENT, np.uint8)
    return block[-block.ctypes.data % _ALIGNMENT :][:size]


def read_ahead(items: Generator[_Item, None, None], count: int = 1) -> Iterator[_Item]:
    """Yield ``items``, fetching the next ``count`` on a second thread while the caller works on this one."""
    wanted: queue.SimpleQueue[bool] = queue.SimpleQueue()
    fetched: queue.SimpleQueue[_Item | Exception] = queue.SimpleQueue()

    def fetch() -> None:
        try:
            while wanted.get():
                fetched.put(next(items))
        except Exception as error:
            fetched.put(error)
        finally:
            items.close()

    threading.Thread(target=fetch, name="read-ahead", daemon=True).start()
    try:
        for _ in range(count):
            wanted.put(True)
        while not isinstance(item := fetched.get(), Exception):
            wanted.put(True)
            yield item
        if not isinstance(item, StopIteration):
            raise item
    finally:
        wanted.put(False)
