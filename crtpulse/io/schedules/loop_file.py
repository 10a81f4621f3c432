"""Samples that ``hackrf_transfer -R`` can repeat with no seam."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from crtpulse import pulse
from crtpulse.errors import InputError
from crtpulse.keyer import Keyer
from crtpulse.plan import Plan

MAX_LOOP_BYTES = 1 << 31

# Older versions of hackrf_transfer rewind only once for each buffer of this many samples.
_MIN_SAMPLES = 1 << 17
# This keeps the carrier within 10 Hz of the plan's.
_MIN_S = 0.05
_MAX_CLOCK_ERROR = 1e-7
_BLOCK_SAMPLES = 1 << 20


class Loop:
    """Whole periods that are also whole samples and whole carrier cycles, so that the end meets the start.

    To make them so, the clock is moved by 0.1 ppm at most and the carrier by 10 Hz at most.

    Attributes:
        periods: How many periods one pass holds.
        sample_count: How many samples.
        lead_s: The time of the first leading edge.
    """

    def __init__(self, plan: Plan, source: int, sample_rate: float, amplitude: float) -> None:
        plan.check_sample_rate(sample_rate)
        period_samples = plan.period_s * sample_rate
        periods = math.ceil(max(_MIN_SAMPLES, _MIN_S * sample_rate) / period_samples)
        while not math.isclose(count := periods * period_samples, round(count), rel_tol=_MAX_CLOCK_ERROR):
            periods += 1
        self.periods, self.sample_count = periods, round(count)
        if 2 * self.sample_count > MAX_LOOP_BYTES:
            raise InputError(
                f"the loop would be {2 * self.sample_count / 1e9:.1f} GB, and the limit is 2 GiB; "
                "lower `sample_rate`, or transmit on the radio directly"
            )
        cycles = round(plan.offset_hz / sample_rate * self.sample_count)
        cycles = min(max(cycles, -((self.sample_count - 1) // 2)), (self.sample_count - 1) // 2)
        stretch = self.sample_count / count
        fitted = replace(
            plan,
            slot_s=plan.slot_s * stretch,
            pulse_s=min(plan.pulse_s, plan.slot_s * stretch),
            offset_hz=cycles / self.sample_count * sample_rate,
        )
        self._keyer = Keyer(fitted, source, sample_rate, amplitude=127 * amplitude)
        # The loop is cut from a run that is under way, just before a period's first pulse begins to rise.
        second_period_s = self._keyer.start() + fitted.period_s
        self._skip = math.floor((second_period_s - pulse.EDGE * plan.pulse_s / 2) * sample_rate)
        self.lead_s = second_period_s - self._skip / sample_rate

    def blocks(self) -> Iterator[bytes]:
        """Yield the file, once, as signed 8-bit I and Q."""
        for count in _pieces(self._skip):
            self._keyer.read(count)
        for count in _pieces(self.sample_count):
            yield np.rint(self._keyer.read(count).view(np.float32)).clip(-127, 127).astype(np.int8).tobytes()


def _pieces(count: int) -> Iterator[int]:
    return (min(_BLOCK_SAMPLES, count - start) for start in range(0, count, _BLOCK_SAMPLES))
