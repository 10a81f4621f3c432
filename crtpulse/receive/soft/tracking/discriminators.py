"""What a reading of a track's pulses says of their level, their edges and their carrier."""

import cmath
import math

import numpy as np

from crtpulse.arrays import Floats, Integers
from crtpulse.pulse import EDGE
from crtpulse.receive.compiled import shared
from crtpulse.receive.records import Table
from crtpulse.receive.soft.signal.correlator import wide_gate
from crtpulse.receive.soft.signal.track import CARRIER, FIX_COLUMNS, MIDDLE, SKEW, SLOT, TURN, WIDTH, Track
from crtpulse.receive.soft.tuning import (
    CLEAN_LEVEL,
    FIXES_PER_PERIOD,
    HIGH_SNR,
    HUBER_SIGMAS,
    LEAST_LEVEL,
    LEAST_TIMED_PULSES,
    LIKE_LEVEL,
    MISFIT_SIGMAS,
    MISSING_LEVEL,
    NOISE_CLIP,
)

_LEVEL_ROUNDS, _HUBER_ROUNDS = 20, 6
_SKIRTS = EDGE * (1 / 2 - 1 / math.pi)
# What each pulse gives, as rows.
_LATENESS, _WIDENING, _DETUNING, _TURN, _SKEW, _SKEW_ACROSS = range(6)


@shared
def clip_level(level: float, noise: float) -> float:
    """Return the excess energy that a pulse of ``level`` hardly passes."""
    return LIKE_LEVEL * level + NOISE_CLIP * noise


@shared
def _is_usual(excess: float, level: float, noise: float) -> bool:
    is_missing = level > HIGH_SNR * noise and excess < MISSING_LEVEL * level
    return excess <= 2 * clip_level(level, noise) and not is_missing


@shared
def fit_level(track: Track, readings: Table) -> None:
    """Take the level from the pulses' excess energy, but for those that are missing or far too loud."""
    level, spread = track.level, track.spread
    for _ in range(_LEVEL_ROUNDS):
        weights = total = squares = explained = gains = 0.0
        clear = louder = 0
        for one in readings:
            if one.share < 0.5 or one.others > one.noise + CLEAN_LEVEL * level:
                continue
            excess, weight = (one.energy - one.dof - one.others) / one.share, one.share**2
            clear, louder = clear + 1, louder + (excess > clip_level(level, one.noise))
            if _is_usual(excess, level, one.noise):
                weights, total, squares = (
                    weights + weight,
                    total + weight * excess,
                    squares + weight * excess**2,
                )
                explained += one.noise**2 + 2 * one.others + 2 * level * one.share * (1 + one.others)
                gains += weight * one.gain
        if 2 * louder > clear:  # the guess was far too low
            level *= LIKE_LEVEL + 0.5
            continue
        if weights < 2:
            return
        before, level, track.gain = level, max(total / weights, LEAST_LEVEL), gains / weights
        spread = math.sqrt(max((squares - explained) / weights - level**2, 0.0)) / level
        if abs(level / before - 1) < MISSING_LEVEL:
            break
    track.level, track.spread = level, spread


