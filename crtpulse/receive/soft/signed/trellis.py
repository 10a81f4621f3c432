"""Following every path of a source at once, by Viterbi's algorithm over delay and speed.

A *dwell* is a part of a period in which a walker keeps one speed. Its pulses are added in phase at every lag
and speed. Each such state then continues the best that could have led to it, so a path that is too faint for
one dwell stands out over several. Pulses are limited first, so that no loud one can fill a sum.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from crtpulse.arrays import Complexes, Floats, Integers
from crtpulse.receive.compiled import kernel, long_kernel, shared
from crtpulse.receive.soft.tuning import MOST_TURN, PATH_MEMORY, SLIDE_COST, TURN_COST, USUAL_SCORE

#: The columns of a path, which has a row for each dwell: its lag, the number of its rate, and its score.
LAG, RATE, SCORE = range(3)

# A sample is limited to so many times the mean power of so many samples to each side. Noise is then left
# with this much of its power.
_LIMIT, _AROUND = 1.5, 24
_NOISE_LEFT = 1 - math.exp(-_LIMIT)
_TILE_LAGS, _MOST_PATHS = 512, 24


class Dwell(NamedTuple):
    """The pulses of a dwell.

    Attributes:
        middle: Its place at lag 0, in the samples that come with it.
        offsets: Those of its pulses from there.
    """

    middle: float
    offsets: Floats
    signs: Floats


class Trellis(NamedTuple):
    """The latest dwells of a source, on a ring. A rate is the change of a path's lag in a sample.

    Attributes:
        scores: Of the best path to each state, by dwell, rate and lag.
        origins: For each dwell, the lag of its first column.
        length: That of a dwell.
        cycles: Those of the tone in one sample.
        turn: How many of the finest steps of rate one step is.
    """

    scores: Floats
    origins: Integers
    rates: Floats
    length: float
    cycles: float
    turn: int


def new_trellis(dwells: int, rates: Floats, lags: int, length: float, cycles: float, turn: int) -> Trellis:
    """Return a trellis in which nothing stands out."""
    scores = np.full((dwells, len(rates), lags), USUAL_SCORE, np.float32)
    return Trellis(scores, np.zeros(dwells, np.int64), rates, length, cycles, turn)


@long_kernel
def advance(trellis: Trellis, number: int, origin: int, samples: Complexes, dwell: Dwell) -> None:
    """Take in the dwell of some number, at lags from ``origin`` on."""
    ring, rates, lags = trellis.scores.shape
    before, now = trellis.scores[(number - 1) % ring], trellis.scores[number % ring]
    trellis.origins[number % ring], best = origin, np.empty(lags + 2, np.float32)
    for rate in range(rates):
        best[:], shift = 0, _shift(trellis, number, rate) + 1
        low, high = max(shift, 0), min(lags + shift, lags + 2)
        for other in range(
            max(rate - MOST_TURN // trellis.turn, 0), min(rate + MOST_TURN // trellis.turn + 1, rates)
        ):
            cost, some, out = (
                np.float32(TURN_COST * trellis.turn * abs(other - rate)),
                before[other, low - shift :],
                best[low:high],
            )
            for n in range(len(out)):
                out[n] = max(out[n], some[n] - cost)
        row, earlier, later = now[rate], best[:lags], best[2:]
        for n in range(lags):
            slid = max(earlier[n], later[n]) - np.float32(SLIDE_COST)
            row[n] = np.float32(PATH_MEMORY) * max(best[n + 1], slid, np.float32(USUAL_SCORE / 2))
    for first in range(0, lags, _TILE_LAGS):
        _add_scores(trellis, now, first, min(_TILE_LAGS, lags - first), samples, dwell, origin)


@shared
def _shift(trellis: Trellis, number: int, rate: int) -> int:
    """Return by how many columns a path moves into a dwell. The fractions add up over the dwells."""
    ring, each = len(trellis.origins), trellis.rates[rate] * trellis.length
    moved = math.floor(each * (number + 1) + 0.5) - math.floor(each * number + 0.5)
    return int(moved - trellis.origins[number % ring] + trellis.origins[(number - 1) % ring])


@shared
def _add_scores(
    trellis: Trellis, now: Floats, first: int, lags: int, samples: Complexes, dwell: Dwell, origin: int
) -> None:
    count, walk = len(dwell.offsets), math.ceil(abs(trellis.rates[0]) * trellis.length) + 1
    rows, starts = np.empty((count, 3, lags + 2 * walk), np.float32), np.empty(count, np.int64)
    for pulse in range(count):
        starts[pulse] = round(dwell.middle + dwell.offsets[pulse]) - walk
        _limit(samples, starts[pulse] + origin + first, rows[pulse])
    real, imag, total = np.empty(lags, np.float32), np.empty(lags, np.float32), np.empty(lags, np.float32)
    for number in range(len(now)):
        real[:], imag[:], total[:], rate = 0, 0, 0, trellis.rates[number]
        for pulse in range(count):
            offset = dwell.offsets[pulse]
            turn = dwell.signs[pulse] * cmath.exp(2j * math.pi * trellis.cycles * rate * offset)
            at, cosine, sine = (
                round(dwell.middle + offset * (1 + rate)) - starts[pulse],
                np.float32(turn.real),
                np.float32(turn.imag),
            )
            i, q, powers = rows[pulse, 0, at:], rows[pulse, 1, at:], rows[pulse, 2, at:]
            for n in range(lags):
                real[n] += i[n] * cosine - q[n] * sine
            for n in range(lags):
                imag[n] += i[n] * sine + q[n] * cosine
            for n in range(lags):
                total[n] += powers[n]
        out, least = now[number, first:], np.float32(_NOISE_LEFT * count + 1e-9)
        for n in range(lags):
            out[n] += np.float32(1 - PATH_MEMORY) * (real[n] ** 2 + imag[n] ** 2) / max(total[n], least)


@shared
def abs_squared(value: complex) -> float:
    """Return a sample's power, which its own type might not hold."""
    return float(np.float64(value.real) ** 2 + np.float64(value.imag) ** 2)


