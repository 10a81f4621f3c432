"""Event logs that are read whole: their periods are even, so only starts and stops can pair them."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.locating_scenes import (
    coverage,
    field_scene,
    one_target_scene,
    rms_m,
    source_misses,
    track_misses,
)
from crtpulse import End, Gap, InputError, Period, Started
from crtpulse.locate import BatchLocator
from crtpulse.simulate.geometry import Station
from helpers.made_up import events_of, located, numbered


def run(scene, heard, **settings):
    notices = []
    locator = BatchLocator(scene.site(), scene.plan, on_notice=notices.append, **settings)
    results = list(locator.run(event for events in heard.values() for event in events))
    assert isinstance(results[-1], End)
    return results[:-1], notices + locator.problems


def misses_of(scene, results):
    return [miss for misses in source_misses(scene, results).values() for miss in misses]


def shifted(events, step_s, after_s=-np.inf):
    return [replace(one, time_s=one.time_s + step_s * (one.time_s > after_s)) for one in events]


def window(scene, events, first, last):
    """Return what a receiver reports that listens for those periods only, and counts from its own start."""
    first_s, last_s = first * scene.plan.period_s, last * scene.plan.period_s
    heard = [one for one in events[:-1] if first_s < one.time_s < last_s - scene.plan.period_s]
    return numbered(events[0].receiver, shifted([*heard, End(time_s=last_s)], -first_s))


def test_whole_logs_give_what_the_stream_gives_or_better():
    whole, streamed = [], []
    for seed in range(20):
        scene = field_scene(seed)
        results, notices = run(scene, heard := events_of(scene, seed))
        live = located(scene, heard)[0]
        assert notices == []
        assert [one.source for one in results] == [one.source for one in live]
        assert [one.time_s for one in results] == pytest.approx([one.time_s for one in live], abs=0.005)
        whole, streamed = whole + misses_of(scene, results), streamed + misses_of(scene, live)
    assert rms_m(whole) < 1.02 * rms_m(streamed)
    assert 0.93 < coverage(whole) < 0.99


@pytest.mark.parametrize("periods", [0.7, 1.0, 3.0, 2500.4])
def test_runs_that_start_and_stop_pair_clocks_however_far_apart(periods):
    scene = field_scene(1)
    heard = events_of(scene)
    heard["east"] = shifted(heard["east"], periods * scene.plan.period_s)
    results, notices = run(scene, heard)
    assert ([len(one.receivers) for one in results], notices) == ([4] * 16, [])
    assert rms_m(misses_of(scene, results)) < 15


def test_starts_that_were_heard_pair_logs_that_end_while_the_sources_are_on():
    scene = field_scene(2, periods=20)
    heard = events_of(scene)
    for number, (name, events) in enumerate(heard.items()):
        firsts = {one.source: one.time_s for one in reversed(events[:-1])}
        starts = [
            Started(time_s=time_s, source=source, certain=True, snr_db=25.0, onset_heard=True)
            for source, time_s in firsts.items()
        ]
        heard[name] = window(scene, numbered(name, starts + events), -2.3 * number, 12 + number)
    results, notices = run(scene, heard)
    assert notices == []
    assert sum(len(one.receivers) == 4 for one in results) >= 18
    assert rms_m(misses_of(scene, results)) < 20


def test_with_nothing_to_pair_them_by_the_receivers_own_times_are_believed_and_that_is_said():
    scene = field_scene(3, periods=20)
    heard = {name: window(scene, events, 4, 16) for name, events in events_of(scene).items()}
    # Weak sources become certain late, which is no sign of another clock.
    heard["west"] = heard["west"][6:]
    results, (notice,) = run(scene, heard)
    assert "more than one way" in notice
    assert sum(len(one.receivers) == 4 for one in results) >= 16
    assert rms_m(misses_of(scene, results)) < 20
    assert run(scene, heard, clocks_within_s=0.015)[1] == []


@pytest.mark.parametrize("late", [(0, 3, 1, 0), (0, 0.3, 0.6, 0.1)])
def test_own_times_are_not_believed_when_the_positions_or_the_offsets_speak_against_them(late):
    scene = field_scene(3, periods=20)
    heard = {
        name: window(scene, events, 4 + periods, 14 + periods)
        for (name, events), periods in zip(events_of(scene).items(), late, strict=True)
    }
    results, notices = run(scene, heard)
    assert results == []
    assert "more than one way" in notices[-1]


@pytest.mark.parametrize("step_s", [5e-3, -5e-3, 64e-6, 0.5e-6])
def test_a_stepped_clock_is_named_and_used_on_both_sides(step_s):
    scene = field_scene(0, periods=24)
    heard = events_of(scene)
    heard["west"] = shifted(heard["west"], step_s, 11.3 * scene.plan.period_s)
    results, notices = run(scene, heard)
    assert len(results) == 48
    assert sum("west" in one.receivers for one in results) >= 44
    assert max(miss.distance_m for miss in misses_of(scene, results)) < 45
    assert "receiver west does not fit: its clock stepped by" in notices[-1]


def test_after_a_gap_of_unknown_length_the_runs_ends_pair_the_periods_again():
    scene = field_scene(4, periods=30)
    heard, at_s, lost_s = events_of(scene), 10.2 * scene.plan.period_s, 5.1 * scene.plan.period_s
    before = [one for one in heard["east"] if one.time_s < at_s - scene.plan.period_s]
    after = shifted([one for one in heard["east"] if one.time_s > at_s + lost_s], -lost_s)
    heard["east"] = numbered("east", [*before, Gap(time_s=at_s, duration_s=None), *after])
    results, _ = run(scene, heard)
    assert len(results) == 60
    assert max(miss.distance_m for miss in misses_of(scene, results)) < 45


def test_targets_are_tracked_as_from_a_stream():
    scene = one_target_scene(0)
    heard = events_of(scene)
    whole, streamed = run(scene, heard)[0], located(scene, heard)[0]
    assert np.allclose([one.position_m for one in whole], [one.position_m for one in streamed], atol=0.01)
    assert rms_m(track_misses(scene.targets, whole)[1]) < 15


def test_trusted_utc_needs_no_beacon():
    scene = field_scene(5)
    beacon = next(iter(scene.transmitters))
    heard = {
        name: [one for one in events if isinstance(one, Period) and one.source != beacon]
        for name, events in events_of(scene, utc=True).items()
    }
    results, _ = run(scene, heard, trust_utc=True)
    assert len(results) == 16
    assert rms_m(misses_of(scene, results)) < 15
    assert "too few receivers give utc" in run(scene, events_of(scene), trust_utc=True)[1][0]


def test_events_need_a_plan():
    with pytest.raises(InputError, match="plan"):
        list(BatchLocator(field_scene(0).site()).run([]))


@pytest.mark.parametrize("step_s", [0.0, 64e-6, -5e-3])
def test_a_log_of_many_windows_gives_each_position_once_on_one_axis(monkeypatch, step_s):
    scene = field_scene(6, periods=200)
    heard = events_of(scene, utc=True)
    heard["west"] = shifted(heard["west"], step_s, 130.3 * scene.plan.period_s)
    whole, _ = run(scene, heard)
    monkeypatch.setattr("crtpulse.locate.windows.whole.WINDOW_ROWS", 600)
    sliding, _ = run(scene, heard)
    assert len(whole) == 400
    assert [one.time_s for one in sliding] == pytest.approx([one.time_s for one in whole], abs=1e-4)
    assert rms_m(misses_of(scene, sliding)) < 1.05 * rms_m(misses_of(scene, whole))


@pytest.mark.parametrize("live", [False, True])
def test_logs_that_all_end_and_go_on_in_new_files_are_used_whole(live):
    scene = field_scene(7, periods=30)
    heard = {
        name: window(scene, events, 0, 17) + window(scene, events, 16, 40)
        for name, events in events_of(scene, utc=True).items()
    }
    results = (located if live else run)(scene, heard)[0]
    assert len(results) == 60
    assert rms_m(misses_of(scene, results)) < 15


def test_a_receiver_that_the_site_lacks_is_named_and_passed_over():
    scene = field_scene(8)
    heard = events_of(scene)
    results, (notice,) = run(scene, heard | {"hill": numbered("hill", heard["east"])})
    assert len(results) == 16
    assert "no receiver named 'hill'" in notice


def test_late_receivers_among_many_do_not_speak_against_the_receivers_own_times():
    scene, rng = field_scene(3, periods=20), np.random.default_rng(0)
    more = {f"r{number}": Station(position_m=tuple(rng.uniform(-2000, 2000, 2))) for number in range(12)}
    scene = replace(scene, receivers=scene.receivers | more)
    heard, beacon = events_of(scene), next(iter(scene.transmitters))
    for name in "r1", "r5", "r9":
        heard[name][:-1] = [
            replace(e, time_s=e.time_s + 2e-6 * (e.source != beacon)) for e in heard[name][:-1]
        ]
    results, _ = run(scene, {name: window(scene, events, 4, 16) for name, events in heard.items()})
    assert sum(one.left_out == ("r1", "r5", "r9") for one in results) >= 20
    assert rms_m(misses_of(scene, results)) < 10


def test_receivers_that_join_a_long_log_late_take_nothing_from_the_first(monkeypatch):
    monkeypatch.setattr("crtpulse.locate.windows.whole.WINDOW_ROWS", 900)
    scene = field_scene(9, periods=200)
    more = {f"r{number}": Station(position_m=(900.0 * number - 1500, 700.0)) for number in range(5)}
    scene = replace(scene, receivers=scene.receivers | more)
    heard = events_of(scene, utc=True)
    results, _ = run(scene, heard | {name: window(scene, heard[name], 120, 300) for name in more})
    assert [len(results[index].receivers) for index in (0, -1)] == [4, 9]
    assert len(results) == 400
    assert rms_m(misses_of(scene, results)) < 10
