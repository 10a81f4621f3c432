"""Runs in reverberation, which are found by their spectral lines and timed by their responses.

They have the same life as any other run. Only their measurements differ: a period's time is that of the
response's first arrival, and a run breaks where its gain fails.
"""

import math

import numpy as np

from crtpulse import pulse
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.decision.following import Sighting
from crtpulse.receive.soft.decision.onset import Verdict
from crtpulse.receive.soft.decision.run import FOLLOWED, YOUNG, Run, State
from crtpulse.receive.soft.decision.table import RunTable
from crtpulse.receive.soft.room.arrival import echoes_after
from crtpulse.receive.soft.room.band import Band
from crtpulse.receive.soft.room.fitting import Fitting
from crtpulse.receive.soft.room.lines import LineSearch
from crtpulse.receive.soft.room.response import Fitted
from crtpulse.receive.soft.signal.decimator import Window
from crtpulse.receive.soft.signal.history import History
from crtpulse.receive.soft.signal.track import NEVER, Track, edges_of, position_at, pulses_between, slot_from


class Room:
    """Fits the runs that keep their phase, if any of them reverberates.

    A young run is found and fitted afresh at each step. One that is followed starts from its last fit.
    """

    def __init__(self, history: History, runs: RunTable) -> None:
        self._history, self._runs, self.band = history, runs, Band(history.grid)
        self._lines, self._slots = LineSearch(self.band, history.schedules), history.grid.plan.period_slots
        self._fitting: Fitting | None = None
        self._retries: dict[int, tuple[float, float]] = {}
        self._tried: dict[int, float] = {}
        self._broken: list[Run] = []
        self._refitted = -math.inf

    def fit(self) -> None:
        """Fit the signal up to now, and add a tentative run for each new source that is worth fitting."""
        runs, band, self._fitting = self._runs, self.band, None
        for run in runs.in_state(*YOUNG):
            if run.response:
                runs.put(run, State.DROPPED, "")
        timed = [run for run in runs.in_state(*State) if not run.response]
        # No steady train fits a moving source, and its lines lie among other sources'.
        movers = [run for run in timed if run.state is not State.TENTATIVE and self._is_moving(run.track)]
        window, fitted = self._window(movers), [run for run in runs.in_state(*State) if run.response]
        if window.heard.sum() < tuning.JUDGED_SHARE * band.period:
            return
        oldest = window.first + int(window.heard.argmax())
        known = [_fitted(run) for run in fitted if self._is_in_window(run, oldest)]
        followed = [run for run in fitted if run.state in FOLLOWED]
        idle = [
            source
            for source in self._history.grid.plan.sources
            if all(run.source != source for run in followed)
        ]
        left_alone = {run.source for run in movers if run.state is not State.ENDED}
        due: set[int] = set()
        if not followed:
            powers = {comb.source: comb.power for comb in self._lines.find(window.samples, idle)}
            due = {source for source, power in powers.items() if self._is_due(source, power)} - left_alone
            dry = self._dry(powers, window, timed) if due else set()
            self._tried |= {source: powers[source] for source in due}
            for number in sorted(due & dry):
                self._put_off(number, for_long=True)
            if due <= dry and not known:
                return
            left_alone |= dry
        fitting = Fitting(band, self._lines, window, known, list(map(_fitted, followed)))
        ending = {run.source: run for run in followed if run.track.end != NEVER}
        self._broken = [ending[comb.source] for comb in fitting.lines_left(list(ending))]
        if self._broken:
            # They go on at another timing, which would be fitted to the old. So the past is forgotten.
            broke_at = max(position_at(run.track, run.track.end) for run in self._broken)
            band.lose(-math.inf, broke_at + tuning.BROKEN_SHARE * self._history.period)
            # A slip can leave a gain as it was, since a schedule is much like itself a few combs on.
            left = {comb.source for comb in fitting.lines_left([run.source for run in followed])}
            ending |= {run.source: run for run in followed if run.source in left}
            self._broken, idle = list(ending.values()), idle + list(ending)
            for run in self._broken:
                run.track.end = min(run.track.end, slot_from(run.track, broke_at))
            going_on = [_fitted(run) for run in followed if run.source not in ending]
            fitting = Fitting(band, self._lines, self._window(movers), going_on, [])
        # Those that are left alone are fitted beside any other, or their lines would pass for its.
        fitting.search(self._history, idle)
        self._fitting = fitting
        for source in fitting.new:
            source.track.start = self._first_period(source)
        if any(self._has_period(source) for source in fitting.new):
            fitting.settle()
            for number in sorted(due - {source.track.source for source in fitting.new}):
                self._put_off(number, for_long=True)  # its lines were other sources'
        # A still room changes little, so the periods that end in the next step can do with this fit.
        elif window.end > self._refitted + 0.6 * band.period and any(
            self._has_period(_fitted(run)) for run in followed if run not in self._broken
        ):
            fitting.refit(1)
            self._refitted = window.end
        fitting.steer()
        new = [source for source in fitting.new if source.track.source not in left_alone]
        for source in new:
            source.track.start, source.track.level = self._first_period(source), self._level(source)
            if added := runs.add(source.track, "its spectral lines stand out"):
                source.track, added.response = added.track, source

    def confirm(self, run: Run, *, final: bool) -> tuple[State, str]:
        """Return the state that a young run with a response has earned, and why."""
        source, track = _fitted(run), run.track
        assert self._fitting
        # Some response fits any one period, so there must be another: of silence, or of the same.
        if not self._has_period(source) or (self.band.end < 2 * self.band.period and not final):
            return State.TENTATIVE, "too little of it has been heard"
        arrival = source.arrival
        # Once one source is fitted, so are all that can be, since each must be cancelled for the others.
        is_worth = self._is_worth_fitting(run, source) or any(
            one.response for one in self._runs.in_state(*FOLLOWED)
        )
        if not (is_worth and self._fitting.keeps_phase(source)):
            self._put_off(run.source, for_long=arrival.is_clear and not is_worth)
            return State.DROPPED, "its channel does not reverberate, or its phase is unsteady"
        lasts = arrival.lasting > tuning.LASTING and not (arrival.is_clear and arrival.has_twin)
        if lasts or track.level < tuning.FAINTEST_COPY * arrival.share or self._fitting.is_rhythm(source):
            for other in self._history.grid.plan.sources:  # what fits one schedule so badly fits them all
                self._put_off(other, for_long=False)
            return State.DROPPED, "its response is no room's: it is faint, lasts, or repeats"
        self._retries.clear()
        source.moved = 0.0
        track.is_blanked, track.guard = True, self._history.grid.pulse / 2
        track.begin = max(track.begin, track.start - tuning.HISTORY_PERIODS * self._slots)
        run.verdict = Verdict(
            track.start, track.start, NEVER, arrival.is_clear, bool(track.begin == track.start)
        )
        return State.CONFIRMED, "it keeps its phase in reverberation, so its response is fitted"

    def follow(self, *, final: bool) -> tuple[list[Sighting], list[Run]]:
        """Return the periods of the runs with responses that have come in, and the runs that have broken."""
        sightings, broken, self._broken = [], self._broken, []
        for run in self._runs.in_state(*FOLLOWED) if self._fitting else []:
            if isinstance(source := run.response, Fitted):
                while run not in broken and self._has_period(source):
                    sightings += self._sighting(run, source)
                    run.track.start += self._slots
                # A gain can fail for a moment, so an end counts once a whole period has shown it.
                shown_by = source.arrives(run.track.end + (0 if final else self._slots))
                if run not in broken and shown_by < self._heard_to():
                    broken.append(run)
        return sightings, broken

    def is_reverberation(self, run: Run) -> bool:
        """Tell whether a run that was found by its energy vanishes when the other sources are cancelled."""
        if (fitting := self._fitting) is None:
            return False
        window, now = fitting.window, slot_from(run.track, self._history.now)
        slots = pulses_between(
            self._history.schedules,
            run.track,
            max(run.track.begin, now - 2 * self._slots),
            min(run.track.end, now),
        )
        places = (
            np.rint(self.band.place(edges_of(run.track, slots)) + self.band.pulse / 2).astype(np.int64)
            - window.first
        )
        places = places[(places >= 0) & (places < len(window.heard))]
        if np.count_nonzero(window.heard[places]) < tuning.LEAST_PULSES:
            return False
        powers = [np.abs(samples) ** 2 for samples in (fitting.without(run.source), window.samples)]
        left, whole = (
            np.median(power[places]) - np.median(power[places[0] : places[-1] + 1]) for power in powers
        )
        return bool(left < tuning.OWN_CONTRAST * abs(whole))

    def explains_channel(self) -> bool:
        """Tell whether the fitted sources account for most of what is heard."""
        return self._fitting is not None and bool(
            np.var(self._fitting.left) < np.var(self._fitting.window.samples) / 2
        )

    def _is_worth_fitting(self, run: Run, source: Fitted) -> bool:
        """Tell whether a source reverberates, and stands clearer in the fit than its pulses in the noise."""
        by_energy = max((one.track.level for one in self._runs.of(run.source) if one is not run), default=0.0)
        loudest = self._level(source) / source.arrival.share
        return source.arrival.late_share > tuning.REVERBERANT and loudest > tuning.LIKE_LEVEL * by_energy

    def _is_in_window(self, run: Run, oldest: int) -> bool:
        return run.state in FOLLOWED or _fitted(run).arrives(run.track.end) > oldest - self.band.period * (
            oldest == self.band.first
        )

    def _window(self, blanked: list[Run]) -> Window:
        """Return the signal that is kept, less the pulses of some runs and of their echoes."""
        history, edges = self._history, []
        for run in blanked:
            track, now = run.track, slot_from(run.track, history.now)
            # A young run may have begun a little before it seems to.
            first = max(
                min(track.begin, now - self._slots * (run.state in YOUNG)),
                now - (tuning.ROOM_PERIODS + 1) * self._slots,
            )
            direct = edges_of(track, pulses_between(history.schedules, track, first, min(track.end, now + 1)))
            edges.append(direct)
        return self.band.window(edges)

    def _is_moving(self, track: Track) -> bool:
        """Tell whether pulses come too fast or too slowly for a crystal, at any time in the window."""
        now = min(slot_from(track, self._history.now), track.end)
        first = max(track.begin, now - tuning.ROOM_PERIODS * self._slots)
        halves = np.diff(
            edges_of(track, np.arange(first, max(now, first + self._slots) + 1, self._slots // 2))
        )
        error = np.abs(halves / (self._slots // 2) / self._history.grid.slot - 1).max()
        return bool(
            error - tuning.MISFIT_SIGMAS * math.sqrt(track.spacing_variance) / track.spacing
            > tuning.MOVING_PPM * 1e-6
        )

    def _dry(self, powers: dict[int, float], window: Window, timed: list[Run]) -> set[int]:
        """Return the sources whose lines vanish when known pulses are blanked, and so do not reverberate.

        A first fit is no judge of that: its errors can look like a room, and move a time that was right.
        """
        if not timed:
            return set()
        rest = self._window(timed)
        kept = float(rest.heard.mean() / window.heard.mean()) ** 2
        return {
            comb.source
            for comb in self._lines.best(rest.samples, list(powers))
            if comb.power < tuning.REVERBERANT * kept * powers[comb.source]
        }

    def _is_due(self, source: int, power: float) -> bool:
        """Tell whether a source has waited long enough for another fit, or its lines have grown."""
        has_grown = power > tuning.LIKE_LEVEL**2 * self._tried.get(source, math.inf)
        return has_grown or self.band.end >= sum(self._retries.get(source, (0, 0)))

    def _put_off(self, source: int, *, for_long: bool) -> None:
        """Wait twice as long as the last time before a source is fitted again, or else for long."""
        shortest, longest = (periods * self.band.period for periods in tuning.ROOM_RETRY_PERIODS)
        wait = longest if for_long else min(max(2 * self._retries.get(source, (0, 0))[1], shortest), longest)
        self._retries[source] = self.band.end, wait

    def _heard_to(self) -> float:
        assert self._fitting
        window = self._fitting.window
        return window.end - int(window.heard[::-1].argmax()) + self.band.slot + 2 * self.band.reach

    def _first_period(self, source: Fitted) -> int:
        """Return the first slot of a new source's first whole period that was heard."""
        assert self._fitting
        window = self._fitting.window
        heard_from = window.first + int(window.heard.argmax()) - self.band.slot
        return self._slots * math.ceil(
            max(source.track.begin, (heard_from - source.arrives(0)) / source.slot) / self._slots
        )

    def _has_period(self, source: Fitted) -> bool:
        end = source.track.start + self._slots
        return end <= source.track.end and source.arrives(end) <= self._heard_to()

    def _level(self, source: Fitted) -> float:
        """Return the first arrival's level over what the fit leaves."""
        assert self._fitting
        left, band = self._fitting.left, self.band
        power = float(np.vdot(left, left).real) / (float(self._fitting.window.heard.sum()) + 1) + 1e-30
        return max(
            source.arrival.power * pulse.ENERGY * band.pulse * band.noise_share / power, tuning.LEAST_LEVEL
        )

    def _sighting(self, run: Run, source: Fitted) -> list[Sighting]:
        """Return a run's next period, unless most of it was lost."""
        assert self._fitting
        band, track, arrival, window = self.band, run.track, source.arrival, self._fitting.window
        places = source.arrives(track.start) + source.pulses * source.slot
        seen = int(np.count_nonzero(window.heard.take((places - window.first).astype(np.int64), mode="clip")))
        # An arrival that has moved to another path is believed when the next fit agrees.
        is_steady = abs(source.moved) < 2 * band.pulse
        if 2 * seen < len(places):
            return []
        source.moved, track.heard, track.level = 0.0, track.start + self._slots, self._level(source)
        run.twin_periods = (run.twin_periods + 1) * (arrival.is_clear and arrival.has_twin)
        level, step, position = float(track.level), band.step, float(position_at(track, track.start))
        echoes = [
            [delay * step, sigma * step, power * level]
            for delay, sigma, power in echoes_after(band, source.taps, arrival)
        ]
        figures = (
            position,
            arrival.sigma * step,
            float(track.spacing) * self._slots,
            level,
            source.carrier / step,
            math.nan,
        )
        return [
            Sighting(run.number, int(track.start), *figures, arrival.is_clear and is_steady, seen, echoes)
        ]


def _fitted(run: Run) -> Fitted:
    assert isinstance(run.response, Fitted)
    return run.response
