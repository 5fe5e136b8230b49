"""Reading an experiment's trials, and moving parameters in and out of Ax's coordinates."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import torch
from ax.adapter.adapter_utils import parse_observation_features
from ax.adapter.base import clamp_observation_features
from ax.adapter.torch import TorchAdapter
from ax.core import BatchTrial, Data, Experiment, ObservationFeatures, SearchSpace
from ax.core.data import MAP_KEY
from torch import Tensor

Parameters = Mapping[str, Any]


def final_data(experiment: Experiment, data: Data, metrics: Collection[str]) -> Data:
    """The last reading of each trial, without those part of the way through a running one."""
    if data.empty:
        return data
    frame = data.df[data.df["metric_name"].isin(metrics)]
    if MAP_KEY in frame:
        running = frame["trial_index"].isin(experiment.running_trial_indices)
        frame = frame[~running | frame[MAP_KEY].isna()].drop(columns=MAP_KEY)
    # Ax squares the SEM. Made infinite, a negative one is reported when a model is fitted.
    frame = frame.assign(sem=frame["sem"].mask(frame["sem"] < 0, np.inf))
    counted = frame["trial_index"].isin(experiment.trial_indices_expecting_data)
    frame = frame[counted & frame["mean"].notna()]
    # Ax's cross-validation, and so its best point, fails on a metric that one arm alone reports.
    config = experiment.optimization_config
    optimised = frame["metric_name"].isin(config.metric_names if config else ())
    arms = frame.groupby("metric_name")["arm_name"].transform("nunique")
    return Data(df=frame[optimised | (arms > 1)])


def unmeasured_arms(
    experiment: Experiment, measured: Collection[tuple[int, str]]
) -> tuple[list[Parameters], list[Parameters], list[Parameters]]:
    """The other arms: those still waiting for data, those that failed, and those abandoned."""
    waiting: list[Parameters] = []
    failed: list[Parameters] = []
    abandoned: list[Parameters] = []
    for index, trial in experiment.trials.items():
        dropped = trial.abandoned_arm_names if isinstance(trial, BatchTrial) else ()
        for arm in trial.arms:
            if trial.status.is_abandoned or arm.name in dropped:
                abandoned.append(arm.parameters)
            elif trial.status.is_failed or trial.status.is_stale:
                failed.append(arm.parameters)
            elif (index, arm.name) not in measured:
                waiting.append(arm.parameters)
    return waiting, failed, abandoned


def transformed(adapter: TorchAdapter, arms: Iterable[Parameters]) -> list[dict[str, Any]]:
    observations = [ObservationFeatures(dict(parameters)) for parameters in arms]
    for transform in adapter.transforms.values():
        observations = transform.transform_observation_features(observations)
    return [observation.parameters for observation in observations]


def points_of(adapter: TorchAdapter, arms: Iterable[Parameters]) -> Tensor:
    """`N x e`: the arms in Ax's coordinates."""
    rows = [[values[name] for name in adapter.parameters] for values in transformed(adapter, arms)]
    return torch.tensor(rows, dtype=torch.float64).view(-1, len(adapter.parameters))


def parameters_at(adapter: TorchAdapter, space: SearchSpace, x: Tensor) -> dict[str, Any]:
    observations = parse_observation_features(x[None].numpy(), adapter.parameters)
    for transform in reversed(list(adapter.transforms.values())):
        observations = transform.untransform_observation_features(observations)
    return clamp_observation_features(observations, space)[0].parameters
