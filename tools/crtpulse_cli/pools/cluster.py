"""Jobs on a Dask cluster, which itself runs again those of a worker that dies."""

import logging
import time
from collections.abc import Callable
from typing import Any

from crtpulse.errors import InputError, LinkError
from crtpulse_cli.pools import POLL_S, GivenUp, Job, WorkerDied

_CONNECT_S = 5.0
_NO_WORKERS_S = 60.0


class Cluster:
    """The workers of the scheduler at ``address``."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                "--cluster needs Dask; install it with: pip install 'dask[distributed]'"
            ) from None
        # It logs tracebacks for failures that are reported here in a line.
        logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
        self._address = address
        try:
            if not address.strip():
                raise ValueError("it is empty")
            self._client = Client(address, timeout=_CONNECT_S)
        except ValueError:
            raise InputError(f"cannot read the address {address!r}; write tcp://HOST:PORT") from None
        except (OSError, RuntimeError):
            raise LinkError(
                f"no Dask scheduler answers at {address}; start one with 'dask scheduler'"
            ) from None
        self.cores = 1
        self._checked_at = self._staffed_at = time.monotonic()
        self._count_cores()

    def submit(self, job: Job) -> Any:
        if self._client.status != "running":
            raise self._gone()
        return self._client.submit(job, pure=False)

    def result(self, future: Any, job: Job, stop: Callable[[], bool]) -> Any:
        import distributed

        while True:
            try:
                distributed.wait(future, POLL_S)
                if future.status != "cancelled":
                    return future.result()
                raise self._gone()
            except distributed.KilledWorker:
                raise WorkerDied("it killed each worker that tried it; see the workers' logs") from None
            except ImportError as error:
                raise LinkError(f"a worker lacks {error.name}; install crtpulse on every worker") from None
            except distributed.CancelledError:
                raise self._gone() from None
            except distributed.TimeoutError:
                if stop():
                    raise GivenUp from None
                if time.monotonic() - self._checked_at > 1:
                    self._count_cores()

    def close(self) -> None:
        self._client.close()

    def _gone(self) -> LinkError:
        return LinkError(f"the Dask scheduler at {self._address} went away; start it again")

    def _count_cores(self) -> None:
        try:
            cores = sum(self._client.nthreads().values())
        except (OSError, RuntimeError, AttributeError):
            raise self._gone() from None
        self._checked_at = time.monotonic()
        if cores:
            self.cores, self._staffed_at = cores, self._checked_at
        elif self._checked_at - self._staffed_at > _NO_WORKERS_S:
            raise LinkError(f"the cluster has no worker; start one with 'dask worker {self._address}'")
