"""The simulator's faults, measured on its samples with no help from the receiver."""

import json
from dataclasses import replace

import numpy as np
import pytest

from crtpulse import Plan
from crtpulse.simulate import Run, Scene, synthesize

PLAN = Plan(3, 19, 2e-3, 500e-6, offset_hz=40e3)
RATE = 1e6
RUN = Run(1, 0.01, 8, 100.0)


def pulses_of(run, **scene):
    """Return each pulse's leading edge and width at half amplitude, and its samples."""
    samples = synthesize(Scene(PLAN, RATE, 1.0, (run,), noise_rms=1e-6, **scene))
    crossings = np.flatnonzero(np.diff(np.abs(samples) > np.abs(samples).max() / 2)).reshape(-1, 2) + 1
    return crossings[:, 0] / RATE, np.diff(crossings)[:, 0] / RATE, [samples[a:b] for a, b in crossings]


def hertz(samples):
    return np.angle(np.vdot(samples[:-1], samples[1:])) / (2 * np.pi) * RATE


def test_another_width_keeps_the_leading_edge_and_the_energy():
    edges_s, widths_s, pulses = pulses_of(replace(RUN, width_s=300e-6))
    usual = pulses_of(RUN)
    assert edges_s == pytest.approx(usual[0], abs=1.1e-6) and widths_s == pytest.approx(300e-6, abs=1.1e-6)
    assert np.linalg.norm(pulses[0]) == pytest.approx(np.linalg.norm(usual[2][0]), rel=0.01)


def test_jitter_slide_and_drift():
    edges_s, _, pulses = pulses_of(replace(RUN, jitter_s=10e-6, slide_hz=3e3, drift_hz_per_s=500.0))
    assert np.std(edges_s - pulses_of(RUN)[0]) == pytest.approx(10e-6, rel=0.15)
    assert [hertz(pulse) for pulse in pulses] == pytest.approx(40e3 + 500 * (edges_s - 0.01), abs=10)
    assert hertz(pulses[0][250:]) - hertz(pulses[0][:250]) == pytest.approx(1.5e3, rel=0.05)


def test_a_walker_is_late_by_the_distance_gone_and_sounds_lower():
    run = replace(RUN, swing_ppm=1.4 / 343 * 1e6, swing_s=6.0)
    still_s = pulses_of(RUN)[0]
    gone_m = 1.4 * 6 / (2 * np.pi) * np.sin(2 * np.pi * (still_s - 0.01) / 6)
    assert pulses_of(run)[0] - still_s == pytest.approx(gone_m / 343, abs=2e-6)
    first = synthesize(Scene(PLAN, RATE, 0.0106, (run,), noise_rms=1e-6, real=True))
    assert np.abs(np.fft.rfft(first, 1_000_000)).argmax() == pytest.approx(40e3 * (1 - 1.4 / 343), abs=15)


def test_a_cut_run_stops_at_its_last_whole_period():
    run = replace(RUN, cut_s=0.01 + 2.5 * PLAN.period_s)
    assert 2.3 < (pulses_of(run)[0][-1] - 0.01) / PLAN.period_s < 2.5
    assert run.stop_s(PLAN) == pytest.approx(0.01 + 2 * PLAN.period_s)


def test_an_image_lies_at_the_mirror():
    samples = synthesize(Scene(PLAN, RATE, 0.0106, (RUN,), noise_rms=1e-6, image_db=-20.0))
    spectrum = np.abs(np.fft.fft(samples, 1_000_000))
    assert spectrum[-40_000] / spectrum[40_000] == pytest.approx(0.1, rel=0.05)


def test_the_flags_ask_for_faults_and_the_receiver_copes(cli, tmp_path):
    plan = "--p 5 --slot 1.2ms --pulse 480us --clock-tolerance 20000 --rate 250k --sources 1,3"
    faults = "--ppm 20000 --carrier-error 90k --carrier-slide 3k --width-error 40 --jitter 4us --reboot"
    runs = json.loads(cli("simulate", tmp_path / "x", *plan.split(), *faults.split(), "--json").stdout)[
        "runs"
    ]
    events = map(json.loads, cli("replay", tmp_path / "x.sigmf-meta", "--json").stdout.splitlines())
    started = sorted(event["time_s"] for event in events if event["type"] == "started")
    assert len(runs) == 3 and started == pytest.approx([run["start_s"] for run in runs], abs=30e-6)


@pytest.mark.parametrize(
    "flags",
    [
        "--width-error 100",
        "--walk 50",
        "--jitter 1s",
        "--twin --sources none",
        "--clock-tolerance 30001",
        "--image nan",
        "--twin --scene radio",
    ],
)
def test_a_fault_beyond_reason_is_refused(cli, tmp_path, flags):
    assert cli("simulate", tmp_path / "x", *flags.split()).returncode == 2 and not list(tmp_path.iterdir())
