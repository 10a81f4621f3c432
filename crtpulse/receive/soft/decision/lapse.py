"""A source whose run has broken: whether it faded, samples were lost, it rebooted, or it has stopped."""

from dataclasses import dataclass

from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.decision.copies import lag_of, latest_echo
from crtpulse.receive.soft.decision.run import Run
from crtpulse.receive.soft.signal.history import History
from crtpulse.receive.soft.signal.store import has_high_snr
from crtpulse.receive.soft.signal.track import Track, position_at


@dataclass
class Lapse:
    """A source that was reported, and is searched for. Unless it is found again, it stopped at ``heard_s``.

    Attributes:
        since: The position at which it broke off.
        track: As it was then, unless a gap of unknown length lies between.
        was_fitted: It was timed by its response, so it is known to have reflections.
    """

    heard_s: float
    since: float = 0.0
    track: Track | None = None
    was_fitted: bool = False

    def has_expired(self, history: History, young: list[Run], *, final: bool) -> bool:
        """Tell whether it has been searched for long enough, given its ``young`` runs."""
        track, waited = self.track, (history.now - self.since) / history.period
        if any(not self.has_paused(history, run) for run in young):
            return waited > tuning.WEAK_DEADLINE_PERIODS + 1
        if track is None:
            return waited > (1 if final else tuning.WEAK_DEADLINE_PERIODS)
        # A source that stops as it should does so between two periods.
        is_clean = track.end - track.start < tuning.REFIT_SHARE * history.grid.plan.period_slots
        if final:
            return is_clean or waited > 1
        return waited > (1 if is_clean and has_high_snr(history.store, track) else tuning.DEADLINE_PERIODS)

    def has_paused(self, history: History, run: Run) -> bool:
        """Tell whether a run began after a clear silence."""
        is_late = position_at(run.track, run.track.begin) > self.since + history.period / 2
        return run.verdict is not None and run.verdict.onset_heard and (is_late or self.track is None)

    def has_moved(self, history: History, run: Run) -> bool:
        """Tell whether a run's periods begin at other times than the lost one's did."""
        if self.track is None or (run.response and not self.was_fitted):  # that may have been a later path
            return False
        may_walk = run.response and history.grid.plan.signs
        slack = latest_echo(history) if may_walk else history.grid.pulse
        return bool(abs(lag_of(history, self.track, run.track)) > slack)

    def has_reflection(self, history: History, run: Run) -> bool:
        """Tell whether a run that was found by energy may be a later path of the lost one."""
        if self.track is None or not self.was_fitted or run.response or run.resumes is not None:
            return False
        return history.grid.pulse < lag_of(history, self.track, run.track) < latest_echo(history)

    def witnesses(self, history: History, others: list[Run]) -> list[Run]:
        """Return the runs that were on when it broke off. Had samples been lost, they would break too."""
        before = self.since - history.period
        return [
            run
            for run in others
            if run.track.is_locked
            and position_at(run.track, max(run.track.begin, run.track.vouched)) < before
        ]
