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
from crtpulse.receive.compiled import shared
from crtpulse.receive.records import Record, new_record
from crtpulse.receive.soft.tuning import (
    DYNAMIC_RANGE,
    GAIN_RAMP_SIGMAS,
    GAIN_STEP_SIGMAS,
    LEAST_NOISE_CELLS,
    LEAST_QUIET,
    LEAST_UNBLANKED,
    NOISE_BLOCKS,
    NOISE_RIPPLE,
    NOISE_SETTLED,
    NOISE_YOUNG_BLOCKS,
    QUIET_MARGIN,
    QUIET_SIGMAS,
    ROUGHEST_DOF,
    ROUGHNESS_FRAMES,
)

#: Every energy is clipped here, so that its square fits a float32.
MAX_ENERGY = 1e12


class Noise(Record):
    """What is known of the noise.

    Attributes:
        level: The mean of a noise cell, where a full-scale carrier gives 1. It is 0 until something is heard.
        deviation: That of a cell once it is scaled. Real noise is neither white nor steady, so over a wide
            band it is far more than the square root of the mean.
        power_unit: As in ``Frames``.
    """

    level: float
    deviation: float
    power_unit: float
    blocks: float
    drift: float
    limit: float
    censored_mean: float
    block_sigma: float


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
        self._grid, self.state = grid, new_record(Noise)
        self.is_rough = grid.dof > 2 * ROUGHEST_DOF
        self._recent_dofs: deque[float] = deque(maxlen=ROUGHNESS_FRAMES)
        self._assume(grid.dof)

    def _assume(self, dof: float) -> None:
        grid, limit = self._grid, 1 + max(QUIET_SIGMAS / math.sqrt(dof), QUIET_MARGIN)
        block_sigma = max(2 / math.sqrt(dof * grid.block / grid.window), NOISE_RIPPLE)
        self.state.deviation = grid.dof / math.sqrt(dof)
        self.state.limit, self.state.censored_mean = limit, _mean_below(limit, dof)
        self.state.block_sigma = block_sigma

    def measure_spread(self, cells: Floats) -> None:
        """Judge the noise's degrees of freedom from two low quantiles, which pulses hardly reach."""
        if len(cells) < LEAST_NOISE_CELLS:
            return
        ranked = np.sort(cells[:: len(cells) // 1024 | 1])
        low, high = ranked[len(ranked) // 10], ranked[2 * len(ranked) // 5]
        if 0 < low < high:
            ratio = (high / low) ** (1 / 3)  # the cube root of a Gamma variable is nearly normal
            self._recent_dofs.append(((1.28 * ratio - 0.25) / (3 * (ratio - 1))) ** 2)
            dof = max(sorted(self._recent_dofs)[len(self._recent_dofs) // 2], ROUGHEST_DOF)
            self._assume(2 ** (round(4 * math.log2(dof)) / 4) if dof < self._grid.dof / 2 else self._grid.dof)


@shared
def normalise(
    raw: Floats,
    mask: Integers,
    gain: Floats,
    energy: Floats,
    first: int,
    sizes: tuple[int, int, float],
    state: Noise,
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
        if peak > 0 and count * stride >= LEAST_UNBLANKED * len(cells):
            jumped = _update(scratch[:count], peak / DYNAMIC_RANGE, state)
        if jumped:
            for k in range(max(first + 2 * low - high, 0), first + high):
                gain[k], energy[k] = 0, dof
        # Any pulse would have been heard in the digital silence before the first.
        power_gain = dof / state.level if state.level > 0 else MAX_ENERGY**2 * (peak == 0)
        amplitude_gain = np.float32(math.sqrt(power_gain))
        for k in range(len(cells)):
            gains[k] *= amplitude_gain
            scaled = np.float32(min(cells[k] * power_gain, MAX_ENERGY))
            energies[k] = scaled if gains[k] > 0 else np.float32(dof)


@shared
def _update(cells: Floats, floor: float, state: Noise) -> bool:
    """Take one block into the level, and tell whether the level jumped."""
    level, limit, censored_mean, sigma = state.level, state.limit, state.censored_mean, state.block_sigma
    guess, first_step = max(level, floor), 0.0
    for step in range(200):
        count, total, bound = 0, 0.0, limit * guess
        for k in range(len(cells)):
            count += cells[k] < bound
            total += cells[k] if cells[k] < bound else 0.0
        enough = count >= LEAST_QUIET * len(cells)
        better = total / count / censored_mean if enough else guess * limit
        if step == 0:
            first_step = better
        settled = enough and abs(better / guess - 1) < NOISE_SETTLED * sigma
        guess = better
        if guess < floor:
            state.level = max(level, floor)
            return False
        if settled:
            break
    if level == 0 or abs(math.log(guess / level)) > GAIN_STEP_SIGMAS * sigma:
        state.level, state.blocks, state.drift = guess, 1.0, 0.0
        return bool(level > 0)
    state.drift += (math.log(guess / level) - state.drift) / NOISE_YOUNG_BLOCKS
    if abs(state.drift) > GAIN_RAMP_SIGMAS * sigma:  # a small step or a ramp: forget the past
        state.blocks = 1.0
    state.blocks = min(state.blocks + 1, NOISE_BLOCKS)
    # One step from the running level is the steadier estimate, but closes only part of the distance.
    measured = guess if state.blocks <= NOISE_YOUNG_BLOCKS else first_step
    state.level += (measured - level) / state.blocks
    return False
