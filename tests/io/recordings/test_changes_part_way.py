"""A radio that was set anew while it was being recorded."""

import numpy as np
import pytest

from crtpulse import InputError, Lost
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
