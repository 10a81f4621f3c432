"""Whether a young run is a source, and when it began."""

import math

import numpy as np

from crtpulse.receive.records import copy_of
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.acquisition.alignment import align, find_stretch, fit_afresh, move_to_first_path
from crtpulse.receive.soft.acquisition.carrier import retune
from crtpulse.receive.soft.decision.onset import Verdict, slot_llrs, weigh
from crtpulse.receive.soft.decision.rivals import is_off_rate, is_splatter, rival_odds, source_llr
from crtpulse.receive.soft.decision.run import Run, State
from crtpulse.receive.soft.decision.table import RunTable
from crtpulse.receive.soft.schedules import places_of
from crtpulse.receive.soft.signal.history import History
from crtpulse.receive.soft.signal.store import has_high_snr
from crtpulse.receive.soft.signal.track import NEVER, position_at, pulses_between, slot_from
from crtpulse.receive.soft.tracking.loop import measure


def confirm(
    history: History, runs: RunTable, run: Run, copies: list[Run], threshold: float
) -> tuple[State, str]:
    """Return the state that a young run has earned, and why. ``copies`` are its source's other young runs."""
    track, plan, now = run.track, history.grid.plan, slot_from(run.track, history.now)
    earliest = runs.earliest(run.source)
    if not len(slots := find_stretch(history, track, earliest, 0.0)):
        return State.DROPPED, "its pulses are gone"
    is_strong, first = has_high_snr(history.store, track), slot_from(track, earliest)
    if is_strong and track.end != NEVER:
        runs.cut_at[run.source] = position_at(track, track.end)
    elif abs(runs.cut_at.get(run.source, -math.inf) - position_at(track, track.begin)) < history.period / 4:
        run.broken_prior = tuning.STOP_PRIOR
    if is_strong and history.grid.searches_carriers and track.pieces == 1 and retune(history, track, slots):
        track.is_blanked = False  # its first few pulses showed only a leak from that carrier
        if not align(history, track, earliest, history.now, 0.0):
            return State.DROPPED, "its pulses are gone"
    if is_strong and track.end == NEVER and now - track.begin < tuning.BRIEF_PERIODS * plan.period_slots:
        fit_afresh(history, track)
        return State.TENTATIVE, "too little of it has been heard"
    if is_strong:
        move_to_first_path(history, track, slots[-tuning.COPY_PULSES :])
    for _ in range(2):  # the fit and the verdict are each only as good as the other
        fit_afresh(history, track)
        # The silence before a strong run holds the pulses of its earlier sidelobes.
        run.origin = max(first, track.begin - plan.period_slots) if is_strong else first
        run.llrs, begin, start = slot_llrs(history, track, run.origin, now), track.begin, track.start
        verdict = _weigh(history, run, NEVER)
        track.start, track.begin, track.end = verdict.first, verdict.begin, verdict.end
        steps = int(places_of(history.schedules, run.source, np.array(track.start - start)))
        moved = (
            abs(track.begin - begin) / plan.period_slots / 2,
            min(steps, plan.period_slots - steps) / plan.q,
        )
        if max(moved) < tuning.REFIT_SHARE:
            break
    slots = np.arange(track.begin, min(track.end, now))
    llrs, places = run.llrs[slots - run.origin], places_of(history.schedules, run.source, slots - track.start)
    if run.resumes is not None and (track.start - run.resumes) % plan.period_slots == 0:
        threshold = min(threshold, tuning.STILL_THERE_LLR)
    if (llr := source_llr(llrs, places, plan.p, plan.q)) < threshold:
        return State.DROPPED, f"its LLR is {llr:.1f}, and must be {threshold:.1f}"
    # What is no source can be found many times over, and each find would excuse the others.
    alike = [copy.track for copy in copies if tuning.LIKE_LEVEL**2 * copy.track.level > track.level]
    with history.unblanked(alike):
        llrs = slot_llrs(history, copy_of(track), track.begin, min(track.end, now)) if alike else llrs
        if source_llr(llrs, places, plan.p, plan.q) < threshold:
            return State.DROPPED, "it stands out only when its copies are blanked"
        if rival_odds(llrs, places, plan.p, plan.q) > 0 or is_off_rate(history, track):
            return State.DROPPED, "the pulses do not keep to its schedule"
        if is_splatter(history, track, slots[places < plan.q]):
            return State.DROPPED, "its pulses are on the carriers to both sides as well"
    return State.CONFIRMED, f"its LLR is {llr:.1f}, over {threshold:.1f}"


def is_due(history: History, run: Run, hop: float, *, final: bool) -> bool:
    """Tell whether a confirmed run has a whole period, and is certain or cannot wait another ``hop``."""
    track, period = run.track, history.grid.plan.period_slots
    periods = (
        tuning.DEADLINE_PERIODS
        if run.response or has_high_snr(history.store, track)
        else tuning.WEAK_DEADLINE_PERIODS
    )
    is_overdue = (
        history.now + hop + 4 * history.grid.slot > position_at(track, track.start) + periods * history.period
    )
    is_whole = run.response is not None or track.start + period <= min(
        slot_from(track, history.now) + (1 if final else -1), track.end
    )
    return is_whole and run.verdict is not None and (final or run.verdict.certain or is_overdue)


def weigh_again(history: History, run: Run) -> bool:
    """Move a followed run whose start is uncertain to its likeliest, and tell whether that is now certain."""
    track, period, now = run.track, history.grid.plan.period_slots, slot_from(run.track, history.now)
    until = min(now - period // 2, run.verdict.end if run.verdict else NEVER)
    if 3 * len(slots := pulses_between(history.schedules, track, track.start, until)) > history.grid.plan.q:
        level, spread = track.level, track.spread  # it may have stopped, and noise fits as a faint source
        measure(history.store, track, slots)
        track.level, track.spread = level, spread
    # The latest LLRs are measured again, since more sources may be known by now.
    kept = min(max(now - (tuning.HISTORY_PERIODS - 2) * period - run.origin, 0), len(run.llrs))
    llrs = np.concatenate([run.llrs[:kept], slot_llrs(history, track, run.origin + kept, now)])
    run.llrs = llrs[-tuning.UNHEARD_PERIODS * period :]
    run.origin = now - len(run.llrs)
    verdict = _weigh(history, run, track.begin + period // 2)
    shift = (verdict.first - track.start + period // 2) % period - period // 2
    track.start, track.heard, track.begin = (
        max(track.start + shift, verdict.first),
        track.heard + shift,
        verdict.begin,
    )
    return verdict.certain


def _weigh(history: History, run: Run, latest_start: int) -> Verdict:
    # At high SNR the lead rests on a few slots, and one foreign pulse should not decide it.
    odds = tuning.CERTAIN_LLR + np.log(2) * has_high_snr(history.store, run.track)
    verdict, plan = (
        weigh(
            run.llrs,
            run.origin,
            history.schedules,
            run.source,
            latest_start,
            run.resumes,
            run.broken_prior,
            odds,
        ),
        history.grid.plan,
    )
    if verdict.certain:
        slots = np.arange(max(verdict.begin, run.origin), min(verdict.end, run.origin + len(run.llrs)))
        places = places_of(history.schedules, run.source, slots - verdict.first)
        rival = rival_odds(run.llrs[slots - run.origin], places, plan.p, plan.q)
        verdict = verdict._replace(certain=rival < -tuning.RIVAL_LEAD)
    run.verdict = verdict
    return run.verdict
