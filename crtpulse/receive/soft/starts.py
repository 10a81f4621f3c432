"""When a run began: every start on a source's slot grid, weighed against every other."""

import math
from dataclasses import dataclass

import numpy as np

from crtpulse.arrays import Flags, Floats
from crtpulse.receive.soft.arrivals import ECHO_SLOTS
from crtpulse.receive.soft.schedules import Schedules

# Natural logarithms of odds.
# A start is certain when it leads all others together by 1,000 to 1. For a plain source it takes 2,000 to 1:
# its lead rests on a few slots, and one foreign pulse should not decide it.
_CERTAIN, _CERTAIN_IF_PLAIN = 6.9, 7.6
_STOP = -2.3
# A run that fades in or is cut off in mid-period, and a start that was certain and has slipped.
_BROKEN_PERIOD = -11.0
_SLIP = -11.5
_PLAINLY = 6.0
_AGAINST = 2.5
# An echo is a copy of the pulses that has this share of their evidence, and far fewer slots in common.
_COPY_SHARE, _COPY_OVERLAP = 0.6, 0.3


@dataclass(frozen=True)
class Verdict:
    """The likeliest run. Slots are counted on the source's own grid.

    Attributes:
        begin: Its first slot, or the first that was heard.
        first: The start of its first whole period.
        end: The end of its last period, or None while it goes on.
        certain: No other start comes close.
        end_lead: The log odds that it has ended.
        periods: The evidence for each period, by its first slot.
    """

    begin: int
    first: int
    end: int | None
    certain: bool
    end_lead: float
    onset_heard: bool
    periods: dict[int, float]


def weigh(
    evidence: Floats,
    origin: int,
    schedules: Schedules,
    source: int,
    *,
    latest_start: int | None = None,
    trusted: int | None = None,
    plain: bool = False,
) -> Verdict:
    """Find the run that best explains the evidence of a row of slots, of which the first is ``origin``.

    Silence before a start counts against the starts that would have pulsed in it, and a pulse that a start
    leaves unexplained is evidence that it forgoes.

    Args:
        latest_start: The run is known to have begun by this slot.
        trusted: The start of a period that was certain, and holds unless samples were lost unnoticed.
        plain: Single pulses tell, so a trusted start is in doubt as soon as they speak against it.
    """
    period = schedules.period
    sums = _period_sums(evidence, schedules, source)
    starts = np.arange(-period, sums.size - period).reshape(sums.shape)
    last_start = min(len(evidence) - 1, math.inf if latest_start is None else latest_start - origin)
    prior = np.zeros(period)
    if trusted is not None:
        prior[(trusted - origin) % period] = -_SLIP
    # The best run on each column: one that goes on, or one that has ended.
    going, ended = prior + sums[0], np.full(period, -np.inf)
    for row in range(1, len(sums)):
        ended = np.maximum(ended, going + _STOP)
        going = np.maximum(going, np.where(starts[row] <= last_start, prior, -np.inf)) + sums[row]
    scores = np.maximum(going, ended)
    on_echo = _starts_on_echoes(scores, schedules, source) if plain else []
    scores[on_echo] = -np.inf
    column = int(scores.argmax())
    end_lead = float(ended[column] - going[column])
    rows = _best_rows(sums[:, column], starts[:, column] <= last_start, has_ended=end_lead > 0)
    begin, end = max(int(starts[rows[0], column]), 0), int(starts[rows[-1], column]) + period
    onset_heard = rows[0] > 0 and sums[rows[0] - 1, column] < -_PLAINLY
    broken = _cyclic_sums(evidence, begin, end, schedules, source) + _BROKEN_PERIOD + prior
    broken[on_echo] = -np.inf
    if broken.max() > scores[column]:
        column, onset_heard = int(broken.argmax()), False
        end -= (end - column) % period
    scores = np.maximum(scores, broken)
    others = np.exp(np.maximum(scores - scores[column], -60))
    others[column] = 0
    doubted = plain and prior[column] and others.max() > math.exp(_SLIP + _AGAINST)
    certain = not doubted and others.sum() < math.exp(-_CERTAIN_IF_PLAIN if plain else -_CERTAIN)
    periods = {
        origin + int(start): float(total)
        for start, total in zip(starts[:, column], sums[:, column], strict=True)
    }
    first = origin + begin + (column - begin) % period
    while periods.get(first, math.inf) < _PLAINLY / 2 and first + 2 * period <= origin + min(
        end, len(evidence)
    ):
        first, onset_heard = first + period, False
    return Verdict(
        begin=origin + begin,
        first=first,
        end=origin + end if end_lead > 0 else None,
        certain=bool(certain),
        end_lead=end_lead,
        onset_heard=bool(onset_heard),
        periods=periods,
    )


def _starts_on_echoes(scores: Floats, schedules: Schedules, source: int) -> list[int]:
    """Return the starts that fit only a later copy of the pulses, as an echo about a slot behind makes."""
    period, q, best = schedules.period, schedules.q, int(scores.argmax())
    lags = np.arange(-ECHO_SLOTS, ECHO_SLOTS + 1)
    lags = lags[scores[(best + lags) % period] > _COPY_SHARE * scores[best]]
    if len(lags) < 2:
        return []
    places = schedules.places(source, lags[1:] - lags[0])
    later = lags[1:][np.minimum(places, period - places) > (1 - _COPY_OVERLAP) * q]
    rivals = np.arange(-(q // 3), q // 3 + 1) * schedules.step(source)
    return [int(start) for start in (best + later[:, None] + rivals).reshape(-1) % period]


def _period_sums(evidence: Floats, schedules: Schedules, source: int) -> Floats:
    """Sum the evidence along one period from each start. Row 0 has the starts before the first slot."""
    period = schedules.period
    rows = -(-len(evidence) // period) + 1
    size = _fast_size((rows + 1) * period)
    padded, schedule = np.zeros((2, size))
    padded[period : period + len(evidence)] = evidence
    schedule[schedules.pulses[source]] = 1
    sums: Floats = np.fft.irfft(np.fft.rfft(padded) * np.fft.rfft(schedule).conj(), size)
    return sums[: rows * period].reshape(rows, period)


def _fast_size(least: int) -> int:
    return min(odd << ((least - 1) // odd).bit_length() for odd in (2, 6, 10, 18, 30))


def _best_rows(sums: Floats, may_start: Flags, *, has_ended: bool) -> range:
    totals = np.concatenate([[0], np.cumsum(sums)])
    may_start = np.concatenate([[True], may_start[1:]])
    ends = range(1, len(sums)) if has_ended else [len(sums)]
    runs = [range(first, end) for end in ends for first in range(end) if may_start[first]]
    # Among equals the shortest, so that periods which nobody heard are no part of a run.
    return max(runs, key=lambda run: totals[run.stop] - totals[run.start] - 1e-6 * len(run))


def _cyclic_sums(evidence: Floats, begin: int, end: int, schedules: Schedules, source: int) -> Floats:
    """Sum the evidence between two slots along the endless schedule, at each shift."""
    period, q = schedules.period, schedules.q
    slots = np.arange(begin, min(end, len(evidence)))
    orbit = np.arange(period + q) * schedules.step(source) % period
    totals = np.cumsum(np.bincount(slots % period, evidence[slots], period)[orbit])
    sums = np.empty(period)
    sums[orbit[1 : period + 1]] = totals[q:] - totals[:-q]
    return sums
