"""The state machine: it alone holds the runs, moves them from state to state, and starts and stops them."""

import math
from typing import NamedTuple

from crtpulse.plan import CRYSTAL_PPM
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.acquisition.alignment import acquire
from crtpulse.receive.soft.acquisition.carrier import find_alias
from crtpulse.receive.soft.acquisition.search import Search
from crtpulse.receive.soft.decision import strangers
from crtpulse.receive.soft.decision.breaks import follows_a_fragment
from crtpulse.receive.soft.decision.confirming import confirm, is_outshone
from crtpulse.receive.soft.decision.following import Follower, whole_until
from crtpulse.receive.soft.decision.onset import Verdict
from crtpulse.receive.soft.decision.run import REPORTED, UNREPORTED, Run, State
from crtpulse.receive.soft.report import Reporter
from crtpulse.receive.soft.signal.blanking import Train
from crtpulse.receive.soft.signal.history import History
from crtpulse.receive.soft.trace import Trace


class Coast(NamedTuple):
    """A reported run whose timing is lost. Unless it is found again, it stopped at ``heard_s``.

    Attributes:
        since: The position from which it is searched for.
        run: The run as it was, unless a gap of unknown length lies between.
        is_alone: Another run kept its timing through the break, so no samples were lost.
    """

    heard_s: float
    since: float = 0.0
    run: Run | None = None
    is_alone: bool = False


