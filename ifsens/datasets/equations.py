"""The equations of the simulation designs.

Covariates are written as functions of independent standard normals, so that the same equations
turn random draws into a sample, and quasi-random points into an integral.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import TypeAlias

import numpy as np

from ifsens.common.typing import Array

Columns: TypeAlias = dict[str, Array]
Predictors: TypeAlias = tuple[Array, Array, Array]  # the linear predictors of T, Y(0) and Y(1)


def _unrelated_confounder(x: Columns) -> tuple[Array | float, float]:
    return 0.0, 1.0


@dataclass(frozen=True)
class Equations:
    """The joint distribution of covariates X, a hidden confounder U, a treatment and an outcome."""

    normals: int
    """How many standard normals make one row of covariates."""
    covariates: Callable[[Array], Columns]
    predictors: Callable[[Columns], Predictors]
    """The linear predictors of T, Y(0) and Y(1), without their terms in U."""
    independence: tuple[str, ...]
    loadings: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """The coefficients of U in the same three predictors."""
    confounder: Callable[[Columns], tuple[Array | float, float]] = _unrelated_confounder
    """Mean and standard deviation of U given X, which is normal."""
    binary: bool = True
    """Whether the outcome is logistic; otherwise it is its predictor plus a standard normal."""
    finite_nu2: bool = True
    """Whether the inverse propensity has a mean; a sum over points cannot tell."""

    @property
    def names(self) -> list[str]:
        """The covariates, in order."""
        return list(self.covariates(np.zeros((self.normals, 1))))

    def predictors_given(self, x: Columns, z: Array) -> list[Array]:
        """The three linear predictors, where U lies ``z`` standard deviations from E[U | X]."""
        mean, sd = self.confounder(x)
        u = mean + sd * z
        parts = zip(self.predictors(x), self.loadings, strict=True)
        return [part + loading * u for part, loading in parts]


def _bernoulli(z: Array) -> Array:
    return (z > 0).astype(np.int64)


def _dag_covariates(z: Array) -> Columns:
    x1, x2 = z[0], _bernoulli(z[1])
    return {"x1": x1, "x2": x2, "x3": x2 - 0.5 + z[2], "x4": 1.5 * x1 * x2 + z[3]}


def _admg_covariates(z: Array) -> Columns:
    x1, x3, u = z[0], z[1], z[2]
    return {"x1": x1, "x2": 0.6 * x1 + 0.8 * u + z[3], "x3": x3, "x4": 0.7 * x3 + 0.9 * u + z[4]}


def _admg_confounder(x: Columns) -> tuple[Array, float]:
    """The normal posterior of U, which x2 and x4 measure once their parents are taken out."""
    precision = 1 + 0.8**2 + 0.9**2
    evidence = 0.8 * (x["x2"] - 0.6 * x["x1"]) + 0.9 * (x["x4"] - 0.7 * x["x3"])
    return evidence / precision, precision**-0.5


def _dependent_covariates(z: Array) -> Columns:
    x1, x2 = z[0], _bernoulli(z[0] + 0.5 * z[1])
    return {"x1": x1, "x2": x2, "x3": 2 * x1 + x2 - 0.5 + z[2], "x4": 1.5 * x1 * x2 + z[3]}


def _curved_covariates(z: Array) -> Columns:
    s = z[2]
    return {"x1": s**2 - 1 + z[0], "x2": s**2 - 1 + z[1], "s": s}


def _wide_covariates(z: Array) -> Columns:
    return {f"x{j + 1}": z[j] if j < 5 else _bernoulli(z[j]) for j in range(10)}


def _example1(x: Columns) -> Predictors:
    treatment = -0.2 + 0.5 * x["x1"] + 0.6 * x["x2"] - 0.3 * x["x3"] + 0.2 * x["x4"]
    control = -0.4 + 0.4 * x["x1"] - 0.3 * x["x2"] + 0.25 * x["x3"] + 0.2 * x["x4"]
    return treatment, control, control + 0.8


def _example2(x: Columns) -> Predictors:
    treatment = -0.1 + 0.35 * x["x1"] + 0.3 * x["x2"] + 0.35 * x["x3"] + 0.3 * x["x4"]
    control = -0.9 + 0.3 * x["x1"] + 0.25 * x["x2"] + 0.3 * x["x3"] + 0.25 * x["x4"]
    return treatment, control, control + 1.05


def _misspecified(x: Columns) -> Predictors:
    products = x["x1"] * x["x2"] + x["x1"] * x["x3"] + x["x2"] * x["x3"] * x["x4"]
    return products, np.zeros_like(products), products


def _xor(x: Columns) -> Predictors:
    effect = 2.5 * x["x1"] * (2 * x["x2"] - 1)
    return 0.3 * x["x1"] - 0.2 * x["x3"], 0.2 * x["x4"] - effect, effect + 0.4


def _admg(x: Columns) -> Predictors:
    effect = 1.2 * (x["x1"] * x["x4"] + x["x2"] * x["x3"])
    return 0.3 * x["x1"] - 0.2 * x["x3"], -effect, effect + 0.4


def _curved(x: Columns) -> Predictors:
    curve = x["s"] ** 2 - 1
    effect = 2 * (x["x1"] - curve) * (x["x2"] - curve)
    return 0.2 * x["s"], -effect, effect + 0.4


def _wide(x: Columns) -> Predictors:
    effect = 2.5 * x["x1"] * (2 * x["x6"] - 1)
    return 0.4 * x["x1"] - 0.2, -effect, effect + 0.4


_DAG = ("x1 _||_ x2", "x1 _||_ x3", "x3 _||_ x4 | x2")
_ADMG = ("x1 _||_ x3", "x1 _||_ x4 | x3", "x2 _||_ x3 | x1")
# All 45 pairs are independent; the first 29 make a problem the size of the heart failure study.
_PAIRS = tuple(f"x{i} _||_ x{j}" for i, j in combinations(range(1, 11), 2))[:29]

EQUATIONS = {
    "example1": Equations(4, _dag_covariates, _example1, _DAG, loadings=(0.7, 0.7, 0.7)),
    "example2": Equations(
        5,
        _admg_covariates,
        _example2,
        _ADMG,
        loadings=(0.45, 0.45, 0.45),
        confounder=_admg_confounder,
    ),
    "misspecified": Equations(
        4, _dependent_covariates, _misspecified, _DAG, loadings=(0.2, 0.0, 0.2), finite_nu2=False
    ),
    "bounds": Equations(
        4, _dag_covariates, _example1, _DAG, loadings=(0.7, 0.33, 0.33), binary=False
    ),
    "xor": Equations(4, _dag_covariates, _xor, _DAG),
    "admg": Equations(5, _admg_covariates, _admg, _ADMG),
    "curved": Equations(3, _curved_covariates, _curved, ("x1 _||_ x2 | s",)),
    "wide": Equations(10, _wide_covariates, _wide, _PAIRS),
}
