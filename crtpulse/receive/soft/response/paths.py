"""The paths in a response: copies of one pulse's shape, fitted together.

The loudest peak of what is left becomes a path, and then all paths are corrected in turn until they settle
(Li and Stoica's RELAX). So neither a sidelobe nor the skirt of a near reflection moves the first arrival.
"""

import math
from typing import NamedTuple

import numpy as np

from crtpulse.arrays import Complexes, Floats
from crtpulse.receive.compiled import kernel, shared
from crtpulse.receive.soft.tuning import FAINTEST_ARRIVAL, MAX_ECHOES, NEAREST_PATH, PATH_PULL

#: The columns of a table of paths: where each lies, the standard deviation of that, and its power.
PLACE, SIGMA, POWER = range(3)

_PHASES, _ROUNDS = 32, 30
# In resolution cells: how far to each side of its peak a path is fitted, and a step that ends the fit.
_FITTED, _SETTLED = 0.4, 2e-4


class Shape(NamedTuple):
    """What a response shows of one path. Lengths are in the response's own steps.

    Attributes:
        values: At ``_PHASES`` in a step, with a peak of 1 in the middle.
        resolution: The distance between two paths that can just be told apart.
        curvature: That of its peak, which is the square of the RMS bandwidth in radians.
        error: The share by which its sidelobes may be other than they are given.
    """

    values: Complexes
    resolution: float
    curvature: float
    error: float


def shape_of(spectrum: Complexes, reach: int, resolution: float, error: float) -> Shape:
    """Return the shape that has a spectrum, in the order of the DFT, up to ``reach`` steps from its peak."""
    size, half = len(spectrum), len(spectrum) // 2
    padded = np.concatenate([spectrum[:half], np.zeros((_PHASES - 1) * size), spectrum[half:]])
    values = np.fft.ifft(padded)[np.arange(-reach * _PHASES, reach * _PHASES + 1)]
    weights, angles = np.abs(spectrum) / np.abs(spectrum).sum(), 2 * np.pi * np.fft.fftfreq(size, 1.0)
    curvature = weights @ angles**2 - (weights @ angles) ** 2
    return Shape(values / values[reach * _PHASES], float(resolution), float(curvature), error)


@kernel
def fit_paths(response: Complexes, shape: Shape, noise: float, surprise: float) -> tuple[Floats, Complexes]:
    """Return a row and a gain for the first arrival and for each path after it, in the order of time.

    There is none if no power passes ``surprise`` times the ``noise``.
    """
    places, gains, count = np.zeros(MAX_ECHOES + 1), np.zeros(MAX_ECHOES + 1, np.complex128), 0
    while count < len(places):
        best, most = -1, surprise * noise
        for n in range(1, len(response) - 1):
            if response[n].real ** 2 + response[n].imag ** 2 < most / 4:  # then no path is here
                continue
            left = _left(response, shape, places[:count], gains, n)
            power = left.real**2 + left.imag**2
            if power > most and _stands_apart(shape, places[:count], gains, n, power):
                best, most, gains[count] = n, power, left
        if best < 0:
            break
        places[count], count = best, count + 1
        if not _settle(response, shape, places[:count], gains):
            count -= 1
            _settle(response, shape, places[:count], gains)
            break
    return _in_order(shape, places[:count], gains, noise)


@shared
def _at(shape: Shape, offset: float) -> complex:
    place = offset * _PHASES + len(shape.values) // 2
    if not 0 <= place < len(shape.values) - 1:
        return 0j
    low = shape.values[int(place)]
    return complex(low + (place - int(place)) * (shape.values[int(place) + 1] - low))


@shared
def _left(response: Complexes, shape: Shape, places: Floats, gains: Complexes, n: int) -> complex:
    value = np.complex128(response[n])
    for path in range(len(places)):
        value -= gains[path] * _at(shape, n - places[path])
    return complex(value)


@shared
def _stands_apart(shape: Shape, places: Floats, gains: Complexes, n: int, power: float) -> bool:
    """Tell whether a power is more than what a wrong shape could leave of the known paths."""
    for path in range(len(places)):
        cells = abs(n - places[path]) / shape.resolution
        if cells < NEAREST_PATH or power * (math.pi * cells) ** 2 < abs(shape.error * gains[path]) ** 2:
            return False
    return True


@shared
def _settle(response: Complexes, shape: Shape, places: Floats, gains: Complexes) -> bool:
    """Take Gauss-Newton steps on each path in turn. Tell whether the last one keeps apart from the rest."""
    reach = max(_FITTED * shape.resolution, 1.5)
    for _ in range(_ROUNDS):
        moved = 0.0
        for path in range(len(places)):
            more, later, energy, steepness = 0j, 0j, 1e-30, 1e-30
            low, high = math.ceil(places[path] - reach), math.ceil(places[path] + reach)
            for n in range(max(low, 0), min(high, len(response))):
                left, offset = _left(response, shape, places, gains, n), n - places[path]
                value, slope = _at(shape, offset), (_at(shape, offset - 0.1) - _at(shape, offset + 0.1)) / 0.2
                more, energy = more + left * value.conjugate(), energy + abs(value) ** 2
                later, steepness = later + left * slope.conjugate(), steepness + abs(slope) ** 2
            step = min(max((later / (gains[path] + 1e-30)).real / steepness, -reach / 3), reach / 3)
            places[path], gains[path] = places[path] + step, gains[path] + more / energy
            moved = max(moved, abs(step) * abs(gains[path] / (gains[0] + 1e-30)))
        for path in range(len(places) - 1):
            if abs(places[path] - places[-1]) < NEAREST_PATH * shape.resolution:
                return False
        if moved < _SETTLED * shape.resolution:
            break
    return True


@shared
def _in_order(shape: Shape, places: Floats, gains: Complexes, noise: float) -> tuple[Floats, Complexes]:
    loudest = others = 0.0
    for path in range(len(places)):
        loudest, others = max(loudest, abs(gains[path]) ** 2), others + abs(gains[path]) ** 2
    rows, ordered, count, after = np.empty((len(places), 3)), np.empty_like(gains), 0, -math.inf
    for _ in range(len(places)):
        path = -1
        for other in range(len(places)):
            path = other if places[other] > after and (path < 0 or places[other] < places[path]) else path
        after, power = places[path], abs(gains[path]) ** 2
        if count or power > FAINTEST_ARRIVAL * loudest:
            # Where there are many paths, some are too near to be told apart.
            pull = (PATH_PULL * shape.resolution) ** 2 * min(others / power - 1, 1.0)
            rows[count, PLACE], rows[count, POWER], ordered[count] = after, power, gains[path]
            rows[count, SIGMA], count = math.sqrt(noise / (2 * power * shape.curvature) + pull), count + 1
    return rows[:count], ordered[:count]
