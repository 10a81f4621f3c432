"""The soft receiver block."""

import os
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from crtpulse.events import Event
from crtpulse.io.trace_file import TraceFile
from crtpulse.marks import Chunk, Lost, Utc
from crtpulse.receive import make_receiver
from crtpulse.receive.channel.ahead import Filtered, stand_in
from crtpulse.receive.measurements import DopplerMap, Measurement, PulseGains, Response
from gr_crtpulse.event_sink import event_message
from gr_crtpulse.imports import pmt
from gr_crtpulse.sample_block import BACKLOG, SampleBlock
from gr_crtpulse.settings import PlanLike, as_plan

_MEASUREMENTS = pmt.intern("measurements")
_TYPES = {PulseGains: "pulse_gains", Response: "response", DopplerMap: "doppler_map"}
#: The type of a uniform vector, for each kind of array.
_ITEMS = {"b": np.uint8, "f": np.float64, "c": np.complex64}


class SoftReceiver(SampleBlock):
    """Identifies weak, free-running sources: samples in, events out.

    Input: samples in ``format``. ``rx_time`` and overflow tags give UTC and ``gap`` events.

    Message output ``events``: PMT dictionaries, of which ``end`` is the last however the flowgraph ends.

    Message output ``measurements``: each ``PulseGains``, ``Response`` and ``DopplerMap`` as a PMT dictionary.
    They are made only if the port is connected when the flowgraph starts.

    Args:
        plan: A ``Plan``, the keys of a plan file, or the path of one.
        sample_rate: Samples a second.
        format: The input's type: ``cf32``, ``f32`` (real), or the I/Q pairs ``cs16``, ``cs8`` or ``cu8``.
        name: The ``receiver`` field of every event.
        pulses: Also report every single pulse.
        false_alarm_rate: How many false starts noise may give a second. None: the library's default.
        remove_clutter: Learn still echoes, and leave them out of ``period`` events.
        exit_on_error: On an error, end the whole program, as Companion's scripts need.
        trace: A file to add to, as JSON lines, why each source was found, dropped or ended.
        integrate_s: Add pulses in phase for this many seconds, to find moving echoes.
        frequency_hz: The centre of the samples' band, which ``integrate_s`` needs for complex samples.
    """

    def __init__(
        self,
        plan: PlanLike,
        sample_rate: float,
        *,
        format: str = "cf32",
        name: str = "rx",
        pulses: bool = False,
        false_alarm_rate: float | None = None,
        remove_clutter: bool = False,
        exit_on_error: bool = False,
        trace: str | os.PathLike[str] | None = None,
        integrate_s: float | None = None,
        frequency_hz: float | None = None,
    ) -> None:
        super().__init__("soft_receiver", sample_rate, format, "events", exit_on_error=exit_on_error)
        self._make = partial(
            make_receiver,
            "soft",
            as_plan(plan),
            sample_rate,
            name=name,
            real=format == "f32",
            pulses=pulses,
            false_alarm_rate=false_alarm_rate,
            remove_clutter=remove_clutter,
            trace=TraceFile(trace, name) if trace else None,
            integrate_s=integrate_s,
            frequency_hz=frequency_hz,
        )
        self._receiver, self._decider = self._make(), ThreadPoolExecutor(1, "decider")
        self._deciding: Future[list[Event]] | None = None
        self._name = name
        self._measured: deque[Measurement] = deque()  # the decider adds to it, but only this thread may send
        self.message_port_register_out(_MEASUREMENTS)

    def _begin(self) -> None:
        is_new_run = self._taken is None
        if is_new_run and any(pmt.eq(port, _MEASUREMENTS) for port, _ in self._subscriptions):
            self._receiver = self._make(tap=self._measured.append)

    def _take(self, chunk: Chunk) -> None:
        """Work off a backlog on two threads: this one filters and sends, and the other decides."""
        if not isinstance(chunk, Lost | Utc) and len(chunk) >= BACKLOG:
            chunk = self._receiver.prepare(chunk, is_next=self._deciding is None)
        if isinstance(chunk, Filtered):
            self._collect(self._decider.submit(self._receiver.take, stand_in(chunk)))
        else:
            self._collect(None)
            self._publish(self._receiver.take(chunk))

    def _collect(self, following: Future[list[Event]] | None) -> None:
        before, self._deciding = self._deciding, following
        if before:
            self._publish(before.result())

    def _publish(self, events: list[Event]) -> None:
        measured = [self._measured.popleft() for _ in range(len(self._measured))]
        self._send((_measurement_message(one, self._name) for one in measured), _MEASUREMENTS)
        self._send(map(event_message, events))

    def _flush(self) -> None:
        self._collect(None)
        self._publish(self._receiver.flush())
        self._receiver = self._make()


def _measurement_message(measurement: Measurement, receiver: str) -> Any:
    table: dict[str, Any] = {"type": _TYPES[type(measurement)], "receiver": receiver}
    for key, value in asdict(measurement).items():
        if isinstance(value, np.ndarray):
            table[key] = value.astype(_ITEMS[value.dtype.kind])
        else:
            table[key] = list(value) if isinstance(value, tuple) else value  # echoes, as in an event
    return pmt.to_pmt(table)
