import http.client
import json
import socket
import sys
import time
from contextlib import ExitStack, closing
from urllib.parse import urlsplit

import pytest

from crtpulse import Health, Period, Started
from crtpulse.io.zeromq import Publisher
from crtpulse.locate import Position, Site
from crtpulse_cli.board import Board
from crtpulse_cli.web.live_page import LivePage
from crtpulse_cli.web.snapshot import snapshot
from helpers.made_up import numbered

HEALTH = Health(time_s=1.0, noise_floor_db=-50.0, occupancy=0.25, clipping=0.0, overloaded=False)


def ask(port, path="/", method="GET", **headers):
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=30)) as link:
        link.request(method, path, headers=headers)
        return (answer := link.getresponse()).status, answer.read(), answer.headers


@pytest.fixture
def port(capsys):
    with LivePage("0", None):
        url = urlsplit(capsys.readouterr().err.split()[4])
        assert url.hostname == "127.0.0.1"
        yield url.port


def test_only_our_own_names_are_answered(port):
    for host in "localhost", f"LOCALHOST:{port}", "127.0.0.1:9000", "[::1]:80", "[::1]":
        assert ask(port, Host=host)[0] == 200
    for host in "example.org", f"localhost.example.org:{port}", "127.0.0.1.example.org", "localhost:x@y", "":
        status, body, _ = ask(port, "/state.json", Host=host)
        assert status == 403 and b"receivers" not in body


def test_another_address_is_served_only_when_it_is_asked_for(capsys):
    with LivePage("127.0.0.2:0", None):
        url = urlsplit(capsys.readouterr().err.split()[4])
        with closing(http.client.HTTPConnection(url.netloc, timeout=30)) as link:
            link.request("GET", "/")
            assert (url.hostname, link.getresponse().status) == ("127.0.0.2", 200)
        with pytest.raises(ConnectionRefusedError):
            ask(url.port)


def test_it_only_reads_and_only_its_own_files(port):
    assert {ask(port, method=method)[0] for method in ("POST", "PUT", "DELETE")} == {405}
    assert {ask(port, path)[0] for path in ("/../server.py", "/%2e%2e/server.py", "/page/main.js")} == {404}
    _, _, headers = ask(port, "/main.js")
    assert headers.get_content_type() == "text/javascript" and "Access-Control-Allow-Origin" not in headers
    assert "default-src 'self'" in ask(port)[2]["Content-Security-Policy"]


def test_pages_that_never_read_hold_up_neither_events_nor_other_pages_nor_the_end(serve):
    with Publisher("*") as publisher, ExitStack() as stalled:
        watch, url = serve("watch", publisher.endpoint)
        port = urlsplit(url).port
        publisher.wait_for(1)
        for request in [b"GET /map.js HTTP/1.1\r\nHost: localhost\r\n\r\n" * 1500] * 3 + [
            b"GET / HT",
            b"\0\r\n\r\n",
        ]:
            link = stalled.enter_context(socket.create_connection(("127.0.0.1", port)))
            link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            link.sendall(request)
        publisher.publish(*numbered("north", [HEALTH]))
        while not (receivers := json.loads(ask(port, "/state.json")[1])["receivers"]):
            time.sleep(0.05)
        assert [one["name"] for one in receivers] == ["north"]
        watch.terminate()
        assert (watch.wait(30), watch.stderr.read(), watch.stdout.read()) == (130, "", "")


def test_a_long_watch_keeps_a_bounded_snapshot():
    def size_after(count):
        for seq in range(count, 2 * count):
            head = {"receiver": "\u202e" * 999, "time_s": float(seq), "source": seq % 100, "snr_db": 9.0}
            board.note(Started(seq=2 * seq, certain=True, onset_heard=True, **head), 0.0)
            board.note(
                Period(seq=2 * seq + 1, certain=True, sigma_s=1.0, clock_ppm=0.0, pulses_seen=1, **head), 0.0
            )
            place = {"position_m": [1.0, 2.0], "covariance_m2": [[1.0, 0.0], [0.0, 1.0]], "receivers": []}
            board.note(Position(seq=seq, time_s=0.0, source=1, **place), 0.0)
        state = snapshot(board, Site({"a": [0, 0]}), [], {}, 0.0)
        assert state["receivers"][0]["name"] == r"\u202e" * 80 + "..."
        return len(json.dumps(state))

    board = Board()
    assert size_after(1000) == size_after(2000)


def test_a_bad_port_a_busy_one_and_a_missing_extra_get_their_cures(cli, port, free_endpoint, monkeypatch):
    for flags, cure in (
        (["--web", "http"], "a port like 8080"),
        (["--web", port], "--web 0"),
        (["--site", "s"], "--web"),
    ):
        done = cli("watch", free_endpoint, *flags)
        assert done.returncode == 2 and cure in done.stderr
    monkeypatch.setitem(sys.modules, "crtpulse_cli.web.server", None)
    assert "pip install '.[web]'" in cli("watch", free_endpoint, "--web", 0).stderr
