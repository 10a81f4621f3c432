"""Positions from receivers of which some have timed a reflection."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.locating_scenes import SOUND_PLAN, coverage, source_misses
from crtpulse import InputError
from crtpulse.locate import Locator
from crtpulse.simulate.geometry import GeometricScene, Station, Transmitter
from helpers.made_up import events_of, located, numbered

ROOM_M = (6.0, 5.0, 2.8)


def array_scene(seed, count, periods=1):
    rng = np.random.default_rng(seed)
    places_m = rng.uniform(0, ROOM_M, (count + 1, 3))
    return GeometricScene(
        plan=SOUND_PLAN,
        sample_rate=192e3,
        duration_s=9.0,
        speed_mps=343.0,
        bounds_m=((0.0, 0.0, 0.0), ROOM_M),
        receivers={f"m{n}": Station(position_m=tuple(place_m)) for n, place_m in enumerate(places_m[1:])},
        transmitters={
            1: Transmitter(position_m=tuple(places_m[0] * 0.8 + 0.3), start_s=1.0, periods=periods)
        },
    )


def with_detours(scene, detours_m, seed=0):
    heard = events_of(scene, seed, sigma_s=10e-6)
    for name, detour_m in zip(heard, detours_m, strict=False):
        heard[name] = [replace(one, time_s=one.time_s + detour_m / 343) for one in heard[name]]
    return located(scene, heard, same_clock=True)


@pytest.mark.parametrize(("count", "late"), [(60, 2), (60, 20), (15, 5), (8, 2)])
def test_the_late_receivers_are_left_out_and_named(count, late):
    for seed in range(4):
        scene = array_scene(seed, count, periods=3)
        results, notices = with_detours(scene, np.random.default_rng(seed).uniform(0.4, 5, late))
        assert [set(one.left_out) for one in results] == [{f"m{n}" for n in range(late)}] * 3
        assert max(miss.distance_m for miss in source_misses(scene, results)[1]) < 0.05
        assert ["late, as by a reflection" in notice for notice in notices] == [True] * late


def misses_of(count, draw_detours_m):
    misses = []
    for seed in range(40):
        scene = array_scene(seed, count)
        results, _ = with_detours(scene, draw_detours_m(np.random.default_rng(seed)))
        misses += source_misses(scene, results)[1]
    return misses


def test_when_most_are_late_a_position_is_rough_and_says_so():
    misses = misses_of(10, lambda rng: rng.uniform(0.4, 5, 7))
    assert sum(miss.distance_m > 0.4 and not miss.covered for miss in misses) <= 1


def test_a_rough_survey_widens_the_ellipse_and_refuses_nothing():
    misses = misses_of(12, lambda rng: rng.normal(0, 0.04, 12))
    assert len(misses) >= 38
    assert coverage(misses) >= 0.85


def test_times_come_from_one_clock_or_from_utc_but_not_both():
    with pytest.raises(InputError, match="same_clock"):
        Locator(array_scene(0, 5).site(), SOUND_PLAN, same_clock=True, trust_utc=True)


def test_a_channel_that_copies_another_is_named_and_left_out():
    scene = array_scene(1, 6, periods=5)
    heard = events_of(scene, sigma_s=10e-6)
    heard["m2"] = numbered("m2", heard["m0"])
    results, notices = located(scene, heard, same_clock=True)
    assert [one.left_out for one in results] == [("m2",)] * 5
    assert "receivers m0 and m2 give the very same times" in notices[0]


def test_receivers_that_are_far_out_do_not_chain_the_pings_together():
    scene = array_scene(2, 12, periods=5)
    results, _ = with_detours(scene, 343 * SOUND_PLAN.period_s * np.array([0.25, 0.5, 0.75]))
    assert len(results) == 5
    assert max(miss.distance_m for miss in source_misses(scene, results)[1]) < 0.05


def test_with_no_receiver_to_spare_it_is_said_once_that_nothing_checks():
    results, (notice,) = with_detours(array_scene(3, 4, periods=8), [])
    assert len(results) == 8
    assert "no receiver is spare" in notice
