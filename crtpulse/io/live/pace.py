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


def check_pace(
    chunks: Iterable[Chunk],
    sample_rate: float,
    warn: Callable[[str], None],
    clock: Callable[[], float] = time.monotonic,
) -> Iterator[Chunk]:
    """Yield ``chunks``, and warn once if they keep arriving at a rate that is not ``sample_rate``.

    That is the only sign of a wrong rate, or of samples that a server drops without a word.
    """
    began, count, odd_windows, is_broken = clock(), 0, 0, True
    for chunk in chunks:
        count += _span(chunk)
        if is_broken:  # the wait for the first samples, or for a reconnection, says nothing of the rate
            began, count = clock(), 0
        is_broken = isinstance(chunk, Lost) and chunk.count is None
        if odd_windows < 2 and (elapsed_s := clock() - began) >= _WINDOW_S:
            rate = count / elapsed_s
            began, count = began + elapsed_s, 0
            odd_windows = odd_windows + 1 if abs(rate / sample_rate - 1) > _TOLERANCE else 0
            if odd_windows == 2:
                slow = ", or the link or this computer is too slow for it" if rate < sample_rate else ""
                warn(
                    f"samples come at about {format_quantity(float(f'{rate:.3g}'), 'S/s')}, not "
                    f"{format_quantity(sample_rate, 'S/s')}; `sample_rate` may be wrong{slow}"
                )
        yield chunk
