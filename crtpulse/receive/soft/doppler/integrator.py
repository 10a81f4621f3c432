"""Cutting the signal into dwells, and finding each one's moving echoes."""

import math
from collections import defaultdict, deque

import numpy as np

from crtpulse.arrays import Complexes, Floats
from crtpulse.events import Echo
from crtpulse.pulse import keeps_phase
from crtpulse.receive.measurements import DopplerMap, Tap
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.decision.following import Sighting
from crtpulse.receive.soft.doppler.clutter import Illuminator, cancel_clutter
from crtpulse.receive.soft.doppler.maps import Map, MovingEcho, find_echoes
from crtpulse.receive.soft.doppler.rows import compile_now
from crtpulse.receive.soft.signal.history import History
from crtpulse.units import decibels


class Integrator:
    """Works on one stretch of signal. Its first dwell begins with the first certain period.

    Args:
        carrier_hz: The plan's carrier on the air.

    Attributes:
        unsteady: The sources whose carriers have been found too unsteady.
    """

    def __init__(
        self, history: History, origin_s: float, dwell_s: float, carrier_hz: float, tap: Tap | None
    ) -> None:
        self._history, self._grid, self._origin_s, self._tap = history, history.grid, origin_s, tap
        self._dwell, self.carrier_hz = round(dwell_s / history.grid.fine_s), carrier_hz
        # Pulses and their echoes reach over the ends of a dwell.
        self._margin = math.ceil(2 * (tuning.STILL_SLOTS + 4) * history.grid.slot) + 32
        self._samples = np.empty(self._dwell + 2 * self._margin, np.complex64)  # new pages are slow
        self._frames: deque[Complexes] = deque()
        self._first = self._end = 0
        self._begin: int | None = None
        self._periods: dict[int, list[Sighting]] = defaultdict(list)
        self._found: dict[int, tuple[float, int, list[MovingEcho]]] = {}
        self.unsteady: set[int] = set()
        compile_now()

    def append(self, frames: Complexes) -> None:
        """Add the next frames of fine samples."""
        self._frames.extend(frames)
        self._end += frames.size
        oldest = self._end - self._dwell - (tuning.HISTORY_PERIODS + 1) * self._history.period
        while self._first + self._grid.frame < oldest:
            self._first += len(self._frames.popleft())

    def note(self, source: int, period: Sighting) -> None:
        """Note where a source's pulses were in one period."""
        if period.certain:
            self._periods[source].append(period)
            self._begin = int(period.position) if self._begin is None else self._begin

    def integrate(self, *, final: bool) -> None:
        """Find the echoes of each dwell whose periods have all been heard."""
        wait = -self._dwell / 2 if final else tuning.DWELL_WAIT_PERIODS * self._history.period
        while self._begin is not None and self._begin + self._dwell + wait <= self._end:
            self._integrate(max(self._begin, self._first), min(self._begin + self._dwell, self._end))
            self._begin += self._dwell
            for periods in self._periods.values():
                periods[:] = [one for one in periods if one.position + 2 * one.length > self._begin]

    def take_echoes(self, source: int, period: Sighting) -> tuple[tuple[Echo, ...], float]:
        """Return the echoes for a period to list, as they are then, and the length of their dwell or 0."""
        middle, length, found = self._found.pop(source, (0.0, 0, [])) if period.certain else (0.0, 0, [])
        age = period.position + period.length / 2 - middle
        if age > length + tuning.HISTORY_PERIODS * period.length:  # they are an earlier run's
            return (), 0.0
        return self._echoes(found, age * self._grid.fine_s), length * self._grid.fine_s

    def _integrate(self, first: int, end: int) -> None:
        grid = self._grid
        sources = [one for source in sorted(self._periods) if (one := self._illuminator(source, first, end))]
        if not sources or (samples := self._dwell_samples(first, end)) is None:
            return
        directs, noise = cancel_clutter(samples, sources)
        maps = [Map(grid, source, samples, directs) for source in sources]
        pictures = [one.values for one in maps]
        find_echoes(maps)
        for source, found, values in zip(sources, maps, pictures, strict=True):
            self._found[source.source] = (first + end) / 2, end - first, sorted(found.echoes)
            if not _is_steady(source, grid.slot, noise):
                self.unsteady.add(source.source)
            if self._tap:
                picture = DopplerMap(
                    source=source.source,
                    time_s=self._origin_s + grid.time_s((first + end) / 2),
                    delays_s=found.delays * grid.fine_s,
                    dopplers_hz=found.dopplers / grid.plan.slot_s,
                    values=values,
                    threshold=found.threshold,
                    echoes=self._echoes(sorted(found.echoes), 0.0),
                )
                self._tap(picture)

    def _dwell_samples(self, first: int, end: int) -> Complexes | None:
        """Return the samples of a dwell between margins, at a level near 1, unless most were lost."""
        starts, margin = range(self._first - first, end - first, self._grid.frame), self._margin
        parts = [fine[max(-at, 0) : end - first - at] for at, fine in zip(starts, self._frames, strict=False)]
        some = np.abs(np.concatenate([part[::97] for part in parts]))
        if 2 * np.count_nonzero(some) < len(some):
            return None
        samples, at = self._samples[: end - first + 2 * margin], margin
        samples[:margin] = samples[-margin:] = 0
        for part in parts:
            np.multiply(
                part.view(np.float32), 1 / some.max(), samples[at : (at := at + len(part))].view(np.float32)
            )
        return samples

    def _illuminator(self, source: int, first: int, end: int) -> Illuminator | None:
        """Return a source's pulses in a dwell."""
        grid, periods = self._grid, self._periods[source]
        if not periods or periods[0].position > end:
            return None
        edges, signs = self._pulses(source, periods)
        inside = (edges > first - (tuning.STILL_SLOTS + 1) * grid.slot) & (edges < end)
        edges, signs = edges[inside], signs[inside]
        if len(edges) < 2 * tuning.LEAST_PULSES:
            return None
        width, carrier = periods[-1].width, periods[-1].carrier
        is_other_width = 2 * tuning.WIDTH_SLACK < abs(width / grid.pulse - 1) < tuning.MAX_WIDTH_ERROR
        width, carrier = width if is_other_width else grid.pulse, 0.0 if math.isnan(carrier) else carrier
        return Illuminator(grid, source, edges - first + self._margin, signs, width, carrier)

    def _pulses(self, source: int, periods: list[Sighting]) -> tuple[Floats, Floats]:
        """Return the edges and signs of some periods, and of a few beside each that were not reported."""
        shares, reach = (
            self._history.schedules.pulses[source] / self._grid.plan.period_slots,
            tuning.HISTORY_PERIODS,
        )
        around = (np.arange(-reach, reach)[:, None] + shares).ravel()
        parts: list[Floats] = []
        for period, after in zip(periods, [*(one.position for one in periods[1:]), math.inf], strict=True):
            edges = period.position + period.length * around[reach * len(shares) * bool(parts) :]
            parts.append(edges[edges < after - 0.9 * self._grid.slot])
        signs = [np.resize(self._history.schedules.signs[source], len(part)) for part in parts]
        return np.concatenate(parts), np.concatenate(signs)

    def _echoes(self, found: list[MovingEcho], age_s: float) -> tuple[Echo, ...]:
        """Return echoes with the delays that they have ``age_s`` after the middle of their dwell."""
        fine_s, slot_s = self._grid.fine_s, self._grid.plan.slot_s
        return tuple(
            Echo(
                delay_s=echo.delay * fine_s - echo.doppler / slot_s / self.carrier_hz * age_s,
                sigma_s=echo.delay_sigma * fine_s,
                power_db=decibels(echo.power),
                doppler_hz=echo.doppler / slot_s,
                doppler_sigma_hz=echo.doppler_sigma / slot_s,
            )
            for echo in found
        )


def _is_steady(source: Illuminator, slot: float, noise: float) -> bool:
    """Tell whether a carrier keeps its phase and its frequency from one pulse to the next."""
    gains, rows = source.gains * source.signs, source.clear_pulses
    slots, half = (
        np.append(0, np.rint(np.diff(source.starts) / slot).cumsum()).astype(np.int64),
        rows.shape[1] // 2,
    )
    level = np.mean(np.abs(gains) ** 2) * rows.shape[1] / (noise + 1e-30)
    if level < tuning.HIGH_SNR:  # noise hides both
        return True
    if not keeps_phase(gains, slots):
        return False
    if not (half and len(rows)):
        return True
    slopes = np.sum(rows[:, half : 2 * half] * rows[:, :half].conj(), axis=1)
    # The median of a normal error's square is 0.455 of its variance, of which noise explains 4 / level.
    scatter = np.median(np.angle(slopes * slopes.sum().conj()) ** 2) / 0.455 - 4 / level
    return bool(scatter * (slot / half) ** 2 < tuning.STEADY_TURN**2)
