"""What ``tap`` is given, against signals that are written out here from their formulas."""

import numpy as np
import pytest

from crtpulse import Lost, Plan
from crtpulse.design import preset_plan
from crtpulse.receive import DopplerMap, PulseGains, Response, make_receiver
from crtpulse.simulate import Run, Scene, synthesize

PLAN, RATE = Plan(5, 51, 100e-6, 20e-6, 100e3, 2e3), 1e6
WIDE_PLAN = Plan(5, 51, 100e-6, 20e-6, 103.3e3, 90e3)
SOURCE, PERIODS, START, PHASE, NOISE_RMS = 2, 6, 0.7137, 0.8, 0.01


def edges_s(plan, source=SOURCE, start=START):
    return (np.add.outer((start + np.arange(PERIODS)) * plan.period_s, plan.pulse_times_s(source))).ravel()


def times_s(plan=PLAN, rate=RATE):
    return np.arange(round((PERIODS + 2) * plan.period_s * rate)) / rate


def path(plan=PLAN, rate=RATE, *, snr_db=35, delay_s=0.0, shift_hz=0.0, **run):
    """Return square pulses on a carrier that has ``PHASE`` at time 0."""
    time_s, edges = times_s(plan, rate), edges_s(plan, **run) + delay_s
    is_on = np.searchsorted(edges, time_s) > np.searchsorted(edges + plan.pulse_s, time_s)
    amplitude = NOISE_RMS * np.sqrt(10 ** (snr_db / 10) / (rate * plan.pulse_s))
    return amplitude * is_on * np.exp(1j * (2 * np.pi * (plan.offset_hz + shift_hz) * time_s + PHASE))


def in_noise(signal, real=False):
    noise = NOISE_RMS * np.random.default_rng(0).normal(size=(2, len(signal)))
    if real:
        return (2 * signal.real + noise[0]).astype(np.float32)
    return (signal + (noise[0] + 1j * noise[1]) / np.sqrt(2)).astype(np.complex64)


def measured(kind, chunks, plan=PLAN, rate=RATE, **settings):
    taken = []
    list(make_receiver("soft", plan, rate, tap=taken.append, **settings).run(chunks))
    return [one for one in taken if isinstance(one, kind) and one.source == SOURCE]


def joined(periods, field):
    return np.concatenate([getattr(one, field) for one in periods])


def mean_near(response, delay_s, reach_s):
    return response.values[abs(response.delays_s - delay_s) < reach_s].mean()


@pytest.mark.parametrize(
    "plan, shift_hz, real",
    [(PLAN, 0, False), (PLAN, 1900, False), (PLAN, -1900, True), (WIDE_PLAN, 61e3, False)],
)
def test_gains_follow_the_amplitude_and_the_phase_of_a_source(plan, shift_hz, real):
    def channel(time_s):
        return (1 + 0.2 * np.sin(2 * np.pi * 13 * time_s)) * np.exp(1j * np.sin(2 * np.pi * 7 * time_s))

    samples = in_noise(path(plan, shift_hz=shift_hz) * channel(times_s()), real)
    periods = measured(PulseGains, [samples], plan, real=real)
    assert joined(periods, "times_s") == pytest.approx(edges_s(plan), abs=1e-6)
    middles_s = joined(periods, "times_s") + plan.pulse_s / 2
    truth = 10 ** (35 / 20) * channel(middles_s) * np.exp(1j * (2 * np.pi * shift_hz * middles_s + PHASE))
    assert joined(periods, "gains") == pytest.approx(truth, rel=0.1)
    assert not joined(periods, "collided").any()


def test_the_pulses_that_another_source_overlaps_are_marked():
    other = {"source": 3, "start": START + 0.05 / PLAN.period_slots}
    periods = measured(PulseGains, [in_noise(path() + path(**other))])
    overlapped = abs(np.subtract.outer(edges_s(PLAN), edges_s(PLAN, **other))).min(axis=1) < PLAN.pulse_s
    assert overlapped.any() and joined(periods, "collided").tolist() == overlapped.tolist()


def test_lost_pulses_have_no_gain_and_the_phase_runs_on_after_them():
    samples = in_noise(path())
    gains = joined(measured(PulseGains, [samples[:80_000], Lost(3000), samples[83_000:]]), "gains")
    from_gap_s = abs(edges_s(PLAN) - 0.0815) - 0.0015
    assert set(gains[from_gap_s < -PLAN.pulse_s]) == {0}
    assert np.angle(gains[from_gap_s > PLAN.slot_s]) == pytest.approx(PHASE, abs=0.1)


