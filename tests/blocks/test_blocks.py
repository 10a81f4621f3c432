import itertools
import json
import socket
import time
from unittest import mock

import numpy as np
import pytest
import zmq

import crtpulse
import gr_crtpulse
from crtpulse import InputError, LinkError, Lost, Utc
from crtpulse.receive import make_receiver
from crtpulse.receive.channel.ahead import stand_in
from crtpulse.sequences import sequence
from crtpulse.simulate import synthesize
from gr_crtpulse.block import running
from gr_crtpulse.imports import gr, load, pmt
from gr_crtpulse.replay import run_through_blocks
from helpers.expected import PLAN, RATE, assert_truth, grid_scene, of_type, shared_scene

blocks = load("blocks")

SCENE = grid_scene(phase=0.3)
SAMPLES = synthesize(SCENE)
PERIOD = round(PLAN.period_s * RATE)
ANY_PORT = "tcp://127.0.0.1:*"
methods = pytest.mark.parametrize("method", ["soft", "exact"])


class Graph(gr.top_block):
    def __init__(self):
        super().__init__()
        self.kept = []

    def receiver(self, source, method, listener, **options):
        """Wire a receiver from ``source`` to ``listener``, and return its first block."""
        if method == "soft":
            first = last = gr_crtpulse.SoftReceiver(PLAN, RATE, **options)
        else:
            first, last = gr_crtpulse.EnergyDetector(PLAN, RATE), gr_crtpulse.Identifier(PLAN, **options)
            self.msg_connect(first, "activity", last, "activity")
        self.connect(source, first)
        self.msg_connect(
            last, "events", listener, "store" if listener.name() == "message_debug" else "events"
        )
        self.kept += [source, first, last, listener]
        return first


def through_blocks(chunks, plan=PLAN, rate=RATE, **options):
    events = []
    run_through_blocks(chunks, plan, rate, on_event=events.append, **options)
    return events


def in_library(method, chunks, plan=PLAN, rate=RATE, **options):
    return list(make_receiver(method, plan, rate, **options).run(chunks))


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.mark.parametrize(
    "name, skip", [("aligned", 0), ("aligned", 47), ("real-aligned", 0), ("real-aligned", 161)]
)
def test_outside_scenes_through_the_blocks(shared, name, skip):
    scene, pairs = shared_scene(shared, name, skip)
    assert_truth(through_blocks([pairs], scene.plan, scene.sample_rate, method="exact"), scene)


@methods
def test_blocks_and_library_agree_to_the_last_digit_through_every_kind_of_mark(method):
    chunks = [Utc(10**18), SAMPLES[:9000], Lost(100), SAMPLES[9100:20000], Lost(None), Utc(2 * 10**18)]
    chunks += [SAMPLES[:0], SAMPLES[21000:], Lost(5)]
    options = {"name": "n\N{LATIN SMALL LETTER O WITH STROKE}rth", "pulses": True}
    events = through_blocks(chunks, method=method, **options)
    assert events == in_library(method, chunks, **options)
    assert len(of_type("gap", events)) == 3 and of_type("pulse", events)


@methods
@pytest.mark.parametrize("chunks", [[], [SAMPLES[:3]]])
def test_an_input_of_next_to_nothing_ends(method, chunks):
    assert through_blocks(chunks, method=method) == in_library(method, chunks)


def test_a_backlog_is_worked_off_on_two_threads_with_the_same_events():
    samples = np.resize(SAMPLES, 4_000_000)
    first, second, shred, third = np.split(samples, [1_500_000, 2_800_000, 2_800_003])
    chunks = [first, Lost(None), second, Lost(40), shred, Lost(7), Utc(10**18), third]
    with mock.patch("gr_crtpulse.receiver.stand_in", side_effect=stand_in) as handed_over:
        events = through_blocks(chunks)
    assert events == in_library("soft", chunks) and len(of_type("period", events)) > 50
    assert sum(len(call.args[0]) for call in handed_over.call_args_list) > len(first)


