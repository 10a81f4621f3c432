"""Real PortAudio on a private jackd, which has no sound card behind it."""

import os
import shutil
import signal
import subprocess

import numpy as np
import pytest

from crtpulse import Keyer
from crtpulse.design import preset_plan
from helpers.air import read_until

SOUND = "--preset", "sound"


@pytest.fixture
def jackd(missing, monkeypatch, tmp_path):
    if not shutil.which("jackd"):
        missing("jackd2")
    (tmp_path / "alsa.conf").write_text("pcm.default { type null }\n")  # so that ALSA knows of no card
    monkeypatch.setenv("ALSA_CONFIG_PATH", str(tmp_path / "alsa.conf"))
    monkeypatch.setenv("JACK_DEFAULT_SERVER", name := f"crtpulse-{os.getpid()}")
    monkeypatch.setenv("JACK_NO_START_SERVER", "1")
    monkeypatch.chdir(tmp_path)
    # In synchronous mode it waits for a client that a busy computer has held up.
    command = f"jackd -n {name} --no-realtime --sync -t 5000 -d dummy -r 48000 -p 2048 -C 4 -P 2".split()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
        try:
            subprocess.run(["jack_wait", "--wait", "--timeout", "30"], check=True, capture_output=True)
            yield
        finally:
            server.terminate()


@pytest.mark.parametrize(("channels", "side"), [(1, "both"), (4, "right")])
def test_every_sample_that_is_played_is_heard_on_its_channel(jackd, spawn, channels, side):
    command = "-m", "crtpulse_cli"
    flags = "--channels", channels, "--record", "r", "--json"
    listener = spawn(*command, "listen", "audio:system", *SOUND, *flags)
    read_until(listener, "health")
    # To JACK, the listener is a card to play to.
    speaker = spawn(
        *command, "transmit", "audio:PortAudio", *SOUND, "--source", 3, "--periods", 2, "--side", side
    )
    assert speaker.wait(30) == 0
    os.killpg(listener.pid, signal.SIGINT)
    listener.communicate(timeout=60)

    heard = np.fromfile("r.sigmf-data", "f4").reshape(-1, channels)
    assert heard.any(axis=0).tolist() == ([True] if channels == 1 else [False, True, False, False])
    keyer = Keyer(preset_plan("sound"), 3, 48e3, amplitude=0.1, real=True)
    keyer.start(at_s=0.5, periods=2)
    assert np.array_equal(np.trim_zeros(heard.sum(axis=1)), np.trim_zeros(keyer.read(4 * 48000)))
