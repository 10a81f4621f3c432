import io
import struct
import sys
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
from scipy.io import wavfile

from crtpulse import InputError, Lost, Utc
from crtpulse.design import preset_plan
from crtpulse.io import save_plan
from crtpulse.io.recordings import open_recording
from crtpulse.simulate import Run, Scene, synthesize
from crtpulse.utc import format_utc
from helpers.recorders import (
    PLAN,
    PLAN_FLAGS,
    RATE,
    assert_finds_runs,
    chunk,
    events_of,
    fmt_chunk,
    kiwi,
    ramp,
    read,
    rf64,
    riff,
    scene_samples,
    stored,
)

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
        ("AirSpy_20260102_030405Z_7100kHz_IQ.wav", b"", False),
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
    ids=range(16),
)
def test_the_frequency_and_time_come_from_the_name_or_a_chunk(save, name, extra, has_utc):
    path = save(riff(STEREO, extra, chunk(b"data", DATA)), name)
    assert open_recording(path).frequency_hz == 7.1e6
    assert [format_utc(mark.ns) for _, mark in read(path)[1]] == ["2026-01-02T03:04:05.000000000Z"] * has_utc


def test_an_auxi_time_that_no_name_bears_out_may_be_local_and_gives_no_utc(save):
    assert read(save(riff(STEREO, chunk(b"auxi", AUXI), chunk(b"data", DATA))))[1:] == ([], [])


@pytest.mark.parametrize("week_s", [3 * 86400 + 12 * 3600 + 18, 604799.99])
def test_a_kiwisdrs_utc_follows_its_gps_stamps_and_not_its_name(save, week_s):
    start = datetime(2023, 12, 31, tzinfo=timezone.utc) + timedelta(seconds=week_s - 18 + 0.25)
    path = save(kiwi(DATA, dropped={3}, first_s=week_s + 0.25), f"{start:%Y%m%dT%H%M%S}Z_7040000_iq.wav")
    stamps = {at + 512 * (at >= 3 * 512): mark.ns for at, mark in read(path)[1] if isinstance(mark, Utc)}
    assert len(stamps) == 7
    for sample, utc_ns in stamps.items():
        assert utc_ns - round(start.timestamp() * 1e6) * 1000 == pytest.approx(sample * 4000, abs=10)


def slowed(guano, first=False):
    chunks = [fmt_chunk(1, 16, rate=RATE // 10), chunk(b"data", DATA)]
    chunks.insert(0 if first else 2, chunk(b"guan", b"GUANO|Version: 1.0\n" + guano))
    return riff(*chunks)


@pytest.mark.parametrize("first", [False, True])
@pytest.mark.parametrize("guano", [b"TE: 10", b"TE: 10.0\r\nSamplerate: 250000\0"])
def test_a_slowed_bat_recording_is_read_at_its_true_rate(save, guano, first):
    assert open_recording(save(slowed(guano, first)), warn=pytest.fail).sample_rate == RATE


@pytest.mark.parametrize("guano", [b"TE: 10\nSamplerate: 25000", b"TE: ten"])
def test_a_slowing_that_is_in_doubt_needs_the_rate(save, guano):
    with pytest.raises(InputError, match=r"slowed down.*`sample_rate`"):
        open_recording(save(slowed(guano)))
    assert open_recording(save(slowed(guano)), sample_rate=RATE).sample_rate == RATE


def test_a_pipe_that_tells_of_its_slowing_too_late_ends_in_an_error(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(slowed(b"TE: 10"))))
    with pytest.raises(InputError, match="only at its end"):
        read("-")


def two_microphones(plan, rate, apart_s):
    scenes = (
        Scene(
            plan,
            rate,
            4 * plan.period_s,
            [Run(2, 0.3 * plan.period_s + late_s, 3, 30.0)],
            noise_rms=0.002,
            real=True,
        )
        for late_s in (0, apart_s)
    )
    return np.column_stack([synthesize(scene, seed) for seed, scene in enumerate(scenes)])


@pytest.mark.parametrize("flags", [["--preset", "sound"], ["--plan", "plan.toml"]])
@pytest.mark.parametrize("channel", [0, 1])
def test_with_a_plan_for_sound_a_stereo_file_is_two_microphones(cli, tmp_path, monkeypatch, flags, channel):
    monkeypatch.chdir(tmp_path)
    save_plan(plan := preset_plan("sound"), "plan.toml")
    wavfile.write("x.wav", 48000, two_microphones(plan, 48000, 180e-6))
    done = cli("replay", "x.wav", *flags, "--json", *["--channel", channel] * channel)
    [started] = [event for event in events_of(done) if event["type"] == "started"]
    assert started["time_s"] == pytest.approx(0.3 * plan.period_s + channel * 180e-6, abs=10e-6)


@pytest.mark.parametrize("apart_s", [20e-6, 31e-6, 44e-6, 300e-6])
def test_a_stereo_file_that_could_be_either_is_asked_about(cli, tmp_path, apart_s):
    wavfile.write(path := tmp_path / "x.wav", RATE, two_microphones(PLAN, RATE, apart_s))
    done = cli("replay", path, *PLAN_FLAGS, "--json")
    assert (done.returncode, done.stdout) == (2, "")
    assert "--format cf32_le for I and Q, or --format rf32_le for microphones" in done.stderr
    assert '"started"' in cli("replay", path, *PLAN_FLAGS, "--json", "--format", "rf32_le").stdout
    assert "they may be I and Q" in cli("info", path).stdout


def test_a_stereo_file_whose_samples_tell_is_not_asked_about(cli, tmp_path):
    sound = scene_samples(real=True)
    for pair in scene_samples().view(np.float32), np.c_[sound, sound], np.c_[sound, 0 * sound]:
        wavfile.write(path := tmp_path / "x.wav", RATE, pair.reshape(-1, 2))
        assert_finds_runs(cli("replay", path, *PLAN_FLAGS, "--json"))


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


def test_a_header_is_believed_however_the_samples_look(tmp_path):
    loud = np.rint(25_000 * np.sin(0.0576 * np.arange(50_000))).astype("<i2")
    wavfile.write(tmp_path / "x.wav", 48000, np.c_[loud, 0 * loud])
    assert np.array_equal(read(tmp_path / "x.wav")[0] * 2**15, loud)


def test_an_opening_of_digital_silence_tells_nothing_of_the_channels(tmp_path):
    frames = np.r_[np.zeros(5 * 8000), SAMPLES].astype(np.complex64).view(np.float32).reshape(-1, 2)
    wavfile.write(tmp_path / "x.wav", 8000, frames)
    with pytest.raises(InputError, match="could be I and Q, or two microphones"):
        read(tmp_path / "x.wav")
