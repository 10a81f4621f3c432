import io
import struct
import sys

import numpy as np
import pytest
from scipy.io import wavfile

from crtpulse import InputError, Lost
from crtpulse.io.recordings import open_recording
from crtpulse.utc import format_utc
from helpers.recorders import RATE, chunk, fmt_chunk, kiwi, ramp, read, rf64, riff, stored

SAMPLES = ramp(4096)
DATA = stored(SAMPLES, "<i2")
STEREO = fmt_chunk(2, 16)


@pytest.fixture
def save(tmp_path):
    def save(data, name="x.wav"):
        (tmp_path / name).write_bytes(data)
        return tmp_path / name

    return save


@pytest.mark.parametrize("channels", [1, 2, 4])
@pytest.mark.parametrize("number", ["u1", "<i2", "<i4", "<f4", "<f8"])
def test_what_scipy_writes_is_read(tmp_path, channels, number):
    numbers = np.frombuffer(stored(SAMPLES, number), number)
    wavfile.write(tmp_path / "x.wav", RATE, numbers.reshape(-1, channels))
    expected = SAMPLES if channels == 2 else SAMPLES.view(np.float32)[channels - 1 :: channels]
    samples, _, warnings = read(tmp_path / "x.wav", channel=0 if channels == 2 else channels - 1)
    np.testing.assert_allclose(samples, expected, atol=2**-7 if number == "u1" else 2**-15)
    assert warnings == []


LAYOUTS = {
    "24 bits, extensible": riff(fmt_chunk(2, 24, extensible=True), chunk(b"data", stored(SAMPLES, "<i3"))),
    "RF64 with a chunk after": rf64(STEREO, DATA, chunk(b"LIST", b"INFOnote")),
    "odd chunks, padded": riff(chunk(b"JUNK", b"abc"), STEREO, chunk(b"data", DATA), chunk(b"note", b"a")),
    "odd chunks, not padded": riff(STEREO, chunk(b"note", b"abc", pad=False), chunk(b"data", DATA)),
    "size unknown": riff(STEREO, chunk(b"data", DATA, 0xFFFFFFFF)),
    "KiwiSDR": kiwi(DATA),
    "KiwiSDR as the GPS week ends": kiwi(DATA, first_s=604799.995),
}


@pytest.mark.parametrize("piped", [False, True])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_just_the_samples(save, monkeypatch, layout, piped):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(LAYOUTS[layout])))
    samples, marks, warnings = read("-" if piped else save(LAYOUTS[layout]))
    np.testing.assert_allclose(samples, SAMPLES, atol=2**-15)
    assert marks == warnings == []


@pytest.mark.parametrize(
    ("size", "warning"), [(0, "longer than"), (4000, "longer than"), (10**6, "shorter than")]
)
def test_a_wrong_size_is_read_to_the_end_with_a_warning(save, size, warning):
    samples, _, warnings = read(save(riff(STEREO, chunk(b"data", DATA, size))))
    assert len(samples) == len(SAMPLES) and len(warnings) == 1 and warning in warnings[0]


def test_blocks_that_a_kiwisdr_dropped_are_a_gap(save):
    assert read(save(kiwi(DATA, dropped={3, 4})))[1] == [(3 * 512, Lost(2 * 512))]


def test_two_microphones_are_read_apart_on_request(save):
    samples, _, _ = read(save(riff(STEREO, chunk(b"data", DATA))), format="ri16", channel=1)
    np.testing.assert_allclose(samples, SAMPLES.imag, atol=2**-15)


@pytest.mark.parametrize(("bits", "number", "coding"), [(24, "<i3", 1), (32, "<i4", 1), (32, "<f4", 3)])
def test_a_format_of_the_wrong_width_yields_to_the_header(save, bits, number, coding):
    path = save(riff(fmt_chunk(2, bits, coding), chunk(b"data", stored(SAMPLES, number))))
    samples, _, [warning] = read(path, format="ri16", channel=1)
    np.testing.assert_allclose(samples, SAMPLES.imag, atol=2**-22)
    assert "does not fit `format" in warning


