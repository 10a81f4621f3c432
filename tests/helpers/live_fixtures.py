import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def mock_plugin(gnuradio, missing, tmp_path_factory):
    folder = tmp_path_factory.mktemp("soapy")
    source = Path(__file__).with_name("mock_soapy.cpp")
    if not shutil.which("g++"):
        missing("g++")
    command = ["g++", "-std=c++17", "-shared", "-fPIC", source, "-lSoapySDR", "-o", folder / "libmock.so"]
    if (built := subprocess.run(command, capture_output=True, text=True)).returncode:
        missing(f"libsoapysdr-dev: {built.stderr}")
    return folder


class MockRadio:
    """The files of the driver in mock_soapy.cpp."""

    def __init__(self, folder):
        self.air, self.log = folder / "air.cf32", folder / "radio.log"

    def arguments(self, **more):
        return ",".join(
            f"{key}={value}" for key, value in {"file": self.air, "log": self.log, **more}.items()
        )

    def address(self, **more):
        return f"soapy:driver=mock,{self.arguments(**more)}"

    def settings(self):
        pairs = (line.split() for line in self.log.read_text().splitlines())
        return {key: value if key == "antenna" else float(value) for key, value in pairs}


@pytest.fixture
def radio(mock_plugin, monkeypatch, tmp_path):
    """A mock radio. SoapySDR can see no other driver, so that no test can reach or look for a real one."""
    monkeypatch.setenv("SOAPY_SDR_PLUGIN_PATH", str(mock_plugin))
    monkeypatch.setenv("SOAPY_SDR_ROOT", str(tmp_path))
    return MockRadio(tmp_path)


@pytest.fixture
def free_endpoint():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


@pytest.fixture
def sound_server(shared, missing, monkeypatch, tmp_path):
    """The rig's private PulseAudio, whose input hears its output. ALSA is told of no other card."""
    if not (script := shared / "rig/sound").exists():
        pytest.skip("needs rig/ in CRTPULSE_TEST_DATA")
    (alsa := tmp_path / "alsa.conf").write_text("pcm.default { type pulse }\nctl.default { type pulse }\n")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([script, "sh", "-c", "echo $PULSE_SERVER; cat"], **pipes) as server:
        if not (address := server.stdout.readline().strip()):
            missing("pulseaudio")
        monkeypatch.setenv("PULSE_SERVER", address)
        monkeypatch.setenv("ALSA_CONFIG_PATH", str(alsa))
        monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
        monkeypatch.chdir(tmp_path)
        yield


@pytest.fixture
def spawn():
    """Start Python with these arguments in a process group of its own, and end it with the test."""
    started = []

    def start(*args, **settings):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        command = [sys.executable, *map(str, args)]
        started.append(subprocess.Popen(command, start_new_session=True, **pipes | settings))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()
