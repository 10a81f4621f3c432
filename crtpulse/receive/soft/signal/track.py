"""A track: what is known of one train of pulses. Positions and lengths are in fine samples."""

import math
from typing import Annotated

import numpy as np

from crtpulse.arrays import Floats, Integers
from crtpulse.receive.compiled import kernel, shared
from crtpulse.receive.plain_loops import count_under
from crtpulse.receive.records import Record
from crtpulse.receive.soft.schedules import Schedules
from crtpulse.receive.soft.tuning import BEND_KNOTS, CONTROLS, FIXES_KEPT, HISTORY_PERIODS, MAX_ECHOES

#: The columns of a table of fixes. A fix is what a short stretch of pulses says at a slot: where the middle
#: of a pulse lies, its width, its carrier, and the squares of two distortions that only multipath causes.
#: Each value's variance follows it.
SLOT, MIDDLE, WIDTH, CARRIER, TURN, SKEW, FIX_COLUMNS = 0, 1, 3, 5, 7, 9, 11
#: The columns of a table of echoes.
DELAY, DELAY_SIGMA, LEVEL = range(3)
#: A bend's knots reach from before the oldest signal to two periods ahead.
KNOTS_BEHIND, KNOTS = (HISTORY_PERIODS + 1) * BEND_KNOTS, (HISTORY_PERIODS + 3) * BEND_KNOTS + 1
#: A slot that is never reached.
NEVER = 1 << 60


class Track(Record):
    """One transmitter's pulses by one path, with the echoes that come within a slot.

    Attributes:
        number: Its row in the history's table. A copy that is being worked on keeps it.
        delay: For a copy that stands for an echo, how far that lies behind.
        is_blanked: Its pulses are left out of searches, and cut out of other tracks' windows.
        is_followed: Its periods are compared and reported as they come.
        is_locked: Its start has been certain.
        begin: It is on from this slot, and off from ``end``.
        start: The first slot of the next period to follow.
        heard: The end of the last period in which it was heard.
        vouched: It is known to be on up to this slot.
        absence: The LLR that it has stopped since it was heard.
        leads: The log odds of each of its nearest sidelobes against it.
        slot: Its clock. Slot n begins at ``position + (n - slot) * spacing``, plus any bend.
        is_bent: The clock leaves that line by ``bend`` at knots, ``knot_slots`` apart from ``first_knot`` on.
        usual_spacing: What was expected of the spacing, with the deviation ``usual_sigma``.
        guard: How far past its nominal edges a pulse may reach.
        window: Its filter is this long, mixes down by ``tuning`` cycles a sample, and is summed in
            ``pieces``. One piece is a matched filter. More make an energy detector, which hears a wider band.
        sweep: How fast the matched filter's carrier rises. It is 0 for an energy detector.
        level: One pulse's E/N0. Pulses vary by the share ``spread``, besides what noise explains.
        gain: What scaled the samples to the noise when that was measured.
        shares: Of its silent slots: those that hold noise, a pulse like its own, and any other pulse.
        width: As measured, and so is ``carrier``. The true carrier is ``alias`` whole cycles further.
        pull: How far multipath may move its time, as a standard deviation.
    """

    number: int
    source: int
    delay: float
    is_blanked: bool
    is_followed: bool
    is_locked: bool
    is_bent: bool

    begin: int
    end: int
    start: int
    heard: int
    vouched: int
    absence: float
    leads: Annotated[Floats, 2 * CONTROLS]

    slot: float
    position: float
    spacing: float
    position_variance: float
    spacing_variance: float
    first_knot: float
    knot_slots: float
    bend: Annotated[Floats, KNOTS]
    bend_sigmas: Annotated[Floats, KNOTS]
    usual_spacing: float
    usual_sigma: float
    guard: float

    window: float
    tuning: float
    pieces: int
    sweep: float

    level: float
    spread: float
    gain: float
    shares: Annotated[Floats, 3]
    width: float
    width_sigma: float
    carrier: float
    carrier_sigma: float
    alias: int
    pull: float

    fix_count: int
    fixes: Annotated[Floats, (FIXES_KEPT, FIX_COLUMNS)]
    echo_count: int
    echoes: Annotated[Floats, (MAX_ECHOES, 3)]


TRACK = Track.layout


@shared
def position_at(track: Track, slot: float) -> float:
    """Return where a slot begins."""
    on_line = track.position + (slot - track.slot) * track.spacing
    return on_line + _between_knots(track, track.bend, slot) if track.is_bent else on_line


@shared
def slot_at(track: Track, position: float) -> float:
    """Return the slot, and the share of it, at a position."""
    slot = track.slot + (position - track.position) / track.spacing
    return slot - _between_knots(track, track.bend, slot) / track.spacing if track.is_bent else slot


@shared
def slot_from(track: Track, position: float) -> int:
    """Return the first slot that begins at a position or later."""
    return math.ceil(slot_at(track, position))


@shared
def sigma_at(track: Track, slot: float) -> float:
    """Return the standard deviation of ``position_at``."""
    if track.is_bent:
        return _between_knots(track, track.bend_sigmas, slot)
    return math.sqrt(track.position_variance + (slot - track.slot) ** 2 * track.spacing_variance)


@shared
def _between_knots(track: Track, values: Floats, slot: float) -> float:
    place = min(max((slot - track.first_knot) / track.knot_slots, 0.0), KNOTS - 1.0)
    knot = min(int(place), KNOTS - 2)
    return float(values[knot] + (place - knot) * (values[knot + 1] - values[knot]))


@kernel
def edges_of(track: Track, slots: Integers) -> Floats:
    """Return where each of some slots begins."""
    edges = np.empty(len(slots))
    for n in range(len(slots)):
        edges[n] = position_at(track, slots[n])
    return edges


@kernel
def pulses_between(schedules: Schedules, track: Track, first: int, end: int) -> Integers:
    """Return the slots of a track's schedule from ``first`` up to ``end``."""
    pulses, period = schedules.pulses[track.source], schedules.period
    start = first - (first - track.start) % period
    index = count_under(pulses, first - start)
    count = (end - start) // period * len(pulses) + count_under(pulses, (end - start) % period) - index
    slots = np.empty(max(count, 0), np.int64)
    for n in range(count):
        if index == len(pulses):
            index, start = 0, start + period
        slots[n], index = start + pulses[index], index + 1
    return slots


@shared
def path_of(track: Track, path: int) -> tuple[float, float]:
    """Return the delay and the level of the direct pulses, for path 0, or else of an echo."""
    return (track.echoes[path - 1, DELAY], track.echoes[path - 1, LEVEL]) if path else (0.0, track.level)


@shared
def leakage(track: Track, tuning: float, window: float) -> float:
    """Return the most of a pulse's amplitude that a matched filter passes: a sinc's envelope, 1/(pi f T)."""
    apart = track.tuning - tuning
    apart = math.pi * abs(apart - math.floor(apart + 0.5)) * window
    return 1 / apart if apart > 1 and track.pieces == 1 and not track.sweep else 1.0
