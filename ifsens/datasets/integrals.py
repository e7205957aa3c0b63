"""What a simulation design implies for the observed data.

The hidden confounder U is integrated out by Gauss-Hermite quadrature, and the covariates X by
quasi-Monte Carlo on Sobol points.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.stats import qmc

from ifsens.common.typing import Array
from ifsens.datasets.equations import Columns, Equations

_QUADRATURE_NODES = 12
_POINTS_PER_BLOCK = 2**14
_BLOCKS = 32
_LARGEST_LOGIT = 500  # keeps both probabilities above zero, since each weights U in its arm


class Moments(NamedTuple):
    """Functions of X, a value for each row."""

    propensity: Array
    outcome0: Array
    outcome1: Array
    variance: Array
    """Var(Y | X, T), averaged over T given X."""


def moments(equations: Equations, x: Columns) -> Moments:
    """Integrate U out, given the covariates."""
    nodes, weights = special.roots_hermitenorm(_QUADRATURE_NODES if any(equations.loadings) else 1)
    prior = weights[:, None] / weights.sum()
    treatment, control, treated = equations.predictors_given(x, nodes[:, None])
    treatment = np.clip(treatment, -_LARGEST_LOGIT, _LARGEST_LOGIT)
    share0, mean0, variance0 = _arm_moments(equations, prior * special.expit(-treatment), control)
    share1, mean1, variance1 = _arm_moments(equations, prior * special.expit(treatment), treated)
    propensity = share1 / (share0 + share1)
    variance = share0 * variance0 + share1 * variance1
    return Moments(propensity, mean0, mean1, variance)


def _arm_moments(
    equations: Equations, joint: Array, predictor: Array
) -> tuple[Array, Array, Array]:
    """P(arm | X), and the mean and variance of Y there, from P(U at a node, arm | X)."""
    share = joint.sum(axis=0)
    given_u = special.expit(predictor) if equations.binary else predictor
    mean = (joint * given_u).sum(axis=0) / share
    if equations.binary:
        return share, mean, mean * (1 - mean)
    between = (joint * (given_u - mean) ** 2).sum(axis=0) / share
    return share, mean, 1 + between  # the noise has variance 1


@lru_cache(maxsize=2)
def population(equations: Equations) -> Moments:
    """The moments at points that stand for the whole distribution of X."""
    points = qmc.Sobol(equations.normals, bits=52, seed=0)
    normals = (special.ndtri(points.random(_POINTS_PER_BLOCK)).T for _ in range(_BLOCKS))
    return Moments(*np.hstack([moments(equations, equations.covariates(z)) for z in normals]))


@lru_cache(maxsize=4096)
def arm_mean(equations: Equations, arm: int, gamma: float) -> float:
    """E[Y(arm)] under the exponential tilt; ``gamma`` must be 0 for a continuous outcome."""
    propensity, outcome0, outcome1, _ = population(equations)
    share, seen = (propensity, outcome1) if arm else (1 - propensity, outcome0)
    unseen = special.expit(special.logit(seen) + gamma) if gamma else seen
    return float(np.mean(share * seen + (1 - share) * unseen))
