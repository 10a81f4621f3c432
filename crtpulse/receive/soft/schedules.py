"""The sources' schedules, in the forms that the receiver looks them up."""

from typing import NamedTuple

import numpy as np

from crtpulse.arrays import Floats, Integers
from crtpulse.plan import Plan
from crtpulse.sequences.crt import source_steps


class Schedules(NamedTuple):
    """Source g pulses in slots ``j * steps[g] mod pq`` for j < q: q *places* in a row on the slots' orbit.

    So a schedule shifted by k steps keeps all but k of its pulses, and those shifts are a start's sidelobes.

    Attributes:
        pulses: Row g holds source g's slots in order.
        indices: Row g holds, for each place, its index in that row.
        signs: Row g holds the signs of its pulses, in order.
        period: In slots.
    """

    steps: Integers
    pulses: Integers
    indices: Integers
    signs: Floats
    period: int


def schedules_of(plan: Plan) -> Schedules:
    """Return the schedules of a plan."""
    steps = source_steps(plan.p, plan.q)
    orbits = steps[:, None] * np.arange(plan.q) % plan.period_slots
    signs = np.array([plan.pulse_signs(source) for source in range(plan.p)], np.float32)
    return Schedules(steps, np.sort(orbits), orbits.argsort().argsort(), signs, plan.period_slots)


def places_of(schedules: Schedules, source: int, slots: Integers) -> Integers:
    """Return the places in the orbit of slots that are counted from the start of a period."""
    period = schedules.period
    places: Integers = slots % period * pow(int(schedules.steps[source]), -1, period) % period
    return places
