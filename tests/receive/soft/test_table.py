"""A quick seeded sample of each row of the receiver's table."""

import math
from collections import Counter

import numpy as np
import pytest

from benchmarks.receiver_gaps import KINDS, count_with_loss
from benchmarks.receiver_rows import ROWS, count, draw, sigma_over_error
from benchmarks.receiver_scenes import PLAN, RATE, heard, random_clutter
from crtpulse.simulate import Scene

FADING = ["Rician fading", "selective fading", "multipath"]
HARD = ["2 dB", "48 dB beside 8-10 dB", "listening starts late"]
EMPTY = [row for row in ROWS if row.startswith("no source")]
PLAIN = [row for row in ROWS if row not in FADING + HARD + EMPTY]


def sample(row, draws):
    counts = sum((count(*draw(row, seed)) for seed in range(draws)), Counter())
    assert (counts["phantoms"], counts["started_twice"], counts["certain_and_wrong"]) == (0, 0, 0)
    return counts


@pytest.mark.parametrize("row", PLAIN)
def test_every_start_and_stop_is_right_certain_and_prompt(row):
    counts = sample(row, 2)
    for name in ("start_right", "stop_right", "start_certain", "prompt"):
        assert counts[name] == counts["runs"] > 0, name


def test_timing_is_a_fraction_of_a_sample_and_agrees_with_sigma():
    counts = sample("18-28 dB", 12)
    assert math.sqrt(counts["squared_errors"] / counts["periods"]) * 1e-12 < 0.25e-6
    assert 0.88 < counts["within_two_sigma"] / counts["periods"] < 1


@pytest.mark.parametrize(
    "row", ["48 dB beside 8-10 dB", "clipping", "two sources with strong echoes", "2 dB"]
)
def test_sigma_is_neither_too_large_nor_too_small(row):
    assert 1 / 1.5 < sigma_over_error(sample(row, 8)) < 1.5


def test_two_decibels_a_pulse():
    counts = sample("2 dB", 15)
    assert counts["identified"] >= 0.95 * counts["runs"]
    assert counts["ends_certain"] >= 0.8 * counts["runs"]


def test_a_weak_source_whose_rate_was_misjudged_is_not_stopped_and_started_again():
    counts = count(*draw("2 dB", 800297))
    assert (counts["started_twice"], counts["stop_right"]) == (0, counts["runs"])


def test_weak_sources_beside_a_loud_one():
    counts = sample("48 dB beside 8-10 dB", 5)
    assert counts["identified"] == counts["runs"]
    assert counts["start_right"] >= 0.9 * counts["runs"]


def test_listening_that_starts_in_mid_period():
    counts = sample("listening starts late", 10)
    assert counts["identified"] == counts["runs"]
    assert counts["ends_certain"] >= 0.9 * counts["runs"]


@pytest.mark.parametrize("row", FADING)
def test_sources_are_kept_through_gnu_radios_channels(gnuradio, row):
    counts = sample(row, 2)
    assert counts["start_right"] == counts["stop_right"] == counts["runs"]


def test_a_fade_in_the_middle_of_the_first_period_leaves_the_timing_fine(gnuradio):
    counts = count(*draw("Rician fading", 700087))
    assert counts["start_right"] == counts["runs"]
    assert math.sqrt(counts["squared_errors"] / counts["periods"]) * 1e-12 < 0.25e-6


@pytest.mark.parametrize("row", EMPTY)
def test_no_source_is_reported_where_there_is_none(row):
    assert sample(row, 1 if "noise" in row else 6)["periods"] == 0


@pytest.mark.parametrize("share, overloaded", [(0.05, False), (0.9, True)])
def test_health_says_when_the_channel_is_too_full(share, overloaded):
    scene, rng = Scene(PLAN, RATE, 1.0), np.random.default_rng(4)
    clutter = random_clutter(scene, rng, share, low_db=20)
    assert count(*heard(scene, rng, [clutter]))["overloaded"] == overloaded


@pytest.mark.parametrize("kind", KINDS)
def test_sources_are_kept_when_samples_are_lost(kind):
    counts = sum((count_with_loss(kind, seed) for seed in range(8)), Counter())
    assert counts == Counter(runs=32, kept=32)
