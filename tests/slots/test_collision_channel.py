import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from crtpulse.sequences import multirate_sequence, sequence
from crtpulse.slots import measure_multichannel, measure_multirate, measure_throughput
from crtpulse.slots.multichannel import delivered
from crtpulse.slots.throughput import best_users, count_successes, theorem_7_bound, worst_case_bound


def every_offset(users, period):
    """Every way to delay the users; delaying them all alike changes nothing."""
    return np.array([(0, *rest) for rest in itertools.product(range(period), repeat=users - 1)])


def on_air(words, offsets):
    """Who sends in which slot, for each row of offsets."""
    words = np.array(words)
    return words[np.arange(len(words))[:, None], np.arange(words.shape[1]) - offsets[..., None]]


@given(p=st.sampled_from([2, 3, 5, 7, 13, 37]), k=st.integers(1, 9), seed=st.integers(0, 2**32))
def test_the_quick_count_equals_a_count_of_every_slot(p, k, seed):
    random, q = np.random.default_rng(seed), k * p - 1
    sources = random.permutation(p)[: random.integers(1, p + 1)].tolist()
    offsets = random.integers(p * q, size=(5, len(sources)))
    senders = on_air([sequence(p, q, g, 1) for g in sources], offsets).sum(axis=1)
    assert np.array_equal(count_successes(p, q, sources, offsets), (senders == 1).sum(axis=1))


@pytest.mark.parametrize(("p", "k", "users"), [(3, 4, 2), (5, 1, 2), (5, 5, 3), (7, 3, 3), (5, 2, 4)])
def test_over_every_offset_the_mean_is_exact_and_the_bound_holds(p, k, users):
    q = k * p - 1
    throughput = count_successes(p, q, range(1, users + 1), every_offset(users, p * q))
    result = measure_throughput(p, k, users, trials=1)
    assert throughput.mean() / (p * q) == pytest.approx(result.expected, rel=1e-12)
    assert throughput.min() / (p * q) >= result.bound


@pytest.mark.parametrize("k", [1, 10, 100])
def test_the_papers_figure(k):
    result = measure_throughput(37, k, 19, trials=5000)
    assert result.expected == pytest.approx(0.314, abs=5e-4)
    assert result.draws.mean() == pytest.approx(result.expected, abs=5e-4)
    assert result.aloha_draws.mean() == pytest.approx(result.expected, abs=1e-3)
    assert result.draws.min() > max(result.bound, result.theorem_7_bound)


def test_the_bounds_tend_to_the_papers_limits():
    assert theorem_7_bound(37, 10**6) == pytest.approx(0.263, abs=1e-4)
    assert worst_case_bound(37, 10**6, 19) == pytest.approx(19**2 / 37**2, abs=1e-5)
    for p, k in itertools.product([3, 5, 37, 101], range(1, 40)):
        assert worst_case_bound(p, k, best_users(p, k)) >= theorem_7_bound(p, k) - 1e-12
    theorem_8 = [theorem_7_bound(p, round(math.log(p))) for p in (1009, 10**9 + 7)]
    assert 0.21 < theorem_8[0] < theorem_8[1] < 0.25 < theorem_8[1] + 0.012


def test_a_half_duplex_user_hears_only_its_subchannel_and_only_while_silent():
    sending = np.array([[1, 1, 1, 1], [1, 0, 0, 0], [0, 1, 1, 0]], dtype=bool)
    assert delivered(sending, [1, None, None], 0) == 4
    assert delivered(sending, [1, None, 0], 0) == 4
    assert delivered(sending, [1, 2, None], 0) == 3
    assert delivered(sending, [1, None, 1], 0) == 2
    assert delivered(sending, [1, 0, 1], 0) == 1
    assert delivered(sending, [None, 0, 1], 0) == 0


@pytest.mark.parametrize(("p", "k"), [(3, 2), (3, 5), (5, 3), (7, 2)])
def test_the_pair_bound_holds_at_every_offset_and_the_search_finds_the_worst(p, k):
    q, sources = k * p - 1, [1, 2, 3 % p]
    sending = on_air([sequence(p, q, g, 1) for g in sources], every_offset(3, p * q))
    fewest = (sending & (sending.sum(axis=1, keepdims=True) == 1)).sum(axis=2).min(axis=0)
    pairs = measure_multichannel(p, k, 3)
    assert [(each.sender, each.receiver) for each in pairs] == list(itertools.permutations(sources, 2))
    for each in pairs:
        assert q - 2 * (k + 1) <= each.bound_packets <= each.searched_packets
        assert each.searched_packets == fewest[sources.index(each.sender)]


@pytest.mark.parametrize(("p", "k"), [(3, 3), (5, 5), (7, 7), (7, 21)])
def test_with_p_users_every_pair_keeps_k_minus_p_plus_1_packets(p, k):
    pairs = measure_multichannel(p, k, p)
    assert min(each.bound_packets for each in pairs) == k - p + 1
    assert all(each.bound_packets <= each.searched_packets < k for each in pairs)


def test_multirate_shares_against_every_offset():
    p, q, rates = 7, 13, [1, 2, 3]
    sending = on_air([multirate_sequence(p, q, g, g, 1) for g in rates], every_offset(3, p * q))
    through = (sending & (sending.sum(axis=1, keepdims=True) == 1)).mean(axis=2)
    result = measure_multirate(p, q, rates)
    assert [share.duty for share in result.shares] == pytest.approx([1 / 7, 2 / 7, 3 / 7])
    assert [share.mean for share in result.shares] == pytest.approx(through.mean(axis=0))
    assert [share.searched for share in result.shares] == pytest.approx(through.min(axis=0))
    assert all(share.bound <= share.searched for share in result.shares)
    assert 0 < result.epsilon <= result.single_rate_epsilon == Fraction(8, 13)
