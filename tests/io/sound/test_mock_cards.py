"""``listen audio`` and ``transmit audio`` on a mock of sounddevice, which needs no sound system."""

import json
from pathlib import Path

import numpy as np
import pytest

from crtpulse import Keyer
from crtpulse.design import preset_plan
from crtpulse.io.sound.cards import Card
from helpers.air import events_of

PLAN = preset_plan("sound")
SOUND = ["--preset", "sound"]


@pytest.fixture
def cards(monkeypatch, tmp_path):
    """Hide PortAudio behind the mock, and give the way to set its faults."""
    folder = Path(__file__).parents[2] / "helpers/mock_sound"
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setenv("PYTHONPATH", str(folder))
    monkeypatch.chdir(tmp_path)
    return lambda **faults: monkeypatch.setenv("MOCK_SOUND", json.dumps(faults))


def tone(source, periods):
    keyer = Keyer(PLAN, source, 48e3, amplitude=0.1, real=True)
    keyer.start(at_s=0.6, periods=periods)
    return keyer.read(round((periods + 4) * PLAN.period_s * 48e3))


def test_each_channel_is_a_receiver_and_all_are_recorded(cli, cards):
    air = np.stack([tone(source, 3) for source in (1, 2, 4)], axis=1)
    np.save("air", air + np.random.default_rng(0).normal(0, 0.003, air.shape).astype("f4"))
    flags = [*SOUND, "--json", "--duration", 3.5]
    done = cli("listen", "audio:array", *flags, "--channel", "all", "--record", "r", "--name", "desk")
    starts = [event for event in map(json.loads, done.stdout.splitlines()) if event["type"] == "started"]
    assert sorted((one["receiver"], one["source"]) for one in starts) == [
        ("desk.0", 1),
        ("desk.1", 2),
        ("desk.2", 4),
    ]
    assert [one["time_s"] for one in starts] == pytest.approx([0.6] * 3, abs=30e-6)
    assert r"[b]USB\x1b[2J Array (hw:1,0), 48 kS/s, 3 channels" in done.stderr
    assert np.array_equal(np.fromfile("r.sigmf-data", "f4").reshape(-1, 3), np.load("air.npy")[:168_000])
    replayed = cli("replay", "r.sigmf-meta", "--json", "--channel", "all", "--name", "desk")
    assert sorted(replayed.stdout.splitlines()) == sorted(done.stdout.splitlines())
    one = cli("listen", "audio:1", *flags, "--channel", 2)
    assert [event["source"] for event in events_of(one.stdout, "started")] == [4]


def test_an_overflow_is_a_gap(cli, cards):
    cards(xrun_at=11)
    (gap,) = events_of(cli("listen", "audio", *SOUND, "--json", "--duration", 1).stdout, "gap")
    assert (gap["time_s"], gap["duration_s"]) == (0.5, None)


@pytest.mark.parametrize(("faults", "flags"), [({}, []), ({"latency": 0}, ["--side", "right"])])
def test_one_speaker_gets_whole_periods_at_a_low_level(cli, cards, faults, flags):
    cards(**faults)
    done = cli("transmit", "audio", *SOUND, "--source", 3, "--periods", 2, *flags)
    played, other = np.fromfile("played.f32", "f4").reshape(-1, 2).T[:: -1 if flags else 1]
    assert not other.any()
    loud = np.flatnonzero(abs(played) > 0.02)
    edges_s = loud[np.diff(loud, prepend=-99) > 24] / 48e3
    expected_s = 0.5 + np.add.outer([0, PLAN.period_s], PLAN.pulse_times_s(3)).ravel()
    assert edges_s == pytest.approx(expected_s, abs=3 / 48e3)
    assert 0.09 < abs(played).max() <= 0.1 + 1e-6 and len(played) / 48e3 > 0.5 + 3 * PLAN.period_s
    assert "hildren and pets" in done.stderr and "warning" not in done.stderr


def test_an_underflow_is_told(cli, cards):
    cards(xrun_at=15)
    assert "has slipped;" in cli("transmit", "audio", *SOUND, "--source", 3, "--periods", 2).stderr


@pytest.mark.parametrize(
    ("faults", "words", "status", "cure"),
    [
        ({"no_library": True}, "listen audio", 2, "sudo apt install libportaudio2"),
        ({"no_library": True}, "listen audio --reconnect", 2, "sudo apt install libportaudio2"),
        ({"no_cards": True}, "transmit audio --source 1", 3, "no sound output for audio; plug it in"),
        ({"busy": True}, "listen audio", 3, "no other program has it"),
        ({"own_rate": 16e3}, "listen audio", 2, "give both ends --offset 6k"),
        ({"own_rate": 16e3}, "transmit audio --source 1", 2, "runs at 16 kS/s"),
        ({"systems": ["Core Audio"]}, "listen audio --rate 192k --offset 40k", 2, "raise its rate"),
        ({}, "listen audio --rate 16k", 2, "give both ends --offset 6k"),
        ({}, "listen audio:webcam", 3, "choose from audio:0 (HDA"),
        ({}, "listen audio:usb", 2, "could be any of audio:1"),
        ({}, "transmit audio:array --source 1", 3, "no sound output"),
        ({}, "listen audio --rate 96k", 2, "try --rate 48000"),
        ({}, "listen audio --channel 2", 2, "the input has 2"),
        ({}, "listen audio --channels 3", 2, "lower --channels"),
        ({}, "listen audio --gain 20", 2, "mixer"),
        ({}, "listen audio --offset 250k", 2, "--offset 18k"),
        ({}, "transmit audio --source 1 --offset 0", 2, "needs a tone"),
    ],
)
def test_each_failure_gets_its_cure(cli, cards, faults, words, status, cure):
    cards(**faults)
    done = cli(*words.split(), *SOUND)
    assert (done.returncode, len(done.stderr.splitlines())) == (status, 1) and cure in done.stderr


def test_a_plan_for_a_radio_is_pointed_to_the_preset_for_sound(cli, cards):
    assert "or take --preset sound" in cli("listen", "audio", "--preset", "sdr").stderr


def test_a_stream_that_stops_by_itself_is_a_failure(cli, cards):
    cards(dies_at=5)
    for command in "listen audio", "transmit audio --source 1":
        done = cli(*command.split(), *SOUND)
        assert done.returncode == 3 and "lost the sound card" in done.stderr


def test_a_card_that_windows_lists_three_times_is_one_card(cli, cards):
    cards(systems=["MME", "Windows DirectSound", "Windows WASAPI"])
    done = cli("listen", "audio:usb sp", *SOUND, "--duration", "10ms")
    assert done.returncode == 0 and "USB Speaker (hw:2,0)" in done.stderr


def test_cards_are_listed_with_their_names_as_text(crtpulse, cards):
    rows = [" ".join(line.split()) for line in crtpulse("devices").stdout.splitlines()]
    assert "audio:0 HDA: Analog (hw:0,0) ALSA 2 2 input, output" in rows
    assert r"audio:1 [b]USB\x1b[2J Array (hw:1,0) ALSA 3 0" in rows
    assert [json.loads(line)["inputs"] for line in crtpulse("devices", "--json").stdout.splitlines()] == [
        2,
        3,
        1,
    ]


def test_only_a_sound_servers_many_channels_are_taken_for_two():
    microphones = [
        Card(0, name, "ALSA", 32, 32, 48e3, []).microphones for name in ("default", "X32 (hw:1,0)")
    ]
    assert microphones == [2, 32]
    assert Card(0, "Default Source", "PulseAudio", 32, 0, 48e3, []).microphones == 2
