import shutil
import subprocess
import wave
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from crtpulse import Plan, pulse
from crtpulse.design import preset_plan
from crtpulse.io.schedules.loop_file import Loop
from helpers.air import FLAGS, PLAN, PLAN_FLAGS, events_of


def papers_slots(p, q, source):
    return [t for t in range(p * q) if t % p == source * (t * pow(p, -1, q) % q) % p]


@pytest.mark.parametrize(
    ("plan", "rate"),
    [
        (Plan(7, 99, 100e-6, offset_hz=250e3), 2e6),
        (Plan(5, 51, 33.3333e-6, offset_hz=-123_456.7), 2_048_000),
        (Plan(3, 5, 10e-6, 10e-6, offset_hz=100_001), 8e6),
    ],
    ids=["round", "awkward", "pulses fill their slots"],
)
def test_a_loop_played_twice_is_one_unbroken_run(plan, rate):
    loop = Loop(plan, 2, rate, 1.0)
    once = np.frombuffer(b"".join(loop.blocks()), np.int8).astype(np.float32).view(np.complex64) / 127
    assert len(once) >= 131_072
    assert len(once) == pytest.approx(loop.periods * plan.period_s * rate, rel=1e-7)

    # Drawn from the definition, with no seam to get wrong.
    twice, time_s = np.tile(once, 2), np.arange(2 * len(once)) / rate
    slot_s, edge_s = len(once) / rate / loop.periods / plan.period_slots, plan.pulse_s / 10
    on = np.isin(np.arange(plan.period_slots), papers_slots(plan.p, plan.q, 2))

    def envelope(lead_s):
        slots, total = np.floor((time_s - lead_s) / slot_s).astype(int), 0
        for slot in slots - 1, slots, slots + 1:
            inside_s = plan.pulse_s / 2 - abs(time_s - lead_s - slot * slot_s - plan.pulse_s / 2)
            total += on[slot % len(on)] * (1 + np.sin(np.pi * np.clip(inside_s / edge_s, -0.5, 0.5))) / 2
        return total

    assert loop.lead_s < edge_s / 2 + 1.01 / rate
    spectrum = np.fft.fft(once * envelope(loop.lead_s)[: len(once)])
    peak = np.argmax(abs(spectrum))
    carrier_hz = np.fft.fftfreq(len(once), 1 / rate)[peak]
    assert carrier_hz == pytest.approx(plan.offset_hz, abs=10)
    carrier = np.exp(1j * (2 * np.pi * carrier_hz * time_s + np.angle(spectrum[peak])))
    assert max(abs(twice - envelope(loop.lead_s) * carrier)) < 1 / 127


def test_the_receiver_follows_a_loop_across_its_seams(cli, tmp_path):
    path = tmp_path / "my loop.cs8"
    done = cli("transmit", path, "--source", 3, *PLAN_FLAGS, "--frequency", "433.92M")
    assert f"hackrf_transfer -t '{path}' -R -f 433920000 -s 2000000 -a 0 -x 0" in done.stdout
    sent = np.concatenate([np.zeros(100_000), np.tile(np.fromfile(path, np.int8), 4)])
    (sent / 8 + np.random.default_rng(3).normal(0, 4, len(sent))).round().astype(np.int8).tofile(
        tmp_path / "air.cs8"
    )
    heard = cli("replay", tmp_path / "air.cs8", "--rate", "2M", *PLAN_FLAGS, "--json").stdout
    assert [event["source"] for event in events_of(heard, "started")] == [3]
    steps_s = np.diff([event["time_s"] for event in events_of(heard, "period")])
    assert len(steps_s) >= 26
    assert steps_s == pytest.approx(PLAN.period_s, abs=0.5e-6)


