"""The clock rates that are tried. Each is a ratio: the length of a source's slots over the plan's."""

import math
from functools import lru_cache
from typing import NamedTuple

from crtpulse.plan import CRYSTAL_PPM
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.soft import tuning


class Rates(NamedTuple):
    """The search tries each of ``coarse``, and alignment then multiplies the best by each of ``fine``."""

    coarse: list[float]
    fine: list[float]


@lru_cache(maxsize=16)
def rates_for(grid: Grid) -> Rates:
    """Return ratios that cover the plan's tolerance, those nearest to 1 first."""
    tolerance = grid.plan.clock_tolerance_ppm * 1e-6
    fine_step = max(tuning.RATE_STEP * grid.pulse, grid.cell) / (grid.plan.period_slots * grid.slot / 2)
    coarse_step = 2 * max(fine_step, CRYSTAL_PPM * 1e-6)
    coarse, reach = math.ceil(tolerance / coarse_step - 0.5 - 1e-9), min(tolerance, 1.5 * coarse_step)
    fine = round(reach / fine_step)
    return Rates(_ratios(coarse, coarse_step), _ratios(fine, reach / max(fine, 1)))


def _ratios(each_way: int, step: float) -> list[float]:
    return [1 / (1 + steps * step) for steps in sorted(range(-each_way, each_way + 1), key=abs)]