AUXI = struct.pack("<8H16xI", 2026, 1, 5, 2, 3, 4, 5, 0, 7_100_000) + bytes(128)
CONSOLE = '<?xml version="1.0"?><Definition RadioCenterFreq="7100000" UTCSeconds="1767323045"/>'


def audiomoth(when):
    return chunk(b"LIST", b"INFO" + chunk(b"ICMT", f"Recorded at {when} by AudioMoth 24E1 at".encode()))


@pytest.mark.parametrize(
    ("name", "extra", "has_utc"),
    [
        ("SDRSharp_20260102_030405Z_7100kHz_IQ.wav", b"", True),
        ("SDRSharp_20260102_030405Z_7100000Hz_IQ.WAV", b"", True),
        ("HackRF_20260102_030405Z_7100kHz_IQ.wav", b"", False),
        ("20260102T030405Z_7100000_HB9_iq.wav", b"", True),
        ("baseband_7100000Hz_03-04-05_02-01-2026.wav", b"", False),
        ("HDSDR_20260102_030405Z_RF.wav", chunk(b"auxi", AUXI), True),
        ("rec_2026-01-02T03_04_05_000.wav", chunk(b"auxi", AUXI[:8] + b"\x05" + AUXI[9:]), True),
        ("x.wav", chunk(b"auxi", CONSOLE.encode("utf-16-le")), True),
        ("x_7100kHz.wav", chunk(b"guan", b"GUANO|Version:1.0\nTimestamp: 2026-01-02T04:04:05+01:00"), True),
        ("x_7100kHz.wav", chunk(b"guan", b"GUANO|Version:1.0\nTimestamp: 2026-01-02T04:04:05"), False),
        ("x_7100kHz.wav", chunk(b"guan", b"GUANO|Version:1.0\nTimestamp: 2026-01-02T08:34:05+0530"), True),
        ("x_7100kHz.wav", chunk(b"guan", b"GUANO|Version:1.0\nTimestamp: 2026-01-01T23:04:05-04"), True),
        ("x_7100kHz.wav", audiomoth("03:04:05 02/01/2026 (UTC)"), True),
        ("x_7100kHz.wav", audiomoth("23:34:05 01/01/2026 (UTC-3:30)"), True),
        ("x_7100kHz.wav", audiomoth("13:04:05 02/01/2026 (UTC+10)"), True),
    ],
    ids=range(15),
)
def test_the_frequency_and_time_come_from_the_name_or_a_chunk(save, name, extra, has_utc):
    path = save(riff(STEREO, extra, chunk(b"data", DATA)), name)
    assert open_recording(path).frequency_hz == 7.1e6
    assert [format_utc(mark.ns) for _, mark in read(path)[1]] == ["2026-01-02T03:04:05.000000000Z"] * has_utc


def test_an_auxi_time_that_no_name_bears_out_is_given_with_a_warning(save):
    _, [(_, mark)], [warning] = read(save(riff(STEREO, chunk(b"auxi", AUXI), chunk(b"data", DATA))))
    assert format_utc(mark.ns) == "2026-01-02T03:04:05.000000000Z" and "may be local time" in warning


@pytest.mark.parametrize(
    ("data", "complaint"),
    [
        (riff(fmt_chunk(1, 8, coding=7), chunk(b"data", DATA)), "compressed"),
        (riff(fmt_chunk(2, 16, rate=0), chunk(b"data", DATA)), "`sample_rate`"),
        (riff(STEREO), "no samples"),
        (riff(STEREO, chunk(b"data", b"")), "no samples"),
        (riff(STEREO)[:25], "cut short"),
        (DATA, "no WAV header"),
    ],
    ids=range(6),
)
def test_a_bad_wav_is_refused_by_name(save, data, complaint):
    with pytest.raises(InputError, match=rf"x\.wav: .*{complaint}"):
        open_recording(save(data))
