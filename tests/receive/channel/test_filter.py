"""The channel filter's kernels against plain versions."""

import numpy as np
import pytest

from crtpulse import Plan
from crtpulse.arrays import to_float
from crtpulse.receive.channel.filter import ChannelFilter, _floor
from crtpulse.receive.channel.grid import Grid
from helpers.noise import noise

PLAN = Plan(5, 51, 100e-6, offset_hz=123e3, tolerance_hz=2e3)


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


@pytest.mark.parametrize("scale", [0.0, 1e-30, 1.0, 1e30])
def test_the_floor_is_the_limit_of_the_lowest_fifth(scale):
    energy = scale * np.random.default_rng(0).exponential(size=500)
    exact = np.sort(energy)[100]
    assert exact * (1 - 2**-8) <= _floor(energy) <= exact
