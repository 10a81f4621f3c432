"""Finding: which sources are searched for and how, and which candidates become runs."""

from crtpulse.receive.records import copy_of
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.acquisition.alignment import align, fit_afresh, new_track, stands_out_finely
from crtpulse.receive.soft.acquisition.search import Candidate, Search, Survey
from crtpulse.receive.soft.decision.copies import touches
from crtpulse.receive.soft.decision.run import FOLLOWED, YOUNG, Run, State
from crtpulse.receive.soft.decision.table import RunTable
from crtpulse.receive.soft.signal.blanking import SWAMPED, TOUCHED
from crtpulse.receive.soft.signal.history import History
from crtpulse.receive.soft.signal.store import has_high_snr
from crtpulse.receive.soft.signal.track import NEVER, Track
from crtpulse.receive.soft.trace import Trace


class Finder:
    """Adds tentative runs to a table.

    Args:
        threshold: The LLR at which a run is believed.
        is_off: It only surveys the channel, and finds nothing.
    """

    def __init__(
        self,
        history: History,
        search: Search,
        runs: RunTable,
        trace: Trace,
        threshold: float,
        *,
        is_off: bool,
    ) -> None:
        self._history, self._search, self._runs, self._trace = history, search, runs, trace
        self._promise = tuning.PROMISE * threshold
        self._looked = self._in_vain_since = 0.0
        self._sources = range(0) if is_off else history.grid.plan.sources

    def stay_alert(self) -> None:
        """Look around at the usual pace again."""
        self._in_vain_since = self._history.now

    def find_idle(self) -> Survey:
        """Search for the sources that have no run on the channel, and return what the search saw."""
        on = {
            run.source
            for run in self._runs.in_state(*YOUNG, *FOLLOWED)
            if run.state is not State.STRAY and not (run.response and run.state in YOUNG)
        }
        idle = [source for source in self._sources if source not in on]
        survey = self._search.channel(idle, SWAMPED)
        self._trace.search(candidates := survey.best + self._search.carriers(idle, SWAMPED))
        self._take(candidates)
        if young := self._runs.in_state(*YOUNG):  # any may be the echo of a path that has not been found
            self._find_copies(
                [run for run in young if not run.response and has_high_snr(self._history.store, run.track)],
                survey,
            )
        return survey

    def find_again(self, lost: Track) -> None:
        """Look for a source on the clock with which it was lost, at any level and carrier."""
        if not self._sources:
            return
        history, track, earliest = self._history, copy_of(lost), self._runs.earliest(lost.source)
        track.number, track.end, track.is_blanked = -1, NEVER, False
        until = min(earliest + history.period, history.now)
        is_there = align(history, track, earliest, until, tuning.PROMISE * tuning.STILL_THERE_LLR)
        if is_there and (run := self._add(track, "its clock still has pulses")):
            run.resumes = lost.start

    def look_around(self, survey: Survey, *, final: bool) -> bool:
        """From time to time, search for more copies of the sources that are on, and for any off the channel.

        Looks come ever more seldom while they find nothing. Return whether this one found anything.
        """
        history, runs = self._history, self._runs
        in_vain = min(
            (self._looked - self._in_vain_since) / 2, tuning.LONGEST_LOOKOUT_S / history.grid.fine_s
        )
        is_due = final or history.now >= self._looked + max(tuning.LOOKOUT_PERIODS * history.period, in_vain)
        if not (is_due and self._sources):
            return False
        self._looked, speakers = history.now, runs.in_state(State.ANNOUNCED)
        found = self._find_copies(speakers, survey)
        unfitted = [
            source for source in history.grid.plan.sources if not any(run.response for run in runs.of(source))
        ]
        return bool(self._take(self._search.whole_band(unfitted, TOUCHED))) or found

    def _find_copies(self, runs: list[Run], survey: Survey) -> bool:
        """Add the other copies of some runs' schedules, loudest first, and tell whether there were any."""
        is_loud, found = survey.unexplained > tuning.LOOKOUT_SHARE / self._history.grid.plan.p, False
        for _ in range(tuning.MOST_PATHS):
            copies = {run.source: self._runs.of(run.source) for run in runs}
            some = [
                g
                for g, own in copies.items()
                if len(own) < tuning.MOST_PATHS
                and not any(run.response and run.state in FOLLOWED for run in own)
            ]
            candidates = self._search.loudest(some, TOUCHED) if some and is_loud else []
            if not (runs := self._take(candidates + self._search.carriers(some, TOUCHED))):
                break
            found = True
        return found

    def _take(self, candidates: list[Candidate]) -> list[Run]:
        """Make a run of each source's best candidate that holds, the best first."""
        found: dict[int, Run] = {}
        for candidate in sorted(candidates, key=lambda one: one.trigger - one.score):
            if candidate.source not in found and (track := self._aligned(candidate)) is not None:
                # A search that clips finds any copy of a strong source. The loudest is the surest.
                if has_high_snr(self._history.store, track) and not self._runs.of(candidate.source):
                    louder = self._aligned(self._search.loudest([candidate.source], SWAMPED)[0])
                    track = louder if louder is not None and louder.level > track.level else track
                if run := self._add(track, "its schedule stands out in the search"):
                    found[candidate.source] = run
        return list(found.values())

    def _aligned(self, candidate: Candidate) -> Track | None:
        if candidate.score <= candidate.trigger and not stands_out_finely(self._history, candidate):
            return None
        history, track = self._history, new_track(self._history, candidate)
        holds = align(history, track, self._runs.earliest(candidate.source), history.now, self._promise)
        # Pulses beyond the plan's filter count only if they have a carrier.
        return track if holds and track.pieces in (1, history.grid.pieces) else None

    def _add(self, track: Track, why: str) -> Run | None:
        for other in [run for run in self._runs.of(track.source) if not run.response]:
            if touches(self._history, other.track, track):
                if other.state not in YOUNG or track.level < tuning.LIKE_LEVEL * other.track.level:
                    return None
                self._runs.put(other, State.DROPPED, "a louder copy of its pulses has come")
        if run := self._runs.add(track, why):
            fit_afresh(self._history, run.track)
        return run
