"""The search's kernels against plain versions."""

import numpy as np
import pytest

from crtpulse import Plan
from crtpulse.receive.soft.acquisition import orbit_sums
from crtpulse.receive.soft.schedules import Schedules
from crtpulse.receive.soft.signal.blanking import SWAMPED
from crtpulse.sequences import sequence

PLAN = Plan(5, 51, 100e-6, offset_hz=123e3, tolerance_hz=2e3)
SCHEDULES = Schedules(PLAN)


def test_cells_become_clipped_bytes_and_hidden_ones_the_mean():
    rng, phases, period = np.random.default_rng(2), 6, 300
    energy = rng.exponential(1, period * phases).astype(np.float32)
    gain, mask = (rng.random(len(energy)) > 0.1).astype(np.float32), rng.integers(0, 4, len(energy), np.int8)
    values, statistics = np.zeros((period, 8), np.uint8), np.zeros((7, phases))
    orbit_sums.arrange(orbit_sums.quantise(energy, gain, mask, (1.0, 1.0)), 1, 1.0, values, statistics)

    levels = 1 + (np.clip(energy - 1, -3, 4.5) + 3) * 250 / 7.5
    levels = np.where((gain > 0) & (mask & SWAMPED == 0), levels, np.nan).reshape(period, phases)
    expected = np.where(np.isnan(levels), np.nanmean(levels, axis=0), levels)
    assert values[:, :phases] == pytest.approx(expected, abs=0.6)
    assert statistics[:2] == pytest.approx(np.array([expected.mean(axis=0), expected.std(axis=0)]), abs=0.3)


@pytest.mark.parametrize("ratio", [0.98, 1.013])
def test_at_another_rate_each_slot_takes_the_nearest_cells(ratio):
    cells = np.random.default_rng(7).integers(1, 252, (1300, 2), dtype=np.uint8)
    values = np.zeros((300, 8), np.uint8)
    orbit_sums.arrange(cells.ravel(), 2, ratio, values, np.zeros((7, 8)))
    firsts = len(cells) - 4 - np.rint(np.arange(299, -1, -1) * (4 * ratio)).astype(int)
    assert np.array_equal(values, cells[firsts[:, None] + np.arange(4)].reshape(300, 8))


@pytest.mark.parametrize("source", PLAN.sources)
@pytest.mark.parametrize("columns", [16, 2100])
def test_sums_along_the_orbit_are_the_correlation_with_the_schedule(source, columns):
    values = np.random.default_rng(source).integers(1, 252, (PLAN.period_slots, columns), dtype=np.uint8)
    schedule, step = sequence(PLAN.p, PLAN.q, source), SCHEDULES.step(source)
    sums = np.array([values[np.roll(schedule, shift)].sum(axis=0) for shift in range(PLAN.period_slots)])
    best, places = orbit_sums.best_sums(values, step, 1, PLAN.q)
    assert np.array_equal(best, sums.max(axis=0))
    assert np.array_equal(sums[places * step % PLAN.period_slots, np.arange(columns)], best)


@pytest.mark.parametrize("crowded, trigger", [(0.0, 5.0), (0.6, 0.6 * np.sqrt(PLAN.q * 0.4 / 0.6))])
def test_a_score_is_in_deviations_and_a_crowd_lowers_its_trigger(crowded, trigger):
    rng, schedule = np.random.default_rng(8), np.roll(sequence(PLAN.p, PLAN.q, 2), 70).astype(bool)
    is_loud = rng.random((PLAN.period_slots, 8)) < crowded
    is_loud[schedule, 3] = True
    values, statistics = np.zeros(is_loud.shape, np.uint8), np.zeros((7, 8))
    orbit_sums.arrange(np.where(is_loud, 251, 101).astype(np.uint8).ravel(), 1, 1.0, values, statistics)
    [best] = orbit_sums.best_scores(values, statistics, SCHEDULES.steps[[2]], (1, PLAN.q), 5.0)
    column = values[:, 3]
    assert best[0] == pytest.approx((251 - column.mean()) / column.std() * np.sqrt(PLAN.q), rel=1e-3)
    assert (best[1], best[2]) == (pytest.approx(trigger, rel=0.25), 3)
    assert orbit_sums.shares(statistics, PLAN.period_slots)[0] == pytest.approx(is_loud.mean())
