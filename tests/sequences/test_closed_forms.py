import itertools
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from crtpulse import InputError
from crtpulse.sequences import (
    array_view,
    autocorrelation,
    cross_distribution,
    hamming_correlation,
    multirate_sequence,
    sequence,
    uniformity,
)

PRIMES = [2, 3, 5, 7, 11, 13]


def defined(p, q, source, construction):
    """The pulses, straight from the definition."""
    t = np.arange(p * q)
    return t[t % p == source * (t * (1 if construction == 1 else pow(p, -1, q)) % q) % p]


def counted(first, second, period):
    """The overlap at every shift, from the difference of every pair of pulses."""
    return np.bincount(((first[:, None] - second) % period).ravel(), minlength=period)


def weights(p):
    return [q for q in [*range(p + 1, 4 * p), p * p + 1, 2 * p * p + 1] if q % p]


@pytest.mark.parametrize("construction", [1, 2])
@pytest.mark.parametrize("p", PRIMES)
def test_theorems_4_and_6_equal_brute_force(p, construction):
    for q in weights(p):
        pulses = {g: defined(p, q, g, construction) for g in range(construction - 1, p)}
        for g, h in itertools.product(pulses, repeat=2):
            overlap = counted(pulses[g], pulses[h], p * q)
            if g == h:
                assert np.array_equal(autocorrelation(p, q, g, construction), overlap)
            else:
                assert cross_distribution(p, q, g, h) == Counter(overlap.tolist())


@pytest.mark.parametrize("p", PRIMES)
def test_the_bounds_of_theorems_2_3_and_5(p):
    for q in weights(p):
        m, rest = divmod(q, p)
        assert set(cross_distribution(p, q, 0, 1)) == {m, m + 1}
        for g in range(2, p):
            low = pow(g - 1, -1, p) * rest % p < p - rest
            if rest in (1, p - 1):
                assert low == (rest == 1)
            assert set(cross_distribution(p, q, g, 1)) <= ({m - 1, m, m + 1} if low else {m, m + 1, m + 2})


@pytest.mark.parametrize("p", [3, 7, 13])
def test_below_p_only_theorems_2_and_6_apply(p):
    for q in range(1, p):
        zero, two = defined(p, q, 0, 1), defined(p, q, 2, 1)
        assert cross_distribution(p, q, 2, 0) == Counter(counted(two, zero, p * q).tolist())
        assert np.array_equal(autocorrelation(p, q, 2, 1), counted(two, two, p * q))
        with pytest.raises(InputError, match="need q > p"):
            cross_distribution(p, q, 2, 1)


def test_the_papers_arrays():
    drawn = [["".join(map(str, row * 1)) for row in array_view(3, 5, g, 1)] for g in range(3)]
    assert drawn == [["11111", "00000", "00000"], ["10010", "01001", "00100"], ["10010", "00100", "01001"]]
    assert np.array_equal(array_view(7, 20, 3, construction=1), array_view(7, 20, 3, construction=2))


@given(st.lists(st.tuples(st.booleans(), st.booleans()), min_size=1, max_size=60))
def test_correlation_is_the_papers_sum(columns):
    a, b = np.array(columns).T
    by_sum = [sum(a[t] and b[t - tau] for t in range(len(a))) for tau in range(len(a))]
    assert hamming_correlation(a, b).tolist() == by_sum


@pytest.mark.parametrize("words", [[[1, 0], [1]], [[1, 2], [1, 0]], ["10", "01"], [[1, 0]], [[1, 0], [0, 0]]])
def test_uniformity_refuses_what_has_none(words):
    with pytest.raises(InputError):
        uniformity(words)


@pytest.mark.parametrize(("p", "k"), [(3, 2), (5, 3), (7, 7), (11, 20)])
def test_theorem_11_is_a_little_above_one_over_k(p, k):
    epsilon = uniformity([sequence(p, k * p - 1, g, 1) for g in range(p)])
    assert epsilon == Fraction(p + 1, k * p - 1) > Fraction(1, k)


@pytest.mark.parametrize("construction", [1, 2])
def test_a_multirate_sequence_is_a_union_of_disjoint_translates(construction):
    p, q = 7, 20
    down_a_row = next(t for t in range(p * q) if t % p == 1 and t % q == 0)
    for rate in range(1, p + 1):
        translates = sum(
            np.roll(sequence(p, q, 3, construction), row * down_a_row) * 1 for row in range(rate)
        )
        assert np.array_equal(multirate_sequence(p, q, 3, rate, construction), translates)
        assert translates.sum() == rate * q
