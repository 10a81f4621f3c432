import json
from pathlib import Path

import numpy as np
import pytest
import sigmf

from crtpulse import Plan
from crtpulse.io.recordings import open_recording

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def truth_of(cli, *arguments):
    done = cli("simulate", *arguments, "--json")
    assert (done.returncode, done.stderr) == (0, "")
    return json.loads(done.stdout)


@pytest.mark.parametrize(
    ("simulating", "replaying"),
    [
        ([], []),
        (["--aligned", "--format", "cs16"], ["--method", "exact"]),
        (
            [
                "--real",
                "--p",
                "5",
                "--slot",
                "1ms",
                "--offset",
                "40k",
                "--tolerance",
                "100",
                "--format",
                "cs16",
            ],
            [],
        ),
        (["--sources", "none"], []),
    ],
)
def test_replay_finds_what_simulate_wrote(cli, simulating, replaying):
    assert cli("simulate", "démo 1.5", *simulating).stdout.endswith("replay 'démo 1.5.sigmf-meta'\n")
    truth = json.loads(Path("démo 1.5.truth.json").read_text())
    events = [
        json.loads(line)
        for line in cli("replay", "démo 1.5.sigmf-meta", "--json", *replaying).stdout.splitlines()
    ]
    assert events[-1]["type"] == "end"
    for kind, key in (("started", "start_s"), ("stopped", "stop_s")):
        found = sorted((event["source"], event["time_s"]) for event in events if event["type"] == kind)
        wanted = sorted((run["source"], run[key]) for run in truth["runs"])
        np.testing.assert_allclose(found, wanted, rtol=0, atol=truth["plan"]["pulse_s"] / 2)


def test_the_recording_is_valid_sigmf_with_its_plan_and_does_not_clip(cli):
    truth = truth_of(cli, "deep/er/x.sigmf-data", "--snr", "50", "--format", "cs16", "--periods", 1)
    recording = sigmf.fromfile("deep/er/x.sigmf-meta")
    recording.validate()
    assert 0.2 < np.abs(recording.read_samples()).max() < 1
    assert open_recording("deep/er/x.sigmf-meta").plan == Plan.from_dict(truth["plan"])


def test_a_seed_repeats_and_nothing_is_replaced_unasked(cli):
    def data(*arguments):
        truth_of(cli, "x", "--duration", "10ms", *arguments)
        return Path("x.sigmf-data").read_bytes()

    first = data()
    refused = cli("simulate", "x", "--seed", 1)
    assert refused.returncode == 2
    assert "--force" in refused.stderr
    assert Path("x.sigmf-data").read_bytes() == first == data("--force") != data("--force", "--seed", 1)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["x", "--p", 8], "prime"),
        (["x", "--q", 14], "multiple"),
        (["x", "--rate", "10k"], "shorter than a sample"),
        (["x", "--rate", "100k"], "outside the band"),
        (["x", "--periods", 10**12], "at most"),
        (["x", "--duration", "1e9"], "at most"),
        (["x", "--duration", "0"], "no sample"),
        (["x", "--sources", "1,7"], "1 to 6"),
        (["x", "--sources", "1,1"], "twice"),
        (["x", "--snr", "nan"], "finite"),
        (["x", "--echo", "70us"], "70us:-12"),
        (["x", "--seed", -1], "negative"),
        (["."], "folder"),
        (["scene.toml"], "--scene"),
        (["x", "--scene", EXAMPLES / "radio.toml", "--snr", 3], "does not go with"),
    ],
)
def test_bad_flags_are_named_and_leave_nothing(cli, arguments, words):
    done = cli("simulate", *arguments)
    assert done.returncode == 2
    assert words in done.stderr
    assert list(Path().iterdir()) == []


