"""Tracks from echoes, on made-up events."""

import itertools
import os
from dataclasses import replace

import numpy as np
import pytest
from stonesoup.functions import jacobian
from stonesoup.types.array import StateVectors
from stonesoup.types.state import State

from benchmarks.locating_scenes import (
    RADAR_PLAN,
    SOUND_PLAN,
    coverage,
    crossing_scene,
    one_target_scene,
    radar_scene,
    rms_m,
    track_misses,
)
from crtpulse.io import save_plan, save_site
from crtpulse.locate import Track, TrackEnded
from crtpulse.locate.tracking import BistaticRange, BistaticRangeRate, EchoReader
from crtpulse.simulate.geometry import GeometricScene, Station, Target, Transmitter
from helpers.made_up import events_of, located, save

PERIOD_S = RADAR_PLAN.period_s


def merging(delays_s, _):
    """Report echoes within a pulse of each other as one between them, as a receiver must."""
    if len(delays_s) == 2 and abs(delays_s[0] - delays_s[1]) < RADAR_PLAN.pulse_s:
        return [0.7 * delays_s[0] + 0.3 * delays_s[1]]
    return delays_s


def cluttered(delays_s, rng):
    """Miss one echo in ten, and add one false echo a period."""
    return [delay_s for delay_s in delays_s if rng.random() > 0.1] + [
        *rng.uniform(2e-6, 25e-6, rng.poisson())
    ]


def tracked(scene, seed=0, **settings):
    results, _ = located(scene, events_of(scene, seed, **settings))
    return results, track_misses(scene.targets, results)


def test_the_model_gives_the_path_length_its_slope_and_its_noise():
    model = BistaticRange(
        ndim_state=4, mapping=(0, 2), transmitter_m=[-3, 0], receiver_m=[9, -1], sigma_m=2, seed=1
    )
    state = State([0.0, 7.0, 4.0, -7.0])
    assert model.function(state)[0, 0] == pytest.approx(5 + np.hypot(9, 5))
    np.testing.assert_allclose(
        model.jacobian(state), jacobian(model.function, state).astype(float), atol=1e-4
    )
    many = State(StateVectors(np.tile(state.state_vector, 2000)))
    assert np.std(np.asarray(model.function(many, noise=True))) == pytest.approx(2, rel=0.05)
    assert float(model.pdf(State(model.function(state)), state)) == pytest.approx(
        1 / (2 * np.sqrt(2 * np.pi))
    )


def test_the_model_with_doppler_gives_the_rate_of_that_length_and_its_slopes():
    ends = {"ndim_state": 4, "mapping": (0, 2), "transmitter_m": [-3, 0], "receiver_m": [9, -1], "sigma_m": 2}
    model, length = BistaticRangeRate(sigma_mps=1, **ends), BistaticRange(**ends).function
    state, later = State([0.0, 7.0, 4.0, -5.0]), State([7e-6, 7.0, 4 - 5e-6, -5.0])
    assert model.function(state)[1, 0] == pytest.approx(
        (length(later) - length(state))[0, 0] / 1e-6, rel=1e-4
    )
    np.testing.assert_allclose(
        model.jacobian(state), jacobian(model.function, state).astype(float), atol=1e-4
    )


def test_the_reader_gives_each_period_in_order_with_its_model():
    scene = one_target_scene(0)
    events = events_of(scene, echo_sigma_s=0)["rx"]
    events[3], events[4] = replace(events[4], seq=3), replace(events[3], seq=4)
    steps = list(EchoReader(events=events, site=scene.site(), plan=scene.plan))
    assert len(steps) == 36
    assert [time for time, _ in steps] == sorted(time for time, _ in steps)
    x_m, y_m = scene.targets[0].position_m
    for _, (detection,) in steps:
        expected = detection.measurement_model.function(State([x_m, 0, y_m, 0]))
        assert detection.state_vector[0] == pytest.approx(expected[0])


def test_one_target_gives_one_track_with_honest_ellipses():
    misses = []
    for seed in range(25):
        _, tracks = tracked(one_target_scene(seed), seed)
        assert list(tracks) == [1]
        assert len(tracks[1]) >= 8
        misses += tracks[1]
    assert rms_m(misses) < 6
    assert coverage(misses) > 0.9


@pytest.mark.parametrize("spoil", [None, merging])
def test_crossing_targets_keep_their_tracks(spoil):
    scene = crossing_scene(1, duration_s=1.2, speed_mps=700)
    results, tracks = tracked(scene, spoil=spoil)
    assert list(tracks) == [1, 2]
    assert all(rms_m(misses) < 15 and misses[-1].distance_m < 10 for misses in tracks.values())
    assert min(map(len, tracks.values())) > 180
    speeds_mps = [np.hypot(*result.velocity_mps) for result in results[-2:]]
    assert speeds_mps == pytest.approx([700, 700], abs=20)


