"""Transmitters that are heard but not reported: twins of a source that is on, and sources off the channel."""

import math

from crtpulse.arrays import Floats
from crtpulse.receive.compiled import kernel, shared
from crtpulse.receive.plain_loops import ranked
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.acquisition.alignment import acquire
from crtpulse.receive.soft.acquisition.search import Candidate, Search
from crtpulse.receive.soft.decision.confirming import confirm, unaliased
from crtpulse.receive.soft.decision.following import retimed
from crtpulse.receive.soft.decision.lock_detector import is_cut_short, tally_of
from crtpulse.receive.soft.decision.run import REPORTED, Run, State
from crtpulse.receive.soft.decision.table import RunTable
from crtpulse.receive.soft.decision.twins import is_twin, may_be_twin
from crtpulse.receive.soft.scales import Scales
from crtpulse.receive.soft.signal.filters import Filter
from crtpulse.receive.soft.signal.history import History
from crtpulse.receive.soft.signal.store import Store, latest_band_energy
from crtpulse.receive.soft.tracking.estimate import Estimate

#: The positions in a lookout: of the last look for strangers, and since which looks have searched in vain.
LAST_LOOK, IN_VAIN_SINCE = range(2)


@shared
def is_lookout_due(scales: Scales, lookout: Floats, now: float) -> bool:
    """Tell whether it is time to look for strangers."""
    in_vain = tuning.LOOKOUT_PATIENCE * (lookout[LAST_LOOK] - lookout[IN_VAIN_SINCE])
    patience = min(in_vain, tuning.LONGEST_LOOKOUT_S / scales.fine_s)
    return bool(
        now >= lookout[LAST_LOOK] + max(tuning.LOOKOUT_PERIODS * scales.period * scales.slot, patience)
    )


@shared
def is_off_channel(scales: Scales, estimate: Estimate) -> bool:
    """Tell whether a carrier is surely outside the plan's tolerance."""
    carrier, sigma = estimate.carrier
    slack = max(tuning.MISFIT_SIGMAS * sigma, tuning.OFF_CHANNEL / scales.pulse)
    return abs(carrier + estimate.alias) > scales.tolerance + slack


@shared
def may_have_twins(scales: Scales, reported: int, unexplained: float) -> bool:
    """Tell whether the channel's unexplained cells could hold a twin of one of so many runs."""
    return reported > 0 and unexplained > tuning.LOOKOUT_SHARE / scales.p


@shared
def has_pulses_off_channel(store: Store) -> bool:
    """Tell whether the whole band holds pulses that no known run explains, in a few of the latest slots."""
    scales = store.scales
    if math.isinf(scales.tolerance) or not 0 < scales.pieces < scales.window:
        return False
    energy = latest_band_energy(store, tuning.LOOKOUT_PULSES * scales.p)
    return len(energy) > tuning.LEAST_PULSES and _has_two_over(
        energy, 1 + tuning.HIGH_SNR / math.sqrt(scales.window)
    )


@kernel
def _has_two_over(values: Floats, factor: float) -> bool:
    """Tell whether two values are over the lower quartile by a factor."""
    return ranked(values, len(values) - 2) > factor * ranked(values, len(values) // 4)


def followed(history: History, run: Run) -> Run | None:
    """Return a run that is timed up to now, or None if its latest pulses are missing."""
    now, schedules = run.slot_at(history.now), history.schedules
    probes, timed = run.pulses(history, now - schedules.period // 2, now), retimed(history, run, now)
    tally = tally_of(timed.read(history, probes.slots), probes, schedules.q, run.estimate.level.mean)
    return timed if 2 * tally.seen >= tally.clear and not is_cut_short(tally) else None


def displaces(scales: Scales, stranger: Run, reported: Run) -> bool:
    """Tell whether a stranger has the better claim to a source's number, since only it is on the channel."""
    return is_off_channel(scales, reported.estimate) and not is_off_channel(scales, stranger.estimate)


def searches(history: History, channel: Search, runs: RunTable) -> list[tuple[Search, list[int]]]:
    """Return the searches of the last period that could find a stranger, each with the sources to try."""
    grid, reported = history.grid, [run.source for run in runs.in_state(*REPORTED)]
    found = [(one, reported) for one in Search.of_carriers(history)] if reported else []
    if may_have_twins(history.scales, len(reported), channel.unexplained):
        found.append((Search.through(history, history.channel, history.now), reported))
    if has_pulses_off_channel(history.store):
        whole_band = Filter(grid.pulse, 0.0, grid.window)
        found.append((Search.through(history, whole_band, history.now), reported + runs.idle()))
    return found


def stranger_of(
    history: History, channel: Search, candidate: Candidate, runs: RunTable, threshold: float
) -> Run | None:
    """Return a candidate as an ignored run, if it is a twin or is off the channel."""
    key, own, scales = -candidate.source, runs.get(candidate.source), history.scales
    if runs.get(key) or not (found := acquire(history, channel, candidate, key, history.oldest)):
        return None
    run = Run(key, *found)
    if not (may_be_twin(run) if own else _may_be_off_channel(history, run)):
        return None  # as with the leakage of sources that are starting, which would be costly to weigh
    run = confirm(history, run, history.oldest, threshold, is_sought=False)
    if run.state is State.DROPPED or run.end is not None:
        return None
    run = unaliased(history, run)
    if own and is_twin(history, own, run):
        return run.to(State.IGNORED, "another transmitter has this number", record=None)
    if not own and is_off_channel(scales, run.estimate):
        return run.to(State.IGNORED, "it is off the channel", record=None)
    return None


def _may_be_off_channel(history: History, run: Run) -> bool:
    """Tell whether a better fit could satisfy ``is_off_channel``. Only a matched filter gives a carrier."""
    if run.estimate.filter.pieces != 1:
        return False
    scales, estimate = history.scales, unaliased(history, run).estimate
    carrier, sigma = estimate.carrier
    furthest = abs(carrier + estimate.alias) + tuning.MISFIT_SIGMAS * sigma
    return furthest >= scales.tolerance + tuning.OFF_CHANNEL / scales.pulse / 2
