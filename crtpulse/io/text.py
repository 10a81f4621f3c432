"""Small text files, in whichever Unicode encoding the user's editor or shell saved them."""

import json
import os
from pathlib import Path

from crtpulse.errors import InputError


def as_text(data: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, with U+FFFD for bad bytes."""
    return data.decode(json.detect_encoding(data), errors="replace")


def read_text(path: str | os.PathLike[str], what: str, max_bytes: int) -> str:
    """Read a small text file that holds ``what``, with plain line ends and U+FFFD for bad bytes."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read the {what} {path}: {error.strerror}") from None
    if len(data) > max_bytes:
        raise InputError(f"{path} is over {max_bytes:,} bytes, too large for a {what}; is it the right file?")
    return as_text(data).replace("\r\n", "\n").replace("\r", "\n")
