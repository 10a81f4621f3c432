"""The noise level, taken from the quiet cells of each block and followed through gain steps."""

import math
from collections import deque
from functools import lru_cache

import numpy as np

from crtpulse.arrays import Floats, Integers
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.compiled import kernel

_MEMORY_BLOCKS = 48.0
#: With no noise at all, as from a simulation, the level is put this far under the strongest cell.
DYNAMIC_RANGE = 1e7
_LEAST_QUIET = 0.12
# Windows with few degrees of freedom are ruled by them, and their spread is not worth measuring.
_ROUGHEST_DOF = 3.0
_ROUGHNESS_FRAMES = 15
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
        self._recent_dofs: deque[float] = deque(maxlen=_ROUGHNESS_FRAMES)
        self._assume(grid.dof)
        self._stride = max(1, int(grid.pulse / grid.cell / 2))
        self._state = np.zeros(3)
        self._scratch = np.zeros(math.ceil(grid.block / grid.cell) + 4)

    @property
    def level(self) -> float:
        """The mean of a noise cell, where a full-scale carrier gives 1. It is 0 until something is heard."""
        return float(self._state[_LEVEL])

    def normalise(self, raw: Floats, cover: Integers, gain: Floats, energy: Floats, first: int) -> None:
        """Fill ``gain`` and ``energy`` from index ``first`` on. A gain that is 0 already stays so.

        Args:
            raw: One frame's cells.
            cover: Not zero for the cells that known pulses touch.
        """
        if self._grid.dof > 2 * _ROUGHEST_DOF:
            self._measure_spread(raw[(cover == 0) & (gain[first : first + len(raw)] > 0)])
        settings = self._settings
        blocks = self._grid.frame_blocks
        _follow(raw, cover, gain, energy, first, blocks, self._stride, settings, self._state, self._scratch)

    def _assume(self, dof: float) -> None:
        grid = self._grid
        self.deviation = grid.dof / math.sqrt(dof)
        limit = 1 + max(2 / math.sqrt(dof), 0.25)
        block_sigma = max(2 / math.sqrt(dof * grid.block / grid.window), 0.08)
        self._settings = (grid.dof, limit, _mean_below(limit, dof), block_sigma)

    def _measure_spread(self, cells: Floats) -> None:
        """Judge the noise's degrees of freedom from two low quantiles, which pulses hardly reach."""
        if len(cells) < 64:
            return
        ranked = np.sort(cells[:: len(cells) // 1024 | 1])
        low, high = ranked[len(ranked) // 10], ranked[2 * len(ranked) // 5]
        if 0 < low < high:
            ratio = (high / low) ** (1 / 3)  # the cube root of a Gamma variable is nearly normal
            self._recent_dofs.append(((1.28 * ratio - 0.25) / (3 * (ratio - 1))) ** 2)
            dof = max(sorted(self._recent_dofs)[len(self._recent_dofs) // 2], _ROUGHEST_DOF)
            self._assume(2 ** (round(4 * math.log2(dof)) / 4) if dof < self._grid.dof / 2 else self._grid.dof)


@kernel
def _follow(
    raw: Floats,
    cover: Integers,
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
        cells, covers = raw[low:high], cover[low:high]
        gains, energies = gain[first + low : first + high], energy[first + low : first + high]
        count, peak = 0, 0.0
        for k in range(0, len(cells), stride):
            scratch[count] = cells[k]
            count += (covers[k] == 0) & (gains[k] > 0)
            peak = max(peak, cells[k])
        jumped = False
        if peak > 0 and count * stride * 6 >= len(cells):
            jumped = _update(scratch[:count], peak / DYNAMIC_RANGE, limit, censored_mean, sigma, state)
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
        enough = count >= _LEAST_QUIET * len(cells)
        better = total / count / censored_mean if enough else guess * limit
        if step == 0:
            first_step = better
        settled = enough and abs(better / guess - 1) < 0.4 * sigma
        guess = better
        if guess < floor:
            state[_LEVEL] = max(level, floor)
            return False
        if settled:
            break
    if level == 0 or abs(math.log(guess / level)) > 5 * sigma:
        state[_LEVEL], state[_BLOCKS], state[_DRIFT] = guess, 1.0, 0.0
        return bool(level > 0)
    state[_DRIFT] += 0.2 * (math.log(guess / level) - state[_DRIFT])
    if abs(state[_DRIFT]) > 1.3 * sigma:  # a small step or a ramp: forget the past
        state[_BLOCKS] = 1.0
    state[_BLOCKS] = min(state[_BLOCKS] + 1, _MEMORY_BLOCKS)
    # One step from the running level is the steadier estimate, but closes only part of the distance.
    state[_LEVEL] += ((guess if state[_BLOCKS] < 6 else first_step) - level) / state[_BLOCKS]
    return False
