"""The channel filter's kernels against plain versions."""

from dataclasses import replace

import numpy as np
import pytest

from crtpulse import Plan
from crtpulse.arrays import to_float
from crtpulse.design import preset_plan
from crtpulse.receive.channel.filter import ChannelFilter
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.channel.high_pass import HighPass, high_pass_taps
from crtpulse.receive.channel.tones import _subtract
from crtpulse.receive.channel.windows import _floor
from crtpulse.receive.plain_loops import ranked
from helpers.noise import noise

PLAN = Plan(5, 51, 100e-6, offset_hz=123e3, tolerance_hz=2e3)


@pytest.mark.parametrize("dtype", [np.complex64, np.int16, np.int8, np.uint8])
@pytest.mark.parametrize(
    "rate, tolerance_hz", [(400e3, 2e3), (1e6, 2e3), (8e6, 2e3), (1.7e6, 30e3), (2e6, None), (8e6, 200e3)]
)
def test_the_channel_filter_mixes_sums_and_squares(rate, tolerance_hz, dtype):
    grid = Grid.choose(
        Plan(5, 51, 100e-6, offset_hz=0 if tolerance_hz is None else 123e3, tolerance_hz=tolerance_hz), rate
    )
    samples = noise(3 * grid.frame * grid.decimation, dtype)
    energy = np.concatenate([frames.energy for frames in ChannelFilter(grid).feed(samples)])

    mixed = to_float(samples) * np.exp(-2j * np.pi * grid.plan.offset_hz / rate * np.arange(len(samples)))
    narrow = mixed.reshape(-1, grid.mixed).mean(axis=1)
    size = grid.window * grid.squared
    firsts = np.floor(np.arange(len(energy)) * grid.cell + 0.5 + 1e-9).astype(int) * grid.squared
    windows = narrow[firsts[:, None] + np.arange(size)]
    pieces = np.split(windows, np.arange(1, grid.pieces or size) * size // (grid.pieces or size), axis=1)
    expected = sum(np.abs(piece.sum(axis=1)) ** 2 / piece.shape[1] for piece in pieces) / size
    assert energy == pytest.approx(expected, abs=1e-4 * expected.mean())


@pytest.mark.parametrize("count", [1, 2, 37, 96])
def test_a_ranked_value_is_the_sorted_one(count):
    values = np.random.default_rng(count).integers(0, 30, count).astype(float)
    assert [ranked(values, rank) for rank in range(count)] == sorted(values)


def test_a_tone_is_fitted_between_the_pulses_by_least_squares():
    pieces, carrier = 40, np.exp(0.37j * np.arange(40 * 11)).astype(np.complex64).reshape(40, 11)
    is_quiet, places = np.arange(pieces) % 5 > 0, np.arange(pieces)
    amplitudes = 2 + 1j + 0.002j * places + 0.1 * np.exp(2.4j * places) + 30 * ~is_quiet
    block = (amplitudes[:, None] * carrier).astype(np.complex64)
    [left] = _subtract(block.view(np.float32).ravel(), carrier.view(np.float32))
    errors = amplitudes - np.polyval(np.polyfit(places[is_quiet], amplitudes[is_quiet], 1), places)
    assert block == pytest.approx(errors[:, None] * carrier, abs=1e-4)
    quartiles = np.sort(np.abs([errors, amplitudes]) ** 2)[:, pieces // 4]
    assert left == pytest.approx(quartiles[0] / quartiles[1], rel=1e-3)


def test_a_tone_that_comes_later_is_taken_out_in_a_plan_of_tiny_frames():
    grid, samples = Grid.choose(Plan(3, 19, 8e-6, offset_hz=100e3, tolerance_hz=2e3), 1e6), noise(100_000)
    samples[30_000:] += (10 * samples.std() * np.exp(0.65j * np.arange(70_000))).astype(np.complex64)
    energy = np.concatenate([frames.energy for frames in ChannelFilter(grid).feed(samples)])
    assert energy[31_000:].mean() == pytest.approx(energy[:29_000].mean(), rel=0.15)


def test_clipping_is_the_share_of_samples_at_full_scale():
    grid, pairs = Grid.choose(PLAN, 1e6), noise(100_000, np.int16)
    pairs[np.random.default_rng(1).random(len(pairs)) < 0.3, 1] = -32768
    assert np.mean(
        [share for frames in ChannelFilter(grid).feed(pairs) for share in frames.clipping]
    ) == pytest.approx(0.3, abs=0.02)


@pytest.mark.parametrize("scale", [0.0, 1e-30, 1.0, 1e30])
def test_the_floor_is_the_limit_of_the_lowest_fifth(scale):
    energy = scale * np.random.default_rng(0).exponential(size=500)
    exact = np.sort(energy)[100]
    assert exact * (1 - 2**-8) <= _floor(energy) <= exact


def test_a_microphones_talk_is_taken_out_with_no_delay_but_its_clipping_is_told():
    grid = Grid.choose(preset_plan("sound"), 48e3, real=True)
    time_s = np.arange(2 * grid.frame + 7) / 48e3
    tone = 0.01 * np.cos(2 * np.pi * 17e3 * time_s + 1)
    talk = 0.495 * np.cos(2 * np.pi * 300 * time_s) + 0.495 * np.cos(2 * np.pi * 6.1e3 * time_s)

    def passed(samples, cuts):
        stage = HighPass(high_pass_taps(grid), grid.frame)
        return np.concatenate([frame for part in np.split(samples, cuts) for frame in stage.feed(part)])

    padded = np.pad(tone + talk, (0, 99))
    assert passed(padded, [])[99:-99] == pytest.approx(tone[99 : 2 * grid.frame - 99], abs=3e-4)
    assert np.array_equal(passed(padded, []), passed(padded, [1, 1, 5000, grid.frame + 3]))
    channel = ChannelFilter(grid)
    clipped = np.clip(2 * np.cos(2 * np.pi * 311 * time_s), -1, 1)
    shares = [share for frames in channel.feed(clipped) for share in frames.clipping]
    shares += [share for frames in channel.flush() for share in frames.clipping]
    assert shares == pytest.approx([2 / 3, 2 / 3, 0], abs=0.03)


@pytest.mark.parametrize("change", [{"tolerance_hz": None}, {"offset_hz": 6e3}, {"tolerance_hz": 9e3}])
def test_nothing_is_taken_out_where_pulses_may_be(change):
    assert high_pass_taps(Grid.choose(replace(preset_plan("sound"), **change), 48e3, real=True)) is None
