import numpy as np
import pytest
import reedsolo
from hypothesis import given
from hypothesis import strategies as st

from crtpulse import InputError
from crtpulse.sequences import sequence
from crtpulse.slots import Algorithm1, Link, Transmission
from crtpulse.slots.erasure_code import ErasureCode
from crtpulse.slots.link_trials import LinkScore, judge, measure_link


def busiest(runs, period):
    """The most sources that are on at once, for runs of (source, start, periods)."""
    return max(sum(start <= t < start + n * period for _, start, n in runs) for _, t, _ in runs)


def score_of(link, runs):
    random, score = np.random.default_rng(0), LinkScore()
    sent = [Transmission(source, start, random.bytes(n * link.payload_bytes)) for source, start, n in runs]
    judge(link, sent, range(20 * link.period_slots), score)
    return score


@pytest.mark.parametrize("traffic", ["random", "worst"])
def test_the_papers_example_recovers_all_1820_packets(traffic):
    link = Link(19, 19)
    assert (link.q, link.period_slots, link.dimension, 2**link.symbol_bits) == (362, 6878, 182, 512)
    score = measure_link(link, users=10, trials=1, traffic=traffic)
    assert score.sent == score.recovered == 1820
    assert score.throughput == pytest.approx(0.265, abs=5e-4)
    assert score.false_periods == score.wrong_periods == 0
    assert score.most_erased == 180 if traffic == "worst" else score.most_erased < 180


@pytest.mark.parametrize(("p", "k"), [(3, 3), (5, 5), (5, 11), (7, 7)])
@pytest.mark.parametrize("traffic", ["worst", "spaced"])
def test_nothing_is_lost_within_the_conditions(p, k, traffic):
    score = measure_link(Link(p, k), (p + 1) // 2, trials=8, traffic=traffic)
    assert score.recovered == score.sent > 0
    assert score.false_periods == score.wrong_periods == 0


@pytest.mark.parametrize("traffic", ["random", "come-and-go"])
def test_with_too_many_users_losses_are_reported_and_no_byte_is_wrong(traffic):
    score = measure_link(Link(7, 7), users=6, trials=25, traffic=traffic)
    assert score.reported_periods == score.lost_periods > 0
    assert score.sent - score.recovered == 26 * score.lost_periods
    assert score.wrong_periods == 0


@given(data=st.binary(max_size=70), tail=st.sampled_from([b"", b"\0\0", b"\x80", b"\x80\0"]))
def test_the_same_bytes_come_out(data, tail):
    link = Link(5, 5)
    sent = {1: data + tail, 3: bytes(40), 4: b""}
    heard = link.receive(link.send(Transmission(source, 17 * source, sent[source]) for source in sent))
    assert {source: [each.data for each in heard if each.source == source] for source in sent} == {
        source: [whole[at : at + link.payload_bytes] for at in range(0, len(whole) or 1, link.payload_bytes)]
        for source, whole in sent.items()
    }


def test_at_the_limit_of_erasures_the_checksum_catches_a_foreign_packet():
    code, erased = ErasureCode(50, 26), np.arange(50) < 24
    packets = code.encode(b"payload", source=2)
    assert code.decode(packets, erased, source=2) == b"payload"
    assert code.decode(packets, erased, source=3) is None
    assert code.decode(packets, np.arange(50) < 25, source=2) is None
    packets[40] ^= 1
    assert code.decode(packets, erased, source=2) is None


@pytest.mark.parametrize("length", [255, 256, 1023, 2047, 4095])
def test_every_field_works_at_full_length_whoever_else_uses_the_library(length):
    code = ErasureCode(length, length - 4)
    payload = np.random.default_rng(length).bytes(code.payload_bytes)
    packets = code.encode(payload, source=1)
    reedsolo.RSCodec(10)
    erased = np.isin(np.arange(length), np.linspace(0, length - 1, 4).astype(int))
    assert code.decode(packets * ~erased[:, None], erased, source=1) == payload


def test_a_source_must_rest_between_runs():
    link = Link(3, 3)
    assert len(link.receive(link.send([Transmission(1, 0, b"a"), Transmission(1, 60, b"b")]))) == 2
    with pytest.raises(InputError, match="start it at slot 60 or later"):
        link.send([Transmission(1, 0, b"a"), Transmission(1, 59, b"b")])


@pytest.mark.parametrize(
    ("p", "q", "runs", "wrong_start"),
    [
        (5, 51, [(2, 8, 3), (3, 54, 3), (4, 255, 1), (1, 510, 1)], (1, 454)),
        (7, 99, [(3, 4, 3), (5, 4, 3), (6, 32, 3), (2, 693, 1), (1, 1386, 1)], (1, 1280)),
    ],
)
def test_theorem_9_fails_when_one_source_takes_anothers_place(p, q, runs, wrong_start):
    assert q > 2 * p * p and busiest(runs, p * q) == (p + 1) // 2
    busy = np.zeros(5 * p * q, dtype=bool)
    for source, start, periods in runs:
        busy[start : start + periods * p * q] |= np.tile(sequence(p, q, source), periods)
    found = Algorithm1(p, q).feed(busy)
    starts = {(each.source, each.slot) for each in found if each.kind == "started"}
    assert starts - {run[:2] for run in runs} == {wrong_start}


def test_a_wrong_start_loses_periods_and_gives_no_wrong_byte():
    score = score_of(Link(5, 5), [(2, 130, 3), (3, 147, 2), (4, 301, 1), (1, 420, 2)])
    assert score.false_periods > 0
    assert score.reported_periods == score.lost_periods > 0
    assert score.wrong_periods == 0


def test_theorem_10_fails_on_erasures_too_when_one_source_takes_anothers_place():
    link, runs = Link(5, 5), [(3, 37, 1), (1, 54, 3), (2, 127, 1), (4, 196, 2), (3, 297, 1), (2, 438, 1)]
    assert busiest(runs, link.period_slots) == link.guaranteed_users
    score = score_of(link, runs)
    assert score.most_erased > link.q - link.dimension
    assert score.reported_periods == score.lost_periods == 1
    assert score.false_periods == score.wrong_periods == 0
