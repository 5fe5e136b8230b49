import logging

import numpy as np
import pandas as pd
import pytest
from ax.api.client import Client
from ax.api.configs import RangeParameterConfig
from ax.utils.common.logger import set_ax_logger_levels

from botorch_sparsekg import GroupLassoHomotopy
from botorch_sparsekg.ax import configure_pool, sparse_kg_strategy

set_ax_logger_levels(logging.WARNING)


class Lab:
    """Small problems, and the loop that every test runs on a real client."""

    def __init__(self):
        rng = np.random.default_rng(0)
        self.table = pd.DataFrame(rng.uniform(size=(60, 4)), columns=["heat", "time", "u", "v"])
        self.table["solvent"] = rng.choice(["water", "oil", "gin"], 60)
        bonus = self.table["solvent"].map({"water": 0.0, "oil": 2.0, "gin": 0.5})
        self.truth = (
            4 * self.table["heat"] - 6 * (self.table["time"] - 0.4) ** 2 + bonus
        ).to_numpy()

    def of_row(self, parameters):
        return float(self.truth[parameters["row"]])

    @staticmethod
    def bowl(parameters):
        """Peaks at zero, where x0 = 0.3 and x1 = 0.8."""
        return -4 * (parameters["x0"] - 0.3) ** 2 - 2 * (parameters["x1"] - 0.8) ** 2

    @staticmethod
    def ranges(count):
        return [RangeParameterConfig(f"x{j}", (0.0, 1.0), "float") for j in range(count)]

    def pool(self, objective="y", constraints=None, *, table=None, **options):
        client = Client()
        configure_pool(client, self.table if table is None else table, seed=0)
        client.configure_optimization(objective, constraints)
        if options:
            client.set_generation_strategy(sparse_kg_strategy(**options))
        return client

    def space(self, parameters=3, objective="y", constraints=None, *, limits=None, **options):
        client = Client()
        parameters = self.ranges(parameters) if isinstance(parameters, int) else parameters
        client.configure_experiment(parameters, parameter_constraints=limits)
        client.configure_optimization(objective, constraints)
        client.set_generation_strategy(sparse_kg_strategy(**options))
        return client

    @staticmethod
    def report(client, index, outcome):
        client.complete_trial(index, outcome if isinstance(outcome, dict) else {"y": outcome})

    def run(self, client, function, count, batch=1, **arguments):
        """The parameters of `count` suggested and completed trials."""
        tried = []
        while len(tried) < count:
            for index, parameters in client.get_next_trials(batch, **arguments).items():
                self.report(client, index, function(parameters))
                tried.append(parameters)
        return tried

    def attach(self, client, function, arms):
        for parameters in arms:
            self.report(client, client.attach_trial(parameters), function(parameters))
        return client

    @staticmethod
    def rows(count):
        return [{"row": row} for row in range(count)]

    @staticmethod
    def points(count, width=3, seed=1):
        X = np.random.default_rng(seed).uniform(size=(count, width))
        return [{f"x{j}": float(value) for j, value in enumerate(x)} for x in X]

    @staticmethod
    def next(client, **arguments):
        (parameters,) = client.get_next_trials(1, **arguments).values()
        return parameters

    @staticmethod
    def predictions(client, arms, metric="y"):
        """`N x 2`: means and SEMs."""
        return np.array([prediction[metric] for prediction in client.predict(arms)])


@pytest.fixture(scope="session")
def lab():
    return Lab()


@pytest.fixture(autouse=True)
def _no_compiler(monkeypatch):
    """BoTorch would spend a minute compiling an optional kernel for qLogNEHVI."""
    monkeypatch.setattr("botorch.acquisition.multi_objective.logei._load_attempted", True)


@pytest.fixture
def steps(monkeypatch):
    """The outcome given to each homotopy step. The steps themselves still run."""
    outcomes, update = [], GroupLassoHomotopy.update

    def counted(self, x, y, **options):
        outcomes.append(float(y))
        return update(self, x, y, **options)

    monkeypatch.setattr(GroupLassoHomotopy, "update", counted)
    return outcomes
