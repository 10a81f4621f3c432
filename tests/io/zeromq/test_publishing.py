import json
import socket
import threading
from pathlib import Path

import pytest
import zmq

from crtpulse import Echo, End, Gap, InputError, LinkError, Period
from crtpulse.io.recordings import SigmfWriter
from crtpulse.io.zeromq import Publisher, Subscriber, pmt_form
from crtpulse.io.zeromq.endpoint import Endpoint
from crtpulse.simulate import Run
from helpers.air import PLAN, RATE, events_of, scene_samples

EXAMPLE = Path(__file__).parents[3] / "examples" / "subscriber.py"
PERIOD = Period(
    receiver="tårn",
    seq=2**40,
    time_s=1.5,
    source=3,
    certain=True,
    sigma_s=1e-7,
    snr_db=20.0,
    clock_ppm=-3.0,
    pulses_seen=51,
    echoes=(Echo(delay_s=2e-5, sigma_s=1e-6, power_db=-12.0),),
)


@pytest.fixture
def recording(tmp_path):
    with SigmfWriter(tmp_path / "short", RATE, plan=PLAN) as writer:
        writer.write(scene_samples((Run(2, 0.012, 2),), duration_s=0.05))
    return writer.meta_path


def bulky(seq):
    # A few thousand of these overflow every queue and buffer on the way.
    return Gap(receiver="r" * 2000, seq=seq, time_s=0.0, duration_s=None)


@pytest.fixture
def short_queue(monkeypatch):
    monkeypatch.setattr("crtpulse.io.zeromq.publisher.QUEUE_EVENTS", 100)


@pytest.mark.parametrize("attempt", range(5))
def test_the_example_subscriber_gets_every_event_of_a_50_ms_replay(
    cli, spawn, recording, free_endpoint, attempt
):
    subscriber = spawn(EXAMPLE, free_endpoint)
    done = cli("replay", recording, "--json", "--pulses", "--publish", free_endpoint, "--wait-for", 1)
    assert done.returncode == 0
    assert len(events_of(done.stdout, "pulse")) == 2 * PLAN.q
    assert subscriber.communicate(timeout=60)[0].splitlines() == list(map(str, events_of(done.stdout)))


def test_gnuradios_message_source_receives_the_pmt_form(cli, gnuradio, recording, free_endpoint):
    import pmt
    from gnuradio import gr, zeromq

    heard, ended = [], threading.Event()

    class Sink(gr.basic_block):
        def __init__(self):
            super().__init__("sink", None, None)
            self.message_port_register_in(pmt.intern("in"))
            self.set_msg_handler(pmt.intern("in"), self.take)

        def take(self, message):
            heard.append(pmt.to_python(message))
            if heard[-1]["type"] == "end":
                ended.set()

    top, source, sink = gr.top_block(), zeromq.sub_msg_source(free_endpoint, 100, False), Sink()
    top.msg_connect(source, "out", sink, "in")
    top.start()
    try:
        done = cli(
            "replay", recording, "--json", "--publish", free_endpoint, "--publish-form=pmt", "--wait-for=1"
        )
        assert ended.wait(60)
    finally:
        top.stop()
        top.wait()
    assert events_of(done.stdout, "started")
    assert heard == events_of(done.stdout)


def test_pmts_agree_with_gnuradios_both_ways(gnuradio):
    import pmt

    table = PERIOD.to_dict()
    assert pmt.to_python(pmt.deserialize_str(pmt_form.serialise(table))) == table
    assert pmt_form.PmtReader(pmt.serialize_str(pmt.to_pmt(table))).read() == table
    odd = pmt.make_tuple(pmt.init_f32vector(2, [0, 0]), pmt.from_uint64(2**63), pmt.from_complex(1j))
    assert pmt_form.PmtReader(pmt.serialize_str(odd)).read() == (bytes(8), 2**63, 1j)


@pytest.mark.parametrize("form", ["json", "pmt"])
def test_an_event_survives_the_trip(form):
    with Publisher("*", form=form) as publisher, Subscriber(publisher.endpoint) as subscriber:
        publisher.wait_for(1)
        publisher.publish(PERIOD)
        assert subscriber.receive(30) == PERIOD
        assert subscriber.receive(0) is None


def test_a_port_in_use_is_refused(cli, recording):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = cli("replay", recording, "--publish", taken.getsockname()[1])
    assert (done.returncode, done.stdout) == (2, "")
    assert "already in use" in done.stderr


