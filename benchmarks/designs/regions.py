"""Effects that differ by region, with two arms or three."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit, logit, softmax

import ifsens

FORMULA = "y ~ t | x1 + x2 + region + sex"
REGIONS = {"north": 0.5, "south": 0.35, "west": 0.15}
TILTS = ifsens.ExponentialTilt.opposed([0, 0.5])
POPULATION = 1_000_000  # rows over which the truth is averaged


@dataclass(frozen=True)
class Regions:
    """A binary outcome. The effects differ by region and not by sex, and average to zero.

    So without a tilt, neither the sexes nor the arms differ: two true nulls to test.
    """

    n: int
    log_odds: tuple[float, ...]  # of each arm, at the covariates' centre
    slope: float = 0.0  # of the effect in x2, which gives the projection something to remove

    def covariates(self, n: int, rng: np.random.Generator) -> pd.DataFrame:
        x1, x2 = rng.uniform(-1, 1, (2, n))
        region = rng.choice(len(REGIONS), n, p=list(REGIONS.values()))
        region = pd.Categorical.from_codes(region, list(REGIONS))
        return pd.DataFrame({"x1": x1, "x2": x2, "region": region, "sex": rng.integers(2, size=n)})

    def truth(self, x: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """P(T = arm | X) and E[Y | X, T = arm], each with a row per arm."""
        x1, x2, sex = x[["x1", "x2", "sex"]].to_numpy().T
        region, arms = x["region"].cat.codes.to_numpy(), len(self.log_odds)
        pulls = [0 * x1, 0.8 * x1 + 0.3 * (region == 1), 0.6 * x2 - 0.4 * x1]
        chances = softmax(np.array(pulls[:arms]) + np.array(self.log_odds)[:, None], axis=0)
        base = 0.42 + 0.12 * x1 + 0.1 * x2**2 + 0.05 * sex
        by_region = np.outer([0, 1, -1][:arms], np.array([0.07, -0.1, 0])[region])
        by_x2 = np.outer([-1, 1, 0][:arms], self.slope * x2)
        return chances, (base + by_region + by_x2).clip(0.02, 0.98)

    def sample(self, seed: int, n: int | None = None) -> pd.DataFrame:
        rng, n = np.random.default_rng(seed), n or self.n
        x = self.covariates(n, rng)
        chances, risks = self.truth(x)
        t = (rng.random(n) > chances.cumsum(axis=0)[:-1]).sum(axis=0)
        return x.assign(t=t, y=rng.binomial(1, np.choose(t, risks)))

    @cache  # noqa: B019 - there are three designs, which live as long as the module
    def effects(self, by_region: bool) -> np.ndarray:
        """The true values under `TILTS`, in the order of `params`."""
        x = self.covariates(POPULATION, np.random.default_rng(0))
        chances, risks = self.truth(x)

        def under(arm: int, gamma: float) -> np.ndarray:
            p, m = chances[arm], risks[arm]
            return p * m + (1 - p) * expit(logit(m) + gamma)

        pairs = TILTS.scenarios.to_numpy()
        rows = [under(arm, g1) - under(0, g0) for arm in range(1, len(risks)) for g0, g1 in pairs]
        groups = x["region"].cat.codes * by_region
        return pd.DataFrame(np.transpose(rows)).groupby(groups).mean().to_numpy().ravel()


TWO_ARMS = Regions(500, (0, 0))  # the west has about 75 rows
THREE_ARMS = Regions(600, (0, 0, -1.55))  # the last arm has about 60
MODIFIED = Regions(1000, (0, 0), slope=0.6)
