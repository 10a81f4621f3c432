"""Counting a live stream's samples: to end it, and to compare it with the clock."""

import time
from collections.abc import Callable, Iterable, Iterator

from crtpulse.marks import Chunk, Lost, Utc
from crtpulse.units import format_quantity

# Buffers fill and empty, so it takes two odd windows in a row.
_WINDOW_S = 5.0
_TOLERANCE = 0.1


def _span(chunk: Chunk) -> int:
    """Return the samples by which a chunk advances time."""
    return 0 if isinstance(chunk, Utc) else chunk.count or 0 if isinstance(chunk, Lost) else len(chunk)


def limit(chunks: Iterable[Chunk], sample_count: int) -> Iterator[Chunk]:
    """Yield chunks until ``sample_count`` samples have come or been lost."""
    for chunk in chunks:
        yield chunk if isinstance(chunk, Lost | Utc) else chunk[:sample_count]
        sample_count -= _span(chunk)
        if sample_count <= 0:
            return


class Pace:
    """Compares a stream with the clock: the only sign of a wrong rate, or of a server's silent losses."""

    def __init__(self, sample_rate: float, clock: Callable[[], float] = time.monotonic) -> None:
        self._sample_rate, self._clock = sample_rate, clock
        self._began, self._count, self._odd_windows, self._is_broken = 0.0, 0, 0, True

    def count(self, chunk: Chunk) -> str | None:
        """Take a chunk as it comes. Say so, once, when they keep coming at another rate."""
        self._count += _span(chunk)
        if self._is_broken:  # the wait for the first samples, or for a reconnection, says nothing of the rate
            self._began, self._count = self._clock(), 0
        self._is_broken = isinstance(chunk, Lost) and chunk.count is None
        if self._odd_windows == 2 or (elapsed_s := self._clock() - self._began) < _WINDOW_S:
            return None
        rate, self._began, self._count = self._count / elapsed_s, self._began + elapsed_s, 0
        self._odd_windows = self._odd_windows + 1 if abs(rate / self._sample_rate - 1) > _TOLERANCE else 0
        if self._odd_windows < 2:
            return None
        slow = ", or the link or this computer is too slow for it" if rate < self._sample_rate else ""
        return (
            f"samples come at about {format_quantity(float(f'{rate:.3g}'), 'S/s')}, not "
            f"{format_quantity(self._sample_rate, 'S/s')}; `sample_rate` may be wrong{slow}"
        )


def check_pace(
    chunks: Iterable[Chunk],
    sample_rate: float,
    warn: Callable[[str], None],
    clock: Callable[[], float] = time.monotonic,
) -> Iterator[Chunk]:
    """Yield ``chunks``, and warn once if they keep arriving at a rate that is not ``sample_rate``."""
    pace = Pace(sample_rate, clock)
    for chunk in chunks:
        if fault := pace.count(chunk):
            warn(fault)
        yield chunk
