"""What the live tests put on the air, and how they judge what was heard."""

import contextlib
import json
import socket
import struct
import threading

import numpy as np
import pytest

from crtpulse import Plan
from crtpulse.simulate import Run, Scene, synthesize

RATE = 1e6
PLAN = Plan(5, 51, 40e-6, 20e-6, 100e3, 2e3)
PLAN_FLAGS = ["--p", 5, "--q", 51, "--slot", "40us", "--offset", "100k", "--tolerance", "2k"]
FLAGS = [*PLAN_FLAGS, "--rate", "1M", "--frequency", "433.92M"]
RUNS = (Run(1, 0.020013, 30), Run(3, 0.031171, 30))
DURATION_S = 0.4
GREETING = b"RTL0" + struct.pack(">II", 5, 29)


def scene_samples(runs=RUNS, duration_s=DURATION_S):
    return synthesize(Scene(PLAN, RATE, duration_s, runs, noise_rms=0.02), np.random.default_rng(1))


def read_until(process, text):
    lines = []
    while not lines or text not in lines[-1]:
        lines.append(process.stdout.readline())
        assert lines[-1], process.stderr.read()
    return "".join(lines)


def as_bytes(samples):
    return np.rint(samples.view(np.float32) * 128 + 127.5).clip(0, 255).astype(np.uint8).tobytes()


def events_of(text, kind=None):
    events = [json.loads(line) for line in text.splitlines()]
    assert [event["seq"] for event in events] == list(range(len(events)))
    return [event for event in events if kind in (None, event["type"])]


def assert_runs_heard(text, runs=RUNS):
    """One start and one stop for each run, both on time, and nothing else."""
    for kind, time_s in ("started", lambda run: run.start_s), ("stopped", lambda run: run.stop_s(PLAN)):
        heard = sorted((event["source"], event["time_s"]) for event in events_of(text, kind))
        assert heard == [(run.source, pytest.approx(time_s(run), abs=PLAN.pulse_s / 2)) for run in runs]


def assert_found_again(text, at_s, lost_s, runs=RUNS):
    """After ``lost_s`` went missing uncounted, each run is certain again, and never at a wrong time."""
    for run in runs:
        found = False
        for event in events_of(text, "period"):
            if event["source"] == run.source and event["certain"]:
                shifts_s = [0] * (event["time_s"] < at_s) + [lost_s] * (
                    event["time_s"] + PLAN.period_s > at_s
                )
                periods = (event["time_s"] + np.array(shifts_s) - run.start_s) / PLAN.period_s
                assert min(abs(periods - periods.round())) * PLAN.period_s < PLAN.pulse_s / 2
                found |= event["time_s"] > at_s
        assert found


class RtlTcpServer:
    """Serves ``data`` to one client in odd pieces, then does ``close``, ``stall`` or ``repeat``."""

    def __init__(self, data, then="stall", greeting=GREETING, port=0):
        self._listener = socket.create_server(("127.0.0.1", port))
        self.url = f"rtl_tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self.commands = {}
        self.all_sent, self._done = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._serve, args=(greeting, data, then), daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        self._listener.close()

    def _serve(self, greeting, data, then):
        with contextlib.suppress(OSError), self._listener.accept()[0] as client:
            client.sendall(greeting)
            while 4 not in self.commands and len(command := client.recv(5, socket.MSG_WAITALL)) == 5:
                self.commands.update([struct.unpack(">Bi", command)])
            while True:
                for start in range(0, len(data), 30_001):
                    client.sendall(data[start : start + 30_001])
                if then != "repeat" or self._done.wait(len(data) / 2 / RATE):
                    break
            self.all_sent.set()
            if then == "stall":
                self._done.wait()
