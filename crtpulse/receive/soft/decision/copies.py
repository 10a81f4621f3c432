"""What two tracks of one schedule are to each other: two paths, a pulse and its image, or two transmitters.

An echo follows the phase of each direct pulse, and an image follows its conjugate. With z_n the phase of the
copy's pulse n against the other's, the coherence is the peak in w of |sum(z_n exp(-jwn))|^2 / N. It is about
N for an echo, and about 10 for a twin whose pulses have random phases. Twins with steady carriers are
coherent too, but they beat (w is not 0), or they lie further apart than any echo.
"""

import math

import numpy as np

from crtpulse.arrays import Complexes, Integers
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.decision.following import is_timed, known_carrier
from crtpulse.receive.soft.decision.run import Run
from crtpulse.receive.soft.response.pulses import pulse_gains
from crtpulse.receive.soft.signal.correlator import read
from crtpulse.receive.soft.signal.history import History
from crtpulse.receive.soft.signal.store import has_high_snr
from crtpulse.receive.soft.signal.track import Track, edges_of, position_at, pulses_between, slot_from


def is_off_channel(history: History, track: Track) -> bool:
    """Tell whether a carrier is surely outside the plan's tolerance."""
    grid, carrier = history.grid, abs(known_carrier(history.store.scales, track))
    sigma = math.hypot(track.carrier_sigma, track.pull * track.sweep)
    slack = max(tuning.MISFIT_SIGMAS * sigma, tuning.OFF_CHANNEL / grid.pulse)
    return grid.plan.tolerance_hz is not None and carrier > grid.plan.tolerance_hz * grid.fine_s + slack


def leaks_in(history: History, track: Track) -> bool:
    """Tell whether enough of a track's energy falls into the plan's channel to be heard there."""
    grid = history.grid
    beyond = max(abs(track.tuning) - (grid.plan.tolerance_hz or math.inf) * grid.fine_s, 0.0)
    return bool(track.level > tuning.FAINTEST_LEVEL * (math.pi * beyond * grid.resolution) ** 2)


def lag_of(history: History, track: Track, copy: Track) -> float:
    """Return by how much a copy's latest period begins after the nearest of a track's."""
    period = history.grid.plan.period_slots
    latest = min(slot_from(copy, history.now) - period, copy.end)
    begins = position_at(copy, latest - (latest - copy.start + period // 2) % period + period // 2)
    nearest = track.start + period * round((slot_from(track, begins) - track.start) / period)
    return begins - position_at(track, nearest)


def touches(history: History, track: Track, copy: Track) -> bool:
    """Tell whether nearly all of a copy's pulses touch a track's, so that it cannot be measured apart."""
    edges, others = (
        edges_of(one, _latest_pulses(history, one, periods)) for one, periods in ((copy, 1), (track, 2))
    )
    reach = (2 * tuning.NEAREST_ECHO - 1) * history.grid.pulse
    touching = np.searchsorted(others, edges - reach) < np.searchsorted(others, edges + reach)
    return bool(np.count_nonzero(touching) > (1 - tuning.USUAL_MISSING) * len(edges))


def precedes(history: History, run: Run, other: Run) -> bool:
    """Tell whether ``other`` is an echo of a run."""
    is_near = history.grid.pulse / 2 < lag_of(history, run.track, other.track) < latest_echo(history)
    is_first = is_near and run.is_certain and not _outshines(other, run)
    if run.track.level < tuning.TWIN_LEVEL * other.track.level:  # it may be a filter's ringing
        is_first = is_first and is_timed(history.store, run.track)
    is_far_louder = _outshines(run, other) and not is_off_channel(history, run.track)
    return bool((is_first or is_far_louder) and not is_twin(history, other, run))


def may_precede(history: History, run: Run, other: Run) -> bool:
    """Tell whether ``other`` is an echo of a run, or may be one of a louder run whose start is in doubt."""
    is_in_doubt = not run.is_certain and run.track.level > tuning.LIKE_LEVEL * other.track.level
    return (is_in_doubt and not is_off_channel(history, run.track)) or precedes(history, run, other)


def _outshines(run: Run, other: Run) -> bool:
    return bool(other.track.level < tuning.FAINTEST_ARRIVAL * run.track.level)


def is_twin(history: History, run: Run, copy: Run) -> bool:
    """Tell whether ``copy`` is surely another transmitter."""
    one, other, lag = run.track, copy.track, lag_of(history, run.track, copy.track)
    if abs(lag) < history.grid.pulse:
        return False
    is_alike = other.level > tuning.TWIN_LEVEL * one.level and has_high_snr(history.store, other)
    later = position_at(other, other.begin) - position_at(one, one.begin)
    came_later = copy.verdict is not None and copy.verdict.onset_heard and later > history.period / 2
    # The echoes of a moving source of sound come and go, each with a Doppler shift of its own.
    drift = abs(other.spacing / one.spacing - 1) * history.period
    if history.grid.real and (one.is_bent or drift > tuning.CLOCK_JUMP * history.grid.pulse):
        return is_alike and copy.is_certain and abs(lag) > latest_echo(history)
    if is_alike and (came_later or (copy.is_certain and abs(lag) > latest_echo(history))):
        return True
    if not (copy.is_certain and one.pieces == other.pieces == 1 and other.level > tuning.FAINTEST_COPY):
        return False
    return _has_own_phase(history, one, other, lag, may_beat=not is_alike)


def _has_own_phase(history: History, track: Track, copy: Track, lag: float, *, may_beat: bool) -> bool:
    """Tell whether the phases of a copy that is ``lag`` behind a track are surely not the track's."""
    slots = _latest_pulses(history, track, 2)
    paired = (
        slots - slots[0] + round(slot_from(copy, position_at(track, slots[0]) + lag - history.grid.slot / 2))
    )
    direct, second = _phases(history, track, slots), _phases(history, copy, paired) * (paired >= copy.begin)
    products = np.zeros((2, 2 * (slots[-1] - slots[0] + 1)), np.complex128)
    products[:, slots - slots[0]] = second * direct.conj(), second * direct
    power, pairs = np.abs(np.fft.fft(products)) ** 2, np.count_nonzero(products[0])
    beats = power[:, [-1, 0, 1]].max() < power.max() / 4
    # On a near sidelobe most pulses collide, and too few pairs are left.
    return pairs > tuning.TWIN_PAIRS and bool(
        power.max() < tuning.ECHO_COHERENCE * pairs or (beats and not may_beat)
    )


def latest_echo(history: History) -> float:
    """Return the longest delay of a path that is about as loud as the first."""
    latest_s = tuning.LATEST_SOUND_ECHO_S if history.grid.real else tuning.LATEST_RADIO_ECHO_S
    return min(latest_s / history.grid.fine_s, history.period / 4)


def _latest_pulses(history: History, track: Track, periods: int) -> Integers:
    end = min(slot_from(track, history.now), track.end)
    first = max(
        end - periods * history.grid.plan.period_slots, min(track.begin, end - history.grid.plan.period_slots)
    )
    return pulses_between(history.schedules, track, first, end)


def _phases(history: History, track: Track, slots: Integers) -> Complexes:
    """Return the phase of each pulse, or 0 where others overlap it."""
    gains, readings = pulse_gains(history, track, slots), read(history.store, track, slots, 0.0)
    is_alone = readings["others"] + readings["strong"] < tuning.SEEN_LEVEL * track.level
    phases: Complexes = gains / np.maximum(np.abs(gains), math.ulp(1.0)) * is_alone
    return phases
