"""What runs in a sound card's process. Each job reports what it opened, and starts on the next message."""

import math
import os
import sys
import time
from collections.abc import Iterable
from multiprocessing.connection import Connection
from typing import Any

from crtpulse.io.live.live_input import Opened, ThreadedInput
from crtpulse.io.live.slip import SlipWatch
from crtpulse.io.live.transmitter import Keying, Progress
from crtpulse.io.sound.cards import CardAddress, find_card, opened
from crtpulse.keyer import Keyer
from crtpulse.marks import Chunk, Lost

# Nothing here is in a hurry, and a long buffer outlasts a busy computer. It moves a quarter at a time.
_LATENCY_S = 0.4
_BLOCK_S = 0.05
# Silence before a run, while the card and its amplifier wake.
_LEAD_S = 0.5


class _Capture(ThreadedInput):
    def __init__(self, stream: Any, settings: Opened, host_utc: bool) -> None:
        super().__init__("capture", settings, host_utc=host_utc)
        self._stream = stream
        # A sound server drops samples without a word.
        self._slips = SlipWatch(settings.sample_rate, jitter_s=_LATENCY_S / 2)

    def _receive(self) -> Iterable[Chunk]:
        frames, overflowed = self._stream.read(math.ceil(_BLOCK_S * self.opened.sample_rate))
        if overflowed:
            self._slips.forget()
            # The loss may lie anywhere in this block.
            return [Lost(None)]
        return [Lost(None), frames] if self._slips.count(len(frames), time.monotonic()) else [frames]

    def _disconnect(self) -> None:
        self._stream.abort()


def listen(link: Connection, address: CardAddress, rate: float, channels: int | None, host_utc: bool) -> None:
    """Send lists of chunks, with the channels on their second axis, until the next message."""
    _quieten_drivers()
    card = find_card(address, "input")
    with opened(card, "input", rate, channels or card.microphones, _LATENCY_S) as stream:
        link.send(settings := Opened(rate, channels=stream.channels, device=card.name))
        link.recv()
        stream.start()
        with _Capture(stream, settings, host_utc) as capture:
            for chunk in capture.chunks(link.poll, math.inf):
                link.send([chunk])
            link.send("done")


def transmit(link: Connection, address: CardAddress, rate: float, keying: Keying) -> None:
    """Key one run, which any message ends. Send its ``Progress`` now and then, and at last ``"done"``."""
    _quieten_drivers()
    card, block = find_card(address, "output"), math.ceil(_BLOCK_S * rate)
    keyer = Keyer(keying.plan, keying.source, rate, amplitude=keying.amplitude, real=True)
    start_s = keyer.start(at_s=_LEAD_S, periods=keying.periods)
    with opened(card, "output", rate, 1, _LATENCY_S) as stream:
        link.send(Opened(rate, device=card.name))
        link.recv()
        stream.start()
        # Not every driver plays what is queued when it stops, so silence pushes the run out.
        tail_s = stream.latency
        while tail_s > 0:
            if link.poll():
                link.recv()
                keyer.stop()
            is_on = keyer.time_s > start_s and not keyer.idle
            underflowed = stream.write(keyer.read(block))
            link.send(Progress(round(keyer.time_s * rate), math.inf if underflowed and is_on else None))
            tail_s -= _BLOCK_S * keyer.idle
        stream.stop()
    link.send("done")


def _quieten_drivers() -> None:
    """Discard the pages that ALSA and PortAudio print on a failure. Python's own errors still show."""
    sys.stderr = os.fdopen(os.dup(2), "w")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
