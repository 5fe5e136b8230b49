"""The strategy's options, and the model they describe once the features have names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from botorch_sparsekg._bases import Basis, LinearBasis, SplineBasis
from botorch_sparsekg._checks import as_count, as_float64
from botorch_sparsekg._tables import Column
from botorch_sparsekg._tables.columns import find_column, label, listing
from botorch_sparsekg.ax._features import Features
from botorch_sparsekg.ax._format import pack_option, unpack_option

Term = str | tuple[str, ...]  # a feature, an interaction, or a group of a linear basis


@dataclass(frozen=True)
class Options:
    """See `sparse_kg_strategy`. The defaults here are what a stored format leaves unsaid."""

    seed: int = 0
    initial_trials: int = 5
    repeats: bool = True
    update: str = "evidence"
    basis: str = "spline"
    order: Any = None
    knots: Any = None
    interactions: Any = None
    groups: Any = None
    beta_counts: Any = None
    prior_mean: Any = None
    prior_covariance: Any = None
    penalty: Any = None
    num_patterns: int | None = None
    warm_start: int = 0
    subgradient_bounds: Any = None

    def __post_init__(self) -> None:
        as_count(self.seed, "seed")
        as_count(self.initial_trials, "initial_trials", 1)
        allowed = {
            "repeats": (True, False),
            "update": ("evidence", "fusion"),
            "basis": ("spline", "linear"),
        }
        for name, values in allowed.items():
            if (value := getattr(self, name)) not in values:
                raise ValueError(f"{name} must be {values[0]!r} or {values[1]!r}, not {value!r}.")
        for name in ("groups",) if self.basis == "spline" else ("order", "knots", "interactions"):
            if getattr(self, name) is not None:
                raise ValueError(f"{name} does not apply to basis={self.basis!r}.")

    def packed(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: pack_option(v, name) for name, v in values.items() if v is not None}

    @classmethod
    def unpacked(cls, stored: Mapping[str, Any]) -> Self:
        return cls(**{name: unpack_option(value) for name, value in stored.items()})

    @property
    def in_outcome_units(self) -> list[str]:
        """The given options that suit one metric only."""
        names = ("prior_mean", "prior_covariance", "penalty")
        return [name for name in names if getattr(self, name) is not None]

    def model_arguments(self, features: Features) -> dict[str, Any]:
        """The keyword arguments of `SparseAdditiveModel`."""
        names = [column.name for column in features.columns]
        basis = self._spline(features, names) if self.basis == "spline" else self._linear(features)
        terms = self.terms(basis.groups, features.columns)
        counts, mean, covariance = self.beta_counts, self.prior_mean, self.prior_covariance
        if isinstance(counts, Mapping):
            counts = {_group(term, terms, "beta_counts"): pair for term, pair in counts.items()}
        if isinstance(mean, Mapping):
            mean = _prior_mean(mean, basis, features.columns)
        if isinstance(covariance, Mapping):
            covariance = _variances(covariance, terms)[basis.column_groups]
        arguments = {
            "basis": basis,
            "update": self.update,
            "seed": self.seed,
            "beta_counts": counts,
            "prior_mean": mean,
            "prior_covariance": covariance,
            "penalty": self.penalty,
            "num_patterns": self.num_patterns,
            "warm_start": self.warm_start,
            "subgradient_bounds": self.subgradient_bounds,
        }
        return {name: value for name, value in arguments.items() if value is not None}

    def terms(self, groups: Sequence[tuple[int, ...]], columns: Sequence[Column]) -> list[Term]:
        """The user's name for each group of features."""
        names = [column.name for column in columns]
        labels = {_feature(members[0], names, "groups"): k for k, members in self._groups().items()}
        return [
            next((labels[j] for j in group if j in labels), None)
            or (names[group[0]] if len(group) == 1 else tuple(names[j] for j in group))
            for group in groups
        ]

    def _groups(self) -> Mapping[str, tuple[str, ...]]:
        groups = self.groups or {}
        if not isinstance(groups, Mapping) or not all(
            isinstance(key, str) and isinstance(members, tuple) and members
            for key, members in groups.items()
        ):
            raise ValueError("groups must map each group's name to a list of its features.")
        return groups

    def _spline(self, features: Features, names: list[str]) -> Basis:
        arguments: dict[str, Any] = {}
        for option in ("order", "knots"):
            if isinstance(value := getattr(self, option), Mapping):
                given = {_feature(name, names, option): count for name, count in value.items()}
                value = [given.get(j, 4) for j in range(len(names))]
            if value is not None:
                arguments[option] = value
        if isinstance(self.interactions, str):
            arguments["interactions"] = self.interactions
        elif self.interactions is not None:
            if not isinstance(self.interactions, tuple) or not all(
                isinstance(term, tuple) for term in self.interactions
            ):
                raise ValueError("interactions must be 'auto' or a list such as [('a', 'b')].")
            arguments["interactions"] = [
                [_feature(name, names, "interactions") for name in term]
                for term in self.interactions
            ]
        return SplineBasis.from_pool(
            features.reference, categorical_features=features.categorical, **arguments
        )

    def _linear(self, features: Features) -> Basis:
        names = [column.name for column in features.columns]
        if features.categorical:
            raise ValueError(
                f"basis='linear' takes numbers only, and "
                f"{listing([names[j] for j in features.categorical])} holds categories. For "
                "straight lines beside categories, use order=2 and knots=0 instead."
            )
        labels: dict[int, int] = {}
        for members in self._groups().values():
            group = [_feature(name, names, "groups") for name in members]
            if shared := labels.keys() & group:
                raise ValueError(f"groups names {names[min(shared)]!r} more than once.")
            labels |= dict.fromkeys(group, min(group))
        return LinearBasis([labels.get(j, j) for j in range(len(names))])


