import csv
import gzip

import numpy as np
import pytest

from crtpulse import InputError
from crtpulse.io.recordings import open_recording
from crtpulse.utc import format_utc
from helpers.recorders import PLAN_FLAGS, RUNS, assert_finds_runs, ramp, read, scene_samples

DATA = ramp().tobytes()


def open_named(tmp_path, name, data=DATA, **settings):
    (tmp_path / name).write_bytes(data)
    return open_recording(tmp_path / name, **settings)


@pytest.mark.parametrize(
    ("name", "datatype", "rate", "frequency_hz"),
    [
        ("g001_433.92M_250k.cu8", "cu8", 250e3, 433.92e6),
        ("G001_433.92M_250K.CU8", "cu8", 250e3, 433.92e6),
        ("g002_868M_1024k.data", "cu8", 1024e3, 868e6),
        ("g003_27M_1000k.cs16", "ci16_le", 1e6, 27e6),
        ("tpms_315MHz_2.5Msps.cs8", "ci8", 2.5e6, 315e6),
        ("tpms 315 MHz 2,5 MSps.cs8", "ci8", 2.5e6, 315e6),
        ("x_433920k_250k_50ms.cu8", "cu8", 250e3, 433.92e6),
        ("x_433.92M_2.4M.cu8", "cu8", 2.4e6, 433.92e6),
        ("rtlsdr_868.625M_2M4_issue48.cu8", "cu8", 2.4e6, 868.625e6),
        ("x_433M92_1M024.cu8", "cu8", 1.024e6, 433.92e6),
        ("fsk-example.sr21M.fc32", "cf32_le", 21e6, None),
        ("x_fc915M_fs2e6_bw200k.sc16", "ci16_le", 2e6, 915e6),
        ("x_250k_cu8.bin", "cu8", 250e3, None),
        ("x_250k_cs16.data", "ci16_le", 250e3, None),
        ("gqrx_20220819_172939_456976950_2800000_fc.raw", "cf32_le", 2.8e6, 456976950),
        ("roof_2m_gqrx_20220819_172939_145000000_96000_fc.raw", "cf32_le", 96e3, 145e6),
        ("RTL-SDR-20260102_030405-433_92MHz-1MSps-1MHz.complex16s", "ci8", 1e6, 433.92e6),
        ("HackRF-20260102_030405-2_45GHz-2_5MSps-2_5MHz.complex16u", "cu8", 2.5e6, 2.45e9),
        ("USRP-868MHz-250KSps-250KHz.complex32s", "ci16_le", 250e3, 868e6),
        ("USRP-868,3MHz-1,024MSps.complex", "cf32_le", 1.024e6, 868.3e6),
        ("name-f1.622000e+09-s2.000000e+06-t20240524014205.cfile", "cf32_le", 2e6, 1.622e9),
        ("sigdigger_20260102_030405Z_250000_433920000_float32_iq.raw", "cf32_le", 250e3, 433.92e6),
        ("2026-01-02_03-04-05_6000000SPS_1701300000Hz.cs16", "ci16_le", 6e6, 1701.3e6),
        ("2026-01-02_03-04-05_6000000SPS_1701300000Hz.s16", "ci16_le", 6e6, 1701.3e6),
        ("2026-01-02_03-04-05_250000SPS_137100000Hz.s8", "ci8", 250e3, 137.1e6),
        ("2026-01-02_03-04-05_250000SPS_137100000Hz.f32", "cf32_le", 250e3, 137.1e6),
        ("take_1_250ksps.cu8", "cu8", 250e3, None),
    ],
)
def test_a_name_gives_the_format_rate_and_frequency(tmp_path, name, datatype, rate, frequency_hz):
    recording = open_named(tmp_path, name)
    found = (str(recording.facts.datatype()), recording.sample_rate, recording.frequency_hz)
    assert found == (datatype, rate, frequency_hz)


def test_only_a_time_that_is_known_to_be_utc_is_taken_from_a_name(tmp_path):
    mark = next(open_named(tmp_path, "gqrx_20220819_172939_456976950_2800000_fc.raw").chunks())
    assert format_utc(mark.ns) == "2022-08-19T17:29:39.000000000Z"
    local = open_named(tmp_path, "RTL-SDR-20260102_030405-433MHz-1MSps.complex")
    assert isinstance(next(local.chunks()), np.ndarray)


