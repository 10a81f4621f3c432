"""Giving a recording at the pace of its signal."""

import time
from collections.abc import Callable, Iterable, Iterator

from crtpulse.marks import Chunk, Lost, Utc

_STEP_S = 0.02


class Pacer:
    """Lets samples through no sooner than a radio would, on one clock for all the recordings given to it."""

    def __init__(self, stop: Callable[[], bool]) -> None:
        self._stop = stop
        self._began: float | None = None

    def pace(self, chunks: Iterable[Chunk], sample_rate: float) -> Iterator[Chunk]:
        """Yield ``chunks`` in short pieces, each when its last sample is due."""
        if self._began is None:
            self._began = time.monotonic()
        step, position = max(1, round(_STEP_S * sample_rate)), 0
        for chunk in chunks:
            if isinstance(chunk, Lost | Utc):
                position += (chunk.count or 0) if isinstance(chunk, Lost) else 0
                yield chunk
                continue
            for first in range(0, len(chunk), step):
                piece = chunk[first : first + step]
                position += len(piece)
                due = self._began + position / sample_rate
                while not self._stop() and (early_s := due - time.monotonic()) > 0:
                    time.sleep(min(early_s, _STEP_S))
                if self._stop():
                    return
                yield piece