def test_an_ipc_path_is_never_taken_from_a_file_or_a_publisher(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("notes").write_text("mine")
    with Publisher("ipc://events"):
        for name in "notes", "events":
            with pytest.raises(InputError, match="in use"):
                Publisher(f"ipc://{name}")
    assert Path("notes").read_text() == "mine"
    Publisher("ipc://events").close()


@pytest.mark.parametrize(
    ("text", "address", "local"),
    [
        ("5555", "tcp://127.0.0.1:5555", True),
        ("localhost:5555", "tcp://127.0.0.1:5555", True),
        ("tcp://[::1]:5555", "tcp://[::1]:5555", True),
        ("ipc:///tmp/x", "ipc:///tmp/x", True),
        ("tcp://*:5555", "tcp://*:5555", False),
        ("tcp://0.0.0.0:5555", "tcp://0.0.0.0:5555", False),
        ("tcp://127.example:1", "tcp://127.example:1", False),
    ],
)
def test_endpoints_as_people_write_them(text, address, local):
    assert (Endpoint.parse(text).address, Endpoint.parse(text).is_local) == (address, local)


@pytest.mark.parametrize(
    "text", ["", "tcp://127.0.0.1", "70000", "http://127.0.0.1:80", "inproc://x", "ipc://"]
)
def test_a_bad_endpoint_is_refused(text):
    with pytest.raises(InputError, match="write it like"):
        Endpoint.parse(text)


def test_waiting_needs_an_endpoint_and_has_a_limit(cli, recording):
    assert cli("replay", recording, "--wait-for", 1).returncode == 2
    done = cli("replay", recording, "--publish", "*", "--wait-for", 1, "--wait-timeout", "50ms")
    assert done.returncode == 3
    assert "0 of 1 subscribers" in done.stderr


def test_a_subscriber_to_two_topics_counts_once():
    with Publisher("*") as publisher, zmq.Context() as context, context.socket(zmq.SUB) as picky:
        picky.subscribe("started")
        picky.subscribe("end")
        picky.connect(publisher.endpoint)
        publisher.wait_for(1)
        with pytest.raises(LinkError, match="1 of 2"):
            publisher.wait_for(2, 0.1)
        with Subscriber(publisher.endpoint):
            publisher.wait_for(2)
        publisher.publish(PERIOD)
        publisher.publish(End(time_s=2.0))
        topic, body = picky.recv_multipart()
        assert (topic, json.loads(body)["time_s"]) == (b"end", 2.0)


def test_a_stuck_subscriber_loses_events_alone_and_seq_shows_how_many(short_queue):
    count = 12_000
    with Publisher("*") as publisher, Subscriber(publisher.endpoint) as stuck:
        with Subscriber(publisher.endpoint) as keen:
            publisher.wait_for(2)
            for first in range(0, count, 40):
                for seq in range(first, first + 40):
                    publisher.publish(bulky(seq))
                assert [keen.receive(30).seq for _ in range(40)] == list(range(first, first + 40))
        heard = 0
        while not isinstance(event := stuck.receive(0.05), End):
            heard += event is not None
            if event is None:
                publisher.publish(End(receiver=bulky(0).receiver, seq=count, time_s=0.0))
    assert 0 < heard < count
    assert stuck.lost == count - heard


def test_a_lossless_publisher_waits_for_a_slow_subscriber(short_queue):
    count, publisher = 8000, Publisher("*", lossless=True)

    def send():
        with publisher:
            for seq in range(count):
                publisher.publish(bulky(seq))

    with Subscriber(publisher.endpoint) as slow:
        publisher.wait_for(1)
        sender = threading.Thread(target=send)
        sender.start()
        sender.join(0.5)
        assert sender.is_alive()
        assert [slow.receive(30).seq for _ in range(count)] == list(range(count))
        sender.join()


def test_a_lossless_publisher_says_so_when_it_gives_up(short_queue, monkeypatch):
    monkeypatch.setattr("crtpulse.io.zeromq.publisher._LINGER_S", 0)
    publisher = Publisher("*", lossless=True, patience_s=0.2)
    with Subscriber(publisher.endpoint):
        publisher.wait_for(1)
        with pytest.raises(LinkError, match="held events up"), publisher:
            for seq in range(100_000):
                publisher.publish(bulky(seq))


def test_malformed_and_oversized_messages_are_counted_and_skipped():
    good = PERIOD.to_dict()
    bodies = [b"", b"{", b"\xff\xfe\x00", b"[]", b"[" * 50_000, b"9" * 5000]
    changes = {"source": "x"}, {"time_s": float("nan")}, {"version": 2}, {"type": []}, {"echoes": [1]}
    bodies += [json.dumps(good | change).encode() for change in changes]
    malformed = [[b"period", body] for body in bodies]
    malformed += [
        [b""],
        [b"text"],
        [b"\x07" * 50_000],
        [b"\x08\xff\xff\xff\xff"],
        [b"\x09\x00\x06"],
        [b"a"] * 3,
    ]
    oversized = [
        [b"period", json.dumps(good | {"receiver": "x" * size}).encode()] for size in (70_000, 10**7)
    ]
    with zmq.Context() as context, context.socket(zmq.XPUB) as sender:
        port = sender.bind_to_random_port("tcp://127.0.0.1")
        with Subscriber(str(port)) as subscriber:
            sender.recv()
            for frames in [*malformed, *oversized, [b"period", PERIOD.to_json().encode()]]:
                sender.send_multipart(frames)
            assert subscriber.receive(30) == PERIOD
    assert (subscriber.malformed, subscriber.oversized, subscriber.lost) == (len(malformed), 2, 0)


def test_joining_late_and_a_restart_are_not_losses():
    with Publisher("*") as publisher, Subscriber(publisher.endpoint) as subscriber:
        publisher.wait_for(1)
        for seq in 40, 41, 0, 1, 4:
            publisher.publish(End(receiver="north", seq=seq, time_s=0.0))
            assert subscriber.receive(30).seq == seq
    assert subscriber.lost_by_receiver == {"north": 2}
