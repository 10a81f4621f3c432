import itertools
from fractions import Fraction

import numpy as np
import pytest

from crtpulse.sequences import compare_families, families


def overlaps(words):
    """Every value that two different words' overlap takes, by shifting and multiplying."""
    words, different = words.astype(np.float32), ~np.eye(len(words), dtype=bool)
    products = [(words @ np.roll(words, shift, axis=1).T)[different] for shift in range(words.shape[1])]
    return set(np.unique(products))


@pytest.mark.parametrize("p", [5, 7, 11, 13])
def test_the_table_of_period_against_uniformity(p):
    rows = {each.family: (each.period, each.weight, each.epsilon) for each in compare_families(p)}
    assert rows == {
        "prime": (p * p, p, 1),
        "extended-prime": (p * (2 * p - 1), p, 1),
        "crt": (p**3 - p, p * p - 1, Fraction(1, p - 1)),
        "wobbling": (p**4, p**3, Fraction(1, p)),
        "shift-invariant": (p**p, p ** (p - 1), 0),
        "cyclically-permutable": (156, 12, Fraction(27, 12)),
    }


def test_each_reconstruction_has_its_stated_overlaps():
    assert overlaps(families.prime_words(7)) == {0, 1, 2}
    assert overlaps(families.prime_words(7, extended=True)) == {0, 1}
    assert overlaps(families.cyclically_permutable_words()) == {0, 1, 2, 3}
    assert max(abs(overlap - 25) for overlap in overlaps(families.wobbling_words(5))) == 5


def test_shift_invariant_words_give_the_same_throughput_at_every_offset():
    words = families.shift_invariant_words([Fraction(1, 2), Fraction(2, 3), Fraction(1, 4)])
    t = np.arange(24)
    assert np.array_equal(words, [t % 2 < 1, t // 2 % 3 < 2, t // 6 % 4 < 1])
    lone = {
        int((words[0] * 1 + np.roll(words[1], second) + np.roll(words[2], third) == 1).sum())
        for second, third in itertools.product(t, repeat=2)
    }
    assert lone == {3 + 6 + 1}
