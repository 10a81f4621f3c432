"""The comparison of hypotheses that each period of a followed track gets.

The LLRs of its pulses, and of the silent slots where its nearest sidelobes would pulse, give each hypothesis
its odds against *it goes on*:

- *It has stopped:* the period has none of its pulses.
- *It broke off:* for a stretch, they are there only by chance.
- *It slipped:* its start has moved along its orbit.
- *It changed:* its pulses are far weaker, as when only their ends, or a leak of them, are left in the filter.

Why a track broke is not asked here. That is plain from what the search finds next.
"""

import math

from crtpulse.arrays import Floats, Integers
from crtpulse.receive.compiled import shared
from crtpulse.receive.records import Table
from crtpulse.receive.soft.signal.correlator import read
from crtpulse.receive.soft.signal.store import Store, has_high_snr
from crtpulse.receive.soft.signal.track import Track, position_at, sigma_at
from crtpulse.receive.soft.tracking.likelihood import densities_of, fit_shares, llrs_of
from crtpulse.receive.soft.tracking.sidelobes import control_slots, sidelobe_llrs
from crtpulse.receive.soft.tuning import (
    BROKEN_PRIOR,
    CERTAIN_LLR,
    CHANCE_PULSES,
    CLEAR_LLR,
    CLOCK_JUMP,
    HEARD_LLR,
    LIKE_LEVEL,
    MISFIT_SIGMAS,
    MISSING_LEVEL,
    SHARES_MEMORY,
    SLIP_PRIOR,
    STOP_PRIOR,
    UNHEARD_PERIODS,
    USUAL_MISSING,
)

#: What becomes of a period.
CERTAIN, UNCERTAIN, UNHEARD, BROKEN = range(4)


@shared
def compare(store: Store, track: Track, trial: Track, slots: Integers, readings: Table) -> int:
    """Weigh the period in ``slots``, and keep the odds in ``track``. If it is broken, set the track's end.

    Args:
        trial: The track as it has been fitted to that period, which gave the ``readings``.
    """
    level, gain, start, is_strong = trial.level, trial.gain, track.start, has_high_snr(store, track)
    # Noise fits as a faint source, so the period is weighed at the level that was expected, or higher.
    trial.level, trial.gain = max(level, track.level / (LIKE_LEVEL if is_strong else 1.0)), track.gain
    spread, trial.spread = trial.spread, trial.spread if is_strong else track.spread
    controls = densities_of(trial, read(store, trial, control_slots(store, track, start), 0.0))
    fit_shares(trial, controls, SHARES_MEMORY)
    llrs = llrs_of(trial, densities_of(trial, readings))
    trial.level, trial.spread, trial.gain = level, spread, gain
    absence, first_absent = _absence(llrs, readings, track.level * is_strong, track.gain)
    is_vouched, heard = track.vouched > start, 0
    for one in readings:
        heard += one.dof > 0
    has_changed = is_strong and level * (track.gain / gain) ** 2 < track.level / LIKE_LEVEL**2 > level
    is_whole = absence + BROKEN_PRIOR < 0
    if (has_changed or not is_whole) and not is_vouched:
        return _broken(track, start if has_changed else slots[first_absent])
    total = sum(llrs)
    if total < HEARD_LLR:
        track.absence += max(-total, CLEAR_LLR / UNHEARD_PERIODS * heard / len(slots))
        return _broken(track, track.heard) if track.absence > CLEAR_LLR and not is_vouched else UNHEARD
    track.absence = 0.0
    if not track.is_locked:
        return UNCERTAIN
    # Noise can favour any of a weak track's sidelobes, so they share the odds of a slip.
    prior = SLIP_PRIOR - (0.0 if is_strong else math.log(len(controls) + 1))
    lead = _update_leads(track, sidelobe_llrs(store, track, llrs, llrs_of(trial, controls)), prior)
    if lead > -STOP_PRIOR and not is_vouched:
        return _broken(track, start)
    # A clock that jumps has lost samples in this period, whether before its first pulse or after.
    jump = abs(position_at(trial, start) - position_at(track, start))
    is_on_time = jump < CLOCK_JUMP * store.scales.pulse + MISFIT_SIGMAS * sigma_at(track, start)
    return CERTAIN if is_whole and is_on_time and lead < -CERTAIN_LLR else UNCERTAIN


@shared
def _broken(track: Track, end: int) -> int:
    track.end, track.is_followed = end, False
    return BROKEN


@shared
def _absence(llrs: Floats, readings: Table, level: float, gain: float) -> tuple[float, int]:
    """Return the best LLR that a stretch of pulses is absent, and the first of them.

    A pulse far under ``level`` may be fading, but is more likely the end of one that has slipped.
    """
    best, best_first, total, first = 0.0, 0, 0.0, 0
    for n in range(len(llrs)):
        if total == 0 and llrs[n] > HEARD_LLR:
            first = n + 1
            continue
        ratio = math.exp(llrs[n])
        if (
            0
            < readings[n].energy
            < MISSING_LEVEL * level * readings[n].share * min(readings[n].gain / gain, 1.0) ** 2
        ):
            ratio = min(ratio, 2 * USUAL_MISSING)
        total += math.log((1 + CHANCE_PULSES * (ratio - 1)) / (ratio + USUAL_MISSING * (1 - ratio)))
        if total <= 0:
            total, first = 0.0, n + 1
        elif total > best:
            best, best_first = total, first
    return best, best_first


@shared
def _update_leads(track: Track, llrs: Floats, prior: float) -> float:
    """Add a period's evidence to each sidelobe's odds, and return the LLR of them all."""
    total = 1e-30
    for n in range(len(llrs)):
        track.leads[n] = max(track.leads[n], prior) + llrs[n]
        total += math.exp(min(track.leads[n], 30.0)) if track.leads[n] > -30 else 0.0
    return math.log(total)
