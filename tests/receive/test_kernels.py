"""Each tuned kernel against a plain version of what it computes."""

import numpy as np
import pytest

from crtpulse import Plan
from crtpulse.arrays import to_float
from crtpulse.receive.channel.filter import ChannelFilter
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.soft.acquisition import orbit_sums
from crtpulse.receive.soft.decision import onset
from crtpulse.receive.soft.decision.lock_detector import tally_of
from crtpulse.receive.soft.schedules import Schedules
from crtpulse.receive.soft.signal import correlator
from crtpulse.receive.soft.signal.blanking import SWAMPED, TOUCHED, Train
from crtpulse.receive.soft.signal.filters import Filter
from crtpulse.receive.soft.signal.history import Gates, History
from crtpulse.receive.soft.tracking.clock import Clock, Rate, fit_clock
from crtpulse.receive.soft.tracking.discriminators import (
    CARRIER,
    MIDDLE,
    SLOT,
    WIDTH,
    Level,
    fixes_of,
    level_of,
)
from crtpulse.sequences import sequence

PLAN = Plan(5, 51, 100e-6, offset_hz=123e3, tolerance_hz=2e3)
SCHEDULES = Schedules(PLAN)


def noise(count, dtype=np.complex64, seed=0):
    values = np.random.default_rng(seed).normal(0, 0.2, (count, 2))
    if dtype == np.complex64:
        return values.astype(np.float32).view(dtype)[:, 0]
    scale, zero = {np.int16: (32768, 0), np.int8: (128, 0), np.uint8: (128, 127.5)}[dtype]
    return np.rint(np.clip(values, -0.98, 0.98) * scale + zero).astype(dtype)


def frames_of(grid, samples):
    return [(frame.fine.copy(), frame.energy.copy()) for frame in ChannelFilter(grid).feed(samples)]


