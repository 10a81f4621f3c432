"""Stands in for the sounddevice package, with the faults that MOCK_SOUND lists as JSON."""

import itertools
import json
import os
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np

FAULTS = json.loads(os.environ.get("MOCK_SOUND", "{}"))
if FAULTS.get("no_library"):
    raise OSError("PortAudio library not found")

_BLOCK = 2400
_CARDS = [
    ("HDA: Analog (hw:0,0)", 2, 2),
    ("[b]USB\x1b[2J Array (hw:1,0)", 3, 0),
    ("USB Speaker (hw:2,0)", 1, 2),
]
default = SimpleNamespace(device=[-1, -1] if FAULTS.get("no_cards") else [0, 0])


class PortAudioError(Exception):
    pass


def query_hostapis():
    return [{"name": name} for name in FAULTS.get("systems", ["ALSA"])]


def query_devices():
    """List each card once for each system. MME cuts names short."""
    keys = "name", "max_input_channels", "max_output_channels", "hostapi", "default_samplerate"
    return [
        dict(
            zip(
                keys,
                (
                    name[: 12 if system["name"] == "MME" else 99],
                    *counts,
                    number,
                    FAULTS.get("own_rate", 48e3),
                ),
                strict=True,
            )
        )
        for number, system in enumerate(query_hostapis())
        for name, *counts in _CARDS * (not FAULTS.get("no_cards"))
    ]


class _Stream:
    """A callback stream that goes at five times the true pace."""

    def __init__(self, rate, *, device, channels, dtype, latency, callback):
        if rate != 48e3:
            raise PortAudioError("Invalid sample rate", -9997)
        if FAULTS.get("busy"):
            raise PortAudioError("Device unavailable", -9985)
        self.channels, self.latency, self.active = channels, FAULTS.get("latency", latency), False
        self._callback, self._thread = callback, threading.Thread(target=self._run, daemon=True)

    def start(self):
        self._air = np.load("air.npy") if Path("air.npy").exists() else np.zeros((0, self.channels), "f4")
        self.active = True
        self._thread.start()

    def _run(self):
        for block in itertools.count(1):
            time.sleep(0.01)
            self.active &= block != FAULTS.get("dies_at")
            if not self.active:
                return
            failed = block == FAULTS.get("xrun_at")
            self._move(SimpleNamespace(input_overflow=failed, output_underflow=failed))

    def stop(self):
        self.active = False
        if self._thread.is_alive():
            self._thread.join()

    abort = close = stop


class InputStream(_Stream):
    def _move(self, status):
        frames, self._air = self._air[:_BLOCK], self._air[_BLOCK:]
        self._callback(np.pad(frames, ((0, _BLOCK - len(frames)), (0, 0))), _BLOCK, None, status)


class OutputStream(_Stream):
    def _move(self, status):
        self._callback(frames := np.ones((_BLOCK, self.channels), "f4"), _BLOCK, None, status)
        with Path("played.f32").open("ab") as file:
            file.write(frames.tobytes())
