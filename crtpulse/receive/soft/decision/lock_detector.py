"""The lock detector: count the pulses of a period, and the silent slots where its nearest sidelobes pulse."""

import math
from typing import NamedTuple

import numpy as np

from crtpulse.arrays import Floats, Integers
from crtpulse.receive.compiled import kernel, shared
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.schedules import Probes
from crtpulse.receive.soft.signal.correlator import DOF, ENERGY, NOISE, OTHERS, SHARE

#: Why a count may not prove that a source was on. ``doubt`` gives the index, which is 0 if it does.
DOUBTS = (
    "",
    "other pulses hide it",
    "another start has more of its pulses",
    "only {0.seen} of {0.clear} pulses were seen",
    "its last pulses are missing",
)


class Tally(NamedTuple):
    """Counts of slots. A slot is *clear* when other pulses leave its own audible, and *seen* when it is loud.

    Attributes:
        heard: Pulses that were not blind.
        seen_anyhow: Pulses that were seen, or that are hidden by others in a loud slot.
        missed_first: Clear pulses that were not seen, before the first that was.
        missed_last: The same, after the last that was, but only those of which no trace is left.
        missed_most: The most that ``missed_last`` would be, had the period ended earlier.
        faded: Clear pulses that were not seen, but stand above the noise.
        sidelobe_lead: The most by which another start beats this one, in pulses seen.
    """

    heard: int
    seen_anyhow: int
    clear: int
    seen: int
    controls_clear: int
    controls_seen: int
    missed_first: int
    missed_last: int
    missed_most: int
    faded: int
    sidelobe_lead: int


@shared
def doubt(tally: Tally, high_snr: bool) -> int:
    """Say why a count does not prove that the source was on at this start, as an index of ``DOUBTS``.

    The shares seen, of pulses and of controls, are compared by the two-proportion z-test.
    """
    if min(tally.clear, tally.controls_clear) == 0:
        return 1
    if tally.sidelobe_lead > (0 if high_snr else tuning.WEAK_SIDELOBE_LEAD):
        return 2
    on, off = tally.seen / tally.clear, tally.controls_seen / tally.controls_clear
    pooled = (tally.seen + tally.controls_seen) / (tally.clear + tally.controls_clear)
    deviation = math.sqrt(pooled * (1 - pooled) * (1 / tally.clear + 1 / tally.controls_clear))
    if on - off <= tuning.LOCK_SIGMAS * deviation or (high_snr and on < tuning.LOCK_SHARE):
        return 3
    return 4 if high_snr and is_cut_short(tally) else 0


@shared
def is_cut_short(tally: Tally) -> bool:
    """Tell whether the pulses end abruptly before the period does. A fade would leave faint ones."""
    return tally.seen > 0 and tally.missed_last >= tuning.CUT_PULSES * (1 + tally.faded / 2)


@shared
def has_hole(tally: Tally) -> bool:
    """Tell whether the pulses break off anywhere. After a reboot they may come back on a sidelobe."""
    return tally.missed_most >= tuning.CUT_PULSES * (1 + tally.faded / 2)


@shared
def is_sparse(tally: Tally) -> bool:
    """Tell whether many slots are quiet, counting those that others should fill, as after a slip."""
    return tally.seen_anyhow < tuning.LOCK_SHARE * tally.heard


@shared
def is_headless(tally: Tally) -> bool:
    """Tell whether the first pulses are missing, so that samples may have been lost before those heard."""
    return tally.missed_first >= tuning.HEADLESS_PULSES


@shared
def tally_of(reading: Floats, probes: Probes, q: int, level: float) -> Tally:
    """Count the pulses and the controls that were seen, for a source of ``level``."""
    return Tally(*_tally(reading, probes.places, q, level))


@kernel
def _tally(reading: Floats, places: Integers, q: int, level: float) -> tuple[int, ...]:
    heard = seen_anyhow = clear = seen = controls_clear = controls_seen = missed_first = 0
    missed_last = missed_most = faded = 0
    reach = max(len(places) - q, 0) // 2
    # Entry k of a row is what the start k+1 steps ahead, or behind, gains on the one before it.
    gains = np.zeros((2, reach), dtype=np.int64)
    for i in range(len(places)):
        dof, others, place = reading[DOF, i], reading[OTHERS, i], places[i]
        if dof == 0:
            continue
        noise, expected = reading[NOISE, i], level * reading[SHARE, i]
        is_audible = reading[SHARE, i] > 0.5 or expected > tuning.HIGH_SNR * noise
        is_clear = is_audible and others < noise + tuning.CLEAR_LEVEL * expected
        slicer = tuning.SEEN_LEVEL * expected + tuning.SEEN_SIGMAS * noise
        loud = reading[ENERGY, i] > dof + min(others, noise) + slicer
        vote = (2 * loud - 1) * is_clear
        if 0 <= place < q:
            heard, seen_anyhow = heard + 1, seen_anyhow + loud
            clear, seen = clear + is_clear, seen + (is_clear and loud)
            missed_first += is_clear and seen == 0
            is_faint = reading[ENERGY, i] > dof + others + tuning.NOISE_CLIP * noise
            faded += vote < 0 and is_faint
            missed_last = max(missed_last - vote * (2 if loud else not is_faint), 0)
            missed_most = max(missed_most, missed_last)
            if place < reach:
                gains[0, place] -= vote
            if q - 1 - place < reach:
                gains[1, q - 1 - place] -= vote
        else:
            controls_clear, controls_seen = controls_clear + is_clear, controls_seen + (is_clear and loud)
            side, steps = (0, place - q) if place > 0 else (1, -1 - place)
            if steps < reach:
                gains[side, steps] += vote
    lead = 0
    for side in range(2):
        total = 0
        for steps in range(reach):
            total += gains[side, steps]
            lead = max(lead, total)
    return (
        heard,
        seen_anyhow,
        clear,
        seen,
        controls_clear,
        controls_seen,
        missed_first,
        missed_last,
        missed_most,
        faded,
        lead,
    )
