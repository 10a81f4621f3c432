"""The response along one path. Its phase tells how the path moves, so a few dwells add up on one delay."""

import cmath
import math

import numpy as np

from crtpulse.arrays import Complexes, Floats, Integers
from crtpulse.receive.compiled import kernel, shared
from crtpulse.receive.soft.signal.matrix import REACH, advanced
from crtpulse.receive.soft.signed.trellis import LAG, RATE, Trellis, abs_squared


@kernel
def response_along(
    trellis: Trellis, path: Floats, samples: Complexes, pulses: Floats, bounds: Integers, reach: int
) -> tuple[Complexes, Floats, Floats]:
    """Return the response within ``reach`` of a path, and the powers that random signs would give it.

    Then comes a column for each dwell: the lag and the rate in its middle, the SNR of its sum, and the SNR
    that a path of power 1 would have.

    Args:
        pulses: A row for each: its place at lag 0, its offset from its dwell's middle, and its sign.
        bounds: Where each dwell's pulses begin, and the last one's end.
    """
    lags, rates = path[:, LAG].copy(), np.empty(len(path))
    for dwell in range(len(path)):
        rates[dwell] = trellis.rates[int(path[dwell, RATE])]
    rows, weights = _rows(samples, pulses, bounds, lags, rates, reach)
    for dwell in range(len(path)):
        some = slice(bounds[dwell], bounds[dwell + 1])
        rates[dwell] += _faster(trellis, rows[some, reach] * weights[some], pulses[some], rates[dwell])
    # The rates know the path's shape far better than the lags do.
    moved, apart = np.zeros(len(path)), lags[0]
    for dwell in range(1, len(path)):
        moved[dwell] = moved[dwell - 1] + (rates[dwell - 1] + rates[dwell]) / 2 * trellis.length
        apart += lags[dwell] - moved[dwell]
    lags = moved + apart / len(path)
    rows, weights = _rows(samples, pulses, bounds, lags, rates, reach)
    response, chance = np.zeros(2 * reach + 1, np.complex128), np.zeros(2 * reach + 1)
    found, total = np.empty((4, len(path))), 1e-300
    for dwell in range(len(path)):
        sums, squares, own = np.zeros_like(response), np.zeros(len(response)), 1e-300
        for pulse in range(bounds[dwell], bounds[dwell + 1]):
            turn = _turn(trellis, pulses[pulse], rates[dwell]) * weights[pulse]
            own += weights[pulse]
            for n in range(len(sums)):
                sums[n] += rows[pulse, n] * turn
                squares[n] += abs_squared(rows[pulse, n] * turn)
        for n in range(len(sums)):
            response[n] += sums[n] * (sums[reach].conjugate() / own)
            chance[n] += squares[n] * abs_squared(sums[reach] / own)
        found[0, dwell], found[1, dwell] = lags[dwell], rates[dwell]
        found[2, dwell], found[3, dwell] = abs_squared(sums[reach]) / own, own
        total += found[2, dwell]
    return (response / total).astype(np.complex64), chance / total**2, found


@shared
def _turn(trellis: Trellis, pulse: Floats, rate: float) -> complex:
    return complex(pulse[2] * cmath.exp(2j * math.pi * trellis.cycles * rate * pulse[1]))


@shared
def _rows(
    samples: Complexes, pulses: Floats, bounds: Integers, lags: Floats, rates: Floats, reach: int
) -> tuple[Complexes, Floats]:
    """Return the samples around each pulse of a path, and the inverse of their power, or 0 for none."""
    rows, fractions = np.zeros((len(pulses), 2 * (reach + REACH) + 1), np.complex64), np.empty(len(pulses))
    weights = np.zeros(len(pulses))
    for dwell in range(len(lags)):
        for pulse in range(bounds[dwell], bounds[dwell + 1]):
            place = pulses[pulse, 0] + lags[dwell] + rates[dwell] * pulses[pulse, 1]
            first, fractions[pulse], power = round(place) - reach - REACH, place - round(place), 0.0
            for n in range(max(-first, 0), min(len(samples) - first, rows.shape[1])):
                rows[pulse, n] = value = samples[first + n]
                power += abs_squared(value)
            weights[pulse] = rows.shape[1] / power if power else 0.0
    return advanced(rows, fractions), weights


@shared
def _faster(trellis: Trellis, values: Complexes, pulses: Floats, rate: float) -> float:
    """Return the correction to a dwell's rate that adds its pulses best. It is at most two steps."""
    step, change = 0.5 / (trellis.cycles * trellis.length), 0.0
    for _ in range(3):
        total, moment, spread = 0j, 0j, 0j
        for n in range(len(values)):
            value, offset = values[n] * _turn(trellis, pulses[n], rate + change), pulses[n, 1]
            total, moment, spread = total + value, moment + value * offset, spread + value * offset**2
        curvature = (spread * total.conjugate()).real - abs(moment) ** 2
        if curvature > 0:
            more = -(moment * total.conjugate()).imag / curvature / (2 * math.pi * trellis.cycles)
            change += min(max(more, -2 / 3 * step), 2 / 3 * step)
    return change
