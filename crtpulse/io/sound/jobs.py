"""What runs in a sound card's process. Each job reports what it opened, and starts on the next message."""

import math
import os
import sys
import threading
import time
from multiprocessing.connection import Connection
from typing import Any

from crtpulse.arrays import Samples
from crtpulse.io.live.backlog import Backlog
from crtpulse.io.live.driver_process import send_until_stopped
from crtpulse.io.live.live_input import POLL_S, Opened
from crtpulse.io.live.slip import SlipWatch
from crtpulse.io.live.transmitter import Keying, Progress
from crtpulse.io.sound.cards import LATENCY_S, CardAddress, find_card, lost, opened
from crtpulse.io.sound.sides import SIDES, on_side
from crtpulse.keyer import Keyer
from crtpulse.marks import Lost
from crtpulse.plan import Plan

# Silence before a run, while the card and its amplifier wake.
_LEAD_S = 0.5
# Silence after it. A stream's own latency is no guide: PulseAudio's is 0, and JACK's can be far too long.
_TAIL_S = 2 * LATENCY_S


def listen(
    link: Connection, address: CardAddress, rate: float, plan: Plan, channels: int | None, host_utc: bool
) -> None:
    """Send lists of chunks, with the channels on their second axis, until the next message."""
    _quieten_drivers()
    card = find_card(address, "input")
    card.check_tone(plan.offset_hz)
    # A sound server drops samples without a word.
    backlog, slips = Backlog(rate, host_utc=host_utc), SlipWatch(rate, jitter_s=LATENCY_S / 2)

    def take(frames: Samples, count: int, _: object, status: Any) -> None:
        if status.input_overflow or slips.count(count, time.monotonic()):
            slips.forget()
            backlog.put(Lost(None))
        backlog.put(frames.copy())

    with opened(card, "input", rate, channels or card.microphones, take) as stream:
        link.send(Opened(rate, channels=stream.channels, device=card.name))
        link.recv()
        stream.start()
        if not send_until_stopped(link, backlog, lambda: stream.active):
            raise lost(card)


class _Player:
    """Keys one run, and then the silence that pushes it out: not every driver plays its queue at a stop."""

    def __init__(self, keying: Keying, rate: float, side: str) -> None:
        self._keyer = Keyer(keying.plan, keying.source, rate, amplitude=keying.amplitude, real=True)
        self._start_s = self._keyer.start(at_s=_LEAD_S, periods=keying.periods)
        self._side, self._lock = side, threading.Lock()
        self.taken = self.tail = self.underflows = 0

    def play(self, frames: Samples, count: int, _: object, status: Any) -> None:
        with self._lock:
            if self._keyer.idle:
                self.tail += count
            elif status.output_underflow and self._keyer.time_s > self._start_s:
                self.underflows += 1
            frames[:] = on_side(self._keyer.read(count), self._side)
            self.taken += count

    def stop(self) -> None:
        with self._lock:
            self._keyer.stop()


def transmit(link: Connection, address: CardAddress, rate: float, keying: Keying, side: str) -> None:
    """Key one run, which any message ends. Send its ``Progress`` now and then, and at last ``"done"``."""
    _quieten_drivers()
    card = find_card(address, "output")
    card.check_tone(keying.plan.offset_hz)
    side = side if card.outputs > 1 else "both"
    player, told = _Player(keying, rate, side), 0
    with opened(card, "output", rate, len(SIDES[side]), player.play) as stream:
        link.send(Opened(rate, device=card.name))
        link.recv()
        stream.start()
        while player.tail < _TAIL_S * rate:
            if link.poll(POLL_S):
                link.recv()
                player.stop()
            if not stream.active:
                raise lost(card)
            is_new, told = player.underflows > told, player.underflows
            link.send(Progress(player.taken, math.inf if is_new else None))
        stream.stop()
    link.send("done")


def _quieten_drivers() -> None:
    """Discard the pages that ALSA and PortAudio print on a failure. Python's own errors still show."""
    sys.stderr = os.fdopen(os.dup(2), "w")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
