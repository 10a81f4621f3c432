"""Sharing independent jobs among this machine's cores or a Dask cluster, with the results in order."""

import argparse
import itertools
import os
from collections import deque
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from functools import partial
from typing import Any, NoReturn, TypeVar

from crtpulse.errors import InputError
from crtpulse_cli.pools import GivenUp, Pool, WorkerDied

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

#: Jobs handed out beyond the oldest unfinished one, per core. It bounds the results held in memory.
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
    if args.jobs is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if args.jobs < 1:
        raise InputError(f"--jobs counts processes, so it cannot be {args.jobs}")
    return int(args.jobs)


def _raise(_: object, error: WorkerDied) -> NoReturn:
    raise error


def map_jobs(
    function: Callable[[_Item], _Result],
    items: Iterable[_Item],
    args: argparse.Namespace,
    *,
    if_died: Callable[[_Item, WorkerDied], _Result] = _raise,
    stop: Callable[[], bool] = lambda: False,
) -> Generator[_Result, None, None]:
    """Yield ``function(item)`` for each item, in order. A job whose worker dies is tried again.

    Args:
        function: It must be importable by its name, and its items and results picklable.
        items: The jobs.
        args: The flags of ``add_worker_flags``.
        if_died: Gives the result of a job that keeps killing its worker. By default the error is raised.
        stop: Polled. Once it is true no job begins, and local ones see ``asked_to_stop``.
    """
    todo = deque(items)
    pool: Pool
    if args.cluster is not None:
        from crtpulse_cli.pools.cluster import Cluster

        pool = Cluster(args.cluster)
    elif (count := min(local_jobs(args), len(todo))) > 1:
        from crtpulse_cli.pools.processes import Processes

        pool = Processes(count)
    else:
        yield from map(function, itertools.takewhile(lambda _: not stop(), todo))
        return
    running: deque[tuple[_Item, Any]] = deque()
    with closing(pool):
        while True:
            while todo and not stop() and len(running) < _JOBS_AHEAD * pool.cores:
                item = todo.popleft()
                running.append((item, pool.submit(partial(function, item))))
            if not running:
                return
            item, future = running.popleft()
            try:
                yield pool.result(future, partial(function, item), stop)
            except WorkerDied as error:
                yield if_died(item, error)
            except GivenUp:
                continue
