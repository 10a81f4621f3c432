"""Live receivers that lag, fall silent or restart, against a wall clock that the test turns by hand."""

from dataclasses import replace

import pytest

from benchmarks.locating_scenes import FIELD_PLAN, field_scene, source_misses
from crtpulse import InputError
from crtpulse.locate import Locator
from helpers.made_up import events_of, numbered, positions

PATIENCE_S = 0.5
SCENE = field_scene(11, periods=150)


def play(timed_events):
    """Deliver (wall time, event) pairs. Return results, the worst wait after start-up, and notices."""
    now_s, results, waits_s, notices = 0.0, [], [], []
    locator = Locator(
        SCENE.site(), SCENE.plan, patience_s=PATIENCE_S, on_notice=notices.append, wall_clock=lambda: now_s
    )
    for now_s, event in sorted(timed_events, key=lambda pair: pair[0]):
        for result in locator.take(event):
            results.append(result)
            waits_s.append(now_s - result.time_s)
    results += locator.flush()[:-1]
    misses = [miss for misses in source_misses(SCENE, results).values() for miss in misses]
    assert max(miss.distance_m for miss in misses) < 50
    return results, max(waits_s[12:-4]), notices


def on_time(events, late_s=0.0):
    return [(event.time_s + FIELD_PLAN.period_s + late_s, event) for event in events]


def others(heard):
    return [pair for name in ("north", "south", "west") for pair in on_time(heard[name])]


def with_east(results, first_s, last_s):
    return {"east" in result.receivers for result in positions(results, first_s, last_s)}


def test_positions_come_within_a_few_periods_when_all_is_well():
    heard = events_of(SCENE)
    results, wait_s, notices = play(others(heard) + on_time(heard["east"]))
    assert len(results) == 300
    assert wait_s < 4.5 * FIELD_PLAN.period_s
    assert notices == []


def test_a_receiver_that_joins_late_and_dies_holds_the_others_up_only_for_the_patience():
    heard = events_of(SCENE)
    east = numbered("east", [event for event in heard["east"] if 1.5 < event.time_s < 3])
    results, wait_s, notices = play(others(heard) + on_time(east))
    assert len(results) == 300
    assert wait_s < PATIENCE_S + 5 * FIELD_PLAN.period_s
    assert [with_east(results, *span) for span in ((0, 1.4), (1.7, 2.9), (3.1, 9))] == [
        {False},
        {True},
        {False},
    ]
    assert ["left out" in notice for notice in notices if "east" in notice] == [True, False, True]


@pytest.mark.parametrize("utc", [True, False])
def test_a_restarted_receiver_is_taken_back_if_utc_says_when_it_is(utc):
    heard = events_of(SCENE, utc=utc)
    first = [event for event in heard["east"] if event.time_s < 1]
    second = numbered(
        "east", [replace(one, time_s=one.time_s - 2.5) for one in heard["east"] if one.time_s > 2.5]
    )
    results, _, notices = play(others(heard) + on_time(first) + on_time(second, 2.5))
    assert len(results) == 300
    assert with_east(results, 2.7, 5) == {utc}
    assert "left out" in notices[0]


def test_a_slow_link_is_waited_for():
    heard = events_of(SCENE)
    results, _, notices = play(others(heard) + on_time(heard["east"], 0.6 * PATIENCE_S))
    assert with_east(results, 0, 9) == {True}
    assert notices == []


def test_one_receiver_far_in_the_future_does_not_put_the_others_out():
    heard = events_of(SCENE)
    east = [replace(event, time_s=event.time_s + 3600) for event in heard["east"][:-1]]
    results, _, _ = play(others(heard) + on_time(east, -3600))
    assert len(results) == 300
    assert with_east(results, 0, 9) == {False}


def test_the_locator_goes_on_after_an_event_that_cannot_belong():
    locator = Locator(SCENE.site(), SCENE.plan)
    event = events_of(SCENE)["east"][0]
    for change, words in (
        ({"receiver": "rx"}, "no receiver named 'rx'"),
        ({"source": 7}, "same plan"),
        ({"time_s": 1e300}, "centuries"),
        ({"utc": "noon"}, "cannot read the time"),
    ):
        with pytest.raises(InputError, match=words):
            locator.take(replace(event, **change))
    heard = events_of(SCENE)
    assert len(positions(locator.run(one for events in heard.values() for one in events))) == 300


@pytest.mark.parametrize("step_s", [5e-3, 64e-6, 0.5e-6])
def test_a_clock_that_steps_is_named_and_soon_used_again(step_s):
    heard = events_of(field_scene(11, periods=150))
    east = [replace(one, time_s=one.time_s + step_s * (one.time_s > 1)) for one in heard["east"]]
    results, _, notices = play(pair for pair in others(heard) + on_time(east) if pair[0] < 2)
    assert len(results) > 105
    assert with_east(results, 1.3, 1.8) == {True}
    assert [notice[:45] for notice in notices] == ["receiver east does not fit: its clock stepped"]


def test_receivers_that_all_begin_again_from_zero_are_followed():
    scene = field_scene(12, periods=30)
    events = [event for own in events_of(scene).values() for event in own]
    now_s, locator = 0.0, Locator(scene.site(), scene.plan, patience_s=PATIENCE_S, wall_clock=lambda: now_s)
    for begins_s in 0, 10:
        results = []
        for now_s, event in sorted(on_time(events, begins_s), key=lambda pair: pair[0]):  # noqa: B007
            results += locator.take(event)
        misses = [miss for own in source_misses(scene, results).values() for miss in own]
        assert len(misses) == 60
        assert max(miss.distance_m for miss in misses) < 50
