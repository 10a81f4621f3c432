"""Jobs on this machine's cores, in processes that never outlive their parent."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, wait
from dataclasses import dataclass
from typing import Any

from crtpulse_cli.pools import POLL_S, GivenUp, Job, Line, WorkerDied
from crtpulse_cli.pools.mailbox import post

#: In a worker: the pipe that its parent closes to ask for an early end.
_stop_pipe: Any = None
_in_job = threading.Event()


@dataclass(frozen=True)
class _Line:
    folder: str

    def post(self, job: int, number: int, message: bytes) -> None:
        post(self.folder, job, number, message)

    def asked_to_stop(self) -> bool:
        return bool(_stop_pipe.poll())


class Processes:
    """A pool of local processes."""

    def __init__(self, cores: int) -> None:
        self.cores = cores
        # A fork would copy the threads of ZeroMQ and GNU Radio in mid-step.
        self._context = multiprocessing.get_context("spawn")
        self._stop, self._stop_end = self._context.Pipe(duplex=False)
        self._life, self._life_end = self._context.Pipe(duplex=False)
        self._executor = self._start(cores)

    def line_to(self, folder: str) -> Line:
        return _Line(folder)

    def submit(self, job: Job) -> Any:
        try:
            return _submit(self._executor, job)
        except BrokenExecutor:
            self._executor = self._start(self.cores)
            return _submit(self._executor, job)

    def result(self, future: Any, job: Job, stop: Callable[[], bool]) -> Any:
        try:
            return self.wait(future, stop)
        except WorkerDied:
            # One death fails every job in the pool. Alone, only the guilty job fails again.
            alone = self._start(1)
            try:
                return self.wait(_submit(alone, job), stop)
            finally:
                alone.shutdown(wait=False)

    def close(self) -> None:
        self._stop_end.close()
        self._life_end.close()
        self._executor.shutdown()

    def wait(self, future: Any, stop: Callable[[], bool] = lambda: False) -> Any:
        """As ``result``, with no second try."""
        while not wait([future], POLL_S).done:
            if stop():
                self._stop_end.close()
        if isinstance(future.exception(), BrokenExecutor):
            raise WorkerDied("its worker process died twice; it may need more memory than there is")
        return future.result()

    def _start(self, cores: int) -> Any:
        return ProcessPoolExecutor(cores, self._context, _begin_worker, (self._stop, self._life))


def _submit(executor: Any, job: Job) -> Any:
    if not hasattr(signal, "pthread_sigmask"):
        return executor.submit(_run_job, job)
    # A worker may start here. It inherits the mask, so that Ctrl-C cannot catch it while it imports.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        return executor.submit(_run_job, job)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _begin_worker(stop_pipe: Any, life_pipe: Any) -> None:
    global _stop_pipe
    _stop_pipe = stop_pipe
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def end_with_parent() -> None:
        life_pipe.poll(None)
        # Between jobs a result may be half sent, and a parent that lives would wait for the rest for ever.
        _in_job.wait(timeout=5)
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


def _run_job(job: Job) -> Any:
    if _stop_pipe.poll():
        raise GivenUp
    _in_job.set()
    try:
        return job()
    finally:
        _in_job.clear()
