"""The log-likelihood ratio (LLR) of a pulse in a slot, against noise and foreign pulses alike.

A slot's energy has the density n in noise, s with a pulse like the track's, and a with one of any level. The
first two are Gamma laws with the right mean and variance.

    H0, no pulse:  w0 n + w1 s + w2 a
    H1, a pulse:   w0 ((1 - m - e) s + m n + e a) + w1 s + w2 a

The pulse is missing with chance m, and of another level with chance e. The shares w are fitted to slots where
the track should be silent, so whatever fills those as well gives no evidence.
"""

import math

import numpy as np

from crtpulse.arrays import Floats
from crtpulse.receive.compiled import kernel, shared
from crtpulse.receive.records import Table
from crtpulse.receive.soft.signal.track import Track
from crtpulse.receive.soft.tuning import (
    ANY_LEVEL_NEPERS,
    HIDDEN_WEIGHT,
    HIDING_LEVEL,
    HIGH_SNR,
    LEAST_FOREIGN,
    LEAST_SPREAD,
    MISSING_CHANCE,
    QUIET_SIGMAS,
    STRAY_CHANCE,
)

#: The columns of a table of densities: n, s and a over the greatest, the LLR's weight, and e.
NOISE, ALIKE, ANY_LEVEL, WEIGHT, STRAY = range(5)
#: The shares that are expected of a channel that is not yet known.
QUIET_SHARES = (0.94, 0.03, 0.03)
_EM_ROUNDS = 12


@kernel
def densities_of(track: Track, readings: Table) -> Floats:
    """Return a row of densities for each reading."""
    densities, spread = np.ones((len(readings), 5)), min(max(track.spread, LEAST_SPREAD), 1.0)
    for n in range(len(readings)):
        one = readings[n]
        if one.dof == 0:
            densities[n, WEIGHT] = 0
            continue
        # Where the noise has risen, the pulses may not have risen with it.
        signal = track.level * one.share * (min(one.gain / track.gain, 1.0) ** 2 if track.gain else 1.0)
        # A slot far under the assumed noise, as in a file that has none, is empty and no stranger.
        energy = max(one.energy, one.dof - QUIET_SIGMAS * one.noise, 0.01 * one.dof)
        mean, variance = one.dof + one.others, one.noise**2 + one.others * (2 + one.others)
        densities[n, NOISE] = _gamma_density(energy, mean, variance)
        variance += signal * (2 + 2 * one.others / one.dof + spread**2 * signal)
        densities[n, ALIKE] = _gamma_density(energy, mean + signal, variance)
        densities[n, ANY_LEVEL] = (energy / (energy + mean)) ** 2 / ANY_LEVEL_NEPERS
        # Under a known pulse the model is rough, and the same slots are hidden period after period.
        densities[n, WEIGHT] = HIDDEN_WEIGHT if one.others > HIDING_LEVEL * signal + 2 * one.noise else 1.0
        # A weak source may not claim loud strays: it would lose nothing by all the pulses that it lacks.
        densities[n, STRAY] = STRAY_CHANCE * min(track.level / (HIGH_SNR * one.noise), 1.0) ** 2
    return densities


@kernel
def fit_shares(track: Track, silent: Floats, memory: float) -> None:
    """Fit the shares to silent slots by expectation-maximisation. The old ones count as ``memory`` slots."""
    shares = track.shares
    old = shares[0] * memory, shares[1] * memory, shares[2] * memory
    for _ in range(_EM_ROUNDS if memory < len(silent) else 2):
        quiet, alike, other = old
        for n in range(len(silent)):
            parts = (
                shares[0] * silent[n, NOISE],
                shares[1] * silent[n, ALIKE],
                shares[2] * silent[n, ANY_LEVEL],
            )
            weight = (silent[n, WEIGHT] == 1) / (parts[0] + parts[1] + parts[2])
            quiet, alike, other = (
                quiet + weight * parts[0],
                alike + weight * parts[1],
                other + weight * parts[2],
            )
        total = quiet + alike + other
        shares[1], shares[2] = max(alike / total, LEAST_FOREIGN), max(other / total, LEAST_FOREIGN)
        shares[0] = max(1 - shares[1] - shares[2], LEAST_FOREIGN)


@kernel
def llrs_of(track: Track, densities: Floats) -> Floats:
    """Return each slot's LLR."""
    llrs, quiet, like, other = np.empty(len(densities)), track.shares[0], track.shares[1], track.shares[2]
    for n in range(len(llrs)):
        noise, alike, any_level = densities[n, NOISE], densities[n, ALIKE], densities[n, ANY_LEVEL]
        foreign, stray = like * alike + other * any_level, densities[n, STRAY]
        own = (1 - MISSING_CHANCE - stray) * alike + MISSING_CHANCE * noise + stray * any_level
        llrs[n] = densities[n, WEIGHT] * math.log((quiet * own + foreign) / (quiet * noise + foreign))
    return llrs


@shared
def _gamma_density(value: float, mean: float, variance: float) -> float:
    """Return that of the value's logarithm, by Stirling's series in a form that keeps its precision."""
    shape, ratio = mean * (mean / variance), value / mean
    scale = shape / math.sqrt(2 * math.pi * (shape + 1 / 6 + 1 / (60 * shape + 2)))
    return max(scale * math.exp(max(shape * (math.log(ratio) - ratio + 1), -99.0)), 1e-26)
