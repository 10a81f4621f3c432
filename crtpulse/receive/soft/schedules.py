"""The sources' schedules, in the forms that the receiver looks them up."""

from typing import NamedTuple

import numpy as np

from crtpulse.arrays import Integers
from crtpulse.plan import Plan
from crtpulse.sequences.crt import source_steps

#: In ``Schedules.owner``, a slot in which every source pulses.
EVERYONE = -1


class Schedules(NamedTuple):
    """Source g pulses in slots ``j * steps[g] mod pq`` for j < q: q *places* in a row on the slots' orbit.

    So a schedule shifted by k steps keeps all but k of its pulses, and those shifts are a start's sidelobes.

    Attributes:
        pulses: Row g holds source g's slots in order.
        indices: Row g holds, for each place, its index in that row.
        owner: For each slot of a period, and the first of the next, the one source that pulses in it,
            ``EVERYONE``, or 0 for none.
    """

    steps: Integers
    pulses: Integers
    indices: Integers
    owner: Integers


def schedules_of(plan: Plan) -> Schedules:
    """Return the schedules of a plan."""
    steps = source_steps(plan.p, plan.q)
    orbits = steps[:, None] * np.arange(plan.q) % plan.period_slots
    owner = np.zeros(plan.period_slots + 1, np.int32)
    for source in plan.sources:
        owner[orbits[source]] = np.where(owner[orbits[source]] == 0, source, EVERYONE)
    owner[-1] = owner[0]
    return Schedules(steps, np.sort(orbits), orbits.argsort().argsort(), owner)


def places_of(schedules: Schedules, source: int, slots: Integers) -> Integers:
    """Return the places in the orbit of slots that are counted from the start of a period."""
    period = len(schedules.owner) - 1
    places: Integers = slots % period * pow(int(schedules.steps[source]), -1, period) % period
    return places
