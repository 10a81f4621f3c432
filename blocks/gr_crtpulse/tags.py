"""A block's input, with its ``rx_time`` and overflow tags turned into marks."""

import time
from collections.abc import Iterator
from typing import Any

from crtpulse.arrays import Samples
from crtpulse.io.stream_tags import KEYS, StreamTags
from crtpulse.marks import Chunk
from gr_crtpulse.imports import pmt


class TagReader:
    """Reads the tags on a block's first input. Keep one for the life of the block.

    Attributes:
        seen: Some tag of a radio has come.
        before: How many samples came before the block's count of them last began.
    """

    def __init__(self, sample_rate: float) -> None:
        self._tags = StreamTags(sample_rate, time.monotonic)
        self.seen, self.before = False, 0

    def chunks(self, block: Any, samples: Samples) -> Iterator[Chunk]:
        """Yield the samples that ``block`` is about to consume, with ``Lost`` and ``Utc`` between them."""
        tags = [
            (self.before + tag.offset, key, pmt.to_python(tag.value))
            for tag in block.get_tags_in_window(0, 0, len(samples))
            if (key := str(tag.key)) in KEYS
        ]
        self.seen |= bool(tags)
        return self._tags.split(samples, self.before + block.nitems_read(0), tags)
