"""One source keyed on a radio or a speaker."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from crtpulse.errors import LinkError
from crtpulse.io.live.driver_process import DriverProcess
from crtpulse.io.live.live_input import STALL_S
from crtpulse.plan import Plan


@dataclass(frozen=True)
class Keying:
    """What to send. With ``periods`` None, the run lasts until it is stopped."""

    plan: Plan
    source: int
    amplitude: float
    periods: int | None


class Progress(NamedTuple):
    """How many samples the device has taken, and by how long it has newly slipped: infinite if unknown."""

    taken: int
    slip_s: float | None


def key_run(
    driver: DriverProcess, stopped: Callable[[], bool], warn: Callable[[str], None], stall_s: float = STALL_S
) -> None:
    """Let a ``transmit`` job key its run. Once ``stopped()``, it finishes the period and a silent one."""
    driver.send(None)
    taken, last_taken, told = 0, time.monotonic(), False
    while (news := driver.receive()) != "done":
        if not told and (told := stopped()):
            driver.send("stop")
        if news and news.slip_s:
            length = f" by about {news.slip_s:.2f} s" if math.isfinite(news.slip_s) else ""
            warn(
                f"{driver.name} ran out of samples, so the schedule has slipped{length}; close other "
                "programs, or lower `sample_rate`"
            )
        if news and news.taken > taken:
            taken, last_taken = news.taken, time.monotonic()
        elif time.monotonic() - last_taken > stall_s:
            raise LinkError(
                f"{driver.name} stalled: it took no samples for {stall_s:g} s; check its cable and power"
            )
