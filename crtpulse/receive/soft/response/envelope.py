"""A swept pulse's carrier, from where its envelope lies on its sweep.

A sweep that is higher by some hertz is the same sweep a little earlier, but for its ends. Reflections bend
those, so they are held against the sum of all paths, times a smooth gain for the radio's filter.
"""

import math

import numpy as np

from crtpulse import pulse
from crtpulse.arrays import Complexes, Floats
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.signal.track import MIDDLE, Track

_GAIN_TERMS = 4


def fit_carrier(
    grid: Grid, track: Track, times: Floats, gains: Complexes, heard: Complexes, noise: float
) -> None:
    """Take a mean pulse into a track's carrier, and move its clock so that the sweep stays where it is.

    Args:
        times: Those of the samples that were ``heard``, with a row from the edge of each path.
        noise: The power of the noise in one sample.
    """
    sweeps = gains[:, None] * np.exp(1j * np.pi * grid.sweep * (times - grid.pulse / 2) ** 2)
    early, late = pulse.envelope(times + np.array([0.5, -0.5])[:, None, None], grid.pulse)
    model, slope = (sweeps * (early + late)).sum(axis=0) / 2, (sweeps * (late - early)).sum(axis=0)
    across = np.vander(np.linspace(-1, 1, len(heard)), min(_GAIN_TERMS, len(heard) // 4 + 1)).T
    terms, left = np.vstack([slope, model * across]), heard - model
    inverse = np.linalg.inv((terms @ terms.conj().T).real + 1e-12 * np.eye(len(terms)))
    steps = inverse @ (terms.conj() @ left).real
    # What is left on the edges, beyond noise, shows how far the model may have moved them.
    steepness = np.abs(slope) ** 2
    weights = steepness / (steepness.sum() + 1e-30)
    chance = noise * (1 + tuning.HUBER_SIGMAS * math.sqrt(weights @ weights))
    misfit = max(weights @ np.abs(left - steps @ terms) ** 2 - chance, 0.0)
    track.pull = math.sqrt(misfit / 2 / (weights @ steepness + 1e-30))

    variance = track.carrier_sigma**2 + (tuning.CARRIER_WANDER / grid.pulse) ** 2
    if math.isinf(variance):
        variance = ((grid.plan.tolerance_hz or grid.plan.sweep_hz) * grid.fine_s) ** 2
    measured = inverse[0, 0] * noise / 2 * grid.sweep**2
    share = variance / (variance + measured)
    later = share * min(max(steps[0], -pulse.EDGE * grid.pulse), pulse.EDGE * grid.pulse)
    track.carrier = track.tuning = track.tuning + later * grid.sweep
    # The step is right only as far as the edges are straight.
    bent = later**2 / (pulse.EDGE * grid.pulse) * grid.sweep
    track.carrier_sigma, track.position = math.sqrt(share * measured + bent**2), track.position + later
    track.fixes[:, MIDDLE] += later
