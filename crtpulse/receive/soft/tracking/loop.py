"""The tracking loop: read a track's pulses where they are expected, fit what is known of it, and repeat.

It is a delay-locked loop with early and late gates, and a frequency-locked loop, both run in batches. The
narrower the gates the less noise they let in, so they close as the clock becomes known.
"""

import math

import numpy as np

from crtpulse.arrays import Floats, Integers
from crtpulse.pulse import EDGE, ENERGY
from crtpulse.receive.compiled import kernel, shared
from crtpulse.receive.plain_loops import copy_into
from crtpulse.receive.records import Table
from crtpulse.receive.soft.scales import Scales
from crtpulse.receive.soft.signal.correlator import read
from crtpulse.receive.soft.signal.store import Store, has_high_snr
from crtpulse.receive.soft.signal.track import (
    CARRIER,
    FIX_COLUMNS,
    MIDDLE,
    SKEW,
    SLOT,
    TURN,
    WIDTH,
    Track,
    position_at,
    sigma_at,
)
from crtpulse.receive.soft.tracking.clock_fit import fit_clock
from crtpulse.receive.soft.tracking.discriminators import fit_level, fixes_of
from crtpulse.receive.soft.tuning import (
    CARRIER_WANDER,
    FADING,
    FILTER_TILT,
    FIXES_KEPT,
    FIXES_PER_PERIOD,
    GUARD,
    MAX_WIDTH_ERROR,
    MISFIT_SIGMAS,
    PULL,
    RETUNING,
    SETTLED_GATE,
    SOUND_TILT,
)

# Gates double in each round, so these reach from an edge to a whole pulse and back.
_ROUNDS = 14
# In fine samples, the scatter of a time that the tone's phase leaves when the mirror image is subtracted.
_ZERO_CROSSING = 0.3


@kernel
def measure(store: Store, track: Track, slots: Integers) -> Table:
    """Fit a track to its pulses in some slots, in place of any older fixes of them. Return their readings."""
    scales, first, last = store.scales, slots[0], slots[-1]
    # An echo's early gate must stay off the direct pulse.
    room = max((track.delay - track.window) / 2, _gate(scales, 0.0)) if track.delay else math.inf
    widest, is_strong, may_resize = min(room, track.window / 2), has_high_snr(store, track), False
    gate = _gate(scales, max(sigma_at(track, first), sigma_at(track, last)))
    fixes = track.fixes[: track.fix_count]
    for _ in range(_ROUNDS):
        gate, half, tuning = min(gate, widest), track.window / 2, track.tuning
        readings = read(store, track, slots, gate)
        fit_level(track, readings)
        new = fixes_of(track, readings, slots, gate, scales.period)
        if not len(new):
            break
        fixes = _merged(track, new, first, last, sampling_sigma(scales, track) ** 2 * FIXES_PER_PERIOD)
        begins, ends = position_at(track, first) + half, position_at(track, last) + half
        if not fit_clock(track, fixes, scales.period):  # the source jumped, or a few samples were lost
            while fixes[0, SLOT] < first:
                fixes = fixes[1:]
            fit_clock(track, fixes, scales.period)
        moved = max(abs(position_at(track, first) - begins), abs(position_at(track, last) - ends))
        wanted = min(_gate(scales, max(sigma_at(track, first), sigma_at(track, last))), widest)
        is_settled = moved < SETTLED_GATE * gate and abs(wanted / gate - 1) < SETTLED_GATE
        # Wide gates would take a near echo for part of the pulse, so the width waits until they have closed.
        may_resize = may_resize or (is_settled and is_strong)
        if not track.sweep:  # reflections bend a swept pulse's edges, so only its response can tell these
            _fit_width_and_carrier(scales, track, fixes)
            if not track.delay:
                _match_filter(scales, track, may_resize)
        track.position -= track.window / 2
        moved += abs(track.window / 2 - half)
        retuned = abs(track.tuning - tuning) + moved * track.sweep
        if is_settled and moved < SETTLED_GATE * gate and retuned * track.window < RETUNING:
            break
        gate = 2 * gate if moved > (1 - SETTLED_GATE) * gate else max(wanted, min(moved, gate / 2))
    track.fix_count = len(fixes)
    if not track.sweep:
        track.pull = _pull(scales, track, fixes) if is_strong else 0.0
    copy_into(fixes.ravel(), track.fixes.ravel())
    doubt = sigma_at(track, last + scales.period / 2)
    track.guard = min(GUARD * scales.pulse + 0.5 + 2 * doubt, scales.pulse / 2)
    return readings


