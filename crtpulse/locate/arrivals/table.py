"""Arrival times from any equipment."""

import math
import statistics
from collections.abc import Iterable, Iterator
from decimal import Decimal
from functools import cache

import numpy as np

from crtpulse.arrays import Integers
from crtpulse.checks import as_number, finite_number
from crtpulse.errors import InputError
from crtpulse.locate.arrivals.columns import Legend, Row
from crtpulse.locate.notices import Notices, unlisted
from crtpulse.locate.site import MAX_COORDINATE_M, Site, Source, as_source

MAX_TIME_S = 1e11

_DAY_S = 86_400


class ArrivalTable:
    """Arrival times from any equipment, for ``BatchLocator``: who heard which source, and when.

    Give columns of one length, such as a DataFrame's, with a row for each ping that each receiver heard.

    Args:
        receiver: The receiver's name in the site.
        source: A whole number, or any other text, such as a tag's code.
        time_s: Seconds by that receiver's own clock, from any zero. Give ``Decimal`` where a float would lose
            digits.
        sigma_s: The standard deviation of each time, or None or NaN. What is not given is estimated.
        height_m: The source's height at each ping, or None or NaN. The site must be in 3D.
        utc: The times are seconds since 1970, so that results get ``utc``.
    """

    def __init__(
        self,
        receiver: Iterable[str],
        source: Iterable[Source],
        time_s: Iterable[float | Decimal],
        sigma_s: Iterable[float | None] | None = None,
        *,
        height_m: Iterable[float | None] | None = None,
        utc: bool = False,
    ) -> None:
        self._names = [str(name) for name in receiver]
        self._sources = list(map(cache(as_source), source))
        times_s = [
            one if isinstance(one, Decimal) else Decimal(repr(finite_number("a time", one))) for one in time_s
        ]
        optional = ([None] * len(times_s) if given is None else list(given) for given in (sigma_s, height_m))
        self._sigma_s, self._height_m = (np.array(given, float) for given in optional)
        if {len(self._names), len(self._sources), len(self._sigma_s), len(self._height_m)} != {len(times_s)}:
            raise InputError("the columns of an arrival table differ in length; give one entry an arrival")
        if not times_s:
            raise InputError("the arrival table is empty; give one row for each ping that a receiver heard")
        if not all(abs(float(one)) < MAX_TIME_S for one in times_s):
            raise InputError(f"a time is over {MAX_TIME_S:g}; the unit is the second")
        if np.any(self._sigma_s < 0) or np.any(np.abs(self._height_m) > MAX_COORDINATE_M):
            raise InputError(f"sigma_s cannot be negative, nor height_m over {MAX_COORDINATE_M:g}")
        self._seconds = np.array([math.floor(one) for one in times_s])
        self._fractions_s = np.array([float(one - math.floor(one)) for one in times_s])
        # What the number of decimals alone adds to a time's standard deviation.
        decimals = max(0, *(-int(one.normalize().as_tuple().exponent) for one in times_s))
        self._rounding_s = 10.0**-decimals / math.sqrt(12)
        self._utc = utc

    def __len__(self) -> int:
        return len(self._names)


def rows_of_table(table: ArrivalTable, site: Site, notices: Notices) -> tuple[Legend, list[Iterator[Row]]]:
    """Return each receiver's rows in the order of time, as one epoch. Those that the site lacks are named."""
    numbers = {name: _receiver_number(name, list(site.receivers)) for name in dict.fromkeys(table._names)}
    if max(numbers.values()) < 0:
        raise InputError(unlisted(site, table._names[0]))
    for name in (name for name, number in numbers.items() if number < 0):
        notices.say(f"arrivals are passed over: {unlisted(site, name)}")
    if site.dimensions == 2 and np.isfinite(table._height_m).any():
        notices.say("height_m is not used, since the site is in 2D; add the receivers' heights")
    sources = sorted(set(table._sources), key=lambda source: (isinstance(source, str), source))
    codes = {source: code for code, source in enumerate(sources)}
    receiver = np.array([numbers[name] for name in table._names])
    source = np.array([codes[one] for one in table._sources])
    order = np.lexsort((source, table._fractions_s, table._seconds))
    rows_of = [order[receiver[order] == number] for number in range(len(site.receivers))]
    origin_s = statistics.median_low(int(table._seconds[rows[0]]) for rows in rows_of if len(rows))
    origin_s -= origin_s % _DAY_S * table._utc
    is_stated = table._sigma_s > 0
    usual_s = np.median(table._sigma_s[is_stated]) if is_stated.any() else table._rounding_s
    sigma_s = np.where(is_stated, table._sigma_s, usual_s)
    height_m = table._height_m if site.dimensions == 3 else np.full(len(table), np.nan)
    usual_m = np.array([site.heights.get(one) for one in sources], float)
    height_m = np.where(np.isnan(height_m), usual_m[source], height_m)

    def queue(number: int, rows: Integers) -> Iterator[Row]:
        seconds, fractions_s = table._seconds[rows], table._fractions_s[rows]
        times_s = seconds - seconds[:1] + fractions_s, seconds - origin_s + fractions_s
        for code, *values in zip(source[rows], *times_s, sigma_s[rows], height_m[rows], strict=True):
            yield Row(number, code, number, *values)

    legend = Legend(sources, origin_ns=origin_s * 10**9) if table._utc else Legend(sources, origin_s=origin_s)
    return legend, [queue(number, rows) for number, rows in enumerate(rows_of)]


def _receiver_number(name: str, names: list[str]) -> int:
    """Find a name in the site's, even if a spreadsheet changed its case or made a number of it. Else -1."""
    if name in names:
        return names.index(name)
    loose = [as_number(one.strip().replace("'", "").casefold()) for one in (name, *names)]
    return loose[1:].index(loose[0]) if loose[1:].count(loose[0]) == 1 else -1
