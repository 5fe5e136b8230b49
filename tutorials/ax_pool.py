# %% [markdown]
# # Finding the best row of a table with Ax
#
# Each row of a table is a candidate and each trial measures one. By default the table is generated:
# 1,000 candidates with 100 features, of which three affect the outcome, measured with noise.
#
#     python tutorials/ax_pool.py
#     python tutorials/ax_pool.py yields.csv --trials 50 --seeds 10
#
# A table of your own must hold the outcome, to be maximised, in its last column. It is hidden from
# the strategy and looked up one trial at a time.

# %%
import argparse
import logging
import os
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from tqdm.auto import tqdm

logging.disable(logging.INFO)  # Ax reports every trial, and starts when it is imported.

from ax.api.client import Client  # noqa: E402

from botorch_sparsekg.ax import configure_pool, recommend  # noqa: E402

parser = argparse.ArgumentParser(description="Find the best row of a table in a few trials.")
parser.add_argument("table", nargs="?", type=Path, help="a CSV file with the outcome last")
parser.add_argument("--trials", type=int, default=7 if os.environ.get("SMOKE_TEST") else 50)
parser.add_argument("--seeds", type=int, default=1, help="runs to average")
options = parser.parse_args([] if "ipykernel" in sys.modules else None)
if min(options.trials, options.seeds) < 1:
    parser.error("--trials and --seeds must be at least 1")
if options.table and not options.table.is_file():
    parser.error(f"no such file: {options.table}")

# %% [markdown]
# ## The candidates and their hidden outcomes

# %%
if options.table:
    table = pd.read_csv(options.table)
    table, truth, noise = table.iloc[:, :-1], table.iloc[:, -1].to_numpy(float), 0.0
    if not np.isfinite(truth).all() or np.ptp(truth) == 0:
        parser.error("the last column needs a number in every row, and not always the same one")
else:
    table = pd.DataFrame(np.random.default_rng(0).random((1_000, 100))).add_prefix("x")
    truth = (2 * table.x7 + np.sin(5 * table.x42) - 6 * (table.x88 - 0.6) ** 2).to_numpy()
    noise = 0.1


def cost(row):
    """The opportunity cost: how far a row falls short of the best, in % of the range."""
    return 100 * (truth.max() - truth[row]) / np.ptp(truth)


# %% [markdown]
# ## The loop
#
# `configure_pool` takes the place of `configure_experiment`. The rest is ordinary Ax.


# %%
def optimise(seed, progress):
    rng = np.random.default_rng(seed)
    client = Client()
    configure_pool(client, table, seed=seed)
    client.configure_optimization(objective="y")
    seconds = []
    for _ in range(options.trials):
        start = time.perf_counter()
        ((index, parameters),) = client.get_next_trials(max_trials=1).items()
        seconds.append(time.perf_counter() - start)
        outcome = truth[parameters["row"]] + noise * rng.normal()
        client.complete_trial(index, raw_data={"y": (outcome, noise)})  # a mean and its SEM
        progress.update()
    return recommend(client), seconds


def random_search(seed):
    """The best measurement among random rows, which begin with the strategy's initial ones."""
    rows = np.random.default_rng(seed).permutation(len(table))[: options.trials]
    return rows[np.argmax(truth[rows] + noise * np.random.default_rng(seed).normal(size=len(rows)))]


print(f"{len(table):,} candidates, {table.shape[1]} features, {options.trials} trials")
with tqdm(total=options.seeds * options.trials, unit="trial") as progress:
    runs = [optimise(seed, progress) for seed in range(options.seeds)]

# %% [markdown]
# ## The result
#
# `recommend` picks the best posterior mean among all rows, measured or not.

# %%
costs = pd.DataFrame(
    {
        "sparse knowledge gradient": [cost(best.parameters["row"]) for best, _ in runs],
        "random search": [cost(random_search(seed)) for seed in range(options.seeds)],
    }
)
if options.seeds == 1:
    best = runs[0][0]
    row = best.parameters["row"]
    found = best.inclusion_probabilities.sort_values(ascending=False).loc[lambda p: p > 0.5]
    print(f"Pick: row {row}, predicted {best.mean:.2f} ± {best.sem:.2f}, truly {truth[row]:.2f}")
    print(f"Opportunity cost: {cost(row):.1f}% of the range", end=" ")
    print(f"(random search: {costs['random search'][0]:.1f}%)")
    print("Features found:", ", ".join(f"{name} ({p:.0%})" for name, p in found.items()) or "none")
    if not options.table:
        print("Features that matter: x7, x42, x88")
else:
    print(f"Opportunity cost in % of the range, mean ± standard error over {options.seeds} seeds:")
    for name, values in costs.items():
        print(f"  {name:26}{values.mean():5.1f} ± {values.sem():.1f}")
    print(f"Seconds per suggestion: {np.mean([seconds for _, seconds in runs]):.2f}")