@shared
def sampling_sigma(scales: Scales, track: Track) -> float:
    """Return the error that no averaging removes, since an edge can hide between two samples.

    Unless a slot is a simple fraction of samples, a period's pulses fall at many phases and cancel it.
    """
    phases = math.inf
    for n in range(1, 6):
        spread = scales.period / 3 * abs(math.sin(n * math.pi * track.spacing * scales.decimation))
        phases = min(phases, n * max(1.0, spread))
    error = (scales.matched_error if track.pieces == 1 else scales.energy_error) / phases
    # So can an edge where a real tone crosses zero, unless the pulses meet the tone at many phases.
    spread = scales.period / 3 * abs(math.sin(math.pi * scales.mirror_cycles * track.spacing))
    return math.sqrt(error**2 + (_ZERO_CROSSING * abs(scales.mirror) / max(1.0, spread)) ** 2 + 1e-12)


@shared
def _gate(scales: Scales, sigma: float) -> float:
    """Return the half width that holds an edge, half a sample, and two deviations of the clock."""
    return EDGE * scales.pulse / 2 + math.sqrt(0.25 + (2 * sigma) ** 2)


@shared
def _merged(track: Track, new: Floats, first: int, last: int, floor: float) -> Floats:
    """Return the latest fixes, with ``new`` ones in place of those from slot ``first`` to ``last``."""
    for n in range(len(new)):
        late = min(max(new[n, MIDDLE], -track.window), track.window)  # no gate can tell more
        new[n, MIDDLE] = late + position_at(track, new[n, SLOT]) + track.window / 2
        new[n, MIDDLE + 1] += floor
        new[n, WIDTH] += track.window
        # Further off, a pulse is outside the filter's main lobe and its phase says nothing.
        new[n, CARRIER] = track.tuning + min(max(new[n, CARRIER], -1 / track.window), 1 / track.window)
    old = track.fixes[: track.fix_count]
    before = after = len(old)
    while before and old[before - 1, SLOT] >= first:
        before -= 1
        after -= old[before, SLOT] > last
    fixes = np.empty((before + len(new) + len(old) - after, FIX_COLUMNS))
    copy_into(old[:before].ravel(), fixes.ravel())
    copy_into(new.ravel(), fixes[before:].ravel())
    copy_into(old[after:].ravel(), fixes[before + len(new) :].ravel())
    return fixes[max(len(fixes) - FIXES_KEPT, 0) :]


@shared
def _fit_width_and_carrier(scales: Scales, track: Track, fixes: Floats) -> None:
    """Take the width's weighted mean, and the carrier's Kalman estimate."""
    wander, weight, total = (CARRIER_WANDER / scales.pulse) ** 2 / scales.period, 0.0, 0.0
    carrier, variance = 0.0, math.inf
    for n in range(len(fixes)):
        weight, total = weight + 1 / fixes[n, WIDTH + 1], total + fixes[n, WIDTH] / fixes[n, WIDTH + 1]
        if track.pieces == 1:
            variance += wander * (fixes[n, SLOT] - fixes[max(n - 1, 0), SLOT])
            variance = 1 / (1 / variance + 1 / fixes[n, CARRIER + 1])
            carrier += (fixes[n, CARRIER] - carrier) * variance / fixes[n, CARRIER + 1]
    # The square of an edge holds less than half of it.
    track.width = total / weight + (track.pieces != 1) * (1 - ENERGY) * scales.pulse
    track.width_sigma, track.carrier, track.carrier_sigma = weight**-0.5, carrier, math.sqrt(variance)


@shared
def _match_filter(scales: Scales, track: Track, may_resize: bool) -> None:
    """Match the filter to what was measured. The plan's values stand while they could be right."""
    if may_resize:
        error, most = track.width - scales.pulse, MAX_WIDTH_ERROR * scales.pulse
        slack = max(
            MISFIT_SIGMAS * track.width_sigma, scales.width_slack * scales.pulse, 1 / scales.decimation
        )
        track.window = min(scales.pulse + min(max(error, -most), most) * (abs(error) > slack), scales.slot)
    # A run in a narrow channel keeps that filter, since a tone nearby could pull the loop off its pulses.
    if track.pieces == 1 and (track.tuning != 0 or scales.searches_carriers):
        track.tuning = track.carrier


@shared
def _pull(scales: Scales, track: Track, fixes: Floats) -> float:
    """Return how far paths that overlap the direct one may move its time, by what they do to its shape.

    They cannot be told from a transmitter's own edges well enough to correct for them. But their phase is
    random, so they move the time about as far as they turn or skew it.
    """
    # Filters tilt the pulse's spectrum: a radio's, the sums that make fine samples, and that against voices.
    square, tilt = 0.0, (SOUND_TILT if scales.mirror else FILTER_TILT) * track.window + abs(track.tuning)
    for column in (TURN, SKEW):
        weight = total = 0.0
        for n in range(len(fixes) * (track.pieces == 1)):
            share = 1 / math.sqrt(fixes[n, column + 1])
            weight, total = weight + share, total + share * fixes[n, column]
        # Only multipath makes a source fade, so then a faint distortion is believed too.
        chance = (
            0.0 if track.spread**2 > FADING**2 + 1 / track.level else MISFIT_SIGMAS * math.sqrt(len(fixes))
        )
        if total > chance + weight * tilt**2:
            square += total / weight
    return PULL * math.sqrt(square)
