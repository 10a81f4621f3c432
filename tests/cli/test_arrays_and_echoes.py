"""Many channels, moving echoes, their pictures and the range, through the commands."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.io import wavfile

from benchmarks.aircraft_scenes import aircraft_scene, clutter_scene
from benchmarks.locating import locate
from crtpulse import InputError, Plan
from crtpulse.io.recordings import SigmfWriter
from crtpulse.locate import Locator
from crtpulse.receive import ReceiverArray, SoftReceiver
from crtpulse.simulate import Run, Scene, synthesize

PLAN = Plan(3, 19, 1e-3, offset_hz=6e3, tolerance_hz=50)
FLAGS = ["--p", 3, "--q", 19, "--slot", "1ms", "--offset", "6k", "--tolerance", 50]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def lines_of(done, kind):
    assert done.returncode == 0, done.stderr
    return [one for one in map(json.loads, done.stdout.splitlines()) if one["type"] == kind]


def channels(count, real=True):
    scenes = [Scene(PLAN, 48e3, 0.4, (Run(2, 0.1 + 0.002 * n, 3),), real=real) for n in range(count)]
    return np.stack([synthesize(scene, n) for n, scene in enumerate(scenes)], axis=1)


def assert_staggered(done, name, count):
    starts = {one["receiver"]: one["time_s"] for one in lines_of(done, "started")}
    assert starts == pytest.approx({f"{name}.{n}": 0.1 + 0.002 * n for n in range(count)}, abs=2e-5)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_each_channel_of_a_wav_is_a_receiver_even_through_a_pipe(cli, crtpulse, count):
    wavfile.write("mics.wav", 48000, channels(count))
    assert_staggered(cli("replay", "mics.wav", *FLAGS, "--channel", "all", "--json"), "mics", count)
    if count == 3:
        flags = [*FLAGS, "--channel", "all", "--json", "--name", "hall"]
        assert_staggered(
            crtpulse("replay", "-", *flags, input=Path("mics.wav").read_bytes(), text=False), "hall", 3
        )


def test_channels_that_are_shared_among_processes_give_the_same_events_in_the_same_order(cli):
    wavfile.write("mics.wav", 48000, channels(5))
    alone, shared = (
        cli("replay", "mics.wav", *FLAGS, "--channel", "all", "--json", "--jobs", n) for n in (1, 2)
    )
    assert_staggered(shared, "mics", 5)
    assert shared.stdout == alone.stdout
    refused = cli("replay", "mics.wav", *FLAGS, "--channel", "all", "--jobs", 2, "--integrate", "1ms")
    assert refused.returncode == 2 and "--integrate must be" in refused.stderr


def test_channels_of_i_and_q_get_their_own_tables_and_annotations(cli):
    with SigmfWriter("pair", 48e3, datatype="ci16_le", plan=PLAN, channels=2) as writer:
        writer.write(channels(2, real=False))
    done = cli("replay", "pair.sigmf-meta", "--channel", "all", "--annotate")
    assert "pair.0: 1 run" in done.stdout and "pair.1: 1 run" in done.stdout
    assert "at pair.1" in Path("pair.crtpulse.sigmf-meta").read_text()
    assert "--gnuradio" in cli("replay", "pair.sigmf-meta", "--channel", "all", "--gnuradio").stderr
    with pytest.raises(InputError, match="second axis"):
        ReceiverArray([SoftReceiver(PLAN, 48e3)]).take(channels(2))


def test_the_outside_living_room_gives_both_sources_to_15_cm(cli, shared):
    folder = shared / "field/living-room"
    rate, samples = wavfile.read(folder / "room.wav")
    wavfile.write("room.wav", rate, samples[: round(2.1 * rate)])
    plan, site = ["--plan", folder / "plan.toml", "--json"], ["--site", folder / "site.toml"]
    Path("events").write_text(cli("replay", "room.wav", "--channel", "all", *plan).stdout)
    positions = lines_of(cli("locate", "events", *site, "--same-clock", *plan), "position")
    truth = json.loads((folder / "truth.json").read_text())["positions_m"]
    assert sorted(one["source"] for one in positions) == [1, 1, 2, 2]
    assert all(math.dist(one["position_m"], truth[str(one["source"])]) < 0.15 for one in positions)
    assert "--same-clock" in cli("locate", "events", *site, *plan).stderr
    assert cli("plot", "room.wav", "--response", 2, *plan[:2]).returncode == 0


def test_the_outside_aircraft_is_tracked(cli, shared):
    folder = shared / "field/aircraft"
    plan, truth = ["--plan", folder / "plan.toml", "--json"], json.loads((folder / "truth.json").read_text())
    Path("events").write_text(cli("replay", folder / "rx.sigmf-meta", "--integrate", "100ms", *plan).stdout)
    tracks = lines_of(cli("locate", "events", "--site", folder / "site.toml", *plan), "track")
    assert len(tracks) >= 3 and {one["track"] for one in tracks} == {1}
    for one in tracks:
        place_m = np.add(truth["position_m"], np.multiply(truth["velocity_mps"], one["time_s"]))
        assert math.dist(one["position_m"], place_m) < 10
        assert math.dist(one["velocity_mps"], truth["velocity_mps"]) < 1


@pytest.fixture
def sky():
    scene = aircraft_scene(4, 1, 0.08)
    with SigmfWriter("sky", scene.sample_rate, plan=scene.plan) as writer:
        for chunk in scene.chunks("rx"):
            writer.write(chunk)
    return min(scene.transmitters)


def test_the_block_integrates_as_the_library_does_once_the_frequency_is_known(cli, gnuradio, sky):
    flags = ["sky.sigmf-meta", "--integrate", "50ms", "--json"]
    assert "--frequency" in cli("replay", *flags).stderr
    plain, blocks = (cli("replay", *flags, "--frequency", "1296M", *more) for more in ([], ["--gnuradio"]))
    assert lines_of(plain, "period") == lines_of(blocks, "period")
    assert (
        sum(echo["doppler_hz"] is not None for one in lines_of(plain, "period") for echo in one["echoes"])
        == 2 * 3
    )


def test_a_response_and_a_map_are_drawn(cli, sky):
    plot = ["plot", "sky.sigmf-meta", "--frequency", "1296M", "--force", "-o", "sky.svg"]
    assert cli(*plot, "--response", sky).returncode == 0
    assert "delay after the first arrival" in Path("sky.svg").read_text()
    assert cli(*plot, "--doppler", sky, "--integrate", "50ms").returncode == 0
    assert " Hz, -6" in Path("sky.svg").read_text()
    assert "--integrate" in cli(*plot, "--doppler", sky).stderr
    assert "not certain for long enough" in cli(*plot, "--doppler", sky, "--integrate", "1s").stderr


def test_still_echoes_that_meet_by_chance_give_a_notice_and_no_track():
    for seed in range(2):
        scene, notices = clutter_scene(seed), []
        events = SoftReceiver(scene.plan, scene.sample_rate).run(list(scene.chunks("rx"))[:1])
        results = Locator(scene.site(), scene.plan, on_notice=notices.append).run(events)
        assert [one.type for one in results] == ["end"]
        assert ["clutter" in notice for notice in notices] == [True]


def test_an_aircraft_is_tracked_in_three_dwells():
    scene = aircraft_scene(6, 1, 0.25)
    (target,), (*_, last, _) = scene.targets, locate(scene, 0, 0.05)
    assert math.dist(last.position_m, target.at(last.time_s)) < 20
    assert math.dist(last.velocity_mps, target.velocity_mps) < 2


def test_the_range_is_given_for_a_power_in_watts_or_dbm(cli):
    flags = ["range", "--frequency", "433.92M", *FLAGS]
    watts, dbm = (json.loads(cli(*flags, "--power", power, "--json").stdout) for power in ("10mW", "10 dBm"))
    assert watts["source_range_m"] == pytest.approx(dbm["source_range_m"])
    assert "airliner" in cli(*flags, "--power", "1W", "--distance", 100).stdout
    for bad in (["--power", "0W"], ["--power", "loud"], ["--power", "1W", "--cross-section", "-1"]):
        assert cli(*flags, *bad).returncode == 2
