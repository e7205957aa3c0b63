"""What a design implies for the observed data: U goes by quadrature, X by Sobol points."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.stats import qmc

from ifsens._typing import Array
from ifsens.datasets._laws import Columns, Law

_NODES = 12
_POINTS_PER_BLOCK = 2**14
_BLOCKS = 32


class Moments(NamedTuple):
    """Functions of X, a value for each row."""

    propensity: Array
    outcome0: Array
    outcome1: Array
    variance: Array
    """Var(Y | X, T), averaged over T given X."""


def moments(law: Law, x: Columns) -> Moments:
    """Integrate U out, given the covariates."""
    nodes, weights = special.roots_hermitenorm(_NODES if any(law.loadings) else 1)
    prior = weights[:, None] / weights.sum()
    treatment, control, treated = law.predictors_given(x, nodes[:, None])
    # Far in the tails both chances must stay above zero, since each one weights U in its arm.
    treatment = np.clip(treatment, -500, 500)
    share0, mean0, variance0 = _arm(law, prior * special.expit(-treatment), control)
    share1, mean1, variance1 = _arm(law, prior * special.expit(treatment), treated)
    return Moments(
        share1 / (share0 + share1), mean0, mean1, share0 * variance0 + share1 * variance1
    )


def _arm(law: Law, joint: Array, predictor: Array) -> tuple[Array, Array, Array]:
    """P(arm | X), and the mean and variance of Y there, from P(U at a node, arm | X)."""
    share = joint.sum(axis=0)
    given_u = special.expit(predictor) if law.binary else predictor
    mean = (joint * given_u).sum(axis=0) / share
    if law.binary:
        return share, mean, mean * (1 - mean)
    return share, mean, 1 + (joint * (given_u - mean) ** 2).sum(axis=0) / share


@lru_cache(maxsize=2)
def _population(law: Law) -> Moments:
    points = qmc.Sobol(law.normals, bits=52, seed=0)
    normals = (special.ndtri(points.random(_POINTS_PER_BLOCK)).T for _ in range(_BLOCKS))
    return Moments(*np.hstack([moments(law, law.covariates(z)) for z in normals]))


@lru_cache(maxsize=4096)
def arm_mean(law: Law, arm: int, gamma: float) -> float:
    """E[Y(arm)] under the exponential tilt; ``gamma`` must be 0 for a continuous outcome."""
    propensity, outcome0, outcome1, _ = _population(law)
    share, seen = (propensity, outcome1) if arm else (1 - propensity, outcome0)
    unseen = special.expit(special.logit(seen) + gamma) if gamma else seen
    return float(np.mean(share * seen + (1 - share) * unseen))


def sigma2(law: Law) -> float:
    """The mean squared residual of Y given X and T."""
    return float(_population(law).variance.mean())


def nu2(law: Law) -> float:
    """The mean square of the inverse-propensity weights of the average effect."""
    if not law.finite_nu2:
        return np.inf
    propensity = _population(law).propensity
    return float(np.mean(1 / (propensity * (1 - propensity))))
