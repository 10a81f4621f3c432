"""The places where jobs can run, behind one interface."""

from collections.abc import Callable
from typing import Any, Protocol

from crtpulse.errors import LinkError

POLL_S = 0.1

Job = Callable[[], Any]


class WorkerDied(LinkError):
    """A job killed the process that ran it, also when it was tried again."""


class PoolFailed(LinkError):
    """The pool itself is of no more use, so the fault is no one job's."""


class GivenUp(Exception):
    """The job was given up after a request to stop."""


class Line(Protocol):
    """A job's link to the program that waits for it. It can be pickled."""

    def post(self, job: int, number: int, message: bytes) -> None:
        """Send a message towards the pool's mailbox."""

    def asked_to_stop(self) -> bool:
        """Tell a long job that it should return what it has."""


class Pool(Protocol):
    """Runs jobs, ``cores`` at a time."""

    cores: int

    def line_to(self, folder: str) -> Line:
        """Return a line whose messages reach a mailbox's folder, no later than their job's result."""

    def submit(self, job: Job) -> Any:
        """Queue a job and return its future."""

    def result(self, future: Any, job: Job, stop: Callable[[], bool]) -> Any:
        """Wait for a job, polling ``stop``. Raise its own error, ``WorkerDied`` or ``GivenUp``."""

    def close(self) -> None:
        """End whatever is still running."""
