"""Randomised studies whose constraints are all true, but repeat, imply or overlap one another.

The log odds of the outcome are a score for the treated, and minus that score for the controls.
Main effects cannot be projected away, so an additive score leaves little to gain.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

import ifsens

SETS = "a _||_ b + c; b _||_ a + c; c _||_ a + b"
SETS_GIVEN_S = "a _||_ b + c | s; b _||_ a + c | s; c _||_ a + b | s"
IMPLIED = "a _||_ b + c; a _||_ b; a _||_ c; a _||_ b | c; a _||_ c | b"
GRAPH_AND_SETS = [ifsens.Graph("{a b c} -> t -> y; {a b c} -> y"), SETS]
TRUTH_ROWS = 2_000_000
CLUSTER_SIZE = 4
RARE = 0.08  # of 500 rows, 3 are expected to have two such levels, and 0.3 all three


def normal(rng: np.random.Generator, n: int) -> pd.DataFrame:
    return pd.DataFrame(rng.normal(size=(n, 3)), columns=list("abc"))


def common_cause(rng: np.random.Generator, n: int) -> pd.DataFrame:
    s = rng.normal(size=n)
    return normal(rng, n).add(s, axis=0).assign(s=s)


def binary(rng: np.random.Generator, n: int) -> pd.DataFrame:
    return np.sign(normal(rng, n))


def rare(rng: np.random.Generator, n: int) -> pd.DataFrame:
    present = pd.DataFrame(rng.random((n, 3)) < RARE, columns=list("abc"))
    return (present - RARE) / np.sqrt(RARE * (1 - RARE))


def factors(rng: np.random.Generator, n: int) -> pd.DataFrame:
    return pd.DataFrame({name: pd.Categorical(rng.integers(-1, 2, n)) for name in "abc"})


def clustered(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """Clusters share half the variance of each covariate."""
    cluster = np.arange(n) // CLUSTER_SIZE
    shared = normal(rng, n).to_numpy()[cluster]
    return ((normal(rng, n) + shared) / np.sqrt(2)).assign(id=cluster)


def weighted(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """Rows in which a and b agree in sign are sampled three times as often."""
    population = normal(rng, 3 * n)
    chance = np.where(population.a * population.b > 0, 0.9, 0.3)
    return population.assign(w=1 / chance)[rng.random(3 * n) < chance].head(n)


def additive(x: pd.DataFrame) -> pd.Series:
    return x[["a", "b", "c"]].astype(float).sum(axis=1)


def with_products(x: pd.DataFrame) -> pd.Series:
    return additive(x) + 2 * x.a * x.b + x.a * x.b * x.c


def with_product_given_s(x: pd.DataFrame) -> pd.Series:
    return additive(x) - 3 * x.s + 2 * (x.a - x.s) * (x.b - x.s)


@dataclass(frozen=True)
class Overlapping:
    covariates: Callable[[np.random.Generator, int], pd.DataFrame]
    score: Callable[[pd.DataFrame], pd.Series]
    independence: object
    formula: str = "y ~ t | a + b + c"

    def sample(self, n: int, random_state: int) -> pd.DataFrame:
        rng = np.random.default_rng(random_state)
        data = self.covariates(rng, n)
        t = rng.integers(2, size=n)
        chance = expit((2 * t - 1) * self.score(data))
        return data.assign(t=t, y=rng.binomial(1, chance))

    def nuisances(self, data: pd.DataFrame) -> pd.DataFrame:
        treated = expit(self.score(data))
        return pd.DataFrame({"propensity": 0.5, "outcome0": 1 - treated, "outcome1": treated})

    def effect(self) -> float:
        """The average treatment effect, to about 0.0005."""
        data = self.covariates(np.random.default_rng(0), TRUTH_ROWS)
        return float(np.average(2 * expit(self.score(data)) - 1, weights=data.get("w")))


# label: the design, and what else `ifsens.fit` is given
DESIGNS: dict[str, tuple[Overlapping, dict[str, object]]] = {
    "sets": (Overlapping(normal, additive, SETS), {}),
    "factors": (Overlapping(factors, additive, SETS), {}),
    "rare levels": (Overlapping(rare, additive, SETS), {}),
    "binary, implied": (Overlapping(binary, additive, IMPLIED), {}),
    "clustered": (Overlapping(clustered, additive, SETS), {"cluster": "id"}),
    "weighted, products": (Overlapping(weighted, with_products, SETS), {"weights": "w"}),
    "graph and sets, products": (Overlapping(normal, with_products, GRAPH_AND_SETS), {}),
    "conditional, products": (
        Overlapping(common_cause, with_product_given_s, SETS_GIVEN_S, "y ~ t | a + b + c + s"),
        {},
    ),
    "super learner, binary, products": (
        Overlapping(binary, with_products, SETS),
        {"projection": ifsens.SuperLearnerProjection("gam")},
    ),
}
