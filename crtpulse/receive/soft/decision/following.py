"""Following: each whole period of each track is measured and compared, in one kernel for every plan."""

import math
from typing import NamedTuple

import numpy as np

from crtpulse.arrays import Floats
from crtpulse.receive.compiled import long_kernel, shared
from crtpulse.receive.plain_loops import copy_into
from crtpulse.receive.records import Table
from crtpulse.receive.soft.decision.comparison import BROKEN, CERTAIN, UNHEARD, compare
from crtpulse.receive.soft.response.echoes import find_echoes
from crtpulse.receive.soft.scales import Scales
from crtpulse.receive.soft.signal.blanking import blanking
from crtpulse.receive.soft.signal.store import Store, has_high_snr
from crtpulse.receive.soft.signal.track import Track, position_at, pulses_between, sigma_at, slot_from
from crtpulse.receive.soft.tracking.loop import measure, sampling_sigma
from crtpulse.receive.soft.tuning import (
    FILTER_TILT,
    FIXES_PER_PERIOD,
    HISTORY_PERIODS,
    KNOWN_WIDTH,
    LEVEL_GAIN,
    LIKE_LEVEL,
    MAX_ECHOES,
    MAX_WIDTH_ERROR,
    SEEN_LEVEL,
)


class Sighting(NamedTuple):
    """One period of a track, in fine samples. A carrier or a width that is not known is NaN.

    Attributes:
        number: The track's.
        start: The period's first slot, which begins at ``position``.
        echoes: The delay, its sigma and the level of each.
        peak: For swept pulses, the position before the carrier's error is allowed for, and its sigma.
    """

    number: int
    start: int
    position: float
    sigma: float
    length: float
    level: float
    carrier: float
    width: float
    certain: bool
    pulses_seen: int
    echoes: list[list[float]]
    peak: tuple[float, float] | None = None


_FIGURES = Sighting._fields.index("peak")


def follow(store: Store, now: float, echo_periods: int, *, final: bool) -> tuple[list[Sighting], bool]:
    """Take each followed track through its periods up to now. Return those heard, and whether any broke.

    Echoes are looked for once in ``echo_periods``.
    """
    rows, has_broken = _follow(store, now, echo_periods, final)
    sightings = []
    for number, start, *rest in rows.tolist():
        (*figures, certain, seen, count), echoes = rest[: _FIGURES - 2], rest[_FIGURES - 2 :]
        found = [echoes[3 * n : 3 * n + 3] for n in range(int(count))]
        sightings.append(
            Sighting._make((int(number), int(start), *figures, bool(certain), int(seen), found, None))
        )
    return sightings, has_broken


