"""From a candidate to a track: its clock, its carrier, its first path, and when it is on."""

import math

import numpy as np

from crtpulse.arrays import Floats, Integers
from crtpulse.plan import CRYSTAL_PPM
from crtpulse.receive.channel.compressor import pool_of
from crtpulse.receive.compiled import kernel
from crtpulse.receive.records import new_record
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.acquisition.carrier import retune
from crtpulse.receive.soft.acquisition.rates import rates_for
from crtpulse.receive.soft.acquisition.search import Candidate
from crtpulse.receive.soft.response.compression import UPSAMPLING, compressed_energy, find_paths
from crtpulse.receive.soft.response.echoes import find_echoes
from crtpulse.receive.soft.signal.blanking import SWAMPED
from crtpulse.receive.soft.signal.correlator import read
from crtpulse.receive.soft.signal.history import History
from crtpulse.receive.soft.signal.matrix import energy_rows
from crtpulse.receive.soft.signal.track import NEVER, Track, edges_of, position_at, pulses_between, slot_from
from crtpulse.receive.soft.tracking.discriminators import clip_level
from crtpulse.receive.soft.tracking.likelihood import QUIET_SHARES, densities_of, llrs_of
from crtpulse.receive.soft.tracking.loop import measure

# The first so many of the fine rates are so near 1 that another round would change nothing.
_STAYING_RATES = 5
# A sweep's carrier and time are found in turn, so many times at most.
_SLIDES = 4


def new_track(history: History, candidate: Candidate) -> Track:
    """Return a track with nothing measured yet, which is in no table."""
    grid, (_, _, source, slot, position, spacing, carrier, pieces) = history.grid, candidate
    rate_sigma = tuning.RATE_SIGMA * max(grid.plan.clock_tolerance_ppm, CRYSTAL_PPM) * 1e-6 * grid.slot
    clock = {"slot": slot, "position": position, "spacing": spacing, "usual_spacing": grid.slot}
    # Swept pulses are compressed, whichever search has found them.
    through = {
        "window": grid.pulse,
        "tuning": carrier,
        "pieces": 1 if grid.sweep else pieces,
        "sweep": grid.sweep,
    }
    unknown = {"width_sigma": math.inf, "carrier_sigma": math.inf, "shares": QUIET_SHARES, "end": NEVER}
    return new_record(Track, number=-1, source=source, usual_sigma=rate_sigma, **clock, **through, **unknown)


def stands_out_finely(history: History, candidate: Candidate) -> bool:
    """Tell whether a swept candidate that falls just short in the pools passes on single outputs.

    Those let in less noise, but are too many to search.
    """
    grid = history.grid
    if not (grid.sweep and candidate.pieces == 1 and candidate.score > candidate.trigger - tuning.POOL_DOUBT):
        return False
    track = new_track(history, candidate)
    end, track.position = slot_from(track, history.now) - 1, track.position + pool_of(grid)
    slots = pulses_between(history.schedules, track, end - grid.plan.period_slots, end)
    if len(slots) < tuning.LEAST_PULSES:
        return False
    return _centre(history, track, slots, is_near=True) > candidate.trigger + tuning.POOL_DOUBT


def align(history: History, track: Track, earliest: float, until: float, least_llr: float) -> bool:
    """Bring a new track onto its pulses, by the period before ``until``. Tell whether they promise an LLR."""
    first, end = slot_from(track, earliest), slot_from(track, until)
    slots = pulses_between(history.schedules, track, max(first, end - history.grid.plan.period_slots), end)
    if len(slots) < tuning.LEAST_PULSES:
        return False
    _centre(history, track, slots)
    if not len(on := find_stretch(history, track, earliest, least_llr)):
        return False
    for _ in range(_SLIDES if track.sweep else 1):
        if not retune(history, track, on):
            break
        _centre(history, track, slots)
    if track.pieces != history.grid.pieces:
        tuned = track.tuning, track.pieces, track.sweep
        track.tuning, track.pieces, track.sweep = 0.0, history.grid.pieces, 0.0
        whole = _typical(_excess(history, track, slots, 0, 1))
        is_clear = whole > tuning.HIGH_SNR * history.noise_in(track.pieces)[1]
        # They have no one carrier, as when they hop, or not the plan's sweep.
        if is_clear and tuning.TUNED_SHARE * whole > track.level:
            _centre(history, track, slots)
        else:
            track.tuning, track.pieces, track.sweep = tuned
    return len(find_stretch(history, track, earliest, least_llr)) > 0


