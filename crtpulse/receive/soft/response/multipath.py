"""How far paths that overlap the direct one may pull its time, judged by what they do to a pulse's shape.

Such a path cannot be told from the transmitter's own edges well enough to correct for it. But no error of a
clock, a carrier or a real filter turns the phase at both edges or skews them, as a delayed copy does. So
short groups of pulses are compared in those shapes. The energy that they have in common is that of a time
error about as large as the pull. It counts when it is more than chance, or when the source fades, since only
multipath does that.
"""

import math
from functools import lru_cache

import numpy as np

from crtpulse import pulse
from crtpulse.arrays import Floats, Integers
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.signal.correlator import OTHERS, TIMED
from crtpulse.receive.soft.signal.history import Gates, History
from crtpulse.receive.soft.tracking.estimate import Estimate

# In pulse widths: how far a window reaches beyond each edge, and the delays of the copies.
_MARGIN, _DELAYS = 0.2, np.array([0.05, 0.15, 0.4])
_PHASES = 8


def multipath_sigma(history: History, key: int, slots: Integers, estimate: Estimate) -> float:
    """Return the standard deviation of the pull on the pulses in ``slots``, in fine samples."""
    grid, (clock, level, (width, _, pieces), *_) = history.grid, estimate
    if pieces != 1 or width < tuning.SHAPE_SAMPLES or not estimate.has_high_snr(history):
        return 0.0
    reading = history.read(key, clock, estimate.filter, slots, Gates(np.zeros_like(slots), _MARGIN * width))
    edges = clock.at_each(slots[(reading[TIMED] > 0) & (reading[OTHERS] < 1)][: tuning.SHAPE_PULSES])
    if (groups := len(edges) // tuning.SHAPE_GROUP) < 2:
        return 0.0
    edges, length = edges[: groups * tuning.SHAPE_GROUP], math.ceil((1 + 2 * _MARGIN) * width)
    starts = np.rint(edges - _MARGIN * width)
    rows = history.windows(starts, length) * np.exp(-2j * np.pi * estimate.carrier.value * np.arange(length))
    phases = ((edges - _MARGIN * width - starts + 0.5) * _PHASES).astype(np.int64).clip(0, _PHASES - 1)
    shapes, copies = _shapes(round(width * 8) / 8, length, grid.decimation)
    gains = np.sum(rows * shapes[phases], axis=1) / np.sum(shapes[phases] ** 2, axis=1)
    rows *= np.exp(-1j * np.angle(gains))[:, None]
    parts = np.stack([rows.real, rows.imag], axis=1).reshape(len(rows), -1)
    sizes = np.abs(gains).reshape(groups, -1)
    scores = np.einsum("ns,nsk->nk", parts, copies[phases]).reshape(*sizes.shape, -1) * sizes[..., None]
    # Only what two pulses have in common counts, which neither noise nor a foreign pulse is.
    pairs = np.triu(scores @ np.swapaxes(scores, 1, 2), 1)
    common, chance = pairs.sum(), math.sqrt(np.sum(pairs**2))
    by_noise = tuning.MISFIT_SIGMAS * 2 / level.mean * math.sqrt(2 / len(edges))
    if level.spread**2 > tuning.FADING**2 + by_noise:
        common = max(common, 0) + chance / 2  # about the mean of what it may be, given that it is positive
    elif common <= tuning.MISFIT_SIGMAS * chance:
        return 0.0
    energy = common / np.triu(sizes[:, None] ** 2 * sizes[..., None] ** 2, 1).sum()
    return tuning.PULL * math.sqrt(energy * pulse.EDGE * width)


@lru_cache(maxsize=16)
def _shapes(width: float, length: int, group: int) -> tuple[Floats, Floats]:
    """For each sampling phase, return the pulse, and orthonormal shapes in I and Q that only copies make."""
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
    return plain, bases[..., -2 * len(copies) :]