def test_real_samples():
    scene = grid_scene(real=True)
    assert_truth(through_blocks([synthesize(scene)], method="exact", real=True), scene)


@methods
def test_a_stock_message_sink_gets_the_last_event_every_time(method):
    expected = [event.to_dict() for event in in_library(method, [SAMPLES])]
    for items_a_call in (7, 100, 4096, 10**6, 10**6, 10**6):
        graph, store = Graph(), blocks.message_debug()
        source = blocks.vector_source_c(SAMPLES)
        source.set_max_noutput_items(items_a_call)
        graph.receiver(source, method, store)
        graph.run()
        assert [pmt.to_python(store.get_message(n)) for n in range(store.num_messages())] == expected


@methods
def test_rx_time_tags_give_utc_and_gaps(method):
    def rx_time(offset, sample):
        value = pmt.make_tuple(pmt.from_uint64(1_700_000_000), pmt.from_double(sample / RATE))
        return gr.python_to_tag(
            {"offset": offset, "key": pmt.intern("rx_time"), "value": value, "srcid": pmt.PMT_F}
        )

    at, lost, events, graph = 3 * PERIOD + 5, 300, [], Graph()
    tags = [rx_time(0, 0), rx_time(at, at + lost)]
    source = blocks.vector_source_c(np.delete(SAMPLES, slice(at, at + lost)), tags=tags)
    graph.receiver(source, method, gr_crtpulse.EventSink(events.append))
    gr_crtpulse.run(graph)
    assert_truth(events, SCENE)
    (gap,) = of_type("gap", events)
    assert (gap.time_s, gap.duration_s) == (at / RATE, lost / RATE)
    assert gap.utc == "2023-11-14T22:13:20.076525000Z"


def test_one_publisher_serves_receivers_that_end_at_different_times():
    graph, publisher = Graph(), gr_crtpulse.Publisher(ANY_PORT, wait_for=1)
    graph.receiver(blocks.vector_source_c(SAMPLES[:10]), "soft", publisher, name="short")
    graph.receiver(blocks.vector_source_c(np.tile(SAMPLES, 3)), "exact", publisher, name="long")
    with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
        subscriber.subscribe("")
        subscriber.rcvtimeo = 30_000
        subscriber.connect(publisher.endpoint)
        gr_crtpulse.run(graph)
        expected = in_library("soft", [SAMPLES[:10]], name="short")
        expected += in_library("exact", [np.tile(SAMPLES, 3)], name="long")
        heard = [json.loads(subscriber.recv_multipart()[1]) for _ in expected]
    assert sorted(heard, key=lambda event: event["receiver"] == "long") == [
        each.to_dict() for each in expected
    ]


def test_gnu_radios_message_source_receives_the_pmt_form():
    graph, publisher = Graph(), gr_crtpulse.Publisher(ANY_PORT, form="pmt", wait_for=1)
    graph.receiver(blocks.vector_source_c(SAMPLES), "exact", publisher)
    far, events = Graph(), []
    source, sink = load("zeromq").sub_msg_source(publisher.endpoint), gr_crtpulse.EventSink(events.append)
    far.msg_connect(source, "out", sink, "events")
    with running(far):
        gr_crtpulse.run(graph)
        wait_until(lambda: of_type("end", events))
    assert events == in_library("exact", [SAMPLES])


@methods
def test_a_flowgraph_that_is_stopped_still_ends_its_events_and_can_run_again(method):
    graph, events = Graph(), []
    graph.receiver(blocks.vector_source_c(SAMPLES, True), method, gr_crtpulse.EventSink(events.append))
    for _ in range(2):
        events.clear()
        graph.start()
        wait_until(lambda: len(events) > 10)
        graph.stop()
        graph.wait()
        assert [event.seq for event in events] == list(range(len(events)))
        assert events[-1].type == "end"


