"""A run whose timing is lost: whether samples were lost, its transmitter rebooted, or it has stopped."""

from typing import NamedTuple

from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.decision.onset import Verdict
from crtpulse.receive.soft.decision.run import Run
from crtpulse.receive.soft.signal.history import History


class Coast(NamedTuple):
    """A reported run that is searched for. Unless it is found again, it stopped at ``heard_s``.

    Attributes:
        since: The position from which it is searched for.
        run: The run as it was, unless a gap of unknown length lies between.
        is_alone: Another run kept its timing through the break, so no samples were lost.
    """

    heard_s: float
    since: float = 0.0
    run: Run | None = None
    is_alone: bool = False

    def witnessed_break(self, history: History, locked: list[Run]) -> float | None:
        """Return where it broke off, if it turns out now that one of the ``locked`` runs kept time there."""
        if self.is_alone or self.run is None or self.run.end is None:
            return None
        # Pulses that slip onto a sidelobe seem to go on, so the loss may lie in the last period heard.
        broke_off, low = self.run.at(self.run.end), self.run.at(self.run.start) - history.period
        high = broke_off + tuning.WITNESS_PERIODS * history.period
        kept_time = any(run.at(run.steady_from) < low and high < run.at(run.heard) for run in locked)
        return broke_off if kept_time else None

    def has_expired(self, history: History, *, has_candidate: bool, final: bool) -> bool:
        """Tell whether it has been searched for long enough. When the input ends, one period must do."""
        periods = 1.0 if final else tuning.PATIENCE_PERIODS
        if has_candidate or not (final or (self.run and self.run.estimate.has_high_snr(history))):
            periods = tuning.WEAK_PATIENCE_PERIODS
        return history.now > self.since + periods * history.period

    def is_restarted_by(self, history: History, found: Run, verdict: Verdict) -> bool:
        """Tell whether its source has come back as a new run, or is the old one still."""
        if self.run is None or not self.is_alone:
            return verdict.onset_heard
        old, start = self.run, found.at(found.start)
        periods = round((start - old.at(old.start)) / history.period)
        has_moved = abs(start - old.at(old.start + periods * history.schedules.period)) > history.grid.pulse
        has_paused = verdict.onset_heard and found.at(found.begin) > self.since + history.period / 2
        return (verdict.certain and has_moved) or has_paused