@pytest.mark.parametrize(
    ("name", "complaint"),
    [
        ("x.cu8", "rate is unknown.*`sample_rate`"),
        ("x_433.92M.cu8", "rate is unknown.*`sample_rate`"),
        ("x_2M.cu8", "ambiguous: 2 MHz"),
        ("x_27M145.cu8", "ambiguous"),
        ("x_10M_20M.cu8", "ambiguous"),
        ("x_250k_1024k.cu8", "ambiguous.*250 kS/s or 1.024 MS/s"),
        ("x_2_4Msps.cu8", "ambiguous.*4 MS/s or 2.4 MS/s"),
        ("x_250k.iq", "format is unknown.*`format`"),
        ("x_250k.s16", "format is unknown.*`format`"),
        ("x.bin", "`format`.*`sample_rate`"),
        ("X.C16", "X.TXT"),
    ],
)
def test_a_name_that_does_not_say_enough_is_refused_and_flags_mend_it(tmp_path, name, complaint):
    with pytest.raises(InputError, match=f"{name}: .*{complaint}"):
        open_named(tmp_path, name)
    assert open_named(tmp_path, name, sample_rate=250e3, format="cf32").sample_count == 1000


def test_a_flag_overrides_the_name_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="the name gives 250,000.*using 1,000,000 from `sample_rate`"):
        assert open_named(tmp_path, "x_250k.cu8", sample_rate=1e6).sample_rate == 1e6


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("data", "text"), [("BBD_1.C16", "BBD_1.TXT"), ("bbd.c16", "bbd.txt"), ("a.C16", "a.txt")]
)
def test_a_portapack_text_file_gives_the_rate(tmp_path, data, text, encoding):
    (tmp_path / text).write_bytes("center_frequency=433920000\r\nsample_rate=500000\r\n".encode(encoding))
    for recording in (open_named(tmp_path, data), open_recording(tmp_path / text)):
        assert (recording.sample_rate, recording.frequency_hz, recording.sample_count) == (
            5e5,
            433.92e6,
            2000,
        )


@pytest.mark.parametrize(
    ("data", "complaint"),
    [
        (b"", "empty"),
        (b"\x80", "no samples"),
        (b"\n\n<!DOCTYPE html>\n<html lang='en'>" + b"x" * 5000, "a web page"),
        ("<html><body>Gone</body></html>".encode("utf-16"), "a web page"),
        (b"404: Not Found", "text, not samples"),
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:0\n", "git lfs pull"),
        (gzip.compress(DATA), "gzip"),
    ],
    ids=range(7),
)
@pytest.mark.filterwarnings("ignore:.*middle of a sample")
def test_what_is_not_samples_is_refused_by_name(tmp_path, data, complaint):
    with pytest.raises(InputError, match=rf"x_250k\.cu8: .*{complaint}"):
        open_named(tmp_path, "x_250k.cu8", data)


def test_quiet_samples_that_happen_to_be_letters_are_not_text(tmp_path):
    data = np.random.default_rng(0).integers(120, 127, 4000, dtype=np.uint8).tobytes()
    assert open_named(tmp_path, "x_250k.cu8", data).sample_count == 2000


def test_samples_that_are_not_finite_are_silenced_with_one_warning(tmp_path):
    np.array([1, np.nan, complex(0, np.inf), 1e300, 2j]).tofile(tmp_path / "x_250k.cf64")
    samples, _, warnings = read(tmp_path / "x_250k.cf64")
    assert samples.tolist() == [1, 0, 0, 0, 2j]
    assert len(warnings) == 1 and "NaN or infinity" in warnings[0]


def test_every_real_capture_opens_as_its_manifest_says_or_names_what_is_missing(shared):
    with (shared / "captures/MANIFEST.tsv").open() as manifest:
        rows = [row for row in csv.DictReader(manifest, delimiter="\t") if row["file"].startswith("formats/")]
    assert len(rows) >= 16
    for row in rows:
        path = shared / "captures" / row["file"]
        if row["sample_rate"] == "not stated" or "no data file" in row["note"]:
            missing = "rate is unknown" if row["sample_rate"] == "not stated" else "sigmf-data is missing"
            with pytest.raises(InputError, match=missing):
                open_recording(path)
            continue
        samples, _, warnings = read(path)
        recording = open_recording(path)
        assert (recording.sample_rate, recording.sample_count) == (float(row["sample_rate"]), len(samples))
        assert warnings == []
        if row["seconds"] != "-":
            assert recording.duration_s == pytest.approx(float(row["seconds"]), rel=1e-4)


def test_interleaved_channels_of_a_raw_file_are_read_apart(cli, tmp_path):
    both = np.column_stack([scene_samples(runs=(run,)) for run in RUNS])
    both.tofile(path := tmp_path / "two_250k.cf32")
    done = cli("replay", path, *PLAN_FLAGS, "--channels", 2, "--channel", "all", "--json")
    assert_finds_runs(done)
    assert np.array_equal(read(path, channels=2, channel=1)[0], both[:, 1])
    assert "must be 1 to 4096" in cli("info", path, "--channels", 0).stderr
