"""One scene as other programs and people save it, from ``files/`` of the outside test data."""

import shlex

import numpy as np
import pytest

from crtpulse.utc import parse_utc
from helpers.recorders import events_of

STARTS_A = {2: 0.028797, 3: 0.038384}
STARTS_B = {2: 0.038903, 3: 0.034423}
SATDUMP = "2024-01-01_12-00-00_250000SPS_433920000Hz"


@pytest.fixture
def run(cli, shared, monkeypatch):
    if not (shared / "files").is_dir():
        pytest.skip("needs files/ in CRTPULSE_TEST_DATA")
    monkeypatch.chdir(shared / "files")
    return lambda command: cli(
        *shlex.split(command), *["--plan", "plan.toml"] * ("--plan" not in command), "--json"
    )


def of_type(done, kind):
    return [event for event in events_of(done) if event["type"] == kind]


def assert_starts(started, starts):
    assert len(started) == len(starts)
    assert {event["source"]: event["time_s"] for event in started} == pytest.approx(starts, abs=25e-6)


@pytest.mark.parametrize(
    ("arguments", "clipping", "utc"),
    [
        ("clean_250k.cs16", 0, None),
        ("clean_250k.cs16 --plan quoted.toml", 0, None),
        ("clean_250k.cs16 --plan pasted.toml", 0, None),
        ("angel-24.sdriq", 0.017, "2024-01-01T12:00:00Z"),
        ("angel-16.sdriq", 0.017, "2024-01-01T12:00:00Z"),
        ("twelve_250k.cs16", 0.017, None),
        ("microphones-16.wav --format ri16 --channel 1", 0, None),
        ("microphones-24.wav --format ri16 --channel 1", 0, None),
        ("bat_20230610_221530.wav", 0, "2023-06-10T21:15:30Z"),
        ("20220815_213414.WAV", 0, "2022-08-15T20:34:14Z"),
        ("HackRF_20240101_140000Z_433920kHz_IQ.wav", 0, None),
        ("rec_2024-01-01T12_00_00_000.wav", 0, "2024-01-01T12:00:00Z"),
        (f"{SATDUMP}.s16", 0, None),
        (f"{SATDUMP}.s8", 0, None),
    ],
)
def test_a_file_that_is_read(run, arguments, clipping, utc):
    done = run(f"replay {arguments}")
    assert_starts(started := of_type(done, "started"), STARTS_A)
    assert all(event["snr_db"] > 20 for event in started)
    assert [event["clipping"] for event in of_type(done, "health")] == [pytest.approx(clipping, rel=0.15)]
    if utc:
        assert (parse_utc(started[0]["utc"]) - parse_utc(utc)) / 1e9 == pytest.approx(
            started[0]["time_s"], abs=1e-6
        )
    else:
        assert started[0]["utc"] is None
    assert bool(done.stderr) == (clipping > 0 or "-24.wav" in arguments)


def test_both_widths_of_sdriq_have_one_noise_floor(run):
    [wide], [narrow] = (of_type(run(f"replay angel-{bits}.sdriq"), "health") for bits in (24, 16))
    assert wide["noise_floor_db"] == pytest.approx(narrow["noise_floor_db"], abs=0.5)


@pytest.mark.parametrize(
    ("name", "status", "word"), [("signed_250k.cu8", 2, "--format cs8"), ("loud_250k.cs8", 0, "clipping")]
)
def test_a_file_whose_samples_show_a_fault(run, name, status, word):
    done = run(f"replay {name}")
    assert done.returncode == status and word in done.stderr


@pytest.mark.parametrize(
    ("name", "word"),
    [
        ("capture.blue", "MIDAS Blue"),
        ("rf@1704110400.000.h5", "HDF5"),
        ("capture.pcapng", "a pcapng"),
        ("capture.ziq", "ZIQ"),
        ("bad-crc.sdriq", "sdriq header"),
        ("capture.w64", "Wave64"),
        ("capture.cs16.bz2", "bzip2"),
    ],
)
def test_a_file_that_is_refused(run, name, word):
    done = run(f"replay {name} --format cs16 --rate 250k")
    assert (done.returncode, done.stdout) == (2, "") and word in done.stderr


def test_a_collection(run):
    started = of_type(run("replay pair/pair.sigmf-collection --jobs 1"), "started")
    for name, starts in ("left", STARTS_A), ("right", STARTS_B):
        assert_starts([event for event in started if event["receiver"] == name], starts)


def locate(run, east="east", hill="hill", site="site"):
    logs = " ".join(f"logs/{name}.jsonl" for name in ("north", "south", "west", east, hill))
    done = run(f"locate {logs} --site logs/{site}.toml")
    places = [event["position_m"] for event in of_type(done, "position") if event["source"] == 3]
    assert places and np.linalg.norm(np.subtract(places, [172, -739]), axis=1).max() < 30
    return done


@pytest.mark.parametrize("change", [{"site": "quoted"}, {"east": "east-floats"}, {"east": "east-pandas"}])
def test_logs_and_sites_that_were_saved_again(run, change):
    plain = locate(run)
    assert all(len(event["receivers"]) == 5 for event in of_type(plain, "position"))
    assert locate(run, **change).stdout == plain.stdout


@pytest.mark.parametrize("hill", ["hill-late", "hill-empty"])
def test_a_log_that_cannot_be_used(run, hill):
    told = locate(run, hill=hill).stderr
    assert "hill" in told and "too few" not in told


def test_swapped_samples_are_named_and_timed_right(run):
    done = run("replay strong_250k.cs16")
    assert "I and Q may be swapped" in done.stderr
    assert_starts(of_type(done, "started"), STARTS_A)


def test_a_wrong_sample_rate_is_measured(run):
    assert "may really be 250 kS/s" in run("replay rate_256k.cu8").stderr
