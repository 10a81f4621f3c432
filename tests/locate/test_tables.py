"""Arrival tables whose truth is known: pairing, clocks, calibration and the report."""

import re
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

from benchmarks.locating_room import room_scene
from benchmarks.locating_scenes import coverage, rms_m, source_misses
from benchmarks.table_scenes import BAY, FIELD, ROOM, SOURCE, draw_table
from crtpulse import InputError
from crtpulse.locate import ArrivalTable, BatchLocator, Site
from helpers.made_up import events_of, merged

CLEAN_ROOM = replace(ROOM, survey_m=0.0, late=0.0, duration_s=30)
SMALL_BAY = replace(BAY, receivers=8, duration_s=12_000, source_interval_s=(200, 300), speed_error=0.0)
EVEN = replace(
    CLEAN_ROOM, beacon_interval_s=(1, 1), source_interval_s=(1, 1), missed=0.0, false=0.0, speed_error=0.0
)


class Run:
    def __init__(self, scene, **settings):
        self.notices = []
        self.locator = BatchLocator(scene.site, on_notice=self.notices.append, **settings)
        self.positions = list(self.locator.run(scene.table))[:-1]
        self.misses = scene.misses(self.positions)
        self.placed = len(self.positions) / len(scene.sent_s)
        self.faults = {one.receiver: " ".join(one.faults) for one in self.locator.receivers if one.faults}

    @property
    def median_m(self):
        return np.median([miss.distance_m for miss in self.misses])


def changed(scene, change):
    """``change`` takes a row, and gives another or None."""
    return replace(scene, rows=[new for row in scene.rows if (new := change(*row))])


def test_radio_tags_are_placed_with_honest_ellipses_and_nobody_is_blamed():
    runs = [Run(draw_table(replace(FIELD, late=0.0), seed)) for seed in range(6)]
    misses = [miss for run in runs for miss in run.misses]
    assert min(run.placed for run in runs) > 0.95
    assert rms_m(misses) < 20
    assert 0.9 < coverage(misses) < 0.995
    assert [run.notices for run in runs] == [[]] * 6


def test_the_report_gives_each_clocks_offset_drift_and_noise():
    scene = draw_table(replace(FIELD, wander_ppm=0.0, late=0.0), 1)
    reports = Run(scene).locator.receivers
    rates, offsets_s = np.polyfit(scene.sent_s, scene.clocks_s.T, 1)
    middle = np.argsort(offsets_s)[2]
    assert [one.offset_s for one in reports] == pytest.approx(offsets_s - offsets_s[middle], abs=2e-4)
    assert [one.drift_ppm for one in reports] == pytest.approx(1e6 * (rates / rates[middle] - 1), abs=0.002)
    assert [one.residual_s for one in reports] == pytest.approx([FIELD.noise_s] * 6, rel=0.2)
    for one in reports:
        assert one.arrivals == sum(name == one.receiver for name, _, _ in scene.rows)
        assert one.used / one.arrivals == pytest.approx(0.9 / 0.95, abs=0.04)  # the rest are false


def test_clocks_decades_apart_lose_no_digits_and_the_order_of_rows_does_not_matter():
    scene = draw_table(FIELD, 2)
    rows = [
        (name, source, Decimal(repr(at_s)) + 1_800_000_000 * (name in "r1 r4"))
        for name, source, at_s in scene.rows
    ]
    near, far = Run(scene), Run(replace(scene, rows=rows[::-1]))
    # Another clock is now the median, and its rate sets the scale. One float would be out by 70 m.
    assert np.allclose(
        [one.position_m for one in far.positions], [one.position_m for one in near.positions], atol=0.2
    )


def test_half_missed_and_as_many_false():
    kind = replace(SMALL_BAY, receivers=14, missed=0.5, false=0.5, late=0.05)
    runs = [Run(draw_table(kind, seed)) for seed in range(1, 4)]
    assert 0.8 < np.mean([run.placed for run in runs]) <= 1
    assert max(run.median_m for run in runs) < 3
    assert [run.faults for run in runs] == [{}] * 3


def test_false_arrivals_that_fall_together_are_no_ping():
    scene, rng = draw_table(CLEAN_ROOM, 4), np.random.default_rng(4)
    begins_s = dict(zip(scene.site.receivers, scene.clocks_s[:, 0], strict=True))
    noise = [
        (name, 7, at_s + later_s) for name, at_s in begins_s.items() for later_s in rng.uniform(0, 30, 60)
    ]
    run = Run(replace(scene, rows=scene.rows + noise), calibrate=True)
    assert {one.source for one in run.positions} == {SOURCE}
    assert "source 7 has no position" in run.locator.problems[0]


@pytest.mark.parametrize("step_s", [3600.0, -40.0, 0.3, -0.01])
@pytest.mark.parametrize("number", [0, 5])
def test_a_clock_that_steps_is_named_and_used_on_both_sides(number, step_s):
    run = Run(draw_table(replace(SMALL_BAY, late=0.0, steps={number: (0.45, step_s)}), 5))
    assert list(run.faults) == [f"r{number}"]
    assert float(run.faults[f"r{number}"].split(" by ")[1].split()[0]) == pytest.approx(step_s, rel=0.1)
    assert np.mean([f"r{number}" in one.receivers for one in run.positions]) > 0.7
    assert max(miss.distance_m for miss in run.misses) < 10


