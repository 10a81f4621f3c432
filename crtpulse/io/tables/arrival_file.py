"""Arrival tables: CSV files of receiver, source, time_s and, if known, sigma_s."""

import math
import os
import re
import reprlib
import sys
from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from crtpulse.errors import InputError
from crtpulse.io.event_log import EventLog
from crtpulse.io.tables.clock_changes import check_for_repeats, check_for_summer_time
from crtpulse.io.tables.csv_reading import decode, key_of, read_table
from crtpulse.io.tables.numbers import NumberColumn
from crtpulse.locate import ArrivalTable
from crtpulse.locate.site import Source, as_source
from crtpulse.utc import parse_utc

#: The keys of the headings under which each column is sought, the preferred one first.
_RECEIVER = ("receiver", "receivername", "receiverid", "receiversn", "hydrophone", "microphone", "anchor")
_SOURCE = ("source", "transmitter", "transmitterid", "tag", "tagid", "fullid")
_UTC = (
    *("utc", "timeutc", "utctime", "timestamp", "timestamputc", "datetime", "datetimeutc"),
    *("dateandtime", "dateandtimeutc", "detectiontimestamputc"),
)
_SECONDS = ("times", "timeseconds", "time")
_SIGMA, _HEIGHT, _CERTAIN = ("sigmas", "sigma"), ("heightm",), ("certain",)
_NOTHING = {"", "-", "na", "n/a", "#n/a", "nan", "nat", "null", "none"}
_HEAD_BYTES = 1 << 16


class _Row(NamedTuple):
    receiver: str
    source: Source
    time_s: Decimal
    sigma_s: float | None
    height_m: float | None
    is_utc: bool


def is_table(path: str) -> bool:
    """Tell an arrival table from an event log. It holds no event, and has a table's ending or header."""
    with suppress(InputError):
        if next(iter(EventLog(path)), None):
            return False
    if Path(path).suffix.lower() in (".csv", ".tsv", ".xls", ".xlsx", ".ods"):
        return True
    with suppress(OSError), Path(path).open("rb") as file:  # the reader that follows reports a failure
        return bool(next(read_table(decode(file.read(_HEAD_BYTES)), _is_header), None))
    return False


def load_arrivals(
    *paths: str | os.PathLike[str], prefer_utc: bool = False, on_notice: Callable[[str], None] | None = None
) -> ArrivalTable:
    """Read arrival times from CSV files into one ``ArrivalTable``, which ``BatchLocator`` takes.

    The columns are ``receiver``, ``source``, a time (``time_s`` in seconds, or ``utc`` in ISO 8601) and, if
    they are known, ``sigma_s``, the time's standard deviation, and ``height_m``, the source's height.

    Args:
        paths: The files. ``"-"`` is standard input.
        prefer_utc: Where a file has both a ``time_s`` and a ``utc`` column, take ``utc``.
        on_notice: Called with a message for each file in which unreadable rows were skipped.
    """
    rows: list[_Row] = []
    for path in [os.fspath(one) for one in paths]:
        try:
            found, faults = _read(
                decode(sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()), prefer_utc
            )
        except OSError as error:
            raise InputError(f"cannot read the arrivals in {path}: {error.strerror}") from None
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        if faults and on_notice:
            on_notice(f"{path}: skipped {len(faults)} rows that cannot be read, first {faults[0]}")
        rows += found
    return ArrivalTable(
        (row.receiver for row in rows),
        (row.source for row in rows),
        (row.time_s for row in rows),
        (row.sigma_s for row in rows),
        height_m=(row.height_m for row in rows),
        utc=all(row.is_utc for row in rows),
    )


def _is_header(keys: list[str]) -> bool:
    return not any(map(set(keys).isdisjoint, (_RECEIVER, _SOURCE, _SECONDS + _UTC)))


