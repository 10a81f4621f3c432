"""Runs of sound with signs, which are found and timed by their paths, still or moving.

They have the same life as any other run. Only their measurements differ: a period is heard while any path is,
and its time is that of the first one.
"""

import math

import numpy as np

from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.acquisition.alignment import new_track
from crtpulse.receive.soft.acquisition.search import Candidate
from crtpulse.receive.soft.decision.following import Sighting
from crtpulse.receive.soft.decision.onset import Verdict
from crtpulse.receive.soft.decision.run import FOLLOWED, YOUNG, Run, State
from crtpulse.receive.soft.decision.table import RunTable
from crtpulse.receive.soft.report import Reporter
from crtpulse.receive.soft.signal.history import History
from crtpulse.receive.soft.signal.track import KNOTS, NEVER, Track
from crtpulse.receive.soft.signed.flattening import Flattened
from crtpulse.receive.soft.signed.follower import Dwells, Follower, Mark, Sweeper
from crtpulse.receive.soft.signed.trellis import LAG


class SignedRoom:
    """Does for signed pulses what ``Room`` does for plain ones.

    Args:
        threshold: The LLR at which a run is believed.
    """

    def __init__(self, history: History, runs: RunTable, reporter: Reporter, threshold: float) -> None:
        self._history, self._runs, self._reporter = history, runs, reporter
        self.band = Flattened(history.grid)
        self._dwells, self._window = Dwells(self.band, history.schedules), self.band.window()
        self._start_score = tuning.PATH_SCORE + tuning.START_SCORE * threshold
        self._searches: dict[int, Sweeper] = {}

    def fit(self) -> None:
        """Search the new dwells at every lag, and add a tentative run for each source that stands out."""
        self._window, on = self.band.window(), {run.source for run in self._runs.in_state(*YOUNG, *FOLLOWED)}
        for source in self._history.grid.plan.sources:
            if source in on:
                self._searches.pop(source, None)
                continue
            if source not in self._searches:
                self._searches[source] = self._search(source, self.band.place(self._runs.earliest(source)))
            search, taken = self._searches[source], self._searches[source].next
            while search.is_due(self.band.end):
                search.advance(self._window)
            if search.next > taken and len(paths := search.paths(self._start_score)[0]):
                self._add(source, round(paths[0, -1, LAG]))

    def confirm(self, run: Run, *, final: bool) -> tuple[State, str]:
        """Return the state that a young run has earned, and why."""
        follower, count, track = _follower(run), self._dwells.count, run.track
        while follower.is_due(self.band.end):
            follower.advance(self._window)
            follower.look()
        oldest = max(follower.first, follower.next - len(follower.best))
        starts = range(-(-oldest // count) * count, follower.next - count + 1, count)
        whole = [n for n in starts if self._is_whole(follower, n)]
        if not whole:
            if follower.score < tuning.PATH_SCORE:
                return State.DROPPED, f"its best path scores {follower.score:.1f}"
            return State.TENTATIVE, "too little of it has been heard"
        follower.began = follower.timed = first = whole[0]
        before = first - (count + 1) // 2
        onset_heard = before >= oldest and follower.heard_share(before, first) < 1
        mark = follower.mark(self._window, first)
        track.begin = track.start = self._dwells.slot(first)
        self._set_clock(track, [mark])
        track.is_blanked, track.guard = True, self._history.grid.pulse / 2
        run.verdict = Verdict(track.start, track.start, NEVER, mark.certain, onset_heard)
        return State.CONFIRMED, f"its best path scores {follower.score:.1f}"

    def follow(self, *, final: bool) -> tuple[list[Sighting], list[Run]]:
        """Report the new arrivals. Return the periods that have come in, and the runs that have broken."""
        sightings, broken = list[Sighting](), list[Run]()
        for run in self._runs.in_state(*FOLLOWED):
            follower = _follower(run)
            while run.track.end == NEVER:
                if follower.timed < follower.next:
                    sightings += self._time(run, follower)
                elif follower.is_due(self.band.end):
                    follower.advance(self._window)
                    follower.look()
                else:
                    break
            else:
                broken.append(run)
        return sightings, broken

    def is_reverberation(self, run: Run) -> bool:
        """Tell whether a run that was found by its energy is other sources' sound. None is found so."""
        return False

    def explains_channel(self) -> bool:
        """Tell whether a full channel is no reason to miss a source. With signs it never is."""
        return True

    def _search(self, source: int, earliest: float) -> Sweeper:
        """Return a search of a whole period's lags, at every other rate."""
        dwells, earliest = self._dwells, max(earliest, self.band.end - 2 * self.band.period, 0.0)
        first, lags = (
            int(earliest // dwells.length) - dwells.count,
            math.ceil(self.band.period) + self.band.reach,
        )
        return Sweeper(dwells, source, first, 0, lags, depth=1, turn=2)

    def _add(self, source: int, lag: int) -> None:
        band, dwells = self.band, self._dwells
        earliest = max(band.place(self._runs.earliest(source)), band.end - 3 * band.period, band.first)
        follower = Follower(dwells, source, math.ceil((earliest - lag - band.slot) / dwells.length), lag)
        clock = 0.0, band.position(lag), band.grid.slot
        track = new_track(self._history, Candidate(0.0, 0.0, source, *clock, 0.0, band.grid.pieces))
        track.begin, track.level = dwells.slot(follower.first), tuning.LEAST_LEVEL
        if run := self._runs.add(track, "its signs stand out in the search"):
            run.response = follower

    def _is_whole(self, follower: Follower, first: int) -> bool:
        """Tell whether both halves of the period from some dwell were heard."""
        end = first + self._dwells.count
        halves = (first, (first + end + 1) // 2), ((first + end) // 2, end)
        return min(follower.heard_share(*half) for half in halves) > 1

    def _time(self, run: Run, follower: Follower) -> list[Sighting]:
        """Report a run's next arrival, and return its period if that is the last of one."""
        dwells, band, track, number = self._dwells, self.band, run.track, follower.timed
        follower.timed, slots = number + 1, self._history.schedules.period
        if (slot := dwells.slot(number) - track.start) < 0:  # an earlier run has reported it
            return []
        follower.marks.append(mark := follower.mark(self._window, number))
        if mark.sigma < band.pulse:
            self._reporter.arrival(
                run, slot % slots, band.position(mark.place), mark.sigma * band.step, certain=mark.certain
            )
        if follower.timed % dwells.count:
            return []
        marks, follower.marks, track.start = follower.marks, [], dwells.slot(follower.timed) - slots
        first = round(marks[0].place) - self._window.first
        heard = self._window.heard[max(first, 0) : max(first + round(band.period), 0)].sum() / band.period
        if heard > 0.5 and follower.heard_share(follower.timed - dwells.count, follower.timed) < heard:
            track.end = track.heard
            return []
        self._set_clock(track, marks)
        start, track.start = int(track.start), track.start + slots
        if heard <= 0.5:
            return []
        track.heard, rate, level = (
            track.start,
            sum(one.rate for one in marks) / len(marks),
            float(track.level),
        )
        echoes = [
            [delay * band.step, sigma * band.step, share * level]
            for delay, sigma, share in marks[0].echoes
            if delay <= band.slot
        ]
        place = band.position(marks[0].place), marks[0].sigma * band.step, self._history.period * (1 + rate)
        carrier, seen = -rate * band.cycles / band.step, round(heard * self._history.grid.plan.q)
        return [Sighting(run.number, start, *place, level, carrier, math.nan, marks[0].certain, seen, echoes)]

    def _set_clock(self, track: Track, marks: list[Mark]) -> None:
        """Lay a track's clock through the marks of its next period, and take its level from them."""
        band, dwells = self.band, self._dwells
        late = [mark.place - marks[0].place - dwells.slot(n) * band.slot for n, mark in enumerate(marks)]
        late.append(late[-1] + marks[-1].rate * dwells.length)
        track.slot, track.position, track.is_bent = track.start, band.position(marks[0].place), True
        track.first_knot, track.knot_slots = (
            track.start,
            max(dwells.length, band.period / (KNOTS - 1)) / band.slot,
        )
        knots = np.arange(KNOTS) * track.knot_slots * band.slot / dwells.length
        track.bend[:] = np.interp(knots, range(len(late)), late) * band.step
        # Between the pulses is all that hides them: noise, and every source's reverberation.
        some = self._window.samples[-round(band.period) :: 7]
        noise = float(np.median(np.abs(some[some != 0]) ** 2)) / math.log(2) if some.any() else 1.0
        power = sum(mark.power for mark in marks) / len(marks)
        track.level = max(
            power * band.loss / (noise + power / tuning.DYNAMIC_RANGE + 1e-300), tuning.LEAST_LEVEL
        )


def _follower(run: Run) -> Follower:
    assert isinstance(run.response, Follower)
    return run.response
