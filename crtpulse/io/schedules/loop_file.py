"""Samples that ``hackrf_transfer -R`` or a music player can repeat with no seam."""

import math
import struct
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from crtpulse import pulse
from crtpulse.errors import InputError
from crtpulse.io.sound.sides import DEFAULT_SIDE, SIDES, on_side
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

    To make them so, the clock is moved by 0.1 ppm at most and the carrier by half a cycle a pass at most.

    Args:
        wav_s: Make a WAV of at least this length, in place of a HackRF's samples.
        side: Which of a WAV's speakers plays.

    Attributes:
        periods: How many periods one pass holds.
        sample_count: How many samples.
        lead_s: The time of the first leading edge.
    """

    def __init__(
        self,
        plan: Plan,
        source: int,
        sample_rate: float,
        amplitude: float,
        *,
        wav_s: float | None = None,
        side: str = DEFAULT_SIDE,
    ) -> None:
        self._sample_rate, self._is_wav = sample_rate, wav_s is not None
        self._type = np.dtype("<i2" if self._is_wav else "i1")
        self._side, self._channels = side, len(SIDES[side]) if self._is_wav else 1
        self._limit = np.iinfo(self._type).max
        plan.check_sample_rate(sample_rate, real=self._is_wav)
        period_samples = plan.period_s * sample_rate
        least_s = max(_MIN_SAMPLES / sample_rate, _MIN_S) if wav_s is None else wav_s
        periods = max(math.ceil(least_s / plan.period_s - 1e-9), 1)
        while not math.isclose(count := periods * period_samples, round(count), rel_tol=_MAX_CLOCK_ERROR):
            periods += 1
        self.periods, self.sample_count = periods, round(count)
        self._size = 2 * self._channels * self.sample_count
        if self._size > MAX_LOOP_BYTES:
            raise InputError(
                f"the loop would be {self._size / 1e9:.1f} GB, and the limit is 2 GiB; "
                "lower `sample_rate`, or transmit on the device directly"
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
        self._keyer = Keyer(fitted, source, sample_rate, amplitude=self._limit * amplitude, real=self._is_wav)
        # The loop is cut from a run that is under way, just before a period's first pulse begins to rise.
        second_period_s = self._keyer.start() + fitted.period_s
        self._skip = math.floor((second_period_s - pulse.EDGE * plan.pulse_s / 2) * sample_rate)
        self.lead_s = second_period_s - self._skip / sample_rate

    def blocks(self) -> Iterator[bytes]:
        """Yield the file, once: signed 8-bit I and Q, or a WAV of 16 bits."""
        for count in _pieces(self._skip):
            self._keyer.read(count)
        if self._is_wav:
            rate, size, frame = round(self._sample_rate), self._size, 2 * self._channels
            yield b"RIFF" + struct.pack("<I", 36 + size) + b"WAVE"
            yield b"fmt " + struct.pack("<IHHIIHH", 16, 1, self._channels, rate, frame * rate, frame, 16)
            yield b"data" + struct.pack("<I", size)
        for count in _pieces(self.sample_count):
            samples = self._keyer.read(count)
            counts = np.rint(on_side(samples, self._side) if self._is_wav else samples.view(np.float32))
            yield counts.clip(-self._limit, self._limit).astype(self._type).tobytes()


def _pieces(count: int) -> Iterator[int]:
    return (min(_BLOCK_SAMPLES, count - start) for start in range(0, count, _BLOCK_SAMPLES))
