"""Outcomes whose regression the learners can fit only roughly, or only with much noise."""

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


def linear(x: np.ndarray) -> np.ndarray:
    """Every covariate has a small effect, which is easy to fit but noisy."""
    return x.sum(axis=0) / np.sqrt(len(x))


def flat(x: np.ndarray) -> np.ndarray:
    """There is no signal, so all that a learner finds is noise."""
    return 0 * x[0]


@dataclass(frozen=True)
class Rough:
    """Independent standard normal covariates. Treatment adds 0.5 to the outcome's index.

    The index is the logit of a binary outcome, or the mean of one with standard normal noise.
    """

    index: Callable[[np.ndarray], np.ndarray]
    columns: int = 4
    binary: bool = True
    formula = "y ~ t | ."
    independence = None

    def sample(self, n: int, random_state: int) -> pd.DataFrame:
        rng = np.random.default_rng(random_state)
        x = rng.standard_normal((self.columns, n))
        t = rng.random(n) < self.propensity(x)
        index = self.index(x) + 0.5 * t
        y = rng.random(n) < expit(index) if self.binary else index + rng.standard_normal(n)
        return pd.DataFrame(x.T).add_prefix("x").assign(t=t, y=y)

    def propensity(self, x: np.ndarray) -> np.ndarray:
        return expit(0.4 * x[0] - 0.3 * x[3])

    def effect(self, gamma0: float, gamma1: float) -> float:
        """The true value, on quasi-random points. Either way, a tilt shifts the unseen index."""
        x = ndtri(qmc.Sobol(self.columns, seed=0).random_base2(18).clip(1e-12)).T
        p, control = self.propensity(x), self.index(x)
        mean = expit if self.binary else np.positive
        mean1 = p * mean(control + 0.5) + (1 - p) * mean(control + 0.5 + gamma1)
        mean0 = (1 - p) * mean(control) + p * mean(control + gamma0)
        return float(np.mean(mean1 - mean0))
