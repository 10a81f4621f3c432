"""Plans, sites and scenes on disk: TOML, however the user's editor saved it."""

import os
import re
import reprlib
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from crtpulse.errors import InputError
from crtpulse.io.output import written_whole
from crtpulse.io.text import read_text
from crtpulse.plan import Plan

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

MAX_TOML_BYTES = 1 << 20

_UNDECODED = "\N{REPLACEMENT CHARACTER}"
_STRING_OR_COMMENT = re.compile(r"""("(?:\\.|[^"\\])*"?|'[^']*'?)|#.*""")
_STRING_OR_PASTED = re.compile(r"""("(?:\\.|[^"\\\n])*"?|'[^'\n]*'?|#.*)|[^\0-\x7f]""")
#: Refused before parsing, since the parser's time grows with the square of the depth or of the digits.
_TOO_MUCH = (
    (
        re.compile(r"""(?:\.[ \t]*(?:[\w-]+|"(?:\\.|[^"\\\n])*"|'[^'\n]*')[ \t]*){32}"""),
        "is nested too deeply",
    ),
    (re.compile(r"(?<![0-9a-fA-F_])[0-9a-fA-F_]{1000}"), "has a number of over 1,000 digits"),
)
_SHORT = reprlib.Repr()
_SHORT.maxstring = 60


def read_toml(path: str | os.PathLike[str], what: str) -> dict[str, Any]:
    """Read a TOML file that holds ``what``. Its comments may be in any code page, as they decide nothing."""
    text = read_text(path, what, MAX_TOML_BYTES)
    for number, line in enumerate(text.split("\n"), 1):
        if _UNDECODED in _STRING_OR_COMMENT.sub(r"\1", line):
            raise InputError(f"the {what} {path} is not Unicode text at line {number}; save it as UTF-8")
    if flaw := next((why for pattern, why in _TOO_MUCH if pattern.search(text)), None):
        raise InputError(f"the {what} {path} {flaw}; is it the right file?")
    try:
        return _parse(text)
    except RecursionError:
        raise InputError(f"the {what} {path} is nested too deeply; is it the right file?") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"the {what} {path} is not valid TOML: {_fault(text, error)}") from None


def _parse(text: str) -> dict[str, Any]:
    table: dict[str, Any]
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        table = tomllib.loads(_STRING_OR_PASTED.sub(lambda match: match[1] or _as_typed(match[0]), text))
    return table


def _as_typed(letter: str) -> str:
    """Undo what a web page or a word processor does to a character."""
    stand_ins = {"Zs": " ", "Cf": "", "Pd": "-", "Pi": '"', "Pf": '"'}
    return "-" if letter == "\N{MINUS SIGN}" else stand_ins.get(unicodedata.category(letter), letter)


def _fault(text: str, error: Exception) -> str:
    """Say where the parser stopped, and name any character there that only looks right."""
    if not (place := re.search(r"line (\d+)", str(error))):
        return "it ends too soon; close each bracket and quote"
    line = text.split("\n")[int(place[1]) - 1]
    where = f"line {place[1]}, {_SHORT.repr(line.strip())},"
    if re.search("overwrite|twice|[Dd]uplicate", str(error)):
        return f"{where} repeats a key; remove one"
    bare = _STRING_OR_COMMENT.sub("", line)
    if odd := next((letter for letter in bare if not letter.isascii() and _as_typed(letter) == letter), None):
        return (
            f"{where} has a {unicodedata.name(odd, 'stray character').lower()}; put it in quotes or remove it"
        )
    return f'{where} cannot be read; write lines like key = 1.5 or key = "100us"'


@contextmanager
def errors_in(place: object) -> Iterator[None]:
    """Put ``place``, such as a file's path, before the message of any ``InputError`` from the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def load_plan(path: str | os.PathLike[str]) -> Plan:
    """Read a ``Plan`` from a TOML file, as ``crtpulse plan`` writes it. A bad file raises ``InputError``."""
    table = read_toml(path, "plan")
    with errors_in(path):
        return Plan.from_dict(table)


def save_plan(plan: Plan, path: str | os.PathLike[str]) -> None:
    """Write a ``Plan`` as a TOML file that ``load_plan`` reads. A file of that name is replaced."""
    with written_whole(Path(path)) as (draft,):
        draft.write_text(format_plan(plan))


def format_plan(plan: Plan) -> str:
    """Return the text of a plan file."""
    return "".join(f"{key} = {value!r}\n".lower() for key, value in plan.to_dict().items())
