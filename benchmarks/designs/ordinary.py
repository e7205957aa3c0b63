"""Ordinary studies on which shrinking, clipping or tuning can go wrong. Each has a known effect."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import expit

Generator = np.random.Generator


@dataclass(frozen=True)
class Ordinary:
    draw: Callable[[Generator, int], pd.DataFrame]
    n: int
    effect: float
    options: dict[str, str] = field(default_factory=dict)
    formula: str = "y ~ t | ."
    independence = None

    def sample(self, n: int, random_state: int) -> pd.DataFrame:
        return self.draw(np.random.default_rng(random_state), n)


def rare_treated(rng: Generator, n: int) -> pd.DataFrame:
    """Sixty rows are treated, at random."""
    x = rng.normal(size=n)
    return pd.DataFrame({"x": x, "t": rng.permutation(n) < 60, "y": rng.binomial(1, expit(x))})


def rare_controls(rng: Generator, n: int) -> pd.DataFrame:
    """About one row in seventy is a control, more often where the skewed outcome is high."""
    x = rng.normal(size=(n, 3))
    t = rng.random(n) > expit(-4.4 + 0.6 * x[:, 0])
    y = np.exp(0.5 * x[:, 0]) + 0.5 * x[:, 1] + rng.gamma(4, 0.5, n)
    return pd.DataFrame(x).add_prefix("x").assign(t=t, y=y)


def many_covariates(rng: Generator, n: int) -> pd.DataFrame:
    """Forty linear confounders of fading strength."""
    x = rng.normal(size=(n, 40))
    index = x @ (1 / np.arange(1, 41))
    t, y = rng.binomial(1, expit(0.6 * index)), rng.binomial(1, expit(index))
    return pd.DataFrame(x).add_prefix("x").assign(t=t, y=y)


def thin_arm(rng: Generator, n: int) -> pd.DataFrame:
    """About forty treated rows, and twenty covariates of which two matter."""
    x = rng.normal(size=(n, 20))
    t = rng.binomial(1, expit(-2.6 + 0.5 * x[:, 0]))
    y = x[:, 0] + 0.5 * x[:, 1] + rng.normal(size=n)
    return pd.DataFrame(x).add_prefix("x").assign(t=t, y=y)


def schools(rng: Generator, n: int) -> pd.DataFrame:
    """Thirty schools are treated whole, the larger ones more often."""
    school, x, size = np.arange(n) % 30, rng.normal(size=n), rng.normal(size=30)
    t = rng.binomial(1, expit(0.4 * size))[school]
    y = x + (0.5 * size + 0.5 * rng.normal(size=30))[school] + 0.3 * t + rng.normal(size=n)
    return pd.DataFrame({"school": school, "x": x, "size": size[school], "t": t, "y": y})


@dataclass(frozen=True)
class Sites:
    """Each of some crossed factors confounds, with so many rows in a level on average."""

    rows_per_level: tuple[int, ...]

    def __call__(self, rng: Generator, n: int) -> pd.DataFrame:
        data, level = pd.DataFrame({"x": rng.normal(size=n)}), np.zeros(n)
        for number, rows in enumerate(self.rows_per_level):
            codes = rng.integers(n // rows, size=n)
            data[f"site{number}"] = pd.Categorical(codes)
            level += rng.normal(size=n // rows)[codes] / np.sqrt(len(self.rows_per_level))
        t = rng.binomial(1, expit(level + 0.5 * data["x"]))
        return data.assign(t=t, y=0.3 * t + level + np.sin(data["x"]) + 0.5 * rng.normal(size=n))


def kang_schafer(rng: Generator, n: int) -> pd.DataFrame:
    """Kang and Schafer (2007): both models are linear in z, and only transforms of z are seen."""
    z = rng.normal(size=(4, n))
    t = rng.binomial(1, expit([-1, 0.5, -0.25, -0.1] @ z))
    y = 210 + [27.4, 13.7, 13.7, 13.7] @ z + rng.normal(size=n)
    seen = {
        "x1": np.exp(z[0] / 2),
        "x2": z[1] / (1 + np.exp(z[0])) + 10,
        "x3": (z[0] * z[2] / 25 + 0.6) ** 3,
        "x4": (z[1] + z[3] + 20) ** 2,
    }
    return pd.DataFrame(seen).assign(t=t, y=y)


SCHOOLS = Ordinary(schools, 600, 0.3, {"cluster": "school"})
ORDINARY = {
    "rare treated": Ordinary(rare_treated, 16_000, 0),
    "rare controls": Ordinary(rare_controls, 4000, 0),
    "many covariates": Ordinary(many_covariates, 500, 0),
    "thin arm": Ordinary(thin_arm, 500, 0),
    "sparse sites": Ordinary(Sites((3,)), 300, 0.3, {"estimand": "plm"}),
    "crossed sites": Ordinary(Sites((6, 10)), 300, 0.3, {"estimand": "plm"}),
    "sites of fifteen": Ordinary(Sites((15,)), 600, 0.3),
    "Kang and Schafer": Ordinary(kang_schafer, 500, 0),
}
