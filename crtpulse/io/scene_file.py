"""Scene files: receivers, transmitters and targets, for the simulator."""

import math
import os
import reprlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from crtpulse.arrays import Samples, to_float
from crtpulse.checks import as_number, finite_number, known_keys, positive_number, whole_number
from crtpulse.errors import InputError
from crtpulse.io.recordings import open_recording
from crtpulse.io.toml_file import errors_in, read_toml
from crtpulse.locate.site import by_source, point, section
from crtpulse.plan import MAX_CLOCK_PPM, Plan
from crtpulse.simulate.geometry import Building, GeometricScene, Station, Target, Transmitter
from crtpulse.simulate.limits import MAX_SNR_DB, ample_sample_rate, check_size, within
from crtpulse.units import parse_hertz, parse_seconds
from crtpulse.utc import parse_utc

MAX_TARGETS = 100

_SECTIONS = ("plan", "receivers", "transmitters", "targets", "buildings")
_SETTINGS = (
    "sample_rate",
    "duration_s",
    "speed_mps",
    "bounds_m",
    "reverberation_s",
    "real",
    "frequency_hz",
    "utc",
)
_CHANNEL_KEYS = ("velocity_mps", "snr_at_m", "echoes", "targets", "buildings", "reverberation_s")
_MAX_TIME_S = 1e6
_DEFAULT_PERIODS = 12
_MAX_TURN_DEG_PER_S = 3600.0
_MAX_CROSS_SECTION_M2 = 1e9
_MAX_DISTANCE_M = 1e9
_MAX_RESPONSE_SAMPLES = 20_000_000


def load_scene(path: str | os.PathLike[str]) -> GeometricScene:
    """Read a scene file."""
    table = read_toml(path, "scene")
    with errors_in(path):
        return _scene(table, Path(path).parent)


def _scene(table: Mapping[str, Any], folder: Path) -> GeometricScene:
    known_keys("scene", table, _SETTINGS + _SECTIONS)
    if "plan" not in table:
        raise InputError("the scene lacks a [plan] section; give it p, q and slot_s")
    plan = Plan.from_dict(section(table, "plan"))
    settings = {key: _value(key, table[key], None) for key in _SETTINGS if key in table}
    settings["utc_ns"] = settings.pop("utc", None)
    sample_rate = settings.setdefault("sample_rate", ample_sample_rate(plan))
    duration_s = settings.setdefault("duration_s", _DEFAULT_PERIODS * plan.period_s)
    check_size(duration_s * sample_rate, 0)

    receivers: dict[str, Station] = {}
    dimensions = None
    for name, entry in section(table, "receivers").items():
        with errors_in(f"receiver {name}"):
            receivers[name] = Station(**_entry(Station, entry, dimensions))
            dimensions = len(receivers[name].position_m)

    transmitters = {}
    for key, entry in by_source(section(table, "transmitters")).items():
        source = whole_number("the source that a transmitter goes by", key)
        with errors_in(f"transmitter {source}"):
            plan.pulse_times_s(source)  # refuses a source that the plan does not have
            values = _entry(Transmitter, entry, dimensions)
            if "responses" in values:
                if others := [key for key in _CHANNEL_KEYS if key in values or table.get(key)]:
                    raise InputError(f"its responses are its whole channel; remove {' and '.join(others)}")
                values["responses"] = _responses(folder / values["responses"], sample_rate, len(receivers))
            transmitters[source] = _transmitter(values, source, plan, duration_s)

    targets = tuple(Target(**values) for values in _reflectors(Target, table, dimensions))
    buildings = tuple(Building(**values) for values in _reflectors(Building, table, dimensions))
    scene = GeometricScene(
        plan=plan,
        receivers=receivers,
        transmitters=transmitters,
        targets=targets,
        buildings=buildings,
        **settings,
    )
    for body in (*transmitters.values(), *targets):
        if np.linalg.norm(body.velocity_mps or 0.0) > scene.speed_mps / 10:
            raise InputError("a velocity_mps is over a tenth of speed_mps, which is too fast to simulate")
    return scene


def _reflectors(
    kind: type[Target | Building], table: Mapping[str, Any], dimensions: int | None
) -> Iterator[dict[str, Any]]:
    entries = table.get(f"{(name := kind.__name__.lower())}s", [])
    if not isinstance(entries, list) or len(entries) > MAX_TARGETS:
        raise InputError(f"begin each {name} with the line [[{name}s]], and give at most {MAX_TARGETS}")
    for number, entry in enumerate(entries, 1):
        with errors_in(f"{name} {number}"):
            values = _entry(kind, entry, dimensions)
            if {"power_db", "cross_section_m2"} <= values.keys():
                raise InputError("either of power_db and cross_section_m2 sets its level; remove one")
        yield values


