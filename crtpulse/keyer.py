"""A source's pulses: schedule in, samples out."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from crtpulse import pulse
from crtpulse.arrays import Floats, Samples
from crtpulse.checks import finite_number, positive_number, whole_number
from crtpulse.errors import InputError
from crtpulse.plan import Plan


@dataclass
class _Run:
    first_slot: int
    periods: float  # infinite until the run is told to stop


class Keyer:
    """Makes the samples that one source transmits, as a stream that is silent until ``start`` is called.

    A *run* is a whole number of periods, on a slot grid that begins at the first sample. A silent period
    follows each run, which the exact receiver needs to tell one from the next. The samples do not depend on
    how many are read at a time, and a slot need not be a whole number of them.

    Args:
        plan: The schedule, pulse and carrier.
        source: The source's number, 1 to p-1.
        sample_rate: Samples a second.
        amplitude: The peak of a pulse, where full scale is 1.
        real: Give float32 samples of a tone, as for a loudspeaker, in place of complex64 baseband.
    """

    def __init__(
        self, plan: Plan, source: int, sample_rate: float, *, amplitude: float = 1.0, real: bool = False
    ) -> None:
        plan.check_sample_rate(sample_rate, real=real)
        self._plan = plan
        self._sample_rate = float(sample_rate)
        self._amplitude = positive_number("amplitude", amplitude)
        self._real = real
        self._pulse_times_s = plan.pulse_times_s(source)
        self._signs = plan.pulse_signs(source)
        self._skirt_s = pulse.EDGE * plan.pulse_s / 2
        self._position = 0
        self._runs: deque[_Run] = deque()

    @property
    def time_s(self) -> float:
        """The time of the next sample, in seconds from the first."""
        return self._position / self._sample_rate

    @property
    def idle(self) -> bool:
        """Whether every run, and the silent period after it, has been read."""
        return not self._runs

    def start(self, *, at_s: float = 0.0, periods: int | None = None) -> float:
        """Schedule a run, and return the time in seconds of its first leading edge.

        The run takes the first slot that is not before ``at_s``, whose rising edge is still to be read, and
        that leaves a silent period after the run before. It lasts ``periods``, or else until ``stop``. A
        keyer that is already on until ``stop`` stays as it is, and returns the start of that run.
        """
        if periods is not None and whole_number("periods", periods) < 1:
            raise InputError(f"a run lasts at least one period, not {periods}")
        earliest_s = max(finite_number("at_s", at_s), self.time_s + self._skirt_s)
        slot = math.ceil(earliest_s / self._plan.slot_s - 1e-6)
        if self._runs:
            last = self._runs[-1]
            if math.isinf(last.periods):
                return self._start_s(last)
            slot = max(slot, last.first_slot + (int(last.periods) + 1) * self._plan.period_slots)
        self._runs.append(_Run(slot, math.inf if periods is None else periods))
        return self._start_s(self._runs[-1])

    def stop(self) -> None:
        """End the run at the end of its present period, and drop any run that has not begun."""
        begun_s = self.time_s + self._skirt_s
        while self._runs and self._start_s(self._runs[-1]) >= begun_s:
            self._runs.pop()
        if self._runs:
            run = self._runs[-1]
            run.periods = min(run.periods, math.ceil((begun_s - self._start_s(run)) / self._plan.period_s))

    def read(self, count: int) -> Samples:
        """Return the next ``count`` samples."""
        if whole_number("count", count) < 0:
            raise InputError(f"cannot read {count} samples")
        samples = np.zeros(count, dtype=np.float32 if self._real else np.complex64)
        low_s = self.time_s - self._plan.pulse_s - self._skirt_s
        high_s = (self._position + count) / self._sample_rate + self._skirt_s
        for run in self._runs:
            if self._start_s(run) > high_s:
                break
            self._add_pulses(samples, *self._pulses(run, low_s, high_s))
        self._position += count
        while self._runs and self.time_s >= self._free_s(self._runs[0]):
            self._runs.popleft()
        return samples

    def _start_s(self, run: _Run) -> float:
        return run.first_slot * self._plan.slot_s

    def _free_s(self, run: _Run) -> float:
        return self._start_s(run) + (run.periods + 1) * self._plan.period_s

    def _pulses(self, run: _Run, low_s: float, high_s: float) -> tuple[Floats, Floats]:
        """Return the leading edges of a run that lie between two times, and their pulses' signs."""
        start_s, period_s = self._start_s(run), self._plan.period_s
        first = max(math.floor((low_s - start_s) / period_s), 0)
        end = int(min(math.floor((high_s - start_s) / period_s) + 1, run.periods))
        edges_s: Floats = (start_s + np.arange(first, end)[:, None] * period_s + self._pulse_times_s).ravel()
        chosen = np.flatnonzero((edges_s >= low_s) & (edges_s <= high_s))
        return edges_s[chosen], self._signs[chosen % self._plan.q]

    def _add_pulses(self, samples: Samples, edges_s: Floats, signs: Floats) -> None:
        bounds_s = edges_s + np.array([[-self._skirt_s], [self._plan.pulse_s + self._skirt_s]])
        bounds = np.ceil(bounds_s * self._sample_rate).astype(np.int64) - self._position
        firsts, ends = np.clip(bounds, 0, len(samples))
        widths = ends - firsts
        index = np.arange(widths.sum()) + np.repeat(ends - np.cumsum(widths), widths)
        time_s = (index + self._position) / self._sample_rate - np.repeat(edges_s, widths)
        values = pulse.waveform(time_s, self._plan.pulse_s, self._plan.sweep_hz)
        cycles = (index + self._position) * (self._plan.offset_hz / self._sample_rate) % 1
        values *= np.repeat(self._amplitude * signs, widths) * np.exp(2j * np.pi * cycles)
        # Pulses in neighbouring slots share samples when they nearly fill their slots.
        np.add.at(samples, index, (values.real if self._real else values).astype(samples.dtype))
