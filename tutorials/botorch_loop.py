# %% [markdown]
# # A plain BoTorch loop
#
# Find the best of 400 candidates with 100 features, of which three matter, without Ax.

# %%
import os

import torch
from botorch.optim import optimize_acqf_discrete

from botorch_sparsekg import LogSparseKnowledgeGradient, SparseAdditiveModel, SplineBasis

ROUNDS = 2 if os.environ.get("SMOKE_TEST") else 20
NOISE_SD = 0.2

generator = torch.Generator().manual_seed(0)
pool = torch.rand(400, 100, generator=generator, dtype=torch.float64)


def truth(X):
    return 2 * torch.sin(6 * X[:, 3:4]) - 12 * (X[:, 40:41] - 0.6) ** 2 + 3 * X[:, 77:78]


def measure(X):
    """Outcomes and their noise variances. Leave the variances out and they are inferred."""
    Y = truth(X) + NOISE_SD * torch.randn(len(X), 1, generator=generator, dtype=X.dtype)
    return Y, torch.full_like(Y, NOISE_SD**2)


# %% [markdown]
# The model is ready once it is built: there is no separate fit, and nothing to normalise.

# %%
model = SparseAdditiveModel(pool[:5], *measure(pool[:5]), basis=SplineBasis.from_pool(pool))

# %% [markdown]
# Each round runs two experiments. The log form keeps ranking candidates after the knowledge
# gradient itself has underflowed. To minimise, give it
# `posterior_transform=ScalarizedPosteriorTransform(torch.tensor([-1.0]))`.

# %%
for _ in range(ROUNDS):
    X, _ = optimize_acqf_discrete(LogSparseKnowledgeGradient(model, pool), q=2, choices=pool)
    Y, Yvar = measure(X)
    model = model.condition_on_observations(X, Y, noise=Yvar)

# %% [markdown]
# The answer is the best posterior mean, whether or not that candidate was measured.

# %%
posterior, values = model.posterior(pool), truth(pool)
pick = int(posterior.mean.argmax())
mean, sd = float(posterior.mean[pick]), float(posterior.variance[pick].sqrt())
print(f"Pick: row {pick}, predicted {mean:.2f} ± {sd:.2f}")
print(f"Opportunity cost: {float(values.max() - values[pick]):.2f}")
print("Features that matter:", (model.inclusion_probabilities > 0.5).nonzero().flatten().tolist())
