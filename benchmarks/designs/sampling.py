"""The ``xor`` population, sampled in clusters or with unequal chances. Its truth is unchanged."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from ifsens.datasets import simulation_design

XOR = simulation_design("xor")


class ClusteredXor:
    """Clusters of four share half the variance of every draw: covariates, treatment and outcome."""

    formula, independence = XOR.formula, XOR.independence

    def sample(self, n: int, random_state: int) -> pd.DataFrame:
        rng, cluster = np.random.default_rng(random_state), np.arange(n) // 4
        z = (rng.standard_normal((6, n))[:, cluster] + rng.standard_normal((6, n))) / np.sqrt(2)
        x1, x2 = z[0], 1.0 * (z[1] > 0)
        data = pd.DataFrame({"x1": x1, "x2": x2, "x3": x2 - 0.5 + z[2], "x4": 1.5 * x1 * x2 + z[3]})
        true = XOR.nuisances(data)
        t = ndtr(z[4]) < true["propensity"]
        y = ndtr(z[5]) < np.where(t, true["outcome1"], true["outcome0"])
        return data.assign(t=t, y=y, id=cluster)


class WeightedXor:
    """Inclusion depends on the outcome, and on x1 and x2 so that the sample breaks x1 _||_ x2."""

    formula, independence = XOR.formula, XOR.independence

    def sample(self, n: int, random_state: int) -> pd.DataFrame:
        rng = np.random.default_rng(random_state)
        data = XOR.sample(5 * n, rng)
        chance = expit(
            data["y"] * data["t"] + 0.8 * np.tanh(data["x1"]) * (2 * data["x2"] - 1) - 0.7
        )
        return data.assign(w=1 / chance)[rng.random(len(data)) < chance].head(n)