@shared
def _limit(samples: Complexes, first: int, row: Floats) -> None:
    """Fill three rows with the I, the Q and the power of some samples, each over the level around it."""
    count, span = row.shape[1], 2 * _AROUND + 1
    sums, some, total = np.zeros(count + span), np.zeros(count + span, np.complex64), 0.0
    for n in range(max(_AROUND - first, 0), min(len(samples) - first + _AROUND, count + span)):
        some[n] = samples[np.uint64(first - _AROUND + n)]
    for n in range(count + span - 1):
        total += abs_squared(some[n])
        sums[n + 1] = total
    parts, ends = some[_AROUND:].view(np.float32), sums[span:]
    for n in range(count):
        i, q = np.float64(parts[2 * n]), np.float64(parts[2 * n + 1])
        scale = 1 / math.sqrt(max((ends[n] - sums[n]) / span, (i * i + q * q) / _LIMIT) + 1e-300)
        row[0, n], row[1, n], row[2, n] = i * scale, q * scale, (i * i + q * q) * scale * scale


@kernel
def paths_to(trellis: Trellis, number: int, depth: int, least: float) -> tuple[Floats, Floats]:
    """Return the paths that end in a dwell with over the ``least`` score, best first, and those scores.

    Each has its last ``depth`` dwells. One that has only branched off a better one is left out.
    """
    ring, rates, lags = trellis.scores.shape
    now, peaks = trellis.scores[number % ring], np.zeros(lags, np.float32)
    for rate in range(rates):
        for n in range(lags):
            peaks[n] = max(peaks[n], now[rate, n])
    is_peak = peaks > least
    for n in range(lags):
        is_peak[n] &= peaks[max(n - 1, 0)] <= peaks[n] >= peaks[min(n + 1, lags - 1)]
    paths, scores, count = np.empty((_MOST_PATHS, depth, 3)), np.empty(_MOST_PATHS), 0
    while count < _MOST_PATHS:
        lag = -1
        for n in range(lags):
            lag = n if is_peak[n] and (lag < 0 or peaks[n] > peaks[lag]) else lag
        if lag < 0:
            break
        is_peak[lag], scores[count], rate = False, peaks[lag], 0
        while now[rate, lag] < peaks[lag]:
            rate += 1
        _trace(trellis, number, rate, lag, paths[count])
        is_new = True
        for other in range(count):
            for back in range(max(depth - 2 * MOST_TURN, 0), depth):
                one, another = paths[count, back], paths[other, back]
                is_new &= abs(one[LAG] - another[LAG]) > 1 or abs(one[RATE] - another[RATE]) > 1
        count += is_new
    return paths[:count], scores[:count]


@shared
def _trace(trellis: Trellis, number: int, rate: int, column: int, path: Floats) -> None:
    """Fill in the best path to a state, from its end."""
    (ring, rates, lags), most = trellis.scores.shape, MOST_TURN // trellis.turn
    for back in range(len(path)):
        dwell, row = number - back, path[len(path) - 1 - back]
        row[LAG], row[RATE] = trellis.origins[dwell % ring] + column, rate
        score, before = trellis.scores[dwell % ring, rate, column], trellis.scores[(dwell - 1) % ring]
        straight, usual, best = column - _shift(trellis, dwell, rate), rate, USUAL_SCORE / 2
        column, earlier = min(max(straight, 0), lags - 1), best
        for other in range(max(usual - most, 0), min(usual + most + 1, rates)):
            for n in range(max(straight - 1, 0), min(straight + 2, lags)):
                value = (
                    before[other, n]
                    - TURN_COST * trellis.turn * abs(other - usual)
                    - SLIDE_COST * abs(n - straight)
                )
                if value > best:
                    best, rate, column, earlier = value, other, n, before[other, n]
        row[SCORE] = (score - PATH_MEMORY * earlier) / (1 - PATH_MEMORY)
