"""How each receiver did, and which of them do not fit the site."""

import math
import statistics
from collections.abc import Hashable, Iterator
from dataclasses import dataclass

import numpy as np

from crtpulse.arrays import Flags, Floats, Integers
from crtpulse.locate.arrivals.columns import least_step_s, rows_by
from crtpulse.locate.clocks.aligning import Aligned
from crtpulse.locate.notices import Notices
from crtpulse.locate.placing.survey import Survey
from crtpulse.locate.reports.faults import how_far_off, misplaced, roughly, steps, why_unused
from crtpulse.locate.site import Site
from crtpulse.locate.solving import OUTLIER, spread

#: A clock is at fault if it drifts by more than this.
_DRIFTING_PPM = 200.0
#: So is one with ``_ENOUGH`` readings, if its scatter is over, or its share of good readings under, so many
#: times that of the others.
_SCATTERED, _FEWER, _ENOUGH = 3.0, 0.6, 30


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


class Receivers:
    """Sums up each receiver's part in the windows. Its clock's figures are of the first that timed it."""

    def __init__(self, site: Site, notices: Notices) -> None:
        self._site, self._notices, self._names, self._is_told = site, notices, list(site.receivers), False
        self._sums = np.zeros((len(self._names), 5))
        self._clocks: dict[str, dict[str, float]] = {}
        self._faults: dict[str, dict[Hashable, str]] = {name: {} for name in self._names}
        self._unused = dict.fromkeys(self._names, "")

    def take(self, aligned: Aligned, check: Survey, late_m: Floats, agrees: Flags, *, is_told: bool) -> None:
        """Take a window, with each row's error against its position, if any, and whether it was used."""
        arrivals, times, self._is_told = aligned.arrivals, aligned.times, self._is_told or is_told
        fits = np.abs(times.residual_s) <= np.maximum(OUTLIER * times.sigma_s, least_step_s(self._site))
        left_out = np.isfinite(times.residual_s) & ~fits | np.isfinite(late_m) & ~agrees
        squares_m2 = np.where(agrees, late_m**2, 0)
        sums = np.array([arrivals.source >= 0, fits | agrees, left_out, agrees, squares_m2])
        np.add.at(self._sums, arrivals.receiver[aligned.fresh], sums.T[aligned.fresh])
        rows_of = rows_by(np.where(arrivals.source < 0, -1, arrivals.receiver), arrivals.stated_s)
        for name in list(self._unused):
            rows = rows_of.get(self._names.index(name), np.empty(0, int))
            if np.isfinite(times.time_s[rows]).any():
                del self._unused[name]
            elif len(rows) or not self._unused[name]:
                self._unused[name] = why_unused(aligned, rows)
        for name, topic, fault in *misplaced(self._site, check), *self._clock_faults(aligned, rows_of, fits):
            self._faults.get(name, {})[topic] = fault
            if is_told:
                who = f"receiver {name}" if name in self._faults else name
                self._notices.say(f"{who} does not fit: {fault}", (name, topic))
        self.name_the_unused(_ENOUGH)

    def name_the_unused(self, least_arrivals: int = 0) -> None:
        """Say why receivers that reported so many arrivals have had no part in what the others did."""
        for name, why in self._unused.items():
            if self._is_told and self._sums[self._names.index(name), 0] >= least_arrivals:
                self._notices.say(f"receiver {name} is left out: {why}", ("unused", name))

    def reports(self) -> Iterator[ReceiverReport]:
        """Report on each receiver, in the site's order."""
        for name, (arrivals, used, left_out, placed, squares_m2) in zip(self._names, self._sums, strict=True):
            yield ReceiverReport(
                receiver=name,
                **self._clocks.get(name) or dict.fromkeys(("offset_s", "drift_ppm", "residual_s")),
                misfit_m=math.sqrt(squares_m2 / placed) if placed else None,
                arrivals=int(arrivals),
                used=int(used),
                left_out=int(left_out),
                faults=(*self._faults[name].values(), *filter(None, [self._unused.get(name)])),
            )

    def _clock_faults(
        self, aligned: Aligned, rows_of: dict[int, Integers], fits: Flags
    ) -> Iterator[tuple[str, Hashable, str]]:
        arrivals, times, least_s = aligned.arrivals, aligned.times, least_step_s(self._site)
        is_read = np.isfinite(times.residual_s)
        read = {number: rows[is_read[rows]] for number, rows in rows_of.items() if is_read[rows].any()}
        scatters_s = {number: spread(times.residual_s[rows]) for number, rows in read.items()}
        counts = {number: arrivals.is_beacon[rows_of[number]].sum() for number in read}
        shares = {number: fits[rows].sum() / counts[number] for number, rows in read.items()}
        for number, rows in read.items():
            name, timed = self._names[number], rows_of[number][times.clock[rows_of[number]] >= 0]
            longest = timed[times.clock[timed] == np.bincount(times.clock[timed]).argmax()]
            since_s = times.time_s[longest] - times.time_s[longest[0]]
            ppm = 1e6 * float(np.polyfit(since_s, arrivals.time_s[longest] - since_s, 1)[0])
            ahead_s, scatter_s = float((arrivals.stated_s - times.time_s)[timed[0]]), scatters_s[number]
            self._clocks.setdefault(name, {"offset_s": ahead_s, "drift_ppm": ppm, "residual_s": scatter_s})
            usual_s, usual_share = (statistics.median(each.values()) for each in (scatters_s, shares))
            faults = dict(steps(aligned, rows, least_s))
            if not faults:  # the last step has left the window, so the next is news
                self._notices.clear((name, "step"))
            if abs(ppm) > _DRIFTING_PPM:
                faults["drift"] = f"its clock runs {ppm:+.0f} ppm from the others'; check its sample rate"
            if counts[number] >= _ENOUGH and scatter_s > max(_SCATTERED * usual_s, least_s):
                sizes = f"{roughly(scatter_s)} and the others' by {roughly(usual_s)}"
                faults["scatter"] = f"its times scatter by {sizes}; check its clock"
            if counts[number] >= _ENOUGH and shares[number] < _FEWER * usual_share:
                faults["share"] = f"only {shares[number]:.0%} of its beacon arrivals fit; check its clock"
            if arrivals.legend.origin_ns and abs(ahead_s) > (arrivals.legend.period_s or math.inf):
                faults["set"] = how_far_off(ahead_s)
            yield from ((name, topic, fault) for topic, fault in faults.items())
