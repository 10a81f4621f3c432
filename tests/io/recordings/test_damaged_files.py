"""However a header is damaged, the file is read or refused with a message."""

import json
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from crtpulse import CrtpulseError
from crtpulse.io.recordings import open_recording
from helpers.recorders import RATE, capture, fmt_chunk, kiwi, ramp, rf64, sigmf_pair, sigmf_text, stored

DATA = stored(ramp(1024), "<i2")
CAPTURES = [capture(0, datetime="2026-01-02T03:04:05Z"), capture(500, global_index=600, header_bytes=0)]

damage = st.lists(
    st.tuples(st.integers(0, 180), st.sampled_from([0, 1, 7, 9, 127, 255])), min_size=1, max_size=3
)


def assert_read_whole_or_refused(path):
    with suppress(CrtpulseError):
        recording = open_recording(path, warn=lambda _: None)
        count = sum(len(chunk) for chunk in recording.chunks() if hasattr(chunk, "shape"))
        assert count == recording.sample_count > 0


@pytest.mark.parametrize("kind", ["KiwiSDR", "RF64", "file-meta"])
def test_damaged_bytes(tmp_path, request, kind):
    path = tmp_path / "x"
    if kind == "file-meta":
        whole = request.getfixturevalue("file_meta_sink")(path, ramp(), RATE, {}).read_bytes()
    else:
        whole = kiwi(DATA) if kind == "KiwiSDR" else rf64(fmt_chunk(2, 16), DATA)

    @given(damage, st.none() | st.integers(0, 200))
    def check(changes, length):
        data = bytearray(whole)
        for position, value in changes:
            data[position] = value
        path.write_bytes(data[:length])
        assert_read_whole_or_refused(path)

    check()


@pytest.mark.parametrize(
    "value", [None, True, -1, 0.5, 2**63, 10**400, float("nan"), "", "\0", "9", [], {}], ids=range(12)
)
def test_any_value_in_any_sigmf_field(tmp_path, value):
    meta = sigmf_pair(tmp_path / "x", DATA)
    text = sigmf_text("ci16_le", CAPTURES, num_channels=1, offset=0, trailing_bytes=0, dataset="x.sigmf-data")
    for place in range(4):
        metadata = json.loads(text)
        table = [metadata, metadata["global"], *metadata["captures"]][place]
        for key, kept in list(table.items()):
            table[key] = value
            meta.write_text(json.dumps(metadata))
            assert_read_whole_or_refused(meta)
            table[key] = kept
