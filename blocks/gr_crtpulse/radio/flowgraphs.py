"""The flowgraphs that run in a radio's process. Each reports its tuning, then waits for the word to go."""

from collections.abc import Sequence
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

from crtpulse.arrays import Samples
from crtpulse.io.live.backlog import Backlog
from crtpulse.io.live.live_input import POLL_S
from crtpulse.io.live.tuning import Tuning
from crtpulse.marks import Lost, Utc
from gr_crtpulse.block import WORK_DONE, Block, running
from gr_crtpulse.imports import gr
from gr_crtpulse.keyer import Keyer
from gr_crtpulse.radio.address import RadioAddress
from gr_crtpulse.radio.device import open_radio
from gr_crtpulse.radio.transmitter import Keying
from gr_crtpulse.tags import TagReader

# A Python block is slow unless the block before it has a large buffer.
_BUFFER_SAMPLES = 1 << 18

# Silence before a run, while the radio's oscillator and amplifier settle.
_LEAD_S = 0.1
# Silence after it, since a driver discards what it still holds at the end. A HackRF's holds 2**21 samples.
_TAIL_SAMPLES = 1 << 21
_LONGEST_TAIL_S = 1.1


class _BacklogSink(Block):
    def __init__(self, backlog: Backlog, sample_rate: float) -> None:
        super().__init__("backlog", [np.complex64])
        self._backlog = backlog
        self._tags = TagReader(sample_rate)

    def _work(self, inputs: Sequence[Samples], outputs: Sequence[Samples]) -> int:
        for chunk in self._tags.chunks(self, inputs[0]):
            self._backlog.put(chunk if isinstance(chunk, Lost | Utc) else chunk.copy())
        self.consume(0, len(inputs[0]))
        return 0


class _KeyerWithTail(Keyer):
    def __init__(self, keying: Keying, rate: float) -> None:
        runs = [(_LEAD_S, keying.periods)]
        super().__init__(keying.plan, keying.source, rate, amplitude=keying.amplitude, runs=runs, finish=True)
        self._tail_samples = min(_TAIL_SAMPLES, round(_LONGEST_TAIL_S * rate))

    def _work(self, inputs: Sequence[Samples], outputs: Sequence[Samples]) -> int:
        count = super()._work(inputs, outputs)
        if count == WORK_DONE and self._tail_samples:
            count = min(self._tail_samples, len(outputs[0]))
            self._tail_samples -= count
            outputs[0][:count] = 0
        return count


def listen(link: Connection, address: RadioAddress, tuning: Tuning, host_utc: bool) -> None:
    """Send lists of chunks until the link closes."""
    radio, tuning = open_radio(address, tuning, transmit=False)
    link.send(tuning)
    link.recv()
    backlog = Backlog(tuning.sample_rate, host_utc=host_utc)
    sink = _BacklogSink(backlog, tuning.sample_rate)
    with running(_joined(radio, sink)) as at_work:
        try:
            while (chunks := backlog.take(POLL_S)) or at_work():
                link.send(chunks)
        finally:
            backlog.close()


def transmit(link: Connection, address: RadioAddress, tuning: Tuning, keying: Keying) -> None:
    """Key one run, which any message ends. Send the count of samples taken so far, and at last ``"done"``."""
    radio, tuning = open_radio(address, tuning, transmit=True)
    keyer = _KeyerWithTail(keying, tuning.sample_rate)
    link.send(tuning)
    link.recv()
    with running(_joined(keyer, radio)) as at_work:
        while at_work():
            if link.poll(POLL_S):
                link.recv()
                keyer.key_off()
            link.send(radio.nitems_read(0))
    link.send("done")


def _joined(source: Any, sink: Any) -> Any:
    source.set_log_level("warn")
    source.set_min_output_buffer(_BUFFER_SAMPLES)
    top_block = gr.top_block()
    top_block.connect(source, sink)
    return top_block
