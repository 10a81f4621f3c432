"""What a reading of one source's pulses says of its level, its timing and its presence."""

import math
from typing import NamedTuple

import numpy as np

from crtpulse.arrays import Floats, Integers
from crtpulse.receive.compiled import inlined, kernel
from crtpulse.receive.soft.clock import Line
from crtpulse.receive.soft.measure import DOF, ENERGY, GATES, NOISE, OTHERS, SHARE, SKEW, TIMED
from crtpulse.receive.soft.schedules import Probes

#: Above this many deviations of the noise, a pulse can be told from silence by itself.
PLAIN = 12.0


class Level(NamedTuple):
    """A source's mean E/N0, and the share of it by which single pulses vary beyond what noise explains."""

    mean: float
    spread: float


class Tally(NamedTuple):
    """Counts of slots. A slot is *clear* when other pulses leave its own audible, and *seen* when loud.

    Attributes:
        heard: Pulses that were not blind.
        seen_anyhow: Pulses that were seen, or that are hidden by others in a loud slot.
        missed_first: Clear pulses that were not seen, before the first that was.
        rival_lead: The most by which a rival start beats this one, in pulses seen.
    """

    heard: int
    seen_anyhow: int
    clear: int
    seen: int
    controls_clear: int
    controls_seen: int
    missed_first: int
    rival_lead: int


def level_of(reading: Floats, probes: Probes, q: int, guess: Level) -> Level:
    """Return the level of the pulses, leaving out those that are missing or far louder than ``guess``."""
    mean, spread = _level(reading, probes.places, q, guess.mean)
    return Level(mean, spread) if mean > 0 else guess


def tally_of(reading: Floats, probes: Probes, q: int, level: float) -> Tally:
    """Count the pulses and the controls that were seen."""
    return Tally(*_tally(reading, probes.places, q, level))


def line_of(reading: Floats, probes: Probes, q: int, level: float, pulse: float) -> tuple[Line, float] | None:
    """Fit a line to the pulses' lateness. With it comes the sum of their gates, in fine samples."""
    centre, offset, slope, offset_variance, slope_variance, gates = _line(
        reading, probes.slots, probes.places, q, level, pulse
    )
    return (Line(centre, offset, slope, offset_variance, slope_variance), gates) if offset_variance else None


@inlined
def _is_usual(excess: float, level: float, noise: float) -> bool:
    return excess <= 4 * level + 10 * noise and (level <= PLAIN * noise or excess >= level / 8)


@kernel
def _level(reading: Floats, places: Integers, q: int, level: float) -> tuple[float, float]:
    spread = 0.0
    for _ in range(20):
        weights = total = squares = explained = 0.0
        clear = louder = 0
        for i in range(len(places)):
            dof, share, others = reading[DOF, i], reading[SHARE, i], reading[OTHERS, i]
            noise = reading[NOISE, i]
            if not 0 <= places[i] < q or share < 0.5 or others > noise + 0.02 * level:
                continue
            excess = (reading[ENERGY, i] - dof - others) / share
            clear, louder = clear + 1, louder + (excess > 2 * level + 5 * noise)
            if not _is_usual(excess, level, noise):
                continue
            weight = share * share
            weights, total, squares = weights + weight, total + weight * excess, squares + weight * excess**2
            explained += noise * noise + 2 * others + 2 * level * share * (1 + others)
        if 2 * louder > clear:  # the guess was far too low
            level *= 2.5
            continue
        if weights < 2:
            return 0.0, 0.0
        mean = max(total / weights, 0.05)
        spread = math.sqrt(max((squares - explained) / weights - mean * mean, 0.0)) / mean
        settled = abs(mean / level - 1) < 0.15
        level = mean
        if settled:
            break
    return level, spread


