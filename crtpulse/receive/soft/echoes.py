"""A source's echoes: its signal folded along its own schedule, without the other sources' pulses."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from crtpulse.arrays import Floats
from crtpulse.receive.soft.air import Air
from crtpulse.receive.soft.clock import Clock
from crtpulse.receive.soft.summary import Level
from crtpulse.receive.soft.timing import Fit, refit, sampling_sigma
from crtpulse.receive.soft.track import Track
from crtpulse.receive.soft.trains import DIRECT

#: The chance that a period of a source with no echo reports one.
FALSE_ECHO_CHANCE = 1e-5
_MAX_ECHOES = 8
_CLIP = 5.0
_LEAST_PULSES = 8
_MAX_CONTROLS = 2000


class FoundEcho(NamedTuple):
    """An echo's delay and its standard deviation, in fine samples, and its E/N0."""

    delay: float
    sigma: float
    level: float


class EchoFinder:
    """Looks for echoes from just after the direct pulse up to a delay of one slot."""

    def __init__(self, air: Air) -> None:
        self._air = air
        grid = air.grid
        # A nearer window would hold the end of the direct pulse, which can outweigh an echo beside it.
        nearest = min(math.ceil(1.1 * grid.pulse / grid.cell), grid.cells_per_slot + 1)
        self._lags = range(nearest, grid.cells_per_slot + 2)
        self._needed = math.log(len(self._lags) / FALSE_ECHO_CHANCE)
        self._trigger = -NormalDist().inv_cdf(math.exp(-self._needed))

    @property
    def _ceiling(self) -> float:
        return self._air.grid.dof + _CLIP * self._air.noise.deviation

    def find(self, track: Track) -> list[FoundEcho]:
        """Return the echoes in the period that begins at ``track.start``, the nearest first."""
        air, clock = self._air, track.fit.clock
        slots = air.schedules.pulses[track.source] + track.start
        # The margin is for an error in the noise level, which a long schedule would add up.
        trigger = self._trigger + 0.03 * len(slots) ** 0.5
        if max(air.fold(clock, slots, self._lags, DIRECT, self._ceiling).tolist()) < trigger:
            return []
        cells = air.cells_of(clock, slots)
        echoes: list[FoundEcho] = []
        for delay, level in self._peaks(track, air.cells_at(cells[:, None] + np.array(self._lags), DIRECT)):
            echo = self._time(track, delay, level)
            if echo and all(abs(echo.delay - other.delay) > 0.8 * air.grid.pulse for other in echoes):
                echoes.append(echo)
        return sorted(echoes)

    def _peaks(self, track: Track, fold: Floats) -> list[tuple[float, float]]:
        """Return the delay and level of each peak that the source's silent slots do not share."""
        air, grid = self._air, self._air.grid
        counts = np.isfinite(fold).sum(axis=0)
        medians = np.sort(fold, axis=0)[counts // 2 - (counts == 1), np.arange(len(counts))]
        totals = np.nansum(np.minimum(fold, 2 * medians + self._ceiling), axis=0)
        levels = np.where(counts >= _LEAST_PULSES, totals / np.maximum(counts, 1) - grid.dof, 0)
        slots = np.arange(air.schedules.period)
        silent = slots[~air.schedules.is_pulse(track.source, slots)]
        controls = air.cells_of(track.fit.clock, silent[:: len(silent) // _MAX_CONTROLS + 1] + track.start)
        reach, peaks = math.ceil(0.7 * grid.pulse / grid.cell), []
        for index in np.argsort(-levels)[: _MAX_ECHOES * 4 * reach]:
            if levels[index] * math.sqrt(counts[index]) < self._trigger * air.noise.deviation:
                continue
            if levels[index] < levels[max(index - reach, 0) : index + reach + 1].max():
                continue
            lag = self._lags[index]
            if self._surprise(fold[:, index], air.cells_at(controls + lag, DIRECT)) > self._needed:
                peaks.append((lag * grid.cell, float(levels[index])))
        return peaks[:_MAX_ECHOES]

    def _surprise(self, pulses: Floats, controls: Floats) -> float:
        """Return minus the logarithm of Chernoff's bound on ``pulses`` being this loud by chance."""
        pulses, controls = (
            np.minimum(cells[np.isfinite(cells)], self._ceiling) / self._air.noise.deviation
            for cells in (pulses, controls)
        )
        if len(controls) < _LEAST_PULSES:
            return 0.0
        # Among them all, how unlikely it is that the pulses drew the loud ones and the controls the quiet.
        pool = np.concatenate([pulses, controls])
        tilts = np.geomspace(0.05, 8, 20)[:, None] * [1, -1]
        tilts[:, 1] *= len(pulses) / len(controls)
        cumulants = np.log(np.exp(tilts[..., None] * (pool - pool.mean(dtype=np.float64))).mean(axis=-1))
        gain = (tilts * [pulses.mean() - pool.mean(), controls.mean() - pool.mean()]) - cumulants
        return float((gain @ [len(pulses), len(controls)]).max())

    def _time(self, track: Track, delay: float, level: float) -> FoundEcho | None:
        air, grid, direct = self._air, self._air.grid, track.fit.clock
        middle = track.start + air.schedules.period / 2
        # The rate is left a little free, since a target moves.
        motion = (grid.pulse / 8 / air.schedules.period) ** 2
        clock = Clock(middle, direct.at(middle) + delay, direct.spacing, grid.pulse**2, 0.0, motion)
        probes = air.schedules.pulses_between(
            track.source, track.start, track.start, track.start + air.schedules.period
        )
        known = Fit(clock, Level(level, 0.0), track.fit.blur)
        fit, _ = refit(air, track.source, probes, known, delay=delay, widest_gate=(delay - grid.pulse) / 2)
        found = fit.clock.at(middle) - direct.at(middle)
        # The tail of a real pulse is a peak at the first lag, but its timing slides back to the pulse.
        if (
            fit.clock is clock
            or abs(found - delay) > 0.6 * grid.pulse
            or not 1.05 * grid.pulse < found <= grid.slot
        ):
            return None
        sigma = math.hypot(fit.clock.sigma(middle), direct.sigma(middle), sampling_sigma(grid, direct))
        return FoundEcho(found, sigma, fit.level.mean)
