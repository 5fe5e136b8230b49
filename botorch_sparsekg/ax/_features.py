"""From Ax's coordinates to the model's features, and the user's names for them."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import torch
from ax.core.parameter import ChoiceParameter, Parameter
from ax.core.search_space import SearchSpaceDigest
from torch import Tensor

from botorch_sparsekg._rows import row_keys
from botorch_sparsekg._tables import Column, Encoding
from botorch_sparsekg._tables.columns import label
from botorch_sparsekg.ax._region import Region, nearest


class Features(ABC):
    """Maps `... x e` points in Ax's coordinates to `... x d` features."""

    columns: tuple[Column, ...]
    categorical: tuple[int, ...]
    reference: Tensor  # M x d: the values to which a basis is adapted

    @abstractmethod
    def __call__(self, X: Tensor) -> Tensor:
        """The features. They stay attached to `X`, as Ax's sensitivity analysis needs."""

    @abstractmethod
    def keys(self, X: Tensor) -> Tensor:
        """One integer for each of `N` points, shared by those that are the same arm."""

    def coordinates(self, features: Iterable[int]) -> list[int]:
        """The coordinates on which these features depend."""
        return sorted(features)


class PoolFeatures(Features):
    """Looks each row up in the table."""

    def __init__(self, encoding: Encoding) -> None:
        self.columns, self.categorical = encoding.columns, encoding.categorical_features
        self.reference = encoding.X

    def __call__(self, X: Tensor) -> Tensor:
        features = self.reference[self.keys(X)]
        return features + 0 * X if X.requires_grad else features

    def keys(self, X: Tensor) -> Tensor:
        return X[..., 0].detach().round().long()


class SpaceFeatures(Features):
    """One feature for each tunable parameter.

    A parameter that its parent has switched off rests at one value, so it has no effect there.
    """

    def __init__(self, digest: SearchSpaceDigest, parameters: Mapping[str, Parameter]) -> None:
        region = Region(digest)
        self.categorical = tuple(digest.categorical_features)
        self._levels = {j: region.levels[j] for j in self.categorical}
        self.columns = tuple(
            _column(parameters[name], j in self._levels)
            for j, name in enumerate(digest.feature_names)
        )
        self._logarithms = torch.tensor([column.log10 for column in self.columns])
        self._conditions = _conditions(digest, parameters)
        self._rest = region.at(torch.full_like(region.lower, 0.5))
        size = max([256, *(2 * len(levels) for levels in self._levels.values())])
        grid = np.linspace(np.zeros(len(self.columns)), 1, size)
        # Shuffled, or the basis would take the parameters to move together.
        grid = np.random.default_rng(0).permuted(grid, axis=0)
        self.reference = self._encode(region.at(torch.from_numpy(grid)))

    def __call__(self, X: Tensor) -> Tensor:
        if self._conditions:
            active = torch.ones_like(X, dtype=torch.bool)
            for j, conditions in self._conditions.items():
                for parent, value in conditions:
                    active[..., j] &= torch.isclose(X[..., parent], X.new_tensor(value), 1e-12, 0)
            X = torch.where(active, X, self._rest)
        return self._encode(X)

    def _encode(self, X: Tensor) -> Tensor:
        if self._logarithms.any():
            # Ax takes logarithms in two ways that differ in the last bit; a repeat must match.
            plain = X.detach()
            X = torch.where(self._logarithms, plain.round(decimals=12) + (X - plain), X)
        if self._levels:
            X = X.clone()
            for j, levels in self._levels.items():
                X[..., j] = nearest(levels, X[..., j])
        return X

    def keys(self, X: Tensor) -> Tensor:
        return row_keys(self(X))

    def coordinates(self, features: Iterable[int]) -> list[int]:
        chosen = set(features)
        return sorted(chosen | {j for child in chosen for j, _ in self._conditions.get(child, ())})


def _column(parameter: Parameter, categorical: bool) -> Column:
    if isinstance(parameter, ChoiceParameter) and (categorical or not parameter.is_numeric):
        values: list[Any] = parameter.values
        values = sorted(values) if parameter.is_numeric else values
        return Column(parameter.name, tuple(map(label, values)))
    return Column(parameter.name, log10=getattr(parameter, "log_scale", False))


def _conditions(
    digest: SearchSpaceDigest, parameters: Mapping[str, Parameter]
) -> dict[int, list[tuple[int, float]]]:
    """For each dependent coordinate, the values of its ancestors under which it applies."""
    position = {name: j for j, name in enumerate(digest.feature_names)}
    parents = {
        child: (parent, value)
        for parent in parameters.values()
        if parent.is_hierarchical
        for value, children in parent.dependents.items()
        for child in children
    }
    conditions: dict[int, list[tuple[int, float]]] = {}
    for name, j in position.items():
        while name in parents:
            parent, value = parents[name]
            name = parent.name
            if isinstance(parent, ChoiceParameter):
                code = digest.discrete_choices[position[name]][parent.values.index(value)]
                conditions.setdefault(j, []).append((position[name], code))
    return conditions
