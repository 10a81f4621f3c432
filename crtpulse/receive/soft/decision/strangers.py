"""Transmitters that are heard but not reported: twins of a source that is on, and sources off the channel."""

from collections.abc import Iterator

from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.acquisition.alignment import acquire
from crtpulse.receive.soft.acquisition.search import Search
from crtpulse.receive.soft.decision.confirming import confirm, unaliased
from crtpulse.receive.soft.decision.following import retimed
from crtpulse.receive.soft.decision.lock_detector import tally_of
from crtpulse.receive.soft.decision.run import REPORTED, Run, State
from crtpulse.receive.soft.decision.table import RunTable
from crtpulse.receive.soft.decision.twins import is_twin
from crtpulse.receive.soft.signal.filters import Filter
from crtpulse.receive.soft.signal.history import History


def is_off_channel(grid: Grid, run: Run) -> bool:
    """Tell whether a run's carrier is surely outside the plan's tolerance."""
    (carrier, sigma), tolerance_hz = run.estimate.carrier, grid.plan.tolerance_hz
    slack = max(tuning.MISFIT_SIGMAS * sigma, tuning.OFF_CHANNEL / grid.pulse)
    return tolerance_hz is not None and abs(carrier + run.estimate.alias) > tolerance_hz * grid.fine_s + slack


def followed(history: History, run: Run) -> Run | None:
    """Return a run that is timed up to now, or None if its latest pulses are missing."""
    now, schedules = run.slot_at(history.now), history.schedules
    probes, timed = run.pulses(history, now - schedules.period // 2, now), retimed(history, run, now)
    tally = tally_of(timed.read(history, probes.slots), probes, schedules.q, run.estimate.level.mean)
    return timed if 2 * tally.seen >= tally.clear and not tally.is_cut_short else None


def displaces(grid: Grid, stranger: Run, reported: Run) -> bool:
    """Tell whether a stranger has the better claim to a source's number, since only it is on the channel."""
    return is_off_channel(grid, reported) and not is_off_channel(grid, stranger)


def find(history: History, channel: Search, runs: RunTable, threshold: float) -> Iterator[Run]:
    """Yield the strangers in the last period. Each should be in the table before the next is asked for."""
    grid, reported = history.grid, [run.source for run in runs.in_state(*REPORTED)]
    searches = [(one, reported) for one in Search.of_carriers(history)] if reported else []
    if channel.unexplained > tuning.LOOKOUT_SHARE / history.schedules.p:
        searches.append((Search.through(history, history.channel, history.now), reported))
    if _has_pulses_off_channel(history):
        whole_band = Filter(grid.pulse, 0.0, grid.window)
        searches.append((Search.through(history, whole_band, history.now), reported + runs.idle()))
    for search, sources in searches:
        for candidate in sorted(search.candidates(sources), key=lambda each: -each.score):
            key, own = -candidate.source, runs.get(candidate.source)
            if runs.get(key) or not (found := acquire(history, channel, candidate, key, history.oldest)):
                continue
            run = confirm(history, Run(key, *found), history.oldest, threshold, is_sought=False)
            if run.state is State.DROPPED or run.end is not None:
                continue
            run = unaliased(history, run)
            if own and is_twin(history, own, run):
                yield run.to(State.IGNORED, "another transmitter has this number", record=None)
            elif not own and is_off_channel(grid, run):
                yield run.to(State.IGNORED, "it is off the channel", record=None)


def _has_pulses_off_channel(history: History) -> bool:
    """Tell whether the whole band holds pulses that no known run explains, in a few of the latest slots."""
    grid = history.grid
    if grid.plan.tolerance_hz is None or not 0 < grid.pieces < grid.window:
        return False
    energy = history.latest_band_energy(tuning.LOOKOUT_PULSES * history.schedules.p)
    limit = 1 + tuning.HIGH_SNR / grid.window**0.5
    return len(energy) > tuning.LEAST_PULSES and bool(energy[-2] > limit * energy[len(energy) // 4])
