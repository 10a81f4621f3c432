"""Users of several data rates on one collision channel."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from crtpulse.sequences.correlation import check_size, overlaps, spectra, uniformity
from crtpulse.sequences.crt import always_on_sources, check_parameters, multirate_sequence, sequence
from crtpulse.sequences.limits import Progress, at_least, check_repeats, check_users, unreported
from crtpulse.slots.search import OffsetSearch, climb_cost_s, packets_through


@dataclass(frozen=True)
class Share:
    """One user's throughput, in packets a slot.

    Attributes:
        mean: The exact mean over all offsets.
        bound: What is left if every other user takes its greatest overlap, all in different slots.
        searched: The least that the search found.
    """

    source: int
    rate: int
    weight: int
    duty: float
    mean: float
    bound: float
    searched: float


@dataclass(frozen=True)
class Multirate:
    """The users' shares, the uniformity of their sequences, and that of the same sources at rate 1."""

    shares: list[Share]
    epsilon: Fraction
    single_rate_epsilon: Fraction


def measure_multirate(
    p: int, q: int, rates: Sequence[int], *, restarts: int = 8, seed: int = 0, progress: Progress = unreported
) -> Multirate:
    """Give one user of Construction 1 each rate, which is a duty of rate/p, and measure what each gets."""
    check_parameters(p, q)
    users, period = at_least("the number of rates", len(rates), 2), p * q
    check_users(users, p, p)
    check_size(users, period)
    check_repeats("restarts", restarts, each_s=users * climb_cost_s(users, period))
    sources = always_on_sources(p, users)
    words = np.array([multirate_sequence(p, q, *user, 1) for user in zip(sources, rates, strict=True)])
    search = OffsetSearch(words, np.random.default_rng(at_least("seed", seed, 0)))
    transforms, weights, shares = spectra(words), words.sum(axis=1).tolist(), []
    for user, weight in enumerate(weights):
        others = [other for other in range(users) if other != user]
        most_lost = sum(int(overlaps(transforms[user], transforms[other], period).max()) for other in others)
        duty = weight / period
        shares.append(
            Share(
                source=sources[user],
                rate=rates[user],
                weight=weight,
                duty=duty,
                mean=duty * math.prod(1 - weights[other] / period for other in others),
                bound=max(0, weight - most_lost) / period,
                searched=int(packets_through(words, search.worst_for(user, restarts))[user]) / period,
            )
        )
        progress((user + 1) / users)
    return Multirate(shares, uniformity(words), uniformity([sequence(p, q, each, 1) for each in sources]))
