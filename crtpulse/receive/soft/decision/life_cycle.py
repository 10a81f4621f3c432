"""The life cycle: it takes every run through its states, and gives each source one start and one stop."""

from typing import TYPE_CHECKING

from crtpulse.receive.records import copy_of
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.acquisition.carrier import find_alias
from crtpulse.receive.soft.acquisition.search import Search, Survey
from crtpulse.receive.soft.decision.confirming import confirm, is_due, weigh_again
from crtpulse.receive.soft.decision.copies import (
    is_off_channel,
    is_twin,
    lag_of,
    leaks_in,
    may_precede,
    precedes,
)
from crtpulse.receive.soft.decision.finding import Finder
from crtpulse.receive.soft.decision.following import follow, keeps_shape
from crtpulse.receive.soft.decision.lapse import Lapse
from crtpulse.receive.soft.decision.run import FOLLOWED, YOUNG, Run, State
from crtpulse.receive.soft.decision.sharpening import sharpened
from crtpulse.receive.soft.decision.table import RunTable
from crtpulse.receive.soft.report import Reporter
from crtpulse.receive.soft.signal.history import History
from crtpulse.receive.soft.signal.track import NEVER, position_at, pulses_between, slot_from
from crtpulse.receive.soft.trace import Trace

if TYPE_CHECKING:
    from crtpulse.receive.soft.decision.rooms import Room
    from crtpulse.receive.soft.decision.signed_rooms import SignedRoom


