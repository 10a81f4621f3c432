"""Filtering a chunk on the thread that read it, while the receiver is still busy with the one before."""

import threading

import numpy as np

from crtpulse.arrays import Samples
from crtpulse.receive.channel.filter import ChannelFilter, Frames


class Filtered(np.ndarray):  # type: ignore[type-arg]
    """Samples that bring their frames, and the filter before and after them. A slice or a copy does not."""

    before: ChannelFilter | None = None
    after: ChannelFilter
    frames: list[Frames]


class FilterAhead:
    """A filter that runs ahead of the receiver's, on the guess that chunks will be fed as they are prepared.

    Once the receiver takes anything else, such as a gap, the guess has failed and it rests.
    """

    def __init__(self, first: ChannelFilter) -> None:
        self._filter, self._given, self._lock = first.copy(), first, threading.Lock()
        self._is_in_step = True

    def prepare(self, samples: Samples) -> Samples:
        """Return the samples, with their frames if those can still be of use."""
        with self._lock:
            if not self._is_in_step:
                return samples
            filtered = samples.view(Filtered)
            filtered.frames = list(self._filter.feed(samples))
            filtered.before, filtered.after = self._given, self._filter.copy()
            self._given = filtered.after
        return filtered

    def claim(self, samples: Samples | None, current: ChannelFilter) -> Filtered | None:
        """Return what the receiver takes next, if it was prepared for the receiver's ``current`` filter."""
        if self._is_in_step and isinstance(samples, Filtered) and samples.before is current:
            return samples
        assert not getattr(samples, "is_stand_in", False), "a stand-in was not fed in its turn"
        self._is_in_step = False
        return None


def stand_in(prepared: Samples) -> Samples:
    """Return prepared samples less their values, for a caller who feeds every chunk whole and in turn.

    The reader can then fill the same memory again, which is far quicker than memory that the cache has lost.
    """
    if not isinstance(prepared, Filtered):
        return prepared
    empty = np.ndarray((len(prepared),), np.int8, b"0", strides=(0,)).view(Filtered)
    vars(empty).update(vars(prepared), is_stand_in=True)
    return empty
