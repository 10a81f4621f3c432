"""What a reading of one source's pulses says of their level, their edges and their carrier."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from crtpulse.arrays import Floats, Integers
from crtpulse.receive.compiled import inlined, kernel, shared
from crtpulse.receive.soft import tuning
from crtpulse.receive.soft.schedules import Probes
from crtpulse.receive.soft.signal.correlator import (
    DETUNING,
    DOF,
    EARLY,
    EARLY_Q,
    ENERGY,
    LATE,
    LATE_Q,
    NOISE,
    OTHERS,
    SHARE,
    TIMED,
)

#: The columns of a table of fixes. A fix is what a short stretch of pulses says, with each value's variance:
#: where the middle of a pulse lies at a slot, the pulses' width, and their carrier.
SLOT, MIDDLE, MIDDLE_VARIANCE, WIDTH, WIDTH_VARIANCE, CARRIER, CARRIER_VARIANCE, FIX_COLUMNS = range(8)
NO_FIXES = np.zeros((0, FIX_COLUMNS))

_MAX_ROUNDS = 20


class Level(NamedTuple):
    """A source's mean E/N0, and the share of it by which single pulses vary beyond what noise explains."""

    mean: float
    spread: float


@shared
def level_of(reading: Floats, probes: Probes, q: int, guess: Level) -> Level:
    """Return the mean of the pulses' excess energy, but for those missing or far louder than ``guess``."""
    mean, spread = _level(reading, probes.places, q, guess.mean)
    return Level(mean, spread) if mean > 0 else guess