class Machine:
    """The runs of one stretch of signal. The states and their transitions are in ``run``.

    Args:
        threshold: The log-likelihood ratio at which a run is believed.
        hop: The distance from one step to the next.
        still_on: For each run that was on before this signal began, when it was last heard.
    """

    def __init__(
        self,
        history: History,
        reporter: Reporter,
        trace: Trace,
        threshold: float,
        hop: float,
        still_on: dict[int, float],
    ) -> None:
        self._history, self._reporter, self._trace = history, reporter, trace
        self._threshold, self._hop, self._follower = threshold, hop, Follower(history, reporter)
        self._runs: dict[int, Run] = {}
        self._coasts = {source: Coast(heard_s) for source, heard_s in still_on.items()}
        self._earliest = dict.fromkeys(history.grid.plan.sources, -math.inf)
        self._ended_trains: list[Train] = []
        self._tried: set[int] = set()
        self._next_lookout = history.period
        self._is_changed = False

    @property
    def is_settled(self) -> bool:
        """Whether the last step left no run in doubt. A source that has just stopped may be back already."""
        unsettled = self._is_changed or self._tried or self._coasts
        return not unsettled and not self._in(State.CONFIRMED, State.ANNOUNCED)

    @property
    def heard(self) -> list[Run]:
        """The runs that are believed and are on, be they reported or ignored."""
        return self._in(*REPORTED, State.IGNORED)

    def still_on(self) -> dict[int, float]:
        """Return, for each run that has been reported and has not stopped, when it was last heard."""
        coasting = {source: coast.heard_s for source, coast in self._coasts.items()}
        return coasting | {run.source: self._heard_s(run) for run in self._in(*REPORTED)}

    def predict(self) -> None:
        """Bring the clocks that wander up to now, so that their latest pulses are blanked in the right place."""
        history, self._tried, self._is_changed = self._history, set(), False
        self._ended_trains = [train for train in self._ended_trains if train.end > history.oldest]
        if history.grid.plan.clock_tolerance_ppm > CRYSTAL_PPM:
            for run in self._in(State.CONFIRMED, State.ANNOUNCED, State.LOCKED):
                self._put(strangers.followed(history, run) or run, blank=True)

    def acquire(self) -> Search:
        """Search for the idle sources, again while that finds any. Return the first search of the channel."""
        history = self._history
        first = search = Search.through(history, history.channel, history.now)
        outshone = [run for run in self._in(State.CONFIRMED) if is_outshone(history, run, search)]
        for run in outshone:
            self._remove(run.to(State.DROPPED, "a louder copy of its pulses has come"))
        for again in range(tuning.SEARCH_ROUNDS):
            search = Search.through(history, history.channel, history.now) if again or outshone else search
            idle, known = [source for source in self._earliest if source not in self._runs], len(self._runs)
            searches = [search, *Search.of_carriers(history)] if idle else []
            best = [each for one in searches for each in one.candidates(idle, every=self._trace.is_on)]
            self._trace.search(best)
            for candidate in sorted(best, key=lambda each: -each.margin):
                if candidate.margin <= 0 or (source := candidate.source) in self._runs:
                    continue
                if found := acquire(history, search, candidate, source, self._earliest[source]):
                    self._put(Run(source, *found), blank=True)
            if len(self._runs) == known:
                break
        return first

    def confirm(self, *, final: bool) -> None:
        """Test the runs that are not yet reported, and announce those that are ready."""
        history, period = self._history, self._history.schedules.period
        for run in self._in(*UNREPORTED):
            source, limit = run.source, whole_until(history, run, final=final)
            self._tried.add(source)
            if run.verdict and run.start + period > limit:
                continue
            run = confirm(
                history, run, self._earliest[source], self._threshold, is_sought=source in self._coasts
            )
            self._put(run, blank=True)
            if run.state is State.DROPPED or (verdict := run.verdict) is None:
                continue
            if verdict.end is not None and verdict.first >= verdict.end:
                self._pass_over(run, verdict.end)
            elif run.start + period <= limit and (final or verdict.certain or self._is_overdue(run)):
                self._announce(run, verdict, limit)

    def follow(self, *, final: bool) -> None:
        """Take each reported run through the periods that have come in. With ``final``, no more will come."""
        for run in self._in(*REPORTED):
            limit, state = whole_until(self._history, run, final=final), None
            while run.state in REPORTED and run.state is not state:
                state = run.state
                step = self._follower.count if state is State.LOCKED else self._follower.weigh
                self._put(run := step(run, limit))
            if final and run.state in REPORTED:
                self._put(run := self._follower.finish(run, limit))
            self._conclude(run)
        for run in self._in(State.DROPPED):  # until now, it has served to blank its pulses
            del self._runs[run.key]
        self._blank()

    def look_around(self, search: Search, *, final: bool) -> None:
        """Follow the transmitters that are ignored, and from time to time look for more."""
        history = self._history
        for run in self._in(State.IGNORED):
            if (followed := strangers.followed(history, run)) is None:
                self._remove(run.to(State.ENDED, "its pulses ceased"))
            elif run.source in self._runs or strangers.is_off_channel(history.grid, run):
                self._put(followed, blank=True)
            else:
                self._remove(run.to(State.ENDED, "its twin has stopped, so it is searched for as the source"))
        if history.now < self._next_lookout and not final:
            return
        self._next_lookout = history.now + tuning.LOOKOUT_PERIODS * history.period
        for stranger in strangers.find(history, search, self._runs, self._threshold):
            reported = self._runs.get(stranger.source)
            if reported and strangers.is_off_channel(history.grid, reported) > strangers.is_off_channel(
                history.grid, stranger
            ):
                self._conclude(reported.to(State.ENDED, "a source on the channel has its number"))
                self._put(
                    reported._replace(key=-reported.key, state=State.IGNORED, why="it is off the channel")
                )
            else:
                self._put(stranger)
            self._blank()

    def coast(self, *, final: bool) -> None:
        """Stop the coasting runs that have been searched for long enough."""
        for source in list(self._coasts):
            self._seek_witness(source)
            heard_s, since, run, _ = self._coasts[source]
            is_faint = run is None or not run.estimate.has_high_snr(self._history) or source in self._tried
            patience = tuning.WEAK_PATIENCE_PERIODS if is_faint else tuning.PATIENCE_PERIODS
            patience = 1.0 if final and source not in self._tried else patience
            if source not in self._runs and self._history.now > since + patience * self._history.period:
                self._trace.state(source, State.ENDED, "it was not found again")
                self._reporter.stopped(source, heard_s)
                del self._coasts[source]

    def _is_overdue(self, run: Run) -> bool:
        """Tell whether the next step would be too late to announce a run whose start is uncertain."""
        history = self._history
        periods = (
            tuning.DEADLINE_PERIODS if run.estimate.has_high_snr(history) else tuning.WEAK_DEADLINE_PERIODS
        )
        return history.now + self._hop + 4 * history.grid.slot > run.at(run.start) + periods * history.period

    def _pass_over(self, run: Run, end: int) -> None:
        """Deal with pulses that ended before a whole period came: they are the tail of an earlier run."""
        if coast := self._coasts.get(run.source):
            self._coasts[run.source] = coast._replace(heard_s=self._reporter.time_s(run.at(end)))
        if run.at(end) + self._history.period <= self._history.now:
            self._retire(run.to(State.ENDED, "it stopped before a whole period was heard"), end)
        else:
            self._put(run._replace(verdict=None))

    def _announce(self, run: Run, verdict: Verdict, limit: int) -> None:
        history, source, period = self._history, run.source, self._history.schedules.period
        if self._seek_witness(source):
            return
        coast = self._coasts.get(source)
        if not (coast and coast.is_alone) and follows_a_fragment(history, run, self._earliest[source]):
            self._earliest[source] = run.at(run.begin + tuning.FRAGMENT * period)
            self._put(
                run.to(State.DROPPED, "samples were lost as it began, so the silence before is no onset")
            )
            return
        slots = run.pulses(history, run.begin, limit).slots
        estimate = run.estimate._replace(alias=find_alias(history, run.estimate, slots))
        why = (
            "its start is certain" if verdict.certain else "its start is uncertain, but it can wait no longer"
        )
        run = run.to(State.ANNOUNCED, why, estimate=estimate, heard=run.start + period, steady_from=run.start)
        self._put(run)
        is_new = coast is None or self._has_restarted(coast, run, verdict)
        if self._coasts.pop(source, None) and coast and is_new:
            self._reporter.stopped(source, coast.heard_s, at_once=True)
        if is_new:
            certain = verdict.certain and self._follower.is_well_heard(run)
            self._reporter.started(run, certain=certain, onset_heard=verdict.onset_heard)
        self._reporter.pulses(run, verdict.begin, verdict.first)
        self._put(run := self._follower.settle(run, verdict, limit))
        self._conclude(run)

    def _has_restarted(self, coast: Coast, run: Run, verdict: Verdict) -> bool:
        """Tell whether a coasting source has come back as a new run, or is the old one still."""
        if coast.run is None or not coast.is_alone:
            return verdict.onset_heard
        old, start = coast.run, run.at(run.start)
        periods = round((start - old.at(old.start)) / self._history.period)
        is_on_time = (
            abs(start - old.at(old.start + periods * self._history.schedules.period))
            < self._history.grid.pulse
        )
        return (verdict.certain and not is_on_time) or (
            verdict.onset_heard and run.at(run.begin) > coast.since + self._history.period / 2
        )

    def _seek_witness(self, source: int) -> bool:
        """Learn whether a coasting run broke off alone. If it did, search afresh from the break, and say so."""
        coast = self._coasts.get(source)
        if coast is None or coast.is_alone or coast.run is None or coast.run.end is None:
            return False
        broke_off, margin = coast.run.at(coast.run.end), tuning.WITNESS_PERIODS * self._history.period
        if not any(
            run.at(run.steady_from) + margin < broke_off < run.at(run.heard) - margin
            for run in self._in(State.LOCKED)
        ):
            return False
        self._coasts[source], self._earliest[source] = coast._replace(is_alone=True), broke_off
        if source in self._runs:
            self._remove(self._runs[source].to(State.DROPPED, "others kept time, so it may have rebooted"))
        return True

    def _conclude(self, run: Run) -> None:
        if run.state is State.ENDED:
            self._reporter.stopped(run.source, self._heard_s(run))
            self._retire(run, run.heard)
        elif run.state is State.COASTING:
            self._retire(run, run.start)
            # If samples were lost, only what follows the period that failed is surely on the new timing.
            since = min(run.at(max(run.judged, run.start)), self._history.now)
            self._earliest[run.source], self._coasts[run.source] = (
                since,
                Coast(self._heard_s(run), since, run),
            )

    def _retire(self, run: Run, end: int) -> None:
        end = end if run.end is None else max(run.end, end)
        self._ended_trains += run._replace(end=end).trains(self._history)
        self._earliest[run.source] = run.at(end - 0.5)
        self._remove(run)

    def _in(self, *states: State) -> list[Run]:
        return [run for run in self._runs.values() if run.state in states]

    def _put(self, run: Run, *, blank: bool = False) -> None:
        before, self._runs[run.key] = self._runs.get(run.key), run
        if before is None or before.state is not run.state:
            self._trace.state(run.source, run.state, run.why, run.estimate)
        if blank:
            self._blank()

    def _remove(self, run: Run) -> None:
        self._put(run)
        del self._runs[run.key]
        self._is_changed = True
        self._blank()

    def _blank(self) -> None:
        trains = [train for run in self._runs.values() for train in run.trains(self._history)]
        self._history.know(self._ended_trains + trains)

    def _heard_s(self, run: Run) -> float:
        return self._reporter.time_s(run.at(run.heard))