def _feature(name: Any, names: list[str], option: str) -> int:
    try:
        return names.index(find_column(name, names))
    except ValueError as error:
        raise ValueError(f"{option}: {error}") from None


def _group(term: Term, terms: list[Term], option: str) -> int:
    if not isinstance(term, tuple):
        return _feature(term, list(map(str, terms)), option)
    for group, other in enumerate(terms):
        if isinstance(other, tuple) and set(other) == set(term):
            return group
    raise ValueError(f"{option}: {term!r} is not among the interactions.")


def _variances(given: Mapping[Term, float], terms: list[Term]) -> Tensor:
    variances = {_group(term, terms, "prior_covariance"): value for term, value in given.items()}
    if missing := [str(term) for group, term in enumerate(terms) if group not in variances]:
        raise ValueError(f"prior_covariance gives no variance for {listing(missing)}.")
    return as_float64([variances[group] for group in range(len(terms))], "prior_covariance")


def _prior_mean(given: Mapping[str, Any], basis: Basis, columns: Sequence[Column]) -> Tensor:
    names = [column.name for column in columns]
    guesses = {_feature(name, names, "prior_mean"): guess for name, guess in given.items()}
    if not isinstance(basis, SplineBasis):
        return as_float64([guesses.get(j, 0.0) for j in range(len(names))], "prior_mean")
    return basis.coefficients_of(
        {j: partial(_interpolate, *_points(guess, columns[j])) for j, guess in guesses.items()}
    )


def _points(guess: Any, column: Column) -> tuple[Tensor, Tensor]:
    """A guessed curve as feature values and effects."""
    option = f"prior_mean[{column.name!r}]"
    if not isinstance(guess, Mapping) or not guess:
        raise ValueError(f"{option} must map values to their guessed effects.")
    if column.levels is None:
        values = as_float64(list(guess), option)
        values = (
            as_float64(values.log10(), f"The logarithm of {option}") if column.log10 else values
        )
        return values, as_float64(list(guess.values()), option)
    effects = {label(level): effect for level, effect in guess.items()}
    if unknown := [level for level in effects if level not in column.levels]:
        raise ValueError(f"{option}: {listing(unknown)} is not among {listing(column.levels)}.")
    codes = torch.arange(len(column.levels), dtype=torch.float64)
    return codes, as_float64([effects.get(level, 0.0) for level in column.levels], option)


def _interpolate(values: Tensor, effects: Tensor, x: Tensor) -> Tensor:
    order = values.argsort()
    return torch.from_numpy(np.interp(x.numpy(), values[order].numpy(), effects[order].numpy()))
