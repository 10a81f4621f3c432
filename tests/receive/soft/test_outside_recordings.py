"""The soft receiver on scenes that other code made, and on real captures with no source."""

import numpy as np
import pytest

from crtpulse import Plan
from crtpulse.receive import SoftReceiver
from crtpulse.simulate.score import compare
from helpers.expected import assert_truth, shared_scene

ONE_GRID = ["aligned", "real-aligned", "cancelling"]
FREE_RUNNING = [
    "real-unaligned",
    "unaligned",
    "weak",
    "near-far",
    "overload",
    "coming-and-going",
    "cheap-radio",
]


def receive(scene, pairs):
    return list(SoftReceiver(scene.plan, scene.sample_rate).run([pairs]))


@pytest.mark.parametrize("name", [*ONE_GRID, *FREE_RUNNING, "clutter"])
def test_every_start_and_stop_and_nothing_else(shared, name):
    scene, pairs = shared_scene(shared, name)
    assert_truth(receive(scene, pairs), scene)


def test_sources_that_were_on_already(shared):
    scene, pairs = shared_scene(shared, "late-join")
    runs, phantoms = compare(scene, receive(scene, pairs))
    assert not phantoms
    assert all(run.ends_certain and len(run.starts) == 1 and not run.starts[0].onset_heard for run in runs)


# The first two hold interference that swells in step with one source's schedule.
@pytest.mark.parametrize(
    "plan",
    [
        Plan(7, 99, 25e-6, offset_hz=100e3, tolerance_hz=20e3),
        Plan(11, 243, 20e-6, offset_hz=400e3, tolerance_hz=2e3),
        Plan(7, 99, 100e-6, tolerance_hz=2e3),
        Plan(5, 51, 200e-6),
        Plan(7, 99, 25e-6),  # a foreign train fits source 4 at a rate 0.14% off
    ],
)
def test_busy_captures_hold_no_source(shared, plan):
    paths = sorted((shared / "captures" / "busy").iterdir())
    assert paths
    for path in paths:
        pairs = np.fromfile(path, np.uint8)[: path.stat().st_size // 2 * 2].reshape(-1, 2)
        assert {event.type for event in SoftReceiver(plan, 1e6).run([pairs])} == {"health", "end"}, path.name
