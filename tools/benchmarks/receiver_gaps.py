"""Scenes from which samples are lost, and what a receiver makes of them."""

from collections import Counter
from dataclasses import replace

import numpy as np

from benchmarks.receiver_scenes import PLAN, RATE, Rng, heard, scene_of, with_runs
from crtpulse import Event, Lost, Period, Started
from crtpulse.marks import Chunk
from crtpulse.receive import SoftReceiver
from crtpulse.simulate import Scene
from crtpulse.simulate.score import compare

#: A gap of known length, one of unknown length, and a drop that nothing marks.
KINDS = ("known", "unknown", "silent")
_PERIODS = 10


def receive_with_loss(kind: str, rng: Rng) -> tuple[Scene, list[Event]]:
    """Lose 30 samples to 1.5 periods while four sources are on. The events' times are made true again."""
    scene = with_runs(scene_of(rng), lambda run: replace(run, periods=_PERIODS))
    scene, samples = heard(replace(scene, duration_s=(_PERIODS + 5) * PLAN.period_s), rng)
    at = int(rng.uniform(1.5, 7) * PLAN.period_s * RATE)
    lost = int(np.exp(rng.uniform(np.log(30), np.log(1.5 * PLAN.period_s * RATE))))
    marks: dict[str, list[Chunk]] = {"known": [Lost(lost)], "unknown": [Lost(None)], "silent": []}
    events = SoftReceiver(PLAN, RATE).run([samples[:at], *marks[kind], samples[at + lost :]])
    shift_s = 0.0 if kind == "known" else lost / RATE
    return scene, [_on_true_time(event, scene, at / RATE, shift_s) for event in events]


def _on_true_time(event: Event, scene: Scene, loss_s: float, shift_s: float) -> Event:
    """A period with the loss inside it has two right times: by its pulses before, and by those after."""
    later = replace(event, time_s=event.time_s + shift_s)
    if event.time_s > loss_s:
        return later
    if not isinstance(event, Started | Period) or event.time_s < loss_s - PLAN.period_s:
        return event
    runs = [run for run in compare(scene, [])[0] if run.run.source == event.source]
    return later if any(run.is_right(later) for run in runs) else event


def count_with_loss(kind: str, seed: int) -> Counter[str]:
    """Count the runs of one draw that were kept, and those that went wrong."""
    scene, events = receive_with_loss(kind, np.random.default_rng([KINDS.index(kind), seed]))
    runs, phantoms = compare(scene, events)
    counts = Counter(runs=len(runs), phantoms=len(phantoms))
    for run in runs:
        counts.update(
            kept=run.ends_certain and run.stop_right,
            started_twice=len(run.starts) > 1,
            certain_and_wrong=run.certain_and_wrong,
        )
    return counts
