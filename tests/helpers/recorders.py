"""Files as other programs write them, made without the readers' own code."""

import json
import struct

import numpy as np

from crtpulse import Lost, Plan, Utc
from crtpulse.arrays import to_float
from crtpulse.io.recordings import open_recording
from crtpulse.simulate import Run, Scene, synthesize

RATE = 250_000
PLAN = Plan(5, 51, 100e-6, 50e-6, 40e3, 2e3)
PLAN_FLAGS = ("--p", 5, "--q", 51, "--slot", "100us", "--offset", "40k", "--tolerance", "2k")
RUNS = (Run(1, 0.0401, 4, 26.0), Run(3, 0.0523, 5, 28.0))


def scene_samples(real=False, runs=RUNS, duration_s=0.24, seed=1):
    return synthesize(Scene(PLAN, RATE, duration_s, runs, noise_rms=0.02, real=real), seed)


def stored(samples, number):
    """The bytes of samples as NumPy type ``number``, with full scale at 1. ``<i3`` is 24 bits."""
    values = samples.astype(np.complex128).view(float) if np.iscomplexobj(samples) else samples.astype(float)
    if number == "<i3":
        return np.rint(values * 2**23).astype("<i4").view("u1").reshape(-1, 4)[:, :3].tobytes()
    kind = np.dtype(number)
    if kind.kind != "f":
        half = 2 ** (8 * kind.itemsize - 1)
        values = np.rint(values * half + (0 if kind.kind == "i" else half - 0.5 * (half == 128)))
    return values.astype(kind).tobytes()


def sigmf_text(datatype="cf32_le", captures=({"core:sample_start": 0},), **fields):
    header = {"core:datatype": datatype, "core:sample_rate": RATE, "core:version": "1.2.0"}
    header |= {f"core:{key}": value for key, value in fields.items()}
    return json.dumps({"global": header, "captures": list(captures), "annotations": []})


def sigmf_pair(stem, data, *settings, **fields):
    stem.with_name(stem.name + ".sigmf-data").write_bytes(data)
    meta = stem.with_name(stem.name + ".sigmf-meta")
    meta.write_text(sigmf_text(*settings, **fields))
    return meta


def capture(start, **fields):
    return {f"core:{key}": value for key, value in {"sample_start": start, **fields}.items()}


def chunk(name, body, size=None, pad=True):
    return (
        name + struct.pack("<I", len(body) if size is None else size) + body + b"\0" * (pad and len(body) % 2)
    )


def fmt_chunk(channels, bits, coding=1, rate=RATE, extensible=False):
    frame = channels * bits // 8
    body = struct.pack("<HHIIHH", 0xFFFE if extensible else coding, channels, rate, rate * frame, frame, bits)
    return chunk(b"fmt ", body + extensible * struct.pack("<HHIH14x", 22, bits, 0, coding))


def riff(*chunks):
    return chunk(b"RIFF", b"WAVE" + b"".join(chunks), pad=False)


def rf64(fmt, data, after=b""):
    sizes = chunk(b"ds64", struct.pack("<QQQI", len(data) + 72, len(data), 0, 0))
    return b"RF64\xff\xff\xff\xffWAVE" + sizes + fmt + chunk(b"data", data, 0xFFFFFFFF) + after


def kiwi(data, dropped=(), first_s=370358.25):
    chunks = []
    for block, offset in enumerate(range(0, len(data), 2048)):
        if block not in dropped:
            stamp = divmod(round((first_s + block * 512 / RATE) % 604800 * 1e9), 10**9)
            chunks += [chunk(b"kiwi", struct.pack("<2xII", *stamp)), chunk(b"data", data[offset:][:2048])]
    return riff(fmt_chunk(2, 16), *chunks)


def read(path, **settings):
    """The samples of a file as floats, its marks by sample number, and the warnings."""
    warnings, pieces, marks = [], [], []
    for item in open_recording(path, warn=warnings.append, **settings).chunks():
        if isinstance(item, Lost | Utc):
            marks.append((sum(map(len, pieces)), item))
        else:
            pieces.append(to_float(item))
    return np.concatenate(pieces), marks, warnings


def ramp(count=1000):
    """Samples that all differ, so that a shift shows."""
    return (np.linspace(-0.9, 0.9, count) * np.exp(0.7j * np.arange(count))).astype(np.complex64)


def events_of(result):
    return [json.loads(line) for line in result.stdout.splitlines()]


def assert_finds_runs(result, runs=RUNS):
    assert result.returncode == 0, result.stderr
    events = events_of(result)
    for kind, time_of in (("started", lambda run: run.start_s), ("stopped", lambda run: run.stop_s(PLAN))):
        found = sorted((event["source"], event["time_s"]) for event in events if event["type"] == kind)
        assert [source for source, _ in found] == [run.source for run in runs]
        np.testing.assert_allclose([time for _, time in found], [time_of(run) for run in runs], atol=10e-6)
