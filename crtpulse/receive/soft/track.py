"""One run of one source, as far as it is known, and the review of its start and end."""

import math
from dataclasses import dataclass, field

import numpy as np

from crtpulse import pulse
from crtpulse.arrays import Floats
from crtpulse.receive.soft.air import Air
from crtpulse.receive.soft.evidence import slot_evidence, support
from crtpulse.receive.soft.measure import DOF, ENERGY, NOISE, OTHERS, SHARE
from crtpulse.receive.soft.starts import Verdict, weigh
from crtpulse.receive.soft.summary import PLAIN
from crtpulse.receive.soft.timing import Fit, refit
from crtpulse.receive.soft.trains import Train

# Evidence this recent is measured again at each review, because more sources may be known by then.
_FRESH_PERIODS = 3
_RECORD_PERIODS = 16
# A clock's past is forgotten at this rate each period, so that it may wander.
_FORGETTING = 1.15


@dataclass
class Record:
    """The evidence in every slot from ``origin`` on, kept while a run's start or end is in doubt."""

    origin: int
    evidence: Floats = field(default_factory=lambda: np.zeros(0))


@dataclass
class Track:
    """A run. Slots are counted on the source's own grid.

    Attributes:
        start: The first slot of the next period to report.
        begin: The first slot in which it was on.
        end: The slot from which it is off, if that is known.
        timed: Its clock has been fitted to the pulses before this slot.
        judged: Its presence has been judged before this slot.
        heard: The end of the last period in which it was heard.
        trusted: Its start has been certain.
        echoes: The delay and the level of each echo in its last period.
    """

    source: int
    fit: Fit
    start: int
    begin: int
    end: int | None = None
    timed: int = 0
    judged: int = 0
    heard: int = 0
    record: Record | None = None
    verdict: Verdict | None = None
    announced: bool = False
    trusted: bool = False
    silent_periods: int = 0
    echoes: list[tuple[float, float]] = field(default_factory=list)

    def is_plain(self, air: Air) -> bool:
        """Tell whether single pulses stand clear of the noise."""
        return self.fit.level.mean > PLAIN * air.noise.deviation

    def slot_now(self, air: Air) -> int:
        """Return the first slot that cannot be measured yet."""
        return self.fit.clock.first_slot_from(air.now)

    def trains(self, air: Air) -> list[Train]:
        """Return its direct pulses and its echoes."""
        clock, level, blur = self.fit
        end = math.inf if self.end is None else clock.at(self.end - 0.5)
        unsure = 2 * clock.sigma(self.start + air.schedules.period)
        guard = min(0.6 * pulse.EDGE * air.grid.pulse + 0.5 + blur + unsure, air.grid.pulse / 2)
        origin, begin = clock.at(self.start), clock.at(self.begin - 0.5)
        trains = [Train(self.source, origin, clock.spacing, begin, end, level.mean, guard)]
        for delay, power in self.echoes:
            span = (begin + delay, end + delay)
            trains.append(Train(self.source, origin + delay, clock.spacing, *span, power, guard, True))
        return trains

    def aged(self, air: Air, until: int) -> Fit:
        """Return the fit as it stands for pulses up to slot ``until``, before they are measured."""
        periods = min((until - self.timed) / air.schedules.period, 2)
        return Fit(self.fit.clock.loosened(_FORGETTING**periods), *self.fit[1:])

    def retime(self, air: Air, until: int) -> None:
        """Fit the clock and the level to the pulses before slot ``until`` that are new."""
        if until - self.timed >= air.schedules.period // 4:
            probes = air.schedules.pulses_between(self.source, self.start, self.timed, until)
            self.fit, _ = refit(air, self.source, probes, self.aged(air, until))
            self.timed = until

    def evidence(self, air: Air, first: int, end: int, fit: Fit | None = None) -> Floats:
        """Measure the evidence in each slot from ``first`` up to ``end``."""
        clock, level, _ = fit or self.fit
        slots = np.arange(first, end)
        silent = ~air.schedules.is_pulse(self.source, slots - self.start)
        during = (slots >= min(self.begin, end - air.schedules.period)) & silent
        return slot_evidence(air.read(self.source, clock, slots), level, silent, during)

    def promise(self, air: Air, until: int) -> float:
        """Return a generous guess at its evidence from its pulses alone, far cheaper than a review."""
        end = until if self.end is None else self.end
        slots = air.schedules.pulses_between(self.source, self.start, self.begin, end).slots
        reading = air.read(self.source, self.fit.clock, slots)
        weights = reading[SHARE] / np.maximum(reading[NOISE] + reading[OTHERS], 1e-9) ** 2
        excess = float(weights @ (reading[ENERGY] - reading[DOF] - reading[OTHERS]))
        return max(excess, 0.0) ** 2 / (2 * float(weights @ reading[SHARE]) + 1e-9)

    def support(self, air: Air, evidence: Floats, origin: int, first: int, end: int) -> float:
        """Return the evidence that the run's pulses between two slots are a source's."""
        slots = np.arange(max(first, origin), min(end, origin + len(evidence)))
        places = air.schedules.places(self.source, slots - self.start)
        return support(evidence[slots - origin], places, air.schedules.p, air.schedules.q)

    def review(self, air: Air, until: int) -> Verdict:
        """Bring the record up to slot ``until``, and weigh it."""
        period = air.schedules.period
        record = self.record = self.record or Record(self.start)
        kept = min(max(until - _FRESH_PERIODS * period - record.origin, 0), len(record.evidence))
        fresh = self.evidence(air, record.origin + kept, until)
        record.evidence = np.concatenate([record.evidence[:kept], fresh])[-_RECORD_PERIODS * period :]
        record.origin, self.judged = until - len(record.evidence), until
        latest_start = None
        if self.announced:
            latest_start = record.origin - 1 if self.trusted else self.begin + period // 2
        self.verdict = weigh(
            record.evidence,
            record.origin,
            air.schedules,
            self.source,
            latest_start=latest_start,
            trusted=self.start if self.trusted else None,
            plain=self.is_plain(air),
        )
        return self.verdict
