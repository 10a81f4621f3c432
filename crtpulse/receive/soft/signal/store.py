"""The arrays behind the history, and what both Python and kernels do with them."""

import math
from typing import NamedTuple

import numpy as np

from crtpulse.arrays import Complexes, Floats, Integers
from crtpulse.receive.compiled import kernel, shared
from crtpulse.receive.plain_loops import copy_into
from crtpulse.receive.soft.scales import Scales
from crtpulse.receive.soft.signal import correlator, folding
from crtpulse.receive.soft.signal.blanking import blank
from crtpulse.receive.soft.signal.clock import Clock, bends_at, positions_of
from crtpulse.receive.soft.signal.filter_bank import noise_at
from crtpulse.receive.soft.signal.filters import Filter
from crtpulse.receive.soft.signal.noise import DEVIATION, POWER_UNIT, normalise

#: The items of ``Store.counts``: the numbers of the next fine sample, of the first and the next cell, and of
#: the first cell whose mask is up to date.
END_FINE, FIRST_CELL, END_CELL, MASKED_FROM = range(4)


class Store(NamedTuple):
    """The last few periods of signal.

    Attributes:
        kept: How many fine samples can be measured.
        ring: They lie on a ring of this length, whose start is repeated so that no window has to wrap.
        fine: Their I and Q in turn.
        energy: The cells. Noise and blind cells have the mean ``scales.dof``.
        gain: For each cell, what scales the samples to the noise. It is 0 where they are blind.
        mask: For each cell, its blanking bits.
        noise: The noise tracker's state.
        carrier_noise: The filter bank's carriers and the noise at each, as two rows.
        table: The known trains.
        owner: As in ``Schedules``, and so is ``pulses``.
    """

    scales: Scales
    kept: int
    ring: int
    counts: Integers
    fine: Floats
    energy: Floats
    gain: Floats
    mask: Integers
    noise: Floats
    carrier_noise: Floats
    table: Floats
    owner: Integers
    pulses: Integers


class Gates(NamedTuple):
    """Gates on the edges of some of the slots that are read.

    Attributes:
        places: For each slot, its place in the orbit. Only pulses get gates.
        delay: For an echo, how far its clock lies behind the direct pulses.
    """

    places: Integers = np.zeros(0, np.int64)
    half_width: float = 0.0
    delay: float = 0.0


class FoldSpec(NamedTuple):
    """How cells are folded: at which lags, the bits of those to leave out, and where they are clipped."""

    first_lag: int
    end_lag: int
    hidden_by: int
    ceiling: float


@shared
def latest(store: Store) -> float:
    """Return the position up to which windows can be measured."""
    return int(store.counts[END_FINE]) - 2.0 * store.scales.window - 3


@shared
def noise_in(store: Store, pieces: int) -> tuple[float, float]:
    """Return the mean and the standard deviation of the noise, through a filter of so many pieces."""
    if pieces == store.scales.pieces:
        return store.scales.dof, float(store.noise[DEVIATION])
    return float(pieces), math.sqrt(pieces)


@shared
def add_frame(store: Store, fine: Floats, cells: int) -> int:
    """Add a frame's fine samples, and blank its cells. Return the index that ``add_cells`` gives them."""
    first = _add(fine, cells, store.kept, store.ring, store.scales.cell, *store[3:8])
    _blank(store, int(store.counts[END_CELL]), int(store.counts[END_CELL]) + cells)
    return first


@shared
def add_cells(store: Store, raw: Floats, first: int) -> None:
    """Add that frame's cells, scaled to the noise."""
    scales, mask = store.scales, store.mask[first : first + len(raw)]
    stride = max(1, int(scales.pulse / scales.cell / 2))
    normalise(
        raw, mask, store.gain, store.energy, first, (scales.frame_blocks, stride, scales.dof), store.noise
    )
    store.counts[END_CELL] += len(raw)


@shared
def mask_from(store: Store, first: int) -> Integers:
    """Return the blanking bits of the cells from number ``first`` to the last."""
    counts = store.counts
    if first < counts[MASKED_FROM]:
        _blank(store, first, int(counts[MASKED_FROM]))
        counts[MASKED_FROM] = first
    return store.mask[first - counts[FIRST_CELL] : counts[END_CELL] - counts[FIRST_CELL]]


