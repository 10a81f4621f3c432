"""CSV in which names stay text in a spreadsheet."""

import csv
import re
import shutil
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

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


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Row]) -> int:
    """Write the header and the rows, and return how many rows there were."""
    folder = None if path.exists() else path.parent  # one that exists is a pipe or a device
    with tempfile.TemporaryFile(
        "w+", encoding="utf-8", errors="backslashreplace", newline="", dir=folder
    ) as draft:
        writer, count, is_ascii = csv.writer(draft), 0, True
        writer.writerow(columns)
        for row in rows:
            writer.writerow(cells := [_cell(row[column], column in _OWN) for column in columns])
            count, is_ascii = (
                count + 1,
                is_ascii and all(cell.isascii() for cell in cells if isinstance(cell, str)),
            )
        draft.seek(0)
        # Excel reads UTF-8 only after a byte-order mark, which some programs trip on; so ASCII gets none.
        with path.open("w", encoding="ascii" if is_ascii else "utf-8-sig", newline="") as file:
            shutil.copyfileobj(draft, file)
    return count


def _cell(value: Any, is_own: bool) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return value
    # A leading apostrophe is how spreadsheets mark text.
    text = _FORMULA.sub("'", value.replace("\0", ""))
    return f"'{text}" if not is_own and _CONVERTED.fullmatch(text) else text
