import numpy as np
import pytest
from scipy.interpolate import make_smoothing_spline

from crtpulse import End
from crtpulse.locate import Position, Site, smooth_paths

SITE = Site({"a": (0, 0)})


def heard(time_s, places_m, sigma_m, source=1):
    noisy_m = places_m + np.random.default_rng(source).normal(0, sigma_m, places_m.shape)
    covariance_m2 = (sigma_m**2 * np.eye(places_m.shape[1])).tolist()
    return [
        Position(
            time_s=at_s, source=source, position_m=list(place_m), covariance_m2=covariance_m2, receivers=[]
        )
        for at_s, place_m in zip(time_s, noisy_m, strict=True)
    ]


def rms(found, truth):
    return np.sqrt(np.mean(np.sum((np.array(found) - truth) ** 2, axis=1)))


def circling(time_s):
    turns = np.exp(0.1j * time_s)
    return 20 * np.column_stack([turns.real, turns.imag]), 2 * np.column_stack([-turns.imag, turns.real])


TIME_S = np.cumsum(np.random.default_rng(0).uniform(0.3, 1.7, 100)).round(6)


def test_the_path_is_the_smoothing_spline_that_theory_gives():
    positions = heard(TIME_S, circling(TIME_S)[0], 1.5)
    spline = make_smoothing_spline(TIME_S, [one.position_m[0] for one in positions], lam=(1.5 / 0.4) ** 2)
    smoothed = smooth_paths(positions, SITE, 0.4)
    assert [one.position_m[0] for one in smoothed] == pytest.approx(spline(TIME_S), abs=0.01)
    assert [one.velocity_mps[0] for one in smoothed] == pytest.approx(spline(TIME_S, 1), abs=0.01)


def test_each_source_gets_the_smoothing_that_suits_it():
    places_m, velocities_mps = circling(TIME_S)
    mixed = sorted(
        heard(TIME_S, places_m, 1.0) + heard(TIME_S, 0 * places_m, 1.0, 2), key=lambda one: one.time_s
    )
    *smoothed, end = smooth_paths([*mixed, End(time_s=200.0)], SITE)
    assert end == End(time_s=200.0)
    assert rms([one.position_m for one in smoothed[::2]], places_m) < 0.9
    assert rms([one.velocity_mps for one in smoothed[::2]], velocities_mps) < 0.45
    assert rms([one.position_m for one in smoothed[1::2]], 0) < 0.4


def test_one_position_has_no_velocity_and_two_have_their_own():
    places_m = np.array([[0.0, 0, 0], [3, 0, 1]])
    assert smooth_paths(one := heard([5.0], places_m[:1], 0.001), SITE) == one
    first, second = smooth_paths(heard([5.0, 7.0], places_m, 0.001), SITE)
    assert first.velocity_mps + second.velocity_mps == pytest.approx([1.5, 0, 0.5] * 2, abs=0.03)
