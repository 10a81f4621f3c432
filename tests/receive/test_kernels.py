"""Each tuned kernel against a plain version of what it computes."""

import numpy as np
import pytest

from crtpulse import Plan
from crtpulse.arrays import to_float
from crtpulse.receive.channel.filter import ChannelFilter
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.soft import measure, search, starts
from crtpulse.receive.soft.air import Air
from crtpulse.receive.soft.clock import Clock, Line
from crtpulse.receive.soft.schedules import Schedules
from crtpulse.receive.soft.summary import Level, level_of, line_of, tally_of
from crtpulse.receive.soft.trains import SWAMPED, TOUCHED, Train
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
    air, fine = Air(grid, SCHEDULES), []
    for frame in ChannelFilter(grid).feed(noise(600_000)):
        air.append(frame)
        fine.append(frame.fine.copy())
    return air, np.concatenate(fine).astype(complex)


def last_periods(air, phase=17.3):
    clock = Clock.unknown(0.0, phase, air.grid.slot * (1 + 30e-6))
    return clock, np.arange(clock.first_slot_from(air.oldest), clock.first_slot_from(air.now) - 2)


def edges_of(train):
    slots = np.flatnonzero(np.tile(sequence(PLAN.p, PLAN.q, train.source), 30))
    edges = train.origin + slots * train.spacing
    return edges[(edges >= train.begin) & (edges < train.end)]


def trains_in(air):
    return [
        Train(2, 40.0, air.grid.slot * (1 - 90e-6), air.now - 2.5 * air.period, np.inf, 200.0, 2.0),
        Train(3, 3.3, air.grid.slot, 0.0, air.now - 1.2 * air.period, 900.0, 3.0),
    ]


def test_noise_is_scaled_to_its_degrees_of_freedom(heard):
    air, fine = heard
    assert air.noise.level == pytest.approx(np.mean(np.abs(fine) ** 2) / air.grid.window, rel=0.05)
    assert air.energy[: air.end_cell - air.first_cell].mean() == pytest.approx(1, rel=0.03)


def test_windows_and_gates_are_sums_of_the_fine_samples(heard):
    (air, fine), gate = heard, 2.4
    grid, (clock, slots) = air.grid, last_periods(air)
    air.know([])
    reading, edges = air.read(1, clock, slots, gate), clock.at(slots)

    running = np.concatenate([[0], np.cumsum(fine)])
    first, end = np.floor(edges + 0.5), np.floor(edges + grid.pulse + 0.5)
    gates = edges + np.array([[-gate], [gate]])
    whole, lead, trail = (
        np.diff(np.interp(span, np.arange(len(running)), running), axis=0)[0]
        for span in ([first, end], gates, gates + grid.pulse)
    )
    scale = air.gain[np.rint(edges / grid.cell).astype(int) - air.first_cell] ** 2 / grid.window
    shared = (end - edges - grid.pulse) - (edges - first)
    skew = (scale * (whole.conj() * (trail - lead)).real - shared) / (end - first)
    assert reading[measure.ENERGY] == pytest.approx(scale * np.abs(whole) ** 2 / (end - first), abs=1e-4)
    assert reading[measure.SKEW] == pytest.approx(skew, abs=1e-4)


def test_neighbours_are_those_found_by_comparing_every_pair(heard):
    (air, _), gate = heard, 2.4
    (clock, slots), trains = last_periods(air), trains_in(air)
    air.know(trains)
    reading = air.read(1, clock, slots, gate)
    apart = np.array([np.abs(clock.at(slots)[:, None] - edges_of(train)).min(axis=1) for train in trains])
    reach = air.grid.pulse + gate + np.array([[train.guard] for train in trains])
    assert np.array_equal(reading[measure.COLLIDED], (apart < air.grid.pulse).any(axis=0))
    assert np.array_equal(reading[measure.TIMED], (apart >= reach).all(axis=0))
    assert 0.1 < reading[measure.COLLIDED].mean() < 0.5


def test_cover_and_fold(heard):
    air, _ = heard
    grid, trains, (clock, slots) = air.grid, trains_in(air), last_periods(air)
    air.know(trains)
    cells = np.arange(int(air.oldest / grid.cell) - 4, air.end_cell)
    touched = np.any(
        [np.abs(cells[:, None] * grid.cell - edges_of(t)).min(axis=1) < grid.pulse + t.guard for t in trains],
        axis=0,
    )
    assert np.array_equal(air.cover(int(cells[0])) & TOUCHED != 0, touched)

    folded = np.minimum(air.cells_at(air.cells_of(clock, slots)[:, None] + np.arange(-2, 9), SWAMPED), 3.0)
    expected = np.nansum(folded - 1, axis=0) / np.sqrt(np.isfinite(folded).sum(axis=0) + 1)
    assert air.fold(clock, slots, range(-2, 9), SWAMPED, 3.0) == pytest.approx(expected, abs=1e-3)


