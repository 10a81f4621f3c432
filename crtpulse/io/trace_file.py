"""A receiver's trace as a file: one JSON object a line."""

import errno
import json
import os
from pathlib import Path
from typing import Any

from crtpulse.errors import LinkError

_OPENING = b'{"receiver": '


class TraceFile:
    """Adds each record that it is called with. Several receivers, in any processes, may share a file."""

    def __init__(self, path: str | os.PathLike[str], receiver: str) -> None:
        self._path, self._receiver = Path(path), receiver

    def __call__(self, record: dict[str, Any]) -> None:
        """Add one record."""
        line = (json.dumps({"receiver": self._receiver} | record) + "\n").encode()
        try:
            with self._path.open("ab", buffering=0) as file:
                if (written := file.write(line)) < len(line):
                    file.truncate(file.tell() - written)  # half a line would break the file
                    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        except OSError as error:
            raise LinkError(f"cannot write the trace {self._path}: {error.strerror}") from None


def is_trace(path: Path) -> bool:
    """Tell whether a file is a trace, or empty."""
    with path.open("rb") as file:
        return file.read(len(_OPENING)) in (_OPENING, b"")
