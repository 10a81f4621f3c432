import itertools
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crtpulse import InputError, Keyer, Lost, Plan, Utc
from crtpulse.receive.exact import EnergyDetector, ExactReceiver
from crtpulse.simulate import Run, Scene, synthesize
from crtpulse.utc import parse_utc
from helpers.expected import PLAN, RATE, assert_truth, grid_scene, of_type, shared_scene

PERIOD = round(PLAN.period_s * RATE)


def receive(scene, chunks=None, **options):
    receiver = ExactReceiver(scene.plan, scene.sample_rate, real=scene.real, **options)
    return list(receiver.run([synthesize(scene)] if chunks is None else chunks))


@pytest.mark.parametrize("name, slot_samples", [("aligned", 100), ("real-aligned", 300)])
def test_outside_scenes_wherever_the_grid_starts(shared, name, slot_samples):
    for skip in range(0, slot_samples, slot_samples // 9):
        scene, pairs = shared_scene(shared, name, skip)
        events = receive(scene, [pairs])
        assert_truth(events, scene, 0.1)
        levels_db = {run.source: run.snr_db for run in scene.runs}
        for start in of_type("started", events):
            assert start.certain and start.onset_heard
            assert start.snr_db == pytest.approx(levels_db[start.source], abs=1)


@pytest.mark.parametrize("phase", [0.0, 0.26, 0.5, 0.93])
@pytest.mark.parametrize(
    "plan, rate, options",
    [
        (PLAN, 173.21e3, {}),
        (Plan(5, 51, 100e-6), 40e3, {}),
        (Plan(5, 51, 100e-6, 5e-6, 100e3, 1e3), 1e6, {}),
        (Plan(5, 51, 100e-6, 100e-6, 30e3, 1e3), RATE, {"levels_db": (30,)}),
        (Plan(3, 19, 1e-3, None, 40e3, 200), 192e3, {"levels_db": (22, 30), "real": True}),
        (Plan(2, 9, 4e-3), 1e6, {"levels_db": (35,)}),
    ],
)
def test_any_plan_rate_and_slot_phase(plan, rate, options, phase):
    scene = grid_scene(plan, rate, phase, **options)
    assert_truth(receive(scene), scene, 0.25)


def test_periods_are_timed_and_measured():
    scene = grid_scene(phase=0.4)
    scene = replace(
        scene, runs=tuple(replace(run, ppm=300.0, start_s=run.start_s / 1.0003) for run in scene.runs)
    )
    periods = of_type("period", receive(scene))
    for run in scene.runs:
        own = [period for period in periods if period.source == run.source]
        assert len(own) == run.periods
        for index, period in enumerate(own):
            assert abs(period.time_s - run.start_s - index * run.period_s(PLAN)) < 3 * period.sigma_s < 5e-6
            assert period.clock_ppm == pytest.approx(300, abs=100)
            assert period.snr_db == pytest.approx(run.snr_db, abs=1)
            assert period.pulses_seen == PLAN.q and period.certain


def test_a_grid_is_found_again_after_a_long_silence_and_followed_as_it_drifts():
    runs = (Run(1, 0.03001, 2, 20.0), Run(2, 2.00006, 40, 20.0, ppm=-400.0))
    scene = Scene(PLAN, RATE, 3.1, runs)
    assert_truth(receive(scene), scene)


def test_a_noiseless_run_from_the_first_sample_to_the_last():
    keyer = Keyer(PLAN, 2, RATE)
    start_s = keyer.start(periods=2)
    samples = keyer.read(round(start_s * RATE) + 2 * PERIOD)[round(start_s * RATE) :]
    events = list(ExactReceiver(PLAN, RATE).run([samples]))
    assert [event.type for event in events] == ["started", "period", "period", "health", "end"]
    assert events[0].time_s == pytest.approx(0, abs=1 / RATE) and not events[0].onset_heard


@given(st.lists(st.integers(0, 9000), min_size=1, max_size=20).filter(any))
@settings(max_examples=10)
def test_events_do_not_depend_on_the_cut(sizes):
    scene = grid_scene(phase=0.3)
    samples = synthesize(scene)
    cuts = itertools.takewhile(lambda cut: cut < len(samples), itertools.accumulate(itertools.cycle(sizes)))
    assert receive(scene, np.split(samples, list(cuts)), pulses=True) == receive(scene, pulses=True)


def test_one_sample_at_a_time():
    scene = grid_scene(Plan(3, 19, 100e-6), 50e3, 0.3, (22, 30))
    events = receive(scene, synthesize(scene)[:, None], pulses=True)
    assert events == receive(scene, pulses=True)
    assert_truth(events, scene)


def test_every_pulse_gets_its_source_index_and_collision():
    scene = grid_scene()
    truth = [
        (round((run.start_s + period * PLAN.period_s + time_s) / PLAN.slot_s), run.source, index)
        for run in scene.runs
        for period in range(run.periods)
        for index, time_s in enumerate(PLAN.pulse_times_s(run.source))
    ]
    slots = [slot for slot, *_ in truth]
    pulses = of_type("pulse", receive(scene, pulses=True))
    heard = [(round(each.time_s / PLAN.slot_s), each.source, each.index, each.collided) for each in pulses]
    assert sorted(heard) == sorted((*pulse, slots.count(pulse[0]) > 1) for pulse in truth)


LONG = replace(
    grid_scene(), runs=tuple(replace(run, periods=9) for run in grid_scene().runs), duration_s=0.32
)


@pytest.mark.parametrize("lost", [0, 1, 777, PERIOD, 4 * PERIOD + 13])
def test_across_a_known_gap_sources_are_kept_and_time_stays_true(lost):
    samples, at = synthesize(LONG), round(3.3 * PERIOD)
    events = receive(LONG, [Utc(10**18), samples[:at], Lost(lost), samples[at + lost :]])
    assert_truth(events, LONG)
    assert [(gap.time_s, gap.duration_s) for gap in of_type("gap", events)] == [(at / RATE, lost / RATE)]
    assert all(parse_utc(event.utc) - 10**18 == round(event.time_s * 1e9) for event in events)


def test_a_gap_of_years_takes_no_time():
    samples = synthesize(LONG)
    events = receive(LONG, [samples[: 4 * PERIOD], Lost(10**13), np.zeros(3 * PERIOD, np.complex64)])
    assert len(of_type("stopped", events)) == 3
    assert max(stop.time_s for stop in of_type("stopped", events)) < 5 * PLAN.period_s


def test_after_an_unknown_gap_sources_are_found_again_with_no_second_start():
    samples, at, lost = synthesize(LONG), round(3.3 * PERIOD), 1234
    events = receive(LONG, [samples[:at], Lost(None), samples[at + lost :]])
    assert len(of_type("started", events)) == len(of_type("stopped", events)) == 3
    after = [period for period in of_type("period", events) if period.time_s > at / RATE]
    assert {period.source for period in after} == {1, 2, 3}
    assert any(period.certain for period in after)
    for period in filter(lambda period: period.certain, after):
        periods = (period.time_s + lost / RATE - LONG.runs[period.source - 1].start_s) / PLAN.period_s
        assert abs(periods - round(periods)) * PLAN.period_s < PLAN.pulse_s / 2


def test_sources_that_left_in_an_unknown_gap_are_stopped():
    samples = synthesize(LONG)
    events = receive(LONG, [samples[: 4 * PERIOD], Lost(None), np.tile(samples[: PERIOD // 2], 6)])
    assert sorted(stop.source for stop in of_type("stopped", events)) == [1, 2, 3]


@pytest.mark.parametrize("levels_db, lead_periods", [((22, 30, 38), 3), ((20, 20, 20), 0)])
def test_late_listening_and_cancelled_pulses_give_no_wrong_time_that_is_certain(levels_db, lead_periods):
    wrong = 0
    for seed in range(12):
        slots = np.random.default_rng(seed).integers(255, 510, 3) - 255 * lead_periods
        runs = tuple(Run(n + 1, slots[n] * PLAN.slot_s, 6, levels_db[n]) for n in range(3))
        scene = Scene(PLAN, RATE, 0.2, runs)
        for start in of_type("started", receive(scene, [synthesize(scene, seed)])):
            if (round(start.time_s / PLAN.slot_s) - slots[start.source - 1]) % PLAN.period_slots:
                wrong += 1
                assert not start.certain and not start.onset_heard
    assert wrong > 3  # Algorithm 1 does go wrong here


@pytest.mark.parametrize("tolerance_hz", [2e3, None])
@pytest.mark.parametrize("scale", [1e-6, 1e4])
def test_the_false_alarm_rate_holds_at_any_level(tolerance_hz, scale):
    plan = replace(PLAN, tolerance_hz=tolerance_hz)
    detector = EnergyDetector(plan, RATE, false_alarm_rate=200)
    found = detector.feed(synthesize(Scene(plan, RATE, 2.0)) * np.float32(scale)) + detector.flush()
    assert sum(len(activity.busy) for activity in found) == pytest.approx(20_000, abs=1)
    assert sum(activity.busy.sum() for activity in found) == pytest.approx(400, rel=0.25)


def test_health_gives_the_noise_the_clipping_and_an_overload():
    plan = replace(PLAN, tolerance_hz=None)
    quiet = Scene(plan, RATE, 2.5, noise_rms=0.01)
    reports = of_type("health", receive(quiet))
    assert [round(report.time_s, 1) for report in reports] == [1.0, 2.0, 2.5]
    assert all(report.noise_floor_db == pytest.approx(-40, abs=0.3) for report in reports)
    assert not any(report.overloaded or report.clipping or report.occupancy > 0.01 for report in reports)

    samples = synthesize(replace(quiet, duration_s=0.2)).reshape(-1, 20)
    samples[np.random.default_rng(0).random(len(samples)) < 0.7, :10] = 1
    (report,) = of_type("health", receive(quiet, [samples.ravel()]))
    assert report.overloaded
    assert report.occupancy == pytest.approx(0.35, abs=0.03)
    assert report.clipping == pytest.approx(0.35, abs=0.1)


def test_memory_does_not_grow():
    scene = grid_scene()
    samples, receiver = synthesize(scene)[: 5 * PERIOD], ExactReceiver(PLAN, RATE, pulses=True)
    receiver.feed(samples)
    tracemalloc.start()
    for _ in range(12):
        receiver.feed(samples)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 300_000


def test_refusals():
    for rate in (0, 1e4):
        with pytest.raises(InputError, match="false-alarm rate"):
            ExactReceiver(PLAN, RATE, false_alarm_rate=rate)
    with pytest.raises(InputError, match="gap"):
        ExactReceiver(PLAN, RATE).gap(-1)
