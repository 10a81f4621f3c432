"""How far paths that overlap the direct one may pull its time, judged by what they do to a pulse's shape.

Such a path cannot be told from the transmitter's own edges well enough to correct for it. But no error of a
clock, a carrier or a real filter turns the phase at both edges or skews them, as a delayed copy does. So
short groups of pulses are compared in those shapes. The energy that they have in common is that of a time
error about as large as the pull. It counts when it is more than chance, or when the source fades, since only
multipath does that.
"""

import cmath
import math
from functools import lru_cache

import numpy as np

from crtpulse import pulse
from crtpulse.arrays import Complexes, Floats, Integers
from crtpulse.receive.compiled import kernel, shared
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.scales import Scales
from crtpulse.receive.soft.signal.clock import bends_at
from crtpulse.receive.soft.signal.correlator import OTHERS, TIMED
from crtpulse.receive.soft.signal.store import Gates, Store, read, windows
from crtpulse.receive.soft.tracking.estimate import Estimate, has_high_snr

# In pulse widths: how far a window reaches beyond each edge, and the delays of the copies.
_MARGIN, _DELAYS = 0.2, np.array([0.05, 0.15, 0.4])
_PHASES = 8

Shapes = tuple[Floats, Floats]


@shared
def is_shape_due(age: int) -> bool:
    """Tell whether a run that shows no multipath is measured again, so many periods after it began."""
    return age < 2 or age % tuning.SHAPE_PERIODS == 0


@shared
def multipath_sigma(store: Store, key: int, slots: Integers, estimate: Estimate, shapes: Shapes) -> float:
    """Return the standard deviation of the pull on the pulses in ``slots``, in fine samples.

    ``shapes`` are the ``shapes_for`` the width of the estimate's filter.
    """
    clock, level, (width, _, pieces) = estimate[:3]
    if pieces != 1 or width < tuning.SHAPE_SAMPLES or not has_high_snr(store, estimate):
        return 0.0
    gates = Gates(np.zeros(len(slots), np.int64), _MARGIN * width, 0.0)
    reading, bends = read(store, key, clock, estimate.filter, slots, gates), bends_at(clock.bend, slots)
    starts = _clear_starts(
        reading, slots, (clock.slot, clock.position - _MARGIN * width, clock.spacing), bends
    )
    if len(starts) < 2 * tuning.SHAPE_GROUP:
        return 0.0
    rows = windows(store, starts, shapes[0].shape[1])
    common, chance, scale = _in_common(rows, starts, estimate.carrier.value, *shapes)
    by_noise = tuning.MISFIT_SIGMAS * 2 / level.mean * math.sqrt(2 / len(starts))
    if level.spread**2 > tuning.FADING**2 + by_noise:
        common = max(common, 0.0) + chance / 2  # about the mean of what it may be, given that it is positive
    elif common <= tuning.MISFIT_SIGMAS * chance:
        return 0.0
    return tuning.PULL * math.sqrt(common / scale * pulse.EDGE * width)


@kernel
def _clear_starts(
    reading: Floats, slots: Integers, line: tuple[float, float, float], bends: Floats
) -> Floats:
    """Return where the windows begin of whole groups of the pulses that no other touches."""
    starts, count = np.empty(tuning.SHAPE_PULSES), 0
    for i in range(len(slots)):
        if count < len(starts) and reading[TIMED, i] > 0 and reading[OTHERS, i] < 1:
            starts[count] = line[1] + (slots[i] - line[0]) * line[2] + (bends[i] if len(bends) else 0.0)
            count += 1
    return starts[: count - count % tuning.SHAPE_GROUP]


@kernel
def _in_common(
    rows: Complexes, starts: Floats, carrier: float, shapes: Floats, copies: Floats
) -> tuple[float, float, float]:
    """Return the energy that pairs of pulses share in the shapes of copies, its deviation, and its scale.

    Only what two pulses have in common counts, which neither noise nor a foreign pulse is.
    """
    (count, length), kinds = rows.shape, copies.shape[2]
    turns, scores, powers = np.empty(length, np.complex128), np.zeros((count, kinds)), np.empty(count)
    for n in range(length):
        turns[n] = cmath.exp(-2j * math.pi * carrier * n)
    common = squares = scale = 0.0
    for row, start in enumerate(starts):
        phase = min(int((start - np.rint(start) + 0.5) * _PHASES), _PHASES - 1)
        gain, energy = 0j, 0.0
        for n in range(length):
            gain, energy = gain + rows[row, n] * turns[n] * shapes[phase, n], energy + shapes[phase, n] ** 2
        back = gain.conjugate() * (1 / energy)
        powers[row] = back.real**2 + back.imag**2
        for n in range(length):
            value = rows[row, n] * turns[n] * back
            for kind in range(kinds):
                scores[row, kind] += (
                    value.real * copies[phase, n, kind] + value.imag * copies[phase, length + n, kind]
                )
        for other in range(row - row % tuning.SHAPE_GROUP, row):
            pair = 0.0
            for kind in range(kinds):
                pair += scores[row, kind] * scores[other, kind]
            common, squares, scale = common + pair, squares + pair * pair, scale + powers[row] * powers[other]
    return common, math.sqrt(squares), scale


def rehearse_multipath() -> None:
    """Load the kernels here."""
    starts = _clear_starts(np.zeros((0, 0)), np.zeros(0, np.int64), (0.0, 0.0, 0.0), np.zeros(0))
    _in_common(np.zeros((0, 0), np.complex64), starts, 0.0, np.zeros((0, 0)), np.zeros((0, 0, 0)))


def shapes_for(scales: Scales, width: float) -> Shapes:
    """For each sampling phase, return the pulse, and orthonormal shapes in I and Q that only copies make."""
    if scales.pieces == 0 or width < tuning.SHAPE_SAMPLES:
        return np.zeros((0, 0)), np.zeros((0, 0, 0))
    return _shapes(round(width * 8) / 8, math.ceil((1 + 2 * _MARGIN) * width), scales.decimation)


@lru_cache(maxsize=16)
def _shapes(width: float, length: int, group: int) -> Shapes:
    within = (np.arange(min(group, 8)) + 0.5) / min(group, 8)
    time = np.arange(length) - _MARGIN * width - ((np.arange(_PHASES)[:, None] + 0.5) / _PHASES - 0.5)

    def shape(delay: float = 0.0, wider: float = 0.0) -> Floats:
        shapes: Floats = pulse.envelope(time[..., None] + within - delay + wider / 2, width + wider).mean(
            axis=2
        )
        return shapes

    step, along, plain = pulse.EDGE * width / 8, time / width - 0.5, shape()
    drifts = [plain, plain * along, plain * along**2]
    edges = [shape(step) - shape(-step), shape(step) + shape(-step), shape(wider=step)]
    copies = [shape(delay * width) for delay in _DELAYS]
    none = np.zeros_like(plain)
    columns = [(one, none) for one in drifts + edges] + [(none, one) for one in drifts]
    columns += [(one, none) for one in copies] + [(none, one) for one in copies]
    bases, triangles = np.linalg.qr(np.stack([np.hstack(column) for column in columns], axis=2))
    bases *= np.sign(np.diagonal(triangles, axis1=1, axis2=2))[:, None]
    return plain, bases[..., -2 * len(copies) :].copy()
