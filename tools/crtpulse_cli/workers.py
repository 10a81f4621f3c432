"""Sharing independent jobs among this machine's cores or a Dask cluster, with the results in order."""

import argparse
import os
import pickle
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing
from functools import partial
from typing import Any, TypeVar

from crtpulse.errors import InputError, install_advice
from crtpulse_cli.pools.pool import GivenUp, Line, Pool

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

#: Jobs handed out beyond the oldest unfinished one, per core. It bounds the results that wait.
_JOBS_AHEAD = 4


def add_worker_flags(parser: argparse.ArgumentParser) -> None:
    """Add ``--jobs`` and ``--cluster``."""
    group = parser.add_argument_group("workers").add_mutually_exclusive_group()
    group.add_argument(
        "--jobs", type=int, metavar="N", help="how many processes to use (default: one a core)"
    )
    group.add_argument("--cluster", metavar="ADDRESS", help="use the Dask scheduler at tcp://HOST:PORT")


def local_jobs(args: argparse.Namespace) -> int:
    """Return how many processes the flags allow on this machine."""
    if getattr(args, "jobs", None) is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if args.jobs < 1:
        raise InputError(f"--jobs counts processes, so it cannot be {args.jobs}")
    return int(args.jobs)


class Outbox:
    """Given to a running job, to send messages back and to learn when it should stop."""

    def __init__(self, line: Line, job: int) -> None:
        self._line, self._job, self._sent = line, job, 0

    def send(self, message: object) -> None:
        """Send anything that can be pickled. If the job is tried again, it must send the same."""
        self._line.post(self._job, self._sent, pickle.dumps(message))
        self._sent += 1

    def asked_to_stop(self) -> bool:
        """Tell a long job that it should return what it has."""
        return self._line.asked_to_stop()


def map_jobs(
    function: Callable[[_Item], _Result], items: Iterable[_Item], args: argparse.Namespace
) -> Generator[_Result, None, None]:
    """Yield ``function(item)`` for each item, in order.

    A job whose worker dies is tried again. If it keeps dying, ``WorkerDied`` is raised.

    Args:
        function: It must be importable by its name, and its items and results picklable.
        items: The jobs.
        args: The flags of ``add_worker_flags``.
    """
    items = list(items)
    if args.cluster is None and min(local_jobs(args), len(items)) <= 1:
        yield from map(function, items)
        return
    with closing(stream_jobs(partial(_without_outbox, function), items, args, lambda: False)) as waits:
        yield from (wait(lambda _: None) for wait in waits)


def stream_jobs(
    function: Callable[[_Item, Outbox], _Result],
    items: Sequence[_Item],
    args: argparse.Namespace,
    stop: Callable[[], bool],
) -> Generator[Callable[[Callable[[Any], None]], _Result], None, None]:
    """As ``map_jobs``, for jobs that send messages as they go. Yield for each a function that waits for it.

    That function is given another, to take the job's messages, and raises as ``Pool.result`` does.

    Args:
        stop: Polled. Once it is true no job begins, and the others see ``asked_to_stop``.
    """
    with closing(_pool(args, len(items))) as pool:
        jobs = [partial(_unless_stopped, function, item, pool.line, n) for n, item in enumerate(items)]

        def wait(number: int, future: Any, take: Callable[[Any], None]) -> _Result:
            def poll() -> bool:
                for message in pool.messages(number):
                    take(message)
                    if stop():  # a job that posts as fast as this reads must hear it too
                        break
                return stop()

            result: _Result = pool.result(future, jobs[number], poll)
            for message in pool.messages(number):
                take(message)
            return result

        todo, running = deque(enumerate(jobs)), deque[tuple[int, Any]]()
        while running or (todo and not stop()):
            while todo and not stop() and len(running) < _JOBS_AHEAD * pool.cores:
                number, job = todo.popleft()
                running.append((number, pool.submit(job)))
            if running:
                yield partial(wait, *running.popleft())


def _without_outbox(function: Callable[[_Item], _Result], item: _Item, _: Outbox) -> _Result:
    return function(item)


def _unless_stopped(
    function: Callable[[_Item, Outbox], _Result], item: _Item, line: Line, number: int
) -> _Result:
    if line.asked_to_stop():
        raise GivenUp
    return function(item, Outbox(line, number))


def _pool(args: argparse.Namespace, jobs: int) -> Pool:
    if args.cluster is None:
        return Pool(min(local_jobs(args), jobs))
    try:
        from crtpulse_cli.pools.cluster import Cluster
    except ImportError:
        raise InputError(f"--cluster needs Dask; {install_advice('cluster')}") from None
    return Cluster(args.cluster)
