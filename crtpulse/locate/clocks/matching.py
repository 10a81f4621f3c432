"""Matching one receiver's arrivals to the pings that others heard, along a clock that drifts."""

from dataclasses import dataclass

import numpy as np

from crtpulse.arrays import Flags, Floats, Integers

#: The most by which two clocks' rates may differ.
MAX_DRIFT = 500e-6

#: How many of the latest beacon pings predict the clock, and for how many arrivals at most.
_RECENT, _LONGEST_STEP = 16, 256
#: Log-likelihood ratios below the best so far. Matching is given up beyond the first, and arrivals that
#: are left at the end still belong to the match within the second.
_LOST, _TAIL = 30.0, 6.0


@dataclass(frozen=True)
class Heard:
    """Arrivals on one unbroken clock, in the order of time. A beacon's times are less its flight.

    Attributes:
        rows: Which they are of all the arrivals.
        slack_s: By how much two receivers' times of one ping can differ on one clock.
        listening_s: When a ping would have been heard.
    """

    rows: Integers
    source: Integers
    time_s: Floats
    is_beacon: Flags
    slack_s: Floats
    listening_s: tuple[float, float]

    def part(self, first: int, end: int) -> "Heard":
        """Return the arrivals from ``first`` to before ``end``."""
        some = slice(first, end)
        begins_s = self.time_s[first] if first else self.listening_s[0]
        ends_s = self.time_s[end - 1] if end < len(self.rows) else self.listening_s[1]
        columns = self.rows[some], self.source[some], self.time_s[some], self.is_beacon[some]
        return Heard(*columns, self.slack_s[some], (begins_s, ends_s))


class Pings:
    """The pings that the receivers paired so far have heard, by source and time, on the first's clock."""

    def __init__(self, first: Heard) -> None:
        # Complex numbers sort by their real part first, so one search finds a source and a time.
        self._keys = np.empty(0, complex)
        self.listening_s = first.listening_s
        self.add(first.source, first.time_s, first.listening_s)

    def add(self, source: Integers, time_s: Floats, listening_s: tuple[float, float]) -> None:
        """Take the pings that one more receiver was the first to hear."""
        self._keys = np.sort(np.append(self._keys, source + 1j * time_s), kind="stable")
        self.listening_s = min(self.listening_s[0], listening_s[0]), max(self.listening_s[1], listening_s[1])
        self.source, self.time_s = self._keys.real.astype(int), self._keys.imag.copy()
        by_source = np.split(self.time_s, np.flatnonzero(np.diff(self.source)) + 1)
        usual_s = [np.median(np.diff(some)) if len(some) > 1 else np.inf for some in by_source]
        self.interval_s = np.repeat(usual_s, list(map(len, by_source)))

    def of(self, source: int) -> Integers:
        """Return the numbers of a source's pings."""
        return np.arange(*np.searchsorted(self.source, [source, source + 1]))

    def nearest(self, source: Integers, time_s: Floats) -> tuple[Integers, Floats]:
        """Return each arrival's nearest ping of its source, and how much later it is (or infinity)."""
        after = np.searchsorted(self._keys, source + 1j * time_s)
        both = np.clip([after - 1, after], 0, len(self._keys) - 1)
        later_s = np.where(self.source[both] == source, self.time_s[both] - time_s, np.inf)
        is_after = np.abs(later_s[1]) < np.abs(later_s[0])
        return np.where(is_after, both[1], both[0]), np.where(is_after, later_s[1], later_s[0])

    def log_odds(self, ping: Integers, later_s: Floats, gate_s: Floats) -> Floats:
        """Return each arrival's log-likelihood ratio for its match against chance, if half are heard."""
        interval_s = np.minimum(self.interval_s[ping], self.listening_s[1] - self.listening_s[0])
        chance = np.minimum(2 * gate_s / np.maximum(interval_s, gate_s), 0.3)
        # In a silence of the others there is nothing to miss.
        missed = np.log(0.5 / (1 - chance)) * (np.abs(later_s) < 0.75 * interval_s)
        return np.where(np.abs(later_s) < gate_s, np.log(0.5 / chance), missed)


@dataclass(frozen=True, eq=False)
class Match:
    """One way to pair a receiver's arrivals with the pings. It holds from ``first`` to before ``end``.

    Attributes:
        ping: The ping of each arrival, or -1.
        time_s: Each arrival on the pings' clock.
        jitters_s: How much each interval of a beacon differs from that of its pings.
    """

    first: int
    end: int
    ping: Integers
    time_s: Floats
    log_odds: float
    jitters_s: Floats


