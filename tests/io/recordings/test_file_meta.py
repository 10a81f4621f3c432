import re

import numpy as np
import pytest

from crtpulse import InputError, Lost, Utc
from crtpulse.io.recordings import open_recording
from helpers.recorders import RATE, ramp, read

SAMPLES = ramp()
NOON_S = 1767355200


@pytest.mark.parametrize("name", ["inline.dat", "detached.dat", "detached.dat.hdr"])
def test_rx_time_gives_utc_and_gaps(tmp_path, file_meta_sink, name):
    times = {0: (NOON_S, 0.25), 500: (NOON_S, 0.25 + 623 / RATE)}
    file_meta_sink(tmp_path / name.removesuffix(".hdr"), SAMPLES, RATE, times, "detached" in name)
    recording = open_recording(tmp_path / name)
    assert (recording.sample_rate, recording.frequency_hz) == (RATE, 433e6)
    samples, marks, warnings = read(tmp_path / name)
    assert np.array_equal(samples, SAMPLES) and warnings == []
    start_ns = NOON_S * 10**9 + 250_000_000
    assert marks == [(0, Utc(start_ns)), (500, Lost(123)), (500, Utc(start_ns + 623 * 4000))]


def test_a_clock_that_counts_from_power_on_is_not_utc(tmp_path, file_meta_sink):
    path = file_meta_sink(tmp_path / "x", SAMPLES, RATE, {0: (12, 0.5), 700: (3, 0.0)})
    assert read(path)[1] == [(700, Lost(None))]


def test_a_clock_that_counts_an_rtl_sdrs_bytes_gives_a_gap_no_length(tmp_path, file_meta_sink):
    samples, held = ramp(3 << 14), 5 << 14
    whole_s, fraction_s = divmod(2 * ((1 << 15) + held) / RATE, 1)
    times = {0: (0, 0.0), 1 << 15: (int(whole_s), fraction_s)}
    _, marks, [warning] = read(file_meta_sink(tmp_path / "x", samples, RATE, times, segment=10**6))
    assert marks == [(1 << 15, Lost(None))] and "twice too fast" in warning


@pytest.mark.parametrize("detached", [False, True])
def test_the_segment_that_a_kill_left_open_is_read(tmp_path, file_meta_sink, detached):
    path = file_meta_sink(tmp_path / "x", SAMPLES, RATE, {}, detached)
    headers = tmp_path / "x.hdr" if detached else path
    data = headers.read_bytes()
    size_at = data.rindex(b"bytes\x0b") + 6
    headers.write_bytes(data[:size_at] + bytes(8) + data[size_at + 8 :])
    assert np.array_equal(read(path)[0], SAMPLES)


def test_headers_of_gnu_radio_3_8_are_read(tmp_path, file_meta_sink):
    path = file_meta_sink(tmp_path / "x", SAMPLES, RATE, {}, detached=True)
    headers = tmp_path / "x.hdr"
    headers.write_bytes(re.sub(b"\x09(?=\x07\x02)", b"\x07", headers.read_bytes()))
    assert open_recording(path).frequency_hz == 433e6
    assert np.array_equal(read(path)[0], SAMPLES)


def test_a_cut_file_is_read_with_a_warning_and_a_missing_one_refused(tmp_path, file_meta_sink):
    path = file_meta_sink(tmp_path / "x", SAMPLES, RATE, {})
    path.write_bytes(path.read_bytes()[:-803])
    samples, _, warnings = read(path)
    assert np.array_equal(samples, SAMPLES[:899]) and "shorter than" in warnings[0]
    file_meta_sink(tmp_path / "y", SAMPLES, RATE, {}, detached=True).unlink()
    with pytest.raises(InputError, match="data file y is missing"):
        open_recording(tmp_path / "y.hdr")