SCENE = "[plan]\np = 3\nq = 19\nslot_s = 1e-4\n[receivers]\na = [0, 0]\n"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "lacks a [plan]"),
        ("duration = 1\n" + SCENE, "did you mean 'duration_s'"),
        ("duration_s = 1e6\n" + SCENE, "at most"),
        (SCENE + "b = { position_m = [0, 0], ppm = 3 }", "receiver b: unknown scene key 'ppm'"),
        (SCENE + "b = [0, 0, 0]", "two dimensions"),
        (SCENE + "'../b' = [0, 1]", "cannot name a file"),
        (SCENE + "A = [0, 1]", "cannot name a file"),
        (SCENE + "[transmitters]\n3 = [1, 1]", "transmitter 3: with p = 3"),
        (SCENE + "[transmitters.1]\nsnr_db = 3", "position_m is missing"),
        (SCENE + "[transmitters.1]\nposition_m = [1, 1]\nknown = 'yes'", "true or false"),
        (
            SCENE + "[transmitters.1]\nposition_m = [1, 1]\nknown = true\nvelocity_mps = [1, 0]",
            "stands still",
        ),
        ("reverberation_s = 0.3\n" + SCENE, "needs a room"),
        (
            "reverberation_s = 0.3\nbounds_m = [[0, 0, 0], [2, 2, 2]]\nduration_s = 2\n"
            + SCENE.replace(
                "0]", "0, 0]\n[transmitters.1]\nposition_m = [1, 1, 1]\nvelocity_mps = [1, 0, 0]"
            ),
            "transmitter 1 does not stay in the room",
        ),
        (SCENE + "[[buildings]]\npower_db = -10", "building 1: position_m is missing"),
        (SCENE + "[targets]\nposition_m = [1, 1]", "[[targets]]"),
        (SCENE + "[[targets]]\nposition_m = [1, 1]\nvelocity_mps = [1e8, 0]", "too fast"),
    ],
)
def test_a_bad_scene_is_refused_by_name(cli, text, words):
    Path("scene.toml").write_text(text)
    done = cli("simulate", "out", "--scene", "scene.toml")
    assert done.returncode == 2
    assert words in done.stderr
    assert not Path("out").exists()


def test_pulses_and_echoes_arrive_when_geometry_and_clocks_say(cli):
    Path("scene.toml").write_text(
        """
        speed_mps = 300
        sample_rate = "1M"
        duration_s = 0.7
        utc = 2026-01-01T00:00:00Z
        plan = { p = 2, q = 1, slot_s = "100ms", pulse_s = "100us" }
        receivers.a = { position_m = [0, 0], clock_offset_s = "2ms", clock_ppm = 1000 }
        transmitters.1 = { position_m = [6, 0], start_s = 0.1, periods = 3, snr_db = 70, known = true }
        targets = [{ position_m = [3, 4], velocity_mps = [0, 5], power_db = -3, stop_s = 0.4 }]
        """
    )
    truth = truth_of(cli, "out", "--scene", "scene.toml")
    utc, *chunks = open_recording("out/a.sigmf-meta").chunks()
    assert utc.ns == 1767225600 * 10**9 - round(2e6 / 1.001)
    level = np.abs(np.concatenate([np.array(chunk) for chunk in chunks]))
    edges_s = np.flatnonzero(np.diff((level > 0.4 * level.max()).astype(int)) == 1) / 1e6

    def by_target_s(sent_s):
        bounce_s = max(np.roots([300**2 - 25, -2 * 300**2 * sent_s - 40, (300 * sent_s) ** 2 - 25]))
        return 2 * bounce_s - sent_s

    true_s = np.array([0.12, by_target_s(0.1), 0.32, by_target_s(0.3), 0.52])
    np.testing.assert_allclose(edges_s, 0.002 + 1.001 * true_s, rtol=0, atol=2.5e-6)
    (run,) = truth["runs"]["a"]
    assert (run["start_s"], run["ppm"]) == pytest.approx((0.002 + 1.001 * 0.12, -999.001))
    assert run["echoes"][0] == pytest.approx([1.001 * (true_s[1] - 0.12), -3])
