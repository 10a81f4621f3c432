"""Finding a source by its spectral lines, which no room can move.

A periodic train on a steady carrier has a line at each multiple of 1/period. A schedule puts most of its
power into a few lines of its own in each multiple of the slot rate. Reverberation changes their levels, but
they stand out however the pulses are smeared.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from crtpulse.arrays import Complexes, Floats
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.room.band import Band
from crtpulse.receive.soft.schedules import Schedules
from crtpulse.receive.soft.signal.decimator import Window

_PADDING = 3
# Onsets are tried at so many places in a period, and carriers at so many in a bin of the search.
_BLOCKS, _TRIES = 64, 8


class Comb(NamedTuple):
    """The lines of one source.

    Attributes:
        score: Over the floor, their power in all but one of the source's sets.
        power: Their total power.
        carrier: In cycles a sample.
        period: In samples.
        onset: About where they begin.
    """

    source: int
    score: float
    power: float
    carrier: float
    period: float
    onset: float = -math.inf


class LineSearch:
    """Searches one period of signal over sources, carriers and the rates of crystal clocks."""

    def __init__(self, band: Band, schedules: Schedules) -> None:
        plan, self._length = band.grid.plan, round(band.period)
        self._size = fft.next_fast_len(_PADDING * self._length, real=True)
        self._taper = np.hanning(self._length).astype(np.float32)
        tolerance = tuning.ROOM_CLOCK_PPM * 1e-6
        # Further off, the lines of one carrier are those of another.
        reach_hz = (
            math.inf if plan.tolerance_hz is None else plan.tolerance_hz + tolerance * abs(plan.offset_hz)
        )
        reach = math.ceil(min(reach_hz * band.sample_s, 0.5 / band.slot) * self._size)
        self._carriers = np.arange(-reach, reach + 1)
        steps = round(tolerance * band.period / band.pulse / tuning.ROOM_RATE_STEP)
        self._periods = band.period * (1 + tolerance * np.arange(-steps, steps + 1) / (steps + 0.5))
        most = min(tuning.LINE_SETS, plan.p - 1)
        count = max(round(tuning.LINE_BAND * band.slot / band.pulse), 1)
        # The line that all sources share, and a null to each side, tell a comb from itself one line along.
        places = np.array([*range(-most, 0), *range(1, most + 1), 0, -plan.p, plan.p])
        self._own, self._signs = 2 * most, np.where(np.abs(places) == plan.p, -1.0, 1.0)
        inverses = np.array(
            [pow(int(schedules.steps[source]), -1, plan.period_slots) for source in plan.sources]
        )
        every_set = np.arange(plan.period_slots)[:, None] + plan.period_slots * np.arange(-count, count)
        lines = every_set[inverses[:, None] * places % plan.period_slots]
        self._every_set = np.rint(every_set * self._size / band.period).astype(np.int64)
        # By source, rate, set and multiple of the slot rate.
        self._bins = np.rint(lines[:, None] * self._size / self._periods[:, None, None]).astype(np.int64)
        self._lines = lines[:, : self._own].reshape(len(lines), -1)
        self._groups = 2 * count * 2
        self._threshold = tuning.LINE_SCORE + tuning.LINE_SIGMAS / math.sqrt(2 * count)

    def find(self, samples: Complexes, sources: list[int], cancelled: Complexes | None = None) -> list[Comb]:
        """Return those of ``sources`` whose lines are in the last period of ``samples``, loudest first.

        A share of what was ``cancelled`` counts as noise, since what is left of it can pass for other lines.
        """
        return [comb for comb in self.best(samples, sources, cancelled) if comb.score > self._threshold]

    def best(self, samples: Complexes, sources: list[int], cancelled: Complexes | None = None) -> list[Comb]:
        """Return each source's best comb, however faint, loudest first."""
        if not sources:
            return []
        power = self._spectrum(samples)
        groups = power[: self._size - self._size % self._groups].reshape(self._groups, -1)
        floors = (
            np.median(groups[:, ::_PADDING], axis=1) / math.log(2)
            + 1e-30
            + power.max() / tuning.DYNAMIC_RANGE
        )
        noise = np.interp(np.arange(self._size), (np.arange(self._groups) + 0.5) * groups.shape[1], floors)
        over = power / (noise if cancelled is None else noise + tuning.LINES_LEFT * self._spectrum(cancelled))
        # A drum's lines stand far over the floor too, but they raise most sets alike.
        over /= max(np.median(over.take(self._every_set, mode="wrap").mean(axis=1)), 1.0)
        found = []
        for source in sources:
            bins = self._bins[source - 1][..., None] + self._carriers
            sets = over.take(bins, mode="wrap").mean(axis=2)
            rate, carrier = np.unravel_index((self._signs @ np.log(sets + 1)).argmax(), sets.shape[::2])
            score = float(np.sort(sets[rate, : self._own, carrier])[int(self._own > 4)])
            total = float(power.take(bins[rate, : self._own, :, carrier], mode="wrap").sum())
            cycles, period = float(self._carriers[carrier]) / self._size, float(self._periods[rate])
            found.append(Comb(source, score, total, cycles, period))
        return sorted(found, key=lambda comb: -comb.power)

    def _spectrum(self, samples: Complexes) -> Floats:
        last = samples[-self._length :]
        spectrum = fft.fft(last * self._taper[self._length - len(last) :], self._size)
        power: Floats = spectrum.real**2 + spectrum.imag**2
        return power

    def dated(self, comb: Comb, window: Window) -> Comb:
        """Return a comb with the onset, and a finer carrier, that give its lines the most energy."""
        length = max(self._length // _BLOCKS, 1)
        count = len(window.samples) // length
        cycles = comb.carrier + self._lines[comb.source - 1] / comb.period
        # Blocks are counted back from the last.
        blocks = window.samples[::-1][: count * length].reshape(count, length)
        starts = np.arange(count) * length
        sums = blocks @ np.exp(2j * np.pi * np.outer(np.arange(length), cycles)).astype(np.complex64)
        sums *= np.exp(2j * np.pi * np.outer(starts, cycles))
        offsets = np.arange(-_TRIES, _TRIES + 1) / (_TRIES * self._size)
        turned = sums * np.exp(2j * np.pi * np.outer(offsets, starts)).astype(np.complex64)[..., None]
        heard = np.cumsum(window.heard[::-1][: count * length : length]) + 1e-9
        totals = turned.cumsum(axis=1).view(np.float32)
        energy = np.einsum("ijk,ijk->ij", totals, totals) / heard
        offset, block = np.unravel_index(energy.argmax(), energy.shape)
        is_heard = (heard[-1] - heard[block]) * length > tuning.JUDGED_SHARE * self._length
        onset = window.end - (block + 1) * length if is_heard else -math.inf
        return comb._replace(carrier=comb.carrier + offsets[offset], onset=float(onset))