@kernel
def _tally(reading: Floats, places: Integers, q: int, level: float) -> tuple[int, ...]:
    heard = seen_anyhow = clear = seen = controls_clear = controls_seen = missed_first = 0
    reach = max(len(places) - q, 0) // 2
    # Entry k of a row is what the rival k+1 steps ahead, or behind, gains on the one before it.
    gains = np.zeros((2, reach), dtype=np.int64)
    for i in range(len(places)):
        dof, others, place = reading[DOF, i], reading[OTHERS, i], places[i]
        if dof == 0:
            continue
        noise, expected = reading[NOISE, i], level * reading[SHARE, i]
        is_clear = others < noise + 0.05 * expected and (reading[SHARE, i] > 0.5 or expected > PLAIN * noise)
        loud = reading[ENERGY, i] > dof + min(others, noise) + 0.25 * expected + 0.4 * noise
        vote = (2 * loud - 1) * is_clear
        if 0 <= place < q:
            heard, seen_anyhow = heard + 1, seen_anyhow + loud
            clear, seen = clear + is_clear, seen + (is_clear and loud)
            missed_first += is_clear and seen == 0
            if place < reach:
                gains[0, place] -= vote
            if q - 1 - place < reach:
                gains[1, q - 1 - place] -= vote
        else:
            controls_clear, controls_seen = controls_clear + is_clear, controls_seen + (is_clear and loud)
            side, steps = (0, place - q) if place > 0 else (1, -1 - place)
            if steps < reach:
                gains[side, steps] += vote
    lead = 0
    for side in range(2):
        total = 0
        for steps in range(reach):
            total += gains[side, steps]
            lead = max(lead, total)
    return heard, seen_anyhow, clear, seen, controls_clear, controls_seen, missed_first, lead


@kernel
def _line(
    reading: Floats, slots: Integers, places: Integers, q: int, level: float, pulse: float
) -> tuple[float, float, float, float, float, float]:
    times, skews, weights = np.empty(len(slots)), np.empty(len(slots)), np.empty(len(slots))
    count, time_sum, weight_sum, excess_sum, gate_sum = 0, 0.0, 0.0, 0.0, 0.0
    for i in range(len(slots)):
        if reading[TIMED, i] == 0 or not 0 <= places[i] < q:
            continue
        noise, excess = reading[NOISE, i], reading[ENERGY, i] - reading[DOF, i] - reading[OTHERS, i]
        if not _is_usual(excess, level, noise):
            continue
        times[count], skews[count] = slots[i] - slots[0], reading[SKEW, i]
        # A skew grows with its own pulse's level. Scaled by the mean alone, a fading source's line overshoots
        # further each round. A weak pulse's level is mostly noise, so there the mean stands in for it.
        weights[count] = max(level + min(level / (PLAIN * noise), 1.0) * (excess - level), level / 8)
        time_sum, weight_sum = time_sum + weights[count] * times[count], weight_sum + weights[count]
        excess_sum, gate_sum = excess_sum + excess, gate_sum + reading[GATES, i]
        count += 1
    if count < 4:
        return 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    centre, spread = time_sum / weight_sum, 0.0
    for i in range(count):
        times[i] -= centre
        weights[i] *= count / weight_sum
        spread += weights[i] * times[i] ** 2
    # Huber's estimator, since a foreign pulse on a gate gives a wild value.
    offset = slope = variance = 0.0
    bound, inside = 1e300, count
    for _ in range(6):
        total = moment = squares = 0.0
        inside = 0
        for i in range(count):
            error = skews[i] - weights[i] * (offset + slope * times[i])
            inside += abs(error) < bound
            error = min(max(error, -bound), bound)
            total, moment, squares = total + error, moment + error * times[i], squares + error * error
        offset, slope = offset + total / count, slope + moment / spread
        variance = max(squares - total * total / count - moment * moment / spread, 0.0) / (count - 2)
        if bound < 1e300 and inside == count:
            break
        bound = 2.5 * math.sqrt(variance) + 1e-9 * level
    scale = pulse / max(excess_sum / count, level / 2) / 2
    # Few pulses give an uncertain variance: this is that of Student's t.
    variance *= (count / max(inside, 1)) ** 2 * count / (count - 3) * scale**2
    variance += 1e-12
    gates = 2 * scale * gate_sum / count
    return slots[0] + centre, offset * scale, slope * scale, variance / count, variance / spread, gates