@methods
@pytest.mark.parametrize("stage", ["_begin", "_take", "_flush"])
def test_an_error_in_a_block_ends_the_run_with_that_error(method, stage):
    graph = Graph()
    source = blocks.vector_source_c(SAMPLES, stage != "_flush")
    first = graph.receiver(source, method, gr_crtpulse.EventSink(lambda event: None))
    setattr(first, stage, lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        gr_crtpulse.run(graph)


@methods
def test_an_error_downstream_ends_an_endless_stream_even_under_a_plain_run(method, capfd):
    graph, publisher = Graph(), gr_crtpulse.Publisher(ANY_PORT, wait_for=1, timeout_s=0.1)
    graph.receiver(blocks.vector_source_c(SAMPLES, True), method, publisher)
    graph.run()
    assert isinstance(publisher.error, LinkError)
    assert "for 1 subscriber" in capfd.readouterr().err


@pytest.mark.parametrize("error", [LinkError("the disk left"), KeyboardInterrupt()])
def test_a_failing_or_interrupted_input_is_flushed_before_it_raises(error):
    def chunks():
        yield SAMPLES
        raise error

    events = []
    with pytest.raises(type(error)):
        run_through_blocks(chunks(), PLAN, RATE, method="exact", on_event=events.append)
    assert events[-1].type == "end"
    if isinstance(error, LinkError):
        assert_truth(events, SCENE)


def test_an_error_in_the_callback_ends_an_endless_input():
    def refuse(event):
        raise BrokenPipeError

    with pytest.raises(BrokenPipeError):
        run_through_blocks(itertools.repeat(SAMPLES), PLAN, RATE, on_event=refuse)


def test_the_keyer_gives_the_librarys_samples_and_ends_after_its_silent_period():
    graph, sink = Graph(), blocks.vector_sink_c()
    keyer = gr_crtpulse.Keyer(PLAN.to_dict(), 2, RATE, runs=[(0.01, 1), (0.01, 2)], finish=True)
    graph.connect(keyer, sink)
    gr_crtpulse.run(graph)
    library = crtpulse.Keyer(PLAN, 2, RATE)
    assert keyer.starts_s == [library.start(at_s=0.01, periods=1), library.start(periods=2)]
    assert len(sink.data()) >= 0.01 * RATE + 5 * PERIOD
    np.testing.assert_array_equal(sink.data(), library.read(len(sink.data())))


@pytest.mark.parametrize("on, off", [("start", "stop"), (True, False), (("value", 1), ("value", 0))])
def test_messages_start_and_stop_whole_periods_with_a_silent_one_between(on, off):
    def send(*values):
        for value in values:
            message = pmt.cons(*map(pmt.to_pmt, value)) if isinstance(value, tuple) else pmt.to_pmt(value)
            keyer.to_basic_block()._post(pmt.intern("key"), message)

    graph, events = Graph(), []
    keyer = gr_crtpulse.Keyer(PLAN, 3, RATE, runs=[])
    graph.receiver(keyer, "exact", gr_crtpulse.EventSink(events.append))
    with running(graph):
        send(on)
        wait_until(lambda: of_type("started", events))
        send(off, on)
        wait_until(lambda: len(of_type("started", events)) == 2)
    (first, second), (stop,) = of_type("started", events), of_type("stopped", events)
    periods = (stop.time_s - first.time_s) / PLAN.period_s
    assert periods == pytest.approx(round(periods), abs=1e-3)
    assert second.time_s - stop.time_s == pytest.approx(PLAN.period_s, abs=PLAN.pulse_s / 2)


def test_a_message_that_the_keyer_cannot_obey_ends_the_run():
    graph, keyer = Graph(), gr_crtpulse.Keyer(PLAN, 1, RATE)
    graph.connect(keyer, blocks.null_sink(gr.sizeof_gr_complex))
    keyer.to_basic_block()._post(pmt.intern("key"), pmt.intern("begin"))
    with pytest.raises(InputError, match="send start or stop"):
        gr_crtpulse.run(graph)


def test_the_identifier_takes_any_pdu_of_activity():
    graph, events = Graph(), []
    identifier, sink = gr_crtpulse.Identifier(PLAN), gr_crtpulse.EventSink(events.append)
    graph.msg_connect(identifier, "events", sink, "events")
    for slots in (np.zeros(300), sequence(5, 51, 4), np.zeros(255)):
        identifier._post(pmt.intern("activity"), pmt.cons(pmt.PMT_NIL, pmt.to_pmt(slots.astype(np.uint8))))
    with running(graph):
        wait_until(lambda: of_type("stopped", events))
    assert [(event.type, round(event.time_s / PLAN.slot_s)) for event in events] == [
        ("started", 300),
        ("period", 300),
        ("stopped", 555),
        ("end", 810),
    ]


def test_bad_settings_are_refused_before_anything_runs():
    with pytest.raises(InputError, match="no sample format"):
        gr_crtpulse.SoftReceiver(PLAN, RATE, format="f64")
    with pytest.raises(InputError, match="cannot read the plan"):
        gr_crtpulse.EnergyDetector("absent.toml", RATE)
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="in use"):
        gr_crtpulse.Publisher(f"tcp://127.0.0.1:{taken.getsockname()[1]}")


