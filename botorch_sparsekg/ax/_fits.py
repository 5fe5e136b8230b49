"""The models of one campaign, advanced as its trials complete."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, cast

import torch
from botorch.posteriors import GPyTorchPosterior
from botorch.utils.datasets import SupervisedDataset
from torch import Tensor

from botorch_sparsekg._model import SparseAdditiveModel
from botorch_sparsekg.ax._features import Features
from botorch_sparsekg.ax._options import Options


@dataclass(frozen=True)
class Readings:
    """One outcome in trial order, at points in Ax's coordinates."""

    trials: Tensor  # n
    X: Tensor  # n x e
    Y: Tensor  # n x 1
    Yvar: Tensor  # n x 1; NaN where no SEM was given

    @classmethod
    def of(cls, dataset: SupervisedDataset) -> Self:
        Y, trials = dataset.Y, cast(Tensor, dataset.group_indices)
        Yvar = torch.full_like(Y, torch.nan) if dataset.Yvar is None else dataset.Yvar
        if (bad := (Y.isinf() | Yvar.isinf())[:, 0]).any():
            raise ValueError(
                f"Trial {int(trials[bad][0])} needs a finite mean for "
                f"{dataset.outcome_names[0]!r}, and an SEM that is finite and not negative. "
                "Correct it with attach_data."
            )
        return cls(trials, dataset.X, Y, Yvar)

    def __getitem__(self, rows: Any) -> "Readings":
        return Readings(self.trials[rows], self.X[rows], self.Y[rows], self.Yvar[rows])

    def places(self) -> list[tuple[int, bytes]]:
        """What each reading is of: a trial, and a point in it."""
        return list(zip(self.trials.tolist(), map(bytes, self.X.numpy()), strict=True))

    def keys(self) -> list[Hashable]:
        values = torch.cat([self.Y, self.Yvar.nan_to_num(-1.0)], 1).tolist()
        return list(zip(self.places(), map(tuple, values), strict=True))


def weighted_sum(terms: list[tuple[float, Readings]]) -> Readings:
    """The sum in those trials that report every term, with independent noise."""
    positions = [{place: i for i, place in enumerate(term.places())} for _, term in terms]
    shared = [place for place in positions[0] if all(place in other for other in positions)]
    parts = [
        (weight, term[[position[place] for place in shared]])
        for (weight, term), position in zip(terms, positions, strict=True)
    ]
    Y = torch.stack([weight * part.Y for weight, part in parts]).sum(0)
    Yvar = torch.stack([weight**2 * part.Yvar for weight, part in parts]).sum(0)
    return Readings(parts[0][1].trials, parts[0][1].X, Y, Yvar)


def moments(model: SparseAdditiveModel, X: Tensor, noise: bool = False) -> tuple[Tensor, Tensor]:
    """The posterior mean and variance, each `N`, at `N x d` features."""
    posterior = cast(GPyTorchPosterior, model.posterior(X[:, None], observation_noise=noise))
    return posterior.mean.flatten(), posterior.variance.flatten()


class Fits:
    """Keeps the latest model of each outcome, so that a new trial costs one homotopy step."""

    def __init__(self, options: Options, features: Features) -> None:
        self.options, self.features = options, features
        self._latest: dict[Hashable, tuple[list[Hashable], SparseAdditiveModel]] = {}

    @cached_property
    def arguments(self) -> dict[str, Any]:
        """The objective's model options, checked."""
        arguments = self.options.model_arguments(self.features)
        self._empty(arguments)
        return arguments

    def _empty(self, arguments: dict[str, Any]) -> SparseAdditiveModel:
        X = self.features.reference[:0]
        return SparseAdditiveModel(X, X[:, :1], **arguments)

    def model(self, name: Hashable, data: Readings, *, objective: bool) -> SparseAdditiveModel:
        """The model of the outcome `name` given `data`, which is all that is known of it."""
        withheld = () if objective else tuple(self.options.in_outcome_units)
        arguments = {key: value for key, value in self.arguments.items() if key not in withheld}
        seen, model = self._latest.get((name, withheld)) or ([], self._empty(arguments))
        keys = data.keys()
        if (rows := self._new_rows(seen, keys)) is None:
            model = SparseAdditiveModel(self.features(data.X), data.Y, data.Yvar, **arguments)
        elif rows:
            new = data[rows]
            model = model.condition_on_observations(self.features(new.X), new.Y, noise=new.Yvar)
        self._latest[name, withheld] = keys, model
        return model

    def _new_rows(self, seen: list[Hashable], keys: list[Hashable]) -> list[int] | None:
        """The rows that the model has yet to see, or None if it has seen what no longer holds."""
        if self.options.update == "fusion":  # whose belief depends on the order
            return list(range(len(seen), len(keys))) if keys[: len(seen)] == seen else None
        unmatched, rows = Counter(seen), []
        for row, key in enumerate(keys):
            unmatched[key] -= 1
            if unmatched[key] < 0:
                rows.append(row)
        return None if +unmatched else rows
