"""A model's features under the user's names."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np
from torch import Tensor

from botorch_sparsekg._bases import SplineBasis
from botorch_sparsekg._checks import as_rows
from botorch_sparsekg._model import SparseAdditiveModel
from botorch_sparsekg._tables.columns import Column, find_column, label

Columns = Sequence[str | Column] | None


class Features:
    """Names, levels and ranges, taken from the arguments or else from the model."""

    def __init__(self, model: SparseAdditiveModel, columns: Columns, pool: Tensor | None) -> None:
        if not isinstance(model, SparseAdditiveModel):
            raise TypeError(f"model must be a SparseAdditiveModel, not {type(model).__name__}.")
        d = model.train_X.shape[-1]
        given = [f"x{j}" for j in range(d)] if columns is None else list(columns)
        if len(given) != d:
            raise ValueError(f"columns must name the model's {d} features, not {len(given)}.")
        self.columns = [c if isinstance(c, Column) else Column(str(c)) for c in given]
        self.measured = model.train_X.detach().double().numpy()
        self.pool = None if pool is None else as_rows(pool, "pool", d).numpy()
        self._basis = model.basis

    def index(self, feature: int | str) -> int:
        names = [column.name for column in self.columns]
        if isinstance(feature, str):
            return names.index(find_column(feature, names))
        if not isinstance(feature, Integral) or not 0 <= feature < len(names):
            raise ValueError(f"{feature!r} is not a name or a feature from 0 to {len(names) - 1}.")
        return int(feature)

    def name(self, group: Sequence[int], *, joint: str = " × ") -> str:
        return joint.join(self.columns[feature].name for feature in group)

    def is_categorical(self, feature: int) -> bool:
        declared = getattr(self._basis, "categorical_features", ())
        return self.columns[feature].levels is not None or feature in declared

    def grid(self, feature: int, points: int) -> np.ndarray:
        """Where to evaluate a feature, in the model's units."""
        values = self.measured[:, feature]
        if self.pool is not None:
            values = np.append(values, self.pool[:, feature])
        elif isinstance(self._basis, SplineBasis):
            values = np.append(values, self._basis.bounds[:, feature].numpy())
            if self.is_categorical(feature):
                values = np.append(values, self._basis.reference[:, feature].numpy())
        elif len(values) == 0:
            values = np.array([0.0, 1.0])
        values = np.unique(values)
        if self.is_categorical(feature):
            return values
        # The quantiles resolve the dense end of a skewed column.
        steps = np.linspace(0, 1, points)
        return np.union1d(np.quantile(values, steps), values[0] + steps * np.ptp(values))

    def level_names(self, feature: int, codes: np.ndarray) -> list[str]:
        levels = self.columns[feature].levels
        return [label(code) if levels is None else levels[round(code)] for code in codes]

    def shown(self, feature: int, values: np.ndarray) -> np.ndarray:
        """Numeric `values` in the user's units."""
        return 10.0**values if self.columns[feature].log10 else values
