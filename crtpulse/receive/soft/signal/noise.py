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
from crtpulse.receive.soft.signal.correlator import MAX_ENERGY

#: The items of the tracker's state. The level is the mean of a noise cell, where a full-scale carrier gives
#: 1, and is 0 until something is heard. The deviation is that of a cell once it is scaled. Real noise is
#: neither white nor steady, so over a wide band that is far more than the square root of the mean. The power
#: unit is as in ``Frames``.
LEVEL, DEVIATION, POWER_UNIT, _BLOCKS, _DRIFT, _LIMIT, _CENSORED_MEAN, _BLOCK_SIGMA = range(8)


@lru_cache(maxsize=256)
def _mean_below(limit: float, dof: float) -> float:
    """Return the mean of noise cells under ``limit``, both in units of the noise level."""
    edges = np.linspace(0, math.sqrt(limit), 2001)  # in amplitude, where the density is smooth
    power = ((edges[1:] + edges[:-1]) / 2) ** 2
    log_density = (dof - 0.5) * np.log(power) - dof * power
    return float(np.average(power, weights=np.exp(log_density - log_density.max())))


class NoiseTracker:
    """Holds the ``state`` with which ``normalise`` follows the noise.

    Attributes:
        is_rough: The band is so wide that each frame's spread must be measured.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid, self.state = grid, np.zeros(8)
        self.is_rough = grid.dof > 2 * tuning.ROUGHEST_DOF
        self._recent_dofs: deque[float] = deque(maxlen=tuning.ROUGHNESS_FRAMES)
        self._assume(grid.dof)

    def _assume(self, dof: float) -> None:
        grid, limit = self._grid, 1 + max(tuning.QUIET_SIGMAS / math.sqrt(dof), tuning.QUIET_MARGIN)
        block_sigma = max(2 / math.sqrt(dof * grid.block / grid.window), tuning.NOISE_RIPPLE)
        self.state[DEVIATION] = grid.dof / math.sqrt(dof)
        self.state[_LIMIT:] = limit, _mean_below(limit, dof), block_sigma

    def measure_spread(self, cells: Floats) -> None:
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
def normalise(
    raw: Floats,
    mask: Integers,
    gain: Floats,
    energy: Floats,
    first: int,
    sizes: tuple[int, int, float],
    state: Floats,
) -> None:
    """Give each cell the gain that makes noise a Gamma variable of unit scale, from index ``first`` on.

    Where the level jumps, the instant is not known, so the blocks around it get a gain of 0: they are blind.
    A gain that is 0 already stays so.

    Args:
        raw: One frame's cells.
        mask: Not zero for the cells that known pulses touch.
        sizes: The blocks in a frame, the cells from one that is used to the next, and the mean of noise.
    """
    (blocks, stride, dof), scratch = sizes, np.empty(len(raw) // sizes[0] + 2)
    for block in range(blocks):
        low, high = block * len(raw) // blocks, (block + 1) * len(raw) // blocks
        cells, masks = raw[low:high], mask[low:high]
        gains, energies = gain[first + low : first + high], energy[first + low : first + high]
        count, peak = 0, 0.0
        for k in range(np.uint64(0), np.uint64(len(cells)), np.uint64(stride)):
            scratch[np.uint64(count)] = cells[k]
            count += (masks[k] == 0) & (gains[k] > 0)
            peak = cells[k] if cells[k] > peak else peak
        jumped = False
        if peak > 0 and count * stride >= tuning.LEAST_UNBLANKED * len(cells):
            jumped = _update(scratch[:count], peak / tuning.DYNAMIC_RANGE, state)
        if jumped:
            for k in range(max(first + 2 * low - high, 0), first + high):
                gain[k], energy[k] = 0, dof
        power_gain = dof / state[LEVEL] if state[LEVEL] > 0 else 1.0
        amplitude_gain = np.float32(math.sqrt(power_gain))
        for k in range(len(cells)):
            gains[k] *= amplitude_gain
            scaled = np.float32(min(cells[k] * power_gain, MAX_ENERGY))
            energies[k] = scaled if gains[k] > 0 else np.float32(dof)


@kernel
def _update(cells: Floats, floor: float, state: Floats) -> bool:
    """Take one block into the level, and tell whether the level jumped."""
    level = state[LEVEL]
    limit = state[_LIMIT]
    censored_mean = state[_CENSORED_MEAN]
    sigma = state[_BLOCK_SIGMA]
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
            state[LEVEL] = max(level, floor)
            return False
        if settled:
            break
    if level == 0 or abs(math.log(guess / level)) > tuning.GAIN_STEP_SIGMAS * sigma:
        state[LEVEL], state[_BLOCKS], state[_DRIFT] = guess, 1.0, 0.0
        return bool(level > 0)
    state[_DRIFT] += (math.log(guess / level) - state[_DRIFT]) / tuning.NOISE_YOUNG_BLOCKS
    if abs(state[_DRIFT]) > tuning.GAIN_RAMP_SIGMAS * sigma:  # a small step or a ramp: forget the past
        state[_BLOCKS] = 1.0
    state[_BLOCKS] = min(state[_BLOCKS] + 1, tuning.NOISE_BLOCKS)
    # One step from the running level is the steadier estimate, but closes only part of the distance.
    measured = guess if state[_BLOCKS] <= tuning.NOISE_YOUNG_BLOCKS else first_step
    state[LEVEL] += (measured - level) / state[_BLOCKS]
    return False