def test_false_echoes_alone_give_no_track():
    assert tracked(radar_scene(0, [], periods=150), spoil=cluttered)[0] == []


def test_three_targets_in_clutter_give_three_tracks():
    places = [(-900.0, 1100.0), (300.0, 1900.0), (700.0, 2900.0)]
    _, tracks = tracked(
        radar_scene(1, [Target(position_m=one) for one in places], periods=30), spoil=cluttered
    )
    assert len(tracks) == 3
    assert all(rms_m(misses) < 10 for misses in tracks.values())


def test_tracks_start_and_end_with_their_targets():
    first = Target(position_m=(300.0, 1500.0), stop_s=15 * PERIOD_S)
    second = Target(position_m=(-500.0, 2400.0), start_s=25 * PERIOD_S)
    results, _ = tracked(radar_scene(2, [first, second], periods=40))
    times = {
        number: [one.time_s / PERIOD_S for one in results if isinstance(one, Track) and one.track == number]
        for number in (1, 2)
    }
    (ended,) = [one for one in results if isinstance(one, TrackEnded)]
    assert 13 < times[1][-1] < 17
    assert ended.track == 1
    assert ended.time_s / PERIOD_S < 23
    assert 25 < times[2][0] < 30


def test_a_target_that_turns_sharply_keeps_its_track():
    turn_s = 40 * PERIOD_S
    before = Target(position_m=(0.0, 1500.0), velocity_mps=(0.0, 300.0), stop_s=turn_s)
    after = Target(position_m=(0.0, 1500.0 + 600 * turn_s), velocity_mps=(0.0, -300.0), start_s=turn_s)
    results, _ = tracked(radar_scene(3, [before, after], periods=80))
    assert {result.track for result in results} == {1}
    assert results[-1].velocity_mps == pytest.approx([0, -300], abs=40)


def bench_scene():
    places = [(0, 0, 0), (1.5, 0, 0.2), (0, 1.5, 0.1), (1.4, 1.6, 0), (0.7, 0.1, 1.3)]
    return GeometricScene(
        plan=SOUND_PLAN,
        sample_rate=192e3,
        duration_s=20,
        speed_mps=343.0,
        receivers={
            f"m{at}": Station(position_m=one, clock_offset_s=at / 50) for at, one in enumerate(places)
        },
        transmitters={2: Transmitter(position_m=(0.7, 0.7, 0), known=True, start_s=1, periods=15)},
        targets=(Target(position_m=(0.5, 0.9, 0.8), velocity_mps=(0.02, 0, -0.005)),),
    )


def test_still_echoes_that_meet_by_chance_give_no_track():
    scene = bench_scene()
    for seed in range(3):
        walls_s = itertools.cycle(
            np.repeat(np.random.default_rng(seed).uniform(3e-4, 4e-3, (5, 5)), 15, axis=0)
        )
        assert (
            tracked(scene, sigma_s=1e-6, echo_sigma_s=3e-6, spoil=lambda *_, walls_s=walls_s: next(walls_s))[
                0
            ]
            == []
        )


def test_one_transmitter_and_several_receivers_track_in_three_dimensions():
    _, tracks = tracked(bench_scene(), sigma_s=1e-6, echo_sigma_s=3e-6)
    assert list(tracks) == [1]
    assert rms_m(tracks[1]) < 0.005


def test_two_transmitters_need_bounds():
    scene = one_target_scene(4)
    heard = events_of(scene)
    silent = list(scene.transmitters)[-1]
    heard["rx"] = [one for one in heard["rx"][:-1] if one.source != silent]
    results, notices = located(scene, heard)
    assert results == []
    assert "too few pairs" in notices[0]
    results, _ = located(replace(scene, bounds_m=((-3000, 0), (3000, 4000))), heard)
    assert rms_m(track_misses(scene.targets, results)[1]) < 15


def test_a_site_in_one_line_gives_a_message_and_no_track():
    scene = one_target_scene(5)
    in_line = {
        source: replace(sender, position_m=(x_m, 0.0))
        for (source, sender), x_m in zip(scene.transmitters.items(), (-2500.0, 900.0, 2400.0), strict=True)
    }
    scene = replace(scene, transmitters=in_line)
    results, notices = located(scene, events_of(scene))
    assert results == []
    assert "geometry cannot fix a position" in notices[0]


def test_tracks_need_no_stone_soup(crtpulse, tmp_path, monkeypatch):
    scene = one_target_scene(6)
    (tmp_path / "stonesoup.py").write_text("raise ImportError")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    save_site(scene.site(), tmp_path / "site.toml")
    save_plan(scene.plan, tmp_path / "plan.toml")
    flags = "--site", tmp_path / "site.toml", "--plan", tmp_path / "plan.toml", "--smooth"
    assert "track 1" in crtpulse("locate", *save(events_of(scene), tmp_path), *flags).stdout