@shared
def fixes_of(track: Track, readings: Table, slots: Integers, gate: float, period: int) -> Floats:
    """Return fixes from the pulses that nobody overlaps, as offsets from what the reading assumed.

    While a gate holds the whole of an edge, its sum is linear in the edge's place whatever the edge's shape.
    With gates E and L of half width g, on a pulse of energy A and width w, the pulse is late by
    w (L - E) / 2A and too wide by w (L + E) / A - 2g. The carrier's error is the slope of the phase within
    the pulse. A path that overlaps the direct one makes the lateness complex, and larger in wide gates.
    """
    used, weights = np.empty(len(slots), np.int64), np.empty((2, len(slots)))
    count, alone, energy, total, level = 0, 0, 0.0, 0.0, track.level
    for n in range(len(slots)):
        one = readings[n]
        excess = one.energy - one.dof - one.others
        if one.is_timed and _is_usual(excess, level, one.noise):
            # A gate grows with its own pulse's level. Scaled by the mean alone, a fading source's fit would
            # overshoot. A weak pulse's level is mostly noise, so there the mean stands in for it.
            own = max(
                level + min(level / (HIGH_SNR * one.noise), 1.0) * (excess - level), MISSING_LEVEL * level
            )
            used[count], weights[0, count], energy, total = n, own, energy + excess, total + own
            count, alone = count + 1, alone + (one.others < CLEAN_LEVEL * level)
    if count < LEAST_TIMED_PULSES:
        return np.zeros((0, FIX_COLUMNS))
    energy, width = max(energy / count, level / 2), track.window
    early, late = _edge_phase(readings, used[:count], False), _edge_phase(readings, used[:count], True)
    # The edges' skirts, and a phase that bends or turns, take this much from the window, not the gates.
    scale = (
        width
        / energy
        * max(
            1
            - _SKIRTS * (track.pieces == 1)
            - ((early + late) / 2) ** 2 / 10
            - ((early - late) / 2) ** 2 / 6,
            0.5,
        )
    )
    back_early, back_late, wide = cmath.rect(scale, -early), cmath.rect(scale, -late), wide_gate(track, gate)
    times, values = np.empty(count), np.empty((6, count))
    for n in range(count):
        one, weight = readings[used[n]], weights[0, n] * count / total
        # A neighbour that is too weak to spoil a gate still pulls the carrier towards its own.
        is_alone = alone < 2 * LEAST_TIMED_PULSES or one.others < CLEAN_LEVEL * level
        times[n], weights[0, n], weights[1, n] = slots[used[n]] - slots[0], weight, weight * is_alone
        first, last = (one.early * back_early).real, (one.late * back_late).real
        turn = math.pi * width * one.detuning / energy
        values[_LATENESS, n], values[_WIDENING, n] = (last - first) / 2, last + first - 2 * gate * weight
        values[_DETUNING, n] = one.detuning / energy * is_alone
        values[_TURN, n] = (one.late - one.early).imag * scale / 2 - turn * gate * (1 - gate / width)
        values[_SKEW, n] = one.skew.real * scale
        values[_SKEW_ACROSS, n] = one.skew.imag * scale - turn * (wide - gate) * (1 - (wide + gate) / width)
    parts = round((times[-1] - times[0]) / period * FIXES_PER_PERIOD)
    fixes = np.zeros((max(min(parts, count // LEAST_TIMED_PULSES), 2), FIX_COLUMNS))
    for row in range(6 if track.pieces == 1 else 2):
        means = _part_means(times, values[row], weights[1 if row == _DETUNING else 0, :count], len(fixes))
        column = (MIDDLE, WIDTH, CARRIER, TURN, SKEW, SKEW)[row]
        for part in range(len(fixes)):
            time, mean, variance = means[part, 0], means[part, 1], means[part, 2]
            if row == _LATENESS:  # a few pulses can scatter far less than the noise would have them
                variance = max(variance, gate * width / (4 * energy) * len(fixes) / count)
            if row >= _TURN:  # of these only the size counts, less what noise adds to it
                mean, variance = mean**2 - variance, 2 * variance**2
            fixes[part, column] += mean
            fixes[part, column + 1] += variance
            fixes[part, SLOT] += (slots[0] + time) * (row == _LATENESS)
    # A swept pulse that is late seems to have a lower carrier, and that shows far more finely than its edges.
    for part in range(len(fixes) if track.sweep else 0):
        variance = max(fixes[part, CARRIER + 1], 1.5 / (math.pi * width) ** 2 / energy * len(fixes) / count)
        fixes[part, MIDDLE] = -min(max(fixes[part, CARRIER], -0.5 / width), 0.5 / width) / track.sweep
        fixes[part, MIDDLE + 1] = variance / track.sweep**2
    return fixes


@shared
def _edge_phase(readings: Table, used: Integers, is_late: bool) -> float:
    """Return the mean phase of a gate against the window, or 0 if noise could explain it."""
    total, squares = 0j, 0.0
    for n in used:
        gate = readings[n].late if is_late else readings[n].early
        total, squares = total + gate, squares + gate.imag**2
    scatter = (squares - total.imag**2 / len(used)) * len(used) / (len(used) - 3)
    is_turned = total.real > 0 and total.imag**2 > MISFIT_SIGMAS**2 * scatter
    return math.atan2(total.imag, total.real) if is_turned else 0.0


@shared
def _part_means(times: Floats, values: Floats, weights: Floats, parts: int) -> Floats:
    """Return the time, mean and variance for equal parts of some values, each its weight times the mean.

    Values are clipped about a line through them all (Huber's estimator), as a foreign pulse makes one wild.
    """
    count, total, centre, spread = 0, 0.0, 0.0, 1e-9
    for n in range(len(times)):
        count, total, centre = count + (weights[n] > 0), total + weights[n], centre + weights[n] * times[n]
    centre /= total
    for n in range(len(times)):
        spread += weights[n] * (times[n] - centre) ** 2
    errors, offset, slope, bound, inside = np.empty(len(times)), 0.0, 0.0, math.inf, count
    for step in range(_HUBER_ROUNDS):
        off = moment = squares = 0.0
        inside = count
        for n in range(len(times)):
            error = values[n] - weights[n] * (offset + slope * (times[n] - centre))
            inside -= abs(error) >= bound
            errors[n] = error = min(max(error, -bound), bound)
            off, moment, squares = off + error, moment + error * (times[n] - centre), squares + error**2
        if step == _HUBER_ROUNDS - 1 or (step and inside == count):
            break
        offset, slope = offset + off / total, slope + moment / spread
        bound = (
            HUBER_SIGMAS * math.sqrt(max(squares - off**2 / total - moment**2 / spread, 0.0) / (count - 2))
            + 1e-12
        )
    means, scatter = np.empty((parts, 3)), 0.0
    for part in range(parts):
        low, high = part * len(times) // parts, (part + 1) * len(times) // parts
        weight, time, error = 1e-9, 0.0, 0.0
        for n in range(low, high):
            weight, time, error = weight + weights[n], time + weights[n] * times[n], error + errors[n]
        means[part, 0], means[part, 2] = time / weight, 1 / weight
        means[part, 1] = offset + slope * (time / weight - centre) + error / weight
        for n in range(low, high):
            scatter += (errors[n] - weights[n] * error / weight) ** 2
    # Few pulses give an uncertain variance: this is that of Student's t.
    for part in range(parts):
        means[part, 2] *= scatter / max(count - parts - 2, 0.5) * (count / max(inside, 1)) ** 2 + 1e-18
    return means
