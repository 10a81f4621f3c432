"""A board that is kept up to date and served as a page."""

import ipaddress
import json
import socket
import time
from collections.abc import Callable, Iterable, Iterator, Mapping

from crtpulse.errors import InputError, install_advice
from crtpulse.events import Event
from crtpulse.locate import Site
from crtpulse_cli.board import Board
from crtpulse_cli.terminal import note, warn
from crtpulse_cli.web.snapshot import snapshot

WEB_HELP = "serve a live page at http://127.0.0.1:PORT/; 0 takes a free port, and HOST:PORT another address"

_REFRESH_S = 0.2


class LivePage:
    """Serves the page at ``PORT`` or ``HOST:PORT``, and says where. It is a context manager."""

    def __init__(self, address: str, site: Site | None) -> None:
        try:
            from crtpulse_cli.web.server import Server
        except ImportError:
            raise InputError(f"the page needs aiohttp; {install_advice('web')}") from None
        self._board, self._site = Board(), site
        host, listener = _listen(address)
        self._server = Server(listener, host, self._json([], {}))
        bound, port = listener.getsockname()[:2]
        if not (ip := ipaddress.ip_address(bound)).is_loopback:
            warn(f"anyone who can reach {host}:{port} can read the page; give the port alone to keep it here")
        where = f"http://127.0.0.1:{port}/, and at this computer's addresses" if ip.is_unspecified else None
        note(f"the page is at {where or f'http://{host}:{port}/'} (Ctrl-C stops)")

    def __enter__(self) -> "LivePage":
        return self

    def __exit__(self, *_: object) -> None:
        self._server.close()

    def showing(
        self, events: Iterable[Event | None], links: Callable[[], list[str]], lost: Mapping[str, int]
    ) -> Iterator[Event | None]:
        """Yield each event once the board has it. A None only lets the page age."""
        due_s = 0.0
        for event in events:
            if event:
                self._board.note(event, time.monotonic())
            if event is None or time.monotonic() >= due_s:
                self._server.snapshot = self._json(links(), lost)
                due_s = time.monotonic() + _REFRESH_S
            yield event

    def _json(self, links: list[str], lost: Mapping[str, int]) -> bytes:
        return json.dumps(snapshot(self._board, self._site, links, lost, time.monotonic())).encode()


def _listen(address: str) -> tuple[str, socket.socket]:
    host, _, port = address.rpartition(":")
    if not (port.isascii() and port.isdigit() and len(port) < 6 and int(port) < 65536) or "/" in host:
        raise InputError(f"--web takes a port like 8080, or HOST:PORT, not {address!r}")
    host = host or "127.0.0.1"
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return host, socket.create_server((host.strip("[]"), int(port)), family=family)
    except (OSError, TypeError) as error:
        raise InputError(
            f"cannot serve at {host}:{port}: {getattr(error, 'strerror', error)}".partition(" (while")[0]
            + "; choose another address, or --web 0 for a free port"
        ) from None
