"""An open recording: its facts, and its samples as a stream."""

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from crtpulse.arrays import Samples
from crtpulse.checks import whole_number
from crtpulse.errors import LinkError
from crtpulse.io.recordings.datatype import Bytes
from crtpulse.io.recordings.facts import Facts
from crtpulse.io.recordings.layout import (
    CUT_SHORT,
    Layout,
    Part,
    Span,
    at_one_rate,
    opening_bytes,
    read_ahead,
    read_blocks,
)
from crtpulse.io.recordings.mislabelled import likelier_format
from crtpulse.marks import Chunk, Lost, Utc
from crtpulse.plan import Plan

_BLOCK_SAMPLES = 1 << 21
_MAX_BLOCK_BYTES = 8 << 20
_OPENING_BYTES = 1 << 20
#: Between marks closer than this, handing samples from thread to thread costs more than reading them.
_WORTH_A_THREAD_SAMPLES = 1 << 12
#: A pipe may come from a radio, whose events should not wait for a large block to fill.
_PIPE_BLOCK_S = 0.1
_CUT_SAMPLE = (
    "it is cut in the middle of a sample, which is left out; if it is whole, check the sample format"
)


class Recording:
    """One or all channels of a recording, as ``open_recording`` returns it. It keeps no file open.

    Attributes:
        sample_rate: Samples a second.
        real: The samples are real-valued, as from a microphone.
        frequency_hz: The centre frequency, or None if nothing states it.
        plan: The plan in its metadata, or None.
        sample_count: How many samples each channel holds, not counting lost ones. None for a pipe.
    """

    def __init__(self, facts: Facts, layout: Layout) -> None:
        self.sample_rate = facts.sample_rate("unknown")
        self.real = facts.datatype().real
        self.frequency_hz: float | None = facts.values.get("frequency_hz")
        self.plan: Plan | None = facts.values.get("plan")
        self.sample_count: int | None = None
        self.facts = facts
        if not 0 <= facts.channel < facts.channels():
            has = "only channel 0" if facts.channels() == 1 else f"channels 0 to {facts.channels() - 1}"
            raise facts.refuse(f"there is no channel {facts.channel}; it has {has}")
        self.layout = replace(layout, parts=at_one_rate(layout.parts, facts))
        if layout.size is not None:
            self.layout = replace(layout, parts=list(self._fit(self.layout.parts, layout.size)))
            stored_bytes = sum(part.size or 0 for part in self.layout.parts if isinstance(part, Span))
            self.sample_count = stored_bytes // facts.frame_bytes()
            if not self.sample_count:
                raise facts.refuse("it holds no samples; record or copy it again")

    @property
    def duration_s(self) -> float | None:
        """The length in seconds, including gaps of known length. None for a pipe."""
        if self.sample_count is None:
            return None
        lost = sum(part.count or 0 for part in self.layout.parts if isinstance(part, Lost))
        return (self.sample_count + lost) / self.sample_rate

    def chunks(
        self, *, prepare: Callable[[Samples], Samples] | None = None, most_samples: int = _BLOCK_SAMPLES
    ) -> Iterator[Chunk]:
        """Yield the samples in new arrays of bounded size, and ``Lost`` and ``Utc`` marks between them.

        A receiver's ``run`` takes these as they are. An array is complex64, or float32 if ``real``, but I/Q
        that is stored as uint8, int8 or int16 stays so, as pairs along the last axis. Each call reads a file
        from its start; a pipe can be read only once.

        Args:
            prepare: Applied to each array on the thread that reads ahead, and not at all for a pipe. Give a
                receiver's ``prepare`` to move its filtering to that thread.
            most_samples: The most samples in one array. It can only lower the default.

        Raises:
            InputError: The samples are plainly of another format, or could be I/Q or two microphones.
        """
        block_samples = min(max(whole_number("`most_samples`", most_samples), 1), _BLOCK_SAMPLES)
        if self.facts.doubt:
            raise self.facts.refuse(self.facts.doubt)
        if self.layout.size is None:
            # No second thread: it could not be stopped while it waits for a pipe.
            return self._chunks(min(block_samples, round(_PIPE_BLOCK_S * self.sample_rate) + 1))
        with suppress(OSError):  # the reading itself reports that
            self._check_format(opening_bytes(self.layout, _OPENING_BYTES))
        chunks = self._chunks(block_samples, prepare)
        marks = sum(not isinstance(part, Span) for part in self.layout.parts)
        if marks * _WORTH_A_THREAD_SAMPLES > (self.sample_count or 0):
            return chunks
        # When both threads have work, chunks in hand save each from waiting on the other's delays.
        return read_ahead(chunks, 4 if prepare else 1)

    def _check_format(self, opening: Bytes) -> None:
        facts = self.facts
        if likelier := likelier_format(opening, facts.datatype()):
            doubt = f"its samples do not look like {facts.datatype()}; they are probably {likelier}, so"
            if not (facts.knows_format or facts.is_given("datatype")):
                raise facts.refuse(
                    f"{doubt} give `format={likelier!r}`, or `format={str(facts.datatype())!r}` to insist"
                )
            facts.warn(f"{doubt} try `format={likelier!r}`")

    def _fit(self, parts: Iterable[Part], file_bytes: int) -> Iterator[Part]:
        """Cut the spans to whole samples that the file really holds."""
        for part in parts:
            if not isinstance(part, Span):
                yield part
                continue
            held = max(0, file_bytes - part.offset)
            size = held if part.size is None else min(part.size, held)
            spare = size % self.facts.frame_bytes()
            yield Span(min(part.offset, file_bytes), size - spare)
            if (part.size or 0) > held:
                self.facts.warn(CUT_SHORT)
                return
            if spare:
                self.facts.warn(_CUT_SAMPLE)

    def _chunks(
        self, block_samples: int, prepare: Callable[[Samples], Samples] | None = None
    ) -> Generator[Chunk, None, None]:
        frame_bytes = self.facts.frame_bytes()
        block_bytes = min(block_samples, _MAX_BLOCK_BYTES // frame_bytes) * frame_bytes
        if "utc_ns" in self.facts.values:
            yield Utc(self.facts.values["utc_ns"])
        count = 0
        # For speed, a prepared array is held back until the next read is done. The caller's Python code then
        # tends to run while this thread is reading, and so does not compete with it for the GIL.
        held: list[Samples] = []
        try:
            with self.layout.open() as file:
                for block in read_blocks(file, self.layout.parts, block_bytes):
                    if held:
                        yield held.pop()
                    if isinstance(block, Lost | Utc):
                        yield block
                        continue
                    if not count and self.layout.size is None:
                        self._check_format(block)
                    if len(samples := self._decode(block)):
                        count += len(samples)
                        if prepare:
                            held.append(prepare(samples))
                        else:
                            yield samples
                    del block, samples  # so that the next can take their memory
        except Exception as error:
            yield from held
            if not isinstance(error, OSError):
                raise
            raise LinkError(f"{self.facts.label}: reading failed: {error.strerror or error}") from None
        yield from held
        if count < (self.sample_count or 0):
            self.facts.warn("it shrank while it was being read")

    def _decode(self, block: Bytes) -> Samples:
        datatype, channels = self.facts.datatype(), self.facts.channels()
        if spare := len(block) % self.facts.frame_bytes():
            self.facts.warn(_CUT_SAMPLE)
            block = block[:-spare]
        if channels > 1 and not self.facts.all_channels:
            frames = block.view(f"V{datatype.sample_bytes}")
            block = frames[self.facts.channel :: channels].copy().view(np.uint8)
        samples = datatype.decode(block)
        if datatype.kind == "f" and not np.isfinite(samples.view(np.float32)).all():
            self.facts.warn("it holds NaN or infinity, read as silence; if often, check the sample format")
            samples[~np.isfinite(samples)] = 0
        return samples.reshape(-1, channels, *samples.shape[1:]) if self.facts.all_channels else samples
