"""Which policies run on which problems, with which settings.

Fusion's settings were chosen on seeds from 1,000 up.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from botorch_sparsekg.benchmarks._paper import problems, rates
from botorch_sparsekg.benchmarks._paper.policies import Policy
from botorch_sparsekg.benchmarks._paper.replay import Family, fitted_components, score

EXPERIMENTS = ("linear", "penalty", "table", "anova", "components", "rates")
POLICIES = ("evidence", "fusion", "kglin", "exploration")
PENALTIES = (0.1, 0.3, 1.0, 3.0, 10.0, 30.0)

_QUIET = Policy("fusion", penalty=1.0)
_NOISY = Policy("fusion", penalty=0.3, subgradient_bounds=(10.0, 10.0))
_TABLE = {1: Policy("fusion", penalty=3.0, subgradient_bounds=(1.0, 1.0)), 10: _NOISY, 20: _NOISY}
_ANOVA: dict[str, tuple[Family, Policy]] = {
    "noise 1": (partial(problems.anova, None, False), Policy("fusion", penalty=3.0)),
    "noise 20%": (partial(problems.anova, 20, False), _NOISY),
    "key region": (partial(problems.anova, None, True), _QUIET),
    "key region, counts": (problems.anova_with_counts, _QUIET),
}


@dataclass(frozen=True)
class Cell:
    """One policy on one problem. `run(seed)` gives lists with an entry for each of `sizes`."""

    experiment: str
    problem: str
    label: str
    kind: str
    sizes: tuple[int, ...]
    run: Callable[[int], dict[str, Any]]
    replications: int
    settings: str  # what a saved run must match


def _rivals(fusion: Policy) -> dict[str, Policy]:
    return {
        "Evidence": Policy("evidence"),
        "Fusion": fusion,
        "KGLin": Policy("kglin"),
        "KGLin, scaled": Policy("kglin", scaled=True),
        "Exploration": replace(fusion, kind="exploration"),
    }


def cells(replications: int, budget: int, quick: bool) -> Iterator[Cell]:
    """Everything there is to run. No policy takes more than `budget` measurements."""

    def group(
        experiment: str,
        problem: str,
        family: Family,
        policies: dict[str, Policy],
        sizes: tuple[int, ...],
        count: int = replications,
    ) -> Iterator[Cell]:
        sizes = (3, 5) if quick else tuple(sorted({min(n, budget) for n in sizes}))
        function = fitted_components if experiment == "components" else score
        for label, policy in policies.items():
            run, settings = partial(function, family, policy, sizes), repr((policy, sizes))
            yield Cell(experiment, problem, label, policy.kind, sizes, run, count, settings)

    curve = (5, 10, 15, 20, 25, 30, 40, 50, 60, 80, 100, 125, 150, 175, 200)
    family, noisy = partial(problems.sparse_linear, 5), partial(problems.sparse_linear, 30)
    warm = {"Fusion, warm start": replace(_QUIET, starts=25)}
    yield from group("linear", "noise 5%", family, _rivals(_QUIET) | warm, curve)
    yield from group("linear", "noise 30%", noisy, _rivals(_NOISY), curve)
    sweep = {f"{constant:g}": replace(_QUIET, penalty=constant) for constant in PENALTIES}
    yield from group("penalty", "noise 5%", family, sweep | {"KGLin": Policy("kglin")}, (200,))

    for name in problems.TEST_FUNCTIONS:
        for noise, fusion in _TABLE.items():
            hidden = partial(problems.hidden_function, name, noise)
            yield from group("table", f"{name} {noise}", hidden, _rivals(fusion), (50,))

    for name, (camel, fusion) in _ANOVA.items():
        yield from group("anova", name, camel, _rivals(fusion), (10, 30))
    camel, fusion = _ANOVA["key region, counts"]
    drawn = {label: _rivals(fusion)[label] for label in ("Evidence", "Fusion", "KGLin")}
    yield from group("components", "camel", camel, drawn, (10, 30), 1)

    sizes = (30, 40) if quick else (100, 200, 400, 800)
    for theorem in (1, 2):
        run = partial(rates.errors, theorem, sizes)
        name = f"Theorem {theorem}"
        yield Cell("rates", name, "Fusion", "fusion", sizes, run, replications, repr(sizes))
