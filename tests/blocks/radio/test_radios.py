"""``listen`` and ``transmit`` through the real gr-soapy blocks, on a mock driver."""

import os
import re
import signal
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from crtpulse import InputError
from crtpulse.io.live.tuning import Tuning
from crtpulse.io.zeromq import Subscriber
from crtpulse.simulate import Run
from gr_crtpulse.radio.address import RadioAddress
from helpers.air import (
    DURATION_S,
    FLAGS,
    PLAN,
    PLAN_FLAGS,
    RATE,
    assert_found_again,
    assert_runs_heard,
    events_of,
    scene_samples,
)

FLOWGRAPHS = Path(__file__).parents[3] / "flowgraphs"
TRANSMIT = ["-m", "crtpulse_cli", "transmit"]


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def pulse_count(radio):
    on = np.abs(np.fromfile(radio.air, np.complex64)) > 0.35 if radio.air.exists() else np.zeros(2, bool)
    return np.count_nonzero(on[1:] & ~on[:-1])


def test_what_transmit_sends_listen_identifies_through_an_overflow(cli, radio, tmp_path):
    assert cli("transmit", radio.address(), "--source", 4, "--periods", 20, *FLAGS).returncode == 0
    low = {"frequency": 433.92e6, "rate": 1e6, "gain": -10, "agc": 0, "ppm": 0, "antenna": "RX", "closed": 1}
    assert radio.settings() == low
    assert pulse_count(radio) == 20 * PLAN.q
    (scene_samples(()) + 0.1 * np.fromfile(radio.air, np.complex64)[:400_000]).tofile(radio.air)

    overflowing = radio.address(clock=1_800_000_000, overflow_at=180_000, lost=12_345)
    flags = "--gain", 31, "--antenna", "TX/RX", "--ppm", 2.5, "--record", tmp_path / "r", "--timeout", 60
    done = cli("listen", overflowing, *FLAGS, "--json", "--duration", DURATION_S, *flags)
    assert done.returncode == 0
    assert radio.settings() == low | {"gain": 31, "antenna": "TX/RX", "ppm": 2.5}
    assert_runs_heard(done.stdout, [Run(4, 0.1, 20)])
    [gap] = events_of(done.stdout, "gap")
    assert (gap["time_s"], gap["duration_s"], gap["utc"]) == (
        0.18,
        0.012345,
        "2027-01-15T08:00:00.180000000Z",
    )
    assert cli("replay", tmp_path / "r.sigmf-meta", "--json", "--name", "rx").stdout == done.stdout


def test_sources_are_found_again_after_an_overflow_of_unknown_length(cli, radio):
    scene_samples().tofile(radio.air)
    overflowing = radio.address(overflow_at=150_000, lost=7777)
    done = cli("listen", overflowing, *FLAGS, "--json", "--duration", 0.39, "--timeout", 60)
    assert [(gap["time_s"], gap["duration_s"]) for gap in events_of(done.stdout, "gap")] == [(0.15, None)]
    assert_found_again(done.stdout, 0.15, 7777 / RATE)
    assert radio.settings()["gain"] == 20


@pytest.mark.parametrize(
    ("arguments", "length_s"),
    [
        ({"clock": 0}, 0.25),
        ({"clock": 0, "clock_speed": 2}, None),
        *(({"unmarked": 1, "driver": name}, None) for name in ("airspy", "airspyhf")),
    ],
    ids=["a true clock", "a clock that runs fast", "no sign from an Airspy", "nor from an HF+"],
)
def test_a_live_overflow_gives_one_gap_and_never_a_false_length(cli, radio, arguments, length_s):
    scene_samples((), 2.4).tofile(radio.air)
    overflowing = radio.address(paced=1, overflow_at=800_000, lost=250_000, **arguments)
    done = cli("listen", overflowing, *FLAGS, "--json", "--duration", 2, "--timeout", 60)
    [gap] = events_of(done.stdout, "gap")
    assert gap["duration_s"] == length_s and 0.8 <= gap["time_s"] < 2


