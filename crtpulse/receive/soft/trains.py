"""The pulses that known sources and their echoes put on the air, as a table that kernels can read."""

import math
from typing import NamedTuple

import numpy as np

from crtpulse.arrays import Floats, Integers
from crtpulse.receive.compiled import kernel


class Train(NamedTuple):
    """One source's pulses by one path. Lengths and positions are in fine samples.

    Attributes:
        origin: The start of any one of its periods.
        spacing: The length of its slots.
        begin: It has no pulse before here.
        end: It has no pulse from here on.
        level: A pulse's E/N0.
        guard: How far past its nominal edges a pulse may reach.
    """

    source: int
    origin: float
    spacing: float
    begin: float
    end: float
    level: float
    guard: float
    is_echo: bool = False


SOURCE, ORIGIN, SPACING, BEGIN, END, LEVEL, GUARD, IS_ECHO = range(len(Train._fields))

#: The bits of a cover: a pulse touches the cell; a pulse swamps it; a direct pulse can be felt in it.
TOUCHED, SWAMPED, DIRECT = 1, 2, 4

_LONG_AGO_PERIODS = 8


def as_table(trains: list[Train]) -> Floats:
    """Return a row for each train."""
    return np.array(trains, dtype=np.float64).reshape(len(trains), len(Train._fields))


@kernel
def paint(
    table: Floats, pulses: Integers, first_cell: int, cell: float, pulse: float, noise: float, cover: Integers
) -> None:
    """Mark in ``cover``, which begins at ``first_cell``, the cells that the trains reach."""
    period, per_cell = pulses.size, 1 / cell
    cover[:] = 0
    for row in table:
        slots, reach = pulses[int(row[SOURCE])], pulse + row[GUARD]
        # A weak pulse harms only the windows that hold most of it.
        swamped = reach - pulse * math.sqrt(2 * noise / row[LEVEL])
        touched = TOUCHED if row[IS_ECHO] else TOUCHED | DIRECT
        low = max(row[BEGIN], first_cell * cell - reach)
        high = min(row[END], (first_cell + len(cover)) * cell + reach)
        spacing = row[SPACING]
        start = row[ORIGIN] + math.floor((low - row[ORIGIN]) / (period * spacing)) * period * spacing
        while start < high:
            for slot in slots:
                edge = start + slot * spacing
                if low <= edge < high:
                    centre = edge * per_cell - first_cell
                    first = max(math.ceil(centre - reach * per_cell), 0)
                    for k in range(first, min(math.ceil(centre + reach * per_cell), len(cover))):
                        inner = abs(k - centre) * cell < swamped
                        cover[np.uint64(k)] |= touched | SWAMPED * inner
            start += period * spacing


@kernel
def paint_alike(before: Floats, after: Floats, position: float, period: int, slack: float) -> bool:
    """Tell whether two tables put the same pulses near ``position``, to within ``slack``."""
    if len(before) != len(after):
        return False
    for row in range(len(before)):
        old, new = before[row], after[row]
        if old[SOURCE] != new[SOURCE] or not 0.5 < old[LEVEL] / new[LEVEL] < 2:
            return False
        slots = (position - old[ORIGIN]) / old[SPACING] - (position - new[ORIGIN]) / new[SPACING]
        moved = abs(slots - period * round(slots / period)) * new[SPACING] + abs(old[GUARD] - new[GUARD])
        # A beginning far in the past wavers with the clock's rate, and no longer matters.
        long_ago = position - _LONG_AGO_PERIODS * period * new[SPACING]
        begun = abs(max(old[BEGIN], long_ago) - max(new[BEGIN], long_ago))
        if moved > slack or begun > new[SPACING] / 2 or old[END] != new[END]:
            return False
    return True
