"""Smoothed paths of sources, by a Kalman filter and the Rauch-Tung-Striebel smoother."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from crtpulse.arrays import Floats
from crtpulse.checks import positive_number
from crtpulse.events import Event, Position
from crtpulse.locate.geodesy import with_degrees
from crtpulse.locate.motion import predict, transition, update
from crtpulse.locate.site import Site, Source

#: The accelerations that are tried, by how many standard deviations they move a source between positions.
#: With two or three positions nothing can be judged, and the first in this order changes them least.
_SWERVES = 10.0 ** np.arange(3, -3.1, -0.5)


def smooth_paths(results: Iterable[Event], site: Site, acceleration_mps2: float | None = None) -> list[Event]:
    """Return a locator's results with each position moved onto its source's path, and given a velocity.

    Covariances stay as they were, since the errors of the survey and the clocks do not average out.

    Args:
        results: All that a locator gave. Whatever is no ``Position`` is passed on as it is.
        site: The site that they were found on.
        acceleration_mps2: How much a velocity changes in one second. Default: the likeliest for each source.
    """
    smoothed = list(results)
    paths: dict[Source, dict[int, Position]] = defaultdict(dict)
    for index, result in sorted(enumerate(smoothed), key=lambda pair: pair[1].time_s):
        if isinstance(result, Position):
            paths[result.source][index] = result
    for path in (path for path in paths.values() if len({one.time_s for one in path.values()}) > 1):
        for index, state in zip(path, _smooth(list(path.values()), acceleration_mps2), strict=True):
            moved = replace(path[index], position_m=state[::2].tolist(), velocity_mps=state[1::2].tolist())
            smoothed[index] = with_degrees(moved, site.origin_deg)
    return smoothed


def _smooth(positions: Sequence[Position], acceleration_mps2: float | None) -> list[Floats]:
    places_m = np.array([one.position_m for one in positions])
    noises_m2 = np.array([one.covariance_m2 for one in positions])
    steps_s = np.diff([one.time_s for one in positions])
    sigma_m, usual_s = np.sqrt(np.median(np.einsum("kii->ki", noises_m2))), np.median(steps_s[steps_s > 0])
    tried_mps2 = _SWERVES * sigma_m / usual_s**1.5
    if acceleration_mps2 is not None:
        tried_mps2 = np.array([positive_number("the acceleration", acceleration_mps2)])
    size, vague_m = 2 * places_m.shape[1], 10 * (sigma_m + np.abs(np.diff(places_m, axis=0)).max())
    # All the accelerations are filtered side by side.
    state = np.tile(np.kron(places_m[0], [1, 0]), (len(tried_mps2), 1))
    covariance = np.diag(np.tile([vague_m, vague_m / usual_s], size // 2) ** 2)
    filtered, deviances = [], np.zeros(len(tried_mps2))
    for count, (step_s, place_m, noise_m2) in enumerate(zip([0, *steps_s], places_m, noises_m2, strict=True)):
        state, covariance = predict(state, covariance, step_s, tried_mps2[:, None, None])
        errors_m, spreads_m2 = place_m - state[:, ::2], covariance[:, ::2, ::2] + noise_m2
        squares = np.einsum("ki,kij,kj->k", errors_m, np.linalg.inv(spreads_m2), errors_m)
        deviances += (squares + np.linalg.slogdet(spreads_m2)[1]) * (count >= 2)
        state, covariance = update(state, covariance, errors_m, np.eye(size)[::2], noise_m2)
        filtered.append((state, covariance))
    best = deviances.argmin()
    states = [state[best]]
    for (state, covariance), step_s in zip(filtered[-2::-1], steps_s[::-1], strict=True):
        expected, spread = predict(state[best], covariance[best], step_s, tried_mps2[best])
        pull = np.linalg.solve(spread, states[-1] - expected)
        states.append(state[best] + covariance[best] @ transition(size, step_s).T @ pull)
    return states[::-1]
