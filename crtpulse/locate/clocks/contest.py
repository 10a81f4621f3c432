"""Finding the ways in which a receiver's arrivals can be paired with the pings, and which the data rule out.

Irregular intervals allow one way. Even ones allow many, a whole number of intervals apart. These are told
apart only by what breaks the pattern: sources that start or stop, other intervals, or a beacon's jitter.
"""

import math
from collections.abc import Iterator

import numpy as np

from crtpulse.arrays import Floats
from crtpulse.locate.clocks.matching import MAX_DRIFT, Heard, Match, Pings, follow

#: Matches are sought by sliding short pieces of the arrivals along the pings: how many pieces at first, how
#: many if those fail, the arrivals in a piece, and how many of its best places are followed.
_PIECES, _MORE_PIECES, _PIECE_LENGTH, _BEST = 5, 16, 24, 3
#: Matches are also sought from the first and last pings of this many sources.
_EDGE_SOURCES = 12
#: The log-odds that a match needs, beyond the number of places that were tried.
_CONVINCING = 7.0
#: One match beats another with this many more pairs than chance explains, or this many times less scatter.
_MORE_PAIRS, _LESS_SCATTER = 2, 1.5
#: About five standard deviations of the logarithm of two scatters' ratio, for a single interval.
_LUCK = 8.0
#: A share of the slack. Scatter under it is rounding, which says nothing.
_LEAST_SCATTER = 1e-3
#: How many times a winner's neighbours are tried before the pairing counts as ambiguous.
_SHIFTS = 4


