"""Bringing every receiver's arrivals near enough to one clock to tell which are of the same ping."""

import math
from dataclasses import dataclass

import numpy as np

from crtpulse.arrays import Flags, Floats, Integers
from crtpulse.locate.arrivals.columns import Arrivals, crossing_s, flights_s, rows_by
from crtpulse.locate.clocks.contest import Contest
from crtpulse.locate.clocks.matching import Heard, Match, Pings
from crtpulse.locate.site import Site

#: Shares of the crossing time by which two times of one ping may differ: a beacon's, less its flight,
#: and any other's.
_BEACON_SLACK, _SOURCE_SLACK = 0.4, 1.25
#: How many receivers are tried as the reference, until most of the others match one without a break.
_ROOTS = 3


@dataclass
class Pairing:
    """For each row, where it lies among the pings.

    Attributes:
        time_s: Its time on one receiver's clock, to within the slack. Not a number if it was not paired.
        stretch: Rows of one stretch have no large step of the clock between them. -1 if it was not paired.
        settled: The pings themselves allow no other pairing, whatever the receiver's own times are.
        assumed: Nothing tells which of several pairings is right, and the receiver's own times chose.
        ambiguous: It could be paired in several ways, and so it was not.
    """

    time_s: Floats
    stretch: Integers
    settled: Flags
    assumed: Flags
    ambiguous: Flags


def pair(site: Site, arrivals: Arrivals, within_s: float, assumed_s: float) -> Pairing:
    """Pair the arrivals of all receivers, one at a time, with the pings that those before have heard.

    Args:
        within_s: How well the receivers' stated times are known to agree.
        assumed_s: How well they are believed to agree where nothing else decides.
    """
    flight_s, slack_s = np.nan_to_num(flights_s(site, arrivals)), slacks_s(site, arrivals)
    sent_s, epochs = arrivals.time_s - flight_s, []
    for epoch, rows in rows_by(arrivals.epoch, sent_s).items():
        first_s, last_s = arrivals.legend.listening_s.get(epoch, (math.inf, -math.inf))
        listening_s = min(first_s, sent_s[rows[0]]), max(last_s, sent_s[rows[-1]])
        columns = arrivals.train[rows], sent_s[rows], arrivals.is_beacon[rows], slack_s[rows]
        epochs.append(Heard(rows, *columns, listening_s))
    epochs.sort(key=lambda heard: -np.count_nonzero(heard.is_beacon))
    tried = []
    for root in epochs[:_ROOTS]:
        pairing = _Growth(arrivals, root, within_s, assumed_s).run([one for one in epochs if one is not root])
        whole = sum(pairing.stretch[one.rows].max() == pairing.stretch[one.rows].min() >= 0 for one in epochs)
        tried.append((whole, np.count_nonzero(pairing.stretch >= 0), pairing))
        if 2 * whole > len(epochs):
            break
    pairing = max(tried, key=lambda one: one[:2])[2]
    pairing.time_s += flight_s
    return pairing


def slacks_s(site: Site, arrivals: Arrivals) -> Floats:
    """Return for each row how far another receiver's time of its ping may be from it, on one clock."""
    shares = np.where(arrivals.is_beacon, _BEACON_SLACK, _SOURCE_SLACK)
    return np.asarray(shares * crossing_s(site) + 4 * np.median(arrivals.sigma_s))


class _Growth:
    """The group of receivers that are paired with one, as it grows."""

    def __init__(self, arrivals: Arrivals, root: Heard, within_s: float, assumed_s: float) -> None:
        self._arrivals, self._within_s, self._assumed_s = arrivals, within_s, assumed_s
        count = len(arrivals.source)
        self._pairing = Pairing(np.full(count, np.nan), np.full(count, -1), *np.zeros((3, count), bool))
        self._pairing.time_s[root.rows], self._pairing.stretch[root.rows] = root.time_s, 0
        self._pings = Pings(root)
        self._stretches = 1
        # From each receiver's expected times to the pings' clock, as it was last seen.
        self._root_shift_s = float((arrivals.time_s - arrivals.expected_s)[root.rows[0]])
        self._shifts_s: dict[int, float] = {}

    def run(self, waiting: list[Heard]) -> Pairing:
        """Pair all that can be. What fails is tried again, since each receiver brings more pings."""
        failed: list[Heard] = []
        while waiting:
            before = self._stretches
            while waiting:
                heard = waiting.pop(0)
                if match := self._match(heard):
                    waiting += self._join(heard, match)
                else:
                    failed.append(heard)
            if self._stretches > before:
                waiting, failed = failed, []
        return self._pairing

    def _match(self, heard: Heard) -> Match | None:
        arrivals, rows = self._arrivals, heard.rows
        shift_s = self._shifts_s.get(arrivals.receiver[rows[0]], self._root_shift_s)
        expected_s = heard.time_s + (arrivals.expected_s[rows] - arrivals.time_s[rows]) + shift_s
        within_s = min(self._within_s, self._assumed_s) if arrivals.known[rows].any() else self._within_s
        contest = Contest(heard, self._pings, expected_s, within_s)
        winner, is_ambiguous = contest.decide()
        if winner:
            self._pairing.settled[rows[winner.first : winner.end]] = within_s == math.inf
            return winner
        match = contest.as_stated(self._assumed_s) if self._assumed_s else None
        if match is None or self._is_heard_already(heard, match):
            self._pairing.ambiguous[rows] = is_ambiguous
            return None
        self._pairing.assumed[rows[match.first : match.end]] = within_s > self._assumed_s
        return match

    def _is_heard_already(self, heard: Heard, match: Match) -> bool:
        """Tell whether the receiver has other arrivals at that time, as when it began again from zero."""
        own_s = self._pairing.time_s[self._arrivals.receiver == self._arrivals.receiver[heard.rows[0]]]
        first_s, last_s = match.time_s[[match.first, match.end - 1]]
        return bool(2 * np.count_nonzero((first_s < own_s) & (own_s < last_s)) > match.end - match.first)

    def _join(self, heard: Heard, match: Match) -> list[Heard]:
        """Take in the arrivals that a match holds, and return those before and after them."""
        part, span = heard.part(match.first, match.end), slice(match.first, match.end)
        time_s, is_new = match.time_s[span], match.ping[span] < 0
        self._pairing.time_s[part.rows], self._pairing.stretch[part.rows] = time_s, self._stretches
        self._pairing.ambiguous[part.rows] = False
        self._stretches += 1
        offsets_s = time_s - part.time_s
        first_s, last_s = np.add(part.listening_s, offsets_s[[0, -1]])
        self._pings.add(part.source[is_new], time_s[is_new], (first_s, last_s))
        arrivals, last = self._arrivals, part.rows[-1]
        ahead_s = arrivals.time_s[last] - arrivals.expected_s[last]
        self._shifts_s[arrivals.receiver[last]] = offsets_s[-1] + ahead_s
        rests = (0, match.first), (match.end, len(heard.rows))
        return [heard.part(first, end) for first, end in rests if first < end]
