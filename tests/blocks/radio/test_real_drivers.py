"""Debian's real SoapyRTLSDR and SoapyHackRF modules, on the stand-in radios of the shared rig."""

import os
import re
import shlex
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import resample_poly

from crtpulse import Plan
from crtpulse.design import preset_plan
from crtpulse.io import save_plan
from crtpulse.io.zeromq import Subscriber
from crtpulse.simulate import Run, Scene, synthesize
from helpers.air import as_bytes, events_of
from helpers.manual import commands_of

PLAN = Plan(7, 99, 100e-6, offset_hz=250e3, tolerance_hz=30e3)
TUNED = "--plan plan.toml --frequency 433.67M"
# Stopping the whole process would stop the stand-in radio too, and the two would then race to catch up.
HOLD_THE_KEYER = """
import time, crtpulse
read, holds_s = crtpulse.Keyer.read, [1.5]
def held(keyer, count):
    if keyer.time_s > 1.5 and holds_s:
        time.sleep(holds_s.pop())
    return read(keyer, count)
crtpulse.Keyer.read = held
"""


class Rig:
    """Runs commands in the present folder, where SoapySDR sees those two modules and no other."""

    def __init__(self, script):
        self._script, self.processes = script, []

    def start(self, command, **variables):
        names = {"RIG_LOG": "rig.log", "RIG_TX": "sent.cs8", "QT_QPA_PLATFORM": "offscreen", **variables}
        names["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
        # The shell gives its place to the command, so that signals can be sent to that alone.
        words = [self._script, "sh", "-c", 'echo $$ > pid; exec "$@"', "sh", *shlex.split(command)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        self.processes.append(
            subprocess.Popen(words, env=os.environ | names, start_new_session=True, **pipes)
        )
        return self.processes[-1]

    def run(self, command, **variables):
        process = self.start(command, **variables)
        out, err = process.communicate(timeout=120)
        assert process.returncode == 0, err
        return out, err

    def signal(self, number):
        os.kill(int(Path("pid").read_text()), number)

    def settings(self):
        """The last value of each setting that reached a radio."""
        lines = map(str.split, Path("rig.log").read_text().splitlines())
        return {name: float(value) for _, name, value in lines}


@pytest.fixture
def rig(shared, gnuradio, missing, tmp_path, monkeypatch):
    if not (script := shared / "rig/run").exists():
        pytest.skip("needs rig/ in CRTPULSE_TEST_DATA")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    if (trial := subprocess.run([script, "true"], capture_output=True, text=True)).returncode:
        missing(trial.stderr)
    save_plan(PLAN, "plan.toml")
    yield (made := Rig(script))
    for process in made.processes:
        with process, suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)


def sent():
    return np.fromfile("sent.cs8", "i1").astype(np.float32).view(np.complex64) / 128


def leading_edges_s(rate):
    on = abs(sent()) > 0.35
    return np.flatnonzero(on[1:] & ~on[:-1]) / rate


def put_on_the_air(rate, samples=None):
    """Leave what was sent for the dongle, 25 dB a pulse over noise and 11 kHz off, with noise after it."""
    samples = np.append(sent() if samples is None else samples, np.zeros(round(rate), np.complex64))
    samples *= np.exp(2j * np.pi * 11e3 / rate * np.arange(len(samples))) * 0.1 * (2e6 / rate) ** 0.5
    noise = np.random.default_rng(0).normal(0, 0.028, 2 * len(samples)).astype(np.float32)
    Path("air.cu8").write_bytes(as_bytes(samples + noise.view(np.complex64)))


def wait_for_samples(count):
    deadline = time.monotonic() + 60
    while not Path("sent.cs8").exists() or Path("sent.cs8").stat().st_size < 2 * count:
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_the_tutorial_as_written(rig):
    plan, *_, listen, transmit, plot = commands_of("docs/tutorials/sdr.md")
    Path("plan.toml").unlink()
    rig.run(plan)
    assert "warning" not in rig.run(transmit)[1]
    edges_s = leading_edges_s(2e6)
    assert len(edges_s) == 20 * PLAN.q
    put_on_the_air(2e6)

    listener = rig.start(listen, RIG_RX="air.cu8")
    started, stopped = listener.stdout.readline(), listener.stdout.readline()
    rig.signal(signal.SIGINT)
    assert re.fullmatch(r" +[\d.]+ s  source 3 started, 2\d\.\d dB\n", started)
    assert float(started.split()[0]) == pytest.approx(edges_s[0], abs=2e-6)
    assert float(stopped.split()[0]) == pytest.approx(edges_s[0] + 20 * PLAN.period_s, abs=2e-6)
    assert listener.stdout.read().splitlines()[-1].split()[::3][:2] == ["3", "20"]

    rig.run(plot)
    assert Path("first.png").stat().st_size > 10_000


@pytest.mark.parametrize(("rate", "periods"), [(2e6, 1), (1e6, 1), (1e6, 20)])
def test_every_period_that_a_hackrf_sends_an_rtl_sdr_hears(rig, rate, periods):
    assert (
        "warning"
        not in rig.run(f"crtpulse transmit hackrf {TUNED} --rate {rate} --source 3 --periods {periods}")[1]
    )
    edges_s = leading_edges_s(rate)
    starts_s = edges_s[0] + PLAN.period_s * np.arange(periods)
    assert edges_s == pytest.approx((starts_s[:, None] + PLAN.pulse_times_s(3)).ravel(), abs=2e-6)
    put_on_the_air(rate)
    flags = f"--rate {rate} --json --duration {starts_s[-1] + 0.3}"
    heard = events_of(rig.run(f"crtpulse listen rtlsdr {TUNED} {flags}", RIG_RX="air.cu8")[0], "period")
    assert [(each["source"], each["certain"]) for each in heard] == [(3, True)] * periods
    assert [each["time_s"] for each in heard] == pytest.approx(starts_s, abs=2e-6)


def test_swept_pulses_go_from_a_hackrf_to_an_rtl_sdr_at_their_default_rates(rig):
    tuned, plan = "--preset sdr-ranging --frequency 433.92M", preset_plan("sdr-ranging")
    rig.run(f"crtpulse transmit hackrf {tuned} --source 3 --periods 4")
    first_s = leading_edges_s(rate := rig.settings()["rate"])[0]
    put_on_the_air(2.4e6, resample_poly(sent(), 24, round(rate / 1e5)))
    listen = f"crtpulse listen rtlsdr {tuned} --json --duration {first_s + 0.4}"
    heard = events_of(rig.run(listen, RIG_RX="air.cu8")[0], "period")
    assert [(each["source"], each["certain"]) for each in heard] == [(3, True)] * 4
    assert heard[0]["time_s"] == pytest.approx(first_s, abs=0.5e-6)
    assert np.diff([each["time_s"] for each in heard]) == pytest.approx(plan.period_s, abs=10e-9)


def test_a_hackrf_that_runs_out_of_samples_is_pointed_out(rig):
    Path("sitecustomize.py").write_text(HOLD_THE_KEYER)
    command = f"crtpulse transmit hackrf {TUNED} --rate 4M --source 3 --periods 60"
    sender = rig.start(command, PYTHONPATH=str(Path.cwd()))
    told = re.findall(r"slipped by about ([\d.]+) s", sender.communicate(timeout=60)[1])
    edges_s = leading_edges_s(4e6)
    slip_s = edges_s[-1] - edges_s[0] - 59 * PLAN.period_s - PLAN.pulse_times_s(3)[-1]
    assert slip_s > 0.3 and sum(map(float, told)) == pytest.approx(slip_s, abs=0.1)


@pytest.mark.parametrize(
    ("command", "settings"),
    [
        ("listen rtlsdr --ppm 49.8", {"ppm": 50, "frequency": 433.67e6, "manual_gain": 1}),
        ("listen hackrf", {"amp": 0, "lna": 24, "vga": 26}),
        ("listen hackrf --gain 102", {"amp": 0, "lna": 40, "vga": 62}),
        ("listen hackrf --gain 116", {"amp": 1, "lna": 40, "vga": 62}),
        ("transmit hackrf --gain 47", {"amp": 0, "txvga": 47}),
        ("transmit hackrf --gain 48", {"amp": 1, "txvga": 34}),
    ],
)
def test_what_reaches_the_radio(rig, command, settings):
    brief = "--duration 1ms" if command.startswith("listen") else "--source 1 --periods 1 --rate 8M"
    assert " 433.67 MHz" in rig.run(f"crtpulse {command} {TUNED} {brief}")[1]
    assert settings.items() <= rig.settings().items()


def test_an_rtl_sdrs_overflow_gets_no_false_length(rig):
    Path("air.cu8").write_bytes(as_bytes(synthesize(Scene(PLAN, 3e6, 3.2, (Run(3, 0.1, 50),)), 1)))
    command = f"crtpulse listen rtlsdr {TUNED} --rate 3M --duration 1.6 --json"
    out, _ = rig.run(command, RIG_RX="air.cu8", RIG_HOLD="0.8,1.0")
    [gap] = events_of(out, "gap")
    assert gap["duration_s"] is None
    assert any(each["certain"] and each["time_s"] > gap["time_s"] for each in events_of(out, "period"))


def test_the_receive_flowgraph_hears_the_transmit_flowgraph_through_an_overflow(rig, cli, free_endpoint):
    for name in "transmit", "receive":
        assert cli("grc", name, "--compile").returncode == 0
    sender = rig.start("python transmit.py --frequency 433.67M --source 5")
    wait_for_samples(7e6)
    rig.signal(signal.SIGTERM)
    assert sender.wait(60) == 0
    assert {"amp": 0, "txvga": 0, "frequency": 433.67e6}.items() <= rig.settings().items()
    put_on_the_air(2e6)

    heard = []
    with Subscriber(free_endpoint) as subscriber:
        command = f"python receive.py --ppm 7 --endpoint {free_endpoint}"
        receiver = rig.start(command, RIG_RX="air.cu8", RIG_HOLD="1.2,1.3")
        while not heard or heard[-1].type != "period" or all(event.type != "gap" for event in heard[:-3]):
            heard.append(subscriber.receive(60))
        rig.signal(signal.SIGTERM)
        assert receiver.wait(60) == 0
    assert {event.source for event in heard if event.type == "period"} == {5}
    assert [event.duration_s for event in heard if event.type == "gap"] == [None]
    assert {"ppm": 7, "gain": 25}.items() <= rig.settings().items()
