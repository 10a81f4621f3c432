"""Plans, sites and scenes on disk: TOML, however the user's editor saved it."""

import codecs
import os
import re
import sys
from pathlib import Path
from typing import Any

from crtpulse.errors import InputError
from crtpulse.plan import Plan

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

MAX_TOML_BYTES = 1 << 20

_UNDECODED = "\N{REPLACEMENT CHARACTER}"
_STRING_OR_COMMENT = re.compile(r"""("(?:\\.|[^"\\])*"?|'[^']*'?)|#.*""")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def text_encoding(head: bytes) -> str:
    """Name the encoding of a text that begins with ``head``: UTF-16 or UTF-32 where it shows, else UTF-8."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if 0 in head[:2]:
        return "utf-16-le" if head[0] else "utf-16-be"
    return "utf-8-sig"


def read_text(path: str | os.PathLike[str], what: str, max_bytes: int) -> str:
    """Read a small text file that holds ``what``, with plain line ends and U+FFFD for bad bytes."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read the {what} {path}: {error.strerror}") from None
    if len(data) > max_bytes:
        raise InputError(f"{path} is over {max_bytes:,} bytes, too large for a {what}; is it the right file?")
    return data.decode(text_encoding(data), errors="replace").replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: str | os.PathLike[str], what: str) -> dict[str, Any]:
    """Read a TOML file that holds ``what``. Its comments may be in any code page, as they decide nothing."""
    text = read_text(path, what, MAX_TOML_BYTES)
    for number, line in enumerate(text.split("\n"), 1):
        if _UNDECODED in _STRING_OR_COMMENT.sub(r"\1", line):
            raise InputError(f"the {what} {path} is not Unicode text at line {number}; save it as UTF-8")
    try:
        table: dict[str, Any] = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"the {what} {path} is not valid TOML: {error}; write lines like key = 1.5"
        ) from None
    return table


def load_plan(path: str | os.PathLike[str]) -> Plan:
    """Read a plan file."""
    table = read_toml(path, "plan")
    try:
        return Plan.from_dict(table)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def save_plan(plan: Plan, path: str | os.PathLike[str]) -> None:
    """Write a plan file."""
    try:
        Path(path).write_text("".join(f"{key} = {value!r}\n" for key, value in plan.to_dict().items()))
    except OSError as error:
        raise InputError(f"cannot write the plan {path}: {error.strerror}") from None
