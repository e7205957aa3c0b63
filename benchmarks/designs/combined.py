"""One sample with the columns that every option of `ifsens.fit` needs, and a way to use each."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import pandas as pd
from scipy.special import expit

import ifsens
from ifsens import ExponentialTilt, MarginalSensitivity, OmittedVariable

ESTIMANDS = ["ate", "att", "atc", "rr", "or", "mean0", "mean1", "implied0", "implied1", "rmst"]
ESTIMANDS += ["rmtl", "plm", "acd"]

# The keywords of each choice. Those without any change the data or the formula, in `analyse`.
KEYWORDS: dict[str, dict[str, object]] = {
    **{name: {"estimand": name} for name in ESTIMANDS},
    "binary": {},
    "skewed": {},
    "missing binary": {"missing": "keep"},
    "missing skewed": {"missing": "keep"},
    "survival": {"horizon": [0.4, 1]},
    "competing": {"horizon": [0.4, 1], "event": 1},
    "tilt": {"sensitivity": ExponentialTilt.opposed([0, 0.2])},
    "automatic tilt": {"gamma": "auto"},
    "tilt function": {"sensitivity": ExponentialTilt(0.3, tilt=np.tanh)},
    "delta": {"sensitivity": ExponentialTilt(0.1, delta=[0, 0.2])},
    "omitted": {"sensitivity": OmittedVariable([0.02, 0.05], 0.03)},
    "marginal": {"sensitivity": MarginalSensitivity([1.2, 1.5])},
    "no model": {},
    "arms": {"reference": "none"},
    "copies": {},
    "filled covariate": {"missing": "keep"},
    "weights": {"weights": "w"},
    "cluster": {"cluster": "psu"},
    "strata": {"strata": "stratum"},
    "site effects": {},
    "clusters with effects": {"cluster": "psu"},
    "subset": {"subset": "age > -1.5"},
    "trim": {"trim": 0.08},
    "overlap": {"population": "overlap"},
    "sample": {"population": "sample"},
    "groups": {},
    "constraints": {"independence": ["age _||_ dose", "sex _||_ dose"]},
    "repeats": {"repeats": 2},
    "preset": {"preset": "paper", "projection": "sieve"},
    "supplied propensity": {},
    "supplied outcomes": {},
    "default learners": {"learners": None},
}


def sample(n: int) -> pd.DataFrame:
    """A rare third arm, a factor with rare levels, a dose, and three kinds of outcome."""
    rng = np.random.default_rng(0)
    age, dose, marker = rng.standard_normal((3, n))
    sex = rng.choice(["f", "m"], n)
    site = np.minimum(rng.geometric(0.25, n), 20)
    t = rng.random(n) < expit(0.5 * age - 0.3 * marker)
    index = 0.5 * age + 0.3 * marker + t * (0.5 + 0.4 * age * dose)
    death = rng.exponential(np.exp(-0.6 * index))
    loss = rng.exponential(3 * np.exp(0.3 * marker))
    columns = {
        "age": age,
        "dose": dose,
        "marker": marker,
        "sex": sex,
        "site": [f"site {number}" for number in site],
        "t": t,
        "arm": np.where(t, rng.choice(["low", "high"], n, p=[0.7, 0.3]), "none"),
        "ill": 1.0 * (rng.random(n) < expit(index - 0.5)),
        "cost": 1000 * np.exp(0.5 * index + 0.7 * rng.standard_normal(n)),
        "time": np.minimum(death, loss),
        "died": death < loss,
        "w": rng.uniform(1, 4, n),
        "psu": np.arange(n) % 40,
        "stratum": np.arange(n) % 4,
    }
    columns["cause"] = columns["died"] * (1 + (np.arange(n) % 3 == 0))
    columns["amount"] = t + 0.5 * age + rng.standard_normal(n)
    return pd.DataFrame(columns)


def analyse(chosen: Collection[str], n: int, **keywords: object) -> ifsens.Results:
    """Fit the sample with these choices, whose keywords outrank the ones given."""
    for name in chosen:
        keywords |= KEYWORDS[name]
    data = _with_gaps(sample(n), chosen)
    if "supplied propensity" in chosen:
        keywords["nuisances"] = _propensities(data, chosen)
    if "supplied outcomes" in chosen:
        guess = expit(0.5 * data["age"])
        names = ["outcome"] if "plm" in chosen else ["outcome0", "outcome1"]
        names += ["outcome2"] * ("arms" in chosen)
        keywords["nuisances"] = keywords.get("nuisances", {}) | dict.fromkeys(names, guess)
    res = ifsens.fit(_formula(chosen), _imputed(data) if "copies" in chosen else data, **keywords)
    return res.by("sex") if "groups" in chosen else res


def _formula(chosen: Collection[str]) -> str:
    outcome = "I(cost / 1000)" if {"skewed", "missing skewed"} & {*chosen} else "ill"
    if "survival" in chosen:
        outcome = "Surv(time, died)"
    if "competing" in chosen:
        outcome = "Surv(time, cause)"
    treatment = "arm" if "arms" in chosen else "amount" if "acd" in chosen else "t"
    sites = "factor(psu)" if {"site effects", "clusters with effects"} & {*chosen} else "site"
    return f"{outcome} ~ {treatment} | age + dose + marker + sex + {sites}"


def _with_gaps(data: pd.DataFrame, chosen: Collection[str]) -> pd.DataFrame:
    luck = np.random.default_rng(1).random((2, len(data)))
    if {"missing binary", "missing skewed"} & {*chosen}:
        data.loc[luck[0] < expit(0.4 * data["age"] - 1.5), ["ill", "cost"]] = np.nan
    if "filled covariate" in chosen:
        data.loc[luck[1] < 0.05, "marker"] = np.nan
    return data


def _propensities(data: pd.DataFrame, chosen: Collection[str]) -> dict[str, pd.Series]:
    treated = expit(0.5 * data["age"])
    if "arms" not in chosen:
        return {"propensity": treated}
    return {"propensity0": 1 - treated, "propensity1": 0.3 * treated, "propensity2": 0.7 * treated}


def _imputed(data: pd.DataFrame) -> list[pd.DataFrame]:
    """Two copies, which differ in a covariate and in who is in which subgroup."""
    rng, n = np.random.default_rng(2), len(data)
    lost = rng.random(n) < 0.1
    draws = [{"dose": rng.normal(size=n), "sex": rng.choice(["f", "m"], n)} for _ in range(2)]
    return [data.assign(**{k: data[k].mask(lost, v) for k, v in each.items()}) for each in draws]
