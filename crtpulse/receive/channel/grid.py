"""How finely the channel is sampled for a plan.

Three rates follow the input's. *Narrow* samples are the input mixed to the carrier and summed in groups.
*Fine* samples, 20 to 40 a pulse, are what pulses are measured on: the narrow samples themselves, or more if
carriers are searched, or sums of their power when the tolerance is too wide for that. A *cell* is the energy
of one pulse-long window, and there are about four a pulse. Positions are counted in fine samples, of which
number n covers [n, n+1).
"""

import math
from dataclasses import dataclass
from functools import cached_property

from crtpulse.arrays import Flags, Floats
from crtpulse.errors import InputError
from crtpulse.plan import Plan, check_source_count
from crtpulse.pulse import LEAST_SWEEP

_FINE_PER_PULSE = 20
_CELLS_PER_PULSE = 4
# A long period gives up fine samples to keep within the first figure, and is refused beyond the second.
_EASY_FINE_PER_PERIOD = 2_000_000
_MAX_FINE_PER_PERIOD = 100_000_000
# The most that a carrier may turn within a coherent sum. At the worst, that loses 1.3 dB.
_MAX_CYCLES = 0.3
# To search carriers, fine samples must hold the whole tolerance: then 0.3 dB is lost at its edge. That is
# done while there are at most so many of them in a period, for memory, and in a second, for time.
_MAX_CYCLES_TO_SEARCH = 0.15
_MAX_SEARCHED_PER_PERIOD = 4_000_000
_MAX_SEARCHED_PER_S = 5e6
_BLOCK_WINDOWS = (32, 96)
_FRAME_SAMPLES = 1 << 17
# Sound with signs is timed ten times a second, and must not wait for a frame.
_SIGNED_FRAME_S = 0.09
_MAX_BLOCK_SAMPLES = 50_000_000


