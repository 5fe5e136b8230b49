"""What the belief says: the best point, the features that matter, and a ranking of the pool."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
import torch
from ax.api.client import Client
from ax.exceptions.core import DataRequiredError, UnsupportedError

from botorch_sparsekg._model import SparseAdditiveModel
from botorch_sparsekg.ax._fits import Fits
from botorch_sparsekg.ax._internals import SparseKGAdapter, adapter_of, experiment_of, strategy_of
from botorch_sparsekg.ax._policy import Policy
from botorch_sparsekg.ax._pool import ROW
from botorch_sparsekg.ax._trials import parameters_at


@dataclass(frozen=True, eq=False)
class Recommendation:
    """The point to choose if the campaign ended now.

    Attributes:
        parameters: As for a trial: `{"row": position}` in a pool.
        mean: The posterior mean there of the objective's metric, or of a scalarised objective.
        sem: Its posterior standard deviation.
        probability_feasible: That of meeting the outcome constraints there; 1 if there are none.
        inclusion_probabilities: For each feature and interaction by name, the probability that it
            affects the objective.
    """

    parameters: dict[str, Any]
    mean: float
    sem: float
    probability_feasible: float
    inclusion_probabilities: pd.Series

    def __repr__(self) -> str:
        return f"Recommendation({self.parameters}, mean={self.mean:.6g}, sem={self.sem:.3g})"


@torch.no_grad()
def recommend(client: Client) -> Recommendation:
    """The best posterior mean over all alternatives, tried or not.

    Under outcome constraints it is the best among the points that meet them with probability 0.95,
    or else the point most likely to meet them.
    """
    adapter, policy = _decision(client)
    if policy.config.is_moo:
        raise UnsupportedError(
            "Several objectives have no one best point: use get_pareto_frontier."
        )
    x = policy.best()
    mean, variance = policy.moments(x[None])
    return Recommendation(
        parameters_at(adapter, experiment_of(client).search_space, x),
        float(mean),
        float(variance.sqrt()),
        float(policy.log_feasibility(x[None]).exp()),
        inclusion_by_name(policy.objective[0], adapter.generator.fits),
    )


@torch.no_grad()
def rank_pool(client: Client) -> pd.DataFrame:
    """The `row`, `mean`, `sd` and `knowledge_gradient` of every row that is not excluded.

    The row most worth measuring comes first. Trials under way are allowed for.
    """
    adapter, policy = _decision(client)
    if adapter.generator.memory.pool is None or (rows := policy.choices.listed) is None:
        raise ValueError(
            "client has no pool: call configure_pool in place of configure_experiment."
        )
    if not policy.uses_knowledge_gradient:
        raise UnsupportedError(
            "The knowledge gradient values one objective without outcome constraints. "
            "client.predict gives every metric's mean and SEM."
        )
    if len(rows) == 0:
        raise ValueError("Every row of the pool is excluded.")
    mean, variance = policy.moments(rows)
    log_values = policy.log_knowledge_gradient(rows, rows)
    columns = {
        ROW: rows[:, 0].long(),
        "mean": mean,
        "sd": variance.sqrt(),
        "knowledge_gradient": log_values.exp(),
    }
    order = log_values.argsort(descending=True, stable=True)
    return pd.DataFrame({name: values[order].numpy() for name, values in columns.items()})


def inclusion_by_name(model: SparseAdditiveModel, fits: Fits) -> pd.Series:
    terms = fits.options.terms(model.groups, fits.features.columns)
    names = [term if isinstance(term, str) else " × ".join(term) for term in terms]
    return pd.Series(model.inclusion_probabilities.numpy(), names, name="inclusion_probability")


def _decision(client: Client) -> tuple[SparseKGAdapter, Policy]:
    if experiment_of(client).optimization_config is None:
        raise UnsupportedError("client has no objective: call configure_optimization.")
    adapter = adapter_of(strategy_of(client))
    if not all(adapter.measured):
        raise DataRequiredError("No completed trial reports the objective and its constraints yet.")
    return adapter, adapter.policy(adapter.choices())
