"""Detection against SNR: trials of both receivers, and the limit that theory sets."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from crtpulse.plan import Plan
from crtpulse.receive import make_receiver
from crtpulse.simulate.draw import draw_scene
from crtpulse.simulate.score import compare
from crtpulse.simulate.synthesis import stream


class Detections(NamedTuple):
    """Counts of runs, and of starts that belong to no run."""

    soft: int
    soft_certain: int
    exact: int
    soft_phantoms: int
    exact_phantoms: int


@dataclass(frozen=True)
class Trial:
    """One draw of equal sources on one slot grid, which is the setting that Algorithm 1 needs."""

    plan: Plan
    sample_rate: float
    users: int
    periods: int
    snr_db: float
    false_alarm_rate: float
    seed: tuple[int, ...]

    def run(self) -> Detections:
        """Give the same samples to both receivers."""
        plan, rng = self.plan, np.random.default_rng(self.seed)
        sources = rng.choice(plan.sources, self.users, replace=False).tolist()
        levels_db = (self.snr_db, self.snr_db)
        scene = draw_scene(
            plan, self.sample_rate, rng, sources=sources, periods=self.periods, snr_db=levels_db, aligned=True
        )
        noise_seed = int(rng.integers(1 << 62))
        receivers = (
            make_receiver("soft", plan, self.sample_rate, false_alarm_rate=self.false_alarm_rate),
            make_receiver("exact", plan, self.sample_rate),
        )
        (soft, soft_phantoms), (exact, exact_phantoms) = (
            compare(scene, receiver.run(stream(scene, noise_seed))) for receiver in receivers
        )
        return Detections(
            soft=sum(bool(heard.starts) for heard in soft),
            soft_certain=sum(heard.ends_certain for heard in soft),
            exact=sum(bool(heard.starts) for heard in exact),
            soft_phantoms=len(soft_phantoms),
            exact_phantoms=len(exact_phantoms),
        )


def detection_limit(plan: Plan, periods: int, snr_db: float, false_alarm_rate: float) -> float:
    """Return the chance that an ideal energy detector finds a lone run of ``periods`` periods.

    It knows the noise level, the carrier, the clock rate and the run's length, and sums the matched filter's
    energy over all N pulses. It tries every source at starts one pulse apart. Twice the sum is chi-square
    with 2N degrees of freedom, and with a source its non-centrality is 2N E/N0 (Marcum's model).
    """
    from scipy import stats

    dof = 2 * plan.q * periods
    chance = min(false_alarm_rate * plan.pulse_s / (plan.p - 1), 1.0)
    return float(stats.ncx2.sf(stats.chi2.isf(chance, dof), dof, dof * 10 ** (snr_db / 10)))
