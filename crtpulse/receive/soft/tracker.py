"""Who is on: the life of every run, from candidate to stop."""

import math
from typing import NamedTuple

import numpy as np

from crtpulse.receive.soft.acquire import acquire, fit_afresh
from crtpulse.receive.soft.air import Air
from crtpulse.receive.soft.arrivals import typical_level
from crtpulse.receive.soft.breaks import follows_a_fragment
from crtpulse.receive.soft.follow import Follower, Outcome
from crtpulse.receive.soft.reporter import Reporter
from crtpulse.receive.soft.search import Search
from crtpulse.receive.soft.starts import Verdict
from crtpulse.receive.soft.track import Record, Track
from crtpulse.receive.soft.trains import Train

_SEARCH_ROUNDS = 3
# In periods: how long after its start an uncertain run is announced, when it is plain and when it is weak.
_DEADLINE, _WEAK_DEADLINE = 2.0, 3.5
_SILENCE_BEFORE = 0.6
# In periods: how long a run that has lost its timing is looked for, when it is plain and when it is weak.
_PATIENCE, _WEAK_PATIENCE = 2.0, 3.5


class Adrift(NamedTuple):
    """A run whose timing is lost. Unless it is found again, it stopped at ``heard_s``."""

    heard_s: float
    since: float
    patience: float = _WEAK_PATIENCE


