"""Cutting a source's periods into dwells, and taking each into a trellis."""

import math

import numpy as np

from crtpulse.arrays import Floats, Integers
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.schedules import Schedules
from crtpulse.receive.soft.signal.decimator import Window
from crtpulse.receive.soft.signed.flattening import Flattened
from crtpulse.receive.soft.signed.trellis import Dwell, advance, new_trellis, paths_to


class Dwells:
    """How a plan's periods are cut. Dwell n begins at slot ``slot(n)``, on a clock that begins at place 0.

    Attributes:
        count: The dwells in a period.
        length: That of a dwell, on average.
        rates: Those at which a path's lag can change, half a cycle a dwell apart.
        scale: What scores reach with so many pulses in a dwell, against those that ``tuning`` gives.
    """

    def __init__(self, band: Flattened, schedules: Schedules) -> None:
        plan, self.band, self._schedules = band.grid.plan, band, schedules
        wanted = round(plan.period_s * plan.offset_hz / tuning.DWELL_CYCLES)
        self.count = max(min(wanted, plan.q // tuning.LEAST_DWELL_PULSES), 1)
        self.length = band.period / self.count
        step = 0.5 / (band.cycles * self.length)
        each_way = math.ceil(plan.clock_tolerance_ppm * 1e-6 / step / 2) * 2
        self.rates = np.arange(-each_way, each_way + 1) * step
        self.scale = 1.25 / (1 + 2.125 * self.count / plan.q)
        self._pulses: dict[tuple[int, int, int], tuple[Floats, Integers]] = {}

    def slot(self, number: int) -> int:
        """Return the first slot of a dwell."""
        return number * self._schedules.period // self.count

    def middle(self, number: int) -> float:
        """Return the place of a dwell's middle."""
        return (number + 0.5) * self.length

    def between(self, source: int, first: int, end: int) -> tuple[Floats, Integers]:
        """Return the pulses of some dwells, as ``response_along`` takes them."""
        periods, own = divmod(first, self.count)
        if (key := (source, own, end - first)) not in self._pulses:
            schedules, numbers = self._schedules, np.arange(own, own + end - first + 1)
            slots = (
                schedules.pulses[source]
                + schedules.period * np.arange(numbers[-1] // self.count + 1)[:, None]
            ).ravel()
            bounds = np.searchsorted(slots, numbers * schedules.period // self.count)
            chosen = np.arange(bounds[0], bounds[-1])
            places, middles = slots[chosen] * self.band.slot, np.repeat(numbers[:-1] + 0.5, np.diff(bounds))
            columns = (
                places,
                places - middles * self.length,
                schedules.signs[source].take(chosen, mode="wrap"),
            )
            self._pulses[key] = np.column_stack(columns), bounds - bounds[0]
        pulses, bounds = self._pulses[key]
        return pulses + np.array([periods * self.band.period, 0, 0]), bounds


class Sweeper:
    """Takes a source's dwells into a trellis as they come, at some lags from ``origin`` on.

    Attributes:
        next: The number of the next dwell, and ``first`` that of the first.
    """

    def __init__(
        self, dwells: Dwells, source: int, first: int, origin: int, lags: int, *, depth: int, turn: int
    ) -> None:
        self.dwells, self.source, self.first, self.next, self.origin = dwells, source, first, first, origin
        self.depth, self._lags = depth, lags
        rates = dwells.rates[::turn].copy()
        self.trellis = new_trellis(depth + 1, rates, lags, dwells.length, dwells.band.cycles, turn)
        self.trellis.origins[:] = origin

    def is_due(self, heard_to: float) -> bool:
        """Tell whether the next dwell has come, at every lag."""
        return (self.next + 1) * self.dwells.length + self.origin + self._lags <= heard_to

    def advance(self, window: Window) -> None:
        """Take in the next dwell."""
        _, offsets, signs = self.dwells.between(self.source, self.next, self.next + 1)[0].T.copy()
        dwell = Dwell(self.dwells.middle(self.next) - window.first, offsets, signs)
        advance(self.trellis, self.next, self.origin, window.samples, dwell)
        self.next += 1

    def paths(self, least: float) -> tuple[Floats, Floats]:
        """Return the paths that now have over the ``least`` score, best first, and their scores."""
        depth = max(min(self.depth, self.next - self.first), 1)
        paths, scores = paths_to(self.trellis, self.next - 1, depth, least * self.dwells.scale)
        return paths, scores / self.dwells.scale
