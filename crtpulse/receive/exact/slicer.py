"""Energy cells to busy and idle slots, on the one slot grid that the pulses show."""

import math

import numpy as np

from crtpulse.arrays import Floats, Integers
from crtpulse.plan import Plan
from crtpulse.pulse import EDGE
from crtpulse.receive.exact.noise import Noise

# Peaks that noise would rarely make vote for the slot phase, each by its height up to a limit.
_PEAK_CHANCE = 1e-5
_MAX_VOTE = 10.0
_QUORUM = 2.5


class Slicer:
    """Reads pulses out of cells. A position is a fractional index into the cells that are given."""

    def __init__(self, plan: Plan, cells_per_slot: int, dof: float) -> None:
        self._slot = cells_per_slot
        self._pulse = cells_per_slot * plan.pulse_s / plan.slot_s
        self._dof = dof
        # A window that holds a share of a pulse has that share of its energy, or its square if coherent.
        self._power = 2 if dof == 1 else 1
        self._overlap = 1 + EDGE / 2 - self._slot / self._pulse  # of a window and the next slot's pulse
        reach = max(1, min(math.ceil(self._pulse), cells_per_slot // 2))
        self._around = np.arange(-reach, reach + 1)
        self.pulse_cells = math.ceil(self._pulse)

    def phase(self, cells: Floats, noise: Noise) -> float | None:
        """Return the position of the slot grid, modulo a slot, or None when there are no pulses to tell."""
        floor = noise.threshold(_PEAK_CHANCE)
        peaks = np.flatnonzero(cells > floor)
        for step in self._around[self._around != 0]:
            others = cells.take(peaks + step, mode="clip")
            peaks = peaks[cells[peaks] > others if step < 0 else cells[peaks] >= others]
        weights = np.minimum(cells[peaks] / floor, _MAX_VOTE)
        votes = weights @ np.exp(2j * np.pi * self.edges(cells, peaks, noise) / self._slot)
        return float(np.angle(votes)) / (2 * np.pi) * self._slot if abs(votes) >= _QUORUM else None

    def edges(self, cells: Floats, near: Integers, noise: Noise) -> Floats:
        """Return the positions of the leading edges of the pulses that peak at the cells ``near``."""
        heights = np.maximum(cells.take(near[:, None] + [-1, 0, 1], mode="clip") - noise.level, 0.0)
        early, middle, late = (heights ** (1 / self._power)).T
        # The response to a pulse is a triangle, and three readings fix its apex.
        drop = np.maximum(np.maximum(middle, np.maximum(early, late)) - np.minimum(early, late), 1e-300)
        edges: Floats = near + (late - early) / (2 * drop)
        return edges

    def thresholds(self, cells: Floats, near: Integers, positions: Floats, for_noise: float) -> Floats:
        """Return what each slot must exceed. A pulse that nearly fills its slot leaks into its neighbours."""
        sides = np.array([-1, 1])
        overlap = np.maximum(self._overlap + sides * (near - positions)[:, None] / self._pulse, 0.0)
        neighbours = cells.take(near[:, None] + sides * self._slot, mode="clip")
        leak = (overlap**self._power * neighbours).sum(axis=1)
        limits: Floats = (for_noise ** (1 / self._power) + leak ** (1 / self._power)) ** self._power
        return limits

    def snr(self, cells: Floats, near: Integers, positions: Floats, noise: Noise) -> Floats:
        """Return the E/N0 of pulses at ``positions``, from the cells that are nearest to them."""
        share = np.maximum(1 - np.abs(positions - near) / self._pulse, 0.5) ** self._power
        ratios: Floats = self._dof * (cells[near] / noise.level - 1) / share
        return ratios
