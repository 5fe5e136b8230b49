"""Problems to replay policies on: synthetic truths, and fully measured tables.

A problem gives one `Instance` for each seed. The instance fixes the starting points and the noise
of every possible measurement, so that policies differ only in what they choose.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol
from zlib import crc32

import numpy as np
from scipy.special import ndtri

from botorch_sparsekg.benchmarks import _truths

SUITE = (
    "additive-3-100-low",
    "additive-5-100-high",
    "additive-10-100-low",
    "additive-3-1000-low",
    "additive-5-1000-high",
    "linear-5-100-medium",
    "hartmann-6-50-low",
    "branin-2-50-low",
)

# The noise's standard deviation as a share of the truth's range.
_NOISE = {"low": 0.02, "medium": 0.05, "high": 0.10}


class _Family(NamedTuple):
    truth: Callable[[np.ndarray, np.random.Generator], np.ndarray]
    suite: str
    active: int | None = None  # the number of active features, where that is fixed
    log_normal: bool = False  # its features; else uniform


_FAMILIES = {
    "additive": _Family(_truths.additive, "sparse"),
    "linear": _Family(_truths.linear, "sparse"),
    "skewed": _Family(_truths.linear, "skewed", log_normal=True),
    "logarithmic": _Family(_truths.logarithmic, "skewed", log_normal=True),
    "hartmann": _Family(_truths.hartmann6, "hidden", active=6),
    "branin": _Family(_truths.branin, "hidden", active=2),
}
_NAME = re.compile(rf"({'|'.join(_FAMILIES)})-(\d+)-(\d+)-({'|'.join(_NOISE)})")
POOL, _STARTS, _MEASUREMENTS = range(3)  # Independent random streams.


@dataclass(frozen=True)
class Instance:
    """A pool of `M` alternatives with known true values, to be maximised.

    Attributes:
        X: `M x d` features.
        truth: `M` true values.
        seed: Fixes the starting points and the noise.
        noise_sd: The standard deviation of Gaussian noise, or None where `replicates` are drawn.
        active: The features that the truth depends on, where known.
        categorical_features: The columns of `X` that hold category codes.
        replicates: Each alternative's recorded measurements.
    """

    X: np.ndarray
    truth: np.ndarray
    seed: tuple[int, int]
    noise_sd: float | None
    active: tuple[int, ...] | None = None
    categorical_features: tuple[int, ...] = ()
    replicates: Sequence[np.ndarray] = ()

    @property
    def noise_variance(self) -> float | None:
        return None if self.noise_sd is None else self.noise_sd**2

    def starts(self, count: int) -> list[int]:
        """`count` distinct random rows."""
        rng = np.random.default_rng([*self.seed, _STARTS])
        return rng.permutation(len(self.X))[:count].tolist()

    def measure(self, row: int, repeat: int) -> float:
        """The outcome of measuring `row` after `repeat` earlier measurements of it."""
        rng = np.random.default_rng([*self.seed, _MEASUREMENTS, row, repeat])
        if self.noise_sd is None:
            return float(rng.choice(self.replicates[row]))
        return float(self.truth[row] + self.noise_sd * rng.standard_normal())

    def cost(self, row: int) -> float:
        """The opportunity cost of picking `row`, in percent of the truth's range."""
        return float(100 * (self.truth.max() - self.truth[row]) / np.ptp(self.truth))


class Problem(Protocol):
    """A source of instances. `key` changes whenever the instances do."""

    name: str
    suite: str
    key: str

    def instance(self, seed: int) -> Instance: ...


class SyntheticProblem:
    """A fresh pool, active set and truth for each seed.

    Features are uniform, but log-normal in the `skewed` and `logarithmic` families.

    Args:
        name: `FAMILY-ACTIVE-FEATURES-NOISE`, such as `additive-3-100-low`.
        alternatives: The size of the pool.
    """

    def __init__(self, name: str, *, alternatives: int = 400) -> None:
        match = _NAME.fullmatch(name)
        if match is None:
            raise ValueError(
                f"Unknown problem {name!r}. Give a table's path, or FAMILY-ACTIVE-FEATURES-NOISE "
                f"with a family from {list(_FAMILIES)} and a noise from {list(_NOISE)}."
            )
        self._truth, self.suite, fixed, self._log_normal = _FAMILIES[match[1]]
        self._active, self._features, self._noise = int(match[2]), int(match[3]), _NOISE[match[4]]
        if fixed not in (None, self._active):
            raise ValueError(f"{name}: {match[1]} has exactly {fixed} active features.")
        if not 1 <= self._active <= self._features:
            raise ValueError(f"{name}: between 1 and {self._features} features can be active.")
        self.name, self.key, self._alternatives = name, f"{name} {alternatives}", alternatives

    def instance(self, seed: int) -> Instance:
        # With the name in the seed, a suite's problems are independent of each other.
        entropy = (seed, crc32(self.name.encode()))
        rng = np.random.default_rng([*entropy, POOL])
        X = rng.uniform(size=(self._alternatives, self._features))
        if self._log_normal:
            X = np.exp(ndtri(X))
        active = rng.choice(self._features, self._active, replace=False)
        truth = self._truth(X[:, active], rng)
        noise_sd = self._noise * float(np.ptp(truth))
        return Instance(X, truth, entropy, noise_sd, tuple(sorted(active.tolist())))