def _read(text: str, prefer_utc: bool) -> tuple[list[_Row], list[str]]:
    """Return the rows, and what was wrong with each of the others."""
    table = read_table(text, _is_header)
    if not (keys := next(table, (0, []))[1]):
        raise InputError(
            "no header names the columns; save the table as CSV, and begin it with the line "
            "receiver,source,time_s"
        )
    times = _UTC + _SECONDS if prefer_utc else _SECONDS + _UTC
    wanted = _RECEIVER, _SOURCE, times, _SIGMA, _HEIGHT, _CERTAIN
    chosen = [next((key for key in choices if key in keys), None) for choices in wanted]
    if twice := next((key for key in chosen if keys.count(key or "?") > 1), None):
        raise InputError(f"two columns are headed {twice!r}; remove one")
    columns = [keys.index(key) if key else len(keys) for key in chosen]
    lines: list[tuple[int, bool, list[str]]] = []
    for number, cells in table:
        if any(cells[len(keys) :]) and len(lines) == 0:
            raise InputError(
                f"line {number} has more cells than the header; if that is from decimal commas, "
                "save the table with ; between the cells"
            )
        padded = [*cells, *[""] * (len(keys) + 1 - len(cells))]
        lines.append((number, any(cells[len(keys) :]), [padded[column] for column in columns]))
    sources, seconds, sigmas, heights = (NumberColumn({row[n] for _, _, row in lines}) for n in (1, 2, 3, 4))
    source_of, sigma_of = cache(partial(_source, sources)), cache(partial(_optional, "sigma_s", 0, sigmas))
    height_of = cache(partial(_optional, "height_m", -math.inf, heights))
    rows, faults, has_no_zone = [], [], False
    for number, is_long, (receiver, source, time, sigma, height, certain) in lines:
        is_heading = time[:1].isalpha() and [key_of(receiver), key_of(source)] == chosen[:2]
        is_total = number == lines[-1][0] and key_of(receiver) in ("total", "sum")
        if time.lower() in _NOTHING or certain.lower() in ("false", "0") or is_heading or is_total:
            continue
        try:
            if is_long or not receiver or source.lower() in _NOTHING:
                raise _Unreadable("its cells do not match the header")
            time_s, is_utc = _time_s(seconds, time)
            has_no_zone |= is_utc and not re.search(r"(Z|UTC|:\d\d.*[+-][\d:]+)$", time, re.IGNORECASE)
            rows.append(_Row(receiver, source_of(source), time_s, sigma_of(sigma), height_of(height), is_utc))
        except _Unreadable as error:
            faults.append(f"line {number}: {error}")
        except InputError as error:
            raise InputError(f"line {number}: {error}") from None
    if len(faults) > len(rows):
        raise InputError(faults[0])
    times_s = [float(row.time_s) for row in rows]
    check_for_repeats((row[:2] for row in rows), times_s)
    if has_no_zone and "utc" not in str(chosen[2]):
        check_for_summer_time(times_s)
    return rows, faults


class _Unreadable(Exception):
    """One row cannot be read, though the others may be."""


def _time_s(column: NumberColumn, cell: str) -> tuple[Decimal, bool]:
    if (time_s := column.read(cell)) is not None:
        return time_s, False
    try:
        return Decimal(parse_utc(cell.removesuffix("UTC"))).scaleb(-9), True
    except InputError:
        raise _Unreadable(
            f"cannot read the time {reprlib.repr(cell)}; write seconds, or like 2026-01-02T03:04:05.678Z"
        ) from None


def _source(column: NumberColumn, cell: str) -> Source:
    # A code such as 4840E1 only looks like a number.
    number = None if cell.isalnum() else column.read(cell)
    return as_source(cell if number is None or number < 0 or number != int(number) else int(number))


def _optional(name: str, least: float, column: NumberColumn, cell: str) -> float | None:
    if cell.lower() in _NOTHING:
        return None
    if (number := column.read(cell)) is None or number < least:
        raise _Unreadable(f"{name} cannot be {reprlib.repr(cell)}; write a bare number, or leave it empty")
    return float(number)
