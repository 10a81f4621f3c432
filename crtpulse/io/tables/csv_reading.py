"""Finding the header and the rows of a CSV file, however it was saved."""

import csv
import io
import itertools
import json
import re
from collections.abc import Callable, Iterator
from functools import partial

from crtpulse.errors import InputError

#: The header is among so many lines.
_OPENING_LINES = 100

#: Spaces come last, since they would make a header of a title that lists the columns.
_SEPARATORS = ",;\t| "


def decode(data: bytes) -> str:
    """Return a table's text: Unicode, or else Windows's Western code page, as Excel writes."""
    # Detectors that guess from the letters take some short UTF-8 tables for a code page. This one never does.
    from bs4.dammit import UnicodeDammit

    return UnicodeDammit(data, [json.detect_encoding(data), "cp1252", "latin-1"]).unicode_markup or ""


def key_of(heading: str) -> str:
    """Return a heading's letters and digits in lower case, so that ``Time (s)`` and ``time_s`` are one."""
    return re.sub(r"[\W_]", "", heading.casefold())


def read_table(text: str, is_header: Callable[[list[str]], bool]) -> Iterator[tuple[int, list[str]]]:
    """Yield the line number and the cells of the header, as keys, and then of each row that holds anything.

    The separator is the one that makes a header. ``csv.Sniffer`` is misled by titles and by decimal commas.
    """
    lines = [line.lstrip(" \ufeff") for line in io.StringIO(text.replace("\0", ""), newline=None)]
    for separator, start in itertools.product(_SEPARATORS, range(min(len(lines), _OPENING_LINES))):
        read = partial(csv.reader, delimiter=separator, skipinitialspace=True)
        keys = [
            key_of(cell) for cell in next(read([lines[start][: csv.field_size_limit()].lstrip("# ")]), [])
        ]
        if is_header(keys):
            break
    else:
        return
    yield start + 1, keys
    reader = read(lines[start + 1 :])
    try:
        for row in reader:
            cells = [cell.strip() for cell in row] or [""]
            if any(cells[1:]) or cells[0][:1] not in ("", "#"):
                yield start + 1 + reader.line_num, cells
    except csv.Error:
        raise InputError(
            f"a cell that reaches line {start + 1 + reader.line_num} has no end; close its quote"
        ) from None
