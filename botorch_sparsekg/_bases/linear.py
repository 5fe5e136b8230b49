"""The features themselves, in groups."""

from collections.abc import Sequence
from copy import copy
from typing import Self

import torch
from torch import Tensor

from botorch_sparsekg._bases.base import Basis
from botorch_sparsekg._checks import as_float64


class LinearBasis(Basis):
    """A linear model whose columns matter, or do not, in groups.

    Args:
        groups: One integer label for each column. Groups are reported in ascending order of label.
    """

    def __init__(self, groups: Sequence[int] | Tensor) -> None:
        labels = as_float64(groups, "groups")
        if labels.ndim != 1 or len(labels) == 0 or (labels != labels.round()).any():
            raise ValueError("groups must hold one integer label for each column.")
        distinct, self.column_groups = labels.unique(return_inverse=True)
        members: list[list[int]] = [[] for _ in distinct]
        for column, group in enumerate(self.column_groups.tolist()):
            members[group].append(column)
        self.groups = tuple(map(tuple, members))
        self.num_features = len(labels)
        self.degrees = torch.zeros_like(self.column_groups)
        self.amplitudes = torch.ones_like(labels)
        self._centres = torch.zeros_like(labels)

    def unit_columns(self, X: Tensor, columns: Tensor) -> Tensor:
        return (X[..., columns] - self._centres[columns]) / self.amplitudes[columns]

    def standardized(self, X: Tensor) -> Self:
        if len(X) == 0:
            return self
        result = copy(self)
        result._centres = X.mean(0)
        varies = X.amax(0) > X.amin(0)
        spread = X.std(0, correction=0)
        # A column that has not varied yet is taken to be as wide as its own size, or as the others.
        typical = spread[varies].median() if varies.any() else 1.0
        result.amplitudes = torch.where(varies, spread, result._centres.abs().clamp(min=typical))
        return result

    def columns_of(self, features: tuple[int, ...]) -> Tensor:
        return torch.tensor(features)
