"""What every live input does whatever it reads: give chunks until told to stop, and notice a stall."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator

from crtpulse.errors import LinkError
from crtpulse.io.live.backlog import Backlog
from crtpulse.io.live.tuning import Tuning
from crtpulse.marks import Chunk, Lost, Utc

STALL_S = 5.0
POLL_S = 0.1


class LiveInput(ABC):
    """An open radio or stream. It is a context manager.

    Attributes:
        name: What to call it in messages.
        sample_rate: Samples a second.
        tuning: The settings that the radio took, or None for a stream that is not ours to tune.
    """

    #: What to try when no samples come.
    stall_cure = "check its cable and power, and that no other program has it"

    def __init__(self, name: str, sample_rate: float, tuning: Tuning | None) -> None:
        self.name = name
        self.sample_rate = sample_rate
        self.tuning = tuning

    def chunks(self, stopped: Callable[[], bool] = bool, stall_s: float = STALL_S) -> Iterator[Chunk]:
        """Yield chunks until ``stopped()``. After ``stall_s`` with no samples, raise LinkError."""
        self._start()
        heard, last_heard = False, time.monotonic()
        while not stopped():
            began = time.monotonic()
            chunks = self._read()
            yield from chunks
            if any(not isinstance(chunk, Lost | Utc) for chunk in chunks):
                heard, last_heard = True, time.monotonic()
            elif began - last_heard > stall_s:
                what = "stalled: it sent no samples for" if heard else "sent no samples in"
                raise LinkError(f"{self.name} {what} {stall_s:g} s; {self.stall_cure}")

    @abstractmethod
    def close(self) -> None:
        """Let go of the radio or stream, within a few seconds whatever its state."""

    def __enter__(self) -> "LiveInput":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @abstractmethod
    def _start(self) -> None: ...

    @abstractmethod
    def _read(self) -> list[Chunk]:
        """Return what has come, waiting about ``POLL_S`` at most."""


class SocketInput(LiveInput):
    """An input whose socket a thread keeps empty, however busy the receiver is."""

    def __init__(self, name: str, sample_rate: float, tuning: Tuning | None, *, host_utc: bool) -> None:
        super().__init__(name, sample_rate, tuning)
        self._backlog = Backlog(sample_rate, host_utc=host_utc)
        self._error: Exception | None = None
        self._closing = False
        self._thread = threading.Thread(target=self._fill, name="crtpulse-input", daemon=True)

    def close(self) -> None:
        """Stop reading and disconnect."""
        self._closing = True
        self._backlog.close()
        if self._thread.is_alive():
            self._thread.join()
        self._disconnect()

    @abstractmethod
    def _receive(self) -> Iterable[Chunk]:
        """Return what the socket holds, waiting about ``POLL_S`` at most."""

    @abstractmethod
    def _disconnect(self) -> None: ...

    def _start(self) -> None:
        self._thread.start()

    def _fill(self) -> None:
        try:
            while not self._closing:
                for chunk in self._receive():
                    self._backlog.put(chunk)
        except Exception as error:
            self._error = error
            self._backlog.close()

    def _read(self) -> list[Chunk]:
        # The samples that came before a failure are still good.
        error = self._error
        chunks = self._backlog.take(POLL_S)
        if error and not chunks:
            raise error
        return chunks
