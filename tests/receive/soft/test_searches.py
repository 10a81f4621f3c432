"""Loose carriers, cheap clocks, motion, twins and reboots: seeded draws, and scenes that other code made."""

import json
import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import field_scenes as field
from benchmarks.receiver_rows import count, draw
from benchmarks.receiver_scenes import PLAN, RATE, heard
from benchmarks.searches import false_starts, is_found
from crtpulse import Plan
from crtpulse.arrays import to_float
from crtpulse.io import load_plan
from crtpulse.io.recordings import open_recording
from crtpulse.receive import SoftReceiver
from crtpulse.simulate import Run, Scene
from crtpulse.simulate.score import compare
from helpers.expected import of_type


def sample(row, draws):
    counts = sum((count(*draw(row, seed)) for seed in range(draws)), Counter())
    assert [counts[name] for name in ("phantoms", "started_twice", "certain_and_wrong", "told_wrongly")] == [
        0
    ] * 4
    return counts


def rms_s(counts):
    return math.sqrt(counts["squared_errors"] / counts["periods"]) * 1e-12


@pytest.mark.parametrize("row", ["any carrier, 3 dB", "carriers within 30 kHz, 3 dB"])
def test_weak_sources_on_loose_carriers(row):
    counts = sample(row, 25)
    assert counts["identified"] == counts["runs"] and counts["ends_certain"] >= 0.9 * counts["runs"]
    assert counts["last_carrier_right"] >= 0.95 * counts["runs"]


@pytest.mark.parametrize("tolerance_hz", [30e3, None])
def test_an_unknown_carrier_costs_under_one_and_a_half_decibels(tolerance_hz):
    searched, known = (
        sum(is_found((hertz, snr_db, seed)) for seed in range(20))
        for hertz, snr_db in ((tolerance_hz, -0.5), (2e3, -2.0))
    )
    assert searched >= known > 5


@pytest.mark.parametrize("row", ["off the channel", "mirrored", "I and Q swapped"])
def test_sources_off_the_channel_are_located_and_never_mistimed(row):
    counts = sample(row, 6)
    assert counts["told"] == counts["to_tell"] > 0 == counts["certain_and_3_us_out"]


def test_modules():
    counts = sample("modules", 4)
    assert counts["start_right"] == counts["ends_certain"] == counts["runs"]
    assert counts["width_right"] == counts["periods"] and rms_s(counts) < 2.5e-6


def test_walking():
    counts = sample("walking", 3)
    assert counts["start_right"] == counts["runs"] and counts["periods_certain"] == counts["periods_sent"]
    assert rms_s(counts) < 5e-6


def test_twins_are_named_and_echoes_and_images_are_not():
    assert sample("twins", 2)["told"] == 2
    for row in ("image and echo", "image and echo, any carrier"):
        assert (counts := sample(row, 5))["start_right"] == counts["runs"]


def test_a_reboot_is_a_stop_and_a_start():
    counts = sample("reboot", 10)
    assert counts["start_right"] == counts["stop_right"] == counts["runs"]


def test_a_carrier_that_drifts_is_followed():
    counts = count(*field.drifting_carrier(np.random.default_rng(0), seconds=60))
    assert counts["carrier_right"] == counts["periods_certain"] == counts["periods_sent"] > 800


@pytest.mark.parametrize("apart_slots", [0.0, 0.27, 0.5])
def test_a_loud_source_on_another_carrier_leaves_the_timing_alone(apart_slots):
    weak, loud = (
        Run(2, 0.1, 6, 12.0, cfo_hz=-120e3),
        Run(5, 0.11 + apart_slots * PLAN.slot_s, 6, 45.0, cfo_hz=60e3),
    )
    errors_s = []
    for runs in ((weak,), (weak, loud)):
        scene, samples = heard(Scene(field.ANY_CARRIER, RATE, 0.65, runs), np.random.default_rng(1))
        run = compare(scene, SoftReceiver(scene.plan, RATE).run([samples]))[0][0]
        assert len(run.periods) == 6 and all(abs(run.error_s(one)) < 3 * one.sigma_s for one in run.periods)
        errors_s.append(np.mean([one.sigma_s for one in run.periods]))
    assert errors_s[1] < 1.3 * errors_s[0]


@pytest.mark.parametrize("plan", [PLAN, field.ANY_CARRIER, replace(PLAN, clock_tolerance_ppm=5000)])
def test_noise_starts_fewer_runs_than_were_allowed(plan):
    assert false_starts((plan, 1.0, 0), seconds=3.0) < 3


@pytest.mark.parametrize("row", ["modules", "walking", "any carrier, 3 dB", "twins", "mirrored"])
def test_the_cuts_of_the_input_do_not_matter(row):
    scene, samples = draw(row, 0)
    cuts = np.sort(np.random.default_rng(2).integers(len(samples), size=300))
    whole, pieces = (
        list(SoftReceiver(scene.plan, scene.sample_rate, real=scene.real).run(chunks))
        for chunks in ([samples], np.split(samples, cuts))
    )
    assert whole == pieces


def receive_outside(shared, name, file="rx.sigmf-meta", **options):
    folder = shared / "field" / name
    recording = open_recording(folder / file, **options)
    receiver = SoftReceiver(load_plan(folder / "plan.toml"), recording.sample_rate, real=recording.real)
    return list(receiver.run(recording.chunks())), json.loads((folder / "truth.json").read_text())


@pytest.mark.parametrize(
    "name, within_s", [("loose-carrier", 5e-6), ("off-channel", 1e-6), ("modules", 4e-6), ("walking", 10e-6)]
)
def test_every_period_of_an_outside_scene(shared, name, within_s):
    events, truth = receive_outside(shared, name)
    assert len(of_type("started", events)) == len(truth["runs"])
    for run in truth["runs"]:
        periods = [event for event in of_type("period", events) if event.source == run["source"]]
        assert [period.time_s for period in periods] == pytest.approx(run["period_starts_s"], abs=within_s)
        assert all(period.certain for period in periods)
        if "cfo_hz" in run:
            assert periods[-1].carrier_hz == pytest.approx(100e3 + run["cfo_hz"], abs=1e3)


def test_outside_twins(shared):
    assert [event.duplicate_sources for event in of_type("health", receive_outside(shared, "twins")[0])] == [
        (5,)
    ]


@pytest.mark.parametrize("channel", [1, 4, 8, 12])
def test_a_real_room_makes_no_twin_and_no_stray(shared, channel):
    healths = of_type("health", receive_outside(shared, "living-room", "room.wav", channel=channel)[0])
    assert healths and not any(health.duplicate_sources or health.off_channel_hz for health in healths)


@pytest.mark.parametrize("gain", [1.0, 1.0007, 1.0008, 1.0016, 1.002])
def test_the_splatter_of_a_real_transmitter_is_no_source_however_it_is_rounded(shared, gain):
    samples = to_float(np.fromfile(shared / "captures/busy/S466-TX2_02.data", np.uint8).reshape(-1, 2))
    receiver = SoftReceiver(Plan(5, 51, 200e-6, clock_tolerance_ppm=20_000), 1e6)
    assert not of_type("started", receiver.run([samples * np.float32(gain)]))


def test_busy_captures_hold_no_source_at_any_rate_or_carrier(shared):
    for path in sorted((shared / "captures" / "busy").iterdir()):
        pairs = np.fromfile(path, np.uint8)[: path.stat().st_size // 2 * 2].reshape(-1, 2)
        events = SoftReceiver(Plan(5, 51, 200e-6, clock_tolerance_ppm=20_000), 1e6).run([pairs])
        assert {event.type for event in events} == {"health", "end"}, path.name
