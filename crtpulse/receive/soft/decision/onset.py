"""When a run began: every start on a track's slot grid, weighed against every other.

The score of a run is the sum of the LLRs in the slots where it pulses, plus the log of its prior. The best
run at each shift is found as by Viterbi's algorithm, over the states "not begun", "on" and "ended". A start
is certain when its odds against all other shifts together are high enough.
"""

import math
from typing import NamedTuple

import numpy as np

from crtpulse.arrays import Flags, Floats, Integers
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.schedules import Schedules, places_of
from crtpulse.receive.soft.signal.correlator import read
from crtpulse.receive.soft.signal.history import History
from crtpulse.receive.soft.signal.track import NEVER, Track
from crtpulse.receive.soft.tracking.likelihood import (
    ALIKE,
    ANY_LEVEL,
    NOISE,
    QUIET_SHARES,
    WEIGHT,
    densities_of,
    fit_shares,
    llrs_of,
)

# Odds under e to this power add nothing to a sum, and are slow to compute.
_NOTHING = -60


class Verdict(NamedTuple):
    """The likeliest run. Slots are counted on the track's own grid.

    Attributes:
        begin: Its first slot, or the first that was heard.
        first: The start of its first whole period.
        end: The end of its last period, or ``NEVER``.
        certain: No other start comes close.
    """

    begin: int
    first: int
    end: int
    certain: bool
    onset_heard: bool


