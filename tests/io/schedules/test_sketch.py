"""The sketch, built by avr-gcc with the Arduino core and run in simavr."""

import json
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from crtpulse.design import preset_plan
from crtpulse.io import save_plan
from helpers.air import as_bytes

ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")
MODULE = preset_plan("module")


@pytest.fixture(scope="module")
def simavr(missing, tmp_path_factory):
    if not (shutil.which("avr-gcc") and ARDUINO.exists()):
        missing("gcc-avr and arduino-core-avr")
    program, source = (
        tmp_path_factory.mktemp("simavr") / "pin_edges",
        Path(__file__).parents[2] / "helpers/pin_edges.c",
    )
    if subprocess.run(["gcc", "-O2", source, "-lsimavr", "-lelf", "-o", program]).returncode:
        missing("libsimavr-dev and libelf-dev")
    return program


def build(cli, folder, plan, source, mcu="atmega328p", variant="standard", hertz=16_000_000, defines=()):
    save_plan(plan, folder / "plan.toml")
    sketch, core = folder / f"source{source}.ino", ARDUINO / "cores/arduino"
    assert cli("transmit", sketch, "--plan", folder / "plan.toml", "--source", source).returncode == 0
    flags = f"-mmcu={mcu} -DF_CPU={hertz}L -Os -I{core} -I{ARDUINO}/variants/{variant}".split()
    own = [
        "-std=gnu++11",
        *defines,
        "-Wall",
        "-Wextra",
        "-Werror",
        "-x",
        "c++",
        "-c",
        sketch,
        "-o",
        folder / "sketch.o",
    ]
    subprocess.run(["avr-gcc", *flags, *own], check=True)
    parts = [core / name for name in ("main.cpp", "wiring.c", "wiring_digital.c", "hooks.c")]
    subprocess.run(["avr-gcc", *flags, folder / "sketch.o", *parts, "-o", folder / "sketch.elf"], check=True)
    return folder / "sketch.elf"


