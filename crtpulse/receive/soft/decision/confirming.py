"""Whether a new run is a source, and when it began."""

import numpy as np

from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.acquisition.alignment import fit_afresh
from crtpulse.receive.soft.acquisition.carrier import find_alias, find_carrier
from crtpulse.receive.soft.acquisition.first_arrival import typical_level
from crtpulse.receive.soft.acquisition.search import Search
from crtpulse.receive.soft.decision.onset import Verdict
from crtpulse.receive.soft.decision.review import llr_between, llr_bound, review
from crtpulse.receive.soft.decision.run import Record, Run, State
from crtpulse.receive.soft.signal.history import History


def confirm(history: History, run: Run, earliest: float, threshold: float, *, is_sought: bool) -> Run:
    """Return a run that is not yet reported as confirmed, with a verdict, or as dropped.

    Args:
        earliest: Nothing before this position is the run's.
        threshold: The log-likelihood ratio at which it is believed.
        is_sought: The source is coasting, so even the tail of a run tells when it stopped.
    """
    period, now = history.schedules.period, run.slot_at(history.now)
    until, high_snr = now if run.end is None else min(run.end, now), run.estimate.has_high_snr(history)
    if run.verdict is None:
        is_tail = is_sought and run.end is not None
        if high_snr and until - run.begin < tuning.BRIEF_PERIODS * period and not is_tail:
            return run.to(State.DROPPED, "too little of it has been heard")
        if not high_snr and (bound := llr_bound(history, run, run.begin, until)) < tuning.PROMISE * threshold:
            return run.to(State.DROPPED, f"its LLR is about {bound:.1f}, and must be {threshold:.1f}")
    first = run.slot_at(max(earliest, history.oldest))
    lately = max(first, run.begin - round(tuning.SILENCE_PERIODS * period)) if high_snr else first
    run, verdict = _fit_and_review(history, run._replace(record=run.record or Record(lately)), now)
    if _reaches_back(run, first):
        run, verdict = _fit_and_review(history, run._replace(record=Record(first)), now)
    if not run.estimate.has_high_snr(history) and _is_off_rate(history, run):
        return run.to(State.DROPPED, "its slot rate is outside the plan's clock tolerance")
    llr = llr_between(history, run, verdict.begin, now if verdict.end is None else verdict.end, run.record)
    if llr < threshold:
        found = f"its LLR is {llr:.1f}, and must be {threshold:.1f}"
        return run.to(State.DROPPED, found if llr else "the pulses do not keep to its schedule")
    if _is_splatter(history, run, now if verdict.end is None else min(verdict.end, now)):
        return run.to(State.DROPPED, "its pulses are on the carriers to both sides as well")
    return run.to(State.CONFIRMED, f"its LLR is {llr:.1f}, over {threshold:.1f}")


def is_outshone(history: History, run: Run, search: Search) -> bool:
    """Tell whether a run may be an echo, since a louder copy of its pulses has come to light."""
    loudest = search.loudest(run.source, run.estimate.clock.spacing)
    level = typical_level(history, run.source, loudest, run.estimate.filter, search.end)
    return level > tuning.LIKE_LEVEL * run.estimate.level.mean


def is_mistuned(history: History, run: Run) -> bool:
    """Tell whether a run has a better carrier than its first few pulses showed."""
    clock, _, through, *_ = run.estimate
    if not history.bank:
        return False
    slots = run.pulses(history, run.begin, run.slot_at(history.now)).slots - run.start
    return find_carrier(history, run.source, clock.counted_from(run.start), through, slots) is not None


def is_overdue(history: History, run: Run, hop: float) -> bool:
    """Tell whether the next step, ``hop`` from now, would be too late to announce a run."""
    periods = tuning.DEADLINE_PERIODS if run.estimate.has_high_snr(history) else tuning.WEAK_DEADLINE_PERIODS
    return history.now + hop + 4 * history.grid.slot > run.at(run.start) + periods * history.period


def unaliased(history: History, run: Run) -> Run:
    """Return a run that knows its true carrier."""
    slots = run.pulses(history, run.begin, run.slot_at(history.now)).slots
    return run._replace(estimate=run.estimate._replace(alias=find_alias(history, run.estimate, slots)))


def _is_off_rate(history: History, run: Run) -> bool:
    """Tell whether a run slides a pulse a period beyond the tolerance, as a fit to foreign pulses can."""
    error = (
        abs(run.estimate.clock.spacing / history.grid.slot - 1) - history.grid.plan.clock_tolerance_ppm * 1e-6
    )
    return error * history.period > history.grid.pulse


def _is_splatter(history: History, run: Run, until: int) -> bool:
    """Tell whether a weak run at a searched carrier is only a part of something far wider.

    A loud foreign train splatters over the band at its own rate, which may be that of a schedule's combs.
    """
    through = run.estimate.filter
    if not history.bank or through.pieces != 1 or run.estimate.has_high_snr(history):
        return False

    def bound(cycles: float) -> float:
        moved = through._replace(carrier=through.carrier + cycles / through.width)
        beside = run._replace(estimate=run.estimate._replace(filter=moved))
        return llr_bound(history, beside, run.begin, until)

    both_sides = min(bound(-tuning.SPLATTER_CYCLES), bound(tuning.SPLATTER_CYCLES))
    return both_sides > tuning.SPLATTER_SHARE * bound(0)


def _reaches_back(run: Run, first: int) -> bool:
    """Tell whether a run was on from the first slot that was weighed, as it may be after a fade."""
    return run.record is not None and first < run.begin == run.record.origin


def _fit_and_review(history: History, run: Run, now: int) -> tuple[Run, Verdict]:
    """Fit and review in turn, since each is only as good as the other."""
    schedules = history.schedules
    for _ in range(2):
        until = now if run.end is None else min(run.end, now)
        before = run._replace(
            estimate=fit_afresh(history, run.key, run.estimate, run.start, run.begin, until)
        )
        run, verdict = review(history, before, now)
        run = run._replace(start=verdict.first, begin=verdict.begin, end=verdict.end)
        steps = int(schedules.places(run.source, np.array(run.start - before.start)))
        moved = (
            abs(run.begin - before.begin) / schedules.period / 2,
            min(steps, schedules.period - steps) / schedules.q,
        )
        if max(moved) < tuning.REFIT_SHARE:
            break
    return run, verdict
