# %% [markdown]
# # Would a GP do better on your problem?
#
# If you have a fully measured table from a similar campaign, replay the policies on it. They share
# starting rows and noise, so the differences between them are paired.

# %%
import os

import numpy as np
import pandas as pd
import torch
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf_discrete
from gpytorch.mlls import ExactMarginalLogLikelihood

from botorch_sparsekg import LogSparseKnowledgeGradient
from botorch_sparsekg.benchmarks import compare

QUICK = bool(os.environ.get("SMOKE_TEST"))

rng = np.random.default_rng(0)
table = pd.DataFrame(rng.random((300, 60))).add_prefix("x")
table["solvent"] = rng.choice(["water", "ethanol", "toluene"], len(table))
table["yield"] = (
    20 * np.sin(6 * table["x3"])
    - 100 * (table["x40"] - 0.6) ** 2
    + table["solvent"].map({"water": 40, "ethanol": 65, "toluene": 50})
)

# %% [markdown]
# Costs are the gap between the best row and the policy's pick, in percent of the outcome's range.
# Trust a difference only when it is more than twice its standard error.

# %%
comparison = compare(table, "yield", replications=2 if QUICK else 8, budget=7 if QUICK else 40)
print(comparison)

# %%
comparison.plot()

# %% [markdown]
# ## The knowledge gradient on a GP
#
# If the GP wins, you can keep the acquisition function: it takes stock BoTorch GPs too.

# %%
pool = torch.tensor(table.filter(like="x").to_numpy())
gp = SingleTaskGP(pool[:20], torch.tensor(table[["yield"]].to_numpy()[:20]))
fit_gpytorch_mll(ExactMarginalLogLikelihood(gp.likelihood, gp))
x, _ = optimize_acqf_discrete(LogSparseKnowledgeGradient(gp, pool), q=1, choices=pool)
print("The GP would measure row", int((x == pool).all(1).nonzero()))
