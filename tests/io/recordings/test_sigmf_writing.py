import subprocess
import sys
import textwrap

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from crtpulse import InputError, Lost, Utc
from crtpulse.io.recordings import SigmfWriter, open_recording
from helpers.recorders import PLAN, RATE, ramp, read

SAMPLES = ramp()
NOON_NS = 1767355200 * 10**9


@pytest.mark.parametrize(
    ("datatype", "step"),
    [("cf32_le", 0), ("ci16_le", 2**-15), ("ci16_be", 2**-15), ("cu8", 2**-6), ("cs8", 2**-7)],
)
def test_the_sigmf_package_validates_and_reads_what_is_written(tmp_path, datatype, step):
    import sigmf

    with SigmfWriter(tmp_path / "x", RATE, datatype=datatype, plan=PLAN, frequency_hz=433e6) as writer:
        for chunk in (Utc(NOON_NS), SAMPLES[:300], Lost(5), SAMPLES[300:600], Lost(None), SAMPLES[600:]):
            writer.write(chunk)
    theirs = sigmf.sigmffile.fromfile(str(writer.meta_path))
    theirs.validate()
    np.testing.assert_allclose(theirs.read_samples(), SAMPLES, atol=step)
    assert [capture["core:global_index"] for capture in theirs.get_captures()] == [0, 305, 605]
    recording = open_recording(writer.data_path)
    assert (recording.plan, recording.frequency_hz) == (PLAN, 433e6)


def clock_readings(chunks):
    """For each sample: its number counting known losses, its time, and how many unknown gaps it follows."""
    position, utc_ns, breaks, broken, readings = 0, None, 0, False, []
    for chunk in chunks:
        if isinstance(chunk, Utc):
            utc_ns = chunk.ns
        elif isinstance(chunk, Lost) and chunk.count is None:
            utc_ns, broken = None, True
        else:
            count = chunk.count if isinstance(chunk, Lost) else len(chunk)
            if not isinstance(chunk, Lost):
                breaks, broken = breaks + broken, False
                readings += [(position + n, utc_ns and utc_ns + 4000 * n, breaks) for n in range(count)]
            position, utc_ns = position + count, utc_ns and utc_ns + 4000 * count
    return readings, position


marks_and_samples = st.one_of(
    st.builds(Lost, st.none() | st.integers(0, 1000)),
    st.builds(Utc, st.none() | st.integers(NOON_NS, NOON_NS + 10**10)),
    st.integers(1, 3).map(lambda count: SAMPLES[:count]),
)


@given(st.lists(marks_and_samples, max_size=12))
def test_every_sample_keeps_its_time_through_a_recording(tmp_path_factory, chunks):
    chunks = [*chunks, SAMPLES[:1], Lost(3)]
    path = tmp_path_factory.getbasetemp() / "marks"
    with SigmfWriter(path, RATE, overwrite=True) as writer:
        for chunk in chunks:
            writer.write(chunk)
    assert clock_readings(open_recording(path).chunks()) == clock_readings(chunks)


def test_pairs_are_stored_as_they_are_and_loud_samples_clip(tmp_path):
    with SigmfWriter(tmp_path / "x", RATE, datatype="ci16_le") as writer:
        writer.write(np.array([[1, -2]], np.int16))
        writer.write(np.array([3 - 3j]))
        with pytest.raises(InputError, match="cannot store real samples"):
            writer.write(np.zeros(4))
    assert np.fromfile(writer.data_path, "<i2").tolist() == [1, -2, 32767, -32768]


def test_nothing_is_overwritten_unasked(tmp_path):
    (tmp_path / "x.sigmf-data").write_bytes(b"precious")
    with pytest.raises(InputError, match="overwrite=True"):
        SigmfWriter(tmp_path / "x.sigmf-meta", RATE)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"precious"]


def write_in_a_process(tmp_path, body):
    script = """
        import os, resource, numpy as np
        from crtpulse import Lost
        from crtpulse.io.recordings import SigmfWriter
        writer = SigmfWriter("x", 1e6)
    """
    command = [sys.executable, "-c", textwrap.dedent(script) + body]
    return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)


def test_a_killed_writer_leaves_every_sample_and_gap(tmp_path):
    body = (
        "for chunk in np.ones(7, 'F'), Lost(9), np.ones(4, 'F'): writer.write(chunk)\nos.kill(os.getpid(), 9)"
    )
    assert write_in_a_process(tmp_path, body).returncode == -9
    samples, marks, warnings = read(tmp_path / "x.sigmf-meta")
    assert (len(samples), marks, warnings) == (11, [(7, Lost(9))], [])


@pytest.mark.parametrize("count", [1, 700], ids=["in the metadata", "in the data"])
def test_a_full_disk_leaves_a_readable_recording(tmp_path, count):
    body = (
        "resource.setrlimit(resource.RLIMIT_FSIZE, (10003, 10003))\n"
        f"while True: writer.write(np.ones({count}, 'F')), writer.write(Lost(1))"
    )
    complaint = write_in_a_process(tmp_path, body).stderr.splitlines()[-1]
    samples, _, warnings = read(tmp_path / "x.sigmf-meta")
    assert "LinkError" in complaint and f"first {len(samples):,} samples are saved" in complaint
    assert len(samples) > 100 and warnings == []
