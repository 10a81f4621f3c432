"""Quantities, times and events, as they are written and read."""

import json
import math
from datetime import datetime, timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st

from crtpulse import (
    Arrival,
    Echo,
    End,
    Gap,
    Health,
    InputError,
    Period,
    Pulse,
    Started,
    Stopped,
    event_from_dict,
)
from crtpulse.locate import Position, Track, TrackEnded
from crtpulse.units import format_quantity, parse_hertz, parse_seconds
from crtpulse.utc import format_utc, parse_utc

ECHO = Echo(delay_s=7e-5, sigma_s=1e-7, power_db=-12.0)
PERIOD = Period(
    time_s=1.0,
    source=2,
    certain=True,
    sigma_s=1e-7,
    snr_db=20.0,
    clock_ppm=3.0,
    pulses_seen=99,
    echoes=(ECHO,),
)
PLACE = {"position_m": [1.0, -2.0], "covariance_m2": [[1.0, 0.5], [0.5, 2.0]]}
BY_FIELDS = {
    "source certain snr_db onset_heard": Started(
        time_s=1.0, source=2, certain=True, snr_db=20.0, onset_heard=False
    ),
    "source certain sigma_s snr_db clock_ppm pulses_seen echoes carrier_hz width_s "
    "integrated_s frequency_hz peak_s peak_sigma_s": PERIOD,
    "source slot certain sigma_s": Arrival(time_s=1.0, source=2, slot=42, certain=True, sigma_s=1e-5),
    "source": Stopped(time_s=1.0, source=2),
    "source index collided snr_db": Pulse(time_s=1.0, source=2, index=0, collided=False, snr_db=20.0),
    "duration_s": Gap(time_s=1.0, duration_s=None),
    "noise_floor_db occupancy clipping overloaded duplicate_sources off_channel_hz unsteady_sources "
    "miscoded_sources": Health(
        time_s=1.0,
        noise_floor_db=-40.0,
        occupancy=0.1,
        clipping=0.0,
        overloaded=False,
        duplicate_sources=(5,),
        off_channel_hz=(1e3,),
    ),
    "": End(time_s=1.0, utc="2026-01-02T03:04:05.000000006Z"),
    "source receivers left_out position_m covariance_m2": Position(
        time_s=1.0, source=2, receivers=["a"], **PLACE
    ),
    "track velocity_mps position_m covariance_m2": Track(
        time_s=1.0, track=1, velocity_mps=[3.0, 4.0], **PLACE
    ),
    "track": TrackEnded(time_s=1.0, track=1),
}


def test_quantities_are_read_exactly():
    assert [parse_seconds(text) for text in ("100us", " 0.1 ms", "1e-4", "100\N{MICRO SIGN}s")] == [1e-4] * 4
    assert [parse_hertz(text) for text in ("2.4M", "2400ksps", "2.4 MS/s", "2.4mhz", "2.4e6")] == [2.4e6] * 5
    assert parse_hertz("-100k") == -1e5


@pytest.mark.parametrize("text", ["", "fast", "1,5", "nan", "1e999", "5 parsecs", "1..2"])
@pytest.mark.parametrize("parse", [parse_seconds, parse_hertz])
def test_what_is_no_quantity_is_refused_with_an_example(parse, text):
    with pytest.raises(InputError, match="write it like"):
        parse(text)


@given(st.floats(1e-9, 1e6))
def test_a_written_duration_reads_back(value):
    assert parse_seconds(format_quantity(value, "s")) == pytest.approx(value, rel=1e-5)


@given(st.integers(0, 7 * 10**18))
def test_utc_keeps_every_nanosecond_and_agrees_with_datetime(utc_ns):
    text = format_utc(utc_ns)
    assert parse_utc(text) == utc_ns
    assert text[:19] == datetime.fromtimestamp(utc_ns // 10**9, timezone.utc).isoformat()[:19]


def test_utc_as_recorders_write_it():
    forms = ["2001-09-09T01:46:40.5Z", "2001-09-09 01:46:40,5", "2001-09-08T22:16:40.500000000999-03:30"]
    assert {parse_utc(text) for text in forms} == {10**18 + 5 * 10**8}
    for text in ("yesterday", "2001-02-30T00:00:00Z", "2001-09-09"):
        with pytest.raises(InputError, match="cannot read the time"):
            parse_utc(text)


@pytest.mark.parametrize(
    ("fields", "event"), BY_FIELDS.items(), ids=[event.type for event in BY_FIELDS.values()]
)
def test_an_event_has_its_fields_and_survives_json_with_a_field_from_the_future(fields, event):
    table = json.loads(event.to_json())
    assert set(table) == {"type", "version", "receiver", "seq", "time_s", "utc", *fields.split()}
    assert event_from_dict(table | {"colour": "red"}) == event


def test_an_event_survives_a_table_that_makes_floats_and_holes():
    row = {"seq": 0.0, "version": 1.0, "source": 2.0, "certain": 1.0, "pulses_seen": 99.0, "utc": math.nan}
    event = event_from_dict(PERIOD.to_dict() | row | {"duration_s": None, "onset_heard": None})
    assert event.to_json() == PERIOD.to_json()


def test_an_events_numbers_may_be_in_quotes():
    quoted = {key: str(value) for key, value in PERIOD.to_dict().items() if type(value) in (int, float)}
    assert event_from_dict(PERIOD.to_dict() | quoted) == PERIOD


@pytest.mark.parametrize(
    "change",
    [{"type": "x"}, {"version": 2}, {"source": 1.5}, {"certain": 1}, {"time_s": None}, {"echoes": [{}]}],
)
def test_a_malformed_event_is_refused(change):
    with pytest.raises(InputError):
        event_from_dict(PERIOD.to_dict() | change)
