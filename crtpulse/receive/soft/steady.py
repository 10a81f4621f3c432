"""The steady state, in one compiled pass: every run is locked, and nothing else is on.

The pass takes the same steps as the state machine, with the same functions, but only while each has its usual
outcome. At anything else it hands the step to the machine, so the events do not depend on who took it.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from crtpulse.arrays import Floats, Integers
from crtpulse.receive.channel.filter import Frames
from crtpulse.receive.compiled import long_kernel, shared
from crtpulse.receive.plain_loops import copy_into
from crtpulse.receive.soft.acquisition.search import ChannelSearch, channel_search, search_channel
from crtpulse.receive.soft.decision import strangers
from crtpulse.receive.soft.decision.following import judge_period, period_tally, smoothed
from crtpulse.receive.soft.decision.lock_detector import doubt
from crtpulse.receive.soft.decision.run import Run, State, train_of
from crtpulse.receive.soft.report import period_figures
from crtpulse.receive.soft.response.echo_peaks import EchoLimits, echo_fold_spec, echo_levels, echo_limits
from crtpulse.receive.soft.response.multipath import Shapes, is_shape_due, multipath_sigma, shapes_for
from crtpulse.receive.soft.schedules import Probes
from crtpulse.receive.soft.signal.blanking import blank_alike
from crtpulse.receive.soft.signal.clock import first_slot_from
from crtpulse.receive.soft.signal.history import History
from crtpulse.receive.soft.signal.noise import LEVEL
from crtpulse.receive.soft.signal.store import Store, add_cells, add_frame, fold, latest
from crtpulse.receive.soft.tracking.discriminators import FIX_COLUMNS
from crtpulse.receive.soft.tracking.estimate import Estimate, as_numbers, from_numbers, has_high_snr
from crtpulse.receive.soft.tracking.loop import run_loop
from crtpulse.receive.soft.tuning import FIXES_KEPT

_KEY, _BEGIN, _START, _STEADY_FROM, _FIXES = range(5)


class _Runs(NamedTuple):
    """A row of each array for each run: its whole numbers, its estimate, and the slots that are read."""

    counts: Integers
    numbers: Floats
    fixes: Floats
    slots: Integers
    places: Integers


class Step(NamedTuple):
    """A step that the pass took, after the frame before ``end_frame``.

    Attributes:
        periods: For each, its source, the pulses seen, and its ``period_figures``.
        health: The position, the noise level, and the search's occupancy and crowding. It is empty for a step
            that the machine must finish.
    """

    end_frame: int
    periods: list[list[float]]
    health: list[float]


def can_follow(history: History, run: Run) -> bool:
    """Tell whether the pass can follow a run."""
    is_simple = not (run.echoes or run.pull or run.estimate.clock.bend)
    is_on_channel = not strangers.is_off_channel(history.scales, run.estimate)
    return run.state is State.LOCKED and run.heard == run.start and is_simple and is_on_channel


class SteadyPass:
    """Holds the runs while it follows them.

    Args:
        lookout: As in ``strangers``. The pass keeps it up to date.
        frames_per_step: The frames from one step to the next.
    """

    def __init__(self, history: History, runs: list[Run], lookout: Floats, frames_per_step: int) -> None:
        self._history, self._given, self._lookout, count = history, runs, lookout, len(runs)
        probes = [history.schedules.period_with_controls(run.source, 0) for run in runs]
        counts = [(run.key, run.begin, run.start, run.steady_from, len(run.estimate.fixes)) for run in runs]
        self._runs = _Runs(
            np.array(counts, np.int64, ndmin=2)[:count],
            np.array([as_numbers(run.estimate) for run in runs], np.float64, ndmin=2),
            np.empty((count, FIXES_KEPT, FIX_COLUMNS)),
            np.array([each.slots for each in probes], np.int64, ndmin=2),
            np.array([each.places for each in probes], np.int64, ndmin=2),
        )
        for fixes, run in zip(self._runs.fixes, runs, strict=True):
            fixes[: len(run.estimate.fixes)] = run.estimate.fixes
        self._search = channel_search(history, {run.source for run in runs})
        scales = history.scales
        self._settings = (frames_per_step, echo_limits(scales), shapes_for(scales, scales.pulse))

    def take(self, frames: Frames, first: int, due: int) -> Iterator[Step]:
        """Add frames from number ``first`` on, up to an unusual step. The next step is at frame ``due``."""
        history, signal = self._history, (frames.fine.view(np.float32), frames.energy, frames.bounds)
        end, steps, periods = _steps(
            history.store, self._runs, self._search, self._lookout, self._settings, signal, first, due
        )
        history.note_added(frames, first, end)
        rows, taken = periods.tolist(), 0
        for end_frame, count, *health in steps.tolist():
            yield Step(
                int(end_frame), rows[taken : (taken := int(count))], [] if math.isnan(health[0]) else health
            )

    def runs(self) -> list[Run]:
        """Return the runs as they are now."""
        runs, held = [], self._runs
        for run, counts, numbers, fixes in zip(
            self._given, held.counts.tolist(), held.numbers.tolist(), held.fixes, strict=False
        ):
            if (start := counts[_START]) > run.start:
                run = run._replace(
                    estimate=from_numbers(numbers, fixes[: counts[_FIXES]]),
                    start=start,
                    heard=start,
                    judged=max(run.judged, start),
                    steady_from=counts[_STEADY_FROM],
                    silent_periods=0,
                )
            runs.append(run)
        return runs


@long_kernel
def _steps(
    store: Store,
    runs: _Runs,
    search: ChannelSearch,
    lookout: Floats,
    settings: tuple[int, EchoLimits, Shapes],
    frames: tuple[Floats, Floats, Integers],
    first: int,
    due: int,
) -> tuple[int, Floats, Floats]:
    """Return the end of the frames that were added, a row for each step, and one for each period."""
    (frames_per_step, limits, shapes), (fine, energy, bounds), scales = settings, frames, store.scales
    most = len(runs.counts) * (int(fine.size / 2 / (scales.period * scales.slot)) + len(fine) + 3)
    steps, periods = np.full((len(fine) // frames_per_step + 1, 6), math.nan), np.empty((most, 9))
    end, step, reported = first, 0, 0
    while end < len(fine):
        raw = energy[bounds[end] : bounds[end + 1]]
        add_cells(store, raw, add_frame(store, fine[end], len(raw)))
        if (end := end + 1) < due:
            continue
        is_usual, occupancy, crowding, unexplained = search_channel(store, search)
        for run in range(len(runs.counts)):
            while is_usual and _is_whole(store, runs, run):
                is_usual = _follow(store, runs, run, limits, shapes, periods[reported])
                reported += is_usual
        is_usual = is_usual and _blank_and_look_around(store, runs, lookout, unexplained)
        steps[step, 0], steps[step, 1], step, due = end, reported, step + 1, end + frames_per_step
        if not is_usual:
            break
        copy_into((latest(store), store.noise[LEVEL], occupancy, crowding), steps[step - 1, 2:])
    return end, steps[:step], periods[:reported]


@shared
def _estimate(runs: _Runs, run: int) -> Estimate:
    return from_numbers(runs.numbers[run], runs.fixes[run, : runs.counts[run, _FIXES]])


@shared
def _is_whole(store: Store, runs: _Runs, run: int) -> bool:
    """Tell whether a run's next period has come in, with room for its echoes."""
    limit = first_slot_from(_estimate(runs, run).clock, latest(store)) - 1
    return bool(runs.counts[run, _START] + store.scales.period <= limit)


