"""Putting paired arrivals on one clock, while finding the noise, the wander, the steps and the outliers."""

from dataclasses import replace

import numpy as np

from crtpulse.arrays import Flags, Floats, Integers
from crtpulse.locate.arrivals.columns import Arrivals, crossing_s, flights_s, least_step_s, rows_by
from crtpulse.locate.arrivals.gathering import gather
from crtpulse.locate.clocks.pairing import Pairing, slacks_s
from crtpulse.locate.clocks.splines import ClockFit, Readings, Splines
from crtpulse.locate.clocks.steps import find_steps, split
from crtpulse.locate.clocks.times import Times
from crtpulse.locate.site import MAX_RECEIVERS, Site
from crtpulse.locate.solving import OUTLIER, spread, understated_by

#: No time counts as known better than this share of the crossing, which keeps the fit well conditioned.
_FINEST = 1e-4
_ROUNDS, _REWEIGHINGS = 14, 6
#: A wander of this many times the variance is taken if its log-evidence is higher by so much.
_MORE_WANDER, _MORE_EVIDENCE = 10.0, 4.0
#: A receiver so many times noisier than the rest, over so many readings, is given its own noise.
_NOISIER, _ENOUGH = 2.0, 8


def synchronise(site: Site, arrivals: Arrivals, pairing: Pairing, wander_ppm: float) -> Times:
    """Fit the clocks, and change the model while that helps: a new clock after a step, or more wander."""
    crossing, flight_s = crossing_s(site), flights_s(site, arrivals)
    ping = gather(arrivals, pairing.time_s - flight_s, slacks_s(site, arrivals))
    stretch, wander = pairing.stretch, (wander_ppm * 1e-6) ** 2
    arrivals = replace(arrivals, sigma_s=np.maximum(arrivals.sigma_s, _FINEST * crossing))
    weighed_s = np.maximum(arrivals.sigma_s, 10 * _FINEST * crossing)
    for _ in range(_ROUNDS):
        clock, rows = _linked(stretch, ping)
        if not len(rows):
            return replace(Times.as_given(arrivals, np.full(len(ping), np.nan)), clock=clock)
        readings, lines_s = _readings(arrivals, pairing.time_s, flight_s, clock, ping, rows)
        splines = Splines(readings, wander, float(np.median(weighed_s[rows])))
        for _ in range(_REWEIGHINGS):
            fit = ClockFit(readings, splines, weighed_s[rows], crossing)
            sizes = np.bincount(readings.ping)[readings.ping]
            errors_s = fit.residuals_s * np.sqrt(sizes / (sizes - 1))
            sigma_s, scale_s = _noise(arrivals, rows, readings, errors_s)
            before_s = weighed_s[rows]
            weighed_s[rows] = sigma_s[rows] * np.hypot(1, errors_s / (3 * scale_s))
            if np.allclose(before_s, weighed_s[rows], rtol=0.1, atol=0):
                break
        least_s = np.maximum(least_step_s(site), OUTLIER * sigma_s[rows])
        if steps := find_steps(readings, errors_s, least_s):
            stretch = split(clock, arrivals.time_s, [(rows[before], rows[after]) for before, after in steps])
            continue
        usual_s, wander = float(np.median(sigma_s[rows])), max(wander, splines.wander)
        now, looser = (Splines(readings, more * wander, usual_s) for more in (1, _MORE_WANDER))
        fit, other = (ClockFit(readings, one, weighed_s[rows], crossing) for one in (now, looser))
        if other.log_evidence < fit.log_evidence + _MORE_EVIDENCE:
            break
        wander = looser.wander
    time_s, residual_s = np.full((2, len(ping)), np.nan)
    known = clock >= 0
    time_s[known] = (arrivals.time_s - lines_s)[known] - fit.ahead_s(clock[known], pairing.time_s[known])
    residual_s[rows] = errors_s
    doubtful = _unvouched(clock, time_s, arrivals.legend.interval_s, rows, np.abs(errors_s) < least_s)
    doubtful |= arrivals.doubtful & ~pairing.settled
    return Times(time_s, sigma_s, clock, doubtful, residual_s, fit, pairing.time_s)


