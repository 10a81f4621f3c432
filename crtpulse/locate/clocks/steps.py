"""Finding where a clock jumped by too little to disturb the pairing."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from crtpulse.arrays import Floats, Integers
from crtpulse.locate.arrivals.columns import rows_by
from crtpulse.locate.clocks.splines import Readings

#: All but one of so many readings on each side must show a step, which late arrivals seldom do.
_SIDE = 6


def find_steps(readings: Readings, errors_s: Floats, least_s: Floats) -> list[tuple[int, int]]:
    """Return the readings before and after each jump of a clock's errors that is over ``least_s``."""
    from scipy.ndimage import maximum_filter1d

    jumps_s, before = np.zeros(len(errors_s)), np.zeros(len(errors_s), int)
    for own in rows_by(readings.clock, readings.time_s).values():
        sides_s = np.sort(sliding_window_view(np.pad(errors_s[own], _SIDE - 1, "reflect"), _SIDE), axis=1)
        earlier_s, later_s, change_s = sides_s[: len(own) - 1], sides_s[_SIDE:], np.diff(errors_s[own])
        up_s = np.minimum(later_s[:, 1] - earlier_s[:, -2], change_s)
        down_s = np.minimum(earlier_s[:, 1] - later_s[:, -2], -change_s)
        # On a slope, as from wander that the fit has yet to follow, the sides differ by many such changes.
        is_sudden = 2 * np.abs(change_s) > np.abs(np.median(later_s, axis=1) - np.median(earlier_s, axis=1))
        jumps_s[own[1:]], before[own[1:]] = np.maximum(up_s, down_s) * is_sudden, own[:-1]
    # A step pulls the sendings, and so shows on other clocks too. It is taken for the largest nearby.
    largest_s = np.zeros(readings.ping.max() + 1)
    np.maximum.at(largest_s, readings.ping, jumps_s)
    is_step = (jumps_s > least_s) & (jumps_s >= maximum_filter1d(largest_s, 2 * _SIDE + 1)[readings.ping])
    return [(int(before[after]), int(after)) for after in np.flatnonzero(is_step)]


def split(clock: Integers, time_s: Floats, steps: list[tuple[int, int]]) -> Integers:
    """Give the rows after each step a clock of their own, and those between its two readings none."""
    clock, rows = clock.copy(), rows_by(clock, time_s)
    whose, count = clock.copy(), clock.max() + 1
    for number, (before, after) in enumerate(sorted(steps, key=lambda step: time_s[step[1]])):
        own = rows[whose[after]]
        clock[own[time_s[own] > time_s[before]]] = -1
        clock[own[time_s[own] >= time_s[after]]] = count + number
    return clock
