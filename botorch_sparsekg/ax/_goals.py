"""Objectives and outcome constraints that Ax accepts and then reads as something else."""

import torch
from ax.core import ComparisonOp, OptimizationConfig
from ax.exceptions.core import DataRequiredError, UnsupportedError
from ax.utils.common.sympy import parse_objective_expression
from torch import Tensor


def check_goal(config: OptimizationConfig) -> None:
    objective = config.objective
    if config.is_moo_problem:
        count = len(parse_objective_expression(objective.expression))
        if count < len(objective.metric_names):
            raise UnsupportedError(
                f"Ax would take each metric in {objective.expression!r} as an objective of its "
                "own. Report the sum as one metric."
            )
    for constraint in config.outcome_constraints:
        if constraint.relative and len(constraint.metric_names) > 1:
            raise UnsupportedError(
                f"Ax would take the baseline of {constraint.expression!r} from one metric alone. "
                "Report the sum as one metric, or give an absolute bound."
            )


def constraint_weights(config: OptimizationConfig, outcomes: list[str]) -> Tensor:
    """`A` of `A y <= b`. Ax's own keeps only the first metric of a constraint on a sum."""
    A = torch.zeros(len(config.outcome_constraints), len(outcomes), dtype=torch.float64)
    for row, constraint in zip(A, config.outcome_constraints, strict=True):
        sign = 1.0 if constraint.op == ComparisonOp.LEQ else -1.0
        for signature, weight in constraint.metric_weights:
            if signature not in outcomes:
                raise DataRequiredError(f"No completed trial reports {signature!r} yet.")
            row[outcomes.index(signature)] = sign * weight
    return A
