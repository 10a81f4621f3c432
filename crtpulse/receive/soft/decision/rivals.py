"""Whether a track's pulses are a source's at all.

A schedule is q places in a row on an orbit. A source fills them all alike, and leaves the places beside them
empty. Much else fills them too, in part: a regular train fills some of the schedule's p combs, and a rhythm
near the schedule's own, or a schedule with another q or slot, blurs its two ends.
"""

import math

import numpy as np

from crtpulse.arrays import Floats, Integers
from crtpulse.receive.records import copy_of
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.signal.correlator import read
from crtpulse.receive.soft.signal.history import History
from crtpulse.receive.soft.signal.track import Track
from crtpulse.receive.soft.tracking.discriminators import clip_level

# So many cycles in a pulse from its carrier, a pulse has no energy.
_NULL_CYCLES = 2
# The shares of their slots that a source may fill, and that a rival may.
_OWN, _FOREIGN = np.array([[1.0], [0.85]]), np.array([[0.01], [0.25], [0.5], [0.99]])


def source_llr(llrs: Floats, places: Integers, p: int, q: int) -> float:
    """Return a source's LLR against noise, for slots with some places. No one comb may carry the case."""
    combs = np.bincount(places[places < q] % p, llrs[places < q], p)
    return float(combs.sum() - max(combs.max() - tuning.ONE_COMB_LLR, 0))


def rival_odds(llrs: Floats, places: Integers, p: int, q: int) -> float:
    """Return the log odds of the best pattern that is no source, against the source."""
    period, reach = p * q, min(q // 2, (p * q - q) // 4)
    near = (places + reach) % period
    ratios, near = np.exp(llrs[near < q + 2 * reach]), near[near < q + 2 * reach]

    def by_place(shares: Floats) -> Floats:
        return np.array([np.bincount(near, row, q + 2 * reach) for row in np.log1p(shares * (ratios - 1))])

    own, foreign = by_place(_OWN)[:, reach : reach + q], by_place(_FOREIGN)
    gains = foreign[:, reach : reach + q] - own[own.sum(axis=1).argmax()]
    combs = np.array([np.bincount(np.arange(q) % p, row, p) for row in gains])
    by_combs = np.maximum(combs.max(axis=0) - math.log(len(_FOREIGN)), 0).sum()
    # An echo or a twin on a sidelobe fills the places beyond one end only.
    beyond = np.minimum(foreign[:, :reach][:, ::-1].cumsum(axis=1), foreign[:, reach + q :].cumsum(axis=1))
    within = np.minimum(gains[:, :reach].cumsum(axis=1), gains[:, ::-1][:, :reach].cumsum(axis=1))
    uneven = max(by_combs, gains[:-1].sum(axis=1).max(), 2 * (beyond.max(initial=0) + within.max(initial=0)))
    # Noise that swells with the schedule's rhythm half fills all those places. It has no size to choose.
    swelling = 2 * beyond[2, -1] if reach else -math.inf
    return float(max(uneven + tuning.RIVAL_PRIOR, swelling + tuning.STOP_PRIOR))


def is_splatter(history: History, track: Track, slots: Integers) -> bool:
    """Tell whether a track's pulses are only a part of something far wider, such as bursts of noise."""
    if track.pieces != 1 or track.window < 2 * _NULL_CYCLES + 1:
        return False
    beside, excess, slots = copy_of(track), [], slots[-tuning.BACKGROUND_SLOTS // 4 :]
    for cycles in (-_NULL_CYCLES, 0, _NULL_CYCLES):
        beside.tuning = track.tuning + cycles / track.window
        readings = read(history.store, beside, slots, 0.0)
        alone = readings[readings["others"] < readings["noise"]]
        excess.append(np.minimum(alone["energy"] - alone["dof"], clip_level(track.level, 1.0)).sum())
    return bool(min(excess[0], excess[2]) > tuning.SPLATTER_SHARE * excess[1])


def is_off_rate(history: History, track: Track) -> bool:
    """Tell whether a track slides a pulse a period past the tolerance, as a fit to foreign ones can."""
    grid = history.grid
    error = abs(track.spacing / grid.slot - 1) - grid.plan.clock_tolerance_ppm * 1e-6
    return error * history.period > grid.pulse
