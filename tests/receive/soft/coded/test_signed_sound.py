"""Sound with signs: its arrivals, against the geometry of sources that move."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from benchmarks.ranging_scenes import ROBOT_MPS, WALK_MPS, movers_scene
from crtpulse import Lost
from crtpulse.design import preset_plan
from crtpulse.receive import SoftReceiver
from crtpulse.simulate import Scene, synthesize
from crtpulse.simulate.draw import draw_scene
from crtpulse.simulate.score import compare

PLAN = preset_plan("sound-ranging")


def received(chunks, rate=48e3):
    return list(SoftReceiver(PLAN, rate, real=True).run(chunks))


@pytest.mark.parametrize("rate", [48e3, 44.1e3])
def test_four_movers_in_a_room_are_timed_by_the_direct_path_until_they_stop(rate):
    scene = replace(movers_scene(0, [WALK_MPS, ROBOT_MPS] * 2, 8, 0.18, periods=6), sample_rate=rate)
    events, misses_m = received(scene.chunks("room.3"), rate), []
    assert sorted(one.source for one in events if one.type == "started") == [1, 2, 3, 4]
    for one in (one for one in events if one.type == "arrival" and one.certain):
        sender = scene.transmitters[one.source]
        periods = round((one.time_s - sender.start_s - one.slot * PLAN.slot_s) / PLAN.period_s)
        sent_s = (periods * PLAN.period_s + one.slot * PLAN.slot_s) / (1 + sender.clock_ppm * 1e-6)
        assert sent_s < 6.2 * PLAN.period_s
        distance_m = math.dist(sender.at(sent_s + sender.start_s), scene.receivers["room.3"].position_m)
        misses_m.append(abs((one.time_s - sender.start_s - sent_s) * scene.speed_mps - distance_m))
    assert len(misses_m) > 0.85 * 4 * 6 * 6
    assert np.median(misses_m) < 0.003 and max(misses_m) < 0.03


@pytest.mark.parametrize("seed", [0, 2, 4])
def test_neither_a_cutoffs_ringing_nor_another_sources_pulses_pass_for_a_first_path(seed):
    levels = {"snr_db": (25, 45)} if seed < 4 else {}
    scene = draw_scene(PLAN, 48e3, np.random.default_rng(seed), periods=6, real=True, **levels)
    samples = signal.fftconvolve(synthesize(scene, seed), signal.firwin(255, 20e3, fs=48e3), "same")
    runs, phantoms = compare(scene, received([samples if levels else synthesize(scene, seed)]))
    assert not phantoms
    assert all(one.start_right and one.stop_right and not one.certain_and_wrong for one in runs)


def test_a_run_goes_on_through_lost_samples_however_the_input_is_cut():
    scene = draw_scene(PLAN, 48e3, np.random.default_rng(0), sources=[2], periods=5, real=True)
    before, _, after = np.split(synthesize(scene), [120_000, 122_000])
    events = received([before, Lost(2000), after])
    (run,), _ = compare(scene, events)
    assert run.start_right and run.stop_right and len(run.periods) == 5 and not run.certain_and_wrong
    assert received([*np.array_split(before, 23), Lost(2000), *np.array_split(after, 301)]) == events


def test_clicks_on_the_slots_and_a_source_without_signs_are_no_source():
    scene = draw_scene(replace(PLAN, signs=False), 48e3, np.random.default_rng(0), periods=8, real=True)
    clicks = synthesize(Scene(PLAN, 48e3, 5.0, real=True))
    clicks[::600] += 0.5
    assert {one.type for one in received([synthesize(scene), clicks])} == {"health", "end"}