@shared
def blank_cells(store: Store, first: int, cell: float, pieces: int, carriers: Floats, mask: Integers) -> None:
    """Fill ``mask`` for cells from number ``first`` on. A filter of several pieces hears any carrier."""
    cells = (first, cell, store.scales.pulse, noise_in(store, pieces)[1])
    blank(store.table, store.pulses, cells, carriers if pieces == 1 else np.full(1, math.nan), mask)


@shared
def read(store: Store, key: int, clock: Clock, through: Filter, slots: Integers, gates: Gates) -> Floats:
    """Measure a transmitter's ``slots``, which are in order. The rows are named in ``correlator``."""
    scales, (width, carrier, pieces), counts = store.scales, through, store.counts
    dof, noise = noise_in(store, pieces)
    return correlator.read(
        slots,
        gates.places,
        clock[:3],
        bends_at(clock.bend, slots),
        (key, gates.delay, scales.q),
        store.table,
        store.owner,
        store.fine,
        store.gain,
        (
            store.ring,
            int(counts[END_FINE]),
            int(counts[FIRST_CELL]),
            int(counts[END_CELL]),
            scales.window,
            pieces,
        ),
        (width, carrier, gates.half_width, dof, noise, scales.cell, _unit(store, through)),
    )


@shared
def is_channel(store: Store, through: Filter) -> bool:
    """Tell whether a filter is the one that gives the cells, but perhaps for its width."""
    return through.carrier == 0 and through.pieces == store.scales.pieces


@shared
def energy_through(store: Store, through: Filter, cells: Integers) -> Floats:
    """Return the energy of some cells through a matched filter, or through one of the whole band."""
    scales, counts = store.scales, store.counts
    sizes = (store.ring, int(counts[END_FINE]), int(counts[FIRST_CELL]), int(counts[END_CELL]), scales.window)
    shape = (scales.cell, through.carrier, through.pieces == 1, _unit(store, through))
    return folding.energy_through(cells, store.fine, store.gain, sizes, shape)


@shared
def cells_of(store: Store, clock: Clock, slots: Integers) -> Integers:
    """Return the cells nearest to the starts of ``slots``."""
    cells: Integers = np.rint(positions_of(clock, slots) / store.scales.cell).astype(np.int64)
    return cells


@shared
def cells_at(store: Store, cells: Integers, through: Filter, hidden_by: int) -> Floats:
    """Return the energy of ``cells``, with NaN where they are blind or have a bit of ``hidden_by``."""
    first_cell = int(store.counts[FIRST_CELL])
    first = max(_least(cells, int(store.counts[END_CELL])), first_cell)
    energy = np.zeros(0, np.float32) if is_channel(store, through) else energy_through(store, through, cells)
    held = slice(first - first_cell, None)
    return _picked(
        cells - first, energy, store.energy[held], store.gain[held], mask_from(store, first), hidden_by
    )


@shared
def fold(
    store: Store, clock: Clock, ratios: Floats, through: Filter, slots: Integers, spec: FoldSpec
) -> Floats:
    """As ``History.fold``, for a straight clock."""
    cell, first_cell, end_cell = store.scales.cell, int(store.counts[FIRST_CELL]), int(store.counts[END_CELL])
    first, origins, spacings = folding.lines(
        clock[:3], ratios, int(slots[0]), spec.first_lag, cell, (first_cell, end_cell)
    )
    held, lags = slice(first - first_cell, end_cell - first_cell), spec.end_lag - spec.first_lag
    (dof, noise), energy = noise_in(store, through.pieces), store.energy[held]
    if not is_channel(store, through):
        near = folding.cells_near(slots, origins, spacings, lags, first, end_cell)
        energy = folding.scattered(near, energy_through(store, through, near), first, end_cell, dof)
    levels = (dof, noise, spec.ceiling)
    return folding.fold(
        energy, mask_from(store, first), slots, origins, spacings, lags, spec.hidden_by, levels
    )


@shared
def windows(store: Store, starts: Floats, length: int) -> Complexes:
    """Return a row of fine samples from each of ``starts``, scaled to the noise, or zeros where blind."""
    return _windows(starts, length, store.ring, store.scales.cell, store.counts, store.fine, store.gain)


