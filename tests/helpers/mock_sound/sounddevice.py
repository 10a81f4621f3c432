"""Stands in for the sounddevice package, with the faults that MOCK_SOUND lists as JSON."""

import json
import os
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np

FAULTS = json.loads(os.environ.get("MOCK_SOUND", "{}"))
if FAULTS.get("no_library"):
    raise OSError("PortAudio library not found")

_CARDS = [
    ("HDA: Analog (hw:0,0)", 2, 2),
    ("[b]USB\x1b[2J Array (hw:1,0)", 3, 0),
    ("USB Speaker (hw:2,0)", 1, 2),
]
default = SimpleNamespace(device=[-1, -1] if FAULTS.get("no_cards") else [0, 0])


class PortAudioError(Exception):
    pass


def query_hostapis():
    return [{"name": "ALSA"}]


def query_devices():
    keys = "name", "max_input_channels", "max_output_channels", "hostapi", "default_samplerate"
    return (
        [] if FAULTS.get("no_cards") else [dict(zip(keys, (*card, 0, 48e3), strict=True)) for card in _CARDS]
    )


class _Stream:
    def __init__(self, rate, *, device, channels, dtype, latency):
        if rate != 48e3:
            raise PortAudioError("Invalid sample rate", -9997)
        if FAULTS.get("busy"):
            raise PortAudioError("Device unavailable", -9985)
        self.channels, self.latency, self._blocks = channels, latency, 0

    def start(self):
        self._air = np.load("air.npy") if Path("air.npy").exists() else np.zeros((0, self.channels), "f4")

    def _move(self):
        """Go at five times the true pace, and tell whether this block is the one to fail."""
        time.sleep(0.01)
        self._blocks += 1
        return self._blocks == FAULTS.get("xrun_at")

    def read(self, count):
        frames, self._air = self._air[:count], self._air[count:]
        return np.pad(frames, ((0, count - len(frames)), (0, 0))), self._move()

    def write(self, samples):
        with Path("played.f32").open("ab") as file:
            file.write(samples.tobytes())
        return self._move()

    def stop(self):
        pass

    abort = close = stop


InputStream = OutputStream = _Stream
