import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from crtpulse import InputError
from crtpulse.slots import Algorithm1, Transition, algorithm1


def schedule(p, q, source):
    """Construction 2, straight from its definition."""
    return [t for t in range(p * q) if t % p == source * (t * pow(p, -1, q) % q) % p]


def as_printed(p, q, activity):
    """The paper's pseudocode, line by line."""
    length, found = p * q, []
    schedules = {i: schedule(p, q, i) for i in range(1, p)}
    active, start = dict.fromkeys(schedules, False), dict.fromkeys(schedules, 0)
    for t0 in range(len(activity) - length + 1):
        for i in range(1, p):
            matched = all(activity[t0 + t] for t in schedules[i])
            if not active[i]:
                if matched:
                    active[i], start[i] = True, t0
                    found.append(Transition("started", i, t0))
            elif (t0 - start[i]) % length == 0 and not matched:
                active[i], start[i] = False, 0
                found.append(Transition("stopped", i, t0))
            if active[i] and (t0 - start[i]) % length == 0:
                found.append(Transition("period", i, t0))
    return found


def senders(p, q, runs, slots):
    count = np.zeros(slots, dtype=int)
    for source, start, periods in runs:
        for period in range(periods):
            pulses = start + period * p * q + np.array(schedule(p, q, source))
            count[pulses[pulses < slots]] += 1
    return count


def found(kind, transitions):
    return {(each.source, each.slot) for each in transitions if each.kind == kind}


@given(
    size=st.sampled_from([(2, 3), (3, 1), (3, 5), (5, 3), (5, 11), (7, 8), (3, 40)]),
    occupancy=st.sampled_from([0, 0.3, 0.7, 0.9, 0.97, 1]),
    seed=st.integers(0, 2**32),
    cuts=st.lists(st.integers(0, 600), max_size=8),
)
def test_agrees_with_the_pseudocode_on_random_activity_however_it_is_cut(size, occupancy, seed, cuts):
    activity = np.random.default_rng(seed).random(600) < occupancy
    algorithm = Algorithm1(*size)
    transitions = [each for piece in np.split(activity, sorted(cuts)) for each in algorithm.feed(piece)]
    assert transitions == as_printed(*size, activity)


def test_one_slot_at_a_time_and_tiny_blocks_change_nothing(monkeypatch):
    activity = np.random.default_rng(1).random(1500) < 0.85
    expected = as_printed(5, 21, activity)
    assert len(found("stopped", expected)) > 10
    algorithm = Algorithm1(5, 21)
    assert [each for slot in activity for each in algorithm.feed([slot])] == expected
    monkeypatch.setattr(algorithm1, "_BLOCK_SLOTS", 17)
    monkeypatch.setattr(algorithm1, "_MAX_LOOKUPS", 2)
    assert Algorithm1(5, 21).feed(activity) == expected


def test_the_papers_failing_example():
    count = senders(7, 8, [(1, 0, 2), (2, 0, 2), (3, 1, 2), (4, 1, 2), (6, 1, 2)], 58)
    text = "".join("01*"[min(slot, 2)] for slot in count)
    assert text == "**01101100010*01000*000*001010101010101010001*100**11111**"
    assert found("started", Algorithm1(7, 8).feed(count)) == {(1, 0), (2, 0), (6, 0), (3, 1), (4, 1)}


def test_theorem_9_prime_fails_when_sources_come_and_go():
    p, q, runs = 5, 26, [(2, 130, 3), (3, 147, 2), (4, 301, 1), (1, 420, 2)]
    most_on = max(sum(start <= t < start + n * p * q for _, start, n in runs) for t in range(1000))
    assert q > p**2 and q % p == 1 and most_on == (p + 1) // 2
    starts = found("started", Algorithm1(p, q).feed(senders(p, q, runs, 1000)))
    assert (1, 389) in starts
    assert (1, 420) not in starts


@given(st.data())
def test_theorem_9_finds_every_start_and_stop(data):
    p = data.draw(st.sampled_from([3, 5, 7]))
    q = data.draw(st.integers(2 * p * p + 1, 2 * p * p + 2 * p).filter(lambda q: q % p))
    length, runs = p * q, []
    for source in data.draw(st.permutations(range(1, p)))[: (p + 1) // 2]:
        free_from = 0
        for _ in range(2):
            start, periods = free_from + data.draw(st.integers(0, length)), data.draw(st.integers(1, 3))
            runs.append((source, start, periods))
            free_from = start + (periods + 1) * length
    transitions = Algorithm1(p, q).feed(senders(p, q, runs, 11 * length))
    assert found("started", transitions) == {(source, start) for source, start, _ in runs}
    assert found("stopped", transitions) == {(source, start + n * length) for source, start, n in runs}
    assert len(found("period", transitions)) == sum(n for *_, n in runs)


def test_holds_no_more_than_a_period_and_a_block():
    algorithm, block = Algorithm1(7, 99), np.zeros(100_000, dtype=bool)
    tracemalloc.start()
    for _ in range(50):
        algorithm.feed(block)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < 3 * len(block)


@pytest.mark.parametrize("activity", ["0101", ["0", "1"], [[0, 1]], 1])
def test_refuses_what_is_not_a_row_of_numbers(activity):
    with pytest.raises(InputError, match="1-D array of numbers"):
        Algorithm1(3, 5).feed(activity)