def _responses(path: Path, sample_rate: float, receivers: int) -> Samples:
    """Read a recording of impulse responses, with a channel for each receiver, at the scene's sample rate."""
    recording = open_recording(path, channel="all")
    channels, count = recording.facts.channels(), recording.sample_count or math.inf
    if channels != receivers:
        raise InputError(f"{path} has {channels} channels; give one for each of the {receivers} receivers")
    if not math.isclose(recording.sample_rate, sample_rate):
        raise InputError(f"{path} has another sample rate; set sample_rate = {recording.sample_rate:g}")
    if count * channels > _MAX_RESPONSE_SAMPLES:
        raise InputError(
            f"{path} is too long for impulse responses; cut it to {_MAX_RESPONSE_SAMPLES:,} samples"
        )
    frames = np.concatenate([chunk for chunk in recording.chunks() if isinstance(chunk, np.ndarray)])
    if not (responses := to_float(frames.reshape(-1, *frames.shape[2:])).reshape(-1, channels)).any():
        raise InputError(f"{path} is silent; give measured impulse responses")
    return responses


def _transmitter(values: dict[str, Any], source: int, plan: Plan, duration_s: float) -> Transmitter:
    if values.get("known") and any(values.get("velocity_mps", ())):
        raise InputError("a known transmitter stands still; remove its velocity_mps, or known")
    # Steps of the golden ratio keep the default starts apart, and off each other's slot grids.
    start_s = values.setdefault("start_s", (1.1 + source * (math.sqrt(5) - 1) / 2 % 1) * plan.period_s)
    values.setdefault("periods", max(math.ceil((duration_s - start_s) / plan.period_s), 1))
    return Transmitter(**values)


def _entry(
    kind: type[Station | Transmitter | Target | Building], entry: Any, dimensions: int | None
) -> dict[str, Any]:
    table = entry if isinstance(entry, Mapping) else {"position_m": entry}
    known_keys("scene", table, [field.name for field in fields(kind)])
    if "position_m" not in table:
        raise InputError("position_m is missing; give it like position_m = [10.0, -2.5]")
    return {key: _value(key, value, dimensions) for key, value in table.items()}


def _value(key: str, value: Any, dimensions: int | None) -> Any:
    def quantity(parse: Callable[[str], float]) -> float:
        return parse(value) if isinstance(value, str) else finite_number(key, value)

    value = value if key == "responses" else as_number(value)
    match key:
        case "position_m" | "velocity_mps":
            return tuple(point(key, value, dimensions).tolist())
        case "known" | "real" if not isinstance(value, bool):
            raise InputError(f"{key} must be true or false, not {reprlib.repr(value)}")
        case "periods" if whole_number(key, value) < 1:
            raise InputError(f"a run lasts at least one period, not {value}")
        case "utc":
            return parse_utc(str(value))
        case "sample_rate" | "frequency_hz":
            return positive_number(key, quantity(parse_hertz))
        case "cfo_hz":
            return quantity(parse_hertz)
        case "duration_s" | "delay_s" | "start_s" | "stop_s" | "clock_offset_s":
            return within(key, quantity(parse_seconds), _MAX_TIME_S)
        case "clock_ppm":
            return within(key, value, MAX_CLOCK_PPM)
        case "turn_deg_per_s":
            return within(key, value, _MAX_TURN_DEG_PER_S)
        case "coherence_s" | "reverberation_s":
            return within(key, positive_number(key, quantity(parse_seconds)), _MAX_TIME_S)
        case "cross_section_m2":
            return within(key, positive_number(key, value), _MAX_CROSS_SECTION_M2)
        case "responses" if not isinstance(value, str):
            raise InputError('responses must name a file in quotes, like "room.wav"')
        case "echoes":
            is_list = isinstance(value, list) and len(value) <= MAX_TARGETS
            if not (is_list and all(isinstance(pair, list) and len(pair) == 2 for pair in value)):
                raise InputError(
                    f'echoes must be up to {MAX_TARGETS} delays with levels, like [["7us", -30]]'
                )
            return tuple(
                (
                    positive_number("an echo's delay", _value("delay_s", delay, None)),
                    _value("power_db", db, None),
                )
                for delay, db in value
            )
        case "snr_at_m":
            return within(key, positive_number(key, value), _MAX_DISTANCE_M)
        case "speed_mps":
            return finite_number(key, value)
        case "snr_db" | "power_db":
            return within(key, value, MAX_SNR_DB)
    return value