@methods
@pytest.mark.parametrize("between", ["nothing", "a filter", "a block that is swapped"])
def test_a_lock_is_one_gap_as_long_as_what_gnu_radio_dropped(method, between):
    graph, events, given = Graph(), [], blocks.vector_sink_c()
    source, throttle = blocks.vector_source_c(SAMPLES), blocks.throttle(8, len(SAMPLES) / 0.8)
    last = load("filter").fir_filter_ccf(1, [1] + [0] * 20) if between == "a filter" else blocks.copy(8)
    graph.connect(source, throttle, last, given)
    first = graph.receiver(last, method, gr_crtpulse.EventSink(events.append))
    with running(graph) as at_work:
        wait_until(lambda: first.nitems_read(0) > 0)
        graph.lock()
        wait_until(lambda: not first.running)
        taken, copied = first.nitems_read(0), len(given.data())
        if between == "a block that is swapped":
            graph.disconnect(source, throttle)
            graph.connect(source, other := blocks.copy(8), throttle)
            graph.kept.append(other)
        graph.unlock()
        wait_until(lambda: not at_work())
    rest = np.array(given.data()[copied:], np.complex64)
    assert len(rest) and np.array_equal(rest, SAMPLES[-len(rest) :])
    lost = None if between == "a block that is swapped" else len(SAMPLES) - len(rest) - taken
    assert events == in_library(method, [SAMPLES[:taken], Lost(lost), rest])


@methods
@pytest.mark.parametrize("under_the_lock", ["a stop", "a disconnection"])
def test_a_receiver_that_does_not_start_again_after_a_lock_still_ends(method, under_the_lock):
    graph, events, source = Graph(), [], blocks.null_source(8)
    graph.connect(source, throttle := blocks.throttle(8, RATE), blocks.null_sink(8))
    first = graph.receiver(throttle, method, gr_crtpulse.EventSink(events.append))
    graph.start()  # GNU Radio never wakes a thread that waits through a lock and a stop
    wait_until(lambda: first.nitems_read(0) > 0)
    graph.lock()
    if under_the_lock == "a stop":
        graph.stop()
    else:
        graph.disconnect(throttle, first)
        _, _, last, sink = graph.kept
        graph.msg_disconnect(last, "events", sink, "events")
        if last is not first:
            graph.msg_disconnect(first, "activity", last, "activity")
    graph.unlock()
    graph.stop()
    graph.wait()
    assert [event.type for event in events].count("end") == 1 and events[-1].type == "end"
