"""Transmitters that are heard but not reported: twins of a source that is on, and sources off the channel."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from crtpulse.arrays import Complexes
from crtpulse.receive.channel.grid import Grid
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.acquisition.alignment import acquire
from crtpulse.receive.soft.acquisition.carrier import find_alias
from crtpulse.receive.soft.acquisition.search import Search
from crtpulse.receive.soft.decision.confirming import confirm
from crtpulse.receive.soft.decision.following import retimed
from crtpulse.receive.soft.decision.lock_detector import tally_of
from crtpulse.receive.soft.decision.run import REPORTED, Run, State
from crtpulse.receive.soft.schedules import Probes
from crtpulse.receive.soft.signal.correlator import COLLIDED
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


def find(history: History, channel: Search, runs: Mapping[int, Run], threshold: float) -> Iterator[Run]:
    """Yield the strangers in the last period. Each should be blanked before the next is asked for."""
    reported = [key for key, run in runs.items() if run.state in REPORTED and -key not in runs]
    searches = [(one, reported) for one in Search.of_carriers(history)] if reported else []
    if channel.unexplained > tuning.LOOKOUT_SHARE / history.schedules.p:
        searches.append((Search.through(history, history.channel, history.now), reported))
    if _has_pulses_off_channel(history):
        others = [
            key for key in history.grid.plan.sources if key in reported or not {key, -key} & runs.keys()
        ]
        searches.append((Search.through(history, _whole_band(history.grid), history.now), others))
    for search, sources in searches:
        for candidate in sorted(search.candidates(sources), key=lambda each: -each.score):
            source = candidate.source
            if -source in runs or not (
                found := acquire(history, channel, candidate, -source, history.oldest)
            ):
                continue
            run = confirm(history, Run(-source, *found), history.oldest, threshold, is_sought=False)
            if run.state is State.DROPPED or run.end is not None:
                continue
            slots = run.pulses(history, run.begin, run.slot_at(history.now)).slots
            run = run._replace(estimate=run.estimate._replace(alias=find_alias(history, run.estimate, slots)))
            if source in runs and _is_twin(history, runs[source], run):
                yield run.to(State.IGNORED, "another transmitter has this number", record=None)
            elif source not in runs and is_off_channel(history.grid, run):
                yield run.to(State.IGNORED, "it is off the channel", record=None)


def _whole_band(grid: Grid) -> Filter:
    return Filter(grid.pulse, 0.0, grid.window)


def _has_pulses_off_channel(history: History) -> bool:
    """Tell whether, in a sample of the latest slots, the whole band holds pulses that no known run explains."""
    grid = history.grid
    if grid.plan.tolerance_hz is None or not 0 < grid.pieces < grid.window:
        return False
    energy = history.latest_band_energy(tuning.LOOKOUT_PULSES * history.schedules.p)
    limit = 1 + tuning.HIGH_SNR / grid.window**0.5
    return len(energy) > tuning.LEAST_PULSES and bool(energy[-2] > limit * energy[len(energy) // 4])


def _is_twin(history: History, run: Run, copy: Run) -> bool:
    """Tell whether a second copy of a run's pulses comes from another transmitter, and is no echo or image.

    An echo follows the phase of each direct pulse, and an image follows its conjugate. Two transmitters with
    steady carriers follow each other too, but with a beat, and they need not start together.
    """
    grid, period, now = history.grid, history.schedules.period, run.slot_at(history.now)
    delay = math.remainder(copy.at(copy.start) - run.at(run.start), history.period)
    if abs(delay) < grid.pulse or not _is_on_beside(history, run, copy):
        return False
    faster = abs(copy.estimate.clock.spacing / run.estimate.clock.spacing - 1) * history.period
    if grid.real and (faster > tuning.CLOCK_JUMP * grid.pulse or run.estimate.clock.bend):
        return False  # the echoes of a moving source of sound have a rate and a Doppler shift of their own
    is_alike = (
        copy.estimate.level.mean > tuning.TWIN_LEVEL * run.estimate.level.mean
        and copy.estimate.has_high_snr(history)
    )
    came_later = copy.at(copy.begin) > max(
        run.at(run.begin) + history.period, history.oldest + history.period / 2
    )
    if is_alike and came_later:
        return True
    if run.estimate.filter.pieces != 1 or copy.estimate.filter.pieces != 1:
        return False
    coherence, pairs, beat = max(_coherence(history, run, copy, now - 2 * period, now))
    return pairs > tuning.TWIN_PAIRS and (coherence < tuning.ECHO_COHERENCE or (is_alike and beat))


def _is_on_beside(history: History, run: Run, copy: Run) -> bool:
    """Tell whether a run's latest pulses are there where the copy has none. If not, it has become the copy."""
    schedules, now = history.schedules, run.slot_at(history.now)
    probes = run.pulses(history, max(run.slot_at(copy.at(copy.begin)), now - schedules.period), now)
    edges = run.estimate.clock.at_each(probes.slots)
    others = copy.estimate.clock.at_each(
        copy.pulses(
            history, copy.slot_at(history.now) - schedules.period - 1, copy.slot_at(history.now) + 1
        ).slots
    )
    alone = np.searchsorted(others, edges - history.grid.pulse) == np.searchsorted(
        others, edges + history.grid.pulse
    )
    tally = tally_of(
        run.read(history, probes.slots[alone]),
        Probes(probes.slots[alone], probes.places[alone]),
        schedules.q,
        run.estimate.level.mean,
    )
    return tally.seen >= max(tuning.LOCK_SHARE * tally.clear, tuning.LEAST_PULSES)


