import json
import os
import resource
import signal
import struct
import threading
import time

import numpy as np
import pytest
import zmq

from crtpulse import End
from crtpulse.io.zeromq import Publisher, Subscriber
from crtpulse.utc import parse_utc
from helpers.air import (
    DURATION_S,
    FLAGS,
    PLAN_FLAGS,
    RATE,
    RtlTcpServer,
    as_bytes,
    assert_found_again,
    assert_runs_heard,
    events_of,
    read_until,
    scene_samples,
)

LISTEN = ["-m", "crtpulse_cli", "listen"]
WHOLE = [*FLAGS, "--json", "--duration", DURATION_S, "--timeout", 60]


@pytest.fixture(scope="module")
def samples():
    return scene_samples()


def test_rtl_tcp_is_tuned_heard_recorded_and_replayed_alike(cli, samples, tmp_path):
    before_ns = time.time_ns()
    with RtlTcpServer(as_bytes(samples)) as server:
        done = cli("listen", server.url, *WHOLE, "--gain", 28.5, "--ppm", -31, "--record", tmp_path / "à b")
    assert done.returncode == 0
    assert server.commands == {1: 433_920_000, 2: 1_000_000, 3: 1, 4: 285, 5: -31, 8: 0}
    assert_runs_heard(done.stdout)
    assert before_ns - 10**9 < parse_utc(events_of(done.stdout)[0]["utc"]) < time.time_ns() + 10**9
    assert (tmp_path / "à b.sigmf-data").read_bytes() == as_bytes(samples)
    assert cli("replay", tmp_path / "à b.sigmf-meta", "--json", "--name", "rx").stdout == done.stdout


def test_listen_publishes_what_it_prints(cli, samples, free_endpoint):
    with RtlTcpServer(as_bytes(samples)) as server, Subscriber(free_endpoint) as subscriber:
        done = cli("listen", server.url, *WHOLE, "--publish", free_endpoint, "--wait-for", 1, "--no-host-utc")
        events = events_of(done.stdout)
        assert [subscriber.receive(30).to_dict() for _ in events] == events
    assert {event["utc"] for event in events} == {None}


def test_sources_are_found_again_after_a_silent_drop(cli, samples):
    with RtlTcpServer(as_bytes(np.delete(samples, slice(150_000, 153_217))), then="close") as server:
        done = cli("listen", server.url, *WHOLE)
    assert_found_again(done.stdout, 0.15, 3217 / RATE)


@pytest.mark.parametrize(
    ("then", "timeout_s", "words"), [("close", 60, "closed the"), ("stall", 1.5, "stalled")]
)
def test_a_server_that_stops_ends_in_status_3_with_all_so_far(cli, samples, tmp_path, then, timeout_s, words):
    with RtlTcpServer(as_bytes(samples) + b"\x80", then) as server:
        done = cli("listen", server.url, *FLAGS, "--json", "--timeout", timeout_s, "--record", tmp_path / "r")
    assert (done.returncode, words in done.stderr) == (3, True)
    assert_runs_heard(done.stdout)
    assert events_of(done.stdout)[-1]["type"] == "end"
    assert (tmp_path / "r.sigmf-data").read_bytes() == as_bytes(samples)


def test_what_is_not_an_rtl_tcp_server_is_named(cli, free_endpoint):
    with RtlTcpServer(b"", greeting=b"HTTP/1.1 400 Bad Request\r\n") as server:
        wrong = cli("listen", server.url, *WHOLE)
    assert (wrong.returncode, "does not answer as" in wrong.stderr) == (3, True)
    absent = cli("listen", f"rtl_{free_endpoint}", *WHOLE)
    assert (absent.returncode, "cannot reach" in absent.stderr) == (3, True)


