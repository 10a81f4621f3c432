"""Make ``listen --reconnect`` fail again and again, and print its memory, files and threads. Linux only.

python tools/benchmarks/reconnections.py rtl_tcp
RIG/sound python tools/benchmarks/reconnections.py audio    # removes the rig's own sound card
RIG/run python tools/benchmarks/reconnections.py rtlsdr     # kills the driver, as an unplugging can
"""

import argparse
import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from benchmarks.starter_scenes import radio_scene
from crtpulse.simulate import synthesize

_RADIO = ["--preset", "sdr", "--frequency", "433.67M"]
_PATIENCE_S = 60


@contextmanager
def _rtl_tcp(port: int, air: bytes) -> Iterator[None]:
    with socket.create_server(("127.0.0.1", port)) as server, server.accept()[0] as client:
        client.sendall(b"RTL0" + bytes(8) + air)
        yield


@contextmanager
def _sound_card() -> Iterator[None]:
    subprocess.run(
        ["pactl", "load-module", "module-null-sink", "rate=48000"], capture_output=True, check=True
    )
    yield
    subprocess.run(["pactl", "unload-module", "module-null-sink"], check=True)


@contextmanager
def _dongle(pid: int) -> Iterator[None]:
    yield
    for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
        if "spawn_main" in Path(f"/proc/{child}/cmdline").read_text():
            os.kill(int(child), signal.SIGKILL)


def _wait_for_size(path: Path, size: int) -> None:
    deadline = time.monotonic() + _PATIENCE_S
    while not path.exists() or path.stat().st_size < size:
        assert time.monotonic() < deadline, "no samples came"
        time.sleep(0.02)


def _use(pid: int) -> str:
    process = Path(f"/proc/{pid}")
    megabytes = int((process / "statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6
    files, threads = (len(list((process / part).iterdir())) for part in ("fd", "task"))
    children = len((process / f"task/{pid}/children").read_text().split())
    return f"{megabytes:.1f} MB, {files} files, {threads} threads, {children} children"


def measure(kind: str, failures: int, folder: Path) -> None:
    """Print what is in use while samples flow, and whether the recording replays to the same events."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    air = (
        (synthesize(radio_scene("sdr", 0))[:800_000].view(np.float32) * 127 + 128).astype(np.uint8).tobytes()
    )
    flags, spell_bytes = {
        "rtl_tcp": ([f"rtl_tcp://127.0.0.1:{port}", *_RADIO], len(air)),
        "audio": (["audio", "--preset", "sound"], 400_000),
        "rtlsdr": (["rtlsdr", *_RADIO], 4_000_000),
    }[kind]
    if kind == "audio":
        subprocess.run(["pactl", "unload-module", "module-null-sink"], check=True)
    command, data = [sys.executable, "-m", "crtpulse_cli"], folder / "air.sigmf-data"
    with (folder / "events").open("w") as events, (folder / "log").open("w") as log:
        words = [*command, "listen", *flags, "--reconnect", "--json", "--record", str(data)]
        listener = subprocess.Popen(words, stdout=events, stderr=log)
    try:
        for count in range(failures + 1):
            size = data.stat().st_size if data.exists() else 0
            with (
                _sound_card()
                if kind == "audio"
                else _dongle(listener.pid)
                if kind == "rtlsdr"
                else _rtl_tcp(port, air)
            ):
                _wait_for_size(data, size + spell_bytes)
                if count % (failures // 5 or 1) == 0:
                    print(f"after {count} failures: {_use(listener.pid)}", flush=True)
                if count == failures:
                    listener.terminate()
                    time.sleep(1)  # it is stopped before the input fails again
            while (folder / "events").read_text().count('"gap"') <= count and listener.poll() is None:
                time.sleep(0.02)
        listener.wait(_PATIENCE_S)
    finally:
        listener.kill()
    heard = (folder / "events").read_text()
    replayed = subprocess.run(
        [*command, "replay", data, "--json", "--name", "rx"], capture_output=True, text=True
    )
    kinds = [json.loads(line)["type"] for line in heard.splitlines()]
    print(f"{kinds.count('gap')} gaps, {len(kinds)} events, the same in replay: {replayed.stdout == heard}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("input", choices=("rtl_tcp", "audio", "rtlsdr"))
    parser.add_argument("--failures", type=int, default=100)
    args = parser.parse_args()
    if args.input == "audio" and "PULSE_SERVER" not in os.environ:
        parser.error("this removes a sound card, so run it under the rig's private sound server")
    with tempfile.TemporaryDirectory() as name:
        measure(args.input, args.failures, Path(name))
