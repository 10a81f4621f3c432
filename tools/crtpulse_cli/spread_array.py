"""An array's receivers, shared between this process and workers on the other cores."""

import weakref
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor
from functools import partial

import numpy as np

from crtpulse.errors import LinkError
from crtpulse.events import Event
from crtpulse.marks import Chunk, Lost, Utc
from crtpulse.receive import Receiver, ReceiverArray
from crtpulse_cli.pools.pool import Pool

#: In a worker: its share of the receivers.
_share = ReceiverArray([])


class SpreadArray(ReceiverArray):
    """Gives the events of a ``ReceiverArray``, in the same order.

    Args:
        makers: For each channel, a function that makes its receiver and can be pickled.
    """

    def __init__(self, makers: Sequence[Callable[[], Receiver]], processes: int) -> None:
        bounds = [len(makers) * n // processes for n in range(processes + 1)]
        self._own, *self._shares = map(slice, bounds, bounds[1:])
        self._workers = [Pool(1) for _ in self._shares]
        self._close = weakref.finalize(self, _close_all, self._workers)
        jobs = [partial(_begin, makers[share]) for share in self._shares]
        self._together(
            lambda: super(SpreadArray, self).__init__([make() for make in makers[self._own]]), jobs
        )

    def take(self, chunk: Chunk) -> list[Event]:
        """As in ``ReceiverArray``."""
        own, *others = (_channels(chunk, share) for share in (self._own, *self._shares))
        return self._together(partial(super().take, own), [partial(_take, each) for each in others])

    def flush(self) -> list[Event]:
        """As in ``ReceiverArray``. The workers end."""
        events = self._together(super().flush, [_flush] * len(self._workers) * self._close.alive)
        self._close()
        return events

    def _together(
        self, own: Callable[[], list[Event] | None], jobs: Sequence[Callable[[], list[Event]]]
    ) -> list[Event]:
        futures = [worker.submit(job) for worker, job in zip(self._workers, jobs, strict=False)]
        events = own() or []
        try:
            for future in futures:
                events += future.result()
        except BrokenExecutor:
            raise LinkError(
                "the process of some channels died; it may need more memory than there is"
            ) from None
        return events


def _channels(chunk: Chunk, share: slice) -> Chunk:
    return chunk if isinstance(chunk, Lost | Utc) else np.ascontiguousarray(chunk[:, share])


def _close_all(workers: list[Pool]) -> None:
    for worker in workers:
        worker.close()


def _begin(makers: Sequence[Callable[[], Receiver]]) -> list[Event]:
    global _share
    _share = ReceiverArray([make() for make in makers])
    return []


def _take(chunk: Chunk) -> list[Event]:
    return _share.take(chunk)


def _flush() -> list[Event]:
    return _share.flush()