@pytest.mark.parametrize(
    ("driver", "arguments", "flags", "told"),
    [
        ("sdrplay", {}, ["--gain", 45], {"gain": -5}),
        ("airspy", {}, [], {"LNA": 7, "MIX": 7, "VGA": 8}),
        ("lime", {}, [], {"bandwidth": 2e6}),
        ("pluto", {}, [], {"bandwidth": 2e6}),
        ("bladerf", {}, ["--rate", "1M"], {"bandwidth": 1.5e6}),
        ("mock", {"rates": "1e7/2.5e6"}, [], {"rate": 2.5e6}),
        ("mock", {"rates": "768e3/384e3"}, [], {"rate": 768e3}),
    ],
)
def test_each_driver_is_told_what_it_needs(cli, radio, driver, arguments, flags, told):
    scene_samples().tofile(radio.air)
    address = f"{'soapy:driver=mock,' if driver == 'mock' else f'{driver}:'}{radio.arguments(**arguments)}"
    done = cli("listen", address, *PLAN_FLAGS, "--frequency", "433.92M", "--duration", "1ms", *flags)
    assert done.returncode == 0 and told.items() <= radio.settings().items()
    assert driver != "sdrplay" or "gain 45 dB" in done.stderr


@pytest.mark.parametrize(
    ("fault", "words"), [("vanish", "stalled"), ("hang", "stalled"), ("crash", "crashed")]
)
def test_a_failing_radio_ends_in_status_3_with_all_so_far(cli, radio, tmp_path, monkeypatch, fault, words):
    monkeypatch.setattr("crtpulse.io.live.driver_process._CLOSE_S", 0.2)
    scene_samples().tofile(radio.air)
    flags = "--json", "--timeout", 60 if fault == "crash" else 1.5, "--record", tmp_path / "r"
    done = cli("listen", radio.address(fault=fault, fault_at=400_000), *FLAGS, *flags)
    assert (done.returncode, words in done.stderr) == (3, True)
    assert_runs_heard(done.stdout)
    assert (tmp_path / "r.sigmf-data").read_bytes() == radio.air.read_bytes()


@pytest.mark.parametrize("fault", ["hang", "crash"])
def test_a_failing_radio_is_opened_again_with_reconnect(cli, radio, tmp_path, monkeypatch, fault):
    monkeypatch.setattr("crtpulse.io.live.driver_process._CLOSE_S", 0.2)
    scene_samples().tofile(radio.air)
    flags = "--json", "--timeout", 60 if fault == "crash" else 1.5, "--record", tmp_path / "r"
    done = cli(
        "listen",
        radio.address(fault=fault, fault_at=400_000),
        *FLAGS,
        *flags,
        "--reconnect",
        "--duration",
        0.8,
    )
    assert done.returncode == 0 and [gap["time_s"] for gap in events_of(done.stdout, "gap")] == [0.4]
    assert len(events_of(done.stdout, "started")) == 4
    assert (tmp_path / "r.sigmf-data").read_bytes() == radio.air.read_bytes() * 2


def test_a_limesdrs_long_queue_loses_no_pulse(cli, radio):
    assert (
        cli("transmit", radio.address(driver="lime"), "--source", 4, "--periods", 10, *FLAGS).returncode == 0
    )
    assert radio.settings()["closed"] and pulse_count(radio) == 10 * PLAN.q


def test_ctrl_c_keeps_what_a_radio_had_given_to_a_receiver_that_is_behind(spawn, radio, tmp_path):
    np.tile(scene_samples(), 12).tofile(radio.air)
    flags = "--json", "--pulses", "--timeout", 60, "--record", tmp_path / "r"
    process = spawn("-m", "crtpulse_cli", "listen", radio.address(), *FLAGS, *flags)
    data = tmp_path / "r.sigmf-data"
    wait_until(data.exists)
    time.sleep(1.5)  # the mock gives its whole file at once
    assert data.stat().st_size < radio.air.stat().st_size
    process.send_signal(signal.SIGINT)
    process.communicate(timeout=60)
    assert data.read_bytes() == radio.air.read_bytes()


