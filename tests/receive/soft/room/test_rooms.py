"""Sources in rooms by the image method and in the measured living room."""

import json
import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.room_scenes import RATE, shadowed, shoebox
from crtpulse import Keyer, Lost, Period, Plan, event_from_dict
from crtpulse.design import preset_plan
from crtpulse.receive import SoftReceiver
from crtpulse.simulate.score import compare

MICROPHONE = "room.1"


@cache
def three_sources(seed=5):
    scene = shoebox(seed, microphones=4)
    transmitters = {source: replace(sender, periods=6) for source, sender in scene.transmitters.items()}
    return replace(scene, transmitters=transmitters, duration_s=9.5 * scene.plan.period_s)


def changed(scene, *changes):
    """Return the scene with a source for each of the changes."""
    pairs = zip(scene.transmitters.items(), changes, strict=False)
    return replace(scene, transmitters={source: replace(one, **change) for (source, one), change in pairs})


def heard(scene, cut=lambda samples: [samples], name=MICROPHONE, **settings):
    samples = np.concatenate(list(scene.chunks(name)))
    events = list(SoftReceiver(scene.plan, RATE, real=True, **settings).run(cut(samples)))
    runs, phantoms = compare(scene.heard_at(name), events)
    assert phantoms == []
    assert [event_from_dict(json.loads(event.to_json())) for event in events] == events
    return runs, events


def assert_whole(run, periods=6):
    assert len(run.starts) == 1 and run.start_right and run.stop_right
    assert [period.certain and run.is_right(period) for period in run.periods] == [True] * periods


def test_three_sources_are_timed_to_their_first_arrivals_with_their_clocks_and_pulses():
    runs, events = heard(three_sources(), pulses=True)
    for run in runs:
        assert_whole(run)
        assert run.periods[-1].clock_ppm == pytest.approx(run.run.ppm, abs=8)
        assert max(abs(run.error_s(period)) / period.sigma_s for period in run.periods) < 4
        times_s = [one.time_s for one in events if one.type == "pulse" and one.source == run.run.source]
        assert times_s[:51] == pytest.approx(
            run.run.start_s + run.plan.pulse_times_s(run.run.source), abs=1e-4
        )


def test_a_direct_path_is_found_10_db_under_the_reflections():
    scene = changed(three_sources(), {"snr_db": 42})
    ((source, sender),) = scene.transmitters.items()
    responses, microphone = sender.responses.copy(), scene.receivers[MICROPHONE]
    end = round((math.dist(sender.position_m, microphone.position_m) / 343 + 5e-4) * RATE)
    responses[:end, 1] *= 0.3 * np.abs(responses[end:, 1]).max() / np.abs(responses[:end, 1]).max()
    (run,), _ = heard(replace(scene, transmitters={source: replace(sender, responses=responses)}))
    assert_whole(run)


def test_with_no_direct_path_a_source_starts_once_and_is_never_early():
    scene, hidden = shadowed(changed(three_sources(), {}, {}), 0)
    source, name = min(hidden)
    (run,) = [one for one in heard(scene, name=name)[0] if one.run.source == source]
    assert len(run.starts) == 1 and run.periods[-1].certain
    assert all(1e-3 < run.error_s(period) < 0.02 for period in run.periods)


def test_a_loud_sources_reverberation_hides_none_that_is_12_db_weaker():
    for run in heard(changed(three_sources(), {"snr_db": 50}, {"snr_db": 38}))[0]:
        assert_whole(run)


def test_sources_on_one_clock_and_at_the_ends_of_the_tolerances_are_told_apart():
    edge = {"cfo_hz": 47, "clock_ppm": -110}
    for run in heard(changed(three_sources(), {"clock_ppm": 0}, {"clock_ppm": 0}, edge))[0]:
        assert_whole(run)


def test_a_tolerance_wider_than_the_lines_spacing_gives_the_true_carrier():
    scene = changed(three_sources(), {"clock_ppm": 0, "cfo_hz": 120}, {"clock_ppm": 0, "cfo_hz": 120})
    for run in heard(replace(scene, plan=replace(scene.plan, tolerance_hz=240)))[0]:
        assert run.periods[-1].carrier_hz == pytest.approx(scene.plan.offset_hz + 120, abs=0.3)


def test_a_source_that_was_on_already_has_no_onset():
    (run,), _ = heard(changed(three_sources(), {"start_s": -1.3}))
    assert_whole(run, periods=3)
    assert not run.starts[0].onset_heard


@pytest.mark.parametrize(
    ("mark", "shift_s"), [([Lost(4850)], 0), ([Lost(None)], 4850 / RATE), ([], 4850 / RATE)]
)
def test_a_run_outlives_lost_samples(mark, shift_s):
    runs, _ = heard(
        changed(three_sources(), {}, {}), lambda samples: [samples[:90000], *mark, samples[94850:]]
    )
    for run in runs:
        assert len(run.starts) == len(run.stops) == 1
        assert run.periods[-1].certain
        assert run.error_s(run.periods[-1]) == pytest.approx(-shift_s, abs=1e-4)


