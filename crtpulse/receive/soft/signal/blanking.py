"""Blanking: where the pulses of known runs lie, so that they are not taken for anyone else's."""

import math
from itertools import chain
from typing import NamedTuple

import numpy as np

from crtpulse.arrays import Floats, Integers
from crtpulse.receive.compiled import inlined, kernel
from crtpulse.receive.plain_loops import count_under
from crtpulse.receive.soft import tuning


class Train(NamedTuple):
    """One transmitter's pulses by one path, while its slots are even. Lengths are in fine samples.

    Attributes:
        key: The source's number, or its negative for a transmitter that is not reported.
        origin: The start of any one of its periods.
        spacing: The length of its slots.
        begin: It has no pulse before here.
        end: It has no pulse from here on.
        level: A pulse's E/N0.
        width: A pulse's width.
        carrier: In cycles a fine sample, or NaN for pulses that fill the channel.
        guard: How far past its nominal edges a pulse may reach.
    """

    key: int
    origin: float
    spacing: float
    begin: float
    end: float
    level: float
    width: float
    carrier: float
    guard: float
    is_echo: bool = False

    def echoed(self, delay: float, level: float) -> "Train":
        """Return an echo of these pulses."""
        origin, begin, end = self.origin + delay, self.begin + delay, self.end + delay
        return self._replace(origin=origin, begin=begin, end=end, level=level, is_echo=True)


KEY, ORIGIN, SPACING, BEGIN, END, LEVEL, WIDTH, CARRIER, GUARD, IS_ECHO = range(len(Train._fields))

#: The bits of a cell's mask: a pulse touches the cell; a pulse swamps it; a direct pulse touches it.
TOUCHED, SWAMPED, DIRECT = 1, 2, 4


def as_table(trains: list[Train]) -> Floats:
    """Return a row for each train, for kernels to read."""
    return np.fromiter(chain.from_iterable(trains), np.float64).reshape(-1, len(Train._fields))


@inlined
def leakage(carrier: float, tuned_to: float, width: float) -> float:
    """Return the most of a pulse's amplitude that a matched filter passes: a sinc's envelope, 1/(pi f T)."""
    apart = carrier - tuned_to
    apart = math.pi * abs(apart - math.floor(apart + 0.5)) * width if apart == apart else 0.0
    return 1 / apart if apart > 1 else 1.0


@kernel
def blank(
    table: Floats, pulses: Integers, cells: tuple[int, float, float, float], carriers: Floats, mask: Integers
) -> None:
    """Fill ``mask``, which has a column for each of ``carriers``, with the bits of the trains in ``table``.

    Args:
        cells: The number of the first cell, the distance between cells, their window, and the noise's
            deviation in them.
    """
    (first_cell, cell, window, noise), period, columns = cells, pulses.size, len(carriers)
    per_cell, count = 1 / cell, len(mask) // columns
    mask[:] = 0
    for row in table:
        slots, spacing = pulses[abs(int(row[KEY]))], row[SPACING]
        lag, reach = (row[WIDTH] - window) / 2, (row[WIDTH] + window) / 2 + row[GUARD]
        touched = TOUCHED if row[IS_ECHO] else TOUCHED | DIRECT
        # A weak pulse harms only the windows that hold most of it, and only near its carrier.
        harmful = math.sqrt(tuning.SWAMPING * noise / row[LEVEL])
        swamped = reach - window * harmful
        near = np.array(
            [SWAMPED * (leakage(row[CARRIER], each, window) > harmful) for each in carriers], np.int8
        )
        low = max(row[BEGIN], first_cell * cell - reach - lag)
        high = min(row[END], (first_cell + count) * cell + reach - lag)
        start = row[ORIGIN] + math.floor((low - row[ORIGIN]) / (period * spacing)) * period * spacing
        while start < high:
            for n in range(count_under(slots, (low - start) / spacing - 1), len(slots)):
                edge = start + slots[n] * spacing
                if edge >= high:
                    break
                if edge >= low:
                    centre = (edge + lag) * per_cell - first_cell
                    if columns == 1:
                        _mark(mask, centre, reach * per_cell, touched)
                        _mark(mask, centre, swamped * per_cell, near[0])
                    else:
                        _mark_each(mask, centre, swamped * per_cell, near)
            start += period * spacing


@inlined
def _mark(mask: Integers, centre: float, reach: float, bits: int) -> None:
    """Set bits in the cells within reach. The loop's length is the same each time, so it is predicted."""
    first, end = math.ceil(centre - reach), min(math.ceil(centre + reach), len(mask))
    for k in range(max(first, 0), min(first + math.ceil(2 * reach), len(mask))):
        mask[np.uint64(k)] |= bits * (k < end)


@inlined
def _mark_each(mask: Integers, centre: float, reach: float, bits: Integers) -> None:
    for k in range(max(math.ceil(centre - reach), 0), min(math.ceil(centre + reach), len(mask) // len(bits))):
        cell_bits = mask[k * len(bits) : (k + 1) * len(bits)]
        for column in range(len(bits)):
            cell_bits[column] |= bits[column]


@kernel
def blank_alike(before: Floats, after: Floats, position: float, period: int, cell: float) -> bool:
    """Tell whether two tables put the same pulses near ``position``, so that a mask may be kept."""
    if len(before) != len(after):
        return False
    for row in range(len(before)):
        old, new = before[row], after[row]
        if old[KEY] != new[KEY] or abs(math.log(old[LEVEL] / new[LEVEL])) > math.log(tuning.LIKE_LEVEL):
            return False
        slots = (position - old[ORIGIN]) / old[SPACING] - (position - new[ORIGIN]) / new[SPACING]
        moved = abs(slots - period * round(slots / period)) * new[SPACING]
        moved += abs(old[GUARD] - new[GUARD]) + abs(old[WIDTH] - new[WIDTH])
        # A beginning that has left the history wavers with the clock's rate, and no longer matters.
        long_ago = position - (tuning.HISTORY_PERIODS + 1) * period * new[SPACING]
        begun = abs(max(old[BEGIN], long_ago) - max(new[BEGIN], long_ago))
        if moved > cell / 4 or begun > new[SPACING] / 2 or old[END] != new[END]:
            return False
    return True