def test_a_transmitter_that_vanishes_ends_in_status_3(cli, radio):
    done = cli(
        "transmit", radio.address(fault="stall", fault_at=1000), "--source", 1, *FLAGS, "--timeout", 0.3
    )
    assert (done.returncode, "stalled" in done.stderr) == (3, True)


def test_ctrl_c_flushes_closes_the_radio_and_keeps_the_driver_off_standard_output(spawn, radio):
    scene_samples().tofile(radio.air)
    process = spawn("-m", "crtpulse_cli", "listen", radio.address(), *FLAGS, "--json", "--timeout", 60)
    out = process.stdout.readline()
    os.killpg(process.pid, signal.SIGINT)
    assert events_of(out + process.stdout.read())[-1]["type"] == "end"
    assert process.wait() == 130
    assert "Traceback" not in process.stderr.read()
    assert radio.settings()["closed"]


def test_ctrl_c_lets_the_period_finish(spawn, radio):
    process = spawn(*TRANSMIT, radio.address(paced=1), "--source", 2, *FLAGS, "--timeout", 60)
    wait_until(lambda: pulse_count(radio))
    os.killpg(process.pid, signal.SIGINT)
    assert process.wait(60) == 130
    assert pulse_count(radio) % PLAN.q == 0
    assert not np.fromfile(radio.air, np.complex64)[-round(PLAN.period_s * RATE) :].any()


def test_the_radio_stops_when_transmit_is_killed(spawn, radio):
    process = spawn(*TRANSMIT, radio.address(paced=1), "--source", 2, *FLAGS, "--timeout", 60)
    wait_until(lambda: pulse_count(radio))
    process.kill()
    # The radio's process holds the other end of this pipe.
    assert "Traceback" not in process.stderr.read()


@pytest.mark.parametrize(
    ("arguments", "flags", "status", "words"),
    [
        ({}, ["--frequency", "433.92"], 2, "did you mean 433.92M?"),
        (
            {},
            ["--frequency", "433.92k"],
            2,
            "cannot take --frequency 433.92 kHz; choose from 24 MHz to 1.7 GHz",
        ),
        ({"rates": "2.5e6/1e7"}, [], 2, "cannot take --rate 1 MS/s; choose from 2.5 MS/s, 10 MS/s"),
        ({"driver": "plutosdr"}, ["--frequency", "315M"], 2, "did not tune to 315 MHz, and is at 2.45 GHz"),
        ({}, ["--gain", 51], 2, "-10 dB to 50 dB"),
        ({}, ["--antenna", "LNAW"], 2, "it has RX, TX/RX"),
        ({"rx_only": 1}, [], 2, "cannot transmit"),
        ({"driver": "absent"}, [], 3, "SoapySDRUtil"),
    ],
)
def test_what_a_radio_cannot_do_is_refused_before_it_sends(cli, radio, arguments, flags, status, words):
    done = cli("transmit", radio.address(**arguments), "--source", 1, *FLAGS, *flags)
    assert (done.returncode, words in done.stderr) == (status, True)
    assert not radio.air.exists()


@pytest.mark.parametrize(
    ("text", "module", "arguments"),
    [
        ("RTLSDR", "soapy", "driver=rtlsdr"),
        ("pluto:uri=usb:1.2.5", "soapy", "driver=plutosdr,uri=usb:1.2.5"),
        ("driver=lime, serial=1D", "soapy", "driver=lime,serial=1D"),
        ("uhd:type=b200", "uhd", "type=b200"),
    ],
)
def test_radios_as_people_name_them(text, module, arguments):
    assert RadioAddress.parse(text) == RadioAddress(text, module, arguments)


