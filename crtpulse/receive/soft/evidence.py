"""How strongly each slot speaks for a pulse of one source, against noise and foreign pulses alike."""

import math

import numpy as np

from crtpulse.arrays import Flags, Floats, Integers
from crtpulse.receive.soft.measure import DOF, ENERGY, NOISE, OTHERS, SHARE
from crtpulse.receive.soft.summary import PLAIN, Level

# What a source's pulse may be besides its usual self: missing, or of some quite other level.
_MISSING = 0.03
_STRAY = 0.02
_LEAST_SPREAD = 0.2
_QUIETEST_DEVIATIONS = 2.0
# However quiet the channel has been, a foreign pulse may come in this share of the slots.
_LEAST_FOREIGN = 0.003
_BACKGROUND_SLOTS = 2000
_JAM_REACH = 14
_JAMMED = 0.7
_SHOULDER = 0.35


def slot_evidence(reading: Floats, level: Level, silent: Flags, background: Flags) -> Floats:
    """Return the log-likelihood ratio of a pulse in each of a row of slots.

    A slot without a pulse holds noise, a foreign pulse just like the source's, or one of any level. Their
    shares are fitted to the slots where the source should be silent, so whatever fills those as well, be it
    clutter, a carrier or a misjudged noise level, gives no evidence.

    Args:
        silent: The slots that are off the source's schedule.
        background: Those of them to which the shares are fitted.
    """
    heard = reading[DOF] > 0
    dof, others = np.where(heard, reading[DOF], 1.0), reading[OTHERS]
    # A slot far under the assumed noise, as in a file that has none, is empty and no stranger.
    quietest = np.maximum(dof - _QUIETEST_DEVIATIONS * reading[NOISE], 0.01 * dof)
    energy, signal = np.maximum(reading[ENERGY], quietest), level.mean * reading[SHARE]
    mean, variance = dof + others, np.where(heard, reading[NOISE], 1.0) ** 2 + others * (2 + others)
    spread = min(max(level.spread, _LEAST_SPREAD), 1.0)
    pulse_variance = variance + signal * (2 + 2 * others / dof + spread**2 * signal)
    logs = np.stack(
        [
            _log_gamma_density(energy, mean, variance),
            _log_gamma_density(energy, mean + signal, pulse_variance),
            np.log(energy / 12) - 2 * np.log(energy + mean),
        ]
    )
    noise, alike, any_level = densities = np.exp(logs - logs.max(axis=0))
    hidden = others > 0.1 * signal + 2 * reading[NOISE]
    telling = heard & ~hidden
    sample = np.flatnonzero(background & telling)
    sample = sample[:: len(sample) // max(_BACKGROUND_SLOTS, 8 * np.count_nonzero(~silent)) + 1]
    quiet, like, other = _shares(densities[:, sample])
    foreign = like * alike + other * any_level
    without = quiet * noise + foreign
    # A weak source may not claim loud strays: it would lose nothing by all the pulses that it lacks.
    stray = _STRAY * min(level.mean / (PLAIN * max(float(reading[NOISE].max(initial=0)), 1.0)), 1.0) ** 2
    own = (1 - _MISSING - stray) * alike + _MISSING * noise + stray * any_level
    ratio = (quiet * own + foreign) / without
    # The ratio averages 1 where there is no pulse. Holding it to that is what bounds the false alarms.
    excess = max(float(ratio[sample].mean()), 1.0) if len(sample) else 1.0
    # Under a known pulse the model is rough, and the same slots are hidden period after period.
    evidence: Floats = np.log(ratio / excess) * np.where(hidden, 0.5, 1.0) * heard
    loud = 1 - noise / (noise + 0.2 * (alike + any_level))
    evidence[_jammed(loud, silent & telling)] = 0
    return evidence


def support(evidence: Floats, places: Integers, p: int, q: int) -> float:
    """Return the evidence that a row of slots, with these places in the orbit, is a source and nothing else.

    A source has all its pulses. A schedule is p runs of stride p^2, and a foreign train can fill some of
    them, so no one run may carry the case and none may speak clearly against it.
    """
    pulses = evidence[places < q]
    runs = np.bincount(places[places < q] % p, pulses, p)
    plain = pulses[np.abs(pulses) > 1.5]
    if runs[runs < 0].sum() < -6 - 0.3 * p or np.count_nonzero(plain < 0) > 0.27 * len(plain):
        return 0.0
    return float(runs.sum() - max(runs.max() - 4, 0)) if _has_edges(evidence, places, p, q) else 0.0


def _has_edges(evidence: Floats, places: Integers, p: int, q: int) -> bool:
    """Tell whether the evidence ends where the schedule does.

    A schedule picks one part of each cycle of a certain frequency. Interference that swells at that frequency
    fills it, but fills the places on both sides too. A burst fills all places.
    """
    side = q // 2 if p > 3 else q // 4
    kinds = np.searchsorted([q, q + side, p * q - side], places, side="right")
    pulses, after, far, before = np.bincount(kinds, evidence, 4) / np.maximum(np.bincount(kinds, None, 4), 1)
    return bool(far < -0.1 * pulses and min(before, after) - far < _SHOULDER * (pulses - far))


def _shares(densities: Floats) -> Floats:
    """Fit the shares of a mixture by expectation-maximisation, with one imagined slot of each kind."""
    shares = np.array([0.94, 0.03, 0.03])
    for _ in range(12):
        counts = shares * (densities @ (1 / (shares @ densities)))
        shares = np.maximum((counts + 0.5) / (densities.shape[1] + 1.5), _LEAST_FOREIGN)
    normalised: Floats = shares / shares.sum()
    return normalised


def _jammed(loud: Floats, counted: Flags) -> Flags:
    """Tell where most of the nearby silent slots are loud, as under a burst or a carrier."""
    width = 2 * _JAM_REACH + 1
    sums = np.cumsum(np.pad([loud * counted, counted], ((0, 0), (_JAM_REACH + 1, _JAM_REACH))), axis=1)
    louds, counts = sums[:, width:] - sums[:, :-width]
    jammed: Flags = louds > _JAMMED * counts + 1.5
    return jammed


def _log_gamma_density(value: Floats, mean: Floats, variance: Floats) -> Floats:
    shape = mean * mean / variance
    # Stirling's series, two steps up so that it holds for small shapes. SciPy is too slow to import here.
    up = shape + 2
    log_gamma = (up - 0.5) * np.log(up) - up + 1 / (12 * up) - np.log(shape * (shape + 1))
    scaled = value * shape / mean
    density: Floats = shape * np.log(scaled) - scaled - log_gamma - np.log(value * math.sqrt(2 * math.pi))
    return density
