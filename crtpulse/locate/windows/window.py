"""The rows that are being worked on, and what their clocks hand on to the next ones."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from crtpulse.arrays import Floats, Integers
from crtpulse.locate.arrivals.columns import Arrivals, Legend, Row, rows_by
from crtpulse.locate.clocks.aligning import Aligned, Confirms, align
from crtpulse.locate.settings import Settings
from crtpulse.locate.site import Site

_COLUMNS = [(name, object if name == "period" else kind) for name, kind in Row.__annotations__.items()]
_COLUMNS += [("expected_s", float), ("known", bool), ("is_beacon", bool)]
#: Epochs that overlap by fewer periods at each end are too loosely tied to be aligned together.
_TIE_PERIODS = 2


class Window:
    """Holds rows, puts them on one clock, and hands each on once.

    Attributes:
        skews_s: How far each receiver's stated times are now ahead of the one clock.
    """

    def __init__(self, site: Site, legend: Legend, settings: Settings, confirms: Confirms = None) -> None:
        self._site, self._legend, self._settings, self._confirms = site, legend, settings, confirms
        self._sigmas_s = np.array([1e-7, 1e3]) * site.size_m / site.speed_mps  # what the arithmetic can bear
        self._rows: Any = np.empty(0, [*_COLUMNS, ("done", bool)])
        self._sessions: list[tuple[Integers, Aligned]] = []
        self._reference: int | None = None
        self._has_slid = False
        self.skews_s = np.zeros(len(site.receivers))

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def waiting_s(self) -> float:
        """The time of the earliest row that has not been handed on."""
        return float(self._rows["expected_s"][~self._rows["done"]].min(initial=math.inf))

    def times_s(self, receiver: int) -> Floats:
        """Return the times of a receiver's rows, on the one clock as far as it is known."""
        return np.asarray(self._rows["expected_s"][self._rows["receiver"] == receiver])

    def add(self, rows: Iterable[Row], *, are_last: bool) -> None:
        """Take more rows, and align all that are held."""
        new = np.array([(*row, 0.0, False, False, False) for row in rows], self._rows.dtype)
        new["expected_s"] = new["stated_s"] - self.skews_s[new["receiver"]]
        new["is_beacon"] = np.isin(new["source"], list(self._legend.beacons(self._site)))
        new["sigma_s"] = np.hypot(new["sigma_s"], self._settings.extra_sigma_s).clip(*self._sigmas_s)
        held = np.concatenate([self._rows, new])
        # Sorted, so that the order in which they came changes nothing.
        self._rows = held = held[np.lexsort((held["source"], held["time_s"], held["epoch"]))]
        listening_s = {
            epoch: (math.inf if self._has_slid else first_s, last_s if are_last else -math.inf)
            for epoch, (first_s, last_s) in self._legend.listening_s.items()
        }
        legend = replace(self._legend, listening_s=listening_s)
        self._sessions = [(rows, self._align(rows, legend)) for rows in self._split()]

    def hand_on(self, until_s: float) -> list[Aligned]:
        """Return the sessions, with the pings up to ``until_s`` that are new marked as fresh."""
        held, sessions = self._rows, []
        for rows, aligned in self._sessions:
            # A row that is of no ping stands for itself.
            ping = np.where(aligned.ping < 0, len(rows) + np.arange(len(rows)), aligned.ping)
            sizes = np.bincount(ping)[ping]
            time_s, done = (np.bincount(ping, held[of][rows])[ping] / sizes for of in ("expected_s", "done"))
            sessions.append(replace(aligned, fresh=(time_s <= until_s) & (done <= 0.5)))
            held["done"][rows] |= time_s <= until_s
        return sessions

    def keep(self, first_s: float, last_s: float = math.inf) -> None:
        """Forget what has been handed on, except between those times."""
        held = self._rows
        self._rows = held[(first_s < held["expected_s"]) & (held["expected_s"] < last_s) | ~held["done"]]
        self._has_slid |= len(self._rows) < len(held)

    def _split(self) -> Iterator[Integers]:
        """Yield the rows of each session. A new one begins where every clock is broken at once."""
        held, tie_s = self._rows, _TIE_PERIODS * (self._legend.period_s or 0.0)
        time_s, sessions, reached_s = held["expected_s"], [np.empty(0, int)], -math.inf
        for rows in sorted(rows_by(held["epoch"], time_s).values(), key=lambda rows: time_s[rows[0]]):
            is_again = held["receiver"][rows[0]] in held["receiver"][sessions[-1]]
            if is_again and time_s[rows[0]] + tie_s > reached_s:
                sessions.append(np.empty(0, int))
            sessions[-1], reached_s = np.append(sessions[-1], rows), max(reached_s, time_s[rows[-1]] - tie_s)
        return (np.sort(rows) for rows in sessions if not held["done"][rows].all())

    def _align(self, rows: Integers, legend: Legend) -> Aligned:
        held = self._rows
        arrivals = Arrivals(legend, **{name: held[name][rows] for name, _ in _COLUMNS})
        aligned = align(self._site, arrivals, self._settings, self._reference, self._confirms)
        time_s, self._reference = aligned.times.time_s, aligned.times.reference
        timed = np.flatnonzero(np.isfinite(time_s))
        held["expected_s"][rows[timed]], held["known"][rows] = time_s[timed], np.isfinite(time_s)
        timed = timed[time_s[timed].argsort()]  # of each receiver the last is assigned last, and stays
        self.skews_s[arrivals.receiver[timed]] = (arrivals.stated_s - time_s)[timed]
        return aligned
