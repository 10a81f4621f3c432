"""Scenes on one slot grid, and the check that a receiver told their truth and nothing else."""

import json
from pathlib import Path

import numpy as np
import pytest

from crtpulse import Plan
from crtpulse.io import load_plan
from crtpulse.simulate import Run, Scene

PLAN = Plan(5, 51, 100e-6, offset_hz=30e3, tolerance_hz=2e3)
RATE = 200e3
RECORDINGS = Path(__file__).parents[2] / "recordings"


def grid_scene(plan=PLAN, rate=RATE, phase=0.0, levels_db=(22, 30, 38), real=False):
    """Runs of three periods, at levels so far apart that their pulses cannot cancel."""
    runs = tuple(
        Run(source, (round((0.6 + 0.37 * source) * plan.period_slots) + phase) * plan.slot_s, 3, snr_db)
        for source, snr_db in zip(plan.sources, levels_db, strict=False)
    )
    return Scene(plan, rate, runs[-1].stop_s(plan) + 1.2 * plan.period_s, runs, real=real)


def shared_scene(shared, name, skip=0):
    """An outside scene as a Scene and its I/Q pairs, less its first ``skip`` samples."""
    folder = shared / "scenes" / name
    rate = json.loads((folder / "rx.sigmf-meta").read_text())["global"]["core:sample_rate"]
    pairs = np.fromfile(folder / "rx.sigmf-data", np.uint8).reshape(-1, 2)[skip:]
    runs = tuple(
        Run(run["source"], run["start_s"] - skip / rate, run["periods"], run["snr_db"])
        for run in json.loads((folder / "truth.json").read_text())["runs"]
    )
    return Scene(load_plan(folder / "plan.toml"), rate, len(pairs) / rate, runs), pairs


def of_type(kind, events):
    return [event for event in events if event.type == kind]


def assert_truth(events, scene, within_pulses=0.5):
    plan = scene.plan
    for kind, time_of in (("started", lambda run: run.start_s), ("stopped", lambda run: run.stop_s(plan))):
        heard = sorted((event.source, event.time_s) for event in of_type(kind, events))
        truth = sorted((run.source, time_of(run)) for run in scene.runs)
        assert heard == [(source, pytest.approx(t, abs=within_pulses * plan.pulse_s)) for source, t in truth]
    assert [event.seq for event in events] == list(range(len(events)))
    assert events[-1].type == "end"


def recorded_scene(name):
    """The truth of one of the project's own recordings."""
    runs = json.loads((RECORDINGS / f"{name}.truth.json").read_text())["runs"]
    runs = tuple(Run(**{key: value for key, value in run.items() if key != "stop_s"}) for run in runs)
    return Scene(load_plan(RECORDINGS / "plan.toml"), 250e3, 0.8, runs)
