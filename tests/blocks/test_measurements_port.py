"""The soft receiver's ``measurements`` port, in real flowgraphs."""

from dataclasses import asdict
from unittest import mock

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr

import gr_crtpulse
from crtpulse import Plan
from crtpulse.receive import DopplerMap, PulseGains, Response, SoftReceiver
from crtpulse.simulate import Run, Scene, synthesize

PLAN, RATE, ECHO_S = Plan(5, 51, 100e-6, 20e-6, 100e3, 2e3), 1e6, 55e-6
SETTINGS = {"name": "north", "integrate_s": 0.1, "frequency_hz": 433e6}
# The source is still on at the end, so that the last messages are sent as the block stops.
DIRECT = synthesize(Scene(PLAN, RATE, 0.6, (Run(2, 0.01, 30, 40, coherence_s=10),)))
MOVER = 0.1 * np.roll(DIRECT, round(ECHO_S * RATE)) * np.exp(2j * np.pi * 300 * np.arange(len(DIRECT)) / RATE)
SAMPLES = (DIRECT + MOVER).astype(np.complex64)
TYPES = {PulseGains: "pulse_gains", Response: "response", DopplerMap: "doppler_map"}


def messages(*ports, runs=1):
    """Return what a stock sink gets from each of the ports."""
    graph, source = gr.top_block(), blocks.vector_source_c(SAMPLES)
    receiver, sinks = (
        gr_crtpulse.SoftReceiver(PLAN, RATE, **SETTINGS),
        [blocks.message_debug() for _ in ports],
    )
    graph.connect(source, receiver)
    for port, sink in zip(ports, sinks, strict=True):
        graph.msg_connect(receiver, port, sink, "store")
    for _ in range(runs):
        source.rewind()
        gr_crtpulse.run(graph)
    return [[pmt.to_python(sink.get_message(n)) for n in range(sink.num_messages())] for sink in sinks]


def test_the_port_gives_all_that_the_library_does_beside_the_same_events():
    taken = []
    expected = list(SoftReceiver(PLAN, RATE, tap=taken.append, **SETTINGS).run([SAMPLES]))
    events, measurements = messages("events", "measurements")
    assert events == [event.to_dict() for event in expected]
    assert {one["type"] for one in measurements} == set(TYPES.values())
    for message, measurement in zip(measurements, taken, strict=True):
        assert (message.pop("type"), message.pop("receiver")) == (TYPES[type(measurement)], "north")
        assert message.keys() == vars(measurement).keys()
        for key, value in asdict(measurement).items():
            if isinstance(value, np.ndarray):
                np.testing.assert_allclose(message[key], value.ravel(), rtol=1e-6)
            else:
                assert message[key] == (list(value) if key == "echoes" else value)


def test_a_map_is_shaped_by_its_axes_in_every_run_with_only_this_port_connected():
    [measurements] = messages("measurements", runs=2)
    maps = [one for one in measurements if one["type"] == "doppler_map"]
    assert len(maps) == 12
    for one in maps:
        values = one["values"].reshape(len(one["delays_s"]), len(one["dopplers_hz"]))
        row, column = np.unravel_index(abs(values).argmax(), values.shape)
        assert one["delays_s"][row] == pytest.approx(ECHO_S, abs=PLAN.pulse_s / 2)
        assert one["dopplers_hz"][column] == pytest.approx(300, abs=10)


def test_nothing_is_measured_unless_the_port_is_connected():
    with mock.patch.object(PulseGains, "__init__", side_effect=AssertionError) as made:
        [events] = messages("events")
    assert not made.called and sum(event["type"] == "period" for event in events) > 20
