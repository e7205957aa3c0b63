"""Covariates of known strength, against which to check benchmarks."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import expit

# "proxy" acts on nothing, but is correlated with "strong"; "null" is unrelated to everything.
NAMES = ["strong", "weak", "null", "proxy", "other"]
CORRELATION = np.eye(5)
CORRELATION[0, 3] = CORRELATION[3, 0] = 0.7
FORMULA = "y ~ t | " + " + ".join(NAMES)


def propensity(x: np.ndarray) -> np.ndarray:
    return expit(-0.4 + 0.7 * x[:, 0] + 0.2 * x[:, 1] + 0.5 * np.tanh(2 * x[:, 4]))


def outcome(x: np.ndarray, t: np.ndarray | int) -> np.ndarray:
    curves = 0.2 * x[:, 0] ** 2 + np.sin(2 * x[:, 4])
    return t * (1 + 0.3 * x[:, 0]) + 0.5 * x[:, 0] + 0.15 * x[:, 1] + curves


def covariates(n: int, rng: np.random.Generator) -> np.ndarray:
    return rng.multivariate_normal(np.zeros(5), CORRELATION, n, method="cholesky")


def draw(n: int, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    x = covariates(n, rng)
    t = rng.binomial(1, propensity(x))
    noise = rng.standard_t(5, n) * np.sqrt(3 / 5)  # heavy tails, and variance 1
    return pd.DataFrame(x, columns=NAMES).assign(t=t, y=outcome(x, t) + noise)


def truth(name: str, n: int = 100_000) -> dict[str, float]:
    """The gains for the ATE, and the root mean square of the change in the log odds."""
    x, j = covariates(n, np.random.default_rng(0)), NAMES.index(name)
    precision = np.linalg.inv(CORRELATION)[j]
    centre, spread = x[:, j] - x @ precision / precision[j], precision[j] ** -0.5
    nodes, mass = np.polynomial.hermite_e.hermegauss(21)
    mass = mass / mass.sum()
    copies = [np.where(np.arange(5) == j, (centre + spread * z)[:, None], x) for z in nodes]
    p = np.array([propensity(copy) for copy in copies])
    p_without = mass @ p
    gain_y = 0.0
    for arm, chance in ((0, 1 - p), (1, p)):
        mean = np.array([outcome(copy, arm) for copy in copies])
        mean_without = mass @ (chance * mean) / (mass @ chance)
        gain_y += np.mean(mass @ (chance * (mean - mean_without) ** 2))
    nu2, nu2_without = np.mean(mass @ (1 / (p * (1 - p)))), np.mean(1 / p_without / (1 - p_without))
    shift = np.log(p / (1 - p)) - np.log(p_without / (1 - p_without))
    return {
        "gain_y": gain_y,
        "gain_d": nu2 / nu2_without - 1,
        "log_odds_ratio": np.sqrt(np.mean(mass @ shift**2)),
    }
