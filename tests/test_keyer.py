from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from crtpulse import InputError, Keyer, Plan

PLAN = Plan(3, 19, 100e-6, offset_hz=20e3)
RATE = 200e3
PERIOD = round(PLAN.period_s * RATE)


def by_definition(plan, source, rate, runs, count):
    """Every pulse added to every sample, from the paper's congruence and the pulse's description."""
    time_s = np.arange(count) / rate
    inverse = pow(plan.p, -1, plan.q)
    envelope = np.zeros(count)
    for start_s, periods in runs:
        for slot in range(periods * plan.p * plan.q):
            if (slot - source * (slot * inverse % plan.q)) % plan.p == 0:
                age = (time_s - start_s - slot * plan.slot_s) / (plan.pulse_s / 10)
                rise, fall = (np.clip(age - edge + 0.5, 0, 1) for edge in (0, 10))
                envelope += (np.cos(np.pi * fall) - np.cos(np.pi * rise)) / 2
    return envelope * np.exp(2j * np.pi * plan.offset_hz * time_s)


@pytest.mark.parametrize("rate", [200e3, 123_456.7, 43e3])
@pytest.mark.parametrize("pulse_s", [50e-6, 100e-6])
@pytest.mark.parametrize("source", [1, 2])
def test_samples_follow_the_definition(rate, pulse_s, source):
    plan = Plan(3, 19, 100e-6, pulse_s, offset_hz=-20e3)
    keyer = Keyer(plan, source, rate)
    runs = [(keyer.start(at_s=at_s, periods=2), 2) for at_s in (0.00125, 0.03)]
    assert [start_s for start_s, _ in runs] == pytest.approx([0.0013, 0.03])
    count = round(0.05 * rate)
    np.testing.assert_allclose(keyer.read(count), by_definition(plan, source, rate, runs, count), atol=1e-6)


@given(st.lists(st.integers(0, 700), max_size=30), st.floats(41e3, 300e3), st.floats(30e-6, 100e-6))
def test_any_cutting_gives_the_same_samples(cuts, rate, pulse_s):
    whole, cut = (Keyer(Plan(3, 19, 100e-6, pulse_s, 20e3), 2, rate) for _ in range(2))
    for keyer in (whole, cut):
        keyer.start(periods=1)
        keyer.start()
    cuts = [1] * 20 + cuts
    assert np.array_equal(np.concatenate([cut.read(count) for count in cuts]), whole.read(sum(cuts)))


@pytest.mark.parametrize(("stop_at", "periods"), [(21, 1), (PERIOD + 19, 1), (PERIOD + 20, 2)])
def test_stop_finishes_the_period_and_a_restart_waits_a_silent_one(stop_at, periods):
    keyer = Keyer(PLAN, 1, RATE)
    first_s = keyer.start()
    head = keyer.read(stop_at)
    keyer.stop()
    second_s = keyer.start(periods=1)
    assert second_s == pytest.approx(first_s + (periods + 1) * PLAN.period_s)
    samples = np.concatenate([head, keyer.read(6 * PERIOD)])
    expected = by_definition(PLAN, 1, RATE, [(first_s, periods), (second_s, 1)], len(samples))
    np.testing.assert_allclose(samples, expected, atol=1e-6)
    assert keyer.idle


def test_start_while_on_changes_nothing_and_stop_drops_a_run_not_begun():
    keyer = Keyer(PLAN, 1, RATE)
    assert keyer.start(at_s=0.01) == keyer.start(periods=1)
    keyer.stop()
    assert keyer.idle
    assert not keyer.read(4 * PERIOD).any()


def test_real_samples_are_the_tone():
    pair = [Keyer(PLAN, 1, RATE, amplitude=0.5, real=real) for real in (False, True)]
    for keyer in pair:
        keyer.start()
    carrier, tone = (keyer.read(PERIOD) for keyer in pair)
    assert tone.dtype == np.float32
    assert np.array_equal(tone, carrier.real)
    assert np.abs(carrier).max() == pytest.approx(0.5)


def test_refusals():
    with pytest.raises(InputError, match="sources are 1 to 2"):
        Keyer(PLAN, 3, RATE)
    with pytest.raises(InputError, match="outside the band"):
        Keyer(PLAN, 1, 30e3)
    with pytest.raises(InputError, match="at least one period"):
        Keyer(PLAN, 1, RATE).start(periods=0)


def sign_by_the_manual(source, index):
    word = source * 2**32 + index
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    word = (word ^ word >> 27) * 0x94D049BB133111EB % 2**64
    return -1 if word >> 63 else 1


def test_the_signs_never_change():
    signs = Plan(7, 99, 1.0, signs=True).pulse_signs
    assert "".join("+-"[sign < 0] for sign in signs(1)[:12].tolist()) == "-+-+-+-+-+++"
    for source in 1, 4, 6:
        assert signs(source).tolist() == [sign_by_the_manual(source, index) for index in range(99)]


@pytest.mark.parametrize("rate", [400e3, 333_333.3])
def test_coded_pulses_follow_the_definition(rate):
    plain = Plan(3, 19, 100e-6, offset_hz=-20e3)
    keyer = Keyer(replace(plain, sweep_hz=200e3, signs=True), 2, rate)
    start_s, count = keyer.start(at_s=0.001, periods=2), round(0.014 * rate)
    edges_s = start_s + np.append(plain.pulse_times_s(2), plain.pulse_times_s(2) + plain.period_s)
    from_middles_s = np.arange(count)[:, None] / rate - edges_s - plain.pulse_s / 2
    nearest = abs(from_middles_s).argmin(axis=1)
    sweep = np.exp(1j * np.pi * 200e3 / plain.pulse_s * from_middles_s[range(count), nearest] ** 2)
    signs = [sign_by_the_manual(2, index % 19) for index in nearest.tolist()]
    expected = by_definition(plain, 2, rate, [(start_s, 2)], count) * sweep * signs
    np.testing.assert_allclose(keyer.read(count), expected, atol=1e-5)
