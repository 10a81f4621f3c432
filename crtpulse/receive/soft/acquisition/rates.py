"""The clock rates that are tried. Each is a ratio: the length of a source's slots over the plan's."""

import math
from functools import lru_cache
from typing import NamedTuple

from crtpulse.plan import CRYSTAL_PPM
from crtpulse.receive.channel.compressor import pool_of
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.soft import tuning


class Rates(NamedTuple):
    """The search tries each of ``coarse``, and alignment then multiplies the best by each of ``fine``.

    Compressed pulses are so short that their search tries ``pooled`` instead.
    """

    coarse: list[float]
    fine: list[float]
    pooled: list[float]


@lru_cache(maxsize=16)
def rates_for(grid: Grid) -> Rates:
    """Return ratios that cover the plan's tolerance, those nearest to 1 first."""
    tolerance = grid.plan.clock_tolerance_ppm * 1e-6
    half = grid.plan.period_slots * grid.slot / 2
    fine_step = max(tuning.RATE_STEP * grid.pulse, grid.cell) / half
    coarse_step = 2 * max(fine_step, CRYSTAL_PPM * 1e-6)
    coarse, reach = _covering(tolerance, coarse_step), min(tolerance, 1.5 * coarse_step)
    if grid.sweep:  # a strong source stands out at any rate, so its own may be at the other limit
        fine_step, reach = tuning.RATE_STEP * grid.resolution / half, min(2 * tolerance, 1.5 * coarse_step)
    fine = round(reach / fine_step)
    pooled = _covering(tolerance, pool_of(grid) / half) if grid.sweep else coarse
    return Rates(coarse, _ratios(fine, reach / max(fine, 1)), pooled)


def _covering(tolerance: float, step: float) -> list[float]:
    return _ratios(math.ceil(tolerance / step - 0.5 - 1e-9), step)


def _ratios(each_way: int, step: float) -> list[float]:
    return [1 / (1 + steps * step) for steps in sorted(range(-each_way, each_way + 1), key=abs)]