def test_cells_become_clipped_bytes_and_hidden_ones_the_mean():
    rng, phases, period = np.random.default_rng(2), 6, 300
    energy = rng.exponential(1, period * phases).astype(np.float32)
    gain, cover = (rng.random(len(energy)) > 0.1).astype(np.float32), rng.integers(0, 4, len(energy), np.int8)
    values, statistics = np.zeros((period, 8), np.uint8), np.zeros((7, phases))
    search._quantise(energy, gain, cover, (1.0, 1.0), values, statistics)

    levels = 1 + (np.clip(energy - 1, -3, 4.5) + 3) * 250 / 7.5
    levels = np.where((gain > 0) & (cover & SWAMPED == 0), levels, np.nan).reshape(period, phases)
    expected = np.where(np.isnan(levels), np.nanmean(levels, axis=0), levels)
    assert values[:, :phases] == pytest.approx(expected, abs=0.6)
    assert statistics[:2] == pytest.approx(np.array([expected.mean(axis=0), expected.std(axis=0)]), abs=0.3)


@pytest.mark.parametrize("source", PLAN.sources)
def test_sums_along_the_orbit_are_the_correlation_with_the_schedule(source):
    values = np.random.default_rng(source).integers(1, 252, (PLAN.period_slots, 16), dtype=np.uint8)
    schedule, step = sequence(PLAN.p, PLAN.q, source), SCHEDULES.step(source)
    sums = np.array([values[np.roll(schedule, shift)].sum(axis=0) for shift in range(PLAN.period_slots)])
    best, places = search._best_sums(values.view(np.uint64), step, 1, PLAN.q)
    assert np.array_equal(best, sums.max(axis=0))
    assert np.array_equal(sums[places * step % PLAN.period_slots, np.arange(16)], best)


def test_the_evidence_for_each_start_is_a_sum_over_its_pulses():
    evidence, period = np.random.default_rng(3).normal(size=600), PLAN.period_slots
    schedule = sequence(PLAN.p, PLAN.q, 3)
    expected = np.correlate(np.pad(evidence, (period, 3 * period)), schedule.astype(float))
    sums = starts._period_sums(evidence, SCHEDULES, 3)
    assert sums.ravel() == pytest.approx(expected[: sums.size], abs=1e-9)
    slots = np.arange(40, 500)
    cyclic = [evidence[slots] @ schedule[(slots - shift) % period] for shift in range(period)]
    assert starts._cyclic_sums(evidence, 40, 500, SCHEDULES, 3) == pytest.approx(cyclic)


def test_level_line_and_tally_are_a_mean_a_regression_and_counts():
    rng, probes = np.random.default_rng(4), SCHEDULES.period_with_controls(2, 1000)
    is_pulse = (probes.places >= 0) & (probes.places < PLAN.q)
    sent = is_pulse & (np.cumsum(is_pulse) > 3)
    reading = np.zeros((measure.ROWS, len(sent)))
    reading[[measure.DOF, measure.SHARE, measure.TIMED, measure.NOISE]] = 1
    reading[measure.ENERGY] = 1 + sent * rng.uniform(90, 110, len(sent))
    reading[measure.SKEW] = 0.01 * probes.slots + rng.uniform(-1, 1, len(sent))
    level = reading[measure.ENERGY, sent].mean() - 1

    assert level_of(reading, probes, PLAN.q, Level(60.0, 0.0)).mean == pytest.approx(level)
    line, _ = line_of(reading, probes, PLAN.q, level, 20.0)
    levels = reading[measure.ENERGY, sent] - 1
    lateness = reading[measure.SKEW, sent] * 20.0 / levels / 2
    times = probes.slots[sent] - line.centre
    (slope, offset), covariance = np.polyfit(times, lateness, 1, w=np.sqrt(levels), cov=True)
    assert (line.slope, line.offset) == pytest.approx((slope, offset), rel=1e-3)
    assert (line.slope_variance, line.offset_variance) == pytest.approx(np.diag(covariance), rel=0.1)
    tally = tally_of(reading, probes, PLAN.q, level)
    assert (tally.clear, tally.seen, tally.missed_first, tally.controls_seen) == (PLAN.q, PLAN.q - 3, 3, 0)


@pytest.mark.parametrize("levels", [(350, 15, 15, 15, 350), (15, 15, 350, 15, 15), (350, 100, 15)])
def test_a_fade_does_not_bend_the_line(levels):
    probes = SCHEDULES.pulses_between(2, 0, 0, PLAN.period_slots)
    excess = np.interp(probes.slots, np.linspace(0, PLAN.period_slots, len(levels)), levels)
    reading = np.zeros((measure.ROWS, len(excess)))
    reading[[measure.DOF, measure.SHARE, measure.TIMED, measure.NOISE]] = 1
    reading[measure.ENERGY] = 1 + excess
    reading[measure.SKEW] = 2 * (0.002 * probes.slots - 0.5) * excess / 20.0
    line, _ = line_of(reading, probes, PLAN.q, 100.0, 20.0)
    assert (line.slope, line.offset) == pytest.approx((0.002, 0.002 * line.centre - 0.5))


def test_the_clock_update_is_kalmans():
    clock, line = Clock(10.0, 500.0, 50.0, 4.0, 0.002, 1e-5), Line(310.0, 1.5, 0.002, 0.5, 2e-5)
    advance = np.array([[1, 300], [0, 1]])
    prior = advance @ [[4.0, 0.002], [0.002, 1e-5]] @ advance.T
    gain = prior @ np.linalg.inv(prior + np.diag([0.5, 2e-5]))
    state, covariance = advance @ [500.0, 50.0] + gain @ [1.5, 0.002], prior - gain @ prior
    assert clock.corrected(line, clock) == pytest.approx(
        (310, *state, *covariance[0], covariance[1, 1]), rel=1e-9
    )
