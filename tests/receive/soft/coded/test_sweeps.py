"""Swept pulses by radio, against the simulator's truth and the Cramer-Rao bound."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from benchmarks.aircraft_scenes import DRONE_HZ, drone_scene
from crtpulse import Keyer
from crtpulse.design import preset_plan
from crtpulse.receive import SoftReceiver
from crtpulse.receive.channel.compressor import Compressor
from crtpulse.receive.channel.grid import Grid
from crtpulse.simulate import Faults, Run, Scene, synthesize
from crtpulse.simulate.draw import draw_scene
from crtpulse.simulate.impairments import tone
from crtpulse.simulate.score import compare
from crtpulse.units import SPEED_OF_LIGHT_MPS

PLAN, RATE = preset_plan("sdr-ranging"), 2.4e6


def heard(scene, samples=None):
    receiver = SoftReceiver(scene.plan, scene.sample_rate)
    events = list(receiver.run([synthesize(scene) if samples is None else samples]))
    runs, phantoms = compare(scene, events)
    assert not phantoms
    assert not any(one.miscoded_sources for one in events if one.type == "health") or samples is not None
    return runs


def test_four_sources_are_timed_near_the_bound_whatever_their_carriers():
    ratios = []
    for one in heard(draw_scene(PLAN, RATE, np.random.default_rng(0), periods=5)):
        assert one.start_right and one.stop_right and [period.certain for period in one.periods] == [True] * 5
        # An even spectrum has an RMS bandwidth of its span over root 12.
        bound_s = math.sqrt(6 / PLAN.q / 10 ** (one.run.snr_db / 10)) / (2 * math.pi * PLAN.sweep_hz)
        for period in one.periods[1:]:
            assert period.carrier_hz == pytest.approx(one.run.cfo_hz, abs=20)
            early_s = one.run.cfo_hz / PLAN.sweep_hz * PLAN.pulse_s
            assert period.time_s - period.peak_s == pytest.approx(early_s, abs=2e-9)
            assert abs(one.error_s(period)) < 4 * period.sigma_s
            ratios.append(one.error_s(period) / bound_s)
    assert np.sqrt(np.mean(np.square(ratios))) < 2.5


@pytest.mark.parametrize(("delay_s", "power_db"), [(1e-6, -6), (2.5e-6, 8), (30e-6, -20)])
def test_the_first_arrival_is_timed_and_an_echo_inside_the_pulse_is_resolved(delay_s, power_db):
    run = Run(2, 0.01, 3, 25.0, cfo_hz=-8e3, echoes=((delay_s, power_db),))
    (one,) = heard(Scene(PLAN, RATE, 0.25, (run,)))
    period = one.periods[-1]
    assert period.certain and abs(one.error_s(period)) < 10e-9
    (echo,) = period.echoes
    assert (echo.delay_s * 1e6, echo.power_db) == pytest.approx((delay_s * 1e6, power_db), abs=0.03, rel=0.1)


def test_pulses_no_louder_than_the_noise_are_found():
    scene = draw_scene(PLAN, RATE, np.random.default_rng(1), periods=8, snr_db=(0, 0))
    assert all(one.starts and not one.certain_and_wrong for one in heard(scene))


@pytest.mark.parametrize(
    ("plan", "rate", "carrier_hz"),
    [
        (replace(PLAN, tolerance_hz=None), RATE, 200e3),
        (replace(PLAN, sweep_hz=40e3), 1e6, 30e3),
        (replace(PLAN, sweep_hz=160e3, offset_hz=300e3, signs=False), 2e6, 30e3),
    ],
)
def test_a_carrier_far_along_the_sweep_is_not_taken_for_a_delay(plan, rate, carrier_hz):
    faults = Faults(carrier_hz=carrier_hz)
    for one in heard(draw_scene(plan, rate, np.random.default_rng(3), periods=3, faults=faults)):
        assert one.ends_certain and all(abs(one.error_s(period)) < 1e-6 for period in one.periods)


def test_a_key_fob_a_hundred_times_as_loud_moves_no_time():
    rng = np.random.default_rng(2)
    scene = draw_scene(PLAN, RATE, rng, periods=4)
    is_on = np.repeat(rng.random(scene.sample_count // 1200 + 1) < 0.25, 1200)[: scene.sample_count]
    samples = synthesize(scene) + is_on * tone(scene, rng, 40e3, 20)
    for one in heard(scene, samples):
        assert one.periods and all(abs(one.error_s(period)) < 0.1e-6 for period in one.periods)


def test_the_keyers_pulses_through_a_narrow_filter_have_no_false_paths():
    keyer = Keyer(PLAN, 5, RATE)
    start_s = keyer.start(at_s=0.02, periods=3)
    samples = signal.fftconvolve(keyer.read(600_000), signal.firwin(15, 0.72), "same")
    samples += np.random.default_rng(0).normal(0, 0.1, 2 * len(samples)).view(complex)
    (one,) = heard(Scene(PLAN, RATE, 0.25, (Run(5, start_s, 3),)), samples.astype(np.complex64))
    assert [period.echoes for period in one.periods] == [()] * 3
    assert all(abs(one.error_s(period)) < min(2 * period.sigma_s, 50e-9) for period in one.periods)
    assert all(abs(one.error_s(period) - period.time_s + period.peak_s) < 2e-9 for period in one.periods)


def test_the_events_do_not_depend_on_how_the_input_is_cut_or_who_filters_it():
    samples = synthesize(draw_scene(PLAN, RATE, np.random.default_rng(4), sources=[1, 6], periods=2))
    whole, receiver = list(SoftReceiver(PLAN, RATE).run([samples])), SoftReceiver(PLAN, RATE)
    assert list(receiver.run(map(receiver.prepare, np.array_split(samples, 37)))) == whole


def test_pools_of_noise_have_the_stated_mean_and_a_deviation_of_one():
    grid = Grid.choose(PLAN, RATE, search=True)
    noise = np.random.default_rng(0).normal(0, (grid.window / 2) ** 0.5, 800_000).astype(np.float32)
    compressor = Compressor(grid)
    pools, singles = compressor.feed(noise.view(np.complex64))
    assert (pools.mean(), pools.std(), singles.mean()) == pytest.approx((compressor.noise, 1, 1), rel=0.02)


def test_integrating_finds_a_drone_whose_echo_overlaps_the_direct_pulse():
    scene = drone_scene(0, duration_s=0.12)
    receiver = SoftReceiver(scene.plan, scene.sample_rate, integrate_s=0.1, frequency_hz=DRONE_HZ)
    events, found = receiver.run(scene.chunks("rx.0")), 0
    for period in (one for one in events if one.type == "period" and (one.integrated_s or 0) > 0.05):
        here, there = scene.receivers["rx.0"].position_m, scene.transmitters[period.source].position_m
        drone = scene.targets[0].at(period.time_s)
        path_m = math.dist(there, drone) + math.dist(drone, here) - math.dist(there, here)
        assert path_m / SPEED_OF_LIGHT_MPS < scene.plan.pulse_s
        for echo in period.echoes:
            assert echo.delay_s * SPEED_OF_LIGHT_MPS == pytest.approx(path_m, abs=2)
            found += 1
    assert found >= 2
