# %% [markdown]
# # Interactions and priors
#
# Features 17 and 62 act only together, feature 5 acts alone, and the other 97 do nothing.

# %%
import torch

from botorch_sparsekg import SparseAdditiveModel, SplineBasis, plots

generator = torch.Generator().manual_seed(0)
X = torch.rand(100, 100, generator=generator, dtype=torch.float64)
Y = 12 * (X[:, [17]] - 0.5) * (X[:, [62]] - 0.5) + 4 * X[:, [5]] ** 2
Y += 0.2 * torch.randn(100, 1, generator=generator, dtype=torch.float64)


def found(model):
    probabilities = model.inclusion_probabilities.tolist()
    return {g: round(p, 2) for g, p in zip(model.groups, probabilities, strict=True) if p > 0.5}


# %% [markdown]
# ## Searching for pairs
#
# The default model lets its active features interact, but does not say which with which.
# `interactions="auto"` screens all 4,950 pairs, and gives the promising ones a group of their own.

# %%
model = SparseAdditiveModel(X, Y, basis=SplineBasis.from_pool(X, interactions="auto"))
print("Found with 100 rows:", found(model))

# %%
plots.interaction(model, (17, 62))

# %% [markdown]
# ## Saying what you know
#
# Fifteen rows are too few to find any of this unaided. But suppose that you can name the pair, are
# sure that feature 5 matters, and expect its effect to be roughly `3x`. Beta counts read as "in 99
# times out of 100", and guessed curves become the prior mean of the coefficients.

# %%
basis = SplineBasis.from_pool(X, interactions=[(17, 62)])
informed = SparseAdditiveModel(
    X[:15],
    Y[:15],
    basis=basis,
    beta_counts={5: (99, 1)},
    prior_mean=basis.coefficients_of({5: lambda x: 3 * x}),
)
unaided = SparseAdditiveModel(X[:15], Y[:15], basis=SplineBasis.from_pool(X))
for name, fit in {"informed": informed, "unaided": unaided}.items():
    error = (fit.posterior(X[15:]).mean - Y[15:]).square().mean().sqrt()
    print(f"{name}: error {error:.2f} on the other rows, found {found(fit)}")

# %% [markdown]
# ## Reading a curve
#
# A component is centred, and in the units of the outcome.

# %%
grid = torch.linspace(0, 1, 5)
for x, mean, sd in zip(grid, *model.component(5, grid), strict=True):
    print(f"feature 5 = {x:.2f}: effect {mean:+.2f} ± {sd:.2f}")

# %%
plots.components(model)
