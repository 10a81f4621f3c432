"""Arrival times from any equipment."""

import math
import reprlib
import statistics
from collections.abc import Iterable
from decimal import Decimal

import numpy as np

from crtpulse.checks import as_number, finite_number, whole_number
from crtpulse.errors import InputError
from crtpulse.locate.batch.arrivals import Arrivals
from crtpulse.locate.site import Site

MAX_TIME_S = 1e11
MAX_SOURCE = 2**31

_DAY_S = 86_400


class ArrivalTable:
    """Arrival times from any equipment, for ``BatchLocator``: who heard which source, and when.

    Give columns of one length, such as a DataFrame's, with a row for each ping that each receiver heard.

    Args:
        receiver: The receiver's name in the site.
        source: The source's number, a whole number from 0.
        time_s: Seconds by that receiver's own clock, from any zero. Give ``Decimal`` where a float would lose
            digits.
        sigma_s: The standard deviation of each time, or None or NaN. What is not given is estimated.
        utc: The times are seconds since 1970, so that results get ``utc``.
    """

    def __init__(
        self,
        receiver: Iterable[str],
        source: Iterable[int],
        time_s: Iterable[float | Decimal],
        sigma_s: Iterable[float | None] | None = None,
        *,
        utc: bool = False,
    ) -> None:
        self._names = [str(name) for name in receiver]
        sources = [whole_number("a source", as_number(number)) for number in source]
        times_s = [
            one if isinstance(one, Decimal) else Decimal(repr(finite_number("a time", one))) for one in time_s
        ]
        self._sigma_s = np.array([None] * len(times_s) if sigma_s is None else list(sigma_s), float)
        if not len(self._names) == len(sources) == len(times_s) == len(self._sigma_s):
            raise InputError("the columns of an arrival table differ in length; give one entry an arrival")
        if not times_s:
            raise InputError("the arrival table is empty; give one row for each ping that a receiver heard")
        if not all(abs(float(one)) < MAX_TIME_S for one in times_s):
            raise InputError(f"a time is over {MAX_TIME_S:g}; the unit is the second")
        if not all(0 <= number < MAX_SOURCE for number in sources) or np.any(self._sigma_s < 0):
            raise InputError(f"a source must be 0 to {MAX_SOURCE - 1}, and sigma_s cannot be negative")
        self._sources = np.array(sources)
        self._seconds = np.array([math.floor(one) for one in times_s])
        self._fractions_s = np.array([float(one - math.floor(one)) for one in times_s])
        # What the number of decimals alone adds to a time's standard deviation.
        decimals = max(0, *(-int(one.normalize().as_tuple().exponent) for one in times_s))
        self._rounding_s = 10.0**-decimals / math.sqrt(12)
        self._utc = utc

    def __len__(self) -> int:
        return len(self._names)


def arrivals_of_table(table: ArrivalTable, site: Site) -> Arrivals:
    """Return a table's rows, with one epoch for each receiver."""
    numbers = {name: _receiver_number(name, list(site.receivers)) for name in dict.fromkeys(table._names)}
    receiver = np.array([numbers[name] for name in table._names])
    zeros_s = np.full(len(site.receivers), int(MAX_TIME_S))
    np.minimum.at(zeros_s, receiver, table._seconds)
    origin_s = statistics.median_low(zeros_s[np.unique(receiver)].tolist())
    origin_s -= origin_s % _DAY_S * table._utc
    is_stated = table._sigma_s > 0
    usual_s = np.median(table._sigma_s[is_stated]) if is_stated.any() else table._rounding_s
    # Sorted, so that the order of the rows changes nothing.
    rows = np.lexsort((table._sources, table._fractions_s, table._seconds, receiver))
    return Arrivals(
        receiver=receiver[rows],
        source=table._sources[rows],
        epoch=receiver[rows],
        time_s=(table._seconds - zeros_s[receiver] + table._fractions_s)[rows],
        stated_s=(table._seconds - origin_s + table._fractions_s)[rows],
        sigma_s=np.where(is_stated, table._sigma_s, usual_s)[rows],
        doubtful=np.zeros(len(table), bool),
        noise_is_stated=bool(is_stated.any()),
        origin_s=0.0 if table._utc else float(origin_s),
        origin_ns=origin_s * 10**9 if table._utc else None,
    )


def _receiver_number(name: str, names: list[str]) -> int:
    """Find a name in the site's, even if a spreadsheet has changed its case or made a number of it."""
    if name in names:
        return names.index(name)
    loose = [as_number(one.strip().replace("'", "").casefold()) for one in (name, *names)]
    if loose[1:].count(loose[0]) == 1:
        return loose[1:].index(loose[0])
    raise InputError(
        f"the site has no receiver named {reprlib.repr(name)}, only {', '.join(names)}; "
        "mend the table, or add it to the site"
    )
