"""What is no source, though it fills a schedule's slots, and what a radio's filter does to a true one."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from benchmarks.aircraft_scenes import FREQUENCY_HZ, aircraft_scene
from benchmarks.receiver_scenes import PLAN, RATE
from crtpulse import Keyer, Plan
from crtpulse.design import preset_plan
from crtpulse.receive import SoftReceiver
from crtpulse.receive.blind import analytic, guess_plan
from crtpulse.simulate import Run, Scene, stream, synthesize
from crtpulse.simulate.score import compare
from helpers.expected import of_type

SOUND, SOUND_RATE = preset_plan("sound"), 48_000
TIMES_S = np.arange(8 * SOUND_RATE) / SOUND_RATE


def heard(samples, seed=0):
    noisy = samples + np.random.default_rng(seed).normal(0, 1e-3, len(samples))
    return list(SoftReceiver(SOUND, SOUND_RATE, real=True).run([noisy.astype(np.float32)]))


def keyed(source, start_s, periods, amplitude=0.03):
    keyer = Keyer(SOUND, source, SOUND_RATE, amplitude=amplitude, real=True)
    starts_s = keyer.start(at_s=start_s, periods=periods) + SOUND.period_s * np.arange(periods)
    return keyer.read(len(TIMES_S)), starts_s


def repeated(shape, hertz):
    beats = np.zeros(len(TIMES_S))
    beats[np.rint(np.arange(0.7, 7.5, 1 / hertz) * SOUND_RATE).astype(int)] = 1
    return signal.fftconvolve(beats, shape)[: len(beats)]


def hi_hat(beats_a_minute, seed=0):
    hiss = np.diff(np.random.default_rng([beats_a_minute, seed]).normal(0, 0.1, 2001))
    return repeated(hiss * np.exp(-np.arange(2000) / 250), beats_a_minute / 15)


@pytest.mark.parametrize("hertz", [10, 20, 25, 39.2, 40, 50, 71.3, 100, 125])
def test_regular_clicks_are_no_source(hertz):
    click = 0.05 * np.cos(2 * np.pi * SOUND.offset_hz * TIMES_S[:12])
    assert not of_type("started", heard(repeated(click, hertz)))


@pytest.mark.parametrize("beats_a_minute", [100, 128, 150, 165, 179, 180, 181, 200])
def test_a_hi_hat_is_no_source(beats_a_minute):
    assert not of_type("started", heard(hi_hat(beats_a_minute)))


@pytest.mark.parametrize("seed", range(8))
def test_rhythms_whose_lines_fall_on_the_schedules_are_no_source(seed):
    click = 0.05 * (seed + 1) * np.cos(2 * np.pi * SOUND.offset_hz * TIMES_S[:12])
    for rhythm in hi_hat(180, seed), repeated(click, 10), repeated(click, 20):
        assert not of_type("started", heard(rhythm[: 3 * SOUND_RATE], seed))


def test_clicks_that_are_on_from_the_first_sample_are_no_source_beside_a_true_one():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        carrier = np.cos(2 * np.pi * (SOUND.offset_hz + rng.uniform(-80, 80)) * TIMES_S)
        clicks = 0.018 * carrier * ((TIMES_S + rng.random()) % (1 / rng.choice([30, 40])) < SOUND.pulse_s)
        samples = (clicks + keyed(3, rng.uniform(0.15, 0.5), 3, 0.01)[0])[: int(2.6 * SOUND_RATE)]
        assert [one.source for one in of_type("started", heard(samples, seed))] == [3]


def test_no_large_plan_is_read_from_music():
    for seed in range(3):
        notes_hz = 110 * 2 ** (np.random.default_rng(seed).integers(24, size=16) / 12)
        tune = 0.2 * signal.sawtooth(2 * np.pi * notes_hz.repeat(SOUND_RATE // 2) * TIMES_S)
        guess = guess_plan(analytic(tune + hi_hat(110)), SOUND.pulse_s, SOUND_RATE)
        assert guess is None or guess.plan.p < 10


def test_the_whine_of_usb_frames_is_no_source_and_moves_no_time():
    whine = 0.005 * sum(np.cos(2 * np.pi * 1000.02 * line * TIMES_S) for line in range(1, 23))
    samples, starts_s = keyed(3, 0.9, 12)
    events = heard(whine + samples)
    assert [one.source for one in of_type("started", events)] == [3]
    assert [one.time_s for one in of_type("period", events)] == pytest.approx(starts_s, abs=10e-6)


def test_a_gain_that_pumps_makes_no_twin_and_no_second_start():
    samples, starts_s = keyed(2, 0.8, 13)
    gain = np.interp(TIMES_S % 1.3, [0, 0.01, 0.5, 0.9], [1, 0.1, 0.1, 1])
    noisy = gain * (samples + np.random.default_rng(0).normal(0, 1e-3, len(samples)))
    events = list(SoftReceiver(SOUND, SOUND_RATE, real=True).run([noisy]))
    assert len(of_type("started", events)) == 1
    assert not any(one.duplicate_sources for one in of_type("health", events))
    assert [one.time_s for one in of_type("period", events)] == pytest.approx(starts_s, abs=10e-6)


def test_under_a_gain_that_pumps_no_reflection_is_taken_for_the_source():
    for seed in range(12):
        rng = np.random.default_rng(seed)
        direct, starts_s = keyed(2, rng.uniform(0.6, 0.8), 13, 0.018)
        walls = sum(
            gain * np.roll(direct, rng.integers(20, 1100)) for gain in (0.4, 0.4, 0.35, 0.25, 0.2, 0.15)
        )
        loud = signal.lfilter([0.01], [1, -0.99], (rng.random(40) < 0.5).repeat(len(TIMES_S) // 40))
        samples = 0.1**loud * (direct + walls + rng.normal(0, 1e-3, len(direct)))
        periods = of_type("period", list(SoftReceiver(SOUND, SOUND_RATE, real=True).run([samples])))
        errors_s = [np.abs(starts_s - one.time_s).min() for one in periods if one.certain]
        assert len(errors_s) >= 8 and max(errors_s) < SOUND.pulse_s / 2


@pytest.mark.parametrize("source", SOUND.sources)
def test_two_phones_with_one_number_are_told_and_no_certain_time_is_neithers(source):
    (one, first_s), (other, second_s) = (
        keyed(source, 0.6, 14),
        keyed(source, 1.2371 + 0.171 * source, 11, 0.02),
    )
    events, starts_s = heard(one + other), np.concatenate([first_s, second_s])
    assert any(health.duplicate_sources == (source,) for health in of_type("health", events))
    certain_s = [period.time_s for period in of_type("period", events) if period.certain]
    assert len(certain_s) > 10 and np.abs(np.subtract.outer(certain_s, starts_s)).min(axis=1).max() < 50e-6


@pytest.mark.parametrize("slots", [1, 2, 7])
def test_an_echo_of_a_steady_carrier_that_is_whole_slots_late_is_no_twin(slots):
    for seed in range(12):
        echoes, carrier_hz = ((slots * PLAN.slot_s, -6.0),), 157.0 * seed
        run = Run(2, 0.05 + 0.0031 * seed, 5, 30.0, carrier_hz, echoes=echoes, coherence_s=100)
        events = SoftReceiver(PLAN, RATE).run(stream(Scene(PLAN, RATE, 0.5, (run,)), seed))
        assert not any(health.duplicate_sources for health in of_type("health", list(events)))


@pytest.mark.parametrize("change", [{"q": 50}, {"q": 100}, {"q": 106}, {"slot_s": 80e-6}, {"slot_s": 200e-6}])
def test_a_plan_that_is_nearly_the_same_gives_no_certain_period(change):
    other = replace(PLAN, **change)
    for source in PLAN.sources:
        scene = Scene(other, RATE, 0.7, (Run(source, 0.1, int(0.55 / other.period_s), 25.0),))
        events = SoftReceiver(PLAN, RATE).run(stream(scene, source))
        assert not any(period.certain for period in of_type("period", list(events)))


@pytest.mark.parametrize("snr_db", [25, 35, 45])
def test_sigma_shrinks_with_the_error_of_a_strong_clean_signal(snr_db):
    ratios = []
    for seed in range(4):
        scene = Scene(PLAN, 2.4e6, 0.8, (Run(3, 0.08 + 0.00137 * seed, 9, snr_db, ppm=7.0 + seed),))
        (run,), _ = compare(scene, SoftReceiver(PLAN, 2.4e6).run(stream(scene, seed)))
        ratios += [run.error_s(period) / period.sigma_s for period in run.periods]
    assert len(ratios) == 36 and 0.5 < np.sqrt(np.mean(np.square(ratios))) < 2


@pytest.mark.parametrize("seed", range(3))
def test_a_source_is_timed_though_its_ringing_touches_every_pulse(seed):
    plan, rate = Plan(5, 51, 5e-6, 0.2e-6, 2e6), 20e6
    scene = Scene(plan, 4 * rate, 0.03, (Run(2, 0.002 + 13e-9 * seed, 20, 56.0, ppm=3.0),))
    samples = signal.resample_poly(
        synthesize(scene, seed), 1, 4, window=signal.firwin(65, 0.21, window=("kaiser", 7))
    )
    (run,), _ = compare(scene, SoftReceiver(plan, rate).run([samples.astype(np.complex64)]))
    assert len(run.periods) == 20 and max(abs(run.error_s(period)) for period in run.periods) < 10e-9


@pytest.mark.parametrize("snr_db", [45, 55])
def test_what_a_sharp_filter_rings_before_a_pulse_is_no_first_path(snr_db):
    for seed in range(4):
        starts_s = np.random.default_rng(seed).uniform(0.2, 0.8, 3)
        runs = tuple(
            Run(n + 1, at_s, 8, snr_db, ppm=15.0 - 14 * n, coherence_s=100) for n, at_s in enumerate(starts_s)
        )
        scene = Scene(SOUND, SOUND_RATE, 5.5, runs, noise_rms=1e-3, real=True)
        samples = signal.fftconvolve(synthesize(scene, seed), signal.firwin(129, 20 / 24), "same")
        runs, phantoms = compare(scene, SoftReceiver(SOUND, SOUND_RATE, real=True).run([samples]))
        certain = [(abs(run.error_s(one)), one.sigma_s) for run in runs for one in run.periods if one.certain]
        assert not phantoms and len(certain) >= 22
        assert all(error_s < min(30e-6, 4 * sigma_s) for error_s, sigma_s in certain)


@pytest.mark.parametrize("overdrive", [3, 8])
def test_sigma_holds_what_clipping_adds_to_a_pulses_width(overdrive):
    scene = Scene(PLAN, RATE, 0.6, (Run(3, 0.08137, 6, 55.0, ppm=7.0),))
    parts = synthesize(scene).view(np.float32)
    samples = np.clip(overdrive * parts / parts.max(), -1, 1).view(np.complex64)
    (run,), _ = compare(scene, SoftReceiver(PLAN, RATE).run([samples]))
    assert [abs(run.error_s(one)) / one.sigma_s for one in run.periods] == pytest.approx([1] * 6, abs=0.5)


def test_a_carrier_with_hum_on_it_ends_every_search_and_is_never_certain():
    plan, times_s = preset_plan("module"), np.arange(750_000) / 500e3
    for seed in range(4):
        rng = np.random.default_rng(seed)
        hum = (1 + 0.8 * np.sin(200 * np.pi * times_s)) * np.exp(
            2j * np.pi * rng.uniform(-1e5, 1e5) * times_s
        )
        samples = 1e-3 * (5 * hum + rng.normal(size=(len(hum), 2)) @ [1, 1j])
        assert not any(
            one.certain for one in of_type("period", list(SoftReceiver(plan, 500e3).run([samples])))
        )


def test_the_ringing_of_a_radios_filter_is_no_moving_echo_and_hides_none():
    scene = aircraft_scene(5, 1, 0.12)
    samples = signal.fftconvolve(np.concatenate(list(scene.chunks("rx"))), signal.firwin(33, 0.8), "same")
    receiver = SoftReceiver(scene.plan, scene.sample_rate, integrate_s=0.1, frequency_hz=FREQUENCY_HZ)
    dwells = [one for one in of_type("period", list(receiver.run([samples]))) if one.integrated_s]
    assert [len(one.echoes) for one in dwells] == [1] * 3


@pytest.mark.parametrize("name", ["modes1.bin", "S466-TX2_02.data"])
@pytest.mark.parametrize("plan", [Plan(3, 19, 100e-6), Plan(5, 51, 25e-6)])
def test_real_bursts_that_are_found_many_times_over_are_no_source(shared, name, plan):
    pairs = np.fromfile(shared / "captures" / "busy" / name, np.uint8).reshape(-1, 2)
    for each in plan, replace(plan, offset_hz=100e3, tolerance_hz=20e3):
        assert not of_type("started", list(SoftReceiver(each, RATE).run([pairs])))
