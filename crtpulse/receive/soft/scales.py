"""The sizes that follow from a plan, as plain numbers that kernels can read."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from crtpulse import pulse
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.compiled import shared
from crtpulse.receive.plain_loops import squared
from crtpulse.receive.soft import tuning

_AMPLE_EDGE_SAMPLES = 10


class Scales(NamedTuple):
    """What is not explained here is as in ``Plan`` or ``Grid``.

    Attributes:
        period: The slots in a period.
        tolerance: The plan's, in cycles a fine sample, or infinity.
        sampling_errors: Of one pulse's time, in input samples: by its energy, and by a matched filter.
    """

    p: int
    q: int
    period: int
    slot: float
    pulse: float
    cell: float
    window: int
    frame_blocks: int
    cells_per_slot: int
    decimation: int
    pieces: int
    dof: float
    fine_s: float
    searches_carriers: bool
    tolerance: float
    sampling_errors: tuple[float, float]


@lru_cache(maxsize=16)
def scales_of(grid: Grid) -> Scales:
    """Return a grid's scales."""
    plan, samples = grid.plan, grid.pulse * grid.decimation
    return Scales(
        p=int(plan.p),
        q=int(plan.q),
        period=int(plan.period_slots),
        slot=grid.slot,
        pulse=grid.pulse,
        cell=grid.cell,
        window=grid.window,
        frame_blocks=grid.frame_blocks,
        cells_per_slot=grid.cells_per_slot,
        decimation=grid.decimation,
        pieces=grid.pieces,
        dof=grid.dof,
        fine_s=grid.fine_s,
        searches_carriers=grid.searches_carriers,
        tolerance=math.inf if plan.tolerance_hz is None else plan.tolerance_hz * grid.fine_s,
        sampling_errors=(_error_at_one_phase(samples, 2), _error_at_one_phase(samples, 1)),
    )


@shared
def sampling_sigma(scales: Scales, spacing: float, pieces: int) -> float:
    """Return the error that no averaging removes, in fine samples: an edge can hide between two samples.

    Unless a slot is a simple fraction of samples, a period's pulses fall at many phases and cancel it.
    """
    by_energy, by_filter = scales.sampling_errors
    error = (by_filter if pieces == 1 else by_energy) / scales.decimation
    if error == 0:
        return tuning.LEAST_SIGMA
    phases = math.inf
    for n in range(1, 6):
        spread = scales.period / 3 * abs(math.sin(n * math.pi * spacing * scales.decimation))
        phases = min(phases, n * max(1.0, spread))
    return math.sqrt(squared(error / phases) + squared(tuning.LEAST_SIGMA))


def _error_at_one_phase(samples: float, power: int) -> float:
    if samples * pulse.EDGE > _AMPLE_EDGE_SAMPLES:
        return 0.0
    phases = (np.arange(64) + 0.5) / 64
    shapes = pulse.envelope(np.arange(-6, samples + 8) - phases[:, None], samples) ** power
    middle = 6 + round(samples / 2)
    return float(((shapes[:, middle:].sum(axis=1) - shapes[:, :middle].sum(axis=1)) / 2 - phases).std())
