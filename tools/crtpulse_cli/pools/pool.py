"""Jobs on this machine's cores, whose messages wait on disk until it is their job's turn."""

import multiprocessing
import os
import pickle
import signal
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from crtpulse.errors import LinkError

Job = Callable[[], Any]

_POLL_S = 0.1
#: In a worker: set while it runs a job.
_in_job = threading.Event()


class WorkerDied(LinkError):
    """A job killed the process that ran it, also when it was tried again."""


class PoolFailed(LinkError):
    """The pool itself is of no more use, so the fault is no one job's."""


class GivenUp(Exception):
    """The job was given up after a request to stop."""


@dataclass(frozen=True)
class Line:
    """A job's link to the program that waits for it, through a folder that both can see."""

    place: str

    def post(self, job: int, number: int, message: bytes) -> None:
        """Leave a job's message, whole or not at all. A job that is tried again posts the same ones."""
        path = Path(self.place, f"{job}-{number}")
        try:
            (part := path.with_suffix(f".{os.getpid()}")).write_bytes(message)
            part.replace(path)
        except OSError as error:
            raise LinkError(
                f"events cannot wait their turn in {self.place}: {error.strerror}; set TMPDIR to a folder "
                "with room, or use --jobs 1"
            ) from None

    def asked_to_stop(self) -> bool:
        """Tell a long job that it should return what it has."""
        return Path(self.place, "stop").exists()


class Pool:
    """Runs jobs, ``cores`` at a time, in processes that never outlive it. ``line`` is for the jobs."""

    def __init__(self, cores: int) -> None:
        self.cores = cores
        self._folder = TemporaryDirectory(prefix="crtpulse-", ignore_cleanup_errors=True)
        self.line = self._mailbox = Line(self._folder.name)
        self._taken = Counter[int]()
        self._life, self._life_end = multiprocessing.Pipe(duplex=False)
        self._executor = self._start(cores)

    def submit(self, job: Job) -> Future[Any]:
        """Queue a job."""
        try:
            return _submit(self._executor, job)
        except BrokenExecutor:
            self._executor = self._start(self.cores)
            return _submit(self._executor, job)

    def messages(self, job: int) -> Iterator[Any]:
        """Yield a job's new messages in order, each of them once."""
        while (path := Path(self._folder.name, f"{job}-{self._taken[job]}")).exists():
            message = pickle.loads(path.read_bytes())
            path.unlink()
            self._taken[job] += 1
            yield message

    def result(self, future: Future[Any], job: Job, stop: Callable[[], bool]) -> Any:
        """Wait for a job, polling ``stop``. Raise its own error, ``WorkerDied`` or ``GivenUp``."""
        self._wait(future, stop)
        if isinstance(future.exception(), BrokenExecutor):
            # One death fails every job in the pool. Alone, only the guilty job fails again.
            future = _submit(alone := self._start(1), job)
            alone.shutdown(wait=False)
            self._wait(future, stop)
        if isinstance(future.exception(), BrokenExecutor):
            raise WorkerDied("its worker process died twice; it may need more memory than there is")
        return future.result()

    def close(self) -> None:
        """End whatever is still running."""
        self._life_end.close()
        self._executor.shutdown(cancel_futures=True)
        self._folder.cleanup()

    def _start(self, cores: int) -> Executor:
        # A fork would copy the threads of ZeroMQ and GNU Radio in mid-step.
        context = multiprocessing.get_context("spawn")
        return ProcessPoolExecutor(cores, context, _begin_worker, (self._life,))

    def _wait(self, future: Future[Any], stop: Callable[[], bool]) -> None:
        is_done = False
        while not is_done:
            is_done = bool(wait([future], _POLL_S).done) or future.cancelled()
            self._tend()
            if stop():
                self._ask_to_stop()

    def _tend(self) -> None:
        """Bring in the messages that jobs cannot post themselves."""

    def _ask_to_stop(self) -> None:
        Path(self._folder.name, "stop").touch()


def _submit(executor: Executor, job: Job) -> Future[Any]:
    if not hasattr(signal, "pthread_sigmask"):
        return executor.submit(_run_job, job)
    # A worker may start here. It inherits the mask, so that Ctrl-C cannot catch it while it imports.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        return executor.submit(_run_job, job)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _begin_worker(life: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def end_with_pool() -> None:
        with suppress(OSError):  # Windows raises when the pipe is closed
            life.poll(None)
        # Between jobs a result may be half sent, and a parent that lives would wait for the rest for ever.
        _in_job.wait(timeout=5)
        os._exit(1)

    threading.Thread(target=end_with_pool, daemon=True).start()


def _run_job(job: Job) -> Any:
    _in_job.set()
    try:
        return job()
    finally:
        _in_job.clear()
