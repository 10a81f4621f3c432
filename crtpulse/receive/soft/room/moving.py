"""Which of the energy path's runs move, and so have no steady response."""

import math

import numpy as np

from crtpulse.arrays import Floats
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.decision.run import Run
from crtpulse.receive.soft.signal.history import History


def moving_pulses(runs: list[Run], history: History) -> dict[int, Floats]:
    """Return each run's latest leading edges if they come too fast or slowly for a crystal, and else none."""
    edges, period = {}, history.schedules.period
    for run in runs:
        clock, now = run.estimate.clock, run.slot_at(history.now)
        # All of the room's window counts, since a source that passes by seems for a moment to stand still.
        first = max(run.begin, now - tuning.ROOM_PERIODS * period)
        halves = np.diff(clock.at_each(np.arange(first, max(now, first + period) + 1, period / 2)))
        doubt = tuning.MISFIT_SIGMAS * math.sqrt(clock.spacing_variance) / clock.spacing
        is_moving = np.abs(2 * halves / history.period - 1).max() - doubt > tuning.MOVING_PPM * 1e-6
        edges[run.source] = clock.at_each(run.pulses(history, first, now).slots) if is_moving else np.zeros(0)
    return edges
