"""Solving a survey in which everything is a little out, by an unknown amount, and a few things are far out.

For each roughness, suspects are set free one at a time while that raises the Bayesian evidence, as
in Baarda's data snooping. The roughness with the highest evidence wins.
"""

from typing import NamedTuple

import numpy as np

from crtpulse.arrays import Floats, Integers
from crtpulse.locate.site import Source

#: Shares of the site's size: the usual errors of places that are tried, and that of a blunder.
_ROUGHNESSES, _BLUNDER = 1e-4 * 2.0 ** np.arange(11), 0.1
#: A path's own error against a place's.
_DETOUR_SHARE = 0.3
#: Log-odds: against any blunder, more against an early path, and by which one explanation must lead.
_UNLIKELY, _EARLY, _CLEAR = 4.0, 8.0, 3.0


class Suspect(NamedTuple):
    """What may be wrong: a receiver's place, a beacon's, or with both given, the path between them."""

    receiver: int | None
    beacon: Source | None

    @property
    def is_path(self) -> bool:
        """Whether its error is a detour."""
        return None not in self


class Adjustment(NamedTuple):
    """The unknowns, and how many of them the data had to settle.

    Each of the ``blunders`` is a suspect, then others that would do about as well, and then its least error.
    """

    state: Floats
    covariance: Floats
    unknowns: float
    log_evidence: float
    blunders: list[tuple[list[Suspect], Floats]]


def adjust(system: Floats, sigmas: Floats, suspects: dict[Suspect, Integers], size_m: float) -> Adjustment:
    """Solve equations of unit variance, whose values are in the last column.

    Args:
        sigmas: The prior standard deviations of the unknowns that are no suspect's.
        suspects: The columns of each one's error.
    """
    system, tried = np.asarray(np.linalg.qr(system, mode="r")), []
    for roughness in _ROUGHNESSES:
        priors = sigmas.copy()
        for suspect, columns in suspects.items():
            priors[columns] = roughness * size_m * (_DETOUR_SHARE if suspect.is_path else 1)
        tried.append(_snoop(system, priors, suspects, _BLUNDER * size_m))
    # Where the data cannot tell, the survey is believed.
    best = max(log_evidence for log_evidence, _, _ in tried)
    _, priors, clear = next(one for one in tried if one[0] > best - 0.5)
    basis, triangle = np.linalg.qr(np.vstack([system[:, :-1] * priors, np.eye(len(priors))]))
    root: Floats = priors[:, None] * np.linalg.inv(triangle)
    state = root @ ((basis := basis[: len(system)]).T @ system[:, -1])
    blunders = [(some, state[suspects[some[0]]]) for some in clear]
    return Adjustment(state, root @ root.T, float(np.sum(basis**2)), best, blunders)


def _snoop(
    system: Floats, priors: Floats, suspects: dict[Suspect, Integers], blunder_m: float
) -> tuple[float, Floats, list[list[Suspect]]]:
    """Return the log-evidence, the priors with some suspects set free, and those of them beyond doubt."""
    basis, triangle = np.linalg.qr(np.vstack([system[:, :-1] * priors, np.eye(len(priors))]))
    left = np.vstack([system, np.zeros((len(priors), system.shape[1]))])
    left -= basis @ (basis.T @ left)
    # What is left unexplained of each column, against each other column and the values.
    products = np.asarray(left.T @ left, float)
    log_evidence = -products[-1, -1] / 2 - np.log(np.abs(np.diag(triangle))).sum()
    names, groups, freed, clear = list(suspects), list(suspects.values()), list[int](), []
    is_detour = np.array([name.is_path for name in names], bool)
    gains, sigmas_m = np.zeros(len(groups)), np.full(len(groups), blunder_m)
    while len(freed) < len(groups) / 3:
        for kind in filter(len, (np.flatnonzero(is_detour), np.flatnonzero(~is_detour))):
            columns = np.array([groups[number] for number in kind])
            blocks, pulls = products[columns[:, :, None], columns[:, None]], products[columns, -1]
            costs = np.full(len(kind), _UNLIKELY)
            if is_detour[kind[0]]:
                # A receiver that locks to the wrong pulses is out by any amount, either way.
                sigmas_m[kind] = np.hypot(blunder_m, pulls[:, 0] / (blocks[:, 0, 0] + blunder_m**-2))
                costs += _EARLY * (pulls[:, 0] < 0)
            blocks = blocks * sigmas_m[kind, None, None] ** 2 + np.eye(columns.shape[1])
            pulls = pulls * sigmas_m[kind, None]
            fits = np.sum(pulls * np.linalg.solve(blocks, pulls[..., None])[..., 0], axis=1)
            gains[kind] = (fits - np.linalg.slogdet(blocks)[1]) / 2 - costs
        gains[freed] = -np.inf
        if gains[number := int(gains.argmax())] <= 0:
            break
        rivals = np.argsort(-gains, kind="stable")[: np.sum(gains > gains[number] - _CLEAR)]
        clear += [[names[one] for one in rivals]] * bool(gains[number] > _CLEAR)
        freed, log_evidence, own = [*freed, number], log_evidence + gains[number], groups[number]
        priors[own] = sigmas_m[number]
        block = products[np.ix_(own, own)] + np.eye(len(own)) / sigmas_m[number] ** 2
        products -= products[:, own] @ np.linalg.solve(block, products[own])
    return float(log_evidence), priors, clear
