"""The sizes that follow from a plan, as plain numbers that kernels can read."""

import math

import numpy as np

from crtpulse import pulse
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.records import Record, new_record
from crtpulse.receive.soft import tuning

_AMPLE_EDGE_SAMPLES = 10


class Scales(Record):
    """What is not explained here is as in ``Plan`` or ``Grid``.

    Attributes:
        period: The slots in a period.
        ring: The fine samples that are kept.
        energy_error: How far sampling moves one pulse's time, in fine samples, if it is timed by its energy.
        matched_error: The same, through a matched filter.
        mirror: In real samples, a pulse's mirror image is its conjugate, times this and a tone.
        mirror_cycles: That tone, in cycles a fine sample.
        width_slack: The share by which a pulse may seem wider or narrower than it is.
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
    searches_carriers: bool
    ring: int
    energy_error: float
    matched_error: float
    mirror: complex
    mirror_cycles: float
    width_slack: float


def scales_of(grid: Grid) -> Scales:
    """Return a grid's scales."""
    plan, samples = grid.plan, grid.pulse * grid.decimation
    kept = tuning.HISTORY_PERIODS * plan.period_slots * grid.slot + 3 * grid.frame
    mirror_cycles = -2 * plan.offset_hz / grid.sample_rate
    return new_record(
        Scales,
        **{name: getattr(grid, name) for name in Scales.layout.names or () if hasattr(grid, name)},
        p=plan.p,
        q=plan.q,
        period=plan.period_slots,
        ring=math.ceil(kept / grid.frame) * grid.frame,
        energy_error=_sampling_error(samples, 2) / grid.decimation,
        matched_error=_sampling_error(samples, 1) / grid.decimation,
        mirror=grid.real * np.exp(2j * np.pi * mirror_cycles * np.arange(grid.mixed)).mean(),
        # Clipping and filters change a width. But a radio with no crystal is more likely to have keyed it so.
        width_slack=tuning.WIDTH_SLACK / (1 if grid.real or plan.clock_tolerance_ppm < 1000 else 3),
        mirror_cycles=math.remainder(mirror_cycles * grid.decimation, 1),
    )


def _sampling_error(samples: float, power: int) -> float:
    """Return the scatter of a pulse's time over the sampling phases: an edge can hide between two samples."""
    if samples * pulse.EDGE > _AMPLE_EDGE_SAMPLES:
        return 0.0
    phases = (np.arange(64) + 0.5) / 64
    shapes = pulse.envelope(np.arange(-6, samples + 8) - phases[:, None], samples) ** power
    middle = 6 + round(samples / 2)
    return float(((shapes[:, middle:].sum(axis=1) - shapes[:, :middle].sum(axis=1)) / 2 - phases).std())
