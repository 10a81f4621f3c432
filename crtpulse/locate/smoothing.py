"""Smoothed paths of sources, by Stone Soup's Kalman filter and Rauch-Tung-Striebel smoother."""

import importlib.util
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from crtpulse.arrays import Floats
from crtpulse.checks import positive_number
from crtpulse.errors import InputError, install_advice
from crtpulse.events import Event, Position
from crtpulse.locate.geodesy import with_degrees
from crtpulse.locate.site import Site, Source

#: The acceleration is estimated from this many pieces of a path, each of this many positions.
_PIECES, _PIECE_LENGTH = 3, 60
#: The accelerations that are tried, by how many standard deviations they move a source between positions.
_SWERVES = 10.0 ** np.arange(-3, 3.1, 0.5)


def check_can_smooth() -> None:
    """Raise InputError if Stone Soup is missing."""
    if importlib.util.find_spec("stonesoup") is None:
        raise InputError(f"smoothing needs Stone Soup; {install_advice('tracking')}")


def smooth_paths(results: Iterable[Event], site: Site, acceleration_mps2: float | None = None) -> list[Event]:
    """Return a locator's results with each position moved onto its source's path, and given a velocity.

    This needs Stone Soup. Covariances stay as they were, since the errors of the survey and the clocks do not
    average out.

    Args:
        results: All that a locator gave. Whatever is no ``Position`` is passed on as it is.
        site: The site that they were found on.
        acceleration_mps2: How much a velocity changes in one second. Default: the likeliest for each source.
    """
    check_can_smooth()
    smoothed = list(results)
    paths: dict[Source, dict[int, Position]] = defaultdict(dict)
    for index, result in enumerate(smoothed):
        if isinstance(result, Position):
            paths[result.source][index] = result
    for path in paths.values():
        order = sorted(path, key=lambda index: path[index].time_s)
        positions = [path[index] for index in order]
        if positions[0].time_s == positions[-1].time_s:
            continue
        if acceleration_mps2 is None:
            own_mps2 = _likeliest_acceleration(positions)
        else:
            own_mps2 = positive_number("the acceleration", acceleration_mps2)
        for index, state in zip(order, _smooth(positions, own_mps2), strict=True):
            moved = replace(path[index], position_m=state[::2].tolist(), velocity_mps=state[1::2].tolist())
            smoothed[index] = with_degrees(moved, site.origin_deg)
    return smoothed


def _likeliest_acceleration(positions: Sequence[Position]) -> float:
    sigma_m, interval_s = _scales(positions)
    last = max(len(positions) - _PIECE_LENGTH, 0)
    firsts = np.unique(np.linspace(0, last, min(_PIECES, 1 + len(positions) // _PIECE_LENGTH)).astype(int))
    # With two or three positions nothing can be judged, and the first in this order changes them least.
    tried_mps2 = _SWERVES[::-1] * sigma_m / interval_s**1.5
    pieces = [positions[first : first + _PIECE_LENGTH] for first in firsts]
    return float(min(tried_mps2, key=lambda one_mps2: sum(_filter(piece, one_mps2)[2] for piece in pieces)))


def _scales(positions: Sequence[Position]) -> tuple[float, float]:
    """Return the usual standard deviation of the positions, and the usual time between them."""
    variance_m2 = np.median([np.diag(one.covariance_m2).mean() for one in positions])
    intervals_s = np.diff([one.time_s for one in positions])
    return float(np.sqrt(variance_m2)), float(np.median(intervals_s[intervals_s > 0]))


def _filter(positions: Sequence[Position], acceleration_mps2: float) -> tuple[list[Any], Any, float]:
    """Return the filtered states (x, vx, y, vy ...), the model of motion, and -2 log-likelihood."""
    from stonesoup.models.measurement.linear import LinearGaussian
    from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
    from stonesoup.predictor.kalman import KalmanPredictor
    from stonesoup.types.detection import Detection
    from stonesoup.types.hypothesis import SingleHypothesis
    from stonesoup.types.prediction import GaussianStatePrediction
    from stonesoup.updater.kalman import KalmanUpdater

    first, dimensions = positions[0], len(positions[0].position_m)
    motion = CombinedLinearGaussianTransitionModel([ConstantVelocity(acceleration_mps2**2)] * dimensions)
    predictor, updater = KalmanPredictor(motion), KalmanUpdater(use_joseph_cov=True)
    sigma_m, interval_s = _scales(positions)
    vague_m = 10 * (sigma_m + np.abs(np.diff([one.position_m for one in positions], axis=0)).max())
    start = np.diag(np.tile([vague_m, vague_m / interval_s], dimensions) ** 2)
    states, deviance = [], 0.0
    state = GaussianStatePrediction(np.kron(first.position_m, [1, 0]), start, datetime(1970, 1, 1))
    for count, one in enumerate(positions):
        moment = datetime(1970, 1, 1) + timedelta(seconds=one.time_s - first.time_s)
        sensor = LinearGaussian(2 * dimensions, range(0, 2 * dimensions, 2), np.array(one.covariance_m2))
        detection = Detection(one.position_m, timestamp=moment, measurement_model=sensor)
        hypothesis = SingleHypothesis(predictor.predict(state, moment) if count else state, detection)
        states.append(state := updater.update(hypothesis))
        if count >= 2:
            expected = hypothesis.measurement_prediction
            error_m = np.ravel(detection.state_vector - expected.state_vector)
            spread_m2 = np.array(expected.covar)
            deviance += error_m @ np.linalg.solve(spread_m2, error_m) + np.linalg.slogdet(spread_m2)[1]
    return states, motion, deviance


def _smooth(positions: Sequence[Position], acceleration_mps2: float) -> list[Floats]:
    from stonesoup.smoother.kalman import KalmanSmoother
    from stonesoup.types.track import Track

    states, motion, _ = _filter(positions, acceleration_mps2)
    return [np.ravel(state.state_vector) for state in KalmanSmoother(motion).smooth(Track(states)).states]
