"""A design in which a third of the propensities are beyond 0.05 or 0.95."""

from __future__ import annotations

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit, logit

FORMULA = "y ~ t | x0 + x1 + x2 + x3"


def law(x: np.ndarray, binary: bool) -> tuple[np.ndarray, np.ndarray]:
    """The propensity, and the two arms' means. The effect varies with the propensity."""
    index = x[:, 0] + 0.5 * x[:, 1] + 0.5 * np.sin(2 * x[:, 2])
    means = np.array([index, index + 0.5 + 0.5 * x[:, 0]])
    return expit(2.5 * x[:, 0] + 1.5 * x[:, 1] - 1), expit(means) if binary else means


def sample(n: int, seed: int, binary: bool) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 4))
    propensity, means = law(x, binary)
    t = rng.binomial(1, propensity)
    mean = means[t, np.arange(n)]
    y = rng.binomial(1, mean) if binary else rng.normal(mean)
    return pd.DataFrame(x).add_prefix("x").assign(t=t, y=y)


@cache
def overlap_effect(gamma: float, binary: bool) -> float:
    """Under gamma0 = -gamma1 = gamma."""
    p, means = law(np.random.default_rng(0).normal(size=(2_000_000, 4)), binary)
    tilts = np.array([[gamma], [-gamma]])
    unseen = expit(logit(means) + tilts) if binary else means + tilts
    under0, under1 = np.array([1 - p, p]) * means + np.array([p, 1 - p]) * unseen
    return float(np.average(under1 - under0, weights=p * (1 - p)))
