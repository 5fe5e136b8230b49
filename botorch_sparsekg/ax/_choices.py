"""What may be suggested next, given the trials so far."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import isclose
from typing import Any, Self, cast

import numpy as np
import torch
from ax.adapter import adapter_utils
from ax.adapter.torch import TorchAdapter
from ax.core import Experiment, SearchSpace
from ax.core.parameter import ChoiceParameter, DerivedParameter
from ax.exceptions.core import SearchSpaceExhausted
from torch import Tensor

from botorch_sparsekg._tables.columns import listing
from botorch_sparsekg.ax._features import Features, PoolFeatures
from botorch_sparsekg.ax._generator import SparseKGGenerator
from botorch_sparsekg.ax._region import Region
from botorch_sparsekg.ax._trials import Parameters, points_of, transformed, unmeasured_arms


@dataclass(frozen=True)
class Choices:
    """The alternatives, and the points among them that are spoken for, in Ax's coordinates."""

    features: Features
    region: Region
    listed: Tensor | None  # every alternative, if they are few enough
    tried: Tensor  # in any trial, whatever became of it
    pending: Tensor
    abandoned: Tensor
    repeats: bool

    @classmethod
    def of(
        cls,
        experiment: Experiment,
        adapter: TorchAdapter,
        measured: Mapping[tuple[int, str], Tensor],
        batch: Sequence[Parameters],
        fixed: Parameters,
    ) -> Self:
        """The choices in `experiment`, whose adapter holds a `SparseKGGenerator`.

        Args:
            measured: The point of each trial and arm that reports every optimised metric.
            batch: Suggestions that are in no trial yet.
            fixed: Values of parameters, or of a pool's columns, that a suggestion must have.
        """
        generator = cast(SparseKGGenerator, adapter.generator)
        memory, features = generator.memory, generator.fits.features
        region = _region(experiment.search_space, adapter, {} if memory.pool else fixed)
        listed = memory.pool.rows(fixed) if memory.pool else region.listed()
        waiting, failed, abandoned = (
            points_of(adapter, filter(adapter.model_space.check_membership, arms))
            for arms in unmeasured_arms(experiment, measured)
        )
        # As in Ax, an abandoned arm stays pending and a failed one does not.
        pending = torch.cat([waiting, points_of(adapter, batch), abandoned])
        tried = torch.cat([pending, failed, *(x[None] for x in measured.values())])
        return cls(features, region, listed, tried, pending, abandoned, memory.repeats)

    def after(self, x: Tensor) -> "Choices":
        """These choices once `x` has been suggested."""
        tried, pending = (torch.cat([points, x[None]]) for points in (self.tried, self.pending))
        return replace(self, tried=tried, pending=pending)

    def among(self, X: Tensor, others: Tensor) -> Tensor:
        return torch.isin(self.features.keys(X), self.features.keys(others))

    def distinct(self, X: Tensor) -> Tensor:
        """`X` in its order, without repeats."""
        return X[np.sort(np.unique(self.features.keys(X).numpy(), return_index=True)[1])]

    def barred(self, X: Tensor) -> Tensor:
        """Which points must not be suggested."""
        return self.among(X, self.abandoned if self.repeats else self.tried)

    def candidates(self, X: Tensor) -> Tensor:
        """Those of `X` that may be suggested, the least tried first so that they win ties."""
        X = X[~self.barred(X)]
        if len(X) == 0:
            raise SearchSpaceExhausted(self._why_none())
        if not (waiting := self.among(X, self.pending)).all():
            X = X[~waiting]
        keys, tried = self.features.keys(X), self.features.keys(self.tried).sort().values
        counts = torch.searchsorted(tried, keys, right=True) - torch.searchsorted(tried, keys)
        return X[counts.argsort(stable=True)]

    def _why_none(self) -> str:
        used = "abandoned" if self.repeats else "tried already or in this batch (repeats=False)"
        if isinstance(self.features, PoolFeatures):
            return (
                f"The pool is used up: every row is excluded, ruled out by fixed_parameters, or "
                f"{used}. Call recommend for the best row, or add_candidates to go on."
            )
        return (
            "No point was found that meets the parameter constraints and fixed_parameters and is "
            f"not {used}."
        )

    def initial_point(self, seed: int) -> Tensor:
        """The next point of a space-filling sequence that depends on `seed` alone."""
        if self.listed is not None:
            sequence = self.listed[np.random.default_rng(seed).permutation(len(self.listed))]
        else:
            sequence = self.region.sample(len(self.tried) + 64, seed)[len(self.tried) :]
            if len(sequence) == 0:  # The constraints leave few points.
                sequence = self.region.sample(1_024, seed)
        return self.candidates(sequence)[0]


def _fixed_value(space: SearchSpace, name: str, value: Any) -> Any:
    parameter = space.parameters.get(name)
    if parameter is None or isinstance(parameter, DerivedParameter):
        raise ValueError(
            f"fixed_parameters: {name!r} is not among the parameters that can be set, "
            f"{listing(list(space.tunable_parameters))}."
        )
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(parameter, ChoiceParameter) and parameter.is_numeric and isinstance(value, float):
        # A step size of 0.1 gives the level 0.30000000000000004.
        value = next((v for v in parameter.values if isclose(cast(float, v), value)), value)
    if not parameter.validate(value):
        raise ValueError(f"fixed_parameters: {value!r} is not a value of {parameter}.")
    return value


def _region(space: SearchSpace, adapter: TorchAdapter, fixed: Parameters) -> Region:
    disabled = {name: p.default_value for name, p in space.parameters.items() if p.is_disabled}
    fixed = disabled | {name: _fixed_value(space, name, value) for name, value in fixed.items()}
    # In a hierarchical space the transforms fill in every other parameter too.
    (values,) = transformed(adapter, [fixed])
    space, names = space.clone(), adapter.parameters
    for transform in adapter.transforms.values():
        space = transform.transform_search_space(space)
    return Region(
        adapter_utils.extract_search_space_digest(space, names),
        adapter_utils.extract_inequality_constraints(space.parameter_constraints, names),
        adapter_utils.extract_equality_constraints(space.parameter_constraints, names),
        {j: values[name] for j, name in enumerate(names) if name in fixed},
    )
