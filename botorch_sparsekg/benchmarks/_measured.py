"""A fully measured table as a problem."""

from collections.abc import Hashable, Iterable
from hashlib import sha256

import numpy as np
import pandas as pd

from botorch_sparsekg._checks import as_count
from botorch_sparsekg._tables import encode
from botorch_sparsekg._tables.columns import CellError, find_column, numbers
from botorch_sparsekg.benchmarks._problems import POOL, Instance

_ADDED_NOISE = 0.05  # of the truth's range


class TableProblem:
    """A seeded sample of a table's distinct designs.

    Rows with equal features are one alternative, whose truth is their mean. Where most designs
    have replicates, a measurement is one of them and the noise is unknown. Elsewhere it is the
    truth plus Gaussian noise.

    Args:
        table: One measurement in each row.
        target: The column of outcomes.
        name: What results call the problem.
        minimize: Whether smaller outcomes are better.
        alternatives: How many designs each seed draws, or None for all.
        categorical: Columns to take as categories, whatever they hold.
        ignore: Columns to leave out.
    """

    suite = "tables"

    def __init__(
        self,
        table: pd.DataFrame,
        target: Hashable,
        *,
        name: str = "table",
        minimize: bool = False,
        alternatives: int | None = 400,
        categorical: Iterable[Hashable] = (),
        ignore: Iterable[Hashable] = (),
    ) -> None:
        if not isinstance(table, pd.DataFrame):
            raise TypeError(f"table must be a pandas DataFrame, not {type(table).__name__}.")
        names = [str(column) for column in table.columns]
        target = find_column(target, names)
        if names.count(target) > 1:
            raise ValueError(f"More than one column is called {target!r}. Rename them.")
        is_target = np.array(names) == target
        outcomes = _outcomes(table.iloc[:, is_target.argmax()], target) * (-1 if minimize else 1)
        encoding = encode(table.loc[:, ~is_target], categorical=categorical, ignore=ignore)

        design, _ = pd.factorize(np.unique(encoding.values, axis=0, return_inverse=True)[1])
        self._X = encoding.values[np.unique(design, return_index=True)[1]]
        counts = np.bincount(design)
        self._truth = np.bincount(design, outcomes) / counts
        if np.ptp(self._truth) == 0:
            raise ValueError(f"Every design has the same {target!r}: there is nothing to find.")
        self._replicates = np.split(outcomes[design.argsort(kind="stable")], counts.cumsum()[:-1])
        self._replicated = 2 * sum(np.ptp(values) > 0 for values in self._replicates) > len(counts)
        self._categorical = encoding.categorical_features
        self._size = len(self._X)
        if alternatives is not None:
            self._size = min(self._size, as_count(alternatives, "alternatives", 2))
        digest = _digest(np.column_stack([encoding.values, outcomes]))
        self.name, self.key = name, f"{digest} {self._categorical} {self._size}"

    def instance(self, seed: int) -> Instance:
        entropy = (seed, len(self._X))
        rng = np.random.default_rng([*entropy, POOL])
        order = rng.permutation(len(self._X))
        rows = order[: self._size]
        if np.ptp(self._truth[rows]) == 0:  # Costs are shares of the range, so there must be one.
            rows[-1] = order[(self._truth[order] != self._truth[rows[0]]).argmax()]
        truth = self._truth[rows]
        return Instance(
            self._X[rows],
            truth,
            entropy,
            noise_sd=None if self._replicated else _ADDED_NOISE * float(np.ptp(truth)),
            categorical_features=self._categorical,
            replicates=[self._replicates[row] for row in rows],
        )


def _digest(values: np.ndarray) -> str:
    """Of single precision, since two parsers of one file may differ in the last digit.

    Values beyond its range, which some molecular descriptors reach, count by their logarithms.
    """
    sizes, single = np.abs(values), np.finfo(np.float32)
    beyond = (sizes > single.max) | ((sizes < single.tiny) & (sizes > 0))
    values = np.where(beyond, np.sign(values), values)
    content = np.concatenate([values.ravel(), np.log(sizes[beyond])])
    return sha256(content.astype(np.float32).tobytes()).hexdigest()


def _outcomes(column: pd.Series, name: str) -> np.ndarray:
    values = numbers(column, name)
    if values is None:
        raise ValueError(f"The target {name!r} must hold numbers.")
    if len(missing := np.flatnonzero(~np.isfinite(values))):
        raise CellError(
            missing[0],
            name,
            f"a replay needs every row measured, and {len(missing):,} of {len(values):,} are not. "
            "Leave those rows out.",
        )
    return values
