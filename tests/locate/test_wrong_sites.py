"""Sites as people have them: rough, out of shape, or in the wrong unit."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import tables
from benchmarks.locating_scenes import coverage
from benchmarks.table_scenes import BAY, FIELD, WALK, draw_table, shape_error_m
from crtpulse.locate import BatchLocator, Site
from helpers.degrees import by_proj

LAKE = replace(BAY, receivers=6, beacons=1, duration_s=3000, beacon_interval_s=(20, 60), speed_mps=1480)
LAKE = replace(LAKE, speed_error=0.0, survey_m=0.0, decimals=6)
ONE_CLOCK = {"apart_s": 0.0, "drift_ppm": 0.0, "wander_ppm": 0.0}


def run(scene, site=None, **settings):
    notices = []
    locator = BatchLocator(site or scene.site, on_notice=notices.append, **settings)
    return scene.misses(locator.run(scene.table)), " ".join(notices + locator.problems), locator


def redrawn(site, change, **more):
    places = (
        {name: change(at_m) for name, at_m in one.items()} for one in (site.receivers, site.transmitters)
    )
    return Site(*places, **{"speed_mps": site.speed_mps} | more)


@pytest.mark.parametrize("same_clock", [False, True])
@pytest.mark.parametrize(
    ("change", "more", "words"),
    [
        (lambda at_m: at_m / 0.3048, {}, "in feet"),
        (lambda at_m: at_m / 1000, {}, "in kilometres"),
        (np.copy, {"speed_mps": 343}, "a speed of about 14"),
        (np.copy, {"speed_mps": 299_792_458}, "a speed of about 14"),
        (lambda at_m: by_proj(at_m, (52.5, 13.4, 0))[::-1], {"coordinates": "wgs84"}, "write latitude first"),
    ],
    ids=["feet", "kilometres", "air for water", "no speed", "longitude first"],
)
def test_a_site_that_is_wrong_as_a_whole_is_named_and_gives_no_position(change, more, words, same_clock):
    scene = draw_table(replace(LAKE, **ONE_CLOCK) if same_clock else LAKE, 0)
    misses, said, _ = run(scene, redrawn(scene.site, change, **more), same_clock=same_clock)
    assert misses == []
    assert words in said
    assert "clock" not in said


@pytest.mark.parametrize("error", [0.03, -0.12])
def test_a_speed_that_is_a_little_out_widens_the_ellipses(error):
    misses = [
        miss for seed in range(6) for miss in run(draw_table(replace(LAKE, speed_error=error), seed))[0]
    ]
    assert len(misses) > 130
    assert coverage(misses) > 0.85


def test_a_still_source_on_a_rough_survey_has_an_honest_ellipse():
    figures = tables.rough_survey(30)
    assert figures["placed"] > 0.97
    assert figures["coverage"] >= 0.85


def test_times_that_are_out_by_a_fifth_of_the_site_give_rough_positions_and_no_wrong_advice():
    kind = replace(FIELD, box_m=(400, 400), receivers=5, duration_s=40, noise_s=2.7e-7, late=0.0, missed=0.0)
    runs = [
        run(scene := draw_table(replace(kind, false=0.0, **ONE_CLOCK), seed), same_clock=True)
        for seed in range(6)
    ]
    misses = [miss for own, _, _ in runs for miss in own]
    assert len(misses) > 0.5 * 6 * len(scene.sent_s)
    assert coverage(misses) > 0.8
    assert not any("speed" in said for _, said, _ in runs)


@pytest.mark.parametrize("seed", range(4))
def test_receivers_nearly_in_line_never_give_the_mirror_image(seed):
    rng = np.random.default_rng(seed)
    bank_m, at_m = (
        np.column_stack([np.linspace(-120, 120, 6), rng.uniform(-0.3, 0.3, 6)]),
        np.array([10, -50]),
    )
    times_s = 30 * np.arange(40)[:, None] + np.linalg.norm(bank_m - at_m, axis=1) / 1480
    rows = [(f"h{n}", 2, at_s + rng.normal(0, 2e-4)) for ping in times_s for n, at_s in enumerate(ping)]
    site = Site({f"h{n}": place_m for n, place_m in enumerate(bank_m)}, speed_mps=1480)
    locator = BatchLocator(site, same_clock=True)
    *positions, _ = locator.run(replace(draw_table(LAKE, 0), rows=rows).table)
    assert all(one.position_m[1] < 0 for one in positions)
    assert positions or "two places fit alike" in locator.problems[0]


@pytest.mark.parametrize(
    ("late", "delay_s", "words"), [(4, 1e-3, "1 ms"), (1, 5e-3, "5 ms"), (3, 0.04, "40 ms")]
)
def test_a_slower_sound_card_is_calibrated_and_named(late, delay_s, words):
    scene = draw_table(replace(WALK, receivers=8, survey_m=0.0, late=0.0, missed=0.0, duration_s=30), 1)
    slow = {"r1", "r4", "r6", "r7"} if late == 4 else {f"r{2 * number}" for number in range(late)}
    scene = replace(scene, rows=[(name, g, at_s + delay_s * (name in slow)) for name, g, at_s in scene.rows])
    misses, said, locator = run(scene, same_clock=True, calibrate=True)
    assert len(misses) == len(scene.sent_s)
    assert max(miss.distance_m for miss in misses) < 0.08
    assert {one.receiver for one in locator.receivers if one.faults} == slow
    assert f"all its times are {words} late" in said


@pytest.mark.parametrize(
    "changes", [{"survey_m": 0.5}, {"receivers": 8, "late": 0.15}, {"speed_error": 0.01}]
)
def test_a_walk_surveys_a_sketch(changes):
    scene = draw_table(replace(WALK, **changes), 5)
    locator = run(scene, same_clock=True, calibrate=True)[2]
    assert shape_error_m(locator.site, scene.receivers_m) < 0.05
    assert locator.speed_mps == pytest.approx(343, rel=0.011)


def test_a_short_table_with_no_sigma_and_one_spare_receiver_has_no_false_position():
    kind = replace(LAKE, **ONE_CLOCK, receivers=4, beacons=0, duration_s=900, source_speed_mps=0.0)
    runs = (
        run(draw_table(replace(kind, missed=0.2, late=0, false=0), seed), same_clock=True)
        for seed in range(60)
    )
    misses = [miss for own, _, _ in runs for miss in own]
    assert coverage(misses) > 0.85
    assert np.mean([miss.is_false for miss in misses]) < 0.02
