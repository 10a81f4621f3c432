"""The recordings that speed is measured on."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from crtpulse import Plan
from crtpulse.simulate import Run, Scene, synthesize

_LOOP_SAMPLES = 20_000_000


@dataclass(frozen=True)
class Work:
    """A plan, how many sources are on, and the files' lengths in millions of samples."""

    plan: Plan
    sample_rate: float
    sources: int
    lengths: tuple[int, int, int]

    def flags(self) -> list[str]:
        """Return what ``replay`` needs to read the file."""
        plan = self.plan
        values = {"p": plan.p, "q": plan.q, "slot": plan.slot_s, "offset": plan.offset_hz}
        values |= {"tolerance": plan.tolerance_hz or 0, "rate": self.sample_rate}
        return [f"--{name}={value}" for name, value in values.items()]

    def write(self, path: Path, millions: int) -> int:
        """Write a ci16 file that repeats a whole number of periods, and return how many samples it holds."""
        plan, rng = self.plan, np.random.default_rng(0)
        periods = round(_LOOP_SAMPLES / self.sample_rate / plan.period_s)
        runs = tuple(
            Run(int(source), -rng.random() * plan.period_s, periods + 2, rng.uniform(18, 28), cfo_hz)
            for source, cfo_hz in zip(
                rng.choice(plan.sources, self.sources, replace=False),
                rng.uniform(-2e3, 2e3, 99),
                strict=False,
            )
        )
        samples = synthesize(Scene(plan, self.sample_rate, periods * plan.period_s, runs, noise_rms=0.02))
        pairs = np.rint(samples.view(np.float32) * 32767).astype("<i2")
        loops = round(millions * 1e6 / len(samples))
        with path.open("wb") as file:
            for _ in range(loops):
                pairs.tofile(file)
            os.fsync(file.fileno())  # or the writing would go on behind the first runs
        return loops * len(samples)


WORK = {
    "wide": Work(Plan(7, 99, 100e-6, offset_hz=1e6, tolerance_hz=2e3), 8e6, 4, (200, 500, 2000)),
    "dense": Work(Plan(19, 723, 8e-6, offset_hz=100e3, tolerance_hz=2e3), 2e6, 10, (100, 400, 1000)),
}