def test_the_events_do_not_depend_on_how_the_input_is_cut():
    scene = replace(changed(three_sources(), {}), duration_s=2.0)
    assert heard(scene)[1] == heard(scene, lambda samples: np.array_split(samples, 37))[1]


def test_a_steady_carrier_in_a_dry_channel_is_timed_by_energy():
    plan = Plan(5, 51, 2e-3, 250e-6, 12e3, 50)
    keyer = Keyer(plan, 2, RATE, amplitude=0.5, real=True)
    start_s = keyer.start(at_s=0.7, periods=3)
    samples = keyer.read(3 * RATE) + np.random.default_rng(0).normal(0, 0.01, 3 * RATE)
    events = list(SoftReceiver(plan, RATE, real=True).run([samples]))
    periods = [event for event in events if event.type == "period"]
    assert [one.time_s for one in periods] == pytest.approx(
        start_s + plan.period_s * np.arange(3), abs=0.5 / RATE
    )
    assert all(one.width_s for one in periods)


@pytest.mark.parametrize(
    "starts_s",
    [
        # Neither is confirmed when their lines are first seen, and a fit would take a sidelobe.
        {1: 0.69, 3: 0.74},
        # With no noise their skirts fill the search's sums, so that it cannot tell the rates apart.
        {2: 0.69, 4: 0.72},
    ],
)
def test_sources_that_start_together_in_a_dry_channel_are_timed_by_energy(starts_s):
    plan, samples = preset_plan("sound"), np.zeros(3 * RATE)
    for source, start_s in starts_s.items():
        keyer = Keyer(plan, source, RATE, amplitude=0.25, real=True)
        keyer.start(at_s=start_s, periods=3)
        samples += keyer.read(len(samples))
    periods = [one for one in SoftReceiver(plan, RATE, real=True).run([samples]) if one.type == "period"]
    assert len(periods) == 6 and all(one.certain and one.width_s for one in periods)
    for source, start_s in starts_s.items():
        times_s = [one.time_s for one in periods if one.source == source]
        assert times_s == pytest.approx(start_s + plan.period_s * np.arange(3), abs=1 / RATE)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("hole", [Lost(120_000), np.zeros(120_000, np.float32)])
def test_a_run_is_heard_again_after_a_hole_longer_than_the_fit(hole):
    scene = replace(changed(three_sources(), {"periods": 12, "snr_db": 40}), duration_s=7.0)
    (run,), _ = heard(scene, lambda samples: [samples[:90_000], hole, samples[210_000:]])
    assert run.periods[-1].time_s > 6 and run.ends_certain
    assert len(run.starts) == (1 if isinstance(hole, Lost) else 2)


def test_a_real_foreign_burst_with_a_sources_lines_starts_nothing(shared):
    pairs = np.fromfile(shared / "captures/busy/S466-TX2_02.data", np.uint8).reshape(-1, 2)
    events = SoftReceiver(Plan(5, 51, 250e-6, tolerance_hz=2e3), 1e6).run([pairs])
    assert {event.type for event in events} == {"health", "end"}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("starts", [{2: 37_730, 3: 61_845}, {2: 53_910, 3: 56_173}, {3: 36_000, 1: 62_400}])
def test_a_cable_with_no_noise_is_not_taken_for_a_room(starts):
    plan, samples = preset_plan("sound"), np.zeros(6 * RATE, np.float32)
    for source, start in starts.items():
        keyer = Keyer(plan, source, RATE, amplitude=0.1, real=True)
        keyer.start(at_s=0.5, periods=6)
        samples += np.roll(keyer.read(len(samples)), start - RATE // 2)
    periods = [one for one in SoftReceiver(plan, RATE, real=True).run([samples]) if isinstance(one, Period)]
    for source, start in starts.items():
        heard_s = [one.time_s for one in periods if one.source == source and one.certain and one.width_s]
        assert heard_s == pytest.approx(start / RATE + np.arange(6) * plan.period_s, abs=20e-6)


@pytest.mark.parametrize("seed", range(4))
def test_sources_that_gain_nothing_by_a_fit_are_seldom_fitted_again(seed):
    plan, samples, trace, rng = preset_plan("sound"), np.zeros(10 * RATE), [], np.random.default_rng(seed)
    walls = {
        (20, 40): 0.35,
        (40, 60): 0.35,
        (60, 90): 0.35,
        (150, 250): 0.2,
        (700, 900): 0.15,
        (900, 1100): 0.13,
    }
    for source in 1, 2, 3:
        keyer = Keyer(plan, source, RATE, amplitude=0.02, real=True)
        keyer.start(at_s=rng.uniform(0.5, 1), periods=17)
        direct = keyer.read(len(samples))
        samples += direct + sum(gain * np.roll(direct, rng.integers(*lags)) for lags, gain in walls.items())
    samples += rng.normal(0, 0.002, len(samples))
    events = list(SoftReceiver(plan, RATE, real=True, trace=trace.append).run([samples]))
    assert sum(event.type == "period" and event.certain for event in events) == 51
    assert 0 < len({note["time_s"] for note in trace if "spectral" in note.get("why", "")}) < 10
