"""Real PortAudio, ALSA and PulseAudio, on the shared rig's sound server."""

import os
import shlex
import signal
import subprocess

import numpy as np
import pytest

from crtpulse.design import preset_plan
from helpers.air import events_of, read_until
from helpers.manual import commands_of

PLAN = preset_plan("sound")
GUIDE = commands_of("docs/tutorials/sound.md")


@pytest.mark.parametrize(
    ("preset", "rate", "least_certain"), [("sound", "48k", 12), ("sound-ranging", "44.1k", 6)]
)
def test_two_speakers_and_a_microphone_give_every_period(sound_server, spawn, preset, rate, least_certain):
    command, flags = ["-m", "crtpulse_cli"], ["audio", "--preset", preset, "--rate", rate]
    listener = spawn(*command, "listen", *flags, "--json")
    heard = read_until(listener, "health")
    speakers = [spawn(*command, "transmit", *flags, "--source", source, "--periods", 6) for source in (1, 3)]
    assert [speaker.wait(60) for speaker in speakers] == [0, 0]
    heard += read_until(listener, "stopped") + read_until(listener, "stopped")
    assert sorted(event["source"] for event in events_of(heard, "started")) == [1, 3]
    for source in 1, 3:
        periods = [event for event in events_of(heard, "period") if event["source"] == source]
        assert len(periods) == 6
        assert np.diff([event["time_s"] for event in periods]) == pytest.approx(
            preset_plan(preset).period_s, abs=40e-6
        )
    # With signs, one source's pulses cast doubt on the other's first path for a while in 1 of 40 timings.
    assert sum(event["certain"] for event in events_of(heard, "period")) >= least_certain
    assert not events_of(heard, "gap")


def test_the_guide_as_written_and_a_card_that_vanishes(sound_server, spawn, cli):
    write, listen = (
        next(shlex.split(line)[1:] for line in GUIDE if word in line) for word in (".wav", "listen")
    )
    assert cli(*write).returncode == 0
    listener = spawn("-m", "crtpulse_cli", *listen, "--reconnect", "--record", "r", "--json")
    heard = read_until(listener, "health")
    with subprocess.Popen(["paplay", write[1]]) as phone:
        heard += read_until(listener, "period")
        phone.terminate()
    assert [event["source"] for event in events_of(heard, "started")] == [
        int(write[write.index("--source") + 1])
    ]

    subprocess.run(["pactl", "unload-module", "module-null-sink"], check=True)
    heard += read_until(listener, "gap")
    subprocess.run(["pactl", "load-module", "module-null-sink", "rate=48000"], check=True)
    heard += read_until(listener, "health")
    os.killpg(listener.pid, signal.SIGINT)
    heard += listener.stdout.read()
    assert listener.wait() == 130 and len(events_of(heard, "gap")) == 1
    assert cli("replay", "r.sigmf-meta", "--json", "--name", "rx").stdout == heard
