"""A cohort whose hazards cross, and of which two fifths are censored, by covariates and arm."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import expit, logit

FORMULA = "Surv(time, died) ~ t | x1 + x2 + x3"
NAIVE = "t | x1 + x2 + I(x2^2) + x3"
HORIZONS = [0.5, 1.2]  # before and after the risk curves cross
ASKED = {"ate": HORIZONS, "rmst": HORIZONS[-1:]}
TILTS = {"gamma0": [0, 1, -1], "gamma1": [0, -1, 1]}
SHAPES = (1.5, 0.8)  # of each arm's Weibull times: the controls' hazard rises, the others' falls


def covariates(n: int, rng: np.random.Generator) -> pd.DataFrame:
    x1, x2 = rng.uniform(-1.5, 1.5, (2, n))
    return pd.DataFrame({"x1": x1, "x2": x2, "x3": rng.binomial(1, 0.4, n)})


def propensity(x: pd.DataFrame) -> np.ndarray:
    return expit(0.5 * x["x1"] - 0.4 * x["x2"] + 0.3 * x["x3"] - 0.1).to_numpy()


def event_rate(x: pd.DataFrame, arm: int | np.ndarray) -> np.ndarray:
    index = 0.6 * x["x1"] + 0.3 * x["x2"] ** 2 + 0.4 * x["x3"] + arm * (0.2 * x["x2"] - 0.2)
    return np.exp(index - 0.6).to_numpy()


def sample(n: int, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    x = covariates(n, rng)
    t = rng.binomial(1, propensity(x))
    death = (rng.exponential(size=n) / event_rate(x, t)) ** (1 / np.take(SHAPES, t))
    loss = rng.exponential(size=n) / np.exp(0.5 * x["x1"] + 0.3 * x["x3"] + 0.4 * t - 1.04)
    return x.assign(t=t, time=np.minimum(death, loss), died=death <= loss)


def truth(estimand: str, horizons: list[float]) -> np.ndarray:
    """The effect at each horizon under each tilt, by Monte Carlo over x and quadrature in time."""
    x = covariates(200_000, np.random.default_rng(0))
    treated, rates = propensity(x), [event_rate(x, arm) for arm in (0, 1)]

    def risk(arm: int, time: float, gamma: float) -> float:
        own, share = -np.expm1(-rates[arm] * time ** SHAPES[arm]), treated if arm else 1 - treated
        return np.mean(share * own + (1 - share) * expit(logit(own) + gamma))

    def effect(horizon: float, gamma0: float, gamma1: float) -> float:
        if estimand == "ate":
            return risk(1, horizon, gamma1) - risk(0, horizon, gamma0)
        nodes, weights = np.polynomial.legendre.leggauss(16)
        lost = [risk(0, u, gamma0) - risk(1, u, gamma1) for u in horizon * (nodes + 1) / 2]
        return horizon / 2 * weights @ lost

    return np.array(
        [effect(h, *tilt) for h in horizons for tilt in zip(*TILTS.values(), strict=True)]
    )
