"""How each receiver did, and which of them do not fit the site."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from crtpulse.arrays import Flags, Floats, Integers
from crtpulse.locate.arrivals.columns import Arrivals, least_step_s, of_beacons, rows_by
from crtpulse.locate.clocks.aligning import Aligned
from crtpulse.locate.clocks.times import Times
from crtpulse.locate.notices import Notices
from crtpulse.locate.placing.survey import Survey
from crtpulse.locate.reports.misplaced import misplaced_receivers
from crtpulse.locate.site import Site
from crtpulse.locate.solving import OUTLIER, spread
from crtpulse.units import format_quantity

#: A clock is at fault if it drifts by more than this.
_DRIFTING_PPM = 200.0
#: So is one with ``_ENOUGH`` readings, if its scatter is over, or its share of good readings under, so many
#: times that of the others.
_SCATTERED, _FEWER, _ENOUGH = 3.0, 0.6, 30
#: A step is measured against the rate over so many readings before it.
_RATE_READINGS = 4


@dataclass(frozen=True, kw_only=True)
class ReceiverReport:
    """How one receiver did in a run of ``BatchLocator``. What could not be measured is None.

    Attributes:
        receiver: Its name.
        offset_s: How far its clock is ahead of the results' time, at its first arrival that could be timed.
        drift_ppm: How much faster its clock runs than that time.
        residual_s: The RMS error of its beacon arrivals once the clocks are fitted, without outliers.
        misfit_m: The RMS error of its other arrivals against the positions that they were used in.
        arrivals: How many pings it reported, of beacons and of other sources.
        used: How many of them set the clocks or placed a source.
        left_out: How many of them disagreed with the other receivers'.
        faults: What does not fit, in words.
    """

    receiver: str
    offset_s: float | None
    drift_ppm: float | None
    residual_s: float | None
    misfit_m: float | None
    arrivals: int
    used: int
    left_out: int
    faults: tuple[str, ...]


@dataclass
class _Tally:
    """One receiver's figures so far. The clock's are those of the first window that timed it."""

    clock: tuple[float, float, float] | None = None
    squares_m2: float = 0.0
    placed: int = 0
    arrivals: int = 0
    used: int = 0
    left_out: int = 0
    is_timed: bool = False
    why_unused: str = ""
    faults: dict[Hashable, str] = field(default_factory=dict)


class Receivers:
    """Sums up each receiver's part in the windows, and names its faults."""

    def __init__(self, site: Site, notices: Notices) -> None:
        self._site, self._notices = site, notices
        self._tallies = {name: _Tally() for name in site.receivers}
        self._is_told = False

    def take(self, aligned: Aligned, check: Survey, late_m: Floats, agrees: Flags, *, is_told: bool) -> None:
        """Take a window, with each row's error against its position, if any, and whether it was used."""
        site, arrivals, times = self._site, aligned.arrivals, aligned.times
        is_read, is_beacon, least_s = (
            np.isfinite(times.residual_s),
            of_beacons(site, arrivals),
            least_step_s(site),
        )
        fits = np.abs(times.residual_s) <= np.maximum(OUTLIER * times.sigma_s, least_s)
        rows_of = rows_by(np.where(arrivals.source < 0, -1, arrivals.receiver), arrivals.stated_s)
        readings = {
            number: _Readings(spread(times.residual_s[rows[is_read[rows]]]), fits[rows].sum() / count, count)
            for number, rows in rows_of.items()
            if is_read[rows].any() and (count := int(is_beacon[rows].sum()))
        }
        misplaced, self._is_told = misplaced_receivers(site, check), self._is_told or is_told
        for number, (name, tally) in enumerate(self._tallies.items()):
            rows, faults = rows_of.get(number, np.empty(0, int)), misplaced[number]
            timed, fresh = rows[np.isfinite(times.time_s[rows])], rows[aligned.fresh[rows]]
            tally.is_timed |= bool(len(timed))
            if not tally.is_timed and (len(rows) or not tally.why_unused):
                tally.why_unused = _why_unused(aligned, rows, is_beacon)
            if number in readings:
                offset_s, drift_ppm = _line(arrivals, times, timed)
                tally.clock = tally.clock or (offset_s, drift_ppm, readings[number].residual_s)
                faults |= _clock_faults(readings[number], list(readings.values()), drift_ppm, least_s)
                faults |= _steps(arrivals, times, timed, least_s)
                if arrivals.legend.origin_ns is not None and abs(offset_s) > (
                    arrivals.legend.period_s or math.inf
                ):
                    faults["set"] = _how_far_off(offset_s)
            tally.squares_m2 += np.sum(late_m[fresh] ** 2, where=agrees[fresh])
            tally.placed += np.count_nonzero(agrees[fresh])
            tally.arrivals += len(fresh)
            tally.used += np.count_nonzero((fits | agrees)[fresh])
            tally.left_out += np.count_nonzero((is_read & ~fits | np.isfinite(late_m) & ~agrees)[fresh])
            if "step" not in faults:  # it has left the window, so the next is news
                self._notices.clear((name, "step"))
            tally.faults |= faults
            for topic, fault in faults.items() if is_told else ():
                self._notices.say((name, topic), f"receiver {name} does not fit: {fault}")
        self.name_the_unused(_ENOUGH)

    def name_the_unused(self, least_arrivals: int) -> None:
        """Say why receivers that reported so many arrivals have had no part in what the others did."""
        for name, tally in self._tallies.items():
            if self._is_told and not tally.is_timed and tally.arrivals >= least_arrivals:
                self._notices.say(("unused", name), f"receiver {name} is left out: {tally.why_unused}")

    def reports(self) -> list[ReceiverReport]:
        """Report on each receiver, in the site's order."""
        return [
            ReceiverReport(
                receiver=name,
                **dict(zip(("offset_s", "drift_ppm", "residual_s"), tally.clock or [None] * 3, strict=True)),
                misfit_m=math.sqrt(tally.squares_m2 / tally.placed) if tally.placed else None,
                arrivals=tally.arrivals,
                used=int(tally.used),
                left_out=int(tally.left_out),
                faults=(*tally.faults.values(), *[tally.why_unused] * (not tally.is_timed)),
            )
            for name, tally in self._tallies.items()
            if any(one.arrivals for one in self._tallies.values())
        ]


