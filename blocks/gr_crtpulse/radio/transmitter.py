"""One source keyed on a radio."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from crtpulse.errors import LinkError
from crtpulse.io.live.live_input import STALL_S
from crtpulse.io.live.tuning import Tuning
from crtpulse.plan import Plan
from gr_crtpulse.radio.address import RadioAddress
from gr_crtpulse.radio.process import RadioProcess


@dataclass(frozen=True)
class Keying:
    """What to send. With ``periods`` None, the run lasts until it is stopped."""

    plan: Plan
    source: int
    amplitude: float
    periods: int | None


class Progress(NamedTuple):
    """How many samples the radio has taken, and by how long it has newly slipped for want of them."""

    taken: int
    slip_s: float | None


class Transmitter:
    """Opens and tunes a radio, which sends nothing until ``run``. Close it afterwards.

    Attributes:
        tuning: The settings that the radio took.
    """

    def __init__(self, address: RadioAddress, tuning: Tuning, keying: Keying) -> None:
        self._name = address.name
        self._radio = RadioProcess("transmit", address, tuning, keying)
        self.tuning = self._radio.tuning

    def run(self, stopped: Callable[[], bool], warn: Callable[[str], None], stall_s: float = STALL_S) -> None:
        """Key the run. Once ``stopped()``, finish the period and the silent one after it."""
        self._radio.send(None)
        taken, last_taken, told = 0, time.monotonic(), False
        while (news := self._radio.receive()) != "done":
            if not told and (told := stopped()):
                self._radio.send("stop")
            if news and news.slip_s:
                warn(
                    f"{self._name} ran out of samples, so the schedule has slipped by about "
                    f"{news.slip_s:.2f} s; close other programs, or lower `sample_rate`"
                )
            if news and news.taken > taken:
                taken, last_taken = news.taken, time.monotonic()
            elif time.monotonic() - last_taken > stall_s:
                raise LinkError(
                    f"{self._name} stalled: it took no samples for {stall_s:g} s; check its cable and power"
                )

    def close(self) -> None:
        """Shut the radio down."""
        self._radio.close()
