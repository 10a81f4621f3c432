"""What each release wrote, and a scene that it read, open whole and mean the same. Never edit these."""

import json
from pathlib import Path

import numpy as np
import pytest

from crtpulse import Lost, Plan, Utc
from crtpulse.io import EventLog, load_plan, load_site
from helpers.recorders import events_of, read

STORED = Path(__file__).with_name("0.1.0")
LATER = STORED.with_name("5fec4d2")
PLAN = Plan(3, 19, 80e-6, 40e-6, 20e3, 2e3)


def rows_of(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def holds(new, old):
    """Fields may be added, at any depth."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == (pytest.approx(old, rel=1e-9) if isinstance(old, float) else old)


def test_a_plan():
    assert load_plan(STORED / "plan.toml") == PLAN
    assert load_plan(LATER / "plan.toml") == Plan(3, 19, 2e-3, 250e-6, 18.1e3, 100, clock_tolerance_ppm=5000)


def test_a_site():
    site = load_site(STORED / "site.toml")
    assert list(site.receivers) == ["north", "east", "south", "west"]
    assert (site.receivers["east"].tolist(), site.transmitters[4].tolist()) == ([1900, -150], [-600, -450])
    assert (site.speed_mps, site.bounds_m.tolist()) == (299_792_458, [[-3000, -3000], [3000, 3000]])


@pytest.mark.parametrize("name", ["recording.sigmf-meta", "recording.crtpulse.sigmf-meta"])
def test_a_recording_and_its_annotated_twin(cli, name):
    samples, marks, warnings = read(STORED / name)
    assert np.array_equal(samples.view(np.float32) * 128, np.fromfile(STORED / "recording.sigmf-data", "i1"))
    assert marks == [(0, Utc(1_767_323_045 * 10**9)), (6000, Lost(100)), (13900, Lost(None))]
    assert warnings == []
    periods = [
        event for event in events_of(cli("replay", STORED / name, "--json")) if event["type"] == "period"
    ]
    assert [event["time_s"] for event in periods] == pytest.approx(
        0.0071 + PLAN.period_s * np.arange(9), abs=2e-6
    )


@pytest.mark.parametrize("name", ["door.sigmf-meta", "door.crtpulse.sigmf-meta"])
def test_a_recording_of_sound_and_its_annotated_twin(cli, name):
    samples, _, warnings = read(LATER / name)
    assert np.array_equal(samples * 128, np.fromfile(LATER / "door.sigmf-data", "i1")) and warnings == []
    [run] = json.loads((LATER / "door-runs.json").read_text())
    [started] = [
        event for event in events_of(cli("replay", LATER / name, "--json")) if event["type"] == "started"
    ]
    assert (started["source"], started["time_s"]) == (2, pytest.approx(run["start_s"], abs=20e-6))


@pytest.mark.parametrize(
    "path", sorted(STORED.parent.glob("*/*.jsonl")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_an_event_log(path):
    assert holds([event.to_dict() for event in EventLog(path)], rows_of(path))


@pytest.mark.parametrize("inputs", [["periods.csv"], ["events.jsonl", "--plan", "plan.toml"]])
def test_a_stored_table_or_log_and_its_site_give_the_same_places(cli, monkeypatch, inputs):
    monkeypatch.chdir(LATER)
    found = events_of(cli("locate", *inputs, "--site", "site.toml", "--same-clock", "--json"))
    assert len(found) == len(rows_of(LATER / "positions.jsonl"))
    assert all(np.hypot(*np.subtract(each["position_m"], [2.0, 1.5])) < 0.01 for each in found)


def test_stored_events_give_the_same_places(cli):
    site, plan = ("--site", STORED / "site.toml"), ("--p", 5, "--slot", "40us")
    found = events_of(cli("locate", STORED / "receivers.jsonl", *site, *plan, "--json"))
    assert len(found) == len(rows_of(STORED / "positions.jsonl"))
    assert all(np.hypot(*np.subtract(each["position_m"], [700, 900])) < 20 for each in found)


def test_a_scene_gives_the_same_runs(cli, tmp_path):
    (truth,) = events_of(cli("simulate", tmp_path, "--scene", STORED / "scene.toml", "--json"))
    assert holds(truth["runs"], json.loads((STORED / "scene-runs.json").read_text()))


def test_a_scene_of_sound_gives_the_same_runs(cli, tmp_path):
    (truth,) = events_of(cli("simulate", tmp_path, "--scene", LATER / "scene.toml", "--json"))
    assert holds(truth["runs"]["door"], json.loads((LATER / "door-runs.json").read_text()))
