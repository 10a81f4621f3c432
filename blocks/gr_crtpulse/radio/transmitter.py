"""One source keyed on a radio."""

import time
from collections.abc import Callable
from dataclasses import dataclass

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


class Transmitter:
    """Opens and tunes a radio, which sends nothing until ``run``. Close it afterwards.

    Attributes:
        tuning: The settings that the radio took.
    """

    def __init__(self, address: RadioAddress, tuning: Tuning, keying: Keying) -> None:
        self._name = address.name
        self._radio = RadioProcess("transmit", address, tuning, keying)
        self.tuning = self._radio.tuning

    def run(self, stopped: Callable[[], bool], stall_s: float = STALL_S) -> None:
        """Key the run. Once ``stopped()``, finish the period and the silent one after it."""
        self._radio.send(None)
        taken, last_taken, told = 0, time.monotonic(), False
        while (news := self._radio.receive()) != "done":
            if not told and (told := stopped()):
                self._radio.send("stop")
            if news is not None and news > taken:
                taken, last_taken = news, time.monotonic()
            elif time.monotonic() - last_taken > stall_s:
                raise LinkError(
                    f"{self._name} stalled: it took no samples for {stall_s:g} s; check its cable and power"
                )

    def close(self) -> None:
        """Shut the radio down."""
        self._radio.close()