def _linked(stretch: Integers, ping: Integers) -> tuple[Integers, Integers]:
    """Number the clocks of the largest group that pings tie together, and return its readings' rows."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    rows = np.flatnonzero((stretch >= 0) & (ping >= 0))
    while np.any(is_alone := np.min([np.bincount(of[rows])[of[rows]] for of in (ping, stretch)], 0) == 1):
        rows = rows[~is_alone]
    if len(rows):
        nodes = stretch.max() + ping.max() + 2
        edges = coo_matrix((np.ones(len(rows)), (stretch[rows], nodes - 1 - ping[rows])), (nodes, nodes))
        group = connected_components(edges, directed=False)[1][stretch[rows]]
        rows = rows[group == np.bincount(group).argmax()]
    kept = np.unique(stretch[rows])
    return np.where(np.isin(stretch, kept), np.searchsorted(kept, stretch), -1), rows


def _readings(
    arrivals: Arrivals, rough_s: Floats, flight_s: Floats, clock: Integers, ping: Integers, rows: Integers
) -> tuple[Readings, Floats]:
    """Return the readings, and at every row the straight line that was taken off its clock."""
    pings = np.unique(ping[rows], return_inverse=True)[1]
    paths = np.unique(arrivals.source[rows] * MAX_RECEIVERS + arrivals.receiver[rows], return_inverse=True)[1]
    sent_s = (np.bincount(pings, (rough_s - flight_s)[rows]) / np.bincount(pings))[pings]
    ahead_s = np.full(len(clock), np.nan)
    ahead_s[rows] = (arrivals.time_s - flight_s)[rows] - sent_s
    lines_s, spans_s, rates = np.zeros(len(clock)), [], []
    for own in rows_by(clock, arrivals.time_s).values():
        read = np.isfinite(ahead_s[own])
        since_s = arrivals.time_s[own] - arrivals.time_s[own[read]].mean()
        rate = since_s[read] @ ahead_s[own[read]] / (since_s[read] @ since_s[read] + 1e-30)
        lines_s[own] = ahead_s[own[read]].mean() + rate * since_s
        spans_s.append((rough_s[own].min(), rough_s[own].max()))
        rates.append(rate)
    ahead_s = (ahead_s - lines_s)[rows]
    return Readings(clock[rows], pings, paths, sent_s, ahead_s, np.array(spans_s), np.array(rates)), lines_s


def _noise(arrivals: Arrivals, rows: Integers, readings: Readings, errors_s: Floats) -> tuple[Floats, Floats]:
    """Return every row's standard deviation, and for each reading how large its clock's errors are.

    The first comes from the change between a path's readings, which a clock that fits badly hardly affects.
    """
    sigmas, receiver = errors_s / arrivals.sigma_s[rows], arrivals.receiver[rows]
    order = np.lexsort((readings.time_s, readings.path))
    is_pair = np.diff(readings.path[order]) == 0
    changes, whose = np.diff(sigmas[order])[is_pair] / np.sqrt(2), receiver[order[1:]][is_pair]
    factors = np.full(arrivals.receiver.max() + 1, understated_by(changes, len(changes) / 2))
    scales = factors.copy()
    for number in np.unique(receiver):
        own = changes[whose == number]
        if len(own) >= _ENOUGH and spread(own) > _NOISIER * factors[number]:
            factors[number] = spread(own)
        scales[number] = max(factors[number], spread(sigmas[receiver == number]))
    return arrivals.sigma_s * factors[arrivals.receiver], arrivals.sigma_s[rows] * scales[receiver]


def _unvouched(clock: Integers, time_s: Floats, lasts_s: float, rows: Integers, fits: Flags) -> Flags:
    """Tell which rows lack a good beacon reading just before their ping or just after, on their own clock.

    The start and the end of the data, where no clock has one, do not count.
    """
    is_read, is_good, doubtful = np.zeros((3, len(clock)), bool)
    is_read[rows], is_good[rows] = True, fits
    first_s, last_s = time_s[rows].min(), time_s[rows].max()
    for own in rows_by(clock, time_s).values():
        read, begins_s, ends_s = own[is_read[own]], time_s[own], time_s[own] + lasts_s
        before, after = np.searchsorted(time_s[read], [begins_s, ends_s])
        good = np.pad(is_good[read], 1)
        doubtful[own] = (begins_s > first_s) & ~good[before] | (ends_s < last_s) & ~good[after + 1]
    return np.asarray(doubtful)