def test_a_full_disk_ends_in_status_3_with_a_readable_recording(cli, spawn, samples, tmp_path):
    def shrink_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2_000_001, 2_000_001))

    with RtlTcpServer(as_bytes(samples), "repeat") as server:
        process = spawn(
            *LISTEN, server.url, *FLAGS, "--json", "--record", tmp_path / "r", preexec_fn=shrink_disk
        )
        out, err = process.communicate(timeout=60)
    assert (process.returncode, "free some space" in err) == (3, True)
    assert events_of(out, "started")
    assert events_of(out)[-1]["type"] == "end"
    assert events_of(cli("replay", tmp_path / "r.sigmf-meta", "--json").stdout)[-1]["time_s"] == 1.0


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_ctrl_c_flushes_and_even_a_kill_leaves_a_recording(cli, spawn, samples, tmp_path, number):
    with RtlTcpServer(as_bytes(samples), "repeat") as server:
        process = spawn(*LISTEN, server.url, *FLAGS, "--json", "--record", tmp_path / "r")
        out = read_until(process, "stopped")
        os.killpg(process.pid, number)
        out += process.stdout.read()
    if number == signal.SIGINT:
        assert (process.wait(), events_of(out)[-1]["type"]) == (130, "end")
    assert len(events_of(cli("replay", tmp_path / "r.sigmf-meta", "--json").stdout, "started")) >= 2


def test_a_closed_pipe_is_quiet_and_rtl_tcp_needs_no_gnuradio(spawn, samples):
    without = (
        "import sys; sys.modules['gnuradio'] = None; from crtpulse_cli.main import main; sys.exit(main())"
    )
    with RtlTcpServer(as_bytes(samples), "repeat") as server:
        process = spawn("-c", without, "listen", server.url, *FLAGS, "--json")
        read_until(process, "started")
        process.stdout.close()
        assert process.wait(60) == 0
    assert [line.split()[0] for line in process.stderr] == ["listening"]


@pytest.fixture
def gnuradio_sink(gnuradio):
    """Serve the messages of a real ZMQ PUB Sink to a listener, once it has subscribed."""
    import pmt
    from gnuradio import blocks, gr, zeromq

    def messages(samples, tags, pass_tags, key):
        sink = zeromq.pub_sink(8, 1, "tcp://127.0.0.1:*", 100, pass_tags, 100_000, key)
        ear = context.socket(zmq.SUB)
        ear.subscribe("")
        ear.connect(sink.last_endpoint())

        def play(values, tags=()):
            top = gr.top_block()
            top.connect(blocks.vector_source_c(values, tags=tags), sink)
            top.run(4096)
            top.disconnect_all()

        # A PUB socket does not say when a subscriber has joined.
        while not ear.poll(10):
            play([0j])
        play(samples, [gr.python_to_tag({"offset": n, "key": pmt.intern(k), "value": v}) for n, k, v in tags])
        ending = samples[-1:].tobytes()
        heard = [ear.recv_multipart()]
        while not heard[-1][-1].endswith(ending):
            heard.append(ear.recv_multipart())
        return [frames for frames in heard if not frames[-1].endswith(bytes(8))]

    context = zmq.Context()
    yield messages
    context.destroy(linger=0)


def listen_to(cli, messages, *flags):
    with zmq.Context() as context, context.socket(zmq.XPUB) as sender:
        sender.sndhwm = sender.linger = 0
        port = sender.bind_to_random_port("tcp://127.0.0.1")
        thread = threading.Thread(
            target=lambda: sender.poll(30_000) and [sender.send_multipart(frames) for frames in messages]
        )
        thread.start()
        done = cli("listen", f"tcp://127.0.0.1:{port}", *WHOLE, *flags)
        thread.join()
    return done


def test_a_running_gnuradio_zeromq_sink_is_heard(cli, gnuradio, samples):
    from gnuradio import blocks, gr, zeromq

    top, sink = gr.top_block(), zeromq.pub_sink(8, 1, "tcp://127.0.0.1:*", 100, False, 100_000)
    top.connect(blocks.vector_source_c(samples, repeat=True), blocks.throttle(8, 4 * RATE), sink)
    top.start()
    try:
        done = cli("listen", sink.last_endpoint(), *WHOLE, "--duration", 2 * DURATION_S)
    finally:
        top.stop()
        top.wait()
    assert done.returncode == 0
    assert {event["source"] for event in events_of(done.stdout, "started")} == {1, 3}


