"""Numbers as spreadsheets write them, with either decimal mark and with marks between the thousands."""

import re
import reprlib
import unicodedata
from collections.abc import Iterable
from decimal import Decimal

from crtpulse.errors import InputError

_SPACES = re.compile(r"[\s'\N{RIGHT SINGLE QUOTATION MARK}]")
#: For each decimal mark, the numbers that can be written with it.
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?=\{mark}?\d)(?:[1-9]\d{{0,2}}(?:\{other}\d{{3}}){{1,6}}|\d{{0,20}})(?:\{mark}\d{{0,30}})?(?:[eE][+-]?\d{{1,2}})?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}


class NumberColumn:
    """Reads a column whose cells, taken together, tell whether 1,234 is near one or over a thousand."""

    def __init__(self, cells: Iterable[str]) -> None:
        self._marks = set()
        for text in map(_bare, cells):
            if len(marks := _marks_of(text)) == 1 and marks[0] in text:
                self._marks.add(marks[0])

    def read(self, cell: str) -> Decimal | None:
        """Return a cell's value, or None if it is no number. An ambiguous one raises InputError."""
        text = _bare(cell)
        if not (marks := _marks_of(text)):
            return None
        own = [mark for mark in _FORMS if mark in text]
        if own and not (len(marks) == 1 and marks[0] in own):
            # A lone mark is a decimal one, unless other cells show that it parts thousands.
            marks = [mark for mark in marks if mark in (self._marks or own)]
            if len(marks) != 1:
                raise InputError(
                    f"cannot tell the decimal mark of {reprlib.repr(cell)}; "
                    "write all numbers with the same one, and nothing between the thousands"
                )
        return Decimal(text.replace("," if marks[0] == "." else ".", "").replace(",", "."))


def _bare(cell: str) -> str:
    return (
        _SPACES.sub("", unicodedata.normalize("NFKC", cell)).replace("\N{MINUS SIGN}", "-").removesuffix("s")
    )


def _marks_of(text: str) -> list[str]:
    return [mark for mark, form in _FORMS.items() if form.fullmatch(text)]
