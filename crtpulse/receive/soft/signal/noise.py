"""The noise level, taken from the quiet cells of each block and followed through gain steps.

A noise cell is a Gamma variable. The level N solves N = mean(cells under cN) / m, where m is the mean that
noise of level 1 has under c. Pulses lie above that limit, so they do not raise it.
"""

import math
from collections import deque
from functools import lru_cache

import numpy as np

from crtpulse.arrays import Floats, Integers
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.compiled import kernel
from crtpulse.receive.soft import tuning

_LEVEL, _BLOCKS, _DRIFT = range(3)


@lru_cache(maxsize=256)
def _mean_below(limit: float, dof: float) -> float:
    """Return the mean of noise cells under ``limit``, both in units of the noise level."""
    edges = np.linspace(0, math.sqrt(limit), 2001)  # in amplitude, where the density is smooth
    power = ((edges[1:] + edges[:-1]) / 2) ** 2
    log_density = (dof - 0.5) * np.log(power) - dof * power
    return float(np.average(power, weights=np.exp(log_density - log_density.max())))


class NoiseTracker:
    """Gives each cell the gain that makes noise a Gamma variable of unit scale.

    Where the level jumps, the instant is not known, so the blocks around it get a gain of 0: they are blind.

    Attributes:
        deviation: The standard deviation of a noise cell. Real noise is neither white nor steady, so over a
            wide band it is far more than the square root of the mean.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._recent_dofs: deque[float] = deque(maxlen=tuning.ROUGHNESS_FRAMES)
        self._assume(grid.dof)
        self._stride = max(1, int(grid.pulse / grid.cell / 2))
        self._state = np.zeros(3)
        self._scratch = np.zeros(math.ceil(grid.block / grid.cell) + 4)

    @property
    def level(self) -> float:
        """The mean of a noise cell, where a full-scale carrier gives 1. It is 0 until something is heard."""
        return float(self._state[_LEVEL])

    def normalise(self, raw: Floats, mask: Integers, gain: Floats, energy: Floats, first: int) -> None:
        """Fill ``gain`` and ``energy`` from index ``first`` on. A gain that is 0 already stays so.

        Args:
            raw: One frame's cells.
            mask: Not zero for the cells that known pulses touch.
        """
        if self._grid.dof > 2 * tuning.ROUGHEST_DOF:
            self._measure_spread(raw[(mask == 0) & (gain[first : first + len(raw)] > 0)])
        settings = self._settings
        blocks = self._grid.frame_blocks
        _follow(raw, mask, gain, energy, first, blocks, self._stride, settings, self._state, self._scratch)

    def _assume(self, dof: float) -> None:
        grid = self._grid
        self.deviation = grid.dof / math.sqrt(dof)
        limit = 1 + max(tuning.QUIET_SIGMAS / math.sqrt(dof), tuning.QUIET_MARGIN)
        block_sigma = max(2 / math.sqrt(dof * grid.block / grid.window), tuning.NOISE_RIPPLE)
        self._settings = (grid.dof, limit, _mean_below(limit, dof), block_sigma)

    def _measure_spread(self, cells: Floats) -> None:
        """Judge the noise's degrees of freedom from two low quantiles, which pulses hardly reach."""
        if len(cells) < tuning.LEAST_NOISE_CELLS:
            return
        ranked = np.sort(cells[:: len(cells) // 1024 | 1])
        low, high = ranked[len(ranked) // 10], ranked[2 * len(ranked) // 5]
        if 0 < low < high:
            ratio = (high / low) ** (1 / 3)  # the cube root of a Gamma variable is nearly normal
            self._recent_dofs.append(((1.28 * ratio - 0.25) / (3 * (ratio - 1))) ** 2)
            dof = max(sorted(self._recent_dofs)[len(self._recent_dofs) // 2], tuning.ROUGHEST_DOF)
            self._assume(2 ** (round(4 * math.log2(dof)) / 4) if dof < self._grid.dof / 2 else self._grid.dof)


@kernel
def _follow(
    raw: Floats,
    mask: Integers,
    gain: Floats,
    energy: Floats,
    first: int,
    blocks: int,
    stride: int,
    settings: tuple[float, float, float, float],
    state: Floats,
    scratch: Floats,
) -> None:
    dof, limit, censored_mean, sigma = settings
    for block in range(blocks):
        low, high = block * len(raw) // blocks, (block + 1) * len(raw) // blocks
        cells, masks = raw[low:high], mask[low:high]
        gains, energies = gain[first + low : first + high], energy[first + low : first + high]
        count, peak = 0, 0.0
        for k in range(0, len(cells), stride):
            scratch[count] = cells[k]
            count += (masks[k] == 0) & (gains[k] > 0)
            peak = max(peak, cells[k])
        jumped = False
        if peak > 0 and count * stride >= tuning.LEAST_UNBLANKED * len(cells):
            jumped = _update(scratch[:count], peak / tuning.DYNAMIC_RANGE, limit, censored_mean, sigma, state)
        if jumped:
            for k in range(max(first + 2 * low - high, 0), first + high):
                gain[k], energy[k] = 0, dof
        power_gain = dof / state[_LEVEL] if state[_LEVEL] > 0 else 1.0
        amplitude_gain = np.float32(math.sqrt(power_gain))
        for k in range(len(cells)):
            gains[k] *= amplitude_gain
            energies[k] = min(cells[k] * power_gain, 1e12) if gains[k] > 0 else dof


@kernel
def _update(
    cells: Floats, floor: float, limit: float, censored_mean: float, sigma: float, state: Floats
) -> bool:
    """Take one block into the level, and tell whether the level jumped."""
    level = state[_LEVEL]
    guess, first_step = max(level, floor), 0.0
    for step in range(200):
        count, total, bound = 0, 0.0, limit * guess
        for k in range(len(cells)):
            count += cells[k] < bound
            total += cells[k] if cells[k] < bound else 0.0
        enough = count >= tuning.LEAST_QUIET * len(cells)
        better = total / count / censored_mean if enough else guess * limit
        if step == 0:
            first_step = better
        settled = enough and abs(better / guess - 1) < tuning.NOISE_SETTLED * sigma
        guess = better
        if guess < floor:
            state[_LEVEL] = max(level, floor)
            return False
        if settled:
            break
    if level == 0 or abs(math.log(guess / level)) > tuning.GAIN_STEP_SIGMAS * sigma:
        state[_LEVEL], state[_BLOCKS], state[_DRIFT] = guess, 1.0, 0.0
        return bool(level > 0)
    state[_DRIFT] += (math.log(guess / level) - state[_DRIFT]) / tuning.NOISE_YOUNG_BLOCKS
    if abs(state[_DRIFT]) > tuning.GAIN_RAMP_SIGMAS * sigma:  # a small step or a ramp: forget the past
        state[_BLOCKS] = 1.0
    state[_BLOCKS] = min(state[_BLOCKS] + 1, tuning.NOISE_BLOCKS)
    # One step from the running level is the steadier estimate, but closes only part of the distance.
    state[_LEVEL] += ((guess if state[_BLOCKS] <= tuning.NOISE_YOUNG_BLOCKS else first_step) - level) / state[
        _BLOCKS
    ]
    return False