@shared
def latest_band_energy(store: Store, slots: int) -> Floats:
    """Return the whole band's energy in those windows of the last slots that are unblanked."""
    scales, first_cell = store.scales, int(store.counts[FIRST_CELL])
    first = max(int(store.counts[END_CELL]) - slots * scales.cells_per_slot, first_cell)
    step = max(int(scales.window / scales.cell), 1)
    cells = folding.free_cells(store.gain[first - first_cell :], mask_from(store, first), first, step)
    return energy_through(store, Filter(scales.pulse, 0.0, scales.window), cells)


@shared
def whole_slots(
    slot: float, low: float, high: float, cells_per_slot: int, first: int, end: int
) -> tuple[int, int]:
    """Return those of the cells from ``first`` up to ``end`` that make whole slots between two positions."""
    end_slot = min(math.ceil(high / slot), end // cells_per_slot)
    first_slot = max(end_slot - math.ceil((high - low) / slot - 1e-6), -(-first // cells_per_slot))
    return min(first_slot, end_slot) * cells_per_slot, end_slot * cells_per_slot


@shared
def _unit(store: Store, through: Filter) -> float:
    """Return what scales a filter's energy to its noise, besides the gain."""
    if store.scales.searches_carriers and through.pieces == 1:
        return 1 / noise_at(store.carrier_noise, through.carrier)
    return float(store.noise[POWER_UNIT])


@shared
def _blank(store: Store, first: int, end: int) -> None:
    scales, first_cell = store.scales, store.counts[FIRST_CELL]
    blank_cells(
        store,
        first,
        scales.cell,
        scales.pieces,
        np.zeros(1),
        store.mask[first - first_cell : end - first_cell],
    )


@kernel
def _least(cells: Integers, least: int) -> int:
    for cell in cells:
        least = min(cell, least)
    return least


@kernel
def _picked(
    cells: Integers, given: Floats, energy: Floats, gain: Floats, mask: Integers, hidden_by: int
) -> Floats:
    """Return the ``given`` energy of some cells, or the channel's if there is none, or NaN."""
    picked = np.full(len(cells), math.nan, np.float32)
    for n, cell in enumerate(cells):
        if 0 <= cell < len(mask) and gain[cell] > 0 and mask[cell] & hidden_by == 0:
            picked[n] = given[n] if len(given) else energy[cell]
    return picked


@kernel
def _windows(
    starts: Floats, length: int, ring: int, cell: float, counts: Integers, fine: Floats, gain: Floats
) -> Complexes:
    rows = np.zeros((len(starts), 2 * length), np.float32)
    for row, start in enumerate(starts):
        first, nearest = round(start), min(max(round(start / cell), counts[FIRST_CELL]), counts[END_CELL] - 1)
        if max(counts[END_FINE] - ring, 0) <= first <= counts[END_FINE] - length:
            some, out, scale = fine[2 * (first % ring) :], rows[row], gain[nearest - counts[FIRST_CELL]]
            for n in range(2 * length):
                out[n] = some[n] * scale
    return rows.view(np.complex64)


@kernel
def _add(
    frame: Floats,
    cells: int,
    kept: int,
    ring: int,
    cell: float,
    counts: Integers,
    fine: Floats,
    energy: Floats,
    gain: Floats,
    mask: Integers,
) -> int:
    held = counts[END_CELL] - counts[FIRST_CELL]
    if held + cells > len(energy):
        dropped = math.ceil((counts[END_FINE] - kept) / cell) - counts[FIRST_CELL]
        copy_into(energy[dropped:held], energy)
        copy_into(gain[dropped:held], gain)
        copy_into(mask[dropped:held], mask)
        counts[FIRST_CELL], held = counts[FIRST_CELL] + dropped, held - dropped
    copy_into(frame, fine[2 * (counts[END_FINE] % ring) :])
    if counts[END_FINE] % ring == 0:
        copy_into(fine[: len(fine) - 2 * ring], fine[2 * ring :])
    counts[END_FINE] += len(frame) // 2
    gain[held : held + cells] = 1
    return int(held)