def follow(heard: Heard, pings: Pings, anchor: int, ping: int) -> Match | None:
    """Take arrival ``anchor`` for that ping, and follow the clock both ways for as long as arrivals match."""
    offsets_s = {anchor: float(pings.time_s[ping] - heard.time_s[anchor])}
    end = anchor + 1 + _walk(heard, pings, np.arange(anchor + 1, len(heard.rows)), offsets_s)
    offsets_s = dict(reversed(offsets_s.items()))
    first = anchor - _walk(heard, pings, np.arange(anchor - 1, -1, -1), offsets_s)
    if not (beacons := sorted(row for row in offsets_s if heard.is_beacon[row]))[1:]:
        return None
    at_s, by_s = heard.time_s[beacons], np.array([offsets_s[row] for row in beacons])
    time_s = heard.time_s + np.interp(heard.time_s, at_s, _without_spikes(at_s, by_s))
    for edge, near in ((np.minimum, slice(None, _RECENT)), (np.maximum, slice(-_RECENT, None))):
        rate = _line(at_s[near], by_s[near], heard.slack_s[beacons[0]])[1]
        time_s += rate * edge(heard.time_s - edge.reduce(at_s), 0)
    found, later_s = pings.nearest(heard.source, time_s)
    is_matched = np.zeros(len(time_s), bool)
    is_matched[first:end] = (np.abs(later_s) < heard.slack_s)[first:end]
    if np.count_nonzero(is_matched & heard.is_beacon) < 2:
        return None
    # Any arrival can be laid on some ping, so the anchor's own match is no evidence.
    log_odds = np.delete(pings.log_odds(found, later_s, heard.slack_s)[first:end], anchor - first).sum()
    jitters_s = _jitters_s(heard.source[beacons], at_s, by_s)
    return Match(first, end, np.where(is_matched, found, -1), time_s, float(log_odds), jitters_s)


def _walk(heard: Heard, pings: Pings, rows: Integers, offsets_s: dict[int, float]) -> int:
    """Add the offset of each beacon arrival that matches, and return how many of the rows belong."""
    recent = list(offsets_s)[-_RECENT:]
    done, step = 0, 4
    while done < len(rows):
        some, last_s = rows[done : done + step], heard.time_s[recent[-1]]
        known_s = np.array([offsets_s[row] for row in recent])
        offset_s, rate, rate_doubt = _line(heard.time_s[recent], known_s, heard.slack_s[recent[-1]])
        since_s = heard.time_s[some] - last_s
        ping, later_s = pings.nearest(heard.source[some], heard.time_s[some] + offset_s + rate * since_s)
        gate_s = heard.slack_s[some] + rate_doubt * np.abs(since_s)
        sums = np.append(0.0, np.cumsum(pings.log_odds(ping, later_s, gate_s)))
        if good := int(sums.argmax()):
            hits = ((np.abs(later_s) < gate_s) & heard.is_beacon[some])[:good]
            new = some[:good][hits].tolist()
            offsets_s.update(zip(new, pings.time_s[ping[:good][hits]] - heard.time_s[new], strict=True))
            recent = (recent + new)[-_RECENT:]
            done, step = done + good, min(2 * good + 4, _LONGEST_STEP)
        elif sums[-1] < -_LOST or done + step >= len(rows):
            return len(rows) if sums[-1] > -_TAIL else done
        else:
            step *= 2
    return done


def _line(time_s: Floats, offsets_s: Floats, slack_s: float) -> tuple[float, float, float]:
    """Return a clock's offset at the last of the times, its rate, and the doubt of that rate (Theil-Sen)."""
    since_s = time_s - time_s[-1]
    apart_s, moved_s = since_s[:, None] - since_s, offsets_s[:, None] - offsets_s
    if not (span_s := float(apart_s.max())):
        return float(offsets_s[-1]), 0.0, MAX_DRIFT
    is_far = apart_s > span_s / 3
    rate = float(np.median(moved_s[is_far] / apart_s[is_far]))
    levels_s = offsets_s - rate * since_s
    doubt = (4 * float(np.median(np.abs(levels_s - np.median(levels_s)))) + slack_s / len(time_s)) / span_s
    rate *= MAX_DRIFT**2 / (MAX_DRIFT**2 + doubt**2)
    return float(np.median(offsets_s - rate * since_s)), rate, min(doubt, MAX_DRIFT)


def _without_spikes(time_s: Floats, offsets_s: Floats) -> Floats:
    """Return a running median about the trend, so that a late arrival does not move its neighbours."""
    from scipy.ndimage import median_filter

    half = len(time_s) // 2
    moved_s, apart_s = (np.median(values[-half:] - values[:half]) for values in (offsets_s, time_s))
    trend_s = time_s * moved_s / (apart_s + 1e-30)
    return np.asarray(trend_s + median_filter(offsets_s - trend_s, 5, mode="mirror"))


def _jitters_s(source: Integers, time_s: Floats, offsets_s: Floats) -> Floats:
    order = np.lexsort((time_s, source))
    is_pair = (np.diff(source[order]) == 0) & (np.diff(time_s[order]) > 0)
    apart_s, moved_s = np.diff(time_s[order])[is_pair], np.diff(offsets_s[order])[is_pair]
    rate = np.median(moved_s / apart_s) if is_pair.any() else 0.0
    return np.asarray(np.abs(moved_s - rate * apart_s))
