"""A radio's or a sound card's driver in a process of its own.

When a device is unplugged, its driver may block for ever, abort or crash. Only a process can be ended
whatever it is doing, and this way the events and the recording are never in the one that dies. A new process
also sees a device that has been plugged in since, which PortAudio otherwise does not.
"""

import contextlib
import importlib
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from multiprocessing.connection import Connection
from typing import Any

from crtpulse.errors import CrtpulseError, InputError, LinkError
from crtpulse.io.live.backlog import Backlog
from crtpulse.io.live.live_input import POLL_S, LiveInput, Opened
from crtpulse.marks import Chunk

# A USRP may load its FPGA image first.
_OPEN_S = 60.0
_CLOSE_S = 2.0


class DriverProcess:
    """Runs ``module.job``, which opens a device at once and uses it from ``send(None)`` on.

    Attributes:
        name: What to call the device in messages.
        opened: How it is set.
    """

    def __init__(self, name: str, module: str, job: str, *arguments: object) -> None:
        self.name = name
        context = multiprocessing.get_context("spawn")
        self._link, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(far_end, module, job, *arguments), daemon=True)
        with _deaf_to_ctrl_c():
            self._process.start()
        far_end.close()
        try:
            took = self.receive(_OPEN_S)
            if took is None:
                raise LinkError(f"{name} did not open in {_OPEN_S:g} s; unplug it and plug it in again")
        except BaseException:
            self.close()
            raise
        self.opened: Opened = took

    def send(self, message: object) -> None:
        """Tell the job something. If it has died, ``receive`` says so."""
        with contextlib.suppress(OSError):
            self._link.send(message)

    def receive(self, timeout_s: float = POLL_S) -> Any:
        """Return the job's next message, or None after ``timeout_s``. Raise its error if it failed."""
        try:
            message = self._link.recv() if self._link.poll(timeout_s) else None
        except (EOFError, OSError):
            raise LinkError(
                f"the driver of {self.name} crashed, as some do when the device is unplugged; check its "
                "cable and power"
            ) from None
        if isinstance(message, CrtpulseError):
            raise message
        return message

    def close(self) -> None:
        """Let the job shut the device down, and kill it if that hangs."""
        if self._link.closed:
            return
        self._link.close()
        try:
            self._process.join(_CLOSE_S)
        finally:
            self._process.kill()
            self._process.join()
            self._process.close()


class DriverInput(LiveInput):
    """The samples of a module's ``listen`` job, with its overflows marked.

    The job sends lists of chunks. A second message stops it: it sends what it holds, and then ``"done"``.
    """

    def __init__(self, name: str, module: str, *arguments: object) -> None:
        self._driver = DriverProcess(name, module, "listen", *arguments)
        super().__init__(name, self._driver.opened)

    def close(self) -> None:
        """Shut the device down."""
        self._driver.close()

    def _start(self) -> None:
        self._driver.send(None)

    def _read(self) -> list[Chunk]:
        return self._driver.receive() or []

    def _rest(self) -> Iterator[Chunk]:
        self._driver.send("stop")
        while isinstance(chunks := self._driver.receive(_CLOSE_S), list):
            yield from chunks


def send_until_stopped(link: Connection, backlog: Backlog, is_running: Callable[[], bool]) -> bool:
    """Be a ``listen`` job's loop. Return True if it was told to stop, and False if the device ended."""
    with contextlib.closing(backlog):
        while not link.poll() and ((chunks := backlog.take(POLL_S)) or is_running()):
            link.send(chunks)
        for chunk in backlog.rest():
            link.send([chunk])
    if is_told := link.poll():
        link.send("done")
    return is_told


@contextlib.contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    # A child inherits this, and so prints no traceback if Ctrl-C comes while it is still importing.
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


def _serve(link: Connection, module: str, job: str, *arguments: object) -> None:
    # Signals reach the whole group, and the parent decides how to end.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    # Drivers print to standard output, which belongs to the events.
    os.dup2(2, 1)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with contextlib.suppress(EOFError, ConnectionError):
        try:
            run: Callable[..., None] = getattr(importlib.import_module(module), job)
            run(link, *arguments)
        except CrtpulseError as error:
            # Rebuilt as the plain kind, since a subclass would make the parent import GNU Radio.
            link.send((InputError if isinstance(error, InputError) else LinkError)(str(error)))


def _end_with_parent() -> None:
    # A transmitter must not outlive the command that keyed it.
    if parent := multiprocessing.parent_process():
        parent.join()
        time.sleep(_CLOSE_S)
        os._exit(1)