class Tracker:
    """Searches for runs, and hands those that it announces to a follower.

    A track that is not yet believed lasts one step, in which it serves to explain pulses for the others.

    Args:
        threshold: The log odds at which a run is believed.
        hop: The distance from one step to the next.
        adrift: Runs that were on before this signal began.

    Attributes:
        settled: The last step left no run in doubt.
    """

    def __init__(
        self, air: Air, reporter: Reporter, threshold: float, hop: float, adrift: dict[int, float]
    ) -> None:
        self._air, self._reporter, self._threshold, self._hop = air, reporter, threshold, hop
        self._follower = Follower(air, reporter)
        self._tracks: dict[int, Track] = {}
        self._adrift = {source: Adrift(heard_s, 0.0) for source, heard_s in adrift.items()}
        self._earliest = dict.fromkeys(air.grid.plan.sources, -math.inf)
        self._past: list[Train] = []
        self.settled = False

    def step(self, *, final: bool = False) -> Search:
        """Take in the signal up to now. Return the first search, which describes the channel."""
        self._past = [train for train in self._past if train.end > self._air.oldest]
        search = self._find_new()
        known = len(self._tracks)
        young = [track for track in self._tracks.values() if not track.announced]
        doubted = [track for track in young if not self._examine(track, final=final)]
        for track in list(self._tracks.values()):
            if track.announced:
                self._conclude(track, self._follower.follow(track, final=final))
        for track in doubted:
            del self._tracks[track.source]
        self._publish()
        for source, (heard_s, since, patience) in list(self._adrift.items()):
            if any(track.source == source for track in young):
                patience = _WEAK_PATIENCE
            elif final:
                patience = 1.0
            if source not in self._tracks and self._air.now > since + patience * self._air.period:
                self._reporter.stopped(source, heard_s)
                del self._adrift[source]
        # A source that has just stopped was not searched for, and may be back already.
        trusted = sum(track.trusted for track in self._tracks.values())
        self.settled = not young and not self._adrift and trusted == known
        return search

    def still_on(self) -> dict[int, float]:
        """Return, for each run that has been announced and has not stopped, when it was last heard."""
        heard_s = {source: adrift.heard_s for source, adrift in self._adrift.items()}
        return heard_s | {
            track.source: self._heard_s(track) for track in self._tracks.values() if track.announced
        }

    def _find_new(self) -> Search:
        air = self._air
        searches = [Search(air, air.now)]
        outshone = [track for track in self._tracks.values() if self._is_outshone(track, searches[0])]
        for track in outshone:
            del self._tracks[track.source]
        if outshone:
            self._publish()
            searches.append(Search(air, air.now))
        tried = set(self._tracks)
        for _ in range(_SEARCH_ROUNDS):
            idle = [source for source in self._earliest if source not in tried]
            known = len(self._tracks)
            for candidate in searches[-1].candidates(idle):
                if found := acquire(air, searches[-1], candidate, self._earliest[candidate.source]):
                    self._tracks[found.source] = found
                    tried.add(found.source)
                    self._publish()
            if len(self._tracks) == known:
                break
            searches.append(Search(air, air.now))
        return searches[0]

    def _is_outshone(self, track: Track, search: Search) -> bool:
        """Tell whether a young track may be an echo, since a louder copy has come to light."""
        if track.announced:
            return False
        louder = typical_level(self._air, track.source, search.loudest(track.source), search.end)
        return louder > 2 * track.fit.level.mean

    def _examine(self, track: Track, *, final: bool) -> bool:
        """Review a track that is not yet announced, announce it when ready, and tell whether to keep it."""
        air, period = self._air, self._air.schedules.period
        now, limit = track.slot_now(air), self._follower.whole_until(track, final=final)
        brief = min(now, track.end or now) - track.begin < 0.7 * period
        last_of_a_run = track.source in self._adrift and track.end is not None
        if brief and track.verdict is None and track.is_plain(air) and not last_of_a_run:
            return False
        if (
            track.verdict is None
            and not track.is_plain(air)
            and track.promise(air, now) < 0.8 * self._threshold
        ):
            return False
        if track.verdict and track.verdict.first + period > limit:
            return True
        earliest = track.fit.clock.first_slot_from(max(self._earliest[track.source], air.oldest))
        lately = track.begin - round(_SILENCE_BEFORE * period) if track.is_plain(air) else earliest
        track.record = track.record or Record(max(earliest, lately))
        verdict = self._review_young(track, now)
        if earliest < verdict.begin == track.record.origin:  # it was on before it seemed, as under a fade
            track.record = Record(earliest)
            verdict = self._review_young(track, now)
        end = now if verdict.end is None else verdict.end
        evidence = track.support(air, track.record.evidence, track.record.origin, verdict.begin, end)
        if evidence < self._threshold:
            return False
        if verdict.end is not None and verdict.first >= verdict.end:  # it stopped before a whole period came
            if track.source in self._adrift:
                heard_s = self._reporter.time_s(track.fit.clock.at(verdict.end))
                self._adrift[track.source] = self._adrift[track.source]._replace(heard_s=heard_s)
            if verdict.end + period <= now:
                self._retire(track, verdict.end)
            track.verdict = None
            return True
        deadline = verdict.first + (_DEADLINE if track.is_plain(air) else _WEAK_DEADLINE) * period
        due = final or verdict.certain or now + self._hop / air.grid.slot + 4 > deadline
        if not due or verdict.first + period > limit:
            return True
        if follows_a_fragment(air, track, self._earliest[track.source]):
            # The silence before it is no evidence of its start, so it is weighed again without.
            self._earliest[track.source] = track.fit.clock.at(track.begin + period // 8)
            return False
        self._announce(track, verdict, limit)
        return True

    def _review_young(self, track: Track, now: int) -> Verdict:
        """Fit and review in turn, since each is only as good as the other."""
        for _ in range(2):
            fit_afresh(self._air, track, now)
            begin, start = track.begin, track.start
            verdict = track.review(self._air, now)
            track.start, track.begin, track.end = verdict.first, verdict.begin, verdict.end
            period = self._air.schedules.period
            steps = int(self._air.schedules.places(track.source, np.array(verdict.first - start)))
            if (
                abs(verdict.begin - begin) < period / 4
                and min(steps, period - steps) < self._air.schedules.q / 8
            ):
                break
        self._publish()
        return verdict

    def _announce(self, track: Track, verdict: Verdict, limit: int) -> None:
        adrift = self._adrift.pop(track.source, None)
        if adrift and verdict.onset_heard:
            self._reporter.stopped(track.source, adrift.heard_s, at_once=True)
        if not adrift or verdict.onset_heard:
            certain = verdict.certain and self._follower.is_well_heard(track)
            self._reporter.started(track, certain=certain, onset_heard=verdict.onset_heard)
        track.announced, track.heard = True, verdict.first + self._air.schedules.period
        self._reporter.pulses(track, verdict.begin, verdict.first)
        self._conclude(track, self._follower.settle(track, verdict, limit))

    def _conclude(self, track: Track, outcome: Outcome) -> None:
        if outcome is Outcome.STOPPED:
            self._reporter.stopped(track.source, self._heard_s(track))
            self._retire(track, track.heard)
        elif outcome is Outcome.SLIPPED:
            # Only what follows the period that failed is surely on the new timing.
            self._retire(track, track.start)
            since = min(track.fit.clock.at(max(track.judged, track.start)), self._air.now)
            self._earliest[track.source] = since
            patience = _PATIENCE if track.is_plain(self._air) else _WEAK_PATIENCE
            self._adrift[track.source] = Adrift(self._heard_s(track), since, patience)

    def _retire(self, track: Track, end: int) -> None:
        track.end = end if track.end is None else max(track.end, end)
        self._past += track.trains(self._air)
        self._earliest[track.source] = track.fit.clock.at(track.end - 0.5)
        del self._tracks[track.source]
        self._publish()

    def _heard_s(self, track: Track) -> float:
        return self._reporter.time_s(track.fit.clock.at(track.heard))

    def _publish(self) -> None:
        trains = [train for track in self._tracks.values() for train in track.trains(self._air)]
        self._air.know(self._past + trains)
