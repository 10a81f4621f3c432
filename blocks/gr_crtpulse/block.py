"""The base of every block, and running a flowgraph so that a block's error is raised.

Left to GNU Radio, an exception hangs the flowgraph, aborts it or goes unseen.
"""

import atexit
import os
import signal
import sys
import threading
import time
import traceback
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from crtpulse.arrays import Samples
from crtpulse.errors import CrtpulseError, exit_status
from gr_crtpulse.imports import gr
from gr_crtpulse.locking import holds

WORK_DONE = -1
POLL_S = 0.02
_GRACE_S = 5

_blocks: "weakref.WeakSet[Block]" = weakref.WeakSet()
_blocks_lock = threading.Lock()
_supervisors: list[object] = []


class Block(gr.basic_block):  # type: ignore[misc]
    """A block whose first error is kept in ``error`` and ends the stream.

    Subclasses override ``_work``, ``_open`` and ``_close``, and may raise from any of them.

    Args:
        exit_on_error: On an error, end the whole program with a non-zero status. This is for the scripts
            that Companion writes, which have nobody to raise it to.
    """

    def __init__(
        self, name: str, in_sig: Any = None, out_sig: Any = None, *, exit_on_error: bool = False
    ) -> None:
        super().__init__(name=f"crtpulse_{name}", in_sig=in_sig, out_sig=out_sig)
        self.error: BaseException | None = None
        self.running = False
        self._interrupted = False
        self._exit_on_error = exit_on_error
        with _blocks_lock:
            _blocks.add(self)

    @property
    def halted(self) -> bool:
        """Whether an error has made further work pointless."""
        return self.error is not None

    def start(self) -> bool:
        """Called by GNU Radio on the block's thread, before any work."""
        self.running, self._interrupted = True, False
        self._guard(self._open)
        return True

    def stop(self) -> bool:
        """Called by GNU Radio on the block's thread, after all work."""
        self._guard(self._close)
        self.running = False
        return True

    def general_work(self, input_items: Sequence[Samples], output_items: Sequence[Samples]) -> int:
        """Called by GNU Radio with the samples to read and the room to write."""
        produced: int | None = None if self.halted else self._guard(self._work, input_items, output_items)
        return WORK_DONE if produced is None else produced

    def _open(self) -> None:
        pass

    def _close(self) -> None:
        pass

    def _work(self, inputs: Sequence[Samples], outputs: Sequence[Samples]) -> int:
        raise NotImplementedError

    def _guard(self, function: Callable[..., Any], *args: Any) -> Any:
        try:
            return function(*args)
        except BaseException as error:
            if self.error is None:
                self.error = error
                if not _supervisors:
                    self._report(error)
            return None

    def _report(self, error: BaseException) -> None:
        if not isinstance(error, CrtpulseError):
            traceback.print_exception(error)
        print(f"{self.alias()}: {error}", file=sys.stderr, flush=True)
        if self._exit_on_error:
            status = exit_status(error)
            atexit.register(_exit, status)
            threading.Thread(target=_end_script, args=(status,), daemon=True).start()


def _end_script(status: int) -> None:
    """End a script from Companion by SIGTERM, repeated since a Qt one ignores it until its window is up."""
    for _ in range(_GRACE_S):
        if callable(signal.getsignal(signal.SIGTERM)):
            # To the process, since GNU Radio's threads and those that they start block signals.
            os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(1)
    _exit(status)


def _exit(status: int) -> None:
    sys.stdout.flush()
    os._exit(status)


def all_blocks() -> list[Block]:
    """Return every crtpulse block in this process."""
    with _blocks_lock:
        return list(_blocks)


@contextmanager
def running(top_block: Any) -> Iterator[Callable[[], bool]]:
    """Run a flowgraph for the length of a ``with`` block, then stop it and raise a block's error, if any.

    Gives a function that tells whether the flowgraph is still at work.
    """
    waiter = threading.Thread(target=top_block.wait, daemon=True)
    ours: list[Block] = []
    _supervisors.append(waiter)
    try:
        top_block.start()
        waiter.start()
        ours += [block for block in all_blocks() if holds(top_block, block)]
        yield lambda: waiter.is_alive() and not any(block.halted for block in ours)
    finally:
        for block in ours:
            block._interrupted = True
        top_block.stop()
        if waiter.ident is not None:
            waiter.join()
        _supervisors.remove(waiter)
    for block in ours:
        if block.error is not None:
            raise block.error


def run(top_block: Any) -> None:
    """Run a ``gr.top_block`` to its end, and raise the error of any crtpulse block that failed.

    Use it in place of ``top_block.run()``, which cannot raise a block's error. Under ``run``, the error is
    raised even from a block with ``exit_on_error``.

    Ctrl-C stops the flowgraph, lets the last events out, and then raises ``KeyboardInterrupt``.
    """
    with running(top_block) as at_work:
        while at_work():
            time.sleep(POLL_S)
