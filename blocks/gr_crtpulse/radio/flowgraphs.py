"""The flowgraphs that run in a radio's process. Each reports its tuning, and starts on the next message."""

import time
from collections.abc import Sequence
from multiprocessing.connection import Connection
from typing import Any

import numpy as np

from crtpulse.arrays import Samples
from crtpulse.io.live.backlog import Backlog
from crtpulse.io.live.driver_process import send_until_stopped
from crtpulse.io.live.live_input import POLL_S, Opened
from crtpulse.io.live.slip import SlipWatch
from crtpulse.io.live.transmitter import Keying, Progress
from crtpulse.io.live.tuning import Tuning
from crtpulse.marks import Lost, Utc
from gr_crtpulse.block import WORK_DONE, Block, running
from gr_crtpulse.imports import gr
from gr_crtpulse.keyer import Keyer
from gr_crtpulse.radio.address import RadioAddress
from gr_crtpulse.radio.drivers import Driver
from gr_crtpulse.radio.radio import BUFFER_SAMPLES, Radio
from gr_crtpulse.tags import TagReader

# Silence before a run, while the radio's oscillator and amplifier settle.
_LEAD_S = 0.1


class _BacklogSink(Block):
    def __init__(self, backlog: Backlog, sample_rate: float, driver: Driver) -> None:
        super().__init__("backlog", [np.complex64])
        self._backlog, self._driver = backlog, driver
        self._tags = TagReader(sample_rate)
        self._slips = SlipWatch(sample_rate)

    def _work(self, inputs: Sequence[Samples], outputs: Sequence[Samples]) -> int:
        now_s = time.monotonic()
        for chunk in self._tags.chunks(self, inputs[0]):
            self._backlog.put(chunk if isinstance(chunk, Lost | Utc) else chunk.copy())
            if isinstance(chunk, Lost):
                self._slips.forget()
        # Before GNU Radio 3.10.5, gr-soapy passes on no driver's marks.
        marked = self._driver.marks_overflow and self._tags.seen
        if not marked and self._slips.count(len(inputs[0]), now_s):
            self._backlog.put(Lost(None))
        self.consume(0, len(inputs[0]))
        return 0


class _RadioKeyer(Keyer):
    """Keys one run, then as much silence as pushes its end out of the driver's queue.

    Attributes:
        slips_s: The length of each silence that the radio put in for want of samples.
    """

    def __init__(self, keying: Keying, rate: float, driver: Driver) -> None:
        runs = [(_LEAD_S + driver.first_samples / rate, keying.periods)]
        super().__init__(keying.plan, keying.source, rate, amplitude=keying.amplitude, runs=runs, finish=True)
        self.set_log_level("warn")
        self.set_min_output_buffer(BUFFER_SAMPLES)
        self.slips_s: list[float] = []
        self._slips = SlipWatch(rate)
        self._tail_samples = driver.queued_samples or round(rate)

    def _work(self, inputs: Sequence[Samples], outputs: Sequence[Samples]) -> int:
        count = super()._work(inputs, outputs)
        if count == WORK_DONE and self._tail_samples:
            count = min(self._tail_samples, len(outputs[0]))
            self._tail_samples -= count
            outputs[0][:count] = 0
        elif count != WORK_DONE and (slip_s := self._slips.count(count, time.monotonic())):
            self.slips_s.append(slip_s)
        return count


def listen(link: Connection, address: RadioAddress, tuning: Tuning, host_utc: bool) -> None:
    """Send lists of chunks until the next message."""
    radio = Radio(address, tuning, transmit=False)
    link.send(Opened(radio.tuning.sample_rate, radio.tuning))
    link.recv()
    backlog = Backlog(radio.tuning.sample_rate, host_utc=host_utc)
    sink = _BacklogSink(backlog, radio.tuning.sample_rate, address.driver)
    with running(_joined(radio.block, sink)) as at_work:
        send_until_stopped(link, backlog, at_work)


def transmit(link: Connection, address: RadioAddress, tuning: Tuning, keying: Keying) -> None:
    """Key one run, which any message ends. Send its ``Progress`` now and then, and at last ``"done"``."""
    radio = Radio(address, tuning, transmit=True)
    keyer = _RadioKeyer(keying, radio.tuning.sample_rate, address.driver)
    link.send(Opened(radio.tuning.sample_rate, radio.tuning))
    link.recv()
    with running(_joined(keyer, radio.block)) as at_work:
        while at_work():
            if link.poll(POLL_S):
                link.recv()
                keyer.key_off()
            link.send(Progress(radio.block.nitems_read(0), keyer.slips_s.pop(0) if keyer.slips_s else None))
    link.send("done")


def _joined(source: Any, sink: Any) -> Any:
    top_block = gr.top_block()
    top_block.connect(source, sink)
    return top_block
