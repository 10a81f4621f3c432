"""Runs of sound with signs, which are found and timed by their paths, still or moving.

They have the same life as any other run. Only their measurements differ: a period is heard while any path is,
and its time is that of the first one.
"""

import math

import numpy as np

from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.acquisition.alignment import new_track
from crtpulse.receive.soft.acquisition.search import Candidate
from crtpulse.receive.soft.decision.copies import latest_echo
from crtpulse.receive.soft.decision.following import Sighting
from crtpulse.receive.soft.decision.onset import Verdict
from crtpulse.receive.soft.decision.run import FOLLOWED, YOUNG, Run, State
from crtpulse.receive.soft.decision.table import RunTable
from crtpulse.receive.soft.report import Reporter
from crtpulse.receive.soft.signal.history import History
from crtpulse.receive.soft.signal.track import KNOTS, NEVER, Track
from crtpulse.receive.soft.signed.dwells import Dwells, Sweeper
from crtpulse.receive.soft.signed.flattening import Flattened
from crtpulse.receive.soft.signed.follower import Follower, Mark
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
        self._looked: dict[int, int] = {}

    def fit(self) -> None:
        """Search the new dwells at every lag, and add a tentative run for each source that stands out."""
        self._window = self.band.window()
        for source in self._history.grid.plan.sources:
            run = next(iter(self._runs.of(source)), None)
            is_heard = run is not None and (run.state in YOUNG or not run.track.absence)
            waited = (self.band.end - self._looked.setdefault(source, self.band.end)) / self.band.period
            if is_heard and waited < tuning.TWIN_LOOKOUT_PERIODS:
                self._searches.pop(source, None)
                continue
            lags = self._search(source, since=0.0 if run is None else self.band.end - self.band.period)
            if run is None and lags:
                self._add(source, lags[0])
            elif run:
                self._weigh_others(run, lags, is_heard=is_heard)
            if not is_heard or run is None or run.twin_periods or waited > tuning.TWIN_LOOKOUT_PERIODS + 1:
                self._looked[source] = self.band.end

    def confirm(self, run: Run, *, final: bool) -> tuple[State, str]:
        """Return the state that a young run has earned, and why."""
        follower, count, track = _follower(run), self._dwells.count, run.track
        while follower.is_due(self._heard_to(final=final)):
            follower.advance(self._window)
        oldest = follower.oldest
        starts = range(-(-oldest // count) * count, follower.next - count + 1, count)
        follower.usual_score = max((follower.mean_score(n, n + count) for n in starts), default=0.0)
        halves = (0, (count + 1) // 2), (count // 2, count)
        whole = [n for n in starts if all(follower.is_heard(n + low, n + high) for low, high in halves)]
        if not whole:
            if follower.score < tuning.PATH_SCORE:
                return State.DROPPED, f"its best path scores {follower.score:.1f}"
            return State.TENTATIVE, "too little of it has been heard"
        follower.began = follower.timed = first = whole[0]
        before = first - (count + 1) // 2
        onset_heard = before >= oldest and not follower.is_heard(before, first)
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
                elif follower.is_due(self._heard_to(final=final)):
                    follower.advance(self._window)
                elif final and run.track.absence:
                    run.track.end = run.track.heard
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

    def _heard_to(self, *, final: bool) -> float:
        """Return how far dwells may reach. At the end of the input, they need only their first paths."""
        return self.band.end + final * (tuning.PATHS_AFTER_S / self.band.sample_s + self.band.slot)

    def _search(self, source: int, since: float) -> list[int]:
        """Go on with a search of a whole period's lags, at every other rate. Return those that stand out."""
        band, dwells = self.band, self._dwells
        if source not in self._searches:
            since = max(since, band.place(self._runs.earliest(source)), band.end - 2 * band.period)
            first, lags = int(since // dwells.length) - dwells.count, math.ceil(band.period) + band.reach
            self._searches[source] = Sweeper(dwells, source, first, 0, lags, depth=1, turn=2)
        if not (search := self._searches[source]).is_due(band.end):
            return []
        while search.is_due(band.end):
            search.advance(self._window)
        return [round(lag) for lag in search.paths(self._start_score)[0][:, -1, LAG].tolist()]

    def _weigh_others(self, run: Run, lags: list[int], *, is_heard: bool) -> None:
        """Take paths at some lags for a run's source at another timing, or for a twin if the run is heard."""
        band, own = self.band, _follower(run).lag
        apart = [abs(math.remainder(lag - own, band.period)) * band.step for lag in lags]
        if is_heard:
            run.twin_periods = 2 * any(one > latest_echo(self._history) for one in apart)
        elif apart and apart[0] * self._history.grid.fine_s > tuning.PATHS_AFTER_S:
            run.track.end = run.track.heard

    def _add(self, source: int, lag: int) -> None:
        band, dwells = self.band, self._dwells
        earliest = max(band.place(self._runs.earliest(source)), band.end - 3 * band.period, band.first)
        follower = Follower(dwells, source, math.ceil((earliest - lag - band.slot) / dwells.length), lag)
        clock = 0.0, band.position(lag), band.grid.slot
        track = new_track(self._history, Candidate(0.0, 0.0, source, *clock, 0.0, band.grid.pieces))
        track.begin, track.level = dwells.slot(follower.first), tuning.LEAST_LEVEL
        if run := self._runs.add(track, "its signs stand out in the search"):
            run.response = follower
            del self._searches[source]

    def _time(self, run: Run, follower: Follower) -> list[Sighting]:
        """Report a run's next arrival, and return its period if that is the last of one."""
        dwells, band, track, number = self._dwells, self.band, run.track, follower.timed
        follower.timed, slots = number + 1, self._history.schedules.period
        if (slot := dwells.slot(number) - int(track.start)) < 0:  # an earlier run has reported it
            return []
        follower.marks.append(mark := follower.mark(self._window, number))
        position, sigma = band.position(mark.place), mark.sigma * band.step
        if mark.certain or not track.absence:
            self._reporter.arrival(run, slot % slots, position, sigma, certain=mark.certain)
        if follower.timed % dwells.count:
            return []
        marks, follower.marks, track.start = follower.marks, [], dwells.slot(follower.timed) - slots
        first = round(marks[0].place) - self._window.first
        heard = self._window.heard[max(first, 0) : max(first + round(band.period), 0)].sum() / band.period
        is_heard = heard > 0.5 and follower.is_heard(follower.timed - dwells.count, follower.timed, heard)
        if is_heard:
            self._set_clock(track, marks)
            follower.usual_score = follower.mean_score(follower.timed - dwells.count, follower.timed)
        else:  # it may go on more faintly
            follower.usual_score = 0.0
        start, track.start = int(track.start), track.start + slots
        if not is_heard:
            track.absence += (heard > 0.5) * max(track.level / tuning.HIGH_SNR, 1 / tuning.FADED_PERIODS)
            track.end = track.heard if track.absence >= 1 else NEVER
            return []
        track.heard, track.absence, level = track.start, 0.0, float(track.level)
        rate = sum(one.rate for one in marks) / len(marks)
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
