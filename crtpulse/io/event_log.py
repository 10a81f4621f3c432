"""Events saved as JSON lines, as ``--json`` prints them."""

import heapq
import io
import json
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from crtpulse.errors import InputError
from crtpulse.events import Event, event_from_dict

MAX_LINE_CHARACTERS = 1 << 16

#: A file with no event in this many lines is something else.
_OPENING_LINES = 20


class EventLog:
    """A file of events, one JSON object a line, as ``--json`` prints them. Iterate to get each ``Event``.

    Lines are read as they are needed, and bad ones are skipped. Iterating raises ``InputError`` if the file
    cannot be read, or has only bad lines.

    Args:
        path: The file, or ``"-"`` for standard input.

    Attributes:
        skipped: How many lines were skipped for being malformed or oversized.
        first_fault: What was wrong with the first of them, with its line number. None if there was none.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = os.fspath(path)
        self.skipped = 0
        self.first_fault: str | None = None

    def __iter__(self) -> Iterator[Event]:
        found, self.skipped = False, 0
        for number, line in enumerate(self._lines(), 1):
            if line is not None and not line.strip():
                continue
            try:
                event = _parse(line)
            except InputError as error:
                self.skipped += 1
                self.first_fault = self.first_fault or f"line {number}: {error}"
                if not found and self.skipped >= _OPENING_LINES:
                    break
            else:
                found = True
                yield event
        if self.skipped and not found:
            raise InputError(
                f"{self.path} holds no events ({self.first_fault}); "
                "make them with 'crtpulse replay RECORDING --name RECEIVER --json'"
            )

    def _lines(self) -> Iterator[str | None]:
        """Yield each line, or None in place of one that is too long."""
        try:
            piped = self.path == "-"
            with (
                open(sys.stdin.fileno(), "rb", closefd=False) if piped else Path(self.path).open("rb") as file
            ):
                text = io.TextIOWrapper(file, json.detect_encoding(file.peek(4)[:4]), errors="replace")
                while line := text.readline(MAX_LINE_CHARACTERS):
                    too_long = _is_cut(line)
                    # Files that were joined end to end have a byte-order mark at each seam.
                    yield None if too_long else line.lstrip("\ufeff")
                    while _is_cut(line):
                        line = text.readline(MAX_LINE_CHARACTERS)
        except OSError as error:
            raise InputError(f"cannot read the events in {self.path}: {error.strerror}") from None


def _is_cut(line: str) -> bool:
    return len(line) == MAX_LINE_CHARACTERS and not line.endswith("\n")


def _parse(line: str | None) -> Event:
    if line is None:
        raise InputError(f"over {MAX_LINE_CHARACTERS:,} characters")
    try:
        table = json.loads(line)
    except (ValueError, RecursionError):
        raise InputError("not one JSON object") from None
    return event_from_dict(table)


def merge_logs(logs: Sequence[EventLog]) -> Iterator[Event]:
    """Yield the events of several logs as one stream, such as a locator takes.

    They are merged by ``utc`` and then by ``time_s``, and each log keeps its own order. Two logs that hold a
    receiver of the same name at the same time raise ``InputError``.
    """

    def labelled(log: EventLog) -> Iterator[tuple[Event, EventLog]]:
        return ((event, log) for event in log)

    seen_in: dict[str, list[EventLog]] = {}
    for event, log in heapq.merge(*map(labelled, logs), key=lambda pair: (pair[0].utc or "", pair[0].time_s)):
        homes = seen_in.setdefault(event.receiver, [])
        if log not in homes:
            homes.append(log)
        elif log is not homes[-1]:
            raise InputError(
                f"{log.path} and {homes[-1].path} both hold a receiver named {event.receiver!r} at the "
                "same time; replay each recording with its own `name`"
            )
        yield event
