"""A receiver for each channel of one input, such as a microphone array."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from crtpulse.errors import InputError
from crtpulse.events import Event
from crtpulse.marks import Chunk, Lost, Utc
from crtpulse.receive.receiver import Receiver


class ReceiverArray:
    """Gives channel n of each chunk to receiver n, and every mark to all. Give each a name of its own."""

    def __init__(self, receivers: Sequence[Receiver]) -> None:
        self._receivers = list(receivers)

    def take(self, chunk: Chunk) -> list[Event]:
        """Take a mark, or samples whose second axis is the channel. Return the events, by receiver."""
        if isinstance(chunk, Lost | Utc):
            return [event for receiver in self._receivers for event in receiver.take(chunk)]
        if np.shape(chunk)[1:2] != (len(self._receivers),):
            raise InputError(
                f"samples of shape {np.shape(chunk)} are not for {len(self._receivers)} receivers; "
                "give one channel for each along the second axis"
            )
        channels = map(np.ascontiguousarray, np.swapaxes(chunk, 0, 1))
        return [
            event
            for receiver, samples in zip(self._receivers, channels, strict=True)
            for event in receiver.feed(samples)
        ]

    def flush(self) -> list[Event]:
        """End the input, and return the last events."""
        return [event for receiver in self._receivers for event in receiver.flush()]

    def run(self, chunks: Iterable[Chunk]) -> Iterator[Event]:
        """Take a whole input, flush, and yield the events as they become known."""
        for chunk in chunks:
            yield from self.take(chunk)
        yield from self.flush()