def test_a_step_of_the_receiver_that_heard_most_is_still_its_own():
    scene = draw_table(replace(SMALL_BAY, late=0.0, missed=0.0, steps={2: (0.5, 77.0)}), 6)
    rng = np.random.default_rng(6)
    run = Run(changed(scene, lambda *row: row if row[0] == "r2" or rng.random() > 0.2 else None))
    assert list(run.faults) == ["r2"]
    assert run.placed > 0.95


def test_wander_beyond_the_default_is_found_in_the_data():
    steady, wandering = (Run(draw_table(replace(FIELD, late=0.0, wander_ppm=ppm), 7)) for ppm in (0.0, 0.05))
    assert wandering.median_m < 1.4 * steady.median_m


def test_a_noisy_clock_and_a_fast_one_are_named():
    scene, rng = draw_table(SMALL_BAY, 8), np.random.default_rng(8)
    errors = {"r1": lambda at_s: rng.normal(0, 4e-3), "r3": lambda at_s: 300e-6 * at_s}
    run = Run(
        changed(scene, lambda name, source, at_s: (name, source, at_s + errors.get(name, lambda _: 0)(at_s)))
    )
    assert run.faults.keys() == {"r1", "r3"}
    assert "scatter" in run.faults["r1"]
    assert "ppm" in run.faults["r3"]


def test_receivers_are_tied_through_those_that_hear_two_beacons():
    hears = {"r0": [1], "r1": [1], "r2": [1, 2], "r3": [2], "r4": [2, 3], "r5": [3]}
    scene = draw_table(replace(FIELD, late=0.0), 9)
    run = Run(
        changed(scene, lambda name, source, at_s: source in [*hears[name], SOURCE] and (name, source, at_s))
    )
    assert np.median([len(one.receivers) for one in run.positions]) >= 5
    assert run.median_m < 20


def test_a_silence_of_the_beacons_is_bridged_with_wider_ellipses():
    scene = draw_table(replace(FIELD, late=0.0, missed=0.0, apart_s=0.0, source_speed_mps=0.0), 10)
    run = Run(changed(scene, lambda *row: row if row[1] == SOURCE or not 45 < row[2] < 75 else None))
    sizes_m2 = [np.trace(one.covariance_m2) for one in run.positions]
    assert run.placed == 1
    assert max(sizes_m2) > 5 * min(sizes_m2)
    assert coverage(run.misses) > 0.8


def test_receivers_with_no_part_are_named_with_the_cause():
    scene, other = draw_table(SMALL_BAY, 11), draw_table(SMALL_BAY, 12)
    rows = [row for row in scene.rows if row[0] > "r2" or row[:2] == ("r1", SOURCE)]
    run = Run(replace(scene, rows=rows + [row for row in other.rows if row[0] == "r2"]))
    assert [fault[:17] for fault in run.faults.values()] == [
        "the table lacks i",
        "it heard no beaco",
        "none of its beaco",
    ]
    assert sorted(notice[:23] for notice in run.notices) == [f"receiver r{n} is left out" for n in range(3)]
    assert run.median_m < 5


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("missed", [0.0, 0.03, 0.2])
def test_even_intervals_are_not_guessed_at(seed, missed):
    run = Run(draw_table(replace(EVEN, missed=missed), seed))
    assert run.positions == []
    assert "more than one way" in run.locator.problems[0]


def test_even_intervals_are_paired_when_the_clocks_are_known_to_agree():
    scene = draw_table(replace(EVEN, apart_s=0.2), 0)
    run = Run(scene, clocks_within_s=0.3)
    assert (run.placed, run.notices) == (1, [])
    assert run.median_m < 0.02
    assert Run(scene, clocks_within_s=2.0).positions == []


@pytest.mark.parametrize(
    "kind", [replace(EVEN, source_interval_s=(0.7, 1.3)), replace(EVEN, beacon_interval_s=(1, 1.002))]
)
def test_any_irregular_source_or_a_beacons_jitter_settles_the_pairing(kind):
    run = Run(draw_table(replace(kind, missed=0.1), 1))
    assert run.placed > 0.9
    assert run.median_m < 0.02


def test_a_pause_of_even_sources_settles_the_pairing():
    scene = draw_table(EVEN, 2)
    begins_s = dict(zip(scene.site.receivers, scene.clocks_s[:, 0], strict=True))
    run = Run(
        changed(
            scene,
            lambda *row: row if row[1] == SOURCE or not 9.5 < row[2] - begins_s[row[0]] < 13.5 else None,
        )
    )
    assert run.placed == 1
    assert run.median_m < 0.02


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("receivers", "source_speed_mps"), [(6, 0.0), (8, 0.3)])
def test_the_speed_is_found_and_a_misplaced_receiver_is_named(seed, receivers, source_speed_mps):
    kind = replace(CLEAN_ROOM, misplaced_m=0.3, receivers=receivers, source_speed_mps=source_speed_mps)
    run = Run(draw_table(kind, seed), calibrate=True)
    assert run.locator.speed_mps == pytest.approx(ROOM.speed_mps, rel=0.002)
    assert abs(run.locator.speed_mps - ROOM.speed_mps) < 4 * run.locator.speed_sigma_mps
    assert list(run.faults) == ["r0"]
    assert [notice.split(":")[0] for notice in run.notices] == [
        "calibrated speed",
        "receiver r0 does not fit",
    ]
    assert run.median_m < 0.02