@long_kernel
def _follow(store: Store, now: float, echo_periods: int, final: bool) -> tuple[Floats, bool]:
    scales, period = store.scales, store.scales.period
    rows = np.empty((store.counts.tracks * (HISTORY_PERIODS + 4), _FIGURES + 3 * MAX_ECHOES))
    count, has_broken, first_cell, mask = 0, False, store.counts.end_cell, np.zeros(0, np.int8)
    for number in range(store.counts.tracks):
        track, trial = store.tracks[number], store.spare[0]
        while track.is_followed and count < len(rows):
            # Echoes need a slot of room. A start that is in doubt gains by seeing whether the run goes on.
            limit = slot_from(track, now) + (1 if final else -1 if track.is_locked else -period // 2)
            is_whole = track.start + period <= limit
            if not (is_whole or (final and track.start < limit)):
                break
            store.spare[0], slots = (
                track,
                pulses_between(store.schedules, track, track.start, track.start + period),
            )
            readings = measure(store, trial, slots)
            outcome = compare(store, track, trial, slots, readings)
            has_broken |= outcome == BROKEN
            if outcome == BROKEN or not is_whole:
                break
            if outcome != UNHEARD:
                cell = int(position_at(track, track.start) / scales.cell)
                if cell < first_cell:
                    first_cell, cells = cell, store.counts.end_cell - cell
                    mask = blanking(store, cell, cells, scales.cell, np.zeros(1), scales.pieces).ravel()
                if not track.sweep and (track.start - track.begin) // period % echo_periods == 0:
                    find_echoes(store, trial, slots, mask, first_cell)
                count += _describe(store, trial, readings, outcome == CERTAIN, rows[count])
                _accept(store, track, trial)
            track.start += period
        if track.is_followed and track.is_bent:
            _catch_up(store, track, slot_from(track, now))
    return rows[:count], has_broken


@shared
def _catch_up(store: Store, track: Track, now: int) -> None:
    """Fit a moving source's clock to the part of a period that has come, or it could not be blanked."""
    slots, store.spare[0] = pulses_between(store.schedules, track, track.start, now), track
    if len(slots) * FIXES_PER_PERIOD > store.scales.q:
        trial = store.spare[0]
        measure(store, trial, slots)
        if trial.level > track.level / LIKE_LEVEL:
            trial.level, trial.spread = track.level, track.spread
            store.tracks[track.number] = trial


@shared
def _accept(store: Store, track: Track, trial: Track) -> None:
    """Replace a track by its trial, but for its odds. The level moves only a part of the way."""
    gain = LEVEL_GAIN if has_high_snr(store, track) else LEVEL_GAIN / 2
    trial.level = track.level + gain * (trial.level - track.level)
    trial.spread = track.spread + gain * (trial.spread - track.spread)
    trial.heard, trial.absence = track.start + store.scales.period, track.absence
    copy_into(track.leads, trial.leads)
    store.tracks[track.number] = trial


@shared
def keeps_shape(scales: Scales, track: Track) -> bool:
    """Tell whether pulses keep their shape. An alias does not, and of a leak only the edges are left."""
    return track.alias == 0 and track.width + 2 * track.width_sigma > (1 - MAX_WIDTH_ERROR) * scales.pulse


@shared
def is_timed(store: Store, track: Track) -> bool:
    """Tell whether a track's time is within half a pulse. What has no edges, such as ringing, is not."""
    return 2 * _time_sigma(store, track) < store.scales.pulse / 2


@shared
def _time_sigma(store: Store, track: Track) -> float:
    """Return the standard deviation of the time at which a track's next period begins."""
    scales = store.scales
    # The filter's width sets where the leading edge is taken to be, and either may be off.
    misfit = max(
        (track.width - track.window) ** 2 - (2 * track.width_sigma + FILTER_TILT * scales.pulse) ** 2, 0.0
    )
    variance = (misfit + (track.window != scales.pulse) * min(track.width_sigma, track.width) ** 2) / 4
    # Filters, clipping and interference widen a pulse at both ends, and so move its leading edge.
    is_clipped = store.counts.clipped_to > position_at(track, track.start)
    if scales.mirror or is_clipped or track.width > (1 + MAX_WIDTH_ERROR) * scales.pulse:
        variance += max(track.window - scales.pulse, 0.0) ** 2 / 4
    variance += (track.carrier_sigma / track.sweep) ** 2 if track.sweep else 0.0
    variance += sigma_at(track, track.start) ** 2 + sampling_sigma(scales, track) ** 2 + track.pull**2
    return math.sqrt(variance)


@shared
def known_carrier(scales: Scales, track: Track) -> float:
    """Return a track's true carrier, or NaN."""
    return math.nan if track.carrier_sigma * scales.pulse > KNOWN_WIDTH else track.carrier + track.alias


@shared
def _describe(store: Store, track: Track, readings: Table, certain: bool, row: Floats) -> bool:
    """Fill a row with a ``Sighting`` of the next period, and tell whether most of it could be heard."""
    scales, start, heard, seen = store.scales, track.start, 0, 0
    for one in readings:
        slicer = (
            one.dof + min(one.others, one.noise) + SEEN_LEVEL * (track.level * one.share + 1.6 * one.noise)
        )
        heard, seen = heard + (one.dof > 0), seen + (one.energy > slicer)
    position = position_at(track, start)
    figures = (
        float(track.number),
        float(start),
        position,
        _time_sigma(store, track),
        position_at(track, start + scales.period) - position,
        track.level,
        known_carrier(scales, track),
        track.width if track.width_sigma < KNOWN_WIDTH * scales.pulse else math.nan,
        1.0 if certain and keeps_shape(scales, track) and is_timed(store, track) else 0.0,
        float(seen),
        float(track.echo_count),
    )
    copy_into(figures, row)
    copy_into(track.echoes.ravel(), row[_FIGURES:])
    return 2 * heard >= len(readings)
