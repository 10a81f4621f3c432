"""Measure each starter plan at its purpose, through the command line.

python tools/benchmarks/starters.py [ROW...] [--share 0.1] [--seed 0] [--living-room FOLDER]
"""

import json
import math
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import signal
from scipy.io import wavfile

from benchmarks import physics
from benchmarks.locating_scenes import Miss
from benchmarks.physics import Score
from benchmarks.starter_scenes import RATE, SOUND, carried_in_a_room, radio_scene, voices, walk_scene
from crtpulse import Event, Period, Started, Stopped, event_from_dict
from crtpulse.arrays import Floats
from crtpulse.io.recordings import SigmfWriter
from crtpulse.locate import Position
from crtpulse.simulate import stream
from crtpulse.simulate.score import compare

_LOOP_PERIODS = 3
_PERIODS = 12


def _crtpulse(*words: object) -> str:
    command = [sys.executable, "-m", "crtpulse_cli", *map(str, words)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def _replay(path: Path, preset: str, *flags: str) -> list[Event]:
    lines = _crtpulse("replay", path, "--preset", preset, "--json", *flags).splitlines()
    return [event_from_dict(json.loads(line)) for line in lines]


def _played(folder: Path, source: int, start_s: float, ppm: float, count: int) -> Floats:
    """Return what a phone sends that repeats a short WAV from ``start_s`` on, with a clock ``ppm`` fast."""
    path = folder / f"{source}.wav"
    _crtpulse("transmit", path, "--preset", "sound", "--source", source, "--periods", _LOOP_PERIODS)
    loop = wavfile.read(path)[1][:, 0].astype(float)
    fine = signal.resample(loop, 64 * len(loop))
    position = (np.arange(count) - start_s * RATE) * (1 + ppm * 1e-6)
    return np.where(position < 0, 0, np.interp(position * 64 % len(fine), np.arange(len(fine)), fine))


def two_phones(seed: int, living_room: Path, microphones: slice = slice(None)) -> Score:
    """Two looped WAVs through the measured room, at 25 to 45 dB under talk, at each microphone alone."""
    rng, plan = np.random.default_rng([seed, 13]), SOUND.plan
    sources, count = (
        rng.choice(plan.sources, 2, replace=False).tolist(),
        round(_PERIODS * plan.period_s * RATE),
    )
    snr_db, heard = rng.uniform(28, 42), 0.0
    with tempfile.TemporaryDirectory() as name:
        for number, source in enumerate(sources, 1):
            responses = wavfile.read(living_room / f"responses-{number}.wav")[1]
            start_s = rng.uniform(0.7, 3) * plan.period_s
            sent = _played(Path(name), source, start_s, rng.uniform(-50, 50), count)
            sound = signal.fftconvolve(sent[:, None], responses, axes=0)[:count]
            # Noise of variance 1 has a density of 2 a sample.
            pulse_energy = np.mean(sound[count // 2 :] ** 2) * plan.p * plan.slot_s * RATE
            heard = heard + sound * math.sqrt(2 * 10 ** ((snr_db + rng.uniform(-3, 3)) / 10) / pulse_energy)
        frames = (heard + rng.normal(size=np.shape(heard)) + voices(rng, count)[:, None])[:, microphones]
        wavfile.write(path := Path(name) / "room.wav", RATE, np.rint(10 * frames).astype(np.int16))
        events = _replay(path, "sound", "--channel", "all", "--format", "rs16")
    counts: Counter[str] = Counter()
    waits_s = []
    for receiver in {event.receiver for event in events}:
        own = [
            one for one in events if one.receiver == receiver and isinstance(one, Started | Period | Stopped)
        ]
        starts = [one for one in own if isinstance(one, Started)]
        counts.update(phantoms=sum(one.source not in sources for one in starts))
        for source in sources:
            begun = [one for one in starts if one.source == source]
            sure = [one for one in own if isinstance(one, Period) and one.source == source and one.certain]
            counts.update(runs=1, started_once=len(begun) == 1, became_certain=bool(sure))
            waits_s += [sure[0].time_s - begun[0].time_s] if sure else []
    return Score(counts, {"until_certain_s": waits_s})


def walking_tag(seed: int) -> Score:
    """Score the positions of the tag."""
    scene = walk_scene(seed)
    source, tag = next(iter(scene.transmitters.items()))
    results = physics.through_commands(scene, seed).results
    misses = [Miss.of(one, tag) for one in results if isinstance(one, Position) and one.source == source]
    counts = Counter(periods=tag.periods, placed=len(misses), covered=sum(miss.covered for miss in misses))
    return Score(counts, {"position_m": [miss.distance_m for miss in misses]})


def carried(seed: int) -> Score:
    """Score one microphone's periods of a phone that is carried through a reverberant room."""
    samples, arrivals_s = carried_in_a_room(seed)
    with tempfile.TemporaryDirectory() as name:
        wavfile.write(path := Path(name) / "room.wav", RATE, np.rint(32767 * samples).astype(np.int16))
        events = _replay(path, "sound")
    starts = [one.source for one in events if isinstance(one, Started)]
    certain = [one for one in events if isinstance(one, Period) and one.certain and one.source == 2]
    right = sum(int(np.abs(arrivals_s - one.time_s).min() < SOUND.plan.pulse_s / 2) for one in certain)
    counts = Counter(runs=1, started_once=starts.count(2) == 1, phantoms=len(starts) - starts.count(2))
    counts.update(periods=len(arrivals_s), right=right, certain_and_wrong=len(certain) - right)
    return Score(counts, {})


def radios(preset: str, seed: int) -> Score:
    """Score a recording of 8 bits, as from an RTL-SDR."""
    scene = radio_scene(preset, seed)
    with tempfile.TemporaryDirectory() as name:
        with SigmfWriter(Path(name) / "air", scene.sample_rate, datatype="cu8") as writer:
            for chunk in stream(scene, seed):
                writer.write(chunk)
        runs, phantoms = compare(scene, _replay(writer.meta_path, preset))
    counts = Counter(runs=len(runs), phantoms=len(phantoms))
    for heard in runs:
        counts.update(
            started_once=len(heard.starts) == 1,
            start_right=heard.start_right,
            ends_certain=heard.ends_certain,
            certain_and_wrong=heard.certain_and_wrong,
        )
    return Score(counts, {})


ROWS: dict[str, tuple[Callable[[int, Path], Score], int]] = {
    "living-room": (two_phones, 20),
    "walk": (lambda seed, _: walking_tag(seed), 40),
    "carried": (lambda seed, _: carried(seed), 40),
    "sdr": (lambda seed, _: radios("sdr", seed), 50),
    "module": (lambda seed, _: radios("module", seed), 50),
}

if __name__ == "__main__":
    physics.main(ROWS, __doc__)
