"""The belief for choosing among many independent features, most of which are still in doubt.

A few draws cannot show which of hundreds of features are likelier than the rest. So all groups in
doubt become one Gaussian term, in which each contends with a variance in proportion to its chance
of being in. A measurement is then worth most where it tests many likely features at once.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from scipy.linalg.blas import dtrsm
from scipy.special import softmax
from torch import Tensor

from botorch_sparsekg._bases.base import spectrum
from botorch_sparsekg._bases.families import looks_independent
from botorch_sparsekg._beliefs.evidence.likelihood import decode, factorize
from botorch_sparsekg._beliefs.evidence.problem import CHUNK, Problem
from botorch_sparsekg._beliefs.evidence.scales import (
    DENSE,
    RESIDUAL,
    VARIANCE,
    State,
    group_scale,
    latent_of,
)
from botorch_sparsekg._beliefs.evidence.setting import Setting
from botorch_sparsekg._beliefs.evidence.triangular import cholesky
from botorch_sparsekg._rows import sample_rows

_FEWEST = 10  # common features
_SAMPLE = 128  # alternatives from which to judge whether the features are independent
_SHARE = 0.7  # of the unexplained variance, for the contenders; the dense term keeps the rest
_RESIDUAL_KEPT = 0.2  # the rest of the residual counts as unexplained
_EXPECTED = 8  # groups among which the unexplained variance is thought to be divided
_BANDWIDTHS = 0.6, 2.4  # a group that is in is as likely to be nearly straight as curved
_ROUNDS = 3
# The columns with most variance stand for all, to save time: one for two groups, within these.
_COLUMNS = 128, 256


def enough_to_contend(common: int, features: int) -> bool:
    """Whether enough features, and most of them, are common: the term hardly tries a rare one."""
    return common >= _FEWEST and common > features / 2


def suits_contenders(setting: Setting, doubtful: np.ndarray, alternatives: Tensor) -> bool:
    """Whether most features are in doubt, with the default prior, and they vary independently.

    Where they vary together, as in most tables of molecules or markers, the term did harm.
    """
    terms = setting.terms
    if terms.families is not None or terms.mean is not None or terms.root is not None:
        return False
    most = doubtful[: terms.basis.num_features].sum() > terms.num_varying / 2
    return most and looks_independent(terms.coordinates(sample_rows(alternatives, _SAMPLE)))


def with_contenders(
    setting: Setting, states: Sequence[State], doubtful: np.ndarray
) -> tuple[Setting, list[State]]:
    """The draws with their settled groups alone, and a setting that has the term for the others."""
    problem, design = setting.problem, setting.problem.design
    states, unexplained = zip(*(_settled(problem, s, doubtful) for s in states), strict=True)
    # Without its cap, the dense term's variance is what the states say.
    uncapped = problem.hyperprior._replace(small_effect=1e100, most_dense=1e100)
    problem = problem._replace(hyperprior=uncapped)

    groups = np.repeat(np.arange(len(doubtful)), np.diff(design.starts))
    columns = np.flatnonzero(doubtful[groups] & (design.degrees < CHUNK))
    groups = np.unique(groups[columns], return_inverse=True)[1]
    spectra = np.stack([spectrum(design.degrees[columns], width) for width in _BANDWIDTHS])
    spectra /= _by_group(spectra, groups)[:, groups]

    typical = np.argsort(unexplained)[len(states) // 2]
    _, factor, outcomes = factorize(problem, states[typical])
    variances = expected_variances(
        _whitened(factor, design.columns[columns].T),
        outcomes,
        groups,
        spectra * _SHARE * unexplained[typical] / _EXPECTED,
        min(_EXPECTED / doubtful.sum(), 0.5),
    )
    count = np.clip(doubtful.sum() // 2, *_COLUMNS)
    kept = np.sort(np.argsort(-variances, kind="stable")[:count])
    columns, variances = columns[kept], variances[kept] * variances.sum() / variances[kept].sum()

    # As a part of the dense term, it is one matrix for all states, which each scales.
    deviations = np.sqrt(variances / decode(design, uncapped, states[typical])[4][1])
    scores = design.columns[columns].T * deviations
    problem = problem._replace(design=design._replace(dense=design.dense + scores @ scores.T))
    contenders = setting.terms.order[columns], torch.from_numpy(deviations)
    terms = replace(setting.terms, contenders=contenders)
    return replace(setting, terms=terms, problem=problem), list(states)


def _settled(problem: Problem, state: State, doubtful: np.ndarray) -> tuple[State, float]:
    """A draw without its doubtful groups, and the variance that the others leave unexplained."""
    prior, strays, shared = problem.hyperprior, doubtful[state.active], state.shared.copy()
    _, dense, residual, _ = decode(problem.design, prior, state)[4]
    varying = -math.expm1(-prior.dense_sharpness)  # of the dense term, between typical rows
    unexplained = varying * dense + (1 - _RESIDUAL_KEPT) * residual
    for own in state.own[strays]:
        unexplained += group_scale(prior.variance, shared[VARIANCE], own[VARIANCE])
    shared[DENSE] = latent_of(prior.dense, (1 - _SHARE) * unexplained / varying)
    shared[RESIDUAL] = latent_of(prior.residual, _RESIDUAL_KEPT * residual)
    return State(state.active[~strays], state.own[~strays], shared), unexplained


def expected_variances(
    columns: np.ndarray,
    outcomes: np.ndarray,
    groups: np.ndarray,
    spectra: np.ndarray,
    chance: float,
    rounds: int = _ROUNDS,
) -> np.ndarray:
    """Each coefficient's prior variance, averaged over its group's posterior chances.

    The `n` outcomes are the `n x m` columns times their coefficients, plus standard normal noise. A
    group is in with the prior `chance`, and its coefficients' variances are then any one row of
    `spectra`. Each round scores every column against a Gaussian of the others' last variances, and
    takes a group's Bayes factor as the product of its columns'.
    """
    variances, both = chance * spectra.mean(0), np.column_stack([columns, outcomes])
    for _ in range(rounds):
        root = np.ascontiguousarray((columns * np.sqrt(variances)).T)
        solved = _whitened(cholesky(np.eye(len(outcomes)), root), both)
        whitened = solved[:, :-1]
        precisions, fits = np.einsum("ij,ij->j", whitened, whitened), solved[:, -1] @ whitened
        # Sherman-Morrison takes a column's own variance back out of both.
        others = np.maximum(1 - precisions * variances, 1e-12)
        gains = spectra * precisions / others
        log_factors = 0.5 * (spectra * (fits / others) ** 2 / (1 + gains) - np.log1p(gains))
        log_odds = _by_group(log_factors, groups) + math.log(chance / (1 - chance) / len(spectra))
        chances = softmax(np.vstack([np.zeros(log_odds.shape[1]), log_odds]), 0)[1:]  # Out first.
        variances = (chances[:, groups] * spectra).sum(0)
    return variances


def _whitened(factor: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """`factor^-1 columns`. Solved as its transpose, which takes BLAS a third of the time."""
    return dtrsm(1.0, factor.T, columns.T, side=1).T if len(factor) else columns


def _by_group(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    return np.stack([np.bincount(groups, row) for row in values])
