"""Reading a plan off the air, against the plan that made the samples."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from crtpulse import Plan
from crtpulse.receive import find_mismatches
from crtpulse.receive.blind import analytic, guess_plan
from crtpulse.receive.mismatch import find_fit
from crtpulse.simulate import Run, Scene, synthesize

RATE = 48e3
PLAN = Plan(5, 51, 2e-3, 250e-6, 18.1e3, 100)


@settings(max_examples=12)
@given(
    p=st.sampled_from([3, 5, 7]),
    laps=st.integers(6, 14),
    slot_s=st.floats(1e-3, 3e-3),
    pulse_s=st.floats(200e-6, 500e-6),
    tone_hz=st.floats(6e3, 19e3),
    real=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_one_sources_plan_is_measured(p, laps, slot_s, pulse_s, tone_hz, real, seed):
    plan = Plan(p, laps * p + 1 + seed % (p - 1), slot_s, pulse_s, tone_hz)
    run = Run(1 + seed // 7 % (p - 1), 1.3 * plan.period_s, 7, snr_db=20.0)
    samples = synthesize(Scene(plan, RATE, 9 * plan.period_s, (run,), real=real), seed)
    guess, _ = guess_plan(analytic(samples) if real else samples, PLAN.pulse_s, RATE)
    assert (guess.p, guess.q) == (plan.p, plan.q)
    assert guess.slot_s == pytest.approx(slot_s, rel=1e-4)
    assert guess.pulse_s == pytest.approx(pulse_s, rel=0.4)
    assert guess.offset_hz == pytest.approx(tone_hz, abs=0.5 / pulse_s)


def test_a_bunch_of_pulses_on_a_steady_carrier_is_not_taken_for_one():
    plan = Plan(7, 71, 1e-3, 125e-6, 18e3)
    samples = synthesize(Scene(plan, RATE, 4.0, (Run(2, 0.1, 8, coherence_s=1000),), real=True))
    guess, _ = guess_plan(analytic(samples), PLAN.pulse_s, RATE)
    assert (guess.p, guess.q, guess.pulse_s) == (7, 71, pytest.approx(plan.pulse_s, rel=0.4))


def test_a_source_that_starts_late_is_still_searched():
    samples = synthesize(Scene(PLAN, 44.1e3, 11.0, (Run(2, 8.0, 5),), real=True))
    [found] = find_mismatches(samples, PLAN, RATE, real=True)
    assert (found.source, found.clock_ppm) == (2, pytest.approx((RATE / 44.1e3 - 1) * 1e6, abs=30))


NOISE, SAMPLE = np.random.default_rng(1).normal(0, 0.01, 100_000), np.arange(100_000)
TONE = np.sin(2 * np.pi * PLAN.offset_hz / RATE * SAMPLE)
NO_SOURCE = {
    "nothing": NOISE[:0],
    "a moment": NOISE[:5],
    "silence": 0 * NOISE,
    "noise": NOISE,
    "a tone": NOISE + TONE,
    "one burst": NOISE + TONE * (abs(SAMPLE - 50_000) < 300),
    "one pulse in silence": TONE * (abs(SAMPLE - 50_000) < 6),
    "an even train": NOISE + TONE * (SAMPLE % 480 < 12),
    "random pulses": NOISE + TONE * (SAMPLE % 96 < 12) * (NOISE[SAMPLE // 96] > 0.008),
}


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("name", NO_SOURCE)
def test_no_plan_is_found_where_no_source_is(name, real):
    samples = NO_SOURCE[name].astype(np.float32 if real else np.complex64)
    assert find_fit(samples, PLAN, RATE, real=real) == (PLAN, [])
