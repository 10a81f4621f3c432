"""Refusing tables in which all the clocks went back or forward, so that one time means two moments."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from datetime import datetime, timedelta

import numpy as np

from crtpulse.errors import InputError

_HOUR_S = 3600
#: So many times that rise at the usual pace are in the order of time, and not so by chance.
_ORDERED = 5
#: The fewest rows in an hour from which their rate can be judged.
_ENOUGH_ROWS = 30

_SUMMER_TIME = (
    "the clocks seem to change by an hour, as for daylight saving; "
    "end each time in its zone, like 2026-10-25T02:30:00+01:00, or in Z if it is UTC"
)


def check_for_repeats(links: Iterable[Hashable], times_s: Sequence[float]) -> None:
    """Raise InputError if on most links, in the rows' order, the times fall back and repeat."""
    by_link: dict[Hashable, dict[float, None]] = defaultdict(dict)  # overlapping exports repeat whole rows
    for link, time_s in zip(links, times_s, strict=True):
        by_link[link][time_s] = None
    falls_s, repeating_rows, repeating_links = [], 0, 0
    for own_s in (np.array(list(own)) for own in by_link.values() if len(own) >= 2 * _ORDERED):
        steps_s = np.diff(own_s)
        run = np.append(0, np.cumsum(steps_s < 0))
        steady = np.append(0, np.cumsum((steps_s < 0) | (steps_s > 3 * np.median(steps_s))))
        is_ordered = np.bincount(steady)[steady] >= _ORDERED
        crossings = np.count_nonzero(np.diff(run[is_ordered][own_s[is_ordered].argsort()]))
        if is_ordered.mean() > 0.5 and crossings > 3 * len(np.unique(run[is_ordered])):
            falls_s += list(np.median(steps_s) - steps_s[steps_s < 0])
            repeating_rows, repeating_links = repeating_rows + len(own_s), repeating_links + 1
    if 2 * repeating_rows <= len(times_s):
        return
    if abs((fall_s := np.median(falls_s)) - _HOUR_S) < 0.05 * _HOUR_S:
        raise InputError(_SUMMER_TIME)
    if len(falls_s) > 1.5 * repeating_links:  # one fall is more likely two blocks of rows
        raise InputError(
            f"the times go back by about {fall_s:.3g} s again and again, as from a counter that wraps; "
            "add its range at each wrap, or if the rows are only out of order, sort them by time"
        )


def check_for_summer_time(local_s: Sequence[float]) -> None:
    """Raise InputError if an hour of a Sunday night in spring or autumn holds no rows, or twice the usual."""
    time_s = np.sort(local_s)
    hours = np.unique(time_s // _HOUR_S)
    for first_s in np.union1d(hours, hours + 1) * _HOUR_S:
        night = datetime(1970, 1, 1) + timedelta(seconds=first_s + _HOUR_S)
        if night.month not in (3, 4, 9, 10, 11) or night.strftime("%w") != "0" or night.hour > 4:
            continue
        # Most of the hours before, inside and after it, clear of its ends, since the clocks differ.
        edges_s = first_s + 60 * np.array([-55, -5, 5, 55, 65, 115])
        before, inside, after = np.diff(np.searchsorted(time_s, edges_s))[::2]
        is_steady = min(before, after) >= max(_ENOUGH_ROWS, 0.3 * max(before, after))
        if is_steady and (not inside or 1.7 < inside / max(before, after) < 2.3):
            raise InputError(_SUMMER_TIME)