@dataclass(frozen=True)
class Grid:
    """The sizes that follow from a plan and a sample rate.

    Attributes:
        searches_carriers: The tolerance is wider than a matched filter, and fine samples hold all of it.
        sweep: How fast a pulse's carrier rises, in cycles a fine sample squared. 0 if it is taken as steady.
        mixed: Input samples in a narrow sample.
        squared: Narrow samples in a fine sample. Above 1, the real part of a fine sample is their power.
        slot: Fine samples in a slot.
        pulse: Fine samples in a pulse.
        pieces: The parts of a window that are each summed coherently. 0 when fine samples are powers.
        cells_per_slot: Cell k begins ``k * slot / cells_per_slot`` fine samples in, to the nearest one.
        dof: The complex noise samples in a window: its energy in noise alone has this Gamma shape.
        block: Fine samples over which the noise and any tone are taken as steady.
        frame_blocks: Blocks that are worked on at once.
    """

    plan: Plan
    sample_rate: float
    real: bool
    searches_carriers: bool
    sweep: float
    mixed: int
    squared: int
    slot: float
    pulse: float
    pieces: int
    cells_per_slot: int
    dof: float
    block: int
    frame_blocks: int

    @classmethod
    def choose(cls, plan: Plan, sample_rate: float, *, real: bool = False, search: bool = False) -> "Grid":
        """Choose the sizes, or refuse a period too large for memory. ``search`` allows a carrier search."""
        plan.check_sample_rate(sample_rate, real=real)
        check_source_count(plan)
        pulse_samples, period_samples = plan.pulse_s * sample_rate, plan.period_s * sample_rate
        wanted = max(pulse_samples / _FINE_PER_PULSE, period_samples / _EASY_FINE_PER_PERIOD)
        decimation = _power_of_two_within(min(wanted, pulse_samples / _CELLS_PER_PULSE))
        tolerance_hz = sample_rate if plan.reach_hz is None else plan.reach_hz
        coherent_samples = _MAX_CYCLES * sample_rate / max(tolerance_hz, 1e-9)
        for_search = min(
            decimation, _power_of_two_within(coherent_samples * _MAX_CYCLES_TO_SEARCH / _MAX_CYCLES)
        )
        is_swept = search and plan.sweep_hz * plan.pulse_s >= LEAST_SWEEP
        searches = is_swept or (
            search
            and pulse_samples > max(coherent_samples, _CELLS_PER_PULSE)
            and period_samples / for_search <= _MAX_SEARCHED_PER_PERIOD
            and sample_rate / for_search <= _MAX_SEARCHED_PER_S
        )
        decimation = for_search if searches else decimation
        mixed = min(decimation, _power_of_two_within(coherent_samples))
        pulse, slot = pulse_samples / decimation, plan.slot_s * sample_rate / decimation
        window = max(1, round(pulse))
        pieces = 0 if mixed < decimation else min(window, math.ceil(pulse_samples / coherent_samples))
        dof = float(pieces or window * decimation // mixed)
        if real and coherent_samples < 2:
            dof = max(dof / 2, 0.5)  # real samples that are not summed hold half the freedom
        third = plan.period_slots * slot / 3
        block = window * int(min(max(third / window, _BLOCK_WINDOWS[0]), _BLOCK_WINDOWS[1]))
        longest = min(1.5 * third, _SIGNED_FRAME_S * sample_rate / decimation if plan.signs else math.inf)
        block_samples = block * decimation // mixed
        if plan.period_slots * slot > _MAX_FINE_PER_PERIOD or block_samples > _MAX_BLOCK_SAMPLES:
            raise InputError(
                "this plan is too large to receive at this sample rate, for want of memory; choose a smaller "
                "p or q, a pulse that fills more of its slot, or a tolerance_hz"
            )
        return cls(
            plan=plan,
            sample_rate=float(sample_rate),
            real=real,
            searches_carriers=searches,
            sweep=is_swept * plan.sweep_hz * decimation / sample_rate / pulse,
            mixed=mixed,
            squared=decimation // mixed,
            slot=slot,
            pulse=pulse,
            pieces=pieces,
            cells_per_slot=math.ceil(min(_CELLS_PER_PULSE * slot / pulse, max(slot, 2)) - 1e-6),
            dof=dof,
            block=block,
            frame_blocks=max(1, int(min(longest / block, _FRAME_SAMPLES / block_samples))),
        )

    def __hash__(self) -> int:
        return hash((self.slot, self.pulse, self.block))  # it keys caches that are used in every step

    @cached_property
    def decimation(self) -> int:
        """Input samples in a fine sample."""
        return self.mixed * self.squared

    @cached_property
    def window(self) -> int:
        """Fine samples in the window of a cell."""
        return max(1, round(self.pulse))

    @cached_property
    def cell(self) -> float:
        """Fine samples from one cell to the next."""
        return self.slot / self.cells_per_slot

    @cached_property
    def frame(self) -> int:
        """Fine samples in a frame."""
        return self.block * self.frame_blocks

    @cached_property
    def fine_s(self) -> float:
        """The length of a fine sample."""
        return self.decimation / self.sample_rate

    @cached_property
    def resolution(self) -> float:
        """Fine samples between two paths that can just be told apart."""
        return self.plan.echo_resolution_s / self.fine_s

    def is_distinct(self, carriers: Floats) -> Flags:
        """Tell which carriers, in cycles a fine sample, are no mirror image, as half are in real samples."""
        cycles = (carriers / self.fine_s + self.plan.offset_hz) / self.sample_rate
        return (cycles % 1 <= 0.5) | (not self.real)

    def time_s(self, position: float) -> float:
        """Return the time of a position, from the first sample."""
        return (position * self.decimation - 0.5) / self.sample_rate

    def position(self, time_s: float) -> float:
        """Return the position of a time."""
        return (time_s * self.sample_rate + 0.5) / self.decimation


def _power_of_two_within(limit: float) -> int:
    return 1 << max(0, math.floor(math.log2(max(limit, 1.0)) + 1e-9))
