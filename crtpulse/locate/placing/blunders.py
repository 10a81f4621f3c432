"""Solving a survey in which everything is a little out, by an unknown amount, and a few things are far out.

For each roughness, groups of unknowns are set free one at a time while that raises the Bayesian evidence, as
in Baarda's data snooping. The roughness with the highest evidence wins.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from crtpulse.arrays import Floats, Integers

_Name = TypeVar("_Name")

#: Shares of the site's size: the usual errors of places that are tried, and that of a blunder.
_ROUGHNESSES, _BLUNDER = 1e-4 * 2.0 ** np.arange(11), 0.1
#: A path's own error against a place's.
_DETOUR_SHARE = 0.3
#: Log-odds: against any blunder, more against an early path, and by which one explanation must lead.
_UNLIKELY, _EARLY, _CLEAR = 4.0, 8.0, 3.0


@dataclass(frozen=True)
class Group(Generic[_Name]):
    """The unknowns of one place, or the detour of one path."""

    name: _Name
    columns: Integers
    is_detour: bool


@dataclass(frozen=True)
class Blunder(Generic[_Name]):
    """What is far out, by how much at least, and what else would explain the times about as well."""

    name: _Name
    error_m: Floats
    others: list[_Name]


@dataclass(frozen=True)
class Adjustment(Generic[_Name]):
    """The unknowns, how many of them the data had to settle, and the blunders that are beyond doubt."""

    state: Floats
    covariance: Floats
    unknowns: float
    log_evidence: float
    blunders: list[Blunder[_Name]]


class _Freed(NamedTuple):
    group: int
    sigma_m: float
    gain: float
    rivals: list[int]


def adjust(
    system: Floats, sigmas: Floats, groups: Sequence[Group[_Name]], size_m: float
) -> Adjustment[_Name]:
    """Solve a survey.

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
    for one in freed:
        priors[groups[one.group].columns] = one.sigma_m
    basis, triangle = _factors(system, priors)
    root: Floats = priors[:, None] * np.linalg.inv(triangle)
    state = root @ (basis[: len(system)].T @ system[:, -1])
    blunders = [
        Blunder(
            groups[one.group].name, state[groups[one.group].columns], [groups[n].name for n in one.rivals]
        )
        for one in freed
        if one.gain > _CLEAR
    ]
    return Adjustment(state, root @ root.T, float(np.sum(basis[: len(system)] ** 2)), best, blunders)


def _factors(system: Floats, priors: Floats) -> tuple[Floats, Floats]:
    basis, triangle = np.linalg.qr(np.vstack([system[:, :-1] * priors, np.eye(len(priors))]))
    return basis, triangle


def _snoop(
    system: Floats, priors: Floats, groups: Sequence[Group[_Name]], blunder_m: float
) -> tuple[float, list[_Freed]]:
    """Return the log-evidence, and the groups that were set free."""
    basis, triangle = _factors(system, priors)
    left = np.vstack([system, np.zeros((len(priors), system.shape[1]))])
    left -= basis @ (basis.T @ left)
    # What is left unexplained of each column, against each other column and the values.
    products = np.asarray(left.T @ left, float)
    log_evidence = -products[-1, -1] / 2 - np.log(np.abs(np.diag(triangle))).sum()
    freed: list[_Freed] = []
    is_detour = np.array([group.is_detour for group in groups], bool)
    gains, sigmas_m = np.zeros(len(groups)), np.full(len(groups), blunder_m)
    while len(freed) < len(groups) / 3:
        for kind in filter(len, (np.flatnonzero(is_detour), np.flatnonzero(~is_detour))):
            columns = np.array([groups[number].columns for number in kind])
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
        gains[[one.group for one in freed]] = -np.inf
        if gains[number := int(gains.argmax())] <= 0:
            break
        rivals = [one for one in np.flatnonzero(gains > gains[number] - _CLEAR).tolist() if one != number]
        freed.append(_Freed(number, sigmas_m[number], gains[number], rivals))
        log_evidence += gains[number]
        own = groups[number].columns
        block = products[np.ix_(own, own)] + np.eye(len(own)) / sigmas_m[number] ** 2
        products -= products[:, own] @ np.linalg.solve(block, products[own])
    return float(log_evidence), freed
