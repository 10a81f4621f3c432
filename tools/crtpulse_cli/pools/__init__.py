"""The places where jobs can run, behind one interface."""

from collections.abc import Callable
from typing import Any, Protocol

from crtpulse.errors import LinkError

POLL_S = 0.1

Job = Callable[[], Any]


class WorkerDied(LinkError):
    """A job killed the process that ran it, also when it was tried again."""


class GivenUp(Exception):
    """The job was given up after a request to stop."""


class Pool(Protocol):
    """Runs jobs, ``cores`` at a time."""

    cores: int

    def submit(self, job: Job) -> Any:
        """Queue a job and return its future."""

    def result(self, future: Any, job: Job, stop: Callable[[], bool]) -> Any:
        """Wait for a job, polling ``stop``. Raise its own error, ``WorkerDied`` or ``GivenUp``."""

    def close(self) -> None:
        """End whatever is still running."""