@pytest.mark.parametrize("key", ["", "iq"])
def test_a_tagged_stream_shows_overflows_and_dropped_messages(cli, gnuradio_sink, samples, key):
    import pmt

    def stamp(fraction_s):
        return pmt.make_tuple(pmt.from_uint64(1_800_000_000), pmt.from_double(fraction_s))

    tags = [
        (0, "rx_time", stamp(0.0)),
        (5, "note", pmt.to_pmt({"a": [1]})),
        (100_000, "rx_time", stamp(0.101234)),
    ]
    messages = gnuradio_sink(np.delete(samples, slice(100_000, 101_234)), tags, True, key)
    dropped = messages.pop(len(messages) // 2)[-1]
    done = listen_to(cli, messages)
    gaps = [round(event["duration_s"] * RATE) for event in events_of(done.stdout, "gap")]
    assert gaps == [1234, (len(dropped) - 19) // 8]
    assert_runs_heard(done.stdout)
    assert events_of(done.stdout)[-1]["utc"] == "2027-01-15T08:00:00.400000000Z"


def test_a_stream_of_another_type_needs_its_format(cli, samples):
    pairs = np.rint(samples.view(np.float32) * 2**14).astype(np.int16).reshape(-1, 2)
    messages = [[pairs[first : first + 4001].tobytes()] for first in range(0, len(pairs), 4001)]
    assert_runs_heard(listen_to(cli, messages, "--format", "cs16").stdout)
    wrong = listen_to(cli, messages)
    assert (wrong.returncode, "--format" in wrong.stderr) == (2, True)


def test_a_stream_of_vectors_is_a_receiver_for_each_channel_and_is_recorded_whole(cli, samples, tmp_path):
    frames = np.column_stack([np.zeros_like(samples), samples])
    messages = [[frames[first : first + 4001].tobytes()] for first in range(0, len(frames), 4001)]
    assert_runs_heard(listen_to(cli, messages, "--channels", 2, "--channel", 1).stdout)
    live = listen_to(cli, messages, "--channels", 2, "--channel", "all", "--record", tmp_path / "both")
    again = cli("replay", tmp_path / "both.sigmf-meta", "--channel", "all", "--name", "rx", "--json")
    heard, replayed = (
        [line for line in done.stdout.splitlines() if '"period"' in line] for done in (live, again)
    )
    assert {json.loads(line)["receiver"] for line in heard} == {"rx.1"}
    assert heard == replayed
    assert "no source was found by rx.0" in live.stderr


def test_events_are_not_taken_for_samples(cli):
    with Publisher("*") as publisher:
        thread = threading.Thread(target=lambda: [publisher.wait_for(1), publisher.publish(End(time_s=0.0))])
        thread.start()
        done = cli("listen", publisher.endpoint, *WHOLE)
        thread.join()
    assert (done.returncode, "crtpulse watch" in done.stderr) == (2, True)


def test_a_stream_that_never_comes_ends_in_status_3_and_touches_no_file(cli, free_endpoint, tmp_path):
    (tmp_path / "old.sigmf-data").write_text("mine")
    listen = "listen", free_endpoint, *FLAGS, "--timeout", "50ms", "--record"
    for flags, status, words in (
        ([tmp_path / "new"], 3, "sent no samples"),
        ([tmp_path / "old", "--force"], 3, "sent no samples"),
        ([tmp_path / "old"], 2, "--force"),
    ):
        done = cli(*listen, *flags)
        assert (done.returncode, words in done.stderr) == (status, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_it_says_where_the_pulses_were_when_none_is_found(cli, samples):
    with RtlTcpServer(as_bytes(samples)) as server:
        done = cli("listen", server.url, *WHOLE, "--offset", "-400k")
    assert "--offset 100kHz" in done.stderr


@pytest.mark.parametrize(
    ("scheme", "flags", "words"),
    [
        ("rtl_", ["--rate", "1M"], "no frequency"),
        ("rtl_", ["--frequency", "5G"], "--frequency is beyond"),
        ("rtl_", ["--frequency", "433M", "--antenna", "RX"], "one antenna"),
        ("rtl_", ["--frequency", "433M", "--gain", "nan"], "finite"),
        ("rtl_", ["--frequency", "433M", "--duration", "0"], "above zero"),
        ("", [], "does not say its sample rate"),
        ("", ["--rate", "1M", "--gain", "3"], "cannot be tuned"),
        ("", ["--rate", "100k"], "outside the band"),
        ("x", [], "cannot tell what"),
    ],
)
def test_bad_flags_are_refused(cli, free_endpoint, scheme, flags, words):
    done = cli("listen", scheme + free_endpoint, *PLAN_FLAGS, *flags)
    assert (done.returncode, words in done.stderr) == (2, True)


@pytest.mark.parametrize(("flags", "sent"), [([], None), (["--ppm", 0], 0)])
def test_an_rtl_tcp_server_keeps_its_own_ppm_unless_one_is_given(cli, flags, sent):
    with RtlTcpServer(as_bytes(scene_samples())) as server:
        done = cli("listen", server.url, *WHOLE, *flags)
    assert server.commands.get(5) == sent
    assert done.returncode == 0


@pytest.mark.parametrize(
    ("tuner", "flags", "words"),
    [
        (5, ["--frequency", "2G"], "an R820T cannot take --frequency 2 GHz; choose 24 MHz to 1.766 GHz"),
        (4, [], "choose 146 MHz to 308 MHz or 438 MHz to 924 MHz"),
        (0, ["--frequency", "2.4G"], "an RTL-SDR cannot take --frequency"),
        (5, ["--rate", "500k"], "cannot take --rate 500 kS/s"),
        (5, ["--gain", "90"], "-10 dB to 50 dB"),
    ],
)
def test_what_a_servers_tuner_cannot_take_is_refused_unless_it_is_another_radio(cli, tuner, flags, words):
    for ending, status in ("", 2), ("?tuner=any", 0):
        with RtlTcpServer(bytes(10_000), greeting=b"RTL0" + struct.pack(">II", tuner, 29)) as server:
            done = cli("listen", server.url + ending, *WHOLE, "--duration", "1ms", *flags)
        assert (done.returncode, words in done.stderr, bool(server.commands)) == (
            status,
            not ending,
            bool(ending),
        )


@pytest.mark.parametrize("ending", ["Ctrl-C", "Ctrl-C twice", "a closed pipe"])
def test_all_that_came_is_saved_although_the_receiver_is_behind(spawn, samples, tmp_path, ending):
    data = as_bytes(samples) * 25
    with RtlTcpServer(data, "stall") as server:
        flags = *FLAGS, "--json", "--pulses", "--timeout", 60, "--record", tmp_path / "r"
        process = spawn(*LISTEN, server.url, *flags)
        assert server.all_sent.wait(60)
        time.sleep(0.5)  # for the last bytes to leave the socket
        assert (tmp_path / "r.sigmf-data").stat().st_size < len(data) / 2
        if ending == "a closed pipe":
            process.stdout.close()
        else:
            process.send_signal(signal.SIGINT)
            if ending == "Ctrl-C twice":
                time.sleep(0.8)
                process.send_signal(signal.SIGINT)
            process.stdout.read()
        process.wait(60)
    assert (tmp_path / "r.sigmf-data").read_bytes() == data


def test_a_server_that_cannot_keep_up_with_the_default_rate_is_a_failure(cli, monkeypatch):
    monkeypatch.setattr("crtpulse.io.live.pace._WINDOW_S", 0.2)
    flags = *PLAN_FLAGS, "--frequency", "433.92M", "--duration", 30
    with RtlTcpServer(bytes(20_000), "repeat") as server:  # at 1 MS/s or less
        done = cli("listen", server.url, *flags)
    assert done.returncode == 3 and "not 2 MS/s" in done.stderr and "like --rate 1M" in done.stderr
