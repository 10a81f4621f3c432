"""Events as PMT dictionaries, and the block that hands them back to Python."""

from collections.abc import Callable
from typing import Any

from crtpulse.events import Event, event_from_dict
from gr_crtpulse.imports import pmt
from gr_crtpulse.message_block import MessageBlock


def event_message(event: Event) -> Any:
    """Return an event as a PMT dictionary with the keys of its JSON."""
    return pmt.to_pmt(event.to_dict())


class EventSink(MessageBlock):
    """Calls ``on_event`` with each event, as a typed ``Event``, in order and on the block's own thread.

    Message input ``events``: from any number of receivers.
    """

    def __init__(
        self, on_event: Callable[[Event], object], *, name: str = "event_sink", exit_on_error: bool = False
    ) -> None:
        super().__init__(name, input_port="events", exit_on_error=exit_on_error)
        self._on_event = on_event

    def _receive(self, message: Any) -> None:
        self._on_event(event_from_dict(pmt.to_python(message)))
