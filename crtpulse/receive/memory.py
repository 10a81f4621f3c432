"""How much memory a receiver takes, so that a plan which is too large is refused before it is tried."""

import numpy as np

from crtpulse.errors import InputError
from crtpulse.plan import Plan
from crtpulse.receive.channel.grid import Grid
from crtpulse.units import format_bytes

#: Above this, people are warned.
LARGE_BYTES = 10**9
SMALLER_PLAN = "choose fewer sources, a shorter slot, a pulse that fills more of it, or a lower sample rate"

# Measured bytes for each fine sample, cell and slot of a period, and for each narrow sample of a frame.
_BYTES = {"soft": (40, 140, 900, 64), "exact": (0, 8, 200, 64)}
# The same for the filter bank, for each fine sample of a period.
_BANK_BYTES = 60


def needed_bytes(plan: Plan, sample_rate: float, *, real: bool = False, method: str = "soft") -> int:
    """Return about the most that a receiver holds. It does not grow with the length of the input."""
    grid, slots = Grid.choose(plan, sample_rate, real=real, search=method == "soft"), plan.period_slots
    counts = slots * grid.slot, slots * grid.cells_per_slot, slots, grid.frame * grid.squared
    bank = _BANK_BYTES * counts[0] * grid.searches_carriers
    return round(bank + sum(each * count for each, count in zip(_BYTES[method], counts, strict=True)))


def check_memory(plan: Plan, sample_rate: float, *, real: bool, method: str) -> None:
    """Refuse a receiver that this process could not hold."""
    needed = needed_bytes(plan, sample_rate, real=real, method=method)
    try:
        np.empty(needed, np.uint8)  # only asked for, and never touched
    except MemoryError:
        raise InputError(
            f"receiving this plan takes about {format_bytes(needed)} of memory, which is not to be had here; "
            f"{SMALLER_PLAN}"
        ) from None
