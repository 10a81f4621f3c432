"""Events in from any number of publishers."""

import json
import math
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

import zmq
from zmq.utils.monitor import recv_monitor_message

from crtpulse.errors import InputError
from crtpulse.events import End, Event, event_from_dict
from crtpulse.io.zeromq.endpoint import Endpoint
from crtpulse.io.zeromq.keys import Folder, secure_subscriber
from crtpulse.io.zeromq.pmt_form import PmtReader

MAX_EVENT_BYTES = 1 << 16
MAX_RECEIVERS = 4096

_MAX_NOTICES = 32
_POLL_S = 0.2
# A publisher that stays open is done when its receivers have ended, and no other has begun for this long.
_QUIET_S = 5.0
_LAST_MESSAGE_MS = 50
_REFUSALS = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)


@dataclass
class _Link:
    """One endpoint. ``names`` gives each receiver's name here, and ``running`` those that have not ended."""

    address: str
    socket: "zmq.Socket[bytes]"
    names: dict[str, str] = field(default_factory=dict)
    next_seq: dict[str, int] = field(default_factory=dict)
    running: set[str] = field(default_factory=set)
    heard_s: float = math.inf
    is_closed: bool = False


class Subscriber:
    """Connects to publishers, whether they are up yet or not, and reads their JSON or PMT events.

    It is a context manager.

    Args:
        endpoints: One address or several, as ``Publisher`` takes them.
        keys: The folder from ``make_keys``, when the publishers use it.
        on_notice: Called once with each of ``notices``.

    Attributes:
        malformed: How many messages were skipped for not being events.
        oversized: How many were skipped for being over 64 KiB.
        lost_by_receiver: For each receiver's name, how many events are missing from its ``seq`` numbers
            since the first that came.
        links: For each endpoint, ``"waiting"``, ``"connected"``, or ``"refused"`` when the keys do not match.
        notices: What has gone wrong, in words: refused keys, a publisher that went before its ``end`` came,
            or one name at two endpoints.
        renamed: The names, such as ``rx#2``, of receivers whose own were in use at another endpoint.
    """

    def __init__(
        self,
        endpoints: str | Iterable[str],
        *,
        keys: Folder | None = None,
        on_notice: Callable[[str], None] | None = None,
    ) -> None:
        texts = [endpoints] if isinstance(endpoints, str) else endpoints
        places = list(dict.fromkeys(map(Endpoint.parse, texts)))
        if not places:
            raise InputError("there is nothing to subscribe to; give an endpoint like tcp://127.0.0.1:5555")
        self.malformed = 0
        self.oversized = 0
        self.lost_by_receiver: Counter[str] = Counter()
        self.links = {place.address: "waiting" for place in places}
        self.notices: list[str] = []
        self.renamed: set[str] = set()
        self._on_notice = on_notice
        self._links: dict[zmq.Socket[bytes], _Link] = {}
        self._monitors: dict[zmq.Socket[bytes], _Link] = {}
        self._ready: deque[zmq.Socket[bytes]] = deque()
        self._poller = zmq.Poller()
        self._context = zmq.Context()
        try:
            for place in places:
                self._connect(place, keys)
        except BaseException:
            self.close()
            raise

    @property
    def lost(self) -> int:
        """How many events never came, from all receivers."""
        return self.lost_by_receiver.total()

    @property
    def finished(self) -> bool:
        """Whether every publisher has closed or has long ended, and all that it sent has been received."""
        quiet_s = time.monotonic() - _QUIET_S
        links = self._links.values()
        return all(
            not link.running and (link.is_closed or link.heard_s < quiet_s) and not link.socket.poll(0)
            for link in links
        )

    def receive(self, timeout_s: float | None = None) -> Event | None:
        """Return the next event, or None after ``timeout_s`` seconds. With no timeout, wait for ever."""
        deadline = time.monotonic() + (math.inf if timeout_s is None else timeout_s)
        while True:
            if not self._ready:
                self._note_cut_off()
                wait_s = min(max(deadline - time.monotonic(), 0), _POLL_S)
                self._ready.extend(socket for socket, _ in self._poller.poll(math.ceil(wait_s * 1000)))
            while self._ready:
                socket = self._ready.popleft()
                if socket in self._monitors:
                    self._note_link(socket)
                elif event := self._read(self._links[socket]):
                    return event
            if time.monotonic() >= deadline:
                return None

    def close(self) -> None:
        """Disconnect from every publisher. Events that have not been read are dropped."""
        self._context.destroy(linger=0)

    def __enter__(self) -> "Subscriber":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _connect(self, place: Endpoint, keys: Folder | None) -> None:
        socket = self._context.socket(zmq.SUB)
        self._poller.register(socket, zmq.POLLIN)
        if keys is not None:
            secure_subscriber(socket, keys)
        monitor = socket.get_monitor_socket(
            zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | _REFUSALS
        )
        self._poller.register(monitor, zmq.POLLIN)
        self._links[socket] = self._monitors[monitor] = _Link(place.address, socket)
        socket.subscribe(b"")
        place.connect(socket)

    def _note_link(self, monitor: "zmq.Socket[bytes]") -> None:
        link, news = self._monitors[monitor], recv_monitor_message(monitor)["event"]
        if news == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            self.links[link.address], link.is_closed = "connected", False
        elif news & _REFUSALS:
            self.links[link.address] = "refused"
            self._tell(f"{link.address} refused us; give both ends the same `keys`, or neither")
        elif self.links[link.address] == "connected":
            self.links[link.address], link.is_closed = "waiting", True
            link.socket.poll(_LAST_MESSAGE_MS)  # this news may overtake it

    def _note_cut_off(self) -> None:
        for link in self._links.values():
            if link.is_closed and link.running and not link.socket.poll(0):
                self._tell(
                    f"{link.address} closed before the end of {min(link.running)!r} came, so its last events "
                    "are lost: the publisher failed, or this subscriber was too far behind"
                )
                link.running.clear()

    def _tell(self, message: str) -> None:
        if message not in self.notices and len(self.notices) < _MAX_NOTICES:
            self.notices.append(message)
            if self._on_notice:
                self._on_notice(message)

    def _read(self, link: _Link) -> Event | None:
        frames = link.socket.recv_multipart(copy=False)
        if sum(frame.buffer.nbytes for frame in frames) > MAX_EVENT_BYTES:
            self.oversized += 1
            return None
        try:
            event = _decode([frame.bytes for frame in frames])
        except (ValueError, RecursionError):
            self.malformed += 1
            return None
        link.heard_s = time.monotonic()
        if event.receiver not in link.names:
            if len(link.names) >= MAX_RECEIVERS:
                return event
            link.names[event.receiver] = self._free_name(event.receiver, link)
        name = link.names[event.receiver]
        # A lower number means that the receiver was restarted.
        if (missed := event.seq - link.next_seq.get(name, event.seq)) > 0:
            self.lost_by_receiver[name] += missed
        link.next_seq[name] = event.seq + 1
        (link.running.discard if isinstance(event, End) else link.running.add)(name)
        return event if name == event.receiver else replace(event, receiver=name)

    def _free_name(self, wanted: str, link: _Link) -> str:
        others = [other for other in self._links.values() if wanted in other.names]
        if not any(other.names[wanted] in other.running for other in others):
            return wanted
        self.renamed.add(name := f"{wanted}#{len(others) + 1}")
        self._tell(
            f"{others[0].address} and {link.address} both have a receiver named {wanted!r}, so the second is "
            f"called {name!r} here; give each its own `name`"
        )
        return name


def _decode(frames: list[bytes]) -> Event:
    if len(frames) == 1:
        return event_from_dict(PmtReader(frames[0]).read())
    _topic, body = frames
    return event_from_dict(json.loads(body))
