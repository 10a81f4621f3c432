"""Following a reported run from period to period. Each call takes it as far as it goes in one state."""

import math

from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.decision import breaks
from crtpulse.receive.soft.decision.lock_detector import Tally, tally_of
from crtpulse.receive.soft.decision.onset import Verdict
from crtpulse.receive.soft.decision.review import review
from crtpulse.receive.soft.decision.run import Record, Run, State
from crtpulse.receive.soft.report import Reporter
from crtpulse.receive.soft.response.echoes import EchoFinder
from crtpulse.receive.soft.response.multipath import multipath_sigma
from crtpulse.receive.soft.signal.history import History
from crtpulse.receive.soft.tracking.discriminators import SLOT, Level
from crtpulse.receive.soft.tracking.estimate import Estimate
from crtpulse.receive.soft.tracking.loop import track


def whole_until(history: History, run: Run, *, final: bool) -> int:
    """Return the slot by which a period must end to be whole. Unless ``final``, echoes need room too."""
    return run.slot_at(history.now) + (1 if final else -1)


def retimed(history: History, run: Run, until: int) -> Run:
    """Return a run with its estimate fitted to the pulses before slot ``until`` that have not been timed."""
    period, fixes = history.schedules.period, run.estimate.fixes
    stretch = period // tuning.FIXES_PER_PERIOD
    first = max(int(fixes[-1, SLOT]) - stretch // 2 if len(fixes) else run.begin, until - 2 * period)
    if until - first < 2 * stretch:
        return run
    return run._replace(estimate=track(history, run.key, run.pulses(history, first, until), run.estimate)[0])


class Follower:
    """Judges the periods that have come in, and reports those that were heard."""

    def __init__(self, history: History, reporter: Reporter) -> None:
        self._history, self._reporter, self._echoes = history, reporter, EchoFinder(history)
        self._period, self._q = history.schedules.period, history.schedules.q

    def count(self, run: Run, limit: int) -> Run:
        """Report a locked run's periods up to slot ``limit``, while counting their pulses leaves no doubt."""
        while run.start + self._period <= limit:
            estimate, tally = self._measure(run)
            if tally.heard == 0:
                run = run._replace(start=run.start + self._period, judged=run.start + self._period)
            elif doubt := tally.doubt(high_snr=run.estimate.has_high_snr(self._history)):
                return run.to(State.DOUBTED, doubt)
            else:
                run = self._accept(run, estimate, tally, certain=True)
        return run

    def weigh(self, run: Run, limit: int) -> Run:
        """Review an announced or doubted run after each period up to ``limit``, until its state changes."""
        state = run.state
        while run.state is state:
            if (until := run.judged + 1 + (run.start - run.judged - 1) % self._period) > limit:
                break
            if state is State.ANNOUNCED and run.end is None:
                run = retimed(self._history, run, until - self._period // 2)
            run = self.settle(*review(self._history, run, until), limit)
        return run

    def finish(self, run: Run, limit: int) -> Run:
        """At the end of the input, judge what there is of the last period, and any that was held back."""
        if run.state is State.LOCKED and 2 * (tally := self._tally(run)).seen < tally.clear:
            run = run.to(State.DOUBTED, "the input ends, and its last pulses are missing")
        if run.state is not State.LOCKED:
            run, verdict = review(self._history, run, max(limit, run.judged))
            has_ended = verdict.end is not None and verdict.end_llr > tuning.ENDED_IN_PART_LLR
            run = self.settle(run, verdict, limit, hold=False)
            if run.state in (State.COASTING, State.ENDED):
                return run
            if has_ended:
                run = run.to(State.DOUBTED, "its pulses cease") if run.state is State.LOCKED else run
                return breaks.broken_off(self._history, run)
        self._reporter.pulses(run, run.start, limit)
        return run

    def settle(self, run: Run, verdict: Verdict, limit: int, *, hold: bool = True) -> Run:
        """Act on a verdict. With ``hold``, a period in doubt waits for the evidence of the next."""
        history, period, was_locked = self._history, self._period, run.state is State.DOUBTED
        shift = (verdict.first - run.start + period // 2) % period - period // 2
        if shift and was_locked:
            end = int(breaks.pulses_on_time(history, run).max(initial=run.start))
            return run.to(State.COASTING, "another start fits its pulses", end=end)
        if not was_locked:
            start = max(run.start + shift, verdict.first)
            run = run._replace(start=start, heard=run.heard + shift, begin=verdict.begin, end=verdict.end)
        ended_by = verdict.end if verdict.end is not None and verdict.end_llr > tuning.CLEAR_LLR else math.inf
        while run.start + period <= min(run.judged + tuning.UNJUDGED_SHARE * period, limit):
            tally, may_wait = self._tally(run), hold and run.start + 3 * period // 2 > run.judged
            if tally.is_cut_short and run.estimate.has_high_snr(history):
                if may_wait:
                    return run
                is_last = ended_by <= (end := run.start + period)
                if is_last and history.has_steady_noise(run.at(run.start), run.at(end)):
                    return breaks.broken_off(history, run)
            if ended_by <= run.start:
                return self._look_again(run, verdict)
            if may_wait and not verdict.certain:
                return run
            llr = verdict.periods.get(run.start, 0.0)
            if llr <= tuning.HEARD_LLR:
                is_silent = llr != 0 or 2 * tally.heard >= self._q
                run = run._replace(start=run.start + period, silent_periods=run.silent_periods + is_silent)
                if run.silent_periods > tuning.MAX_SILENT_PERIODS:
                    return run.to(State.ENDED, "it has not been heard for many periods")
            elif breaks.is_on_edges(history, run):
                return run.to(State.COASTING, "its pulses have slipped by part of their width")
            else:
                if 2 * tally.seen < tally.clear:  # what is heard may be the leak from another carrier
                    run = run._replace(estimate=breaks.refiltered(history, run))
                run = self._accept(run, *self._measure(run), certain=verdict.certain)
        return self._locked(run, "its start is certain") if verdict.certain else run

    def is_well_heard(self, run: Run) -> bool:
        """Tell whether the time of the next period rests on its first pulses too."""
        return not (run.estimate.has_high_snr(self._history) and self._tally(run).is_headless)

    def _look_again(self, run: Run, verdict: Verdict) -> Run:
        """Take a period that the verdict gave up at another level or carrier, or else end the run."""
        if (estimate := breaks.second_look(self._history, run)) is None:
            return breaks.broken_off(self._history, run)
        run, was_locked = run._replace(estimate=estimate, end=None), run.state is State.DOUBTED
        run = self._accept(run, *self._measure(run), certain=was_locked or verdict.certain)
        if was_locked or run.record is None:
            return self._locked(run, "its pulses are there, at another level or carrier")
        # The old level's verdict on this period would end the run at every review.
        origin, llrs = run.record.origin, run.record.llrs.copy()
        llrs[max(run.start - self._period - origin, 0) :] = 0
        return run._replace(record=Record(origin, llrs))

    def _locked(self, run: Run, why: str) -> Run:
        return run.to(State.LOCKED, why, record=None, judged=run.start, end=None)

    def _measure(self, run: Run) -> tuple[Estimate, Tally]:
        probes = self._history.schedules.period_with_controls(run.source, run.start)
        estimate, reading = track(self._history, run.key, probes, run.estimate)
        # Counted at the old level if the new is far lower, since noise would be fitted as a weak source.
        level = max(estimate.level.mean, run.estimate.level.mean / tuning.LIKE_LEVEL)
        return estimate, tally_of(reading, probes, self._q, level)

    def _tally(self, run: Run) -> Tally:
        probes = self._history.schedules.period_with_controls(run.source, run.start)
        return tally_of(run.read(self._history, probes.slots), probes, self._q, run.estimate.level.mean)

    def _accept(self, run: Run, estimate: Estimate, tally: Tally, *, certain: bool) -> Run:
        """Report the next period, as it has been measured, and move on to the one after."""
        history, before, start, end = self._history, run.estimate, run.start, run.start + self._period
        high_snr, echoes = before.has_high_snr(history), run.echoes
        # A clock that jumps has lost samples in this period, whether before its first pulse or after.
        certain = certain and self._is_on_time(estimate, before, start)
        certain = certain and not (high_snr and (tally.is_headless or tally.has_hole))
        is_steady = certain and run.state is not State.DOUBTED and self._is_on_time(estimate, before, end)
        is_steady = is_steady and not (high_snr and tally.is_sparse)
        old, new = before.level, estimate.level
        gain = tuning.LEVEL_GAIN if high_snr else tuning.WEAK_LEVEL_GAIN
        level = Level(old.mean + gain * (new.mean - old.mean), old.spread + gain * (new.spread - old.spread))
        if 2 * tally.heard >= self._q:
            age = (start - run.begin) // self._period
            if run.pull or age < 2 or age % tuning.SHAPE_PERIODS == 0:
                pull = multipath_sigma(
                    history, run.key, history.schedules.pulses[run.source] + start, estimate
                )
                run = run._replace(
                    pull=max(pull, tuning.PULL_MEMORY * run.pull * (run.pull > tuning.LEAST_SIGMA))
                )
            found = self._echoes.find(run.key, start, estimate)
            self._reporter.period(
                run.source, start, estimate, tally.seen_anyhow, found, run.pull, certain=certain
            )
            echoes = tuple((echo.delay, echo.level) for echo in found)
        run = run._replace(
            estimate=Estimate(estimate.clock, level, *estimate[2:]),
            start=end,
            heard=end,
            judged=max(run.judged, end) if run.state is State.LOCKED else run.judged,
            steady_from=run.steady_from if is_steady and run.heard >= start else end,
            silent_periods=0,
            echoes=echoes,
        )
        self._reporter.pulses(run, start, end)
        return run

    def _is_on_time(self, estimate: Estimate, before: Estimate, slot: int) -> bool:
        jump = abs(estimate.clock.at(slot) - before.clock.at(slot))
        slack = tuning.CLOCK_JUMP * self._history.grid.pulse
        return jump < slack or jump < slack + tuning.MISFIT_SIGMAS * before.clock.sigma(slot)
