"""The sums behind the search and behind a start, against brute force."""

import numpy as np
import pytest

from crtpulse import Plan
from crtpulse.receive.soft.acquisition.orbit_sums import best_sums
from crtpulse.receive.soft.decision.onset import weigh
from crtpulse.receive.soft.schedules import schedules_of
from crtpulse.sequences import sequence

PLAN = Plan(5, 51, 100e-6)
SCHEDULES, PERIOD = schedules_of(PLAN), PLAN.period_slots


@pytest.mark.parametrize("source", PLAN.sources)
@pytest.mark.parametrize("columns", [16, 2100])
def test_sums_along_the_orbit_are_the_correlation_with_the_schedule(source, columns):
    values = np.random.default_rng(source).integers(1, 252, (PERIOD, columns), dtype=np.uint8)
    schedule, step = sequence(PLAN.p, PLAN.q, source), int(SCHEDULES.steps[source])
    sums = np.array([values[np.roll(schedule, shift)].sum(axis=0) for shift in range(PERIOD)])
    best, places = best_sums(values, step, 1, PLAN.q)
    assert np.array_equal(best, sums.max(axis=0))
    assert np.array_equal(sums[places * step % PERIOD, np.arange(columns)], best)


@pytest.mark.parametrize("source", PLAN.sources)
def test_a_verdict_is_the_start_with_the_highest_sum(source):
    rng, pulses = np.random.default_rng(source), np.tile(sequence(PLAN.p, PLAN.q, source), 4)
    runs = np.array([np.pad(pulses, (start, 0))[: 3 * PERIOD] for start in range(2 * PERIOD)])
    llrs = rng.normal(2.0 * runs[rng.integers(PERIOD // 2, PERIOD)] - 1, np.sqrt(2))
    assert weigh(llrs, 0, SCHEDULES, source, 2 * PERIOD, None, -99.0, 6.9).first == (runs @ llrs).argmax()
