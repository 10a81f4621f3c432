"""Each starter plan at its purpose. The sound server and the Arduino have tests of their own."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
import yaml

from benchmarks import starters
from crtpulse import InputError, Keyer, Plan
from crtpulse.design import describe_plan, preset_plan
from crtpulse.design.link_budget import needed_snr_db
from crtpulse.design.presets import PRESETS
from crtpulse.io import load_plan
from crtpulse.io.scene_file import load_scene
from crtpulse.receive import SoftReceiver
from crtpulse.simulate import stream
from crtpulse.simulate.draw import draw_scene
from crtpulse.simulate.score import compare

ROOT = Path(__file__).parents[2]


def facts(cli, *flags):
    return json.loads(cli("plan", *flags, "--json").stdout)


def test_two_looped_wavs_start_once_and_become_certain_in_the_living_room(shared):
    counts = starters.two_phones(0, shared / "field/living-room", slice(None, None, 3)).counts
    assert +counts == {"runs": 10, "started_once": 10, "became_certain": 10}


@pytest.mark.parametrize("preset", ["sdr", "module"])
def test_three_radios_with_their_usual_faults_are_all_heard(preset):
    assert +starters.radios(preset, 0).counts == {
        "runs": 3,
        "started_once": 3,
        "start_right": 3,
        "ends_certain": 3,
    }


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_is_written_and_simulated_and_needs_no_advice(cli, tmp_path, name):
    assert facts(cli, "--preset", name, "-o", tmp_path / "plan.toml")["advice"] == []
    assert load_plan(tmp_path / "plan.toml") == preset_plan(name)
    cli("simulate", tmp_path / "air", "--preset", name, "--sources", 2, "--periods", 2, "--format", "cs16")
    about = json.loads((tmp_path / "air.sigmf-meta").read_text())["global"]
    expected = ("ri16_le", 48e3) if "sound" in name else ("ci16_le", 2.4e6 if "ranging" in name else 2e6)
    assert (about["core:datatype"], about["core:sample_rate"]) == expected


def test_flags_and_needs_amend_a_preset(cli):
    amended = facts(cli, "--preset", "sound", "--offset", "16k", "--sources", 6, "--at-once", 4)
    assert [amended[key] for key in ("p", "q", "pulse_s", "offset_hz")] == [7, 99, 250e-6, 16e3]
    assert "Raise --offset by 100 Hz" in amended["advice"][0]
    assert facts(cli, "--preset", "sdr", "--within", "100ms")["slot_s"] == 72e-6
    assert facts(cli, "--preset", "sdr", "--within", "10s", "--sources", 2)["period_s"] == pytest.approx(
        0.0693
    )
    assert cli("plan", "--preset", "sdr", "--plan", "plan.toml").returncode == 2
    with pytest.raises(InputError, match="sound, sdr, module"):
        preset_plan("radio")


def test_the_examples_and_flowgraphs_have_their_presets():
    assert load_scene(ROOT / "examples/sound.toml").plan == preset_plan("sound")
    assert load_scene(ROOT / "examples/room.toml").plan == preset_plan("sound-ranging")
    assert load_scene(ROOT / "examples/campus.toml").plan == preset_plan("sdr-ranging")
    for flowgraph, name in ("sound", "sound"), ("receive", "sdr"), ("transmit", "sdr"):
        blocks = yaml.safe_load((ROOT / f"flowgraphs/{flowgraph}.grc").read_text())["blocks"]
        (keys,) = (block["parameters"] for block in blocks if block["name"] == "plan")
        assert Plan.from_dict({key: keys[key] for key in keys.keys() - {"comment"}}) == preset_plan(name)


@pytest.mark.parametrize(("pulse", "fits"), [("840us", 0), ("600us", 2), ("60us", 3), ("6us", 4)])
def test_the_duty_is_held_against_each_band(cli, pulse, fits):
    found = facts(cli, "--preset", "module", "--pulse", pulse)
    assert found["duty_cycle"] == pytest.approx(float(pulse[:-2]) / 6000)
    assert [band["fits"] for band in found["band_limits"]] == [True] * fits + [False] * (5 - fits)


def test_plan_shows_the_duty_the_bands_and_the_sensitivity(cli):
    radio, sound = (" ".join(cli("plan", "--preset", name).stdout.split()) for name in ("sdr", "sound"))
    # -174 dBm/Hz in 20 kHz, a noise figure of 6 dB, and 3 dB a pulse.
    assert f"{-174 + 10 * math.log10(20e3) + 6 + 3:.0f} dBm" in radio and "7.14%" in radio
    assert "fits Europe, 433.05-434.79 MHz" in radio and "does not fit Europe, 868.0-868.6 MHz" in radio
    assert "4 dB a pulse" in sound and "Europe" not in sound and "dBm" not in sound
    assert describe_plan(Plan(3, 19, 3600.0))["needed_snr_db"] >= 3


@pytest.mark.parametrize("plan", [Plan(3, 19, 1e-4, 5e-5, 1e5, 2e3), Plan(5, 51, 1e-4, 5e-5, 1e5, 2e3)])
def test_the_stated_sensitivity_is_where_the_receiver_begins_to_succeed(plan):
    def share(snr_db):
        rng, certain = np.random.default_rng(0), []
        for seed in range(20):
            scene = draw_scene(plan, 400e3, rng, sources=[1 + seed % 2], snr_db=(snr_db, snr_db))
            certain += [
                one.ends_certain
                for one in compare(scene, SoftReceiver(plan, 400e3).run(stream(scene, seed)))[0]
            ]
        return np.mean(certain)

    assert share(needed_snr_db(plan)) >= 0.85 and share(needed_snr_db(plan) - 3) < 0.6


def spectrum_of(name):
    plan, _, rate, real, _ = PRESETS[name]
    keyer = Keyer(plan, 2, rate, real=real)
    keyer.start()
    samples = keyer.read(round(4 * plan.period_s * rate))
    return abs(np.fft.fftfreq(len(samples), 1 / rate)), abs(np.fft.fft(samples) / len(samples)) ** 2


def test_the_ranging_presets_keep_to_their_bands():
    hertz, power = spectrum_of("sdr-ranging")
    assert power[hertz < 0.85e6].sum() > 0.99 * power.sum()
    (plain_hz, plain), (coded_hz, coded) = spectrum_of("sound"), spectrum_of("sound-ranging")
    for audible_hz in range(1000, 24001, 1000):
        assert coded[coded_hz < audible_hz].sum() <= plain[plain_hz < audible_hz].sum()


@pytest.mark.parametrize("flags", [["--sweep", "20k"], ["--signs"]])
@pytest.mark.parametrize("name", ["tag.ino", "tag.h"])
def test_an_on_off_keyed_module_refuses_coded_pulses(cli, tmp_path, name, flags):
    done = cli("transmit", tmp_path / name, "--preset", "module", *flags, "--source", 1)
    assert done.returncode == 2 and "neither a sweep nor signs" in done.stderr
    assert not list(tmp_path.iterdir())
