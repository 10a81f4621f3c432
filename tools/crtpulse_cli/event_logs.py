"""The event logs that a command reads."""

from collections.abc import Iterable

from crtpulse.io.event_log import EventLog
from crtpulse_cli.terminal import warn


def warn_of_skipped(logs: Iterable[EventLog]) -> None:
    """Say how many lines of each log could not be read."""
    for log in logs:
        if log.skipped:
            warn(f"{log.path}: skipped {log.skipped} malformed or oversized lines, first {log.first_fault}")