class Contest:
    """The matches of one receiver's arrivals.

    Args:
        expected_s: Each arrival on the pings' clock, if the receiver's own times are right.
        within_s: How far from that the truth is known to be.
    """

    def __init__(self, heard: Heard, pings: Pings, expected_s: Floats, within_s: float) -> None:
        self._heard, self._pings, self._expected_s, self._within_s = heard, pings, expected_s, within_s
        self._beacons = np.flatnonzero(heard.is_beacon & np.isin(heard.source, pings.source))
        self._matches: list[Match] = []
        self._needed = _CONVINCING + math.log(len(pings.source)) * (within_s == math.inf)
        for anchor, ping in self._seeds() if len(self._beacons) else ():
            # Where the stated times leave one ping to choose, a match of everything has no rival.
            is_alone = 2 * within_s <= 1.01 * pings.interval_s[ping]
            if self._try(anchor, ping) and is_alone and self._is_whole(self._matches[-1]):
                return
        # Where many arrivals are false, the first few pieces may all have been anchored on false ones.
        for anchor in self._anchors(_MORE_PIECES):
            whole = [one for one in self._matches if 2 * (one.end - one.first) > len(heard.rows)]
            if any(one.log_odds >= self._needed for one in whole):
                break
            for ping in self._slide(anchor):
                self._try(anchor, ping)

    def decide(self) -> tuple[Match | None, bool]:
        """Return the match if the data allow exactly one, and whether they allow several."""
        for _ in range(_SHIFTS):
            left = self._unbeaten()
            if not left or left[0].log_odds < self._needed:
                return None, False
            if len(left) > 1:
                return None, True
            # A match wins only once those a ping or two to either side have been tried too.
            if not self._try_neighbours(left[0]):
                return left[0], False
        # Every round found a new neighbour, so the last winner is not known to be the only one.
        return None, True

    def as_stated(self, within_s: float) -> Match | None:
        """Return an unbeaten match, however short, that begins within ``within_s`` of the stated time."""
        return next((one for one in self._unbeaten() if self._error_s(one) < within_s), None)

    def _is_whole(self, match: Match) -> bool:
        return match.end - match.first == len(self._heard.rows) and match.log_odds >= self._needed

    def _error_s(self, match: Match) -> float:
        first = np.flatnonzero((match.ping >= 0) & self._heard.is_beacon)[0]
        return abs(float(match.time_s[first] - self._expected_s[first]))

    def _reach_s(self, anchor: int) -> float:
        """Return how far from its expected time an arrival's ping can be."""
        drift_s = MAX_DRIFT * (self._heard.time_s[anchor] - self._heard.time_s[0])
        return float(self._within_s + drift_s + self._heard.slack_s.max())

    def _try(self, anchor: int, ping: int) -> bool:
        is_far = abs(self._pings.time_s[ping] - self._expected_s[anchor]) > self._reach_s(anchor)
        if is_far or any(one.ping[anchor] == ping for one in self._matches):
            return False
        match = follow(self._heard, self._pings, anchor, ping)
        if match is None or self._error_s(match) > self._within_s + self._heard.slack_s[anchor]:
            return False
        if any(self._are_alike(match, one) for one in self._matches):
            return False
        self._matches.append(match)
        return True

    def _are_alike(self, new: Match, old: Match) -> bool:
        """Tell whether a match is one that was found before. If it is that and more, it replaces it."""
        pairs = new.ping >= 0
        shared = np.count_nonzero(pairs & (new.ping == old.ping))
        is_alike = bool(2 * shared > min(np.count_nonzero(pairs), np.count_nonzero(old.ping >= 0)))
        if is_alike and new.log_odds > old.log_odds:
            self._matches[self._matches.index(old)] = new
        return is_alike

    def _try_neighbours(self, match: Match) -> bool:
        paired = self._beacons[match.ping[self._beacons] >= 0]
        anchor = int(paired[len(paired) // 2])
        own = self._pings.of(self._heard.source[anchor])
        others = np.intersect1d(match.ping[anchor] + [-2, -1, 1, 2], own)
        return sum(self._try(anchor, ping) for ping in others.tolist()) > 0

    def _seeds(self) -> Iterator[tuple[int, int]]:
        """Yield arrivals, each with a ping that it may be."""
        heard, pings = self._heard, self._pings
        early = self._beacons[:_BEST]
        yield from zip(early, pings.nearest(heard.source[early], self._expected_s[early])[0], strict=True)
        for anchor in self._anchors(_PIECES):
            yield from ((anchor, ping) for ping in self._slide(anchor))
        sources, counts = np.unique(heard.source[np.isin(heard.source, pings.source)], return_counts=True)
        for source in sources[np.argsort(-counts)[:_EDGE_SOURCES]]:
            own = np.flatnonzero(heard.source == source)
            yield from zip(own[[0, -1]], pings.of(source)[[0, -1]], strict=True)

    def _anchors(self, count: int) -> list[int]:
        middles = (np.arange(count if len(self._beacons) else 0) + 0.5) * len(self._beacons) / count
        return [int(anchor) for anchor in np.unique(self._beacons[middles.astype(int)])]

    def _slide(self, anchor: int) -> list[int]:
        """Return the pings on which the arrivals around ``anchor`` fit best."""
        heard, pings = self._heard, self._pings
        near = slice(max(anchor - _PIECE_LENGTH // 2, 0), anchor + _PIECE_LENGTH // 2)
        since_s, slack_s = heard.time_s[near] - heard.time_s[anchor], heard.slack_s[near]
        tried = pings.of(heard.source[anchor])
        tried = tried[np.abs(pings.time_s[tried] - self._expected_s[anchor]) <= self._reach_s(anchor)]
        later_s = pings.nearest(heard.source[near], pings.time_s[tried, None] + since_s)[1]
        gate_s = slack_s + MAX_DRIFT * np.abs(since_s)
        # The closer the better, since a beacon's jitter may be all that tells its pings apart.
        closeness = np.log(gate_s / np.clip(np.abs(later_s), _LEAST_SCATTER * gate_s, gate_s))
        scores = np.sum((np.abs(later_s) < gate_s) * (4 + closeness), axis=1)
        return [int(ping) for ping in tried[np.argsort(-scores)[:_BEST]]]

    def _unbeaten(self) -> list[Match]:
        ranked = sorted(self._matches, key=lambda one: -one.log_odds)
        if not ranked:
            return []
        # A match of other arrivals, as after a step of the clock, is no rival. Nor is one of a few.
        span = slice(ranked[0].first, ranked[0].end)
        pairs = [np.count_nonzero(one.ping[span] >= 0) for one in ranked]
        rivals = [one for one, count in zip(ranked, pairs, strict=True) if 2 * count >= pairs[0]]
        return [one for one in rivals if not any(self._beats(other, one, span) for other in rivals)]

    def _beats(self, one: Match, other: Match, span: slice) -> bool:
        if (count := min(len(one.jitters_s), len(other.jitters_s))) > 1:
            least_s = _LEAST_SCATTER * self._heard.slack_s[self._beacons[0]]
            own_s, others_s = (np.percentile(match.jitters_s, 60) for match in (one, other))
            # A few intervals may well scatter several times less by chance.
            if others_s > _LESS_SCATTER * math.exp(_LUCK / math.sqrt(count)) * max(own_s, least_s):
                return True
        # Compare them only where, by either, both sides were listening.
        heard, pings = self._heard.part(span.start, span.stop), self._pings
        counts, pings_count = np.ones(len(heard.rows), bool), np.ones(len(pings.source), bool)
        for match in one, other:
            time_s = match.time_s[span]
            counts &= (pings.listening_s[0] <= time_s) & (time_s <= pings.listening_s[1])
            first_s, last_s = np.add(heard.listening_s, (time_s - heard.time_s)[[0, -1]])
            pings_count &= (first_s <= pings.time_s) & (pings.time_s <= last_s)
        found = [match.ping[span] for match in (one, other)]
        # Starts and stops are judged on their own as well, since other arrivals' misses would hide them.
        landmarks = counts & (heard.source < 0), pings_count & (pings.source < 0)
        for arrival_counts, ping_counts in (counts, pings_count), landmarks:
            lone_arrivals = [np.count_nonzero(arrival_counts & (ping < 0)) for ping in found]
            lone_pings = [np.count_nonzero(np.delete(ping_counts, ping[ping >= 0])) for ping in found]
            # Two receivers' misses may fall together by chance. One that is deaf for a while leaves lone
            # pings by any pairing, so a wrong pairing must leave lone arrivals too.
            by_chance = np.dot(lone_arrivals, lone_pings[::-1]) / max(2 * np.count_nonzero(counts), 1)
            lead = min(lone_arrivals[1] - lone_arrivals[0], lone_pings[1] - lone_pings[0])
            if lead >= _MORE_PAIRS + 4 * math.sqrt(2 * by_chance):
                return True
        return False
