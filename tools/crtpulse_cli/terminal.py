"""Writing to a person's terminal, where users' text must stay text."""

import re
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table

_FLAGS = {
    "antenna": "--antenna",
    "at_once": "--at-once",
    "calibrate": "--calibrate",
    "channel": "--channel",
    "channels": "--channels",
    "duty": "--duty",
    "clocks_within_s": "--clocks-within",
    "format": "--format",
    "frequency_hz": "--frequency",
    "gain_db": "--gain",
    "integrate_s": "--integrate",
    "keys": "--keys",
    "method": "--method",
    "name": "--name",
    "offset_hz": "--offset",
    "overwrite": "--force",
    "ppm": "--ppm",
    "preset": "--preset",
    "remove_clutter": "--remove-clutter",
    "same_clock": "--same-clock",
    "sample_rate": "--rate",
    "sources": "--sources",
    "stall_s": "--timeout",
    "tolerance_hz": "--tolerance",
    "trust_utc": "--trust-utc",
    "within_s": "--within",
}
_ARGUMENT = re.compile(rf"`({'|'.join(_FLAGS)})(?:=['\"]?([\w.]+)['\"]?)?`")


def with_flags(message: str) -> str:
    """Return a message of the library's with flags for its arguments: `sample_rate=2e6` becomes --rate 2M."""

    def flag(match: re.Match[str]) -> str:
        value = re.sub(r"(?<=\d)e6$", "M", re.sub(r"(?<=\d)e3$", "k", match[2] or "True"))
        return _FLAGS[match[1]] + ("" if value == "True" else f" {value}")

    return _ARGUMENT.sub(flag, message)


def plain(text: str, *, lines: bool = False) -> str:
    """Spell out control characters, so that a name cannot move the cursor. ``lines`` keeps line breaks."""
    return "".join(
        letter if letter.isprintable() or (lines and letter == "\n") else ascii(letter)[1:-1]
        for letter in text
    )


def note(message: str) -> None:
    """Print a line of news on standard error."""
    print(plain(with_flags(message)), file=sys.stderr, flush=True)


def warn(message: str) -> None:
    """Print a warning on standard error."""
    print(f"warning: {plain(with_flags(message), lines=True)}", file=sys.stderr)


def console(*, stderr: bool = False) -> "Console":
    """Return a console that reads no markup in what it prints."""
    from rich.console import Console

    is_terminal = (sys.stderr if stderr else sys.stdout).isatty()
    return Console(
        stderr=stderr, markup=False, emoji=False, highlight=False, width=None if is_terminal else 160
    )


def table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> "Table":
    """Return a table in the one style that every command uses."""
    from rich import box
    from rich.table import Table

    made = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for header in headers:
        made.add_column(plain(header), overflow="fold")
    for row in rows:
        made.add_row(*(plain(str(cell)) for cell in row))
    return made


def print_table(made: "Table") -> None:
    """Print a table. Rich only lays it out, since it would take a closed pipe for a failure."""
    screen = console()
    with screen.capture() as laid_out:
        screen.print(made)
    print(*(line.rstrip() for line in laid_out.get().splitlines()), sep="\n", flush=True)
