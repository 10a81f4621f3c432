"""Files that are not what their names or the flags say. None may be misread in silence."""

import bz2
import io
import json
import lzma
import struct
import zlib

import numpy as np
import pytest
from scipy.io import savemat, wavfile

from crtpulse import InputError
from crtpulse.io.recordings import open_recording
from helpers.recorders import (
    PLAN_FLAGS,
    RATE,
    RUNS,
    assert_finds_runs,
    events_of,
    read,
    scene_samples,
    sigmf_pair,
    stored,
)

SAMPLES = scene_samples()
DATA = stored(SAMPLES, "<i2")
NUMBERS = {"cs8": "i1", "cu8": "u1", "cs16": "<i2", "cu16": "<u2", "cs16_be": ">i2", "cf32": "<f4"}


def written_by(write):
    write(file := io.BytesIO())
    return file.getvalue()


def sdriq(data, bits, damage=0):
    head = struct.pack("<IQQII", RATE, 433_920_000, 1_767_323_045, bits, 0)
    return head + struct.pack("<I", zlib.crc32(head) ^ damage) + data


FOREIGN = {
    "bzip2": bz2.compress(DATA[:9000], 1),
    "xz": lzma.compress(DATA[:9000]),
    "NumPy": written_by(lambda file: np.save(file, SAMPLES)),
    "MATLAB": written_by(lambda file: savemat(file, {"x": SAMPLES})),
    "MIDAS Blue": b"BLUEEEEIEEEI".ljust(512, b"\0") + DATA,
    "HDF5": b"\x89HDF\r\n\x1a\n".ljust(1024, b"\0") + DATA,
    "pcapng": struct.pack("<IIIHHqI", 0x0A0D0D0A, 28, 0x1A2B3C4D, 1, 0, -1, 28) + DATA,
    "pcap": struct.pack(">IHH8xII", 0xA1B2C3D4, 2, 4, 65535, 1) + DATA,
    "ZIQ": b"ZIQ_" + struct.pack("<BBQQ", 0, 16, RATE, 0) + DATA,
    "Wave64": b"riff\x2e\x91\xcf\x11\xa5\xd6\x28\xdb\x04\xc1\0\0".ljust(104, b"\0") + DATA,
    "AIFF": b"FORM\0\1\0\0AIFF" + DATA,
    "sdriq": sdriq(DATA, 16, damage=1),
}


@pytest.mark.parametrize("name", FOREIGN)
def test_a_header_is_never_taken_for_samples_whatever_the_flags_say(tmp_path, name):
    (tmp_path / "x.bin").write_bytes(FOREIGN[name])
    with pytest.raises(InputError, match=rf"x\.bin: .*\b{name}\b.*; \w+"):
        open_recording(tmp_path / "x.bin", sample_rate=RATE, format="cs16")


def test_nor_is_one_behind_sigmf_metadata(tmp_path):
    data = written_by(lambda file: wavfile.write(file, RATE, SAMPLES.real))
    with pytest.raises(InputError, match=r"x\.sigmf-data is WAV"):
        open_recording(sigmf_pair(tmp_path / "x", data))


@pytest.mark.parametrize(
    ("true", "said"),
    [
        ("cs8", "cu8"),
        ("cu8", "cs8"),
        ("cs16", "cu16"),
        ("cu16", "cs16"),
        ("cs16", "cs16_be"),
        ("cs16_be", "cs16"),
        ("cs16", "cu8"),
        ("cu8", "cs16"),
        ("cf32", "cs16"),
    ],
)
def test_samples_of_another_format_are_refused_unless_the_user_insists(tmp_path, true, said):
    (tmp_path / "x").write_bytes(stored(SAMPLES, NUMBERS[true]))
    [warning] = read(tmp_path / "x", sample_rate=RATE, format=said)[2]
    assert warning.endswith(f"`format={true!r}`")
    named = (tmp_path / "x").rename(tmp_path / f"x_250k.{said}")
    for path in named, sigmf_pair(tmp_path / "y", named.read_bytes(), said):
        with pytest.raises(InputError, match=f"give `format={true!r}`"):
            read(path)


@pytest.mark.parametrize("gain", [0, 0.3, 1, 10, 30, 1000])
@pytest.mark.parametrize("name", NUMBERS)
def test_the_right_format_is_not_doubted_at_any_level(tmp_path, name, gain):
    values = (gain * SAMPLES).view(np.float32).clip(-0.995, 0.995)
    (tmp_path / "x").write_bytes(stored(values, NUMBERS[name]))
    assert read(tmp_path / "x", sample_rate=RATE, format=name)[2] == []