def slot_llrs(history: History, track: Track, first: int, end: int) -> Floats:
    """Return the LLR of a pulse in each slot from ``first`` up to ``end``."""
    plan, slots = history.grid.plan, np.arange(first, end)
    densities = densities_of(track, read(history.store, track, slots, 0.0))
    is_silent = (places_of(history.schedules, track.source, slots - track.start) >= plan.q) & (
        densities[:, WEIGHT] == 1
    )
    sample = np.flatnonzero(is_silent & (slots >= min(track.begin, end - plan.period_slots)))
    sample, track.shares = (
        sample[:: len(sample) // max(tuning.BACKGROUND_SLOTS, 8 * plan.q) + 1],
        np.array(QUIET_SHARES),
    )
    fit_shares(track, densities[sample], 2.0)
    llrs = llrs_of(track, densities)
    # The ratio averages 1 where there is no pulse. Holding it to that is what bounds the false alarms.
    llrs -= densities[:, WEIGHT] * math.log(max(np.exp(llrs[sample]).sum() / max(len(sample), 1), 1.0))
    # Where most of the nearby silent slots are loud, a burst jams the channel.
    is_loud = tuning.JAM_PRIOR * (densities[:, ALIKE] + densities[:, ANY_LEVEL]) > densities[:, NOISE]
    totals = np.cumsum(
        np.pad(is_silent * (is_loud - tuning.JAMMED_SHARE), (tuning.JAM_SLOTS + 1, tuning.JAM_SLOTS))
    )
    return np.where(totals[2 * tuning.JAM_SLOTS + 1 :] - totals[: len(llrs)] > 1.5, 0.0, llrs)


def weigh(
    llrs: Floats,
    origin: int,
    schedules: Schedules,
    source: int,
    latest_start: int,
    known: int | None,
    broken_prior: float,
    odds: float,
) -> Verdict:
    """Find the run that best explains the LLRs of a row of slots, of which the first is ``origin``.

    Silence before a start counts against the starts that would have pulsed in it, and a pulse that a start
    leaves unexplained is a gain that it forgoes.

    Args:
        latest_start: The run is known to have begun by this slot.
        known: The start that it had before it was lost, which is likelier than others.
        broken_prior: That of a run which begins or ends in mid-period.
        odds: The LLR that makes a start certain.
    """
    sums = _period_sums(llrs, schedules, source)
    period = sums.shape[1]
    starts = np.arange(-period, sums.size - period).reshape(sums.shape)
    last_start, prior = min(len(llrs) - 1, latest_start - origin), np.zeros(period)
    if known is not None:
        prior[(known - origin) % period] = tuning.HEARD_LLR
    # The best run on each column: one that goes on, or one that has ended.
    going, ended = prior + sums[0], np.full(period, -np.inf)
    for row in range(1, len(sums)):
        ended = np.maximum(ended, going + tuning.STOP_PRIOR)
        going = np.maximum(going, np.where(starts[row] <= last_start, prior, -np.inf)) + sums[row]
    scores = np.maximum(going, ended)
    column = int(scores.argmax())
    has_ended = ended[column] > going[column]
    rows = _best_rows(sums[:, column], starts[:, column] <= last_start, has_ended=has_ended)
    begin, end = max(int(starts[rows[0], column]), 0), int(starts[rows[-1], column]) + period
    onset_heard = rows[0] > 0 and sums[rows[0] - 1, column] < -tuning.CLEAR_LLR
    broken = _cyclic_sums(llrs, begin, end, schedules, source) + broken_prior + prior
    if broken.max() > scores[column]:
        column, onset_heard = int(broken.argmax()), False
        end -= (end - column) % period
    scores = np.maximum(scores, broken)
    others = np.exp(np.maximum(scores - scores[column], _NOTHING))
    others[column] = 0
    first = begin + (column - begin) % period
    while first + 2 * period <= min(end, len(llrs)) and sums[first // period + 1, column] < tuning.HEARD_LLR:
        first, onset_heard = first + period, False
    certain = bool(others.sum() < math.exp(-odds))
    return Verdict(
        origin + begin, origin + first, origin + end if has_ended else NEVER, certain, bool(onset_heard)
    )


def _period_sums(llrs: Floats, schedules: Schedules, source: int) -> Floats:
    """Sum the LLRs along one period from each start. Row 0 has the starts before the first slot."""
    pulses, period = schedules.pulses[source], schedules.period
    count, stride = (-(-len(llrs) // period) + 1) * period, len(schedules.steps) ** 2
    # A schedule is a few combs of one stride, so each comb's sum is a difference of two running sums.
    padded = np.zeros(-(-(count + period + 2 * stride) // stride) * stride)
    padded[period + stride : period + stride + len(llrs)] = llrs
    running, sums = padded.reshape(-1, stride).cumsum(axis=0).ravel(), np.zeros(count)
    for first in pulses[~_holds(pulses, pulses - stride)].tolist():
        sums -= running[first : first + count]
    for end in (pulses[~_holds(pulses, pulses + stride)] + stride).tolist():
        sums += running[end : end + count]
    return sums.reshape(-1, period)


def _holds(ordered: Integers, values: Integers) -> Flags:
    found: Flags = ordered.take(np.searchsorted(ordered, values), mode="clip") == values
    return found


def _best_rows(sums: Floats, may_start: Flags, *, has_ended: bool) -> range:
    totals, may = [0.0, *np.cumsum(sums).tolist()], [True, *may_start[1:].tolist()]
    ends = range(1, len(sums)) if has_ended else [len(sums)]
    runs = [range(first, end) for end in ends for first in range(end) if may[first]]
    # Among equals the shortest, so that periods which nobody heard are no part of a run.
    return max(runs, key=lambda run: totals[run.stop] - totals[run.start] - 1e-6 * len(run))


def _cyclic_sums(llrs: Floats, begin: int, end: int, schedules: Schedules, source: int) -> Floats:
    """Sum the LLRs between two slots along the endless schedule, at each shift."""
    period, q = schedules.period, schedules.pulses.shape[1]
    slots = np.arange(begin, min(end, len(llrs)))
    orbit = np.arange(period + q) * schedules.steps[source] % period
    totals = np.cumsum(np.bincount(slots % period, llrs[slots], period)[orbit])
    sums = np.empty(period)
    sums[orbit[1 : period + 1]] = totals[q:] - totals[:-q]
    return sums