def find_stretch(history: History, track: Track, earliest: float, least_llr: float) -> Integers:
    """Set when a track is on, by the pulses with the best LLR. Return them, or none if that is too low."""
    slots = pulses_between(
        history.schedules, track, slot_from(track, earliest), slot_from(track, history.now)
    )
    llrs = llrs_of(track, densities_of(track, read(history.store, track, slots, 0.0)))
    totals = np.concatenate([[0], np.cumsum(llrs)])
    end = int((totals - np.minimum.accumulate(totals)).argmax())
    begin = end - int(totals[end::-1].argmin())
    if end - begin < tuning.LEAST_PULSES or totals[end] - totals[begin] < least_llr:
        return slots[:0]
    has_ended = totals[end] - totals[-1] > -tuning.BROKEN_PRIOR
    track.begin, track.end = slots[begin], slots[end - 1] + 1 if has_ended else NEVER
    return slots[begin:end]


def fit_afresh(history: History, track: Track) -> None:
    """Fit a track and its echoes to all of its pulses that are kept, forgetting old fixes."""
    store, period = history.store, history.grid.plan.period_slots
    first, end = (
        max(track.begin, slot_from(track, history.oldest)),
        min(track.end, slot_from(track, history.now)),
    )
    # The rate may still be too rough to reach far back, so the latest pulses come first.
    low, track.fix_count = max(end - 3 * period // 2, first), 0
    while len(slots := pulses_between(history.schedules, track, low, end)) >= tuning.LEAST_PULSES:
        measure(store, track, slots)
        if low == first:
            slots, track.is_blanked = slots[-history.grid.plan.q :], True
            cell = max(int(position_at(track, slots[0]) / history.grid.cell), 0)
            if track.sweep:
                track.carrier_sigma = math.inf
                find_paths(history, track, slots, None)
            else:
                mask = history.mask(cell, store.counts.end_cell, 0.0, history.grid.pieces)
                find_echoes(store, track, slots, mask, cell)
            break
        low = max(low - period, first) if track.is_bent else first


def _centre(history: History, track: Track, slots: Integers, *, is_near: bool = False) -> float:
    """Try the rates and the offsets near a track's, on cells, and take a first level. Return the best score.

    With ``is_near``, only those within a pool are tried.
    """
    grid, ratios, noise = (
        history.grid,
        np.array(rates_for(history.grid).fine),
        history.noise_in(track.pieces)[1],
    )
    step = _lag_step(history, track)
    middle, reach = (slots[0] + slots[-1]) / 2, math.ceil(tuning.NEAREST_ECHO * grid.pulse / step)
    rounds = len(rates_for(grid).coarse) + bool(track.sweep)
    if is_near:
        ratios, reach, rounds = ratios[: 3 * _STAYING_RATES], math.ceil(pool_of(grid) / step), 1
    spacing = (position_at(track, slots[-1]) - position_at(track, slots[0])) / (slots[-1] - slots[0])
    track.position, track.spacing, track.slot, track.is_bent = (
        position_at(track, middle),
        spacing,
        middle,
        False,
    )
    slots = slots[:: len(slots) // tuning.BACKGROUND_SLOTS + 1].copy()
    drifts = np.rint(np.outer(ratios - 1, slots - middle) * spacing / step).astype(np.int64)
    span, lags = reach + int(np.abs(drifts).max()), np.arange(-reach, reach + 1)
    firsts = drifts + span - reach
    # A search that clips can be several of its steps off in rate, so this goes on until the rate stays.
    for _ in range(rounds):
        excess = _excess(history, track, slots, -span, 2 * span + 1)
        is_heard = np.isfinite(excess)
        clipped = np.where(is_heard, np.minimum(excess, clip_level(max(_typical(excess), 0), noise)), 0)
        sums, counts = (_along(each.astype(np.float32), firsts, len(lags)) for each in (clipped, is_heard))
        rate, lag = np.unravel_index((sums / np.sqrt(counts + 1)).argmax(), sums.shape)
        track.position += float(lags[lag]) * step
        track.spacing *= float(ratios[rate])
        if rate < (_STAYING_RATES if track.sweep else len(ratios) - 2):
            break
    # The medians of weak pulses are mostly noise.
    if (level := _typical(excess[np.arange(len(slots)), firsts[rate] + lag, None])) < tuning.HIGH_SNR * noise:
        level = max(sums[rate, lag] / (counts[rate, lag] + 1), tuning.FAINTEST_LEVEL * noise)
    track.level, track.spread, track.gain, track.guard = level, 0.0, 0.0, grid.pulse / 2
    track.position_variance, track.spacing_variance, track.fix_count, track.echo_count = (
        grid.pulse**2,
        0.0,
        0,
        0,
    )
    return float(sums[rate, lag] / math.sqrt(counts[rate, lag] + 1) / noise)


@kernel
def _along(cells: Floats, firsts: Integers, lags: int) -> Floats:
    """Sum the rows of ``cells`` along each row of ``firsts``, which says at what column each begins."""
    sums = np.zeros((len(firsts), lags), np.float32)
    for row in range(len(cells)):
        for rate in range(len(firsts)):
            for lag in range(lags):
                sums[rate, lag] += cells[row, np.uint64(firsts[rate, row] + lag)]
    return sums


def move_to_first_path(history: History, track: Track, slots: Integers) -> None:
    """Move a blanked track to the earliest peak up to two slots before every pulse. A sidelobe lacks some."""
    grid, noise = history.grid, history.noise_in(track.pieces)[1]
    # A shift of p-1 slots can leave a schedule nearly as it was.
    step = _lag_step(history, track)
    reach = round(max(min(tuning.ECHO_SLOTS, grid.plan.p - 2), 1) * grid.slot / step) - 1
    own = _excess(history, track, slots, -reach, reach + 1)
    around = np.arange(max(slots[0], slots[-1] - 2 * len(slots)), slots[-1] + 1)
    lows, others = (
        _quantiles(each, tuning.LOW_QUANTILE)
        for each in (own, _excess(history, track, around, -reach, reach + 1))
    )
    # Reverberation and foreign trains fill the silent slots as well.
    lows[lows < tuning.OVER_SILENT_SLOTS * others] = 0
    faintest = max(tuning.FAINTEST_ARRIVAL * track.level, tuning.FAINTEST_COPY * noise)
    for lag in range(reach + 1 - math.floor(tuning.NEAREST_ECHO * grid.pulse / step)):
        before = own[np.isfinite(own[:, lag]), lag]
        missing = np.count_nonzero(before < tuning.MISSING_LEVEL * lows[lag])
        keeps_pace = lows[lag] < 2 * tuning.HIGH_SNR * noise or missing <= tuning.MISSING_CHANCE * len(before)
        if faintest < lows[lag] >= lows[lag + 1] and keeps_pace:
            track.position, track.level = track.position + (lag - reach) * step, lows[lag]
            track.position_variance, track.is_blanked = grid.pulse**2, False
            return


def _lag_step(history: History, track: Track) -> float:
    """Return the distance between two lags at which a track's filter is tried."""
    return 1 / UPSAMPLING if track.sweep else history.grid.cell


def _excess(history: History, track: Track, slots: Integers, first_lag: int, lags: int) -> Floats:
    """Return the cells at some lags from each slot, less the noise. Those that others swamp are NaN."""
    edges, step, cell = edges_of(track, slots), _lag_step(history, track), history.grid.cell
    cells = np.rint(edges[:, None] / cell + (first_lag + np.arange(lags)) * (step / cell)).astype(np.int64)
    if track.sweep:
        energy = compressed_energy(history, track, edges + first_lag * step, lags)
    else:
        energy = energy_rows(history.store, cells[:, 0].copy(), lags, track.tuning, track.pieces)
    mask = history.mask(cells[0, 0], cells[-1, -1] + 1, track.tuning, track.pieces)
    is_swamped = mask[cells - cells[0, 0]] & SWAMPED
    return np.where(is_swamped, np.nan, energy - history.noise_in(track.pieces)[0])


def _typical(excess: Floats) -> float:
    """Return the greatest median of any column in any sixth of the rows, since a run may fill only some."""
    parts = max(min(tuning.FIXES_PER_PERIOD, len(excess) // (2 * tuning.LEAST_PULSES)), 1)
    rows = excess[len(excess) % parts :].reshape(parts, -1, excess.shape[1]).swapaxes(0, 1)
    return float(_quantiles(rows, 0.5).max())


def _quantiles(values: Floats, share: float) -> Floats:
    counts = np.isfinite(values).sum(axis=0, keepdims=True)
    ranked = np.take_along_axis(np.sort(values, axis=0), (counts * share).astype(int), axis=0)
    found: Floats = np.where(counts >= tuning.LEAST_PULSES, ranked, 0.0)[0]
    return found
