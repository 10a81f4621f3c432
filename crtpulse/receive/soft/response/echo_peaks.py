"""The lags at which a source has echoes: its signal folded along its own schedule, without others' pulses.

A lag holds an echo when the cells that far behind the source's pulses are louder than those behind its silent
slots. No law is assumed for either: Chernoff's bound on drawing them from one pool gives the false-alarm
chance.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from crtpulse.arrays import Floats, Integers
from crtpulse.receive.compiled import kernel, shared
from crtpulse.receive.plain_loops import ranked
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.scales import Scales
from crtpulse.receive.soft.schedules import EVERYONE
from crtpulse.receive.soft.signal.blanking import DIRECT
from crtpulse.receive.soft.signal.filters import Filter
from crtpulse.receive.soft.signal.store import FoldSpec, Store, cells_at, cells_of, noise_in
from crtpulse.receive.soft.tracking.estimate import Estimate

# The exponents that Chernoff's bound is tried at, in deviations of the noise.
_TILTS = tuple(np.geomspace(0.05, 8, 20).tolist())


class EchoLimits(NamedTuple):
    """How surprising an echo must be, and the deviations at which a normal sum would be so."""

    surprise: float
    trigger: float


def echo_limits(scales: Scales) -> EchoLimits:
    """Return the limits at which a period with no echo seldom shows one."""
    surprise = math.log(len(range(*_lags(scales, scales.pulse))) / tuning.FALSE_ECHO_CHANCE)
    return EchoLimits(surprise, -NormalDist().inv_cdf(math.exp(-surprise)))


def rehearse_echoes(store: Store, through: Filter) -> None:
    """Load the kernels here."""
    cells = cells_at(store, _silent_slots(store.owner, 1), through, DIRECT)
    _peaks(cells[None], 0.0, 0.0, 0.0, 1)
    _surprise(cells, cells[:0], 0.0, 1.0)


@shared
def echo_fold_spec(store: Store, through: Filter) -> FoldSpec:
    """Return how a source's cells are folded."""
    mean, noise = noise_in(store, through.pieces)
    return FoldSpec(*_lags(store.scales, through.width), DIRECT, mean + tuning.NOISE_CLIP * noise)


@shared
def echo_levels(
    store: Store, key: int, start: int, direct: Estimate, scores: Floats, limits: EchoLimits
) -> Floats:
    """Return for each lag of the fold the level of a peak that silent slots do not share, or else 0.

    Args:
        start: The slot in which the period begins.
        scores: Its fold, by ``echo_fold_spec``.
    """
    scales, clock, through = store.scales, direct.clock, direct.filter
    if max(scores[0]) < limits.trigger + tuning.NOISE_LEVEL_ERROR * math.sqrt(scales.q):
        return np.zeros(0)
    (first, end, _, ceiling), (mean, noise) = echo_fold_spec(store, through), noise_in(store, through.pieces)
    cells = np.arange(first, end).reshape(-1, 1) + cells_of(store, clock, store.pulses[key] + start)
    behind = cells_at(store, cells.ravel(), through, DIRECT).reshape(cells.shape)
    reach = math.ceil(tuning.ECHO_PEAK * scales.pulse / scales.cell)
    levels = _peaks(behind, mean, ceiling, limits.trigger * noise, reach)
    silent = cells_of(store, clock, _silent_slots(store.owner, key) + start)
    for n in range(len(levels)):
        if levels[n]:
            controls = cells_at(store, silent + (first + n), through, DIRECT)
            levels[n] *= _surprise(behind[n], controls, ceiling, noise) > limits.surprise
    return levels


@shared
def _lags(scales: Scales, width: float) -> tuple[int, int]:
    """Return the first lag at which echoes are sought, in cells, and the end of those lags.

    A nearer window would hold the end of the direct pulse, which can outweigh an echo beside it.
    """
    nearest = math.ceil((2 * tuning.NEAREST_ECHO - 1) * width / scales.cell)
    return min(nearest, scales.cells_per_slot + 1), scales.cells_per_slot + 2


@kernel
def _silent_slots(owner: Integers, source: int) -> Integers:
    """Return a sample of the slots of a period in which a source does not pulse."""
    slots, count = np.empty(len(owner), np.int64), 0
    for slot in range(len(owner) - 1):
        slots[count] = slot
        count += owner[slot] != source and owner[slot] != EVERYONE
    return slots[: count : count // tuning.BACKGROUND_SLOTS + 1].copy()


@kernel
def _peaks(behind: Floats, mean: float, ceiling: float, least: float, reach: int) -> Floats:
    """Return each row's level if it is the highest within ``reach`` and its sum stands out, or else 0."""
    levels, counts, peaks = np.zeros(len(behind)), np.zeros(len(behind)), np.zeros(len(behind))
    for n in range(len(behind)):
        heard = _heard(behind[n], math.inf, 1.0)
        if len(heard) >= tuning.LEAST_ECHO_PULSES:
            clipped = _heard(behind[n], tuning.LIKE_LEVEL * ranked(heard, len(heard) // 2) + ceiling, 1.0)
            levels[n], counts[n] = sum(clipped) / len(heard) - mean, len(heard)
    for n, level in enumerate(levels):
        if level * math.sqrt(counts[n]) >= least and level >= max(levels[max(n - reach, 0) : n + reach + 1]):
            peaks[n] = level
    return peaks


@kernel
def _surprise(behind_pulses: Floats, behind_controls: Floats, ceiling: float, noise: float) -> float:
    """Return minus the log of Chernoff's bound on the pulses being so loud, and the controls so quiet."""
    pulses, controls = _heard(behind_pulses, ceiling, noise), _heard(behind_controls, ceiling, noise)
    if len(controls) < tuning.LEAST_ECHO_PULSES:
        return 0.0
    count, ratio, best = len(pulses) + len(controls), len(pulses) / len(controls), -math.inf
    mean, excess = (sum(pulses) + sum(controls)) / count, sum(pulses) - ratio * sum(controls)
    for tilt in _TILTS:
        up = down = 0.0
        for values in (pulses, controls):
            for value in values:
                up += math.exp(tilt * (value - mean))
                down += math.exp(ratio * tilt * (mean - value))
        gain = tilt * excess - len(pulses) * math.log(up / count) - len(controls) * math.log(down / count)
        if gain < best:  # it is concave in the tilt
            break
        best = gain
    return best


@kernel
def _heard(cells: Floats, ceiling: float, unit: float) -> Floats:
    """Return those that are not NaN, clipped, in a unit."""
    heard, count = np.empty(len(cells)), 0
    for cell in cells:
        heard[count] = min(cell, ceiling) / unit
        count += not math.isnan(cell)
    return heard[:count]
