"""Solving a survey in which everything is a little out, by an unknown amount, and a few things are far out.

For each roughness, groups of unknowns are set free one at a time while that raises the Bayesian evidence, as
in Baarda's data snooping. The roughness with the highest evidence wins.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from crtpulse.arrays import Floats, Integers
from crtpulse.locate.batch.arrivals import FINEST

_Name = TypeVar("_Name")

#: Shares of the site's size: the usual errors of places that are tried, and that of a blunder.
_ROUGHNESSES, _BLUNDER = FINEST * 2.0 ** np.arange(9), 0.1
#: A path's own error against a place's.
_DETOUR_SHARE = 0.3
#: Log-odds: against any one blunder, and by which one explanation must lead another.
_UNLIKELY, _CLEAR = 4.0, 3.0


@dataclass(frozen=True)
class Group(Generic[_Name]):
    """The unknowns of one place, or the detour of one path, which a blunder can only lengthen."""

    name: _Name
    columns: Integers
    is_detour: bool


@dataclass(frozen=True)
class Blunder(Generic[_Name]):
    """What is far out, by how much at least, and what else would explain the times about as well."""

    name: _Name
    size_m: float
    others: list[_Name]


def explain(
    system: Floats, sigmas: Floats, groups: Sequence[Group[_Name]], size_m: float
) -> tuple[Floats, Floats, list[Blunder[_Name]]]:
    """Return the unknowns, their covariance, and the blunders that are beyond doubt.

    Args:
        system: Equations of unit variance, with their values in the last column.
        sigmas: The prior standard deviations of the unknowns that are in no group.
    """
    system = np.asarray(np.linalg.qr(system, mode="r"))
    tried = []
    for roughness in _ROUGHNESSES:
        priors = sigmas.copy()
        for group in groups:
            priors[group.columns] = roughness * size_m * (_DETOUR_SHARE if group.is_detour else 1)
        log_evidence, freed = _snoop(system, priors, groups, _BLUNDER * size_m)
        tried.append((log_evidence, priors, freed))
    # Where the data cannot tell, the survey is believed.
    best = max(log_evidence for log_evidence, _, _ in tried)
    _, priors, freed = next(one for one in tried if one[0] > best - 0.5)
    for number, _, _ in freed:
        priors[groups[number].columns] = _BLUNDER * size_m
    basis, triangle = _factors(system, priors)
    root: Floats = priors[:, None] * np.linalg.inv(triangle)
    state = root @ (basis[: len(system)].T @ system[:, -1])
    blunders = [
        Blunder(
            groups[n].name, float(np.linalg.norm(state[groups[n].columns])), [groups[m].name for m in others]
        )
        for n, gain, others in freed
        if gain > _CLEAR
    ]
    return state, root @ root.T, blunders


def _factors(system: Floats, priors: Floats) -> tuple[Floats, Floats]:
    basis, triangle = np.linalg.qr(np.vstack([system[:, :-1] * priors, np.eye(len(priors))]))
    return basis, triangle


def _snoop(
    system: Floats, priors: Floats, groups: Sequence[Group[_Name]], blunder_m: float
) -> tuple[float, list[tuple[int, float, list[int]]]]:
    """Return the log-evidence, and each group that was set free with its gain and its near rivals."""
    basis, triangle = _factors(system, priors)
    left = np.vstack([system, np.zeros((len(priors), system.shape[1]))])
    left -= basis @ (basis.T @ left)
    # What is left unexplained of each column, against each other column and the values.
    products = np.asarray(left.T @ left, float)
    log_evidence = -products[-1, -1] / 2 - np.log(np.abs(np.diag(triangle))).sum()
    freed: list[tuple[int, float, list[int]]] = []
    is_detour = np.array([group.is_detour for group in groups], bool)
    gains = np.zeros(len(groups))
    while len(freed) < len(groups) / 3:
        for kind in filter(len, (np.flatnonzero(is_detour), np.flatnonzero(~is_detour))):
            columns = np.array([groups[number].columns for number in kind])
            blocks = blunder_m**2 * products[columns[:, :, None], columns[:, None]] + np.eye(columns.shape[1])
            pulls = blunder_m * products[columns, -1]
            fits = np.sum(pulls * np.linalg.solve(blocks, pulls[..., None])[..., 0], axis=1)
            gains[kind] = (fits - np.linalg.slogdet(blocks)[1]) / 2 - _UNLIKELY
            gains[kind[is_detour[kind] & (pulls[:, 0] < 0)]] = -np.inf
        gains[[number for number, _, _ in freed]] = -np.inf
        if gains[number := int(gains.argmax())] <= 0:
            break
        rivals = np.flatnonzero(gains > gains[number] - _CLEAR).tolist()
        freed.append((number, float(gains[number]), [one for one in rivals if one != number]))
        log_evidence += gains[number]
        own = groups[number].columns
        block = products[np.ix_(own, own)] + np.eye(len(own)) / blunder_m**2
        products -= products[:, own] @ np.linalg.solve(block, products[own])
    return float(log_evidence), freed
