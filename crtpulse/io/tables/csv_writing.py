"""CSV in which names stay text in a spreadsheet."""

import csv
import re
from collections.abc import Iterable, Sequence
from typing import Any, TextIO

from crtpulse.io.tables.rows import Row

#: Where a formula could begin: at the start, or where a spreadsheet with another separator cuts a cell.
_FORMULA = re.compile(r"(?:^|(?<=[,;\t\r\n]))(?=[\s\"]*[=+\-@\uff1d\uff0b\uff0d\uff20])")
#: What a spreadsheet would turn into a number, a date or a truth value that no longer reads the same.
_CONVERTED = re.compile(
    r"(?![1-9]\d{0,10}$|0$)[\s($]*\.?\d[\d\s.,:/%)+-]*(?:e[+-]?\d+|[ap]m)?|true|false|#[\w/]+[!?]?"
    r"|(?:\d+[ /-]?)?(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[ /-]?\d+",
    re.IGNORECASE,
)
#: Columns that crtpulse writes itself, and that programs must be able to read as they are.
_OWN = ("utc", "echoes")


def write_csv(file: TextIO, columns: Sequence[str], rows: Iterable[Row]) -> int:
    """Write the header and the rows, and return how many rows there were."""
    writer, count = csv.writer(file), 0
    writer.writerow(columns)
    for row in rows:
        writer.writerow(_cell(row[column], column in _OWN) for column in columns)
        count += 1
    return count


def _cell(value: Any, is_own: bool) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return value
    # A leading apostrophe is how spreadsheets mark text.
    text = _FORMULA.sub("'", value.replace("\0", ""))
    return f"'{text}" if not is_own and _CONVERTED.fullmatch(text) else text
