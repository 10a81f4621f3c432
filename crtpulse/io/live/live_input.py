"""What every live input does whatever it reads: give chunks until told to stop, and notice a stall."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from crtpulse.errors import LinkError
from crtpulse.io.live.backlog import Backlog
from crtpulse.io.live.tuning import Tuning
from crtpulse.marks import Chunk, Lost, Utc
from crtpulse.units import format_quantity

STALL_S = 5.0
POLL_S = 0.1


class Opened(NamedTuple):
    """How a radio, a sound card or a stream is set, now that it is open.

    Attributes:
        tuning: The settings that a radio took, or None for what is not ours to tune.
        channels: The length of the samples' second axis, if they have one for channels.
        device: The system's own name for a sound card.
    """

    sample_rate: float
    tuning: Tuning | None = None
    channels: int | None = None
    device: str | None = None

    def __str__(self) -> str:
        channels = self.channels and f"{self.channels} channel{'s' * (self.channels > 1)}"
        settings = self.tuning or format_quantity(self.sample_rate, "S/s")
        return ", ".join(str(part) for part in (self.device, settings, channels) if part)


class LiveInput(ABC):
    """An open radio, sound card or stream. It is a context manager.

    Attributes:
        name: What to call it in messages.
        opened: How it is set.
    """

    #: What to try when no samples come.
    stall_cure = "check its cable and power, and that no other program has it"

    def __init__(self, name: str, opened: Opened) -> None:
        self.name, self.opened = name, opened

    def chunks(
        self, stopped: Callable[[], bool] = lambda: False, stall_s: float = STALL_S
    ) -> Iterator[Chunk]:
        """Yield all that comes until ``stopped()``. After ``stall_s`` with no samples, raise LinkError."""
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
        yield from self._rest()

    @abstractmethod
    def close(self) -> None:
        """Let go of the radio or stream, within a few seconds whatever its state. It may be repeated."""

    def __enter__(self) -> "LiveInput":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @abstractmethod
    def _start(self) -> None: ...

    @abstractmethod
    def _read(self) -> list[Chunk]:
        """Return what has come, waiting about ``POLL_S`` at most."""

    @abstractmethod
    def _rest(self) -> Iterator[Chunk]:
        """Stop taking samples, and yield those that came and have not been read."""


class ThreadedInput(LiveInput):
    """An input whose socket or stream a thread keeps empty, however busy the receiver is."""

    def __init__(self, name: str, opened: Opened, *, host_utc: bool) -> None:
        super().__init__(name, opened)
        self._backlog = Backlog(opened.sample_rate, host_utc=host_utc)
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
        """Return what it holds, waiting about ``POLL_S`` at most."""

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

    def _rest(self) -> Iterator[Chunk]:
        return self._backlog.rest()
