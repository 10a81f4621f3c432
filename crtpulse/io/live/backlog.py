"""The samples that a radio has given and the receiver has not yet taken."""

import threading
import time
from collections import deque
from collections.abc import Iterator

import numpy as np

from crtpulse.arrays import Samples
from crtpulse.io.live.host_clock import HostClock
from crtpulse.marks import Chunk, Lost, Utc

MAX_BACKLOG_BYTES = 64 << 20

# A receiver's cost is partly per call, so samples are gathered for a moment.
_BATCH_S = 0.02
_BATCH_BYTES = 4 << 20
_FASTER_THAN_A_RADIO = 1.1


class Backlog:
    """A bounded queue from the thread that reads a radio to the one that receives.

    A radio cannot wait, and what it drops is seldom counted. So when the receiver falls behind, samples are
    dropped here, and a ``Lost`` mark says exactly how many. A sender that outruns the clock is playing a
    file, and is made to wait.
    """

    def __init__(self, sample_rate: float, *, host_utc: bool, max_bytes: int = MAX_BACKLOG_BYTES) -> None:
        self._sample_rate = sample_rate
        self._clock = HostClock(sample_rate) if host_utc else None
        self._max_bytes = max_bytes
        self._chunks: deque[Chunk] = deque()
        self._bytes = 0
        self._dropping = False
        self._closed = False
        self._sample_count = 0
        self._began = time.monotonic()
        self._changed = threading.Condition()

    def put(self, chunk: Chunk) -> None:
        """Add a chunk that has just arrived. The backlog keeps the samples, so do not reuse them."""
        with self._changed:
            if self._closed:
                return
            if self._clock and (mark := self._clock.mark(chunk, time.time_ns())):
                self._chunks.append(mark)
            if isinstance(chunk, Lost):
                self._lose(chunk.count)
            elif isinstance(chunk, Utc):
                self._chunks.append(chunk)
            else:
                self._put_samples(chunk)
            self._changed.notify_all()

    def take(self, timeout_s: float) -> list[Chunk]:
        """Return the oldest chunks with neighbouring samples joined, or none after ``timeout_s``."""
        groups: list[list[Samples] | Lost | Utc] = []
        with self._changed:
            self._changed.wait_for(lambda: self._chunks or self._closed, timeout_s)
            self._changed.wait_for(lambda: self._bytes >= _BATCH_BYTES or self._closed, _BATCH_S)
            floor = self._bytes - _BATCH_BYTES
            while self._chunks and self._bytes > floor:
                chunk = self._chunks.popleft()
                if isinstance(chunk, Lost | Utc):
                    groups.append(chunk)
                    continue
                self._bytes -= chunk.nbytes
                if groups and isinstance(groups[-1], list):
                    groups[-1].append(chunk)
                else:
                    groups.append([chunk])
            self._changed.notify_all()
        return [np.concatenate(group) if isinstance(group, list) else group for group in groups]

    def close(self) -> None:
        """Take no more chunks, and let neither side wait."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def rest(self) -> Iterator[Chunk]:
        """Close it, and yield what it still holds."""
        self.close()
        while chunks := self.take(0):
            yield from chunks

    def _put_samples(self, samples: Samples) -> None:
        self._sample_count += len(samples)
        due = self._began + self._sample_count / self._sample_rate / _FASTER_THAN_A_RADIO
        self._changed.wait_for(lambda: self._bytes < self._max_bytes or self._closed, due - time.monotonic())
        # One long gap does less harm than many short ones.
        self._dropping = self._bytes >= (self._max_bytes // 2 if self._dropping else self._max_bytes)
        if self._dropping:
            self._lose(len(samples))
        else:
            self._chunks.append(samples)
            self._bytes += samples.nbytes

    def _lose(self, count: int | None) -> None:
        if self._chunks and isinstance(last := self._chunks[-1], Lost):
            self._chunks[-1] = Lost(None if count is None or last.count is None else last.count + count)
        else:
            self._chunks.append(Lost(count))
