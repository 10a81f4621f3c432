"""The soft receiver: samples in, events out."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cache

import numpy as np

from crtpulse.arrays import Samples, check_samples
from crtpulse.events import Event
from crtpulse.keyer import Keyer
from crtpulse.plan import Plan
from crtpulse.receive.channel.ahead import FilterAhead
from crtpulse.receive.channel.filter import ChannelFilter, Frames
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.measurements import Tap
from crtpulse.receive.memory import check_memory
from crtpulse.receive.receiver import Receiver
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.acquisition.search import Search
from crtpulse.receive.soft.decision.life_cycle import LifeCycle
from crtpulse.receive.soft.decision.run import FOLLOWED
from crtpulse.receive.soft.health import HealthMeter
from crtpulse.receive.soft.report import Reporter
from crtpulse.receive.soft.response.clutter import ClutterMap
from crtpulse.receive.soft.schedules import schedules_of
from crtpulse.receive.soft.settings import can_reverberate, dwell_for, threshold_for
from crtpulse.receive.soft.signal.filter_bank import FilterBank, SweepBank
from crtpulse.receive.soft.signal.history import History
from crtpulse.receive.soft.trace import Trace, TraceSink

_PLAIN = Plan(3, 19, slot_s=1.0, tolerance_hz=0.0)
_SWEPT = replace(_PLAIN, sweep_hz=6.0)
_SIGNED = replace(_PLAIN, offset_hz=2.1, signs=True)


class SoftReceiver(Receiver):
    """The default receiver. It finds which sources are on, and times each of their periods and echoes.

    It weighs the energy of every slot along a schedule, and sets no threshold on single pulses. So sources
    may be weak, share no slot grid, drift, or be on already. It is fed as any ``Receiver`` is. The first one
    that is made after installing takes about 20 s, to compile its kernels.

    Args:
        plan: The schedules, slot length, pulse length and carrier that the sources use.
        sample_rate: Samples a second.
        name: The ``receiver`` field of every event.
        real: The samples are real-valued, as from a microphone.
        pulses: Also give a ``pulse`` event for every pulse.
        false_alarm_rate: The most false ``started`` events a second that noise may cause.
        remove_clutter: Learn each source's still echoes, and leave them out of its ``period`` events.
        trace: Called with a dictionary for each search and decision, for debugging. Its keys may change.
        integrate_s: Add pulses coherently for so many seconds, and report only moving echoes, with Doppler.
        frequency_hz: The radio's centre frequency, which ``integrate_s`` needs for complex samples.
        tap: Called with each period's ``PulseGains`` and ``Response``, and each dwell's ``DopplerMap``.
    """

    def __init__(
        self,
        plan: Plan,
        sample_rate: float,
        *,
        name: str = "rx",
        real: bool = False,
        pulses: bool = False,
        false_alarm_rate: float = 1e-6,
        remove_clutter: bool = False,
        trace: TraceSink | None = None,
        integrate_s: float | None = None,
        frequency_hz: float | None = None,
        tap: Tap | None = None,
    ) -> None:
        super().__init__(plan, sample_rate, name=name, real=real)
        check_memory(plan, sample_rate, real=real, method="soft")
        grid = self._grid = Grid.choose(plan, sample_rate, real=real, search=True)
        self._threshold = threshold_for(grid, false_alarm_rate)
        frames = plan.period_slots * grid.slot / grid.frame
        self._frames_per_step = max(1, int(frames / 2))
        self._settled_frames = max(1, int(frames / (1 if plan.period_s < tuning.SHORT_PERIOD_S else 2)))
        if by_signs := plan.signs and can_reverberate(grid):
            self._frames_per_step = self._settled_frames = 1
        self._pulses, self._trace = pulses, trace
        self._schedules = schedules_of(plan)
        self._clutter = ClutterMap(tuning.CLUTTER_SLACK * plan.pulse_s) if remove_clutter else None
        self._health = HealthMeter()
        self._tap = tap
        self._dwell = None if integrate_s is None else dwell_for(grid, integrate_s, frequency_hz)
        self._begin(0, {})
        self._ahead = FilterAhead(self._filter)
        if plan != (rehearsal := _SIGNED if by_signs else _SWEPT if grid.sweep else _PLAIN):
            _rehearse(rehearsal)

    def prepare(self, samples: Samples, *, is_next: bool = False) -> Samples:
        """Filter some samples early, and return them to be given to ``feed``. See ``Receiver.prepare``."""
        if is_next:
            if self._shreds.is_joining:
                return samples
            self._ahead = FilterAhead(self._filter)
        return self._ahead.prepare(check_samples(samples))

    def _begin(self, first_sample: int, still_on: dict[int, float]) -> None:
        """Start on a stretch of signal that has no known link to what came before."""
        grid = self._grid
        self._first_sample, self._samples, self._frames = first_sample, 0, 0
        self._next_step = self._frames_per_step
        self._filter = ChannelFilter(grid)
        self._swept = self._filter.compressor and SweepBank(grid, self._filter.compressor)
        bank = self._swept or (FilterBank(grid) if grid.searches_carriers else None)
        history = self._history = History(
            grid, self._schedules, bank.carrier_noise if bank else np.zeros((2, 0))
        )
        origin_s, hop = first_sample / self.sample_rate, float(self._frames_per_step * grid.frame)
        self._dwells = None
        if self._dwell:
            from crtpulse.receive.soft.doppler.integrator import Integrator

            self._dwells = Integrator(history, origin_s, *self._dwell, self._tap)
        self._reporter = Reporter(
            history, origin_s, self._clutter, self._dwells, self._tap, pulses=self._pulses
        )
        search, trace = Search(history, bank), Trace(self._trace, history, origin_s)
        self._life = LifeCycle(
            history,
            search,
            self._reporter,
            trace,
            self._threshold,
            hop,
            still_on,
            reverberates=can_reverberate(grid) and self.plan != _PLAIN,
        )

    def _feed(self, samples: Samples) -> list[Event]:
        if (filtered := self._ahead.claim(samples, self._filter)) is not None:
            self._filter = filtered.after
        events = self._take(self._filter.feed(samples) if filtered is None else filtered.frames)
        self._samples += len(samples)
        return events

    def _gap(self, lost_samples: int | None) -> list[Event]:
        self._ahead.claim(None, self._filter)
        if (
            lost_samples
            and lost_samples <= tuning.MAX_BRIDGED_PERIODS * self.plan.period_s * self.sample_rate
        ):
            self._miss(self._here(), self._here() + lost_samples / self._grid.decimation)
            self._samples += lost_samples
            return self._take(self._filter.pad(lost_samples))
        events = self._finish(ended=False)
        self._begin(self._first_sample + self._samples + (lost_samples or 0), self._life.still_on())
        return events

    def _flush(self) -> list[Event]:
        return self._finish(ended=True)

    def _here(self) -> float:
        return self._samples / self._grid.decimation

    def _miss(self, low: float, high: float) -> None:
        self._history.lose(low, high)
        if self._life.room:
            self._life.room.band.lose(low, high)

    def _take(self, batches: Iterable[Frames]) -> list[Event]:
        events: list[Event] = []
        for frames in batches:
            first = 0
            while first < len(frames):
                end = min(first + self._next_step - self._frames, len(frames))
                self._append(frames, first, first := end)
                if self._frames == self._next_step:
                    events += self._step(final=False, ended=False)
                    self._next_step += (
                        self._settled_frames if self._life.is_settled else self._frames_per_step
                    )
        return events

    def _append(self, frames: Frames, first: int, end: int, filled: float = 1.0) -> None:
        self._history.append(frames, first, end)
        if self._swept:
            self._swept.append(frames.pools[first:end])
        if self._life.room:
            self._life.room.band.append(frames.fine[first:end].ravel())
        if self._dwells:
            self._dwells.append(frames.fine[first:end])
        self._health.add_frames(frames.clipping[first:end], filled)
        self._frames += end - first

    def _finish(self, *, ended: bool) -> list[Event]:
        if not self._samples:
            return []
        self._miss(self._here() + self._grid.cell, math.inf)
        for frames in self._filter.flush():
            for index in range(len(frames)):
                filled = min(max(self._here() / self._grid.frame - self._frames, 0.0), 1.0)
                self._append(frames, index, index + 1, filled)
        self._history.now = self._here() - self._grid.pulse
        return self._step(final=True, ended=ended)

    def _step(self, *, final: bool, ended: bool) -> list[Event]:
        """Take in the signal up to now. With ``final`` it breaks off here, and with ``ended`` for good."""
        history, life = self._history, self._life
        history.measure_roughness()
        if self._dwells:
            self._dwells.integrate(final=False)
        for _ in range(2):  # a run that breaks is searched for at once
            survey = life.acquire()
            life.confirm(final=final)
            if not life.follow(final=final):
                break
        life.look_around(survey, final=final)
        life.conclude(final=final)
        if self._dwells:
            if final:
                self._dwells.integrate(final=True)
            self._health.add_unsteady(self._dwells.unsteady)
        events = self._reporter.take(
            math.inf if final else history.now - history.period - 2 * self._grid.slot
        )
        now_s = self._reporter.time_s(history.now)
        return events + self._health.add_step(
            now_s, history, survey, life.runs.in_state(*FOLLOWED), final=ended
        )


@cache
def _rehearse(plan: Plan) -> None:
    """Receive one tiny run, so that every kernel is compiled or loaded before a live input waits for it."""
    keyer = Keyer(plan, 1, sample_rate=8.0, real=plan.signs)
    keyer.start(at_s=20.0, periods=2)
    list(
        SoftReceiver(plan, 8.0, real=plan.signs, pulses=plan.signs).run(
            [keyer.read(8 * 4 * plan.period_slots)]
        )
    )
