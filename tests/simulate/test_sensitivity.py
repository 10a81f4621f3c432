"""``crtpulse analyse sensitivity`` and the limit that it draws."""

import json

import numpy as np
import pytest

from crtpulse import Plan
from crtpulse.simulate.sensitivity import detection_limit

FLAGS = (
    "analyse",
    "sensitivity",
    "--p",
    5,
    "--slot",
    "1ms",
    "--tolerance",
    100,
    "--rate",
    "20k",
    "--trials",
    4,
)


def test_the_limit_matches_a_simulated_ideal_detector():
    plan, rng, snr_db = Plan(3, 19, 1.0), np.random.default_rng(0), -4.0
    noise = rng.normal(0, 0.5**0.5, (40_000, 2 * plan.q, 2)) @ [1, 1j]
    threshold = np.quantile((np.abs(noise) ** 2).sum(axis=1), 0.99)
    found = (np.abs(noise + 10 ** (snr_db / 20)) ** 2).sum(axis=1) > threshold
    tries_per_s = (plan.p - 1) / plan.pulse_s
    assert detection_limit(plan, 2, snr_db, 0.01 * tries_per_s) == pytest.approx(found.mean(), abs=0.03)


def test_the_soft_receiver_hears_what_algorithm_1_cannot(cli, tmp_path):
    result = cli(*FLAGS, "--snr", -15, 4, 20, "--jobs", 1, "--json", "--plot", tmp_path / "curves.png")
    points = json.loads(result.stdout)["points"]
    assert [(point["soft"], point["exact"]) for point in points] == [(0, 0), (1, 0), (1, 1)]
    assert [round(point["limit"]) for point in points] == [0, 1, 1]
    assert (tmp_path / "curves.png").read_bytes().startswith(b"\x89PNG")


def test_workers_give_the_same_table(crtpulse, cli):
    flags = (*FLAGS, "--snr", -1, 0, 13, "--json")
    assert crtpulse(*flags, "--jobs", 2).stdout == cli(*flags, "--jobs", 1).stdout != ""


@pytest.mark.parametrize(
    "flags, cause",
    [
        (("--users", 5), "1 to 4 users"),
        (("--trials", 0), "--trials"),
        (("--snr", "nan"), "SNR"),
        (("--periods", 0), "period"),
    ],
)
def test_bad_flags_are_named(cli, flags, cause):
    result = cli(*FLAGS, "--jobs", 1, *flags)
    assert result.returncode == 2 and cause in result.stderr
