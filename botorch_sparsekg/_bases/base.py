"""What the beliefs need from a basis. Shapes: `d` features, `p` groups, `m` columns."""

from abc import ABC, abstractmethod
from typing import Any, Self

import torch
from torch import Tensor


def spectrum(degree: Any, bandwidth: Any = 1.8) -> Any:
    """The smoothness prior: relative variance of a column with `degree` turning points."""
    return 1.0 / (1.0 + (degree / bandwidth) ** 4)


class Basis(ABC):
    """Maps `... x d` features to `... x m` columns that are switched on and off in groups."""

    num_features: int
    groups: tuple[tuple[int, ...], ...]  # the features of each group
    column_groups: Tensor  # m, long
    degrees: Tensor  # m, long: 0 for straight lines and categories, higher for rougher columns
    amplitudes: Tensor  # m: the columns are `unit_columns` times these

    def __call__(self, X: Tensor) -> Tensor:
        """All columns: `... x d` to `... x m`, in the dtype of `X`, differentiable in `X`."""
        X = torch.as_tensor(X)
        if X.ndim == 0 or X.shape[-1] != self.num_features:
            raise ValueError(f"X must have shape ... x {self.num_features}, not {tuple(X.shape)}.")
        design = self.evaluate(X.double(), torch.arange(len(self.column_groups)))
        return design.to(X.dtype) if X.is_floating_point() else design

    def evaluate(self, X: Tensor, columns: Tensor) -> Tensor:
        """The chosen columns only."""
        return self.unit_columns(X, columns) * self.amplitudes[columns]

    @abstractmethod
    def unit_columns(self, X: Tensor, columns: Tensor) -> Tensor:
        """The chosen columns before the smoothness prior scales them."""

    def standardized(self, X: Tensor) -> Self:
        """This basis, up to a constant, with unit columns of mean zero and variance near one."""
        return self

    def columns_of(self, features: tuple[int, ...]) -> Tensor:
        """The columns of the term in exactly these features."""
        for group, members in enumerate(self.groups):
            if sorted(members) == sorted(features):
                return (self.column_groups == group).nonzero()[:, 0]
        raise ValueError(f"features {features} are not a group of this model.")

    def embed(self, features: tuple[int, ...], values: Tensor) -> Tensor:
        """`N x d` points that hold `values` in `features` and zero elsewhere."""
        X = values.new_zeros(len(values), self.num_features)
        X[:, list(features)] = values
        return X
