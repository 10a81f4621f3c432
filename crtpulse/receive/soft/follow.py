"""Following a run from period to period, until it stops or slips away."""

import enum
import math

from crtpulse.receive.soft import breaks
from crtpulse.receive.soft.air import Air
from crtpulse.receive.soft.reporter import Reporter
from crtpulse.receive.soft.starts import Verdict
from crtpulse.receive.soft.summary import Level, Tally, level_of, tally_of
from crtpulse.receive.soft.timing import Fit, refit
from crtpulse.receive.soft.track import Track

# Log odds: that a period was heard, and that a run has ended.
_HEARD = 3.0
_ENDED = 6.0
_ENDED_IN_PART_OF_A_PERIOD = 15.0
_MAX_SILENT_PERIODS = 16
# With so many first pulses missing, samples may have been lost between a period's edge and those heard.
_HEADLESS = 4
_LEAST_SEEN = 0.3


class Outcome(enum.Enum):
    """What has become of a run."""

    ON = enum.auto()
    STOPPED = enum.auto()
    #: It is still on, but not where its clock says: samples were lost unnoticed.
    SLIPPED = enum.auto()


class Follower:
    """Takes announced tracks through the periods that have come in, and reports them."""

    def __init__(self, air: Air, reporter: Reporter) -> None:
        self._air, self._reporter = air, reporter
        self._period, self._q = air.schedules.period, air.schedules.q

    def whole_until(self, track: Track, *, final: bool) -> int:
        """Return the slot by which a period must end to be whole. Until the end, its echoes need room too."""
        return track.slot_now(self._air) + (1 if final else -1)

    def is_well_heard(self, track: Track) -> bool:
        """Tell whether the time of the next period rests on enough pulses, the first among them."""
        return not self._is_thin(track, self._tally(track, track.start))

    def follow(self, track: Track, *, final: bool) -> Outcome:
        """Report each whole period that has come in. With ``final``, no more signal will come."""
        limit = self.whole_until(track, final=final)
        while (until := track.judged + 1 + (track.start - track.judged - 1) % self._period) <= limit:
            if track.record is None and self._plainly_on(track):
                continue
            if not track.trusted and track.end is None:
                track.retime(self._air, until - self._period // 2)
            outcome = self.settle(track, track.review(self._air, until), limit)
            if outcome is not Outcome.ON:
                return outcome
        return self._finish(track, limit) if final else Outcome.ON

    def settle(self, track: Track, verdict: Verdict, limit: int, *, hold: bool = True) -> Outcome:
        """Act on a verdict. With ``hold``, an uncertain period waits for the evidence of the next."""
        period = self._period
        shift = (verdict.first - track.start + period // 2) % period - period // 2
        if shift and track.trusted:
            return Outcome.SLIPPED
        track.start, track.heard = track.start + shift, track.heard + shift
        if not track.trusted:
            track.start, track.begin, track.end = max(track.start, verdict.first), verdict.begin, verdict.end
        while track.start + period <= min(track.judged + period // 8, limit):
            evidence = verdict.periods.get(track.start, 0.0)
            if verdict.end is not None and track.start >= verdict.end and verdict.end_lead > _ENDED:
                if (fit := breaks.second_look(self._air, track)) is None:
                    return self._ending(track)
                track.fit, track.end, track.record = fit, None, None if track.trusted else track.record
                self._report(track, certain=track.trusted or verdict.certain)
                if track.record:  # the old level's verdict on this period would end the run at every review
                    track.record.evidence[track.start - period - track.record.origin :] = 0
                return Outcome.ON
            if hold and not verdict.certain and track.start + 3 * period // 2 > track.judged:
                return Outcome.ON
            if evidence > _HEARD:
                if breaks.is_skirt(self._air, track):
                    return Outcome.SLIPPED
                self._report(track, certain=verdict.certain)
            else:
                track.silent_periods += evidence != 0 or 2 * self._tally(track, track.start).heard >= self._q
                track.start += period
                if track.silent_periods > _MAX_SILENT_PERIODS:
                    return Outcome.STOPPED
        if verdict.certain:
            track.trusted, track.record, track.judged, track.end = True, None, track.start, None
        return Outcome.ON

    def _finish(self, track: Track, limit: int) -> Outcome:
        """Judge what there is of the last period, and give up any period that was held back."""
        if track.record is None:
            tally = self._tally(track, track.start)
            if tally.seen >= 0.5 * tally.clear:
                self._reporter.pulses(track, track.start, limit)
                return Outcome.ON
        verdict = track.review(self._air, max(limit, track.judged))
        outcome = self.settle(track, verdict, limit, hold=False)
        if outcome is not Outcome.ON:
            return outcome
        if verdict.end is not None and verdict.end_lead > _ENDED_IN_PART_OF_A_PERIOD:
            return self._ending(track)
        self._reporter.pulses(track, track.start, limit)
        return Outcome.ON

    def _plainly_on(self, track: Track) -> bool:
        """Report the next period if counting its pulses leaves no doubt, which spares a review."""
        fit, level, tally = self._measure(track)
        if tally.heard == 0:
            track.start = track.judged = track.start + self._period
            return True
        if min(tally.clear, tally.controls_clear) == 0 or tally.rival_lead > (
            0 if track.is_plain(self._air) else 6
        ):
            return False
        on, off = tally.seen / tally.clear, tally.controls_seen / tally.controls_clear
        pooled = (tally.seen + tally.controls_seen) / (tally.clear + tally.controls_clear)
        deviation = math.sqrt(pooled * (1 - pooled) * (1 / tally.clear + 1 / tally.controls_clear))
        if on - off <= 4.5 * deviation or (on < 0.8 and track.is_plain(self._air)):
            return False
        self._accept(track, fit, level, tally, certain=True)
        track.judged = track.start
        return True

    def _report(self, track: Track, *, certain: bool) -> None:
        self._accept(track, *self._measure(track), certain=certain)

    def _measure(self, track: Track) -> tuple[Fit, float, Tally]:
        air, end = self._air, track.start + self._period
        probes = air.schedules.period_with_controls(track.source, track.start)
        if track.timed <= track.start:
            fit, reading = refit(air, track.source, probes, track.aged(air, end))
        else:  # the clock has had some of these pulses already, and must not count them twice
            fit, rest = track.fit, probes.between(track.timed, end)
            if len(rest.slots) > len(probes.slots) // 8:
                fit, _ = refit(air, track.source, rest, track.aged(air, end))
            reading = air.read(track.source, fit.clock, probes.slots)
            fit = fit._replace(level=level_of(reading, probes, self._q, fit.level))
        # Counted at the old level if the new is far lower, since noise would be fitted as a weak source.
        tally = tally_of(reading, probes, self._q, max(fit.level.mean, track.fit.level.mean / 2))
        return fit, fit.level.mean, tally

    def _accept(self, track: Track, fit: Fit, level: float, tally: Tally, *, certain: bool) -> None:
        end = track.start + self._period
        jump = abs(fit.clock.at(track.start) - track.fit.clock.at(track.start))
        # A clock that jumps has lost samples in this period, whether before its first pulse or after.
        steady = jump < self._air.grid.pulse / 4 + 3 * track.fit.clock.sigma(track.start)
        certain = certain and steady and not self._is_thin(track, tally)
        old = track.fit.level
        weight = 0.6 if track.is_plain(self._air) else 0.3
        mean, spread = fit.level
        smoothed = Level(old.mean + weight * (mean - old.mean), old.spread + weight * (spread - old.spread))
        track.fit, track.timed = Fit(fit.clock, smoothed, fit.blur), max(track.timed, end)
        if 2 * tally.heard >= self._q:
            self._reporter.period(track, level, tally.seen_anyhow, certain=certain)
        self._reporter.pulses(track, track.start, end)
        track.start = track.heard = end
        track.silent_periods = 0

    def _ending(self, track: Track) -> Outcome:
        return Outcome.SLIPPED if breaks.has_slipped(self._air, track) else Outcome.STOPPED

    def _tally(self, track: Track, start: int) -> Tally:
        probes = self._air.schedules.period_with_controls(track.source, start)
        reading = self._air.read(track.source, track.fit.clock, probes.slots)
        return tally_of(reading, probes, self._q, track.fit.level.mean)

    def _is_thin(self, track: Track, tally: Tally) -> bool:
        """Tell whether a plain source's period lacks its first pulses, or has few more than its controls."""
        on, off = tally.seen / max(tally.clear, 1), tally.controls_seen / max(tally.controls_clear, 1)
        sparse = tally.clear > 0 and on - off < _LEAST_SEEN * (1 - off)
        return (sparse or tally.missed_first >= _HEADLESS) and track.is_plain(self._air)
