"""Positions from time differences, on made-up events whose errors are known exactly."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.locating_room import room_scene
from benchmarks.locating_scenes import (
    FIELD_PLAN,
    SOUND_PLAN,
    bound_m2,
    coverage,
    field_scene,
    rms_m,
    source_misses,
)
from crtpulse import Gap, InputError, Period, pulse
from crtpulse.locate import Locator, Site
from crtpulse.locate.solving import intersect
from crtpulse.simulate.geometry import GeometricScene, Station, Transmitter
from crtpulse.utc import parse_utc
from helpers.made_up import NOON_NS, events_of, located, merged, numbered, positions

PERIOD_S = FIELD_PLAN.period_s


def all_misses(scene, results):
    return [miss for misses in source_misses(scene, results).values() for miss in misses]


def worst_m(scene, results):
    return max(miss.distance_m for miss in all_misses(scene, results))


def scene_of(receivers, beacon, source, *, plan=FIELD_PLAN, periods=8, **more):
    return GeometricScene(
        plan=plan,
        sample_rate=2e6,
        duration_s=(periods + 3) * plan.period_s,
        receivers={
            f"r{index}": Station(position_m=place, clock_offset_s=index * 1e-3, clock_ppm=3.0 * index)
            for index, place in enumerate(receivers)
        },
        transmitters={
            1: Transmitter(position_m=beacon, known=True, start_s=plan.period_s, periods=periods),
            2: Transmitter(position_m=source, start_s=1.4 * plan.period_s, periods=periods, clock_ppm=15),
        },
        **more,
    )


def ceiling_scene(**more):
    microphones = [(0, 0, 3), (6, 0, 3), (6, 5, 3), (0, 5, 3), (3, 2, 3)]
    return scene_of(microphones, (2, 4, 1), (4, 1.5, 0.8), plan=SOUND_PLAN, speed_mps=343.0, **more)


def shifted(events, step_s, first_s, last_s=math.inf):
    return [replace(one, time_s=one.time_s + step_s * (first_s < one.time_s < last_s)) for one in events]


@given(st.integers(0, 10**6), st.sampled_from([2, 3]), st.integers(0, 2), st.booleans())
def test_the_closed_form_finds_the_point_on_hyperbolas_and_on_ellipses(seed, dimensions, spare, ellipses):
    rng = np.random.default_rng(seed)
    anchors, point = rng.normal(size=(dimensions + 1 + spare, dimensions)), 2 * rng.normal(size=dimensions)
    distances = np.linalg.norm(anchors - point, axis=1)
    excess = -(distances[1:] + distances[0]) if ellipses else distances[1:] - distances[0]
    assert np.nanmin(np.linalg.norm(intersect(anchors, excess) - point, axis=1)) < 1e-6


def test_exact_times_give_the_exact_place_for_every_period():
    scene = field_scene(1)
    results, notices = located(scene, events_of(scene, sigma_s=0))
    assert [len(misses) for misses in source_misses(scene, results).values()] == [8, 8]
    assert worst_m(scene, results) < 0.05
    assert notices == []
    assert [result.seq for result in results] == list(range(16))


@pytest.mark.parametrize(("claimed", "least"), [(1.0, 0.925), (0.5, 0.88)])
def test_ellipses_hold_the_truth_even_when_receivers_overrate_themselves(claimed, least):
    misses = []
    for seed in range(40):
        scene = field_scene(seed)
        misses += all_misses(scene, located(scene, events_of(scene, seed, claimed=claimed))[0])
    assert len(misses) > 0.97 * 40 * 16
    assert least < coverage(misses) < 0.985  # they allow for a bias too, which these times lack


def test_trusted_utc_needs_no_beacon_and_reaches_the_bound():
    scene = field_scene(2, periods=300)
    source, sender = list(scene.transmitters.items())[1]
    scene = replace(scene, transmitters={source: sender})
    # The timing bound, with the pulse's slope integrated numerically.
    time_s = np.linspace(-0.2, 1.2, 100_001) * FIELD_PLAN.pulse_s
    shape = pulse.envelope(time_s, FIELD_PLAN.pulse_s)
    bandwidth2 = np.sum(np.gradient(shape, time_s) ** 2) / np.sum(shape**2)
    sigma_s = (2 * 10 ** (sender.snr_db / 10) * bandwidth2 * FIELD_PLAN.q) ** -0.5

    results, _ = located(scene, events_of(scene, sigma_s=sigma_s, utc=True), trust_utc=True)
    assert rms_m(all_misses(scene, results)) == pytest.approx(math.sqrt(bound_m2(scene, source)), rel=0.1)
    assert np.trace(results[-1].covariance_m2) == pytest.approx(bound_m2(scene, source), rel=0.02)
    assert parse_utc(results[0].utc) - NOON_NS == pytest.approx(sender.start_s * 1e9, abs=200)


def test_an_unsteady_beacon_and_wandering_clocks_keep_the_ellipses_honest():
    misses = []
    for seed in range(8):
        scene, rng = field_scene(seed, periods=30), np.random.default_rng(seed)
        heard = events_of(scene, seed)
        grid_s = np.arange(0, scene.duration_s, 1e-3)
        jitters_s = {source: rng.normal(0, 5e-6, 30) for source in scene.transmitters}
        for name, events in heard.items():
            wander_s = np.cumsum(np.cumsum(rng.normal(0, 1e-6 * 1e-3**0.5, len(grid_s)))) * 1e-3
            jitters = {source: iter(values) for source, values in jitters_s.items()}
            heard[name] = [
                replace(
                    one,
                    time_s=one.time_s + np.interp(one.time_s, grid_s, wander_s) + next(jitters[one.source]),
                )
                for one in events[:-1]
            ]
        misses += all_misses(scene, located(scene, heard, clock_wander_ppm=1.0)[0])
    assert rms_m(misses) < 10
    assert 0.91 < coverage(misses) < 0.995


def test_the_order_of_events_across_receivers_does_not_matter():
    scene = field_scene(3)
    heard = events_of(scene)
    assert list(Locator(scene.site(), scene.plan).run(merged(heard)))[:-1] == located(scene, heard)[0]


def test_uncertain_times_are_not_used():
    scene = field_scene(4)
    heard = events_of(scene)
    heard["east"] = [replace(one, certain=False, time_s=one.time_s + 1e-7) for one in heard["east"][:-1]]
    results, _ = located(scene, heard)
    assert {tuple(result.receivers) for result in results} == {("north", "south", "west")}


def test_utc_pairs_periods_when_receivers_began_at_different_times():
    scene = field_scene(5)
    heard = events_of(scene, utc=True)
    heard["east"] = shifted(heard["east"], 1234.5, 0)
    results, _ = located(scene, heard)
    assert [len(result.receivers) for result in results] == [4] * 16
    assert worst_m(scene, results) < 30


def test_clocks_are_followed_as_they_drift_whole_periods_apart():
    scene = scene_of([(0, 2000), (2000, 0), (0, -2000), (-2000, 0)], (100, 0), (500, 300), periods=4000)
    fast = replace(scene.receivers["r1"], clock_ppm=300.0)
    scene = replace(scene, receivers=scene.receivers | {"r1": fast})
    # Four periods in each hundred are enough to follow, and quick.
    heard = {
        name: [one for one in events if one.seq // 2 % 100 < 4] for name, events in events_of(scene).items()
    }
    results, _ = located(scene, heard)
    assert [len(result.receivers) for result in results] == [4] * 160
    assert worst_m(scene, results) < 40


@pytest.mark.parametrize("step_s", [5e-3, -5e-3, 64e-6, 0.5e-6])
@pytest.mark.parametrize("seed", range(3))
def test_a_stepped_clock_is_named_and_used_again(seed, step_s):
    scene = field_scene(seed, periods=24)
    heard, at_s = events_of(scene, seed), (11 + seed / 3) * PERIOD_S
    heard["west"] = shifted(heard["west"], step_s, at_s)
    results, notices = located(scene, heard)
    assert len(results) == 48
    assert worst_m(scene, results) < 45
    assert all("west" in result.receivers for result in positions(results, at_s + 2 * PERIOD_S))
    assert [notice[:45] for notice in notices] == ["receiver west does not fit: its clock stepped"]


def test_with_no_spare_receiver_a_step_costs_positions_but_makes_none_up():
    scene = scene_of([(0, 2000), (2000, -900), (-2000, -900)], (100, 0), (500, 300), periods=24)
    heard = events_of(scene)
    heard["r1"] = shifted(heard["r1"], 2e-6, 10.2 * PERIOD_S)
    results, _ = located(scene, heard)
    assert 20 <= len(results) < 24
    assert worst_m(scene, results) < 30


def test_a_period_that_a_step_spoilt_is_not_used_before_the_beacon_vouches_for_it():
    scene = scene_of([(0, 2000), (2000, -900), (-2000, -900)], (100, 0), (500, 300), periods=24)
    heard = events_of(scene)
    spoilt = heard["r1"][21]
    assert spoilt.source == 2
    heard["r1"][21:] = [replace(spoilt, time_s=spoilt.time_s + 0.9e-6, sigma_s=0.15e-6), heard["r1"][22]]
    results, _ = located(scene, heard)
    assert len(results) == 10
    assert worst_m(scene, results) < 30


@pytest.mark.parametrize("late", [1, 2])
def test_receivers_that_time_an_echo_are_outvoted(late):
    corners = [(x, y, z) for x in (0, 6) for y in (0, 5) for z in (0, 3)]
    scene = scene_of(corners[:7], (2, 4, 1), (4, 1.5, 0.8), plan=SOUND_PLAN, speed_mps=343.0)
    heard = events_of(scene, sigma_s=1e-6)
    for name, delay_s in [("r1", 1.3e-3), ("r4", 2.9e-3)][:late]:
        heard[name] = [
            replace(one, time_s=one.time_s + delay_s * (one.source == 2)) for one in heard[name][:-1]
        ]
    results, _ = located(scene, heard)
    assert [len(result.receivers) for result in results] == [7 - late] * 8
    assert worst_m(scene, results) < 0.005


@pytest.mark.parametrize("source", [1, 2])
@pytest.mark.parametrize("error_s", [3e-6, 350e-6])
def test_one_certain_time_that_is_wrong_gives_no_wild_position(source, error_s):
    scene = scene_of([(0, 2000), (2000, 0), (0, -2000), (-2000, 0)], (100, 0), (500, 300), periods=16)
    heard = events_of(scene)
    index = 14 + source - 1
    assert heard["r2"][index].source == source
    heard["r2"][index] = replace(heard["r2"][index], time_s=heard["r2"][index].time_s + error_s)
    results, _ = located(scene, heard)
    assert len(results) == 16
    assert worst_m(scene, results) < 30


@pytest.mark.parametrize("lost_periods", [0.1, 5.1])
def test_after_a_gap_of_unknown_length_a_receiver_must_prove_itself(lost_periods):
    scene = scene_of([(0, 2000), (2000, -900), (-2000, -900)], (100, 0), (500, 300), periods=30)
    heard, at_s, lost_s = events_of(scene), 10.2 * PERIOD_S, lost_periods * PERIOD_S
    before = [one for one in heard["r1"] if one.time_s < at_s - PERIOD_S]
    after = shifted([one for one in heard["r1"] if one.time_s > at_s + lost_s], -lost_s, 0)
    heard["r1"] = numbered("r1", [*before, Gap(time_s=at_s, duration_s=None), *after])
    results, notices = located(scene, heard)
    assert worst_m(scene, results) < 30
    assert bool(positions(results, at_s)) == (lost_periods < 0.5)
    assert any("lost count of time" in notice for notice in notices) == (lost_periods > 0.5)


def test_receivers_that_hear_different_beacons_are_tied_by_one_that_hears_both():
    scene = field_scene(6)
    first, second, _ = scene.transmitters
    scene = replace(
        scene, transmitters=scene.transmitters | {second: replace(scene.transmitters[second], known=True)}
    )
    heard = events_of(scene)
    for name, deaf_to in (("north", first), ("east", first), ("south", second)):
        heard[name] = [one for one in heard[name] if not (isinstance(one, Period) and one.source == deaf_to)]
    results, _ = located(scene, heard)
    assert [len(result.receivers) for result in results] == [4] * 8
    assert worst_m(scene, results) < 30


def test_three_dimensions_under_a_ceiling_need_bounds():
    scene = ceiling_scene()
    results, notices = located(scene, events_of(scene, sigma_s=1e-6))
    assert results == []
    assert "two places fit alike" in notices[0]
    scene = ceiling_scene(bounds_m=((0, 0, 0), (6, 5, 3)))
    results, _ = located(scene, events_of(scene, sigma_s=1e-6))
    assert len(results) == 8
    assert worst_m(scene, results) < 0.01


def test_a_rough_survey_widens_the_ellipse_and_still_gives_a_position():
    scene = ceiling_scene(bounds_m=((0, 0, 0), (6, 5, 3)))
    heard = events_of(scene, sigma_s=1e-6)
    exact = located(scene, heard)[0][0]
    moved = replace(scene.receivers["r1"], position_m=(6.02, -0.03, 3.0))
    results, _ = located(replace(scene, receivers=scene.receivers | {"r1": moved}), heard)
    assert len(results) == 8
    assert worst_m(scene, results) < 0.1
    assert np.trace(results[0].covariance_m2) > 20 * np.trace(exact.covariance_m2)


@pytest.mark.parametrize(
    ("receivers", "source"),
    [
        ([(-2000, 0), (0, 0), (700, 0), (2000, 0)], (500, 900)),
        ([(-2000, 0), (0, 0), (2000, 0)], (5000, 0)),
        ([(0, 0), (0, 0), (2000, 0)], (500, 900)),
        ([(0, 1000), (-1000, 0), (1000, 0)], (0, 2500)),
        ([(0, 20), (20, 0), (0, -20), (-20, 0)], (9000, 4000)),
    ],
    ids=["in a line", "on their line", "two at one place", "behind a corner", "far from a huddle"],
)
def test_a_geometry_that_cannot_fix_a_position_says_so(receivers, source):
    scene = scene_of(receivers, (10, 15), source)
    results, notices = located(scene, events_of(scene))
    assert results == []
    assert "geometry cannot fix a position" in notices[-1]


def test_a_silent_beacon_and_too_few_receivers_are_named():
    scene = field_scene(7)
    beacon, heard = next(iter(scene.transmitters)), events_of(scene)
    no_beacon = {name: [one for one in events[:-1] if one.source != beacon] for name, events in heard.items()}
    results, notices = located(scene, no_beacon)
    assert results == []
    assert f"beacon (source {beacon}) is missing" in notices[0]
    results, notices = located(scene, {name: heard[name] for name in ("north", "east")})
    assert results == []
    assert "too few receivers" in notices[0]
    results, notices = located(scene, heard, trust_utc=True)
    assert results == []
    assert "too few receivers give utc" in notices[0]


def test_positions_end_some_periods_after_the_beacon_with_growing_ellipses():
    scene = scene_of([(0, 2000), (2000, 0), (0, -2000), (-2000, 0)], (100, 0), (500, 300), periods=60)
    scene = replace(scene, transmitters=scene.transmitters | {1: replace(scene.transmitters[1], periods=5)})
    results, notices = located(scene, events_of(scene))
    assert 24 <= len(results) < 40
    assert coverage(all_misses(scene, results)) > 0.9
    assert np.trace(results[-1].covariance_m2) > 5 * np.trace(results[2].covariance_m2)
    assert "beacon" in notices[0]


@pytest.mark.parametrize(
    ("site", "words"),
    [
        (Site({"a": (0, 0), "b": (1, 0)}, {1: (0, 1)}), "too few receivers"),
        (Site({"a": (0, 0), "b": (1, 0), "c": (0, 1)}), "no beacon"),
        (Site({"a": (0, 0), "b": (1, 0), "c": (0, 1)}, {7: (1, 1)}), "sources are 1 to 6"),
        (Site({"a": (0, 0), "b": (0, 0), "c": (0, 0)}, {1: (0, 0)}), "at one place"),
    ],
)
def test_a_site_that_can_give_nothing_is_refused_at_once(site, words):
    with pytest.raises(InputError, match=words):
        Locator(site, FIELD_PLAN)


def test_of_two_receivers_that_may_be_wrong_the_late_one_is_blamed():
    # From this place, an early mic5 explains the times almost as well as a late mic2.
    scene = room_scene(46)
    _, source = scene.transmitters
    heard = events_of(scene, sigma_s=3e-6)
    heard["mic2"] = [
        replace(one, time_s=one.time_s + 4e-4 * (one.source == source)) for one in heard["mic2"][:-1]
    ]
    results, _ = located(scene, heard)
    assert [set(heard) - set(result.receivers) for result in results] == [{"mic2"}] * 4
    assert worst_m(scene, results) < 0.02


def test_two_reflections_among_six_microphones_give_a_rough_position_and_no_false_one():
    misses = []
    for seed in range(40):
        scene, rng = room_scene(seed), np.random.default_rng(seed)
        _, source = scene.transmitters
        heard = events_of(scene, sigma_s=1e-6)
        for name in rng.choice(list(heard), 2, replace=False):
            delay_s = rng.uniform(0.5e-3, 5e-3)
            heard[name] = [
                replace(one, time_s=one.time_s + delay_s * (one.source == source)) for one in heard[name][:-1]
            ]
        misses += all_misses(scene, located(scene, heard)[0])
    assert coverage(misses) > 0.8
    assert not any(miss.is_false for miss in misses)