def test_without_calibrating_a_wrong_speed_and_place_are_told_but_kept():
    scene = draw_table(replace(CLEAN_ROOM, misplaced_m=0.3), 0)
    run = Run(scene)
    assert (run.locator.speed_mps, run.locator.speed_sigma_mps) == (scene.site.speed_mps, None)
    assert "a speed of 353." in run.notices[0]
    assert list(run.faults) == ["r0"]


def test_a_misplaced_beacon_and_a_blocked_path_are_named_and_spare_the_speed():
    scene = draw_table(replace(CLEAN_ROOM, beacons=4), 5)
    beacons = scene.site.transmitters | {2: scene.site.transmitters[2] + [0.3, -0.2, 0.1]}
    scene = replace(scene, site=Site(scene.site.receivers, beacons, scene.site.speed_mps))
    run = Run(
        changed(scene, lambda *row: (*row[:2], row[2] + 0.9 / 353 * (row[:2] == ("r4", 3)))), calibrate=True
    )
    assert run.locator.speed_mps == pytest.approx(ROOM.speed_mps, rel=0.002)
    assert "beacon 2 does not fit: its place is at least 0.37 m out" in " ".join(run.notices)
    assert list(run.faults) == ["r4"]
    assert float(re.match(r"it hears beacon 3 (.+) m late", run.faults["r4"])[1]) == pytest.approx(
        0.9, abs=0.03
    )


@pytest.mark.parametrize("error_s", [0.18, -0.3])
def test_a_receiver_that_locks_to_a_beacons_wrong_pulses_spoils_nothing(error_s):
    scene = room_scene(0, periods=6, beacons=3, speed_mps=353.3)
    beacon, heard = next(iter(scene.transmitters)), events_of(scene, sigma_s=2e-6)
    heard["mic3"] = [
        replace(one, time_s=one.time_s + error_s * (one.source == beacon)) for one in heard["mic3"][:-1]
    ]
    locator = BatchLocator(
        Site(scene.site().receivers, scene.site().transmitters, 343), scene.plan, calibrate=True
    )
    (misses,) = source_misses(scene, locator.run(merged(heard))).values()
    assert locator.speed_mps == pytest.approx(353.3, rel=0.002)
    assert [one.receiver for one in locator.receivers if one.faults] == ["mic3"]
    assert len(misses) == 6
    assert rms_m(misses) < 0.02


def test_a_speed_that_the_data_do_not_tell_is_kept():
    scene = draw_table(replace(FIELD, beacons=1, receivers=3, late=0.0), 0)
    run = Run(scene, calibrate=True)
    assert (run.locator.speed_mps, run.locator.speed_sigma_mps) == (FIELD.speed_mps, None)
    assert "do not tell the speed" in run.notices[0]


def test_on_one_clock_the_noise_is_found_without_a_beacon():
    kind = replace(
        CLEAN_ROOM, beacons=0, apart_s=0.0, drift_ppm=0.0, wander_ppm=0.0, speed_error=0.0, duration_s=100
    )
    run = Run(draw_table(replace(kind, late=0.03), 1), same_clock=True)
    assert run.placed > 0.95
    assert run.median_m < 0.01
    assert 0.88 < coverage(run.misses) < 0.995


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ((["a"], [1], [1.0, 2.0]), "differ in length"),
        (([], [], []), "empty"),
        ((["a"], [1.5], [1.0]), "whole number"),
        ((["a"], [" "], [1.0]), "or text"),
        ((["a"], [1], [float("nan")]), "finite"),
        ((["a"], [1], [1.7e18]), "the unit is the second"),
        ((["a"], [1], [1.0], [-1.0]), "negative"),
    ],
)
def test_bad_columns_are_refused(columns, words):
    with pytest.raises(InputError, match=words):
        ArrivalTable(*columns)


@pytest.mark.parametrize("count", [1, 2, 5, 12, 40])
@pytest.mark.parametrize("settings", [{"calibrate": True}, {"same_clock": True, "calibrate": True}, {}])
def test_a_table_too_short_for_any_position_says_why(count, settings):
    scene = draw_table(CLEAN_ROOM, 0)
    rows = sorted(scene.rows, key=lambda row: row[2] - scene.clocks_s[int(row[0][1:]), 0])[:count]
    run = Run(replace(scene, rows=[*rows, ("r0", 5, 1.0)]), **settings)
    assert any("source 5 has no position: too few" in problem for problem in run.locator.problems)
    assert all(miss.distance_m < 0.3 for miss in run.misses)
