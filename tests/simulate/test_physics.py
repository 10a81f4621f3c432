"""The simulator's echoes, carriers and rooms, and the link budget, against theory."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.io import wavfile

from crtpulse import InputError, Keyer, Plan
from crtpulse.design import LinkBudget
from crtpulse.design.link_budget import needed_snr_db
from crtpulse.io.scene_file import load_scene
from crtpulse.simulate import Run
from crtpulse.simulate.geometry import Body, Building, GeometricScene, Station, Target, Transmitter
from crtpulse.simulate.synthesis import phasors

PLAN = Plan(5, 51, 25e-6, 2e-6, 1e6, 2e3)
ROOM = """
real = true
sample_rate = 48000
speed_mps = 343.0
duration_s = 1.5
plan = { p = 5, q = 51, slot_s = "2ms", pulse_s = "250us", offset_hz = "12k" }
receivers = { near = [0.0, 0.0], far = [3.0, 0.0] }

[transmitters.2]
position_m = [1.0, 1.0]
start_s = 0.1
periods = 2
snr_db = 70
coherence_s = 1e6
responses = "room.wav"
"""


def test_an_echo_has_the_level_of_the_radar_equation_and_the_shift_of_its_speed():
    sender = Transmitter(position_m=(-3000.0, 0.0), start_s=0.0, periods=1, snr_db=110, coherence_s=1e6)
    target = Target(position_m=(0.0, 4000.0), velocity_mps=(0.0, -100.0), cross_section_m2=20.0)
    scene = GeometricScene(
        plan=PLAN,
        sample_rate=10e6,
        duration_s=PLAN.period_s,
        receivers={"rx": Station(position_m=(0.0, 0.0))},
        transmitters={1: sender},
        targets=(target,),
        frequency_hz=1299e6,
    )
    (samples,), sent_s = scene.chunks("rx"), PLAN.pulse_times_s(1)[:-1]
    direct, echo = (
        samples[np.rint((sent_s + path_m / 2.998e8 + 1e-6) * 1e7).astype(int)] for path_m in (3e3, 9e3)
    )
    ratios = echo / direct
    assert np.mean(np.abs(ratios) ** 2) == pytest.approx(
        20 * 3e3**2 / (4 * math.pi * 5e3**2 * 4e3**2), rel=0.05
    )
    shift_hz = np.polyfit(sent_s, np.unwrap(np.angle(ratios)), 1)[0] / math.tau
    assert shift_hz == pytest.approx((0.8 + 1) * 100 * 1300e6 / 2.998e8, rel=0.01)


def test_a_phase_wanders_by_a_radian_in_its_coherence_time():
    time_s = np.arange(200_000) * 1e-3
    run = Run(1, 0.0, 4000, coherence_s=0.1)
    phases = np.unwrap(
        np.angle(phasors(replace(PLAN, p=3, q=50), run, 0 * time_s, time_s, np.random.default_rng(0)))
    )
    assert np.std(phases[100:] - phases[:-100]) == pytest.approx(1, rel=0.05)


def room_file(folder, text=ROOM, channels=2, rate=48000):
    responses = np.zeros((3000, channels), np.float32)
    responses[[200, 2900], 0], responses[400, -1] = (1, -0.5), 0.3
    wavfile.write(folder / "room.wav", rate, responses)
    (folder / "scene.toml").write_text(text)
    return folder / "scene.toml", responses


def test_a_room_is_the_keyers_signal_through_the_files_responses(tmp_path):
    path, responses = room_file(tmp_path)
    scene = load_scene(path)
    keyer = Keyer(scene.plan, 2, 48000)
    keyer.start(at_s=0.1, periods=2)
    sent = keyer.read(72000)
    for name, response in zip(scene.receivers, responses.T, strict=True):
        (samples,), wanted = scene.chunks(name), np.convolve(sent, response)[:72000]
        left = np.linalg.lstsq(np.column_stack([wanted.real, wanted.imag]), samples, rcond=None)[1][0]
        assert left < 1e-3 * samples @ samples


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"channels": 3}, "each of the 2 receivers"),
        ({"rate": 44100}, "sample_rate = 44100"),
        ({"text": ROOM.replace("room.wav", "none.wav")}, "none.wav"),
        ({"text": ROOM.replace('"room.wav"', "3")}, "in quotes"),
        ({"text": ROOM + "velocity_mps = [1.0, 0.0]"}, "whole channel"),
        ({"text": ROOM.replace('responses = "room.wav"', "echoes = [1, 2]")}, "delays with levels"),
        ({"text": ROOM.replace("1e6", "0")}, "coherence_s"),
    ],
)
def test_a_room_that_does_not_fit_its_scene_is_refused(tmp_path, settings, words):
    with pytest.raises(InputError, match=words):
        load_scene(room_file(tmp_path, **settings)[0])


def test_the_link_budget_agrees_with_the_textbook_in_decibels():
    budget = LinkBudget(PLAN, power_w=1.0, frequency_hz=1e9, gain_db=3, noise_figure_db=5)
    # 30 dBm, 92.45 dB of free space at 1 km and 1 GHz, and -174 dBm/Hz.
    assert budget.snr_db(1e3) == pytest.approx(30 + 3 - 92.45 + 174 - 5 + 10 * math.log10(2e-6), abs=0.2)
    assert budget.snr_db(budget.source_range_m()) == pytest.approx(needed_snr_db(PLAN))
    range_m = budget.echo_range_m(10, 0.1)
    echo_db = budget.snr_db(range_m) + 10 * math.log10(10 / (4 * math.pi * range_m**2) * 800)
    assert echo_db == pytest.approx(17)
    assert replace(budget, power_w=16.0).echo_range_m(10, 0.1) == pytest.approx(2 * range_m)


def test_a_turning_body_goes_round_a_circle():
    body = Body(position_m=(1.0, 0.0, 2.0), velocity_mps=(0.0, np.pi / 2, 0.5), turn_deg_per_s=90)
    assert body.at(np.arange(3.0)) == pytest.approx(np.array([[1, 0, 2], [0, 1, 2.5], [-1, 0, 3]]))
    assert body.at(4.0) == pytest.approx([1, 0, 4])


def one_pulse(**settings):
    """A scene whose source sends a lone short pulse, since its next slot comes after the end."""
    plan = Plan(3, 19, 1.0, 100e-6, 40e3)
    sender = Transmitter(position_m=(1.5, 1.1, 1.25), start_s=0.01, periods=1, snr_db=110, snr_at_m=1.0)
    receivers = {"rx": Station(position_m=(4.0, 2.7, 0.9))}
    scene = GeometricScene(
        plan=plan,
        sample_rate=192e3,
        duration_s=0.3,
        receivers=receivers,
        transmitters={1: sender},
        speed_mps=343.0,
        **settings,
    )
    return np.concatenate(list(scene.chunks("rx")))[1920:] / scene.heard_at("rx").noise_rms


def test_a_room_has_its_mirror_images_and_dies_away_as_sabine_says():
    heard = abs(one_pulse(bounds_m=((0, 0, 0), (6, 4, 3)), reverberation_s=0.3)) ** 2
    at_a_metre = 1e11 / (0.975 * 100e-6 * 192e3)
    direct_m = math.dist((1.5, 1.1, 1.25), (4.0, 2.7, 0.9))
    for image_m in (4.0, 2.7, 0.9), (4.0, 2.7, -0.9), (4.0, 2.7, 5.1):
        path_m = math.dist((1.5, 1.1, 1.25), image_m)
        loss = 10 ** (-6 * (path_m - direct_m) / 343 / 0.3) / path_m**2
        assert heard[round((path_m / 343 + 50e-6) * 192e3)] == pytest.approx(at_a_metre * loss, rel=0.02)
    # A diffuse field brings 4 pi c / V of what a metre gives in each second, less what has decayed.
    times_s = np.arange(len(heard)) / 192e3
    undecayed = heard * 10 ** (6 * (times_s - direct_m / 343) / 0.3) / (at_a_metre * 0.975 * 100e-6)
    for first_s in 0.04, 0.11:
        some = (first_s < times_s) & (times_s < first_s + 0.07)
        assert undecayed[some].mean() == pytest.approx(4 * math.pi * 343 / 72, rel=0.2)


def test_a_building_reflects_from_where_it_stands():
    heard = abs(one_pulse(buildings=(Building(position_m=(9.0, 9.0, 1.0), power_db=-12.0),)))
    path_m = math.dist((1.5, 1.1, 1.25), (9, 9, 1)) + math.dist((9, 9, 1), (4.0, 2.7, 0.9))
    late = np.flatnonzero(heard[3000:] > 0.05 * heard.max()) + 3000
    assert late.mean() / 192e3 == pytest.approx(path_m / 343 + 50e-6, abs=5e-6)
    assert -18 <= 20 * math.log10(heard[late].max() / heard.max()) <= -6