@pytest.mark.parametrize("dtype", [np.complex64, np.int16, np.int8, np.uint8])
@pytest.mark.parametrize(
    "rate, tolerance_hz", [(400e3, 2e3), (1e6, 2e3), (8e6, 2e3), (1.7e6, 30e3), (2e6, None), (8e6, 200e3)]
)
def test_the_channel_filter_mixes_sums_and_squares(rate, tolerance_hz, dtype):
    grid = Grid.choose(
        Plan(5, 51, 100e-6, offset_hz=0 if tolerance_hz is None else 123e3, tolerance_hz=tolerance_hz), rate
    )
    samples = noise(3 * grid.frame * grid.decimation, dtype)
    energy = np.concatenate([energy for _, energy in frames_of(grid, samples)])

    mixed = to_float(samples) * np.exp(-2j * np.pi * grid.plan.offset_hz / rate * np.arange(len(samples)))
    narrow = mixed.reshape(-1, grid.mixed).mean(axis=1)
    size = grid.window * grid.squared
    firsts = np.floor(np.arange(len(energy)) * grid.cell + 0.5 + 1e-9).astype(int) * grid.squared
    windows = narrow[firsts[:, None] + np.arange(size)]
    pieces = np.split(windows, np.arange(1, grid.pieces or size) * size // (grid.pieces or size), axis=1)
    expected = sum(np.abs(piece.sum(axis=1)) ** 2 / piece.shape[1] for piece in pieces) / size
    assert energy == pytest.approx(expected, abs=1e-4 * expected.mean())


def test_clipping_is_the_share_of_samples_at_full_scale():
    grid, pairs = Grid.choose(PLAN, 1e6), noise(100_000, np.int16)
    pairs[np.random.default_rng(1).random(len(pairs)) < 0.3, 1] = -32768
    assert np.mean([frame.clipping for frame in ChannelFilter(grid).feed(pairs)]) == pytest.approx(
        0.3, abs=0.02
    )


@pytest.fixture(scope="module")
def heard():
    """Noise that has gone round the ring several times, and its fine samples."""
    grid = Grid.choose(PLAN, 1e6)
    history, fine = History(grid, SCHEDULES), []
    for frame in ChannelFilter(grid).feed(noise(600_000)):
        history.append(frame)
        fine.append(frame.fine.copy())
    return history, np.concatenate(fine).astype(complex)


def last_periods(history, phase=17.3):
    clock = Clock.unknown(0.0, phase, history.grid.slot * (1 + 30e-6))
    return clock, np.arange(clock.first_slot_from(history.oldest), clock.first_slot_from(history.now) - 2)


def edges_of(train):
    slots = np.flatnonzero(np.tile(sequence(PLAN.p, PLAN.q, train.key), 30))
    edges = train.origin + slots * train.spacing
    return edges[(edges >= train.begin) & (edges < train.end)]


def trains_in(history):
    return [
        Train(
            2,
            40.0,
            history.grid.slot * (1 - 90e-6),
            history.now - 2.5 * history.period,
            np.inf,
            200.0,
            history.grid.pulse,
            0.0,
            2.0,
        ),
        Train(
            3,
            3.3,
            history.grid.slot,
            0.0,
            history.now - 1.2 * history.period,
            900.0,
            history.grid.pulse,
            0.0,
            3.0,
        ),
    ]


def test_noise_is_scaled_to_its_degrees_of_freedom(heard):
    history, fine = heard
    assert history.noise.level == pytest.approx(np.mean(np.abs(fine) ** 2) / history.grid.window, rel=0.05)
    assert history.energy[: history.end_cell - history.first_cell].mean() == pytest.approx(1, rel=0.03)


@pytest.mark.parametrize("carrier, widths", [(0.0, 1.0), (0.21, 1.3), (-0.4, 0.7)])
def test_windows_gates_and_detuning_are_sums_of_the_fine_samples(heard, carrier, widths):
    (history, fine), gate = heard, 2.4
    grid, (clock, slots), width = history.grid, last_periods(history), widths * history.grid.pulse
    history.know([])
    reading, edges = (
        history.read(1, clock, Filter(width, carrier, 1), slots, Gates(0 * slots, gate)),
        clock.at(slots),
    )

    fine = fine * np.exp(-2j * np.pi * carrier * np.arange(len(fine)))
    running = np.concatenate([[0], np.cumsum(fine)])
    first, end = np.floor(edges + 0.5), np.floor(edges + width + 0.5)
    gates = edges + np.array([[-gate], [gate]])
    whole, early, late = (
        np.diff(np.interp(span, np.arange(len(running)), running), axis=0)[0]
        for span in ([first, end], gates, gates + width)
    )
    scale = history.gain[np.rint(edges / grid.cell).astype(int) - history.first_cell] ** 2 / grid.window
    moments = np.array([np.arange(b - a) @ fine[int(a) : int(b)] for a, b in zip(first, end, strict=True)])
    along, lengths = scale * whole.conj() / (end - first), end - first
    expected = {
        correlator.ENERGY: (along * whole).real,
        correlator.EARLY: (along * early).real - (edges + gate - first) / lengths,
        correlator.LATE: (along * late).real - (end - edges - width + gate) / lengths,
        correlator.EARLY_Q: (along * early).imag,
        correlator.LATE_Q: (along * late).imag,
        correlator.DETUNING: (along * moments).imag * 12 / (lengths**2 - 1) / (2 * np.pi),
    }
    assert reading[list(expected)] == pytest.approx(np.array(list(expected.values())), abs=1e-4)


def test_the_filter_bank_is_a_matched_filter_at_each_carrier():
    grid = Grid.choose(Plan(5, 51, 100e-6, tolerance_hz=60e3), 1e6, search=True)
    history, fine = History(grid, SCHEDULES), []
    for frame in ChannelFilter(grid).feed(noise(400_000)):
        history.append(frame)
        fine.append(frame.fine.copy())
    bank, fine = history.bank, np.concatenate(fine)
    assert np.abs(bank.carriers / grid.fine_s).max() == pytest.approx(60e3, abs=7e3)
    assert bank.noise == pytest.approx(1, abs=0.2)
    cells = np.arange(bank.end_cell - 100, bank.end_cell)
    windows = fine[np.floor(cells * bank.cell + 0.5).astype(int)[:, None] + np.arange(grid.window)]
    sums = windows @ np.exp(-2j * np.pi * np.outer(np.arange(grid.window), bank.carriers))
    expected = np.abs(sums * bank.gain[cells - bank.first_cell, None] / grid.window) ** 2 / bank.noise
    assert bank.energy[cells - bank.first_cell] == pytest.approx(expected, abs=1e-3)


def test_neighbours_are_those_found_by_comparing_every_pair(heard):
    (history, _), gate = heard, 2.4
    (clock, slots), trains = last_periods(history), trains_in(history)
    history.know(trains)
    reading = history.read(1, clock, history.channel, slots, Gates(0 * slots, gate))
    apart = np.array([np.abs(clock.at(slots)[:, None] - edges_of(train)).min(axis=1) for train in trains])
    reach = history.grid.pulse + gate + np.array([[train.guard] for train in trains])
    assert np.array_equal(reading[correlator.COLLIDED], (apart < history.grid.pulse).any(axis=0))
    assert np.array_equal(reading[correlator.TIMED], (apart >= reach).all(axis=0))
    assert 0.1 < reading[correlator.COLLIDED].mean() < 0.5


def test_mask_and_fold(heard):
    history, _ = heard
    grid, trains, (clock, slots) = history.grid, trains_in(history), last_periods(history)
    history.know(trains)
    cells = np.arange(int(history.oldest / grid.cell) - 4, history.end_cell)
    touched = np.any(
        [np.abs(cells[:, None] * grid.cell - edges_of(t)).min(axis=1) < grid.pulse + t.guard for t in trains],
        axis=0,
    )
    assert np.array_equal(history.mask(int(cells[0])) & TOUCHED != 0, touched)

    folded = np.minimum(
        history.cells_at(
            history.cells_of(clock, slots)[:, None] + np.arange(-2, 9), history.channel, SWAMPED
        ),
        3.0,
    )
    expected = np.nansum(folded - 1, axis=0) / np.sqrt(np.isfinite(folded).sum(axis=0) + 1)
    assert history.fold(clock, history.channel, slots, range(-2, 9), SWAMPED, 3.0) == pytest.approx(
        expected, abs=1e-3
    )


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


def test_the_evidence_for_each_start_is_a_sum_over_its_pulses():
    evidence, period = np.random.default_rng(3).normal(size=600), PLAN.period_slots
    schedule = sequence(PLAN.p, PLAN.q, 3)
    expected = np.correlate(np.pad(evidence, (period, 3 * period)), schedule.astype(float))
    sums = onset._period_sums(evidence, SCHEDULES, 3)
    assert sums.ravel() == pytest.approx(expected[: sums.size], abs=1e-9)
    slots = np.arange(40, 500)
    cyclic = [evidence[slots] @ schedule[(slots - shift) % period] for shift in range(period)]
    assert onset._cyclic_sums(evidence, 40, 500, SCHEDULES, 3) == pytest.approx(cyclic)


def reading_of(excess, lateness=0.0, extra_width=0.0, detuning=0.0, width=20.0, gate=3.0):
    reading = np.zeros((correlator.ROWS, len(excess)))
    reading[[correlator.DOF, correlator.SHARE, correlator.TIMED, correlator.NOISE]] = 1
    reading[correlator.ENERGY] = 1 + excess
    reading[correlator.EARLY] = excess * (gate - lateness + extra_width / 2) / width
    reading[correlator.LATE] = excess * (gate + lateness + extra_width / 2) / width
    reading[correlator.DETUNING] = excess * detuning
    return reading


def test_level_fixes_and_tally_are_means_and_counts():
    rng, probes = np.random.default_rng(4), SCHEDULES.period_with_controls(2, 1000)
    is_pulse = (probes.places >= 0) & (probes.places < PLAN.q)
    sent = is_pulse & (np.cumsum(is_pulse) > 3)
    excess, lateness = (
        sent * rng.uniform(90, 110, len(sent)),
        0.001 * probes.slots + rng.uniform(-0.1, 0.1, len(sent)),
    )
    reading, level = reading_of(excess, lateness, extra_width=0.7, detuning=0.004), excess[sent].mean()

    assert level_of(reading, probes, PLAN.q, Level(60.0, 0.0)).mean == pytest.approx(level)
    fixes = fixes_of(reading, probes.slots, level, (20.0, 3.0, 240))
    parts = np.array_split(np.flatnonzero(sent), 6)
    for column, values in ((SLOT, probes.slots), (MIDDLE, lateness)):
        assert fixes[:, column] == pytest.approx(
            [np.average(values[part], weights=excess[part]) for part in parts]
        )
    assert fixes[:, MIDDLE + 1].mean() == pytest.approx(0.1**2 / 3 / 8, rel=0.4)
    assert (fixes[0, WIDTH], fixes[0, CARRIER]) == pytest.approx((0.7, 0.004))
    tally = tally_of(reading, probes, PLAN.q, level)
    assert (tally.clear, tally.seen, tally.missed_first, tally.controls_seen) == (PLAN.q, PLAN.q - 3, 3, 0)


@pytest.mark.parametrize("levels", [(350, 15, 15, 15, 350), (15, 15, 350, 15, 15), (350, 100, 15)])
def test_a_fade_does_not_bend_the_fixes(levels):
    probes = SCHEDULES.pulses_between(2, 0, 0, PLAN.period_slots)
    excess = np.interp(probes.slots, np.linspace(0, PLAN.period_slots, len(levels)), levels)
    reading = reading_of(excess, 0.002 * probes.slots - 0.5)
    fixes = fixes_of(reading, probes.slots, 100.0, (20.0, 3.0, 240))
    assert fixes[:, MIDDLE] == pytest.approx(0.002 * fixes[:, SLOT] - 0.5)


def test_a_steady_clock_is_the_weighted_least_squares_line():
    rng, slots = np.random.default_rng(5), np.arange(20) * 40.0
    sigmas = rng.uniform(0.1, 0.5, len(slots))
    positions = 1e6 + 50.003 * slots + rng.normal(0, sigmas)
    clock, is_explained = fit_clock(np.column_stack([slots, positions, sigmas**2]), Rate(50.0, 10.0), 255)
    line, covariance = np.polyfit(slots, positions, 1, w=1 / sigmas, cov="unscaled")
    assert is_explained and clock.bend is None
    assert (clock.spacing, clock.at(0), clock.sigma(0)) == pytest.approx((*line, covariance[1, 1] ** 0.5))


def test_a_clock_that_swings_is_followed_to_within_its_sigma():
    def truth(slots):
        return 96 * slots + 190 * np.sin(slots / 490)

    slots = np.arange(40) * 42.5
    positions = truth(slots) + np.random.default_rng(6).normal(0, 0.05, len(slots))
    clock, is_explained = fit_clock(
        np.column_stack([slots, positions, 0 * slots + 0.05**2]), Rate(96.0, 0.4), 255
    )
    assert is_explained
    for slot in slots[-1] + np.array([-500, -255, -31.875, 0, 127.5]):
        assert abs(clock.at(slot) - truth(slot)) < 3 * clock.sigma(slot) + 0.1 < 96 / 4 / 2  # half a pulse
        assert clock.first_slot_from(clock.at(round(slot)) - 1) == round(slot)