@pytest.mark.parametrize("number", ["i1", "<i2", ">i2", "<i4", "<f4"])
def test_quiet_noise_is_never_taken_for_a_signature(tmp_path, number):
    rng = np.random.default_rng(0)
    for spread in np.geomspace(0.2, 60, 60):
        np.rint(rng.normal(0, spread, 256)).astype(number).tofile(tmp_path / "x")
        assert open_recording(tmp_path / "x", sample_rate=RATE, format="cs8").sample_count


def test_no_real_capture_is_doubted(shared):
    endings = ".cu8", ".data", ".C16", ".complex", ".complex16s", ".complex32s", ".fc32", ".sigmf-data"
    paths = [path for path in shared.glob("captures/*/*") if path.suffix in endings]
    assert len(paths) > 5
    assert [
        warning for path in paths for warning in read(path, sample_rate=RATE)[2] if "`format" in warning
    ] == []


def test_both_widths_of_sdriq_have_one_full_scale(tmp_path):
    (tmp_path / "16.sdriq").write_bytes(sdriq(DATA, 16))
    (tmp_path / "24.sdriq").write_bytes(sdriq((np.frombuffer(DATA, "<i2").astype("<i4") << 8).tobytes(), 24))
    for name in "16.sdriq", "24.sdriq":
        np.testing.assert_allclose(read(tmp_path / name)[0], SAMPLES, atol=2**-15)


@pytest.mark.parametrize("method", ["soft", "exact"])
@pytest.mark.parametrize(
    ("ending", "number", "limit"),
    [
        ("cs8", "i1", 127),
        ("cs16", "<i2", 32767),
        ("cs16", "<i2", 2047),
        ("cs16", "<i2", 8191),
        ("cf32", "<f4", 2047),
    ],
)
def test_clipping_is_measured_and_told_at_any_converters_limit(cli, tmp_path, method, ending, number, limit):
    path = tmp_path / f"x_250k.{ending}"
    for gain in 1, 9:
        counts = np.rint(SAMPLES.view(np.float32) * gain * limit).clip(-limit, limit)
        true = (abs(counts) == limit).reshape(-1, 2).any(axis=1).mean()
        assert (true > 0.02) == (gain > 1)
        counts.astype(number).tofile(path)
        done = cli("replay", path, *PLAN_FLAGS, "--method", method, "--json")
        [health] = [event for event in events_of(done) if event["type"] == "health"]
        assert health["clipping"] == pytest.approx(true, rel=0.2)
        assert ("clipping" in done.stderr) == (gain > 1)


@pytest.mark.parametrize(
    ("ending", "number", "step"), [("cs8", "i1", 1), ("cs16", "<i2", 16), ("cs16", "<i2", 256)]
)
@pytest.mark.parametrize("most", [1, 2, 8])
def test_faint_noise_in_the_high_bits_is_not_clipping(cli, tmp_path, ending, number, step, most):
    counts = np.random.default_rng(0).integers(-most, most + 1, 100_000) * step
    counts.astype(number).tofile(path := tmp_path / f"x_250k.{ending}")
    done = cli("replay", path, *PLAN_FLAGS, "--json")
    assert [event["clipping"] for event in events_of(done) if event["type"] == "health"] == [0]


@pytest.mark.parametrize("entry", [lambda name: {"name": name, "hash": "0"}, lambda name: [name, "0"]])
def test_each_recording_of_a_collection_is_a_receiver(cli, tmp_path, entry):
    for name, run in zip(("left", "right"), RUNS, strict=True):
        sigmf_pair(tmp_path / name, scene_samples(runs=(run,)).tobytes())
    path = tmp_path / "pair.sigmf-collection"
    path.write_text(json.dumps({"collection": {"core:streams": [entry("left"), entry("../right")]}}))
    done = cli("replay", path, *PLAN_FLAGS, "--json", "--jobs", 1)
    assert_finds_runs(done)
    started = [
        (event["receiver"], event["source"]) for event in events_of(done) if event["type"] == "started"
    ]
    assert started == [("left", 1), ("right", 3)]
    assert np.array_equal(read(path, channel=1)[0], scene_samples(runs=RUNS[1:]))
    path.write_text('{"collection": {}}')
    assert "core:streams" in cli("replay", path, *PLAN_FLAGS).stderr
