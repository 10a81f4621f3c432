"""Ending a command's input cleanly on Ctrl-C."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import TypeVar

_Item = TypeVar("_Item")

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
#: ``timeout`` and some shells send one signal twice.
_ONE_PRESS_S = 0.5
_REPEAT_S = 0.1


class CtrlC:
    """Makes Ctrl-C or SIGTERM end the input, not the program, so that no receiver is stopped in mid-step.

    ``KeyboardInterrupt`` is raised when the ``with`` block is left, or at once on a second press.
    """

    def __init__(self) -> None:
        self._pressed_at: float | None = None
        self._waiting = False
        self._undo = ExitStack()

    @property
    def pressed(self) -> bool:
        """Whether Ctrl-C was pressed."""
        return self._pressed_at is not None

    def __enter__(self) -> "CtrlC":
        if threading.current_thread() is threading.main_thread():
            for each in _SIGNALS:
                self._undo.callback(signal.signal, each, signal.signal(each, self._press))
            if hasattr(signal, "pthread_kill"):
                self._undo.enter_context(_repeated_until(lambda: self.pressed))
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        self._undo.close()
        if self.pressed and kind is None:
            raise KeyboardInterrupt

    def guard(self, chunks: Iterable[_Item]) -> Iterator[_Item]:
        """Yield ``chunks`` until Ctrl-C, which on the main thread also ends a wait for the next."""
        remaining = iter(chunks)
        on_main_thread = threading.current_thread() is threading.main_thread()
        while True:
            try:
                try:
                    self._waiting = on_main_thread
                    if self.pressed:
                        return
                    chunk = next(remaining)
                finally:
                    self._waiting = False
            except (KeyboardInterrupt, StopIteration):
                return
            yield chunk

    def _press(self, *_: object) -> None:
        if self._pressed_at is None:
            self._pressed_at = time.monotonic()
            if self._waiting:
                raise KeyboardInterrupt
        elif time.monotonic() - self._pressed_at > _ONE_PRESS_S:
            raise KeyboardInterrupt


@contextmanager
def _repeated_until(handled: Callable[[], bool]) -> Iterator[None]:
    """Send a signal to the main thread again until it is handled.

    One that comes just before a blocking read, or to another thread, is noted but does not end the read.
    """
    noted, note = os.pipe()
    os.set_blocking(note, False)
    main_thread, leaving = threading.get_ident(), threading.Event()

    def repeat() -> None:
        while (number := os.read(noted, 1)) != b"\0":
            while number[0] in _SIGNALS and not leaving.wait(_REPEAT_S) and not handled():
                signal.pthread_kill(main_thread, number[0])

    thread = threading.Thread(target=repeat, name="ctrl-c", daemon=True)
    thread.start()
    previous = signal.set_wakeup_fd(note)
    try:
        yield
    finally:
        signal.set_wakeup_fd(previous)
        leaving.set()
        os.write(note, b"\0")
        thread.join()
        os.close(note)
        os.close(noted)