@shared
def _follow(store: Store, runs: _Runs, run: int, limits: EchoLimits, shapes: Shapes, report: Floats) -> bool:
    """Take a run through its next period and fill ``report``, or return False and leave it as it was."""
    scales, counts, before = store.scales, runs.counts[run], _estimate(runs, run)
    key, start = counts[_KEY], counts[_START]
    probes = Probes(_shifted(runs.slots[run], start), runs.places[run])
    estimate, reading, is_straight = run_loop(store, key, probes, before, 0.0, None)
    tally = period_tally(reading, probes, scales.q, before, estimate)
    if not is_straight or 2 * tally.heard < scales.q or doubt(tally, has_high_snr(store, before)):
        return False
    pulses = _shifted(store.pulses[key], start)
    if is_shape_due((start - counts[_BEGIN]) // scales.period) and (
        estimate.filter.width != scales.pulse or multipath_sigma(store, key, pulses, estimate, shapes) > 0
    ):
        return False
    scores = fold(
        store, estimate.clock, np.ones(1), estimate.filter, pulses, echo_fold_spec(store, estimate.filter)
    )
    levels = echo_levels(store, key, start, estimate, scores, limits)
    if sum(levels) or strangers.is_off_channel(scales, estimate):
        return False
    certain, is_steady = judge_period(store, start, before, estimate, tally)
    copy_into(
        (float(key), float(tally.seen_anyhow), *period_figures(scales, start, estimate, 0.0, certain)), report
    )
    copy_into(as_numbers(smoothed(store, before, estimate)), runs.numbers[run])
    copy_into(estimate.fixes.ravel(), runs.fixes[run].ravel())
    counts[_START], counts[_FIXES] = start + scales.period, len(estimate.fixes)
    counts[_STEADY_FROM] = counts[_STEADY_FROM] if is_steady else counts[_START]
    return True


@shared
def _blank_and_look_around(store: Store, runs: _Runs, lookout: Floats, unexplained: float) -> bool:
    """Bring the known trains up to date, unless they have moved or strangers must be searched for."""
    scales, now, table = store.scales, latest(store), np.empty_like(store.table)
    for run in range(len(runs.counts)):
        counts, estimate = runs.counts[run], _estimate(runs, run)
        span = (counts[_BEGIN] - 0.5, math.inf, counts[_START] + scales.period, estimate.clock.spacing)
        train = train_of(scales, counts[_KEY], estimate, counts[_START], *span)
        copy_into((float(train.key), *train[1:-1], 1.0 * train.is_echo), table[run])
    if not blank_alike(store.table, table, now, scales.period, scales.cell):
        return False
    if strangers.is_lookout_due(scales, lookout, now):
        if strangers.may_have_twins(scales, len(table), unexplained) or strangers.has_pulses_off_channel(
            store
        ):
            return False
        lookout[strangers.LAST_LOOK] = lookout[strangers.IN_VAIN_SINCE] = now
    copy_into(table.ravel(), store.table.ravel())
    return True


@shared
def _shifted(slots: Integers, start: int) -> Integers:
    shifted = np.empty_like(slots)
    for n in range(len(slots)):
        shifted[n] = slots[n] + start
    return shifted
