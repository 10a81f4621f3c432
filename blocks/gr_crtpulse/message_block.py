"""Message ports that lose nothing at the end of a run.

GNU Radio tells a block's subscribers that it is done before it calls ``stop``, so what ``stop`` sends is lost
in a race; and a subscriber quits when the first of its senders is done. The blocks here hold their "done"
back until their last message is out, and listen until the last of their senders has stopped.
"""

import time
from collections.abc import Iterable
from typing import Any

from gr_crtpulse.block import POLL_S, Block, all_blocks
from gr_crtpulse.imports import pmt
from gr_crtpulse.locking import is_locked, note_start

# Message queues have no limit, so a sender waits while a crtpulse block is this far behind.
_MAX_QUEUED = 256


class MessageBlock(Block):
    """A block with a message input, message outputs, or both.

    Subclasses override ``_receive`` for the input, call ``_send``, and send what is left in ``_finish``. They
    may register more outputs than ``output_port``, and name them to ``_send``.
    """

    def __init__(
        self,
        name: str,
        in_sig: Any = None,
        *,
        input_port: str | None = None,
        output_port: str | None = None,
        exit_on_error: bool = False,
    ) -> None:
        super().__init__(name, in_sig, exit_on_error=exit_on_error)
        self._input = input_port and pmt.intern(input_port)
        self._output = output_port and pmt.intern(output_port)
        self._is_paused = False
        self._subscriptions: list[tuple[Any, Any]] = []  # an output, and what it feeds
        self._listeners: list[MessageBlock] = []
        if input_port:
            self.message_port_register_in(self._input)
            self.set_msg_handler(self._input, self._handle)
        if output_port:
            self.message_port_register_out(self._output)

    @property
    def halted(self) -> bool:
        """Whether this block has failed, or one that it sends to."""
        return super().halted or any(listener.halted for listener in self._listeners)

    def _receive(self, message: Any) -> None:
        raise NotImplementedError

    def _begin(self) -> None:
        pass

    def _finish(self) -> None:
        pass

    def _send(self, messages: Iterable[Any], port: Any = None) -> None:
        if batch := list(messages):
            self._subscribe()
            for message in batch:
                self.message_port_pub(self._output if port is None else port, message)
            self._unsubscribe()
            for listener in self._listeners:
                while listener.running and listener.nmsgs(listener._input) > _MAX_QUEUED:
                    time.sleep(POLL_S / 10)

    def _handle(self, message: Any) -> None:
        """Take the waiting messages too, since each call from GNU Radio into Python is slow."""
        while message is not None:
            if self.error is None:
                self._guard(self._receive, message)
            message = self.delete_head_nowait(self._input)

    def _open(self) -> None:
        self._is_paused = False
        note_start(self)
        if self._output is not None:
            ports = map(pmt.intern, pmt.to_python(self.message_ports_out()))
            self._subscriptions = [(port, target) for port in ports for target in self._subscribers(port)]
            names = {pmt.symbol_to_string(pmt.car(target)) for _, target in self._subscriptions}
            self._listeners = [block for block in _message_blocks() if block.alias() in names]
            # With no subscriber in sight, the scheduler has nobody to tell that this block is done.
            self._unsubscribe()
        self._begin()

    def _close(self) -> None:
        ran_out = self.detail().done() or self.finished()  # the first for a stream, the second for messages
        self._is_paused = not ran_out and is_locked(self)
        if not (ran_out or self._is_paused):
            self._interrupt()
        if self._input is not None:
            self._drain()
        if not self._is_paused:
            self._guard(self._finish)
        self._subscribe()
        if ran_out:
            self.notify_msg_neighbors()

    def _end_after_lock(self) -> None:
        if self._is_paused:
            self._is_paused, self._interrupted = False, True
            if self._input is not None:
                self._drain()
            self._guard(self._finish)

    def _interrupt(self) -> None:
        self._interrupted = True
        for listener in self._listeners:
            listener._interrupt()

    def _drain(self) -> None:
        senders = [block for block in _message_blocks() if self in block._listeners]
        while True:
            more_may_come = any(sender.running for sender in senders)
            self._handle(self.delete_head_nowait(self._input))
            if not more_may_come:
                return
            time.sleep(POLL_S / 10)

    def _subscribers(self, port: Any) -> list[Any]:
        found = self.message_subscribers(port)
        return [pmt.nth(index, found) for index in range(0 if pmt.is_null(found) else pmt.length(found))]

    def _subscribe(self) -> None:
        for port, target in self._subscriptions:
            self.message_port_sub(port, target)

    def _unsubscribe(self) -> None:
        for port, target in self._subscriptions:
            self.message_port_unsub(port, target)


def _message_blocks() -> list[MessageBlock]:
    return [block for block in all_blocks() if isinstance(block, MessageBlock)]
