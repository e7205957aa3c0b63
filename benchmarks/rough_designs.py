"""Outcomes that no default learner was built for, nor tried on while the defaults were chosen."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri
from scipy.stats import qmc


def ratio(x: np.ndarray) -> np.ndarray:
    """Risk is U-shaped in weight over squared height, and the data hold only those two."""
    return 2.5 * np.tanh(((x[0] + 6) / (1 + 0.08 * x[1]) ** 2 - 6) ** 2 / 3) - 1.2 + 0.4 * x[2]


def steps(x: np.ndarray) -> np.ndarray:
    """Either of two rules on thresholds raises the risk."""
    return 3.0 * (((x[0] > 0) & (x[1] < 0.5)) | (x[2] > 1)) - 1.5


def ripple(x: np.ndarray) -> np.ndarray:
    """Risk rises and falls with the distance from the centre, in three covariates."""
    return 2 * np.cos(2.5 * np.sqrt(x[0] ** 2 + x[1] ** 2 + x[2] ** 2))


@dataclass(frozen=True)
class Rough:
    """Four independent standard normal covariates; treatment adds 0.5 to the outcome's logit."""

    logit: Callable[[np.ndarray], np.ndarray]
    formula = "y ~ t | x1 + x2 + x3 + x4"
    independence = None

    def sample(self, n: int, random_state: int) -> pd.DataFrame:
        rng = np.random.default_rng(random_state)
        x = rng.standard_normal((4, n))
        t = rng.random(n) < self.propensity(x)
        y = rng.random(n) < expit(self.logit(x) + 0.5 * t)
        return pd.DataFrame(x.T, columns=["x1", "x2", "x3", "x4"]).assign(t=t, y=y)

    def propensity(self, x: np.ndarray) -> np.ndarray:
        return expit(0.4 * x[0] - 0.3 * x[3])

    def effect(self, gamma0: float, gamma1: float) -> float:
        """The true value, on a million quasi-random points. A tilt shifts the unseen logit."""
        x = ndtri(qmc.Sobol(4, seed=0).random_base2(20).clip(1e-12)).T
        p, control = self.propensity(x), self.logit(x)
        mean1 = p * expit(control + 0.5) + (1 - p) * expit(control + 0.5 + gamma1)
        mean0 = (1 - p) * expit(control) + p * expit(control + gamma0)
        return float(np.mean(mean1 - mean0))
