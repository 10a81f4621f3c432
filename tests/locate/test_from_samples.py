"""From samples to positions and tracks: outside scenes, and a seeded sample of each benchmark row."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks import locating, locating_loopback
from benchmarks.locating_scenes import RADAR_PLAN, radar_scene, rms_m, source_misses, track_misses
from crtpulse import Period, Started
from crtpulse.io.scene_file import load_scene
from crtpulse.locate import Locator
from crtpulse.receive import SoftReceiver
from crtpulse.simulate import Run, Scene, stream
from crtpulse.simulate.geometry import Target

EXAMPLES = Path(__file__).parents[2] / "examples"


def records(done):
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def replay_and_locate(cli, folder, scratch, *flags):
    plan = "--plan", folder / "plan.toml"
    logs = []
    for recording in sorted(folder.glob("*.sigmf-meta")):
        logs.append(scratch / f"{recording.stem}.jsonl")
        done = cli("replay", recording, *plan, "--name", recording.stem, "--json")
        logs[-1].write_text(done.stdout)
    return records(cli("locate", *logs, *plan, "--site", folder / "site.toml", "--json", *flags))


def truth_in(folder):
    return json.loads((folder / "truth.json").read_text())


def rms_from(results, truth_m):
    errors_m = np.array([result["position_m"] for result in results]) - truth_m
    return np.sqrt(np.mean(np.sum(errors_m**2, axis=1)))


def test_the_outside_scene_of_four_receivers(cli, shared, tmp_path):
    folder = shared / "scenes/four-receivers"
    results = replay_and_locate(cli, folder, tmp_path)
    for source, truth_m in truth_in(folder)["positions_m"].items():
        own = [result for result in results if result["source"] == int(source)]
        assert len(own) == 8
        assert rms_from(own, truth_m) < 20


def test_the_outside_scene_of_one_target(cli, shared, tmp_path):
    folder = shared / "scenes/one-target"
    results = replay_and_locate(cli, folder, tmp_path)
    assert {(result["type"], result["track"]) for result in results} == {("track", 1)}
    assert rms_from(results, truth_in(folder)["target_m"]) < 15


def test_the_outside_scene_of_ultrasound_echoes(cli, shared):
    folder = shared / "scenes/ultrasound"
    events = records(cli("replay", folder / "rx.wav", "--plan", folder / "plan.toml", "--json"))
    for run in truth_in(folder)["runs"]:
        periods = [one for one in events if one["type"] == "period" and one["source"] == run["source"]]
        assert len(periods) == run["periods"]
        ((delay_s, power_db),) = run["echoes"]
        for (echo,) in (period["echoes"] for period in periods):
            assert echo["delay_s"] == pytest.approx(delay_s, abs=10e-6)
            assert echo["power_db"] == pytest.approx(power_db, abs=1.5)


def test_recordings_with_exact_utc_need_no_beacon(cli, tmp_path):
    text = (EXAMPLES / "radio.toml").read_text().replace("known = true, ", "")
    text = re.sub(r"(clock_offset_s = \S+), clock_ppm = \S+", r"\1", text)
    scene, folder = tmp_path / "scene.toml", tmp_path / "out"
    scene.write_text(text.replace("duration_s = 1.0", "duration_s = 0.2\nutc = 2026-01-01T00:00:00Z"))
    assert cli("simulate", folder, "--scene", scene, "--format", "cs8").returncode == 0
    results = replay_and_locate(cli, folder, tmp_path, "--trust-utc")
    for source in (1, 4):
        own = [result for result in results if result["source"] == source]
        assert len(own) >= 3
        assert rms_from(own, truth_in(folder)["transmitters"][str(source)]["position_m"]) < 20


def test_sources_are_placed_near_the_bound_with_honest_ellipses():
    figures = locating.sources(10)
    assert figures["periods_placed"] > 0.97
    assert figures["rms_m"] < min(20, 2 * figures["bound_m"])
    assert figures["coverage"] > 0.88


def test_one_target_gives_one_track():
    figures = locating.one_target(4)
    assert figures["right_track_count"] == 1
    assert figures["worst_rms_m"] < 15


def test_no_target_gives_no_track():
    assert locating.no_target(3) == {"right_track_count": 1}


def test_crossing_targets_keep_their_tracks():
    figures = locating.crossing(1, duration_s=1.2, speed_mps=700)
    assert figures["right_track_count"] == 1
    assert figures["worst_rms_m"] < 15


def test_ultrasound_echoes_are_timed():
    figures = locating.echoes(3)
    assert (figures["found"], figures["false"]) == (1, 0)
    assert figures["worst_us"] < 10


def test_a_source_is_placed_in_a_reverberant_room():
    figures = locating.room(1)
    assert (figures["sources_placed"], figures["false_tracks"]) == (1, 0)
    assert figures["worst_rms_m"] < 0.05


@pytest.mark.parametrize(
    "delays_s",
    [
        [1.3 * RADAR_PLAN.echo_resolution_s],
        [0.97 * RADAR_PLAN.unambiguous_delay_s],
        [10e-6, 10e-6 + 1.5 * RADAR_PLAN.echo_resolution_s],
    ],
    ids=["nearest", "farthest", "a close pair"],
)
def test_echoes_are_found_over_the_plans_range_and_only_for_their_source(delays_s):
    period_s = RADAR_PLAN.period_s
    echoing = Run(1, 1.23 * period_s, 4, 33.0, echoes=tuple((delay_s, -12.0) for delay_s in delays_s))
    scene = Scene(RADAR_PLAN, 10e6, 8 * period_s, (echoing, Run(3, 1.7713 * period_s, 4, 33.0)))
    events = list(SoftReceiver(RADAR_PLAN, scene.sample_rate).run(stream(scene)))
    assert sorted(event.source for event in events if isinstance(event, Started)) == [1, 3]
    periods = [event for event in events if isinstance(event, Period)]
    assert len(periods) == 8
    for period in periods:
        wanted_s = delays_s if period.source == 1 else []
        assert [echo.delay_s for echo in period.echoes] == pytest.approx(wanted_s, abs=50e-9)


def test_removing_clutter_ends_a_still_track_and_keeps_a_moving_one():
    still = Target(position_m=(-600.0, 1100.0), power_db=-16.0)
    moving = Target(position_m=(400.0, 2300.0), velocity_mps=(0.0, 600.0), power_db=-16.0)
    scene = radar_scene(0, [still, moving], periods=24)
    events = SoftReceiver(scene.plan, scene.sample_rate, remove_clutter=True).run(scene.chunks("rx"))
    results = list(Locator(scene.site(), scene.plan).run(events))
    (late,) = track_misses([moving], [one for one in results if one.time_s > scene.duration_s / 2]).values()
    assert len(late) >= 10
    assert rms_m(late) < 15


@pytest.mark.parametrize(("name", "limit_m"), [("radio", 20), ("ultrasound", 0.01), ("radar", 15)])
def test_each_worked_example_finds_all_that_is_in_it(name, limit_m):
    scene = load_scene(EXAMPLES / f"{name}.toml")
    integrate_s = 0.1 if name == "radar" else None
    scene = replace(scene, duration_s=0.45 if integrate_s else 9 * scene.plan.period_s)
    results = locating.locate(scene, 0, integrate_s)
    groups = [*source_misses(scene, results).values(), *track_misses(scene.targets, results).values()]
    assert len(groups) == 2
    assert all(rms_m(misses) < limit_m for misses in groups)


def test_receiver_processes_that_join_late_die_restart_and_step_are_left_out_and_taken_back(tmp_path):
    session = locating_loopback.run_session(tmp_path, 50, paced=False)
    misses = [miss for group in source_misses(session.scene, session.positions).values() for miss in group]
    assert len(misses) >= 80
    assert max(miss.distance_m for miss in misses) < 60

    def used(name, first, last):
        first_s, last_s = np.array([first, last]) * session.scene.duration_s
        return {name in one.receivers for one in session.positions if first_s < one.time_s < last_s}

    assert used("east", 0, 0.2) == used("south", 0.52, 0.6) == {False}
    assert False in used("west", 0.76, 0.84)
    assert used("east", 0.35, 1) == used("south", 0.72, 1) == used("west", 0.89, 1) == {True}