@pytest.mark.parametrize(
    "text",
    [
        "soapy",
        "soapy:serial=1",
        "soapy:driver=",
        "soapy:rtlsdr",
        "uhd",
        "uhd:tpye=b200",
        "uhd:serial=1",
        "uhd:name=a",
    ],
)
def test_a_name_that_would_start_a_search_of_every_bus_is_refused(text):
    with pytest.raises(InputError):
        RadioAddress.parse(text)


@pytest.mark.parametrize("transmit", [False, True])
def test_the_uhd_calls_fit_the_installed_bindings(gnuradio, monkeypatch, transmit):
    """No USRP is opened or looked for: each call is matched with a signature of the real class."""
    from gnuradio import uhd

    from gr_crtpulse.radio import device
    from gr_crtpulse.radio.radio import Radio

    real, calls = uhd.usrp_sink if transmit else uhd.usrp_source, {}
    answers = {
        "get_freq_range": uhd.meta_range(70e6, 6e9, 1.0),
        "get_gain_range": uhd.meta_range(0.0, 76.0, 1.0),
        "get_antennas": ["TX/RX"],
        "get_antenna": "TX/RX",
        "get_samp_rate": 999_999.5,
        "get_center_freq": 433e6,
        "get_gain": 1.0,
    }

    def fits(signature, values):
        parameters = re.findall(r", \w+: ([\w.]+)( =)?", signature)
        kinds = [kind.rpartition(".")[2] for kind, _ in parameters]
        needed = sum(not default for _, default in parameters)
        return needed <= len(values) and kinds[: len(values)] == [type(value).__name__ for value in values]

    def call(name, *values):
        assert any(fits(line, values) for line in re.findall(r"\(self: .*", getattr(real, name).__doc__)), (
            name
        )
        calls[name] = values
        return answers.get(name)

    class Usrp:
        def __init__(self, *values):
            call("__init__", *values)

        def set_log_level(self, level):
            pass

        set_min_output_buffer = set_log_level

        def __getattr__(self, name):
            return lambda *values: call(name, *values)

    stand_in = SimpleNamespace(stream_args=uhd.stream_args, **{real.__name__: Usrp})
    monkeypatch.setattr(device, "load", lambda _: stand_in)
    asked = Tuning(433e6, 1e6, antenna="TX/RX")
    took = Radio(RadioAddress.parse("uhd:type=b200"), asked, transmit=transmit).tuning
    assert took == Tuning(433e6, 999_999.5, 1.0, "TX/RX")
    assert calls["set_gain"] == (0.0 if transmit else 38.0, 0)
    assert (calls["__init__"][0], calls["__init__"][1].cpu_format) == ("type=b200", "fc32")


def test_the_receive_flowgraph_hears_the_transmit_flowgraph(
    cli, spawn, radio, tmp_path, monkeypatch, free_endpoint, terminate
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    for name in "transmit", "receive":
        assert cli("grc", FLOWGRAPHS / f"{name}.grc", "--compile").returncode == 0
    mock = "--driver", "mock", "--device", radio.arguments(paced=1)

    untuned = spawn("transmit.py", *mock)
    assert "Set the frequency" in untuned.communicate(timeout=60)[1]
    assert not radio.air.exists()

    sender = spawn("transmit.py", *mock, "--frequency", "433.67M", "--source", 5)
    wait_until(lambda: radio.air.exists() and radio.air.stat().st_size > 8e6)
    assert terminate(sender) == 0
    assert radio.settings()["gain"] == 0
    sent = np.fromfile(radio.air, np.float32, 2_000_000)
    (0.05 * sent + np.random.default_rng(2).normal(0, 0.02, len(sent))).astype(np.float32).tofile(radio.air)

    with Subscriber(free_endpoint) as subscriber:
        receiver = spawn(
            "receive.py",
            "--driver=mock",
            "--device",
            radio.arguments(paced=1, loop=1),
            "--endpoint",
            free_endpoint,
        )
        while (event := subscriber.receive(60)).type != "period":
            pass
        assert terminate(receiver) == 0, receiver.stderr.read()
    assert event.source == 5
