# %% [markdown]
# # An ordinary Ax search space, saved and resumed
#
# A reaction has 24 settings of several kinds, and three of them affect its conversion. One line of
# this script differs from any other Ax script: `set_generation_strategy`.

# %%
import logging
import os
import tempfile
from pathlib import Path

import numpy as np
from ax.api.client import Client
from ax.api.configs import ChoiceParameterConfig, RangeParameterConfig

from botorch_sparsekg.ax import ComponentPlot, InclusionPlot, recommend, sparse_kg_strategy

logging.disable(logging.INFO)  # Ax reports every trial.
ROUNDS = 2 if os.environ.get("SMOKE_TEST") else 8
rng = np.random.default_rng(0)


def truth(p):
    """At most 90: at 80 degrees, with a loading of 0.01 and palladium."""
    penalty = ((p["temperature"] - 80) / 12) ** 2 + 8 * (np.log10(p["loading"]) + 2) ** 2
    return 90 - penalty - {"Pd": 0, "Ni": 10, "Cu": 20}[p["metal"]]


def run(client, rounds):
    for _ in range(rounds):
        for index, parameters in client.get_next_trials(max_trials=3).items():
            client.complete_trial(index, raw_data={"conversion": truth(parameters) + rng.normal()})


# %% [markdown]
# ## Set up, and run the first half
#
# What is known beforehand goes in by name. The Beta counts here say that temperature mattered in
# nine earlier studies out of ten.

# %%
client = Client()
client.configure_experiment(
    parameters=[
        RangeParameterConfig("temperature", (20, 120), "float"),
        RangeParameterConfig("loading", (1e-4, 1e-1), "float", scaling="log"),
        RangeParameterConfig("hours", (1, 24), "int"),
        ChoiceParameterConfig("metal", ["Pd", "Ni", "Cu"], "str", is_ordered=False),
        *(RangeParameterConfig(f"additive_{j}", (0, 1), "float") for j in range(20)),
    ],
    parameter_constraints=["additive_0 + additive_1 <= 1"],
)
client.configure_optimization(objective="conversion")
client.set_generation_strategy(sparse_kg_strategy(seed=0, beta_counts={"temperature": (9, 1)}))
run(client, ROUNDS)

# %% [markdown]
# ## Save, load, and run the second half
#
# Another process needs only `import botorch_sparsekg.ax` before it loads the file.

# %%
with tempfile.TemporaryDirectory() as folder:
    path = str(Path(folder) / "campaign.json")
    client.save_to_json_file(path)
    client = Client.load_from_json_file(path)
run(client, ROUNDS)

# %% [markdown]
# ## The result
#
# `get_best_parameterization` chooses among the trials, and `recommend` over the whole space.

# %%
trial, best = client.get_best_parameterization()[0], recommend(client)
print(f"Best trial: a true conversion of {truth(trial):.1f}, of 90 possible")
print(f"Recommended: {truth(best.parameters):.1f}, predicted {best.mean:.1f} ± {best.sem:.1f}")
for name, probability in best.inclusion_probabilities.nlargest(4).items():
    print(f"  {name} = {best.parameters[name]} (matters with probability {probability:.2f})")

# %% [markdown]
# ## Analysis cards
#
# In a notebook, leave out `display=False` to see the figures.

# %%
inclusion, components = client.compute_analyses([InclusionPlot(), ComponentPlot()], display=False)
print(components.df.query("feature == 'metal'").to_string(index=False))
