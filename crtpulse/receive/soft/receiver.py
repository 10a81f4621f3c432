"""The soft receiver: samples in, events out."""

import math
from collections.abc import Iterator
from functools import cache

from crtpulse.arrays import Samples, check_samples
from crtpulse.checks import positive_number
from crtpulse.events import Event
from crtpulse.keyer import Keyer
from crtpulse.plan import Plan
from crtpulse.receive.channel.filter import ChannelFilter, Frame
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.channel.groups import GroupSummer
from crtpulse.receive.memory import check_memory
from crtpulse.receive.receiver import Receiver
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.acquisition.rates import rates_for
from crtpulse.receive.soft.decision.machine import Machine
from crtpulse.receive.soft.health import HealthMeter
from crtpulse.receive.soft.report import Reporter
from crtpulse.receive.soft.response.clutter import ClutterMap
from crtpulse.receive.soft.schedules import Schedules
from crtpulse.receive.soft.signal.filter_bank import FilterBank, bank_carriers
from crtpulse.receive.soft.signal.history import History
from crtpulse.receive.soft.trace import Trace, TraceSink

_REHEARSAL = Plan(3, 19, slot_s=1.0, tolerance_hz=0.0)


class SoftReceiver(Receiver):
    """Identifies and times sources that are weak, share no slot grid, drift, or were on already.

    Args:
        plan: What the sources key.
        sample_rate: Samples a second.
        name: The ``receiver`` field of every event.
        real: The samples are real-valued, as from a microphone.
        pulses: Give a ``pulse`` event for every pulse.
        false_alarm_rate: The most false ``started`` events a second that noise may cause.
        remove_clutter: Learn each source's still echoes, and leave them out of its ``period`` events.
        trace: Called with a dictionary for each of the receiver's decisions. Its keys may change.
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
    ) -> None:
        super().__init__(plan, sample_rate, name=name, real=real)
        check_memory(plan, sample_rate, real=real, method="soft")
        grid = self._grid = Grid.choose(plan, sample_rate, real=real, search=True)
        self._threshold = _threshold(grid, positive_number("the false-alarm rate", false_alarm_rate))
        self._frames_per_step = max(1, int(plan.period_slots * grid.slot / 2 / grid.frame))
        self._pulses, self._trace, self._summer = pulses, trace, GroupSummer(grid)
        self._schedules = Schedules(plan)
        self._clutter = ClutterMap(tuning.CLUTTER_SLACK * plan.pulse_s) if remove_clutter else None
        self._health = HealthMeter(grid)
        self._begin(0, {})
        if plan is not _REHEARSAL:
            _rehearse()

    def prepare(self, samples: Samples) -> Samples:
        """Return the same samples, made quicker to ``feed``. It is optional, and any thread may call it."""
        return self._summer.ahead(check_samples(samples))

    def _begin(self, first_sample: int, still_on: dict[int, float]) -> None:
        """Start on a stretch of signal that has no known link to what came before."""
        grid = self._grid
        self._first_sample, self._samples, self._frames = first_sample, 0, 0
        self._next_step = self._frames_per_step
        self._filter = ChannelFilter(grid)
        self._history = History(grid, self._schedules)
        origin_s = first_sample / self.sample_rate
        self._reporter = Reporter(self._history, origin_s, self._clutter, pulses=self._pulses)
        hop = self._frames_per_step * grid.frame
        self._machine = Machine(
            self._history,
            self._reporter,
            Trace(self._trace, self._history, origin_s),
            self._threshold,
            hop,
            still_on,
        )

    def _feed(self, samples: Samples) -> list[Event]:
        events = self._take(self._filter.feed(samples))
        self._samples += len(samples)
        return events

    def _gap(self, lost_samples: int | None) -> list[Event]:
        if (
            lost_samples
            and lost_samples <= tuning.MAX_BRIDGED_PERIODS * self.plan.period_s * self.sample_rate
        ):
            self._history.lose(self._here(), self._here() + lost_samples / self._grid.decimation)
            self._samples += lost_samples
            return self._take(self._filter.pad(lost_samples))
        events = self._finish(ended=False)
        self._begin(self._first_sample + self._samples + (lost_samples or 0), self._machine.still_on())
        return events

    def _flush(self) -> list[Event]:
        return self._finish(ended=True)

    def _here(self) -> float:
        return self._samples / self._grid.decimation

    def _take(self, frames: Iterator[Frame]) -> list[Event]:
        events = []
        for frame in frames:
            self._append(frame)
            if self._frames >= self._next_step:
                events += self._step(final=False, ended=False)
                relaxed = self._machine.is_settled and self.plan.period_s < tuning.SHORT_PERIOD_S
                self._next_step = self._frames + self._frames_per_step * (2 if relaxed else 1)
        return events

    def _append(self, frame: Frame, filled: float = 1.0) -> None:
        self._history.power_unit = self._filter.power_unit
        self._history.append(frame)
        self._health.add_frame(frame.clipping, filled)
        self._frames += 1

    def _finish(self, *, ended: bool) -> list[Event]:
        if not self._samples:
            return []
        self._history.lose(self._here() + self._grid.cell, math.inf)
        for frame in self._filter.flush():
            self._append(frame, min(max(self._here() / self._grid.frame - self._frames, 0.0), 1.0))
        self._history.now = self._here() - self._grid.pulse
        return self._step(final=True, ended=ended)

    def _step(self, *, final: bool, ended: bool) -> list[Event]:
        """Take in the signal up to now. With ``final`` it breaks off here, and with ``ended`` for good."""
        history, runs = self._history, self._machine
        search = runs.acquire()
        runs.confirm(final=final)
        runs.follow(final=final)
        runs.look_around(search, final=final)
        runs.coast(final=final)
        events = self._reporter.take(
            math.inf if final else history.now - history.period - 2 * self._grid.slot
        )
        now_s = self._reporter.time_s(history.now)
        return events + self._health.add_step(search, runs.heard, history.noise.level, now_s, final=ended)


def _threshold(grid: Grid, false_alarm_rate: float) -> float:
    """Return the log-likelihood ratio at which a run is believed.

    In noise, a likelihood ratio passes x at most once in x tries (Markov's inequality). Each cell is a try,
    for each source, rate and carrier.
    """
    carriers = len(bank_carriers(grid)[1]) if grid.searches_carriers else 1
    hypotheses = (grid.plan.p - 1) * math.prod(map(len, rates_for(grid))) * carriers
    tries_per_s = hypotheses * grid.cells_per_slot / grid.plan.slot_s
    return max(math.log(tries_per_s) - math.log(false_alarm_rate), tuning.HEARD_LLR)


@cache
def _rehearse() -> None:
    """Receive one tiny run, so that every kernel is compiled or loaded before a live input waits for it."""
    FilterBank.rehearse()
    keyer = Keyer(_REHEARSAL, 1, sample_rate=8.0)
    keyer.start(at_s=20.0, periods=2)
    list(SoftReceiver(_REHEARSAL, 8.0).run([keyer.read(8 * 3 * _REHEARSAL.period_slots)]))
