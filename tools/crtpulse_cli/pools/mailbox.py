"""Messages from running jobs, which wait on disk until it is their job's turn."""

import os
import pickle
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from crtpulse.errors import LinkError


def post(folder: str, job: int, number: int, message: bytes) -> None:
    """Leave a job's message, whole or not at all. A job that is tried again posts the same ones."""
    path = Path(folder, f"{job}-{number}")
    try:
        (part := path.with_suffix(f".{os.getpid()}")).write_bytes(message)
        part.replace(path)
    except OSError as error:
        raise LinkError(
            f"events cannot wait their turn in {folder}: {error.strerror}; set TMPDIR to a folder with room, "
            "or use --jobs 1"
        ) from None


class Mailbox:
    """A private ``folder`` to ``post`` to."""

    def __init__(self) -> None:
        self._folder = TemporaryDirectory(prefix="crtpulse-")
        self.folder, self._taken = self._folder.name, Counter[int]()

    def take(self, job: int) -> Iterator[Any]:
        """Yield a job's new messages in order, each of them once."""
        while (path := Path(self.folder, f"{job}-{self._taken[job]}")).exists():
            message = pickle.loads(path.read_bytes())
            path.unlink()
            self._taken[job] += 1
            yield message

    def close(self) -> None:
        """Remove the folder."""
        self._folder.cleanup()
