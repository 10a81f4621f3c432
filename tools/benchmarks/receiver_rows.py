"""The rows of the receiver's table, and what is counted in one draw of a row."""

import itertools
import math
import zlib
from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks import field_scenes as field
from benchmarks import receiver_fading as fading
from benchmarks import receiver_scenes as scenes
from crtpulse import Event, Health, Period, Started
from crtpulse.arrays import Samples
from crtpulse.receive import make_receiver
from crtpulse.simulate import Scene
from crtpulse.simulate.score import ScoredRun, compare

ROWS: dict[str, Callable[[scenes.Rng], scenes.Draw]] = {
    "18-28 dB": scenes.plain,
    "equal power on one grid": scenes.one_grid,
    "five of six on": partial(scenes.plain, count=5),
    "stop and return": scenes.returning,
    "2 dB": partial(scenes.plain, snr_db=(2, 2)),
    "48 dB beside 8-10 dB": scenes.near_far,
    "listening starts late": scenes.late_join,
    "100 ppm for 40 periods": scenes.drifting,
    "DC spike, carrier at 100 kHz": partial(scenes.dc_spike, offset_hz=100e3),
    "DC spike, carrier at 0": partial(scenes.dc_spike, offset_hz=0.0),
    "carrier off channel": scenes.neighbour,
    "12 dB gain step": scenes.gain_step,
    "spike, carrier and step": scenes.cheap_radio,
    "clipping": scenes.clipped,
    "any scale": scenes.any_scale,
    "10% of pulses missing": scenes.missing_pulses,
    "Rician fading": fading.rician,
    "selective fading": fading.selective,
    "multipath": fading.multipath,
    "two sources with strong echoes": scenes.echoing,
    "among foreign pulses": scenes.among_clutter,
    "no source: noise": scenes.noise_only,
    "no source: foreign pulses": scenes.clutter_only,
    "no source: pulse trains": scenes.trains_only,
    "no source: a carrier": scenes.carrier_only,
}

FIELD_ROWS: dict[str, Callable[[scenes.Rng], scenes.Draw]] = {
    "any carrier, 3 dB": field.loose_carrier,
    "carriers within 30 kHz, 3 dB": partial(field.loose_carrier, tolerance_hz=30e3),
    "any carrier, 10-45 dB": partial(field.loose_carrier, snr_db=(10, 45)),
    "off the channel": field.off_channel,
    "mirrored": partial(field.off_channel, mirror=True),
    "I and Q swapped": field.swapped,
    "image and echo": field.imaged,
    "image and echo, any carrier": partial(field.imaged, plan=field.ANY_CARRIER),
    "modules": field.modules,
    "walking": field.walking,
    "twins": field.twins,
    "reboot": field.rebooting,
}

# An event counts as out at the end of the chunk that gave it.
_CHUNK_SAMPLES = 2000


def draw(row: str, seed: int) -> scenes.Draw:
    """Return one draw of a row."""
    return (ROWS | FIELD_ROWS)[row](np.random.default_rng([zlib.crc32(row.encode()), seed]))


def count(scene: Scene, samples: Samples, method: str = "soft") -> Counter[str]:
    """Receive a draw, and count what came of it. The squared errors of timing are in square picoseconds."""
    receiver = make_receiver(method, scene.plan, scene.sample_rate, real=scene.real)
    out_s: dict[Event, float] = {}
    for first in range(0, len(samples), _CHUNK_SAMPLES):
        out_s |= dict.fromkeys(receiver.feed(samples[first : first + _CHUNK_SAMPLES]), receiver.time_s)
    out_s |= dict.fromkeys(receiver.flush(), receiver.time_s)
    runs, phantoms = compare(scene, out_s)
    counts = Counter(runs=len(runs), phantoms=len(phantoms))
    counts["overloaded"] = any(isinstance(event, Health) and event.overloaded for event in out_s)
    counts.update(_told(scene, [event for event in out_s if isinstance(event, Health)]))
    for heard in runs:
        start: Started | None = heard.starts[0] if heard.starts else None
        counts.update(
            identified=start is not None,
            start_right=heard.start_right,
            start_certain=start is not None and start.certain,
            prompt=start is not None and out_s[start] <= start.time_s + 2 * scene.plan.period_s,
            ends_certain=heard.ends_certain,
            stop_right=heard.stop_right
            if heard.run.stop_s(scene.plan) < scene.duration_s
            else not heard.stops,
            started_twice=len(heard.starts) > 1,
            certain_and_wrong=heard.certain_and_wrong,
        )
        counts["periods_sent"] += len(heard.run.period_starts_s(scene.plan)) - 1
        for period in filter(heard.is_right, heard.periods):
            counts.update(judged := _judge_period(heard, period))
            counts["last_carrier_right"] += bool(
                start and judged["carrier_right"] and period is heard.periods[-1]
            )
    return counts


def sigma_over_error(counts: Counter[str]) -> float:
    """Return the factor by which ``sigma_s`` overstates the errors of the periods that are right."""
    return 1000 * math.sqrt(counts["periods"] / counts["squared_sigmas_off"])


def _judge_period(heard: ScoredRun, period: Period) -> dict[str, int]:
    plan, run, error_s = heard.plan, heard.run, heard.error_s(period)
    carrier_hz = plan.offset_hz + run.cfo_hz + run.drift_hz_per_s * (period.time_s - run.start_s)
    return {
        "periods": 1,
        "periods_certain": period.certain,
        "squared_errors": round((error_s * 1e12) ** 2),
        "squared_sigmas_off": round((1000 * error_s / period.sigma_s) ** 2),
        "within_two_sigma": abs(error_s) < 2 * period.sigma_s,
        "certain_and_3_us_out": period.certain and abs(error_s) > 3e-6,
        "carrier_right": period.carrier_hz is not None and abs(period.carrier_hz - carrier_hz) < 1e3,
        "width_right": abs((period.width_s or 0) / (run.width_s or plan.pulse_s) - 1) < 0.03,
    }


def _told(scene: Scene, healths: list[Health]) -> dict[str, int]:
    """Count the twins and the carriers off the channel, and what the ``health`` events said of them."""
    plan = scene.plan
    twins = {
        one.source
        for one, other in itertools.permutations(scene.runs, 2)
        if one.source == other.source and one.start_s <= other.start_s < one.stop_s(plan)
    }
    named = {source for health in healths for source in health.duplicate_sources}
    reach_hz = plan.tolerance_hz or math.inf
    strays = [plan.offset_hz + run.cfo_hz for run in scene.runs if abs(run.cfo_hz) > reach_hz]
    told = [carrier_hz for health in healths for carrier_hz in health.off_channel_hz]
    matches = np.abs(np.subtract.outer(strays, told)) < 1e3
    return {
        "to_tell": len(twins) + len(strays),
        "told": len(twins & named) + int(matches.any(axis=1).sum()),
        "told_wrongly": bool(named - twins) or not matches.any(axis=0).all(),
    }