def _coherence(
    history: History, run: Run, copy: Run, first: int, end: int
) -> Iterator[tuple[float, int, bool]]:
    """Yield, for each way to pair two copies' pulses, max |sum(z_n exp(-jwn))|^2 / N over w, N, and if w > 0.

    Here z_n is the phase of one pulse against the other's. It is about 1 by chance, and N for an echo.
    """
    schedules, offset = history.schedules, copy.slot_at(run.at(first) - history.grid.slot / 2)
    direct = _phases(history, run, first, end)
    shift = (copy.start - offset - run.start + first) % schedules.period
    second = _phases(history, copy, offset - schedules.period, offset + end - first + schedules.period)
    for steps in range(-tuning.TWIN_STEPS, tuning.TWIN_STEPS + 1):  # its start may be a sidelobe
        lag = (shift + steps * schedules.step(run.source)) % schedules.period
        for paired in (second[each : each + len(direct)] for each in (lag, lag + schedules.period)):
            for products in (paired * direct.conj(), paired * direct):
                pairs, power = np.count_nonzero(products), np.abs(np.fft.fft(products, 2 * len(direct))) ** 2
                yield (
                    float(power.max()) / max(pairs, 1),
                    pairs,
                    bool(power[:2].max() < power.max() / 4 > power[-1]),
                )


def _phases(history: History, run: Run, first: int, end: int) -> Complexes:
    """Return, for each slot, the phase of the run's pulse as a unit number, or 0 if it has no clear one."""
    slots = run.pulses(history, max(first, run.begin), end).slots
    slots = slots[run.read(history, slots)[COLLIDED] == 0]
    (width, carrier, _), starts = run.estimate.filter, np.rint(run.estimate.clock.at_each(slots))
    sums = history.windows(starts, round(width)) @ np.exp(-2j * np.pi * carrier * np.arange(round(width)))
    phases = np.zeros(end - first, dtype=np.complex128)
    # Each is referred to its own leading edge, since a pulse and its echo fall differently between samples.
    turned = sums * np.exp(
        2j
        * np.pi
        * (carrier + history.grid.plan.offset_hz * history.grid.fine_s)
        * (run.estimate.clock.at_each(slots) - starts)
    )
    turned *= np.exp(2j * np.pi * history.grid.plan.offset_hz * history.grid.fine_s * starts)
    phases[slots - first] = turned / np.maximum(np.abs(sums), 1e-30)
    return phases