@pytest.mark.skipif(not shutil.which("g++"), reason="needs g++")
def test_the_c_array_compiles_and_holds_the_papers_schedule(cli, tmp_path):
    cli("transmit", tmp_path / "one.h", "--source", 1, *PLAN_FLAGS)
    cli("transmit", tmp_path / "two.h", "--source", 2, "--p", 41, "--slot", "0.3333333us")
    (tmp_path / "main.c").write_text("""
        #include <stdio.h>
        #include "one.h"
        #include "two.h"
        int main(void) {
            printf("%llu %llu %lu\\n", CRTPULSE_SOURCE_1_SLOT_NS, CRTPULSE_SOURCE_1_PULSE_NS,
                   CRTPULSE_SOURCE_1_PERIOD_SLOTS);
            printf("%.4f %lu\\n", CRTPULSE_SOURCE_2_SLOT_NS,
                   (unsigned long)crtpulse_source_2_slots[CRTPULSE_SOURCE_2_PULSES - 1]);
            for (unsigned i = 0; i < CRTPULSE_SOURCE_1_PULSES; i++) printf("%d ", crtpulse_source_1_slots[i]);
        }""")
    subprocess.run(
        ["g++", "-xc", "-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "main.c"],
        cwd=tmp_path,
        check=True,
    )
    one, two, slots = subprocess.check_output(tmp_path / "a.out", text=True).splitlines()
    assert (one, two) == ("40000 20000 255", f"333.3333 {papers_slots(41, 3363, 2)[-1]}")
    assert list(map(int, slots.split())) == papers_slots(5, 51, 1)


@pytest.mark.parametrize(
    ("name", "flags", "words"),
    [
        ("new.cs8", PLAN_FLAGS, "no frequency"),
        ("old.cs8", FLAGS, "--force"),
        ("no/folder.h", FLAGS, "cannot write"),
        ("new.txt", FLAGS, "cannot tell what"),
        ("new.cs8", [*FLAGS, "--source", 5], "source"),
        ("new.cs8", [*FLAGS, "--amplitude", 2], "full scale"),
        ("new.cs8", [*FLAGS, "--gain", 60], "47 dB"),
        ("new.cs8", [*FLAGS, "--periods", 2], "for a radio"),
        ("new.cs8", [*FLAGS, "--slot", "5s"], "limit is 2 GiB"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(cli, tmp_path, name, flags, words):
    (tmp_path / "old.cs8").write_text("mine")
    done = cli("transmit", tmp_path / name, "--source", 1, *flags)
    assert (done.returncode, words in done.stderr) == (2, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(("flags", "rate"), [([], 48_000), (["--rate", "44.1k", "--slot", "1.7ms"], 44_100)])
def test_a_wav_is_quiet_and_loops_with_no_seam(cli, tmp_path, flags, rate):
    done = cli("transmit", tmp_path / "a.wav", "--preset", "sound", "--source", 2, *flags)
    with wave.open(str(tmp_path / "a.wav")) as file:
        assert file.getparams()[:3] == (2, 2, rate)
        samples, right = np.frombuffer(file.readframes(10**9), "<i2").reshape(-1, 2).T / 32767
    assert not right.any()
    assert "hildren and pets" in done.stdout and 60 <= len(samples) / rate < 70
    assert 0.099 < abs(samples).max() < 0.101
    # Across the seam it is one train of pulses on one carrier, as the definition of a pulse has it.
    plan = replace(preset_plan("sound"), slot_s=1.7e-3 if flags else 2e-3)
    periods = round(len(samples) / rate / plan.period_s)
    assert len(samples) == pytest.approx(periods * plan.period_s * rate, rel=1e-7)
    carrier_hz = round(plan.offset_hz * len(samples) / rate) * rate / len(samples)
    time_s = np.arange(-rate // 2, rate // 2) / rate
    edges_s = np.add.outer([-2, -1, 0, 1], plan.pulse_times_s(2) / plan.period_s).ravel() * plan.period_s
    seam = np.concatenate([samples[-rate // 2 :], samples[: rate // 2]])

    def misfit(lead_s):
        shape = sum(pulse.envelope(time_s - lead_s - edge_s, plan.pulse_s) for edge_s in edges_s)
        waves = shape * np.exp(2j * np.pi * carrier_hz * time_s)
        return np.linalg.lstsq(np.column_stack([waves.real, waves.imag]), seam, rcond=None)[1][0]

    best = minimize_scalar(lambda lead_us: misfit(lead_us * 1e-6), bounds=(0, 40), method="bounded")
    assert best.fun < 1e-5 * (seam @ seam)


@pytest.mark.parametrize(("side", "playing"), [("right", [False, True]), ("both", [True])])
def test_a_wav_plays_on_the_side_that_is_chosen(cli, tmp_path, side, playing):
    cli("transmit", tmp_path / "a.wav", "--preset", "sound", "--source", 2, "--periods", 1, "--side", side)
    with wave.open(str(tmp_path / "a.wav")) as file:
        frames = np.frombuffer(file.readframes(10**9), "<i2").reshape(-1, file.getnchannels())
    assert frames.any(axis=0).tolist() == playing
