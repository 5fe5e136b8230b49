"""B-spline main effects and tensor-product interactions (functional ANOVA)."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from math import prod
from numbers import Integral
from typing import Any, Literal, Self

import numpy as np
import torch
from torch import Tensor

from botorch_sparsekg._bases.base import Basis, spectrum
from botorch_sparsekg._bases.margins import Margins
from botorch_sparsekg._checks import as_count, as_float64, as_rows

_MAX_FEATURES = 20_000
_MAX_COLUMNS = 200_000


class SplineBasis(Basis):
    """One group of B-spline columns for each feature, then one for each interaction.

    Each block is centred, rotated so that its columns run from smooth to rough, and scaled so that
    independent standard normal coefficients give a smooth function of variance one. Beyond the
    bounds a spline leaves along its tangent and levels off.

    Args:
        bounds: `2 x d` lower and upper limits. Equal limits mark a constant feature.
        order: Degree plus one (the paper's l), for all features or for each.
        knots: Number of interior knots (the paper's K), for all features or for each.
        interactions: Tuples of features that act together, or `"auto"` to search for pairs.
        categorical_features: Features that hold unordered integer codes.
    """

    def __init__(
        self,
        bounds: Tensor,
        *,
        order: int | Sequence[int] = 4,
        knots: int | Sequence[int] = 4,
        interactions: Iterable[Sequence[int]] | Literal["auto"] = (),
        categorical_features: Iterable[int] = (),
    ) -> None:
        bounds = as_rows(bounds, "bounds").clone()
        if len(bounds) != 2:
            raise ValueError(f"bounds must have shape 2 x d, not {tuple(bounds.shape)}.")
        if len(reversed_ := (bounds[0] > bounds[1]).nonzero()):
            raise ValueError(f"bounds: feature {int(reversed_[0])} has lower above upper.")
        self._build(bounds, None, order, knots, interactions, categorical_features)

    @classmethod
    def from_pool(
        cls,
        X: Tensor,
        *,
        order: int | Sequence[int] = 4,
        knots: int | Sequence[int] = 4,
        interactions: Iterable[Sequence[int]] | Literal["auto"] = (),
        categorical_features: Iterable[int] = (),
    ) -> Self:
        """A basis adapted to the `M x d` candidates `X`, and centred over them.

        A column with L distinct values gets at most L - 1 functions. A skewed column is put on a
        logarithm-like scale first, so that its knots lie where its values do; the default belief
        also tries a straight line in its own units. Where features move together, that belief
        expects similar outcomes in each family of similar rows.
        """
        pool = as_rows(X, "X (the pool)")
        basis = cls.__new__(cls)
        rows = pool.numpy()  # torch takes three times as long to reduce columns.
        bounds = torch.from_numpy(np.stack([rows.min(0), rows.max(0)]))
        basis._build(bounds, pool, order, knots, interactions, categorical_features)
        return basis

    def _build(
        self,
        bounds: Tensor,
        pool: Tensor | None,
        order: int | Sequence[int],
        knots: int | Sequence[int],
        interactions: Iterable[Sequence[int]] | str,
        categorical: Iterable[int],
    ) -> None:
        self.bounds = bounds
        self.num_features = d = bounds.shape[1]
        if d > _MAX_FEATURES:
            raise ValueError(
                f"{d} features are more than the {_MAX_FEATURES} that SplineBasis takes. "
                "Drop constant and duplicate columns, or screen the features first."
            )
        self.finds_interactions = isinstance(interactions, str)
        if isinstance(interactions, str) and interactions != "auto":
            raise ValueError(f"interactions must be tuples or 'auto', not {interactions!r}.")
        self.categorical_features = _features(categorical, "categorical_features", d)
        self._margins = Margins(
            bounds,
            pool,
            _per_feature(order, "order", d, minimum=1, maximum=20),
            _per_feature(knots, "knots", d, minimum=0, maximum=500),
            self.categorical_features,
        )
        self.coordinate_features = self._margins.coordinate_features  # e
        self.spread = self._margins.spread  # root of the sum of the coordinates' variances
        self.families = self._margins.families
        self.reference = self._margins.reference  # R x d: quantiles of each feature
        self._lay_out(() if isinstance(interactions, str) else interactions)

    def _lay_out(self, interactions: Iterable[Sequence[int]]) -> None:
        d, margins = self.num_features, self._margins
        tuples = [_features(members, "interactions", d) for members in interactions]
        if any(len(members) < 2 for members in tuples):
            raise ValueError("interactions must each name at least two features.")
        if len({frozenset(members) for members in tuples}) < len(tuples):
            raise ValueError("interactions names the same features twice.")
        sizes = margins.sizes.tolist()
        sizes += [prod(sizes[feature] for feature in members) for members in tuples]
        if sum(sizes) > _MAX_COLUMNS:
            raise ValueError(
                f"The basis would have {sum(sizes)} columns, and the limit is {_MAX_COLUMNS}. "
                "Use fewer knots or fewer interactions, or interactions='auto'."
            )
        self.groups = (*((feature,) for feature in range(d)), *tuples)
        self.column_groups = torch.repeat_interleave(torch.tensor(sizes))

        # Every column is a product of main-effect columns; -1 pads the shorter products.
        width = max(map(len, self.groups))
        factors = [torch.arange(len(margins.degrees))[:, None]]
        for members in tuples:
            blocks = (margins.starts[j] + torch.arange(sizes[j]) for j in members)
            factors.append(torch.cartesian_prod(*blocks))
        pad = torch.nn.functional.pad
        self._factors = torch.cat([pad(f, (0, width - f.shape[1]), value=-1) for f in factors])
        self.degrees = pad(margins.degrees, (0, 1))[self._factors].amax(1)
        variances = spectrum(self.degrees.double())
        totals = variances.new_zeros(len(sizes)).index_add_(0, self.column_groups, variances)
        self.amplitudes = (variances / totals[self.column_groups]).sqrt()

    def with_interactions(self, interactions: Iterable[Sequence[int]]) -> Self:
        basis = copy(self)
        basis._lay_out(interactions)
        return basis

    def unit_columns(self, X: Tensor, columns: Tensor) -> Tensor:
        factors = self._factors[columns]
        if (factors[:, 1:] < 0).all():
            return self._margins(X, factors[:, 0])
        needed, slots = torch.cat([factors.new_tensor([-1]), factors.flatten()]).unique(
            return_inverse=True
        )
        values = torch.nn.functional.pad(self._margins(X, needed[1:]), (1, 0), value=1.0)
        first, *others = slots[1:].view(factors.shape).unbind(1)
        result = values.index_select(-1, first)
        for other in others:
            result = result * values.index_select(-1, other)
        return result

    def coordinates(self, X: Tensor) -> Tensor:
        """`... x e` positions for kernels, in which a feature has variance one at most."""
        return self._margins.coordinates(X)

    def coefficients_of(
        self, guesses: Mapping[int | tuple[int, ...], Callable[..., Tensor]]
    ) -> Tensor:
        """The `m` coefficients nearest to guessed component functions, for `prior_mean`.

        Args:
            guesses: Maps a feature, or an interaction's features, to a function that takes one
                tensor of values for each and returns the guessed effect. A constant is ignored.
        """
        coefficients = torch.zeros_like(self.amplitudes)
        for key, guess in guesses.items():
            features = _features(
                key if isinstance(key, tuple) else [key], "guesses", self.num_features
            )
            columns = self.columns_of(features)
            stride = (1, 2, 4, 8)[min(len(features), 4) - 1]
            axes = [self._grid(feature, stride) for feature in features]
            values = torch.cartesian_prod(*axes).view(-1, len(features))
            effect = as_float64(guess(*values.unbind(1)), f"guesses[{key!r}]").flatten()
            if len(effect) != len(values):
                raise ValueError(f"guesses[{key!r}] must return one number for each input value.")
            # The guess for an interaction may hold main effects too; they go to their own groups.
            parents = [self.columns_of((feature,)) for feature in features]
            columns = torch.cat([columns, *parents]).unique()
            design = self.evaluate(self.embed(features, values), columns)
            fit = torch.linalg.lstsq(
                design - design.mean(0), (effect - effect.mean())[:, None], driver="gelsd"
            )
            coefficients[columns] += fit.solution[:, 0]
        return coefficients

    def _grid(self, feature: int, stride: int) -> Tensor:
        values = self.reference[:, feature]
        distinct = torch.cat([values, self.bounds[:, feature]]).unique()
        return distinct if feature in self.categorical_features else distinct[::stride]


def _per_feature(value: Any, name: str, d: int, *, minimum: int, maximum: int) -> list[int]:
    value = value.tolist() if hasattr(value, "tolist") else value
    values = list(value) if isinstance(value, Sequence) else [value] * d
    if len(values) != d:
        raise ValueError(f"{name} must be one integer or {d} of them, not {len(values)}.")
    if max(counts := [as_count(item, name, minimum) for item in values]) > maximum:
        raise ValueError(f"{name} must be at most {maximum}, not {max(counts)}.")
    return counts


def _features(value: Any, name: str, d: int) -> tuple[int, ...]:
    value = value.tolist() if hasattr(value, "tolist") else value
    items = tuple(value) if isinstance(value, Iterable) else None
    if (
        items is None
        or not all(isinstance(item, Integral) and 0 <= int(item) < d for item in items)
        or len(set(items)) < len(items)
    ):
        raise ValueError(f"{name} must list distinct features from 0 to {d - 1}, not {value!r}.")
    return tuple(map(int, items))
