"""A block that turns a stream of samples into messages."""

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from crtpulse.arrays import Samples
from crtpulse.checks import positive_number
from crtpulse.errors import InputError
from crtpulse.marks import Chunk, Lost, Utc
from gr_crtpulse.locking import lost_at_unlock
from gr_crtpulse.message_block import MessageBlock
from gr_crtpulse.tags import TagReader

#: The type of one input item, for each sample format.
FORMATS: dict[str, "np.dtype[Any]"] = {
    "cf32": np.dtype(np.complex64),
    "f32": np.dtype(np.float32),
    "cs16": np.dtype((np.int16, (2,))),
    "cs8": np.dtype((np.int8, (2,))),
    "cu8": np.dtype((np.uint8, (2,))),
}

# A call into Python costs as much as some ten thousand samples, so calls must be able to grow large.
_CALL_S, _CALL_SAMPLES = 0.5, (1 << 19, 1 << 21)
#: A call with this many samples means that the block is behind, so another call will follow at once.
BACKLOG = 1 << 17


class SampleBlock(MessageBlock):
    """Hands ``_take`` its input, with ``rx_time`` and overflow tags as marks between the samples."""

    def __init__(
        self, name: str, sample_rate: float, format: str, output_port: str, *, exit_on_error: bool
    ) -> None:
        if format not in FORMATS:
            raise InputError(f"there is no sample format {format!r}; choose {', '.join(FORMATS)}")
        super().__init__(name, [FORMATS[format]], output_port=output_port, exit_on_error=exit_on_error)
        self._sample_rate = positive_number("the sample rate", sample_rate)
        self._marks: deque[tuple[int, Lost | Utc]] = deque()
        self._tags = TagReader(self._sample_rate)
        self._taken: int | None = None
        self._ask_for_large_buffer()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        """Called by GNU Radio: any number of samples will do."""
        return [1]

    def _mark(self, offset: int, mark: Lost | Utc) -> None:
        """Put a mark before input item ``offset``. Unlike a tag, it may follow the last item."""
        self._marks.append((offset, mark))

    def _take(self, chunk: Chunk) -> None:
        raise NotImplementedError

    def _flush(self) -> None:
        raise NotImplementedError

    def _ask_for_large_buffer(self) -> None:
        # GNU Radio sizes the upstream buffer by this block's decimation. _open takes the pretence back.
        self.set_relative_rate(1, int(np.clip(_CALL_S * self._sample_rate, *_CALL_SAMPLES)))

    def _open(self) -> None:
        self.set_relative_rate(1, 1)
        super()._open()
        if self._taken is not None:
            lost = lost_at_unlock(self, self._taken)
            self._tags.before += self._taken + (lost or 0)  # GNU Radio counts from 0 again
            if lost != 0:
                self._take(Lost(lost))

    def _close(self) -> None:
        self._taken = self.nitems_read(0)
        self._ask_for_large_buffer()
        super()._close()

    def _work(self, inputs: Sequence[Samples], outputs: Sequence[Samples]) -> int:
        samples, offset = inputs[0], self.nitems_read(0)
        while self._marks and self._marks[0][0] <= offset:
            self._take(self._marks.popleft()[1])
        if self._marks:
            samples = samples[: self._marks[0][0] - offset]
        if len(samples) >= BACKLOG:
            samples = samples[: 3 * len(samples) // 4]  # the next call then has work while the buffer refills
        if len(samples):
            for chunk in self._tags.chunks(self, samples):
                self._take(chunk)
        self.consume(0, len(samples))
        return 0

    def _finish(self) -> None:
        self._tags, self._taken = TagReader(self._sample_rate), None
        if self.error is None:
            while self._marks and self._marks[0][0] <= self.nitems_read(0):
                self._take(self._marks.popleft()[1])
            self._flush()
