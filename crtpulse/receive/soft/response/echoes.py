"""A source's echoes: its signal folded along its own schedule, without the other sources' pulses.

A lag holds an echo when the cells that far behind the source's pulses are louder than those behind its silent
slots. No law is assumed for either: Chernoff's bound on drawing them from one pool gives the false-alarm
chance.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from crtpulse.arrays import Floats
from crtpulse.receive.compiled import shared
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.scales import Scales, sampling_sigma
from crtpulse.receive.soft.signal.blanking import DIRECT
from crtpulse.receive.soft.signal.filters import Filter
from crtpulse.receive.soft.signal.history import History
from crtpulse.receive.soft.signal.store import Store, Sums, noise_in
from crtpulse.receive.soft.tracking.clock import Rate
from crtpulse.receive.soft.tracking.discriminators import Level
from crtpulse.receive.soft.tracking.estimate import Estimate
from crtpulse.receive.soft.tracking.loop import track

# The exponents that Chernoff's bound is tried at, in deviations of the noise.
_TILTS = np.geomspace(0.05, 8, 20)


class FoundEcho(NamedTuple):
    """An echo's delay and its standard deviation, in fine samples, and its E/N0."""

    delay: float
    sigma: float
    level: float


class EchoFinder:
    """Looks for echoes from just after the direct pulse up to a delay of one slot."""

    def __init__(self, history: History) -> None:
        self._history, (self._needed, self._trigger) = history, echo_limits(history.scales)

    def find(self, key: int, start: int, direct: Estimate) -> list[FoundEcho]:
        """Return the echoes in the period that begins in slot ``start``, the nearest first."""
        history, slots = self._history, self._history.schedules.pulses[key] + start
        scores = history.fold(
            direct.clock, np.ones(1), direct.filter, slots, echo_sums(history.store, direct.filter)
        )
        if not stands_out(scores, self._trigger, len(slots)):
            return []
        echoes: list[FoundEcho] = []
        for delay, level in self._peaks(key, start, direct):
            echo = self._time(key, start, direct, delay, level)
            apart = tuning.ECHO_RESOLUTION * history.grid.pulse
            if echo and all(abs(echo.delay - other.delay) > apart for other in echoes):
                echoes.append(echo)
        return sorted(echoes)

    def _peaks(self, key: int, start: int, direct: Estimate) -> list[tuple[float, float]]:
        """Return the delay and level of each peak that the source's silent slots do not share."""
        history, (clock, _, through, *_) = self._history, direct
        grid, schedules, (*span, _, ceiling) = (
            history.grid,
            history.schedules,
            echo_sums(history.store, through),
        )
        (mean, noise), lags = history.noise_in(through.pieces), range(*span)
        cells = history.cells_of(clock, schedules.pulses[key] + start)
        fold = history.cells_at(cells[:, None] + np.array(lags), through, DIRECT)
        counts = np.isfinite(fold).sum(axis=0)
        medians = np.sort(fold, axis=0)[counts // 2 - (counts == 1), np.arange(len(counts))]
        totals = np.nansum(np.minimum(fold, tuning.LIKE_LEVEL * medians + ceiling), axis=0)
        levels = np.where(counts >= tuning.LEAST_ECHO_PULSES, totals / np.maximum(counts, 1) - mean, 0)
        silent = np.flatnonzero(~schedules.is_pulse(key, np.arange(schedules.period)))
        controls = history.cells_of(clock, silent[:: len(silent) // tuning.BACKGROUND_SLOTS + 1] + start)
        reach, peaks = math.ceil(tuning.ECHO_PEAK * grid.pulse / grid.cell), []
        for index in np.argsort(-levels)[: tuning.MAX_ECHOES * 4 * reach]:
            if levels[index] * math.sqrt(counts[index]) < self._trigger * noise:
                continue
            if levels[index] < levels[max(index - reach, 0) : index + reach + 1].max():
                continue
            samples = fold[:, index], history.cells_at(controls + lags[index], through, DIRECT)
            if (
                _surprise(*(np.minimum(each[np.isfinite(each)], ceiling) / noise for each in samples))
                > self._needed
            ):
                peaks.append((lags[index] * grid.cell, float(levels[index])))
        return peaks[: tuning.MAX_ECHOES]

    def _time(self, key: int, start: int, direct: Estimate, delay: float, level: float) -> FoundEcho | None:
        grid, period = self._history.grid, self._history.schedules.period
        middle, width = start + period / 2, direct.filter.width
        spacing = (direct.clock.at(start + period) - direct.clock.at(start)) / period
        rate = Rate(spacing, tuning.ECHO_MOTION * grid.pulse / period)
        guess = Estimate(direct.clock.moved(delay).unsure(), Level(level, 0.0), direct.filter, rate)
        probes = self._history.schedules.pulses_between(key, start, start, start + period)
        echo, _ = track(self._history, key, probes, guess, delay=delay)
        found = echo.clock.at(middle) - direct.clock.at(middle)
        # The tail of a real pulse is a peak at the first lag, but its timing slides back to the pulse.
        has_slid = abs(found - delay) > tuning.ECHO_SLIDE * grid.pulse
        if not len(echo.fixes) or has_slid or not tuning.NEAREST_ECHO * width < found <= grid.slot:
            return None
        sigma = math.hypot(
            echo.clock.sigma(middle),
            direct.clock.sigma(middle),
            sampling_sigma(self._history.scales, spacing, direct.filter.pieces),
        )
        return FoundEcho(found, sigma, echo.level.mean)


def echo_limits(scales: Scales) -> tuple[float, float]:
    """Return how surprising an echo must be, and the deviations at which a normal sum would be so."""
    needed = math.log(len(range(*_lags(scales, scales.pulse))) / tuning.FALSE_ECHO_CHANCE)
    return needed, -NormalDist().inv_cdf(math.exp(-needed))


@shared
def echo_sums(store: Store, through: Filter) -> Sums:
    """Return how a source's cells are folded."""
    mean, noise = noise_in(store, through.pieces)
    return Sums(*_lags(store.scales, through.width), DIRECT, mean + tuning.NOISE_CLIP * noise)


@shared
def stands_out(scores: Floats, trigger: float, pulses: int) -> bool:
    """Tell whether some lag's sum is worth a closer look."""
    return bool(max(scores[0]) >= trigger + tuning.NOISE_LEVEL_ERROR * math.sqrt(pulses))


@shared
def _lags(scales: Scales, width: float) -> tuple[int, int]:
    """A nearer window would hold the end of the direct pulse, which can outweigh an echo beside it."""
    nearest = math.ceil((2 * tuning.NEAREST_ECHO - 1) * width / scales.cell)
    return min(nearest, scales.cells_per_slot + 1), scales.cells_per_slot + 2


def _surprise(pulses: Floats, controls: Floats) -> float:
    """Return minus the log of Chernoff's bound on the pulses being so loud, and the controls so quiet."""
    if len(controls) < tuning.LEAST_ECHO_PULSES:
        return 0.0
    pool = np.concatenate([pulses, controls])
    tilts = _TILTS[:, None] * [1, -len(pulses) / len(controls)]
    cumulants = np.log(np.exp(tilts[..., None] * (pool - pool.mean(dtype=np.float64))).mean(axis=-1))
    gain = (tilts * [pulses.mean() - pool.mean(), controls.mean() - pool.mean()]) - cumulants
    return float((gain @ [len(pulses), len(controls)]).max())
