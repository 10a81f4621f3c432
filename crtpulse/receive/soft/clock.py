"""A source's slot clock, as the receiver sees it: a Kalman filter on position and spacing."""

import math
from typing import NamedTuple

#: The standard deviation of a clock's error before anything is heard.
CLOCK_SIGMA = 100e-6
# A measurement this far from the prediction, in squared deviations, means that the source or the clock moved.
_SURPRISE = 16.0


class Line(NamedTuple):
    """How far some pulses lie from where a clock put them: ``offset`` at slot ``centre``, and its slope."""

    centre: float
    offset: float
    slope: float
    offset_variance: float
    slope_variance: float


class Clock(NamedTuple):
    """Slot n begins at ``position + (n - slot) * spacing``, in fine samples."""

    slot: float
    position: float
    spacing: float
    position_variance: float
    covariance: float
    spacing_variance: float

    @classmethod
    def unknown(cls, slot: float, position: float, spacing: float) -> "Clock":
        """Return a clock of which little is known but its nominal rate."""
        return cls(slot, position, spacing, (100 * spacing) ** 2, 0.0, (CLOCK_SIGMA * spacing) ** 2)

    def at(self, slot: float) -> float:
        """Return where a slot begins."""
        return self.position + (slot - self.slot) * self.spacing

    def first_slot_from(self, position: float) -> int:
        """Return the first slot that begins at ``position`` or later."""
        return math.ceil(self.slot + (position - self.position) / self.spacing)

    def sigma(self, slot: float) -> float:
        """Return the standard deviation of ``at(slot)``."""
        away = slot - self.slot
        variance = self.position_variance + away * (2 * self.covariance + away * self.spacing_variance)
        return math.sqrt(max(variance, 0.0))

    def moved(self, shift: float) -> "Clock":
        """Return this clock with every slot later by ``shift``."""
        return self._replace(position=self.position + shift)

    def loosened(self, factor: float) -> "Clock":
        """Return this clock with its variances multiplied, so that what was measured before counts less."""
        return Clock(*self[:3], factor * self[3], factor * self[4], factor * self[5])

    def corrected(self, line: Line, measured_from: "Clock") -> "Clock":
        """Return this clock updated with ``line``, which holds offsets from the clock ``measured_from``."""
        position = self.at(line.centre)
        offset = measured_from.at(line.centre) + line.offset - position
        slope = measured_from.spacing + line.slope - self.spacing
        pp, ss = self.sigma(line.centre) ** 2, self.spacing_variance
        ps = self.covariance + (line.centre - self.slot) * ss
        if offset**2 > _SURPRISE * (pp + line.offset_variance):
            span = math.sqrt(line.offset_variance / line.slope_variance)
            pp, ss = pp + offset**2, ss + (offset / span / 4) ** 2
        if slope**2 > _SURPRISE * (ss + line.slope_variance):
            ss += slope**2
        # Offset and slope are independent at the centre, so they are taken one after the other.
        total = pp + line.offset_variance
        shift, turn = pp / total * offset, ps / total * offset
        kept = line.offset_variance / total
        pp, ps, ss = pp * kept, ps * kept, ss - ps * ps / total
        total = ss + line.slope_variance
        shift, turn = shift + ps / total * (slope - turn), turn + ss / total * (slope - turn)
        kept = line.slope_variance / total
        return Clock(
            line.centre, position + shift, self.spacing + turn, pp - ps * ps / total, ps * kept, ss * kept
        )
