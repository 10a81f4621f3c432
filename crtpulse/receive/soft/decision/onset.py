"""When a run began: every start on a source's slot grid, weighed against every other.

The score of a run is the sum of the LLRs in the slots where it pulses, plus the log of its prior. The best
run at each shift is found as by Viterbi's algorithm, over the states "not begun", "on" and "ended". A start
is certain when its odds against all other shifts together are high enough.
"""

import math
from dataclasses import dataclass

import numpy as np

from crtpulse.arrays import Flags, Floats, Integers
from crtpulse.receive.compiled import kernel
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.schedules import Schedules

# Odds under e to this power add nothing to a sum, and are slow to compute.
_NOTHING = -60
# Sums are built so many at a time, which stay in the first-level cache.
_TILE = 512


@dataclass(frozen=True)
class Verdict:
    """The likeliest run. Slots are counted on the source's own grid.

    Attributes:
        begin: Its first slot, or the first that was heard.
        first: The start of its first whole period.
        end: The end of its last period, or None while it goes on.
        certain: No other start comes close.
        end_llr: The log odds that it has ended.
        periods: The LLR of each period, by its first slot.
    """

    begin: int
    first: int
    end: int | None
    certain: bool
    end_llr: float
    onset_heard: bool
    periods: dict[int, float]


def weigh(
    llrs: Floats,
    origin: int,
    schedules: Schedules,
    source: int,
    *,
    latest_start: int | None = None,
    locked: int | None = None,
    high_snr: bool = False,
) -> Verdict:
    """Find the run that best explains the LLRs of a row of slots, of which the first is ``origin``.

    Silence before a start counts against the starts that would have pulsed in it, and a pulse that a start
    leaves unexplained is a gain that it forgoes.

    Args:
        latest_start: The run is known to have begun by this slot.
        locked: The start of a period that was certain, and holds unless samples were lost unnoticed.
        high_snr: Single pulses tell, so an echo's would too.
    """
    period = schedules.period
    sums = _period_sums(llrs, schedules, source)
    starts = np.arange(-period, sums.size - period).reshape(sums.shape)
    last_start = min(len(llrs) - 1, math.inf if latest_start is None else latest_start - origin)
    prior = np.zeros(period)
    if locked is not None:
        prior[(locked - origin) % period] = -tuning.SLIP_PRIOR
    # The best run on each column: one that goes on, or one that has ended.
    going, ended = prior + sums[0], np.full(period, -np.inf)
    for row in range(1, len(sums)):
        ended = np.maximum(ended, going + tuning.STOP_PRIOR)
        going = np.maximum(going, np.where(starts[row] <= last_start, prior, -np.inf)) + sums[row]
    scores = np.maximum(going, ended)
    on_echo = _starts_on_echoes(scores, schedules, source) if high_snr else []
    scores[on_echo] = -np.inf
    column = int(scores.argmax())
    end_llr = float(ended[column] - going[column])
    rows = _best_rows(sums[:, column], starts[:, column] <= last_start, has_ended=end_llr > 0)
    begin, end = max(int(starts[rows[0], column]), 0), int(starts[rows[-1], column]) + period
    onset_heard = rows[0] > 0 and sums[rows[0] - 1, column] < -tuning.CLEAR_LLR
    broken = _cyclic_sums(llrs, begin, end, schedules, source) + tuning.BROKEN_PERIOD_PRIOR + prior
    broken[on_echo] = -np.inf
    if broken.max() > scores[column]:
        column, onset_heard = int(broken.argmax()), False
        end -= (end - column) % period
    scores = np.maximum(scores, broken)
    others = np.exp(np.maximum(scores - scores[column], _NOTHING))
    others[column] = 0
    certain = others.sum() < math.exp(-(tuning.CERTAIN_AT_HIGH_SNR_LLR if high_snr else tuning.CERTAIN_LLR))
    periods = {
        origin + int(start): float(total)
        for start, total in zip(starts[:, column], sums[:, column], strict=True)
    }
    first = origin + begin + (column - begin) % period
    while periods.get(first, math.inf) < tuning.HEARD_LLR and first + 2 * period <= origin + min(
        end, len(llrs)
    ):
        first, onset_heard = first + period, False
    return Verdict(
        begin=origin + begin,
        first=first,
        end=origin + end if end_llr > 0 else None,
        certain=bool(certain),
        end_llr=end_llr,
        onset_heard=bool(onset_heard),
        periods=periods,
    )


def _starts_on_echoes(scores: Floats, schedules: Schedules, source: int) -> list[int]:
    """Return the starts that fit only a later copy of the pulses, as an echo about a slot behind makes."""
    period, q, best = schedules.period, schedules.q, int(scores.argmax())
    lags = np.arange(-tuning.ECHO_SLOTS, tuning.ECHO_SLOTS + 1)
    lags = lags[scores[(best + lags) % period] > tuning.COPY_SHARE * scores[best]]
    if len(lags) < 2:
        return []
    places = schedules.places(source, lags[1:] - lags[0])
    later = lags[1:][np.minimum(places, period - places) > (1 - tuning.COPY_OVERLAP) * q]
    sidelobes = np.arange(-(q // 3), q // 3 + 1) * schedules.step(source)
    return [int(start) for start in (best + later[:, None] + sidelobes).reshape(-1) % period]


def _period_sums(llrs: Floats, schedules: Schedules, source: int) -> Floats:
    """Sum the LLRs along one period from each start. Row 0 has the starts before the first slot."""
    period = schedules.period
    rows = -(-len(llrs) // period) + 1
    # A schedule is a few combs of one stride, so each comb's sum is a difference of two running sums.
    stride, combs = schedules.p**2, schedules.combs(source)
    return _comb_sums(llrs, period, rows * period, stride, combs).reshape(rows, period)


@kernel
def _comb_sums(llrs: Floats, lead: int, count: int, stride: int, combs: Integers) -> Floats:
    """Return sums from ``count`` starts, the first ``lead`` before the LLRs. A comb is a first and an end."""
    running, sums = np.zeros(count + lead + 2 * stride), np.zeros(count)
    for n in range(len(running) - lead - stride):
        running[lead + stride + n] = running[lead + n] + (llrs[n] if n < len(llrs) else 0.0)
    for tile in range(0, count, _TILE):
        some = sums[tile : tile + _TILE]
        for comb in range(combs.shape[1]):
            before, after = running[tile + combs[0, comb] :], running[tile + combs[1, comb] :]
            for n in range(len(some)):
                some[n] += after[n] - before[n]
    return sums


def _best_rows(sums: Floats, may_start: Flags, *, has_ended: bool) -> range:
    totals = np.concatenate([[0], np.cumsum(sums)])
    may_start = np.concatenate([[True], may_start[1:]])
    ends = range(1, len(sums)) if has_ended else [len(sums)]
    runs = [range(first, end) for end in ends for first in range(end) if may_start[first]]
    # Among equals the shortest, so that periods which nobody heard are no part of a run.
    return max(runs, key=lambda run: totals[run.stop] - totals[run.start] - 1e-6 * len(run))


def _cyclic_sums(llrs: Floats, begin: int, end: int, schedules: Schedules, source: int) -> Floats:
    """Sum the LLRs between two slots along the endless schedule, at each shift."""
    period, q = schedules.period, schedules.q
    slots = np.arange(begin, min(end, len(llrs)))
    orbit = np.arange(period + q) * schedules.step(source) % period
    totals = np.cumsum(np.bincount(slots % period, llrs[slots], period)[orbit])
    sums = np.empty(period)
    sums[orbit[1 : period + 1]] = totals[q:] - totals[:-q]
    return sums