class LifeCycle:
    """The runs of one stretch of signal. With ``final``, a stage is told that no more of it will come.

    Args:
        threshold: The LLR at which a run is believed.
        hop: The distance from one step to the next.
        still_on: For each source that was on before this signal began, when it was last heard.
    """

    def __init__(
        self,
        history: History,
        search: Search,
        reporter: Reporter,
        trace: Trace,
        threshold: float,
        hop: float,
        still_on: dict[int, float],
        *,
        reverberates: bool,
    ) -> None:
        self._history, self._reporter, self._trace = history, reporter, trace
        self._threshold, self._hop = threshold, hop
        self.runs = RunTable(history, trace)
        # Signs find a source of sound better than its energy does, in any room.
        by_signs = reverberates and history.grid.plan.signs
        self._finder = Finder(history, search, self.runs, trace, threshold, is_off=by_signs)
        self.room: Room | SignedRoom | None = None
        if by_signs:
            from crtpulse.receive.soft.decision import signed_rooms

            self.room = signed_rooms.SignedRoom(history, self.runs, reporter, threshold)
        elif reverberates:
            from crtpulse.receive.soft.decision import rooms  # which needs much of SciPy

            self.room = rooms.Room(history, self.runs)
        self._lapses = {source: Lapse(heard_s) for source, heard_s in still_on.items()}
        self._in_doubt: list[Run] = []
        self._changed_at = 0.0

    @property
    def is_settled(self) -> bool:
        """Whether the last step left no run in doubt, and ended none, whose source could be back already."""
        return not (self._lapses or self._in_doubt or self._changed_at == self._history.now)

    def still_on(self) -> dict[int, float]:
        """Return, for each source that has started and has not stopped, when it was last heard."""
        lost = {source: lapse.heard_s for source, lapse in self._lapses.items()}
        return lost | {run.source: self._heard_s(run) for run in self.runs.in_state(State.ANNOUNCED)}

    def acquire(self) -> Survey:
        """Make a tentative run of each train of pulses that nobody explains."""
        for source, lapse in self._lapses.items():
            if lapse.track is not None and all(run.was for run in self.runs.of(source, *YOUNG)):
                self._finder.find_again(lapse.track)
        survey = self._finder.find_idle()
        if self.room:
            self.room.fit()
        return survey._replace(crowding=0.0) if self.room and self.room.explains_channel() else survey

    def look_around(self, survey: Survey, *, final: bool) -> None:
        """Search for twins, later paths and sources off the channel, and test any that are found."""
        if self._finder.look_around(survey, final=final):
            self.confirm(final=final)

    def confirm(self, *, final: bool) -> None:
        """Test the young runs, and begin to follow those that are ready."""
        history, runs = self._history, self.runs
        young = runs.in_state(*YOUNG)
        tests = [
            self._test(
                run,
                [other for other in young if other.source == run.source and other is not run],
                final=final,
            )
            for run in young
        ]
        for run, (state, why) in zip(
            young, tests, strict=True
        ):  # until now, each has served to blank its pulses
            runs.put(run, state, why)
            self._changed_at = history.now
            if state is State.CONFIRMED and run.track.start + history.grid.plan.period_slots > run.track.end:
                self._pass_over(run)
        for run in self._in_doubt:
            if run.state in FOLLOWED and weigh_again(history, run):
                self._lock(run)
                if run.state is State.ECHO:
                    self._join_again(run)
        in_time = sorted(young, key=lambda run: position_at(run.track, run.track.start))
        for source in dict.fromkeys(run.source for run in in_time):
            # A response holds all of a source's paths, so the runs that were found by energy wait for it.
            fitted = [run for run in runs.of(source, *YOUNG) if run.response]
            self._admit(
                [run for run in fitted or runs.of(source) if run.state is State.CONFIRMED], final=final
            )
        self._in_doubt = (
            [run for run in runs.in_state(*FOLLOWED) if not (run.track.is_locked or run.response)]
            if young or self._in_doubt
            else []
        )

    def follow(self, *, final: bool) -> bool:
        """Take each followed run through the periods that have come in, and tell whether any broke."""
        if not (followed := self.runs.in_state(*FOLLOWED)):
            return False
        sightings, has_broken = follow(
            self._history.store, self._history.now, self._reporter.echo_periods, final=final
        )
        broken = [run for run in followed if has_broken and not (run.response or run.track.is_followed)]
        if self.room:
            by_response, failed = self.room.follow(final=final)
            sightings, broken = sightings + by_response, broken + failed
        speakers = {run.number: run for run in followed if run.state is State.ANNOUNCED}
        for sighting in sightings:
            if run := speakers.get(sighting.number):
                is_swept = self._history.grid.sweep and not run.response
                self._reporter.period(run, sharpened(self._history, run, sighting) if is_swept else sighting)
                run.is_steady = sighting.certain
        for run in sorted(broken, key=lambda run: run.state is State.ANNOUNCED):
            self._break(run)
        return bool(broken)

    def conclude(self, *, final: bool) -> None:
        """Stop the sources that have been searched for long enough."""
        for source, lapse in list(self._lapses.items()):
            if lapse.has_expired(self._history, self.runs.of(source, *YOUNG), final=final):
                self._trace.state(source, State.ENDED, "it was not found again")
                self._reporter.stopped(source, self._lapses.pop(source).heard_s)
                self._changed_at = self._history.now
        for run in self.runs.in_state(State.ANNOUNCED) if final else []:
            self._reporter.pulses(run, run.track.start, slot_from(run.track, self._history.now))
        self.runs.tidy()

    def _test(self, run: Run, copies: list[Run], *, final: bool) -> tuple[State, str]:
        if self.room and run.response:
            return self.room.confirm(run, final=final)
        if self.room and self.room.is_reverberation(run):
            return State.DROPPED, "it is the reverberation of other sources"
        return confirm(
            self._history, self.runs, run, [copy for copy in copies if not copy.response], self._threshold
        )

    def _admit(self, confirmed: list[Run], *, final: bool) -> None:
        """Give a part to each of a source's runs that is ready. The first path speaks for the source."""
        history, runs = self._history, self.runs
        ready = [run for run in confirmed if is_due(history, run, self._hop, final=final)]
        for run in ready:
            slots = pulses_between(
                history.schedules, run.track, run.track.begin, slot_from(run.track, history.now)
            )
            run.track.alias = 0 if run.response else find_alias(history, run.track, slots)
            run.is_stray = is_off_channel(history, run.track)
        for run in sorted(ready, key=lambda run: (run.is_stray, -run.track.level)):
            speakers = runs.of(run.source, State.ANNOUNCED)
            if run.response:
                self._fit_in_place(run, speakers, final=final)
            elif speakers:
                # Until the speaker has been heard beside it, it may be the speaker itself, after a slip.
                speaker, since = speakers[0].track, position_at(run.track, run.track.begin)
                if final or position_at(speaker, speaker.heard) > since + history.period / 4:
                    self._join(run, speakers[0])
            elif run.is_stray and not leaks_in(history, run.track):
                self._start_following(run, State.STRAY, "it is off the channel")
            else:
                is_first = not any(
                    other is not run and may_precede(history, other, run) for other in confirmed
                )
                if is_first and not self._announce(run, final=final):
                    return

    def _fit_in_place(self, run: Run, speakers: list[Run], *, final: bool) -> None:
        """Let a run with a response speak for its source, in place of those that were found by energy."""
        if speakers and speakers[0].track.is_locked and not run.is_certain:
            return
        if speakers:
            self._take_over(run, Lapse(self._heard_s(speakers[0])))
        elif not self._announce(run, final=final):
            return
        for other in self.runs.of(run.source):
            if other is not run:
                self.runs.put(other, State.DROPPED, "its response is fitted")

    def _join(self, run: Run, speaker: Run) -> None:
        """Follow a run beside the one that speaks for its source, or in its place if it has more claim."""
        history, lag = self._history, lag_of(self._history, speaker.track, run.track)
        if speaker.is_stray and not run.is_stray:
            self.runs.put(speaker, State.STRAY, "a source on the channel has its number")
            self._lapses[run.source] = Lapse(self._heard_s(speaker))
            self._announce(run, final=True)
        elif precedes(history, run, speaker):
            lapse = Lapse(self._heard_s(speaker))
            self.runs.put(
                speaker,
                State.DROPPED if -lag <= history.grid.slot else State.ECHO,
                "an earlier path has been found",
            )
            self._take_over(run, lapse)
        elif is_twin(history, speaker, run):
            self._start_following(run, State.TWIN, "another transmitter has this number")
        elif 0 < lag <= history.grid.slot:
            self.runs.put(run, State.DROPPED, "it is one of the echoes that are listed")
        else:
            self._start_following(run, State.ECHO, "it is a later path, or an image")

    def _join_again(self, run: Run) -> None:
        """Let a run that was taken for a later path speak, if its start now shows it to be the first."""
        for speaker in self.runs.of(run.source, State.ANNOUNCED):
            if not speaker.response and precedes(self._history, run, speaker):
                self._join(run, speaker)

    def _announce(self, run: Run, *, final: bool) -> bool:
        """Let a run speak for a source that has none. Return False if it must wait for a witness."""
        history, verdict = self._history, run.verdict
        assert verdict is not None
        if (
            (lapse := self._lapses.get(run.source))
            and not lapse.has_paused(history, run)
            and run.was is not State.TWIN
        ):
            witnesses = lapse.witnesses(history, self.runs.in_state(State.ANNOUNCED)) * lapse.has_moved(
                history, run
            )
            past = lapse.since + history.period
            kept_time = any(
                position_at(one.track, one.track.heard) > past and one.is_steady for one in witnesses
            )
            if not (kept_time or final) and any(
                position_at(one.track, one.track.start) <= past for one in witnesses
            ):
                return False
            if not (kept_time and verdict.certain):
                self._take_over(run, self._lapses.pop(run.source))
                return True
        if lapse:
            self._reporter.stopped(run.source, self._lapses.pop(run.source).heard_s, at_once=True)
        self._start_following(
            run, State.ANNOUNCED, "its start is certain" if verdict.certain else "it is due"
        )
        certain = (
            verdict.certain and keeps_shape(history.store.scales, run.track) and run.was is not State.ECHO
        )
        self._reporter.started(run, certain=bool(certain), onset_heard=verdict.onset_heard)
        self._reporter.pulses(run, verdict.begin, verdict.first)
        return True

    def _take_over(self, run: Run, lapse: Lapse) -> None:
        """Let a run go on from the last period of its source that was reported."""
        history, track, period = self._history, run.track, self._history.grid.plan.period_slots
        run.was = State.ECHO if lapse.has_reflection(history, run) else run.was
        heard, first = self._reporter.position(lapse.heard_s), track.start
        if lapse.track is not None and not lapse.has_moved(
            history, run
        ):  # it only faded, so that period counts
            track.start -= period * (
                position_at(track, track.start - period) > max(heard - history.period / 2, history.oldest)
            )
        while position_at(track, track.start) < heard - history.period / 2:
            track.start += period
        self._start_following(run, State.ANNOUNCED, "it goes on from a run of its source")
        track.heard, track.vouched = max(track.start, first + period), first + period

    def _start_following(self, run: Run, state: State, why: str) -> None:
        track = run.track
        track.heard, track.vouched = track.start + self._history.grid.plan.period_slots, -NEVER
        track.end, track.absence = NEVER, 0.0
        self.runs.put(run, state, why)
        self._finder.stay_alert()
        if run.is_certain:
            self._lock(run)

    def _lock(self, run: Run) -> None:
        run.track.is_locked, run.track.leads[:], run.llrs = True, tuning.SLIP_PRIOR, run.llrs[:0]
        self._trace.locked(run.source, run.track)

    def _break(self, run: Run) -> None:
        """End a run. If it spoke for its source, the source's other runs must show what they are again."""
        track, runs, spoke = run.track, self.runs, run.state is State.ANNOUNCED
        runs.put(run, State.ENDED, "its pulses are not where they were")
        if spoke:
            runs.close(run.source, since := position_at(track, track.end - 0.5))
            self._lapses[run.source] = Lapse(
                self._heard_s(run), since, copy_of(track), run.response is not None
            )
            for other in runs.of(run.source, State.ECHO, State.TWIN):
                # A twin that was heard beside it for under a period may be the run itself, after a slip.
                beside = position_at(track, track.heard) - position_at(other.track, other.track.begin)
                is_itself = other.state is State.TWIN and beside < self._history.period
                other.was = None if is_itself else other.state
                other.track.is_locked, other.track.heard = False, -NEVER
                runs.put(other, State.TENTATIVE, "the run that spoke for its source has ended")

    def _pass_over(self, run: Run) -> None:
        """Deal with pulses that ended before a whole period came: they are the tail of an earlier run."""
        end = position_at(run.track, run.track.end)
        if (lapse := self._lapses.get(run.source)) and not run.was:
            lapse.heard_s = max(lapse.heard_s, self._reporter.time_s(end))
        if end + self._history.period <= self._history.now:
            self.runs.put(run, State.ENDED, "it stopped before a whole period was heard")

    def _heard_s(self, run: Run) -> float:
        return self._reporter.time_s(position_at(run.track, run.track.heard))
