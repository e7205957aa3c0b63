"""Samples with missing outcomes, and surveys.

All sample one population, with a binary outcome and an effect that varies with the covariates.
It has 20 strata, in a grid whose rows shift x1 and whose columns shift x2. The two are independent
in the population, though the mean of their product differs from stratum to stratum.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

import ifsens

FORMULA, INDEPENDENCE = "y ~ t | x1 + x2 + x3", ["x1 _||_ x2"]
SHIFT1, SHIFT2 = np.linspace(-0.9, 0.9, 4).repeat(5), np.tile(np.linspace(-0.9, 0.9, 5), 4)
SHARES = np.outer([0.15, 0.35, 0.3, 0.2], [0.15, 0.25, 0.25, 0.2, 0.15]).ravel()  # of the strata
SPREAD = 0.75  # of x1 and x2 within a stratum
SHARED = 0.2  # of the variance of every draw, that the rows of a cluster have in common


def covariates(stratum: np.ndarray, normals: np.ndarray) -> pd.DataFrame:
    x1, x2 = SHIFT1[stratum] + SPREAD * normals[0], SHIFT2[stratum] + SPREAD * normals[1]
    return pd.DataFrame({"x1": x1, "x2": x2, "x3": 1.0 * (normals[2] > 0)})


def propensity(x: pd.DataFrame) -> pd.Series:
    return expit(0.5 * x.x1 - 0.4 * x.x2 + 0.4 * x.x3 - 0.2)


def log_odds(x: pd.DataFrame, t: object) -> pd.Series:
    """Of the outcome, among the rows in which it is seen."""
    return -0.3 - 0.4 * x.x1 + 0.5 * x.x2 + 0.3 * x.x3 + t * (0.4 + 1.3 * x.x1 + 1.5 * x.x1 * x.x2)


def chance_seen(x: pd.DataFrame, t: object) -> pd.Series:
    """70% on average."""
    return expit(1.1 + 0.8 * x.x1 - 0.3 * x.x2 - 0.35 * t)


def draw(stratum: np.ndarray, cluster: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    own, common = rng.standard_normal((2, 6, len(cluster)))
    z = np.sqrt(1 - SHARED) * own + np.sqrt(SHARED) * common[:, cluster]
    x = covariates(stratum, z)
    t = ndtr(z[3]) < propensity(x)
    y = ndtr(np.where(t, z[4], z[5])) < expit(log_odds(x, t))
    return x.assign(t=1 * t, y=1.0 * y, stratum=stratum, id=cluster)


def effects(model: ifsens.ExponentialTilt, incomplete: bool) -> list[float]:
    """The truth in each scenario, by quadrature within each stratum."""
    nodes, masses = np.polynomial.hermite_e.hermegauss(30)
    stratum, a, b, c = np.indices((len(SHARES), 30, 30, 2)).reshape(4, -1)
    x = covariates(stratum, np.array([nodes[a], nodes[b], c]))
    weights = SHARES[stratum] * masses[a] * masses[b]

    def mean(t: int, scenario: pd.Series) -> float:
        p, q = propensity(x) if t else 1 - propensity(x), chance_seen(x, t) if incomplete else 1
        unseen = expit(log_odds(x, t) + scenario.get(f"delta{t}", 0))
        m = q * expit(log_odds(x, t)) + (1 - q) * unseen
        tilted = expit(np.log(m / (1 - m)) + scenario[f"gamma{t}"])
        return np.average(p * m + (1 - p) * tilted, weights=weights)

    return [mean(1, row) - mean(0, row) for _, row in model.scenarios.iterrows()]


class Dropout:
    """Independent rows. The unseen outcomes leave no trace, so any delta may be the true one."""

    formula, independence = FORMULA, INDEPENDENCE

    def sample(self, n: int, random_state: int) -> pd.DataFrame:
        rng = np.random.default_rng(random_state)
        data = draw(rng.choice(len(SHARES), n, p=SHARES), np.arange(n), rng)
        return data.assign(y=data.y.where(rng.random(n) < chance_seen(data, data.t)))


class CompleteCases(Dropout):
    def sample(self, n: int, random_state: int) -> pd.DataFrame:
        return super().sample(n, random_state).dropna()


class Stratified:
    """Two clusters from each stratum, whose rows are weighted by its share of the population."""

    formula, independence = FORMULA, INDEPENDENCE

    def sample(self, n: int, random_state: int) -> pd.DataFrame:
        cluster = np.arange(n) % (2 * len(SHARES))
        data = draw(cluster // 2, cluster, np.random.default_rng(random_state))
        return data.assign(w=SHARES[cluster // 2])


@dataclass(frozen=True)
class FewClusters:
    """Clusters of equal size, which cut across the strata."""

    count: int
    formula, independence = FORMULA, INDEPENDENCE

    def sample(self, n: int, random_state: int) -> pd.DataFrame:
        rng = np.random.default_rng(random_state)
        return draw(rng.choice(len(SHARES), n, p=SHARES), np.arange(n) % self.count, rng)


SURVEYS = {
    "two clusters a stratum": (
        Stratified(),
        {"cluster": "id", "strata": "stratum", "weights": "w"},
    ),
    "15 clusters": (FewClusters(15), {"cluster": "id"}),
}


def true_nuisances(x: pd.DataFrame) -> dict[str, pd.Series]:
    return {"propensity": propensity(x)} | {f"outcome{t}": expit(log_odds(x, t)) for t in (0, 1)}
