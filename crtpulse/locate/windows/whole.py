"""Long windows over an input that is complete."""

import itertools
import math
import pickle
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import IO

import numpy as np

from crtpulse.locate.arrivals.columns import Row
from crtpulse.locate.clocks.aligning import Aligned
from crtpulse.locate.windows.window import Window

WINDOW_ROWS = 60_000

#: Of a window, what lies before the first share is forgotten, and what lies after the second waits.
_OVERLAP = 0.8, 0.9
_SPOOLED_BYTES = 1 << 18


def long_windows(window: Window, queues: list[Iterator[Row]], share: int | None) -> Iterator[Aligned]:
    """Slide over each receiver's rows, a ``share`` at a time. A count holds however far off a clock is."""
    share, heads = share or WINDOW_ROWS // len(queues), [next(queue, None) for queue in queues]
    while any(heads):
        rows, cut, end_s = list[Row](), list[int](), math.inf
        for head in sorted(filter(None, heads), key=lambda row: row.stated_s - window.skews_s[row.receiver]):
            # One that goes on only after another's share ends must wait, or it would pair with other pings.
            if head.stated_s - window.skews_s[number := head.receiver] > end_s:
                break
            if (room := share - len(window.times_s(number))) > 0:
                rows += [head, *itertools.islice(queues[number], room - 1)]
                heads[number] = next(queues[number], None)
            if later := heads[number]:
                cut, end_s = [*cut, number], min(end_s, later.stated_s - window.skews_s[number])
        window.add(rows, are_last=not any(heads))
        limits_s = [np.quantile(window.times_s(number), _OVERLAP) for number in cut]
        keep_s, until_s = np.reshape(limits_s, (-1, 2)).min(axis=0, initial=math.inf)
        yield from window.hand_on(until_s)
        window.keep(keep_s)


@contextmanager
def by_receiver(rows: Iterable[Row], count: int) -> Iterator[list[Iterator[Row]]]:
    """Read all the rows, and give a queue for each receiver. Long queues wait on disk."""
    with ExitStack() as stack:
        spools = [stack.enter_context(tempfile.SpooledTemporaryFile(_SPOOLED_BYTES)) for _ in range(count)]
        for row in rows:
            pickle.dump(tuple(row), spools[row.receiver])
        yield [_read(spool) for spool in spools]


def _read(spool: IO[bytes]) -> Iterator[Row]:
    size = spool.tell()
    spool.seek(0)
    while spool.tell() < size:
        yield Row(*pickle.load(spool))
