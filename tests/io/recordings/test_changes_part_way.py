"""A radio that was set anew while it was being recorded."""

import io
import sys
from contextlib import nullcontext

import numpy as np
import pytest

from crtpulse import InputError, Lost, Utc
from crtpulse.io.recordings import open_recording
from helpers.recorders import RATE, capture, ramp, read, sigmf_pair

SAMPLES = ramp()


@pytest.fixture(params=["SigMF", "file-meta"])
def changing(request, tmp_path):
    """Gives a recording whose second half has another rate or frequency."""

    def record(rate=RATE, frequency_hz=433e6):
        if request.param == "file-meta":
            later = {500: {"rx_rate": rate, "rx_freq": frequency_hz}}
            return request.getfixturevalue("file_meta_sink")(tmp_path / "x", SAMPLES, RATE, {}, more=later)
        second = capture(500, frequency=frequency_hz) | {"sdrangel:sample_rate": rate}
        return sigmf_pair(tmp_path / "x", SAMPLES.tobytes(), captures=[capture(0, frequency=433e6), second])

    return record


def test_a_change_of_rate_is_refused_until_one_rate_is_chosen(changing):
    path = changing(rate=2 * RATE)
    with pytest.raises(InputError, match="from 250,000 to 500,000; give `sample_rate`"):
        open_recording(path)
    for rate, kept, gap_at in (RATE, SAMPLES[:500], 500), (2 * RATE, SAMPLES[500:], 0):
        samples, marks, _ = read(path, sample_rate=rate)
        assert np.array_equal(samples, kept) and marks == [(gap_at, Lost(None))]


def test_a_retuning_is_refused_unless_the_frequency_is_given(changing):
    path = changing(frequency_hz=433.1e6)
    with pytest.raises(InputError, match="retuned part-way, from 433,000,000 Hz to 433,100,000 Hz"):
        open_recording(path)
    assert np.array_equal(read(path, frequency_hz=433e6)[0], SAMPLES)


def test_a_pipe_cannot_go_back_to_choose_a_later_rate(tmp_path, file_meta_sink, monkeypatch):
    path = file_meta_sink(tmp_path / "x", SAMPLES, RATE, {}, more={500: {"rx_rate": 2 * RATE}})
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(path.read_bytes())))
    with pytest.raises(InputError, match="save it, and give"):
        read("-", sample_rate=2 * RATE)


def test_file_metas_times_are_not_believed_after_a_change_of_rate(tmp_path, file_meta_sink):
    path = file_meta_sink(
        tmp_path / "x", SAMPLES, RATE, {0: (1767355200, 0.0)}, more={500: {"rx_rate": 2 * RATE}}
    )
    assert read(path, sample_rate=2 * RATE)[1][-1] == (0, Lost(None))


@pytest.mark.parametrize(
    ("tunings", "is_refused"),
    [({0: None, 100: 433e6, 500: 434e6}, True), ({0: 0, 500: 434e6}, True), ({0: 433e6, 1000: 434e6}, False)],
)
def test_a_retuning_is_between_any_two_captures_that_hold_samples(tmp_path, tunings, is_refused):
    captures = [capture(start, frequency=hertz) for start, hertz in tunings.items()]
    with pytest.raises(InputError, match="retuned") if is_refused else nullcontext():
        assert len(read(sigmf_pair(tmp_path / "x", SAMPLES.tobytes(), captures=captures))[0]) == 1000


def test_a_first_capture_keeps_its_time_after_a_gap(tmp_path):
    first = capture(0, datetime="2026-01-02T12:00:00Z") | {"crtpulse:unknown_gap": True}
    marks = read(sigmf_pair(tmp_path / "x", SAMPLES.tobytes(), captures=[first]))[1]
    assert marks[-2:] == [(0, Lost(None)), (0, Utc(1767355200 * 10**9))]
