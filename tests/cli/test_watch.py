import json
import threading
import time
from collections import Counter
from contextlib import contextmanager
from dataclasses import replace
from types import SimpleNamespace

from crtpulse import End, Gap, Health, Period, Started, Stopped
from crtpulse.io.zeromq import Publisher
from crtpulse.locate import Position, Track, TrackEnded
from crtpulse_cli.board import Board
from crtpulse_cli.board_table import render
from crtpulse_cli.terminal import console

STARTED = Started(time_s=0.1, source=3, certain=False, snr_db=20.0, onset_heard=True)
PERIOD = Period(time_s=0.1, source=3, certain=True, sigma_s=1e-7, snr_db=21.26, clock_ppm=4.0, pulses_seen=9)
HEALTH = Health(time_s=1.0, noise_floor_db=-50.0, occupancy=0.25, clipping=0.012, overloaded=True)


def numbered(events, receiver="north", first=0):
    return [replace(event, receiver=receiver, seq=seq) for seq, event in enumerate(events, first)]


def rows(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def drawn(board, now_s):
    subscriber = SimpleNamespace(links={}, notices=[], malformed=0, oversized=0, lost_by_receiver=Counter())
    screen = console()
    with screen.capture() as captured:
        screen.print(render(board, subscriber, now_s))
    return rows(captured.get())


@contextmanager
def publishing(events, closes=True):
    publisher = Publisher("*")

    def publish():
        publisher.wait_for(1)
        for event in events:
            event() if callable(event) else publisher.publish(event)
        if closes:
            publisher.close()

    (thread := threading.Thread(target=publish)).start()
    with publisher:
        yield publisher.endpoint
        thread.join()


def test_the_table_shows_sources_and_what_was_lost_and_keeps_names_as_text(cli):
    name = "[red]n\x1b[2J"
    early = numbered([STARTED, PERIOD, replace(STARTED, source=1), Gap(time_s=0.5, duration_s=None)], name)
    late = numbered([Stopped(time_s=0.9, source=1), HEALTH, End(time_s=1.0)], name, first=11)
    with publishing([*early, {"type": "period"}, *late]) as endpoint:
        done = cli("watch", endpoint, "--until-end")
    shown = [row.removesuffix(" now") for row in rows(done.stdout)]
    assert done.returncode == 0
    assert r"[red]n\x1b[2J ended -50.0 dB 25% 1.2% 1 7" in shown
    assert any(row.startswith(r"[red]n\x1b[2J 1 off 20.0 dB uncertain 0") for row in shown)
    assert any(row.startswith(r"[red]n\x1b[2J 3 was on 21.3 dB +4.0 ppm certain 1") for row in shown)
    assert "skipped messages: 1 malformed, 0 oversized" in shown


def test_a_locators_places_are_shown_until_their_tracks_end(cli):
    place = {"time_s": 0.1, "position_m": [12.0, -3.5], "covariance_m2": [[1.0, 0.0], [0.0, 1.0]]}
    tracks = [Track(track=number, velocity_mps=[1.0, 0.0], **place) for number in (1, 2)]
    events = [Position(source=3, receivers=["a"], **place), *tracks, TrackEnded(time_s=0.2, track=1)]
    with publishing(numbered([*events, End(time_s=1.0)], "locate")) as endpoint:
        done = cli("watch", endpoint, "--until-end")
    assert "malformed" not in done.stdout + done.stderr
    assert rows(done.stdout)[-2:] == ["locate source 3 12.00, -3.50 now", "locate track 2 12.00, -3.50 now"]


def test_json_passes_the_events_through(cli):
    events = numbered([STARTED, PERIOD]) + numbered([End(time_s=1.0)], first=5)
    with publishing(events) as endpoint:
        done = cli("watch", endpoint, "--until-end", "--json")
    assert done.stdout.splitlines() == [event.to_json() for event in events]
    assert "lost events: 3" in done.stderr


def test_an_absent_publisher_is_waited_for(cli, free_endpoint):
    done = cli("watch", free_endpoint, "--duration", "50ms")
    assert (done.returncode, rows(done.stdout)[0]) == (0, f"{free_endpoint} waiting for a publisher")


def test_a_receiver_that_falls_silent_or_restarts_shows_no_source_as_on():
    board = Board()
    for event in numbered([HEALTH, PERIOD]):
        board.note(event, 100.0)
    assert "north overloaded -50.0 dB 25% 1.2% 0 0" in drawn(board, 101.0)
    assert "north 3 on 21.3 dB +4.0 ppm certain 1 now" in drawn(board, 101.0)
    assert "north silent -50.0 dB 25% 1.2% 0 0" in drawn(board, 130.0)
    assert "north 3 was on 21.3 dB +4.0 ppm certain 1 30 s ago" in drawn(board, 130.0)
    board.note(*numbered([HEALTH]), 131.0)
    assert drawn(board, 131.0)[-1] == "No source heard yet."


def test_until_end_waits_for_each_receiver_of_an_endpoint(cli):
    first, second = (numbered([HEALTH, End(time_s=1.0)], name) for name in "ab")
    with publishing([*first, lambda: time.sleep(0.6), *second]) as endpoint:
        done = cli("watch", endpoint, "--until-end", "--json")
    assert (done.stdout.splitlines(), done.stderr) == ([event.to_json() for event in first + second], "")


def test_until_end_leaves_a_publisher_that_has_ended_and_stays_open(cli, monkeypatch):
    monkeypatch.setattr("crtpulse.io.zeromq.subscriber._QUIET_S", 0.1)
    with publishing(numbered([HEALTH, End(time_s=1.0)]), closes=False) as endpoint:
        assert len(cli("watch", endpoint, "--until-end", "--json").stdout.splitlines()) == 2


def test_a_publisher_that_goes_before_its_end_came_is_told_of(cli):
    with publishing(numbered([HEALTH] * 3000)) as endpoint:
        done = cli("watch", endpoint, "--until-end", "--json")
    assert len(done.stdout.splitlines()) == 3000
    assert "closed before the end of 'north' came, so its last events are lost" in done.stderr


@contextmanager
def two_named_rx():
    both_began = threading.Barrier(2, lambda: time.sleep(0.3))
    runs = (numbered([replace(PERIOD, source=source), End(time_s=1.0)], "rx") for source in (2, 3))
    one, other = (publishing([period, both_began.wait, end]) for period, end in runs)
    with one as first, other as second:
        yield first, second


def test_two_receivers_of_one_name_are_kept_apart(cli):
    with two_named_rx() as endpoints:
        done = cli("watch", *endpoints, "--until-end", "--json")
    events = [json.loads(line) for line in done.stdout.splitlines()]
    assert sorted(event["receiver"] for event in events) == ["rx", "rx", "rx#2", "rx#2"]
    assert "both have a receiver named 'rx'" in done.stderr and "--name" in done.stderr


def test_two_receivers_of_one_name_are_never_located_from(cli, tmp_path):
    (site := tmp_path / "site.toml").write_text("[receivers]\nrx = [0, 0]\nb = [9, 0]\nc = [0, 9]\n")
    with two_named_rx() as endpoints:
        done = cli("locate", *endpoints, "--site", site, "--preset", "sound", "--same-clock")
    assert done.returncode == 2 and "two receivers have one name" in done.stderr