def rough_level(reading: Floats) -> float:
    """Return the level of pulses that may fill only a part of the reading, with no guess to go by."""
    dof, share, others = reading[DOF], reading[SHARE], reading[OTHERS]
    clear = (share > 0.5) & (others < 2 * reading[NOISE])
    if np.count_nonzero(clear) < tuning.LEAST_PULSES:
        return 1.0
    excess, noise = (reading[ENERGY] - dof - others)[clear] / share[clear], float(reading[NOISE].max())
    parts = np.array_split(excess, min(tuning.LEVEL_PARTS, len(excess) // tuning.LEAST_PULSES))
    level = max(float(np.sort(part)[len(part) // 2]) for part in parts)
    if level < tuning.HIGH_SNR * noise:  # the medians of weak pulses are mostly noise
        level = float(np.minimum(excess, clip_level(level, noise)).mean())
    return max(level, tuning.FAINTEST_LEVEL * noise)


@shared
def clip_level(level: float, noise: float) -> float:
    """Return the excess energy that a pulse of ``level`` hardly passes."""
    return tuning.LIKE_LEVEL * level + tuning.NOISE_CLIP * noise


@inlined
def _is_usual(excess: float, level: float, noise: float) -> bool:
    is_missing = level > tuning.HIGH_SNR * noise and excess < tuning.MISSING_LEVEL * level
    return excess <= 2 * clip_level(level, noise) and not is_missing


@kernel
def _level(reading: Floats, places: Integers, q: int, level: float) -> tuple[float, float]:
    spread = 0.0
    for _ in range(_MAX_ROUNDS):
        weights = total = squares = explained = 0.0
        clear = louder = 0
        for i in range(len(places)):
            dof, share, others = reading[DOF, i], reading[SHARE, i], reading[OTHERS, i]
            noise = reading[NOISE, i]
            if not 0 <= places[i] < q or share < 0.5 or others > noise + tuning.CLEAN_LEVEL * level:
                continue
            excess = (reading[ENERGY, i] - dof - others) / share
            clear, louder = clear + 1, louder + (excess > clip_level(level, noise))
            if not _is_usual(excess, level, noise):
                continue
            weight = share * share
            weights, total, squares = weights + weight, total + weight * excess, squares + weight * excess**2
            explained += noise * noise + 2 * others + 2 * level * share * (1 + others)
        if 2 * louder > clear:  # the guess was far too low
            level = clip_level(level, 0.0) + level / 2
            continue
        if weights < 2:
            return 0.0, 0.0
        mean = max(total / weights, tuning.LEAST_LEVEL)
        spread = math.sqrt(max((squares - explained) / weights - mean * mean, 0.0)) / mean
        settled = abs(mean / level - 1) < tuning.LEVEL_SETTLED
        level = mean
        if settled:
            break
    return level, spread


@kernel
def fixes_of(
    reading: Floats,
    slots: Integers,
    level: float,
    shape: tuple[float, float, int],
) -> Floats:
    """Return fixes from the pulses that nobody overlaps, as offsets from what the reading assumed.

    While a gate holds the whole of an edge, its sum is linear in the edge's place whatever the edge's shape.
    With gates E and L of half width g, on a pulse of energy A and width w, the pulse is late by
    w (L - E) / 2A and too wide by w (L + E) / A - 2g. The carrier's error is the slope of the phase within
    the pulse, Im(sum(n x_n) conj(sum(x_n))) scaled, which is its maximum-likelihood estimate when it is
    small.

    Args:
        shape: The filter's width, the gates' half width, and the slots in a period.
    """
    width, gate, period = shape
    used, weights = np.empty(len(slots), dtype=np.int64), np.empty(len(slots))
    count, excess_sum, weight_sum = 0, 0.0, 0.0
    for i in range(len(slots)):
        if reading[TIMED, i] == 0:
            continue
        noise, excess = reading[NOISE, i], reading[ENERGY, i] - reading[DOF, i] - reading[OTHERS, i]
        if _is_usual(excess, level, noise):
            # A gate grows with its own pulse's level. Scaled by the mean alone, a fading source's fit would
            # overshoot. A weak pulse's level is mostly noise, so there the mean stands in for it.
            own = level + min(level / (tuning.HIGH_SNR * noise), 1.0) * (excess - level)
            used[count], weights[count] = i, max(own, tuning.MISSING_LEVEL * level)
            count, excess_sum, weight_sum = count + 1, excess_sum + excess, weight_sum + weights[count]
    if count < tuning.LEAST_TIMED_PULSES:
        return np.zeros((0, FIX_COLUMNS))
    used, weights = used[:count], weights[:count]
    energy = max(excess_sum / count, level / 2)
    early, late = _edge_phase(reading, used, EARLY, EARLY_Q), _edge_phase(reading, used, LATE, LATE_Q)
    # A phase that bends or turns within the pulse takes this much from the window, but not from the gates.
    kept = 1 - ((early + late) / 2) ** 2 / 10 - ((early - late) / 2) ** 2 / 6
    scale = width * max(kept, 0.5) / energy
    back_early, back_late = cmath.rect(scale, -early), cmath.rect(scale, -late)
    times, lateness, excess_width = np.empty((3, count))
    for n, i in enumerate(used):
        weights[n] *= count / weight_sum
        first = (complex(reading[EARLY, i], reading[EARLY_Q, i]) * back_early).real
        last = (complex(reading[LATE, i], reading[LATE_Q, i]) * back_late).real
        times[n] = slots[i] - slots[0]
        lateness[n], excess_width[n] = (last - first) / 2, last + first - 2 * gate * weights[n]

    parts = round((times[-1] - times[0]) / period * tuning.FIXES_PER_PERIOD)
    fixes = np.empty((max(min(parts, count // tuning.LEAST_TIMED_PULSES), 2), FIX_COLUMNS))
    _fill_times(times, lateness, weights, fixes)
    too_wide, width_variance = _robust_mean(excess_width, weights)
    carrier, carrier_variance = _detuning(reading, used, weights, level, energy)
    for fix in fixes:
        fix[SLOT] += slots[0]
        fix[WIDTH], fix[WIDTH_VARIANCE] = too_wide, width_variance * len(fixes)
        # Further off, a pulse is outside the filter's main lobe and its phase says nothing.
        fix[CARRIER] = min(max(carrier, -0.5 / width), 0.5 / width)
        fix[CARRIER_VARIANCE] = carrier_variance * len(fixes)
    return fixes


@kernel
def _detuning(
    reading: Floats, used: Integers, weights: Floats, level: float, energy: float
) -> tuple[float, float]:
    """Return the carrier's error and its variance, from the pulses that are alone if there are enough.

    A neighbour too weak to spoil a gate still pulls the carrier towards its own.
    """
    clear, alone = tuning.CLEAR_LEVEL * level, 0
    for i in used:
        alone += reading[OTHERS, i] < clear
    (errors, their_weights), count = np.empty((2, len(used))), 0
    for n, i in enumerate(used):
        if alone < tuning.LEAST_PULSES or reading[OTHERS, i] < clear:
            errors[count], their_weights[count] = reading[DETUNING, i] / energy, weights[n]
            count += 1
    return _robust_mean(errors[:count], their_weights[:count])


@kernel
def _edge_phase(reading: Floats, used: Integers, along: int, across: int) -> float:
    """Return the mean phase of a gate against the window, or 0 if noise could explain it."""
    in_phase = quadrature = squares = 0.0
    for i in used:
        in_phase, quadrature = in_phase + reading[along, i], quadrature + reading[across, i]
        squares += reading[across, i] ** 2
    scatter = (squares - quadrature**2 / len(used)) * len(used) / (len(used) - 3)
    is_turned = in_phase > 0 and quadrature**2 > tuning.MISFIT_SIGMAS**2 * scatter
    return math.atan2(quadrature, in_phase) if is_turned else 0.0


@kernel
def _robust_mean(values: Floats, weights: Floats) -> tuple[float, float]:
    """Return Huber's estimate of m, where each value is its weight times m, and the estimate's variance."""
    count, mean, variance, bound = len(values), 0.0, 0.0, math.inf
    for _ in range(tuning.HUBER_ROUNDS // 2):
        total = squares = 0.0
        for i in range(count):
            error = min(max(values[i] - weights[i] * mean, -bound), bound)
            total, squares = total + error, squares + error * error
        mean, variance = mean + total / count, max(squares - total * total / count, 0.0) / (count - 3)
        bound = tuning.HUBER_SIGMAS * math.sqrt(variance)
    return mean, variance / count + 1e-18


@kernel
def _fill_times(times: Floats, lateness: Floats, weights: Floats, fixes: Floats) -> None:
    """Give each fix the mean lateness of an equal part of the pulses, by Huber's estimator about a line."""
    count, centre, spread = len(times), 0.0, 0.0
    for i in range(count):
        centre += times[i] * weights[i] / count
    for i in range(count):
        spread += weights[i] * (times[i] - centre) ** 2
    errors, offset, slope, bound, inside = np.empty(count), 0.0, 0.0, math.inf, count
    for _ in range(tuning.HUBER_ROUNDS):
        total = moment = squares = 0.0
        inside = 0
        for i in range(count):
            error = lateness[i] - weights[i] * (offset + slope * (times[i] - centre))
            inside += abs(error) < bound
            errors[i] = error = min(max(error, -bound), bound)
            total += error
            moment += error * (times[i] - centre)
            squares += error * error
        if bound < math.inf and inside == count:
            break
        offset, slope = offset + total / count, slope + moment / spread
        scatter = max(squares - total * total / count - moment * moment / spread, 0.0) / (count - 2)
        bound = tuning.HUBER_SIGMAS * math.sqrt(scatter) + 1e-9
    else:
        offset, slope = offset - total / count, slope - moment / spread  # those that the errors are from
    scatter = 0.0
    for part, fix in enumerate(fixes):
        low, high = part * count // len(fixes), (part + 1) * count // len(fixes)
        weight = slot = error = 0.0
        for i in range(low, high):
            weight, slot, error = weight + weights[i], slot + weights[i] * times[i], error + errors[i]
        fix[SLOT], fix[MIDDLE_VARIANCE] = slot / weight, 1 / weight
        fix[MIDDLE] = offset + slope * (fix[SLOT] - centre) + error / weight
        for i in range(low, high):
            scatter += (errors[i] - weights[i] * error / weight) ** 2
    # Few pulses give an uncertain variance: this is that of Student's t.
    freedom = max(count - len(fixes) - 2, 0.5)
    for fix in fixes:
        fix[MIDDLE_VARIANCE] *= scatter / freedom * (count / max(inside, 1)) ** 2 + 1e-12
