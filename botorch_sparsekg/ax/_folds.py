"""Training data that Ax can split cheaply, which it does once for each arm to find a best point."""

from collections.abc import Iterable
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from ax.core.data_utils import ExperimentData
from ax.core.observation import Observation, ObservationData, ObservationFeatures


class Fold(ExperimentData):
    """Some arms of data without progressions. Its frames are cut out only if they are asked for."""

    def __init__(self, whole: ExperimentData, observations: list[Observation]) -> None:
        self._whole, self._observations = whole, observations

    @classmethod
    def of(cls, data: ExperimentData) -> Self:
        arms, readings = data.arm_data.to_dict("index"), data.observation_data
        metrics = np.array(data.metric_signatures, dtype=object)
        observations = []
        for (trial, arm), means, sems in zip(
            readings.index, readings["mean"].to_numpy(), readings["sem"].to_numpy(), strict=True
        ):
            values, seen = arms[trial, arm], ~np.isnan(means)
            metadata = dict(values.pop("metadata"))
            parameters = {name: value for name, value in values.items() if pd.notna(value)}
            observations.append(
                Observation(
                    ObservationFeatures(parameters, trial_index=trial, metadata=metadata),
                    ObservationData(list(metrics[seen]), means[seen], np.diag(sems[seen] ** 2)),
                    arm,
                )
            )
        return cls(data, observations)

    @cached_property
    def _frames(self) -> ExperimentData:
        return self._whole.filter_by_arm_names({str(row.arm_name) for row in self._observations})

    @property
    def arm_data(self) -> pd.DataFrame:
        return self._frames.arm_data

    @property
    def observation_data(self) -> pd.DataFrame:
        return self._frames.observation_data

    def filter_by_arm_names(self, arm_names: Iterable[str]) -> "Fold":
        names = set(arm_names)
        return Fold(self._whole, [row for row in self._observations if row.arm_name in names])

    def convert_to_list_of_observations(self) -> list[Observation]:
        return list(self._observations)
