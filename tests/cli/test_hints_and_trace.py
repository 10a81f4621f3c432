"""What people are told when a source is not where the plan says, and the trace."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest

from crtpulse import InputError, Plan
from crtpulse.design import preset_plan
from crtpulse.io.recordings import SigmfWriter, open_recording
from crtpulse.simulate import Run, Scene, synthesize
from crtpulse_cli.advice import carrier_advice
from crtpulse_cli.clues import Clues, LatestSamples
from crtpulse_cli.terminal import with_flags

PLAN = Plan(5, 51, 100e-6, offset_hz=100e3, tolerance_hz=2e3)
RATE, CENTRE_HZ = 1e6, 433.82e6


@pytest.fixture
def record(tmp_path):
    def write(*runs, name="air", rate=RATE, change=np.asarray):
        path = tmp_path / f"{name}.sigmf-meta"
        with SigmfWriter(path, RATE, plan=PLAN, frequency_hz=CENTRE_HZ) as writer:
            writer.write(change(synthesize(Scene(PLAN, rate, 0.25, runs))))
        return path

    return write


@pytest.mark.parametrize("snr_db", [8.0, 35.0])
@pytest.mark.parametrize("fast_ppm", [60.0, -45.0])
def test_a_receivers_crystal_gets_its_ppm_with_the_sign(cli, record, fast_ppm, snr_db):
    # A fast crystal puts the oscillator above where it should be, and the carrier comes out below.
    cfo_hz = CENTRE_HZ + PLAN.offset_hz - CENTRE_HZ * (1 + fast_ppm * 1e-6) - PLAN.offset_hz
    path = record(Run(3, 0.04, 6, snr_db, cfo_hz))
    said = cli("replay", path, "--json").stderr
    assert float(re.search(r"--ppm (\S+)\.", said)[1]) == pytest.approx(fast_ppm, abs=1)
    done = cli("replay", path, "--offset", re.search(r"--offset ([^\s,]+)", said)[1])
    assert done.stderr == "" and "1 run" in done.stdout


def test_a_correction_that_is_in_use_is_added_to():
    clues = Clues(RATE, False, LatestSamples(1e6).samples, CENTRE_HZ, ppm=20.0)
    assert carrier_advice(PLAN, [PLAN.offset_hz - 43_392], clues).endswith("at fault, --ppm 120.0.")


def test_the_table_shows_the_carrier_and_a_swap_is_named(cli, record):
    done = cli("replay", record(Run(3, 0.04, 6, 45.0, 500.0), change=np.conj))
    assert "I and Q may be swapped. Try --offset -100kHz" in done.stderr
    assert float(re.search(r"(\S+) kHz", done.stdout)[1]) == pytest.approx(-100.5, abs=0.3)


@pytest.mark.parametrize("true_rate", [976e3, 1.05e6, 2e6, 400e3])
def test_the_true_sample_rate_is_given(cli, record, true_rate):
    said = cli("replay", record(Run(1, 0.03, 7), Run(4, 0.04123, 7), rate=true_rate)).stderr
    number, unit = re.search(r"--rate ([\d.]+)([kM])", said).groups()
    assert float(number) * {"k": 1e3, "M": 1e6}[unit] == pytest.approx(true_rate, rel=1e-3)


@pytest.mark.parametrize("true_rate, stated_rate", [(44.1e3, 48e3), (48e3, 44.1e3)])
def test_a_sound_cards_true_rate_is_given(cli, tmp_path, true_rate, stated_rate):
    plan = preset_plan("sound")
    with SigmfWriter(tmp_path / "air", stated_rate, datatype="rf32_le", plan=plan) as writer:
        writer.write(synthesize(Scene(plan, true_rate, 3.0, (Run(2, 0.3, 5, 20.0),), real=True)))
    said = cli("replay", writer.meta_path).stderr
    assert float(re.search(r"--rate ([\d.]+)k", said)[1]) == pytest.approx(true_rate / 1e3, rel=1e-3)


@pytest.mark.parametrize(
    "sent, listening, cure",
    [
        (preset_plan("sdr"), ["--preset", "module"], ["--preset", "sdr"]),
        (replace(preset_plan("sdr"), offset_hz=-1e5), [], ["--preset", "sdr", "--offset", "-100kHz"]),
        (PLAN, ["--p", 3, "--q", 19], ["--p", "5", "--q", "51"]),
        (PLAN, ["--q", 52], ["--p", "5", "--q", "51"]),
        (PLAN, ["--slot", "120us"], ["--slot", "100us"]),
        (replace(PLAN, slot_s=130e-6, offset_hz=-2e5), [], ["--slot", "130us", "--offset", "-200kHz"]),
    ],
)
def test_the_transmitters_plan_is_named_and_then_hears_them(cli, record, sent, listening, cure):
    path = record(change=lambda _: synthesize(Scene(sent, RATE, 0.3, (Run(3, 0.01, 4),))))
    said = cli("replay", path, *listening).stderr
    assert (
        "Source 3 would fit" in said and "may not be the transmitters'" not in said and "--rate" not in said
    )
    assert all(f"{flag} {value}" in said for flag, value in zip(cure[::2], cure[1::2], strict=True))
    assert "source 3 started" in cli("replay", path, *cure).stdout


RADIO, SOUND = preset_plan("sdr-ranging"), preset_plan("sound-ranging")


@pytest.mark.parametrize(
    "sent, rate, listening, cure",
    [
        (replace(RADIO, sweep_hz=1.2e6), 2.4e6, "sdr-ranging", "try --sweep 1.2MHz."),
        (replace(RADIO, signs=False), 2.4e6, "sdr-ranging", "try --no-signs."),
        (RADIO, 3e6, "sdr-ranging", "try --rate 3M."),
        (RADIO, -2.4e6, "sdr-ranging", "I and Q may be swapped"),
        (RADIO, 2.4e6, "sdr", "try --preset sdr-ranging."),
        (replace(SOUND, signs=False), 48e3, "sound-ranging", "try --no-signs."),
        (SOUND, 48e3, "sound", "try --preset sound-ranging."),
    ],
)
def test_a_wrong_sweep_or_wrong_signs_are_named(cli, tmp_path, sent, rate, listening, cure):
    real, run = "sound" in listening, Run(3, 0.2 * sent.period_s, 5, 25.0)
    samples = synthesize(Scene(sent, abs(rate), 5.4 * sent.period_s, (run,), real=real))
    with SigmfWriter(
        tmp_path / "air", 48e3 if real else 2.4e6, datatype="rf32_le" if real else "cf32_le"
    ) as out:
        out.write(samples if rate > 0 else samples.conj())
    assert cure in cli("replay", out.meta_path, "--preset", listening, "--json").stderr


def test_false_runs_from_a_plan_that_is_nearly_right_are_questioned(cli, record):
    path = record(
        change=lambda _: synthesize(Scene(replace(PLAN, q=61), RATE, 0.3, (Run(4, 0.01, 9, 30.0),)))
    )
    for flags in [], ["--json"]:
        said = cli("replay", path, *flags).stderr
        assert "these runs may be false. Source 4 would fit another plan: try --p 5 --q 61." in said


def test_uncertain_runs_under_the_right_plan_are_not_questioned(cli, record):
    done = cli("replay", record(Run(3, 0.04, 6, snr_db=0.0)), "--json")
    certain = [event["certain"] for event in map(json.loads, done.stdout.splitlines()) if "sigma_s" in event]
    assert certain.count(False) > certain.count(True) and done.stderr == ""


def test_cheap_clocks_get_a_tolerance_that_finds_them(cli, record):
    path = record(Run(1, 0.03, 7, ppm=15_000), Run(4, 0.04123, 7, ppm=-19_000))
    said = cli("replay", path).stderr
    assert "--rate " not in said
    assert (
        "2 runs"
        in cli("replay", path, "--clock-tolerance", re.search(r"--clock-tolerance (\d+)", said)[1]).stdout
    )


def test_twins_are_told_once(cli, record):
    first = Run(2, 0.03, 7)
    done = cli("replay", record(first, replace(first, start_s=0.04113, ppm=9.0)), "--json")
    assert done.stderr.count("more than one transmitter is using source 2") == 1


def test_a_live_input_keeps_only_its_latest_samples():
    latest, chunks = LatestSamples(1e6), [np.full(1 << 20, n, np.float32) for n in range(7)]
    assert len(list(latest.keeping(chunks, lambda: True))) == 7
    assert np.unique(latest.samples()).tolist() == [3, 4, 5, 6]
    list((short := LatestSamples(period_samples=24_480)).keeping(chunks, lambda: True))
    assert np.unique(short.samples()).tolist() == [6]


@pytest.mark.parametrize("flags", [(), ("--gnuradio",), ("--jobs", 2)])
def test_the_trace_tells_each_state_and_why(cli, record, tmp_path, request, flags):
    if "--gnuradio" in flags:
        request.getfixturevalue("gnuradio")
    files, trace = [record(Run(3, 0.04, 4), name=name) for name in "ab"], tmp_path / "trace.jsonl"
    traced = cli("replay", *files, "--json", "--trace", trace, *flags)
    assert sorted(traced.stdout.splitlines()) == sorted(cli("replay", *files, "--json").stdout.splitlines())
    records = [json.loads(line) for line in trace.read_text().splitlines()]
    for name in "ab":
        own = [
            one
            for one in records
            if (one["receiver"], one["source"]) == (name, 3) and one["state"] != "search"
        ]
        states = [one["state"] for one in own]
        assert states[states.index("confirmed") :][:4] == ["confirmed", "announced", "locked", "ended"]
        assert all(one["why"] for one in own)
    assert any(one["state"] == "search" and one["score"] < one["trigger"] for one in records)


def test_a_trace_replaces_only_a_trace_and_only_by_force(cli, record, tmp_path):
    path, trace = record(Run(3, 0.04, 4)), tmp_path / "trace.jsonl"
    assert cli("replay", path, "--trace", trace).returncode == 0
    first = trace.read_text()
    assert "--force" in cli("replay", path, "--trace", trace).stderr
    assert cli("replay", path, "--trace", trace, "--force").returncode == 0 and trace.read_text() == first
    assert "is kept" in cli("replay", path, "--trace", path, "--force").stderr and open_recording(path)
    assert cli("replay", path, "--trace", tmp_path / "no" / "folder").returncode == 2
    assert "no trace" in cli("replay", path, "--trace", tmp_path / "other", "--method", "exact").stderr


def test_the_search_is_drawn(cli, record, tmp_path):
    assert cli("plot", record(Run(3, 0.04, 4)), "--search", "-o", tmp_path / "search.svg").returncode == 0
    assert all(word in (tmp_path / "search.svg").read_text() for word in ("trigger", "locked", "source 3"))


def test_the_library_names_its_arguments_and_the_command_its_flags(tmp_path):
    (tmp_path / "x.bin").write_bytes(bytes(64))
    with pytest.raises(InputError, match="`sample_rate`") as caught:
        open_recording(tmp_path / "x.bin")
    assert "--" not in str(caught.value)
    assert with_flags(str(caught.value)).endswith("and --rate, like --format cu8 --rate 2.4M")


@pytest.mark.parametrize("edge_hz", [3900, 7600, 15800, None])
def test_sound_that_is_cut_off_below_the_tone_is_named(cli, tmp_path, edge_hz):
    from scipy import signal
    from scipy.io import wavfile

    noise = np.random.default_rng(0).normal(0, 0.003, 100_000)
    if edge_hz:
        noise = signal.fftconvolve(
            noise, signal.firwin(601, edge_hz, fs=48000, window=("kaiser", 12)), "same"
        )
    else:  # a room's rumble and a whistle, which fall as far and have no edge
        noise = signal.lfilter([1], [1, -1.5, 0.56], noise) + 0.1 * np.sin(0.2 * np.arange(len(noise)))
    wavfile.write(tmp_path / "x.wav", 48000, np.rint(noise * 32767).astype("<i2"))
    said = re.findall(
        r"nothing above ([\d.]+) kHz.*--offset", cli("replay", tmp_path / "x.wav", "--preset", "sound").stderr
    )
    assert [1e3 * float(khz) for khz in said] == pytest.approx([edge_hz] * bool(edge_hz), abs=300)
