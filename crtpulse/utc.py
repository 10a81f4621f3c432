"""UTC as ISO 8601 text with nanoseconds, which neither a float nor a datetime can hold."""

import re
import reprlib
from datetime import datetime, timedelta, timezone

from crtpulse.errors import InputError

_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)
_ISO = re.compile(
    r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d)(?:[.,](\d+))?\s*(?:Z|([+-]\d\d)(?::?(\d\d))?)?", re.I
)


def format_utc(utc_ns: int) -> str:
    """Write nanoseconds since 1970 as ``2026-01-02T03:04:05.000000006Z``."""
    seconds, nanoseconds = divmod(utc_ns, 10**9)
    return f"{_EPOCH + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%S}.{nanoseconds:09d}Z"


def parse_utc(text: str) -> int:
    """Read an ISO 8601 time as nanoseconds since 1970. With no zone it is UTC."""
    if match := _ISO.fullmatch(text.strip()):
        day, time, fraction, hours, minutes = match.groups()
        try:
            moment = datetime.fromisoformat(f"{day}T{time}{hours or '+00'}:{minutes or '00'}")
        except ValueError:
            pass
        else:
            return (moment - _EPOCH) // timedelta(seconds=1) * 10**9 + int((fraction or "")[:9].ljust(9, "0"))
    raise InputError(f"cannot read the time {reprlib.repr(text)}; write it like 2026-01-02T03:04:05.5Z")