def test_a_response_has_an_echo_at_its_delay_with_its_amplitude_and_phase():
    echo, delay_s, half_s = 0.3 * np.exp(1j), 55e-6, PLAN.pulse_s / 2
    responses = measured(Response, [in_noise(path() + echo * path(delay_s=delay_s))])
    assert len(responses) == PERIODS
    for response in responses:
        assert not response.is_fitted
        assert mean_near(response, 0, 0.8 * half_s) == pytest.approx(1, abs=0.03)
        assert mean_near(response, delay_s, 0.8 * half_s) == pytest.approx(echo, abs=0.03)
        is_late = response.delays_s > 1.5 * half_s
        heard_s = response.delays_s[is_late & (abs(response.values) > abs(echo) / 2)]
        assert heard_s[[0, -1]] == pytest.approx([delay_s - half_s, delay_s + half_s], abs=1.5e-6)


def test_in_a_room_the_response_is_fitted_and_shows_a_wall_many_slots_away():
    plan, rate, wall = preset_plan("sound"), 48e3, 700
    room = np.random.default_rng(1).normal(size=9600) * 0.06 * np.exp(-np.arange(9600) / 2000)
    room[:100], room[0], room[wall] = 0, 1, 1.5
    dry = path(plan, rate)
    wet = np.fft.ifft(np.fft.fft(dry, 2 * len(dry)) * np.fft.fft(room, 2 * len(dry)))[: len(dry)]
    response = measured(Response, [in_noise(wet, real=True)], plan, rate, real=True)[-2]
    assert response.is_fitted
    assert response.delays_s[abs(response.values).argmax()] == pytest.approx(
        wall / rate, abs=plan.pulse_s / 2
    )
    assert response.values[abs(response.delays_s).argmin()] == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("doppler_hz", [430, -270])
def test_a_map_peaks_at_a_mover_and_not_at_a_louder_still_echo(doppler_hz):
    signal = path(snr_db=45) + path(snr_db=30, delay_s=35e-6)
    signal += path(snr_db=10, delay_s=60e-6, shift_hz=doppler_hz)
    dwell_s = 3 * PLAN.period_s
    maps = measured(DopplerMap, [in_noise(signal)], integrate_s=dwell_s, frequency_hz=433e6)
    middles_s = START * PLAN.period_s + np.array([0.5, 1.5]) * dwell_s
    assert [one.time_s for one in maps] == pytest.approx(middles_s, abs=PLAN.slot_s)
    for one in maps:
        power = abs(one.values) ** 2
        assert power.shape == (len(one.delays_s), len(one.dopplers_hz)) and np.iscomplexobj(one.values)
        row, column = np.unravel_index(power.argmax(), power.shape)
        assert power[row, column] > one.threshold
        [echo] = one.echoes
        assert [one.delays_s[row], echo.delay_s] == pytest.approx([60e-6] * 2, abs=PLAN.pulse_s / 4)
        assert [one.dopplers_hz[column], echo.doppler_hz] == pytest.approx(
            [doppler_hz] * 2, abs=0.5 / dwell_s
        )
        assert power[one.delays_s > 85e-6].mean() == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("settings", [{}, {"integrate_s": 0.06, "frequency_hz": 433e6}])
def test_a_tap_changes_no_event_even_if_it_writes_on_what_it_gets(settings):
    runs = Run(1, 0.01, 5, echoes=((50e-6, -10),), coherence_s=1), Run(3, 0.023, 5, 15, coherence_s=1)
    samples, taken = synthesize(Scene(PLAN, RATE, 0.2, runs)), []

    def scribble(measurement):
        taken.append(measurement)
        for value in vars(measurement).values():
            if isinstance(value, np.ndarray):
                value[...] = 0

    plain, tapped = (
        list(make_receiver("soft", PLAN, RATE, pulses=True, tap=tap, **settings).run([samples]))
        for tap in (None, scribble)
    )
    assert tapped == plain
    periods = sorted((one.source, one.time_s) for one in plain if one.type == "period")
    assert len(periods) == 10
    for kind in PulseGains, Response:
        assert sorted((one.source, one.time_s) for one in taken if isinstance(one, kind)) == periods