def pulses_s(simavr, firmware, duration_s, mcu="atmega328p", hertz=16_000_000, pin="B1"):
    """Return the times at which pin 9 rose and fell, a row for each pulse."""
    command = [simavr, firmware, mcu, *map(str, (hertz, pin, duration_s))]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    cycles, levels = np.array([line.split()[1:] for line in lines if line.startswith("edge")], int).T
    cycles = cycles[levels.argmax() :]
    return cycles[: len(cycles) // 2 * 2].reshape(-1, 2) / hertz


@pytest.mark.parametrize(
    ("plan", "board", "pin"),
    [
        (MODULE, ("atmega328p", "standard", 16_000_000), "B1"),
        (MODULE, ("atmega2560", "mega", 16_000_000), "H6"),
        (replace(MODULE, slot_s=83.3333e-6, pulse_s=41e-6), ("atmega328p", "standard", 8_000_000), "B1"),
        (
            replace(MODULE, p=3, q=7, slot_s=0.0401234, pulse_s=0.01),
            ("atmega328p", "standard", 16_000_000),
            "B1",
        ),
    ],
    ids=["uno", "mega", "shortest-at-8-mhz", "divided-clock"],
)
def test_every_edge_is_on_the_schedule_after_a_silent_period(cli, simavr, tmp_path, plan, board, pin):
    mcu, _, hertz = board
    firmware = build(cli, tmp_path, plan, 2, *board)
    rises_s, falls_s = pulses_s(simavr, firmware, 4.2 * plan.period_s, mcu, hertz, pin)[: 3 * plan.q].T
    due_s = (np.arange(3)[:, None] * plan.period_s + plan.pulse_times_s(2)).ravel()
    tick_s = max(plan.slot_s / 8192, 1e-6)
    assert rises_s[0] >= plan.period_s
    assert rises_s - rises_s[0] == pytest.approx(due_s, abs=tick_s)
    assert falls_s - rises_s == pytest.approx(plan.pulse_s, abs=tick_s + 24 / hertz)


@pytest.mark.parametrize("plan", [MODULE, replace(MODULE, slot_s=333.333e-6, pulse_s=200e-6)])
def test_a_board_without_timer_1_keeps_the_schedule_by_micros(cli, simavr, tmp_path, plan):
    firmware = build(cli, tmp_path, plan, 2, defines=["-DUSE_MICROS"])
    rises_s, falls_s = pulses_s(simavr, firmware, 4.2 * plan.period_s)[: 3 * plan.q].T
    due_s = (np.arange(3)[:, None] * plan.period_s + plan.pulse_times_s(2)).ravel()
    assert rises_s[0] >= plan.period_s
    assert rises_s - due_s == pytest.approx(np.median(rises_s - due_s), abs=12e-6)
    assert falls_s - rises_s == pytest.approx(plan.pulse_s, abs=15e-6)


def test_two_boards_with_modules_are_identified_with_the_module_preset(cli, simavr, tmp_path):
    rate, rng = 1e6, np.random.default_rng(0)
    time_s = np.arange(round(2.2 * rate)) / rate
    air, starts_s = rng.normal(0, 0.07, (len(time_s), 2)) @ [1, 1j], {}
    for source, ppm, carrier_hz, on_s in (1, 4500, 93e3, 0.0), (4, -17_000, -61e3, 0.11):
        edges_s = on_s + pulses_s(simavr, build(cli, tmp_path, MODULE, source), 2.3) / (1 + ppm * 1e-6)
        # A module's oscillator starts anew in each pulse, takes 30 us to rise, and slides by 2 kHz.
        for rise_s, fall_s in edges_s:
            since_s = time_s[(inside := slice(*np.searchsorted(time_s, [rise_s, fall_s])))] - rise_s
            cycles = rng.random() + carrier_hz * since_s + 2e3 / MODULE.pulse_s * since_s**2 / 2
            air[inside] += 0.1 * -np.expm1(-since_s / 30e-6) * np.exp(2j * np.pi * cycles)
        starts_s[source] = edges_s[:: MODULE.q, 0]
    (tmp_path / "air.cu8").write_bytes(as_bytes(air.astype(np.complex64)))
    done = cli("replay", tmp_path / "air.cu8", "--rate", "1M", "--preset", "module", "--json")
    events = list(map(json.loads, done.stdout.splitlines()))
    assert sorted(event["source"] for event in events if event["type"] == "started") == [1, 4]
    for source, true_s in starts_s.items():
        heard_s = [
            one["time_s"]
            for one in events
            if one["type"] == "period" and one["source"] == source and one["certain"]
        ]
        assert heard_s == pytest.approx(true_s[true_s < 2.2 - 1.02 * MODULE.period_s], abs=50e-6)


@pytest.mark.parametrize(
    ("flags", "status", "words"),
    [
        ("--preset module", 0, "DATA to pin 9"),
        ("--preset sdr", 0, "rise too slowly"),
        ("--preset module --clock-tolerance 100", 0, "resonator"),
        ("--preset module --pulse 20us", 2, "needs 40 us"),
        ("--preset module --pulse 1.2ms", 2, "needs 40 us"),
        ("--preset module --p 3 --slot 2.5s --pulse 50us", 2, "needs 256 us"),
        ("--preset module --p 3 --slot 2.5s --pulse 2.4999s", 2, "needs 256 us"),
        ("--preset module --p 37", 2, "NAME.h"),
    ],
)
def test_a_plan_that_a_board_cannot_key_is_doubted_or_refused(cli, tmp_path, flags, status, words):
    done = cli("transmit", tmp_path / "tag.ino", "--source", 1, *flags.split())
    assert done.returncode == status and words in done.stdout + done.stderr
    assert (tmp_path / "tag.ino").exists() == (status == 0)
    assert bool(done.stderr) == (flags != "--preset module")
