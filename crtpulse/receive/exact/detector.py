"""The energy detector: samples in, the paper's channel-activity signal out."""

import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from crtpulse.arrays import Floats, Samples, check_samples
from crtpulse.checks import positive_number
from crtpulse.errors import InputError
from crtpulse.events import Health
from crtpulse.plan import Plan
from crtpulse.receive.channel.energy import ChannelEnergy
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.exact.activity import Activity
from crtpulse.receive.exact.noise import Noise
from crtpulse.receive.exact.slicer import Slicer
from crtpulse.receive.memory import check_memory
from crtpulse.units import decibels

# Algorithm 1 shrugs off a false pulse but not a missed one, so the threshold is low.
_DEFAULT_FALSE_SLOTS = 1e-3
_MIN_FRAME_SLOTS = 64
_HEALTH_S = 1.0
_CLIPPING_STEP_S = 1 / 16


@dataclass
class _Tally:
    """What was heard since the last health report."""

    slots: int = 0
    busy: int = 0
    noise: float = 0.0
    clipping: list[float] = field(default_factory=list)


class EnergyDetector:
    """Tells busy slots from idle ones, for sources that share one slot grid.

    The noise level and the phase of the grid are measured from the signal around each frame of slots, the
    next frame included, so the first pulse after any silence is already on the grid. Memory is bounded, and
    the result does not depend on how the input is cut.

    Args:
        plan: The schedules, slot length, pulse length and carrier that the sources use.
        sample_rate: Samples a second. A slot need not be a whole number of samples.
        real: The samples are real-valued.
        false_alarm_rate: Idle slots a second that noise may make busy. None means one slot in a thousand.
    """

    def __init__(
        self, plan: Plan, sample_rate: float, *, real: bool = False, false_alarm_rate: float | None = None
    ) -> None:
        check_memory(plan, sample_rate, real=real, method="exact")
        self._new_channel = partial(ChannelEnergy, plan, sample_rate, real=real)
        self._channel = self._new_channel()
        self._plan, self._sample_rate = plan, float(sample_rate)
        self._chance = _DEFAULT_FALSE_SLOTS
        if false_alarm_rate is not None:
            self._chance = max(
                positive_number("the false-alarm rate", false_alarm_rate) * plan.slot_s, 1e-300
            )
        if self._chance >= 1:
            raise InputError(f"the false-alarm rate must be below the {1 / plan.slot_s:g} slots of a second")
        grid = Grid.choose(plan, sample_rate, real=real)
        # A window is whole samples, and peaks when it is centred on the pulse.
        self._first_edge_s = grid.time_s((grid.window - grid.pulse) / 2)
        # Edges come from four readings a pulse, each placed to the nearest of the filter's samples.
        self._bias_s = math.hypot(0.005 * plan.pulse_s, 0.2 * grid.fine_s)
        self._slot = self._channel.cells_per_slot
        self._slicer = Slicer(plan, self._slot, self._channel.dof)
        # A source pulses at least once in p^2 slots, so every frame of a run has pulses to show the grid.
        self._frame = self._slot * max(_MIN_FRAME_SLOTS, 2 * plan.p**2, plan.period_slots // 16)
        self._step = max(1024, round(_CLIPPING_STEP_S * sample_rate))
        self._tally = _Tally()
        self._missed: int | None = 0
        self._origin = self._samples = 0  # the first sample since the last gap, and how many have followed
        self._cells: Floats = np.zeros(0)
        self._first_cell = self._frame_cell = 0  # of those held, and of the frame that is due
        self._next_slot = 0.0  # like them, in cells from the origin

    def feed(self, samples: Samples) -> list[Activity]:
        """Take samples, as ``Receiver.feed`` does, and return the stretches of slots that are now known."""
        samples, found = check_samples(samples), []
        while len(samples):
            # Clipping is read at fixed places, so that it does not depend on the cut either.
            count = min(len(samples), self._step - self._samples % self._step)
            self._hold(self._channel.feed(samples[:count]))
            samples, self._samples = samples[count:], self._samples + count
            while self._first_cell + len(self._cells) >= self._frame_cell + 2 * self._frame:
                found += self._slice_frame(math.inf)
            if self._samples % self._step == 0:
                self._tally.clipping.append(self._channel.clipping)
        return found

    def gap(self, lost_samples: int | None) -> list[Activity]:
        """Say how many samples were lost here, or None if that is unknown. Return the slots before them."""
        if lost_samples == 0:
            return []
        found = self._slice_rest()
        elapsed = self._samples + (lost_samples or 0)
        self._origin += elapsed
        self._next_slot -= elapsed / self._sample_rate / self._channel.cell_s
        self._missed = None if lost_samples is None else self._missed
        self._channel, self._cells = self._new_channel(), np.zeros(0)
        self._samples = self._first_cell = self._frame_cell = 0
        return found

    def flush(self) -> list[Activity]:
        """End the input, and return the remaining slots."""
        self._tally.clipping.append(self._channel.clipping)
        found = self._slice_rest()
        if found and self._tally.slots:
            found[-1] = replace(found[-1], health=self._health(float(found[-1].edges_s[-1])))
        return found

    def _hold(self, cells: Floats) -> None:
        if len(cells):
            self._cells = np.concatenate([self._cells, cells])

    def _slice_rest(self) -> list[Activity]:
        self._hold(self._channel.flush())
        last_slot = (self._samples / self._sample_rate - self._plan.pulse_s) / self._channel.cell_s + 0.5
        found = []
        while self._frame_cell < self._first_cell + len(self._cells):
            found += self._slice_frame(min(last_slot, self._first_cell + len(self._cells) - 0.5))
        return found

    def _slice_frame(self, last_slot: float) -> list[Activity]:
        """Slice the frame that is due, in the light of the one before it and the one after."""
        first, begin = self._first_cell, self._frame_cell
        cells = self._cells[: begin + 2 * self._frame - first]
        self._cells, self._first_cell = self._cells[begin - first :], begin
        self._frame_cell += self._frame

        noise = Noise.measure(cells, self._channel.dof, self._slicer.pulse_cells)
        # Frames begin on whole slots, so a phase holds for all of them.
        if (phase := self._slicer.phase(cells[begin - first :], noise)) is not None:
            self._next_slot += math.remainder(phase - self._next_slot, self._slot)
        unheard = max(0, math.ceil((-0.5 - self._next_slot) / self._slot))
        self._missed = None if self._missed is None else self._missed + unheard
        self._next_slot += unheard * self._slot
        count = math.ceil((min(self._frame_cell, last_slot) - self._next_slot) / self._slot)
        if count <= 0:
            return []
        positions = self._next_slot - first + self._slot * np.arange(count)
        self._next_slot += count * self._slot

        near = np.clip(np.rint(positions).astype(np.int64), 0, len(cells) - 1)
        busy = cells[near] > self._slicer.thresholds(cells, near, positions, noise.threshold(self._chance))
        measurable = busy & (near > 0) & (near < len(cells) - 1)
        edges = np.where(measurable, self._slicer.edges(cells, near, noise), positions)
        edges_s = (
            self._first_edge_s + self._origin / self._sample_rate + (first + edges) * self._channel.cell_s
        )
        missed, self._missed = self._missed, 0
        self._tally.slots += count
        self._tally.busy += int(np.count_nonzero(busy))
        self._tally.noise += count * noise.level
        health = (
            self._health(float(edges_s[-1])) if self._tally.slots * self._plan.slot_s >= _HEALTH_S else None
        )
        snr = self._slicer.snr(cells, near, positions, noise)
        return [Activity(busy, edges_s, snr, self._bias_s, missed, health)]

    def _health(self, time_s: float) -> Health:
        tally, self._tally, plan = self._tally, _Tally(), self._plan
        busy_share = tally.busy / tally.slots
        return Health(
            time_s=time_s,
            noise_floor_db=decibels(max(tally.noise / tally.slots, 1e-30)),
            occupancy=round(busy_share * plan.pulse_s / plan.slot_s, 4),
            clipping=round(float(np.mean(tally.clipping or [0.0])), 6),
            overloaded=busy_share > (plan.p + 1) / (2 * plan.p),
        )
