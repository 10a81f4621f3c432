"""The Kalman filter of nearly constant velocity, for tracks and smoothed paths. Leading axes broadcast."""

from functools import cache

import numpy as np

from crtpulse.arrays import Floats


@cache
def _blocks(size: int) -> Floats:
    """Return, for a state x, vx, y, vy ..., the matrices that pick each of the four terms of every axis."""
    return np.array([np.kron(np.eye(size // 2), one) for one in np.eye(4).reshape(4, 2, 2)])


def transition(size: int, after_s: float) -> Floats:
    """Return the matrix that moves a state on."""
    return np.asarray(np.eye(size) + after_s * _blocks(size)[1])


def predict(
    state: Floats, covariance: Floats, after_s: float, change_mps: float | Floats
) -> tuple[Floats, Floats]:
    """Move a state on, if its velocity changes by ``change_mps`` in a second, as a random walk."""
    onward, blocks, time_s = transition(len(covariance.T), after_s), _blocks(len(covariance.T)), abs(after_s)
    noise = time_s * (time_s**2 / 3 * blocks[0] + after_s / 2 * (blocks[1] + blocks[2]) + blocks[3])
    return state @ onward.T, onward @ covariance @ onward.T + change_mps**2 * noise


def update(
    state: Floats, covariance: Floats, errors: Floats, slopes: Floats, noise: Floats
) -> tuple[Floats, Floats]:
    """Take a measurement that exceeds its prediction by ``errors``. Joseph's form keeps the result sound."""
    gain = np.swapaxes(np.linalg.solve(slopes @ covariance @ slopes.T + noise, slopes @ covariance), -1, -2)
    kept = np.eye(slopes.shape[1]) - gain @ slopes
    covariance = kept @ covariance @ np.swapaxes(kept, -1, -2) + gain @ noise @ np.swapaxes(gain, -1, -2)
    return state + (gain @ errors[..., None])[..., 0], covariance