class _Readings(NamedTuple):
    """How a receiver's beacon arrivals fit its clock."""

    residual_s: float
    good_share: float
    arrivals: int


def _clock_faults(
    own: _Readings, everyone: list[_Readings], drift_ppm: float, least_s: float
) -> Iterator[tuple[str, str]]:
    usual_s, usual_share, _ = np.median(everyone, axis=0)
    if abs(drift_ppm) > _DRIFTING_PPM:
        yield "drift", f"its clock runs {drift_ppm:+.0f} ppm from the others'; check its sample rate"
    if own.arrivals >= _ENOUGH and own.residual_s > max(_SCATTERED * usual_s, least_s):
        mine, theirs = (format_quantity(float(f"{one_s:.2g}"), "s") for one_s in (own.residual_s, usual_s))
        yield "scatter", f"its times scatter by {mine} and the others' by {theirs}; check its clock"
    if own.arrivals >= _ENOUGH and own.good_share < _FEWER * usual_share:
        yield "share", f"only {own.good_share:.0%} of its beacon arrivals fit; check its clock and its place"


def _line(arrivals: Arrivals, times: Times, rows: Integers) -> tuple[float, float]:
    """Return a clock's offset at the first of the rows, and its drift over its longest unbroken stretch."""
    longest = rows[times.clock[rows] == np.bincount(times.clock[rows]).argmax()]
    time_s = times.time_s[longest] - times.time_s[longest[0]]
    rate = np.polyfit(time_s, arrivals.time_s[longest] - time_s, 1)[0]
    return float(arrivals.stated_s[rows[0]] - times.time_s[rows[0]]), float(rate * 1e6)


def _steps(arrivals: Arrivals, times: Times, rows: Integers, least_s: float) -> Iterator[tuple[str, str]]:
    """Tell of the steps of a clock that its receiver did not report itself."""
    rows = rows[np.isfinite(times.residual_s[rows])]
    breaks = np.flatnonzero((np.diff(times.clock[rows]) != 0) & (np.diff(arrivals.epoch[rows]) == 0))
    if not len(breaks):
        return
    own_s, true_s = arrivals.time_s[rows], times.time_s[rows]
    earlier = np.maximum(breaks - _RATE_READINGS, np.append(0, breaks[:-1] + 1))
    rates = (own_s[breaks] - own_s[earlier]) / (true_s[breaks] - true_s[earlier] + 1e-30)
    steps_s = np.diff(own_s)[breaks] - rates * np.diff(true_s)[breaks]
    if count := np.count_nonzero(
        np.abs(steps_s) > np.maximum(least_s, OUTLIER * times.sigma_s[rows[breaks]])
    ):
        largest = np.abs(steps_s).argmax()
        at_s = arrivals.legend.origin_s + times.time_s[rows[breaks[largest]]]
        how = "stepped" if count == 1 else f"stepped {count} times, most"
        yield "step", f"its clock {how} by {steps_s[largest]:+.4g} s against the others', after {at_s:.3f} s"


def _why_unused(aligned: Aligned, rows: Integers, is_beacon: Flags) -> str:
    arrivals, times, pairing = aligned.arrivals, aligned.times, aligned.pairing
    if not len(rows):
        return (
            "no events of certain periods come from it" if arrivals.legend.period_s else "the table lacks it"
        )
    if pairing is None:
        return "it gives no utc"
    if not is_beacon[rows].any():
        return "it heard no beacon"
    own_s, others_s = arrivals.stated_s[rows], arrivals.stated_s[np.isfinite(times.time_s)]
    if (
        arrivals.legend.period_s
        and len(others_s)
        and (own_s[0] > others_s.max() or own_s[-1] < others_s.min())
    ):
        return _how_far_off(own_s[0] - others_s.min())
    if pairing.ambiguous[rows].any():
        return "its pings can be paired with the others' in more than one way"
    return "none of its beacon pings match the others'; check its name and its times"


def _how_far_off(ahead_s: float) -> str:
    how = "after" if ahead_s > 0 else "before"
    return f"its times are {abs(ahead_s):,.6g} s {how} the others'; set its clock"
