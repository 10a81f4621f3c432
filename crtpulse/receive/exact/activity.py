"""What the energy detector hands to the identifier."""

from dataclasses import dataclass

import numpy as np

from crtpulse.arrays import Flags, Floats
from crtpulse.events import Health


@dataclass(frozen=True)
class Activity:
    """A stretch of the paper's channel-activity signal, with what was measured in each slot.

    Attributes:
        busy: Whether each slot holds a pulse.
        edges_s: The leading edge of each slot's pulse, or of the slot when it is idle.
        snr: Each slot's E/N0, as a ratio.
        bias_s: The error in ``edges_s`` that no averaging removes, as a standard deviation.
        missed: How many slots were lost just before these. None: nobody knows.
        health: A report that fell due with these slots.
    """

    busy: Flags
    edges_s: Floats
    snr: Floats
    bias_s: float = 0.0
    missed: int | None = 0
    health: Health | None = None

    @classmethod
    def unmeasured(cls, busy: Flags, first_slot: int, slot_s: float) -> "Activity":
        """Wrap slots of which only ``busy`` is known. They are on time, and their SNR is given as 0 dB."""
        return cls(busy, (first_slot + np.arange(len(busy))) * slot_s, np.ones(len(busy)))
