"""Moving echoes at their true level, against the geometry and the radar equation."""

import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.aircraft_scenes import FREQUENCY_HZ, aircraft_scene
from crtpulse import InputError, Lost, Plan
from crtpulse.receive import SoftReceiver, make_receiver
from crtpulse.receive.soft import tuning
from crtpulse.simulate import Run, Scene, stream
from crtpulse.units import SPEED_OF_LIGHT_MPS


def integrated(scene, chunks=None, dwell_s=0.1):
    receiver = SoftReceiver(scene.plan, scene.sample_rate, integrate_s=dwell_s, frequency_hz=FREQUENCY_HZ)
    events = list(receiver.run(chunks or scene.chunks("rx")))
    unsteady = {source for one in events if one.type == "health" for source in one.unsteady_sources}
    return [one for one in events if one.type == "period" and one.integrated_s], unsteady


def expected(scene, period, target):
    """Return an echo's delay, Doppler shift and level from the geometry."""
    there = np.array(scene.transmitters[period.source].position_m)

    def legs_m(time_s):
        return math.dist(target.at(time_s), there), math.hypot(*target.at(time_s))

    middle_s = period.time_s - period.integrated_s / 2
    rate_mps = (sum(legs_m(middle_s + 0.01)) - sum(legs_m(middle_s - 0.01))) / 0.02
    out_m, back_m = legs_m(period.time_s)
    level = 20 * there @ there / (4 * math.pi * out_m**2 * back_m**2)
    delay_s = (out_m + back_m - math.hypot(*there)) / SPEED_OF_LIGHT_MPS
    return delay_s, -rate_mps * period.frequency_hz / SPEED_OF_LIGHT_MPS, 10 * math.log10(level)


@pytest.mark.parametrize("sample_rate", [10e6, 9.1237e6])
def test_two_aircraft_are_found_60_db_under_the_direct_pulses_and_nothing_else_is(sample_rate):
    scene = replace(aircraft_scene(1, 2, 0.17), sample_rate=sample_rate)
    dwells, unsteady = integrated(scene)
    assert not unsteady
    assert len(dwells) == 6
    for period in dwells[:3]:
        truths = sorted((expected(scene, period, one) for one in scene.targets), key=lambda truth: truth[1])
        echoes = sorted(period.echoes, key=lambda echo: echo.doppler_hz)
        for echo, (delay_s, doppler_hz, level_db) in zip(echoes, truths, strict=True):
            assert abs(echo.delay_s - delay_s) < 4 * echo.sigma_s < 0.4e-6
            assert echo.doppler_hz == pytest.approx(doppler_hz, abs=2)
            assert echo.power_db == pytest.approx(level_db, abs=2)


def test_clutter_alone_gives_no_echo_even_in_a_dwell_that_the_input_cuts_short():
    dwells, _ = integrated(aircraft_scene(2, 0, 0.18))
    assert [one.echoes for one in dwells] == [()] * 6


def test_noise_gives_false_echoes_at_the_stated_rate(monkeypatch):
    monkeypatch.setattr(tuning, "FALSE_MAP_CHANCE", 0.3)
    plan = Plan(5, 51, 25e-6, 5e-6, 0, 2e3)
    scene = Scene(plan, 1e6, 2.6, (Run(2, 0.01, 400, 40, coherence_s=1),), noise_rms=0.001)
    dwells, _ = integrated(scene, stream(scene), dwell_s=0.013)
    assert 0.1 < sum(len(one.echoes) for one in dwells) / len(dwells) < 0.4


def test_a_carrier_that_does_not_run_on_is_pointed_out():
    scene = aircraft_scene(3, 0, 0.06)
    source = min(scene.transmitters)
    restless = {source: replace(scene.transmitters[source], coherence_s=None)}
    assert integrated(replace(scene, transmitters=scene.transmitters | restless), dwell_s=0.02)[1] == {source}


@pytest.mark.parametrize(
    ("method", "settings", "words"),
    [
        ("soft", {"integrate_s": 1e-3, "frequency_hz": 1e9}, "from one period"),
        ("soft", {"integrate_s": 100.0, "frequency_hz": 1e9}, "from one period"),
        ("soft", {"integrate_s": math.nan, "frequency_hz": 1e9}, "integrate_s"),
        ("soft", {"integrate_s": 0.1}, "frequency_hz"),
        ("exact", {"integrate_s": 0.1, "frequency_hz": 1e9}, "use the soft one"),
    ],
)
def test_a_dwell_that_cannot_be_is_refused(method, settings, words):
    with pytest.raises(InputError, match=words):
        make_receiver(method, aircraft_scene(0, 0).plan, 10e6, **settings)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("lost", [30_000, 600_000, None])
def test_lost_samples_give_no_false_echo_and_the_aircraft_is_found_again(lost):
    scene = aircraft_scene(4, 1, 0.2)
    samples = np.concatenate(list(scene.chunks("rx")))
    chunks = [samples[:500_000], Lost(lost), samples[500_000 + (lost or 777) :]]
    counts = [len(one.echoes) for one in integrated(scene, chunks, dwell_s=0.04)[0]]
    assert max(counts) == 1 and counts[-3:] == [1, 1, 1]


def test_two_sources_whose_direct_pulses_coincide_leave_no_false_echo_on_a_third():
    scene = aircraft_scene(500041, 0, 0.12)
    dwells, _ = integrated(scene, scene.chunks("rx", 500041))
    assert [one.echoes for one in dwells] == [()] * 3
