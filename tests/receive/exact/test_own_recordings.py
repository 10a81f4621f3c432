import json

import pytest
import sigmf

from crtpulse import event_from_dict
from helpers.expected import RECORDINGS, assert_truth, recorded_scene


@pytest.mark.parametrize(
    "name, method", [("one-grid", "exact"), ("one-grid", "soft"), ("free-running", "soft")]
)
def test_a_recording_is_valid_says_it_is_simulated_and_gives_its_truth(cli, name, method):
    path = RECORDINGS / f"{name}.sigmf-meta"
    recording = sigmf.sigmffile.fromfile(str(path))
    recording.validate()
    assert recording.get_global_field("core:description").startswith("Simulated")
    lines = cli("replay", path, "--method", method, "--json").stdout.splitlines()
    assert_truth([event_from_dict(json.loads(line)) for line in lines], recorded_scene(name), 0.1)


def test_they_are_small():
    assert sum(path.stat().st_size for path in RECORDINGS.iterdir()) < 5e6
