"""A swept pulse's carrier, from where its envelope lies on its sweep.

A sweep that is higher by some hertz is the same sweep a little earlier, but for its ends. Reflections bend
those, so they are held against the sum of all paths, times a smooth gain for the radio's filter.
"""

import cmath
import math
from collections.abc import Callable
from typing import cast

import numpy as np

from crtpulse import pulse
from crtpulse.arrays import Complexes, Floats
from crtpulse.pulse import EDGE
from crtpulse.receive.compiled import kernel, shared
from crtpulse.receive.soft.signal.track import MIDDLE, Track
from crtpulse.receive.soft.tuning import CARRIER_WANDER, HUBER_SIGMAS

_GAIN_TERMS = 4
_envelope = cast(Callable[[float, float], float], shared(pulse.envelope))


@kernel
def fit_carrier(track: Track, edges: Floats, gains: Complexes, heard: Complexes, noise: float) -> None:
    """Take a mean pulse into a track's carrier, and move its clock so that the sweep stays where it is.

    Args:
        edges: Where each path begins in the samples that were ``heard``.
        noise: The power of the noise in one sample.
    """
    count, width = len(heard), track.window
    terms = min(_GAIN_TERMS, count // 4 + 1)
    # The model times each power of time, then its slope, then what it leaves.
    rows, steepness = np.zeros((terms + 2, count), np.complex128), np.empty(count)
    for n in range(count):
        for path in range(len(edges)):
            time = n + 0.5 - edges[path]
            sweep = gains[path] * cmath.exp(1j * math.pi * track.sweep * (time - width / 2) ** 2)
            early, late = _envelope(time + 0.5, width), _envelope(time - 0.5, width)
            rows[0, n] += sweep * (early + late) / 2
            rows[terms, n] += sweep * (late - early)
        for term in range(1, terms):
            rows[term, n] = rows[term - 1, n] * (2 * n / count - 1)
        rows[terms + 1, n], steepness[n] = heard[n] - rows[0, n], abs(rows[terms, n]) ** 2
    # After Gram and Schmidt, the last share is the slope's least-squares step.
    step = energy = 0.0
    for row in range(terms + 1):
        energy = _dot(rows[row], rows[row]) + 1e-30
        for later in range(row + 1, terms + 2):
            step = _dot(rows[row], rows[later]) / energy
            for n in range(count):
                rows[later, n] -= step * rows[row, n]
    # What is left on the edges, beyond noise, shows how far the model may have moved them.
    total, squares, misfit = 1e-30, 1e-30, 0.0
    for n in range(count):
        total, squares = total + steepness[n], squares + steepness[n] ** 2
        misfit += steepness[n] * abs(rows[terms + 1, n]) ** 2
    track.pull = math.sqrt(
        max(misfit - noise * (total + HUBER_SIGMAS * math.sqrt(squares)), 0.0) / 2 / squares
    )
    _move(track, step, noise / 2 / energy * track.sweep**2)


@shared
def _move(track: Track, step: float, variance: float) -> None:
    """Weigh a step along the sweep, whose carrier has some variance, against what was known."""
    edge, known = EDGE * track.window, track.carrier_sigma**2 + (CARRIER_WANDER / track.window) ** 2
    share = known / (known + variance)
    later = share * min(max(step, -edge), edge)
    track.carrier = track.tuning = track.tuning + later * track.sweep
    # The step is right only as far as the edges are straight.
    track.carrier_sigma = math.sqrt(share * variance + (later**2 / edge * track.sweep) ** 2)
    track.position += later
    for fix in range(track.fix_count):
        track.fixes[fix, MIDDLE] += later


@shared
def _dot(one: Complexes, other: Complexes) -> float:
    total = 0.0
    for n in range(len(one)):
        total += one[n].real * other[n].real + one[n].imag * other[n].imag
    return total
