"""Jobs on a Dask cluster, which itself runs again those of a worker that dies."""

import logging
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import closing, contextmanager, suppress
from typing import Any

import distributed

from crtpulse.errors import InputError, LinkError
from crtpulse_cli.pools.pool import GivenUp, Job, Line, Pool, PoolFailed, WorkerDied

_CONNECT_S = 5.0
_NO_WORKERS_S = 60.0
# The scheduler holds so many messages. Then a worker waits, but not for ever: the reader may be dead.
_QUEUED_MESSAGES, _READER_GONE_S = 256, 3600.0


class _SchedulerLine(Line):
    """A queue and a stop event on the scheduler. Only their name is pickled: the objects would hang it."""

    def post(self, job: int, number: int, message: bytes) -> None:
        with closing(distributed.Queue(self.place, distributed.get_client(), _QUEUED_MESSAGES)) as messages:
            messages.put((job, number, message), timeout=_READER_GONE_S)

    def asked_to_stop(self) -> bool:
        return bool(distributed.Event(self.place, distributed.get_client()).is_set())


class Cluster(Pool):
    """The workers of the scheduler at ``address``."""

    def __init__(self, address: str) -> None:
        # It logs tracebacks for failures that are reported here in a line.
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
        self._address = address
        try:
            if not address.strip():
                raise ValueError("it is empty")
            self._client = distributed.Client(address, timeout=_CONNECT_S)
        except ValueError:
            raise InputError(f"cannot read the address {address!r}; write tcp://HOST:PORT") from None
        except (OSError, RuntimeError):
            raise LinkError(
                f"no Dask scheduler answers at {address}; start one with 'dask scheduler'"
            ) from None
        super().__init__(1)
        self.line = _SchedulerLine(f"crtpulse-{uuid.uuid4().hex}")
        self._staffed_at = time.monotonic()
        with self._reaching_scheduler():
            self._queue = distributed.Queue(self.line.place, self._client, _QUEUED_MESSAGES)
        self._tend()

    def submit(self, job: Job) -> Future[Any]:
        if self._client.status != "running":
            raise self._gone()
        return self._executor.submit(job)

    def result(self, future: Future[Any], job: Job, stop: Callable[[], bool]) -> Any:
        self._wait(future, stop)
        if future.cancelled():
            raise self._gone()
        if isinstance(error := future.exception(), distributed.KilledWorker):
            raise WorkerDied("it killed each worker that tried it; see the workers' logs")
        # The scheduler unpickles each job too, and wraps what goes wrong in an error of its own.
        if isinstance(error, ImportError) or (isinstance(error, RuntimeError) and "deserializ" in str(error)):
            raise PoolFailed(
                "the cluster cannot load the job; install crtpulse on its scheduler and every worker"
            )
        return future.result()

    def close(self) -> None:
        if self._client.status == "running":
            with suppress(LinkError, GivenUp):  # jobs must not be left waiting on a full queue
                self._ask_to_stop()
                self._tend()
            self._queue.close()
        self._client.close()
        self._folder.cleanup()

    def _start(self, cores: int) -> Executor:
        executor: Executor = self._client.get_executor(pure=False)
        return executor

    def _ask_to_stop(self) -> None:
        with self._reaching_scheduler():
            distributed.Event(self.line.place, self._client).set()
            if not self._client.nthreads():
                raise GivenUp

    def _tend(self) -> None:
        with self._reaching_scheduler():
            for message in self._queue.get(batch=True):
                self._mailbox.post(*message)
            cores = sum(self._client.nthreads().values())
        if cores:
            self.cores, self._staffed_at = cores, time.monotonic()
        elif time.monotonic() - self._staffed_at > _NO_WORKERS_S:
            raise PoolFailed(f"the cluster has no worker; start one with 'dask worker {self._address}'")

    @contextmanager
    def _reaching_scheduler(self) -> Iterator[None]:
        try:
            yield
        except (OSError, RuntimeError, AttributeError):
            raise self._gone() from None

    def _gone(self) -> LinkError:
        return PoolFailed(f"the Dask scheduler at {self._address} went away; start it again")
